"""Three rival source finders, and how many stars each finds with no more false ones than we do.

A finder returns coordinates, one in each row, with its surest detection first.
"""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.special import ndtri

from mplib.base.arrays import Flags, Floats
from mplib.likelihood.significance import LEVEL
from mplib.operators.convolution import Convolution
from mplib.studies.pictures import SourceSearch
from mplib.studies.pictures_fields import (
    BACKGROUND_SIZE,
    BACKGROUND_WIDTH,
    FAR,
    FWHM_PER_WIDTH,
    SOURCE_WIDTH,
    gaussian_kernel,
    sky,
)

SETTING = ["sources", "faintest", "brightest", "seed"]
FWHM = SOURCE_WIDTH * FWHM_PER_WIDTH
ANY_SHAPE = {"sharpness_range": (-np.inf, np.inf), "roundness_range": (-np.inf, np.inf)}
# photutils takes the sky beyond the edges for black, so the picture is mirrored by this much.
MARGIN = 8


def compare_finders(sources: int, faintest: int, brightest: int, seed: int) -> dict[str, int]:
    """Count the stars that we find, and that each rival finds with no more false detections."""
    field = sky((128, 128), sources, seed, (faintest, brightest), wings=True)
    widths = {"source_width": SOURCE_WIDTH, "background_width": BACKGROUND_WIDTH}
    options = {"picture": "", "max_support": 2 * sources + 20, "level": LEVEL} | widths
    search = SourceSearch(options, field.picture)
    search.fit()
    ours = hits(search.table()[["row", "column"]].to_numpy(), field.places)
    false = int(np.count_nonzero(~ours))

    def found_by(ranked: Floats) -> int:
        inside = ((ranked > -1) & (ranked < field.picture.shape)).all(axis=1)
        hit = hits(ranked[inside], field.places)
        return int(np.count_nonzero(hit & (np.cumsum(~hit) <= false)))

    counts = {"mplib": int(np.count_nonzero(ours)), "false": false}
    with warnings.catch_warnings(action="ignore"):
        counts["DAOStarFinder"] = max(map(found_by, _star_finder(field.picture)), default=0)
        counts["IterativePSFPhotometry"] = max(map(found_by, _psf_fits(field.picture)), default=0)
    peaks, scores = _matched_filter(field.picture)
    # Without the oracle, the filter gets the threshold of our own first test.
    plain = hits(peaks[scores > -ndtri(LEVEL / (2 * field.picture.size))], field.places)
    counts["matched filter, no oracle"] = int(np.count_nonzero(plain))
    counts["its false"] = int(np.count_nonzero(~plain))
    return counts | {"matched filter": found_by(peaks)}


def hits(detections: Floats, stars: Floats) -> Flags:
    """Tell which detections are true. Each in turn claims the nearest free star within reach."""
    free, hit = np.ones(len(stars), dtype=bool), np.zeros(len(detections), dtype=bool)
    for index, detection in enumerate(detections):
        distances = np.where(free, np.linalg.norm(stars - detection, axis=1), np.inf)
        if distances.min(initial=np.inf) <= FAR:
            hit[index], free[distances.argmin()] = True, False
    return hit


def _without_background(picture: Floats, box: int) -> Floats:
    from photutils.background import Background2D

    mirrored = np.pad(picture, MARGIN, mode="symmetric")
    return np.asarray(mirrored - Background2D(mirrored, box, filter_size=1).background)


def _ranked(stars: Any, row: str, column: str, strength: Any) -> Floats:
    order = np.argsort(-np.nan_to_num(np.asarray(strength)), kind="stable")
    return np.asarray(np.transpose([stars[row], stars[column]])[order] - MARGIN)


def _star_finder(picture: Floats) -> Iterator[Floats]:
    """Yield the detections of DAOStarFinder under each of twelve settings."""
    from photutils.detection import DAOStarFinder

    for box in (5, 8):
        flat = _without_background(picture, box)
        for radius, cuts in product((2.0, 3.0, 4.0), ({}, ANY_SHAPE)):
            finder = DAOStarFinder(0.5, FWHM, sigma_radius=radius, min_separation=2, **cuts)
            if (stars := finder(flat)) is not None:
                yield _ranked(stars, "y_centroid", "x_centroid", -stars["daofind_mag"])


def _psf_fits(picture: Floats) -> Iterator[Floats]:
    """Yield the stars that are fitted, subtracted and sought again, under each of four settings."""
    from photutils.detection import DAOStarFinder
    from photutils.psf import CircularGaussianPSF, IterativePSFPhotometry, SourceGrouper

    for box, threshold in product((5, 8), (3.0, 4.5)):
        photometry = IterativePSFPhotometry(
            CircularGaussianPSF(fwhm=FWHM),
            fit_shape=7,
            finder=DAOStarFinder(threshold, FWHM, sigma_radius=3, min_separation=2, **ANY_SHAPE),
            grouper=SourceGrouper(5),
            aperture_radius=3,
            xy_bounds=2,
            maxiters=2,
        )
        if (stars := photometry(_without_background(picture, box))) is not None:
            yield _ranked(stars, "y_fit", "x_fit", stars["flux_fit"])


def _matched_filter(picture: Floats) -> tuple[Floats, Floats]:
    """Return the peaks and z scores of the best linear filter for one source, told the true β."""
    blur = Convolution(gaussian_kernel(SOURCE_WIDTH), picture.shape)
    smoothing = Convolution(gaussian_kernel(BACKGROUND_WIDTH), picture.shape)
    transform, a = blur.transform, blur.eigenvalues
    weights = 1 / (BACKGROUND_SIZE**-2 + smoothing.eigenvalues**2)
    correlations = transform.inverse(a * weights * transform.forward(picture.ravel()))
    scores = correlations / np.sqrt(transform.diagonal(transform.lag_table(a**2 * weights)))
    scores = scores.reshape(picture.shape)
    is_peak = scores == maximum_filter(scores, 3)
    order = np.argsort(-scores[is_peak])
    # The weights are BACKGROUND_SIZE² times the noise's precisions.
    return np.argwhere(is_peak)[order].astype(float), scores[is_peak][order] / BACKGROUND_SIZE
