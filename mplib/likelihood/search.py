"""The choice: the most probable support among those whose every entry passes its t-test.

No search can visit all supports. Ours has three steps.

1. Take each of a few *starts*: the user's own, the best candidate, and those from message passing.
2. Climb from it, by single changes, for as long as the judge prefers the change.
3. Drop the entries that fail their test. What is left is a *finalist*, and the most probable wins.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import indices
from mplib.base.intervals import Span
from mplib.family import LikelihoodFamily
from mplib.likelihood.judge import Judge
from mplib.likelihood.message_passing import Schedule, message_passing, schedules
from mplib.likelihood.moves import LocalSearch, Moves, first_best, greedy_path, of_size
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL, TTests

# A second run of message passing is spared once a finalist leads the empty support by these
# log-odds, once and for each entry. Tuned near the limit of recovery. Time, rarely the choice.
CLEAR_LEAD, CLEAR_LEAD_PER_ENTRY = 10.0, 1.0
# The log-odds by which a support past the search limit must win, to be worth a warning.
WORTH_A_WARNING = 3.0


class Outcome(NamedTuple):
    """What a search has found."""

    support: Support
    log_odds: dict[Support, float]  # of each finalist against that support
    past_limit: int = 0  # the size of a more probable support past the limit, if one was seen


class Search:
    """The search in one problem, for a known `size`, or else for any up to `limit`.

    `candidates` is the number of columns that compete, if that is not the family's own count.
    """

    def __init__(
        self,
        family: LikelihoodFamily,
        beta_range: Span,
        limit: int,
        size: int | None = None,
        level: float = LEVEL,
        candidates: int | None = None,
    ) -> None:
        self.likelihood, self.size = ProfileLikelihood(family, beta_range), size
        self.tests = TTests(self.likelihood, level, candidates)
        self.limit = min(limit, self.tests.largest) if size is None else size
        self.judge = Judge(self.likelihood, level, self.tests.count)
        self.climb = LocalSearch(self.likelihood, self.judge, self.beta, self.limit, size)
        self._oversized: list[Support] = []

    def run(
        self, candidates: Sequence[Support] | None = None, extra: Sequence[Support] = ()
    ) -> Outcome:
        """Search from some candidates, such as tiles, or else from a greedy path."""
        first, second = schedules(self.likelihood.family)
        starts = [*extra, self._best_candidate(candidates), self._from_messages(first)]
        finalists = [self.finalist(start) for start in starts if start is not None]
        is_clear = any(map(self._is_clear, finalists))
        if not is_clear and (start := self._from_messages(second)) is not None:
            finalists.append(self.finalist(start))
        return self._outcome([(), *finalists])

    def finalist(self, start: Support) -> Support:
        """Climb from a start, and drop what then fails its test."""
        return self.tested(self.climb(start))

    def beta(self, support: Support) -> float:
        """Return the β at which a support is judged and tested."""
        return self.likelihood.restricted_beta(support)

    def log_probability(self, support: Support) -> float:
        """Return the judge's value of a support, at its own β."""
        return self.judge(support, self.beta(support))

    def tested(self, support: Support) -> Support:
        """Drop the weakest entry for as long as it fails its t-test. A known size needs none."""
        previous = None
        while self.size is None and support and support != previous:
            beta, previous = self.beta(support), support
            moves, shares = Moves(self.likelihood, beta, support), self.tests.shares(len(support))
            (rss,) = self.likelihood.squares([support], beta)
            while support and (loss := moves.losses(support).min()) < shares[len(support)] * rss:
                support, rss = moves.shrunk(support), rss + loss
        return support

    def _best_candidate(self, candidates: Sequence[Support] | None) -> Support:
        """Return the candidate that gains most over what its tests ask, at a large one's β."""
        if candidates is None:
            candidates = greedy_path(self.likelihood, self.limit)
        candidates = [s for s in of_size(candidates, self.size) if s and len(s) <= self.limit]
        if not candidates:
            return ()
        beta = self.beta(max(candidates, key=len))
        needed = self.tests.needed_gains(indices([len(support) for support in candidates]))
        return first_best(candidates, self.likelihood.gains(candidates, beta) - needed)

    def _from_messages(self, schedule: Schedule) -> Support | None:
        """Return the columns that message passing takes for large, or the `size` largest."""
        if not self.limit or (marginals := message_passing(self.likelihood, schedule)) is None:
            return None
        family = self.likelihood.family
        sizes = family.absolute(marginals.means)
        if family.reduction is not None:
            sizes = sizes * (family.reduction.scales > 0)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        if self.size is None:
            sure = order[marginals.probabilities[order] > 0.9][: self.tests.largest]
            if len(sure) > self.limit:
                self._oversized.append(tuple(sorted(sure.tolist())))
            order = order[marginals.probabilities[order] > 0.5]
        return tuple(sorted(order[: self.limit].tolist()))

    def _is_clear(self, support: Support) -> bool:
        lead = self.log_probability(support) - self.log_probability(())
        return lead > CLEAR_LEAD + CLEAR_LEAD_PER_ENTRY * len(support)

    def _outcome(self, finalists: list[Support]) -> Outcome:
        values = {s: self.log_probability(s) for s in of_size(finalists, self.size)}
        best = first_best(list(values), list(values.values()))
        needed = values[best] + WORTH_A_WARNING
        better = (support for support in self._oversized if self.log_probability(support) > needed)
        odds = {support: value - values[best] for support, value in values.items()}
        return Outcome(best, odds, len(next(better, ())))

    def limit_for(self, size: int) -> int:
        """Return a search limit that leaves a support of about this size some slack."""
        return min(size + max(size // 5, 3), self.tests.largest)
