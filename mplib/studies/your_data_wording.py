"""The sentences of the your_data report."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from mplib.base.arrays import Floats
from mplib.base.labels import SHOWN, Labels
from mplib.base.messages import EstimatorWords, Finding
from mplib.estimator import MultiPenaltyLasso
from mplib.selection.posterior import DISAGREEMENT, Posterior

NAMED = 5  # columns in one sentence
# From this fraction of the variance on, the report says through which columns v acts.
MUCH = 0.05
# The columns that it counts carry this fraction of v together.
MOST_OF_V = 0.8


CHECKED = (
    "The fit was checked for outlying rows, for effects that rest on one row, and for columns that "
    "drift along the rows as the errors do. It assumes linear effects, and noise of one size. It "
    "cannot detect groups of related rows in random order, or a cluster of leverage points."
)


class ReportWords(EstimatorWords):
    """The findings, with the notebook's parameters, and each row by its line and its value."""

    ADVICE = EstimatorWords.ADVICE | {
        "outliers": {
            "sample_weight": "If the noise is larger in some rows, name a column of precisions in "
            "weights."
        }
    }

    def __init__(
        self, X: pd.DataFrame, y: Floats, target: str, lines: Sequence[int], given: Collection[str]
    ) -> None:
        super().__init__(Labels(None, tuple(X.columns)), given)
        self.X, self.y, self.lines = X, pd.Series(y, name=target), lines

    def spurious(self, found: Finding) -> str:
        return f"{self._not_significant(found)} They are not named, but still enter predictions."

    def _rows(self, found: Finding) -> str:
        values = self.X.iloc[:, found.columns[0]] if found.columns else self.y
        rows = []
        for row in found.rows:
            label = self.X.index[row]
            name = f"{label!r}, " if isinstance(label, str) else ""
            rows.append(f"{self.lines[row]} ({name}{values.name} = {values.iloc[row]:.10g})")
        return _some(rows, "and", SHOWN // 2)


def headline(chosen: int, rows: int, columns: int) -> str:
    """Say how many columns were chosen."""
    verb = "is" if chosen <= 1 else "are"
    return f"{chosen or 'None'} of the {columns} columns {verb} significant, in {rows} samples."


def effect(name: str, row: pd.Series, stand_ins: Sequence[str], references: dict[str, str]) -> str:
    """Describe one chosen column, from its row of `Report.effects`."""
    change = "one unit more"
    for category, reference in references.items():
        if name.startswith(f"{category}="):
            change = f"this, in place of {reference or 'the other levels'},"
    mean, lower, upper = rounded(row.effect, row.lower, row.upper)
    line = (
        f"- {name}: {change} goes with {'+' * (mean[0] != '-')}{mean} in the target (95 % interval "
        f"{lower} to {upper}). Its inclusion probability is {row.probability:.2f}"
    )
    if stand_ins:
        line += f"; {_some(stand_ins, 'or')} could replace it, and the effect is theirs together"
    return f"{line}."


def rounded(mean: float, lower: float, upper: float) -> list[str]:
    """Write an effect and its interval to the place at which the width has two digits.

    An end that would round to zero gets its first digit, so that its sign shows.
    """
    largest = max(abs(lower), abs(upper))
    if not 0 < largest < math.inf:
        return [f"{value:g}" for value in (mean, lower, upper)]
    leading = math.floor(math.log10(largest))
    last = math.floor(math.log10(max(upper - lower, 1e-13 * largest))) - 1
    if nearest := min(abs(lower), abs(upper)):
        last = last if round(nearest, -last) else math.floor(math.log10(nearest))
    form = f".{max(-last, 0)}f" if -5 < leading < 9 else f".{max(leading - last, 0)}e"
    return [format(round(value, -last) + 0.0, form) for value in (mean, lower, upper)]


def reference_levels(references: dict[str, str]) -> list[str]:
    """Name the level against which each category is measured."""
    levels = ", ".join(f"{category}={level}" for category, level in references.items() if level)
    return [f"Categories are measured against their reference levels: {levels}."] if levels else []


def series_intervals(rho: float) -> str:
    """Say where the intervals of a series come from."""
    return (
        f"The rows form a series (ρ = {rho:.2f}), so these intervals come from a Prais–Winsten "
        "regression. The probabilities do not allow for that."
    )


def variance(explained: float, in_blocks: bool, set_aside: int) -> str:
    """Say how much of the target is explained."""
    if math.isnan(explained):
        return "The rows are too few to say how much of the target the columns explain."
    text = (
        f"All columns together explain about {explained:.0%} of the target's variance, in "
        f"{'blocks of ' * in_blocks}rows that the fit has not seen."
    )
    if set_aside:
        rows = "row that was" if set_aside == 1 else f"{set_aside} rows that were"
        text += f" This leaves out the {rows} set aside."
    return text


def dense_part(
    explained: float, through_v: float, carriers: pd.Series, any_named: bool
) -> list[str]:
    """Say through which columns v acts, if it explains much."""
    lines = []
    if min(through_v, explained) >= MUCH:
        count = int((carriers.cumsum() < MOST_OF_V).sum()) + 1
        opening = (
            "The small effects count too" if any_named else "The columns still matter together"
        )
        lines.append(
            f"{opening}: v acts mostly through {_some(list(carriers.index[:count]), 'and')}. "
            "If these columns are correlated, one real effect may be spread over them."
        )
    if explained > 0.5 and not any_named:
        lines.append(
            "Either all effects are small, or the rows are too few to find the large ones."
        )
    return lines


def why_not(other: Any, selected: pd.Series, spurious: Collection[int]) -> str:
    """Say why a row of the ranking was not selected, if its score does not show that."""
    if other.score <= selected.score:
        return ""
    if not set(other.support).isdisjoint(spurious):
        return "has a spurious column"
    if other.log_odds < 0:
        return "less probable, once β and u are integrated out"
    return "less probable, or an entry fails its t-test"


def doubts(model: MultiPenaltyLasso, posterior: Posterior, words: ReportWords) -> list[str]:
    """Say what the checks still find after the corrections, and if the probabilities are rough."""
    # The headline has the verdict, and `variance` the share.
    findings = [found for found in model.choice_.findings if found.kind != "nothing_stands_out"]
    told = list(map(words.tell, findings))
    if posterior.disagreement > DISAGREEMENT:
        told.append(
            f"Two Markov chains disagree by {posterior.disagreement:.2f} on the probability of a "
            "column. Read the probabilities as rough, and try another seed."
        )
    return told


def cautions(corrections: Sequence[str], notes: Sequence[str]) -> list[str]:
    """List the corrections and the warnings, and say what was checked and what is assumed."""
    lines = []
    for title, items in (("Corrections", corrections), ("Warnings and notes", notes)):
        if items:
            lines += ["", f"{title} (rows are numbered as in the file, from 1):"]
            lines += [f"- {item}" for item in dict.fromkeys(items)]
    return [*lines, "", CHECKED]


def _some(names: Sequence[str], conjunction: str, most: int = NAMED) -> str:
    more = f" {conjunction} {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
