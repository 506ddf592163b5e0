"""The likelihood of a support and a β under y ~ N(A_I u, τ²(DDᵀ + βI)), with u and τ fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from mplib.arrays import Floats, Ints, nonzero, solve
from mplib.family import BLOCK, LassoFamily
from mplib.likelihood.directions import EXACT_FIT, measurements

Support = tuple[int, ...]
# Supports are padded by fewer than this many dummy columns, so that more of them share a batch.
PADDING = 6


class Evidence:
    """Deviance −2 log L(I, β) = N log RSS + Σ log(β + λ), up to a constant."""

    def __init__(self, family: LassoFamily, beta_range: tuple[float, float]) -> None:
        self.family, self.beta_range = family, beta_range
        self.counted, self.null, self.outside = measurements(family)
        self.dimension = int(self.counted.sum()) + self.null

    def weights(self, beta: float | Floats) -> Floats:
        """Return the metric (DDᵀ + βI)⁻¹ in the basis of the decomposition, up to a factor."""
        return self.family.weights(self.family.coordinate(beta)) * self.counted

    def squares(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the residual sum of squares of each support at one β."""
        weights, inside = self.weights(beta), np.empty(len(supports))
        for rows, _, residuals in fits(self.family, supports, weights):
            inside[rows] = residuals**2 @ weights
        return self._squares(inside, np.asarray(beta), weights)

    def passing(
        self, supports: Sequence[Support], beta: float, shares: Floats
    ) -> tuple[Floats, Floats]:
        """Return `squares`, and how many entries' loss would raise it by `shares[size]` or more."""
        weights = self.weights(beta)
        (squares, counts), shares = np.empty((2, len(supports))), shares[list(map(len, supports))]
        for rows, losses, residuals in fits(self.family, supports, weights, losses=True):
            squares[rows] = self._squares(residuals**2 @ weights, np.asarray(beta), weights)
            counts[rows] = (losses >= (shares[rows] * squares[rows])[:, None]).sum(axis=1)
        return squares, counts

    def null_weight(self, beta: Floats) -> Floats:
        """Return the weight of the directions that hold nothing but measurement noise."""
        return 1 + self.family.top / beta if self.null else np.ones_like(beta)

    def volume(self, beta: Floats) -> Floats:
        """Return the log determinant of the metric."""
        inside = np.log(self.weights(beta)[..., self.counted]).sum(axis=-1)
        return np.asarray(inside + self.null * np.log(self.null_weight(beta)))

    def resolved(self, beta: float | Floats) -> Floats:
        """Return λ/(β + λ), the share of v that the data determine, in each counted direction."""
        eigenvalues = self.family.eigenvalues[self.counted]
        return eigenvalues / (np.asarray(beta)[..., None] + eigenvalues)

    def log_span(self) -> tuple[float, float]:
        """Return the part of the range, in log β, outside which the deviance hardly falls."""
        family, (low, high) = self.family, self.beta_range
        smallest = family.bottom or low
        if self.null:
            signal = float(np.sum(family.datum**2 / np.maximum(family.eigenvalues, smallest)))
            smallest = min(smallest, self.outside / self.null / (signal or np.inf)) or smallest
        start, end = np.log(np.clip([1e-4 * smallest, 1e4 * family.top], low, high))
        return start, end

    def best_beta(self, support: Support, jeffreys: bool = False) -> tuple[float, float]:
        """Return the most likely β in the range for one support, and the deviance there.

        With `jeffreys` it is the mode under Jeffreys' prior on log β, which vanishes at both ends.
        """

        def profile(betas: Floats) -> Floats:
            return self.profile(support, betas) - (self._log_information(betas) if jeffreys else 0)

        (low, high), (start, end) = self.beta_range, self.log_span()
        grid = np.linspace(start, end, max(5, int((end - start) / 2)))
        for _ in range(2):
            best = int(np.clip(_last_minimum(profile(np.exp(grid))), 1, len(grid) - 2))
            grid = np.linspace(grid[best - 1], grid[best + 1], 7)
        # The vertex of a parabola through the best three points, unless an end does as well.
        values = profile(np.exp(grid))
        best = int(np.clip(_last_minimum(values), 1, len(grid) - 2))
        left, middle, right = values[best - 1 : best + 2]
        shift = (left - right) / (2 * max(left - 2 * middle + right, 1e-9))
        vertex = np.exp(grid[best] + np.clip(shift, -1, 1) * (grid[1] - grid[0]))
        betas = np.array(
            [np.clip(vertex, low, high), *([low] if low or not self.null else []), high]
        )
        values = profile(betas)
        best = _last_minimum(values)
        return float(betas[best]), float(values[best])

    def refit(self, support: Support, beta: float) -> tuple[Floats, Floats, Floats]:
        """Return the user's (u, v, γ) that minimise J with α = 0 and u confined to `support`."""
        u = np.zeros(self.family.shape[1])
        roots, index = np.sqrt(self.weights(beta)), list(support)
        B = (self.family.columns[index] * roots).T
        norms = nonzero(np.linalg.norm(B, axis=0))
        fit = nonnegative_fit if self.family.positive else lambda B, z: np.linalg.lstsq(B, z)[0]
        u[index] = fit(B / norms, roots * self.family.datum) / norms
        v = self.family.dense_part(u, beta, self.counted)
        if not self.family.own_dense:
            v[u != 0] = 0.0  # as the normal equations say; what stood there is rounding
        u, gamma = self.family.restore(u, v)
        return u, v, gamma

    def profile(self, support: Support, betas: Floats) -> Floats:
        """Return the deviance of one support at each β."""
        weights = self.weights(betas)
        roots = np.sqrt(weights)[:, None]
        B, datum = self.family.columns[list(support)] * roots, self.family.datum * roots
        gram = B @ B.swapaxes(1, 2)
        norms = nonzero(np.sqrt(np.diagonal(gram, axis1=1, axis2=2)))[..., None]
        fit = solve(gram / norms / norms.swapaxes(1, 2), B @ datum.swapaxes(1, 2) / norms) / norms
        for row in np.flatnonzero((fit < 0).any(axis=(1, 2)) & self.family.positive):
            fit[row] = nonnegative_fit((B[row] / norms[row]).T, datum[row, 0])[:, None] / norms[row]
        inside = ((datum - fit.swapaxes(1, 2) @ B) ** 2).sum(axis=(1, 2))
        squares = self._squares(inside, betas, weights) / nonzero(self.family.y @ self.family.y)
        return np.asarray(self.dimension * np.log(squares) - self.volume(betas))

    def _squares(self, inside: Floats, beta: Floats, weights: Floats) -> Floats:
        outside = self.null_weight(beta) * self.outside
        total = nonzero(weights @ self.family.datum**2 + outside)
        return np.maximum(inside + outside, EXACT_FIT**2 * total)

    def _log_information(self, betas: Floats) -> Floats:
        """Return the log of the Fisher information on log β, with τ unknown."""
        shares = np.pad(self.resolved(betas), ((0, 0), (0, self.null)))
        spread = shares.var(axis=1) if self.dimension else np.zeros(len(betas))
        return np.log(np.maximum(spread, EXACT_FIT**2))


