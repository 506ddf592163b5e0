"""The result: tiles, the edges between them, and what can be asked of both."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from mplib import geometry
from mplib.arrays import Floats
from mplib.checks import check_nonnegative
from mplib.exceptions import NotComputedError
from mplib.family import ROUNDING, LassoFamily
from mplib.verification import Certificate, certify


@dataclass(frozen=True, eq=False)
class Tile:
    """A connected region of the (β, α) plane on which u keeps its support and signs."""

    support: tuple[int, ...]
    signs: tuple[int, ...]
    beta_min: float
    beta_max: float
    _tiling: "Tiling" = field(repr=False)

    def alpha_bounds(self, beta: float) -> tuple[float, float]:
        """Return the (lower, upper) α of the tile at β; at β = 0, the limits of α/β."""
        beta = _check_beta(beta, self.beta_min, self.beta_max, "tile")
        tiling = self._tiling
        t = tiling._family.coordinate([beta])
        upper = tiling._penalties(self, tiling._edge_at(tiling._above[self], beta), t, top=True)
        lower = tiling._penalties(self, tiling._edge_below(self, beta), t)
        factor = tiling._family.alpha_per_penalty(beta)
        return float(min(lower[0], upper[0])) * factor, float(upper[0]) * factor


class Edge(NamedTuple):
    """A maximal interval of β on which `child` lies directly below `parent`."""

    parent: Tile
    child: Tile
    beta_min: float
    beta_max: float


class Tiling:
    """The tiles of one problem, as `mplib.support_tiling` returns them.

    Attributes
    ----------
    tiles : the root first, then by support size and β
    edges : by parent, then by β; two tiles can share several
    max_support, beta_range, method : as given
    names : the column names, if A was a DataFrame
    """

    tiles: tuple[Tile, ...]
    edges: tuple[Edge, ...]

    def __init__(
        self,
        family: LassoFamily,
        max_support: int,
        beta_range: tuple[float, float],
        method: str,
        names: Sequence[str] | None,
    ) -> None:
        self._family = family
        self.max_support, self.beta_range, self.method = max_support, beta_range, method
        self.names = None if names is None else tuple(names)

    def _connect(self, tiles: list[Tile], edges: list[Edge]) -> None:
        self.tiles = tuple(sorted(tiles, key=lambda t: (len(t.support), t.beta_min, t.support)))
        self._above: dict[Tile, list[Edge]] = {tile: [] for tile in self.tiles}
        self._below: dict[Tile, list[Edge]] = {tile: [] for tile in self.tiles}
        for edge in sorted(edges, key=lambda edge: edge.beta_min):
            self._above[edge.child].append(edge)
            self._below[edge.parent].append(edge)
        self.edges = tuple(edge for tile in self.tiles for edge in self._below[tile])

    def parents(self, tile: Tile) -> list[Tile]:
        """Return the tiles directly above, by increasing β, once for each edge."""
        return [edge.parent for edge in self._above[self._own(tile)]]

    def children(self, tile: Tile) -> list[Tile]:
        """Return the tiles directly below, by increasing β, once for each edge."""
        return [edge.child for edge in self._below[self._own(tile)]]

    def path(self, beta: float) -> list[Tile]:
        """Return the tiles at β from large α to small: the pLasso's at 0, the Lasso's at inf."""
        return [tile for tile, _ in self._descend(_check_beta(beta, *self.beta_range, "tiling"))]

    def locate(self, beta: float, alpha: float) -> Tile:
        """Return the tile at (β, α), the upper one on a boundary. At β = 0, pass α/β as `alpha`."""
        beta = _check_beta(beta, *self.beta_range, "tiling")
        alpha = check_nonnegative("alpha", alpha)
        t, factor = self._family.coordinate([beta]), self._family.alpha_per_penalty(beta)
        for tile, edge in self._descend(beta):
            lower = float(self._penalties(tile, edge, t)[0]) * factor
            if alpha >= lower * (1 - 100 * ROUNDING):
                return tile
        raise NotComputedError(
            f"alpha={alpha:g} is below what was computed: at beta={beta:g} the tiling ends at "
            f"alpha={lower:g}, with {len(tile.support)} entries. "
            + (
                "Raise max_support."
                if len(tile.support) >= self.max_support
                else "Precision ran out."
            )
        )

    def solution(self, beta: float, alpha: float) -> tuple[Floats, Floats]:
        """Return the minimiser (u, v) at (β, α). At β = 0, pass α/β as `alpha`."""
        tile, family = self.locate(beta, alpha), self._family
        u = np.zeros(family.shape[1])
        support, signs = np.array(tile.support), np.array(tile.signs)
        while support.size:
            x, d = family.segment(support, signs, family.coordinate([beta]))
            values = x[0] - alpha / family.alpha_per_penalty(beta) * d[0]
            # On a boundary, rounding can leave a vanishing entry with the wrong sign.
            right = (values * signs >= 0) | (self.method == "lars")
            if right.all():
                u[support] = values
                break
            support, signs = support[right], signs[right]
        return u, family.dense_part(u, beta)

    def verify(self, tolerance: float = 1e-7) -> Certificate:
        """Check optimality and completeness against all columns. The result is true if both hold.

        `tolerance` bounds the violation of a condition, relative to ‖column‖ · ‖datum‖.
        """
        return certify(self, check_nonnegative("tolerance", tolerance))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each tile; `parents` and `children` hold row numbers."""
        number = {tile: row for row, tile in enumerate(self.tiles)}
        frame = pd.DataFrame(
            {
                "size": len(tile.support),
                "support": tile.support,
                "signs": tile.signs,
                "beta_min": tile.beta_min,
                "beta_max": tile.beta_max,
                "parents": tuple(number[parent] for parent in self.parents(tile)),
                "children": tuple(number[child] for child in self.children(tile)),
            }
            for tile in self.tiles
        )
        if self.names:
            frame.insert(2, "names", [tuple(self.names[j] for j in t.support) for t in self.tiles])
        return frame.rename_axis("tile")

    def __repr__(self) -> str:
        (m, n), (low, high) = self._family.shape, self.beta_range
        supports = len({tile.support for tile in self.tiles})
        return (
            f"Tiling of a {m}×{n} problem ({self.method}, β from {low:g} to {high:g}, "
            f"max_support {self.max_support}): {len(self.tiles):,} tiles, "
            f"{supports:,} supports, {len(self.edges):,} edges"
        )

    def _repr_html_(self) -> str:
        sizes = Counter(len(tile.support) for tile in self.tiles)
        counts = pd.DataFrame([sizes], index=["tiles"]).rename_axis(columns="support size")
        return f"<p>{self!r}</p>{counts.to_html(max_cols=24)}"

    def _own(self, tile: Tile) -> Tile:
        if not isinstance(tile, Tile) or tile not in self._above:
            raise ValueError(f"tile must be one of this tiling's tiles, not {tile!r}.")
        return tile

    def _descend(self, beta: float) -> Iterator[tuple[Tile, Edge | None]]:
        """Yield the tiles at β, each with the edge below it."""
        tile: Tile | None = self.tiles[0]
        seen = set()
        while tile is not None and tile not in seen:
            seen.add(tile)
            edge = self._edge_below(tile, beta)
            yield tile, edge
            tile = edge.child if edge else None

    def _edge_below(self, tile: Tile, beta: float) -> Edge | None:
        # Where the edges stop short of the tile's end, the path reaches α = 0.
        edge = self._edge_at(self._below[tile], beta)
        return None if edge and edge.beta_max == beta < tile.beta_max else edge

    @staticmethod
    def _edge_at(edges: list[Edge], beta: float) -> Edge | None:
        """Return the edge at β; where two meet, the later one."""
        return next((e for e in reversed(edges) if e.beta_min <= beta <= e.beta_max), None)

    def _penalties(self, tile: Tile, edge: Edge | None, t: Floats, top: bool = False) -> Floats:
        """Return the penalty along an edge of a tile, or where it has none, along its rim."""
        if edge is not None:
            return geometry.border(self._family, edge, t)
        if top:
            return np.full(len(t), np.inf)
        return geometry.next_knot(self._family, tile, t, self.method == "lars")

    def _floor(self, tile: Tile) -> Iterator[tuple[float, float, Edge | None]]:
        """Yield the β intervals that make up a tile's lower boundary, each with its edge if any."""
        reached = tile.beta_min
        for edge in self._below[tile]:
            if reached < edge.beta_min:
                yield reached, edge.beta_min, None
            yield edge.beta_min, edge.beta_max, edge
            reached = edge.beta_max
        if reached < tile.beta_max:
            yield reached, tile.beta_max, None


def _check_beta(beta: float, low: float, high: float, owner: str) -> float:
    beta = check_nonnegative("beta", beta)
    if not low <= beta <= high:
        raise NotComputedError(
            f"beta={beta:.12g} is outside this {owner}, which runs from {low:.12g} to {high:.12g}."
        )
    return beta
