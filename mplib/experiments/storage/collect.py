"""Collect trials from several tables, with each run once."""

import json
import math
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mplib.base.arrays import Floats
from mplib.base.digests import library_digest
from mplib.experiments.storage import store
from mplib.experiments.storage.store import DIGEST, KEY

PathLike = str | os.PathLike[str]
# Two computations of a run must agree in these, where both have them. Times differ anyway.
OUTCOMES = ["success", "symmetric_difference", "support", "tiles", "error"]
# Measures agree to this share, since machines round differently.
SAME_MEASURE = 1e-6


def read_trials(path: PathLike | Iterable[PathLike]) -> pd.DataFrame:
    """Read trial tables of any version, plain or gzipped.

    Parameters
    ----------
    path : file, folder, or a list of these
        A folder is searched at any depth, for trial tables under any name.

    Returns
    -------
    DataFrame
        A row for each run. Of several copies the last finished one counts, and a warning names
        two files whose copies differ. Fields that an older version lacked are missing. If one name
        stood for several versions of a method, each is shown as ``NAME@DIGEST``. So is a method
        that ran under several versions of mplib's code, where today's rows keep the plain name.

    Examples
    --------
    >>> from mplib.experiments import grid, read_trials, run_sweep
    >>> points = grid("gaussian", m=20, n=30, support_size=1)
    >>> options = {"methods": "omp", "workers": 1, "progress": False}
    >>> _ = run_sweep(points, range(0, 3), output="shards/1", **options)
    >>> _ = run_sweep(points, range(2, 5), output="shards/2", **options)
    >>> read_trials("shards").trial.tolist()
    [0, 1, 2, 3, 4]
    """
    files = table_files(path)
    if not files:
        raise ValueError(f"There is no trial table in {path}.")
    tables = [_latest(store.read_rows(file)) for file in files]
    sources = np.repeat(list(map(str, files)), list(map(len, tables)))
    return each_run_once(pd.concat(tables, ignore_index=True), sources)


def table_files(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return the given files, and the trial tables in the given folders."""
    files: dict[Path, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        for file in _tables_in(path, set()) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def _tables_in(folder: Path, visited: set[Path]) -> Iterator[Path]:
    visited.add(folder.resolve())  # links may lead in a circle
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.resolve() not in visited:
            yield from _tables_in(path, visited)
        elif path.is_file() and path.name.lower().endswith((".csv", ".csv.gz")):
            if store.is_table(path):
                yield path
            elif fnmatch(path.name, "trials.csv*") and path.stat().st_size:
                message = f"{path} is left out, as its header is not that of a trial table."
                warnings.warn(f"{message} Restore it, or run its sweep again.", stacklevel=2)


def each_run_once(trials: pd.DataFrame, sources: Any = None) -> pd.DataFrame:
    """Return trials as `read_trials` does. `sources` names the file that each row is from."""
    runs = store.complete(trials).reset_index(drop=True)
    runs = store.with_own_columns(respelled(runs))
    if "trial" in runs:
        _warn_of_differences(runs, sources)
        runs = _latest(runs)
    return told_apart(runs)


def meaning(own_settings: str) -> Hashable:
    """Return a key that is equal for equal settings. 1 and 1.0 are one value, and True another."""
    settings = json.loads(own_settings or "{}")
    return frozenset((name, value, isinstance(value, bool)) for name, value in settings.items())


def respelled(table: pd.DataFrame, preferred: Iterable[str] = ()) -> pd.DataFrame:
    """Write equal settings alike: as in `preferred`, or else as in their first row."""
    first: dict[Hashable, str] = {}
    texts = dict.fromkeys([*preferred, *table.own_settings.unique()])
    spelling = {text: first.setdefault(meaning(text), text) for text in texts}
    return table.assign(own_settings=table.own_settings.map(spelling).astype("str"))


def told_apart(trials: pd.DataFrame) -> pd.DataFrame:
    """Add the digest to a name that stands for several methods, so that their rows never mix."""
    if (trials.code != "").any():
        digests = trials.code.map(lambda label: label.rpartition("@")[2])
        trials = _suffixed(trials, "code", digests.where(trials.code != ""))
    if trials[DIGEST].nunique() > 1:
        trials = _suffixed(trials, DIGEST, trials[DIGEST].where(trials[DIGEST] != library_digest()))
    return trials


def _suffixed(trials: pd.DataFrame, column: str, suffixes: pd.Series) -> pd.DataFrame:
    clashes = (trials.groupby("method")[column].transform("nunique") > 1) & suffixes.notna()
    labels = trials.method + "@" + suffixes.fillna("")
    return trials.assign(method=trials.method.mask(clashes, labels))


def _latest(runs: pd.DataFrame) -> pd.DataFrame:
    """Keep the last copy of each run, but a finished one, and one with its support, if possible."""
    has_support = runs.support.notna() if "support" in runs else False
    worth = 2 * (runs.error == "") + has_support
    ordered = runs.loc[worth.sort_values(kind="stable").index]
    return ordered.drop_duplicates(KEY, keep="last").sort_index().reset_index(drop=True)


def _warn_of_differences(runs: pd.DataFrame, sources: Any) -> None:
    finished = runs[runs.error == ""]
    copies = finished[finished.duplicated(KEY, keep=False)]
    rows, latest = copies.to_dict("index"), dict[Hashable, Any]()
    differing: dict[Hashable, tuple[Any, Any]] = {}
    for place, row in rows.items():
        key = tuple(row[name] for name in KEY)
        earlier, latest[key] = latest.get(key, place), place
        if not same_outcome(row, rows[earlier]):
            differing[key] = earlier, place
    if differing:
        first, second = next(iter(differing.values()))
        where = "" if sources is None else f" in {sources[first]} and {sources[second]}"
        warnings.warn(
            f"{len(differing)} of the runs have copies with different results, such as trial "
            f"{runs.trial[first]} of {runs.method[first]}{where}. The last copy counts. If the "
            "code or its data changed in between, read only the tables that you trust.",
            stacklevel=4,
        )


def same_outcome(ours: Mapping[Any, Any], theirs: Mapping[Any, Any]) -> bool:
    """Tell whether two rows for one run agree, in all that both of them hold."""
    pairs = [(ours.get(name), theirs.get(name)) for name in OUTCOMES]
    first, second = (json.loads(row["own_measures"] or "{}") for row in (ours, theirs))
    pairs += [(first[name], second[name]) for name in first.keys() & second.keys()]
    first, second = (beta_ranges(row["true_beta_ranges"]) for row in (ours, theirs))
    same_ranges = first.shape == second.shape and np.allclose(first, second, rtol=1e-4, atol=0)
    return same_ranges and all(_agree(*pair) for pair in pairs)


def beta_ranges(text: str) -> Floats:
    """Return the intervals in a value of `true_beta_ranges`, one in each row."""
    return np.array([span.split(":") for span in text.split()], dtype=np.float64).reshape(-1, 2)


def _agree(ours: Any, theirs: Any) -> bool:
    if pd.isna(ours) or pd.isna(theirs):
        return True
    if isinstance(ours, str) or isinstance(theirs, str):
        # Plain pandas reads supports of one entry as numbers.
        return str(ours).removesuffix(".0") == str(theirs).removesuffix(".0")
    return math.isclose(ours, theirs, rel_tol=SAME_MEASURE)
