"""The label NAME@DIGEST of a user's function, regressor or matrix.

The digest hashes a function's own source and the arguments that are bound to it, so that two edits
or two variants stay apart. It does not follow what the function calls or reads, and so is no
evidence that stored rows still hold. Only the user's `version` says that.
"""

import ast
import hashlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from mplib.base.digests import outline
from mplib.experiments.user_code.regressors import is_regressor

MARK = "@"
PLAIN = (str, bytes, int, float, complex, range, PurePath, np.generic, type(None))
# A version changes only so many last digits, so that a row can be traced to its unversioned point.
VERSION_DIGITS = 4


def label_of(value: Any, name: str | None = None) -> str:
    """Return the label of a value."""
    return f"{' '.join((name or _name(value)).split())}{MARK}{_digest(*_parts(value, ()))}"


def plain_name(label: str) -> str:
    """Return a label without its digest."""
    return re.sub(f"(?<=.){MARK}[0-9a-f]{{8}}$", "", label)


def salted(label: str, salt: str) -> str:
    """Return another label of the same name."""
    return f"{plain_name(label)}{MARK}{_digest(label.encode(), salt.encode())}"


def versioned(label: str, version: str | None) -> str:
    """Return a label under a version."""
    if version is None:
        return label
    return stem(label) + salted(label, f"version {version}")[-VERSION_DIGITS:]


def stem(label: str) -> str:
    """Return the part of a label that is the same under every version."""
    return label[:-VERSION_DIGITS]


def closure_of(function: FunctionType) -> Iterator[Any]:
    """Yield the values that a function has captured."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that is not yet set
            yield cell.cell_contents


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:8]


def _parts(value: Any, outer: tuple[int, ...]) -> Iterator[bytes]:
    """Yield the description of a value. `outer` has the ids of those that hold it."""
    yield type(value).__name__.encode()
    if type(value) is np.ndarray and not value.dtype.hasobject:
        yield from (f"{value.shape}{value.dtype}".encode(), value.tobytes())
    elif isinstance(value, PLAIN):
        yield repr(value).encode()
    elif id(value) not in outer:
        for part in _contents(value):
            yield from _parts(part, (*outer, id(value)))


def _contents(value: Any) -> list[Any]:
    match value:
        case tuple() | list():
            return [*value, *([type(value)] if callable(value) else [])]
        case dict():
            return list(value.items())
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case FunctionType():
            # A captured list or dict may be a counter or a cache, which changes with each call.
            captured = [x for x in closure_of(value) if not isinstance(x, list | dict)]
            return [_source(value), value.__defaults__, value.__kwdefaults__, captured]
        case type():
            return [value.__qualname__, *(vars(value).get(name) for name in ("fit", "__call__"))]
    if is_regressor(value):
        return [type(value), value.get_params(deep=False)]
    if not callable(value):
        return []
    state = getattr(value, "__dict__", {})
    settings = {k: v for k, v in state.items() if isinstance(v, PLAIN) and not k.startswith("_")}
    return [state.get("__wrapped__") or (type(value), getattr(value, "__name__", ""), settings)]


def _source(function: FunctionType) -> str:
    """Return a function's syntax tree as text, or where Python has no source, its bytecode."""
    with suppress(OSError, TypeError, SyntaxError):
        text = inspect.getsource(function.__code__)
        with suppress(SyntaxError):  # the lines of a lambda need not be a statement
            return outline(ast.parse(textwrap.dedent(text)))
        return " ".join(text.split())
    return _bytecode(function.__code__)


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return ascii((code.co_code, constants, code.co_names))


def _name(value: Any) -> str:
    if isinstance(value, partial):
        simple = (f"{k}={v!s}" for k, v in value.keywords.items() if np.isscalar(v))
        return f"{_name(value.func)}({', '.join(simple)})"
    if is_regressor(value) and len(text := repr(value)) <= 60 and " at 0x" not in text:
        return text.removesuffix("()")
    return str(getattr(value, "__name__", type(value).__name__))
