"""Users' own methods and problems: load them, label them by a digest, and carry them to workers."""

import dis
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import cloudpickle
import numpy as np

MARK = "@"
INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
# Attributes of a class that say nothing about what it does.
UNSEEN = ("__module__", "__firstlineno__", "__dict__", "__weakref__", "__slotnames__")
# A function that counts its calls or fills a cache changes its own digest, but not its code.
_SAME_CODE: dict[str, str] = {}


@dataclass(frozen=True)
class Own:
    """A user's function or matrix, under the label NAME@DIGEST."""

    label: str
    value: Any = field(compare=False)

    @classmethod
    def of(cls, value: Any, name: str | None = None) -> Self:
        """Label a value. Text stands for the function `module:name` or `file.py:name`."""
        value = _load(value) if isinstance(value, str) else value
        digest, name = Digest(value).text, " ".join((name or _name(value)).split())
        return cls(f"{name}{MARK}{_SAME_CODE.get(digest, digest)}", value)

    def note_use(self) -> None:
        """Keep this label for the state in which running the function has left it."""
        _SAME_CODE.setdefault(Digest(self.value).text, self.label.rpartition(MARK)[2])

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the code itself, since a worker may lack the user's file or hold an old version."""
        modules = Digest(self.value).modules if callable(self.value) else set()
        modules = {
            m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()
        }
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return _received, (self.label, cloudpickle.dumps(self.value))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def plain_name(label: str) -> str:
    """Return a label without its digest."""
    return label.rpartition(MARK)[0] or label


class Digest:
    """A hash of a function's code, and of the values and the user's functions that it refers to."""

    def __init__(self, value: Any) -> None:
        self.modules: set[ModuleType] = set()
        self._seen: dict[int, Any] = {}
        self.text = hashlib.sha256(b"\0".join(self._parts(value))).hexdigest()[:8]

    def _parts(self, value: Any, names: tuple[str, ...] = ()) -> Iterator[bytes]:
        yield type(value).__name__.encode()
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            yield from (f"{value.shape}{value.dtype}".encode(), value.tobytes())
        elif isinstance(value, str | bytes | int | float | complex | np.generic | Path | range):
            yield repr(value).encode()
        elif isinstance(value, set | frozenset):
            yield from sorted(b"".join(self._parts(item)) for item in value)
        elif isinstance(value, tuple | ModuleType) or id(value) not in self._seen:
            self._seen[id(value)] = value
            # Of a module, only the attributes that the function names count.
            inner = _names(value.__code__) if isinstance(value, FunctionType) else ()
            for part in self._contents(value, names):
                yield from self._parts(part, inner)

    def _contents(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(value, tuple | list | dict):
            return list(value.items() if isinstance(value, dict) else value)
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_argcount]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, ModuleType):
            if not self._is_users(value):
                return [value.__name__]
            return [vars(value)[name] for name in names if name in vars(value)]
        is_users = self._is_users(sys.modules.get(getattr(value, "__module__", None) or ""))
        if isinstance(value, FunctionType) and (is_users or value.__closure__):
            cells = []
            for cell in value.__closure__ or ():
                with suppress(ValueError):
                    cells.append(cell.cell_contents)
            read = _globals(value.__code__) if is_users else []
            used = [value.__globals__[name] for name in read if name in value.__globals__]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used]
        if isinstance(value, type) and is_users and value.__module__ != "builtins":
            return [*value.__bases__, *(v for k, v in vars(value).items() if k not in UNSEEN)]
        if hasattr(value, "__qualname__"):
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        with suppress(Exception):
            # An object is what it would be rebuilt from.
            return [] if value is None else list(value.__reduce_ex__(2)[:3])
        return [getattr(value, "__func__", None) or getattr(value, "fget", None)]

    def _is_users(self, module: ModuleType | None) -> bool:
        if module is None or module.__name__ == "__main__":
            return True
        file = getattr(module, "__file__", None)
        if not file or file.startswith(tuple(INSTALLED)) or "site-packages" in file:
            return False
        if module.__name__.partition(".")[0] == "mplib":
            return False
        self.modules.add(module)
        return True


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return sum(inner, code.co_names)


def _globals(code: CodeType) -> list[str]:
    own = [i.argval for i in dis.get_instructions(code) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return sum((_globals(const) for const in code.co_consts if isinstance(const, CodeType)), own)


def _name(function: Any) -> str:
    if isinstance(function, partial):
        simple = (f"{k}={v!s}" for k, v in function.keywords.items() if np.isscalar(v))
        return f"{_name(function.func)}({', '.join(simple)})"
    return str(getattr(function, "__name__", type(function).__name__))


def _load(text: str) -> Callable[..., Any]:
    """Run the user's file as it is now, whatever was imported before, and return the function."""
    source, _, name = text.rpartition(":")
    is_file = source.endswith(".py")
    folder = str(Path(source).expanduser().resolve().parent if is_file else Path.cwd())
    sys.path.insert(0, folder)
    try:
        spec = None if is_file else find_spec(source)
        file = str(Path(source).expanduser() if is_file else (spec and spec.origin) or "")
        if is_file or (file.endswith(".py") and not file.startswith(tuple(INSTALLED))):
            module = ModuleType(f"own_{Path(file).stem}")
            module.__file__, module.__package__ = file, (spec and spec.parent) or ""
            sys.modules[module.__name__], space = module, vars(module)
            exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), space)
        else:
            space = vars(import_module(source))
    except Exception as error:
        raise ValueError(f"{text!r} cannot be loaded: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    function: Any = space.get(name)
    if not callable(function):
        raise ValueError(f"{source} has no function {name!r}.")
    return function


def _received(label: str, payload: bytes) -> Own:
    return Own(label, pickle.loads(payload))
