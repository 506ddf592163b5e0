"""The steps of the pictures notebook, from its parameters to a table of sources."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata
from scipy.ndimage import maximum_filter
from scipy.optimize import curve_fit

from mplib.base import validation
from mplib.base.arrays import Floats, Ints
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
        narrow, wide = (
            validation.check_nonnegative(name, parse(parameters[name]))
            for name in ("source_width", "background_width")
        )
        if not 0 < narrow < wide <= max(self.picture.shape):
            raise ValueError(
                "The widths are in pixels, and need 0 < source_width < background_width <= "
                f"{max(self.picture.shape)}, the longer side; not {narrow:g} and {wide:g}."
            )
        self.width = narrow
        self.blur = Convolution(gaussian_kernel(narrow), self.picture.shape)
        self.smoothing = Convolution(gaussian_kernel(wide), self.picture.shape)

    def fit(self, progress: bool = False) -> list[str]:
        """Compute `tiling` and `choice`, and return the text of all warnings."""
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
        return [*self._notes, *self._check_width(), *(str(warning.message) for warning in caught)]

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

    def _check_width(self) -> list[str]:
        """Measure the width of the brightest sources, and name it if it is not the given one."""
        light = self.parts()["sources"]
        radius = int(np.ceil(3 * self.width)) + 1
        is_peak = (light == maximum_filter(light, radius)) & (light > 1e-3 * light.max())
        peaks = np.argwhere(is_peak)[np.argsort(-light[is_peak])[:MEASURED_PEAKS]]
        # In the picture itself, since a wrong width also bends the fitted background.
        fits = [_fitted_width(self.picture, peak, radius, self.width) for peak in peaks]
        widths = [width for width, error in fits if 2 * error < WIDTH_TOLERANCE * width]
        if not widths:
            return []
        # Blends and galaxies are wider than stars, so the narrow peaks decide.
        measured = np.quantile(widths, 0.25)
        if abs(measured / self.width - 1) < WIDTH_TOLERANCE:
            return []
        effect = "one can be listed as several" if measured > self.width else "their fluxes are off"
        return [
            f"The bright sources are about {measured:.2f} pixels wide, and not {self.width:g}, so "
            f"{effect}. Give source_width={measured:.2f}."
        ]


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
