"""The paper's L1IHT: basis pursuit, and from its solution iterative hard thresholding."""

from itertools import pairwise

import numpy as np

from mplib.base.arrays import Floats
from mplib.family import LassoFamily
from mplib.family.cache import GramCache
from mplib.family.equations import Support
from mplib.operators.decomposition import decompose

TOLERANCE = 1e-4
MAX_STEPS = 1000
PATIENCE = 20
RELAXATION = 1.2
# For the paper's random matrices, the cosine between a column and the dual's movement is about
# 1/√rank. Allowing this many times that, a column is practically never noticed late.
DEVIATIONS = 5
# Unless it runs as published, basis pursuit works in units in which a large entry has this size, as
# in the paper's problems. It may stop early, since only its largest entries are kept. Both were set
# on other seeds than the reported ones.
ENTRY_SIZE, START_TOLERANCE = 3.0, 1e-3


def l1iht(A: Floats, y: Floats, size: int, as_published: bool = True) -> Support:
    """Return the support from iterative hard thresholding, started at basis pursuit's solution.

    Unless `as_published`, both terms of the gradient are scaled, and the result does not depend on
    the units of A or y.
    """
    return warm_started(LassoFamily(decompose(A), y), size, as_published)


def warm_started(family: LassoFamily, size: int, as_published: bool) -> Support:
    """Run `l1iht` on a problem that is already decomposed."""
    if as_published:
        return hard_thresholding(family, basis_pursuit(family), size, as_published)
    if not (size and family.datum.any()):
        return ()
    # ‖y‖² is about s times the square of an entry, times the mean square norm of a column.
    entry = np.linalg.norm(family.datum) / np.sqrt(
        size * family.eigenvalues.sum() / family.shape[1]
    )
    start = basis_pursuit(family, float(entry) / ENTRY_SIZE, START_TOLERANCE)
    return hard_thresholding(family, start, size, as_published)


def basis_pursuit(family: LassoFamily, unit: float = 1.0, tolerance: float = TOLERANCE) -> Floats:
    """Minimize ‖x‖₁ subject to Ax = y, and return the last projected iterate.

    The step and the tolerance are absolute, so they apply to x as a multiple of `unit`.

    The iterates are those of textbook ADMM with ρ = 1. But an entry whose dual variable is well
    inside (−1, 1) evolves linearly, so all such entries are carried together as Cᵀh for one short
    vector h, and each step touches only the columns that can reach ±1 before the next review.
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


def hard_thresholding(family: LassoFamily, start: Floats, size: int, as_published: bool) -> Support:
    """Iterate x ← H_s(x + Aᵀ(y − Ax)/‖A‖²). As published, Aᵀy is not divided by ‖A‖²."""
    columns, step = family.columns, 1 / family.top
    correlations = columns @ family.datum * (1.0 if as_published else step)
    gram = GramCache([family.metric(0.0)], None, np.ones((1, len(columns))))  # of AᵀA
    x, explained = start, columns @ (start @ columns)
    history: list[Support] = []
    for _ in range(MAX_STEPS):
        moved = x + correlations - step * explained
        kept = np.sort(np.argpartition(-np.abs(moved), size - 1)[:size])
        previous, x = x, np.zeros_like(x)
        x[kept] = moved[kept]
        history.append(tuple(kept.tolist()))
        stood = len(history) > PATIENCE and all(
            a == b for a, b in pairwise(history[-PATIENCE - 1 :])
        )
        if stood or np.linalg.norm(x - previous) < TOLERANCE * np.linalg.norm(previous):
            break
        explained = x[kept] @ gram.rows(kept)
    return history[-1]
