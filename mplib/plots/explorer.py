"""A tiling to explore by hand: one piece of HTML that needs neither kernel nor network.

The page gets the tiles' polygons to draw, and the columns that occur in them. From these
explorer.js solves the path at any β itself, so what it reports is exact at any zoom.
"""

import json
import os
from base64 import b64encode
from dataclasses import dataclass
from importlib import resources
from io import BytesIO
from math import prod
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from mplib.base import validation
from mplib.base.arrays import indices
from mplib.base.intervals import Span
from mplib.base.writing import replace_file
from mplib.engine import chebyshev
from mplib.engine.panels import cut_into_panels
from mplib.exceptions import LimitError
from mplib.family import LassoFamily
from mplib.plots import marks
from mplib.plots.outlines import share_view, tile_outlines
from mplib.plots.tiles import draw_map
from mplib.selection import Choice, Posterior
from mplib.tiling import Tile, Tiling
from mplib.tiling.result import check_tiling

# Past this many entries, the columns travel in single precision.
DOUBLES = 450_000
# The products of an image's columns are interpolated to this, and may number this many: 100 MB.
PRODUCT_ERROR = 1e-8
PRODUCTS = 20_000_000
PAGE = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>Support tiling</title>'
    '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    '<body style="color-scheme: light dark; background: Canvas; color: CanvasText">{}</body></html>'
)


