"""Assemble A, y and the column names from one file or two."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Flags, Floats, Ints
from mplib.base.labels import listed
from mplib.files import cells, variables
from mplib.files.archives import existing_file, read_bytes
from mplib.files.cells import Options, is_counter
from mplib.files.columns import Table, filled
from mplib.files.frames import counts_rows, sheet_of_frame, table_of
from mplib.files.sentinels import as_codes, likely_codes, summary_of
from mplib.files.text import read_text, sheet_of_rows
from mplib.files.workbooks import as_name, read_workbook

PathLike = str | os.PathLike[str]
UNSUPPORTED = (".xls", ".ods", ".pkl", ".pickle", ".rds", ".rdata", ".h5", ".tar", ".tgz", ".zst")
FRAME = "The DataFrame"
SUMMARY = {
    "sums": "holds the sums of the others, and is left out. If it is a sample, move it up.",
    "means": "equals the means of the others, and is kept. If it is no sample, remove it.",
    "most sums": "holds the sums of most columns, but is kept. If it is no sample, remove it.",
}


class Loaded(NamedTuple):
    """A problem from a file, with what a report should say about it."""

    A: Floats
    y: Floats
    names: list[str]
    rows: list[str] | list[int]  # the samples' labels, or their positions in the file
    references: dict[str, str]  # for each category, the level that has no column
    lines: Sequence[int]  # the number by which messages call each sample: its line in the file
    target: str  # the name of y


def load_problem(
    path: PathLike | pd.DataFrame,
    target: PathLike | int | None = None,
    *,
    drop: str | int | Iterable[str | int] | None = (),
    missing: str = "error",
    na_values: Any = None,
    target_column: str | int | None = None,
    transpose: bool = False,
    header: bool | None = None,
    index: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
) -> tuple[Floats, Floats, list[str]]:
    """Read a problem from a file or a DataFrame, and return (A, y, names).

    A file may be delimited text, .xlsx, Parquet, .npy, .npz, .mat, Matrix Market or LIBSVM, and may
    be compressed. The arguments from `header` on are needed only where a message asks for them.

    Parameters
    ----------
    target : str, int or path
        Where y is: a column's name or position (from 0), a variable, or a second file.
    drop : list
        The names or positions of columns to leave out.
    missing : "error", "drop" or "mean"
        Refuse missing values, leave their rows out, or fill in their columns' means.
    na_values : number, text or a list of them
        What else stands for a missing value, such as -999. One of the usual codes
        is refused until this is given, and [] says that it is real.
    target_column : str or int
        The column that is y, if the second file or the variable has several.
    transpose : bool
        The samples are in columns, and not in rows.
    header, index : bool
        Whether the first row names the columns, and the first column the rows.
    sep : str
        The character between the cells of a text file. " " stands for any run of blanks.
    decimal : "." or ","
    encoding : str
    sheet, variable : str
        The one in `path` that holds A.

    Returns
    -------
    A : (m, n) array
    y : (m,) array
    names : list
        Of the columns. A category gives "column=level" for each level but its most common one.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mplib
    >>> text = "dose,site,crop\\n1,hill,2\\n2,dale,4\\n4,hill,7\\n3,hill,5"
    >>> _ = Path("trial.csv").write_text(text)
    >>> A, y, names = mplib.load_problem("trial.csv", "crop")
    >>> names, y.tolist()
    (['dose', 'site=dale'], [2.0, 4.0, 7.0, 5.0])
    """
    layout = {"header": header, "index": index, "decimal": decimal, "encoding": encoding}
    layout |= {"sep": sep, "sheet": sheet, "transpose": transpose}
    loaded = read_problem(path, target, drop, missing, na_values, target_column, variable, **layout)
    return loaded.A, loaded.y, loaded.names


def read_problem(
    path: PathLike | pd.DataFrame,
    target: PathLike | int | None = None,
    drop: Any = (),
    missing: str = "error",
    na_values: Any = None,
    target_column: str | int | None = None,
    variable: str | None = None,
    **layout: Any,
) -> Loaded:
    """Do the work of `load_problem`. `layout` holds the fields of `Options`."""
    gaps = validation.check_option("missing", missing, ("error", "drop", "mean")) != "error"
    if isinstance(target, bool) or not isinstance(target, str | os.PathLike | Integral | None):
        raise ValueError(f"target must be a name, a position or a file, not {target!r}.")
    codes = as_codes(na_values)
    options = _checked(Options(**layout, gap_words=codes.words))
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        raise ValueError(f"path must be a file or a pandas DataFrame, not a {type(path).__name__}.")
    source = path if isinstance(path, pd.DataFrame) else existing_file(path)
    table, response, column = _locate(source, target, target_column, options, variable)

    keys = drop if isinstance(drop, Iterable) and not isinstance(drop, str) else [drop]
    keys = [key for key in keys if key is not None and key not in table.index_names]
    dropped = {table.find("drop", key) for key in keys}
    if response is table:
        if column in dropped:
            raise ValueError(f"drop holds the target, {table.names[column]!r}.")
        dropped.add(column)
    columns = [j for j in range(table.values.shape[1]) if j not in dropped]
    table, response = table.with_gaps(codes), response.with_gaps(codes)
    samples = _samples(table, columns, response, column)
    table, response = table.rows(samples), response.rows(samples)

    # Rows go first, so that a level which only they have gets no column.
    not_a_response = f"{response.where(0, column)}: y must hold numbers or two levels, not text."
    if not response.usable([column]):
        raise ValueError(not_a_response)
    columns = table.usable(columns, may_drop=True)
    lacking = response.gaps([column])[:, 0] if gaps else np.zeros(len(samples), dtype=bool)
    holes = table.gaps(columns if gaps else [])
    where_gaps = _gaps_by_column(table, columns, holes[~lacking]) if gaps else ""
    if lacking.any():
        where_gaps = f" The target has {np.count_nonzero(lacking)} missing values.{where_gaps}"
    if missing == "drop":
        lacking |= holes.any(axis=1)
    if lacking.all():
        raise ValueError(f"Every row has a missing value.{where_gaps}")
    kept = np.flatnonzero(~lacking)
    table, response = table.rows(kept), response.rows(kept)
    y, A = response.matrix([column], gaps), table.matrix(columns, gaps)
    if len(y.names) != 1:
        raise ValueError(not_a_response)
    if not A.names:
        raise ValueError(f"{table.origin} has no column besides the target.")

    if column in response.texts:
        warnings.warn(f"y is 1 where {y.names[0]}, and 0 elsewhere.", stacklevel=3)
    has_codes = None if na_values is None else any(codes)
    _check_values(np.hstack([A.values, y.values]), [*A.names, *y.names], has_codes)
    values = filled(A)
    filled_cells = np.count_nonzero(holes[kept])
    if filled_cells or lacking.any():
        text = f"missing={missing!r} left out {np.count_nonzero(lacking)} of {len(lacking)} rows"
        text += f" and filled {filled_cells} cells." if filled_cells else "."
        warnings.warn(text + where_gaps, stacklevel=3)
    labels = table.labels or samples[kept].tolist()
    lines = range(1, len(kept) + 1) if table.lines is None else table.lines.tolist()
    return Loaded(values, y.values[:, 0], A.names, labels, A.references, lines, y.names[0])


def load_matrix(path: PathLike) -> Floats:
    """Read a file that holds a matrix and nothing else."""
    table = _read(file := existing_file(path), Options(), None)
    if not isinstance(table, Table):
        table = variables.as_table(file, table, variables.choose(file, table, False, "Call it A."))
    return table.matrix(table.usable(range(table.values.shape[1])), gaps=False).values


def warn_of_number(option: str, flag: Any) -> None:
    """Refuse header=0, by which pandas means the opposite, and warn of other numbers as flags."""
    if isinstance(flag, Integral) and not isinstance(flag, bool) and flag in (0, 1):
        line = "row names the columns" if option == "header" else "column names the rows"
        advice = f"Give {option}=True if the first {line}, and otherwise {option}=False."
        if (option, flag) == ("header", 0):
            raise ValueError(f"header=0 is ambiguous, since pandas means the first row. {advice}")
        meaning = f"{option}={flag} is taken as {bool(flag)}, and not as a position as in pandas."
        warnings.warn(f"{meaning} {advice}", stacklevel=5)


def _checked(options: Options) -> Options:
    for option, flag in (("header", options.header), ("index", options.index)):
        if flag not in (None, True, False):
            raise ValueError(f"{option} must be True, False or None, not {flag!r}.")
        warn_of_number(option, flag)
    if options.decimal is not None:
        validation.check_option("decimal", options.decimal, (".", ","))
    validation.check_flag("transpose", options.transpose)
    sep = {r"\t": "\t", r"\s+": " "}.get(str(options.sep), options.sep)  # as pandas takes them
    if sep is not None and not (
        isinstance(sep, str) and re.fullmatch(r'[^\w"\r\n\x80-\U0010ffff]', sep)
    ):
        raise ValueError(f"sep must be one ASCII character, such as ':' or a tab, not {sep!r}.")
    return replace(options, sep=sep)


def _samples(table: Table, columns: list[int], response: Table, column: int) -> Ints:
    """Return the rows that are samples: all but a row of sums, which a row of means may follow."""
    values = np.column_stack([table.values[:, columns], response.values[:, column]])
    last = len(values) - 1
    pair = [summary_of(row, values[:-2]) for row in values[-2:]]
    kinds = {last: summary_of(values[-1], values[:-1])}
    if set(pair) == {"sums", "means"}:
        kinds = dict(zip((last - 1, last), pair, strict=True))
    for row, kind in kinds.items():
        words = [cells[row] for cells in (table.labels, *table.texts.values()) if cells is not None]
        label = next((f" ({word!r})" for word in words if word), "")
        if kind:
            warnings.warn(f"{table.where(row, 0)}: this row{label} {SUMMARY[kind]}", stacklevel=4)
    return np.delete(np.arange(len(values)), [row for row in kinds if kinds[row] == "sums"])


def _gaps_by_column(table: Table, columns: list[int], gaps: Flags) -> str:
    """Name the columns with the most missing values."""
    counts = +Counter(dict(zip(columns, gaps.sum(axis=0).tolist(), strict=True)))
    worst = [f"{table.names[j]!r} ({count})" for j, count in counts.most_common(3)]
    remedy = "A column can be left out with drop=."
    return f" Most missing values are in {', '.join(worst)}. {remedy}" if worst else ""


def _check_values(values: Floats, names: list[str], has_codes: bool | None) -> None:
    """Warn of columns that count the rows. Refuse likely codes, until `na_values` is given."""
    for name, column in zip(names[:-1], values.T, strict=False):
        if counts_rows(name, column):
            warnings.warn(f"The column {name!r} counts the rows; see drop=.", stacklevel=4)
    for code, columns in likely_codes(values).items() if has_codes is not False else ():
        message = (
            f"The value {code:.15g} recurs far from all others in {listed(columns, names)}. If it "
            f'means missing, list it in na_values=, and give missing="drop" or "mean".'
        )
        if has_codes is None:
            raise ValueError(f"{message} If it is real, give na_values=[].")
        warnings.warn(message, stacklevel=4)


def _locate(
    source: Any, target: Any, target_column: Any, options: Options, variable: str | None
) -> tuple[Table, Table, int]:
    """Return the table of A, the table that holds y, and its column there."""
    name = cells.tidy(target) if isinstance(target, str) else None
    table = _read(source, options, name)
    stored = {} if isinstance(table, Table) else table
    if not isinstance(table, Table):
        if target is None and len(stored) > 1:
            name = variables.choose(source, stored, True, "Name y with target=.")
        alike = [key for key in stored if name and key.casefold() == name.casefold()]
        name = alike[0] if len(alike) == 1 else name
        others = {key: value for key, value in stored.items() if key != name}
        if variable is None:
            variable = variables.choose(source, others, False, "Name A with variable=.")
        validation.check_option("variable", variable, list(others))
        table = variables.as_table(source, stored, variable, options.transpose)
        if name is not None and name in stored:
            return table, *_paired(table, variables.as_table(source, stored, name), target_column)

    if isinstance(target, os.PathLike) or (name and os.path.isfile(os.path.expanduser(target))):
        if name in (table.header or ()):
            raise ValueError(
                f"target={target!r} is both a column of {table.origin} and a file; rename one."
            )
        second = _read_response(existing_file(target), options, target_column, len(table.values))
        return table, *_paired(table, second, target_column)
    if target is not None and target_column is not None:
        table.find("target", target, list(stored))
        raise ValueError(f"target={target!r} is already a column, so leave out target_column.")
    return (
        table,
        table,
        table.find("target", target_column if target is None else target, list(stored)),
    )


def _read(
    path: Path | pd.DataFrame, options: Options, name: str | None, vector: bool = False
) -> Table | dict[str, Any]:
    """Return the table in a file or a DataFrame, or the variables in a file."""
    if isinstance(path, pd.DataFrame):
        return table_of(sheet_of_frame(FRAME, path, options, False), options, name, vector)
    suffix, raw = read_bytes(path) if path.suffix.lower() not in UNSUPPORTED else (path.suffix, b"")
    if suffix.lower() in UNSUPPORTED:
        raise ValueError(f"{path}: save {suffix} files as CSV, .xlsx, Parquet, .npy, .npz or .mat.")
    if suffix in (".parquet", ".pq"):
        sheet = sheet_of_frame(str(path), variables.read_parquet(path, raw), options, True)
    elif (stored := variables.read_variables(path, suffix, raw)) is not None:
        return stored
    elif suffix in (".xlsx", ".xlsm"):
        sheet = sheet_of_rows(path, read_workbook(path, raw, options, name), "", options, name)
        sheet = sheet._replace(names=sheet.names and list(map(as_name, sheet.names)))
    else:
        sheet = read_text(path, raw, options, name, vector)
    return table_of(sheet, options, name, vector)


def _read_response(path: Path, options: Options, column: Any, length: int) -> Table:
    # The two files need not be laid out alike; the length of y checks its reading.
    name, vector = cells.tidy(column) if isinstance(column, str) else None, column is None
    own = replace(options, header=None, sheet=None, transpose=False)
    if options.transpose and not vector:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            turned = _read(path, replace(own, transpose=True), name)
            if isinstance(turned, Table) and len(turned.values) == length:
                turned.find("target_column", column)
                return turned
    table = _read(path, own, name, vector)
    if not isinstance(table, Table):
        return variables.as_table(path, table, variables.choose(path, table, vector, "Call it y."))
    # pandas heads a column that has no name with 0.
    headed = table.values.shape == (length + 1, 1) and table.values[0, 0] == 0
    if headed and table.header is None and options.header is not False:
        return table.rows(np.arange(1, length + 1))
    return table


def _paired(table: Table, response: Table, column: Any) -> tuple[Table, int]:
    """Check that a second table lists the samples of the first, and return it with y's column."""
    (m, n), shape = table.values.shape, response.values.shape
    if shape[0] != m and (shape[0] == 1 or shape[1] == m) and not response.texts:
        if response.faults:
            raise ValueError(next(iter(response.faults.values())))
        where = response.where
        response = Table(
            response.origin,
            response.values.T,
            lambda i, j: where(j, i),
            response.labels,
            response.header,
        )
    length, width = response.values.shape
    if column is None and width > 1:
        raise ValueError(
            f"y must be one row or one column, but {response.origin} is {shape}. Choose one of "
            f"{response.names[:12]} with target_column=."
        )
    if length != m:
        hint = " If the samples are in columns, give transpose=True." if length == n else ""
        hint += " If its first row names the columns, give header=True." if length == m - 1 else ""
        raise ValueError(
            f"{table.origin} has {m} rows of numbers, but {response.origin} has {length} values."
            + hint
        )
    _check_same_samples(table, response)
    return response, 0 if column is None else response.find("target_column", column)


def _check_same_samples(table: Table, response: Table) -> None:
    ours, theirs, both = table.labels, response.labels, f"{table.origin} and {response.origin}"
    # A first column that both have is a key, also if it holds numbers.
    keyed = table.header and response.header and table.header[0] == response.header[0]
    if keyed and not (ours or theirs) and response.values.shape[1] > 1:
        ours, theirs = (
            list(t.texts.get(0, [f"{x:.15g}" for x in t.values[:, 0]])) for t in (table, response)
        )
    if not ours or not theirs or ours == theirs:
        return
    if sorted(ours) == sorted(theirs):
        raise ValueError(f"{both} list the same samples in different orders.")
    only = [sorted(set(a) - set(b))[:5] for a, b in ((ours, theirs), (theirs, ours))]
    text = f"{both} label their samples differently: only the first has {only[0]}, "
    text += f"and only the second {only[1]}."
    # Labels that merely count the rows say nothing about which samples they are.
    counters = [is_counter(labels) for labels in (ours, theirs)]
    if not (all(counters) or (any(counters) and not set(ours) & set(theirs))):
        raise ValueError(f"{text} Make them agree, or remove the labels to pair rows by position.")
    warnings.warn(f"{text} Rows are paired by position.", stacklevel=2)
