"""Find the title, header, index and numbers among rows of text cells."""

import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.files.cells import Options, Row, is_counter, names_it
from mplib.files.columns import Table, name_of
from mplib.files.numbers import DASHES, MISSING, is_text, looks_numeric, to_numbers

# What pandas and R call an index that they have written and read back.
UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
COUNTER_NAMES = {"index", "id", "row", "x", "#", "no", "no.", "nr", "obs", "sample"}
SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
MAX_TITLE_ROWS = 50
SAMPLED_ROWS = 100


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
        names = ["", *header.cells] if short else header.cells
        width = len(names)
    for row in body:
        if len(row.cells) > width:
            raise ValueError(
                f"{path}, row {row.number}, column {margin + width + 1}: {row.cells[width]!r} lies "
                f"outside the table's {width} columns."
            )
    cells = [row.cells + [""] * (width - len(row.cells)) for row in body]
    line, across = ("column", "row") if options.transpose else ("row", "column")
    if names and _is_units(cells):
        text = f"{path}, {line} {body[0].number}: {cells[0]} is taken as units and left out."
        warnings.warn(text, stacklevel=2)
        body, cells = body[1:], cells[1:]

    def where(row: int, column: int) -> str:
        name = f" ({names[column]!r})" if names and names[column] else ""
        return f"{path}, {line} {body[row].number}, {across} {margin + column + 1}{name}"

    # The first column may be an index, and so may those after it that pandas left unnamed.
    skipped = int(bool(options.index) and width > 1)
    while skipped < width - 1 and options.index is not False:
        name, column = names[skipped] if names else None, [row[skipped] for row in cells]
        if (name and name.casefold() == (target or "").casefold()) or (
            skipped and not (name and UNNAMED.fullmatch(name))
        ):
            break
        if not _is_index(name, column, where(0, skipped), vector and width == 2):
            break
        skipped += 1
    labels = [row[0] for row in cells] if skipped else None
    if labels and len(labels) > 1 and labels[-1].lower() in SUMMARIES:
        raise ValueError(f"{where(-1, 0)}: {labels[-1]!r} is not a sample. Remove that row.")
    validation.check_size(str(path), (len(cells), width))

    def place(row: int, column: int) -> str:
        # Places count from 1, as in a spreadsheet. The options take this name, which counts from 0.
        is_named = bool(names and names[column + skipped])
        return where(row, column + skipped) + ("" if is_named else f" ({name_of(None, column)!r})")

    columns = [list(column) for column in zip(*cells, strict=True)][skipped:]
    values, texts, faults = to_numbers(columns, options.decimal, delimiter, place)
    if not names and options.header is None and _looks_like_names(values):
        raise ValueError(
            f"{place(0, 0)}: this {line} is unlike the others, and may name the {across}s by "
            "numbers such as wavelengths. Give header=True if so, and otherwise header=False."
        )
    header_names, index_names = (names[skipped:], names[:skipped]) if names else (None, [])
    lines = [row.number for row in body]
    return Table(str(path), values, place, header_names, labels, index_names, texts, faults, lines)


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    """Return the columns that hold more numbers than text in some rows of the lower half."""
    votes: Counter[int] = Counter()
    for cells in rows[len(rows) // 2 :][:SAMPLED_ROWS]:
        votes.update({j: looks_numeric(cell) - is_text(cell) for j, cell in enumerate(cells)})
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
    values = values[:, np.isfinite(values[:SAMPLED_ROWS]).all(axis=0)][:SAMPLED_ROWS]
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
    # A label or two may be blank, as that of a row of totals often is.
    given = [cell for cell in column if cell]
    few_blanks = len(column) - len(given) <= (max(1, len(column) // 10) if len(given) > 2 else 0)
    words = few_blanks and len(set(given)) == len(given) and all(map(is_text, given))
    if words or (counts and (name or "").lower() in COUNTER_NAMES):
        if len(column) > 1:
            warnings.warn(f"{place}: this column labels the rows and is left out.", stacklevel=2)
        return True
    return False
