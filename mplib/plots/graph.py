"""A tiling as a graph."""

from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from mplib.plots.marks import HIGHLIGHT, TEXT, marked_tiles, new_axes, size_colours, tile_labels
from mplib.tiling import Edge, Tile, Tiling
from mplib.tiling.result import check_tiling

# A graph with more tiles than the first number cannot be read, and is cut down to the second.
READABLE, EXCERPT = 300, 150


def plot_graph(
    tiling: Tiling, ax: Axes | None = None, *, highlight: Any = None, numbers: Any = True
) -> Axes:
    """Draw the tiles as nodes and their shared boundaries as edges, and return the axes.

    Nodes keep the order of β but not its scale. In a small graph they show their row in
    `tiling.to_frame()`, or the labels in `numbers`. Of a large tiling, the part around the
    highlight or the root is drawn.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], 2)
    >>> mplib.plot_graph(tiling).get_ylabel()
    'support size'
    """
    marked, _ = marked_tiles(check_tiling(tiling), highlight)
    ax = ax or new_axes()
    tiles = _nearest(tiling, marked or [tiling.tiles[0]])
    shown = set(tiles)
    edges = [edge for edge in tiling.edges if edge.parent in shown and edge.child in shown]
    if len(tiles) < len(tiling.tiles):
        centre = "the highlight" if marked else "the root"
        ax.set_title(f"The {len(tiles)} tiles nearest {centre}, of {len(tiling.tiles):,}")
    ends = np.unique([*tiling.beta_range, *(edge.beta_min for edge in edges)])

    def across(part: Tile | Edge) -> float:
        return float(np.searchsorted(ends, [part.beta_min, part.beta_max]).mean())

    places = {tile: np.array([across(tile), len(tile.support)]) for tile in tiles}
    for _, group in groupby(tiles, key=lambda tile: len(tile.support)):
        layer = sorted((places[tile] for tile in group), key=lambda place: place[0])
        gap = len(ends) / max(7, 2 * len(layer))
        for left, right in pairwise(layer):
            right[0] = max(right[0], left[0] + gap)
    # Each edge bends toward its own interval of β, which keeps double edges apart.
    s = np.linspace(0, 1, 12)[:, None]
    curves = []
    for edge in edges:
        start, end = places[edge.parent], places[edge.child]
        bend = np.array([across(edge), (start[1] + end[1]) / 2])
        curves.append((1 - s) ** 2 * start + 2 * s * (1 - s) * bend + s**2 * end)
    drops = [len(edge.child.support) < len(edge.parent.support) for edge in edges]
    small = len(places) <= 40
    width = float(np.clip(8 / np.sqrt(len(places)), 0.3, 1.0))
    colours = ["#CC79A7" if drop else "0.55" for drop in drops]
    ax.add_collection(LineCollection(curves, colors=colours, linewidths=width, zorder=1))
    # The arrowhead stands near the middle, where no node hides it.
    for curve, colour in zip(curves, colours, strict=True):
        head: Any = {"arrowstyle": "-|>", "color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0}
        ax.add_patch(FancyArrowPatch(curve[6], curve[7], mutation_scale=11 * width, **head))
    if any(drops):
        ax.plot([], [], color="#CC79A7", label="an entry leaves")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)

    x, y = np.array(list(places.values())).T
    size = 190 if small else float(np.clip(6000 / len(places), 4, 50))
    ax.scatter(x, y, size, size_colours(tiling).to_rgba(y), edgecolors="0.2", linewidths=width / 2)
    for tile in shown.intersection(marked):
        ax.scatter(places[tile][0], places[tile][1], s=max(size, 50), color=HIGHLIGHT)
    for number, label in enumerate(tile_labels(tiling, numbers) if small else ()):
        ink = "white" if y[number] > 0.7 * y.max() else "black"
        style: Any = {"c": ink, "ha": "center", "va": "center_baseline", "size": 8}
        ax.text(x[number], y[number], label, **style, **TEXT)
    ax.set(
        xticks=[],
        xlabel="β, in order only",
        ylabel="support size",
        ylim=(y.max() + 0.6, y.min() - 0.6),
    )
    ax.margins(x=0.08)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(visible=False)
    return ax


def _nearest(tiling: Tiling, centre: list[Tile]) -> list[Tile]:
    """Return the tiles within the fewest steps of some, in their usual order."""
    if len(tiling.tiles) <= READABLE:
        return list(tiling.tiles)
    found = list(centre)
    for tile in found:
        neighbours = dict.fromkeys(tiling.parents(tile) + tiling.children(tile))
        found += [other for other in neighbours if other not in found][
            : max(0, EXCERPT - len(found))
        ]
    kept = set(found)
    return [tile for tile in tiling.tiles if tile in kept]
