"""Where notebooks find the committed tables, and where they write."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mplib.experiments import figures
from mplib.experiments.designs import Point
from mplib.experiments.parsing import as_flag
from mplib.experiments.runner.store import SETTINGS, own_names
from mplib.experiments.user_code.own import plain_name
from mplib.workflow.outputs import Ledger, free_folder, move

# Replaces runs/ as the parent of the default output folders.
RUNS_VARIABLE = "MPLIB_RUNS"
# Set by `tasks.py run`, whose notebooks write everything but their trials into a hidden folder.
TRIALS_VARIABLE = "MPLIB_TRIALS"
FAILURES = "failed_runs.csv"
TALLY = "Computed {:,} runs, and took {:,} from stored tables."
SAMPLE = " A sample of {:,} of those was computed again, and agrees."
# The notebooks and folders whose earlier figures this process has set aside.
_BEGUN: set[Path] = set()


class Workspace:
    """A notebook's output folder and the stored trials that it may reuse. It also styles figures.

    Parameters
    ----------
    name : str
        Of the notebook.
    output : folder, optional
        By default runs/NAME, in the clone if that holds the working folder, and else in the latter.
        Figures that an earlier run saved there move to earlier/.
    reuse_stored : bool
        Whether `stored` offers the trials that are committed in figures/data.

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

    def __init__(self, name: str, output: Any = None, reuse_stored: Any = True) -> None:
        self.folder = output_folder(name, output)
        self.trials_folder = Path(os.environ.get(TRIALS_VARIABLE) or self.folder)
        tables = [*stored_trials(), stored(f"{name}_trials.csv.gz")]
        reuse = as_flag("reuse_stored", reuse_stored)
        self.stored = [path for path in tables if reuse and path.exists()]
        figures.use_style()
        self._ledger = Ledger(self.folder, name)
        # `tasks.py run` sees to this itself. Here an old figure would stay beside the new ones.
        if TRIALS_VARIABLE not in os.environ and self._ledger.path not in _BEGUN:
            _BEGUN.add(self._ledger.path)
            if old := [file for file in self._ledger.ours() if file.suffix in (".pdf", ".png")]:
                move(old, free_folder(self.folder / "earlier"))

    def save(self, result: Any, name: str) -> None:
        """Write a table as NAME.csv, or a figure as NAME.pdf and NAME.png."""
        is_table = isinstance(result, pd.DataFrame)
        files = [self.folder / f"{name}.{end}" for end in (["csv"] if is_table else ["pdf", "png"])]
        is_direct = TRIALS_VARIABLE not in os.environ
        ours = self._ledger.ours() if is_direct else files
        if others := [file for file in files if file.exists() and file not in ours]:
            move(others, free_folder(self.folder / "earlier"))
        if is_table:
            result.to_csv(files[0], index=False)
        else:
            figures.save(result, self.folder, name)
        if is_direct:
            self._ledger.enter(filter(Path.exists, files))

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
        self.list_failures(results)
        if "computed" in results.attrs:
            print(tally_line(*(results.attrs[name] for name in ("computed", "reused", "checked"))))

    def list_failures(self, results: pd.DataFrame) -> None:
        """Leave the failed runs where `tasks.py run` looks for them."""
        failed, listing = results[results.error != ""], self.folder / FAILURES
        if TRIALS_VARIABLE in os.environ and len(failed):
            earlier = [pd.read_csv(listing)] if listing.exists() else []
            pd.concat([*earlier, failed]).to_csv(listing, index=False)


def tally_line(computed: int, reused: int, checked: int) -> str:
    """Say how many runs were computed and reused, and how many of the latter were compared."""
    return TALLY.format(computed, reused) + SAMPLE.format(checked) * bool(checked)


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


def output_folder(name: str, output: str | os.PathLike[str] | None = None) -> Path:
    """Create, announce and return a notebook's folder: `output`, or runs/NAME.

    runs/ is that of the clone only if the working folder lies in the clone.
    """
    is_inside = Path.cwd().resolve().is_relative_to(project_root().resolve())
    folder = task_folder(name, output, project_root() if is_inside else Path.cwd())
    print(f"Results go to {folder}")
    return folder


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


def protect_inputs(folder: Path, results: Sequence[str], inputs: Sequence[Any]) -> None:
    """Refuse to run if a result would replace a file that the notebook reads."""
    files = [os.path.expanduser(str(given)) for given in inputs if given]
    for path in (folder / name for name in results):
        if path.exists() and any(os.path.exists(file) and path.samefile(file) for file in files):
            raise ValueError(f"A result would replace the input {path}. Choose another output.")
