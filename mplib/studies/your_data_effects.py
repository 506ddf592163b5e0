"""The posterior of each column's whole effect u + v, which is what a table can determine.

How an effect divides between u and v is often uncertain where their sum is not, and so is how it
divides between *twins*: columns that say the same, such as a height in two units. Given u, β and
the variance τ² of δ, any sum bᵀv is normal. With the residual r = y − Au and a = Ab,

    E bᵀv = aᵀ(AAᵀ + β)⁻¹r,    var bᵀv = (τ²/β) (‖b‖² − aᵀ(AAᵀ + β)⁻¹a).
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from mplib.base.arrays import Floats, Ints, nonzero
from mplib.family import Family, LassoFamily
from mplib.likelihood.profile import ProfileLikelihood
from mplib.selection import Posterior

# Columns are twins from this correlation on, which allows for rounding in one of them.
TWINS = 0.99


def twins_of(X: Floats, columns: Iterable[int], among: Ints) -> dict[int, list[int]]:
    """Return each column with its twins."""
    centred, found = X - X.mean(axis=0), {}
    squares = nonzero(np.einsum("ij,ij->j", centred, centred))
    for j in columns:
        is_twin = (centred[:, j] @ centred)[among] ** 2 >= TWINS**2 * squares[j] * squares[among]
        found[j] = list(dict.fromkeys([j, *among[is_twin].tolist()]))
    return found


def slopes_on(X: Floats, column: int, others: list[int]) -> dict[int, float]:
    """Return by how much some columns change with one unit of another, which is among them."""
    centred = X[:, [column, *others]] - X[:, [column, *others]].mean(axis=0)
    products = centred[:, 0] @ centred
    return dict(zip(others, products[1:] / (products[0] or 1.0), strict=True)) | {column: 1.0}


def probability_of_any(posterior: Posterior, columns: Iterable[int]) -> float:
    """Return the probability that the support holds one of some columns."""
    if len(wanted := list(columns)) == 1:
        return float(posterior.probabilities[wanted[0]])
    held = [
        np.isin(np.setdiff1d(each.columns, each.small), wanted).any()
        for each in posterior.joint_draws()
    ]
    return float(max(np.mean(held), posterior.probabilities[wanted].max()))


def whole_effects(
    family: Family,
    posterior: Posterior,
    seed: int = 0,
    weights: Mapping[int, Mapping[int, float]] | None = None,
) -> pd.DataFrame:
    """Return the posterior mean `effect` of u + v, and its 95 % interval `lower` to `upper`.

    A column in `weights` gets, in place of its own effect, that weighted sum of effects.
    """
    assert isinstance(family, LassoFamily)
    likelihood, rng = ProfileLikelihood(family, (0.0, np.inf)), np.random.default_rng(seed)
    sums = sparse.lil_array(sparse.eye_array(family.shape[1]))  # each row is a b
    for column, slopes in (weights or {}).items():
        sums[column, list(slopes)] = list(slopes.values())
    sums = sums.tocsc()
    # In the family's basis AAᵀ is diagonal.
    B, eigenvalues, freedom = family.columns, family.eigenvalues, max(likelihood.dimension, 1)
    a, lengths, end = sums @ B, sums.power(2).sum(axis=1), 0
    squares = a**2
    # On a wide table this is by far the largest array, so it is never copied.
    draws = np.empty((sum(len(each.u) for each in posterior.joint_draws()), len(B)))
    for columns, beta, u, _ in posterior.joint_draws():
        inverse, residuals = 1 / (eigenvalues + beta), family.datum - u @ B[columns]
        misfits = residuals**2 @ (beta * inverse) + likelihood.outside
        noise_variances = misfits / rng.chisquare(freedom, len(u))
        variances = np.outer(noise_variances / beta, np.maximum(lengths - squares @ inverse, 0))
        start, end = end, end + len(u)
        draws[start:end] = rng.normal((residuals * inverse) @ a.T, np.sqrt(variances))
        draws[start:end] += u @ sums[:, columns].T
    effect = draws.mean(axis=0)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, overwrite_input=True)
    return pd.DataFrame({"effect": effect, "lower": lower, "upper": upper})
