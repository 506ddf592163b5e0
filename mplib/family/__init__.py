"""A problem as a family of Lasso problems, one for each β. No layer above sees how A is stored.

By Lemma 1 of the paper, each β gives a Lasso problem in a metric W(β). The layers above ask only
for products in that metric.

    interface     the metric and its products, which every layer asks for
    roles         what the engine asks besides, and what the likelihood asks
    budget        the shortcuts that a large image calls for
    reduction     from the general model to a family
    dense         the answers for a matrix, from one decomposition
    directions    which directions of a matrix problem are measurements
    spectral      the answers for a convolution, from one transform
    lags          a convolution's products, by lag and by column
    cache         rows of the Gram matrix, kept for reuse
    equations     least squares on a support
"""

from mplib.family.dense import LassoFamily
from mplib.family.interface import Metric, Reduction
from mplib.family.roles import EngineFamily, Family, LikelihoodFamily

__all__ = ["EngineFamily", "Family", "LassoFamily", "LikelihoodFamily", "Metric", "Reduction"]
