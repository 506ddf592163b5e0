"""Which directions of the data are measurements, and which only constraints.

A sample entered twice, or centring, leaves a direction in which A and y both cancel. Counted as a
measurement, it would seem to prove that there is no noise, and drive β to 0.
"""

from typing import NamedTuple

import numpy as np

from mplib.arrays import Flags, Floats
from mplib.family import LassoFamily

# A residual below this share of the datum is rounding.
EXACT_FIT = 1e-10
# Data count as centred up to single precision.
CENTRED = 1e-6
# Directions are isolated if their squares, in A and in y, lie this far below their neighbours'.
GAP = 100.0
NEIGHBOURS = 5
# Exactly repeated rows may have had noise of their own, so their y must agree far more closely.
REPEATED = 1e-5


class Measurements(NamedTuple):
    """The directions that the likelihood counts."""

    counted: Flags  # among those of the decomposition
    null: int  # how many lie outside it, and hold nothing but measurement noise
    outside: float  # the sum of squares of y in those


def measurements(family: LassoFamily) -> Measurements:
    """Return the directions that are no constraints."""
    y, basis = family.y, family.decomposition.basis
    (m, rank), strengths = basis.shape, _strengths(family)
    overlap = basis.sum(axis=0) / np.sqrt(m)
    centred = m > 1 and bool(
        overlap**2 @ strengths <= CENTRED**2 and abs(y.sum()) <= CENTRED * np.sqrt(m * (y @ y))
    )
    counted = ~(centred & (np.abs(overlap) > 0.9))
    outside = float(np.linalg.norm(y - basis @ family.datum) ** 2)
    null = m - rank - (centred and bool(counted.all()))
    order = np.argsort(strengths, kind="stable")
    order = order[counted[order]]
    ordered, squares = strengths[order], family.datum[order] ** 2
    # Those of a tall matrix of full rank are no repeats, but its best evidence on the noise.
    repeats, rounding = null == 1 or rank < family.shape[1], EXACT_FIT**2 * float(y @ y)
    if null <= 0 or not rounding or (repeats and outside <= rounding):
        null, outside = 0, 0.0
    else:
        outside = max(outside, rounding)

    gaps = ordered[1:] / ordered[:-1]
    for count in [*(np.flatnonzero(gaps >= GAP) + 1)[::-1], 0] if null or gaps.size else ():
        if 2 * (count + null) > len(order) + null or not count + null:
            continue
        level = squares[count : count + NEIGHBOURS].mean()
        if null and not (repeats and outside <= REPEATED * null * level):
            continue
        if count:
            stands_out = gaps[count - 1] >= 10 * gaps[count : count + NEIGHBOURS].max(initial=0)
            # What the directions would hold if their rows did not cancel, but were merely small.
            apart = (basis**2 @ strengths) @ basis[:, order[:count]] ** 2
            cancel = (GAP * ordered[:count] <= apart).all()
            if not (stands_out and cancel and GAP * squares[:count].mean() <= level):
                continue
        counted[order[:count]] = False
        return Measurements(counted, 0, 0.0)
    return Measurements(counted, null, outside)


def hides_a_mean(family: LassoFamily) -> bool:
    """Tell whether the columns are centred while y is not, so that none can fit its mean."""
    y, basis = family.y, family.decomposition.basis
    strengths, m = _strengths(family), len(y)
    # For columns that are not centred, the left side is about the sum on the right, or more.
    centred = basis.sum(axis=0) ** 2 @ strengths < 1e-4 * strengths.sum()
    return bool(m > 2 and centred and np.sqrt(m) * abs(y.mean()) > 4 * y.std())


def _strengths(family: LassoFamily) -> Floats:
    """Return the squared size of A and D in each direction, relative to their largest."""
    strengths = family.eigenvalues / family.top
    if family.own_dense:
        squares = np.einsum("jk,jk->k", family.columns, family.columns)
        return np.maximum(strengths, squares / (squares.max(initial=0.0) or 1.0))
    return strengths
