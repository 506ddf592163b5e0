"""What the checks find, and its messages: in rows and columns, or in pixels."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mplib.base.labels import SHOWN, Labels, listed

# An image's noise is inflated from this ratio of the residual's deviation to its robust value on.
INFLATED = 1.5


class Finding(NamedTuple):
    """What a check has found. The method of `Words` that `kind` names shows what `sizes` are."""

    kind: str
    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()
    sizes: tuple[float, ...] = ()


class Words:
    """The warnings about a table, or about a signal in one dimension."""

    # The advice for each kind of finding, by the option that it would set.
    ADVICE = {
        "offset": {"intercept": "Give covariates=np.ones(len(y))."},
        "outliers": {
            "outliers": "Give outliers=True to set such rows aside.",
            "sample_weight": "If the noise is larger in some rows, give sample_weight.",
        },
        "series": {
            "dense": "Give the smooth part its own operator with dense=, or use "
            "MultiPenaltyLasso, which tests for spurious columns."
        },
    }

    def __init__(self, labels: Labels, given: Collection[str] = ()) -> None:
        """`given` are the options that are already set, which no message advises."""
        self.labels, self.given = labels, given

    def tell(self, found: Finding) -> str:
        options = self.ADVICE.get(found.kind, {})
        advice = [text for option, text in options.items() if option not in self.given]
        return " ".join([getattr(self, found.kind)(found), *advice])

    def offset(self, found: Finding) -> str:
        return (
            "y has an offset that the columns do not explain, as when they are centred, but y is "
            "not. The offset is treated as noise, and can hide the support."
        )

    def outliers(self, found: Finding) -> str:
        largest, _ = found.sizes
        subject = "Row {} lies" if len(found.rows) == 1 else "Rows {} lie"
        return (
            f"{subject.format(self._rows(found))} up to {largest:.0f} standard deviations from "
            "the prediction by the other rows, which can add a column to the support or remove "
            "one. Check the values, or transform y if it has a long tail."
        )

    def series(self, found: Finding) -> str:
        (excess,) = found.sizes
        return (
            "The rows are not independent: the errors of neighbouring rows correlate by "
            f"{excess:+.2f} more than the model allows, as in a time series. Unrelated columns can "
            "then seem significant."
        )

    def single_row(self, found: Finding) -> str:
        return (
            f"The effect of column {self._columns(found)} rests on row {self._rows(found)} alone: "
            "without that row it is not significant. Check the row, gather more like it, or leave "
            "the column out."
        )

    def extreme_cell(self, found: Finding) -> str:
        return (
            f"Column {self._columns(found)} has an extreme value in row {self._rows(found)}, which "
            "can hide its effect. Check that cell, or leave the row out."
        )

    def other_size(self, found: Finding) -> str:
        return (
            "The chosen support has {} entries and not {}: the paths end sooner, or ties make them "
            "skip that size. Ask for another size, or leave it open."
        ).format(*found.sizes)

    def past_limit(self, found: Finding) -> str:
        return (
            "The search stops at {} entries, but a support of about {} fits far better. Raise "
            "max_support to about {}."
        ).format(*found.sizes)

    def at_limit(self, found: Finding) -> str:
        return (
            "The chosen support reached the search limit of {} entries, so a larger one may fit "
            "better. Raise max_support."
        ).format(*found.sizes)

    def nothing_stands_out(self, found: Finding) -> str:
        (share,) = found.sizes
        return (
            f"No column is significant, although together they explain about {share:.0%} of y. "
            "Either all effects are small, or the rows are too few to recover the large ones. "
            "Predictions remain valid. More rows would tell the two cases apart."
        )

    def _rows(self, found: Finding) -> str:
        return listed(found.rows, self.labels.rows)

    def _columns(self, found: Finding) -> str:
        return listed(found.columns, self.labels.columns)


class EstimatorWords(Words):
    """The warnings of the estimator, and the account of its corrections."""

    ADVICE = {
        "offset": {"intercept": "Give fit_intercept=True."},
        "outliers": {"sample_weight": Words.ADVICE["outliers"]["sample_weight"]},
    }

    def outliers(self, found: Finding) -> str:
        return f"{super().outliers(found)} They stay in the fit."

    def cells_set_aside(self, found: Finding) -> str:
        return (
            f"{self._rows_are(found)} set aside for an extreme value that hid the effect of "
            f"column {self._columns(found)}."
        )

    def rows_set_aside(self, found: Finding) -> str:
        return f"{self._rows_are(found)} set aside as outlying in y."

    def limit_raised(self, found: Finding) -> str:
        return "The search limit is raised to {} entries.".format(*found.sizes)

    def spurious(self, found: Finding) -> str:
        return f"{self._not_significant(found)} They leave the support, but not the prediction."

    def spurious_kept(self, found: Finding) -> str:
        return f"{self._not_significant(found)} They stay in the support, since its size is given."

    def _not_significant(self, found: Finding) -> str:
        (rho,) = found.sizes
        return (
            f"The errors are autocorrelated along the rows (ρ = {rho:.2f}). These columns are too, "
            f"and are not significant once that is allowed for: {self._columns(found)}."
        )

    def _rows_are(self, found: Finding) -> str:
        return ("Row {} is" if len(found.rows) == 1 else "Rows {} are").format(self._rows(found))


class PictureWords(Words):
    """The warnings about an image or a volume of some shape."""

    ADVICE = {"offset": {"intercept": "Give covariates=np.ones(y.shape)."}}
    ADVICE["nothing_stands_out"] = {"dense": "Give a smooth background its own kernel with dense=."}

    def __init__(self, shape: tuple[int, ...], given: Collection[str] = ()) -> None:
        super().__init__(Labels(), given)
        self.shape = shape

    def offset(self, found: Finding) -> str:
        return (
            "The image has an offset, such as a sky level, that the model does not explain. The "
            "offset is treated as noise, and can hide sources."
        )

    def outliers(self, found: Finding) -> str:
        largest, inflation = found.sizes
        subject = "The pixel at {} lies" if len(found.rows) == 1 else "The pixels at {} lie"
        message = (
            f"{subject.format(self.places(found.rows))} up to {largest:.0f} standard deviations "
            "from the fit, and can hide or fake a source. Repair hot or saturated pixels, or crop "
            "the objects that are not point sources."
        )
        if inflation > INFLATED:
            message += (
                f" They make the residual's deviation {inflation:.1f} times its robust value, so "
                "faint sources are lost."
            )
        return message

    def series(self, found: Finding) -> str:
        (excess,) = found.sizes
        return (
            f"The residuals of neighbouring pixels correlate by {excess:+.2f} more than the model "
            "allows, as after resampling or with a wrong kernel. Faint sources can then seem "
            "certain. Check the widths of the kernels, or bin the pixels."
        )

    def single_row(self, found: Finding) -> str:
        return (
            f"The source at {self.places(found.columns)} rests on the pixel at "
            f"{self.places(found.rows)} alone. Check whether that is a hot pixel."
        )

    def nothing_stands_out(self, found: Finding) -> str:
        (share,) = found.sizes
        return (
            f"No source is significant, although the dense part explains about {share:.0%} of the "
            "image. Either all sources are faint, or they are too crowded to separate."
        )

    def places(self, pixels: tuple[int, ...]) -> str:
        shown = np.transpose(np.unravel_index(list(pixels[: SHOWN // 4]), self.shape)).tolist()
        more = f" and {len(pixels) - len(shown):,} more" if len(pixels) > len(shown) else ""
        return ", ".join(str(tuple(place)) for place in shown) + more
