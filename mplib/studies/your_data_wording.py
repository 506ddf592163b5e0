"""The sentences of the your_data report."""

import math
from collections.abc import Sequence

import pandas as pd

from mplib.base.labels import Labels
from mplib.base.messages import EstimatorWords
from mplib.estimator import MultiPenaltyLasso
from mplib.selection.posterior import DISAGREEMENT, Posterior

NAMED = 5  # columns in one sentence
# From this share of the variance on, the report says through which columns v acts.
MUCH = 0.05
# The columns that it counts carry this share of v together.
MOST_OF_V = 0.8


class ReportWords(EstimatorWords):
    """The findings, with the notebook's names for their remedies."""

    FOR_OUTLIERS = (
        "They stay in the fit. Check the values. If there are many, the noise is not of one size: "
        "transform the target, or name a column of precisions in weights."
    )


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
    mean, lower, upper = rounded(row.effect, row.lower, row.upper)
    line = (
        f"- {name}: {change} goes with {'+' * (mean[0] != '-')}{mean} in the target (95 % interval "
        f"{lower} to {upper}). It stands out with probability {row.probability:.2f}"
    )
    if stand_ins:
        line += f"; {_some(stand_ins, 'or')} could stand in, and the effect is theirs together"
    return f"{line}."


def rounded(mean: float, lower: float, upper: float) -> list[str]:
    """Write an effect and its interval to the place at which the width has two digits."""
    largest = max(abs(lower), abs(upper))
    if not 0 < largest < math.inf:
        return [f"{value:g}" for value in (mean, lower, upper)]
    leading = math.floor(math.log10(largest))
    last = math.floor(math.log10(max(upper - lower, 1e-13 * largest))) - 1
    form = f".{max(-last, 0)}f" if -5 < leading < 9 else f".{max(leading - last, 0)}e"
    return [format(round(value, -last) + 0.0, form) for value in (mean, lower, upper)]


def reference_levels(references: dict[str, str]) -> list[str]:
    """Name the level against which each category is measured."""
    levels = ", ".join(f"{category}={level}" for category, level in references.items() if level)
    return [f"Categories are measured against their reference levels: {levels}."] if levels else []


def variance(
    explained: float, through_v: float, carriers: pd.Series, any_named: bool, in_blocks: bool
) -> list[str]:
    """Say how much of the target is explained, and through which columns v has a part in that."""
    if math.isnan(explained):
        return ["", "The rows are too few to say how much of the target the columns explain."]
    lines = [
        "",
        f"All columns together explain about {explained:.0%} of the target's variance, in "
        f"{'blocks of ' * in_blocks}rows that the fit has not seen.",
    ]
    if min(through_v, explained) >= MUCH:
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


def doubts(model: MultiPenaltyLasso, posterior: Posterior, labels: Labels) -> list[str]:
    """Say what the checks still find after the remedies, and if the probabilities are rough."""
    # The headline has the verdict, and `variance` the share.
    findings = [found for found in model.choice_.findings if found.kind != "nothing_stands_out"]
    told = list(map(ReportWords(labels).tell, findings))
    if posterior.disagreement > DISAGREEMENT:
        told.append(
            f"Two Markov chains disagree by {posterior.disagreement:.2f} on the probability of a "
            "column. Read the probabilities as rough, and try another seed."
        )
    return told


def cautions(remedies: Sequence[str], notes: Sequence[str]) -> list[str]:
    """List what the fit did about trouble in the data, and then the warnings."""
    lines = []
    for title, items in (("Remedies that were used", remedies), ("Warnings and notes", notes)):
        if items:
            lines += ["", f"{title} (rows without a label count from 0):"]
            lines += [f"- {item}" for item in dict.fromkeys(items)]
    return lines or [
        "",
        "No warnings: the checks found no outlier, series or finding from one row.",
    ]


def _some(names: Sequence[str], conjunction: str) -> str:
    more = f" {conjunction} {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more
