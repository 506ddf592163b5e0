"""Stacks of polynomials on [-1, 1]: interpolation, and where they first turn negative.

A polynomial is Σ c_k T_k(x), with the Chebyshev polynomials T_k(cos θ) = cos kθ. If a function is
analytic inside the ellipse with foci ±1 whose half-axes sum to ρ, its interpolant at N Chebyshev
nodes errs by about ρ⁻ᴺ (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from mplib.base.arrays import EPS, Floats

# Off centre, so that a symmetric problem never has a crossing exactly there. Any such value
# serves.
PROBE = -0.0573591
# Two walks outward from the probe, to the left and to the right. Their 16 steps are tuned on the
# benchmark; a bound on the curvature catches what lies between steps. It affects only speed.
WALKS = np.linspace(PROBE, [-1.0, 1.0], 17).T
STRIDE = float(np.abs(np.diff(WALKS)).max())
# Derived: even pure bisection takes a step of a walk to below EPS in this many.
NEWTON_STEPS = 50


def node_count(width: float, error: float) -> int:
    """Return how many nodes fit a function analytic in |Im t| < π on an interval this wide."""
    log_rho = np.arcsinh(2 * np.pi / max(width, error))  # the ellipse's half-height is sinh(log ρ)
    return max(2, int(np.ceil(-np.log(error) / log_rho)))


def basis(x: Floats, count: int) -> Floats:
    """Return the first `count` Chebyshev polynomials at x, along a new last axis."""
    angles = np.arccos(np.minimum(np.maximum(x, -1.0), 1.0))
    return np.cos(angles[..., None] * np.arange(count))


class Interpolation:
    """Polynomials given by their values at Chebyshev nodes, the ends included."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.nodes = np.asarray(chebyshev.chebpts2(count), dtype=np.float64)
        self._transform = np.linalg.inv(basis(self.nodes, count))
        self._weights = (-1.0) ** np.arange(count)  # of the barycentric formula
        self._weights[[0, -1]] /= 2
        self._walks = basis(WALKS.ravel(), count).T
        self._derivative = np.pad(chebyshev.chebder(np.eye(count)), ((0, 1), (0, 0))).T
        squares = np.arange(count) ** 2
        self._curvature = squares * (squares - 1) / 3  # the largest |T_k''|, by Markov

    def at(self, x: Floats) -> Floats:
        """Return the matrices that take node values to values at x, (*x.shape, nodes)."""
        # The barycentric formula. At a node, that node's term outweighs all others.
        distances = x[..., None] - self.nodes
        distances[distances == 0] = EPS**2
        terms = self._weights / distances
        return terms / (terms @ np.ones(self.count))[..., None]

    def restriction(self, left: Floats, right: Floats) -> Floats:
        """Return the matrices that take node values to coefficients on each [left, right]."""
        points = left[:, None] + (right - left)[:, None] * (self.nodes + 1) / 2
        return self._transform @ self.at(points)

    def reach(self, coefficients: Floats, noise: Floats) -> Floats:
        """Return how far each polynomial stays nonnegative on both sides of the probe.

        `coefficients` is (polynomials, nodes), and the result (polynomials, 2).
        A dip no deeper than `noise` does not count.
        """
        values = (coefficients @ self._walks).reshape(-1, *WALKS.shape)
        negative = values < -noise[:, None, None]
        step = negative.argmax(axis=2)
        sides = np.arange(2)
        inner, outer = WALKS[sides, step - 1], WALKS[sides, step]
        found = step > 0

        # Between two steps a polynomial can dip unseen only where it is both low and level.
        bend = (np.abs(coefficients) @ self._curvature * STRIDE**2)[:, None, None]
        low_and_level = (np.abs(values[..., 1:]) < bend) & (np.abs(np.diff(values)) < bend)
        unclear = low_and_level.any(axis=(1, 2)) & (bend.ravel() > noise) & ~negative[:, 0, 0]
        for row in np.flatnonzero(unclear):
            for dip in _dips(coefficients[row], noise[row]):
                side = int(dip > PROBE)
                if not found[row, side] or abs(dip - PROBE) < abs(outer[row, side] - PROBE):
                    passed = np.abs(WALKS[side] - PROBE) <= abs(dip - PROBE)
                    inner[row, side], outer[row, side] = WALKS[side, passed][-1], dip
                    found[row, side] = True

        ends = np.full(found.shape, [-1.0, 1.0])
        rows = np.nonzero(found)[0]
        if rows.size:
            ends[found] = self._roots(coefficients[rows], inner[found], outer[found], noise[rows])
        return ends

    def _roots(self, coefficients: Floats, inner: Floats, outer: Floats, noise: Floats) -> Floats:
        """Find a root in each bracket by Newton's method, bisecting where a step leaves it."""
        with_slope = np.stack([coefficients, coefficients @ self._derivative], axis=1)
        x = (inner + outer) / 2
        for _ in range(NEWTON_STEPS):
            value, slope = (with_slope @ basis(x, self.count)[..., None])[..., 0].T
            inner, outer = np.where(value > 0, x, inner), np.where(value > 0, outer, x)
            newton = x - value / np.where(slope == 0, 1.0, slope)
            inside = (newton - inner) * (newton - outer) <= 0
            settled = np.abs(value) <= noise
            x = np.where(inside, newton, np.where(settled, x, (inner + outer) / 2))
            if settled.all():
                break
        return x


def _dips(coefficients: Floats, noise: float) -> Floats:
    """Return the turning points in (-1, 1) at which a polynomial is below -noise."""
    slope = chebyshev.chebder(chebyshev.chebtrim(coefficients, noise / 100))
    turns = np.real(chebyshev.chebroots(slope))
    turns = turns[np.abs(turns) < 1]
    return np.asarray(turns[chebyshev.chebval(turns, coefficients) < -noise], dtype=np.float64)


interpolation = cache(Interpolation)
