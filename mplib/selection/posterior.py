"""How sure the support is: each column's probability and effect, and sets that look alike."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Floats, Ints, indices, nonzero
from mplib.exceptions import MixingWarning, SupportSizeWarning
from mplib.likelihood import sampler
from mplib.likelihood.joint import JointModel, Setting
from mplib.likelihood.moves import LEADS, greedy_path
from mplib.likelihood.profile import Support
from mplib.likelihood.sampler import Chain, Summary
from mplib.likelihood.search import WORTH_A_WARNING, Search
from mplib.old_pickles import Restorable
from mplib.tiling import Tiling
from mplib.tiling.result import check_tiling

# These are tuned on the simulated traits of the selection notebook.
# Chains that differ by more than this in some column's probability have not mixed.
DISAGREEMENT = 0.2
# A set says little if one of its columns is correlated less than this with the leading one.
PURITY = 0.5
LARGEST_SET = 100
# Effects come from this many supports, with a few draws of u on each. If u must be positive, they
# are the first positive ones among more. More cost time, and steady the intervals.
DRAWN_SUPPORTS = 400
DRAWS_EACH = 5
TRIES_EACH = 200
# Where all supports could be summed over but for positivity, sweeps are cheap, and this many times
# more are run.
MORE_SWEEPS = 5
# A support that holds much of the table is v under another name: it says that all effects are
# alike, and not that they are large. From this fraction of the columns on, and this many, an entry
# counts only with such a t statistic. Tuned on small, tall tables.
MUCH_OF_THE_TABLE, FEWEST_ALIKE, COUNTING_T = 0.4, 3, 2.5
# Supports less probable than this are not worth that test. It affects only speed.
NEGLIGIBLE = 1e-7
# Columns are equal if their products with two irregular vectors agree to this. Derived: rounding.
SAME_PRODUCT = 1e-9


class Draws(NamedTuple):
    """Some draws of u from the posterior, (draws, entries), that share their columns and β."""

    columns: Ints
    beta: float
    u: Floats
    small: tuple[int, ...] = ()  # the columns among these that do not count as large


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Restorable):
    """What `sample_posterior` returns.

    Attributes
    ----------
    probabilities : (n,) array
        The posterior inclusion probability of each column: that it is in the support.
    disagreement : float
        The largest difference between the chains' probabilities; 0 if all supports were summed.
    offered : array or None
        On a large image, the pixels that were sampled: those near the best support and near the
        peaks of its residual. All others get a probability of 0. None if all columns were.
    """

    probabilities: Floats
    disagreement: float
    names: tuple[str, ...] | None
    # Each likely column with its neighbours, and the probability that the first k hold an entry.
    _leads: tuple[tuple[Support, Floats], ...]
    # Each column's draws of u that are not zero, out of DRAWN_SUPPORTS · DRAWS_EACH. None in 1.1.
    _draws: dict[int, Floats] | None = None
    offered: Ints | None = None
    # The same draws, each with all its columns. None before 1.3.
    _joint_draws: tuple[Draws, ...] | None = None

    def joint_draws(self) -> tuple[Draws, ...]:
        """Return the draws of u with their columns and β, for the rest of the package."""
        if self._joint_draws is None:
            raise ValueError("This posterior was stored by mplib 1.2 or earlier. Sample it again.")
        return self._joint_draws

    def credible_sets(self, level: float = 0.95) -> list[tuple[int, ...]]:
        """Return sets of correlated columns, each holding an entry of u with this probability.

        The data cannot tell which column of a set it is. The sets do not overlap, and an entry
        that is itself less certain than `level` has none.

        Returns
        -------
        list of tuples

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> rng = np.random.default_rng(0)
        >>> A = rng.standard_normal((40, 6))
        >>> A[:, 1] = A[:, 0] + 0.01 * A[:, 1]
        >>> y = 2 * A[:, 0] + 3 * A[:, 4] + rng.standard_normal(40)
        >>> posterior = mplib.sample_posterior(mplib.support_tiling(A, y, 4))
        >>> posterior.credible_sets()
        [(0, 1), (4,)]
        """
        validation.check_level("level", level)
        reaching = (lead for lead in self._leads if lead[1].max() >= level)
        found = (columns[: int(np.argmax(held >= level)) + 1] for columns, held in reaching)
        sets: list[Support] = []
        for columns in sorted(found, key=len):
            if not any(set(columns) & set(other) for other in sets):
                sets.append(tuple(sorted(columns)))
        return sorted(sets)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each column.

        Returns
        -------
        DataFrame
            The column's `probability`, and its `credible_set` if it has one. `effect` is the mean
            of its entry of u, which counts as 0 where it is not in the support. That entry lies
            between `lower` and `upper` with the probability `level`.

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> rng = np.random.default_rng(0)
        >>> A = rng.standard_normal((40, 6))
        >>> A[:, 1] = A[:, 0] + 0.01 * A[:, 1]
        >>> y = 2 * A[:, 0] + 3 * A[:, 4] + rng.standard_normal(40)
        >>> posterior = mplib.sample_posterior(mplib.support_tiling(A, y, 4))
        >>> row = posterior.to_frame().loc[4]
        >>> bool(row.lower < 3 < row.upper)
        True
        """
        numbers = {j: k for k, columns in enumerate(self.credible_sets(level)) for j in columns}
        frame = pd.DataFrame({"probability": self.probabilities}).rename_axis("column")
        if self.names:
            frame.insert(0, "name", self.names)
        frame["credible_set"] = pd.Series(numbers, dtype="Int64")
        effects = np.full((len(frame), 3), np.nan if self._draws is None else 0.0)
        for column, values in (self._draws or {}).items():
            draws = np.pad(values, (0, DRAWN_SUPPORTS * DRAWS_EACH - len(values)))
            effects[column] = draws.mean(), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
        frame[["effect", "lower", "upper"]] = effects
        return frame

    def __repr__(self) -> str:
        columns = f"{len(self.probabilities):,} columns"
        if self.offered is not None:
            columns = f"the {len(self.offered):,} likeliest of {columns}"
        return (
            f"Posterior over {columns}: {self.probabilities.sum():.1f} "
            f"entries expected, 95 % credible sets {self.credible_sets()}"
        )


