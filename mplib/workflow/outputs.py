"""Put the results of a run into a folder that may hold anything else.

Results are written into a hidden folder, and only then moved into place. That is the same under
tasks.py, papermill and Jupyter. A *ledger* lists them with a hash of each, and there is one rule:
what still has its listed hash is ours, and moves to earlier/N when a new run begins. Anything else
is the user's and stays. If that is in the way, the results get a new folder inside.
"""

import hashlib
import json
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path


class Ledger:
    """The results that the latest run called `name` has put into a folder."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self._has_published = False

    @property
    def path(self) -> Path:
        return self.folder / f".{self.name}.files"

    @property
    def hidden(self) -> Path:
        return self.folder / f".{self.name}.unfinished"

    def staging(self) -> Path:
        """Create the hidden folder. What a killed run left there goes to failed/."""
        if self.hidden.exists():
            self.fail()
        self.hidden.mkdir()
        return self.hidden

    def fail(self) -> Path:
        """Keep what a failed run wrote, and return where."""
        return self.hidden.rename(free_folder(self.folder / "failed"))

    def listed(self) -> dict[str, str]:
        """Return the names of the results, with their hashes."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self.path.read_bytes()))
        return {}

    def ours(self) -> list[Path]:
        """Return the results that nobody has changed."""
        paths = {self.folder / Path(name).name: known for name, known in self.listed().items()}
        return [path for path, known in paths.items() if content_hash(path) == known]

    def publish(self, staging: Path) -> Path:
        """Move what is in a hidden folder into place, and return that place."""
        ours = self.ours()
        for inner in staging.glob(".*.files"):  # of a notebook that has saved into it
            inner.unlink()
        results = sorted(staging.iterdir())
        targets = [self.folder / path.name for path in results]
        taken = [path for path in targets if content_hash(path) and path not in ours]
        try:
            if taken:
                self._go_apart(f"{taken[0]} is yours and stays")
            elif self._has_published:  # as when a cell runs again
                for path in set(targets) & set(ours):
                    path.unlink()
            elif ours:
                move([*ours, self.path], free_folder(self.folder / "earlier"))
        except PermissionError as error:  # on Windows, of a file that is open
            self._go_apart(f"{error.filename} is in use and cannot be moved")
        hashes = self.listed() if self._has_published else {}
        hashes |= {path.name: content_hash(path) for path in results}
        move(results, self.folder)
        self.path.write_text(json.dumps(hashes))
        self._has_published = True
        staging.rmdir()
        return self.folder

    def _go_apart(self, reason: str) -> None:
        self.folder = free_folder(self.folder / f"{self.name}_results")
        print(f"{reason}. The results go to {self.folder}.", file=sys.stderr)


def free_folder(parent: Path) -> Path:
    """Return PARENT/N for the first N that does not exist."""
    parent.mkdir(parents=True, exist_ok=True)
    return next(parent / str(n) for n in count(1) if not (parent / str(n)).exists())


def move(paths: Iterable[Path], folder: Path) -> None:
    """Move those of some files that exist into a folder: all of them, or else none."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as undo:
        for path in paths:
            with suppress(FileNotFoundError):
                undo.callback(path.rename(folder / path.name).rename, path)
        undo.pop_all()


def content_hash(path: Path) -> str:
    """Return the hash of a file, a link or a whole folder, or "" if nothing is there."""
    if path.is_symlink():
        return f"link to {path.readlink()}"
    if path.is_dir():
        inside = sorted((part.name, content_hash(part)) for part in path.iterdir())
        return hashlib.sha256(ascii(inside).encode()).hexdigest()
    if not path.exists():
        return ""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
