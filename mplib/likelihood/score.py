"""The t-tests on a support's entries, and the score by which `Choice.ranking` orders the tiles.

The score is half its gain in deviance over the empty one, less half a penalty.

With N measurements, n candidate columns and s entries, of which k pass their own test,

    gain   = N log(RSS_empty / RSS),
    penalty = Σ_{i ≤ s} N log(1 + t_i²/(N − i))  −  2 log k!  +  s log max(F/100, 1).

t_i is the critical value of entry i's t-test, and F the support's F statistic. The penalty matters
only where the size is unknown. Its second term counts each order of the entries once, and its third
is what a normal prior that is wide enough for large entries would cost.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, stdtrit

from mplib.base.arrays import Floats, Ints, indices
from mplib.likelihood.moves import MAX_ROUNDS, first_best
from mplib.likelihood.profile import ProfileLikelihood, Support

# All five are tuned, on simulations and on small real tables. The third and fourth change only the
# score, and the others also the choice.
# The default of `select_support`'s level.
LEVEL = 0.02
# Past this many entries the level grows with the size, so that it limits the share of false
# entries instead. It grows no further than to a half.
ENTRIES_PER_LEVEL = 20
# The t-tests already penalise an entry as a normal prior would, up to about this F statistic.
COVERED_F = 100.0
# The log-odds by which a support must beat the empty one. A narrow win is mostly luck, and a
# coefficient picked by luck and left unshrunk predicts badly.
EMPTY_LOG_ODDS = 2.0
# What the empty support loses if the data determine all of its v, which is then not small: such a
# model is a full support under another name, and the likelihood cannot tell the two apart.
DENSE_PENALTY = 10.0


class Score:
    """The score at a known size, where nothing is penalised."""

    level = LEVEL

    def __init__(self, likelihood: ProfileLikelihood) -> None:
        self.likelihood = likelihood
        self.largest = likelihood.family.shape[1]  # no larger support can be scored

    def tests(self, sizes: Ints) -> Floats:
        """Return the first term of the penalty for supports of these sizes."""
        return np.zeros(len(sizes))

    def tested(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the log-odds at β with only the tests as the penalty."""
        squares = self.likelihood.squares([(), *supports], beta)
        gains = self.likelihood.dimension * np.log(squares[0] / squares[1:])
        return (gains - self.tests(_sizes(supports))) / 2

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        """Return the gain in deviance of each support at β, and its whole penalty."""
        penalties = self.tests(_sizes(supports))
        return 2 * self.tested(supports, beta) + penalties, penalties

    def empty_log_odds(self, beta: float) -> float:
        """Return the log-odds in favour of the empty support, given its own best β."""
        return 0.0

    def values(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the score of each support at β, less any prior log-odds of the empty one."""
        gains, penalties = self.terms(supports, beta)
        ahead = max(self.empty_log_odds(self.likelihood.likely_beta(())), 0.0)
        return (gains - penalties) / 2 - ahead * (_sizes(supports) > 0)

    def cost(self, support: Support) -> float:
        """Return the penalised deviance at the support's own best β."""
        beta, deviance = self.likelihood.best_beta(support)
        if not support:
            return deviance - 2 * self.empty_log_odds(beta)
        return deviance + float(self.terms([support], beta)[1][0])

    def least_cost(self, supports: Sequence[Support]) -> Support:
        """Return the first support of the least `cost`."""
        return first_best({support: -self.cost(support) for support in dict.fromkeys(supports)})

    def best_at(self, candidates: Sequence[Support], beta: float) -> Support:
        """Return the first candidate that is best by `tested` at β."""
        values = self.tested(candidates, beta)
        return first_best(dict(zip(candidates, values.tolist(), strict=True)))

    def alternate(self, candidates: Sequence[Support], support: Support) -> Support:
        """Alternate between the best β for a support and the best candidate at that β."""
        for _ in range(MAX_ROUNDS if len(candidates) > 1 else 0):
            beta, previous = self.likelihood.likely_beta(support), support
            if (support := self.best_at(candidates, beta)) == previous:
                break
        return support

    def best_of_largest(self, candidates: Sequence[Support]) -> Support:
        """Return the most likely among the largest candidates that can be scored."""
        largest = of_size(candidates, self.largest)
        return self.alternate(largest, largest[len(largest) // 2])


class TestedScore(Score):
    """Each entry must pass a t-test, whose `level` is shared among the remaining `candidates`."""

    def __init__(
        self, likelihood: ProfileLikelihood, level: float = LEVEL, candidates: int | None = None
    ) -> None:
        self.likelihood, self.level = likelihood, level
        self.candidates = likelihood.family.candidate_count if candidates is None else candidates
        self.largest = min(self.candidates, max(likelihood.dimension - 1, 0))
        self._shares = np.zeros(1)

    def shares(self, largest: int) -> Floats:
        """Return t_i²/(N − i) for i = 0 … largest: the share of the RSS that entry i must take."""
        if largest >= len(self._shares):
            before = np.arange(min(2 * largest, self.largest))
            growing = self.level * (before + 1) / ENTRIES_PER_LEVEL
            levels = np.clip(growing, self.level, max(self.level, 0.5))
            freedom = self.likelihood.dimension - before - 1
            critical = stdtrit(freedom, levels / (2 * (self.candidates - before)))
            beyond = np.full(2 * largest - len(before), np.inf)
            self._shares = np.concatenate([[0.0], critical**2 / freedom, beyond])
        return self._shares[: largest + 1]

    def tests(self, sizes: Ints) -> Floats:
        each = np.log1p(self.shares(int(sizes.max(initial=0)))) * max(self.likelihood.dimension, 1)
        return np.cumsum(each)[sizes]


class PenalisedScore(TestedScore):
    """The score at an unknown size."""

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        dimension, sizes = self.likelihood.dimension, _sizes(supports)
        shares = self.shares(int(sizes.max()))[np.append(0, sizes)]
        squares, passing = self.likelihood.passing([(), *supports], beta, shares)
        ratios = squares[0] / squares[1:]
        # The tests count one support once for each order of the entries that pass them.
        orders = 2 * gammaln(passing[1:] + 1)
        # Large coefficients need a wide prior, for which every entry pays. So the small entries
        # of v do not join them, however clearly a tall table shows these.
        f = (ratios - 1) * (dimension - sizes) / np.maximum(sizes, 1)
        width = sizes * np.log(np.maximum(f / COVERED_F, 1.0))
        return dimension * np.log(ratios), self.tests(sizes) - orders + width

    def empty_log_odds(self, beta: float) -> float:
        return EMPTY_LOG_ODDS - float(dense_penalty(self.likelihood, beta))


def dense_penalty(likelihood: ProfileLikelihood, beta: float | Floats) -> Floats:
    """Return the log-odds against a v of which the data determine much."""
    family, entries = likelihood.family, likelihood.family.dense_size
    if family.reduction is not None and not family.own_dense:
        entries -= len(family.reduction.free)  # covariates have no part in v
    determined = likelihood.resolved(beta) @ likelihood.spectrum.counts
    return np.asarray(DENSE_PENALTY * (determined / max(entries, 1)) ** 2)


def of_size(supports: Sequence[Support], size: int | None) -> list[Support]:
    """Keep the supports of a known size, or failing that of the nearest size below it."""
    if size is None:
        return list(supports)
    nearest = max(len(support) for support in supports if len(support) <= size)
    return [support for support in supports if len(support) == nearest]


def _sizes(supports: Sequence[Support]) -> Ints:
    return indices([len(support) for support in supports])
