"""Which modules are the user's, and how a method that is named by its file imports its own."""

import dis
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
INSTALLED.append(str(Path(np.__file__).parents[1]))  # elsewhere after `pip install --target`
PROGRAM = ("__main__", "__mp_main__")


class Imports:
    """The modules of one method. Of two methods with a helper.py, neither sees the other's.

    Given a `path` to search first, it imports each of the user's modules anew, wherever that lies.
    Without one, it shares the caller's.
    """

    def __init__(self, path: Sequence[str] = ()) -> None:
        self.path, self._is_apart = list(path), bool(path)
        self.modules: dict[str, ModuleType] = {}
        self._hidden = self._users(sys.modules)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Give the method its own modules and search path, and then put back the caller's."""
        callers, usual = _taken([*self._hidden, *self.modules]), sys.path
        sys.modules.update(self.modules)
        sys.path, before = [*self.path, *usual], set(sys.modules)
        try:
            yield
        finally:
            self.modules |= _taken([*self.modules, *self._users(sys.modules.keys() - before)])
            sys.modules.update(callers)
            # The method may have added folders of its own.
            self.path = [f for f in dict.fromkeys(sys.path) if f in self.path or f not in usual]
            sys.path = usual

    def _users(self, names: Iterable[str]) -> list[str]:
        apart = list(names) if self._is_apart else []
        return [name for name in apart if name not in PROGRAM and is_users(name)]


def _taken(names: list[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


def is_users(module: ModuleType | str | None) -> bool:
    """Tell whether a module, or that of a name, is a notebook or a file and is not installed."""
    found = module if isinstance(module, ModuleType) else sys.modules.get(module or "")
    if found is None or module == "__main__":
        return True
    space = getattr(found, "__dict__", {})
    place = space.get("__file__") or next(iter(space.get("__path__") or ()), "")
    return _is_users_place(space.get("__name__", ""), place)


def is_users_source(value: Any) -> bool:
    """Tell whether a value is a module of the user's that is neither compiled nor the program."""
    is_text = isinstance(value, ModuleType) and (vars(value).get("__file__") or ".py")[-3:] == ".py"
    return is_text and is_users(value) and value.__name__ not in PROGRAM


@cache
def _is_users_place(name: str, place: str) -> bool:
    if name.partition(".")[0] == "mplib" or place in ("", "built-in", "frozen"):
        return False
    installed = any(Path(place).is_relative_to(folder) for folder in INSTALLED)
    return not installed and not {"site-packages", "dist-packages"} & set(Path(place).parts)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield some code, and that of the functions and classes defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def imported_by(function: FunctionType) -> dict[str, ModuleType]:
    """Import the user's modules that a function would import when it runs."""
    modules: dict[str, ModuleType] = {}
    for relative in _imported_names(function.__code__):
        with suppress(Exception):  # a real fault shows when the function runs
            name = resolve_name(relative, function.__globals__.get("__package__"))
            spec: Any = find_spec(top := name.partition(".")[0])
            if _is_users_place(top, spec.origin or spec.submodule_search_locations[0]):
                modules |= {top: import_module(top), name: import_module(name)}
    return modules


def _imported_names(code: CodeType) -> Iterator[str]:
    """Yield what the import statements of some code may name. `from a import b` gives a and a.b."""
    steps = [step for part in nested_code(code) for step in dis.get_instructions(part)]
    steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
    for dots, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if dots.argval in ("import_module", "__import__"):  # then any text may be a name
            yield from (text for text in code.co_consts if isinstance(text, str))
        if step.opname == "IMPORT_NAME":
            yield (name := "." * dots.argval + step.argval)
            yield from (name + "." * bool(step.argval) + member for member in members.argval or ())
