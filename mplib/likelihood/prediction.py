"""The variance of a new sample, given a support and a β, where D is A."""

import numpy as np

from mplib.arrays import Floats, nonzero
from mplib.likelihood.evidence import Evidence, Support


def predictive_variance(
    evidence: Evidence, support: Support, beta: float, rows: Floats, covariates: Floats
) -> Floats:
    """Return the variance of y at new rows of A and Z: that of δ, and the doubt about u, v and γ.

    u and γ have flat priors. τ is integrated out, which gives a t distribution.
    """
    family, index, weights = evidence.family, list(support), evidence.weights(beta)
    noise = np.ones(len(rows))
    if (way := family.reduction) is not None:
        rows = rows - covariates @ way.on_A
        noise += np.einsum("iq,qp,ip->i", covariates, way.covariance, covariates)
    # In units of τ²(β + λ_max), which stays finite at both ends of the range.
    prior = 1 / (beta + family.top)
    share = 1.0 if beta == np.inf else beta * prior
    overlaps, columns = rows @ family.columns * prior, family.columns[index]
    dense = np.maximum(prior * (rows**2).sum(axis=1) - overlaps**2 @ weights, 0.0)
    norms = nonzero(np.sqrt(columns**2 @ weights))
    B = columns * np.sqrt(weights) / norms[:, None]
    unexplained = (rows[:, index] - (overlaps * weights) @ columns.T) / norms
    sparse = ((unexplained @ np.linalg.pinv(B.T)) ** 2).sum(axis=1)
    scale = evidence.squares([support], beta)[0] / max(evidence.dimension - len(index) - 2, 1)
    return np.asarray(scale * (noise * share + dense + sparse))
