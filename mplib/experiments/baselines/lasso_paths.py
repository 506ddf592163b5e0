"""The Lasso, on the data as they are or after whitening."""

import numpy as np
from sklearn.linear_model import lars_path

from mplib.base.arrays import Floats
from mplib.family import LassoFamily
from mplib.family.equations import Support
from mplib.operators.decomposition import decompose

# y is perturbed by this fraction to break ties, as on ±1 and 0/1 matrices. Rounding is far smaller.
JITTER = 1e-13
# An entry that has just left keeps a trace of rounding or of that jitter, below this fraction.
TRACE = 1e-8


def lasso(A: Floats, y: Floats, size: int) -> list[Support]:
    """Return the supports at the first 2 · size + 10 knots of the Lasso path."""
    return lasso_knots(A.T, y, size)


def plasso(A: Floats, y: Floats, size: int) -> list[Support]:
    """Return those of the preconditioned Lasso, which first makes all singular values equal."""
    return lasso_knots(*whitened(LassoFamily(decompose(A), y)), size)


def whitened(family: LassoFamily, beta: float = 0.0) -> tuple[Floats, Floats]:
    """Return the columns of (AAᵀ + βI)^(−1/2) A, one in each row, and the datum to match."""
    roots = 1 / np.sqrt(family.eigenvalues + beta)
    return family.columns * roots, family.datum * roots


def lasso_knots(columns: Floats, y: Floats, size: int) -> list[Support]:
    """Return the supports at the first 2s + 10 knots of the Lasso path. `columns` is Aᵀ."""
    # lars_path has absolute tolerances, for alpha and for a column that it takes for a copy.
    # Columns of about unit norm and a large datum keep those from cutting the path short. A power
    # of two changes no rounding.
    largest = np.sqrt(np.einsum("jk,jk->j", columns, columns).max(initial=0.0)) or 1.0
    columns = np.multiply(columns, 2.0 ** -np.round(np.log2(largest)), order="C")
    datum = y * (1e3 / (float(np.linalg.norm(y)) or 1.0))
    # lars_path admits one column at each knot, and loses its way if two arrive at once.
    datum += JITTER * np.abs(datum).max() * np.random.RandomState(0).standard_normal(len(y))
    path = lars_path(columns.T, datum, method="lasso", max_iter=2 * size + 10, copy_X=False)[2]
    present = np.abs(path) > TRACE * np.abs(path).max(axis=0)
    return [tuple(np.flatnonzero(knot).tolist()) for knot in present.T]
