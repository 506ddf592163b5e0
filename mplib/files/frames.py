"""From a DataFrame, read from any file or given by the user, to a table of numbers and text."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Floats, Ints
from mplib.files.cells import Options, is_counter, tidy
from mplib.files.columns import Table, Texts, name_of
from mplib.files.layout import check_first_row
from mplib.files.numbers import DecimalMark, is_text, looks_numeric, to_numbers

# What pandas and R call an index that they have written and read back.
UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
ROW_NAMES = re.compile(r"row[._ ]?(names?|id|number|num|no|nr)", re.IGNORECASE)
COUNTER_NAMES = {"index", "id", "row", "#", "no", "no.", "nr", "obs", "sample"}
SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
AMOUNTS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


class Sheet(NamedTuple):
    """The rows of data in a file or a DataFrame, and where they stand."""

    origin: str
    frame: pd.DataFrame
    names: list[str] | None
    lines: Ints  # the number by which a message calls each row
    margin: int = 0  # empty columns on the left
    decimal: DecimalMark = DecimalMark()
    labels: list[str] | None = None  # from an index
    declared: Sequence[int] = ()  # the columns that are declared as text, whatever they hold


def sheet_of_frame(origin: str, given: pd.DataFrame, options: Options, is_typed: bool) -> Sheet:
    """Describe a DataFrame. In one that `is_typed`, as from Parquet, no text is an amount."""
    given = given.T.infer_objects() if options.transpose else given
    if not given.size:
        raise ValueError(f"{origin} holds no table.")
    validation.check_size(origin, given.shape)
    frame, declared = given.set_axis(range(given.shape[1]), axis=1), []
    for j, column in frame.select_dtypes(exclude=[np.floating, np.integer, "bool"]).items():
        if (kind := pd.api.types.infer_dtype(column)) in AMOUNTS:
            frame[j] = column.to_numpy(float, na_value=np.nan)
            continue
        frame[j] = column.astype(object).where(column.notna(), "").map(str).astype(object)
        # Text that is all digits holds codes, or pandas would have made numbers of it.
        if is_typed or kind == "categorical" or (kind == "string" and "".join(frame[j]).isdigit()):
            declared.append(j)
    is_plain = given.index.equals(pd.RangeIndex(len(given))) and not is_typed
    labels = None if is_plain else list(map(str, given.index))
    names, lines = [tidy(str(name)) for name in given.columns], np.arange(1, len(given) + 1)
    decimal = DecimalMark(options.decimal or ".", options.decimal is not None)
    return Sheet(origin, frame, names, lines, 0, decimal, labels, declared)


def table_of(sheet: Sheet, options: Options, target: str | None, vector: bool) -> Table:
    """Take any index off a sheet, and convert the columns that pandas has left as text."""
    frame, names = sheet.frame, sheet.names
    line, across = ("column", "row") if options.transpose else ("row", "column")

    def where(row: int, column: int) -> str:
        name = f" ({names[column]!r})" if names and names[column] else ""
        return (
            f"{sheet.origin}, {line} {sheet.lines[row]}, {across} {sheet.margin + column + 1}{name}"
        )

    # The first column may be an index, and so may those after it that pandas left unnamed.
    width, labels = frame.shape[1], sheet.labels
    skipped = int(bool(options.index) and width > 1)
    while skipped < width - 1 and options.index is not False:
        name = names[skipped] if names else None
        if name and name.casefold() == (target or "").casefold():
            break
        if skipped and not (name and UNNAMED.fullmatch(name)):
            break
        if not _is_index(name, frame.iloc[:, skipped], where(0, skipped), vector and width == 2):
            break
        skipped += 1
    labels = _as_labels(frame.iloc[:, 0]) if skipped else labels
    if labels and len(labels) > 1 and labels[-1].lower() in SUMMARIES:
        raise ValueError(f"{where(-1, 0)}: {labels[-1]!r} is not a sample. Remove that row.")

    def place(row: int, column: int) -> str:
        # Places count from 1, as in a spreadsheet. The options take this name, which counts from 0.
        is_named = bool(names and names[column + skipped])
        return where(row, column + skipped) + ("" if is_named else f" ({name_of(None, column)!r})")

    values, cells = _split_by_type(frame.iloc[:, skipped:], options)
    texts = {j: column for j, column in cells.items() if j + skipped in sheet.declared}
    undeclared = {j: column for j, column in cells.items() if j not in texts}
    converted, faults = to_numbers(undeclared, sheet.decimal, place)
    for j, column in converted.items():
        values[:, j] = column
    texts |= {j: column for j, column in undeclared.items() if j not in converted}
    if not names and options.header is None:
        check_first_row(values, place(0, 0), line, across)
    header, index_names = (names[skipped:], names[:skipped]) if names else (None, [])
    return Table(
        sheet.origin, values, place, header, labels, index_names, texts, faults, sheet.lines
    )


def counts_rows(name: str, column: Floats) -> bool:
    """Tell whether a column has the name and the values of a row counter."""
    is_named_so = name.lower() in COUNTER_NAMES or ROW_NAMES.fullmatch(name)
    return bool(is_named_so and len(column) > 2 and (np.diff(column) == 1).all())


def _split_by_type(frame: pd.DataFrame, options: Options) -> tuple[Floats, dict[int, Texts]]:
    """Return the numbers, with NaN in the columns of text, and those columns."""
    is_number = np.array([kind.kind in "biuf" for kind in frame.dtypes])
    values, cells = np.full(frame.shape, np.nan), {}
    values[:, is_number] = frame.iloc[:, is_number].to_numpy(float, na_value=np.nan)
    for j in np.flatnonzero(~is_number).tolist():
        codes, distinct = pd.factorize(frame.iloc[:, j])
        words = [
            "NA" if word in options.gap_words else word for word in map(tidy, distinct.tolist())
        ]
        cells[j] = np.array(words, dtype=object)[codes]
    return values, cells


def _as_labels(column: pd.Series) -> list[str]:
    cells: list[Any] = column.tolist()
    if column.dtype.kind == "f":
        return ["" if np.isnan(cell) else f"{cell:.15g}" for cell in cells]
    return list(map(tidy, map(str, cells)))


def _is_index(name: str | None, column: pd.Series, place: str, beside_vector: bool) -> bool:
    """Tell whether a leading column labels the rows. One that has a name is never left unsaid."""
    advice = "Give index=True to leave it out, or index=False to keep it."
    is_numeric = column.dtype.kind in "biuf"
    sample = _as_labels(column if len(column) <= 1000 else column.iloc[:: len(column) // 500])
    if name is not None and UNNAMED.fullmatch(name):
        if all(cell.isdigit() or not looks_numeric(cell) for cell in sample):
            return True
        raise ValueError(f"{place}: this column has no name, but holds measurements. {advice}")
    counts = (
        len(column) > 2 and is_counter(_as_labels(column[:3])) and is_counter(_as_labels(column))
    )
    if counts and beside_vector and name is not None:
        return True
    if counts and name is None:
        raise ValueError(f"{place}: this column counts the rows, and may be an index. {advice}")
    is_index = counts and (name or "").lower() in {*COUNTER_NAMES, "x"}
    is_index |= bool(ROW_NAMES.fullmatch(name or "")) and column.is_unique
    if not is_numeric and all(map(is_text, filter(None, sample))):
        # A label or two may be blank, as that of a row of totals often is.
        given = column[column != ""]
        most_blanks = max(1, len(column) // 10) if len(given) > 2 else 0
        is_index |= len(column) - len(given) <= most_blanks and given.is_unique
    if is_index and len(column) > 1:
        warnings.warn(f"{place}: this column labels the rows and is left out.", stacklevel=2)
    return is_index