def sample_posterior(
    tiling: Tiling, seed: int = 0, *, sweeps: int = 150, positive: bool | None = None
) -> Posterior:
    """Return the probability of each column to be in the support.

    The model is that of `select_support` at its default level, within the tiling's
    `max_support` and `beta_range`. Up to 12 columns all supports are summed over. On a large
    image only the pixels in `Posterior.offered` are sampled. A support that holds 40 % of the
    columns or more cannot be told from a dense part, so there an entry needs a t statistic of 2.5.

    Parameters
    ----------
    seed : int
        Fixes the result.
    sweeps : int
        The length of each of two chains, which start from the choice and from a very different
        support.
    positive : bool, optional
        Cut the prior to u > 0. By default as in the tiling.

    Returns
    -------
    Posterior

    Warns
    -----
    MixingWarning, SupportSizeWarning

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((40, 6))
    >>> y = 3 * A[:, 4] + rng.standard_normal(40)
    >>> posterior = mplib.sample_posterior(mplib.support_tiling(A, y, 3))
    >>> np.flatnonzero(posterior.probabilities > 0.5).tolist()
    [4]
    """
    family = check_tiling(tiling).family
    rng = np.random.default_rng(validation.check_count("seed", seed))
    validation.check_count("sweeps", sweeps, minimum=1)
    if positive is not None:
        family = family.with_signs(validation.check_flag("positive", positive))
    search = Search(family, tiling.search_range, tiling.search_limit)
    choice = search.run(tiling.supports(), marginals=tiling.marginals).support
    model, starts, modes = _prepare(search, choice)

    if not model.limit or (sampler.is_small(model) and not family.positive):
        summary, disagreement = sampler.enumerated(model), 0.0
    else:
        sweeps *= MORE_SWEEPS if sampler.is_small(model) else 1
        first, second = (Chain(model, start, modes, rng).run(sweeps) for start in starts)
        visits = Counter(first.supports) + Counter(second.supports)
        supports = {support: probability / 2 for support, probability in visits.items()}
        summary = Summary(supports, (first.columns + second.columns) / 2)
        disagreement = float(np.abs(first.columns - second.columns).max())
    _warn(model, summary, disagreement, tiling.search_limit)

    small = _small_entries(model, summary)
    draws = tuple(_draw(model, summary, small, rng))
    summary, duplicates = _counted(summary, small), _duplicates(model)
    shared = (np.bincount(duplicates, summary.columns) / np.bincount(duplicates))[duplicates]
    probabilities = np.zeros(family.shape[1])
    probabilities[model.columns] = np.minimum(shared, 1.0)
    _warn_of_the_choice(search, choice, tuple(np.flatnonzero(probabilities > 0.5).tolist()))
    leads = tuple(_leads(model, summary, duplicates))
    offered = model.columns if family.budget.shortlist else None
    effects = _by_column(model, draws)
    return Posterior(probabilities, disagreement, tiling.names, leads, effects, offered, draws)


