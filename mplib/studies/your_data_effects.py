"""The posterior of each column's whole effect u + v, which is what a table can determine.

How an effect divides between u and v is often uncertain where their sum is not. Given u, β and the
variance τ² of δ, v is normal. With the residual r = y − Au and the columns a_j,

    E v_j = a_jᵀ(AAᵀ + β)⁻¹r,    var v_j = (τ²/β) (1 − a_jᵀ(AAᵀ + β)⁻¹a_j).
"""

import numpy as np
import pandas as pd

from mplib.family import Family, LassoFamily
from mplib.likelihood.profile import ProfileLikelihood
from mplib.selection import Posterior


def whole_effects(family: Family, posterior: Posterior, seed: int = 0) -> pd.DataFrame:
    """Return the posterior mean `effect` of u + v, and its 95 % interval `lower` to `upper`."""
    joint_draws = posterior.joint_draws()
    assert isinstance(family, LassoFamily)
    likelihood, rng = ProfileLikelihood(family, (0.0, np.inf)), np.random.default_rng(seed)
    # In the family's basis AAᵀ is diagonal.
    B, eigenvalues, freedom = family.columns, family.eigenvalues, max(likelihood.dimension, 1)
    squares, end = B**2, 0
    # On a wide table this is by far the largest array, so it is never copied.
    draws = np.empty((sum(len(u) for _, _, u in joint_draws), len(B)))
    for columns, beta, u in joint_draws:
        inverse, residuals = 1 / (eigenvalues + beta), family.datum - u @ B[columns]
        misfits = residuals**2 @ (beta * inverse) + likelihood.outside
        noise_variances = misfits / rng.chisquare(freedom, len(u))
        variances = np.outer(noise_variances / beta, np.maximum(1 - squares @ inverse, 0))
        start, end = end, end + len(u)
        draws[start:end] = rng.normal((residuals * inverse) @ B.T, np.sqrt(variances))
        draws[start:end, columns] += u
    effect = draws.mean(axis=0)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, overwrite_input=True)
    return pd.DataFrame({"effect": effect, "lower": lower, "upper": upper})
