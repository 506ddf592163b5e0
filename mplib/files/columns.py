"""From a table as it was read to a matrix of numbers: categories, dates, notes and gaps."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mplib.base import validation
from mplib.base.arrays import Flags, Floats, Ints
from mplib.files.cells import position, tidy
from mplib.files.numbers import DASHES, MISSING
from mplib.files.sentinels import Codes

Texts = NDArray[np.object_]  # the cells of a column

MAX_LEVELS = 100
# Three short numbers with hyphens, as in a fertiliser's 10-10-10, are no date.
DATE = re.compile(
    r"(\d{1,4}[/.] ?\d{1,2}[/.] ?\d{1,4}|\d\d?-\d\d?-\d{4}|\d{4}-\d\d?|\d{1,2}:\d\d"
    r"|\d{1,2}\.?[- ][^\W\d]{3,9}[- ]\d{2,4}|[^\W\d]{3,9}\.? \d{1,2}, \d{4}).*"
)
# A spelling with at most this fraction of a level's cells, or with one cell, is a typing error.
RARE = 0.15
GENOTYPE = re.compile(r"((\w)\2)+")  # such as Aa or AaBb, in lower case


class Matrix(NamedTuple):
    """Columns as numbers, with NaN for missing values."""

    values: Floats
    names: list[str]
    references: dict[str, str]  # for each category, the level that has no column


@dataclass(frozen=True)
class Table:
    """Numbers, with NaN for missing values and in columns of text, and their names."""

    origin: str
    values: Floats
    where: Callable[[int, int], str]  # describes a cell
    header: list[str] | None = None
    labels: list[str] | None = None  # of the rows
    index_names: Sequence[str] = ()  # of columns that were taken as those labels
    texts: dict[int, Texts] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)  # errors, unless their column is dropped
    lines: Ints | None = None  # of the rows in the file, unless they simply count from 1

    @cached_property
    def names(self) -> list[str]:
        """The header, with a name made up for each column that lacks one."""
        return [name_of(self.header, j) for j in range(self.values.shape[1])]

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
        listing = ", ".join([*map(repr, known[:12]), *(["…"] if len(known) > 12 else [])])
        hints = guess[:1]
        if argument == "target" and not guess:
            hints.append(
                f" y may also be a second file, whose relative path starts in {Path.cwd()}."
            )
            hints += [" If the columns were not split, give sep=."] * (len(names) == 1)
        raise ValueError(f"{problem}: {self.origin} has {listing}.{''.join(hints)}")

    def rows(self, kept: Ints) -> Self:
        """Return the table with only some of its rows."""
        if len(kept) == len(self.values):
            return self
        return replace(
            self,
            values=self.values[kept],
            where=lambda row, column: self.where(int(kept[row]), column),
            labels=self.labels and [self.labels[i] for i in kept],
            lines=kept + 1 if self.lines is None else self.lines[kept],
            texts={j: cells[kept] for j, cells in self.texts.items()},
        )

    def with_gaps(self, codes: Codes) -> Self:
        """Return the table with gaps in place of the codes for missing values."""
        if not any(codes):
            return self
        values = np.where(codes.among(self.values), np.nan, self.values)
        texts = {j: np.where(_among(c, codes.match), "", c) for j, c in self.texts.items()}
        return replace(self, values=values, texts=texts)

    def usable(self, columns: Sequence[int], may_drop: bool = False) -> list[int]:
        """Return the columns that hold numbers or a category, and warn of the others."""
        if faulty := self.faults.keys() & set(columns):
            advice = " The column can also be left out with drop=." * may_drop
            raise ValueError(self.faults[min(faulty)] + advice)
        kept, is_empty = [], np.all(np.isnan(self.values), axis=0)
        for j in columns:
            if j in self.texts and (kind := self._other_than_a_category(j)):
                self._warn(j, f"holds {kind} and is left out")
            elif j not in self.texts and self.header and is_empty[j]:
                self._warn(j, "is empty and is left out")
            else:
                kept.append(j)
        return kept

    def gaps(self, columns: Sequence[int]) -> Flags:
        """Flag the cells of these columns that lack a value."""
        lacking = np.isnan(self.values)
        for j in self.texts.keys() & set(columns):
            lacking[:, j] = self._absent(j)
        return lacking[:, columns]

    def matrix(self, columns: Sequence[int], gaps: bool) -> Matrix:
        """Return usable columns as numbers. With `gaps`, missing values become NaN."""
        parts: list[Floats] = []
        names, kept, sources, references = self.names, [], [], {}
        for j in columns:
            levels = {"": self.values[:, j]}
            if j in self.texts:
                references[names[j]], levels = self._levels(j)
            parts += levels.values()
            kept += [f"{names[j]}={level}" if level else names[j] for level in levels]
            sources += [j] * len(levels)
        validation.check_size(self.origin, (len(self.values), len(parts)))
        values = np.column_stack(parts) if parts else self.values[:, :0]
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise ValueError(f"{self.where(row, sources[column])}: a value is infinite.")
        if not gaps and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            raise ValueError(
                f"{self.where(row, sources[column])}: a value is missing. Fill it in, or give "
                'missing="drop" to leave such rows out, or missing="mean".'
            )
        return Matrix(values, kept, references)

    def _absent(self, column: int) -> Flags:
        """Flag the gaps in a category. "None" is a level, and so are "Na", and "-" beside "+"."""
        cells = set(self.texts[column])
        words = MISSING - {"none"} - (DASHES if "+" in cells else set())
        gaps = {cell for cell in cells if len(cell) < 5 and cell.lower() in words} - {"Na"}
        # A column of ticks, such as yes or blank, has no gaps.
        levels = set(map(_spelling, islice(cells - gaps, MAX_LEVELS)))
        is_ticked = len(levels) == 1 and gaps <= {"", *DASHES}
        return np.isin(self.texts[column], [] if is_ticked else list(gaps))

    def _other_than_a_category(self, column: int) -> str | None:
        """Say what a column of text holds, unless it is a category."""
        absent = self._absent(column)
        counts = Counter(self.texts[column][~absent])
        some = dict(islice(counts.items(), 10 * MAX_LEVELS))
        dates = sum(count for cell, count in some.items() if DATE.fullmatch(cell))
        if dates > (sum(some.values()) - counts[""]) / 2:
            return "dates or times"
        if len(counts) < 2:
            return "one value only"
        if absent.mean() > 0.5:
            return "mostly blanks"
        # Blanks count among the rows, so that one of them does not tip a small table.
        too_many = len(set(map(_spelling, some))) > min(MAX_LEVELS, len(self.values) / 2)
        return "free text" if too_many else None

    def _levels(self, column: int) -> tuple[str, dict[str, Floats]]:
        """Return the most common level of a category, and an indicator for each other one."""
        absent = self._absent(column)
        counts = Counter(self.texts[column][~absent])
        if len(counts) < 2:
            self._warn(column, "has one value only in the rows that are kept, and is left out")
        usual, slips = dict[str, str](), {}
        for level, count in counts.most_common():
            first = usual.setdefault(_spelling(level), level)
            is_rare = count <= max(RARE * (count + counts[first]), 1)
            if first != level and is_rare and not GENOTYPE.fullmatch(_spelling(level)):
                slips[level] = first
        if slips:
            self._warn(column, f"has rare spellings, which are read as the usual ones: {slips}")
        codes, distinct = pd.factorize(self.texts[column])
        meant = np.array([slips.get(cell, cell) for cell in distinct], dtype=object)
        for rare, level in slips.items():
            counts[level] += counts.pop(rare)
        if "" in counts:
            self._warn(column, "has one value or none, and a blank is read as its absence")
        levels = sorted(counts)
        reference = "" if "" in counts else max(levels, key=counts.__getitem__, default="")
        others = (level for level in levels if level != reference)
        indicators = {level: np.where(absent, np.nan, (meant == level)[codes]) for level in others}
        return reference or "blank", indicators

    def _warn(self, column: int, text: str) -> None:
        warnings.warn(f"{self.origin}: the column {self.names[column]!r} {text}.", stacklevel=2)


def _among(cells: Texts, test: Callable[[str], bool]) -> Flags:
    codes, distinct = pd.factorize(cells)
    return np.array(list(map(test, distinct)))[codes]


def _spelling(level: str) -> str:
    """Return what the spellings of one level have in common."""
    return normalize("NFKC", level).casefold().rstrip(".")


def name_of(header: Sequence[str] | None, column: int) -> str:
    """Return the name by which the options take a column."""
    return (str(header[column]) if header else "") or f"x{column}"


def filled(matrix: Matrix) -> Floats:
    """Return the values with each missing value filled by its column's mean."""
    gaps = np.isnan(matrix.values)
    if gaps.all(axis=0).any():
        name = matrix.names[int(gaps.all(axis=0).argmax())]
        raise ValueError(f"The column {name!r} has no values. Leave it out with drop=.")
    if not gaps.any():
        return matrix.values
    return np.where(gaps, np.nanmean(matrix.values, axis=0), matrix.values)
