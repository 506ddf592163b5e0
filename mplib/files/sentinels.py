"""Numbers that are no measurements: codes for missing values, and rows of totals."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mplib.base.arrays import Flags, Floats
from mplib.files.cells import tidy
from mplib.files.numbers import readings

# What people and programs write for "missing": runs of 9, 8 or 7, and the ends of the ranges of
# integers and floats. 9 or 88 could as well be a count.
USUAL_CODE = re.compile(
    r"-9|-?(99+(\.9+)?|999+[78]|888+|777+|3276[78]|65535|214748364[78]|[\d.]+e\+[3-9]\d+)"
    r"|-(9\.9+|9+[78]|88|77)"
)
# A column needs this many other values before one can lie far from them.
FEWEST_OTHERS = 3
FEWEST_SAMPLES = 4
MOST_DECIMALS = 12
# A mean that is rounded more coarsely than this fraction of the spread would match by chance.
COARSE = 0.1


class Codes(NamedTuple):
    """What stands for a missing value, as numbers and as other text."""

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()

    def among(self, values: Floats) -> Flags:
        """Flag the codes among numbers, which may have been stored in single precision."""
        with np.errstate(over="ignore"):
            singles = np.array(self.numbers, dtype=np.float32)
        return np.isin(values, [*self.numbers, *singles[np.isfinite(singles)]])

    def match(self, cell: str) -> bool:
        """Tell whether a cell of text is a code."""
        return cell in self.words or any(value in self.numbers for value in readings(cell).values())


def as_codes(given: Any) -> Codes:
    """Check `na_values`: one number or text, or a list of them."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    numbers, words = [], set()
    for value in () if given is None else given if several else [given]:
        if isinstance(value, str) and (found := readings(tidy(value))):
            numbers.append(found.get(".", found.get(",", np.nan)))
        elif isinstance(value, str):
            words.add(tidy(value))
        elif isinstance(value, Real) and not isinstance(value, bool):
            numbers.append(float(value))
        else:
            raise ValueError(
                f"na_values must be a number, a text or a list of them, not {given!r}."
            )
    return Codes(tuple(numbers), frozenset(words))


def likely_codes(values: Floats) -> dict[float, list[int]]:
    """Return the usual codes that recur and lie apart from the rest, each with its columns."""
    columns, counts = defaultdict(list), Counter[float]()
    for ends in (np.fmin.reduce(values), np.fmax.reduce(values)):
        for j in (j for j, end in enumerate(ends.tolist()) if _is_usual_code(end)):
            column = values[np.isfinite(values[:, j]), j]
            if _lies_apart(code := float(ends[j]), column):
                columns[code].append(j)
                counts[code] += int(np.count_nonzero(column == code))
    # Among thousands of columns of counts, several may each reach 99 once.
    least = {code: len(found) + 1 if code == 99 else 2 for code, found in columns.items()}
    return {code: found for code, found in columns.items() if counts[code] >= least[code]}


def _is_usual_code(value: float) -> bool:
    return bool(USUAL_CODE.fullmatch(f"{value:.10g}"))


def _lies_apart(code: float, column: Floats) -> bool:
    """Tell whether a code is further from the other values than they are from each other."""
    others = np.unique(column)
    # Codes may stand at both ends, or come in pairs such as −99 and −98.
    ends = [end for end in (*others[:2], *others[-2:]) if _is_usual_code(end)]
    if len(others := np.setdiff1d(others, ends)) < FEWEST_OTHERS:
        return False
    distance = max(others[0] - code, code - others[-1])
    return bool(distance > others[-1] - others[0] or (code < 0 <= others[0]))


def summary_of(row: Floats, samples: Floats) -> str | None:
    """Tell whether a row equals the "sums" or the "means" of some samples, up to rounding.

    "most sums" says that it has the sums of most columns, but not of all.
    """
    with np.errstate(over="ignore", invalid="ignore"), warnings.catch_warnings(action="ignore"):
        sums, means = np.nansum(samples, axis=0), np.nanmean(samples, axis=0)
        spreads = np.nanstd(samples, axis=0)
        # A constant column, such as a year, may be repeated or left blank.
        compared = np.isfinite(row) & (spreads > 0)
        if len(samples) < FEWEST_SAMPLES or np.count_nonzero(compared) < 2:
            return None
        # The summary was rounded, and may come from samples that were not.
        rounding = 0.51 * _last_digit(row[None])
        slack = np.where((fine := _last_digit(samples[:100])) < 1, fine, 0.0)
        root = np.sqrt(len(samples))
        is_sum = np.abs(row - sums) <= rounding + slack * root + 1e-12 * np.abs(sums)
        is_mean = np.abs(row - means) <= rounding + slack / root + 1e-12 * np.abs(means)
    if is_mean[compared].all():
        return "means" if np.count_nonzero((rounding < COARSE * spreads)[compared]) > 1 else None
    if is_sum[compared].all():
        return "sums"
    beyond = is_sum & (np.abs(row) > np.fmax.reduce(np.abs(samples)))
    return "most sums" if beyond[compared].mean() > 0.5 else None


def _last_digit(values: Floats) -> Floats:
    """Return the power of ten, at most 1, to which each column is rounded."""
    digit = np.full(values.shape[1], 10.0**-MOST_DECIMALS)
    for decimals in range(MOST_DECIMALS - 1, -1, -1):
        rounded = (np.round(values, decimals) == values) | np.isnan(values)
        digit[rounded.all(axis=0)] = 10.0**-decimals
    return digit
