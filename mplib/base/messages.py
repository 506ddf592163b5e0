"""What the checks find, and how that is told: in rows and columns, or in pixels."""

from typing import NamedTuple

import numpy as np

from mplib.base.labels import SHOWN, Labels, listed

# A picture's noise is inflated from this ratio of the residual's deviation to its robust value on.
INFLATED = 1.5


class Finding(NamedTuple):
    """What a check has found. The method of `Words` that `kind` names shows what `sizes` are."""

    kind: str
    rows: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()
    sizes: tuple[float, ...] = ()


class Words:
    """The warnings about a table, or about a signal in one dimension."""

    # The remedies, which have other names for the users of the estimator and of the report.
    FOR_OFFSET = "Give covariates=np.ones(len(y))."
    FOR_OUTLIERS = (
        "Check the values, or give outliers=True to set such rows aside. If many remain, the noise "
        "is not of one size: transform y, or give sample_weight."
    )
    FOR_SERIES = (
        "Give the smooth part its own operator with dense=, or use MultiPenaltyLasso, which "
        "filters the rows."
    )

    def __init__(self, labels: Labels) -> None:
        self.labels = labels

    def tell(self, found: Finding) -> str:
        return str(getattr(self, found.kind)(found))

    def offset(self, found: Finding) -> str:
        return (
            "y has an offset that the columns do not explain, as when they are centred, but y is "
            f"not. It passes for noise, and can hide the support. {self.FOR_OFFSET}"
        )

    def outliers(self, found: Finding) -> str:
        largest, _ = found.sizes
        subject = "Row {} lies" if len(found.rows) == 1 else "Rows {} lie"
        return (
            f"{subject.format(self._rows(found))} up to {largest:.0f} standard deviations from "
            f"what the others predict, and can hide or fake an entry. {self.FOR_OUTLIERS}"
        )

    def series(self, found: Finding) -> str:
        (excess,) = found.sizes
        return (
            "The rows are not independent: the errors of neighbouring rows correlate by "
            f"{excess:+.2f} more than the model allows, as in a time series. Unrelated columns can "
            f"then seem certain. {self.FOR_SERIES}"
        )

    def single_row(self, found: Finding) -> str:
        return (
            f"The entry of column {self._columns(found)} rests on row {self._rows(found)} alone: "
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
            f"No column stands out, although together they explain about {share:.0%} of y. Either "
            "all effects are small, or there are more large ones than these rows can separate. "
            "Predictions from v still hold. To tell the two apart, gather more rows."
        )

    def _rows(self, found: Finding) -> str:
        return listed(found.rows, self.labels.rows)

    def _columns(self, found: Finding) -> str:
        return listed(found.columns, self.labels.columns)


class EstimatorWords(Words):
    """The warnings of the estimator, which has already applied the remedies that it may."""

    FOR_OFFSET = "Give fit_intercept=True."
    FOR_OUTLIERS = (
        "They stay in the fit. Check the values. If there are many, the noise is not of one size: "
        "transform y, or give sample_weight."
    )
    FOR_SERIES = (
        "A filter on the rows does not help here. Give the time or the group in covariates."
    )


class PictureWords(Words):
    """The warnings about a picture or a volume of some shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(Labels())
        self.shape = shape

    def offset(self, found: Finding) -> str:
        return (
            "The picture has an offset, such as a sky level, that the model does not explain. It "
            "passes for noise, and can hide sources. Give covariates=np.ones(y.shape)."
        )

    def outliers(self, found: Finding) -> str:
        largest, inflation = found.sizes
        subject = "The pixel at {} lies" if len(found.rows) == 1 else "The pixels at {} lie"
        message = (
            f"{subject.format(self.places(found.rows))} up to {largest:.0f} standard deviations "
            "from the fit, and can hide or fake a source. Mend hot or saturated pixels, or crop "
            "the objects that are no points."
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
            f"No source stands out, although a dense glow explains about {share:.0%} of the "
            "picture. Either all sources are faint, or they are too crowded to separate. Give a "
            "smooth background its own kernel with dense=."
        )

    def places(self, pixels: tuple[int, ...]) -> str:
        shown = np.transpose(np.unravel_index(list(pixels[: SHOWN // 4]), self.shape)).tolist()
        more = f" and {len(pixels) - len(shown):,} more" if len(pixels) > len(shown) else ""
        return ", ".join(str(tuple(place)) for place in shown) + more
