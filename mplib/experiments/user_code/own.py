"""Users' own methods and problems, and how they reach workers.

A worker imports a function from its file, so the top of that file runs there too. A function from
a notebook cell travels by cloudpickle. joblib and Dask do the same.
"""

import io
import pickle
import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from sklearn.base import clone

from mplib import old_pickles
from mplib.base.digests import digest_of
from mplib.experiments.user_code import labels
from mplib.experiments.user_code.labels import plain_name
from mplib.experiments.user_code.regressors import is_regressor
from mplib.experiments.user_code.seeding import generators_of, seeded
from mplib.experiments.user_code.sources import Source


class ByName(NamedTuple):
    """A function that a worker loads for itself, with the digest that its file must have."""

    given: str
    digests: dict[str, str]


class Own:
    """A user's function, regressor or matrix, under the label NAME@DIGEST."""

    def __init__(self, given: Any, name: str | None = None) -> None:
        """Label a value. Text stands for `module:name` or `file.py:name`."""
        self.source = Source(given) if isinstance(given, str) else None
        self.value = _ready(self.source.load() if self.source else given)
        self.label = labels.label_of(self.value, name)
        self._file_digests = _digests([self.source.file] if self.source else [])

    @property
    def is_code(self) -> bool:
        """Whether this is code, whose results no digest can vouch for, and not a matrix."""
        return not isinstance(self.value, np.ndarray)

    @cached_property
    def generators(self) -> list[Any]:
        """The random generators that the function keeps between calls."""
        return generators_of(self.value)

    @cached_property
    def packed(self) -> bytes:
        """What a worker needs to get the value."""
        if self.source:
            return pickle.dumps(ByName(self.source.text, self._file_digests))
        try:
            _Pickler(stream := io.BytesIO()).dump((self.value,))
        except Exception as error:  # such as from a lock or an open file
            raise ValueError(
                f"{plain_name(self.label)} cannot be sent to a worker: {error}. Create what cannot "
                "be pickled inside the function, or define the function in a file."
            ) from error
        return stream.getvalue()

    def current(self) -> "Own":
        """Return the same thing as it is now. A file is run again only if it has been edited."""
        if self.source and _digests([self.source.file]) == self._file_digests:
            return self
        return Own(self.source.text if self.source else self.value, plain_name(self.label))

    def relabelled(self, label: str) -> "Own":
        """Return the same value under another label."""
        other = copy(self)
        other.label = label
        return other

    @contextmanager
    def running(self, key: tuple[object, ...]) -> Iterator[None]:
        """Give the code random numbers that depend on `key` alone, and watch its late imports."""
        held = seeded((*key, plain_name(self.label)), self.generators)
        with seeded(key, [np.random, random]), held:
            try:
                yield
            finally:
                if self.source:
                    self.source.check_imports()

    def identity(self) -> object:
        """Return what tells two things of one label apart."""
        with suppress(ValueError):
            return self.packed
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Own) and self.label == other.label):
            return False
        return self is other or self.identity() == other.identity()

    def __hash__(self) -> int:
        return hash(self.label)

    def __repr__(self) -> str:
        return f"Own({self.label!r})"

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.label, self.packed)


class Received(Own):
    """An `Own` in another process. Unpacking it late lets a failure cost only its rows."""

    def __init__(self, label: str, packed: bytes) -> None:
        self.label, self.packed, self.source = label, packed, None

    @cached_property
    def value(self) -> Any:
        found = pickle.loads(self.packed)
        if not isinstance(found, ByName):
            return old_pickles.packed_value(found)
        for file, digest in _digests(map(Path, found.digests)).items():
            if digest != found.digests[file]:
                raise ValueError(f"{file} has been edited since the sweep began.")
        if isinstance(found.given, bytes):  # as 1.6 sent a function beside a lock
            return pickle.loads(found.given)
        self.source = Source(found.given)
        return _ready(self.source.load())

    def current(self) -> Self:
        return self


@lru_cache(maxsize=32)
def _received(label: str, packed: bytes, *_: Any) -> Own:
    return Received(label, packed)


def for_a_sweep(owns: Iterable[Own], version: str | None) -> dict[Own, Own]:
    """Return each thing, as its file is now, with a label that no other has, under a version."""
    current = {own: own.current() for own in owns}
    alike = defaultdict(list)
    for own in dict.fromkeys(current.values()):
        alike[own.label].append(own)

    def label(own: Own) -> str:
        # Two functions of one source may differ in what they refer to. Their order then counts.
        others = alike[own.label]
        found = own.label if len(others) == 1 else labels.salted(own.label, str(others.index(own)))
        return labels.versioned(found, version) if own.is_code else found

    return {given: own.relabelled(label(own)) for given, own in current.items()}


def _ready(value: Any) -> Any:
    if not is_regressor(value):
        return value
    return value() if isinstance(value, type) else clone(value)


def _digests(files: Iterable[Path | None]) -> dict[str, str]:
    return {str(file): digest_of({"": file.read_bytes()}) for file in files if file}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A function under functools.cache would go by name, which a worker cannot find in a cell.
        if isinstance(value, type(_received)) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters()), vars(value)
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
