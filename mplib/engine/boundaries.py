"""The lower boundary of a tile: which condition fails first as α falls, and over which t.

By Lemma 7 it is the upper envelope (12) of the knots −p/q. The winner w at one point keeps winning
until, for some rival j,

    margin = p_j q_w − p_w q_j

turns negative. A polynomial interpolates that on the panel to rounding, so no rival can slip
between grid points, and the paper's Assumptions 3 and 4 are not needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mplib.base.arrays import Flags, Floats, Ints
from mplib.engine.chebyshev import PROBE, Interpolation
from mplib.engine.conditions import Conditions

# Pieces narrower than this are passed over, in the coordinate of a panel, which runs from -1 to 1.
# Derived: 200 · ROUNDING, about how well a root is known.
RESOLUTION = 1e-11
# Knots further apart than this fraction of α are never a tie. Derived: the default tolerance of
# `verify`, which a false tie must not exceed.
LOOSEST_TIE = 1e-7


@dataclass(frozen=True)
class Envelope:
    """Parts of the lower boundaries of a batch of tiles. On each, one condition wins."""

    tile: Ints
    left: Floats
    right: Floats
    winner: Ints
    threshold: Floats  # at one point of the part
    tied: Flags  # (parts, conditions): which conditions fail with the winner for every t


def lower_boundaries(
    conditions: Conditions, spans: Floats, polynomials: Interpolation
) -> Iterator[Envelope]:
    """Cover the span of each tile, (tiles, 2), with the winning conditions.

    Each round finds the winner at a probe in each span, and how far it wins to both sides. What
    is left of the span, to the left and to the right, goes into the next round.
    """
    eligible = conditions.eligible
    tile, left, right = np.arange(len(spans)), spans[:, 0], spans[:, 1]
    p, q, p_noise, q_noise = conditions.p, conditions.q, conditions.p_noise, conditions.q_noise
    while tile.size:
        probe = polynomials.at((left + (right - left) * (PROBE + 1) / 2)[:, None])
        p_here, q_here = (probe @ p)[:, 0], (probe @ q)[:, 0]
        # Lemma 3: the next knot (7) is the highest among the conditions that can fail.
        binding = eligible & (p_here < -p_noise) & (q_here > 0)
        binding[:, -1] = True
        thresholds = np.divide(-p_here, q_here, out=np.full(binding.shape, -1.0), where=binding)
        winner = thresholds.argmax(axis=1)

        # What the noise in each condition does to its cross product with the winner.
        row = np.arange(len(tile))
        noise = (
            p_noise * q_here[row, winner, None]
            + np.abs(p_here) * q_noise[row, winner, None]
            + np.abs(q_here) * p_noise[row, winner, None]
            - q_noise * p_here[row, winner, None]
        )
        # That bound is generous for nearly dependent columns, and must not make up ties.
        ceiling = LOOSEST_TIE * np.abs(q_here * p_here[row, winner, None])
        np.minimum(noise, ceiling, out=noise, where=(np.abs(q_here) > q_noise) & (ceiling > 0))
        margins = _margins(p, q, winner)
        tied = np.abs(margins).max(axis=1) <= noise
        tied[row, winner] = True
        # Taking ties by least index is Murty's rule, which cannot cycle.
        first = (tied & binding).argmax(axis=1)
        if (first != winner).any():
            noise *= (q_here[row, first] / q_here[row, winner])[:, None]
            winner, margins = first, _margins(p, q, first)

        threshold = thresholds[row, winner]
        coefficients = polynomials.restriction(left, right) @ margins
        # Most rivals are ruled out by |T_k| ≤ 1, with no search for roots.
        lowest = coefficients[:, 0] - np.abs(coefficients[:, 1:]).sum(axis=1)
        threatened, rival = np.nonzero((lowest < -noise) & eligible & ~tied)
        if not threatened.size:
            yield Envelope(tile, left, right, winner, threshold, tied)
            return
        reach = polynomials.reach(coefficients[threatened, :, rival], noise[threatened, rival])
        lost = np.zeros((2, len(tile)))  # how much of the span, on the left and on the right
        np.maximum.at(lost[0], threatened, 1 + reach[:, 0])
        np.maximum.at(lost[1], threatened, 1 - reach[:, 1])
        lost *= (right - left) / 2
        lost[lost < RESOLUTION] = 0.0
        start, end = left + lost[0], right - lost[1]
        narrowest = np.where(lost.min(axis=0) > 0, RESOLUTION, 0.0)
        empty = end - start < narrowest
        end[empty] = start[empty]
        yield Envelope(*(part[~empty] for part in (tile, start, end, winner, threshold, tied)))

        before, after = np.flatnonzero(lost[0]), np.flatnonzero(lost[1])
        left = np.concatenate([left[before], end[after]])
        right = np.concatenate([start[before], right[after]])
        rest = np.concatenate([before, after])
        tile, p, q, eligible = tile[rest], p[rest], q[rest], eligible[rest]
        p_noise, q_noise = p_noise[rest], q_noise[rest]


def _margins(p: Floats, q: Floats, winner: Ints) -> Floats:
    """Return p_j q_w − p_w q_j, which is negative where j fails before the winner w."""
    row = np.arange(len(winner))
    margins = p * q[row, :, winner][..., None]
    margins -= q * p[row, :, winner][..., None]
    return margins
