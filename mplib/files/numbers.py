"""Read numbers as people write them, and refuse those that could mean two things."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mplib.base.arrays import Floats

DASHES = {"-", "--", "–", "—", "−"}
MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "?", ".", *DASHES}
TRUTH = {"true": 1.0, "false": 0.0}
SPACES = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u3000": " ", "’": "'"}
PLAIN = str.maketrans(SPACES) | {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full width
UNIT = re.compile(r" ?[%$€£¥] ?")
NEGATIVE = re.compile(r"\(([^+-].*)\)|([^+-].*)-")
# So many distinct cells tell whether a column holds text.
SAMPLED_VALUES = 1000


class DecimalMark(NamedTuple):
    """The decimal mark of a file, and how sure it is."""

    mark: str = "."
    is_settled: bool = False  # then the other mark can only group digits
    is_default: bool = False  # no cell has shown it so far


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


def told_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that only one mark can explain."""
    marked = (readings(cell) for cell in cells if "." in cell or "," in cell)
    return next((next(iter(marks)) for marks in marked if len(marks) == 1), None)


def to_numbers(
    columns: dict[int, Any], decimal: DecimalMark, where: Callable[[int, int], str]
) -> tuple[dict[int, Floats], dict[int, str]]:
    """Convert those columns of text that hold numbers. `where(row, column)` describes a cell.

    Returns their numbers, with NaN for any other cell, and the first fault in each.
    """
    numeric = {j: pd.factorize(cells) for j, cells in columns.items() if not _holds_text(cells)}
    told = told_mark(cell for _, distinct in numeric.values() for cell in distinct)
    mark = told if told and decimal.is_default else decimal.mark
    values, faults = {}, {}
    for j, (codes, distinct) in numeric.items():
        known = {cell: readings(cell) for cell in distinct}
        values[j] = np.array([found.get(mark, np.nan) for found in known.values()])[codes]
        for code, fault in _faults(known, mark, decimal.is_settled):
            faults[j] = f"{where(int(np.argmax(codes == code)), j)}: {distinct[code]!r} {fault}."
            break
    return values, faults


def _faults(
    known: dict[str, dict[str, float]], mark: str, is_settled: bool
) -> Iterator[tuple[int, str]]:
    """Yield the place and the fault of each bad one among a column's distinct cells."""
    is_grouped = is_settled or any(OTHER[mark] in c and len(known[c]) == 1 for c in known)
    unit = next((_unit(cell) for cell in known if known[cell]), "")
    for place, (cell, found) in enumerate(known.items()):
        if cell.lower() in MISSING:
            continue
        if not found or not all(map(math.isfinite, found.values())):
            advice = "Correct it or, if it marks a missing value, list it in na_values="
            yield place, f"is not a finite number. {advice}"
        elif mark not in found:
            yield place, f"does not fit the decimal mark {mark!r} of this file"
        elif len({*found.values()}) > 1 and OTHER[mark] in cell.translate(PLAIN) and not is_grouped:
            low, high = sorted(found.values(), key=abs)
            yield place, f'could be {low:g} or {high:g}. Give decimal="." or ","'
        elif _unit(cell) != unit:
            yield place, "is not in the unit of the cells above it"


def _unit(cell: str) -> str:
    return "".join(UNIT.findall(cell.translate(PLAIN))).strip()


def _holds_text(cells: Any) -> bool:
    """Tell a column of text from one of numbers with mistakes, or with remarks such as "<0.1"."""
    counts = Counter(cells)
    sample = list(islice(counts, 0, None, 1 + len(counts) // SAMPLED_VALUES))
    numbers = [counts[cell] for cell in sample if looks_numeric(cell)]
    words = {cell: counts[cell] for cell in sample if is_text(cell)}
    if any(word.startswith(("=", "#")) and word.isupper() for word in words):
        return False  # formulas, and a spreadsheet's errors
    return sum(words.values()) > 2 * sum(numbers) and len(words) >= len(numbers)
