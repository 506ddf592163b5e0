"""Execute a notebook for each combination of parameters, and combine the tables."""

import hashlib
import json
import re
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import mplib
from mplib.experiments import figures, phases
from mplib.experiments.runner.locks import locked
from mplib.experiments.runner.provenance import sweep_records
from mplib.experiments.runner.store import replace_file
from mplib.experiments.sweeps import TABLE_NAME
from mplib.workflow.documents import Notebook, locate, names, read
from mplib.workflow.notebooks import execute, failure_note, tally
from mplib.workflow.outputs import Ledger, file_hash, free_folder, move
from mplib.workflow.parameters import axis, check, declared, files_among, typed
from mplib.workflow.workspace import FAILURES, task_folder

COMBINED = ("combined.csv", "combined.pdf", "combined.png", "combined.json")
# Until a sweep has finished, this file has the fingerprint of each finished run.
PROGRESS = ".combined.progress"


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
        if not resume:
            (folder / PROGRESS).unlink(missing_ok=True)
        return _run_grid(source, fixed, runs, folder)


def _run_grid(source: Path, fixed: dict[str, Any], runs: dict[str, Any], folder: Path) -> Path:
    ledger = Ledger(folder, "combined")
    _make_room(ledger, json.dumps([source.stem, fixed, runs], indent=1, default=str))
    tables, failed_runs, faults, executed = [], [], [], []
    for run, combination in runs.items():
        try:
            notebook, is_new = _run_once(source, fixed | combination, folder / run)
            results = notebook.parent
            table = pd.read_csv(_main_table(results, source), dtype=str, keep_default_na=False)
        except ValueError as error:
            faults.append(f"{combination}: {error}")
            continue
        executed += [notebook] * is_new
        labels = {key: str(value) for key, value in combination.items() if key not in table}
        tables.append(table.assign(run=run, **labels))
        if (results / FAILURES).exists():
            failed_runs.append(pd.read_csv(results / FAILURES))
    combined = folder / COMBINED[0]
    if tables:
        staging = ledger.staging()
        pd.concat(tables).to_csv(staging / COMBINED[0], index=False)
        if failed_runs:
            pd.concat(failed_runs).to_csv(staging / FAILURES, index=False)
        if figure := _plot(pd.read_csv(staging / COMBINED[0]), declared(source)[0] | fixed):
            figures.save(figure, staging, "combined")
        combined = ledger.publish(staging) / COMBINED[0]
    if counts := tally(executed):
        print(counts)
    if faults:
        done = f"{len(tables)} combinations are in {combined}. " if tables else ""
        lines = [f"{done}{len(faults)} failed:", *faults, failure_note(combined)]
        raise ValueError("\n".join(lines).strip())
    (folder / PROGRESS).unlink(missing_ok=True)
    return combined


def _run_once(source: Path, parameters: dict[str, Any], folder: Path) -> tuple[Path, bool]:
    """Execute a combination, unless an unfinished sweep has. Return its notebook, and if it ran."""
    record, done = folder.parent / PROGRESS, {}
    with suppress(OSError, ValueError):
        done = json.loads(record.read_bytes())
    fingerprint, ledger = _fingerprint(source, parameters), Ledger(folder, source.stem)
    if done.get(folder.name) == fingerprint and ledger.is_whole():
        print(f"{folder.name} was finished before, so the sweep goes on.", file=sys.stderr)
        return folder / f"{source.stem}.ipynb", False
    notebook = execute(source, parameters | {"output": str(folder)})
    # Failed runs are tried again.
    if notebook.parent == folder and not failure_note(notebook):
        replace_file(record, json.dumps(done | {folder.name: fingerprint}).encode())
    return notebook, True


def _fingerprint(source: Path, parameters: dict[str, Any]) -> str:
    """Hash the notebook's code, its parameters, and the files that they name."""
    values = declared(source)[0] | typed(source, parameters) | {"output": ""}
    code = [cell.source for cell in read(source).cells]
    files = [file_hash(file) for file in files_among(values)]
    return hashlib.sha256(repr([mplib.__version__, code, values, files]).encode()).hexdigest()


def _main_table(results: Path, source: Path) -> Path:
    """Return NAME.csv, which in a renamed copy of a notebook may still have the original's name."""
    for name in (source.stem, *names()):
        if (table := results / f"{name}.csv").exists():
            return table
    others = [path for path in results.glob("*.csv") if path.name not in (TABLE_NAME, FAILURES)]
    if len(others) != 1:
        raise ValueError(f"The notebook wrote no {source.stem}.csv into its output, to combine.")
    return others[0]


def _plot(table: pd.DataFrame, parameters: Mapping[str, Any]) -> Figure | None:
    """Draw a combined table, if it holds success rates."""
    figures.use_style()
    if {parameters.get("x"), parameters.get("y")} <= set(table):
        return phases.plot_contours(table, parameters["x"], parameters["y"])
    if "mean_symmetric_difference" in table:
        return figures.plot_sweep(table)
    return figures.plot_against_beta(table, "beta", "fixed β") if "adaptive_rate" in table else None


def _make_room(ledger: Ledger, description: str) -> None:
    """Set another sweep aside as a whole, but go on from its trials where runs are the same."""
    folder, record = ledger.folder, ledger.folder / COMBINED[3]
    if record.exists() and record.read_bytes() == description.encode():
        return
    if record.exists():
        other_name, other_runs = _read_record(record)
        earlier = free_folder(folder / "earlier")
        move([*ledger.ours(), ledger.path, record], earlier)
        # The number of a run may differ between sweeps, so runs are matched by the rest.
        successors = {run.partition("_")[2]: run for run in json.loads(description)[2]}
        for run in other_runs:
            own = Ledger(folder / run, other_name)
            records = sweep_records(own.folder / TABLE_NAME)
            move([*own.ours(), own.path, own.folder / TABLE_NAME, *records], earlier / run)
            for lock in own.folder.glob(".mplib-*.lock"):
                lock.unlink()
            with suppress(OSError):  # it stays if it holds anything else
                own.folder.rmdir()
        for run in other_runs:
            table, successor = earlier / run / TABLE_NAME, successors.get(run.partition("_")[2])
            if successor and table.exists() and not (folder / successor / TABLE_NAME).exists():
                (folder / successor).mkdir(exist_ok=True)
                shutil.copyfile(table, folder / successor / TABLE_NAME)
    record.write_bytes(description.encode())


def _read_record(record: Path) -> tuple[str, list[str]]:
    """Return the notebook and the runs of the sweep that wrote a record."""
    with suppress(ValueError, TypeError):
        name, _, runs = json.loads(record.read_bytes())
        if name == Path(name).name and all(re.fullmatch(r"\d{3,}_[\w.=+-]*", run) for run in runs):
            return name, list(runs)
    raise ValueError(f"{record} was not written by a sweep. Give another folder with output=.")
