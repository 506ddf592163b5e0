"""Put the results of a run into a folder that may hold anything else.

Results are written into a hidden folder, and only then moved into place. That is the same under
tasks.py, papermill and Jupyter, and there is one rule: a new result goes to its documented path.
Whatever is in its way moves to earlier/N, and so do the results of the previous run, which a
*ledger* lists. Nothing is overwritten.
"""

import json
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

from mplib.base.writing import replace_file

EARLIER = "earlier"
SAVED_SUFFIXES = (".csv", ".pdf", ".png")  # which `Workspace.save` adds to a name


class Ledger:
    """The results that the latest run called `name` has put into a folder.

    `inputs` are the files that the run reads, which no result may displace.
    """

    def __init__(self, folder: Path, name: str, inputs: Collection[Path] = ()) -> None:
        self.folder, self.name, self.inputs = folder, name, inputs
        self._published: list[str] = []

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

    def fail(self, staging: Path | None = None) -> Path:
        """Keep what a failed run wrote, and return where."""
        return (staging or self.hidden).rename(free_folder(self.folder / "failed"))

    def results(self) -> list[Path]:
        """Return the listed results that still exist."""
        with suppress(OSError, ValueError, TypeError):
            paths = [self.folder / Path(name).name for name in json.loads(self.path.read_bytes())]
            return list(filter(os.path.lexists, paths))
        return []

    def check_inputs(self, names: Collection[str] = ()) -> None:
        """Refuse a run whose results, with these names or stems, would displace an input."""
        stems = {self.name, *names}
        at_risk = (
            path
            for path in self.folder.iterdir()
            if path.name in stems or (path.stem in stems and path.suffix in SAVED_SUFFIXES)
        )
        refuse_to_displace([*self.results(), *at_risk], self.inputs)

    def publish(self, staging: Path) -> None:
        """Move what is in a hidden folder into place."""
        for inner in staging.glob(".*.files"):  # of a notebook that has saved into it
            inner.unlink()
        if (staging / EARLIER).exists():  # if that notebook saved twice under one name
            (staging / EARLIER).rename(free_folder(self.folder / EARLIER))
        new = sorted(staging.iterdir())
        targets = filter(os.path.lexists, (self.folder / path.name for path in new))
        # Within a run, our hidden counts are only brought up to date.
        in_the_way = [p for p in targets if p.name[0] != "." or p.name not in self._published]
        displaced = sorted({*in_the_way, *([] if self._published else self.results())})
        try:
            refuse_to_displace(displaced, self.inputs)
            move_to_earlier(displaced, self.folder)
        except (ValueError, PermissionError) as error:  # on Windows, of a file that is open
            raise type(error)(f"{error} The new results are in {self.fail(staging)}.") from error
        for path in new:
            path.replace(self.folder / path.name)
            self._published.append(path.name)
        replace_file(self.path, json.dumps(sorted(set(self._published))).encode())
        staging.rmdir()


def named_files(values: Any) -> Iterator[Path]:
    """Yield the existing files that some parameters name, also as file.py:function."""
    if isinstance(values, Mapping | list | tuple):
        for value in values.values() if isinstance(values, Mapping) else values:
            yield from named_files(value)
    elif isinstance(values, str | os.PathLike):
        for text in (str(values), str(values).rpartition(":")[0]):
            if os.path.isfile(path := os.path.expanduser(text)):
                yield Path(path)


def refuse_to_displace(paths: Iterable[Path], inputs: Collection[Path]) -> None:
    """Refuse to move a path that is an input, or that holds one."""
    # An input that is a link needs both the link and its target.
    places = [place for f in inputs for place in (f.resolve(), f.parent.resolve() / f.name)]
    for path in paths:
        if any(place.is_relative_to(path) for place in places):
            raise ValueError(
                f"A result of this run would displace {path}, which the run reads. Give another "
                "output, or move that file."
            )


def move_to_earlier(paths: Collection[Path], folder: Path) -> None:
    """Move all of some files to earlier/N in a folder, or else none, and say so."""
    if not paths:
        return
    (earlier := free_folder(folder / EARLIER)).mkdir()
    with ExitStack() as undo:
        undo.callback(earlier.rmdir)
        for path in paths:
            undo.callback(path.rename(earlier / path.name).rename, path)
        undo.pop_all()
    if names := [path.name for path in paths if path.name[0] != "."]:
        more = f" and {len(names) - 3} more" * (len(names) > 3)
        print(f"Moved {', '.join(names[:3])}{more} to {earlier}", file=sys.stderr)


def free_folder(parent: Path) -> Path:
    """Return PARENT/N for the first N that does not exist."""
    parent.mkdir(parents=True, exist_ok=True)
    return next(parent / str(n) for n in count(1) if not (parent / str(n)).exists())
