"""Which modules are the user's, and how a method that is named by its file imports its own."""

import dis
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class Imports:
    """The modules of one method. Of two methods with a helper.py, neither sees the other's."""

    def __init__(self, folder: str | None = None) -> None:
        self.folder = folder
        self.modules: dict[str, ModuleType] = {}
        files = Path(folder).glob("*") if folder else ()
        self._beside = {file.name.split(".")[0] for file in files}

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports give these modules or the folder's, and then put back the caller's."""
        callers, path = self._take(), [self.folder] if self.folder else []
        sys.modules.update(self.modules)
        sys.path[:0] = path
        try:
            yield
        finally:
            for folder in path:
                sys.path.remove(folder)
            self.modules |= self._take()
            sys.modules.update(callers)

    def _take(self) -> dict[str, ModuleType]:
        beside = [n for n in list(sys.modules) if n.split(".")[0] in self._beside and is_users(n)]
        return {n: sys.modules.pop(n) for n in {*beside, *self.modules} if n in sys.modules}


def is_users(module: ModuleType | str | None) -> bool:
    """Tell whether a module, or that of a name, is a notebook or a file and is not installed."""
    found = module if isinstance(module, ModuleType) else sys.modules.get(module or "")
    if found is None or module == "__main__":
        return True
    space = getattr(found, "__dict__", {})
    place = space.get("__file__") or next(iter(space.get("__path__") or ()), "")
    return _is_users_place(space.get("__name__", ""), place)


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
