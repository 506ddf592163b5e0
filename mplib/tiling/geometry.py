"""Tiles and edges, and where they lie in α, computed afresh from supports and signs.

A tiling stores only each tile's (I, σ) and intervals of β. On a tile u_I = x − threshold · d. Along
an edge, the entry i that only one of the two tiles has is zero, so there threshold = x_i / d_i: the
shared boundary (10) of the paper.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from mplib.base.arrays import BLOCK, Floats, indices
from mplib.base.validation import check_nonnegative
from mplib.exceptions import NotComputedError
from mplib.family import Family
from mplib.family.equations import NormalEquations, segment
from mplib.family.interface import COLLINEAR, ROUNDING

# A slope d_i below this fraction of the largest is zero. Derived: ROUNDING, and a margin.
VANISHING = 1e3 * ROUNDING
# Its knot is then taken this fraction of the way to the edge's middle. Derived: about √VANISHING,
# which balances the step's error against rounding. Both affect only α at an edge's very end.
INWARD = 1e-4
# A β that misses a range by this fraction counts as its end. exp(log(β)) errs by far less.
AT_THE_END = 1e-11


@dataclass(frozen=True, eq=False)
class Tile:
    """A connected region of the (β, α) plane on which u keeps its support and signs."""

    support: tuple[int, ...]
    signs: tuple[int, ...]
    beta_min: float
    beta_max: float
    _tiling: Any = field(repr=False)

    def alpha_bounds(self, beta: Any) -> tuple[Any, Any]:
        """Return the (lower, upper) α of the tile at β; at β = 0, the limits of α/β.

        Returns
        -------
        lower, upper : float, or for an array of β two arrays of its shape

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tile = mplib.support_tiling(np.eye(3), [3, -2, 1], 2).tiles[1]
        >>> tile.support, np.round(tile.alpha_bounds(np.inf), 6).tolist()
        ((0,), [2.0, 3.0])
        """
        given = np.ravel(beta).tolist()
        betas = np.array([check_beta(each, self.beta_min, self.beta_max, "tile") for each in given])
        lower, upper = self._tiling.geometry.alpha_bounds(self, betas)
        if not np.ndim(beta):
            return float(lower[0]), float(upper[0])
        return lower.reshape(np.shape(beta)), upper.reshape(np.shape(beta))


class Edge(NamedTuple):
    """A maximal interval of β on which `child` lies directly below `parent`."""

    parent: Tile
    child: Tile
    beta_min: float
    beta_max: float


class Geometry(NamedTuple):
    """The edges above and below each tile by increasing β, root first, and the family they fit."""

    family: Family
    above: dict[Tile, list[Edge]]
    below: dict[Tile, list[Edge]]
    lars: bool

    def descend(self, beta: float) -> Iterator[tuple[Tile, Edge | None]]:
        """Yield the tiles at β, each with the edge below it."""
        tile: Tile | None = next(iter(self.above))
        seen = set()
        while tile is not None and tile not in seen:
            seen.add(tile)
            edge = self._edge_below(tile, beta)
            yield tile, edge
            tile = edge.child if edge else None

    def alpha_bounds(self, tile: Tile, betas: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the upper α of a tile at each β."""
        t, (lower, upper) = self.family.coordinate(betas), np.empty((2, len(betas)))
        for edge, places in _places_of(_edge_at(self.above[tile], b) for b in betas).items():
            upper[places] = border(self.family, edge, t[places]) if edge else np.inf
        for edge, places in _places_of(self._edge_below(tile, b) for b in betas).items():
            lower[places] = self.thresholds(tile, edge, t[places])
        factors = np.array([self.family.alpha_per_threshold(beta) for beta in betas])
        return np.minimum(lower, upper) * factors, upper * factors

    def thresholds(self, tile: Tile, edge: Edge | None, t: Floats) -> Floats:
        """Return the threshold along an edge of a tile, or where it has none, along its floor."""
        return border(self.family, edge, t) if edge else next_knot(self.family, tile, t, self.lars)

    def floor(self, tile: Tile) -> Iterator[tuple[float, float, Edge | None]]:
        """Yield the β intervals that make up a tile's lower boundary, each with its edge if any."""
        reached = tile.beta_min
        for edge in self.below[tile]:
            if reached < edge.beta_min:
                yield reached, edge.beta_min, None
            yield edge.beta_min, edge.beta_max, edge
            reached = edge.beta_max
        if reached < tile.beta_max:
            yield reached, tile.beta_max, None

    def _edge_below(self, tile: Tile, beta: float) -> Edge | None:
        # Where the edges stop short of the tile's end, the path reaches α = 0.
        edge = _edge_at(self.below[tile], beta)
        return None if edge and edge.beta_max == beta < tile.beta_max else edge


