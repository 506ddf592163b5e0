"""Still pictures of a tiling, and of the path at one β."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.plots import marks
from mplib.plots.marks import HIGHLIGHT, SIGNS
from mplib.plots.outlines import beta_view, first_knots, share_view, tile_outlines
from mplib.tiling import Tile, Tiling
from mplib.tiling.result import check_tiling

# A tile lower than this share of the axes cannot hold its number, which is shifted by one of these.
SLIVER = 0.02
ASIDE = [(0.0, -0.07), (0.07, 0.02), (-0.07, -0.04), (0.06, -0.08), (0.0, -0.13)]
NAMED_LINES = 10
INSET_SIZE = (0.38, 0.42)


def plot_tiling(
    tiling: Tiling,
    ax: Axes | None = None,
    *,
    highlight: Any = None,
    zoom: bool | tuple[Span, Span] = False,
    colorbar: bool = True,
    column: int | str | None = None,
    numbers: bool = False,
) -> Axes:
    """Draw the tiles on log axes, coloured by support size, and return the axes.

    α is shown as a share of α₀(β), the value at which the first entry appears.

    Parameters
    ----------
    highlight : support, Tile or Choice
        All tiles with that support are marked.
    zoom : bool or pair of ranges
        True for an inset around the widest marked tile, or the inset's ranges of β and α/α₀.
    column : int or str
        Colour the tiles by whether this column is in, and with which sign.
    numbers : bool
        Write each tile's row in `tiling.to_frame()` on it, as `plot_graph` does. For small tilings.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], 2)
    >>> mplib.plot_tiling(tiling, highlight=[0]).get_xscale()
    'log'
    """
    marked, label = marks.marked_tiles(check_tiling(tiling), highlight)
    if zoom is True and highlight is None:
        raise ValueError("zoom=True needs a highlight to zoom in on; or give the zoom's ranges.")
    column = None if column is None else marks.column_of(tiling, "column", column)
    ax, view = ax or marks.new_axes(), beta_view(tiling)
    outlines = tile_outlines(tiling, view)
    draw_map(ax, tiling, outlines, marked, column, colorbar)
    if numbers:
        _number_tiles(ax, tiling, outlines)
    keys = {label: HIGHLIGHT if marked else "none"} if label else {}
    if column is not None:
        name = marks.label_of(tiling, column)[:30]
        keys |= {f"column {name} positive": SIGNS[1], "negative": SIGNS[-1], "out": SIGNS[0]}
    if keys:
        handles = [Patch(facecolor=colour, edgecolor="0.5") for colour in keys.values()]
        place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2 if label else 3}
        marks.keep_as_text(ax.legend(handles, list(keys), frameon=False, **place).get_texts())

    shown = [outlines[tile] for tile in marked if tile in outlines]
    if not isinstance(zoom, bool):
        if len(zoom) != 2:
            raise ValueError(
                "zoom must be True, False or ((β low, β high), (α/α₀ low, α/α₀ high))."
            )
        _draw_inset(
            ax, tiling, marked, column, *(validation.check_range("zoom", pair) for pair in zoom)
        )
    elif zoom and shown:
        widest = np.log(max(shown, key=lambda outline: outline[:, 0].max() / outline[:, 0].min()))
        widest[:, 1] = np.clip(widest[:, 1], *np.log(ax.get_ylim()))
        middle, reach = (
            (widest.max(axis=0) + widest.min(axis=0)) / 2,
            2 * np.ptp(widest, axis=0) + 1e-9,
        )
        (left, bottom), (right, top) = np.exp(middle - reach), np.exp(middle + reach)
        _draw_inset(
            ax, tiling, marked, column, (max(left, view[0]), min(right, view[1])), (bottom, top)
        )
    return ax


def _number_tiles(ax: Axes, tiling: Tiling, outlines: dict[Tile, Floats]) -> None:
    """Write each tile's number where it is tallest. A sliver's goes beside it, on a line."""
    limits = np.log([ax.get_xlim(), ax.get_ylim()])
    taken: list[Floats] = []
    style: Any = {"size": 7, "ha": "center", "va": "center"}
    style["path_effects"] = [withStroke(linewidth=1.5, foreground="white")]
    for number, tile in enumerate(tiling.tiles):
        if tile not in outlines:
            continue
        betas = outlines[tile][:, 0]
        tried = np.geomspace(betas.min(), betas.max(), 9)[[4, 3, 5, 2, 6]]  # the middle first
        scales = first_knots(tiling, tried) * list(map(tiling.family.alpha_per_threshold, tried))
        bounds = np.array([tile.alpha_bounds(beta) for beta in tried]) / scales[:, None]
        logs = np.log(np.clip(bounds, *ax.get_ylim()))
        best = int(np.diff(logs).round(1).argmax())
        # In shares of the axes.
        place = ([np.log(tried[best]), logs[best].mean()] - limits[:, 0]) / np.diff(limits).ravel()
        is_sliver = np.ptp(logs[best]) < SLIVER * np.ptp(limits[1])
        shifts = ASIDE if is_sliver else [(0.0, 0.0), *ASIDE]
        free = (s for s in shifts if all(np.abs(place + s - other).max() > 0.05 for other in taken))
        text = place + next(free, shifts[0])
        taken.append(text)
        line = (
            None
            if (text == place).all()
            else {"arrowstyle": "-", "lw": 0.5, "color": "k", "shrinkB": 0}
        )
        ax.annotate(str(number), place, text, "axes fraction", arrowprops=line, **style)


def plot_path(tiling: Tiling, beta: float, ax: Axes | None = None) -> Axes:
    """Draw the coefficients at one β against falling α.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], 2)
    >>> mplib.plot_path(tiling, beta=1.0).get_title()
    'β = 1'
    """
    alphas, coefs = check_tiling(tiling).coefficient_path(beta)
    ax, sizes = ax or marks.new_axes(3.2), np.abs(coefs).max(axis=1)
    columns = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    ax.plot(alphas, coefs[columns[NAMED_LINES:]].T, color="0.7", lw=0.6)
    styles = ("-", "--", "-.")
    lines = [
        ax.plot(alphas, coefs[j], ls=styles[place % 3], marker=".", ms=3)[0]
        for place, j in enumerate(columns[:NAMED_LINES])
    ]
    ax.set(
        xlabel="α, falling" if beta else "α/β, falling",
        ylabel="coefficient",
        title=f"β = {beta:.3g}",
    )
    ax.xaxis.set_inverted(True)
    if lines:
        names = [marks.label_of(tiling, j)[:24] for j in columns[:NAMED_LINES]]
        legend = ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        marks.keep_as_text(legend.get_texts())
    return ax


def draw_map(
    ax: Axes,
    tiling: Tiling,
    outlines: dict[Tile, Floats],
    marked: Sequence[Tile],
    column: int | None = None,
    colorbar: bool = True,
) -> None:
    """Draw the polygons of a whole tiling, with axes and a key to the sizes."""

    def coordinates(beta: float, share: float) -> str:
        knot = first_knots(tiling, np.array([beta]))[0] * tiling.family.alpha_per_threshold(beta)
        return f"β = {beta:.4g}, α = {share * knot:.4g}"

    _draw_tiles(ax, tiling, outlines, marked, column)
    lowest, highest = share_view(outlines)
    ax.set(xlim=beta_view(tiling), ylim=(lowest, highest), xlabel="β", ylabel="α / α₀(β)")
    vars(ax)["format_coord"] = coordinates
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, (lowest, highest))):
        if high < 150 * low:
            dense = axis is ax.yaxis and high < 12 * low
            steps = LogLocator(subs=(1, 2, 3, 5, 7) if dense else (1, 2, 5))
            axis.set_major_locator(MaxNLocator(4) if high < 2.5 * low else steps)
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
    if colorbar and column is None:
        colours, ticks = marks.size_colours(tiling), MaxNLocator(integer=True)
        ax.figure.colorbar(colours, ax=ax, label="support size", ticks=ticks, pad=0.02)


def _draw_tiles(
    ax: Axes,
    tiling: Tiling,
    outlines: dict[Tile, Floats],
    marked: Sequence[Tile],
    column: int | None,
) -> None:
    faces: Any = marks.size_colours(tiling).to_rgba(np.array([len(t.support) for t in outlines]))
    if column is not None:
        signs = (t.signs[t.support.index(column)] if column in t.support else 0 for t in outlines)
        faces = [SIGNS[sign] for sign in signs]
    width = float(np.clip(6 / np.sqrt(len(outlines) + 1), 0.03, 0.6))
    ax.set(xscale="log", yscale="log", facecolor="white")
    ax.grid(visible=False)
    tiles = PolyCollection(list(outlines.values()), fc=faces, ec="0.2", lw=width)
    chosen = [outlines[tile] for tile in marked if tile in outlines]
    ax.add_collection(tiles, autolim=False)
    ax.add_collection(PolyCollection(chosen, color=HIGHLIGHT, lw=1.0), autolim=False)


def _draw_inset(
    ax: Axes, tiling: Tiling, marked: Sequence[Tile], column: int | None, betas: Span, alphas: Span
) -> None:
    if min(betas + alphas) == 0 or max(betas + alphas) == np.inf:
        raise ValueError(
            "The ranges of zoom must be positive and finite: the axes are logarithmic."
        )
    inset = ax.inset_axes((*_emptiest_corner(ax, np.column_stack([betas, alphas])), *INSET_SIZE))
    _draw_tiles(inset, tiling, tile_outlines(tiling, betas), marked, column)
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
