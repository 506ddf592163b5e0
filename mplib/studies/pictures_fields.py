"""Simulated fields of point sources on a smooth background: on the pixels, and between them."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mplib.base.arrays import Floats
from mplib.likelihood.profile import Support
from mplib.operators.convolution import Convolution

# In pixels, the standard deviations of a source and of the background's smoothing.
SOURCE_WIDTH = 1.5
BACKGROUND_WIDTH = 8.0
# The standard deviation of the background. That of the noise is 1.
BACKGROUND_SIZE = 5.0
# A source is found by a detection this near, in pixels, and a detection is false beyond this.
NEAR, FAR = 1, 2


class Field(NamedTuple):
    """A picture y = Au + Dv + δ, with its operators and the flat indices of its sources."""

    picture: Floats
    blur: Convolution
    background: Convolution
    support: Support


def gaussian_kernel(width: float, dimensions: int = 2) -> Floats:
    """Return a Gaussian kernel of unit norm, cut off at four standard deviations."""
    radius = int(np.ceil(4 * width))
    line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return np.asarray(reduce(np.multiply.outer, [line / np.linalg.norm(line)] * dimensions))


def star_field(
    shape: tuple[int, ...], count: int, seed: int, brightness: tuple[float, float] = (8, 20)
) -> Field:
    """Scatter sources anywhere, so that some overlap. Brightness is in standard errors."""
    rng, pixels = np.random.default_rng(seed), int(np.prod(shape))
    blur = Convolution(gaussian_kernel(SOURCE_WIDTH, len(shape)), shape)
    background = Convolution(gaussian_kernel(BACKGROUND_WIDTH, len(shape)), shape)
    places, u = np.sort(rng.choice(pixels, count, replace=False)), np.zeros(pixels)
    u[places] = rng.uniform(*brightness, count)
    y = blur @ u + background @ rng.normal(0, BACKGROUND_SIZE, pixels) + rng.normal(size=pixels)
    return Field(y.reshape(shape), blur, background, tuple(places.tolist()))


def positions(support: Support, shape: tuple[int, ...]) -> Floats:
    """Return the coordinates of flat indices, one in each row."""
    return np.transpose(np.unravel_index(np.array(support, dtype=np.intp), shape)).astype(float)


def matched(found: Support, truth: Support, shape: tuple[int, ...]) -> tuple[int, int]:
    """Count the sources with a detection within a pixel, and the detections over two from any."""
    near = _distances(truth, found, shape) <= NEAR
    far = _distances(found, truth, shape) > FAR
    return int(np.count_nonzero(near)), int(np.count_nonzero(far))


def _distances(points: Support, others: Support, shape: tuple[int, ...]) -> Floats:
    """Return how many pixels, along the worst axis, each point lies from the nearest other."""
    return np.asarray(KDTree(positions(others, shape)).query(positions(points, shape), p=np.inf)[0])


def fista(field: Field, beta: float, alpha: float, start: Floats) -> Iterator[Floats]:
    """Yield the iterates of FISTA for u ≥ 0 on the Lasso of Lemma 1, at two transforms each."""
    transform, a = field.blur.transform, field.blur.eigenvalues
    weights = beta / (beta + field.background.eigenvalues**2)
    curvature = a**2 * weights
    correlations = transform.inverse(a * weights * transform.forward(field.picture.ravel()))
    rate, u, ahead, momentum = 1 / curvature.max(), start, start, 1.0
    while True:
        gradient = transform.inverse(curvature * transform.forward(ahead)) - correlations
        u, previous = np.maximum(ahead - rate * (gradient + alpha), 0.0), u
        momentum, before = (1 + np.sqrt(1 + 4 * momentum**2)) / 2, momentum
        ahead = u + (before - 1) / momentum * (u - previous)
        yield u
