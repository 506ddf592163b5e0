"""Execute a notebook for each combination of parameters, and combine the tables."""

import json
import os
import re
import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mplib.base.digests import library_digest
from mplib.base.writing import replace_file
from mplib.experiments import figures, phases, rendering
from mplib.experiments.storage.locks import locked
from mplib.workflow.outputs import Ledger, content_hash, free_folder, move
from mplib.workflow.workspace import FAILURES, task_folder
from tasklib.documents import Notebook, locate, names
from tasklib.notebooks import (
    DEMONSTRATION,
    FIGURE,
    closing_lines,
    counts_of,
    execute,
    results_of,
)
from tasklib.parameters import axis, check, defaults, typed

COMBINED = "combined.csv"
# The folders of the latest sweep. Until it ends, each finished one has its fingerprint.
RECORD = ".combined.runs"


def sweep(
    notebook: Notebook, grid: Mapping[str, Any], parameters: Mapping[str, Any], resume: bool = False
) -> Path:
    """Run a notebook for each combination in `grid`, and return the combined table.

    With `resume`, skip those that an unfinished sweep has finished. That is never the default,
    since no check can see all that a notebook reads.
    """
    source, fixed = locate(notebook), dict(parameters)
    axes = [axis(source, key, values) for key, values in grid.items()]
    if not grid:
        raise ValueError("A sweep needs a grid: give -g name=a,b or a YAML file with -f.")
    if clashes := grid.keys() & {*fixed, "output"}:
        raise ValueError(f"{min(clashes)} cannot be both fixed and part of the grid.")
    runs = {}
    for number, values in enumerate(product(*axes), start=1):
        combination = dict(zip(grid, values, strict=True))
        words = "_".join(f"{key}={value}" for key, value in combination.items())
        try:
            check(source, typed(source, fixed | combination))
        except ValueError as error:
            raise ValueError(f"{combination}: {error}") from error
        words = re.sub(r"[^A-Za-z0-9_.=+]+", "-", words)[:80].strip("-.")
        runs[f"{number:03}_{words}"] = combination
    folder = task_folder(f"{source.stem}_sweep", fixed.get("output"))
    with locked(folder, "grid"):
        finished = _begin(folder, list(runs))
        return _run_grid(source, fixed, runs, folder, finished if resume else {})


def _begin(folder: Path, runs: list[str]) -> dict[str, str]:
    """Set aside the folders that only an earlier sweep had, and return what it had finished."""
    record: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / RECORD).read_bytes()))
    if others := [folder / Path(run).name for run in record if run not in runs]:
        move(others, free_folder(folder / "earlier"))
    return record


def _run_grid(
    source: Path,
    fixed: dict[str, Any],
    runs: dict[str, Any],
    folder: Path,
    finished: dict[str, str],
) -> Path:
    record = {run: finished.get(run, "") for run in runs}
    tables, failed_runs, faults, counts = [], [], [], Counter[str]()
    for run, combination in runs.items():
        replace_file(folder / RECORD, json.dumps(record).encode())
        parameters, executed = fixed | combination, folder / run / f"{source.stem}.ipynb"
        try:
            if record[run] == _fingerprint(source, parameters, executed):
                print(f"{run} was finished before, so the sweep goes on.", file=sys.stderr)
            else:
                own_folder = parameters | {"output": str(folder / run)}
                # All combinations share one table of trials, which a later sweep finds again.
                executed = execute(source, own_folder, folder, skip=[DEMONSTRATION, FIGURE])
                counts += counts_of(executed)
            results = {path.name: path for path in results_of(executed)}
            table = pd.read_csv(_main_table(results, source), dtype=str, keep_default_na=False)
        except ValueError as error:
            faults.append(f"{combination}: {error}")
            continue
        labels = {key: str(value) for key, value in combination.items() if key not in table}
        table = table.assign(**labels)
        tables.append(table.assign(**{"sweep_run" if "run" in table else "run": run}))
        if FAILURES in results:  # which are tried again
            failed_runs.append(pd.read_csv(results[FAILURES]))
        else:
            record[run] = _fingerprint(source, parameters, executed)
    replace_file(
        folder / RECORD, json.dumps(record if faults else dict.fromkeys(runs, "")).encode()
    )

    if tables:
        combined = _combine(
            Ledger(folder, "combined"), tables, failed_runs, defaults(source) | fixed
        )
        print(closing_lines(counts, combined))
    if faults:
        raise ValueError("\n".join([f"{len(faults)} of {len(runs)} combinations failed:", *faults]))
    return combined


def _fingerprint(source: Path, parameters: dict[str, Any], executed: Path) -> str:
    """Describe a run by its code, its parameters, the files that they name, and its results."""
    values = defaults(source) | typed(source, parameters) | {"output": ""}
    words = {*map(str, values.values()), *re.findall(r"'([^']+)'", repr(values))}
    paths = (os.path.expanduser(path) for word in words for path in (word, word.rpartition(":")[0]))
    files = [source, *sorted(map(Path, filter(os.path.isfile, paths))), *results_of(executed)]
    return repr([library_digest(), values, *map(content_hash, files)])


def _main_table(results: dict[str, Path], source: Path) -> Path:
    """Return NAME.csv, which in a renamed copy of a notebook may still have the original's name."""
    tables = [name for name in results if name.endswith(".csv") and name != FAILURES]
    named = [f"{name}.csv" for name in (source.stem, *names()) if f"{name}.csv" in tables]
    if not (named or len(tables) == 1):
        raise ValueError(f"The notebook wrote no {source.stem}.csv into its output, to combine.")
    return results[(named or tables)[0]]


def _combine(
    ledger: Ledger, tables: list[pd.DataFrame], failed: list[pd.DataFrame], fixed: dict[str, Any]
) -> Path:
    staging = ledger.staging()
    pd.concat(tables).to_csv(staging / COMBINED, index=False)
    if failed:
        pd.concat(failed).to_csv(staging / FAILURES, index=False)
    if figure := _plot(pd.read_csv(staging / COMBINED), fixed):
        rendering.save(figure, staging, "combined")
    return ledger.publish(staging) / COMBINED


def _plot(table: pd.DataFrame, parameters: Mapping[str, Any]) -> Figure | None:
    """Draw a combined table, if it holds success rates."""
    rendering.use_style()
    if {parameters.get("x"), parameters.get("y")} <= set(table):
        return phases.plot_contours(table, parameters["x"], parameters["y"])
    if "mean_symmetric_difference" in table:
        hue = "path_method" if table.path_method.nunique() > 1 else None
        summaries = table.drop(columns="mean_seconds", errors="ignore")  # which combined.csv has
        return figures.plot_sweep(summaries, hue=hue)
    return figures.plot_against_beta(table, "beta", "fixed β") if "adaptive_rate" in table else None
