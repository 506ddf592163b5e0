"""The score of a support: its gain in deviance over the empty one, less a charge for its size.

The charge matters only where the size is unknown. The selection notebook derives its three terms.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, stdtrit

from mplib.arrays import Floats
from mplib.likelihood.evidence import Evidence, Support

# The chance of admitting one false column, or in a large support, the share of false entries.
FALSE_ALARM = 0.02
FALSE_SHARE = 0.001
# The t-tests already charge an entry what a normal prior would, up to about this F statistic.
COVERED_F = 100.0
# The log-odds by which a support must beat the empty one. A narrow win is mostly luck, and a
# coefficient picked by luck and left unshrunk predicts badly.
HEAD_START = 2.0
# What the empty support loses if the data determine all of its v, which is then not small: such a
# model is a full support under another name, and the likelihood cannot tell the two apart.
FORFEIT = 10.0


class Score:
    """The score at a known size, where nothing is charged."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.largest = evidence, evidence.family.shape[1]
        self.tests = np.zeros(self.largest + 1)

    def tested(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the log-odds at β if each entry is charged its test. Searches climb this."""
        squares = self.evidence.squares([(), *supports], beta)
        gains = self.evidence.dimension * np.log(squares[0] / squares[1:])
        return (gains - self.tests[list(map(len, supports))]) / 2

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        """Return the gain in deviance of each support at β, and its whole charge."""
        charges = self.tests[list(map(len, supports))]
        return 2 * self.tested(supports, beta) + charges, charges

    def head_start(self, beta: float) -> float:
        """Return the log-odds in favour of the empty support, given its own best β."""
        return 0.0


class ChargedScore(Score):
    """The score at an unknown size."""

    def __init__(self, evidence: Evidence) -> None:
        n, dimension = evidence.family.shape[1], evidence.dimension
        self.evidence, self.largest = evidence, min(n, max(dimension - 1, 0))
        # Each entry must pass a t-test whose level is shared among the remaining columns.
        before = np.arange(self.largest)
        levels = np.clip(FALSE_SHARE * (before + 1), FALSE_ALARM, 0.5)
        freedom = dimension - before - 1
        shares = stdtrit(freedom, levels / (2 * (n - before))) ** 2 / freedom
        self.shares = np.concatenate([[0.0], shares, np.full(n - self.largest, np.inf)])
        self.tests = np.cumsum(np.log1p(self.shares) * max(dimension, 1))

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        dimension, sizes = self.evidence.dimension, np.array(list(map(len, supports)))
        squares, passing = self.evidence.passing([(), *supports], beta, self.shares)
        ratios = squares[0] / squares[1:]
        # The tests count one support once for each order of the entries that pass them.
        orders = 2 * gammaln(passing[1:] + 1)
        # Large coefficients need a wide prior, for which every entry pays. So the small entries
        # of v do not join them, however clearly a tall table shows these.
        f = (ratios - 1) * (dimension - sizes) / np.maximum(sizes, 1)
        width = sizes * np.log(np.maximum(f / COVERED_F, 1.0))
        return dimension * np.log(ratios), self.tests[sizes] - orders + width

    def head_start(self, beta: float) -> float:
        return HEAD_START - float(forfeit(self.evidence, beta))


def forfeit(evidence: Evidence, beta: float | Floats) -> Floats:
    """Return the log-odds against a v of which the data determine much."""
    entries = len(evidence.family.decomposition.dense_columns)
    return np.asarray(FORFEIT * (evidence.resolved(beta).sum(axis=-1) / entries) ** 2)
