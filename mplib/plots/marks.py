"""What all plots share: colours, the names of columns, and what the user asks to mark."""

from collections.abc import Iterable
from functools import cache
from numbers import Integral
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

from mplib.tiling import Tile, Tiling

HIGHLIGHT = "#D55E00"
# The light half of a colour-blind-safe map, so that dark borders and the highlight stand out.
SIZES = ListedColormap(plt.get_cmap("YlGnBu")(np.linspace(0.0, 0.75, 256)))
# Dark for a positive entry and light for a negative one, also in grey.
SIGNS = {1: "#0072B2", -1: "#F0C040", 0: "#F4F4F4"}
TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_axes(height: float = 4.0) -> Axes:
    """Return axes as wide as a page's text."""
    return plt.subplots(figsize=(6.5, height), layout="constrained")[1]


def name_of(tiling: Tiling, column: int) -> str:
    """Return a column's name, or its position."""
    return tiling.names[column] if tiling.names else str(column)


def label_of(tiling: Tiling, column: int) -> str:
    """Return a column's name for a still plot, or its position if no font can draw that."""
    name = name_of(tiling, column)
    return name if all(map(_font_for, name)) else f"#{column}"


def keep_as_text(texts: Iterable[Text]) -> None:
    """Show users' names as they are written, in any installed font that has their characters."""
    for text in texts:
        fonts = dict.fromkeys(
            [*text.get_fontfamily(), *filter(None, map(_font_for, text.get_text()))]
        )
        text.set(fontfamily=list(fonts), **TEXT)


@cache
def _font_for(character: str) -> str | None:
    usual = get_font(findfont(FontProperties()))
    if character.isspace() or usual.get_char_index(ord(character)):
        return usual.family_name
    # Matplotlib's font of last resort has a box for every character.
    others = (font for font in fontManager.ttflist if not font.name.startswith("Last Resort"))
    return next((f.name for f in others if get_font(f.fname).get_char_index(ord(character))), None)


def column_of(tiling: Tiling, argument: str, key: Any) -> int:
    """Return the column with a name or position."""
    if isinstance(key, str) and key in (tiling.names or ()):
        return (tiling.names or ()).index(key)
    if isinstance(key, Integral | float) and key in range(tiling.family.shape[1]):
        return int(key)
    raise ValueError(f"{argument} must be a name or position of a column of A, not {key!r}.")


def marked_tiles(tiling: Tiling, highlight: Any) -> tuple[list[Tile], str]:
    """Return the tiles with the highlighted support, and a label for them."""
    if highlight is None:
        return [], ""
    given = getattr(highlight, "support", highlight)
    try:
        support = tuple(sorted({column_of(tiling, "highlight", key) for key in given}))
    except (TypeError, ValueError):
        text = f"highlight must be a Tile, a Choice or columns of A, not {highlight!r}."
        raise ValueError(text) from None
    tiles = [tile for tile in tiling.tiles if tile.support == support]
    label = "{" + ", ".join(label_of(tiling, j) for j in support) + "}"
    if len(label) > 60:
        label = f"of {len(support)} entries"
    return tiles, f"support {label}" + ("" if tiles else " (not a tile)")


def size_colours(tiling: Tiling) -> ScalarMappable:
    """Return the map from support sizes to colours."""
    count = max(1, len(tiling.tiles[-1].support)) + 1
    # One step for each size, since sizes are whole numbers.
    steps = ListedColormap(SIZES(np.linspace(0, 1, count)))
    return ScalarMappable(Normalize(-0.5, count - 0.5), steps)


def tile_labels(tiling: Tiling, numbers: Any) -> list[str]:
    """Return the text on each tile: none, its number, or the user's."""
    if isinstance(numbers, bool | np.bool_):
        return [str(row) for row in range(len(tiling.tiles))] if numbers else []
    if not np.iterable(numbers) or len(labels := list(map(str, numbers))) != len(tiling.tiles):
        raise ValueError(f"numbers must be True, False or {len(tiling.tiles)} labels, one a tile.")
    return labels
