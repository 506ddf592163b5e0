"""Find the title, header, index and numbers among rows of text cells."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from mplib import checks
from mplib.arrays import Floats
from mplib.files.cells import Options, Row, is_counter
from mplib.files.numbers import MISSING, is_text, looks_numeric, to_numbers

# What pandas and R call an index that they have written and read back.
UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
COUNTER_NAMES = {"index", "id", "row", "x", "#", "no", "no.", "nr", "obs", "sample"}
SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
MAX_TITLE_ROWS = 50


class Table(NamedTuple):
    """Numbers, with the names of their columns and rows where the file has them."""

    values: Floats
    names: list[str] | None = None
    labels: list[str] | None = None


def read_table(
    path: Path, rows: list[Row], delimiter: str, options: Options, target: str | None, vector: bool
) -> Table:
    """Interpret the rows of a file. `target`, if it is a column's name, marks the header."""
    if not rows:
        raise ValueError(f"{path} holds no table.")
    # Empty columns on the left; a title may stand in them.
    lower = rows[len(rows) // 2 :]
    margin = min(next(j for j, cell in enumerate(row.cells) if cell) for row in lower)
    if all(len(row.cells) <= margin or not any(row.cells[:margin]) for row in rows):
        rows = [Row(row.number, row.cells[margin:]) for row in rows if row.cells[margin:]]
    else:
        margin = 0
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    width = max(widths, key=lambda length: (widths[length], length))
    header, body = _split_header(path, rows, width, options.header, target)
    if not body:
        raise ValueError(f"{path} has no rows of numbers below row {rows[-1].number}.")
    names = None
    if header:
        # R leaves out the name of the index column.
        short = len(header.cells) == width - 1 and options.index is not False
        names = [""] * short + header.cells
        width = len(names)
    for row in body:
        if len(row.cells) > width:
            raise ValueError(
                f"{path}, row {row.number}, column {margin + width + 1}: {row.cells[width]!r} lies "
                f"outside the table's {width} columns."
            )
    cells = [row.cells + [""] * (width - len(row.cells)) for row in body]

    def where(row: int, column: int) -> str:
        name = f" ({names[column]!r})" if names and names[column] else ""
        return f"{path}, row {body[row].number}, column {margin + column + 1}{name}"

    # The first column may be an index, and so may those after it that pandas left unnamed.
    skipped = int(bool(options.index) and width > 1)
    while skipped < width - 1 and options.index is not False:
        name, column = names[skipped] if names else None, [row[skipped] for row in cells]
        if (name and name == target) or (skipped and not (name and UNNAMED.fullmatch(name))):
            break
        if not _is_index(name, column, where(0, skipped), vector and width == 2):
            break
        skipped += 1
    labels = [row[0] for row in cells] if skipped else None
    if labels and len(labels) > 1 and labels[-1].lower() in SUMMARIES:
        raise ValueError(f"{where(-1, 0)}: {labels[-1]!r} is not a sample. Remove that row.")
    checks.check_size(str(path), (len(cells), width))
    numbers = [row[skipped:] for row in cells]
    values = to_numbers(numbers, options.decimal, delimiter, lambda i, j: where(i, j + skipped))
    return Table(values, names and names[skipped:], labels)


def _split_header(
    path: Path, rows: list[Row], width: int, header: bool | None, target: str | None
) -> tuple[Row | None, list[Row]]:
    """Return the header, if there is one, and the rows of data. What lies above is a title."""

    def wide(row: Row) -> bool:
        return len(row.cells) >= width - 1 and (len(row.cells) > 1 or width == 1)

    def is_data(row: Row) -> bool:
        return any(map(looks_numeric, row.cells)) and not any(map(is_text, row.cells[1:]))

    top = rows[:MAX_TITLE_ROWS]
    first_data = next((i for i, row in enumerate(top) if wide(row) and is_data(row)), len(top))
    named = [i for i, row in enumerate(top[: first_data + 1]) if target in row.cells and wide(row)]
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


def _is_index(name: str | None, column: list[str], place: str, beside_vector: bool) -> bool:
    """Tell whether a leading column labels the rows. One that has a name is never left unsaid."""
    advice = "Give index=True to leave it out, or index=False to keep it."
    if name is not None and UNNAMED.fullmatch(name):
        if all(cell.isdigit() or not looks_numeric(cell) for cell in column):
            return True
        raise ValueError(f"{place}: this column has no name, but holds measurements. {advice}")
    counts = len(column) > 2 and is_counter(column)
    if counts and beside_vector and name is not None:
        return True
    if counts and name is None:
        raise ValueError(f"{place}: this column counts the rows, and may be an index. {advice}")
    words = len(set(column)) == len(column) and all(map(is_text, column))
    if words or (counts and (name or "").lower() in COUNTER_NAMES):
        if len(column) > 1:
            warnings.warn(f"{place}: this column labels the rows and is left out.", stacklevel=2)
        return True
    return False
