"""Run trials in processes that may crash or hang, at the cost of one row each time.

A worker reports each method as it starts and as it ends. If it dies or runs out of time between the
two, that method gets an error, and a new worker goes on with the next. Process pools cannot do
this: they lose the whole task, and with it the decomposition and tiling that its methods share.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import IO, Any

from mplib.base.validation import limits
from mplib.experiments.jobs import Job, Row, run_job

# Answers travel on a copy of the standard output, so that whatever a method prints goes elsewhere.
WORKER = (
    "import os, sys; answers = os.dup(1); os.dup2(2, 1); sys.path[:] = sys.argv[1:]; "
    "from mplib.experiments.workers import serve; serve(answers)"
)
# Kills a worker with its children once the guard's input closes, which the system also does if the
# sweep is killed. It is a process, since a thread cannot run while compiled code holds the GIL.
GUARD = (
    "import os, sys, contextlib; sys.stdin.read()\n"
    "with contextlib.suppress(OSError): getattr(os, 'killpg', os.kill)(int(sys.argv[1]), 9)"
)
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]
ONE_THREAD = dict.fromkeys(THREADS, "1")
STARTED, ENDED = "started", "ended"


class Worker:
    """One process that runs jobs. It has its own session, so Ctrl-C reaches only the sweep."""

    def __init__(self) -> None:
        pipe = subprocess.PIPE
        command = [sys.executable, "-P", "-c", WORKER, *map(str, sys.path)]
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=os.environ | ONE_THREAD, start_new_session=True
        )
        command = [sys.executable, "-I", "-S", "-c", GUARD, str(self.process.pid)]
        self._guard = subprocess.Popen(command, stdin=pipe, start_new_session=True)
        self.messages: SimpleQueue[Any] = SimpleQueue()
        self._ending = Lock()
        Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()
        Thread(target=self._outlive, daemon=True).start()
        if self.messages.get() == ENDED:
            raise OSError("A worker could not start. Its message is above; workers=1 needs none.")

    def send(self, order: object) -> None:
        """Pass on an order. If the process has died, its messages say so."""
        assert self.process.stdin is not None
        with suppress(OSError):  # a broken pipe, which Windows reports as an invalid argument
            self.process.stdin.write(pickle.dumps(order))
            self.process.stdin.flush()

    def end(self) -> int:
        """Kill the process and its children, and return its exit code."""
        with self._ending:
            for stream in (self._guard.stdin, self.process.stdin):
                with suppress(OSError):
                    assert stream is not None
                    stream.close()
                self._guard.wait()
            self.process.kill()
            return self.process.wait()

    def _listen(self, stream: IO[bytes]) -> None:
        for message in _received(stream):
            self.messages.put(message)
        self.messages.put(ENDED)

    def _outlive(self) -> None:
        # A child of a dead worker could hold its pipe open, and the sweep would wait for ever.
        self.process.wait()
        self.end()


class Crew:
    """Workers, started as needed and kept for the next job. Threads may share a crew."""

    def __init__(self) -> None:
        self._idle: SimpleQueue[Worker] = SimpleQueue()
        self._everyone: list[Worker] = []
        self._dismissed = False

    def run(self, job: Job, timeout: float | None, settings: dict[str, int]) -> list[Row]:
        """Return the rows of a job. `settings` are the fields of the caller's `limits`."""
        planned, rows = job.labels(), list[Row]()
        while len(rows) < len(planned):
            worker = self._take()
            worker.send((job, len(rows), settings))
            error = _collect(worker, rows, len(planned), timeout)
            if error is None:
                self._idle.put(worker)
            else:
                rows.append(planned[len(rows)] | {"error": error})
        return rows

    def dismiss(self) -> None:
        """End all workers, and start no more."""
        self._dismissed = True
        for worker in self._everyone:
            worker.end()

    def _take(self) -> Worker:
        with suppress(Empty):
            while (worker := self._idle.get_nowait()).process.poll() is not None:
                continue
            return worker
        if not self._dismissed:
            self._everyone.append(worker := Worker())
        if self._dismissed:
            self.dismiss()
            raise InterruptedError("The sweep was stopped.")
        return worker


def _collect(worker: Worker, rows: list[Row], count: int, timeout: float | None) -> str | None:
    """Add a worker's rows until there are `count`, or return why the next one is missing."""
    started = False
    while len(rows) < count:
        try:
            message = worker.messages.get(timeout=timeout if started else None)
        except Empty:
            worker.end()
            return f"TimeoutError: no result within timeout={timeout:g} seconds"
        if message == ENDED:
            culprit = "method" if started else "problem"
            return f"ProcessDied: the {culprit} ended its process with exit code {worker.end()}"
        started = message == STARTED
        if not started:
            rows.append(message)
    return None


def caller_limits() -> dict[str, int]:
    """Return the fields of `mplib.limits`, for `Crew.run`."""
    return asdict(limits)


def serve(answers: int) -> None:
    """Be a worker: run each order on the standard input, and report on the descriptor `answers`.

    If the sweep is killed, a worker may find either pipe closed before its guard kills it. It then
    ends without a word, since a traceback would appear in the user's terminal.
    """
    orders = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    reports = os.fdopen(answers, "wb")

    def report(message: object) -> None:
        sys.stdout.flush()
        try:
            reports.write(pickle.dumps(message))
            reports.flush()
        except OSError:
            # SystemExit would be caught as the method's error.
            os._exit(0)

    report(STARTED)
    for job, done, settings in _received(orders):
        for name, value in settings.items():
            setattr(limits, name, value)
        for row in run_job(job, done, on_start=lambda: report(STARTED)):
            report(row)


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield the messages on a pipe until it closes, which it may do in the middle of one."""
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
