"""Recompute the paper's sweeps, and refresh the committed notebooks, tables and figures."""

import json
import shutil
import tempfile
from collections.abc import Sequence
from itertools import count
from os import environ
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import jupytext
import nbformat
import pandas as pd
from nbclient import NotebookClient

from mplib.base import validation
from mplib.experiments.designs import EXPERIMENTS, design
from mplib.experiments.problems import PROTOCOLS
from mplib.experiments.runner.collect import read_trials
from mplib.experiments.runner.provenance import environment
from mplib.experiments.runner.store import write_trials
from mplib.experiments.summaries import POINT, disagreements, summarise, unexplained
from mplib.experiments.sweeps import TABLE_NAME, run_sweep
from mplib.workflow import checksums, notebooks, workspace
from mplib.workflow.documents import differing_partner
from mplib.workflow.excerpts import with_reference
from mplib.workflow.kernels import EncryptingManager

SLICE_TRIALS, FULL_TRIALS = 2, 100
# Has glibc reuse freed arrays and not return each to the system.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
RECORD = "run.json"
# As in pyproject.toml, from which a sync would otherwise copy it.
PAIRING = {
    "formats": "ipynb,py:percent",
    "notebook_metadata_filter": "-jupytext.text_representation",
}
# The committed tables of the notebooks that go beyond the paper's sweeps.
KEPT = {
    "phase_diagram": [TABLE_NAME],
    "whitened_omp": [TABLE_NAME],
    "rivals": [TABLE_NAME],
    "theory": [TABLE_NAME],
    "selection": ["parts.csv", "posterior.csv.gz", "levels.csv"],
    "performance": ["performance.csv", "performance.json", "ill_posed.csv", "convolutions.csv"],
    "pictures": ["detections.csv"],
}
# A run names its main table after the notebook, but the committed selection.csv is an older table.
WRITTEN_AS = {"parts.csv": "selection.csv"}
# Notebooks whose figures show a sample, and no result.
SAMPLES = ("your_data", "your_method")


def reproduce(full: bool, protocol: str, workers: int, scheduler: str | None) -> bool:
    """Run the paper's sweeps and their notebooks. Return whether they succeed as stored."""
    validation.check_option("protocol", protocol, PROTOCOLS)
    folder = _unfinished_folder(f"reproduce_{protocol}" + "_full" * full)
    trials, resumed = FULL_TRIALS if full else SLICE_TRIALS, (folder / TABLE_NAME).exists()
    points = [point for name in EXPERIMENTS for point in design(name, protocol=protocol)]
    print(f"{'Resuming' if resumed else 'Computing'} {trials * len(points):,} problems in {folder}")
    start = perf_counter()
    with patch.dict(environ, KEEP_MEMORY):
        fresh = run_sweep(points, trials, output=folder, workers=workers, scheduler=scheduler)
    minutes = round((perf_counter() - start) / 60, 1)

    notebooks.execute("method", {"output": str(folder)})
    for name in (*EXPERIMENTS, "fixed_vs_adaptive_beta"):
        settings = {"trials": trials, "protocol": protocol, "reuse_stored": False}
        notebooks.execute(name, settings | {"output": str(folder)})
    if full:
        notebooks.execute("replication", {"table": str(folder / TABLE_NAME), "output": str(folder)})
    record = {"problems": trials * len(points), "minutes": minutes, "resumed": resumed}
    (folder / RECORD).write_text(json.dumps(record | environment(), indent=2) + "\n")

    stored = read_trials(workspace.stored(f"trials_{protocol}.csv.gz"))
    compared, differing = disagreements(fresh, stored)
    print(f"The sweeps took {minutes} minutes.")
    print(f"{compared - len(differing):,} of {len(fresh):,} runs agree with the stored trials.")
    changed = unexplained(differing, fresh)
    if len(differing):
        differing.to_csv(folder / "disagreements.csv", index=False)
        print("The others are listed in disagreements.csv.")
        print(f"{len(changed)} of them changed in success beyond what rounding explains.")
    print(f"The executed notebooks and the figures are in {folder}")
    others = sorted(set(notebooks.names()) - {path.stem for path in folder.glob("*.ipynb")})
    print(f"Not run, as they go beyond the paper's figures: {', '.join(others)}.")
    if failed := (fresh.error != "").sum():
        print(f"{failed} runs failed. See the column 'error' in {TABLE_NAME}.")
    return compared == len(fresh) and changed.empty


def adopt(folder: Path) -> None:
    """Make the tables of a finished run the committed ones."""
    if not (folder / RECORD).exists() and len(executed := list(folder.glob("*.ipynb"))) == 1:
        name = executed[0].stem
        if name not in KEPT:
            raise ValueError(f"{name} has no committed tables of its own.")
        for table in KEPT[name]:
            if table == TABLE_NAME:
                write_trials(workspace.stored(f"{name}_trials.csv.gz"), read_trials(folder / table))
            else:
                shutil.copyfile(folder / WRITTEN_AS.get(table, table), workspace.stored(table))
        return
    trials = read_trials(folder / TABLE_NAME)
    summary = summarise(trials)
    complete = sum(len(design(name)) for name in EXPERIMENTS) == len(summary.groupby(POINT))
    if not complete or summary.trials.min() < FULL_TRIALS or not (folder / RECORD).exists():
        raise ValueError(f"{folder} is not a finished run of 'reproduce --full'.")
    protocol = trials.protocol.iloc[0]
    write_trials(workspace.stored(f"trials_{protocol}.csv.gz"), trials)
    shutil.copyfile(folder / RECORD, workspace.stored(f"trials_{protocol}.json"))
    everything = pd.concat(map(read_trials, workspace.stored_trials()))
    summarise(everything).to_csv(workspace.stored("summary.csv"), index=False)


def refresh(names: Sequence[str]) -> None:
    """Execute notebooks from their .py files with their defaults, and update figures/."""
    root = workspace.project_root()
    for saved in (root / "notebooks" / f"{name}.ipynb" for name in names):
        is_edited = saved.exists() and saved not in checksums.unedited(root)
        if is_edited and differing_partner(saved):
            raise ValueError(
                f"{saved.name} was edited, and has other cells than its .py file. To keep the "
                f"edit, run `jupytext --to py:percent {saved}`. To drop it, delete the .ipynb."
            )
    for name in names:
        script = root / "notebooks" / f"{name}.py"
        if name == "method":
            script.write_text(with_reference(script.read_text(encoding="utf-8")), encoding="utf-8")
        notebook = jupytext.read(script)
        for number, cell in enumerate(notebook.cells):
            cell.id = f"cell-{number}"
        with tempfile.TemporaryDirectory() as runs:
            with patch.dict(environ, {workspace.RUNS_VARIABLE: runs}), notebooks.own_kernel():
                client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
                client.kernel_manager_class = EncryptingManager
                client.execute(cwd=str(script.parent))
            for figure in Path(runs).glob("*/*.p[dn][fg]") if name not in SAMPLES else ():
                shutil.copyfile(figure, root / "figures" / figure.name)
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if "text" in output:
                output.text = output.text.replace(str(Path(runs).resolve()), "runs")
        notebook.metadata.jupytext = PAIRING
        nbformat.write(notebook, script.with_suffix(".ipynb"))
        checksums.record(root, script.with_suffix(".ipynb"))
        print(f"Refreshed {name}")


def _unfinished_folder(name: str) -> Path:
    """Return the folder of an interrupted run, or a new one: a finished run is never reused."""
    folders = (workspace.task_folder(f"{name}_{number}") for number in count(1))
    return next(folder for folder in folders if not (folder / RECORD).exists())
