"""Trial tables: plain CSV with a row for each method in each trial, appended as trials finish.

The last field of a row is its format version, so a row that was cut short is recognised. Before it
stands a column for each of the user's own settings and measures. These only repeat what
`own_settings` and `own_measures` hold as JSON, which keeps types and digits.
"""

import csv
import gzip
import io
import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mplib.base.writing import replace_file
from mplib.experiments.storage.checks import checked_against

FORMAT = "v6"
SETTINGS = {
    "protocol": "str",
    "experiment": "str",
    "matrix": "str",
    "value": "float64",
    "m": "int64",
    "n": "int64",
    "support_size": "int64",
    "sigma": "float64",
    "signal_noise": "float64",
    "max_support": "int64",
    "beta_min": "float64",
    "beta_max": "float64",
    "path_method": "str",
    "seed": "int64",
    "own_settings": "str",
}
RESULTS = {
    "success": "Int64",
    "symmetric_difference": "Int64",
    "seconds": "float64",
    "tiles": "Int64",
    "true_beta_ranges": "str",
    "warnings": "str",
    "error": "str",
}
FOUND = {
    "support": "str",
    "false_positives": "Int64",
    "false_negatives": "Int64",
    "actual_m": "Int64",
    "actual_n": "Int64",
    "actual_support_size": "Int64",
}
# `code` is the label of a method to which the user gave another name. DIGEST is that of the library
# that made the row, or for a row from before v6 the name of its format.
DIGEST = "mplib_digest"
RUN = {"trial": "int64", "method": "str", "code": "str", DIGEST: "str"}
TYPES = SETTINGS | RUN | RESULTS | FOUND | {"own_measures": "str"}
TEXTS = [name for name, kind in TYPES.items() if kind == "str" and name != "support"]
OWN = ("own_settings", "own_measures")
KEY = [*SETTINGS, *RUN]
HEADER = ",".join([*TYPES, "format"])
# The columns that each format added.
ADDED = {"v1": [], "v2": list(FOUND), "v3": ["own_settings", "code"], "v4": ["own_measures"]}
ADDED |= {"v5": [], "v6": [DIGEST]}
Row = dict[str, Any]


def read_rows(
    path: str | os.PathLike[str], shapes: Iterable[tuple[int, int]] | None = None
) -> pd.DataFrame:
    """Return every whole row of a table, with the columns of `TYPES`.

    The rows of a committed table get the digest against which it was last checked.
    Given some `shapes` (m, n), it spares itself most rows with others.
    """
    sizes = "|".join(f',"?{m}"?,"?{n}"?,' for m, n in shapes or ())
    _, header, lines = _whole_lines(Path(path).expanduser(), sizes)
    try:
        table = _parse(header, "\n".join(lines))
        for column in OWN:
            own_names(table[column].unique())  # fails on JSON that is damaged
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} holds a value that does not fit its column: {error}") from error
    if digest := checked_against(Path(path).expanduser()):
        table[DIGEST] = digest
    return table


def to_table(rows: Iterable[Row]) -> pd.DataFrame:
    """Return rows exactly as they would be read back from a file."""
    return _parse(HEADER, _format(rows, []))