def fits(
    family: LassoFamily, supports: Sequence[Support], weights: Floats, losses: bool = False
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Fit the datum on each support by weighted least squares, in batches of similar size.

    Yields the positions in `supports`, the coefficients padded with zeros, and the residuals.
    With `losses`, what dropping each entry would add to the sum of squares replaces its value.
    """
    used = np.array([*range(-PADDING, 0), *sorted(set().union(*supports))], dtype=np.intp)
    columns = np.zeros((len(used), len(weights)))
    columns[PADDING:] = family.columns[used[PADDING:]]
    norms = nonzero(np.sqrt(columns**2 @ weights))
    columns /= norms[:, None]
    gram, correlations = (columns * weights) @ columns.T, columns @ (weights * family.datum)
    gram[:PADDING, :PADDING] = np.eye(PADDING)
    by_size = defaultdict(list)
    for row, support in enumerate(supports):
        by_size[-len(support) // PADDING].append(row)
    # Every score compares with the empty support, which needs no solve.
    if empty := by_size.pop(0, None):
        yield np.array(empty), np.empty((len(empty), 0)), np.tile(family.datum, (len(empty), 1))
    for group in by_size.values():
        size = max(len(supports[row]) for row in group)
        batches = 1 + len(group) * (size**2 + len(weights)) // BLOCK
        for rows in np.array_split(group, min(batches, len(group))):
            padded = [(*supports[row], *range(len(supports[row]) - size, 0)) for row in rows]
            index = np.searchsorted(used, np.array(padded, dtype=np.intp))
            stacked = gram.take(index[:, :, None] * len(used) + index[:, None, :])
            coefficients = solve(stacked, correlations[index, None])[..., 0]
            for row in np.flatnonzero((coefficients < 0).any(axis=1) & family.positive).tolist():
                B = (columns[index[row]] * np.sqrt(weights)).T
                coefficients[row] = nonnegative_fit(B, np.sqrt(weights) * family.datum)
            spread = np.zeros((len(rows), len(used)))
            np.put_along_axis(spread, index, coefficients, axis=1)
            if losses:
                inverse = solve(stacked, np.broadcast_to(np.eye(size), stacked.shape))
                values = coefficients**2 / nonzero(np.diagonal(inverse, axis1=1, axis2=2))
            else:
                values = coefficients / norms[index]
            yield rows, values, family.datum - spread @ columns


def nonnegative_fit(B: Floats, datum: Floats) -> Floats:
    """Return the least-squares coefficients that are not negative."""
    scale = float(np.linalg.norm(datum))
    if not (B.size and scale):
        return np.zeros(B.shape[1])
    return np.asarray(nnls(B, datum / scale, maxiter=30 * B.shape[1])[0] * scale)


def _last_minimum(values: Floats) -> int:
    """Where the data cannot tell values apart, prefer the later, so that rounding has no say."""
    return int(np.flatnonzero(values <= values.min() + 1e-7)[-1])
