"""The result: tiles, the edges between them, and what can be asked of both."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mplib.base.arrays import Flags, Floats
from mplib.base.intervals import Span, join
from mplib.base.validation import check_nonnegative
from mplib.engine.signed_supports import SupportAndSigns
from mplib.exceptions import NotComputedError
from mplib.family import Family
from mplib.family.equations import segment
from mplib.family.interface import ROUNDING
from mplib.likelihood.message_passing import Marginals
from mplib.old_pickles import Restorable
from mplib.tiling.areas import tile_areas
from mplib.tiling.geometry import Edge, Geometry, Tile, check_beta
from mplib.tiling.verification import Certificate, certify

# A point this fraction of α below a boundary is on it. Derived: ROUNDING with a margin for the
# solve.
ON_BOUNDARY = 100 * ROUNDING


class Origin(NamedTuple):
    """What a tiling keeps of the user's problem besides its family, for messages and checks."""

    names: Sequence[str] | None = None
    row_labels: Sequence[Any] | None = None
    outliers: tuple[int, ...] = ()
    extreme_cells: tuple[tuple[int, int], ...] = ()
    options: tuple[str, ...] = ()  # those that the user has set, which no message should advise


class Request(NamedTuple):
    """The depth and the range that the user gave, of which "auto" tiles only a part."""

    depth: int
    beta_range: Span
    # What message passing said of each column, if "auto" has run it. It depends on A and y alone,
    # so a search gives the same with and without it, and only saves time.
    marginals: tuple[Marginals, ...] | None = None


