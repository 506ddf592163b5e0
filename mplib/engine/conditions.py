"""The KKT conditions (5) of a batch of tiles, for the columns that could end each of them.

With u_I = x − threshold · d and the correlations a + threshold · b, a tile (I, σ) holds while

    threshold ∓ (a_j + threshold · b_j) ≥ 0     for j outside I, which does not enter, and
    σ_i (x_i − threshold · d_i) ≥ 0             for i in I, which keeps its sign.

Each reads p + threshold · q ≥ 0, and −p/q is the paper's candidate knot (6). Here columns have unit
norm, so the first "threshold" is multiplied by the column's share.
"""

from dataclasses import dataclass

import numpy as np

from mplib.base.arrays import Flags, Floats, Ints
from mplib.engine.panels import Panels, Solutions
from mplib.family.interface import COLLINEAR

# A Gram matrix whose inverse is this large leaves too few digits to go on. Derived: 1 / COLLINEAR².
SINGULAR = 1e12
# `_could_fail` pays from this many tiles × nodes × columns on. Tuned on the benchmark, which takes
# up to 43 % longer without it. It affects only speed.
WORTH_SCREENING = 12_000
# A column is passed over if it stays this far from a change, relative to α and to the rounding.
# Derived: 100 times what `boundaries` may take for a tie. Less could lose a tie; more costs time.
CLEARANCE = 1e-5
CLEAR_OF_ROUNDING = 100.0


