"""The choice: the most probable support that we find, of those whose entries pass their t-tests.

No search can visit all supports. Ours has three steps.

1. Take each of a few *starts*: the user's own, the best candidate, and those from message passing.
2. Climb from it, by single changes, for as long as the judge prefers the change.
3. Drop the entries that fail their test. What is left is a *finalist*, and the most probable wins.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import indices
from mplib.base.intervals import Span
from mplib.family import LikelihoodFamily
from mplib.likelihood.judge import Judge
from mplib.likelihood.message_passing import Marginals, marginals_of
from mplib.likelihood.moves import LocalSearch, Moves, first_best, greedy_path, of_size
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL, TTests

# The log-odds by which a support that the search did not reach must win, to be worth a warning.
WORTH_A_WARNING = 3.0
# Where no limit is given, the search starts with this one. It affects only speed.
FIRST_LIMIT = 30


class Outcome(NamedTuple):
    """What a search has found."""

    support: Support
    log_odds: Mapping[Support, float] = {}  # of each finalist against that support
    past_limit: int = 0  # the size of a more probable support past the limit, if one was seen


def limits_for(rows: int, columns: int) -> tuple[int, int]:
    """Return the first and the largest limit of a search. Rows resolve half their number."""
    largest = min(max(1, rows // 2), columns)
    return min(FIRST_LIMIT, largest), largest


class Search:
    """The search in one problem, for a known `size`, or else for any up to `limit`.

    `count` is the number of columns that compete, if that is not the family's own.
    """

    def __init__(
        self,
        family: LikelihoodFamily,
        beta_range: Span,
        limit: int,
        size: int | None = None,
        level: float = LEVEL,
        count: int | None = None,
    ) -> None:
        self.likelihood, self.size = ProfileLikelihood(family, beta_range), size
        self.beta = self.likelihood.restricted_beta  # at which a support is judged and tested
        self.tests = TTests(self.likelihood, level, count)
        self.limit = min(limit, self.tests.largest) if size is None else size
        self.judge = Judge(self.likelihood, level, self.tests.count)
        self.climb = LocalSearch(self.likelihood, self.judge, self.beta, self.limit, size)

    def run(
        self,
        candidates: Sequence[Support] | None = None,
        extra: Sequence[Support] = (),
        marginals: Sequence[Marginals] | None = None,
    ) -> Outcome:
        """Search from some candidates, such as tiles, or else from a greedy path.

        `marginals` are the results of message passing, if that has already run on this problem.
        """
        if marginals is None:
            marginals = marginals_of(self.likelihood)
        named = [self._large_columns(found, self.limit) for found in marginals]
        starts = [*extra, *filter(None, [self._best_candidate(candidates), *named])]
        finalists = of_size([(), *(self.tested(self.climb(start)) for start in starts)], self.size)
        values = [self.log_probability(support) for support in finalists]
        odds = {s: value - max(values) for s, value in zip(finalists, values, strict=True)}
        return Outcome(
            first_best(finalists, values), odds, self._past_limit(marginals, max(values))
        )

    def first_guess(self, marginals: Sequence[Marginals]) -> Outcome:
        """Search without tiles. A greedy path is tried only if `marginals` give no support."""
        outcome = self.run([()], marginals=marginals)
        if outcome.support:
            return outcome
        return self.run(marginals=())._replace(past_limit=outcome.past_limit)

    def wider_limit(self, outcome: Outcome, largest: int) -> int | None:
        """Return the limit for another search, up to `largest`, if this one stood in the way."""
        if (len(outcome.support) < self.limit and not outcome.past_limit) or self.limit >= largest:
            return None
        asked = self.limit_for(outcome.past_limit) if outcome.past_limit else 2 * self.limit
        return wider if (wider := min(asked, largest, self.tests.largest)) > self.limit else None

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

    def limit_for(self, size: int) -> int:
        """Return a search limit that leaves a support of about this size some slack."""
        return min(size + max(size // 5, 3), self.tests.largest)

    def _best_candidate(self, candidates: Sequence[Support] | None) -> Support:
        """Return the candidate that gains most over what its tests ask, at a large one's β."""
        if candidates is None:
            candidates = greedy_path(self.likelihood, self.limit)
        candidates = [s for s in of_size(candidates, self.size) if s and len(s) <= self.limit]
        if not candidates:
            return ()
        gains = self.likelihood.gains(candidates, self.beta(max(candidates, key=len)))
        needed = self.tests.needed_gains(indices([len(support) for support in candidates]))
        return first_best(candidates, gains - needed)

    def _large_columns(self, marginals: Marginals, most: int) -> Support:
        """Return the columns that message passing takes for large, or the `size` largest."""
        family = self.likelihood.family
        sizes = family.absolute(marginals.means)
        if family.reduction is not None:
            sizes = sizes * (family.reduction.scales > 0)
        if self.size is None:
            sizes = sizes * (marginals.probabilities > 0.5)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 0)]
        support = tuple(sorted(order[:most].tolist()))
        # It names columns in any noise. A climb from those would only drop them one by one.
        beta = float(np.clip(marginals.beta, *np.exp(self.likelihood.log_span())))
        is_noise = self.size is None and self.judge(support, beta) < self.log_probability(())
        return () if is_noise else support

    def _past_limit(self, marginals: Sequence[Marginals], best: float) -> int:
        """Return the size of a support past the limit that is far more probable, or else 0."""
        for found in marginals if self.size is None else ():
            support = self._large_columns(found, self.tests.largest)
            if len(support) > self.limit and self.log_probability(support) > best + WORTH_A_WARNING:
                return len(support)
        return 0
