"""Basis pursuit by ADMM with ρ = 1, the warm start of the paper's L1IHT.

The iterates are those of the textbook method. But an entry whose dual variable is well inside
(−1, 1) evolves linearly, so all such entries are carried together as Cᵀh for one short vector h,
and each step touches only the columns that can reach ±1 before the next review.
"""

import numpy as np
from scipy.optimize import linprog

from mplib.base.arrays import Floats, nonzero
from mplib.family import LassoFamily
from mplib.family.equations import Support

TOLERANCE = 1e-4
MAX_STEPS = 1000
RELAXATION = 1.2
# For the paper's random matrices, the cosine between a column and the dual's movement is about
# 1/√rank. Allowing this many times that, a column is practically never noticed late.
DEVIATIONS = 5


def basis_pursuit(family: LassoFamily, unit: float = 1.0, tolerance: float = TOLERANCE) -> Floats:
    """Minimise ‖x‖₁ subject to Ax = y, and return the last projected iterate.

    The step and the tolerance are absolute, so they apply to x as a multiple of `unit`.
    """
    # The tolerance is loose, so single precision serves for the products with C.
    columns, scale = family.decomposition.single_columns, family.decomposition.norm
    eigenvalues, target = family.eigenvalues / scale**2, family.datum / (scale * unit)
    cosine = min(1.0, DEVIATIONS / np.sqrt(len(target)))
    reach = cosine * np.sqrt(
        np.einsum("jk,k,jk->j", family.columns, 1 / family.eigenvalues, family.columns)
    )
    absolute = np.sqrt(len(columns)) * tolerance

    def norm(short: Floats, sparse: Floats, image: Floats) -> float:
        """Return ‖Cᵀ short + sparse‖, given image = C sparse."""
        return abs(float(short @ (eigenvalues * short + 2 * image) + sparse @ sparse)) ** 0.5

    # The dual variable is Cᵀh + e. Both z and e are zero outside the working set.
    h = z_image = e_image = reviewed = np.zeros_like(target)
    working, nearby, z, e = np.arange(0), columns[:0], np.zeros(0), np.zeros(0)
    due, radius = 0, 0.0
    for step in range(MAX_STEPS):
        move = (target - z_image + e_image) / eigenvalues
        h = h + RELAXATION * move
        if step == due or eigenvalues @ (h - reviewed) ** 2 > radius**2:
            # The iterates slow down, so reviews can grow rarer.
            interval = max(12, step // 3)
            reviewed, due = h, step + interval
            radius = 0.7 * interval * RELAXATION * float(eigenvalues @ move**2) ** 0.5
            near = np.abs(columns @ h.astype(np.float32)) + reach * radius >= 1
            near[working[(z != 0) | (np.abs(e) > 1e-12)]] = True
            near |= near.mean() > 0.8
            spread = np.zeros((2, len(columns)))
            spread[:, working] = z, e
            working, (z, e) = np.flatnonzero(near), spread[:, near]
            nearby = columns if near.all() else columns[working]

        # The projected iterate is x = Cᵀ move + rest.
        rest, rest_image = z - e, z_image - e_image
        carried, carried_image = z + (1 - RELAXATION) * e, z_image + (1 - RELAXATION) * e_image
        shifted = nearby @ h.astype(np.float32) + carried
        previous, z = z, shifted - np.minimum(np.maximum(shifted, -1), 1)
        z_image = (z.astype(np.float32) @ nearby).astype(np.float64)
        e, e_image = carried - z, carried_image - z_image

        if np.linalg.norm(z - previous) < absolute + tolerance * norm(h, e, e_image):
            size = max(norm(move, rest, rest_image), float(np.linalg.norm(z)))
            if norm(move, rest - z, rest_image - z_image) < absolute + tolerance * size:
                break
    x = family.columns @ (move / scale)
    x[working] += rest
    return unit * x


def exact_basis_pursuit(A: Floats, y: Floats) -> Support:
    """Return the support of the x of least ℓ1 norm with Ax = y, by linear programming."""
    norms = nonzero(np.linalg.norm(A, axis=1))
    rows, datum = A / norms[:, None], y / norms / (np.linalg.norm(y / norms) or 1.0)
    result = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([rows, -rows]), b_eq=datum)
    if not result.success:
        raise ValueError(f"Basis pursuit needs a solution of Ax = y: {result.message}")
    sizes = result.x.reshape(2, -1).sum(axis=0)
    return tuple(np.flatnonzero(sizes > 1e-6 * sizes.max()).tolist())
