"""The score by which `Choice.ranking` orders the tiles, and by which `refine=False` takes one.

A support's score is half its gain in deviance over the empty one, less half a penalty. With N
measurements and s entries, of which k pass their own test,

    gain    = N log(RSS_empty / RSS),
    penalty = Σ_{i ≤ s} N log(1 + t_i²/(N − i))  −  2 log k!  +  s log max(F/100, 1).

t_i is the critical value of entry i's t-test, and F the support's F statistic. The penalty matters
only where the size is unknown. Its second term counts each order of the entries once. Its third is
what a normal prior costs that is wide enough for large entries, and keeps those of v out of the
support, however clearly a tall table shows them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from mplib.base.arrays import Floats, indices
from mplib.likelihood.judge import dense_penalty
from mplib.likelihood.moves import MAX_ROUNDS, first_best, of_size
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL, TTests

# Both are tuned, on simulations and on small real tables. They change only the score.
# The t-tests already penalise an entry as a normal prior would, up to about this F statistic.
COVERED_F = 100.0
# The log-odds by which a support must beat the empty one. A narrow win is mostly luck, and a
# coefficient picked by luck and left unshrunk predicts badly.
EMPTY_LOG_ODDS = 2.0


class Score:
    """The score at a known size, where nothing is penalised."""

    empty_log_odds = 0.0  # in favour of the empty support

    def __init__(self, likelihood: ProfileLikelihood) -> None:
        self.likelihood = likelihood
        self.largest = likelihood.family.shape[1]  # no larger support can be scored

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        """Return the gain and the penalty of each support at β."""
        return self.likelihood.gains(supports, beta), np.zeros(len(supports))

    def values(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the score of each support at β, less any log-odds of the empty one."""
        gains, penalties = self.terms(supports, beta)
        has_entries = np.array([bool(support) for support in supports])
        return (gains - penalties) / 2 - max(self.empty_log_odds, 0.0) * has_entries

    def cost(self, support: Support) -> float:
        """Return the penalised deviance at the support's own best β."""
        beta, deviance = self.likelihood.best_beta(support)
        if not support:
            return deviance - 2 * self.empty_log_odds
        return deviance + float(self.terms([support], beta)[1][0])

    def least_cost(self, supports: Sequence[Support]) -> Support:
        """Return the first support of the least `cost`."""
        return first_best(supports, [-self.cost(support) for support in supports])

    def alternate(self, candidates: Sequence[Support], support: Support) -> Support:
        """Alternate between the best β for a support and the best candidate at that β."""
        for _ in range(MAX_ROUNDS if len(candidates) > 1 else 0):
            beta, previous = self.likelihood.likely_beta(support), support
            if (support := first_best(candidates, self.values(candidates, beta))) == previous:
                break
        return support

    def best_of_largest(self, candidates: Sequence[Support]) -> Support:
        """Return the best among the largest candidates that can be scored."""
        largest = of_size(candidates, self.largest)
        return self.alternate(largest, largest[len(largest) // 2])


class PenalisedScore(Score):
    """The score at an unknown size."""

    def __init__(self, likelihood: ProfileLikelihood, level: float = LEVEL) -> None:
        self.likelihood, self.tests = likelihood, TTests(likelihood, level)
        self.largest = self.tests.largest
        against = dense_penalty(likelihood, likelihood.likely_beta(()))
        self.empty_log_odds = EMPTY_LOG_ODDS - float(against)

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        dimension, sizes = self.likelihood.dimension, indices([len(s) for s in supports])
        shares = self.tests.shares(int(sizes.max()))[np.append(0, sizes)]
        squares, passing = self.likelihood.passing([(), *supports], beta, shares)
        ratios = squares[0] / squares[1:]
        f = (ratios - 1) * (dimension - sizes) / np.maximum(sizes, 1)
        orders = 2 * gammaln(passing[1:] + 1)
        width = sizes * np.log(np.maximum(f / COVERED_F, 1.0))
        return dimension * np.log(ratios), self.tests.needed_gains(sizes) - orders + width