@dataclass(frozen=True, repr=False)
class Explorer:
    """What `explore` returns. It shows itself in a notebook."""

    _title: str
    _html: str
    _png: bytes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the view as one web page."""
        replace_file(path, PAGE.format(self._html).encode())

    def __repr__(self) -> str:
        return self._title

    def _repr_html_(self) -> str:
        return self._html

    def _repr_png_(self) -> bytes:
        return self._png


def explore(
    tiling: Tiling,
    choice: Choice | None = None,
    highlight: Any = None,
    *,
    posterior: Posterior | None = None,
    column_scales: Any = None,
) -> Explorer:
    """Return a live view of a tiling, with the coefficient path beside it.

    Parameters
    ----------
    choice : Choice
        Its support is marked, and the view starts at its β.
    highlight : support, Tile or Choice
        Marked in red. The choice then gets a black outline.
    posterior : Posterior
        Its probabilities stand beside the names of the columns.
    column_scales : (n,) array
        What the columns were divided by. Coefficients are then shown in the original units.

    Returns
    -------
    Explorer
        It shows itself in a notebook, and its `save` writes a web page. Of an image it knows only
        the pixels that are in some tile.

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> mplib.explore(mplib.support_tiling(np.eye(3), [3, -2, 1], 2))
    Explorer of 3 tiles
    """
    n = check_tiling(tiling).family.shape[1]
    if choice is not None and not (isinstance(choice, Choice) and len(choice.u) == n):
        raise ValueError("choice must come from select_support on this tiling; or use highlight=.")
    if posterior is not None and len(getattr(posterior, "probabilities", ())) != n:
        raise ValueError("posterior must come from sample_posterior on this tiling.")
    view, number = tiling.beta_view, {tile: row for row, tile in enumerate(tiling.tiles)}
    outlines = tile_outlines(tiling, view)
    marked = {
        "chosen": marks.marked_tiles(tiling, choice),
        "highlighted": marks.marked_tiles(tiling, highlight),
    }
    polygons = [outlines.get(tile, np.empty((0, 2))) for tile in tiling.tiles]
    used = sorted(set().union(*(tile.support for tile in tiling.tiles)))
    marked_columns = choice.support if choice else ()
    if not choice and (tiles := marked["highlighted"][0]):
        marked_columns = tiles[0].support
    colours = marks.size_colours(tiling).to_rgba(np.arange(len(tiling.tiles[-1].support) + 1))
    data: dict[str, Any] = {
        "view": [*np.log10(view), *np.log10(share_view(outlines))],
        "range": list(view),
        "beta": np.clip(choice.beta, *view) if choice else np.prod(np.sqrt(view)),
        "colours": list(map(to_hex, colours)),
        "names": [marks.name_of(tiling, j) for j in used],
        "selected": [used.index(j) for j in marked_columns if j in used],
        "probabilities": posterior and posterior.probabilities[used].round(3).tolist(),
        "marks": {
            k: [text, [number[t] for t in tiles]] for k, (tiles, text) in marked.items() if text
        },
        "corners": _packed(np.log10(np.vstack(polygons)), "<f4"),
        "firstCorner": _packed(np.cumsum([0, *map(len, polygons)]), "<i4"),
        "sizes": _packed([len(tile.support) for tile in tiling.tiles], "<i4"),
        "spans": _packed([(tile.beta_min, tile.beta_max) for tile in tiling.tiles], "<f8"),
    }
    data |= _graph(tiling, number, used) | _family(tiling, used, view)
    if column_scales is not None:
        divisors = validation.check_factors("column_scales", column_scales, n, "columns")
        if not divisors.all():
            raise ValueError("column_scales must be positive.")
        data["scales"] = (data["scales"] / divisors[used]).tolist()

    figure, picture = Figure((6.5, 4)), BytesIO()
    figure.set_layout_engine("none")  # which would draw every tile twice
    ax = figure.subplots(gridspec_kw={"left": 0.11, "bottom": 0.13, "right": 1.0, "top": 0.97})
    draw_map(ax, tiling, outlines, marked["chosen"][0] + marked["highlighted"][0])
    figure.savefig(picture, format="png", dpi=100, facecolor="white")
    script = resources.files("mplib.plots").joinpath("explorer.js").read_text(encoding="utf-8")
    # Without "<", no name can close the script element or open a tag.
    payload = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    html = (
        '<div class="mplib-explorer"><img alt="A map of the tiles, live where scripts run" '
        f'src="data:image/png;base64,{b64encode(picture.getvalue()).decode()}">'
        f'<script type="application/json">{payload}</script><script>{script}</script></div>'
    )
    return Explorer(f"Explorer of {len(tiling.tiles):,} tiles", html, picture.getvalue())


def _graph(tiling: Tiling, number: dict[Tile, int], used: list[int]) -> dict[str, Any]:
    """Describe the edges by what changes along each: ±(1 + the column's place) comes or goes."""
    place = {column: row + 1 for row, column in enumerate(used)}
    changes = []
    for parent, child, *_ in tiling.edges:
        before, after = (set(zip(t.support, t.signs, strict=True)) for t in (parent, child))
        changes.append([sign * place[j] for j, sign in (*(before - after), *(after - before))])
    return {
        "firstEdge": _packed(np.cumsum([0, *map(len, tiling.geometry.below.values())]), "<i4"),
        "children": _packed([number[edge.child] for edge in tiling.edges], "<i4"),
        "edgeSpans": _packed([edge[2:] for edge in tiling.edges], "<f8"),
        "changes": changes,
    }


def _family(tiling: Tiling, used: list[int], view: Span) -> dict[str, Any]:
    """Describe the products of the used columns, which have unit norm there, and of y."""
    family, columns = tiling.family, indices(used)
    norms = np.sqrt(family.metric(0.0).diagonal(columns)[0])
    scales = family.reduction.scales[used].tolist() if family.reduction else [1] * len(used)
    described = {"norms": norms.tolist(), "scales": scales}
    if isinstance(family, LassoFamily):
        unit = family.columns[used] / norms[:, None]
        return described | {
            "columns": _packed(unit, "<f8" if unit.size <= DOUBLES else "<f4"),
            "eigenvalues": _packed(family.eigenvalues, "<f8"),
            "datum": _packed(family.datum, "<f8"),
        }

    # An image's columns are too long. Their products go instead, at nodes on panels of log β.
    spans = cut_into_panels(*np.log(view))
    count = chebyshev.node_count(float(np.ptp(spans[0])), PRODUCT_ERROR)
    nodes = chebyshev.interpolation(count).nodes
    shape = (len(spans), count, len(used), len(used) + 1)
    if prod(shape) > PRODUCTS:
        raise LimitError(
            f"The explorer would need {prod(shape):,} products of {len(used):,} pixels. Narrow "
            'beta_range or set it to "auto", or lower max_support. plot_tiling has no such limit.'
        )
    products = np.empty(shape)
    for panel, span in enumerate(spans):
        betas = np.exp(np.interp(nodes, (-1, 1), span))
        metric, factors = family.metric(family.coordinate(betas)), betas / (betas + family.top)
        products[panel, :, :, 0] = metric.datum_correlations(columns)
        products[panel, :, :, 1:] = metric.gram(columns, columns) / norms
        products[panel] *= factors[:, None, None] / norms[:, None]
    packed = _packed(products, "<f8" if products.size <= DOUBLES else "<f4")
    return described | {"products": packed, "nodes": nodes.tolist(), "panels": len(spans)}


def _packed(values: Any, kind: str) -> dict[str, str]:
    return {"kind": kind[1:], "bytes": b64encode(np.asarray(values, kind).tobytes()).decode()}
