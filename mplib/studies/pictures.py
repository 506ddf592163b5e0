"""The steps of the pictures notebook, from its parameters to a table of sources."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata
from scipy.ndimage import generate_binary_structure, maximum_filter, median_filter
from scipy.optimize import curve_fit
from scipy.special import ndtri

from mplib.base import validation
from mplib.base.arrays import Floats, Ints, indices
from mplib.base.messages import PictureWords
from mplib.experiments.parsing import parse
from mplib.files.images import load_picture
from mplib.operators.convolution import Convolution
from mplib.selection import select_support
from mplib.studies.pictures_fields import gaussian_kernel, positions
from mplib.tiling.construction import support_tiling

# Pixels belong to one source if they lie within so many widths, or touch. Tuned on simulated skies,
# and a little below the two widths at which two Gaussians have a single peak.
RESOLUTION, TOUCHING = 1.7, 1.5
# The width is measured on so many of the brightest peaks. A misfit counts from this share on, and
# a peak counts if its standard error is under half of that.
MEASURED_PEAKS, WIDTH_TOLERANCE = 100, 0.12
# Unless they are given, a source's width starts at this, and the background's is so many times it.
FIRST_WIDTH, BACKGROUND_WIDTHS = 1.0, 3.0
# A pixel is hot or dead if its four neighbours follow it half as much as they would a star, within
# these shares, even with so many standard deviations added. Tuned on simulated and real skies.
FOLLOWED, DEVIATIONS = (0.05, 0.13), 1.0
# A picture in which no source is found may have wider ones, if it reaches so many times as far
# above its median as below. A smooth background alone is about symmetric.
LOPSIDED = 3.0
MOST_FITS = 5  # Time


class SourceSearch:
    """A picture, ready to fit. The notebook's `parameters` are checked at once.

    If they name no file, the picture is the `example`.
    """

    def __init__(self, parameters: Mapping[str, Any], example: Floats) -> None:
        self.max_support = validation.check_count(
            "max_support", parameters["max_support"], minimum=1
        )
        self.level = validation.check_level("level", parse(parameters["level"]))
        self._notes: list[str] = []
        if parameters["picture"]:
            with warnings.catch_warnings(record=True, action="always") as caught:
                self.picture = load_picture(str(parameters["picture"]))
            self._notes = [str(warning.message) for warning in caught]
        else:
            self.picture = example
        names = ("source_width", "background_width")
        given = {name: parse(parameters[name]) for name in names}
        self._narrow, self._wide = (
            None if width is None else validation.check_nonnegative(name, width)
            for name, width in given.items()
        )
        self._set_width(
            min(FIRST_WIDTH, (self._wide or np.inf) / 2) if self._narrow is None else self._narrow
        )

    def fit(self, progress: bool = False) -> list[str]:
        """Compute `tiling` and `choice`. Return what was mended or measured, and all warnings."""
        mended, first = list[int](), self.width
        for fits_left in reversed(range(MOST_FITS)):
            warned = self._fit_once(progress)
            hot = self._mend_hot_pixels() if fits_left else []
            mended += hot
            measured = self._other_width()
            wanted = measured or (2 * self.width if self._may_hide_wider_sources() else None)
            if fits_left and wanted and self._narrow is None and self._allows(wanted):
                self._set_width(wanted)
            elif not hot:
                break

        notes = list(self._notes)
        if mended:
            places = PictureWords(self.picture.shape).places(tuple(mended))
            notes.append(f"Hot or dead pixels got the median of their neighbours: {places}.")
        if self.width != first and self.choice.support:
            notes.append(f"The fit uses the width of the bright sources, about {self.width:.2f}.")
        if measured:
            effect = "one can be listed as several" if measured > self.width else "fluxes are off"
            notes.append(
                f"The bright sources are about {measured:.2f} pixels wide, and not "
                f"{self.width:.3g}, so {effect}. Try source_width={measured:.2f}."
            )
        return [*notes, *warned]

    def parts(self) -> dict[str, Floats]:
        """Return the picture, and the three parts that add up to it."""
        choice, shape = self.choice, self.picture.shape
        sources = (self.blur @ choice.u).reshape(shape)
        background = (self.smoothing @ choice.v + choice.covariate_coef).reshape(shape)
        parts = {"picture": self.picture, "sources": sources, "background": background}
        return parts | {"residual": self.picture - sources - background}

    def table(self) -> pd.DataFrame:
        """Return each source's centroid, its `peak` and its total `flux`, the brightest first.

        A source between pixels is fitted by several of them, whose number is in `pixels`.
        """
        places = positions(self.choice.support, self.picture.shape)
        u, kernel = self.choice.u[list(self.choice.support)], self.blur.kernel
        groups = np.zeros(len(u))
        if len(u) > 1:
            reach = max(RESOLUTION * self.width, TOUCHING)
            groups = fclusterdata(places, reach, "distance", method="average")
        moments = pd.DataFrame(places * u[:, None], columns=["row", "column"])
        sums = moments.assign(u=u, pixels=1).groupby(groups).sum()
        table = sums[["row", "column"]].div(sums.u, axis=0)
        table = table.assign(
            peak=sums.u * kernel.max(), flux=sums.u * kernel.sum(), pixels=sums.pixels
        )
        return table.sort_values("flux", ascending=False, ignore_index=True)

    def _background_width(self, narrow: float) -> float:
        return (
            min(BACKGROUND_WIDTHS * narrow, max(self.picture.shape))
            if self._wide is None
            else self._wide
        )

    def _allows(self, narrow: float) -> bool:
        return 0 < narrow < self._background_width(narrow) <= max(self.picture.shape)

    def _set_width(self, narrow: float) -> None:
        wide = self._background_width(narrow)
        if not self._allows(narrow):
            raise ValueError(
                "The widths are in pixels, and need 0 < source_width < background_width <= "
                f"{max(self.picture.shape)}, the longer side; not {narrow:g} and {wide:g}."
            )
        self.width = narrow
        self.blur = Convolution(gaussian_kernel(narrow), self.picture.shape)
        self.smoothing = Convolution(gaussian_kernel(wide), self.picture.shape)

    def _fit_once(self, progress: bool) -> list[str]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.tiling = support_tiling(
                self.blur,
                self.picture,
                self.max_support,
                "auto",
                dense=self.smoothing,
                covariates=np.ones(self.picture.shape),
                positive=True,
                progress=progress,
            )
            self.choice = select_support(self.tiling, level=self.level)
        return [str(warning.message) for warning in caught]

    def _mend_hot_pixels(self) -> list[int]:
        """Mend and return the pixels that the checks have found, if no star is that narrow."""
        found = indices([pixel for each in self.choice.findings for pixel in each.rows])
        if not found.size:
            return []
        picture, cross = self.picture, generate_binary_structure(2, 1)
        cross[1, 1] = False
        around = median_filter(picture, 5, mode="mirror")
        beside = median_filter(picture, footprint=cross, mode="mirror")
        noise = np.median(np.abs(picture - around)) / ndtri(0.75)
        height, followed = (picture - around).flat[found], (beside - around).flat[found]
        share = np.clip(np.exp(-0.5 / (self._other_width() or self.width) ** 2) / 2, *FOLLOWED)
        hot = np.unique(found[np.abs(followed) + DEVIATIONS * noise < share * np.abs(height)])
        self.picture = picture.copy()
        self.picture.flat[hot] = median_filter(picture, 3, mode="mirror").flat[hot]
        return list(hot.tolist())

    def _may_hide_wider_sources(self) -> bool:
        if self.choice.support:
            return False
        low, middle, high = np.quantile(median_filter(self.picture, 3), [0, 0.5, 1])
        return bool(high - middle > LOPSIDED * (middle - low))

    def _other_width(self) -> float | None:
        """Return the width of the brightest sources, if it is clearly not that of the fit."""
        light = self.parts()["sources"]
        radius = int(np.ceil(3 * self.width)) + 1
        is_peak = (light == maximum_filter(light, radius)) & (light > 1e-3 * light.max())
        peaks = np.argwhere(is_peak)[np.argsort(-light[is_peak])[:MEASURED_PEAKS]]
        # In the picture itself, since a wrong width also bends the fitted background.
        fits = [_fitted_width(self.picture, peak, radius, self.width) for peak in peaks]
        widths = [width for width, error in fits if 2 * error < WIDTH_TOLERANCE * width]
        if not widths:
            return None
        # Blends and galaxies are wider than stars, so the narrow peaks decide.
        measured = float(np.quantile(widths, 0.25))
        return measured if abs(measured / self.width - 1) >= WIDTH_TOLERANCE else None


def _fitted_width(picture: Floats, peak: Ints, radius: int, guess: float) -> tuple[float, float]:
    """Fit a Gaussian on a plane around a peak, and return its width with a standard error."""
    window = tuple(slice(max(centre - radius, 0), centre + radius + 1) for centre in peak)
    stamp, corner = picture[window], np.maximum(peak - radius, 0)
    rows, columns = np.indices(stamp.shape).reshape(2, -1) + corner[:, None]
    values = stamp.ravel()

    def star(_: Any, *parameters: float) -> Any:
        level, down, across, height, row, column, width = parameters
        plane = level + down * (rows - peak[0]) + across * (columns - peak[1])
        squares = (rows - row) ** 2 + (columns - column) ** 2
        return plane + height * np.exp(-squares / width**2 / 2)

    with warnings.catch_warnings(action="ignore"), suppress(RuntimeError, TypeError, ValueError):
        values = (values - values.min()) / np.ptp(values)
        best, covariance = curve_fit(star, rows, values, (0, 0, 0, 1, *peak, guess))
        return abs(best[-1]), np.sqrt(covariance[-1, -1])
    return guess, np.inf
