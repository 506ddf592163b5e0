"""The family of a matrix, in the basis of its decomposition DDᵀ = U diag(λ) Uᵀ.

With C = UᵀA and z = Uᵀy, the metric is diagonal, so a new β costs next to nothing:

    Aᵀ W (y − Au) = Cᵀ diag(w) (z − Cu),     w = (β + λ_max)/(β + λ).

The paper forms B_β = diag(√w) C for each β instead (its Section 5.3).
"""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from mplib.base.arrays import BLOCK, Flags, Floats, Ints
from mplib.family.directions import counted_directions
from mplib.family.interface import (
    ORTHOGONAL,
    SINGLE_ROUNDING,
    Metric,
    Reduction,
    metric_weights,
)
from mplib.family.roles import Family, Measurements, RowProducts, Spectrum
from mplib.operators.decomposition import Decomposition


class NormalProducts(NamedTuple):
    """Products in the inverse of a covariance K, with the residual r = y − D · mean."""

    correlations: Floats  # DᵀK⁻¹r
    diagonal: Floats  # of DᵀK⁻¹D, or its mean if all entries have one variance
    squares: Any  # ‖K⁻¹r‖², as a NumPy number, which overflows to inf and not to an error


class LassoFamily(Family):
    """The family of a decomposed matrix and one y."""

    counted: Flags | None = None  # the directions in which the metric is not zero; None for all

    def __init__(
        self, decomposition: Decomposition, y: Floats, reduction: Reduction | None = None
    ) -> None:
        self.decomposition, self.reduction = decomposition, reduction
        self.y = y.copy()
        self.columns = decomposition.columns
        self.eigenvalues = decomposition.eigenvalues
        self.shape = (len(y), len(self.columns))
        self.datum: Floats = y @ decomposition.basis
        reach = self.eigenvalues / decomposition.norm**2 if decomposition.dense is None else 1.0
        if np.sqrt(np.sum(reach * self.datum**2)) <= ORTHOGONAL * np.linalg.norm(y):
            self.datum = np.zeros_like(self.datum)
        # Any bracket of the spectrum serves. This one keeps t meaningful when it is flat.
        self.top = decomposition.norm**2
        self.bottom = float(self.eigenvalues.min(initial=self.top / 2))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def rank(self) -> int:
        return len(self.datum)

    @property
    def dense_size(self) -> int:
        return len(self.decomposition.dense_columns)

    def weights(self, t: ArrayLike) -> Floats:
        """Return the diagonal w of the metric, with one more axis than t."""
        weights = metric_weights(self.eigenvalues, self.bottom, self.top, t)
        return weights if self.counted is None else weights * self.counted

    def metric(self, t: ArrayLike, rough: bool = False) -> Metric:
        return DenseMetric(self, np.atleast_1d(np.asarray(t, dtype=np.float64)), rough)

    def largest_kkt_ratios(
        self, t: Floats, support: Ints, u: Floats, threshold: Floats, accuracy: float
    ) -> Floats:
        duals = (self.datum - u @ self.columns[support]) * self.weights(t) / threshold[:, None]
        # ‖A⁺ C_j‖ ≤ 1, so ‖Aᵀ dual‖ bounds the sum of the terms' sizes, and so their rounding.
        spread = np.sqrt((duals**2 @ self.eigenvalues).max(initial=0.0))
        columns: NDArray[Any] = self.columns
        if self.decomposition.dense is None and SINGLE_ROUNDING * spread < accuracy:
            columns = self.decomposition.single_columns
            duals = (duals * self.decomposition.single_scale).astype(np.float32)
        step = max(1, BLOCK // (2 * len(duals) + 1))
        largest = np.empty(len(columns))
        for start in range(0, len(columns), step):
            block = duals @ columns[start : start + step].T
            largest[start : start + step] = self.absolute(block).max(axis=0, initial=0.0)
        return largest

    def dense_parts(self, beta: float, support: Ints, u: Floats) -> Floats:
        residuals = self.datum - u @ self.columns[support]
        if self.counted is not None:
            residuals *= self.counted
        sums = beta + self.eigenvalues
        return residuals / np.where(sums > 0, sums, np.inf) @ self.decomposition.dense_columns.T

    def normal_products(self, mean: Floats, variances: Floats, noise: float) -> NormalProducts:
        """Return the products in K⁻¹, where K is the covariance of y = Dx + δ under a normal x.

        With one variance for all entries of x, K is diagonal in our basis and costs two products.
        With one for each, it costs about 2 · rank² · n, and gives NaN if K is singular to rounding.
        """
        kept = slice(None) if self.counted is None else self.counted
        columns, eigenvalues = self.decomposition.dense_columns, self.eigenvalues[kept]
        residual, errors = (self.datum - mean @ columns)[kept], np.zeros(self.rank)
        if np.ndim(variances) == 0:
            inverse = 1 / (noise + variances * eigenvalues)
            errors[kept] = residual * inverse
            diagonal = eigenvalues @ inverse / len(columns)
        else:
            scaled = columns[:, kept] * np.sqrt(variances)[:, None]
            covariance = scaled.T @ scaled
            covariance.flat[:: len(residual) + 1] += noise
            factor, failed = linalg.lapack.dpotrf(covariance.T, overwrite_a=True)
            errors[kept] = np.nan if failed else linalg.lapack.dpotrs(factor, residual)[0]
            whitened = linalg.blas.dtrsm(1.0, factor, columns[:, kept].T, trans_a=True).T
            diagonal = np.vecdot(whitened, whitened)
        return NormalProducts(columns @ errors, diagonal, errors @ errors)

    def spectrum(self, support: Ints | None = None, u: Floats | None = None) -> Spectrum:
        residual = self.datum if u is None else self.datum - u @ self.columns[support]
        kept = slice(None) if self.counted is None else self.counted
        eigenvalues = self.eigenvalues[kept]
        return Spectrum(eigenvalues, np.ones(len(eigenvalues)), residual[kept] ** 2)

    def measurements(self) -> Measurements:
        counted, null, outside = self._counted_directions
        measured = copy(self)
        measured.counted = None if counted.all() else counted
        return Measurements(measured, null, outside)

    def row_products(
        self, t: float, null_weight: float, columns: Ints, u: Floats
    ) -> RowProducts | None:
        reduction = self.reduction
        if reduction is None:
            roots, span = np.ones(len(self.y)), np.empty((len(self.y), 0))
        elif reduction.roots is None or reduction.span is None:
            return None
        else:
            roots, span = reduction.roots, reduction.span
        rows = np.flatnonzero(roots)
        ones = roots if len(rows) == len(roots) else roots[rows]
        U, y = self._in_rows
        # W = U diag(w) Uᵀ + null_weight · (I − UUᵀ − span spanᵀ), which is never formed.
        weights = self.weights(t)
        excess = weights - null_weight
        free_ones = ones - np.dot(span, ones @ span)
        residual = self.datum - u @ self.columns[columns]
        directions = np.vstack(
            [
                excess * (free_ones @ U),
                weights * residual - null_weight * self.datum,
                weights * self.columns[columns],
            ]
        )
        products, diagonal = _rotate_and_square(U, directions, excess)
        products[0] += null_weight * free_ones
        products[1] += null_weight * y
        diagonal += null_weight * (1 - np.einsum("ik,ik->i", span, span))

        def beside() -> Floats:
            inside = np.einsum("ik,k,ik->i", U[:-1], excess, U[1:])
            return np.asarray(inside - null_weight * np.einsum("ik,ik->i", span[:-1], span[1:]))

        return RowProducts(rows, ones, products[0], products[1], products[2:], diagonal, beside)

    def _column_error(self, condition: Floats) -> Floats:
        return self.decomposition.error(condition)

    @cached_property
    def _counted_directions(self) -> tuple[Flags, int, float]:
        return counted_directions(self.decomposition, self.y, self.datum, self.own_dense)

    @cached_property
    def _in_rows(self) -> tuple[Floats, Floats]:
        """U and y, turned back from the dimensions that the covariates leave into the rows."""
        span = self.reduction.span if self.reduction else None
        if span is None or not span.size:
            return self.decomposition.basis, self.y
        both, lost = np.zeros((len(span), self.rank + 1)), span.shape[1]
        if lost < len(span):
            both[lost:, :-1], both[lost:, -1] = self.decomposition.basis, self.y
        (reflectors, factors), _ = linalg.qr(span, mode="raw")
        # Q · both, as (bothᵀ Qᵀ)ᵀ, which LAPACK does in place.
        both = linalg.lapack.dormqr("R", "T", reflectors, factors, both.T, 64 * both.shape[1], 1)[0]
        return both[:-1].T, both[-1]


def _rotate_and_square(U: Floats, directions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return directions · Uᵀ, (K, m), and the diagonal of U diag(weights) Uᵀ, (m,).

    A tall U is far larger than the processor's cache, so both are made in one pass over it.
    """
    products, diagonal = np.empty((len(directions), len(U))), np.empty(len(U))
    step = max(1, BLOCK // max(1, len(weights)))
    for start in range(0, len(U), step):
        block = slice(start, start + step)
        np.matmul(directions, U[block].T, out=products[:, block])
        np.matmul(np.square(U[block]), weights, out=diagonal[block])
    return products, diagonal


class DenseMetric(Metric):
    """Products as weighted sums over the directions of the decomposition."""

    def __init__(self, family: LassoFamily, t: Floats, rough: bool) -> None:
        self.t = t
        self._columns: NDArray[Any] = family.columns
        self._weights: NDArray[Any] = family.weights(t)
        self._datum: NDArray[Any] = family.datum
        self._scale = 1.0  # what the stored columns must be multiplied by
        if rough:
            self._columns = family.decomposition.single_columns
            self._scale = family.decomposition.single_scale

    def gram(self, rows: Ints, columns: Ints | None = None) -> Floats:
        left = self._columns[rows]
        right = left if columns is rows else self._take(columns)
        return self._products(left * self._weights[:, None], right, self._scale**2)

    def diagonal(self, columns: Ints | None = None) -> Floats:
        chosen = self._take(columns)
        step = max(1, BLOCK // (8 * max(1, len(self._datum))))
        squares = np.empty((len(self.t), len(chosen)))
        for start in range(0, len(chosen), step):
            block = slice(start, start + step)
            squares[:, block] = self._weights @ np.square(chosen[block]).T
        return squares * self._scale**2

    def datum_correlations(self, columns: Ints | None = None) -> Floats:
        duals = (self._weights * self._datum)[:, None]
        return self._products(duals, self._take(columns), self._scale)[:, 0]

    def correlations(
        self, support: Ints, u: Floats, columns: Ints | None = None, y_share: ArrayLike = 1.0
    ) -> Floats:
        active = self._columns[support]
        duals = self._residuals(active, u, y_share) * self._weights[:, None]
        chosen = active if columns is support else self._take(columns)
        return self._products(duals, chosen, self._scale)

    def datum_squares(self) -> Floats:
        return np.asarray(self._weights @ self._datum**2)

    def squares(self, support: Ints, u: Floats) -> Floats:
        residuals = self._residuals(self._columns[support], u, 1.0)
        return np.asarray((residuals**2 @ self._weights[..., None])[..., 0])

    def coordinates(self, columns: Ints) -> tuple[Floats, Floats]:
        roots = np.sqrt(self._weights)
        return self._columns[columns] * (self._scale * roots[:, None]), self._datum * roots

    def _take(self, columns: Ints | None) -> NDArray[Any]:
        return self._columns if columns is None else self._columns[columns]

    def _residuals(self, active: NDArray[Any], u: Floats, y_share: ArrayLike) -> Floats:
        """Return y_share · z − Cu, (T, K, r)."""
        return np.asarray(y_share)[..., None] * self._datum - (u * self._scale) @ active

    def _products(self, vectors: Floats, columns: NDArray[Any], factor: float) -> Floats:
        """Return products times a factor, (T, K, J), for (T, K, r) and (J, r) or (T, J, r)."""
        if columns.dtype != vectors.dtype:
            # Single precision has a narrow range, so each vector goes in with a size of 1.
            sizes = np.abs(vectors).max(axis=2, keepdims=True, initial=np.finfo(float).tiny)
            singles: NDArray[Any] = (vectors / sizes).astype(columns.dtype)
            return self._products(singles, columns, 1.0) * (factor * sizes)
        if columns.ndim == 3:
            return vectors @ columns.swapaxes(1, 2)
        # One large product is faster than T small ones.
        count, each, rank = vectors.shape
        products = vectors.reshape(count * each, rank) @ columns.T
        return products.reshape(count, each, len(columns))
