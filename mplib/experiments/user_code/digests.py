"""The digest in the label of a user's method or problem.

It covers the source of each function of the user's that is reached, and every value that these
refer to. Of an installed package it sees only the names, so a sweep also checks a sample.
"""

import ast
import copyreg
import dis
import hashlib
import inspect
import linecache
import random
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from mplib.base.digests import outline
from mplib.experiments.user_code.imports import imported_by, is_users, is_users_source, nested_code
from mplib.experiments.user_code.seeding import GENERATORS

PLAIN = (str, bytes, int, float, complex, range, Path, np.generic, type(None))
# Attributes of a class that say nothing about what it does.
UNSEEN = {"__module__", "__doc__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl"}
UNSEEN |= {"__firstlineno__", "__static_attributes__"}
UNSEEN |= {"__annotations__", "__annotate_func__", "__annotations_cache__"}
# Code that uses one of these names can reach any variable of its module.
COMPUTED_GLOBALS = {"globals", "eval", "exec"}
# Those behind np.random.rand and random.random. Their state is not the method's.
GLOBAL_GENERATORS = (np.random.rand.__self__, random.random.__self__)  # type: ignore[attr-defined]
# Each imported file's assignments and variables when last seen. The spec stays, to keep its id.
_LAST_SEEN: dict[int, tuple[Any, str, dict[str, Any]]] = {}


class Digest:
    """Hashes a value, and notes the random `generators` and the late `imports` on its way."""

    def __init__(self, value: Any) -> None:
        self.generators: list[Any] = []
        self.imports: dict[str, ModuleType] = {}  # the user's modules that a function imports
        # Objects stay referenced, so that no id is used twice.
        self._seen: dict[int, tuple[int, Any]] = {}
        parts = b"".join(hashlib.sha256(part).digest() for part in self._parts(value))
        self.text = hashlib.sha256(parts).hexdigest()[:8]

    def modules(self) -> list[ModuleType]:
        """Return the user's imported modules that define any part of the value."""
        homes = (inspect.getmodule(part) for _, part in self._seen.values())
        return [home for home in dict.fromkeys(homes) if home and is_users_source(home)]

    def _parts(self, value: Any) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if type(value) is np.ndarray and not value.dtype.hasobject:
            yield f"{value.shape}{value.dtype}".encode()
            yield value.tobytes()
        elif isinstance(value, PLAIN) and not is_users(type(value).__module__):
            yield repr(value).encode()
        elif type(value) in (set, frozenset):
            yield from sorted(b"".join(self._parts(item)) for item in value)
        elif id(value) in self._seen:
            yield str(self._seen[id(value)][0]).encode()
        else:
            if type(value) is not tuple:  # whether equal tuples are one object is up to Python
                self._seen[id(value)] = (len(self._seen), value)
            for part in self._contents(value):
                yield from self._parts(part)
            yield b"end"

    def _contents(self, value: Any) -> list[Any]:
        """Return the values on which the behaviour of an object depends."""
        if isinstance(value, GENERATORS):
            self.generators.append(value)
            if value in GLOBAL_GENERATORS:
                return []
        match value:
            case tuple() | list() if type(value) in (tuple, list):
                return list(value)
            case MappingProxyType():
                return list(value.items())
            case partial():
                return [value.func, value.args, list(value.keywords.items())]
            case FunctionType():
                return self._of_function(value)
            case ModuleType() if is_users(value):
                _refuse_if_edited(vars(value))
                file = vars(value).get("__file__") or ".py"
                compiled = b"" if file.endswith(".py") else Path(file).read_bytes()
                return [compiled, *(item for item in vars(value).items() if item[0][:2] != "__")]
            case type() if is_users(value.__module__):
                return [*value.__bases__, *(x for x in vars(value).items() if x[0] not in UNSEEN)]
            case ModuleType() | type():
                return [getattr(value, "__module__", ""), value.__name__]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
            case weakref.ref():
                return [value()]
        if hasattr(value, "__wrapped__") and not is_users(type(value).__module__):
            return [type(value), value.__wrapped__, *_settings(value)]
        with suppress(Exception):
            # An object is what it would be rebuilt from.
            reducer = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
            recipe = [recipe] if isinstance(recipe, str) else recipe
            return [type(value), *(list(x) if isinstance(x, Iterator) else x for x in recipe)]
        return [type(value), getattr(value, "__dict__", None)]

    def _of_function(self, function: FunctionType) -> list[Any]:
        held, space, code = [], function.__globals__, function.__code__
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that is not yet set
                held.append(cell.cell_contents)
        if not is_users(space.get("__name__")):
            # An installed decorator may wrap the user's code.
            wrapped = vars(function).get("__wrapped__")
            return [function.__module__, function.__qualname__, wrapped, *held]
        steps = (step for part in nested_code(code) for step in dis.get_instructions(part))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        if names & COMPUTED_GLOBALS:
            names = {name for name in space if not name.startswith("_")}
        imports = imported_by(function)
        self.imports |= imports
        held += [function.__defaults__, function.__kwdefaults__, vars(function), *imports.values()]
        used = (space[name] for name in sorted(names) if name in space)
        return [_source(function) or _bytecode(code), *held, *used]


