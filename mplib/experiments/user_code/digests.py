"""The digest in the label of a user's method. When in doubt it changes, and the rows run again.

It has two parts. The first is the whole source of every module of the user's that is reached, so it
does not matter how the code gets at a helper. The second is what no file shows: the arguments of a
`partial`, the variables of a closure, and the functions and values of a notebook or script. What
it cannot look into is hashed by its pickle, and if that fails too, the rows are not reused.
"""

import ast
import dis
import hashlib
import inspect
import os
import random
import sys
import textwrap
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib.machinery import SourceFileLoader
from itertools import chain
from pathlib import Path
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

import cloudpickle
import numpy as np

from mplib.experiments.user_code.imports import FILE_PREFIX, Source, Sources, is_users, nested_code
from mplib.experiments.user_code.seeding import GENERATORS

PLAIN = (str, bytes, int, float, complex, range, Path, np.generic, type(None))
# Attributes of a class that say nothing about what it does.
UNSEEN = ("__module__", "__firstlineno__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl")
# Code that uses one of these names can reach any variable of its notebook.
COMPUTED_GLOBALS = {"globals", "eval", "exec"}
# A method with one of these names gives other results when our choice changes, as it last did in
# this release. So that release is part of its digest.
CHOICE_NAMES = (b"select_support", b"sample_posterior", b"MultiPenaltyLasso")
CHOICE_RELEASE = b"1.5"
# Those behind np.random.rand and random.random. Their state is not the method's.
GLOBAL_GENERATORS = (np.random.rand.__self__, random.random.__self__)  # type: ignore[attr-defined]
# The text that each imported module had when it was first seen, by its name.
_FIRST_SEEN: dict[str, tuple[object, bytes]] = {}


class Digest:
    """Hashes a value. On the way it adds to `sources`, and lists the random `generators` held."""

    # A file that was named by its path counts under the name that an import would give it.
    ignored_prefix = FILE_PREFIX

    def __init__(self, value: Any, sources: Sources, is_method: bool = False) -> None:
        self.sources = sources
        self.generators: list[Any] = []
        self.opaque: list[str] = []  # the types of what could be neither looked into nor pickled
        # Objects stay referenced, so that no id is used twice.
        self._seen: dict[int, tuple[int, Any]] = {}
        hashed, chooses = hashlib.sha256(), False
        for part in chain(self._parts(value), self._files()):
            hashed.update(hashlib.sha256(part).digest())
            chooses = chooses or any(name in part for name in CHOICE_NAMES)
        hashed.update(CHOICE_RELEASE if is_method and chooses else b"")
        self.text = hashed.hexdigest()[:8]

    def text_in_cell(self, code: CodeType) -> str | None:
        """Return a notebook's function without comments or layout, the same for every Python."""
        if code.co_name != "<lambda>" and not os.path.exists(code.co_filename):
            with suppress(OSError, SyntaxError):
                return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(code))))
        return None

    def _files(self) -> Iterator[bytes]:
        files = self.sources.files
        for shown, name in sorted((name.removeprefix(self.ignored_prefix), name) for name in files):
            yield shown.encode() + files[name].meaning()

    def _parts(self, value: Any) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if type(value) is np.ndarray and not value.dtype.hasobject:
            yield f"{value.shape}{value.dtype}".encode()
            yield value.tobytes()
        elif isinstance(value, PLAIN) and not (callable(value) or self._is_own(type(value))):
            yield repr(value).encode()
        elif type(value) in (set, frozenset):
            yield from sorted(b"".join(self._parts(item)) for item in value)
        elif id(value) in self._seen and type(value) is not tuple:
            yield str(self._seen[id(value)][0]).encode()
        else:
            if type(value) is not tuple:
                self._seen[id(value)] = (len(self._seen), value)
            for part in self._contents(value):
                yield from self._parts(part)
            yield b"end"

    def _contents(self, value: Any) -> list[Any]:
        """Return the values on which the behaviour of an object depends."""
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, CodeType):
            return list(_behaviour(value))
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, ModuleType):
            return self._of_module(value)
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            return self._of_class(value)
        return self._of_object(value)

    def _of_module(self, module: ModuleType) -> list[Any]:
        if not is_users(module):
            return [module.__name__]
        self.sources.add_module(module)
        return [item for item in vars(module).items() if not item[0].startswith("__")]

    def _of_function(self, function: FunctionType) -> list[Any]:
        held = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that is not yet set
                held.append(cell.cell_contents)
        space, code = function.__globals__, function.__code__
        if not self._reaches(space.get("__name__")):
            # An installed decorator may wrap the user's code.
            wrapped = vars(function).get("__wrapped__")
            return [function.__module__, function.__qualname__, wrapped, *held[2:]]
        folder = Path(space.get("__file__") or "notebook").parent
        self.sources.add_imports(code, space.get("__package__") or "", folder)
        names = _global_names(code)
        if COMPUTED_GLOBALS.intersection(names):
            names = [name for name in space if not name.startswith("_")]
        text = self.text_in_cell(code)
        names = sorted(set(names)) if text else names
        return [text or code, *held, vars(function), *(space[n] for n in names if n in space)]

    def _of_class(self, kind: type) -> list[Any]:
        if not self._reaches(kind.__module__):
            return [kind.__module__, kind.__qualname__]
        return [*kind.__bases__, *(item for item in vars(kind).items() if item[0] not in UNSEEN)]

    def _of_object(self, value: Any) -> list[Any]:
        if isinstance(value, GENERATORS):
            self.generators.append(value)
            if value in GLOBAL_GENERATORS:
                return []
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, weakref.ref):
            return [value()]
        if hasattr(value, "__wrapped__") and not self._is_own(type(value)):
            # As by functools.cache or a compiler. What it has cached is no part of the method.
            public = (item for item in getattr(value, "__dict__", {}).items() if item[0][0] != "_")
            return [type(value), value.__wrapped__, *(item for item in public if _is_data(item[1]))]
        if isinstance(value, BuiltinMethodType):
            return [value.__qualname__, value.__self__]
        with suppress(Exception):
            # An object is what it would be rebuilt from.
            recipe = value.__reduce_ex__(4)
            recipe = [recipe] if isinstance(recipe, str) else recipe
            return [type(value), *(list(x) if isinstance(x, Iterator) else x for x in recipe)]
        with suppress(Exception):
            return [type(value), cloudpickle.dumps(value)]
        if not hasattr(value, "__objclass__"):  # a slot of a built-in class holds no state
            self.opaque.append(type(value).__name__)
        return [type(value), getattr(value, "__dict__", None)]

    def _is_own(self, kind: type) -> bool:
        return kind.__module__ != "builtins" and self._reaches(kind.__module__)

    def _reaches(self, name: str | None) -> bool:
        """Tell whether a module is the user's or a notebook, and note its source."""
        module = self.sources.modules.get(name or "") or sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        if is_users(module):
            self.sources.add_module(module)
        return is_users(module)


