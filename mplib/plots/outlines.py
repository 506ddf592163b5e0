"""The tiles as polygons in (β, α/α₀), where α₀(β) is the first knot."""

from bisect import bisect, bisect_left
from functools import cache
from typing import Any

import numpy as np

from mplib.base.arrays import Floats, indices, nonzero
from mplib.base.intervals import Span
from mplib.tiling import Edge, Tile, Tiling
from mplib.tiling.geometry import borders, next_knot

# Stands in for α = 0 and α = ∞ on a log axis.
FAR = 1e30


def share_view(outlines: dict[Tile, Floats]) -> Span:
    """Return the range of α/α₀ that shows the polygons."""
    heights = np.concatenate([[0.5], *(outline[:, 1] for outline in outlines.values())])
    lowest = max(heights[heights > 1 / FAR].min(), 1e-6) ** 1.04
    return lowest, lowest**-0.07


def first_knots(tiling: Tiling, betas: Floats) -> Floats:
    """Return the threshold at which the first column enters, or 1 where none does."""
    family = tiling.family
    first = sorted({j for child in tiling.children(tiling.tiles[0]) for j in child.support})
    parts = np.array_split(family.coordinate(betas), 1 + len(betas) // 1000)
    correlations = np.vstack([family.metric(t).datum_correlations(indices(first)) for t in parts])
    return nonzero(family.absolute(correlations).max(axis=1, initial=0.0))


def tile_outlines(tiling: Tiling, view: Span) -> dict[Tile, Floats]:
    """Return the polygon of each tile in view."""
    family, geometry = tiling.family, tiling.geometry
    grid = np.geomspace(*view, family.budget.drawn_betas).tolist()
    shown = [tile for tile in tiling.tiles if tile.beta_min < view[1] and view[0] < tile.beta_max]
    # An edge is its own key. A span of floor without one has its tile and where it begins.
    floors = {tile: {e or (tile, a): (a, b) for a, b, e in geometry.floor(tile)} for tile in shown}
    betas: dict[Any, Floats] = {}
    for key, (low, high) in (item for floor in floors.values() for item in floor.items()):
        low, high = max(low, view[0]), min(high, view[1])
        if low < high:
            betas[key] = np.array([low, *grid[bisect(grid, low) : bisect_left(grid, high)], high])
    cuts = np.cumsum([len(points) for points in betas.values()])[:-1]
    every = np.concatenate(list(betas.values()))
    ts = dict(zip(betas, np.split(family.coordinate(every), cuts), strict=True))
    edges = {key: t for key, t in ts.items() if isinstance(key, Edge)}
    found = {edge: threshold for edge, threshold, *_ in borders(family, edges, rough=True)}
    norms = cache(lambda t: np.sqrt(family.metric(t).diagonal()))
    thresholds = [
        found[key]
        if isinstance(key, Edge)
        else next_knot(family, key[0], t, geometry.lars, norms(round(t[0])) if len(t) < 4 else None)
        for key, t in ts.items()
    ]
    shares = np.clip(np.concatenate(thresholds) / first_knots(tiling, every), 1 / FAR, FAR)
    curves = dict(zip(betas, np.split(np.column_stack([every, shares]), cuts), strict=True))

    outlines, sky = {}, [np.array([view, (FAR, FAR)]).T]
    for tile, floor in floors.items():
        top = [curves[edge] for edge in geometry.above[tile] if edge in curves] or sky
        outlines[tile] = np.vstack(
            [*top, *(curves[k][::-1] for k in reversed(floor) if k in curves)]
        )
    return outlines
