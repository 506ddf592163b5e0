"""Read numbers as people write them, and refuse those that could mean two things."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mplib.arrays import Floats

MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "?", ".", "-", "--", "–", "—"}
TRUTH = {"true": 1.0, "false": 0.0}
PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups} ']\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eEdD][+-]?\d+)?", re.ASCII)


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
OTHER = {".": ",", ",": "."}


def readings(cell: str) -> dict[str, float]:
    """Return the value of a cell under each decimal mark that makes sense of it."""
    if cell.lower() in TRUTH:
        return dict.fromkeys(PATTERNS, TRUTH[cell.lower()])
    text = cell.translate(PLAIN)
    return {
        mark: float(
            re.sub(f"[ '{OTHER[mark]}]", "", text).replace(",", ".").lower().replace("d", "e")
        )
        for mark, pattern in PATTERNS.items()
        if pattern.fullmatch(text)
    }


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(readings(cell))


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a missing value."""
    return cell.lower() not in MISSING and not looks_numeric(cell)


def to_numbers(
    cells: list[list[str]], decimal: str | None, delimiter: str, where: Callable[[int, int], str]
) -> Floats:
    """Convert equal rows of cells. `where(row, column)` describes a place for an error message."""
    if decimal == "." or (decimal is None and delimiter != ";"):
        with suppress(ValueError):
            values = np.array(cells, dtype=np.float64)
            if np.isfinite(values).all() and not any("_" in "".join(row) for row in cells):
                return values

    known = {cell: readings(cell) for cell in set().union(*cells)}
    places = [(i, j, cell) for i, row in enumerate(cells) for j, cell in enumerate(row)]
    for i, j, cell in places:
        if cell.lower() in MISSING:
            raise ValueError(f"{where(i, j)}: a value is missing. Fill it in or remove the row.")
        if not known[cell] or not np.isfinite(list(known[cell].values())).all():
            raise ValueError(f"{where(i, j)}: {cell!r} is not a finite number.")

    # The first cell that only one decimal mark can explain settles the mark for the file.
    telling = (next(iter(known[cell])) for *_, cell in places if len(known[cell]) == 1)
    told = next(telling, None)
    mark = decimal or told or ("," if delimiter == ";" else ".")
    grouped = {j for _, j, cell in places if OTHER[mark] in cell and len(known[cell]) == 1}
    settled = decimal is not None or (delimiter == "," and told == ".")
    for i, j, cell in places:
        if mark not in known[cell]:
            raise ValueError(
                f"{where(i, j)}: {cell!r} does not fit the decimal mark {mark!r} of this file."
            )
        if OTHER[mark] in cell and not settled and j not in grouped:
            low, high = sorted(known[cell].values(), key=abs)
            raise ValueError(
                f'{where(i, j)}: {cell!r} could be {low:g} or {high:g}. Give decimal="." or ",".'
            )
    return np.array([[known[cell][mark] for cell in row] for row in cells], dtype=np.float64)
