"""Where notebooks find the committed tables, and where they write."""

import json
import os
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mplib.experiments import rendering
from mplib.experiments.designs import Point
from mplib.experiments.parsing import as_flag
from mplib.experiments.storage.store import SETTINGS, own_names
from mplib.experiments.user_code.labels import plain_name
from mplib.workflow.outputs import Ledger, named_files

# Replaces runs/ as the parent of the default output folders.
RUNS_VARIABLE = "MPLIB_RUNS"
# Set by tasks.py to the folder in which trials outlive a run that is interrupted.
TRIALS_VARIABLE = "MPLIB_TRIALS"
FAILURES = "failed_runs.csv"
# The end of the name of a result in which a notebook counts its runs.
TALLY = ".tally"


class Workspace:
    """A notebook's output folder and the stored trials that it may reuse. It also styles figures.

    Parameters
    ----------
    name : str
        Of the notebook.
    output : folder, optional
        By default runs/NAME, in the clone if that holds the working folder, and else in the latter.
        What an earlier run saved there, and any file in the way of a result, moves to earlier/.
    reuse_stored : bool
        Whether `stored` offers the trials that are committed in figures/data.
    inputs : list
        The parameters that may name a file. It is an error if a result would displace that file.

    Attributes
    ----------
    folder : Path
        Where tables and figures go.
    trials_folder : Path
        The `output` for `run_sweep`, where an interrupted run finds its trials again.
    stored : list of paths
        The `reuse` for `run_sweep`. Outside a clone of the repository it is empty.

    Examples
    --------
    >>> from mplib.experiments import grid, run_sweep
    >>> from mplib.workflow import Workspace
    >>> space = Workspace("mine", output="results")  # doctest: +ELLIPSIS
    Results go to ...results
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> results = run_sweep(points, 2, methods="omp", output=space.trials_folder, workers=1)
    >>> space.report(points, results)
    Ran 2 trials of omp at 1 point, under the independent protocol.
    matrix gaussian; m 40; n 60; support_size 2; sigma 0.02; signal_noise 0.2.
    Computed 2 runs, and took 0 from stored tables.
    """

    def __init__(
        self, name: str, output: Any = None, reuse_stored: Any = True, inputs: Any = ()
    ) -> None:
        is_inside = Path.cwd().resolve().is_relative_to(project_root().resolve())
        self.folder = task_folder(name, output, project_root() if is_inside else Path.cwd())
        self.trials_folder = Path(os.environ.get(TRIALS_VARIABLE) or self.folder)
        if TRIALS_VARIABLE in os.environ and (hidden := Ledger(self.folder, name).hidden).is_dir():
            self.folder = hidden  # tasks.py is running this notebook into that very folder
        print(f"Results go to {self.folder}")
        self.reuse = as_flag("reuse_stored", reuse_stored)
        tables = [*stored_trials(), stored(f"{name}_trials.csv.gz")]
        self.stored = [path for path in tables if self.reuse and path.exists()]
        self._ledger = Ledger(self.folder, name, list(named_files(inputs)))
        self._ledger.check_inputs()
        self._counts = Counter[str]()
        self._failures: list[pd.DataFrame] = []
        rendering.use_style()

    def save(self, result: Any, name: str, **options: Any) -> None:
        """Write a table as NAME.csv, or a figure as NAME.pdf and NAME.png.

        Text and an explorer take the whole name of their file, as may a table. `options` go to the
        table's `to_csv`.
        """
        # A folder of its own, since plain papermill may run several copies of a notebook at once.
        staging = Path(tempfile.mkdtemp(".unfinished", ".", self.folder))
        if isinstance(result, pd.DataFrame):
            file = name if name.endswith((".csv", ".csv.gz")) else f"{name}.csv"
            result.to_csv(staging / file, **{"index": False} | options)
        elif isinstance(result, Figure):
            rendering.save(result, staging, name)
        elif isinstance(result, str):
            (staging / name).write_text(result, encoding="utf-8")
        else:
            result.save(staging / name)
        self._ledger.publish(staging)

    def report(self, points: Sequence[Point], results: pd.DataFrame) -> None:
        """Print what a sweep really ran, and its `count`."""
        count = len(results.drop_duplicates(list(SETTINGS)))
        print(
            f"Ran {results.trial.nunique()} trials of {_values(results.method)} at {count} "
            f"point{'s' * (count > 1)}, under the {_values(results.protocol)} protocol."
        )
        shown = ["matrix", "m", "n", "support_size", "sigma", "signal_noise"]
        shown += own_names(results.own_settings)
        print("; ".join(f"{name} {_values(results[name])}" for name in shown) + ".")
        self.count(results)

    def count(self, results: pd.DataFrame) -> None:
        """Print how many runs of a sweep were computed, and how many were found stored."""
        if len(failed := results[results.error != ""]):
            self._failures.append(failed)
            self.save(pd.concat(self._failures), FAILURES)
        if "computed" in results.attrs:
            self.tally(results.attrs | {"failed": len(failed)})

    def tally(self, counts: Mapping[Any, int]) -> None:
        """Print some counts of runs, and keep their sum for tasks.py."""
        print(tally_line(counts))
        self._counts.update(counts)
        self.save(json.dumps(self._counts), f".{self._ledger.name}{TALLY}")


def tally_line(counts: Mapping[str, int]) -> str:
    """Say how many runs were computed and reused, and how many of the latter were compared."""
    line = (
        f"Computed {counts['computed']:,} runs, and took {counts['reused']:,} from stored tables."
    )
    sample = f" A sample of {counts['checked']:,} of those was computed again, and agrees."
    return line + sample * bool(counts["checked"])


def _values(column: pd.Series) -> str:
    """List the distinct values in a column, or the ends of many numbers."""
    values = column.dropna().unique()
    if column.dtype.kind not in "iuf":
        return ", ".join(plain_name(str(value)) for value in values)
    if len(values) > 4:
        return f"from {values.min():g} to {values.max():g}"
    return ", ".join(f"{value:g}" for value in values)


def project_root() -> Path:
    """Return the checkout around the working folder or this file, or else the working folder."""
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).resolve().parents[2]):
        if (folder / "notebooks" / "method.py").is_file() and (folder / "mplib").is_dir():
            return folder
    return Path.cwd()


def stored(name: str) -> Path:
    """Return the path of a committed table."""
    return project_root() / "figures" / "data" / name


def stored_trials() -> list[Path]:
    """Return the committed trial tables."""
    return sorted(stored("").glob("trials_*.csv.gz"))


def task_folder(name: str, output: Any = None, home: Path | None = None) -> Path:
    """Create and return `output`, or runs/NAME in `home`, which by default is the clone."""
    root = project_root()
    runs = Path(os.environ.get(RUNS_VARIABLE) or (home or root) / "runs")
    # papermill turns a name such as 2024 into a number.
    folder = (runs / name if output in (None, "") else Path(str(output)).expanduser()).resolve()
    for committed in (root / "figures", root / "notebooks") if stored("").is_dir() else ():
        # By identity, since a disk may ignore the case of names.
        if any(part.exists() and part.samefile(committed) for part in (folder, *folder.parents)):
            raise ValueError(f"output must lie outside {committed}, which holds committed results.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"The folder {folder} cannot be made: {error}. Give another output."
        ) from error
    return folder
