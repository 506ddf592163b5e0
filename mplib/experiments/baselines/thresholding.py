"""Iterative hard thresholding, the second stage of the paper's L1IHT."""

from itertools import pairwise

import numpy as np

from mplib.base.arrays import Floats
from mplib.experiments.baselines.basis_pursuit import basis_pursuit
from mplib.family import LassoFamily
from mplib.family.cache import GramCache
from mplib.family.equations import Support
from mplib.operators.decomposition import decompose

TOLERANCE = 1e-4
MAX_STEPS = 1000
PATIENCE = 20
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
