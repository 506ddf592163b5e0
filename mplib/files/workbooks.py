"""Turn a workbook into rows of text cells."""

import io
import re
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from mplib.base import validation
from mplib.exceptions import LimitError
from mplib.files.archives import BYTES_PER_ENTRY, check_members
from mplib.files.cells import Options, Row, names_it, rows_of
from mplib.files.numbers import looks_numeric


def read_workbook(path: Path, raw: bytes, options: Options, target: str | None) -> list[Row]:
    """Return the rows of the one sheet that holds the table."""
    sheets = _sheets(path, raw, values=True)
    if any(None in row for rows in sheets.values() for row in rows):
        # A formula that was never calculated has no value; show its text, such as "=A1".
        for name, formulas in _sheets(path, raw, values=False).items():
            for row, texts in zip(sheets[name], formulas, strict=True):
                row[:] = [(b or "") if a is None else a for a, b in zip(row, texts, strict=True)]
    found = {name: rows_of(enumerate(cells, 1)) for name, cells in sheets.items()}
    if options.sheet is not None:
        return found[validation.check_option(f"sheet of {path}", options.sheet, list(found))]
    named = [name for name, rows in found.items() if any(names_it(row, target) for row in rows)]
    tables = [n for n, rows in found.items() if rows and any(map(looks_numeric, rows[-1].cells))]
    if len(names := named or tables) > 1:
        raise ValueError(f"{path} has tables on the sheets {names}. Choose one with sheet=.")
    return found[names[0]] if names else []


def _sheets(path: Path, raw: bytes, values: bool) -> dict[str, list[list[Any]]]:
    from openpyxl import load_workbook

    try:
        check_members(path, zipfile.ZipFile(io.BytesIO(raw)), BYTES_PER_ENTRY)
        book = load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
        for sheet in book.worksheets:
            # Some programs record a wrong size, which would cut the table short.
            sheet.reset_dimensions()
        return {sheet.title: [list(map(_text, row)) for row in sheet] for sheet in book.worksheets}
    except LimitError:
        raise
    except Exception as error:
        raise ValueError(f"{path} cannot be read as an .xlsx workbook: {error}") from error


def _text(cell: Any) -> str | None:
    if cell.value is None:
        return "" if cell.data_type in ("str", "s") else None  # a formula may give ""
    if type(cell.value) is not float or "." not in str(cell.value):
        return str(cell.value)
    # A stored number has no decimal mark, and this spelling reads the same under both.
    sign, digits, exponent = Decimal(str(cell.value)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def as_name(cell: str) -> str:
    """Return a header's cell as the workbook shows it."""
    return str(float(cell)) if re.fullmatch(r"-?\d+e-\d+", cell) else cell
