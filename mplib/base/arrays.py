"""Array types, and the few numerical helpers that the package shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
# Entries of a temporary array that is built a block at a time. Tuned: 4 MB stay in the processor's
# cache. It affects only speed and memory.
BLOCK = 2**19


def solve(matrices: Floats, right_sides: Floats) -> Floats:
    """Solve stacked symmetric systems, by least squares if rounding has made one singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right_sides), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices, hermitian=True) @ right_sides


def indices(columns: ArrayLike) -> Ints:
    """Return columns as an array that can index, even if there are none."""
    return np.asarray(columns, dtype=np.intp)


def nonzero(norms: Floats) -> Floats:
    """Replace zeros by ones, so that dividing by a norm leaves a zero vector as it is."""
    return np.where(norms > 0, norms, 1.0)
