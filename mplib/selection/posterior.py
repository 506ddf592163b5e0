"""How sure the support is: a probability for each column, and sets that cannot be told apart."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mplib import checks
from mplib.arrays import Floats, Ints, nonzero
from mplib.exceptions import MixingWarning, SupportSizeWarning
from mplib.likelihood.evidence import Support
from mplib.likelihood.sampler import BETAS, Model, Summary
from mplib.likelihood.selector import Selector
from mplib.tiling import Tiling
from mplib.tiling.result import check_tiling

# Chains that differ by more than this in some column's probability have not mixed.
DISAGREEMENT = 0.2
# A set says little if one of its columns is correlated less than this with the leading one.
PURITY = 0.5
LARGEST_SET = 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What `sample_posterior` returns.

    Attributes
    ----------
    probabilities : (n,) array
        That each column is in the support.
    disagreement : float
        The largest difference between the chains' probabilities; 0 if all supports were summed.
    """

    probabilities: Floats
    disagreement: float
    names: tuple[str, ...] | None
    # Each likely column with its neighbours, and the chance that the first k hold an entry.
    _leads: tuple[tuple[Support, Floats], ...]

    def credible_sets(self, level: float = 0.95) -> list[tuple[int, ...]]:
        """Return sets of correlated columns, each holding an entry of u with at least this chance.

        The data cannot tell which column of a set it is. The sets do not overlap, and an entry
        that is itself less certain than `level` has none.
        """
        if not 0 < checks.check_nonnegative("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}.")
        reaching = (lead for lead in self._leads if lead[1].max() >= level)
        found = (columns[: int(np.argmax(held >= level)) + 1] for columns, held in reaching)
        sets: list[Support] = []
        for columns in sorted(found, key=len):
            if not any(set(columns) & set(other) for other in sets):
                sets.append(tuple(sorted(columns)))
        return sorted(sets)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each column, with its `probability` and its `credible_set`, if any."""
        numbers = {j: k for k, columns in enumerate(self.credible_sets(level)) for j in columns}
        frame = pd.DataFrame({"probability": self.probabilities}).rename_axis("column")
        if self.names:
            frame.insert(0, "name", self.names)
        return frame.assign(credible_set=pd.Series(numbers, dtype="Int64"))

    def __repr__(self) -> str:
        return (
            f"Posterior over {len(self.probabilities):,} columns: {self.probabilities.sum():.1f} "
            f"entries expected, 95 % credible sets {self.credible_sets()}"
        )


def sample_posterior(tiling: Tiling, seed: int = 0, *, sweeps: int = 150) -> Posterior:
    """Return the probability of each column to be in the support.

    The model is that of `select_support` with a normal prior on u, within the tiling's
    `max_support` and `beta_range`. Up to 12 columns all supports are summed over.

    Parameters
    ----------
    seed : int
        Fixes the result.
    sweeps : int
        The length of each of two chains, which start from a good support and from a very different
        one.

    Warns
    -----
    MixingWarning, SupportSizeWarning
    """
    family = check_tiling(tiling).family
    rng = np.random.default_rng(checks.check_count("seed", seed))
    checks.check_count("sweeps", sweeps, minimum=1)
    if family.positive:
        raise ValueError(
            "sample_posterior has a normal prior on u, so it cannot take a tiling with "
            "positive=True. Compute the tiling without that option."
        )
    selector = Selector(family, tiling.beta_range, tiling.max_support, None)
    best = selector.from_scratch()
    large = selector.greedy()[-1]
    starts = [best, () if best else large]
    # A tall table may be explained by a nearly empty support or a nearly full one, and no single
    # change leads from one to the other.
    modes = (
        list(dict.fromkeys([(), best, selector.refined(large)])) if selector.evidence.null else []
    )
    ends = np.log(np.clip([selector.plausible_range(s) for s in starts + modes], 1e-300, 1e300))
    ends = np.clip([ends.min() - 1, ends.max() + 1], *selector.evidence.log_span())
    model = Model(
        selector.evidence, np.exp(np.linspace(ends[0], ends[1], BETAS)), tiling.max_support
    )

    summary, disagreement = model.enumerated(), 0.0
    if summary is None:
        first, second = (model.chain(start, modes, sweeps, rng) for start in starts)
        visits = Counter(first.supports) + Counter(second.supports)
        summary = Summary(
            {s: p / 2 for s, p in visits.items()}, (first.columns + second.columns) / 2
        )
        disagreement = float(np.abs(first.columns - second.columns).max())
    if disagreement > DISAGREEMENT:
        warnings.warn(
            f"The chains disagree by {disagreement:.2f} on the probability of a column. Raise "
            "sweeps, or read the probabilities as rough.",
            MixingWarning,
            stacklevel=2,
        )
    full = sum(p for support, p in summary.supports.items() if len(support) == tiling.max_support)
    if full > 0.5 and 0 < tiling.max_support < model.usable.sum():
        warnings.warn(
            f"Most likely supports have all max_support={tiling.max_support} entries, so larger "
            "ones may be likelier. Raise max_support.",
            SupportSizeWarning,
            stacklevel=2,
        )
    twins = _twins(model)
    probabilities = (np.bincount(twins, summary.columns) / np.bincount(twins))[twins]
    leads = tuple(_leads(model, summary, twins))
    return Posterior(np.minimum(probabilities, 1.0), disagreement, tiling.names, leads)


def _twins(model: Model) -> Ints:
    """Number the columns so that those equal up to their sign share a number."""
    columns = model.family.columns
    marks = np.abs(columns @ np.sin(np.outer(np.arange(columns.shape[1]) + 1.0, [1, 2**0.5]) ** 2))
    order = np.argsort(marks[:, 0], kind="stable")
    differs = (np.abs(np.diff(marks[order], axis=0)) > 1e-9 * marks[order[1:]]).any(axis=1)
    return np.append(0, differs.cumsum())[np.argsort(order)]


def _leads(model: Model, summary: Summary, twins: Ints) -> Iterator[tuple[Support, Floats]]:
    """For each likely column, add the neighbours that stand in for it where it is absent."""
    chances = np.array(list(summary.supports.values()))
    seen = sorted(set().union(*summary.supports))
    holds = np.zeros((len(chances), len(seen)), dtype=bool)
    for row, support in enumerate(summary.supports):
        holds[row, np.searchsorted(seen, support)] = True
    columns, masses = model.family.columns[seen], chances @ holds
    columns = columns / nonzero(np.linalg.norm(columns, axis=1))[:, None]
    for lead in np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > 1 / LARGEST_SET)]:
        near = np.flatnonzero(np.abs(columns @ columns[lead]) >= PURITY)
        members: list[int] = []
        held, rest, column = [], chances.copy(), lead
        while len(members) < LARGEST_SET:
            # Equal columns come together, so the chance rises only with the last of them.
            equal = np.flatnonzero(twins == twins[seen[column]]).tolist()
            rest[holds[:, np.isin(seen, equal)].any(axis=1)] = 0.0
            members += equal
            held += [0.0] * (len(equal) - 1) + [1 - rest.sum()]
            gains = rest @ holds[:, near]
            # A column that is mostly there beside the others is another entry, and no stand-in.
            gains[gains < masses[near] / 2] = 0.0
            if not gains.any() or rest.sum() < 1e-4:
                break
            column = near[gains.argmax()]
        yield tuple(members), np.array(held)
