"""Run the trials of a sweep in parallel, and only those that no table holds for today's code."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, nullcontext
from dataclasses import replace
from itertools import product
from numbers import Real
from pathlib import Path
from threading import TIMEOUT_MAX
from typing import Any

import pandas as pd
from joblib import cpu_count
from tqdm import tqdm

from mplib.base import validation
from mplib.base.digests import check_unedited, library_digest
from mplib.experiments.cluster import on_dask
from mplib.experiments.designs import Point, off_paper
from mplib.experiments.jobs import Job, Row, run_job
from mplib.experiments.methods import Method, Named, as_methods, columns_of
from mplib.experiments.parsing import as_list, as_trials, parse
from mplib.experiments.problems import Model
from mplib.experiments.storage import store
from mplib.experiments.storage.collect import PathLike, meaning
from mplib.experiments.storage.locks import locked
from mplib.experiments.storage.provenance import record_sweep
from mplib.experiments.storage.reuse import Stored
from mplib.experiments.storage.store import KEY, SETTINGS, TYPES, to_table
from mplib.experiments.user_code.labels import plain_name
from mplib.experiments.user_code.own import Own, for_a_sweep
from mplib.experiments.workers import Crew, caller_limits

Results = Generator[list[Row], None, None]  # the rows of each job, as it finishes
Run = tuple[Point, int, Method | Named]  # with the number of its trial
TABLE_NAME = "trials.csv"
# Built-in runs with so many entries of A in all take about as long as starting workers.
BRIEF = 3_000_000
OFF_PAPER = (
    "These settings are not the paper's, but the protocol is 'published', in which A and the "
    "noises share random numbers. That can distort results: set protocol=independent."
)


class ProtocolWarning(UserWarning):
    """The authors' way of drawing problems is used away from their settings."""


class FailedTrialWarning(UserWarning):
    """Some trials ended in an error. They count neither as successes nor as misses."""


def run_sweep(
    points: Sequence[Point],
    trials: int | Iterable[int] = 100,
    *,
    methods: Any = None,
    output: PathLike | None = None,
    reuse: Iterable[PathLike] = (),
    workers: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
    timeout: float | None = None,
    warm_up: bool = False,
    version: int | str | None = None,
) -> pd.DataFrame:
    """Run every method on the same problems.

    Parameters
    ----------
    points : list
        From `design` or `grid`.
    trials : int, range or list
        How many, or which ones. The text "50:100" stands for `range(50, 100)`.
    methods : one, a list, or a dict of names; by default `METHODS`
        The name of a built-in method, a scikit-learn regressor, or a function `(A, y, size)` that
        returns a support, a list of them, or a dict of a "support" and numbers, each of which
        becomes a column. A parameter `rng` gets a random generator, and a parameter `problem` gets
        A, y, support, u and v. Yours may be given as "module:name" or as "file.py:name". The keys
        of a dict of methods are the names in the column `method`.
    output : folder
        Each finished trial is added to its trials.csv. A later sweep reuses the run if the same
        code of mplib made it, and a sample that is computed again still agrees. Runs that involve
        your own code also need `version`. trials.json records packages, commits and hardware.
    reuse : list of paths
        Other trial tables, or folders of them, to take rows from by that rule. They are only read.
    workers : int
        Processes on this machine; -1 for one on each core. With 1 and no `timeout`, the methods
        run in the caller's process, where a debugger reaches them and a crash ends the sweep. With
        -1, so does a sweep of built-in methods that takes only seconds.
    scheduler : str
        The address of a Dask scheduler, to run there instead.
    timeout : float
        The seconds, by the clock, that one method may take in one trial.
    warm_up : bool
        Call each of your methods once in each process before it is timed, so that no trial pays
        for compiling it.
    version : int or str
        Your promise that your functions and regressors, and all that they call and read, are as
        in earlier sweeps of this version. Change it after any edit. Without it, their runs are
        computed again, and the earlier rows stay in the table under another name.

    Returns
    -------
    DataFrame
        A row for each method in each trial at each point. Its `attrs` count the rows that were
        "computed" and "reused", and the reused ones that were "checked" by computing them again.

    Examples
    --------
    >>> from mplib.experiments import grid, run_sweep
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> trials = run_sweep(points, 3, methods="omp", workers=1, progress=False)
    >>> trials.false_positives.tolist()
    [0, 0, 0]
    """
    points, numbers, chosen = check_sweep(points, trials, methods, workers)
    timeout, warm_up = check_timeout(timeout), validation.check_flag("warm_up", warm_up)
    check_unedited()
    version = check_version(version)
    points, chosen, owns = _labelled(points, chosen, version)
    _warn_of_settings(points, owns)
    needs_workers = timeout is not None or bool(scheduler)
    if (needs_workers or workers != 1) and not _can_be_sent(owns, needs_workers):
        workers = 1
    # Resolved now, since a method may change the working folder.
    path = None if output is None else Path(output).expanduser().resolve() / TABLE_NAME
    runs = _runs(points, numbers, chosen)
    wanted = pd.DataFrame(list(runs), columns=KEY).astype({name: TYPES[name] for name in KEY})

    def compute(some: pd.DataFrame, stored: Stored | None = None) -> pd.DataFrame:
        """Compute some of the wanted runs, and add them to the sweep's table if that is given."""
        keys = some[KEY].itertuples(index=False, name=None)
        # A sample's times are not kept, so it needs no warm-up.
        jobs = _jobs([runs[key] for key in keys], warm_up and bool(stored))
        results = _results(jobs, owns, workers, scheduler, timeout)
        return to_table(_record(results, jobs, stored, progress and bool(stored)) if jobs else [])

    with locked(path.parent, "sweep") if path else nullcontext():
        stored = Stored(reuse, path, {(point.model.m, point.model.n) for point in points})
        unversioned = {own.label for own in owns if own.is_code and version is None}
        known, missing, checked = stored.reusable(wanted, compute, unversioned)
        if path:
            stored.prepare(wanted, computing=len(missing) > 0)
        if path and len(missing):
            record_sweep(path, len(missing), on_cluster=bool(scheduler))
        fresh = compute(missing, stored)

    table = wanted.merge(pd.concat([known, fresh]), on=KEY)
    _warn_of_results(table)
    table = store.with_own_columns(table)
    table.attrs = {"computed": len(fresh), "reused": len(known), "checked": checked}
    return table


