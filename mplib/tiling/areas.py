"""How large the tiles are in the plane of (ln β, ln α), and a point well inside one.

The area of a tile is ∫ (ln α⁺ − ln α⁻) d ln β. Each boundary is integrated once, by Gauss's rule,
and serves the tiles on both sides. α is the threshold times a factor of β alone, which cancels.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.tiling.geometry import Geometry, Tile, borders, next_knot

# The width of a panel in ln β, and its nodes. An edge is smooth.
EDGE_RULE = 1.0, 3
# The floor of a last tile has a kink wherever the next column to enter changes.
FLOOR_RULE = 0.7, 12
# So many values of β are tried for a point inside a tile.
TRIED_BETAS = 9

_gauss = cache(np.polynomial.legendre.leggauss)


def tile_areas(geometry: Geometry, tiles: Sequence[Tile], view: Span) -> Floats:
    """Return the area of each tile within a finite range of β."""
    family = geometry.family
    edges = {edge for tile in tiles for edge in (*geometry.above[tile], *geometry.below[tile])}
    rules = {edge: _quadrature((edge.beta_min, edge.beta_max), view, *EDGE_RULE) for edge in edges}
    points = {edge: family.coordinate(betas) for edge, (betas, _) in rules.items()}
    integrals = {
        edge: _integral_of_log(thresholds, rules[edge][1])
        for edge, thresholds, *_ in borders(family, points)
    }
    norms = cache(lambda t: np.sqrt(family.metric(t).diagonal()))

    def under_floor(tile: Tile, span: Span) -> float:
        betas, weights = _quadrature(span, view, *FLOOR_RULE)
        t = family.coordinate(betas)
        # The norms only set the level of rounding, so those at a nearby t will do.
        nearby = norms(round(t[0])) if np.ptp(t) < 1 else None
        return _integral_of_log(next_knot(family, tile, t, geometry.lars, nearby), weights)

    areas = np.full(len(tiles), np.inf)
    for place, tile in enumerate(tiles):
        floor = geometry.floor(tile) if tile.support else ()
        lower = sum(integrals[e] if e else under_floor(tile, (a, b)) for a, b, e in floor)
        if tile.support and lower > -np.inf:
            areas[place] = max(sum(integrals[edge] for edge in geometry.above[tile]) - lower, 0.0)
    return areas


def inner_point(geometry: Geometry, tiles: Sequence[Tile], view: Span) -> tuple[float, float]:
    """Return a (β, α) in the largest of some tiles, where it is tall and far from its ends."""
    tile = tiles[int(tile_areas(geometry, tiles, view).argmax()) if len(tiles) > 1 else 0]
    low, high = np.clip([tile.beta_min, tile.beta_max], *view)
    fractions = np.linspace(0, 1, TRIED_BETAS + 2)[1:-1]
    betas = low * (high / low) ** fractions
    lower, upper = geometry.alpha_bounds(tile, betas)
    # The root has no top, and a tile that reaches α = 0 no bottom. Both count as a factor of 4.
    upper = np.where(upper < np.inf, upper, np.where(lower > 0, 4 * lower, 1.0))
    lower = np.where(lower > 0, lower, upper / 4)
    best = int(np.argmax(np.log(upper / lower) * fractions * (1 - fractions)))
    return float(betas[best]), float(np.sqrt(lower[best]) * np.sqrt(upper[best]))


def _quadrature(span: Span, view: Span, width: float, count: int) -> tuple[Floats, Floats]:
    """Return the β and the weights for an integral over ln β."""
    start, end = np.log(np.clip(span, *view))
    panels = 1 + int((end - start) / width)
    half, (nodes, weights) = (end - start) / panels / 2, _gauss(count)
    middles = start + half * np.arange(1, 2 * panels, 2)
    return np.exp(middles[:, None] + half * nodes).ravel(), np.tile(half * weights, panels)


def _integral_of_log(thresholds: Floats, weights: Floats) -> float:
    return float(np.log(thresholds) @ weights) if thresholds.all() else -np.inf
