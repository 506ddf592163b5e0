"""Find the title, the header and the units among the first rows of a file."""

import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import Floats
from mplib.files.cells import Options, Row, is_counter, names_it
from mplib.files.numbers import DASHES, MISSING, DecimalMark, is_text, looks_numeric, told_mark

MAX_TITLE_ROWS, TOP_ROWS = 50, 120
# So many rows and columns tell what the cells of a table are like.
SAMPLED_ROWS, SAMPLED_COLUMNS = 30, 100


class Layout(NamedTuple):
    """Where the data of a file are, and how they are written."""

    names: list[str] | None
    start: int  # the number of the first row of data
    margin: int  # empty columns on the left
    width: int
    decimal: DecimalMark


def find_layout(
    path: Path, rows: list[Row], delimiter: str, options: Options, target: str | None
) -> Layout:
    """Interpret the first rows of a file. `target`, if it is a column's name, marks the header."""
    if not rows:
        raise ValueError(f"{path} holds no table.")
    # Empty columns on the left; a title may stand in them.
    margin = min(next(j for j, c in enumerate(row.cells) if c) for row in rows[len(rows) // 2 :])
    if all(len(row.cells) <= margin or not any(row.cells[:margin]) for row in rows):
        rows = [Row(row.number, row.cells[margin:]) for row in rows if row.cells[margin:]]
    else:
        margin = 0
    if words := options.gap_words:
        rows = [Row(k, ["NA" if cell in words else cell for cell in cells]) for k, cells in rows]
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    width = max(widths, key=lambda length: (widths[length], length))
    header, body = _split_header(path, rows, width, options.header, target)
    if not body:
        raise ValueError(f"{path} has no rows of numbers below row {rows[-1].number}.")
    names = None
    if header:
        # R leaves out the name of the index column.
        short = len(header.cells) == width - 1 and options.index is not False
        names = ["", *header.cells] if short else header.cells
        width = len(names)
    cells = [(row.cells + [""] * width)[: min(width, SAMPLED_COLUMNS)] for row in body]
    if names and _is_units(cells):
        line = "column" if options.transpose else "row"
        text = f"{path}, {line} {body[0].number}: {cells[0]} is taken as units and left out."
        warnings.warn(text, stacklevel=2)
        body, cells = body[1:], cells[1:]

    numeric = _numeric_columns(cells)
    told = told_mark(cell for row in cells for j, cell in enumerate(row) if j in numeric)
    mark = options.decimal or told or ("," if delimiter == ";" else ".")
    is_settled = options.decimal is not None or (delimiter == "," and told == ".")
    decimal = DecimalMark(mark, is_settled, is_default=not (options.decimal or told))
    return Layout(names, body[0].number, margin, width, decimal)


def check_first_row(values: Floats, place: str, line: str, across: str) -> None:
    """Refuse a first row of numbers that could be names."""
    if _looks_like_names(values[: 4 * SAMPLED_ROWS]):
        raise ValueError(
            f"{place}: this {line} is unlike the others, and may name the {across}s by numbers "
            "such as wavelengths. Give header=True if so, and otherwise header=False."
        )


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    """Return the columns that hold more numbers than text in some rows of the lower half."""
    votes: Counter[int] = Counter()
    for cells in rows[len(rows) // 2 :][:SAMPLED_ROWS]:
        sampled = enumerate(cells[:SAMPLED_COLUMNS])
        votes.update({j: looks_numeric(cell) - is_text(cell) for j, cell in sampled})
    return {j for j, vote in votes.items() if vote >= 0}


def _is_units(cells: list[list[str]]) -> bool:
    """Tell whether the first row under the header has no data, but dashes or text above numbers."""
    first, numeric = cells[0], _numeric_columns(cells)
    if len(cells) < 2 or any(map(looks_numeric, first)) or len(first) < 2:
        return False
    if set(first) <= {"", *DASHES}:
        return True
    others = (j for j in range(len(first)) if j not in numeric and is_text(first[j]))
    repeated = any(row[j] == first[j] for j in others for row in cells[1:])
    words = [first[j] for j in numeric if is_text(first[j])]
    return not repeated and any(not word[0].isdigit() or "/" in word for word in words)


def _looks_like_names(values: Floats) -> bool:
    """Tell whether a first row of numbers stands out as wavelengths, years or codes do."""
    values = values[:, np.isfinite(values).all(axis=0)]
    if len(values) < 3 or values.shape[1] < 3:
        return False
    # The first or last column may be the target, under some other number.
    for part in (values, values[:, 1:], values[:, :-1])[: 3 if values.shape[1] > 5 else 1]:
        first, rest, steps = part[0], part[1:], np.diff(part)
        ordered = np.abs(np.sign(steps).sum(axis=1)) == steps.shape[1]
        even = ordered & (np.ptp(steps, axis=1) <= 0.02 * np.abs(steps).max(axis=1))
        codes = len(set(first)) == len(first) and not (first % 1).any() and (rest % 1).any()
        reach = np.ptp(rest, axis=0) * (1 + 10 / len(rest))
        outlying = np.mean(np.abs(first - np.median(rest, axis=0)) > reach) >= 0.8
        alone = not ordered[1:].any()
        if (outlying and (even[0] or codes or (ordered[0] and alone))) or (
            alone and len(first) >= (5 if even[0] else 10) and ordered[0]
        ):
            return True
    return False


def _split_header(
    path: Path, rows: list[Row], width: int, header: bool | None, target: str | None
) -> tuple[Row | None, list[Row]]:
    """Return the header, if there is one, and the rows of data. What lies above is a title."""

    def wide(row: Row) -> bool:
        return len(row.cells) >= width - 1 and (len(row.cells) > 1 or width == 1)

    def is_data(row: Row) -> bool:
        misplaced = (is_text(cell) for j, cell in enumerate(row.cells) if j and j in numbers)
        return any(map(looks_numeric, row.cells)) and not any(misplaced)

    numbers = _numeric_columns([row.cells for row in rows])
    top = rows[:MAX_TITLE_ROWS]
    first_data = next((i for i, row in enumerate(top) if wide(row) and is_data(row)), len(top))
    named = [
        i for i, row in enumerate(top[: first_data + 1]) if wide(row) and names_it(row, target)
    ]
    # A name that recurs in a row of data is a level of a category.
    named = [i for i in named if i < first_data] or named
    if named and header is not False:
        return rows[named[-1]], rows[named[-1] + 1 :]

    heads = [i for i in range(first_data) if wide(rows[i])]
    if width == 2 and not heads and first_data:
        # Above an index and a vector, R writes a single name.
        heads = [first_data - 1] * _is_plain_index([row.cells[0] for row in rows[first_data:]])
    if header is False:
        start = heads[0] if heads else first_data
    elif heads:
        head, start = rows[heads[-1]], heads[-1] + 1
        full = [i for i in heads[:-1] if len(rows[i].cells) == len(head.cells) > 2]
        if full or all(cell.lower() in MISSING for cell in head.cells):
            return (rows[full[0]], rows[full[0] + 1 :]) if full else (None, rows[heads[-1] :])
        numeric = [j for j, cell in enumerate(head.cells) if looks_numeric(cell)]
        if numeric and header is None:
            column = next(j for j, cell in enumerate(head.cells) if is_text(cell))
            if len(heads) > 1:
                return rows[heads[-2]], rows[heads[-2] + 1 :]
            raise ValueError(
                f"{path}, row {head.number}, column {column + 1}: {head.cells[column]!r} is text "
                "among numbers. Correct it or, if this row names the columns, give header=True."
            )
        return head, rows[start:]
    else:
        start = first_data
        if start < len(rows) and (header or _is_numbered_header(path, rows[start:])):
            return rows[start], rows[start + 1 :]
    # Without a header, a short row of numbers is damaged data and not a title.
    damaged = (i for i in range(start) if not any(map(is_text, rows[i].cells)))
    return None, rows[next(damaged, start) :]


def _is_numbered_header(path: Path, rows: list[Row]) -> bool:
    """Tell whether a first row of numbers names the columns, as pandas does by default."""
    (number, cells), body = rows[0], rows[1:]
    labels = [row.cells[0] for row in body]
    if not cells[0] and (is_counter(labels) or is_counter(cells[1:]) or all(map(is_text, labels))):
        return True
    if len(cells) < 3 or not body or cells[0] != "0" or not is_counter(cells):
        return False
    if not any(cell.lstrip("-").isdigit() for row in body[:3] for cell in row.cells):
        return True
    raise ValueError(
        f"{path}, row {number}, column 1: 0, 1, 2, … could be data or the names of the columns. "
        "Give header=True or header=False."
    )


def _is_plain_index(column: list[str]) -> bool:
    distinct = len(set(column)) == len(column)
    return distinct and (all(map(str.isdigit, column)) or all(map(is_text, column)))
