"""Greedy pursuits, which add the columns that correlate most with the residual."""

import numpy as np

from mplib.base.arrays import Floats, nonzero
from mplib.experiments.baselines.lasso_paths import whitened
from mplib.family import LassoFamily
from mplib.family.equations import Support
from mplib.family.interface import EXACT_FIT
from mplib.likelihood.profile import ProfileLikelihood

TOLERANCE = 1e-4
MAX_STEPS = 1000
# The fixed β as a fraction of ‖A‖², chosen in hindsight for Gamma/Gaussian matrices at σ = 0.02.
DAMPING = 1e-3
BETA_ROUNDS = 3


def omp(A: Floats, y: Floats, size: int, centre: bool = True) -> Support:
    """Run orthogonal matching pursuit, on centred columns of unit norm.

    Parameters
    ----------
    size : int
        The number of steps. An exact fit ends the pursuit sooner.
    centre : bool
        Subtract the means of y and of the columns first, as the paper's program did.

    Returns
    -------
    tuple
        The support.
    """
    columns = np.subtract(A, centre * A.mean(axis=0), order="F")
    squares = np.einsum("ij,ij->j", columns, columns)
    # What centring leaves of a constant column is rounding.
    varies = squares > 1e-12 * np.einsum("ij,ij->j", A, A)
    columns /= np.sqrt(np.where(varies, squares, np.inf))
    # scikit-learn's orthogonal_mp stops at a column that is orthogonal to y, even if that column is
    # the best for the residual. So the loop is our own.
    residual = y - centre * y.mean()
    negligible = EXACT_FIT * np.linalg.norm(y)
    support: list[int] = []
    basis = np.empty((0, len(y)))  # of the chosen columns, orthonormal
    for _ in range(min(size, A.shape[1])):
        correlations = np.abs(residual @ columns)
        best = int(correlations.argmax())
        if correlations[best] <= negligible:
            break
        direction = columns[:, best]
        for _ in range(2):  # Gram–Schmidt, twice for accuracy
            direction = direction - (basis @ direction) @ basis
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        residual = residual - (basis[-1] @ residual) * basis[-1]
        support.append(best)
    return tuple(sorted(support))


def omp_whitened(family: LassoFamily, size: int, damped: bool = False) -> Support:
    """Run OMP after the pLasso's preconditioning, or after that of one fixed β if `damped`."""
    columns, datum = whitened(family, DAMPING * family.top if damped else 0.0)
    return omp(columns.T, datum, size, centre=False)


def omp_likely(family: LassoFamily, size: int) -> Support:
    """Run OMP after whitening at the most likely β, and estimate β again from what it finds."""
    likelihood, support = ProfileLikelihood(family, (0.0, np.inf)), tuple[int, ...]()
    for _ in range(BETA_ROUNDS):
        roots = np.sqrt(family.weights(family.coordinate(likelihood.best_beta(support)[0])))
        previous = support
        support = omp((family.columns * roots).T, family.datum * roots, size, centre=False)
        if support == previous:
            break
    return support


def cosamp(A: Floats, y: Floats, size: int) -> Support:
    """Run CoSaMP on columns of unit norm, for as long as its residual falls."""
    norms = nonzero(np.linalg.norm(A, axis=0))
    support, residual = np.arange(0), y
    for _ in range(MAX_STEPS):
        merged = np.union1d(support, np.argsort(-np.abs(residual @ A) / norms)[: 2 * size])
        columns = A[:, merged] / norms[merged]
        x = np.linalg.lstsq(columns, y)[0]
        kept = np.sort(np.argsort(-np.abs(x))[:size])
        remaining = y - columns[:, kept] @ x[kept]
        if support.size and remaining @ remaining >= (1 - TOLERANCE) * (residual @ residual):
            break
        support, residual = merged[kept], remaining
    return tuple(support.tolist())
