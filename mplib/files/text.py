"""Read delimited text. Its first rows give the layout, and pandas parses the rest."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import dropwhile, islice, zip_longest
from pathlib import Path
from typing import Any

import chardet
import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.files.cells import Options, Row, is_counter, names_it, rows_of
from mplib.files.frames import Sheet
from mplib.files.layout import TOP_ROWS, Layout, find_layout
from mplib.files.numbers import MISSING, looks_numeric

# A table has too few words to tell code pages apart, so only the most common one is tried.
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# The more likely a character is to occur inside a cell, the later it comes.
DELIMITERS = ["\t", ";", ",", "|", " "]
GAP_WORDS = {"NaN", *(form for word in MISSING for form in (word, word.upper(), word.title()))}
OPEN_QUOTE = "a quotation mark swallows the rows below it. Remove it, or quote the whole cell."


def read_text(path: Path, raw: bytes, options: Options, target: str | None, vector: bool) -> Sheet:
    """Return the data in a delimited file. With `vector`, it should hold one row or column."""
    text = _decode(path, raw, options.encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV, .xlsx, .npy, .npz or .mat.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # numpy.savetxt puts "# " before its header; other comments then count as titles.
    if comments := re.match(r"(\s*# .*\n)+", text):
        text = re.sub(r"(?m)^# +", "", comments[0]) + text[comments.end() :]
    # Excel may name the delimiter on a first line of its own.
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text):
        text = text[declared.end() :]
    lines = text.split("\n")
    delimiter = options.sep or (declared[1] if declared else _delimiter(path, lines, target))
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    if options.transpose:
        return sheet_of_rows(path, _split(path, lines, delimiter), delimiter, options, target)
    top = _split(path, lines, delimiter, TOP_ROWS)
    if vector and delimiter == "," and not options.sep and _has_decimal_commas(top, options):
        delimiter, top = ";", _split(path, lines, ";", TOP_ROWS)
    layout = find_layout(path, top, delimiter, options, target)
    return _parsed(path, lines[layout.start - 1 :], delimiter, layout, options)


def sheet_of_rows(
    path: Path, rows: list[Row], delimiter: str, options: Options, target: str | None
) -> Sheet:
    """Return the data in rows that are already split, by way of the same parser."""
    rows = _transposed(rows) if options.transpose else rows
    layout = find_layout(path, rows[:TOP_ROWS], delimiter, options, target)
    body = [row for row in rows if row.number >= layout.start]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row.cells for row in body)
    lines = text.getvalue().replace("\r", " ").split("\n")
    return _parsed(path, lines, "\t", layout, options, [row.number for row in body])


def _decode(path: Path, raw: bytes, encoding: str | None) -> str:
    if encoding is None:
        limits: Any = {"include_encodings": ENCODINGS, "max_bytes": len(raw) + 1}
        encoding = chardet.detect(raw, no_match_encoding="cp1252", **limits)["encoding"] or "cp1252"
        if not encoding.lower().startswith("utf") and not raw.isascii():
            message = f"{path} was read as cp1252. If names look wrong, give encoding=."
            warnings.warn(message, stacklevel=2)
    try:
        return raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"{path} is not text in {encoding!r}; see encoding=. {error}") from error


def _delimiter(path: Path, lines: list[str], target: str | None) -> str:
    """Return the delimiter that makes the target's name a whole cell, or else pandas' guess."""
    naming = []
    for delimiter in DELIMITERS if target else ():
        with suppress(ValueError):
            rows = _split(path, lines, delimiter, TOP_ROWS)
            for header in (row for row in rows if len(row.cells) > 1 and names_it(row, target)):
                # A title may have the name too, but the rows below it do not have its width.
                counts = [len(row.cells) for row in rows if row.number > header.number]
                if {len(header.cells), len(header.cells) + 1} & set(counts[-10:]):
                    return delimiter
                naming.append(delimiter)
    # The sniffer that pandas uses, but on the lower rows, where there is no title.
    sample = [" ".join(filter(None, line.split(" "))) for line in lines[:TOP_ROWS] if line.strip()]
    sniffer = csv.Sniffer()
    sniffer.preferred = DELIMITERS
    with suppress(csv.Error):
        lower = "\n".join(sample[len(sample) // 3 :][-20:])
        return sniffer.sniff(lower, "".join(DELIMITERS)).delimiter
    return next(iter(naming), ",")


def _split(path: Path, lines: list[str], delimiter: str, most: int | None = None) -> list[Row]:
    """Split the first so many rows, each under the number of its first line."""
    ended = (f"{line}\n" for line in lines)
    reader, records, last = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), [], 0
    try:
        for cells in islice(reader, most):
            records.append((last + 1, cells))
            last = reader.line_num
    except csv.Error as error:
        raise ValueError(f"{path}, row {last + 1}: {OPEN_QUOTE}") from error
    width = max((len(cells) for _, cells in records), default=0)
    for number, cells in records:
        for cell in (cell for cell in cells if "\n" in cell):
            _refuse_swallowed_rows(path, number, cell, delimiter, width)
    return rows_of(records)


def _refuse_swallowed_rows(path: Path, line: int, cell: str, delimiter: str, width: int) -> None:
    """A note may have several lines, but not one that is a whole row with its numbers."""
    parts = re.split(f"[\n{re.escape(delimiter)}]", cell)
    if cell.count(delimiter) >= width - 1 and any(map(looks_numeric, parts)):
        raise ValueError(f"{path}, row {line}: {OPEN_QUOTE}")


def _parsed(
    path: Path,
    lines: list[str],
    delimiter: str,
    layout: Layout,
    options: Options,
    numbers: Sequence[int] | None = None,
) -> Sheet:
    """Parse the lines of data. `numbers` are those of their rows, if they are not the file's."""
    validation.check_size(str(path), (len(lines) - 1, layout.width))
    while not lines[-1].strip():
        lines.pop()
    frame = _read_csv(path, lines, delimiter, layout, options)

    # A cell with several lines shifts the rows below it.
    spans = np.ones(len(frame), dtype=int)
    if len(frame) < len(lines):
        for _, column in frame.select_dtypes(exclude=["number", "bool"]).items():
            spans += column.str.count("\n").to_numpy(int)
    starts = np.cumsum(spans) - spans
    places = layout.start + starts if numbers is None else np.array(numbers)
    for row in np.flatnonzero(spans > 1).tolist() if numbers is None else ():
        for cell in (cell for cell in frame.iloc[row] if isinstance(cell, str) and "\n" in cell):
            _refuse_swallowed_rows(path, places[row], cell, delimiter, layout.width)

    fillers = f'{delimiter} \t"\xa0'
    is_blank = np.array([not lines[start].strip(fillers) for start in starts]) & (spans == 1)
    inside = range(layout.margin, layout.margin + layout.width)
    for place, column in frame.drop(columns=inside).items():
        if (is_filled := (column.notna() & (column.astype(str).str.strip() != ""))).any():
            row = int(is_filled.argmax())
            raise ValueError(
                f"{path}, row {places[row]}, column {place + 1}: {str(column[row])!r} lies outside "
                f"the table's {layout.width} columns. If the delimiter is not {delimiter!r}, give "
                "sep=."
            )
    data = frame.iloc[~is_blank, inside.start : inside.stop]
    return Sheet(str(path), data, layout.names, places[~is_blank], layout.margin, layout.decimal)


