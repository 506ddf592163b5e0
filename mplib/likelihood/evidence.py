"""The likelihood of a support and a β under y ~ N(A_I u, τ²(AAᵀ + βI)), with u and τ fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtrit

from mplib.arrays import Floats, Ints, nonzero, solve
from mplib.family import BLOCK, LassoFamily

Support = tuple[int, ...]

# The chance of admitting one false column when the size is unknown.
FALSE_ALARM = 0.02
# A residual below this share of the datum is rounding.
EXACT_FIT = 1e-10
# Data counts as centred up to single precision.
CENTRED = 1e-6


class Evidence:
    """Deviance −2 log L(I, β) = N log RSS + Σ log(β + λ), up to a constant."""

    def __init__(self, family: LassoFamily, beta_range: tuple[float, float]) -> None:
        self.family, self.beta_range = family, beta_range
        y, basis = family.y, family.decomposition.basis
        m, rank = basis.shape
        mean = np.full(m, m**-0.5)
        overlap = mean @ basis
        centred = m > 1 and bool(
            overlap**2 @ family.eigenvalues <= CENTRED**2 * family.top
            and abs(mean @ y) <= CENTRED * np.linalg.norm(y)
        )
        # Centring removes one direction, though rounding can leave it a tiny eigenvalue.
        self.counted = ~(centred & (np.abs(overlap) > 0.9))
        # The part of y outside the range of A is pure measurement noise. If there is none, those
        # directions are constraints, such as repeated rows, and not measurements.
        self.outside = float(np.linalg.norm(y - basis @ family.datum) ** 2)
        self.null = m - rank - (centred and bool(self.counted.all()))
        if self.null <= 0 or self.outside <= EXACT_FIT**2 * (y @ y):
            self.outside, self.null = 0.0, 0
        self.dimension = int(self.counted.sum()) + self.null

    def size_penalties(self, max_size: int) -> Floats:
        """Return what each size up to `max_size` must gain in deviance over the empty support.

        Each entry must pass a t-test at level FALSE_ALARM, shared among the remaining columns.
        """
        before = np.arange(min(max_size, self.family.shape[1], max(self.dimension - 1, 0)))
        freedom = self.dimension - before - 1
        critical = stdtrit(freedom, FALSE_ALARM / (2 * (self.family.shape[1] - before)))
        steps = self.dimension * np.log1p(critical**2 / freedom)
        return np.concatenate([[0.0], steps.cumsum(), np.full(max_size - len(before), np.inf)])

    def weights(self, beta: float | Floats) -> Floats:
        """Return the metric (AAᵀ + βI)⁻¹ in the basis of the decomposition, up to a factor."""
        return self.family.weights(self.family.coordinate(beta)) * self.counted

    def deviances(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the deviance of each support at one β."""
        weights, inside = self.weights(beta), np.empty(len(supports))
        for rows, _, residuals in fits(self.family, supports, weights):
            inside[rows] = residuals**2 @ weights
        return self._deviance(inside, np.asarray(beta), weights)

    def best_beta(self, support: Support) -> tuple[float, float]:
        """Return the most likely β in the range for one support, and the deviance there."""
        family, (low, high) = self.family, self.beta_range
        smallest = family.bottom
        if self.null:
            signal = float(np.sum(family.datum**2 / family.eigenvalues))
            smallest = min(smallest, self.outside / self.null / (signal or np.inf)) or smallest
        start, end = np.log(np.clip([1e-4 * smallest, 1e4 * family.top], low, high))
        grid = np.linspace(start, end, max(5, int((end - start) / 2)))
        for _ in range(2):
            best = int(
                np.clip(_last_minimum(self._profile(support, np.exp(grid))), 1, len(grid) - 2)
            )
            grid = np.linspace(grid[best - 1], grid[best + 1], 7)
        # The vertex of a parabola through the best three points, unless an end does as well.
        values = self._profile(support, np.exp(grid))
        best = int(np.clip(_last_minimum(values), 1, len(grid) - 2))
        left, middle, right = values[best - 1 : best + 2]
        shift = (left - right) / (2 * max(left - 2 * middle + right, 1e-9))
        vertex = np.exp(grid[best] + np.clip(shift, -1, 1) * (grid[1] - grid[0]))
        betas = np.array(
            [np.clip(vertex, low, high), *([low] if low or not self.null else []), high]
        )
        values = self._profile(support, betas)
        best = _last_minimum(values)
        return float(betas[best]), float(values[best])

    def refit(self, support: Support, beta: float) -> tuple[Floats, Floats]:
        """Return the minimiser (u, v) of the functional with α = 0 and u confined to `support`."""
        u = np.zeros(self.family.shape[1])
        roots, index = np.sqrt(self.weights(beta)), list(support)
        B = (self.family.columns[index] * roots).T
        norms = nonzero(np.linalg.norm(B, axis=0))
        u[index] = np.linalg.lstsq(B / norms, roots * self.family.datum)[0] / norms
        v = self.family.dense_part(u, beta, self.counted)
        v[index] = 0.0  # as the normal equations say; what stood there is rounding
        return u, v

    def _profile(self, support: Support, betas: Floats) -> Floats:
        weights = self.weights(betas)
        roots = np.sqrt(weights)[:, None]
        B, datum = self.family.columns[list(support)] * roots, self.family.datum * roots
        gram = B @ B.swapaxes(1, 2)
        norms = nonzero(np.sqrt(np.diagonal(gram, axis1=1, axis2=2)))[..., None]
        fit = solve(gram / norms / norms.swapaxes(1, 2), B @ datum.swapaxes(1, 2) / norms) / norms
        inside = ((datum - fit.swapaxes(1, 2) @ B) ** 2).sum(axis=(1, 2))
        return self._deviance(inside, betas, weights)

    def _deviance(self, inside: Floats, beta: Floats, weights: Floats) -> Floats:
        null_weight = 1 + self.family.top / beta if self.null else np.ones_like(beta)
        outside = null_weight * self.outside
        total = nonzero(weights @ self.family.datum**2 + outside)
        squares = np.maximum(inside + outside, EXACT_FIT**2 * total)
        volume = np.log(weights[..., self.counted]).sum(axis=-1) + self.null * np.log(null_weight)
        scale = nonzero(self.family.y @ self.family.y)
        return np.asarray(self.dimension * np.log(squares / scale) - volume)


