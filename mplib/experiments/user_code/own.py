"""Users' own methods and problems: load them, label them by a digest, and carry them to workers."""

import pickle
import random
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache, partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self
from unittest.mock import patch

import numpy as np
from sklearn.base import clone

from mplib.base.digests import digest_of
from mplib.experiments.user_code.digests import GLOBAL_GENERATORS, Digest
from mplib.experiments.user_code.imports import Imports
from mplib.experiments.user_code.pickling import by_name, by_value
from mplib.experiments.user_code.regressors import is_regressor
from mplib.experiments.user_code.seeding import seeded

MARK = "@"
# A function that counts its calls or fills a cache changes its own digest, but not its code.
_SAME_CODE: dict[str, str] = {}


class Contents(NamedTuple):
    """What a worker needs of an `Own`."""

    value: Any
    generators: list[Any] = []
    imports: dict[str, ModuleType] = {}


class ByName(NamedTuple):
    """What a worker loads from the user's files: a name or a pickle, and each file's digest."""

    given: str | bytes
    digests: dict[str, str]

    def contents(self) -> Contents:
        for file, digest in self.digests.items():
            if _digest_of_file(file) != digest:
                raise ValueError(f"{file} has been edited since the sweep began.")
        value = _load(self.given) if isinstance(self.given, str) else pickle.loads(self.given)
        return Contents(value, Digest(value).generators)


class Own:
    """A user's function, regressor or matrix, under the label NAME@DIGEST."""

    def __init__(self, given: Any, name: str | None = None) -> None:
        """Label a value. Text stands for `module:name` or `file.py:name`."""
        invalidate_caches()
        given, self.imports = _located(given) if isinstance(given, str) else (given, Imports())
        self.given: Any = given
        # Cached bytecode would miss an edit within the same second.
        with self.imports.active(), patch.object(sys, "dont_write_bytecode", True):
            value = _load(given) if isinstance(given, str) else given
            if is_regressor(value):
                value = value() if isinstance(value, type) else clone(value)
            digest = Digest(value)
        self.contents = Contents(value, digest.generators, digest.imports)
        name = " ".join((name or _name(value)).split())
        self.label = f"{name}{MARK}{_SAME_CODE.get(digest.text, digest.text)}"

    @property
    def value(self) -> Any:
        """The function, regressor or matrix."""
        return self.contents.value

    def current(self) -> "Own":
        """Label the same thing again, since its code or values may have changed."""
        return Own(self.given, plain_name(self.label))

    def holds_a_generator(self) -> bool:
        """Tell whether the code keeps a random generator of its own between calls."""
        return any(held not in GLOBAL_GENERATORS for held in self.contents.generators)

    @contextmanager
    def running(self, key: tuple[object, ...]) -> Iterator[None]:
        """Give the code its own modules, and random numbers that depend on `key` alone."""
        held = seeded((*key, self.label), self.contents.generators)
        with self.imports.active(), seeded(key, [np.random, random]), held:
            yield

    def note_use(self) -> None:
        """Keep this label for the state in which running the function has left it."""
        # A file that was edited meanwhile is refused by the next sweep.
        with self.imports.active(), suppress(ValueError):
            _SAME_CODE.setdefault(Digest(self.value).text, self.label.rpartition(MARK)[2])

    @cached_property
    def packed(self) -> bytes:
        """The contents for a worker: by value, or else by name if the user's files tell all."""
        with suppress(Exception):  # such as from a lock or an open file
            with self.imports.active():
                packed = by_value(tuple(self.contents))
            if isinstance(self.given, str):
                pickle.loads(packed)  # without its modules, as in a worker
            return packed
        try:
            return pickle.dumps(self._by_name())
        except Exception as error:
            raise ValueError(
                f"{plain_name(self.label)} cannot be sent to a worker: {error}. Create what cannot "
                "be pickled inside the function, or name the function as 'file.py:function'."
            ) from error

    def _by_name(self) -> ByName:
        with self.imports.active():
            modules = [*Digest(self.value).modules(), *self.imports.modules.values()]
        files = [str(vars(module).get("__file__")) for module in modules]
        digests = {file: _digest_of_file(file) for file in files if file.endswith(".py")}
        if isinstance(self.given, str):
            return ByName(self.given, digests)
        names, as_they_are = [module.__name__ for module in modules], Digest(modules).text
        with Imports(sys.path).active():
            if Digest(list(map(import_module, names))).text != as_they_are:
                raise ValueError(f"a new import of {', '.join(names)} gives other values")
        return ByName(by_name(self.value), digests)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)

    def __repr__(self) -> str:
        return f"Own({self.label!r})"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.label, self.packed, tuple(self.imports.path))


class Received(Own):
    """An `Own` in another process. Unpacking it late lets a failure cost only its rows."""

    def __init__(self, label: str, packed: bytes, path: tuple[str, ...]) -> None:
        self.label, self.packed, self.imports = label, packed, Imports(path)

    @cached_property
    def contents(self) -> Contents:  # type: ignore[override]
        with self.imports.active():
            found = pickle.loads(self.packed)
            if isinstance(found, ByName):
                return found.contents()
        # A pickle of 1.1 has the value alone.
        contents = Contents(*found) if isinstance(found, tuple) else Contents(found)
        self.imports.modules |= contents.imports
        return contents

    def current(self) -> Self:
        return self


@lru_cache(maxsize=32)
def _received(label: str, packed: bytes, path: Any = None) -> Own:
    # Older pickles have something else in place of the path, and need none.
    return Received(label, packed, path if isinstance(path, tuple) else ())


def plain_name(label: str) -> str:
    """Return a label without its digest."""
    return re.sub(f"(?<=.){MARK}[0-9a-f]{{8}}$", "", label)


def _name(value: Any) -> str:
    if isinstance(value, partial):
        simple = (f"{k}={v!s}" for k, v in value.keywords.items() if np.isscalar(v))
        return f"{_name(value.func)}({', '.join(simple)})"
    if is_regressor(value) and len(text := repr(value)) <= 60 and " at 0x" not in text:
        return text.removesuffix("()")
    return str(getattr(value, "__name__", type(value).__name__))


def _located(text: str) -> tuple[str, Imports]:
    """Return a function's name with the whole path of its file, and where it imports from."""
    source, _, name = text.rpartition(":")
    if not source.endswith(".py"):
        return text, Imports([str(Path.cwd())])
    file = Path(source).expanduser().resolve()
    return f"{file}:{name}", Imports([str(file.parent)])


def _load(text: str) -> Any:
    """Run the user's files as they are now. The method's `Imports` must be active."""
    source, _, name = text.rpartition(":")
    try:
        if source.endswith(".py"):
            file = Path(source)
            module = ModuleType("own_" + file.stem.replace(".", "_"))  # so that it hides no other
            module.__file__, sys.modules[module.__name__] = source, module
            exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
        else:
            module = import_module(source)
    except Exception as error:
        raise ValueError(f"{text!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not (callable(value := getattr(module, name, None)) or is_regressor(value)):
        raise ValueError(f"{source} has no function {name!r}.")
    return value


def _digest_of_file(file: str) -> str:
    return digest_of({"": Path(file).read_bytes()})
