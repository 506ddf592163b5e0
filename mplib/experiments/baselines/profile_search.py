"""Search for the most likely support, among given candidates and then among their neighbours.

The score depends on the support and on β, so the searches alternate between the two. The constants
are tuned on the simulations of the selection notebook, unless they say otherwise.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.family import LikelihoodFamily
from mplib.likelihood.joint import log_marginal
from mplib.likelihood.message_passing import Beliefs, message_passing
from mplib.likelihood.moves import LEADS, Moves, improves
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.score import LEVEL, PenalisedScore, Score

# Each round of alternation improves the likelihood; this bounds a crawl along a ridge. Time.
MAX_ROUNDS = 20
# The most values of β at which supports of all sizes are compared. Time, and rarely the choice.
BETAS_ACROSS = 8
# A greedy search fits β this often, as β moves with the support. Time, and rarely the choice.
GREEDY_STAGES = 3
# A β is plausible if its deviance is within this of the least. Derived: three standard errors.
PLAUSIBLE_DEVIANCE = 9.0
# Message passing starts a search from the columns that pass each of these probabilities.
BELIEVED = (0.9, 0.99)
# The posterior odds that count as clear at the default level. They fall as the level rises.
CLEAR_ODDS = 20.0


class Verdict(NamedTuple):
    """The best support, and the size of a better one past the search limit, or 0."""

    support: Support
    past_limit: int = 0


class Selector:
    """The searches behind `select_support`, for one problem and one known or unknown `size`.

    `limit` bounds an unknown size, and `score` makes the score for that case.
    """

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
        self.max_size = min(limit, self.score.largest) if size is None else None
        self.margin = family.budget.beta_margin
        self.best_beta = cache(self.likelihood.best_beta)
        # Searches from different starts soon meet, and would repeat each other's steps.
        self._climbed: dict[Support, Support] = {}
        self._marginals: dict[Support, float] = {}
        self._costs: dict[Support, float] = {}

    def candidates(self, supports: list[Support]) -> list[Support]:
        """Keep the supports of the known size, or failing that of the nearest size below it."""
        if self.size is None:
            return supports
        nearest = max(len(support) for support in supports if len(support) <= self.size)
        return [support for support in supports if len(support) == nearest]

    def log_odds(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the penalised log-likelihood of supports at β, less that of the empty one."""
        gains, penalties = self.score.terms(supports, beta)
        return (gains - penalties) / 2

    def standing(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return `log_odds`, less any prior log-odds of the empty support."""
        ahead = max(self.score.empty_log_odds(self.best_beta(())[0]), 0.0)
        handicaps = np.array([ahead if support else 0.0 for support in supports])
        return self.log_odds(supports, beta) - handicaps

    def cost(self, support: Support) -> float:
        """Return the penalised deviance at the support's own best β."""
        beta, deviance = self.best_beta(support)
        if not support:
            return deviance - 2 * self.score.empty_log_odds(beta)
        if support not in self._costs:
            self._costs[support] = deviance + float(self.score.terms([support], beta)[1][0])
        return self._costs[support]

    def verdict(self, candidates: list[Support], known: Sequence[Support] = ()) -> Verdict:
        """Return the choice: that of `by_evidence`, improved from message passing, and `reviewed`.

        Message passing finds something in any noise. So against the empty support its finds count
        only in the review.
        """
        support, starts = self.by_evidence(candidates, True, known), self._message_starts()
        if support or self.size is not None:
            support = self._best([support, *starts])
        support = self.reviewed(support, [*known, *starts, *self._climbed.values()])
        if self.max_size is None:
            return Verdict(support)
        larger = [s for s in self.believed(self.score.largest) if len(s) > self.max_size]
        return Verdict(support, next((len(s) for s in larger if self._beats(s, support)), 0))

    def limit_for(self, size: int) -> int:
        """Return a search limit that leaves a support of about this size some slack."""
        return min(size + max(size // 5, 3), self.score.largest)

    def believed(self, limit: int) -> list[Support]:
        """Return the supports that message passing believes in, with at most `limit` entries."""
        if self.size == 0 or not limit or (beliefs := self._beliefs) is None:
            return []
        family = self.likelihood.family
        sizes = family.absolute(beliefs.means)
        if family.reduction is not None:
            sizes = sizes * (family.reduction.scales > 0)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        bars = BELIEVED if self.size is None else [-1.0]
        found = (order[beliefs.probabilities[order] > bar][:limit] for bar in bars)
        supports = dict.fromkeys(tuple(sorted(columns.tolist())) for columns in found)
        return [support for support in supports if support and self.size in (None, len(support))]

    def reviewed(self, support: Support, finalists: Sequence[Support]) -> Support:
        """Let the marginal likelihood overrule a support in favour of a larger finalist.

        Past about a third of the rows, the score's tests add up to more than even the true support
        gains, so it prefers the empty support or a tiny one. The marginal likelihood does not. It
        must clearly favour the larger support, and each of its entries.
        """
        if self.size is not None or self.likelihood.family.budget.shortlist:
            return support
        rivals = [other for other in dict.fromkeys(finalists) if len(other) > len(support)]
        if support:  # the score has already judged those that it takes seriously
            rivals = [other for other in rivals if self.cost(other) > self.cost(())]
        rival = max(rivals, key=self._marginal, default=support)
        while len(rival) > len(support) and self._beats(rival, support):
            smaller = self._moves(rival, 0).shrunk(rival)
            if self._beats(rival, smaller):
                return rival
            rival = smaller
        return support

    def by_evidence(
        self, candidates: list[Support], refine: bool, known: Sequence[Support] = ()
    ) -> Support:
        """Return the most likely support. The `known` ones are finalists, and further starts.

        Until most of a support is in place, its missing columns pass for noise and none of them
        seems worth adding. So for an unknown size, searches start from large candidates too.
        """
        size = max(len(other) for other in candidates if len(other) <= self.score.largest)
        largest = [other for other in candidates if len(other) == size]
        large = self.alternate(largest, largest[len(largest) // 2])
        found = [large]
        if self.size is None:
            # The best of each size, as no single β does all sizes justice.
            scores = self.score.tested(candidates, self.best_beta(large)[0])
            leaders = {len(candidates[j]): candidates[j] for j in np.argsort(scores, kind="stable")}
            found += [
                self._best_across(list(leaders.values()), large),
                self.alternate(candidates, ()),
            ]
        found = [self.refined(start) for start in (*found, *known)] if refine else found
        best = self._best([*found, *known])
        if self.size is not None or not best:
            return best
        # The whole score may prefer a candidate that the tests alone do not.
        beta, orders = self.best_beta(best)[0], gammaln([len(other) + 1 for other in candidates])
        hopeful = self.score.tested(candidates, beta) + orders > self.log_odds([best], beta)
        rivals = [best, *compress(candidates, hopeful)]
        return self._best([best, rivals[int(self.log_odds(rivals, beta).argmax())]])

    def by_score(
        self,
        candidates: list[Support],
        score: Callable[[Sequence[Support]], Floats],
        refine: bool,
        known: Sequence[Support] = (),
    ) -> tuple[Support, Floats]:
        """Return the best support by any score, and the scores of `candidates` and `known`."""

        def score_of(support: Support) -> float:
            return float(score([support])[0])

        scores = score([*candidates, *known])
        found = [candidates[int(scores[: len(candidates)].argmax())], *known]
        if refine:
            found = [self.climb(start, score_of) for start in found]
        return (max(found, key=score_of) if known else found[0]), scores

    def greedy(self) -> list[Support]:
        """Return candidates that need no tiling: a support of each size, grown one by one."""
        grown: list[Support] = [()]
        for steps in map(
            len, np.array_split(range(self.size or self.max_size or 0), GREEDY_STAGES)
        ):
            if steps:
                moves = self._moves(grown[-1], steps)
                grown += moves.growth(grown[-1], steps)
        return grown

    def from_scratch(self, thorough: bool = True) -> Support:
        """Return a good support without a tiling. Fewer starts do for a first guess."""
        if thorough or self.size is not None:
            return self.verdict(self.candidates(self.greedy())).support
        # Message passing is the cheaper start, so a greedy path runs only if that finds nothing.
        if support := self.reviewed((), self._message_starts()):
            return support
        grown = self.greedy()
        return self._best([self.refined(self._best_across(grown, grown[-1]))])

    def plausible_range(self, support: Support) -> Span:
        """Return the range of β that the data allow, given a support."""
        (low, high), (start, end) = self.likelihood.beta_range, self.likelihood.log_span()
        best, least = self.best_beta(support)
        # Growing steps, outward from the best β.
        steps = np.log(self.margin) * 2 ** np.arange(-1, 9, 0.25)
        ends = []
        for side, limit in ((-1, low), (1, high)):
            logs = np.log(np.clip(best, *np.exp([start, end]))) + side * steps
            betas = np.exp(logs[(start < logs) & (logs < end)])
            deviances = self.likelihood.profile(support, betas) if betas.size else betas
            beyond = betas[deviances > least + PLAUSIBLE_DEVIANCE]
            ends.append(beyond[0] * self.margin**side if beyond.size else limit)
        return max(low, float(ends[0])), min(high, float(ends[1]))

    def refined(self, support: Support) -> Support:
        """Alternate between local search at one β and the best β for the support found."""
        for _ in range(MAX_ROUNDS):
            if support not in self._climbed:
                score = partial(self.tested, self.best_beta(support)[0])
                self._climbed[support] = self.climb(support, score)
            support, previous = self._climbed[support], support
            if support == previous:
                break
        return support

    def tested(self, beta: float, support: Support) -> float:
        """Return the score that searches climb, for one support."""
        return float(self.score.tested([support], beta)[0])

    def climb(self, support: Support, score: Callable[[Support], float]) -> Support:
        """Refine by any score: the likelihood proposes each change, and the score decides."""
        moves = self._moves(support, max((self.size or 0) - len(support), 0))
        start = support if self.size is None else moves.resized(support, self.size)
        return moves.climb(start, score, self.max_size)

    def alternate(self, candidates: list[Support], support: Support) -> Support:
        """Alternate between the best β for a support and the first best candidate at that β."""
        for _ in range(MAX_ROUNDS if len(candidates) > 1 else 0):
            scores, previous = self.score.tested(candidates, self.best_beta(support)[0]), support
            top = float(scores.max())
            support = next(
                s for s, v in zip(candidates, scores, strict=True) if not improves(top, v)
            )
            if support == previous:
                break
        return support

    @cached_property
    def _beliefs(self) -> Beliefs | None:
        return message_passing(self.likelihood)

    def _message_starts(self) -> list[Support]:
        """Return the supports from message passing, and where a local search takes them."""
        starts = self.believed(self.size or self.max_size or 0)
        return [*map(self.refined, starts), *starts]

    def _marginal(self, support: Support) -> float:
        if support not in self._marginals:
            beta = self.best_beta(support)[0]
            self._marginals[support] = log_marginal(self.likelihood, support, beta)
        return self._marginals[support]

    def _beats(self, support: Support, other: Support) -> bool:
        """Tell whether the marginal likelihood clearly favours one support over another."""
        odds = max(CLEAR_ODDS * LEVEL / self.score.level, 1.0)
        return bool(self._marginal(support) - self._marginal(other) > np.log(odds))

    def _moves(self, support: Support, growth: int) -> Moves:
        """Return the moves at a support's best β, for a search that may add so many entries."""
        return Moves(self.likelihood, self.best_beta(support)[0], support, LEADS + growth)

    def _best_across(self, supports: list[Support], large: Support) -> Support:
        """Return the best support over a few β, from the empty support's to a large one's."""
        ends = [self.best_beta(support)[0] for support in ((), large)]
        first, last = np.log(np.clip(ends, *np.exp(self.likelihood.log_span())))
        betas = np.exp(np.linspace(first, last, min(2 + int(abs(last - first) / 2), BETAS_ACROSS)))
        odds = np.array([self.score.tested(supports, beta) for beta in betas])
        costs = (self.likelihood.profile((), betas)[:, None] - 2 * odds).min(axis=0)
        # The empty support is always compared in the end, and is no start for a search.
        costs[[not support for support in supports]] = np.inf
        return supports[int(costs.argmin())]

    def _best(self, found: list[Support]) -> Support:
        rivals = list(dict.fromkeys([(), *found] if self.size is None else found))
        best = rivals[0]
        for rival in rivals[1:]:
            best = rival if improves(-self.cost(rival), -self.cost(best)) else best
        return best
