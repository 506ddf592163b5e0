"""Choose one support from a tiling."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mplib import checks
from mplib.arrays import Floats
from mplib.exceptions import SupportSizeWarning
from mplib.intervals import Span, join
from mplib.likelihood.directions import hides_a_mean
from mplib.likelihood.evidence import Support
from mplib.likelihood.selector import Selector
from mplib.selection.rules import Rule, scorer
from mplib.tiling.result import Tiling, check_tiling


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """A chosen support.

    Attributes
    ----------
    support : the columns, sorted
    u, v : the refit without shrinkage, in which u is zero outside the support
    beta : the most likely β for this support, an estimate of var(δ) / var(v)
    is_tile : whether the support is in the tiling, and not a refinement of one
    ranking : the candidates, best first, with the `beta_ranges` on which each is a tile
    covariate_coef : γ, with an entry for each covariate
    """

    support: Support
    u: Floats
    v: Floats
    beta: float
    is_tile: bool
    ranking: pd.DataFrame
    covariate_coef: Floats = field(default_factory=lambda: np.zeros(0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"covariate_coef": np.zeros(0)} | state)

    def __repr__(self) -> str:
        origin = "a tile" if self.is_tile else "a refinement of a tile"
        return f"Choice(support={self.support}, beta={self.beta:.3g}, {origin})"


def select_support(
    tiling: Tiling, size: int | None = None, rule: str | Rule = "evidence", refine: bool = True
) -> Choice:
    """Rank the supports of a tiling and return the best.

    Parameters
    ----------
    size : int, optional
        The number of entries, if known. Otherwise any from 0 to `tiling.max_support`.
    rule : "evidence", "snr" or callable
        "evidence" is the likelihood of y ~ N(A_I u, τ²(AAᵀ + βI)), penalised by size if that is
        unknown. "snr" is the paper's min|u_I| / max|v|, and needs `size`. A callable is given
        (support, u, v), with u the least-squares fit on the support and v = A⁺(y − Au), and
        returns a score. Higher is better.
    refine : bool
        Go on from the winner, changing one column at a time while the score improves.
    """
    check_tiling(tiling)
    if not callable(rule):
        checks.check_option("rule", rule, ("evidence", "snr"))
    if size is None and rule == "snr":
        raise ValueError('rule="snr" compares supports of one size: give size, or use "evidence".')
    if size is not None and checks.check_count("size", size) > tiling.max_support:
        raise ValueError(f"size={size} exceeds the tiling's max_support={tiling.max_support}.")
    if hides_a_mean(tiling.family):
        warnings.warn(
            "The columns of A are centred, but y is not, so its mean passes for noise. Centre y "
            "too, or give covariates=np.ones(len(y)).",
            stacklevel=2,
        )

    ranges: dict[Support, list[Span]] = defaultdict(list)
    for tile in tiling.tiles:
        ranges[tile.support].append((tile.beta_min, tile.beta_max))
    selector = Selector(tiling.family, tiling.beta_range, tiling.max_support, size)
    candidates = selector.candidates(list(ranges))
    score: Callable[[Sequence[Support]], Floats]
    if rule == "evidence":
        if refine and tiling.searched and tiling.searched[0] == size:
            support = tiling.searched[1]
        else:
            support = selector.by_evidence(candidates, refine)
        score = partial(selector.standing, beta=selector.best_beta(support)[0])
        values = score(candidates)
    else:
        score = scorer(tiling.family, rule)
        support, values = selector.by_score(candidates, score, refine)
    scores = dict(zip(candidates, values.tolist(), strict=True))
    if size is not None and len(support) != size:
        warnings.warn(
            f"The chosen support has {len(support)} entries and not {size}: the paths end sooner, "
            "or ties make them skip that size. Ask for another size, or leave it open.",
            SupportSizeWarning,
            stacklevel=2,
        )
    if support not in scores:
        scores[support] = float(score([support])[0])

    ranked = sorted(scores, key=lambda other: (other != support, -scores[other]))
    ranking = {
        "support": ranked,
        "names": [tuple(tiling.names[j] for j in s) for s in ranked] if tiling.names else None,
        "size": [len(other) for other in ranked],
        "score": [scores[other] for other in ranked],
        "is_tile": [other in ranges for other in ranked],
        "beta_ranges": [tuple(join(ranges.get(other, ()))) for other in ranked],
    }
    table = pd.DataFrame({name: column for name, column in ranking.items() if column})
    beta = selector.best_beta(support)[0]
    u, v, gamma = selector.evidence.refit(support, beta)
    return Choice(support, u, v, beta, support in ranges, table, gamma)
