"""Trial tables: plain CSV with a row for each method in each trial, appended as trials finish.

The last field of a row is its format version, so a row that was cut short is recognised.
"""

import csv
import gzip
import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

FORMAT = "v1"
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
TYPES = SETTINGS | {"trial": "int64", "method": "str"} | RESULTS
KEY = [*SETTINGS, "trial", "method"]
HEADER = ",".join([*TYPES, "format"])


def read_trials(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a trial table, plain or gzipped. A later row replaces an earlier one with its key."""
    path = Path(path)
    raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    header, *lines = raw.decode("utf-8-sig", errors="replace").splitlines() or [""]
    if header != HEADER and (lines or not HEADER.startswith(header)):
        raise ValueError(
            f"{path} is not a trial table of format {FORMAT}: its header differs. If a newer mplib "
            "wrote it, upgrade; otherwise choose another folder."
        )
    whole = []
    for number, line in enumerate(lines, start=2):
        fields = next(csv.reader([line]), []) if '"' in line else line.split(",")
        if len(fields) == len(TYPES) + 1 and fields[-1] == FORMAT:
            whole.append(line)
        elif len(fields) == len(TYPES) + 1 and not FORMAT.startswith(fields[-1]):
            raise ValueError(f"{path}, line {number}, has format {fields[-1]!r}; upgrade mplib.")
    try:
        return _parse("\n".join(whole))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} holds a value that does not fit its column: {error}") from error


def to_table(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Return rows exactly as they would be read back from a file."""
    return _parse(_format(rows))


def append_rows(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    """Add rows in a single write, on a fresh line if the last write was cut short."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        if size <= len(HEADER):
            prefix = f"{HEADER}\n"[size:]
        else:
            file.seek(-1, os.SEEK_END)
            prefix = "" if file.read(1) == b"\n" else "\n"
        file.write((prefix + _format(rows)).encode())


def write_trials(path: Path, trials: pd.DataFrame) -> None:
    """Write a whole table in a fixed order, gzipped if the name ends in .gz."""
    table = trials.sort_values(KEY)[list(TYPES)].assign(format=FORMAT)
    text = table.to_csv(index=False, lineterminator="\n").encode()
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.write_bytes(gzip.compress(text, mtime=0) if path.suffix == ".gz" else text)
    unfinished.replace(path)


def _format(rows: Iterable[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow([*(" ".join(str(row.get(name, "")).split()) for name in TYPES), FORMAT])
    return text.getvalue()


def _parse(lines: str) -> pd.DataFrame:
    numeric = [name for name, kind in RESULTS.items() if kind != "str"]
    table = pd.read_csv(
        io.StringIO(f"{HEADER}\n{lines}"),
        usecols=list(TYPES),
        # Settings are keys, so they go through Python's exact conversion of floats.
        dtype=TYPES | {name: object for name, kind in SETTINGS.items() if kind == "float64"},
        keep_default_na=False,
        na_values={name: [""] for name in numeric},
    )
    return table.astype(SETTINGS).drop_duplicates(KEY, keep="last").reset_index(drop=True)
