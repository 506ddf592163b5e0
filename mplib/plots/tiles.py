"""Still plots of a tiling, and of the path at one β."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.plots import marks
from mplib.plots.marks import HIGHLIGHT, SIGNS
from mplib.plots.outlines import first_knots, share_view, tile_outlines
from mplib.tiling import Tile, Tiling
from mplib.tiling.result import check_tiling

# A tile lower than this fraction of the axes cannot hold its number, which is shifted by one of
# these.
SLIVER = 0.02
ASIDE = [(0.0, -0.07), (0.07, 0.02), (-0.07, -0.04), (0.06, -0.08), (0.0, -0.13)]
NAMED_LINES = 10
INSET_SIZE = (0.38, 0.42)


class Shading(NamedTuple):
    """A number for each tile, and the colours of those numbers."""

    numbers: Any
    colours: ScalarMappable
    label: str = ""
    fills_marked: bool = True  # or else marked tiles get an outline, and keep their colour


def plot_tiling(
    tiling: Tiling,
    ax: Axes | None = None,
    *,
    highlight: Any = None,
    zoom: bool | tuple[Span, Span] = False,
    colorbar: bool = True,
    column: int | str | None = None,
    numbers: bool | Sequence[str] = False,
    values: Any = None,
) -> Axes:
    """Draw the tiles on log axes, coloured by support size, and return the axes.

    α is shown as a fraction of α₀(β), the value at which the first entry appears.

    Parameters
    ----------
    highlight : support, Tile or Choice
        All tiles with that support are marked.
    zoom : bool or pair of ranges
        True for an inset around the widest marked tile, or the inset's ranges of β and α/α₀.
    column : int or str
        Colour the tiles by whether this column is in, and with which sign.
    numbers : bool or list of str
        Label each tile with its row in `tiling.to_frame()`, or with your text. For small tilings.
    values : (tiles,) array or Series
        Colour the tiles by these numbers, such as `tiling.areas()`. A tile whose number is missing
        or infinite is grey. The name of a Series labels the colour bar.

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
    if values is not None and column is not None:
        raise ValueError("Give values or column, and not both: each sets the colours of the tiles.")
    shading = _shading(tiling, column, values)
    labels = marks.tile_labels(tiling, numbers)
    ax, view = ax or marks.new_axes(), tiling.beta_view
    outlines = tile_outlines(tiling, view)
    draw_map(ax, tiling, outlines, marked, shading, colorbar and column is None)
    if labels:
        _label_tiles(ax, tiling, outlines, labels)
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
            ax, tiling, marked, shading, *(validation.check_range("zoom", pair) for pair in zoom)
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
            ax, tiling, marked, shading, (max(left, view[0]), min(right, view[1])), (bottom, top)
        )
    return ax


def _shading(tiling: Tiling, column: int | None = None, values: Any = None) -> Shading:
    """Colour by some values, by the sign of a column, or else by support size."""
    if values is not None:
        numbers = validation.as_floats("values", values)
        if numbers.shape != (len(tiling.tiles),):
            raise ValueError(
                f"values must have one number for each of the {len(tiling.tiles)} tiles, but its "
                f"shape is {numbers.shape}."
            )
        colours = ScalarMappable(Normalize(), marks.SIZES.with_extremes(bad="0.9"))
        colours.norm.autoscale(
            np.ma.masked_invalid(numbers) if np.isfinite(numbers).any() else [0, 1]
        )
        name = getattr(values, "name", None)
        return Shading(numbers, colours, "" if name is None else str(name), fills_marked=False)
    if column is not None:
        signs = [dict(zip(t.support, t.signs, strict=True)).get(column, 0) for t in tiling.tiles]
        colours = ScalarMappable(Normalize(-1, 1), ListedColormap([SIGNS[k] for k in (-1, 0, 1)]))
        return Shading(np.array(signs), colours)
    sizes = np.array([len(tile.support) for tile in tiling.tiles])
    return Shading(sizes, marks.size_colours(tiling), "support size")


