"""Recompute the paper's experiments from nothing, and compare with our stored runs and with it."""

import json
from itertools import count
from os import environ
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import pandas as pd

from mplib.base import validation
from mplib.experiments import figures
from mplib.experiments.designs import EXPERIMENTS
from mplib.experiments.parsing import as_trials
from mplib.experiments.problems import PROTOCOLS
from mplib.experiments.storage.collect import read_trials
from mplib.experiments.storage.provenance import environment
from mplib.experiments.storage.store import SETTINGS
from mplib.experiments.summaries import against_published, disagreements, summarise, unexplained
from mplib.experiments.sweeps import TABLE_NAME, run_sweep
from mplib.workflow import workspace
from tasklib import notebooks
from tasklib.notebooks import DEMONSTRATION
from tasklib.parameters import check

# The notebooks that draw the paper's Figures 6 to 15.
FIGURES = (*EXPERIMENTS, "fixed_vs_adaptive_beta")
FULL_TRIALS = 100  # at each point, as in the paper
# The trials that take a few minutes: for each experiment alone, and for all together.
DEFAULT_TRIALS = dict.fromkeys(EXPERIMENTS, 3) | {"fixed_vs_adaptive_beta": FULL_TRIALS, "": 2}
# Has glibc reuse freed arrays and not return each to the system.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
RECORD = "run.json"


def reproduce(
    notebook: str, trials: int | str, protocol: str, workers: int, scheduler: str | None
) -> bool:
    """Run one experiment or all, and draw them. Return whether they succeed as stored."""
    validation.check_option("protocol", protocol, PROTOCOLS)
    if notebook and notebook not in FIGURES:
        raise ValueError(
            f"{notebook!r} is none of the paper's experiments, which are {', '.join(FIGURES)}. "
            "Other notebooks compute from nothing with `run NOTEBOOK -p reuse_stored=false`."
        )
    numbers = as_trials(trials)
    is_full = not notebook and numbers == list(range(FULL_TRIALS))
    names = [notebook] if notebook else EXPERIMENTS
    designs = [check(name, {"protocol": protocol, "workers": workers}) for name in names]
    points = [point for found in designs for point in found["points"]]
    parts = ["reproduce", notebook, protocol, "full" * is_full]
    folder = _unfinished_folder("_".join(filter(None, parts)))
    resumed, problems = (folder / TABLE_NAME).exists(), len(numbers) * len(points)
    print(
        f"{'Resuming' if resumed else 'Computing'} {problems:,} problems, {len(numbers)} at each "
        f"of {len(points)} points, in {folder}",
        flush=True,
    )
    start = perf_counter()
    with patch.dict(environ, KEEP_MEMORY):
        options = {"methods": designs[0]["methods"], "workers": workers, "scheduler": scheduler}
        fresh = run_sweep(points, numbers, output=folder, **options)
    minutes = round((perf_counter() - start) / 60, 1)
    print(f"The trials took {minutes} minutes.")
    stored = read_trials(workspace.stored(f"trials_{protocol}.csv.gz"))
    holds = _compare_runs(fresh, stored, folder)
    _compare_rates(fresh, stored)

    print("Drawing from these runs alone.", flush=True)
    settings = {"trials": numbers, "protocol": protocol, "reuse_stored": False, "workers": workers}
    settings["scheduler"] = scheduler or ""
    for name in [notebook] if notebook else FIGURES:
        drawn = notebooks.execute(name, settings | {"output": str(folder)}, skip=[DEMONSTRATION])
    if not notebook:
        notebooks.execute("method", {"output": str(folder)})
    if is_full:
        notebooks.execute("replication", {"table": str(folder / TABLE_NAME), "output": str(folder)})
    record = {"problems": problems, "minutes": minutes, "resumed": resumed}
    (folder / RECORD).write_text(json.dumps(record | environment(), indent=2) + "\n")
    print(f"Wrote {drawn.with_suffix('.png')}" if notebook else f"The figures are in {folder}")
    return holds


def _compare_runs(fresh: pd.DataFrame, stored: pd.DataFrame, folder: Path) -> bool:
    """Say how many runs agree with the committed ones. Return whether all successes do."""
    compared, differing = disagreements(fresh, stored)
    print(f"{compared - len(differing):,} of {compared:,} runs agree with the committed ones.")
    if compared < len(fresh):
        print(f"The other {len(fresh) - compared:,} have no committed run to compare with.")
    changed = unexplained(differing, fresh)
    if len(differing):
        differing.to_csv(folder / "disagreements.csv", index=False)
        print(
            f"Of the {len(differing):,} that differ, {len(changed):,} changed in success beyond "
            f"what rounding explains. See {folder / 'disagreements.csv'}"
        )
    if failed := (fresh.error != "").sum():
        print(f"{failed} runs failed. See the column 'error' in {folder / TABLE_NAME}")
    return changed.empty and not failed


def _compare_rates(fresh: pd.DataFrame, stored: pd.DataFrame) -> None:
    """Set our rates beside the paper's, or if there are fewer trials, beside the stored ones."""
    summary = summarise(fresh)
    if summary.trials.min() >= FULL_TRIALS:
        both = against_published(summary)
        _print_rates(both, "published_rate", "the paper's")
        close = both.gap.abs() <= 0.02
        print(f"{close.sum()} of the paper's {len(both)} rates lie within 0.02 of ours.\n")
        return
    # A few trials say little about the paper's rates, but must give what they gave before.
    runs = [*SETTINGS, "trial", "method"]
    theirs = stored[[*runs, "success"]].rename(columns={"success": "stored_rate"})
    if len(both := fresh.merge(theirs, on=runs).rename(columns={"success": "success_rate"})):
        _print_rates(both, "stored_rate", "the stored rates of the same trials")
        print(f"For a comparison with the paper, give --trials {FULL_TRIALS}.\n")


def _print_rates(both: pd.DataFrame, other: str, whose: str) -> None:
    rates = both.groupby(["method", "matrix"], sort=False)[["success_rate", other]].mean()
    cells = rates.success_rate.map("{:.2f}".format) + rates[other].map(" ({:.2f})".format)
    table = figures.readable(cells.unstack(sort=False)).rename_axis(index=None, columns=None)
    print(f"\nMean success rates, with {whose} in brackets:\n{table.to_string()}")


def _unfinished_folder(name: str) -> Path:
    """Return the folder of an interrupted run, or a new one: a finished run is never reused."""
    folders = (workspace.task_folder(f"{name}_{number}") for number in count(1))
    return next(folder for folder in folders if not (folder / RECORD).exists())