@dataclass(frozen=True)
class Conditions:
    """Each condition reads p + threshold · q ≥ 0; one that does not apply reads 1 ≥ 0.

    For a tile's j-th column, conditions 2j and 2j + 1 keep it from entering with sign +1 and −1.
    If it is active, condition 2j keeps its sign instead. The last condition is threshold ≥ 0.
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
    """Return the KKT conditions of solved tiles on their spans.

    `panel` is (tiles,), `active` and `signs` are (tiles, |I|), and `spans` is (tiles, 2).
    """
    sizes, shares = solutions.sizes, panels.shares[panel]
    offset, rate = _common_form(solutions, shares, active, signs)
    count, nodes, width = offset.shape
    tile = np.arange(count)[:, None]
    is_active = np.zeros(shares.shape, dtype=bool)
    is_active[tile, active] = True
    one_sided = is_active | panels.family.positive
    gain = 1 + sizes[:, 2]
    noise = _noise(sizes, gain, shares, active) * panels.rounding[panel, None]

    columns = np.broadcast_to(np.arange(width), shares.shape)
    if offset.size >= WORTH_SCREENING:
        near = _could_fail(
            panels, offset, rate, shares, one_sided, ~(is_active & lars), spans, noise
        )
        width = max(1, int(near.sum(axis=1).max()))
        columns = np.sort(np.argsort(~near, axis=1, kind="stable")[:, :width], axis=1)
        offset = offset[tile, :, columns].swapaxes(1, 2)
        rate = rate[tile, :, columns].swapaxes(1, 2)
        is_active, one_sided = is_active[tile, columns], one_sided[tile, columns]
        shares, noise = shares[tile, columns], noise[:, tile, columns]

    plus, minus = slice(0, -1, 2), slice(1, -1, 2)
    p, q = np.empty((2, count, nodes, 2 * width + 1))
    p[..., plus], q[..., plus] = -offset, shares[:, None] - rate
    p[..., minus] = np.where(one_sided[:, None], 1.0, offset)
    q[..., minus] = np.where(one_sided[:, None], 0.0, shares[:, None] + rate)
    p[..., -1], q[..., -1] = 0.0, 1.0
    keeps_sign = np.zeros((count, 2 * width + 1), dtype=bool)
    keeps_sign[:, plus] = is_active
    noises = np.zeros((2, *keeps_sign.shape))
    noises[..., :-1] = noise.repeat(2, axis=2)

    _exclude_collinear(p, q, shares.repeat(2, axis=1), ~keeps_sign[:, :-1])
    singular = gain.max(axis=1, initial=0) > SINGULAR
    return Conditions(columns, p, q, noises[0], noises[1], ~(keeps_sign & lars), singular)


def _common_form(
    solutions: Solutions, shares: Floats, active: Ints, signs: Floats
) -> tuple[Floats, Floats]:
    """Write each column's condition as share · threshold − (offset + threshold · rate) ≥ 0.

    For an inactive column, offset and rate are its a and b, and this keeps it from entering with
    the sign +1. For an active one they are −σx and share + σd, and this keeps its sign.
    """
    tile = np.arange(len(shares))[:, None]
    offset, rate = solutions.a.copy(), solutions.b.copy()
    offset[tile, :, active] = -signs[..., None] * solutions.x.swapaxes(1, 2)
    signed_d = signs[..., None] * solutions.d.swapaxes(1, 2)
    rate[tile, :, active] = shares[tile, active, None] + signed_d
    return offset, rate


def _noise(sizes: Floats, gain: Floats, shares: Floats, active: Ints) -> Floats:
    """Return the size of the terms in each column's p and q, (2, tiles, columns).

    Rounding is relative to that. For an inactive column they are 1 + ‖x‖₁ and its share + ‖d‖₁.
    For an active one, the solve magnifies them by its `gain`, (tiles, |I|).
    """
    tile = np.arange(len(shares))[:, None]
    x_size, d_size = sizes[:, :1].sum(axis=2), sizes[:, 1:2].sum(axis=2)
    noise = np.empty((2, *shares.shape))
    noise[0], noise[1] = 1 + x_size, shares + d_size
    noise[0, tile, active] = gain + np.sqrt(gain) * x_size
    noise[1, tile, active] = gain * shares[tile, active] + np.sqrt(gain) * d_size
    return noise


def _exclude_collinear(p: Floats, q: Floats, shares: Floats, entering: Flags) -> None:
    """Set p = q = 0 for near copies of the active columns, which must never enter."""
    # The first node rules out nearly all, which saves looking at the others.
    small_at_first = np.maximum(np.abs(p[:, 0, :-1]), np.abs(q[:, 0, :-1]) / shares) < COLLINEAR
    tile, condition = np.nonzero(small_at_first & entering)
    if tile.size:
        heights = np.abs(p[tile, :, condition]).max(axis=1)
        slopes = np.abs(q[tile, :, condition]).max(axis=1) / shares[tile, condition]
        collinear = np.maximum(heights, slopes) < COLLINEAR
        tile, condition = tile[collinear], condition[collinear]
        p[tile, :, condition] = q[tile, :, condition] = 0.0


def _could_fail(
    panels: Panels,
    offset: Floats,
    rate: Floats,
    shares: Floats,
    one_sided: Flags,
    eligible: Flags,
    spans: Floats,
    noise: Floats,
) -> Flags:
    """Flag the columns whose conditions do not provably hold all over the tile, (tiles, columns).

    1. Take the column f that enters first in the middle of the span. Its knot (6) is the curve
       height(t) / slope(t), with height = σ offset_f and slope = share_f − σ rate_f. By Lemma 7 the
       tile ends on or above that curve.
    2. Conditions are linear in the threshold, and hold on top of the tile. So one that still holds
       on that curve holds all over the tile.
    3. Put the curve into column j's condition share_j · threshold − s (offset_j + threshold ·
       rate_j) ≥ 0, for a side s = ±1. Multiply by the slope, which is positive where the height is
       (Lemma 9):

           margin_s = share_j · height − s (slope · offset_j + height · rate_j) ≥ 0.

    4. A polynomial Σ c_k T_k interpolates this on the span. As |T_k| ≤ 1, it is at least c_0 −
       Σ_{k>0} |c_k|.
    5. Only the side nearer to failing is computed. The other has 2 share_j · height − margin_s.
    6. A column is clear if both bounds exceed what rounding in offset, rate and the height could
       do.
    """
    tile = np.arange(len(spans))
    middle = panels.polynomials.at(spans.mean(axis=1, keepdims=True))
    offset_here, rate_here = (middle @ offset)[:, 0], (middle @ rate)[:, 0]
    signs = np.where(one_sided, 1.0, np.sign(offset_here))
    slopes = shares - signs * rate_here
    knots = signs * offset_here / np.where(eligible & (slopes > COLLINEAR * shares), slopes, np.inf)
    first = knots.argmax(axis=1)  # step 1
    sign, knot = signs[tile, first, None], knots[tile, first, None]
    height = sign * offset[tile, :, first]
    slope = shares[tile, first, None] - sign * rate[tile, :, first]

    # Step 3. These are the Chebyshev coefficients of −s · margin_s, (tiles, nodes, columns).
    sides = np.where(one_sided | (offset_here + knot * rate_here >= 0), 1.0, -1.0)
    restriction = panels.polynomials.restriction(*spans.T)
    heights = restriction @ height[..., None]
    coefficients = (restriction * slope[:, None]) @ offset
    coefficients += (restriction * height[:, None]) @ rate
    coefficients -= heights * (sides * shares)[:, None]

    centre = -sides * coefficients[:, 0]  # step 4
    swing = np.abs(coefficients, out=coefficients)[:, 1:].sum(axis=1)
    least_height = heights[:, 0] - np.abs(heights[:, 1:]).sum(axis=1)
    other_side = 2 * least_height * shares - centre  # step 5
    least_margin = np.where(one_sided, centre, np.minimum(centre, other_side)) - swing

    tallest = np.abs(height).max(axis=1, keepdims=True)  # step 6
    steepest = np.abs(slope).max(axis=1, keepdims=True)
    height_noise = noise[0, tile, first, None]
    rounding = noise[0] * steepest + noise[1] * tallest + height_noise * shares
    clear = least_margin > CLEAR_OF_ROUNDING * rounding + CLEARANCE * tallest * shares
    curve_is_sound = (least_height > CLEAR_OF_ROUNDING * height_noise) & (knot > 0)
    return ~(clear & curve_is_sound)