def _places_of(edges: Iterable[Edge | None]) -> dict[Edge | None, list[int]]:
    places = defaultdict(list)
    for place, edge in enumerate(edges):
        places[edge].append(place)
    return places


def _edge_at(edges: list[Edge], beta: float) -> Edge | None:
    """Return the edge at β; where two meet, the later one."""
    return next((e for e in reversed(edges) if e.beta_min <= beta <= e.beta_max), None)


def check_beta(beta: float, low: float, high: float, owner: str) -> float:
    """Return a β that lies in the range of a tile or tiling."""
    beta = check_nonnegative("beta", beta)
    if not low * (1 - AT_THE_END) <= beta <= high * (1 + AT_THE_END):
        raise NotComputedError(
            f"beta={beta:.12g} is outside this {owner}, which runs from {low:.12g} to {high:.12g}."
        )
    return min(max(beta, low), high)


def owner(edge: Edge) -> tuple[Tile, list[int]]:
    """Return a tile of an edge, and the places of its entries that the other lacks."""
    tile, other = edge.child, edge.parent
    if len(tile.support) < len(other.support):
        tile, other = other, tile
    shared = dict(zip(other.support, other.signs, strict=True))
    return tile, [k for k, j in enumerate(tile.support) if shared.get(j) != tile.signs[k]]


def border(family: Family, edge: Edge, t: Floats) -> Floats:
    """Return the threshold along an edge."""
    return next(borders(family, {edge: t}))[1]


def borders(
    family: Family, points: dict[Edge, Floats], rough: bool = False
) -> Iterator[tuple[Edge, Floats, Tile, Floats]]:
    """Yield the threshold at points t of edges, and the solution there on one of their tiles.

    On an edge, an entry that only one of its tiles has is zero. `rough` will do for images.
    """
    owned = defaultdict(list)
    for edge in points:
        tile, own = owner(edge)
        owned[tile].append((edge, own))
    for tile, edges in owned.items():
        t = np.concatenate([points[edge] for edge, _ in edges])
        cuts = list(pairwise([0, *accumulate(len(points[edge]) for edge, _ in edges)]))
        is_own = np.zeros((len(t), len(tile.support)), dtype=bool)
        for (_, own), (start, end) in zip(edges, cuts, strict=True):
            is_own[start:end, own] = True
        x, d = solution = segment(family, tile.support, tile.signs, t, rough)
        # At the end of an edge an entry can vanish for all α at once; the limit is just inside.
        slopes = np.abs(d)
        vanishing = np.where(is_own, slopes, 0.0).max(axis=1) <= VANISHING * slopes.max(axis=1)
        if vanishing.any():
            middles = [family.coordinate(edge[2:]).mean() for edge, _ in edges]
            inward = np.repeat(middles, np.diff(cuts).ravel()) - t
            inside = np.where(vanishing, t + INWARD * inward, t)
            x, d = segment(family, tile.support, tile.signs, inside)
        best = np.arange(len(t)), np.where(is_own, np.abs(d), -1.0).argmax(axis=1)
        threshold = np.maximum(x[best] / np.where(d[best] == 0, np.inf, d[best]), 0.0)
        u = solution[0] - threshold[:, None] * solution[1]
        for (edge, _), (start, end) in zip(edges, cuts, strict=True):
            yield edge, threshold[start:end], tile, u[start:end]


def next_knot(
    family: Family, tile: Tile, t: Floats, lars: bool, norms: Floats | None = None
) -> Floats:
    """Return the next knot (7) of a tile at each t, or 0 where none of its conditions fails.

    The `norms` of the columns, (1, n), only set the level of rounding, so those at a nearby t do.
    """
    if len(t) > 1 and len(t) * family.shape[1] > 8 * BLOCK:
        return np.concatenate(
            [next_knot(family, tile, half, lars, norms) for half in np.array_split(t, 2)]
        )
    support, metric = indices(tile.support), family.metric(t)
    x, d = NormalEquations(family, metric, support).segment(tile.signs)
    a, b = metric.correlations(support, np.stack([x, -d], axis=1), y_share=(1, 0)).swapaxes(0, 1)
    norms = np.sqrt(metric.diagonal()) if norms is None else norms
    size = np.sqrt(metric.datum_squares()) + (np.abs(x) * norms[:, support]).sum(axis=1)
    p, q = -family.absolute(a), 1 - np.sign(a) * b
    noise = family.rounding(t)[:, None] * size[:, None] * norms
    binding = (p < -noise) & (q > COLLINEAR)
    p[:, support], q[:, support] = x * tile.signs, -d * tile.signs
    leaving = p[:, support] * norms[:, support] ** 2 < -noise[:, support]
    binding[:, support] = False if lars else leaving & (q[:, support] > 0)
    return np.divide(-p, q, out=np.zeros_like(p), where=binding).max(axis=1)
