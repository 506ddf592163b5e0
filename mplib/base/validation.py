"""Input checks. Everything past this module may assume finite float64 arrays."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from mplib.base.arrays import Floats
from mplib.base.labels import check_order
from mplib.exceptions import LimitError

# β has the units of A², and weighted sums of squares must neither overflow nor underflow.
LARGEST_SCALE = 1e60


@dataclass(slots=True)
class Limits:
    """Sizes past which `mplib` refuses a problem. Assign to a field to change it."""

    max_entries: int = 500_000_000
    max_tiles: int = 500_000
    max_tie_steps: int = 500  # in one tie, besides one for each entry of `max_support`


limits = Limits()


def check_size(name: str, shape: Sequence[int]) -> None:
    """Refuse an array that would be too large once it is dense."""
    entries = math.prod(int(length) for length in shape)
    if entries > limits.max_entries:
        raise LimitError(
            f"{name} has shape {tuple(shape)}, {8 * entries / 1e9:.3g} GB as a dense array, and "
            f"the limit is {limits.max_entries:,} entries. If the machine has about four times "
            "that much memory, raise mplib.limits.max_entries."
        )


def as_floats(name: str, values: Any) -> Floats:
    """Convert to a dense float64 array, which may be the caller's own: do not write to it."""
    check_size(name, getattr(values, "shape", ()))
    if sparse.issparse(values):
        values = values.toarray()
    elif hasattr(values, "matmat"):
        values = _operator_matrix(values)
    check_unmasked(name, values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length.") from error
    check_size(name, array.shape)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} has complex values; only real problems are supported.")
    if array.dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, none missing: {error}") from error


def check_unmasked(name: str, values: Any) -> None:
    """Refuse masked entries, whose hidden values a plain array would bring back."""
    parts = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise ValueError(
            f"{name} has masked entries, which are missing; fill them in or drop them."
        )


def _operator_matrix(operator: Any) -> Any:
    """Apply a SciPy or PyLops operator to the unit vectors, a block at a time."""
    n, step = int(operator.shape[1]), 256
    units = (np.eye(n, min(step, n - start), -start) for start in range(0, n, step))
    return np.hstack([np.reshape(operator.matmat(block), (-1, block.shape[1])) for block in units])


def check_values(name: str, array: Floats) -> None:
    """Refuse an array that is empty, not finite or of an absurd scale."""
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    scale = max(array.max(), -array.min())
    if not np.isfinite(scale):
        where = np.argwhere(~np.isfinite(array))[0]
        kind = "NaN" if np.isnan(array[tuple(where)]) else "infinite"
        raise ValueError(f"{name} must be finite, but {name}{where.tolist()} is {kind}.")
    if scale > LARGEST_SCALE or 0 < scale < 1 / LARGEST_SCALE:
        raise ValueError(
            f"The largest entry of {name} is {scale:.3g}. Rescale {name} to bring it between "
            f"{1 / LARGEST_SCALE:g} and {LARGEST_SCALE:g}."
        )


def check_problem(A: Any, y: Any) -> tuple[Floats, Floats]:
    """Return A as an (m, n) array and y as an (m,) array."""
    check_order(A, {"y": y})
    matrix, datum = as_floats("A", A), as_floats("y", y)
    if matrix.ndim != 2:
        raise ValueError(f"A must be a matrix, but its shape is {matrix.shape}.")
    if datum.ndim == 2 and 1 in datum.shape:
        datum = datum.ravel()
    if datum.ndim != 1:
        raise ValueError(f"y must be a vector, but its shape is {datum.shape}.")
    check_values("A", matrix)
    check_values("y", datum)
    if len(datum) != len(matrix):
        raise ValueError(f"A has {len(matrix)} rows, but y has {len(datum)} entries.")
    return matrix, datum


def check_columns(name: str, values: Any, rows: int) -> Floats:
    """Return a matrix with the rows of A. A vector is one column."""
    matrix = as_floats(name, values)
    if matrix.ndim not in (1, 2) or len(matrix) != rows:
        raise ValueError(f"{name} must have the {rows} rows of A, but its shape is {matrix.shape}.")
    if matrix.size:
        check_values(name, matrix)
    return matrix[:, None] if matrix.ndim == 1 else matrix


def check_factors(name: str, values: Any, length: int, each: str) -> Floats:
    """Return numbers from 0 to ∞, one for each row or column of A. One number stands for all."""
    factors = as_floats(name, values)
    if factors.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must have one entry for each of the {length} {each} of A, but its shape is "
            f"{factors.shape}."
        )
    factors = np.broadcast_to(factors, length)
    if not (factors >= 0).all():
        place = int(np.argmin(factors >= 0))
        raise ValueError(
            f"{name} must be neither negative nor missing, but {name}[{place}] is {factors[place]}."
        )
    return factors


def check_flag(name: str, value: Any) -> bool:
    """Return True or False. Text such as "false" is refused, and not taken as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_level(name: str, value: Any) -> float:
    """Return a probability strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, minimum: int = 0) -> int:
    """Return a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def check_nonnegative(name: str, value: Any) -> float:
    """Return a number in [0, ∞]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number from 0 to inf, not {value!r}.")
    return float(value)


def check_range(name: str, pair: Any) -> tuple[float, float]:
    """Return (low, high) with 0 ≤ low < high ≤ ∞."""
    try:
        low, high = (check_nonnegative(name, end) for end in pair)
        if low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be (low, high) with 0 <= low < high <= inf, not {pair!r}.")


def check_option(name: str, value: Any, options: Sequence[str]) -> str:
    """Return one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def check_support(
    name: str, given: Any, n: int, names: Sequence[str] | None = None
) -> tuple[int, ...]:
    """Return distinct columns, sorted. They may be given by their `names`."""
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 1:
        given = given.ravel()  # as from np.argwhere
    columns = list(given) if np.iterable(given) and not isinstance(given, str) else [None]
    if names:
        columns = [names.index(j) if isinstance(j, str) and j in names else j for j in columns]
    valid = all(isinstance(j, Integral) and not isinstance(j, bool) for j in columns)
    support = tuple(sorted(map(int, columns))) if valid else ()  # type: ignore[arg-type]
    if not valid or len(set(support)) < len(support) or not all(0 <= j < n for j in support):
        raise ValueError(
            f"{name} must list distinct integers from 0 to {n - 1}, not {reprlib.repr(given)}. "
            "np.flatnonzero turns a mask or coefficients into one."
        )
    return support
