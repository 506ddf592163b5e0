"""The whitened problem of Lemma 1 as plain arrays, for any other sparse solver."""

from typing import Any

import numpy as np

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.base.labels import labels_of
from mplib.family import LassoFamily
from mplib.likelihood.profile import ProfileLikelihood
from mplib.operators.decomposition import decompose


def whiten(
    A: Any, y: Any, beta: float | None = None, support: Any = ()
) -> tuple[Floats, Floats, float]:
    """Apply (I + AAᵀ/β)^(−1/2) to A and y, which gives Av + δ one size in all directions.

    Fit the result without an intercept. Its scale depends on β, so give a solver's parameters
    relative to it.

    Parameters
    ----------
    beta : float, optional
        By default the most likely one, which is never 0. With inf nothing changes. At 0 the factor
        vanishes, and the preconditioned Lasso's (AAᵀ)^(−1/2) takes its place.
    support : list of columns
        The large entries that the most likely β allows for. Without them the signal counts as
        noise and β comes out too small, so it pays to whiten again once a support is known.

    Returns
    -------
    B : (m, n) array
    z : (m,) array
    beta : float

    Examples
    --------
    >>> import mplib
    >>> B, z, beta = mplib.whiten([[3.0, 0], [0, 0]], [6, 1], beta=3)
    >>> B.round(6).tolist(), z.round(6).tolist()
    ([[1.5, 0.0], [0.0, 0.0]], [3.0, 1.0])
    """
    names = labels_of(A).columns
    A, y = validation.check_problem(A, y)
    support = validation.check_support("support", support, A.shape[1], names)
    if beta is not None:
        beta = validation.check_nonnegative("beta", beta)
    decomposition = decompose(A)
    if beta is None:
        likelihood = ProfileLikelihood(LassoFamily(decomposition, y), (0.0, np.inf))
        beta = likelihood.best_beta(support)[0] or float(np.exp(likelihood.log_span()[0]))

    U, eigenvalues = decomposition.basis, decomposition.eigenvalues
    roots = 1 / np.sqrt(1 + eigenvalues / beta if beta else eigenvalues)
    datum = y @ U
    z = U @ (roots * datum)
    if beta and len(datum) < len(y):
        z += y - U @ datum  # where A does not reach, the factor is 1
    return (U * roots) @ decomposition.columns.T, z, beta
