"""Turn a text file or a workbook into rows of text cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass
from itertools import dropwhile, pairwise, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import chardet
import clevercsv

from mplib.base import validation
from mplib.exceptions import LimitError
from mplib.files.archives import BYTES_PER_ENTRY, check_members
from mplib.files.numbers import Stored, looks_numeric

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk"]
DELIMITERS = ["\t", ";", ",", "|", " "]
SAMPLED_LINES = 40


@dataclass(frozen=True)
class Options:
    """What the caller has settled; None leaves it to the file."""

    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    transpose: bool = False
    gap_words: frozenset[str] = frozenset()  # text that stands for a missing value


class Row(NamedTuple):
    """The cells of a row that is not blank, without trailing empty ones."""

    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


def tidy(text: str) -> str:
    """Trim a cell, and spell its accents in one way."""
    if isinstance(text, Stored):
        return text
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


def transposed(rows: list[Row]) -> list[Row]:
    """Swap rows and columns, below any title. The new rows carry the numbers of the columns."""
    width = max((len(row.cells) for row in rows), default=0)
    table = [row.cells for row in dropwhile(lambda row: len(row.cells) < max(width - 1, 2), rows)]
    if (
        len(table) > 1
        and len(table[0]) == width - 1
        and table[0][0]
        and not looks_numeric(table[0][-1])
    ):
        table[0] = ["", *table[0]]  # R leaves out the corner
    return _rows(enumerate(zip_longest(*table, fillvalue=""), start=1))


def read_text(
    path: Path, raw: bytes, options: Options, target: str | None, vector: bool
) -> tuple[list[Row], str]:
    """Return the rows of a delimited file, and its delimiter."""
    text = _decode(path, raw, options.encoding, target or "").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV, .xlsx, .npy, .npz or .mat.")
    text = re.sub(r"\r*\n|\r", "\n", text)
    # Excel may name the delimiter on a first line of its own.
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    rows = _split(path, text, delimiter)
    if vector and delimiter == "," and options.decimal != "." and _decimal_commas(rows, options):
        return [Row(number, [",".join(cells)]) for number, cells in rows], ";"
    return rows, delimiter


def read_workbook(path: Path, raw: bytes, options: Options, target: str | None) -> list[Row]:
    """Return the rows of the one sheet that holds the table."""
    sheets = _sheets(path, raw, values=True)
    if any(None in row for rows in sheets.values() for row in rows):
        # A formula that was never calculated has no value; show its text, such as "=A1".
        for name, formulas in _sheets(path, raw, values=False).items():
            for row, texts in zip(sheets[name], formulas, strict=True):
                row[:] = [(b or "") if a is None else a for a, b in zip(row, texts, strict=True)]
    filled = {name: rows for name, cells in sheets.items() if (rows := _rows(enumerate(cells, 1)))}
    if options.sheet is not None:
        names = [validation.check_option(f"sheet of {path}", options.sheet, list(sheets))]
    else:
        named = [name for name, rows in filled.items() if any(names_it(r, target) for r in rows)]
        tables = [n for n, rows in filled.items() if any(map(looks_numeric, rows[-1].cells))]
        names = named or tables
    if len(names) > 1:
        raise ValueError(f"{path} has tables on the sheets {names}. Choose one with sheet=.")
    return filled.get(names[0], []) if names else []


def _sheets(path: Path, raw: bytes, values: bool) -> dict[str, list[list[str | None]]]:
    from openpyxl import load_workbook

    def text(cell: Any) -> str | None:
        if cell.value is None:
            return "" if cell.data_type in ("str", "s") else None  # a formula may give ""
        return Stored(cell.value) if type(cell.value) in (int, float) else str(cell.value)

    try:
        check_members(path, zipfile.ZipFile(io.BytesIO(raw)), BYTES_PER_ENTRY)
        book = load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
        for sheet in book.worksheets:
            # Some programs record a wrong size, which would cut the table short.
            sheet.reset_dimensions()
        return {sheet.title: [list(map(text, row)) for row in sheet] for sheet in book.worksheets}
    except LimitError:
        raise
    except Exception as error:
        raise ValueError(f"{path} cannot be read as an .xlsx workbook: {error}") from error


def _decode(path: Path, raw: bytes, encoding: str | None, target: str) -> str:
    if encoding is None:
        # A table has too few words to tell code pages apart, but the target's name is among them.
        pages = (page for page in CODE_PAGES if target.encode(page, "replace") in raw)
        page = next(pages, CODE_PAGES[0])
        found = chardet.detect(
            raw, include_encodings=[*UNICODE, page], no_match_encoding=page, max_bytes=len(raw) + 1
        )
        encoding = found["encoding"] or page
        if not encoding.lower().startswith("utf") and not raw.isascii():
            message = f"{path} was read as {page}. If names look wrong, give encoding=."
            warnings.warn(message, stacklevel=2)
    try:
        return raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"{path} is not text in {encoding!r}; see encoding=. {error}") from error


def _delimiter(text: str) -> str:
    """Find the delimiter in the last lines, where there is no title."""
    lines = [line.strip(" ") for line in text.rstrip().rsplit("\n", SAMPLED_LINES) if line.strip()]
    sample = "\n".join(line[:2000] for line in lines[-SAMPLED_LINES:][len(lines) // 4 :])
    dialect = clevercsv.Detector().detect(re.sub(" +", " ", sample), DELIMITERS)
    return (dialect and dialect.delimiter) or ";"


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # numpy.savetxt puts "# " before its header; other comments then count as titles.
    text = re.sub(r"\A(\s*# .*\n)+", lambda head: re.sub(r"(?m)^# +", "", head[0]), text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    advice = "a quotation mark swallows the rows below it. Remove it, or quote the whole cell."
    try:
        records = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, above row {reader.line_num}: {advice}") from error
    width = max((len(cells) for _, cells in records), default=0)
    for (before, _), (last, cells) in pairwise([(0, []), *records]):
        # A note may have several lines, but it does not hold a whole row with its numbers.
        for cell in cells if last > before + 1 else ():
            parts = re.split(f"[\n{re.escape(delimiter)}]", cell)
            is_row = cell.count(delimiter) >= width - 1 and any(map(looks_numeric, parts))
            if "\n" in cell and is_row:
                raise ValueError(f"{path}, row {before + 1}: {advice}")
    return _rows(records)


def _rows(numbered: Any) -> list[Row]:
    rows = []
    for number, raw in numbered:
        cells = list(map(tidy, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def _decimal_commas(rows: list[Row], options: Options) -> bool:
    """Tell whether a file that must hold a vector is one column written with decimal commas."""
    body = [row.cells for row in rows if looks_numeric(row.cells[0])]
    heads = [row.cells for row in rows if not looks_numeric(row.cells[0])]
    pattern = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
    if len(body) < 2 or not all(pattern.fullmatch(",".join(cells)) for cells in body):
        return False
    if heads or options.decimal == "," or options.index:
        return not options.index and (not heads or len(heads[-1]) == 1)
    return not is_counter([cells[0] for cells in body])


def is_counter(cells: list[str]) -> bool:
    """Tell whether cells count the rows, from 0 or from 1."""
    return any(all(c == str(i) for i, c in enumerate(cells, start)) for start in (0, 1))