def outdated_files(sources: Sources) -> list[str]:
    """Return the files that have been edited since Python imported them."""
    return [
        str(sources.files[name].path)
        for name, module in sources.modules.items()
        if isinstance(vars(module).get("__loader__"), SourceFileLoader)
        and _is_outdated(module, sources.files[name])
    ]


def _is_outdated(module: ModuleType, source: Source) -> bool:
    spec, meaning = _FIRST_SEEN.get(module.__name__, (None, b""))
    # A reload gives the module a new spec.
    if spec is module.__spec__:
        return meaning != source.meaning()
    written = [_behaviour(code, nested=False) for code in nested_code(source.code())]
    defined = {code.co_name for code in nested_code(source.code())}
    for value in vars(module).values():
        if isinstance(value, FunctionType) and value.__code__.co_filename == source.path:
            code = value.__code__
            if code.co_name in defined and _behaviour(code, nested=False) not in written:
                return True
    _FIRST_SEEN[module.__name__] = (module.__spec__, source.meaning())
    return False


def _is_data(value: Any) -> bool:
    """Tell whether a value is made of numbers and text alone."""
    if type(value) in (list, tuple, set, frozenset, dict):
        return all(map(_is_data, value.items() if type(value) is dict else value))
    return isinstance(value, PLAIN) or type(value) is np.ndarray


def _behaviour(code: CodeType, nested: bool = True) -> tuple[Any, ...]:
    """Return the parts of a code object that do not depend on where it stands."""
    constants = tuple(c for c in code.co_consts if nested or not isinstance(c, CodeType))
    return code.co_code, constants, code.co_names, code.co_varnames, code.co_argcount


def _global_names(code: CodeType) -> list[str]:
    steps = (step for part in nested_code(code) for step in dis.get_instructions(part))
    return [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
