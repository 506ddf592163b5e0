"""Run the jobs of a sweep on a Dask cluster. Each Dask worker passes them on to a `Crew`."""

import asyncio
import logging
import uuid
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

from mplib.experiments.jobs import Job, Row
from mplib.experiments.workers import Crew, caller_limits

# On a Dask worker, the crew of each sweep. One that was dismissed stays, to refuse late jobs.
_CREWS: dict[str, Crew] = {}


def on_dask(
    jobs: list[Job], scheduler: str, timeout: float | None
) -> Generator[list[Row], None, None]:
    """Yield the rows of each job as it finishes."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise ImportError('A scheduler needs Dask: run pip install ".[cluster]".') from error

    for name in ("distributed.client", "distributed.batched"):
        logging.getLogger(name).addFilter(_is_no_lost_connection)
    sweep, settings = uuid.uuid4().hex, caller_limits()
    with Client(scheduler, set_as_default=False) as client, ExitStack() as ending:
        # Dask cannot stop a task that has started, so after Ctrl-C the crews must.
        ending.callback(_dismiss_all, client, sweep)
        futures = {
            client.submit(_run, sweep, job, timeout, settings, pure=False): job for job in jobs
        }
        for future in as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                rows = future.result()
            except KilledWorker:
                reason = "KilledWorker: every Dask worker that took this trial died"
                rows = [row | {"error": reason} for row in job.labels()]
            except (CancelledError, OSError) as error:
                if future.status == "error":  # the task's own
                    raise
                ending.pop_all()
                raise ConnectionError(
                    f"The Dask scheduler at {scheduler} was lost. Finished trials are kept, and "
                    "the same command resumes."
                ) from error
            yield rows
            future.release()


def _run(sweep: str, job: Job, timeout: float | None, settings: dict[str, int]) -> list[Row]:
    crew = _CREWS.setdefault(sweep, Crew())
    try:
        return crew.run(job, timeout, settings)
    except InterruptedError:  # nobody waits for the result any more
        return []


def _dismiss_all(client: Any, sweep: str) -> None:
    with suppress(OSError):
        client.run(_dismiss, sweep, on_error="ignore")


def _dismiss(sweep: str) -> None:
    _CREWS.setdefault(sweep, Crew()).dismiss()


def _is_no_lost_connection(record: logging.LogRecord) -> bool:
    """Drop the tracebacks that Dask logs for a lost scheduler, which we report in one line."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, asyncio.CancelledError | OSError)
