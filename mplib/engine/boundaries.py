"""The lower boundary of a tile: which condition fails first as α falls, and over which t.

The winner at one point keeps winning until the cross product of its (p, q) with a rival's turns
negative. That product is a polynomial on the panel, so no rival can slip between grid points.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mplib.arrays import Flags, Floats, Ints
from mplib.engine.chebyshev import PROBE, Interpolation
from mplib.engine.conditions import Conditions

# In the coordinate of a panel, which runs from -1 to 1.
RESOLUTION = 1e-11
# Knots further apart than this share of α are never a tie.
LOOSEST_TIE = 1e-7


@dataclass(frozen=True)
class Arcs:
    """Stretches of lower boundaries, on each of which one condition wins."""

    tile: Ints
    left: Floats
    right: Floats
    winner: Ints
    penalty: Floats  # at one point of the arc
    tied: Flags  # (arcs, conditions): which conditions fail with the winner for every t


def lower_boundaries(
    conditions: Conditions, spans: Floats, polynomials: Interpolation
) -> Iterator[Arcs]:
    """Cover the span of each tile with arcs."""
    eligible = conditions.eligible
    tile, left, right = np.arange(len(spans)), spans[:, 0], spans[:, 1]
    p, q, p_noise, q_noise = conditions.p, conditions.q, conditions.p_noise, conditions.q_noise
    while tile.size:
        probe = polynomials.at((left + (right - left) * (PROBE + 1) / 2)[:, None])
        p_here, q_here = (probe @ p)[:, 0], (probe @ q)[:, 0]
        binding = eligible & (p_here < -p_noise) & (q_here > 0)
        binding[:, -1] = True
        penalties = np.divide(-p_here, q_here, out=np.full(binding.shape, -1.0), where=binding)
        winner = penalties.argmax(axis=1)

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

        penalty = penalties[row, winner]
        coefficients = polynomials.restriction(left, right) @ margins
        lowest = coefficients[:, 0] - np.abs(coefficients[:, 1:]).sum(axis=1)
        threatened, rival = np.nonzero((lowest < -noise) & eligible & ~tied)
        if not threatened.size:
            yield Arcs(tile, left, right, winner, penalty, tied)
            return
        reach = polynomials.reach(coefficients[threatened, :, rival], noise[threatened, rival])
        lost = np.zeros((2, len(tile)))
        np.maximum.at(lost[0], threatened, 1 + reach[:, 0])
        np.maximum.at(lost[1], threatened, 1 - reach[:, 1])
        lost *= (right - left) / 2
        lost[lost < RESOLUTION] = 0.0
        start, end = left + lost[0], right - lost[1]
        empty = end - start < RESOLUTION * (lost.min(axis=0) > 0)
        end[empty] = start[empty]
        yield Arcs(*(part[~empty] for part in (tile, start, end, winner, penalty, tied)))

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
