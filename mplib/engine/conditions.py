"""The optimality conditions of a batch of tiles, for the columns that could end each of them."""

from dataclasses import dataclass

import numpy as np

from mplib.arrays import Flags, Floats, Ints
from mplib.engine.panels import Panels, Solutions
from mplib.family import TWIN

# A Gram matrix whose inverse is this large leaves too few digits to go on.
SINGULAR = 1e12
# Screening pays from this many tiles × nodes × columns on.
WORTH_SCREENING = 12_000
# A column is passed over if it stays this far from a change, relative to α and to the rounding.
CLEARANCE = 1e-5
CLEAR_OF_ROUNDING = 100.0


@dataclass(frozen=True)
class Conditions:
    """Each condition reads p + penalty · q ≥ 0; one that does not apply reads 1 ≥ 0.

    For a tile's j-th column, conditions 2j and 2j + 1 keep it from entering with sign +1 and −1.
    If it is active, condition 2j keeps its sign instead. The last condition is penalty ≥ 0.
    """

    columns: Ints  # places in the working set, in order, (tiles, columns)
    p: Floats  # (tiles, nodes, conditions)
    q: Floats
    p_noise: Floats  # (tiles, conditions)
    q_noise: Floats
    eligible: Flags  # (tiles, conditions): which can end a tile
    singular: Flags  # (tiles,): too ill-conditioned to say what comes next


def conditions_of(
    panels: Panels,
    panel: Ints,
    active: Ints,
    signs: Floats,
    solutions: Solutions,
    spans: Floats,
    lars: bool,
) -> Conditions:
    """Return the conditions of solved tiles on their spans, overwriting their a and b."""
    x, d, a, b, sizes = solutions
    (count, nodes, width), shares = a.shape, panels.shares[panel]
    tile, rounding = np.arange(count)[:, None], panels.rounding[panel, None]
    # An active column keeps its sign in the form in which an inactive one stays out with sign +1.
    a[tile, :, active] = -signs[..., None] * x.swapaxes(1, 2)
    b[tile, :, active] = shares[tile, active, None] + signs[..., None] * d.swapaxes(1, 2)
    is_active = np.zeros(shares.shape, dtype=bool)
    is_active[tile, active] = True
    one_sided = is_active | panels.family.positive

    x_size, d_size, gain = sizes[:, :1].sum(axis=2), sizes[:, 1:2].sum(axis=2), 1 + sizes[:, 2]
    noise = np.stack([np.broadcast_to(1 + x_size, shares.shape), shares + d_size])
    noise[0, tile, active] = gain + np.sqrt(gain) * x_size
    noise[1, tile, active] = gain * shares[tile, active] + np.sqrt(gain) * d_size
    noise *= rounding

    columns = np.broadcast_to(np.arange(width), shares.shape)
    if a.size >= WORTH_SCREENING:
        near = _could_fail(panels, a, b, shares, one_sided, ~(is_active & lars), spans, noise)
        width = max(1, int(near.sum(axis=1).max()))
        columns = np.sort(np.argsort(~near, axis=1, kind="stable")[:, :width], axis=1)
        a, b = (part[tile, :, columns].swapaxes(1, 2) for part in (a, b))
        is_active, one_sided = is_active[tile, columns], one_sided[tile, columns]
        shares, noise = shares[tile, columns], noise[:, tile, columns]

    p, q = np.empty((2, count, nodes, 2 * width + 1))
    p[..., 0:-1:2], q[..., 0:-1:2] = -a, shares[:, None] - b
    p[..., 1:-1:2] = np.where(one_sided[:, None], 1.0, a)
    q[..., 1:-1:2] = np.where(one_sided[:, None], 0.0, shares[:, None] + b)
    p[..., -1], q[..., -1] = 0.0, 1.0
    keeps_sign, noises = np.zeros((count, 2 * width + 1), dtype=bool), np.zeros((2, *p[:, 0].shape))
    keeps_sign[:, 0:-1:2], noises[..., :-1] = is_active, noise.repeat(2, axis=2)

    flat = np.maximum(np.abs(p[:, 0, :-1]), np.abs(q[:, 0, :-1]) / shares.repeat(2, axis=1)) < TWIN
    row, twin = np.nonzero(flat & ~keeps_sign[:, :-1])
    if row.size:
        slopes = np.abs(q[row, :, twin]).max(axis=1) / shares[row, twin // 2]
        level = np.maximum(np.abs(p[row, :, twin]).max(axis=1), slopes) < TWIN
        p[row[level], :, twin[level]] = q[row[level], :, twin[level]] = 0.0
    singular = gain.max(axis=1, initial=0) > SINGULAR
    return Conditions(columns, p, q, noises[0], noises[1], ~(keeps_sign & lars), singular)


def _could_fail(
    panels: Panels,
    a: Floats,
    b: Floats,
    shares: Floats,
    one_sided: Flags,
    eligible: Flags,
    spans: Floats,
    noise: Floats,
) -> Flags:
    """Flag the columns whose conditions do not provably hold down to one column's knot.

    A tile ends no lower than where any one condition fails. Conditions are linear in α, so those
    that still hold along that curve hold all over the tile.
    """
    row, middle = np.arange(len(spans)), panels.polynomials.at(spans.mean(axis=1, keepdims=True))
    a_here, b_here = (middle @ a)[:, 0], (middle @ b)[:, 0]
    signs = np.where(one_sided, 1.0, np.sign(a_here))
    slopes = shares - signs * b_here
    knots = signs * a_here / np.where(eligible & (slopes > TWIN * shares), slopes, np.inf)
    first = knots.argmax(axis=1)
    # Its knot is height / slope, and the margins are those of `lower_boundaries`.
    sign, knot = signs[row, first, None], knots[row, first, None]
    height, slope = sign * a[row, :, first], shares[row, first, None] - sign * b[row, :, first]
    sides = np.where(one_sided | (a_here + knot * b_here >= 0), 1.0, -1.0)
    restriction = panels.polynomials.restriction(*spans.T)
    margins = (restriction * slope[:, None]) @ a
    margins += (restriction * height[:, None]) @ b
    heights = restriction @ height[..., None]
    margins -= heights * (sides * shares)[:, None]
    centre, swing = -sides * margins[:, 0], np.abs(margins, out=margins)[:, 1:].sum(axis=1)
    lowest = heights[:, 0] - np.abs(heights[:, 1:]).sum(axis=1)
    centre = np.where(one_sided, centre, np.minimum(centre, 2 * lowest * shares - centre))

    tallest, steepest = (np.abs(part).max(axis=1, keepdims=True) for part in (height, slope))
    doubt = noise[0] * steepest + noise[1] * tallest + noise[0, row, first, None] * shares
    clear = centre - swing > CLEAR_OF_ROUNDING * doubt + CLEARANCE * tallest * shares
    return ~(clear & (lowest > CLEAR_OF_ROUNDING * noise[0, row, first, None]) & (knot > 0))
