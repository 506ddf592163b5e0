"""Run the trials of a sweep in parallel, and only those that no table holds yet."""

import asyncio
import logging
import os
import signal
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from mplib import checks
from mplib.experiments.designs import off_paper
from mplib.experiments.methods import METHODS, Method, as_method, label
from mplib.experiments.own import Own
from mplib.experiments.parsing import as_list, parse
from mplib.experiments.problems import Model
from mplib.experiments.tables import KEY, SETTINGS, append_rows, read_trials, to_table
from mplib.experiments.trials import Point, Row, run_trials

# A trial's number, and the points that share its matrix, each with the methods it still lacks.
Job = tuple[int, list[tuple[Point, list[Method]]]]
PathLike = str | os.PathLike[str]
TABLE_NAME = "trials.csv"
OFF_PAPER = (
    "These settings are not the paper's, but the protocol is 'published', in which A, v and δ "
    "share random numbers. That can distort results: set protocol=independent."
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
) -> pd.DataFrame:
    """Return a row for each method in each trial at each point.

    Parameters
    ----------
    points : from `design` or `grid`
    trials : how many, or which ones
    methods : one or a list; by default `METHODS`
        The name of a built-in method, or a function `(A, y, size)` that returns a support or a
        list of them, given as itself, as "module:function" or as "file.py:function".
    output : a folder. Each finished trial is added to its trials.csv, and is not run again.
    reuse : other trial tables to take matching rows from. They are only read.
    workers : processes on this machine; -1 for one on each core
    scheduler : the address of a Dask scheduler, to run there instead
    """
    points, numbers, chosen = check_sweep(points, trials, methods, workers)
    if off_paper(pd.DataFrame(point.settings() for point in points)):
        warnings.warn(OFF_PAPER, ProtocolWarning, stacklevel=2)
    path = None if output is None else Path(output) / TABLE_NAME
    sources: list[PathLike] = [reuse] if isinstance(reuse, str | os.PathLike) else list(reuse)
    sources += [path] if path and path.exists() else []
    known = pd.concat([to_table([]), *map(read_trials, sources)])
    known = known[known.error == ""]

    keys = {point: tuple(point.settings()[name] for name in SETTINGS) for point in points}
    jobs = _missing(keys, numbers, chosen, set(known[KEY].itertuples(index=False, name=None)))
    rows: list[Row] = []
    if jobs:
        if path:
            append_rows(path, [])
        total = sum(len(work) for _, work in jobs)
        results = _on_dask(jobs, scheduler) if scheduler else _on_this_machine(jobs, workers)
        bar = tqdm(total=total, unit="problem", smoothing=0.01, disable=not progress)
        with closing(results), bar:
            for finished in results:
                if path:
                    append_rows(path, finished)
                rows += finished
                bar.update(len({tuple(row[name] for name in SETTINGS) for row in finished}))
        for own in {*chosen, *(point.model.own for point in points)}:
            if isinstance(own, Own):
                own.note_use()

    wanted = [
        (*key, *rest) for key in keys.values() for rest in product(numbers, map(label, chosen))
    ]
    found = pd.concat([known, to_table(rows)]).drop_duplicates(KEY, keep="last")
    table = pd.DataFrame(wanted, columns=KEY).astype(found.dtypes[KEY]).merge(found, on=KEY)
    errors = table.error[table.error != ""]
    if len(errors):
        warnings.warn(
            f"{len(errors)} of {len(table)} runs failed, the first with {errors.iloc[0]}. See the "
            "column 'error'. Running the sweep again retries them.",
            FailedTrialWarning,
            stacklevel=2,
        )
    return table


def check_sweep(
    points: Any, trials: Any, methods: Any, workers: Any
) -> tuple[list[Point], list[int], list[Method]]:
    """Return the points, the numbers of the trials and the methods of a sweep."""
    given = as_list("methods", METHODS if methods is None else methods)
    if not isinstance(trials := parse(trials), Iterable) or isinstance(trials, str):
        trials = range(checks.check_count("trials", trials, minimum=1))
    numbers = [checks.check_count("Each of trials", number) for number in as_list("trials", trials)]
    if workers != -1:
        checks.check_count("workers, unless -1,", workers, minimum=1)
    for point in (points := as_list("points", points)):
        if not isinstance(point, Point):
            raise ValueError(f"points must come from design or grid, but one is {point!r}.")
        if type(point.model) is not Model:
            raise ValueError(
                "A subclass of Model would share the stored rows of Model. Write the problem as a "
                "function (rng, model) that returns A, y, support, and give that to grid."
            )
    return points, numbers, list(dict.fromkeys(map(as_method, given)))


def _missing(
    keys: dict[Point, tuple[Any, ...]], numbers: list[int], methods: list[Method], done: set[Any]
) -> list[Job]:
    """List the jobs trial by trial, so that an unfinished run covers all points evenly."""
    jobs: dict[tuple[int, object], list[tuple[Point, list[Method]]]] = defaultdict(list)
    for number, (point, key) in product(numbers, keys.items()):
        lacking = [method for method in methods if (*key, number, label(method)) not in done]
        if lacking:
            jobs[number, point.model.matrix_key()].append((point, lacking))
    return [(number, work) for (number, _), work in jobs.items()]


def _on_this_machine(jobs: list[Job], workers: int) -> Generator[list[Row], None, None]:
    parallel = Parallel(
        workers if len(jobs) > 1 else 1,
        return_as="generator_unordered",
        batch_size=1,
        initializer=_leave_ctrl_c_to_the_parent,
    )
    yield from parallel(delayed(run_trials)(*job) for job in jobs)


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Drop the traceback that a closing client logs when it gives up on a lost scheduler."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


def _on_dask(jobs: list[Job], scheduler: str) -> Generator[list[Row], None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise ImportError('A scheduler needs Dask: run pip install ".[cluster]".') from error

    logging.getLogger("distributed.client").addFilter(_is_no_cancellation)
    with Client(scheduler, set_as_default=False) as client:
        if max(client.nthreads().values(), default=1) > 1:
            warnings.warn(
                "Some Dask workers have several threads, so their trials will count each other's "
                "time in 'seconds' and may differ in rounding. Start workers with --nthreads 1.",
                stacklevel=3,
            )
        futures = {client.submit(run_trials, *job, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            number, work = futures.pop(future)
            try:
                yield future.result()
            except (CancelledError, OSError) as error:
                raise ConnectionError(
                    f"The Dask scheduler at {scheduler} was lost. Finished trials are kept, and "
                    "the same command resumes."
                ) from error
            except KilledWorker:
                reason = "KilledWorker: every worker that took this trial died"
                yield [
                    point.settings() | {"trial": number, "method": label(method), "error": reason}
                    for point, methods in work
                    for method in methods
                ]
            future.release()