def complete(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of any release as one of today, also if plain `pd.read_csv` has read it."""
    if {"format", "error"} <= set(table):
        cut_short = table.error.isna() & ~table.format.isin(list(ADDED))
        whole = table[~cut_short]
        # A concatenation of tables may have the column in only some of its rows.
        digests = whole.reindex(columns=[DIGEST])[DIGEST].astype(object).fillna(whole.format)
        table = whole.drop(columns="format").assign(**{DIGEST: digests})
    texts = table.reindex(columns=TEXTS).astype(object)
    return table.assign(**texts.where(texts.notna(), "").astype("str"))


def own_names(texts: Iterable[Any]) -> list[str]:
    """Return the names in some values of `own_settings` or `own_measures`."""
    distinct = (text for text in dict.fromkeys(texts) if isinstance(text, str) and text)
    names = dict.fromkeys(name for text in distinct for name in json.loads(text))
    # In a table of v3, a setting of the user's may have the name of one of ours.
    return [name for name in names if name not in TYPES]


def own_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the user's settings in a table, and then those of the measures."""
    settings, measures = (own_names(table.get(column, ())) for column in OWN)
    for name in set(settings) & set(measures):
        raise ValueError(
            f"{name!r} is a setting in some of these trials and a measure in others. Rename one, "
            "or keep them in separate tables."
        )
    return [*settings, *measures]


def with_own_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Put a column for each of the user's settings and measures before the JSON that holds it."""
    table, names = table.copy(), own_columns(table)
    for column in (column for column in OWN if column in table):
        decoded = {text: json.loads(text or "{}") for text in table[column].unique()}
        for name in (name for name in own_names(decoded) if name in names and name not in table):
            values: Any = [decoded[text].get(name) for text in table[column]]
            values = np.array(values, dtype=np.float64) if column == "own_measures" else values
            table.insert(table.columns.get_loc(column), name, values)
    return table


def prepare_table(
    path: Path,
    own: Sequence[str] = (),
    change: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
) -> list[str]:
    """Create a table, or bring one to the present format with all its rows.

    It gets a column for each of the settings and measures `own`, and any `change` to its rows.
    Return all of the user's columns that it then has.
    """
    version, header, lines = _whole_lines(path) if path.exists() else ("", HEADER, [])
    present = [name for name in header.split(",")[:-1] if name not in TYPES]
    own = list(dict.fromkeys([*present, *own]))
    if version == FORMAT and own == present and not change:
        return own
    # As text, so that no stored value changes.
    table = pd.read_csv(io.StringIO("\n".join([header, *lines])), dtype=object, na_filter=False)
    table = change(complete(table)) if change else complete(table)
    rows = _format(table.to_dict("records"), own)
    replace_file(path, f"{','.join([*TYPES, *own, 'format'])}\n{rows}".encode())
    return own


def append_rows(path: Path, rows: Iterable[Row], own: Sequence[str] = ()) -> None:
    """Add rows to a prepared table, on a fresh line if the last write was cut short."""
    try:
        # Unlike a raw file, a buffered one writes everything or raises.
        with path.open("r+b") as file:
            file.seek(-1, os.SEEK_END)
            prefix = "" if file.read(1) == b"\n" else "\n"
            file.write((prefix + _format(rows, own)).encode())
    except OSError as error:
        raise OSError(
            error.errno,
            f"Trials cannot be added to {path}: {error.strerror}. The earlier ones are kept. Free "
            "some space or fix the cause, and the same command resumes.",
        ) from error


def write_trials(path: Path, trials: pd.DataFrame) -> None:
    """Write a whole table in a fixed order, gzipped if the name ends in .gz."""
    table = with_own_columns(complete(trials)).sort_values(KEY)
    table = table.reindex(columns=[*TYPES, *own_columns(table)]).assign(format=FORMAT)
    text = table.to_csv(index=False, lineterminator="\n").encode()
    replace_file(path, gzip.compress(text, mtime=0) if path.suffix == ".gz" else text)


def is_table(path: Path) -> bool:
    """Tell whether a file begins as a trial table of any format does, also of a newer one."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        try:
            header = file.readline(2**20).decode("utf-8-sig", errors="replace").strip()
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return False
    return header.startswith("protocol,experiment,matrix,") and header.endswith(",format")


def _columns(version: str) -> list[str]:
    """Return the columns that every table of a format begins with."""
    later = [name for other in ADDED if other > version for name in ADDED[other]]
    return [name for name in TYPES if name not in later]


def _whole_lines(path: Path, pattern: str = "") -> tuple[str, str, list[str]]:
    """Return a table's version, its header, and the whole rows in which a pattern occurs."""
    try:
        raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    header, *lines = raw.decode("utf-8-sig", errors="replace").splitlines() or [""]
    starts = {version: ",".join([*_columns(version), ""]) for version in reversed(ADDED)}
    version = next((version for version in starts if header.startswith(starts[version])), None)
    if not lines and (version or any(start.startswith(header) for start in starts.values())):
        return "", HEADER, []
    if version is None or not header.endswith(",format"):
        raise ValueError(
            f"{path} is not a trial table of format v1 to {FORMAT}: its header differs. If a newer "
            "mplib wrote it, upgrade. If a spreadsheet saved it, use the original. Otherwise "
            "choose another folder."
        )
    # A field, such as a vast support, may be longer than the module csv allows by default.
    csv.field_size_limit(max(csv.field_size_limit(), *map(len, [header, *lines])))
    width, whole = header.count(",") + 1, []
    formats = [other for other in ADDED if starts[other] == starts[version]]
    for number, line in compress(enumerate(lines, start=2), map(re.compile(pattern).search, lines)):
        fields = next(csv.reader([line]), []) if '"' in line else line.split(",")
        if len(fields) == width and fields[-1] in formats:
            whole.append(line)
        elif len(fields) == width and not version.startswith(fields[-1]):
            raise ValueError(f"{path}, line {number}, has format {fields[-1]!r}; upgrade mplib.")
    return version, header, whole


def _format(rows: Iterable[Row], own: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        texts = {name: row.get(name, "") for name in OWN}
        settings, measures = (json.loads(text or "{}") for text in texts.values())
        given = settings | measures | row
        fields = {name: given.get(name) for name in (*TYPES, *own)}
        fields = {k: "" if pd.isna(v) else " ".join(str(v).split()) for k, v in fields.items()}
        # JSON has no line breaks, and its spaces belong to the user's text.
        writer.writerow([*(fields | texts).values(), FORMAT])
    # An error message may hold characters that UTF-8 or a CSV reader refuses.
    return text.getvalue().replace("\0", " ").encode(errors="backslashreplace").decode()


def _parse(header: str, lines: str) -> pd.DataFrame:
    numeric = [name for name, kind in (RESULTS | FOUND).items() if kind != "str"]
    table = pd.read_csv(
        io.StringIO(f"{header}\n{lines}"),
        usecols=lambda name: name in TYPES or name == "format",
        # Settings are keys, so they go through Python's exact conversion of floats.
        dtype=TYPES | {name: object for name, kind in SETTINGS.items() if kind == "float64"},
        keep_default_na=False,
        na_values={name: [""] for name in numeric},
    )
    table = complete(table).reindex(columns=list(TYPES)).astype(TYPES)
    # An empty field is the empty support only in a row that was scored.
    table["support"] = table.support.where(table.false_positives.notna())
    return table