def fits(
    family: LassoFamily, supports: Sequence[Support], weights: Floats
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Fit the datum on each support by weighted least squares, in batches of one size.

    Yields the positions in `supports`, the coefficients, and the residuals in the basis of A.
    """
    used = np.array(sorted(set().union(*supports)), dtype=np.intp)
    columns = family.columns[used]
    norms = nonzero(np.sqrt(columns**2 @ weights))
    columns /= norms[:, None]
    gram, correlations = (columns * weights) @ columns.T, columns @ (weights * family.datum)
    by_size = defaultdict(list)
    for row, support in enumerate(supports):
        by_size[len(support)].append(row)
    for size, group in by_size.items():
        batches = 1 + len(group) * (size**2 + len(weights)) // BLOCK
        for rows in np.array_split(group, min(batches, len(group))):
            index = np.searchsorted(used, np.array([supports[row] for row in rows], dtype=np.intp))
            stacked = gram.take(index[:, :, None] * len(used) + index[:, None, :])
            coefficients = solve(stacked, correlations[index, None])[..., 0]
            spread = np.zeros((len(rows), len(used)))
            np.put_along_axis(spread, index, coefficients, axis=1)
            yield rows, coefficients / norms[index], family.datum - spread @ columns


def _last_minimum(values: Floats) -> int:
    """Where the data cannot tell values apart, prefer the later, so that rounding has no say."""
    return int(np.flatnonzero(values <= values.min() + 1e-7)[-1])
