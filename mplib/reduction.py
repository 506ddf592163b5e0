"""Reduce the general model to one family of Lasso problems.

    J(u, v, γ) = ½ Σ w_i (Au + Dv + Zγ − y)_i² + α Σ p_j |u_j| + (β/2)‖v‖²

Weights scale the rows, covariates are projected out, and penalty factors scale the columns of A.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from mplib import checks
from mplib.arrays import EPS, Floats, nonzero
from mplib.decomposition import decompose, decompose_pair
from mplib.family import LassoFamily, Reduction

# What is left of a column inside the span of the covariates, relative to the terms that cancel.
CANCELLED = 30 * EPS


def reduce(
    A: Any,
    y: Any,
    dense: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    penalty_factor: Any = None,
    positive: bool = False,
) -> LassoFamily:
    """Check a problem and return its family."""
    A, y = checks.check_problem(A, y)
    (m, n), positive = A.shape, checks.check_flag("positive", positive)
    if not positive and all(x is None for x in (dense, covariates, sample_weight, penalty_factor)):
        return LassoFamily(decompose(A), y)
    D = None if dense is None else checks.check_columns("dense", dense, m)
    if D is not None and not D.size:
        raise ValueError("dense has no columns. For a model without v, give a column of zeros.")
    Z = checks.check_columns(
        "covariates", np.empty((m, 0)) if covariates is None else covariates, m
    )
    p = checks.check_factors(
        "penalty_factor", 1.0 if penalty_factor is None else penalty_factor, n, "columns"
    )
    free, scales = np.flatnonzero(p == 0), 1 / np.where(p > 0, p, np.inf)
    for extreme in p[(scales > 0) & (np.maximum(p, scales) > checks.LARGEST_SCALE**0.5)][:1]:
        raise ValueError(f"penalty_factor holds {extreme:g}. Use 0 or inf for such a column.")

    parts = [np.hstack([Z, A[:, free]]), y[:, None], A, *([] if D is None else [D])]
    if sample_weight is not None:
        weights = checks.check_factors("sample_weight", sample_weight, m, "rows")
        checks.check_values("sample_weight", weights)
        if not weights.any():
            raise ValueError("sample_weight is zero for every row; at least one must be positive.")
        parts = [part[weights > 0] * np.sqrt(weights[weights > 0, None]) for part in parts]
    basis, inverse = _span(parts[0])
    rests, fits = zip(
        *(_project(part, parts[0], basis, inverse) for part in parts[1:]), strict=True
    )

    if D is None or np.array_equal(D, A):
        D, decomposition = None, decompose(rests[1])
        if (scales[p > 0] != 1).any():
            columns = decomposition.columns
            decomposition = replace(decomposition, columns=columns * scales[:, None], dense=columns)
    else:
        decomposition = decompose_pair(rests[1] * scales, rests[2])
    on_y, on_A, on_D = fits[0][:, 0], fits[1], fits[-1]
    way = Reduction(m, positive, D is not None, scales, free, on_y, on_A, on_D, inverse @ inverse.T)
    return LassoFamily(decomposition, rests[0][:, 0], way)


def _span(Z: Floats) -> tuple[Floats, Floats]:
    """Return an orthonormal basis Q of the covariates, and R with ZR = Q."""
    norms = nonzero(np.linalg.norm(Z, axis=0))
    Q, singular, right = np.linalg.svd(Z / norms, full_matrices=False)
    kept = singular > 1e3 * EPS * singular.max(initial=0.0)
    return Q[:, kept], right[kept].T / singular[kept] / norms[:, None]


def _project(columns: Floats, Z: Floats, basis: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """Return columns in the dimensions that the covariates leave, and their fit on those."""
    fit, (m, rank) = inverse @ (basis.T @ columns), basis.shape
    if rank == 0:
        return columns, fit
    if rank == m:
        return np.zeros((1, columns.shape[1])), fit
    # Subtracting first keeps a large mean from drowning the rest in the rotation's rounding.
    rest = columns - Z @ fit
    (reflectors, factors), _ = linalg.qr(basis, mode="raw")
    rest = linalg.lapack.dormqr("R", "N", reflectors, factors, rest.T, 64 * rest.shape[1], 1)[0]
    rest = rest.T[rank:]
    cancelling = np.linalg.norm(columns, axis=0) + np.linalg.norm(Z, axis=0) @ np.abs(fit)
    rest *= np.linalg.norm(rest, axis=0) > CANCELLED * cancelling
    return rest, fit
