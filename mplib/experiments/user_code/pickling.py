"""Pickle the user's code for workers, which never have a notebook and may lack the files."""

import ctypes
import io
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle

from mplib.experiments.user_code.imports import is_users, is_users_source

CACHED = type(lru_cache(len))


def by_value(value: Any) -> bytes:
    """Return a pickle that holds the user's functions and modules, and not only their names."""
    already = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as registered:
        for name, module in list(sys.modules.items()):
            if is_users_source(module) and module.__name__ == name and name not in already:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return _Pickler(with_modules=True).dumps(value)


def by_name(value: Any) -> bytes:
    """Return a pickle that holds the code of a notebook, and the names of all that is imported."""
    return _Pickler(with_modules=False).dumps(value)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, with_modules: bool) -> None:
        self._stream, self._with_modules = io.BytesIO(), with_modules
        super().__init__(self._stream)

    def dumps(self, value: Any) -> bytes:
        self.dump(value)
        return self._stream.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if self._with_modules and is_users_source(value):
            # Filled after it is created, so that modules may refer to each other.
            hidden = ("__builtins__", "__loader__", "__spec__", "__path__")
            state = {name: item for name, item in vars(value).items() if name not in hidden}
            return ModuleType, (value.__name__,), state
        if isinstance(value, CACHED) and self._holds(value.__module__):  # which would go by name
            return _cached, (value.__wrapped__, value.cache_parameters()), vars(value)
        if isinstance(value, ctypes.CDLL):  # which would fail only when it is unpickled
            raise TypeError(f"it holds {value!r}")
        return super().reducer_override(value)

    def _holds(self, module: str) -> bool:
        return is_users(module) if self._with_modules else module == "__main__"


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