def check_timeout(timeout: Any) -> float | None:
    """Return a positive number of seconds, or None."""
    if (timeout := parse(timeout)) is None:
        return None
    if validation.check_nonnegative("timeout", timeout) == 0:
        raise ValueError("timeout must be a positive number of seconds, or None for no limit.")
    return min(float(timeout), TIMEOUT_MAX)


def check_version(version: Any) -> str | None:
    """Return a version as text, so that 1 and "1" are the same, or None."""
    if isinstance(version, bool) or not isinstance(version, Real | str | None):
        raise ValueError(f"version must be a number or a text, not {version!r}.")
    return None if version in (None, "") else str(version)


def check_sweep(
    points: Any, trials: Any, methods: Any, workers: Any
) -> tuple[list[Point], list[int], list[Method | Named]]:
    """Return the points, the numbers of the trials and the methods of a sweep."""
    numbers = as_trials(trials)
    if workers != -1:
        validation.check_count("workers, unless -1,", workers, minimum=1)
    for point in (points := as_list("points", points)):
        if not isinstance(point, Point):
            raise ValueError(f"points must come from design or grid, but one is {point!r}.")
        if type(point.model) is not Model:
            raise ValueError(
                "A subclass of Model would share the stored rows of Model. Write the problem as a "
                "function (rng, model) that returns A, y, support, and give that to grid."
            )
    return points, numbers, as_methods(methods)


def _labelled(
    points: list[Point], methods: list[Method | Named], version: str | None
) -> tuple[list[Point], list[Method | Named], set[Own]]:
    """Give the user's problems and methods their labels in this sweep, and return them too."""
    problems = for_a_sweep(dict.fromkeys(p.model.own for p in points if p.model.own), version)
    plain = (method.method if isinstance(method, Named) else method for method in methods)
    code: dict[Any, Own] = for_a_sweep([own for own in plain if isinstance(own, Own)], version)
    methods = [
        Named(m.name, code.get(m.method, m.method)) if isinstance(m, Named) else code.get(m, m)
        for m in methods
    ]

    # 1 and 1.0 give the same draws, so they are one point.
    distinct: dict[Any, Point] = {}
    for point in points:
        if point.model.own:
            own = problems[point.model.own]
            point = replace(point, model=replace(point.model, matrix=own.label, own=own))
        settings = point.settings() | {"own_settings": meaning(point.model.own_settings)}
        distinct.setdefault(tuple(settings[name] for name in SETTINGS), point)
    return list(distinct.values()), methods, {*problems.values(), *code.values()}