def _settings(wrapper: Any) -> list[tuple[str, Any]]:
    """Return the plain public attributes of a cache or a compiler, and not what it has stored."""
    state = getattr(wrapper, "__dict__", {})
    with suppress(Exception):
        state = dict(wrapper.__getstate__())  # which leaves out such things as a time stamp
    return [(k, v) for k, v in state.items() if not k.startswith("_") and isinstance(v, PLAIN)]


def _source(function: FunctionType) -> str | None:
    """Return the `outline` of a function, if its text can be found and is what runs."""
    code, space = function.__code__, function.__globals__
    file, line = code.co_filename, code.co_firstlineno
    is_file = Path(file).is_file()  # and no cell of a notebook, which Python keeps as it ran
    text = Path(file).read_bytes() if is_file else "".join(linecache.getlines(file))
    tree, compiled = _parsed(text)
    if is_file:
        twins = [other.co_firstlineno for other in compiled if _bytecode(other) == _bytecode(code)]
        _refuse_if_edited(space, is_known=not twins and file == space.get("__file__"))
        line = twins[0] if twins else 0
    nodes = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == line
    ]
    return outline(nodes[0]) if len(nodes) == 1 else None


def _refuse_if_edited(space: dict[str, Any], is_known: bool = False) -> None:
    """Refuse an imported module whose file has changed, as we know or as its variables show."""
    spec = space.get("__spec__")
    is_imported = type(getattr(spec, "loader", None)) is SourceFileLoader
    if not is_imported or space["__name__"] == "__main__" or not Path(space["__file__"]).is_file():
        return
    # A reload gives a new spec. IPython's autoreload renews functions and variables in place.
    statements = _parsed(Path(space["__file__"]).read_bytes())[0].body
    now = outline([s for s in statements if isinstance(s, ast.Assign | ast.AnnAssign)])
    _, before, variables = _LAST_SEEN.get(id(spec), (spec, now, {}))
    if is_known or (now != before and all(space.get(k) is v for k, v in variables.items())):
        raise ValueError(
            f"{space['__file__']} has been edited since Python imported it. Reload that module and "
            "take the function from it again, restart the kernel, or name it as 'file.py:function'."
        )
    _LAST_SEEN[id(spec)] = (spec, now, dict(space))


@lru_cache(maxsize=64)
def _parsed(text: str | bytes) -> tuple[ast.Module, list[CodeType]]:
    with suppress(SyntaxError, ValueError):
        tree = ast.parse(text)
        # Autoreload compiles each function alone, which gives other bytecode.
        trees = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        codes = (compile(each, "", "exec", dont_inherit=True) for each in trees)
        return tree, [part for code in codes for part in nested_code(code)]
    return ast.parse(""), []


def _bytecode(code: CodeType) -> tuple[Any, ...]:
    """Return the parts of a code object that do not depend on where it stands."""
    constants = [_bytecode(c) if isinstance(c, CodeType) else (type(c), c) for c in code.co_consts]
    return code.co_qualname, code.co_code, constants, code.co_names, code.co_varnames