class Tiling(Restorable):
    """The tiles of one problem, as `mplib.support_tiling` returns them.

    Attributes
    ----------
    tiles : tuple of Tile
        The root first, then by support size and β.
    edges : tuple of Edge
        By parent, then by β; two tiles can share several.
    max_support : int
        As given; for a `Convolution` with "auto", no more than its sources call for.
    method : str
        As given.
    beta_range : tuple
        The (low, high) that was tiled.
    names : tuple or None
        The column names, if A was a DataFrame.
    outliers : tuple
        The positions of the rows that `outliers=True` set aside, sorted.
    """

    tiles: tuple[Tile, ...]
    edges: tuple[Edge, ...]

    def __init__(
        self,
        family: Family,
        max_support: int,
        beta_range: tuple[float, float],
        method: str,
        origin: Origin,
        asked: Request,
        tile_spans: dict[SupportAndSigns, list[Span]],
        borders: dict[tuple[SupportAndSigns, SupportAndSigns], list[Span]],
    ) -> None:
        self._family = family
        self.max_support, self.beta_range, self.method = max_support, beta_range, method
        names, self.row_labels, self.outliers, self.extreme_cells, self.options = origin
        self.names = None if names is None else tuple(names)
        # "auto" may have tiled less deep than was asked, and only a part of the range.
        self.asked_depth, self.asked_range, self.marginals = asked
        tiles = {
            signed: [Tile(*signed, *span, self) for span in join(found)]
            for signed, found in tile_spans.items()
        }

        def tile_at(signed: SupportAndSigns, beta: float) -> Tile:
            group = tiles[signed]
            return group[bisect_right(group, beta, key=lambda tile: tile.beta_min) - 1]

        edges = [
            Edge(tile_at(parent, low), tile_at(child, low), low, high)
            for (parent, child), found in borders.items()
            for low, high in join(found)
        ]
        self._connect([tile for group in tiles.values() for tile in group], edges)

    @property
    def family(self) -> Family:
        """The Lasso problems behind the tiling, for the rest of the package."""
        return self._family

    @property
    def geometry(self) -> Geometry:
        """The boundaries of the tiles, for the rest of the package."""
        return Geometry(self._family, self._above, self._below, self.method == "lars")

    @property
    def search_limit(self) -> int:
        """The most entries that a chosen support may have, for the rest of the package."""
        return max(self.max_support, self.asked_depth)

    @property
    def search_range(self) -> Span:
        """The range of β in which a support is chosen, for the rest of the package."""
        return self.asked_range or self.beta_range

    @property
    def origin(self) -> Origin:
        """What is kept of the user's problem, for the rest of the package."""
        return Origin(self.names, self.row_labels, self.outliers, self.extreme_cells, self.options)

    @property
    def beta_view(self) -> Span:
        """The range of β, cut at 0 and ∞ where no tile changes, for the rest of the package."""
        (low, high), family = self.beta_range, self._family
        changes = [edge.beta_min for edge in self.edges if edge.beta_min > low]
        left = low or min(family.bottom / 10, min(changes, default=np.inf) / 2, high / 100)
        right = max(family.top * 10, max(changes, default=0) * 2, left * 100)
        return left, high if high < np.inf else right

    def areas(self) -> Floats:
        """Return the area of each tile in the plane of (ln β, ln α), to about 1 %.

        A large tile holds a support that is stable under changes of the parameters. The root, and
        a tile that reaches α = 0, have an infinite area. A range of β that reaches 0 or ∞ is cut
        where `plot_tiling` cuts it.

        Returns
        -------
        (tiles,) array

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [4, -2, 1], 2, beta_range=(1, np.e))
        >>> (tiling.areas() / np.log(2)).round(6).tolist()
        [inf, 1.0, 1.0]
        """
        return tile_areas(self.geometry, self.tiles, self.beta_view)

    def stability(self) -> Floats:
        """Return, for each column, the fraction of the finite area on which it is active.

        The fractions depend on `max_support` and `beta_range`, and are not probabilities. If no
        tile has a finite area, they are 0.

        Returns
        -------
        (n,) array

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> mplib.support_tiling(np.eye(3), [4, -2, 1], 2).stability().round(6).tolist()
        [1.0, 0.5, 0.0]
        """
        active, total = np.zeros(self._family.shape[1]), 0.0
        for tile, area in zip(self.tiles, self.areas(), strict=True):
            if area < np.inf:
                active[list(tile.support)] += area
                total += area
        return active / (total or 1.0)

    def supports(self) -> list[tuple[int, ...]]:
        """Return each support once, in the order of the tiles.

        Returns
        -------
        list of tuples

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> mplib.support_tiling(np.eye(3), [3, -2, 1], 2).supports()
        [(), (0,), (0, 1)]
        """
        return list(dict.fromkeys(tile.support for tile in self.tiles))

    def _connect(self, tiles: list[Tile], edges: list[Edge]) -> None:
        self.tiles = tuple(sorted(tiles, key=lambda t: (len(t.support), t.beta_min, t.support)))
        self._above: dict[Tile, list[Edge]] = {tile: [] for tile in self.tiles}
        self._below: dict[Tile, list[Edge]] = {tile: [] for tile in self.tiles}
        for edge in sorted(edges, key=lambda edge: edge.beta_min):
            self._above[edge.child].append(edge)
            self._below[edge.parent].append(edge)
        self.edges = tuple(edge for tile in self.tiles for edge in self._below[tile])

    def parents(self, tile: Tile) -> list[Tile]:
        """Return the tiles directly above, by increasing β, once for each edge.

        Returns
        -------
        list of Tile

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> [tile.support for tile in tiling.parents(tiling.tiles[2])]
        [(0,)]
        """
        return [edge.parent for edge in self._above[self._own(tile)]]

    def children(self, tile: Tile) -> list[Tile]:
        """Return the tiles directly below, by increasing β, once for each edge.

        Returns
        -------
        list of Tile

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> [tile.support for tile in tiling.children(tiling.tiles[1])]
        [(0, 1)]
        """
        return [edge.child for edge in self._below[self._own(tile)]]

    def path(self, beta: float) -> list[Tile]:
        """Return the tiles at β from large α to small: the pLasso's at 0, the Lasso's at inf.

        Returns
        -------
        list of Tile

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> [tile.signs for tile in tiling.path(beta=1.0)]
        [(), (1,), (1, -1)]
        """
        return [
            tile for tile, _ in self.geometry.descend(check_beta(beta, *self.beta_range, "tiling"))
        ]

    def locate(self, beta: float, alpha: Any) -> Any:
        """Return the tile at (β, α), the upper one on a boundary. At β = 0, pass α/β as `alpha`.

        Returns
        -------
        Tile, or for an array of α a list of them

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> tiling.locate(beta=1.0, alpha=1.2).support
        (0,)
        """
        beta = check_beta(beta, *self.beta_range, "tiling")
        alphas = _check_alphas(alpha)
        tiles = np.empty(len(alphas), dtype=object)
        for tile, places in self._stretches(beta, alphas):
            tiles[places] = tile
        return tiles.tolist() if np.ndim(alpha) else tiles[0]

    def solution(self, beta: float, alpha: Any) -> tuple[Floats, Floats]:
        """Return the minimizer (u, v) at (β, α). At β = 0, pass α/β as `alpha`.

        For an array of α, both have a column for each, as in `coefficient_path`. That is far faster
        than one call for each α.

        Returns
        -------
        u : (n,) array
        v : array, with an entry for each column of D

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> u, v = tiling.solution(beta=1.0, alpha=1.2)
        >>> u.round(6).tolist(), v.round(6).tolist()
        ([0.6, 0.0, 0.0], [1.2, -1.0, 0.5])
        """
        beta = check_beta(beta, *self.beta_range, "tiling")
        alphas = _check_alphas(alpha)
        u = np.zeros((len(alphas), self._family.shape[1]))
        for tile, places in self._stretches(beta, alphas):
            u[places] = self._sparse_parts(tile.support, tile.signs, beta, alphas[places])
        u, v = self._solutions(beta, u)
        return (u, v) if np.ndim(alpha) else (u[:, 0], v[:, 0])

    def verify(self, tolerance: float = 1e-7, *, progress: bool | None = None) -> Certificate:
        """Check optimality and completeness against all columns. The result is true if both hold.

        `tolerance` bounds the violation of a condition, relative to ‖column‖ · ‖datum‖. By default
        a progress bar appears if the check takes long.

        Returns
        -------
        Certificate

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> bool(tiling.verify())
        True
        """
        tolerance = check_nonnegative("tolerance", tolerance)
        return certify(self.geometry, self.max_support, self.beta_range, tolerance, progress)

    def coefficient_path(self, beta: float) -> tuple[Floats, Floats]:
        """Return the knots at β from large α to small, and u at each, as an (n, knots) array.

        Between knots u is linear in α. At β = 0 the knots are those of α/β.

        Returns
        -------
        knots : array
        u : (n, knots) array

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> knots, u = tiling.coefficient_path(beta=np.inf)
        >>> knots.round(6).tolist(), u[0].round(6).tolist()
        ([3.0, 2.0, 1.0], [0.0, 1.0, 2.0])
        """
        beta = check_beta(beta, *self.beta_range, "tiling")
        t, factor = self._family.coordinate([beta]), self._family.alpha_per_threshold(beta)
        path = list(self.geometry.descend(beta))
        floors = [self.geometry.thresholds(tile, edge, t)[0] for tile, edge in path]
        alphas = np.minimum.accumulate(floors) * factor
        # An entry that leaves at a knot is zero there.
        tiles = [
            edge.child if edge and len(edge.child.support) < len(tile.support) else tile
            for tile, edge in path
        ]
        u = (self._sparse_parts(t.support, t.signs, beta, alphas[[k]]) for k, t in enumerate(tiles))
        return alphas, np.hstack([self._solutions(beta, one)[0] for one in u])

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each tile; `parents` and `children` hold row numbers.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], max_support=2)
        >>> tiling.to_frame().children.tolist()
        [(1,), (2,), ()]
        """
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
        m = self._family.reduction.rows if self._family.reduction else m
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

    def _stretches(self, beta: float, alphas: Floats) -> Iterator[tuple[Tile, Flags]]:
        """Go down the path at β, and yield each tile that holds some of `alphas`, and which."""
        t, factor = self._family.coordinate([beta]), self._family.alpha_per_threshold(beta)
        waiting = np.ones(len(alphas), dtype=bool)
        for tile, edge in self.geometry.descend(beta):
            lower = float(self.geometry.thresholds(tile, edge, t)[0]) * factor
            if (inside := waiting & (alphas >= lower * (1 - ON_BOUNDARY))).any():
                yield tile, inside
                waiting = waiting & ~inside
            if not waiting.any():
                return
        is_full = len(tile.support) >= self.max_support
        raise NotComputedError(
            f"alpha={alphas.min():g} is below what was computed: at beta={beta:g} the tiling ends "
            f"at alpha={lower:g}, with {len(tile.support)} entries. "
            + ("Raise max_support." if is_full else "Precision ran out.")
        )

    def _sparse_parts(self, support: Any, signs: Any, beta: float, alphas: Floats) -> Floats:
        """Return the family's u on a signed support, with a row for each α."""
        family = self._family
        u = np.zeros((len(alphas), family.shape[1]))
        if not len(support):
            return u
        x, d = segment(family, support, signs, family.coordinate([beta]))
        u[:, support] = values = x - alphas[:, None] / family.alpha_per_threshold(beta) * d
        # On a boundary, rounding can leave a vanishing entry with the wrong sign.
        right = (values * signs >= 0) | (self.method == "lars")
        for k in np.flatnonzero(~right.all(axis=1)):
            kept = np.compress(right[k], [support, signs], axis=1)
            u[k] = self._sparse_parts(kept[0], kept[1], beta, alphas[[k]])
        return u

    def _solutions(self, beta: float, u: Floats) -> tuple[Floats, Floats]:
        """Return the user's u and v, with a column for each row of the family's u."""
        held = np.flatnonzero(u.any(axis=0))
        v = self._family.dense_parts(beta, held, u[:, held])
        restored = [self._family.restore(*pair)[0] for pair in zip(u, v, strict=True)]
        return np.column_stack(restored), v.T

    def _own(self, tile: Tile) -> Tile:
        if not isinstance(tile, Tile) or tile not in self._above:
            raise ValueError(f"tile must be one of this tiling's tiles, not {tile!r}.")
        return tile


def _check_alphas(alpha: Any) -> Floats:
    given = alpha if np.ndim(alpha) else [alpha]
    if not len(alphas := np.array([check_nonnegative("alpha", each) for each in given])):
        raise ValueError("alpha must hold at least one number.")
    return alphas


def check_tiling(tiling: object) -> Tiling:
    """Return a tiling, or say where to get one."""
    if not isinstance(tiling, Tiling):
        raise ValueError(
            f"tiling must be a Tiling, from support_tiling or an estimator's tiling_, not a "
            f"{type(tiling).__name__}. To mark a Choice in a plot, give it after the tiling."
        )
    return tiling
