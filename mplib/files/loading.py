"""Assemble A, y and the column names from one file or two."""

import os
from dataclasses import replace
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path

import numpy as np

from mplib import checks
from mplib.arrays import Floats
from mplib.files import cells, variables
from mplib.files.cells import Options
from mplib.files.layout import Table, read_table

PathLike = str | os.PathLike[str]
UNSUPPORTED = (
    ".xls",
    ".ods",
    ".pkl",
    ".pickle",
    ".parquet",
    ".rds",
    ".rdata",
    ".h5",
    ".gz",
    ".zip",
)


def load_problem(
    path: PathLike,
    target: PathLike | int | None = None,
    *,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
) -> tuple[Floats, Floats, list[str]]:
    """Read a problem from delimited text, .xlsx, .npy, .npz or .mat, and return (A, y, names).

    Rows are samples. The keyword arguments are needed only where an error asks for them.

    Parameters
    ----------
    target : where y is: a column's name or position (from 0), a variable, or a second file
    header, index : whether the first row names the columns, and the first column the rows
    decimal : "." or ","
    encoding : of text files
    sheet, variable : the one in `path` that holds A
    """
    for option, flag in (("header", header), ("index", index)):
        if flag not in (None, True, False):
            raise ValueError(f"{option} must be True, False or None, not {flag!r}.")
    if decimal is not None:
        checks.check_option("decimal", decimal, (".", ","))
    if isinstance(target, bool) or not isinstance(target, str | os.PathLike | Integral | None):
        raise ValueError(f"target must be a name, a position or a file, not {target!r}.")
    source, options = _existing(path), Options(header, index, decimal, encoding, sheet)
    name = cells.tidy(target) if isinstance(target, str) else None
    is_file = isinstance(target, str) and os.path.isfile(os.path.expanduser(target))

    if source.suffix.lower() in variables.SUFFIXES:
        stored = variables.read_variables(source)
        if target is None and len(stored) > 1:
            name = variables.choose(source, stored, True, "Name y with target=.")
        others = {key: value for key, value in stored.items() if key != name}
        if variable is None:
            variable = variables.choose(source, others, False, "Name A with variable=.")
        table = variables.as_table(
            source, stored, checks.check_option("variable", variable, list(others))
        )
        if name in stored:
            return _pair(
                source, table, f"variable {name!r}", variables.as_table(source, stored, name)
            )
    else:
        table, stored = _read(source, options, name, vector=False), {}

    if isinstance(target, os.PathLike) or (isinstance(target, str) and is_file):
        if name in (table.names or ()):
            raise ValueError(
                f"target={target!r} is both a column of {source} and a file; rename one."
            )
        second = _existing(target)
        return _pair(source, table, str(second), _read_vector(second, options, len(table.values)))
    column = _find_column(source, table, target if name is None else name, list(stored))
    names = _names(table)
    if len(names) == 1:
        raise ValueError(f"{source} has no column besides the target.")
    del names[column]
    return np.delete(table.values, column, axis=1), table.values[:, column].copy(), names


def load_matrix(path: PathLike) -> Floats:
    return _read(_existing(path), Options(), None, False).values


def _existing(path: PathLike) -> Path:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"{file} {'is a folder' if file.is_dir() else 'does not exist'}.")
    if file.suffix.lower() in UNSUPPORTED:
        raise ValueError(f"{file}: save {file.suffix} files as CSV, .xlsx, .npy, .npz or .mat.")
    return file


def _read(path: Path, options: Options, name: str | None, vector: bool) -> Table:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows, delimiter = cells.read_workbook(path, options, name), ""
    else:
        rows, delimiter = cells.read_text(path, options, name, vector)
    return read_table(path, rows, delimiter, options, name, vector)


def _read_vector(path: Path, options: Options, length: int) -> Table:
    if path.suffix.lower() in variables.SUFFIXES:
        stored = variables.read_variables(path)
        return variables.as_table(path, stored, variables.choose(path, stored, True, "Call it y."))
    # The two files need not be laid out alike; the length of y checks its reading.
    table = _read(path, replace(options, header=None, sheet=None), None, vector=True)
    # pandas heads a column that has no name with 0.
    if table.values.shape == (length + 1, 1) and table.names is None and table.values[0, 0] == 0:
        return Table(table.values[1:]) if options.header is not False else table
    return table


def _pair(path: Path, table: Table, origin: str, vector: Table) -> tuple[Floats, Floats, list[str]]:
    (m, n), y = table.values.shape, vector.values.ravel()
    if 1 not in vector.values.shape:
        raise ValueError(f"y must be one row or one column, but {origin} is {vector.values.shape}.")
    if len(y) != m:
        hint = " Samples must be rows: transpose A." if len(y) == n else ""
        hint += " If its first row names the columns, give header=True." if len(y) == m - 1 else ""
        raise ValueError(f"{path} has {m} rows of numbers, but {origin} has {len(y)} values.{hint}")
    ours, theirs = table.labels or [], vector.labels or []
    if ours != theirs and sorted(ours) == sorted(theirs):
        raise ValueError(f"{path} and {origin} list the same samples in different orders.")
    return table.values, y, _names(table)


def _names(table: Table) -> list[str]:
    given = table.names or [""] * table.values.shape[1]
    return [name or f"x{j}" for j, name in enumerate(given)]


def _find_column(path: Path, table: Table, target: object, others: list[str]) -> int:
    names = _names(table)
    found = {j for j, name in enumerate(names) if name == str(target)}
    if isinstance(target, Integral) and -len(names) <= int(target) < len(names):
        found.add(int(target) % len(names))
    if len(found) == 1:
        return found.pop()
    if found:
        raise ValueError(f"{path}: target={target!r} fits the columns at {sorted(found)}, from 0.")
    known = [*filter(None, others), *names]
    close = get_close_matches(str(target).lower(), [name.lower() for name in known], n=1)
    guess = [f" Did you mean {name!r}?" for name in known if name.lower() in close]
    problem = "Give target=" if target is None else f"target={target!r} was not found"
    raise ValueError(
        f"{problem}: y must be a second file, or in {path}, which has "
        f"{', '.join(map(repr, known[:12]))}{', …' * (len(known) > 12)}.{''.join(guess[:1])}"
    )
