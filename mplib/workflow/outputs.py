"""Put the results of a run into a folder that may hold anything else.

A run writes into a hidden folder of its own, and only then are its files moved into place. A
*ledger* lists them with a hash of each. Only a file that still has its listed hash is ever moved
again, to earlier/N. So the user's files, and results that the user has edited, stay as they are.
"""

import hashlib
import json
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path


class Ledger:
    """The files that the last run called `name` left in a folder."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.path = folder / f".{name}.files"

    def staging(self) -> Path:
        """Create the hidden folder for a new run. What a killed run left there goes to failed/."""
        staging = self.folder / f".{self.name}.unfinished"
        if staging.exists():
            self.fail(staging)
        staging.mkdir()
        return staging

    def fail(self, staging: Path) -> Path:
        """Keep what a failed run wrote, and return where."""
        return staging.rename(free_folder(self.folder / "failed"))

    def listed(self) -> dict[str, str]:
        """Return the names of the files, with their hashes."""
        try:
            found = json.loads(self.path.read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return found if isinstance(found, dict) else {}

    def is_whole(self) -> bool:
        """Tell whether all results are there as the run left them."""
        return 0 < len(self.ours()) == len(self.listed())

    def enter(self, files: Iterable[Path]) -> None:
        """List files that a notebook wrote into the folder itself, as under plain papermill."""
        hashes = {file.name: file_hash(file) for file in (*self.ours(), *files)}
        self.path.write_text(json.dumps(hashes))

    def ours(self) -> list[Path]:
        """Return the listed files that nobody has changed."""
        listed = self.listed()
        files = [self.folder / Path(name).name for name in listed]
        files = [file for file in files if file.is_file() and not file.is_symlink()]
        return [file for file in files if listed.get(file.name) == file_hash(file)]

    def _in_the_way(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> list[Path]:
        """Return the files with these names that a run may not move."""
        movable = self._movable(inputs)
        taken = (self.folder / name for name in names)
        return [
            path for path in taken if (path.exists() or path.is_symlink()) and path not in movable
        ]

    def publish(self, staging: Path, inputs: Iterable[Path] = ()) -> Path:
        """Move a finished run into the folder, or into a new one inside if a name is taken."""
        inputs, results = list(inputs), sorted(staging.iterdir())
        if taken := self._in_the_way((path.name for path in results), inputs):
            return self._apart(staging, f"{taken[0]} is yours and stays")
        if earlier := self._movable(inputs):
            try:
                move([*earlier, self.path], free_folder(self.folder / "earlier"))
            except PermissionError as error:  # on Windows, of a file that is open
                return self._apart(staging, f"{error.filename} is in use and cannot be moved")
        hashes = {path.name: file_hash(path) for path in results if path.is_file()}
        self.path.write_text(json.dumps(hashes))
        move(results, self.folder)
        staging.rmdir()
        return self.folder

    def _apart(self, staging: Path, reason: str) -> Path:
        print(f"{reason}. The results get a new folder.", file=sys.stderr)
        return staging.rename(free_folder(self.folder / f"{self.name}_results"))

    def _movable(self, inputs: Iterable[Path]) -> list[Path]:
        inputs = list(inputs)
        return [file for file in self.ours() if not any(map(file.samefile, inputs))]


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


def file_hash(file: Path) -> str:
    """Return the hash of a file's content."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
