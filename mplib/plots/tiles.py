"""Pictures of a tiling and of its graph."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mplib import checks
from mplib.arrays import Floats, nonzero
from mplib.intervals import Span
from mplib.tiling import Edge, Tile, Tiling

HIGHLIGHT = "#D55E00"
# The light half of a colour-blind-safe map, so that dark borders and the highlight stand out.
SIZES = ListedColormap(plt.get_cmap("YlGnBu")(np.linspace(0.0, 0.75, 256)))
POINTS_ACROSS = 120
INSET_SIZE = (0.38, 0.42)
# Stands in for α = 0 and α = ∞ on a log axis.
FAR = 1e30


def plot_tiling(
    tiling: Tiling,
    ax: Axes | None = None,
    *,
    highlight: Any = None,
    zoom: bool | tuple[Span, Span] = False,
    colorbar: bool = True,
) -> Axes:
    """Draw the tiles on log axes, coloured by support size, and return the axes.

    α is shown as a share of α₀(β), the value at which the first entry appears.

    Parameters
    ----------
    highlight : a support, a `Tile` or a `Choice`. All tiles with that support are marked.
    zoom : True for an inset around the widest marked tile, or the inset's ranges of β and α/α₀
    """
    marked, label = _marked(tiling, highlight)
    if zoom is True and highlight is None:
        raise ValueError("zoom=True needs a highlight to zoom in on; or give the zoom's ranges.")
    ax = ax or plt.subplots(figsize=(7.5, 4.6), layout="constrained")[1]
    view = _beta_view(tiling)
    outlines = _draw_tiles(ax, tiling, view, marked)
    heights = np.concatenate([[0.5], *(outline[:, 1] for outline in outlines.values())])
    lowest = max(heights[heights > 1 / FAR].min(), 1e-6) ** 1.04
    ax.set(xlim=view, ylim=(lowest, lowest**-0.07), xlabel="β", ylabel="α / α₀(β)")
    if lowest > 0.01:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7) if lowest > 0.1 else (1, 2, 5)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    if colorbar:
        ticks = MaxNLocator(integer=True)
        ax.figure.colorbar(_colours(tiling), ax=ax, label="support size", ticks=ticks, pad=0.02)
    if label:
        handle = Patch(color=HIGHLIGHT if marked else "none")
        legend = ax.legend(
            [handle], [label], loc="lower left", bbox_to_anchor=(0, 1), frameon=False
        )
        legend.get_texts()[0].set(parse_math=False, usetex=False)

    shown = [outlines[tile] for tile in marked if tile in outlines]
    if not isinstance(zoom, bool):
        if len(zoom) != 2:
            raise ValueError(
                "zoom must be True, False or ((β low, β high), (α/α₀ low, α/α₀ high))."
            )
        _draw_inset(ax, tiling, marked, *(checks.check_range("zoom", pair) for pair in zoom))
    elif zoom and shown:
        widest = np.log(max(shown, key=lambda outline: outline[:, 0].max() / outline[:, 0].min()))
        widest[:, 1] = np.clip(widest[:, 1], *np.log(ax.get_ylim()))
        middle, reach = (widest.max(axis=0) + widest.min(axis=0)) / 2, 2 * np.ptp(widest, axis=0)
        (left, bottom), (right, top) = np.exp(middle - reach), np.exp(middle + reach)
        _draw_inset(ax, tiling, marked, (max(left, view[0]), min(right, view[1])), (bottom, top))
    return ax


def plot_graph(tiling: Tiling, ax: Axes | None = None, *, highlight: Any = None) -> Axes:
    """Draw the tiles as nodes and their shared boundaries as edges, and return the axes.

    Nodes keep the order of β but not its scale. In a small graph they show their row in
    `tiling.to_frame()`.
    """
    marked, _ = _marked(tiling, highlight)
    ax = ax or plt.subplots(figsize=(7.5, 4.6), layout="constrained")[1]
    ends = np.unique([*tiling.beta_range, *(edge.beta_min for edge in tiling.edges)])

    def across(part: Tile | Edge) -> float:
        return float(np.searchsorted(ends, [part.beta_min, part.beta_max]).mean())

    places = {tile: np.array([across(tile), len(tile.support)]) for tile in tiling.tiles}
    for _, group in groupby(tiling.tiles, key=lambda tile: len(tile.support)):
        layer = sorted((places[tile] for tile in group), key=lambda place: place[0])
        gap = len(ends) / max(14, 2 * len(layer))
        for left, right in pairwise(layer):
            right[0] = max(right[0], left[0] + gap)
    # Each edge bends toward its own interval of β, which keeps double edges apart.
    s = np.linspace(0, 1, 12)[:, None]
    curves = []
    for edge in tiling.edges:
        start, end = places[edge.parent], places[edge.child]
        bend = np.array([across(edge), (start[1] + end[1]) / 2])
        curves.append((1 - s) ** 2 * start + 2 * s * (1 - s) * bend + s**2 * end)
    drops = [len(edge.child.support) < len(edge.parent.support) for edge in tiling.edges]
    small = len(places) <= 40
    width = float(np.clip(8 / np.sqrt(len(places)), 0.3, 1.0))
    colours = ["#CC79A7" if drop else "0.55" for drop in drops]
    ax.add_collection(LineCollection(curves, colors=colours, linewidths=width, zorder=1))
    if any(drops):
        ax.plot([], [], color="#CC79A7", label="an entry leaves")
        ax.legend(loc="upper left", frameon=False)

    x, y = np.array(list(places.values())).T
    size = 230 if small else float(np.clip(6000 / len(places), 4, 50))
    ax.scatter(x, y, size, _colours(tiling).to_rgba(y), edgecolors="0.2", linewidths=width / 2)
    for tile in marked:
        ax.scatter(places[tile][0], places[tile][1], s=max(size, 50), color=HIGHLIGHT)
    for number in range(len(places) if small else 0):
        ink = "white" if y[number] > 0.7 * y.max() else "black"
        ax.text(x[number], y[number], str(number), c=ink, ha="center", va="center_baseline", size=8)
    ax.set(xticks=[], xlabel="β, in order only", ylabel="support size", ylim=(y.max() + 0.6, -0.6))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(visible=False)
    return ax


def _marked(tiling: Tiling, highlight: Any) -> tuple[list[Tile], str]:
    """Return the tiles with the highlighted support, and a label for them."""
    if highlight is None:
        return [], ""
    given = getattr(highlight, "support", highlight)
    names, n = tiling.names or (), tiling.family.shape[1]
    if not np.iterable(given) or not all(j in names or j in range(n) for j in given):
        raise ValueError(f"highlight must be a Tile, a Choice or columns of A, not {highlight!r}.")
    support = tuple(sorted({names.index(j) if j in names else int(j) for j in given}))
    tiles = [tile for tile in tiling.tiles if tile.support == support]
    label = "{" + ", ".join(names[j] if names else str(j) for j in support) + "}"
    if len(label) > 60:
        label = f"of {len(support)} entries"
    return tiles, f"support {label}" + ("" if tiles else " (not a tile)")


def _colours(tiling: Tiling) -> ScalarMappable:
    return ScalarMappable(Normalize(0, max(1, len(tiling.tiles[-1].support))), SIZES)


def _beta_view(tiling: Tiling) -> Span:
    """Return the range of β, with an infinite end cut off where nothing changes any more."""
    (low, high), family = tiling.beta_range, tiling.family
    changes = [edge.beta_min for edge in tiling.edges if edge.beta_min > low]
    left = low or min(family.bottom / 10, min(changes, default=np.inf) / 2, high / 100)
    right = max(family.top * 10, max(changes, default=0) * 2, left * 100)
    return left, high if high < np.inf else right


def _draw_tiles(ax: Axes, tiling: Tiling, view: Span, marked: Sequence[Tile]) -> dict[Tile, Floats]:
    outlines = _outlines(tiling, view)
    faces = _colours(tiling).to_rgba(np.array([len(tile.support) for tile in outlines]))
    width = float(np.clip(6 / np.sqrt(len(outlines) + 1), 0.15, 0.6))
    ax.set(xscale="log", yscale="log", facecolor="white")
    ax.grid(visible=False)
    tiles = PolyCollection(list(outlines.values()), fc=faces, ec="0.2", lw=width)
    chosen = [outlines[tile] for tile in marked if tile in outlines]
    ax.add_collection(tiles, autolim=False)
    ax.add_collection(PolyCollection(chosen, color=HIGHLIGHT, lw=1.0), autolim=False)
    return outlines


def _draw_inset(
    ax: Axes, tiling: Tiling, marked: Sequence[Tile], betas: Span, alphas: Span
) -> None:
    if min(betas + alphas) == 0 or max(betas + alphas) == np.inf:
        raise ValueError(
            "The ranges of zoom must be positive and finite: the axes are logarithmic."
        )
    inset = ax.inset_axes((*_emptiest_corner(ax, np.column_stack([betas, alphas])), *INSET_SIZE))
    _draw_tiles(inset, tiling, betas, marked)
    inset.set(xlim=betas, ylim=alphas, xticks=[], yticks=[])
    inset.minorticks_off()
    for spine in inset.spines.values():
        spine.set(visible=True, color="black", linewidth=1.2)
    ax.indicate_inset_zoom(inset, edgecolor="black", alpha=1.0, linewidth=0.8)


def _emptiest_corner(ax: Axes, target: Floats) -> Span:
    """Return where an inset hides the fewest boundaries, and if possible not its own target."""
    to_axes = (ax.transData - ax.transAxes).transform
    vertices = to_axes(np.vstack([path.vertices for path in ax.collections[-2].get_paths()]))
    points = np.vstack([vertices, to_axes(target).repeat(len(vertices), axis=0)])

    def hidden(corner: Span) -> int:
        return int(((points > corner) & (points < np.add(corner, INSET_SIZE))).all(axis=1).sum())

    return min([(0.03, 0.04), (0.59, 0.04), (0.03, 0.54), (0.59, 0.54)], key=hidden)


def _outlines(tiling: Tiling, view: Span) -> dict[Tile, Floats]:
    """Return the polygon of each tile in view, as rows of (β, α/α₀)."""
    family, grid = tiling.family, np.geomspace(*view, POINTS_ACROSS)
    first = sorted({j for child in tiling.children(tiling.tiles[0]) for j in child.support})
    leaders = family.columns[first] if first else family.columns

    def curve(tile: Tile, low: float, high: float, edge: Edge | None) -> Floats:
        low, high = max(low, view[0]), min(high, view[1])
        if low >= high:
            return np.empty((0, 2))
        betas = np.concatenate([[low], grid[(low < grid) & (grid < high)], [high]])
        t = family.coordinate(betas)
        first_knot = family.pull((family.weights(t) * family.datum) @ leaders.T).max(axis=1)
        shares = tiling.geometry.penalties(tile, edge, t) / nonzero(first_knot)
        return np.column_stack([betas, np.clip(shares, 1 / FAR, FAR)])

    borders = {e: curve(e.parent, e.beta_min, e.beta_max, e) for e in tiling.edges}
    outlines = {}
    for tile in tiling.tiles:
        if tile.beta_min < view[1] and view[0] < tile.beta_max:
            top = [borders[edge] for edge in tiling.geometry.above[tile]] or [
                np.array([view, (FAR, FAR)]).T
            ]
            floor = [
                borders[e] if e else curve(tile, a, b, e) for a, b, e in tiling.geometry.floor(tile)
            ]
            outlines[tile] = np.vstack([*top, np.vstack(floor)[::-1]])
    return outlines