def _label_tiles(ax: Axes, tiling: Tiling, outlines: dict[Tile, Floats], labels: list[str]) -> None:
    """Write each tile's label where it is tallest. A sliver's goes beside it, on a line."""
    limits = np.log([ax.get_xlim(), ax.get_ylim()])
    taken: list[Floats] = []
    style: Any = {"size": 7, "ha": "center", "va": "center"}
    style["path_effects"] = [withStroke(linewidth=1.5, foreground="white")]
    for label, tile in zip(labels, tiling.tiles, strict=True):
        if tile not in outlines:
            continue
        betas = outlines[tile][:, 0]
        tried = np.geomspace(betas.min(), betas.max(), 9)[[4, 3, 5, 2, 6]]  # the middle first
        scales = first_knots(tiling, tried) * list(map(tiling.family.alpha_per_threshold, tried))
        bounds = np.transpose(tile.alpha_bounds(tried)) / scales[:, None]
        logs = np.log(np.clip(bounds, *ax.get_ylim()))
        best = int(np.diff(logs).round(1).argmax())
        # In fractions of the axes.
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
        ax.annotate(label, place, text, "axes fraction", arrowprops=line, **style, **marks.TEXT)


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
    shading: Shading | None = None,
    colorbar: bool = True,
) -> None:
    """Draw the polygons of a whole tiling, with axes and a key to the colours."""
    shading = shading or _shading(tiling)

    def coordinates(beta: float, share: float) -> str:
        knot = first_knots(tiling, np.array([beta]))[0] * tiling.family.alpha_per_threshold(beta)
        return f"β = {beta:.4g}, α = {share * knot:.4g}"

    _draw_tiles(ax, tiling, outlines, marked, shading)
    lowest, highest = share_view(outlines)
    ax.set(xlim=tiling.beta_view, ylim=(lowest, highest), xlabel="β", ylabel="α / α₀(β)")
    vars(ax)["format_coord"] = coordinates
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, (lowest, highest))):
        if high < 150 * low:
            dense = axis is ax.yaxis and high < 12 * low
            steps = LogLocator(subs=(1, 2, 3, 5, 7) if dense else (1, 2, 5))
            axis.set_major_locator(MaxNLocator(4) if high < 2.5 * low else steps)
            axis.set_major_formatter(FormatStrFormatter("%g"))
            axis.set_minor_formatter(NullFormatter())
    if colorbar:
        ticks = MaxNLocator(integer=shading.numbers.dtype.kind == "i")
        bar = ax.figure.colorbar(shading.colours, ax=ax, ticks=ticks, pad=0.02)
        bar.set_label(shading.label, **marks.TEXT)


def _draw_tiles(
    ax: Axes,
    tiling: Tiling,
    outlines: dict[Tile, Floats],
    marked: Sequence[Tile],
    shading: Shading,
) -> None:
    numbers = np.ma.masked_invalid(shading.numbers[[tile in outlines for tile in tiling.tiles]])
    colouring: Any = {"array": numbers, "cmap": shading.colours.cmap, "norm": shading.colours.norm}
    width = float(np.clip(6 / np.sqrt(len(outlines) + 1), 0.03, 0.6))
    ax.set(xscale="log", yscale="log", facecolor="white")
    ax.grid(visible=False)
    tiles = PolyCollection(list(outlines.values()), ec="0.2", lw=width, **colouring)
    tiles.update_scalarmappable()
    chosen = [outlines[tile] for tile in marked if tile in outlines]
    ax.add_collection(tiles, autolim=False)
    look: Any = {"fc": HIGHLIGHT, "lw": 1.0} if shading.fills_marked else {"fc": "none", "lw": 1.8}
    ax.add_collection(PolyCollection(chosen, ec=HIGHLIGHT, **look), autolim=False)


def _draw_inset(
    ax: Axes, tiling: Tiling, marked: Sequence[Tile], shading: Shading, betas: Span, alphas: Span
) -> None:
    if min(betas + alphas) == 0 or max(betas + alphas) == np.inf:
        raise ValueError(
            "The ranges of zoom must be positive and finite: the axes are logarithmic."
        )
    inset = ax.inset_axes((*_emptiest_corner(ax, np.column_stack([betas, alphas])), *INSET_SIZE))
    _draw_tiles(inset, tiling, tile_outlines(tiling, betas), marked, shading)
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
