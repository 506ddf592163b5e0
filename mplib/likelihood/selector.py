"""Search for the most likely support, among given candidates and then their neighbours."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from mplib.arrays import Floats
from mplib.family import LassoFamily
from mplib.intervals import Span
from mplib.likelihood.evidence import Evidence, Support
from mplib.likelihood.moves import Moves, improves

# Each round of alternation improves the likelihood; this bounds a crawl along a ridge.
MAX_ROUNDS = 20
# The log-odds by which a support must beat the empty one. A narrow win is mostly luck, and a
# coefficient picked by luck and left unshrunk predicts badly.
HEAD_START = 2.0


class Selector:
    """The searches behind `select_support`, for one problem and one known or unknown size."""

    def __init__(self, family: LassoFamily, beta_range: Span, limit: int, size: int | None) -> None:
        self.evidence, self.size, n = Evidence(family, beta_range), size, family.shape[1]
        self.max_size = min(limit, n) if size is None else None
        self.penalties = self.evidence.size_penalties(n) if size is None else np.zeros(n + 1)
        self.best_beta = cache(self.evidence.best_beta)
        # Searches from different starts soon meet, and would repeat each other's steps.
        self._climbed: dict[Support, Support] = {}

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

    def by_score(
        self, candidates: list[Support], score: Callable[[Sequence[Support]], Floats], refine: bool
    ) -> tuple[Support, Floats]:
        """Return the best support by any score, and the scores of the candidates."""
        scores = score(candidates)
        best = candidates[int(scores.argmax())]
        return self.climb(best, lambda other: float(score([other])[0])) if refine else best, scores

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
            support, previous = self._climbed[support], support
            if support == previous:
                break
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
            scores, previous = self.log_odds(candidates, self.best_beta(support)[0]), support
            top = float(scores.max())
            support = next(
                s for s, v in zip(candidates, scores, strict=True) if not improves(top, v)
            )
            if support == previous:
                break
        return support
