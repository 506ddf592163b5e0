"""Array types, and the few numerical helpers that the package shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
SMALL_PRODUCT = 600_000


def solve(matrices: Floats, right_sides: Floats) -> Floats:
    """Solve stacked symmetric systems, by least squares if rounding has made one singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right_sides), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices, hermitian=True) @ right_sides


def products(vectors: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
    """Return vectors @ columns.T. For a few vectors, BLAS is thrice as fast in small blocks."""
    step = min(256, SMALL_PRODUCT // max(vectors.size, 1))
    if step < 32 or not vectors.size:
        return vectors @ columns.T
    blocks = [columns[start : start + step] @ vectors.T for start in range(0, len(columns), step)]
    return np.ascontiguousarray(np.concatenate(blocks).T)


def nonzero(norms: Floats) -> Floats:
    """Replace zeros by ones, so that dividing by a norm leaves a zero vector as it is."""
    return np.where(norms > 0, norms, 1.0)
