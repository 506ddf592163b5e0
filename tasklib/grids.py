"""Execute a notebook for each combination of parameters, and combine the tables."""

import json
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
from mplib.workflow.outputs import Ledger, move_to_earlier, named_files, refuse_to_displace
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
from tasklib.parameters import axis, check, check_output, defaults, typed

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
    check_output(source)
    runs, inputs = {}, list[Path]()
    for number, values in enumerate(product(*axes), start=1):
        combination = dict(zip(grid, values, strict=True))
        words = "_".join(f"{key}={value}" for key, value in combination.items())
        try:
            check(source, given := typed(source, fixed | combination))
        except ValueError as error:
            raise ValueError(f"{combination}: {error}") from error
        inputs += named_files(given)
        words = re.sub(r"[^A-Za-z0-9_.=+]+", "-", words)[:80].strip("-.")
        runs[f"{number:03}_{words}"] = combination
    folder = task_folder(f"{source.stem}_sweep", fixed.get("output"))
    with locked(folder, "grid"):
        Ledger(folder, "combined", inputs).check_inputs([FAILURES])
        finished = _begin(folder, list(runs), inputs)
        return _run_grid(source, fixed, runs, folder, finished if resume else {})


def _begin(folder: Path, runs: list[str], inputs: list[Path]) -> dict[str, str]:
    """Set aside the folders that only an earlier sweep had, and return what it had finished."""
    record: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        record = dict(json.loads((folder / RECORD).read_bytes()))
    others = [folder / Path(run).name for run in record if run not in runs]
    refuse_to_displace(others, inputs)
    move_to_earlier([other for other in others if other.exists()], folder)
    return record


def _run_grid(
    source: Path,
    fixed: dict[str, Any],
    runs: dict[str, Any],
    folder: Path,
    finished: dict[str, str],
) -> Path:
    record = {run: finished.get(run, "") for run in runs}
    tables, failed_runs, faults, counts = {}, [], [], Counter[str]()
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
        tables[run] = table
        if FAILURES in results:  # which are tried again
            failed_runs.append(pd.read_csv(results[FAILURES]))
        else:
            record[run] = _fingerprint(source, parameters, executed)
    replace_file(
        folder / RECORD, json.dumps(record if faults else dict.fromkeys(runs, "")).encode()
    )

    if tables:
        ledger, table = Ledger(folder, "combined"), _labelled(tables, runs)
        combined = _combine(ledger, table, failed_runs, defaults(source) | fixed)
        print(closing_lines(counts, combined))
    if faults:
        raise ValueError("\n".join([f"{len(faults)} of {len(runs)} combinations failed:", *faults]))
    return combined


def _fingerprint(source: Path, parameters: dict[str, Any], executed: Path) -> str:
    """Describe a run by its code, its parameters, the files that they name, and its results."""
    values = defaults(source) | typed(source, parameters) | {"output": ""}
    files = [source, *named_files(values), *results_of(executed)]
    return repr([library_digest(), values, *(file.stat().st_mtime_ns for file in files)])


def _main_table(results: dict[str, Path], source: Path) -> Path:
    """Return NAME.csv, which in a renamed copy of a notebook may still have the original's name."""
    tables = [name for name in results if name.endswith(".csv") and name != FAILURES]
    named = [f"{name}.csv" for name in (source.stem, *names()) if f"{name}.csv" in tables]
    if not (named or len(tables) == 1):
        raise ValueError(f"The notebook wrote no {source.stem}.csv into its output, to combine.")
    return results[(named or tables)[0]]


def _labelled(tables: dict[str, pd.DataFrame], runs: dict[str, Any]) -> pd.DataFrame:
    """Join the tables, with the swept parameters and the run of each row.

    If the notebook has a column of that name with other values, ours is called sweep_NAME.
    """
    table = pd.concat(tables.values(), ignore_index=True)
    labels = pd.DataFrame(
        {key: str(value) for key, value in runs[run].items()} | {"run": run}
        for run, rows in tables.items()
        for _ in range(len(rows))
    )
    for name, values in labels.items():
        if name not in table:
            table[name] = values
        elif not all(map(_same_value, table[name], values)):
            table[f"sweep_{name}"] = values
    return table


def _same_value(first: str, second: str) -> bool:
    with suppress(ValueError):
        return float(first) == float(second)
    return first == second


def _combine(
    ledger: Ledger, table: pd.DataFrame, failed: list[pd.DataFrame], fixed: dict[str, Any]
) -> Path:
    staging = ledger.staging()
    table.to_csv(staging / COMBINED, index=False)
    if failed:
        pd.concat(failed).to_csv(staging / FAILURES, index=False)
    if figure := _plot(pd.read_csv(staging / COMBINED), fixed):
        rendering.save(figure, staging, "combined")
    ledger.publish(staging)
    return ledger.folder / COMBINED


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
