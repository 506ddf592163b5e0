"""Users' own methods and problems: load them, label them by a digest, and carry them to workers."""

import io
import pickle
import random
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, lru_cache, partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self
from unittest.mock import patch

import cloudpickle
import numpy as np
from sklearn.base import clone

from mplib.experiments.user_code.digests import GLOBAL_GENERATORS, Digest
from mplib.experiments.user_code.imports import Imports, is_users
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


class Own:
    """A user's function, regressor or matrix, under the label NAME@DIGEST."""

    def __init__(self, given: Any, name: str | None = None) -> None:
        """Label a value. Text stands for `module:name` or `file.py:name`."""
        invalidate_caches()
        self.given, self.imports = given, Imports(_folder_of(given))
        # Cached bytecode would miss an edit within the same second.
        with self.imports.active(), patch.object(sys, "dont_write_bytecode", True):
            value = _load(given, self.imports) if isinstance(given, str) else given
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
        """The contents for a worker, which may lack the user's files or hold other versions."""
        with self.imports.active():
            with suppress(Exception):
                return _pickled_by_value(self.contents)
            # Such as a module that holds an open file. The worker then imports it for itself.
            by_name = self.given if self.imports.folder else tuple(self.contents)
            try:
                return bytes(cloudpickle.dumps(by_name))
            except Exception as error:
                raise ValueError(
                    f"{plain_name(self.label)} cannot be sent to a worker: {error}. Create that "
                    "object inside the function, or give workers=1 and no timeout."
                ) from error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)

    def __repr__(self) -> str:
        return f"Own({self.label!r})"

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.label, self.packed, self.imports.folder)


class Received(Own):
    """An `Own` in another process. Unpacking it late lets a failure cost only its rows."""

    def __init__(self, label: str, packed: bytes, folder: str | None) -> None:
        self.label, self.packed, self.imports = label, packed, Imports(folder)

    @cached_property
    def contents(self) -> Contents:  # type: ignore[override]
        with self.imports.active():
            found = pickle.loads(self.packed)
            if isinstance(found, str):
                value = _load(found, self.imports)
                return Contents(value, Digest(value).generators)
        # A pickle of 1.1 has the value alone.
        contents = Contents(*found) if isinstance(found, tuple) else Contents(found)
        self.imports.modules |= contents.imports
        return contents

    def current(self) -> Self:
        return self


@lru_cache(maxsize=32)
def _received(label: str, packed: bytes, folder: str | bytes | None = None) -> Own:
    # Pickles of 1.2 to 1.5 have bytes in place of the folder.
    return Received(label, packed, folder if isinstance(folder, str) else None)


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


def _folder_of(given: Any) -> str | None:
    """Return the folder from which a function that is named by some text imports."""
    if not isinstance(given, str):
        return None
    source = given.rpartition(":")[0]
    return str(Path(source).expanduser().resolve().parent if source.endswith(".py") else Path.cwd())


def _load(text: str, imports: Imports) -> Any:
    """Run the user's files as they are now, whatever was imported before."""
    source, _, name = text.rpartition(":")
    try:
        if source.endswith(".py"):
            file = Path(str(imports.folder), Path(source).expanduser().resolve().name)
            module = ModuleType("own_" + file.stem.replace(".", "_"))  # so that it hides no other
            module.__file__ = str(file)
            sys.modules[module.__name__] = imports.modules[module.__name__] = module
            exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
        else:
            module = import_module(source)
    except Exception as error:
        raise ValueError(f"{text!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not (callable(value := getattr(module, name, None)) or is_regressor(value)):
        raise ValueError(f"{source} has no function {name!r}.")
    return value


def _is_users_source(value: Any) -> bool:
    is_text = isinstance(value, ModuleType) and (vars(value).get("__file__") or ".py")[-3:] == ".py"
    return is_text and is_users(value) and value.__name__ != "__main__"


class _ModulePickler(cloudpickle.Pickler):
    """Fills a user's module after creating it, so that modules may refer to each other."""

    def reducer_override(self, value: Any) -> Any:
        if _is_users_source(value):
            hidden = ("__builtins__", "__loader__", "__spec__", "__path__")
            state = {name: item for name, item in vars(value).items() if name not in hidden}
            return ModuleType, (value.__name__,), state
        return super().reducer_override(value)


def _pickled_by_value(contents: Contents) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as registered:
        for name, module in list(sys.modules.items()):
            if _is_users_source(module) and module.__name__ == name and name not in already:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        stream = io.BytesIO()
        _ModulePickler(stream).dump(tuple(contents))
    return stream.getvalue()
