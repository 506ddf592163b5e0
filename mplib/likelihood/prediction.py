"""Prediction, where D is A: which β predicts best, and the variance of a new sample."""

from functools import partial

import numpy as np

from mplib.base.arrays import Floats, indices, nonzero
from mplib.family.interface import EXACT_FIT
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import is_rounding, residuals_of

# These are tuned on near-infrared spectra and on gene expression, and change only predictions.
# The likelihood's β stands unless its leave-one-out residuals are this many times the least, in
# squares.
CLEARLY_WORSE = 1.25
# Leave-one-out residuals are noisy, so values of β are averaged, with their likelihood to this
# power.
TEMPERING = 0.25
# They are tried at this step in log β, and to this far beyond the spectrum.
LOG_STEP = 0.75
BEYOND = 100.0
# With this many rows for each direction, v is well determined and β hardly matters.
TALL = 10


def beta_for_prediction(likelihood: ProfileLikelihood, support: Support) -> float:
    """Return the β at which a support's fit should predict best.

    That is the mode under Jeffreys' prior. But the likelihood trusts that v is white, and spectra
    break this: their signal lies in weak directions. The errors of rows that are left out do not
    need that trust, and decide where they clearly disagree.
    """
    likely = likelihood.minimize(partial(_under_jeffreys, likelihood, support))[0]
    family, (low, high) = likelihood.family, likelihood.beta_range
    if likelihood.dimension > TALL * family.rank or likelihood.dimension <= len(support) + 1:
        return likely
    start, end = np.log(np.clip([family.bottom / BEYOND, family.top * BEYOND], low, high))
    logs = np.linspace(start, end, 2 + int((end - start) / LOG_STEP))
    fits = (residuals_of(likelihood, support, beta) for beta in (likely, *np.exp(logs)))
    misses = np.array([residuals.misses() for residuals in fits if residuals])
    misses = misses[:, np.isfinite(misses).all(axis=0)]
    squares = np.sum(misses**2, axis=1)
    least = squares[1:].min()
    exact = is_rounding(likelihood, likelihood.squares([support], likely)[0], likely)
    if exact or least == 0 or squares[0] <= CLEARLY_WORSE * least:
        return likely
    weights = (squares[1:] / least) ** (-TEMPERING * misses.shape[1] / 2)
    return float(np.clip(np.exp(np.average(logs, weights=weights)), low, high))


def _under_jeffreys(likelihood: ProfileLikelihood, support: Support, betas: Floats) -> Floats:
    """Return the deviance, less the log of the Fisher information on log β with τ unknown.

    Up to a factor, that information is the variance of λ/(β + λ) over all measurements.
    """
    shares, counts = likelihood.resolved(betas), likelihood.spectrum.counts
    rows = max(likelihood.dimension, 1)
    means = shares @ counts / rows
    spread = ((shares - means[:, None]) ** 2 @ counts + likelihood.null * means**2) / rows
    return likelihood.profile(support, betas) - np.log(np.maximum(spread, EXACT_FIT**2))


def predictive_variance(
    likelihood: ProfileLikelihood,
    support: Support,
    beta: float,
    rows: Floats,
    covariates: Floats,
    inflation: float = 1.0,
) -> Floats:
    """Return the variance of y at new rows of A and Z: that of δ, and that of u, v and γ.

    The new δ has `inflation` times the variance that the fit saw.
    u and γ have flat priors. τ is integrated out, which gives a t distribution.
    """
    family, index = likelihood.family, indices(support)
    metric, noise = likelihood.metric(beta), np.full(len(rows), inflation)
    if (reduction := family.reduction) is not None:
        rows = rows - covariates @ reduction.on_A
        noise += np.einsum("iq,qp,ip->i", covariates, reduction.covariance, covariates)
    # In units of τ²(β + λ_max), which stays finite at both ends of the range.
    prior = 1 / (beta + family.top)
    share = 1.0 if beta == np.inf else beta * prior
    # A new row r shares A r with the old ones, which is the image of r as if it were a u.
    everything, as_u = np.arange(family.shape[1]), rows[None] * prior
    shared = -metric.correlations(everything, as_u, y_share=0.0)[0]  # AᵀWA r · prior
    dense = np.maximum(prior * np.vecdot(rows, rows - shared), 0.0)
    (B,), _ = metric.coordinates(index)
    norms = nonzero(np.linalg.norm(B, axis=1))
    B, unexplained = B / norms[:, None], (rows - shared)[:, index] / norms
    sparse = ((unexplained @ np.linalg.pinv(B.T)) ** 2).sum(axis=1)
    scale = likelihood.squares([support], beta)[0] / max(likelihood.dimension - len(index) - 2, 1)
    return np.asarray(scale * (noise * share + dense + sparse))
