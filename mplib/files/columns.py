"""From a table as it was read to a matrix of numbers: categories, dates, notes and gaps."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from unicodedata import normalize

import numpy as np

from mplib import checks
from mplib.arrays import Floats
from mplib.files.cells import position, tidy
from mplib.files.numbers import MISSING

MAX_LEVELS = 100
LONGEST_LEVEL = 60
DATE = re.compile(
    r"(\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|\d{4}-\d\d|\d{1,2}:\d\d|\d{1,2}\.?[- ]\w{3,9}[- ]\d{2,4}"
    r"|\w{3,9}\.? \d{1,2}, \d{4}).*"
)


@dataclass(frozen=True)
class Table:
    """Numbers, with NaN in gaps and in columns of text, and the names that the file has."""

    origin: str
    values: Floats
    where: Callable[[int, int], str]  # describes a cell
    header: list[str] | None = None
    labels: list[str] | None = None  # of the rows
    index_names: Sequence[str] = ()  # of columns that were taken as those labels
    texts: dict[int, list[str]] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)  # errors, unless their column is dropped

    @property
    def names(self) -> list[str]:
        """The header, with a name made up for each column that lacks one."""
        given = self.header or [""] * self.values.shape[1]
        return [str(name) or f"x{j}" for j, name in enumerate(given)]

    def find(self, argument: str, key: object, others: Sequence[str] = ()) -> int:
        """Return the column with a name, in any letter case, or else at a position."""
        names, text = self.names, tidy(str(key))
        found = {j for j, name in enumerate(names) if name == text}
        found = found or {j for j, name in enumerate(names) if name.casefold() == text.casefold()}
        if (place := position(key, len(names))) is not None and not (
            found and isinstance(key, str)
        ):
            found.add(place)
        if len(found) == 1:
            return found.pop()
        if found:
            raise ValueError(
                f"{self.origin}: {argument}={key!r} fits the columns at {sorted(found)}, from 0."
            )
        known = [*filter(None, others), *names]
        close = get_close_matches(text.lower(), [name.lower() for name in known], n=1)
        guess = [f" Did you mean {name!r}?" for name in known if name.lower() in close]
        problem = f"Give {argument}=" if key is None else f"{argument}={key!r} was not found"
        raise ValueError(
            f"{problem}: {self.origin} has {', '.join(map(repr, known[:12]))}"
            f"{', …' * (len(known) > 12)}.{''.join(guess[:1])}"
            + " y may also be a second file."
            * (argument == "target")
        )

    def matrix(self, columns: Sequence[int], gaps: bool) -> tuple[Floats, list[str]]:
        """Return columns as numbers, with their names. With `gaps`, missing values become NaN."""
        for j in self.faults.keys() & set(columns):
            raise ValueError(self.faults[j])
        parts: list[Floats] = []
        names, kept, sources = self.names, [], []
        for j in columns:
            if self.header and j not in self.texts and np.isnan(self.values[:, j]).all():
                self._warn(j, "is empty and is left out")
                continue
            levels = self._levels(j) if j in self.texts else {"": self.values[:, j]}
            parts += levels.values()
            kept += [f"{names[j]}={level}" if level else names[j] for level in levels]
            sources += [j] * len(levels)
        checks.check_size(self.origin, (len(self.values), len(parts)))
        values = np.column_stack(parts) if parts else self.values[:, :0]
        for row, column in np.argwhere(np.isinf(values))[:1]:
            raise ValueError(f"{self.where(row, sources[column])}: a value is infinite.")
        for row, column in () if gaps else np.argwhere(np.isnan(values))[:1]:
            raise ValueError(
                f"{self.where(row, sources[column])}: a value is missing. Fill it in, or give "
                'missing="drop" to leave such rows out, or missing="mean".'
            )
        return values, kept

    def _levels(self, column: int) -> dict[str, Floats]:
        """Return an indicator for each level of a category but the most common one."""
        cells = np.array(self.texts[column], dtype=object)
        # In a category, "none" is a level.
        absent = np.array([cell.lower() in MISSING - {"none"} for cell in cells])
        counts = Counter(cells[~absent])
        if (
            sum(count for cell, count in counts.items() if DATE.fullmatch(cell))
            > counts.total() / 2
        ):
            kind = "dates or times"
        elif len(counts) < 2 and not absent.any():
            kind = "one value only"
        elif (
            not 2 <= len(counts) <= min(MAX_LEVELS, counts.total() / 2)
            or absent.mean() > 0.5
            or max(map(len, counts)) > LONGEST_LEVEL
        ):
            kind = "free text"
        else:
            levels = sorted(counts)
            spellings = {normalize("NFKC", level).casefold().rstrip(".") for level in levels}
            if len(spellings) < len(levels):
                self._warn(column, f"has levels that differ only in spelling: {levels}")
            levels.remove(max(levels, key=counts.__getitem__))
            return {level: np.where(absent, np.nan, cells == level) for level in levels}
        self._warn(column, f"holds {kind} and is left out")
        return {}

    def _warn(self, column: int, text: str) -> None:
        warnings.warn(f"{self.origin}: the column {self.names[column]!r} {text}.", stacklevel=2)


def fill_gaps(A: Floats, y: Floats, names: list[str], missing: str) -> tuple[Floats, Floats]:
    """Drop the rows with gaps, or fill those of A with means. A gap in y always drops its row."""
    kept = ~np.isnan(y) & ~(np.isnan(A).any(axis=1) & (missing == "drop"))
    A, y = A[kept], y[kept]
    gaps = np.isnan(A)
    if not kept.any():
        raise ValueError(
            "Every row has a missing value. Leave the emptiest columns out with drop=."
        )
    for column in np.flatnonzero(gaps.all(axis=0))[:1]:
        raise ValueError(f"The column {names[column]!r} has no values. Leave it out with drop=.")
    if gaps.any() or not kept.all():
        warnings.warn(
            f"missing={missing!r} left out {np.count_nonzero(~kept)} of {len(kept)} rows"
            + f" and filled {gaps.sum()} cells" * bool(gaps.any())
            + ".",
            stacklevel=3,
        )
    return np.where(gaps, np.nanmean(A, axis=0), A) if gaps.any() else A, y
