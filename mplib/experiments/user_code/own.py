"""Users' own methods and problems: load them, label them by a digest, and carry them to workers."""

import io
import pickle
import random
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache, partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import cloudpickle
import numpy as np
from sklearn.base import clone

from mplib.experiments.user_code.digests import GLOBAL_GENERATORS, Digest, outdated_files
from mplib.experiments.user_code.imports import FILE_PREFIX, Sources, is_users
from mplib.experiments.user_code.seeding import seeded

MARK = "@"
# A function that counts its calls or fills a cache changes its own digest, but not its code.
_SAME_CODE: dict[str, str] = {}


class Own:
    """A user's function, regressor or matrix, under the label NAME@DIGEST."""

    opaque: Sequence[str] = ()  # the types of what it holds that the digest cannot see
    is_method = False  # and no problem

    def __init__(self, label: str, value: Any, sources: Sources | None = None) -> None:
        self.label, self.sources = label, sources or Sources()
        self.given = value  # as the user gave it: the value, or the text that names it
        self.contents: tuple[Any, list[Any]] = (value, [])

    @classmethod
    def of(cls, given: Any, name: str | None = None, is_method: bool = False) -> Self:
        """Label a value. Text stands for `module:name` or `file.py:name`."""
        invalidate_caches()
        value, sources = _load(given) if isinstance(given, str) else (given, Sources())
        if is_regressor(value):
            value = value() if isinstance(value, type) else clone(value)
        digest = Digest(value, sources, is_method)
        if outdated := outdated_files(sources):
            warnings.warn(
                f"{', '.join(outdated)} changed after Python imported it. The sweep runs the file "
                "as it is now. Reload the module or restart the kernel for your other code.",
                stacklevel=2,
            )
            value = _reimported(value, sources)
            digest = Digest(value, sources, is_method)
        name = " ".join((name or _name(value)).split())
        own = cls(f"{name}{MARK}{_SAME_CODE.get(digest.text, digest.text)}", given, sources)
        own.contents, own.opaque = (value, digest.generators), digest.opaque
        own.is_method = is_method
        return own

    @property
    def value(self) -> Any:
        """The function, regressor or matrix."""
        return self.contents[0]

    def current(self) -> Self:
        """Label the same thing again, since its code or values may have changed."""
        return self.of(self.given, plain_name(self.label), self.is_method)

    def holds_a_generator(self) -> bool:
        """Tell whether the code keeps a random generator of its own between calls."""
        return any(held not in GLOBAL_GENERATORS for held in self.contents[1])

    @contextmanager
    def running(self, key: tuple[object, ...]) -> Iterator[None]:
        """Give the code its own modules, and random numbers that depend on `key` alone."""
        held = seeded((*key, self.label), self.contents[1])
        with self.sources.active(), seeded(key, [np.random, random]), held:
            yield

    def note_use(self) -> None:
        """Keep this label for the state in which running the function has left it."""
        digest = Digest(self.value, self.sources, self.is_method)
        _SAME_CODE.setdefault(digest.text, self.label.rpartition(MARK)[2])

    @cached_property
    def packed(self) -> bytes:
        """The contents for a worker, which may lack the user's files or hold other versions."""
        with self.sources.active():
            try:
                return _pickled_by_value(self.contents, self.sources)
            except Exception:
                # Such as a module that holds an open file. The worker then runs its source.
                try:
                    return bytes(cloudpickle.dumps(self.contents))
                except Exception as error:
                    raise ValueError(
                        f"{plain_name(self.label)} cannot be sent to a worker: {error}. Create "
                        "that object inside the function, or give workers=1 and no timeout."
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
        return _received, (self.label, self.packed, pickle.dumps(self.sources))


class Received(Own):
    """An `Own` in another process. Unpacking it late lets a failure cost only its rows."""

    def __init__(self, label: str, packed: bytes, sources: Sources) -> None:
        self.label, self.packed, self.sources = label, packed, sources

    @cached_property
    def contents(self) -> tuple[Any, list[Any]]:  # type: ignore[override]
        with self.sources.active():
            found = pickle.loads(self.packed)
        return found if isinstance(found, tuple) else (found, [])  # 1.1 stored the value alone

    def current(self) -> Self:
        return self


@lru_cache(maxsize=32)
def _received(label: str, packed: bytes, sources: bytes | None = None) -> Own:
    return Received(label, packed, Sources())


def plain_name(label: str) -> str:
    """Return a label without its digest."""
    return re.sub(f"(?<=.){MARK}[0-9a-f]{{8}}$", "", label)


def is_regressor(value: object) -> bool:
    """Tell whether a value is a scikit-learn estimator, or the class of one."""
    return hasattr(value, "fit") and hasattr(value, "get_params")


def _name(value: Any) -> str:
    if isinstance(value, partial):
        simple = (f"{k}={v!s}" for k, v in value.keywords.items() if np.isscalar(v))
        return f"{_name(value.func)}({', '.join(simple)})"
    if is_regressor(value) and len(text := repr(value)) <= 60 and " at 0x" not in text:
        return text.removesuffix("()")
    return str(getattr(value, "__name__", type(value).__name__))


def _load(text: str) -> tuple[Any, Sources]:
    """Run the user's files as they are now, whatever was imported before."""
    source, _, name = text.rpartition(":")
    file = Path(source).expanduser().resolve() if source.endswith(".py") else None
    folder = str(file.parent if file else Path.cwd())
    module = FILE_PREFIX + file.stem.replace(".", "_") if file else source
    sources, before = Sources(folder), set(sys.modules)
    sys.path.insert(0, folder)
    try:
        if file is None:
            sources.add_name(module)
        else:
            sources.add_file(module, str(file.resolve(strict=True)))
        with sources.active():
            value = getattr(import_module(module), name, None)
    except Exception as error:
        raise ValueError(f"{text!r} cannot be loaded: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    # Those that no import statement showed, as after a change to sys.path.
    for other in set(sys.modules) - before:
        if is_users(sys.modules[other]):
            sources.add_module(sys.modules.pop(other))
    if not (callable(value) or is_regressor(value)):
        raise ValueError(f"{source} has no function {name!r}.")
    return value, sources


def _reimported(value: Any, sources: Sources) -> Any:
    """Return a copy of a value that refers to fresh imports of the user's modules."""
    with sources.active():
        by_name = cloudpickle.dumps(value)
    sources.modules.clear()
    try:
        with sources.active():
            return pickle.loads(by_name)
    except Exception as error:
        raise ValueError(f"Your edited files cannot be loaded: {error!r}") from error


class _ModulePickler(cloudpickle.Pickler):
    """Fills a user's module after creating it, so that modules may refer to each other."""

    def reducer_override(self, value: Any) -> Any:
        if is_users(value) and (vars(value).get("__file__") or ".py").endswith(".py"):
            hidden = ("__builtins__", "__loader__", "__spec__", "__path__")
            state = {name: item for name, item in vars(value).items() if name not in hidden}
            return ModuleType, (value.__name__,), state
        return super().reducer_override(value)


def _pickled_by_value(contents: Any, sources: Sources) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as registered:
        for name, module in sources.modules.items():
            if name not in already and sources.files[name].is_python:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        stream = io.BytesIO()
        _ModulePickler(stream).dump(contents)
    return stream.getvalue()
