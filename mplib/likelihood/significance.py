"""The t-test that each entry of a support must pass, with Bonferroni's correction."""

import numpy as np
from scipy.special import stdtrit

from mplib.base.arrays import Floats, Ints
from mplib.likelihood.profile import ProfileLikelihood

# Both are tuned, on simulations and on small real tables.
LEVEL = 0.02  # the default of `select_support`
# Past this many entries the level grows with the size, so that it limits the fraction of false
# entries instead. It grows no further than to a half.
ENTRIES_PER_LEVEL = 20


class TTests:
    """Tests whose `level` is shared among `count` columns, by default all that may be chosen."""

    def __init__(
        self, likelihood: ProfileLikelihood, level: float = LEVEL, count: int | None = None
    ) -> None:
        self.dimension, self.level = likelihood.dimension, level
        self.count = likelihood.family.candidate_count if count is None else count
        self.largest = min(self.count, max(self.dimension - 1, 0))  # that can be tested

    def shares(self, size: int) -> Floats:
        """Return t_i²/(N − i) for i = 0 … size: the fraction of the RSS that entry i must take."""
        before = np.arange(min(size, self.largest))
        growing = self.level * (before + 1) / ENTRIES_PER_LEVEL
        levels = np.clip(growing, self.level, max(self.level, 0.5))
        freedom = self.dimension - before - 1
        critical = stdtrit(freedom, levels / (2 * (self.count - before)))
        return np.concatenate([[0.0], critical**2 / freedom, np.full(size - len(before), np.inf)])

    def needed_gains(self, sizes: Ints) -> Floats:
        """Return the gain in deviance of supports whose entries just pass, one after the other."""
        each = np.log1p(self.shares(int(sizes.max()))) * max(self.dimension, 1)
        return np.cumsum(each)[sizes]