def _prepare(search: Search, best: Support) -> tuple[JointModel, list[Support], list[Support]]:
    """Return the model on a grid of plausible β, the chains' two starts, and modes to jump to."""
    likelihood, limit, budget = search.likelihood, search.limit, search.likelihood.family.budget
    if budget.shortlist:
        # Every pixel fixes β, and any peak of the residual may be a source.
        low, high = np.clip(likelihood.plausible_range(best), *np.exp(likelihood.log_span()))
        betas = np.geomspace(low, high, budget.posterior_betas)
        offered = likelihood.shortlist(best, search.beta(best), LEADS + limit - len(best))
        model = JointModel(likelihood, betas, limit, offered)
        return model, [tuple(np.searchsorted(model.columns, best).tolist()), ()], []
    large = greedy_path(likelihood, limit)[-1]
    starts = [best, () if best else large]
    # The data may be explained by a nearly empty support or by a large one, and no single change
    # leads from one to the other.
    modes = list(dict.fromkeys([(), best, search.climb(large)]))
    ranges = [likelihood.plausible_range(support) for support in starts + modes]
    logs = np.log(np.clip(ranges, np.finfo(float).tiny, np.finfo(float).max))
    low, high = np.clip([logs.min() - 1, logs.max() + 1], *likelihood.log_span())
    betas = np.exp(np.linspace(low, high, budget.posterior_betas))
    return JointModel(likelihood, betas, limit, None), starts, modes


def _small_entries(model: JointModel, summary: Summary) -> dict[Support, Support]:
    """Return the entries of each support that do not count as large."""
    # There are thousands of supports, so those of one size share the β and g of the likeliest.
    settings: dict[int, Setting] = {}

    # One at a time, since each of two correlated columns is weak only beside the other.
    @cache
    def weakest_first(support: Support) -> Support:
        if len(support) not in settings:
            settings[len(support)] = model.likeliest(support)
        sizes = np.abs(model.statistics(support, settings[len(support)]))
        if (sizes > COUNTING_T).all():
            return ()
        weakest = support[int(sizes.argmin())]
        return weakest, *weakest_first(tuple(j for j in support if j != weakest))

    much = max(MUCH_OF_THE_TABLE * model.family.candidate_count, FEWEST_ALIKE)
    by_probability = Counter(summary.supports).most_common()
    return {s: weakest_first(s) for s, p in by_probability if len(s) >= much and p > NEGLIGIBLE}


def _counted(summary: Summary, small: dict[Support, Support]) -> Summary:
    """Take the small entries out of each support, and out of the columns' probabilities."""
    supports, columns = defaultdict[Support, float](float), summary.columns.copy()
    for support, probability in summary.supports.items():
        dropped = small.get(support, ())
        supports[tuple(j for j in support if j not in dropped)] += probability
        columns[list(dropped)] -= probability
    return Summary(supports, np.maximum(columns, 0.0))


def _warn(model: JointModel, summary: Summary, disagreement: float, max_support: int) -> None:
    if disagreement > DISAGREEMENT:
        warnings.warn(
            f"The chains disagree by {disagreement:.2f} on the probability of a column. Raise "
            "sweeps, or read the probabilities as rough.",
            MixingWarning,
            stacklevel=3,
        )
    full = sum(p for support, p in summary.supports.items() if len(support) == max_support)
    if full > 0.5 and 0 < max_support < model.usable.sum():
        warnings.warn(
            f"Most likely supports have all max_support={max_support} entries, so larger ones may "
            "be likelier. Raise max_support.",
            SupportSizeWarning,
            stacklevel=3,
        )


def _warn_of_the_choice(search: Search, choice: Support, likely: Support) -> None:
    """Near the limit of recovery, the chains may find what the far shorter search has missed."""
    found = search.run([()], [likely], ()).support if set(likely) - set(choice) else choice
    if search.log_probability(found) > search.log_probability(choice) + WORTH_A_WARNING:
        warnings.warn(
            f"The chains found {len(found)} columns that are far more probable than the choice. "
            "Give select_support extra=[np.flatnonzero(posterior.probabilities > 0.5)].",
            SupportSizeWarning,
            stacklevel=3,
        )


