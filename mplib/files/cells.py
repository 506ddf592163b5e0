"""What the readers share: their options, and rows of text cells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Options:
    """What the caller has settled; None leaves it to the file."""

    header: bool | None = None
    index: bool | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    transpose: bool = False
    gap_words: frozenset[str] = frozenset()  # text that stands for a missing value


class Row(NamedTuple):
    """The cells of a row that is not blank, without trailing empty ones."""

    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


def rows_of(numbered: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    """Return the rows that are not blank, with their cells tidied."""
    rows = []
    for number, raw in numbered:
        cells = list(map(tidy, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def tidy(text: str) -> str:
    """Trim a cell, and spell its accents in one way."""
    text = text.strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).strip("\ufeff\u200b")


def names_it(row: Row, target: str | None) -> bool:
    """Tell whether a row has the target's name. A number that could be its position is no name."""
    if not target or target.casefold() not in map(str.casefold, row.cells):
        return False
    return position(target, len(row.cells)) is None


def position(key: object, count: int) -> int | None:
    """Return the column that a number stands for, which a command line passes as text."""
    is_number = re.fullmatch(r"-?[0-9]{1,9}", str(key))
    return int(str(key)) % count if is_number and -count <= int(str(key)) < count else None


def is_counter(cells: Sequence[str]) -> bool:
    """Tell whether cells count the rows, from 0 or from 1."""
    return any(all(c == str(i) for i, c in enumerate(cells, start)) for start in (0, 1))