def _read_csv(
    path: Path, lines: list[str], delimiter: str, layout: Layout, options: Options
) -> pd.DataFrame:
    """Return a row for each record. Columns that are not all numbers are text, as it stands."""

    def read(width: int, **more: object) -> pd.DataFrame:
        # A first line of full width, or pandas would take the width from the first row of data.
        source = io.BytesIO(delimiter.join(map(str, range(width))).encode() + b"\n" + body)
        common = {"skip_blank_lines": False, "skipinitialspace": True, "low_memory": False}
        return pd.read_csv(source, sep=delimiter, header=0, names=range(width), **common, **more)

    body, width = "\n".join(lines).encode(), layout.margin + layout.width
    # pandas would take the extra cells of a first row for an index, and reports those of others.
    width = max(width, lines[0].count(delimiter) + 1 if delimiter != " " else len(lines[0].split()))
    gaps = {"na_values": GAP_WORDS | options.gap_words, "keep_default_na": False}
    while True:
        try:
            frame = read(width, decimal=layout.decimal.mark, **gaps)
            break
        except pd.errors.ParserError as error:
            if not (longer := re.search(r"saw (\d+)", str(error))):
                _split(path, [""] * (layout.start - 1) + lines, delimiter)  # to name the row
                raise ValueError(f"{path}: {OPEN_QUOTE}") from error
            width = int(longer[1])
    # In a category, words such as "None" or "-" may be levels.
    texts = frame.select_dtypes(exclude=["number", "bool"])
    if again := [j for j, column in texts.items() if column.dtype == object or column.hasnans]:
        frame[again] = read(width, usecols=again, dtype=str, na_filter=False).fillna("")
    return frame


def _transposed(rows: list[Row]) -> list[Row]:
    """Swap rows and columns, below any title. The new rows carry the numbers of the columns."""
    width = max((len(row.cells) for row in rows), default=0)
    table = [row.cells for row in dropwhile(lambda row: len(row.cells) < max(width - 1, 2), rows)]
    is_short = len(table) > 1 and len(table[0]) == width - 1
    if is_short and table[0][0] and not looks_numeric(table[0][-1]):
        table[0] = ["", *table[0]]  # R leaves out the corner
    return rows_of(enumerate(zip_longest(*table, fillvalue=""), start=1))


def _has_decimal_commas(rows: list[Row], options: Options) -> bool:
    """Tell whether a file that must hold a vector is one column written with decimal commas."""
    body = [row.cells for row in rows if looks_numeric(row.cells[0])]
    heads = [row.cells for row in rows if not looks_numeric(row.cells[0])]
    pattern = re.compile(r"[+−-]?\d+(,\d+([eE][+-]?\d+)?)?")
    is_possible = len(body) > 1 and all(pattern.fullmatch(",".join(cells)) for cells in body)
    if options.decimal == "." or options.index or not is_possible:
        return False
    if heads:
        return len(heads[-1]) == 1
    return options.decimal == "," or not is_counter([cells[0] for cells in body])
