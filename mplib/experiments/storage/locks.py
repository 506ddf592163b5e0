"""One writer at a time in a folder."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout


@contextmanager
def locked(folder: Path, purpose: str) -> Iterator[None]:
    """Wait for any other holder of this lock. The system frees the lock of a killed process."""
    path = folder / f".mplib-{purpose}.lock"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(path, purpose)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) == errno.ENOSYS and path.exists():
            raise OSError(
                f"{path} says that another {purpose} is writing to this folder, and its disk "
                f"cannot tell whether that {purpose} still runs. If it has ended, delete that "
                "file, and the same command resumes."
            ) from error
        raise OSError(
            f"The folder {folder} cannot be written or locked: {error}. Give another output, on a "
            "local disk if this one is on a network."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _acquired(path: Path, purpose: str) -> BaseFileLock:
    with suppress(Timeout):
        (lock := FileLock(path)).acquire(timeout=0)
        return lock
    # Without flock, filelock takes the file itself for the lock. That outlives a job that was
    # killed on another node, so we never wait for it.
    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Another {purpose} is writing to {path.parent}. Waiting for it.", file=sys.stderr)
        lock.acquire()
    return lock
