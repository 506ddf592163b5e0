"""The sentences of the your_data report."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mplib.base.labels import Labels, listed
from mplib.base.messages import Words

NOTHING_STANDS_OUT = Words(Labels()).nothing_stands_out(0.5).partition(",")[0]
NAMED = 5  # columns in one sentence
# From this share of the variance on, the report says through which columns v acts.
MUCH = 0.05
# The columns that it counts carry this share of v together.
MOST_OF_V = 0.8
# The library's advice, where the notebook has another parameter for it or none.
ADVICE = {
    "covariates=np.ones(len(y)), or fit_intercept=True to the estimator": "fit_intercept=True",
    "give sample_weight": "name a column of precisions with weights=",
    "Give the smooth part its own operator with dense=": "Name the time or place in covariates=",
    "Give select_support extra=[np.flatnonzero(posterior.probabilities > 0.5)]": (
        "Go by the probabilities"
    ),
    "Raise sweeps, or read": "Try another seed, and read",
    "Standardise the columns, or leave it out": "Give standardise=True, or name it in drop=",
}


def headline(chosen: int, rows: int, columns: int) -> str:
    """Say how many columns were chosen."""
    verb = "stands" if chosen <= 1 else "stand"
    return f"{chosen or 'None'} of the {columns} columns {verb} out, in {rows} samples."


def effect(name: str, row: pd.Series, stand_ins: Sequence[str], references: dict[str, str]) -> str:
    """Describe one chosen column, from its row of `Report.effects`."""
    change = "one unit more"
    for category, reference in references.items():
        if name.startswith(f"{category}="):
            change = f"this, in place of {reference or 'the other levels'},"
    if "probability" not in row:
        return f"- {name}: {change} goes with {row.u + row.v:+.3g} in the target."
    mean, lower, upper = rounded(row.effect, row.lower, row.upper)
    line = (
        f"- {name}: {change} goes with {'+' * (mean[0] != '-')}{mean} in the target (95 % interval "
        f"{lower} to {upper}). It stands out with probability {row.probability:.2f}"
    )
    return f"{line}; {_some(stand_ins, 'or')} could stand in." if stand_ins else f"{line}."


def rounded(mean: float, lower: float, upper: float) -> list[str]:
    """Write an effect and its interval to the place at which the width has two digits."""
    largest = max(abs(lower), abs(upper))
    if not 0 < largest < math.inf:
        return [f"{value:g}" for value in (mean, lower, upper)]
    leading = math.floor(math.log10(largest))
    last = math.floor(math.log10(max(upper - lower, 1e-13 * largest))) - 1
    form = f".{max(-last, 0)}f" if -5 < leading < 9 else f".{max(leading - last, 0)}e"
    return [format(round(value, -last) + 0.0, form) for value in (mean, lower, upper)]


def best_support(lacks: Sequence[str], adds: Sequence[str], level: float) -> str:
    """Say how the chosen support differs from the columns that stand out."""
    changes = {"leaves out": lacks, "also holds": adds}
    text = ", and ".join(
        f"{verb} {_some(names, 'and')}" for verb, names in changes.items() if names
    )
    return f"The fitted u is that of the single best support at level={level:g}, which {text}."


def reference_levels(references: dict[str, str]) -> list[str]:
    """Name the level against which each category is measured."""
    levels = ", ".join(f"{category}={level}" for category, level in references.items() if level)
    return [f"Categories are measured against their reference levels: {levels}."] if levels else []


def variance(
    explained: float, shares: pd.Series, carriers: pd.Series, any_named: bool
) -> list[str]:
    """Say how much of the target is explained, and through which columns v has a part in that."""
    if not shares.any():
        return ["The target does not vary."]
    if math.isnan(explained):
        return ["", "The rows are too few to say how much of the target the columns explain."]
    lines = [
        "",
        f"All columns together explain about {explained:.0%} of the target's variance, in rows "
        "that the fit has not seen.",
    ]
    if min(shares.v, explained) >= MUCH:
        count = int((carriers.cumsum() < MOST_OF_V).sum()) + 1
        opening = (
            "The small effects count too" if any_named else "So it is not true that nothing matters"
        )
        lines.append(
            f"{opening}: v acts mostly through {_some(list(carriers.index[:count]), 'and')}. "
            "If those are alike, one real effect may be spread over them."
        )
    if explained > 0.5 and not any_named:
        lines.append("Either all effects are small, or the large ones need more rows to stand out.")
    return lines


def cautions(notes: Sequence[str], set_aside: Sequence[Any]) -> list[str]:
    """List the warnings of the reading and of the fit, and the rows that were set aside."""
    # The headline has the verdict and `variance` the share, and this warning would have others.
    notes = [note for note in notes if not note.startswith(NOTHING_STANDS_OUT)]
    lines = [f"- {_for_the_notebook(note)}" for note in dict.fromkeys(notes)]
    if set_aside:
        lines.append(
            f"- Set aside as outliers: the rows {listed(range(len(set_aside)), set_aside)}."
        )
    if not lines:
        return [
            "",
            "No warnings: the checks found no outlier, offset, series or finding from one row.",
        ]
    return ["", "Warnings and notes (rows without a label count from 0):", *lines]


def _for_the_notebook(note: str) -> str:
    for advice, instead in ADVICE.items():
        note = note.replace(advice, instead)
    return note


def _some(names: Sequence[str], conjunction: str) -> str:
    more = f" {conjunction} {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more