def _draw(
    model: JointModel, summary: Summary, small: dict[Support, Support], rng: np.random.Generator
) -> Iterator[Draws]:
    """Draw supports by their probability, and β and u on each."""
    positive, supports = model.family.positive, list(summary.supports)
    totals = np.cumsum(list(summary.supports.values()))
    # Evenly spaced quantiles of the supports vary less than independent draws.
    quantiles = (np.arange(DRAWN_SUPPORTS) + rng.random()) / DRAWN_SUPPORTS
    for number in np.searchsorted(totals, quantiles * totals[-1]):
        support = supports[number]
        setting = sampler.draw_setting(model, support, rng)
        u = model.draw(support, setting, rng, TRIES_EACH if positive else DRAWS_EACH)
        if positive:
            # Where too few draws are positive, an entry is pressed against zero.
            u = np.maximum(u[np.argsort((u < 0).any(axis=1), kind="stable")[:DRAWS_EACH]], 0)
        dropped = tuple(model.columns[list(small.get(support, ()))].tolist())
        yield Draws(model.columns[list(support)], float(model.betas[setting.beta]), u, dropped)


def _by_column(model: JointModel, joint: tuple[Draws, ...]) -> dict[int, Floats]:
    """Return each column's draws of u but zeros."""
    draws, reduction = defaultdict(list), model.family.reduction
    for columns, _, u, small in joint:
        for column, values in zip(columns.tolist(), u.T, strict=True):
            if column not in small:
                draws[column].append(values)
    found = {
        j: np.concatenate(parts) * (reduction.scales[j] if reduction else 1)
        for j, parts in draws.items()
    }
    # A covariate is in no support, and has no draws.
    return found | {j: np.array([np.nan]) for j in (reduction.free.tolist() if reduction else ())}


def _duplicates(model: JointModel) -> Ints:
    """Number the columns so that those equal up to their sign share a number."""
    columns = model.columns
    irregular = np.sin(np.outer([1, np.sqrt(2)], np.arange(1.0, len(columns) + 1)) ** 2)
    products = model.family.metric(0.0).correlations(columns, irregular[None], columns, 0.0)
    marks = np.abs(products[0].T)
    order = np.argsort(marks[:, 0], kind="stable")
    differs = (np.abs(np.diff(marks[order], axis=0)) > SAME_PRODUCT * marks[order[1:]]).any(axis=1)
    return np.append(0, differs.cumsum())[np.argsort(order)]


def _leads(
    model: JointModel, summary: Summary, duplicates: Ints
) -> Iterator[tuple[Support, Floats]]:
    """For each likely column, add the neighbours that stand in for it where it is absent."""
    probabilities = np.array(list(summary.supports.values()))
    seen = indices(sorted(set().union(*summary.supports)))
    holds = np.zeros((len(probabilities), len(seen)), dtype=bool)
    for row, support in enumerate(summary.supports):
        holds[row, np.searchsorted(seen, support)] = True
    masses = probabilities @ holds
    leads = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses > 1 / LARGEST_SET)]
    plain, columns = model.family.metric(0.0), model.columns[seen]
    norms = nonzero(np.sqrt(plain.diagonal(columns)[0]))
    cosines = plain.gram(columns[leads], columns)[0] / norms[leads, None] / norms

    for lead, near in zip(leads, map(np.flatnonzero, np.abs(cosines) >= PURITY), strict=True):
        members: list[int] = []
        held, rest, column = [], probabilities.copy(), lead
        while len(members) < LARGEST_SET:
            # Equal columns come together, so the probability rises only with the last of them.
            equal = np.flatnonzero(duplicates == duplicates[seen[column]])
            rest[holds[:, np.isin(seen, equal)].any(axis=1)] = 0.0
            members += model.columns[equal].tolist()
            held += [0.0] * (len(equal) - 1) + [1 - rest.sum()]
            gains = rest @ holds[:, near]
            # A column that is mostly there beside the others is another entry, and no stand-in.
            gains[gains < masses[near] / 2] = 0.0
            if not gains.any() or rest.sum() < 1e-4:
                break
            column = near[gains.argmax()]
        yield tuple(members), np.array(held)
