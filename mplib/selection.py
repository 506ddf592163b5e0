"""Choose one support from a tiling."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real

import numpy as np
import pandas as pd

from mplib import checks
from mplib.arrays import Floats, products
from mplib.evidence import Evidence, Support, fits
from mplib.exceptions import SupportSizeWarning
from mplib.family import LassoFamily
from mplib.refinement import Moves, improves
from mplib.tiling import Tiling
from mplib.tracing import Span, join

Rule = Callable[[Support, Floats, Floats], float]
# Each round of alternation improves the likelihood; this bounds a crawl along a ridge.
MAX_ROUNDS = 20
# The log-odds by which a support must beat the empty one. A narrow win is mostly luck, and a
# coefficient picked by luck and left unshrunk predicts badly.
HEAD_START = 2.0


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
    """

    support: Support
    u: Floats
    v: Floats
    beta: float
    is_tile: bool
    ranking: pd.DataFrame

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
    if not isinstance(tiling, Tiling):
        raise ValueError(f"tiling must come from support_tiling, not be a {type(tiling).__name__}.")
    if not callable(rule):
        checks.check_option("rule", rule, ("evidence", "snr"))
    if size is None and rule == "snr":
        raise ValueError('rule="snr" compares supports of one size: give size, or use "evidence".')
    if size is not None and checks.check_count("size", size) > tiling.max_support:
        raise ValueError(f"size={size} exceeds the tiling's max_support={tiling.max_support}.")

    ranges: dict[Support, list[Span]] = defaultdict(list)
    for tile in tiling.tiles:
        ranges[tile.support].append((tile.beta_min, tile.beta_max))
    selector = Selector(tiling, size)
    candidates = selector.candidates(list(ranges))
    if rule == "evidence":
        support = selector.by_evidence(candidates, refine)
        score = partial(selector.standing, beta=selector.best_beta(support)[0])
    else:
        score = partial(apply_rule, tiling._family, rule if callable(rule) else signal_to_noise)
    scores = dict(zip(candidates, score(candidates).tolist(), strict=True))
    if rule != "evidence":
        support = max(scores, key=scores.__getitem__)
        if refine:
            support = selector.climb(support, lambda other: float(score([other])[0]))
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
    return Choice(support, *selector.evidence.refit(support, beta), beta, support in ranges, table)


def signal_to_noise(support: Support, u: Floats, v: Floats) -> float:
    """Return the paper's ratio of the smallest entry of u to the largest of v."""
    signal, noise = np.abs(u[list(support)]).min() if support else 0.0, np.abs(v).max()
    return float(signal / noise) if noise else np.inf


def apply_rule(family: LassoFamily, rule: Rule, supports: Sequence[Support]) -> Floats:
    """Score each support by a rule, from the paper's least-squares estimates of u and v."""
    scores = np.empty(len(supports))
    for rows, coefficients, residuals in fits(family, supports, np.ones_like(family.datum)):
        for start in range(0, len(rows), 16):
            batch = slice(start, start + 16)
            dense = products(residuals[batch] / family.eigenvalues, family.columns)
            for row, values, v in zip(rows[batch], coefficients[batch], dense, strict=True):
                u = np.zeros_like(v)
                u[list(supports[row])] = values
                score = rule(supports[row], u, v)
                if not isinstance(score, Real | np.bool_) or np.isnan(float(score)):
                    raise ValueError(
                        f"rule must return a number, but gave {score!r} for {supports[row]}."
                    )
                scores[row] = float(score)
    return scores


class Selector:
    """The searches behind `select_support`, for one tiling and one known or unknown size."""

    def __init__(self, tiling: Tiling, size: int | None) -> None:
        self.evidence = Evidence(tiling._family, tiling.beta_range)
        self.size, n = size, tiling._family.shape[1]
        self.max_size = min(tiling.max_support, n) if size is None else None
        largest = max(self.max_size or 0, len(tiling.tiles[-1].support))
        self.penalties = self.evidence.size_penalties(largest) if size is None else np.zeros(n + 1)
        self.best_beta = cache(self.evidence.best_beta)
        # Searches from different starts soon meet, and then repeat each other's steps.
        self._climbed: dict[Support, Support] = {}
        self._best_candidate = cache(self._pick)

    def candidates(self, supports: list[Support]) -> list[Support]:
        """Keep the supports of the known size, or failing that of the nearest size below it."""
        if self.size is None:
            return supports
        nearest = max(len(support) for support in supports if len(support) <= self.size)
        return [support for support in supports if len(support) == nearest]

    def log_odds(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the penalised log-likelihood of supports at β, less that of the empty one."""
        deviances = self.evidence.deviances([(), *supports], beta)
        return (deviances[0] - deviances[1:] - self.penalties[list(map(len, supports))]) / 2

    def by_evidence(self, candidates: list[Support], refine: bool) -> Support:
        """Return the most likely support.

        Until most of a support is in place, its missing columns pass for noise and none of them
        seems worth adding. So for an unknown size a second search starts from the largest tiles.
        """
        size = max(len(other) for other in candidates if np.isfinite(self.penalties[len(other)]))
        largest = [other for other in candidates if len(other) == size]
        large = self.alternate(largest, largest[len(largest) // 2])
        if self.size is not None:
            return self.refined(large) if refine else large
        best = min((self.alternate(candidates, start) for start in ((), large)), key=self.cost)
        if refine:
            best = min(map(self.refined, dict.fromkeys([best, large])), key=self.cost)
        return best if self.cost(best) + 2 * HEAD_START < self.cost(()) else ()

    def standing(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return `log_odds`, less the head start that the empty support has at an unknown size."""
        behind = np.array([self.size is None and len(support) > 0 for support in supports])
        return self.log_odds(supports, beta) - HEAD_START * behind

    def cost(self, support: Support) -> float:
        """Return the penalised deviance at the support's own best β."""
        return float(self.best_beta(support)[1] + self.penalties[len(support)])

    def refined(self, support: Support) -> Support:
        """Alternate between local search at one β and the best β for the support found."""
        for _ in range(MAX_ROUNDS):
            if support not in self._climbed:
                score = partial(self.log_odds_of, self.best_beta(support)[0])
                self._climbed[support] = self.climb(support, score)
            support = self._climbed[support]
        return support

    def log_odds_of(self, beta: float, support: Support) -> float:
        """Return `log_odds` for one support."""
        return float(self.log_odds([support], beta)[0])

    def climb(self, support: Support, score: Callable[[Support], float]) -> Support:
        """Refine by any score: the likelihood proposes each change, and the score decides."""
        moves = Moves(self.evidence, self.best_beta(support)[0])
        start = support if self.size is None else moves.resized(support, self.size)
        return moves.climb(start, score, self.max_size)

    def alternate(self, candidates: list[Support], support: Support) -> Support:
        """Alternate between the best β for a support and the best candidate at that β."""
        for _ in range(MAX_ROUNDS if len(candidates) > 1 else 0):
            support, previous = self._best_candidate(tuple(candidates), support), support
            if support == previous:
                break
        return support

    def _pick(self, candidates: tuple[Support, ...], support: Support) -> Support:
        """Return the first of the best candidates at the β of `support`."""
        scores = self.log_odds(candidates, self.best_beta(support)[0])
        top = float(scores.max())
        return next(s for s, v in zip(candidates, scores, strict=True) if not improves(top, v))
