"""Execute the notebooks with papermill, once or over a grid of parameters.

No finished result is overwritten: what a new run would replace moves to earlier/N in its folder.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count, product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import papermill
from matplotlib.figure import Figure
from nbclient.exceptions import DeadKernelError

from mplib.experiments import figures, phases
from mplib.experiments.sweeps import TABLE_NAME
from mplib.workflow.parameters import (
    assignments,
    axis,
    check,
    declared,
    locate,
    names,
    read_grid,
    typed,
)
from mplib.workflow.workspace import output_folder

__all__ = ["assignments", "execute", "locate", "names", "own_kernel", "read_grid", "sweep", "typed"]
COMBINED = ("combined.csv", "combined.pdf", "combined.png", "combined.json")


@contextmanager
def own_kernel() -> Iterator[None]:
    """Make the kernel python3 this interpreter, whatever else is installed under that name."""
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": launch, "display_name": "Python 3", "language": "python"}
    with tempfile.TemporaryDirectory() as data:
        (folder := Path(data, "kernels", "python3")).mkdir(parents=True)
        (folder / "kernel.json").write_text(json.dumps(spec))
        paths = os.pathsep.join(filter(None, [data, os.environ.get("JUPYTER_PATH")]))
        with patch.dict(os.environ, JUPYTER_PATH=paths):
            yield


def execute(notebook: str, parameters: Mapping[str, Any]) -> Path:
    """Run a notebook, and return its executed copy in the output folder."""
    source, values = locate(notebook), typed(notebook, parameters)
    check(notebook, values)
    folder = output_folder(source.stem, values.get("output"))
    target, listing = folder / source.name, folder / f".{source.stem}.files"
    written = json.loads(listing.read_text()) if listing.exists() else []
    earlier = _set_aside(folder, "earlier", [*written, target.name, listing.name])
    before = _changes(folder)
    # papermill fills {name} in paths from the parameters.
    paths = (str(path).replace("{", "{{").replace("}", "}}") for path in (source, target))
    try:
        with own_kernel():
            values["output"] = str(folder)
            papermill.execute_notebook(*paths, values, stderr_file=sys.stderr)
    except BaseException as error:
        failed = _set_aside(folder, "failed", [name for name, _ in _changes(folder) - before])
        if earlier:
            for path in earlier.iterdir():
                path.replace(folder / path.name)
            earlier.rmdir()
        where = f"The unfinished notebook is in {failed}"
        if isinstance(error, papermill.PapermillExecutionError):
            if error.ename == "KeyboardInterrupt":
                raise KeyboardInterrupt from None
            raise ValueError(f"{error.ename}: {error.evalue}\n{where}") from error
        if isinstance(error, DeadKernelError | RuntimeError):
            raise ValueError(f"The kernel died: {error}\n{where}") from error
        raise
    listing.write_text(json.dumps(sorted(name for name, _ in _changes(folder) - before)))
    return target


def sweep(notebook: str, grid: Mapping[str, Any], parameters: Mapping[str, Any]) -> Path:
    """Run a notebook for each combination in `grid`, and return the combined table."""
    name, fixed = locate(notebook).stem, typed(notebook, parameters)
    axes = [axis(name, key, values) for key, values in grid.items()]
    if not grid:
        raise ValueError("A sweep needs a grid: give -g name=a,b or a YAML file with -f.")
    for clash in grid.keys() & {*fixed, "output"}:
        raise ValueError(f"{clash} cannot be both fixed and part of the grid.")
    runs = {}
    for number, values in enumerate(product(*axes), start=1):
        combination = dict(zip(grid, values, strict=True))
        words = "_".join(f"{key}={value}" for key, value in combination.items())
        try:
            check(name, fixed | combination)
        except ValueError as error:
            raise ValueError(f"{combination}: {error}") from error
        runs[f"{number:03}_{re.sub(r'[^A-Za-z0-9_.=+]+', '-', words)[:80].strip('-.')}"] = (
            combination
        )
    folder = output_folder(f"{name}_sweep", fixed.get("output"))
    _make_room(folder, list(runs), json.dumps([name, fixed, runs], indent=1, default=str))

    tables, failures = [], []
    for run, combination in runs.items():
        try:
            execute(name, fixed | combination | {"output": str(folder / run)})
        except ValueError as error:
            failures.append(f"{combination}: {error}")
            continue
        table = pd.read_csv(folder / run / f"{name}.csv", dtype=str, keep_default_na=False)
        labels = {key: str(value) for key, value in combination.items() if key not in table}
        tables.append(table.assign(run=run, **labels))
    combined = folder / "combined.csv"
    if tables:
        _set_aside(folder, "earlier", COMBINED[:3])
        pd.concat(tables).to_csv(combined, index=False)
        if figure := _plot(pd.read_csv(combined), declared(name)[0] | fixed):
            figures.save(figure, folder, "combined")
    if failures:
        done = f"{len(tables)} combinations are in {combined}. " if tables else ""
        raise ValueError("\n".join([f"{done}{len(failures)} failed:", *failures]))
    return combined


def _plot(table: pd.DataFrame, parameters: Mapping[str, Any]) -> Figure | None:
    """Draw a combined table, if it holds success rates."""
    figures.use_style()
    if {parameters.get("x"), parameters.get("y")} <= set(table):
        return phases.plot_contours(table, parameters["x"], parameters["y"])
    if "mean_symmetric_difference" in table:
        return figures.plot_sweep(table)
    return figures.plot_against_beta(table, "beta", "fixed β") if "adaptive_rate" in table else None


def _make_room(folder: Path, runs: list[str], description: str) -> None:
    """Set another sweep aside as a whole, but go on from its trials where runs are the same."""
    record = folder / COMBINED[3]
    if record.exists() and record.read_text() == description:
        return
    others = [p for p in folder.glob("[0-9][0-9][0-9]*_*=*") if p.is_dir()]
    earlier = _set_aside(folder, "earlier", [*COMBINED, *(path.name for path in others)])
    tables = (
        {p.parent.name.partition("_")[2]: p for p in earlier.glob(f"*/{TABLE_NAME}")}
        if earlier
        else {}
    )
    for run in runs:
        if table := tables.get(run.partition("_")[2]):
            (folder / run).mkdir()
            shutil.copyfile(table, folder / run / TABLE_NAME)
    record.write_text(description)


def _set_aside(folder: Path, kind: str, entries: Iterable[str]) -> Path | None:
    """Move the entries that exist to a new folder KIND/N, and return that."""
    found = [folder / name for name in {Path(name).name for name in entries} - {"", ".."}]
    if not (found := [path for path in found if path.exists()]):
        return None
    aside = next(p for p in (folder / kind / str(number) for number in count(1)) if not p.exists())
    aside.mkdir(parents=True)
    for path in found:
        path.replace(aside / path.name)
    return aside


def _changes(folder: Path) -> set[tuple[str, int]]:
    """Return the results in a folder with their times. Trials are only ever added, and stay."""
    kinds = (".ipynb", ".csv", ".json", ".png", ".pdf", ".html")
    files = (p for p in folder.iterdir() if p.suffix in kinds and p.name != TABLE_NAME)
    return {(path.name, path.stat().st_mtime_ns) for path in files}
