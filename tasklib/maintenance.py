"""For maintainers: keep the committed tables, notebooks and figures true to the code."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from os import environ
from pathlib import Path
from unittest.mock import patch

import jupytext
import nbformat
import pandas as pd
from nbclient import NotebookClient

from mplib.base.digests import library_digest
from mplib.base.writing import replace_file
from mplib.experiments.designs import EXPERIMENTS, design
from mplib.experiments.storage import checks
from mplib.experiments.storage.collect import read_trials
from mplib.experiments.storage.store import DIGEST, write_trials
from mplib.experiments.summaries import POINT, summarise
from mplib.experiments.sweeps import TABLE_NAME
from mplib.workflow import workspace
from tasklib import notebooks
from tasklib.documents import check_name, differing_partner, record_checksum, unedited
from tasklib.excerpts import with_reference
from tasklib.kernels import EncryptingManager, own_kernel
from tasklib.notebooks import DEMONSTRATION, FIGURE
from tasklib.reproduction import FULL_TRIALS, RECORD

# The runs that `recheck` computes again, of each method on each kind of problem in each table.
RECHECKED_RUNS = 5
# As in pyproject.toml, from which a sync would otherwise copy it.
PAIRING = {
    "formats": "ipynb,py:percent",
    "notebook_metadata_filter": "-jupytext.text_representation",
}
# The committed tables, under the notebook that takes all their rows.
TABLES = {
    "replication": ["trials_published.csv.gz", "trials_independent.csv.gz"],
    "variants": ["variants_trials.csv.gz", "wider_range.csv"],
    "phase_diagram": ["phase_diagram_trials.csv.gz"],
    "whitened_omp": ["whitened_omp_trials.csv.gz"],
    "rivals": ["rivals_trials.csv.gz"],
    "theory": ["theory_trials.csv.gz"],
    "selection": ["parts.csv", "posterior.csv.gz", "levels.csv", "areas.csv"],
    "performance": ["performance.csv", "ill_posed.csv", "convolutions.csv"],
}
# A run names its main table after the notebook.
WRITTEN_AS = {"parts.csv": "selection.csv"}
# Notebooks whose figures show a sample, and no result.
SAMPLES = ("your_data", "your_method")


def unchecked() -> list[str]:
    """Return the notebooks with a table that has not been checked against today's code."""
    digests = {
        name: {checks.checked_against(workspace.stored(table)) for table in tables}
        for name, tables in TABLES.items()
    }
    return [name for name in TABLES if digests[name] != {library_digest()}]


def require_checked() -> None:
    """Refuse to go on while a notebook would compute its committed table again."""
    if names := unchecked():
        raise ValueError(
            f"The numerical code has changed since the tables of {', '.join(names)} were checked "
            f"against it. Run `python tasks.py recheck`, and commit figures/data/{checks.RECORD}."
        )


def recheck(names: Sequence[str] = ()) -> None:
    """Compute a sample of some notebooks' tables again, and record those that agree.

    By default these are the unchecked ones, or if there are none, all.
    """
    faults = []
    for name in names:
        check_name("notebook with committed tables", name, list(TABLES))
    for name in names or unchecked() or TABLES:
        variables = {checks.RECHECK: str(RECHECKED_RUNS)}
        with tempfile.TemporaryDirectory() as output, patch.dict(environ, variables):
            try:
                notebooks.execute(name, {"output": output}, skip=[DEMONSTRATION, FIGURE])
            except ValueError as error:
                faults.append(f"{name}: {str(error).splitlines()[0]}")
                continue
        _record_as_checked(TABLES[name])
        print(f"The samples of {', '.join(TABLES[name])} agree.", flush=True)
    if faults:
        advice = "docs/development.md says how to replace stored results."
        raise ValueError("\n".join([*faults, advice]))


def _record_as_checked(tables: Iterable[str], are_new: bool = False) -> None:
    """Add today's digest to those of some tables. The earlier ones serve again after an undo."""
    path = workspace.stored(checks.RECORD)
    record = json.loads(path.read_bytes()) if path.exists() else {}
    for table in tables:
        earlier = [] if are_new else record.get(table, [])
        record[table] = list(dict.fromkeys([*earlier, library_digest()]))
    replace_file(path, (json.dumps(record, indent=2, sort_keys=True) + "\n").encode())


def adopt(folder: Path) -> None:
    """Make the tables of a finished run of today's code the committed ones."""
    if (folder / RECORD).exists() or len(executed := list(folder.glob("*.ipynb"))) != 1:
        return _adopt_protocol(folder)
    if (name := executed[0].stem) not in TABLES or name == "replication":
        raise ValueError(f"{name} has no committed tables of its own.")
    for table in TABLES[name] + ["performance.json"] * (name == "performance"):
        if table.endswith("_trials.csv.gz"):
            write_trials(workspace.stored(table), _todays_trials(folder))
        else:
            shutil.copyfile(folder / WRITTEN_AS.get(table, table), workspace.stored(table))
    return _record_as_checked(TABLES[name], are_new=True)


def _adopt_protocol(folder: Path) -> None:
    trials = _todays_trials(folder)
    summary = summarise(trials)
    complete = sum(len(design(name)) for name in EXPERIMENTS) == len(summary.groupby(POINT))
    if not complete or summary.trials.min() < FULL_TRIALS or not (folder / RECORD).exists():
        raise ValueError(f"{folder} is not a finished run of 'reproduce --full'.")
    name = f"trials_{trials.protocol.iloc[0]}"
    write_trials(workspace.stored(f"{name}.csv.gz"), trials)
    _record_as_checked([f"{name}.csv.gz"], are_new=True)
    shutil.copyfile(folder / RECORD, workspace.stored(f"{name}.json"))
    summaries = (summarise(read_trials(path)) for path in workspace.stored_trials())
    pd.concat(summaries).to_csv(workspace.stored("summary.csv"), index=False)


def _todays_trials(folder: Path) -> pd.DataFrame:
    trials = read_trials(folder / TABLE_NAME)
    if not (is_todays := trials[DIGEST] == library_digest()).any():
        raise ValueError(f"The trials in {folder} were made by other code than today's.")
    return trials[is_todays]


def refresh(names: Sequence[str]) -> None:
    """Execute notebooks from their .py files with their defaults, and update figures/."""
    root = workspace.project_root()
    for saved in (root / "notebooks" / f"{name}.ipynb" for name in names):
        is_edited = saved.exists() and saved not in unedited(root)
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
            with patch.dict(environ, {workspace.RUNS_VARIABLE: runs}), own_kernel():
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
        record_checksum(root, script.with_suffix(".ipynb"))
        print(f"Refreshed {name}")
