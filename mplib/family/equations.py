"""Least squares on a support I, by the normal equations in the metric W.

With G = AᵀWA and c = AᵀWy, the KKT conditions (5) of the Lasso on a tile (I, σ) read

    G_II u_I = c_I − threshold · σ,     so     u_I = x − threshold · d,

with x = G_II⁻¹ c_I and d = G_II⁻¹ σ. The likelihood needs the plain fit x, and its residual.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.optimize import nnls

from mplib.base.arrays import BLOCK, Floats, Ints, indices, nonzero, solve
from mplib.family.interface import COLLINEAR, BaseFamily, Metric

Support = tuple[int, ...]

# Supports are padded by fewer than this many dummy columns, so that more of them share a batch.
# Tuned on the headline benchmark. It affects only speed.
PADDING = 6
# A sum of squares below this fraction of the terms that cancel in it comes from the residual
# itself. Derived: above it, the rounding stays below 1e-12, and searches tell scores apart at 1e-9.
CANCELLATION = 2e-4
# Rounds of `_hold_at_zero` before a slower method that cannot cycle takes over. Tuned on crowded
# images. It affects only speed.
PIVOT_ROUNDS = 5
# Above this pivot a Cholesky factor is as good as eigenvectors, and several times faster. Derived:
# the novelty is then far from COLLINEAR². It affects only speed.
SAFE_PIVOT = 1e-2


class Fits(NamedTuple):
    """The fits on S supports at T values of t, padded with zeros to one size s."""

    rows: Ints  # their positions in the list of supports, (S,)
    u: Floats  # (T, S, s)
    squares: Floats  # (y − Au)ᵀ W (y − Au), (T, S)
    losses: Floats | None  # what dropping each entry would add to that, (T, S, s)


class NormalEquations:
    """The equations of some columns at T values of t. Columns are scaled to unit norm inside."""

    def __init__(self, family: BaseFamily, metric: Metric, columns: ArrayLike) -> None:
        self.family, self.metric, self.columns = family, metric, indices(columns)
        gram = metric.gram(self.columns, self.columns)
        self.norms = nonzero(np.sqrt(np.abs(np.diagonal(gram, axis1=1, axis2=2))))
        self.gram = gram / self.norms[:, :, None] / self.norms[:, None, :]
        self.correlations = metric.datum_correlations(self.columns) / self.norms

    def segment(self, signs: ArrayLike, rough: bool = False) -> tuple[Floats, Floats]:
        """Return x and d, each (T, s), on the tile that has all the columns with these signs."""
        norms, signs = self.norms[..., None], np.asarray(signs, dtype=np.float64)
        sides = np.stack([self.correlations, signs / self.norms], axis=2)
        both = solve(self.gram, sides) / norms
        if not rough:
            # One step on the true residual wins back what forming the Gram matrix lost.
            left = self.metric.correlations(self.columns, both.swapaxes(1, 2), self.columns, (1, 0))
            left[:, 1] += signs
            both += solve(self.gram, left.swapaxes(1, 2) / norms) / norms
        return both[..., 0], both[..., 1]

    def fits(self, supports: Sequence[Support], losses: bool = False) -> Iterator[Fits]:
        """Fit y on supports among the columns, which must be sorted, in batches of similar size.

        If the family is positive, so are the fits.
        """
        by_size = defaultdict(list)
        for row, support in enumerate(supports):
            by_size[-len(support) // PADDING].append(row)
        for group in by_size.values():
            size = max(len(supports[row]) for row in group)
            step = max(1, BLOCK // (size**2 + len(self.columns) + 1))
            for rows in (group[start : start + step] for start in range(0, len(group), step)):
                padded = [(*supports[row], *range(len(supports[row]) - size, 0)) for row in rows]
                yield self._fit(indices(rows), indices(padded), losses)

    def precise_fit(self) -> Floats:
        """Return the fit on all the columns at the first t, without squaring their condition."""
        columns, datum = self._coordinates
        if self.family.positive:
            return nonnegative_fit(columns[0].T, datum[0]) / self.norms[0]
        return np.linalg.lstsq(columns[0].T, datum[0])[0] / self.norms[0]

    def _fit(self, rows: Ints, padded: Ints, losses: bool) -> Fits:
        """Fit supports of one size, (S, s), in which negative numbers stand for dummy columns."""
        count, total = len(self.gram), self.metric.datum_squares()[:, None]
        gram, correlations, norms = self.gram, self.correlations, self.norms
        places = np.searchsorted(self.columns, padded)
        if (padded < 0).any():
            gram, correlations, norms = self._with_dummies
            places = np.where(padded < 0, gram.shape[1] + padded, places)
        flat = places[:, :, None] * gram.shape[1] + places[:, None, :]
        blocks, sides = gram.reshape(count, -1).take(flat, axis=1), correlations[:, places]
        u = solve(blocks, sides[..., None])[..., 0]
        if self.family.positive:
            for node, row in _hold_at_zero(blocks, sides, u):
                columns, datum = self._coordinates
                real = places[row, padded[row] >= 0]
                u[node, row, : len(real)] = nonnegative_fit(columns[node, real].T, datum[node])

        squares = total - np.vecdot(u, 2 * sides - (blocks @ u[..., None])[..., 0])
        cancelled = (squares < CANCELLATION * (total + np.vecdot(u, u))).any(axis=0)
        if cancelled.any():
            rows_of_u = np.arange(np.count_nonzero(cancelled))[:, None]
            spread = np.zeros((count, len(rows_of_u), gram.shape[1]))
            spread[:, rows_of_u, places[cancelled]] = u[:, cancelled]
            spread = spread[..., : len(self.columns)] / self.norms[:, None]
            squares[:, cancelled] = self.metric.squares(self.columns, spread)

        lost = None
        if losses:
            diagonals = [[(inverse_root(G) ** 2).sum(axis=0) for G in at_t] for at_t in blocks]
            lost = u**2 / nonzero(np.array(diagonals))
        return Fits(rows, u / norms[:, places], squares, lost)

    @cached_property
    def _with_dummies(self) -> tuple[Floats, Floats, Floats]:
        """The Gram matrix, correlations and norms, with unit columns orthogonal to everything."""
        count, size = self.norms.shape
        gram = np.zeros((count, size + PADDING, size + PADDING))
        gram[:, :size, :size] = self.gram
        gram[:, size:, size:] = np.eye(PADDING)
        correlations = np.hstack([self.correlations, np.zeros((count, PADDING))])
        return gram, correlations, np.hstack([self.norms, np.ones((count, PADDING))])

    @cached_property
    def _coordinates(self) -> tuple[Floats, Floats]:
        columns, datum = self.metric.coordinates(self.columns)
        return columns / self.norms[..., None], datum


class Projection:
    """What a support leaves of y and of every column. All single changes to it follow from that.

    Adding column j lowers the sum of squares by remaining_j² / novelty_j, where

        remaining = c − G_·I G_II⁻¹ c_I,     novelty = diag(G − G_·I G_II⁻¹ G_I·).

    It is given L with LᵀL = G_II⁻¹, the `rows` G_I·, the `diagonal` of G, c, and the `places` of I.
    """

    def __init__(
        self, L: Floats, rows: Floats, diagonal: Floats | float, c: Floats, places: Ints
    ) -> None:
        # y, (s,), and the columns, (s, columns), in an orthonormal basis of the support.
        self.fitted, self.projected, self._L = L @ c[places], L @ rows, L
        self.remaining = c - self.fitted @ self.projected
        self.novelty = diagonal - np.einsum("kj,kj->j", self.projected, self.projected)

    def without(self, entries: int | slice) -> tuple[Floats, Floats, Floats]:
        """Return `remaining`, `novelty` and the rise in the sum of squares, if an entry leaves."""
        own, freed = (part[entries] for part in self._held_alone)
        return self.remaining + own * freed, self.novelty + freed**2, own**2

    @cached_property
    def _held_alone(self) -> tuple[Floats, Floats]:
        """What each entry alone holds of y, (s, 1), and of every column, (s, columns)."""
        directions = self._L / nonzero(np.linalg.norm(self._L, axis=0))
        return (self.fitted @ directions)[:, None], directions.T @ self.projected


def segment(
    family: BaseFamily, support: ArrayLike, signs: ArrayLike, t: Floats, rough: bool = False
) -> tuple[Floats, Floats]:
    """Return x and d, each (T, s), with u_I = x − threshold · d on the tile (I, σ)."""
    return NormalEquations(family, family.metric(t), support).segment(signs, rough)


def fits(
    family: BaseFamily, metric: Metric, supports: Sequence[Support], losses: bool = False
) -> Iterator[Fits]:
    """Fit y on each support, with one Gram matrix for all."""
    used = sorted(set().union(*supports))
    return NormalEquations(family, metric, used).fits(supports, losses)


def inverse_root(gram: Floats) -> Floats:
    """Return L with LᵀL = G⁻¹ for unit columns, less the directions that rounding has lost."""
    if not gram.size:
        return gram
    factor, failed = lapack.dpotrf(gram, lower=True)
    if not failed and factor.diagonal().min() > SAFE_PIVOT:
        return np.asarray(lapack.dtrtri(factor, lower=True)[0])
    values, vectors = np.linalg.eigh(gram)
    kept = values > COLLINEAR**2 / 100
    return vectors[:, kept].T / np.sqrt(values[kept])[:, None]


def _hold_at_zero(blocks: Floats, sides: Floats, u: Floats) -> Ints:
    """Turn fits u, (T, S, s), into the best ones with u ≥ 0. Return the (t, support) that are left.

    Negative entries are held at zero and the rest solved again. A held entry is released if the
    residual correlates positively with its column. Where neither happens any more, the fit is
    optimal.
    """
    todo = np.argwhere((u < 0).any(axis=2))
    held = u[*todo.T] < 0
    for _ in range(PIVOT_ROUNDS if len(todo) else 0):
        gram, right = blocks[*todo.T], sides[*todo.T]
        free = np.where(held[:, :, None] | held[:, None, :], np.eye(u.shape[2]), gram)
        fit = solve(free, np.where(held, 0.0, right)[..., None])
        correlations = right - (gram @ fit)[..., 0]
        wrong = np.where(held, correlations > 0, fit[..., 0] < 0)
        u[*todo.T], unsettled = fit[..., 0], wrong.any(axis=1)
        todo, held = todo[unsettled], (held ^ wrong)[unsettled]
        if not len(todo):
            break
    return todo


def nonnegative_fit(B: Floats, datum: Floats) -> Floats:
    """Return the least-squares coefficients that are not negative, for B, (r, s), and y, (r,)."""
    scale = float(np.linalg.norm(datum))
    if not (B.size and scale):
        return np.zeros(B.shape[1])
    return np.asarray(nnls(B, datum / scale, maxiter=30 * B.shape[1])[0] * scale)
