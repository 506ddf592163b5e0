"""Array types, and the one linear solver that the package shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def solve(matrices: Floats, right_sides: Floats) -> Floats:
    """Solve stacked symmetric systems, by least squares if rounding has made one singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right_sides), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices, hermitian=True) @ right_sides


def nonzero(norms: Floats) -> Floats:
    """Replace zeros by ones, so that dividing by a norm leaves a zero vector as it is."""
    return np.where(norms > 0, norms, 1.0)
