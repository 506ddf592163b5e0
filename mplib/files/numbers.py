"""Read numbers as people write them, and refuse those that could mean two things."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

import numpy as np

from mplib.base.arrays import Floats

DASHES = {"-", "--", "–", "—", "−"}
MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "?", ".", *DASHES}
TRUTH = {"true": 1.0, "false": 0.0}
SPACES = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "’": "'"}
PLAIN = str.maketrans(SPACES) | {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full width
UNIT = re.compile(r" ?[%$€£¥] ?")
NEGATIVE = re.compile(r"\(([^+-].*)\)|([^+-].*)-")


class Stored(str):
    """The text of a cell that a workbook stores as a number. It has no decimal mark."""


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups} ']\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eEdD][+-]?\d+)?", re.ASCII)


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
OTHER = {".": ",", ",": "."}


def readings(cell: str) -> dict[str, float]:
    """Return the value of a cell under each decimal mark that makes sense of it."""
    if cell.lower() in TRUTH:
        return dict.fromkeys(PATTERNS, TRUTH[cell.lower()])
    text = UNIT.sub("", cell.translate(PLAIN), count=1)
    if negative := NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return {
        mark: float(
            re.sub(f"[ '{OTHER[mark]}]", "", text).replace(",", ".").lower().replace("d", "e")
        )
        for mark, pattern in PATTERNS.items()
        if pattern.fullmatch(text)
    }


@lru_cache(maxsize=2**12)
def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(readings(cell))


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a missing value."""
    return cell.lower() not in MISSING and not looks_numeric(cell)


def to_numbers(
    columns: list[list[str]], decimal: str | None, delimiter: str, where: Callable[[int, int], str]
) -> tuple[Floats, dict[int, list[str]], dict[int, str]]:
    """Convert columns of cells. `where(row, column)` describes a place for an error message.

    Returns the numbers, with NaN for any other cell; the columns of text; and what is wrong in
    each column that is neither.
    """
    if decimal == "." or (decimal is None and delimiter != ";"):
        with suppress(ValueError):
            values = np.array(columns, dtype=np.float64).T
            if np.isfinite(values).all() and not any("_" in "".join(cells) for cells in columns):
                return np.ascontiguousarray(values), {}, {}

    columns = [list(map(_without_mark, cells)) for cells in columns]
    known = {cell: readings(cell) for cell in set().union(*columns)}
    texts = {j: cells for j, cells in enumerate(columns) if _holds_text(cells, known)}
    numeric = {j: cells for j, cells in enumerate(columns) if j not in texts}
    # The first cell that only one decimal mark can explain settles the mark for the file.
    in_order = (known[cell] for row in zip(*numeric.values(), strict=True) for cell in row)
    told = next((next(iter(marks)) for marks in in_order if len(marks) == 1), None)
    mark = decimal or told or ("," if delimiter == ";" else ".")
    settled = decimal is not None or (delimiter == "," and told == ".")
    values, faults = np.full((len(columns[0]), len(columns)), np.nan), {}
    for j, cells in numeric.items():
        values[:, j] = [known[cell].get(mark, np.nan) for cell in cells]
        grouped = settled or any(OTHER[mark] in c and len(known[c]) == 1 for c in cells)
        unit = next((_unit(cell) for cell in cells if known[cell]), "")
        for i, cell in enumerate(cells):
            if cell.lower() in MISSING:
                continue
            if not known[cell] or not np.isfinite(list(known[cell].values())).all():
                fault = (
                    "is not a finite number. If it marks a missing value, list it in na_values=. "
                    "Otherwise correct it, or leave the column out with drop="
                )
            elif mark not in known[cell]:
                fault = f"does not fit the decimal mark {mark!r} of this file"
            elif (
                len(set(known[cell].values())) > 1
                and OTHER[mark] in cell.translate(PLAIN)
                and not grouped
            ):
                low, high = sorted(known[cell].values(), key=abs)
                fault = f'could be {low:g} or {high:g}. Give decimal="." or ","'
            elif _unit(cell) != unit:
                fault = "is not in the unit of the cells above it"
            else:
                continue
            faults[j] = f"{where(i, j)}: {cell!r} {fault}."
            break
    return values, texts, faults


def _unit(cell: str) -> str:
    return "".join(UNIT.findall(cell.translate(PLAIN))).strip()


def _without_mark(cell: str) -> str:
    """Write a stored number in a way that reads the same under both decimal marks."""
    if not isinstance(cell, Stored) or "." not in cell:
        return cell
    sign, digits, exponent = Decimal(cell).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def _holds_text(cells: list[str], known: dict[str, dict[str, float]]) -> bool:
    """Tell a column of text from one of numbers with mistakes, or with remarks such as "<0.1"."""
    numbers = [cell for cell in cells if known[cell]]
    words = [cell for cell in cells if not known[cell] and cell.lower() not in MISSING]
    if any(word.startswith(("=", "#")) and word.isupper() for word in words):
        return False  # formulas, and a spreadsheet's errors
    return len(words) > 2 * len(numbers) and len(set(words)) >= len(set(numbers))
