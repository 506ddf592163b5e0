"""Which directions of the data are measurements, and which only constraints.

A sample entered twice, or centring, leaves a direction e in which eᵀA and eᵀy both vanish. Counted
as a measurement, it would seem to prove that there is no noise, and drive β to 0. The paper has no
likelihood, and so no need for this.

All constants here are tuned, on centred and on repeated rows, exact and rounded to a few digits,
against blurs and rows of very different sizes, which must keep all their directions. A wrong value
changes the chosen β and support, but never a tile.
"""

import numpy as np

from mplib.base.arrays import Flags, Floats, Ints
from mplib.family.interface import EXACT_FIT
from mplib.operators.decomposition import Decomposition

# Data count as centred up to single precision.
CENTRED = 1e-6
# A direction is that of the mean if its cosine with a column of ones exceeds this.
ALONG_THE_MEAN = 0.9
# Directions are isolated if their squares, in A and in y, lie this far below their neighbours'.
GAP = 100.0
NEIGHBOURS = 5
# That gap must also be this many times the next few, as it is not in a smoothly decaying spectrum.
STANDS_OUT = 10.0
# At most this fraction of all directions can be constraints.
MOST_CONSTRAINTS = 0.5
# Exactly repeated rows may have had noise of their own, so their y must agree far more closely.
REPEATED = 1e-5


def counted_directions(
    decomposition: Decomposition, y: Floats, datum: Floats, own_dense: bool
) -> tuple[Flags, int, float]:
    """Return the directions that are no constraints, for y, (m,), and its datum Uᵀy, (r,).

    The result flags those of the decomposition. It then gives the number of the others, which
    hold nothing but noise, and the sum of squares of y in them.
    """
    basis, strengths = decomposition.basis, _strengths(decomposition, own_dense)
    m, rank = basis.shape
    counted, null = np.ones(rank, dtype=bool), m - rank
    cosines = basis.sum(axis=0) / np.sqrt(m)
    columns_centred = cosines**2 @ strengths <= CENTRED**2
    y_centred = abs(y.sum()) <= CENTRED * np.sqrt(m * (y @ y))
    if m > 1 and columns_centred and y_centred:
        counted = np.abs(cosines) <= ALONG_THE_MEAN
        if counted.all():
            null -= 1  # the mean is among the directions outside

    outside = float(np.linalg.norm(y - basis @ datum) ** 2)
    rounding = EXACT_FIT**2 * float(y @ y)
    # Those of a tall matrix of full rank are no repeats, but its best evidence on the noise.
    may_repeat = null == 1 or rank < len(decomposition.columns)
    exactly_repeated = may_repeat and outside <= rounding
    if null <= 0 or rounding == 0 or exactly_repeated:
        null, outside = 0, 0.0
    else:
        outside = max(outside, rounding)

    weakest_first = np.argsort(strengths, kind="stable")
    weakest_first = weakest_first[counted[weakest_first]]
    gaps = strengths[weakest_first[1:]] / strengths[weakest_first[:-1]]
    # Try to drop the `count` weakest directions, with all those outside, the most first.
    for count in [*(np.flatnonzero(gaps >= GAP) + 1)[::-1], 0]:
        if not 0 < count + null <= MOST_CONSTRAINTS * (len(weakest_first) + null):
            continue
        level = np.mean(datum[weakest_first[count : count + NEIGHBOURS]] ** 2)
        outside_cancels = may_repeat and outside <= REPEATED * null * level
        if null and not outside_cancels:
            continue
        weak = weakest_first[:count]
        if count:
            stands_out = gaps[count - 1] >= STANDS_OUT * gaps[count:][:NEIGHBOURS].max(initial=0)
            y_cancels = GAP * np.mean(datum[weak] ** 2) <= level
            if not (stands_out and y_cancels and _rows_cancel(basis, strengths, weak)):
                continue
        counted[weak] = False
        return counted, 0, 0.0
    return counted, null, outside


def _rows_cancel(basis: Floats, strengths: Floats, weak: Ints) -> bool:
    """Tell whether directions are weak since large rows cancel, and not since rows are small."""
    row_strengths = basis**2 @ strengths
    without_cancelling = row_strengths @ basis[:, weak] ** 2
    return bool((GAP * strengths[weak] <= without_cancelling).all())


def _strengths(decomposition: Decomposition, own_dense: bool) -> Floats:
    """Return the squared size of A and D in each direction, relative to their largest."""
    strengths = decomposition.eigenvalues / decomposition.norm**2
    if own_dense:
        squares = np.einsum("jk,jk->k", decomposition.columns, decomposition.columns)
        return np.maximum(strengths, squares / (squares.max(initial=0.0) or 1.0))
    return strengths
