"""Where notebooks find the committed tables, and where they write."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mplib.experiments.methods import BUILT_IN
from mplib.experiments.summaries import disagreements
from mplib.experiments.sweeps import ProtocolWarning, run_sweep
from mplib.experiments.trials import Point

# Replaces runs/ as the parent of the default output folders.
RUNS_VARIABLE = "MPLIB_RUNS"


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


def run_stored(
    name: str, points: Sequence[Point], trials: Any, folder: Path, reuse: bool, **options: Any
) -> pd.DataFrame:
    """Run a notebook's sweep, taking what matches from the committed tables if `reuse` is set."""
    tables = [*stored_trials(), stored(f"{name}_trials.csv.gz")] if reuse else []
    tables = [path for path in tables if path.exists()]
    return run_sweep(points, trials, output=folder, reuse=tables, **options)


def output_folder(name: str, output: str | os.PathLike[str] | None = None) -> Path:
    """Create and return the folder for a run: `output`, or runs/NAME."""
    root = project_root()
    runs = Path(os.environ.get(RUNS_VARIABLE) or root / "runs")
    # papermill turns a name such as 2024 into a number.
    folder = (runs / name if output in (None, "") else Path(str(output)).expanduser()).resolve()
    for committed in (root / "figures", root / "notebooks") if stored("").is_dir() else ():
        if folder.is_relative_to(committed.resolve()):
            raise ValueError(f"output must lie outside {committed}, which holds committed results.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def findings(shown: bool, text: str) -> None:
    """Show prose that holds only for a notebook's default parameters."""
    from IPython.display import Markdown, display

    if shown:
        display(Markdown(text.strip()))


def spot_check(points: Sequence[Point], results: pd.DataFrame) -> str:
    """Compute one trial again for each matrix type, and assert that it agrees with `results`."""
    by_matrix: dict[str, list[Point]] = {}
    for point in points:
        # Users' own functions need not give the same result twice.
        if point.model.own is None:
            by_matrix.setdefault(point.model.matrix, []).append(point)
    chosen = [group[len(group) // 2] for group in by_matrix.values()]
    methods = [name for name in results.method.unique() if name in BUILT_IN]
    if not (chosen and methods):
        return f"{len(results):,} runs."
    with warnings.catch_warnings(action="ignore", category=ProtocolWarning):
        last = int(results.trial.max())
        fresh = run_sweep(chosen, [last], methods=methods, workers=1, progress=False)
    compared, differing = disagreements(fresh, results)
    if compared != len(fresh) or len(differing):
        raise AssertionError(f"Recomputed trials differ from the table:\n{differing.T}")
    return f"{compared} runs on {len(chosen)} problems were computed again, and all agree."
