"""Pickle the user's code by value, since a worker may lack their files or hold other versions."""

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
        _Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if is_users_source(value):
            # Filled after it is created, so that modules may refer to each other.
            hidden = ("__builtins__", "__loader__", "__spec__", "__path__")
            state = {name: item for name, item in vars(value).items() if name not in hidden}
            return ModuleType, (value.__name__,), state
        if isinstance(value, CACHED) and is_users(value.__module__):  # which would go by name
            return _cached, (value.__wrapped__, value.cache_parameters()), vars(value)
        if isinstance(value, ctypes.CDLL):  # which would fail only when it is unpickled
            raise TypeError(f"it holds {value!r}")
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)