def _can_be_sent(owns: set[Own], needs_workers: bool) -> bool:
    """Pack the user's code for workers. If that fails, say so, or refuse if they are needed."""
    try:
        return all(own.packed for own in owns)
    except ValueError as error:
        if needs_workers:
            raise
        print(f"The sweep runs in this process alone. {error}", file=sys.stderr)
        return False


def _runs(
    points: list[Point], numbers: list[int], methods: list[Method | Named]
) -> dict[tuple[Any, ...], Run]:
    """Return the runs of a sweep, each under its values of `KEY`."""
    settings = {point: [point.settings()[name] for name in SETTINGS] for point in points}
    names = {method: [*columns_of(method).values(), library_digest()] for method in methods}
    runs = product(points, numbers, methods)
    return {(*settings[point], k, *names[method]): (point, k, method) for point, k, method in runs}


def _jobs(runs: list[Run], warm_up: bool) -> list[Job]:
    """List the jobs trial by trial, so that an unfinished run covers all points evenly."""
    groups: dict[tuple[int, object], list[tuple[Point, Method | Named]]] = defaultdict(list)
    for point, number, method in sorted(runs, key=lambda run: run[1]):
        groups[number, point.model.matrix_key()].append((point, method))
    return [Job(number, pairs, warm_up) for (number, _), pairs in groups.items()]


def _results(
    jobs: list[Job], owns: set[Own], workers: int, scheduler: str | None, timeout: float | None
) -> Results:
    """Run the jobs in this process, in others on this machine, or on a cluster."""
    models = (point.model for job in jobs for point, _ in job.runs)
    is_brief = not owns and sum(model.m * model.n for model in models) <= BRIEF
    if (workers == 1 or (workers == -1 and is_brief)) and timeout is None and not scheduler:
        yield from (list(run_job(job)) for job in jobs)
        return
    yield from on_dask(jobs, scheduler, timeout) if scheduler else _apart(jobs, workers, timeout)


def _record(results: Results, jobs: list[Job], stored: Stored | None, progress: bool) -> list[Row]:
    """Gather the rows, and add each job's to the table as soon as it finishes."""
    rows: list[Row] = []
    total = sum(len({point for point, _ in job.runs}) for job in jobs)
    bar = tqdm(total=total, unit="problem", smoothing=0.01, disable=not progress)
    with closing(results), bar:
        for finished in results:
            if stored and stored.table:
                stored.add(finished)
            rows += finished
            bar.update(len({tuple(row[name] for name in SETTINGS) for row in finished}))
    return rows


def _apart(jobs: list[Job], workers: int, timeout: float | None) -> Results:
    """Run jobs in processes on this machine, each watched by a thread."""
    crew, watchers = Crew(), ThreadPoolExecutor(cpu_count() if workers == -1 else workers)
    try:
        futures = [watchers.submit(crew.run, job, timeout, caller_limits()) for job in jobs]
        for future in as_completed(futures):
            yield future.result()
    finally:
        watchers.shutdown(wait=False, cancel_futures=True)
        crew.dismiss()


def _warn_of_settings(points: list[Point], owns: set[Own]) -> None:
    if off_paper(pd.DataFrame(point.settings() for point in points)):
        warnings.warn(OFF_PAPER, ProtocolWarning, stacklevel=3)
    for own in owns:
        if own.generators:
            warnings.warn(
                f"{plain_name(own.label)} holds a random generator, which would repeat its numbers "
                "in each worker. The sweep seeds it anew for each trial. Give the function a "
                "parameter rng, and draw from that instead.",
                stacklevel=3,
            )


def _warn_of_results(table: pd.DataFrame) -> None:
    asked = ["m", "n", "support_size"]
    actual = table[[f"actual_{name}" for name in asked]].set_axis(asked, axis=1)
    other = (actual != table[asked]).fillna(False).any(axis=1)
    if other.any():
        m, n, size = actual[other].iloc[0]
        warnings.warn(
            f"The problem {plain_name(table.matrix[other].iloc[0])} does not follow its settings: "
            f"one was {m} x {n} with {size} entries. The columns actual_m, actual_n and "
            "actual_support_size say what ran. Use model.m, model.n and model.support_size in it.",
            stacklevel=3,
        )
    errors = table.error[table.error != ""]
    if len(errors):
        warnings.warn(
            f"{len(errors)} of {len(table)} runs failed, the first with {errors.iloc[0]}. See the "
            "column 'error'. Running the sweep again retries them.",
            FailedTrialWarning,
            stacklevel=3,
        )
