"""Stepwise selection by the profile likelihood, with or without a penalty for size.

This is the search behind `mplasso_evidence`, `mplasso_refined` and the rival `stepwise`. Stored
trials rest on its results, so it must not change.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mplib.base.arrays import Floats, indices
from mplib.base.intervals import Span
from mplib.family import LikelihoodFamily
from mplib.likelihood.moves import LocalSearch, greedy_path, of_size
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.score import PenalisedScore, Score

# The most values of β at which supports of all sizes are compared. Time, and rarely the result.
BETAS_ACROSS = 8


class ExtendedBIC(Score):
    """The textbook rival to our penalty: log m + 2γ log n for each entry."""

    def __init__(self, likelihood: ProfileLikelihood, gamma: float = 1.0) -> None:
        super().__init__(likelihood)
        self.gamma = gamma

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        (m, n), sizes = self.likelihood.family.shape, indices([len(s) for s in supports])
        penalties = sizes * (np.log(m) + 2 * self.gamma * np.log(n))
        return self.likelihood.gains(supports, beta), penalties


class Selector:
    """The search for a known `size`, or else for any up to `limit` by some `score`."""

    def __init__(
        self,
        family: LikelihoodFamily,
        beta_range: Span,
        limit: int,
        size: int | None,
        score: Callable[[ProfileLikelihood], Score] = PenalisedScore,
    ) -> None:
        self.likelihood, self.size = ProfileLikelihood(family, beta_range), size
        self.score = score(self.likelihood) if size is None else Score(self.likelihood)
        self.limit = min(limit, self.score.largest) if size is None else size
        self.refined = LocalSearch(
            self.likelihood, self.tested, self.likelihood.likely_beta, self.limit, size
        )

    def candidates(self, supports: Sequence[Support]) -> list[Support]:
        """Keep the supports of the known size, if there is one."""
        return of_size(supports, self.size)

    def greedy(self) -> list[Support]:
        """Return candidates that need no tiling."""
        return greedy_path(self.likelihood, self.limit)

    def by_evidence(self, candidates: list[Support], refine: bool) -> Support:
        """Return the best of the candidates, or with `refine` of their neighbours too."""
        found = [large := self.score.best_of_largest(candidates)]
        if self.size is None:
            # The best of each size, as no single β does all sizes justice.
            scores = self.score.values(candidates, self.likelihood.likely_beta(large))
            leaders = {len(candidates[j]): candidates[j] for j in np.argsort(scores, kind="stable")}
            found += [
                self._across(list(leaders.values()), large),
                self.score.alternate(candidates, ()),
            ]
        found = list(map(self.refined, found)) if refine else found
        if self.size is not None:
            return found[0]
        if not (best := self.score.least_cost([(), *found])):
            return best
        rivals = [best, *filter(None, candidates)]
        leader = rivals[int(self.score.values(rivals, self.likelihood.likely_beta(best)).argmax())]
        return self.score.least_cost([(), best, leader])

    def tested(self, support: Support, beta: float) -> float:
        """Return the score that the search climbs, for one support."""
        return float(self.score.values([support], beta)[0])

    def _across(self, supports: list[Support], large: Support) -> Support:
        """Return the best support over a few β, from the empty support's to a large one's."""
        ends = [self.likelihood.likely_beta(support) for support in ((), large)]
        first, last = np.log(np.clip(ends, *np.exp(self.likelihood.log_span())))
        betas = np.exp(np.linspace(first, last, min(2 + int(abs(last - first) / 2), BETAS_ACROSS)))
        odds = np.array([self.score.values(supports, beta) for beta in betas])
        costs = (self.likelihood.profile((), betas)[:, None] - 2 * odds).min(axis=0)
        costs[[not support for support in supports]] = np.inf  # it is no start for a search
        return supports[int(costs.argmin())]
