"""The family of a convolution, which never holds a matrix.

If A and D are convolutions with the eigenvalues a and d, one transform makes both diagonal, and

    Aᵀ W (y − Au) = inverse(ā w (ŷ − a · forward(u))),     w = (β + λ_max)/(β + |d|²).

AᵀWA has the eigenvalues |a|² w, so one more transform gives all its entries by lag (`transforms`).
Products with a few columns are looked up in that table, and those with all cost two transforms.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from mplib.base.arrays import BLOCK, EPS, Floats, Ints, indices, nonzero
from mplib.family.budget import LARGE_PICTURE, PICTURE
from mplib.family.interface import (
    EXACT_FIT,
    ORTHOGONAL,
    SINGLE_ROUNDING,
    Metric,
    Reduction,
    metric_weights,
)
from mplib.family.lags import Lookup, Singles, Tables, spread
from mplib.family.roles import Family, Measurements, RowProducts, Spectrum
from mplib.operators.convolution import Convolution
from mplib.operators.transforms import Numbers

# Above this many pixels a family takes the shortcuts of `LARGE_PICTURE`. Tuned on images. It
# affects only speed.
LARGE = 4096
# Eigenvalues below this fraction of the largest are zero. Derived: the rounding of a transform,
# with a margin, and the largest cutoff that a matrix gets.
CUTOFF = 2000 * EPS
# Columns resemble each other from this correlation on, and a shortlist takes the nearest so many of
# those, in one, two and three dimensions. Tuned on images and volumes. It affects only speed.
RESEMBLANCE = 0.5
NEAREST = (5, 9, 27)


class ConvolutionFamily(Family):
    """The family of convolutions A and D, and one flat y. An intercept removes frequency 0."""

    def __init__(
        self, A: Convolution, D: Convolution | None, y: Floats, positive: bool, intercept: float
    ) -> None:
        self._given = (A, D, y.copy(), intercept)
        self.transform, self.shape, self.has_intercept = A.transform, A.shape, intercept != 0
        self.picture_shape = A.picture_shape
        self.budget = LARGE_PICTURE if len(y) > LARGE else PICTURE
        self.y = y - y.mean() if intercept else self._given[2]
        self.sparse = _cut(A.eigenvalues, self.has_intercept)  # a
        self.dense = self.sparse if D is None else _cut(D.eigenvalues, self.has_intercept)  # d
        self.reached = (self.sparse != 0) | (self.dense != 0)

        eigenvalues = np.abs(self.dense) ** 2
        self.top = float(eigenvalues.max()) or 1.0
        self.bottom = float(eigenvalues[self.reached].min(initial=self.top / 2))
        # Any value within the bracket serves where nothing is reached.
        self.eigenvalues = np.where(self.reached, eigenvalues, self.top)
        transformed = self.transform.forward(self.y)
        self.datum = transformed * self.reached
        self.outside = float(self.energies(transformed)[~self.reached].sum())
        reach = np.sqrt(self.energies(self.sparse * self.datum).sum())
        if D is None and reach <= ORTHOGONAL * np.sqrt(self.top) * np.linalg.norm(y):
            self.datum = np.zeros_like(self.datum)

        self.reduction = _reduction(A, D, self._given[2], positive, intercept)

    def __getstate__(self) -> dict[str, Any]:
        given = dict(zip(("A", "D", "y", "intercept"), self._given, strict=True))
        return given | {"positive": self.positive}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ConvolutionFamily.__init__(self, **state)

    @cached_property
    def rank(self) -> int:
        return int(self.transform.multiplicities() @ self.reached)

    @property
    def dense_size(self) -> int:
        return self.shape[1]

    def metric(self, t: ArrayLike, rough: bool = False) -> Metric:
        return SpectralMetric(self, np.atleast_1d(np.asarray(t, dtype=np.float64)), rough)

    def largest_kkt_ratios(
        self, t: Floats, support: Ints, u: Floats, threshold: Floats, accuracy: float
    ) -> Floats:
        largest = np.zeros(self.shape[1])
        if not len(t):
            return largest
        # A transform rounds relative to its largest entry, and none exceeds the first knot by much.
        first_knot = np.abs(
            self.metric(t[0], rough=True).correlations(support[:0], u[:1, None, :0])
        )
        is_safe = SINGLE_ROUNDING * first_knot.max() < accuracy * threshold
        step = max(1, BLOCK // self.shape[1])
        for rows in (slice(start, start + step) for start in range(0, len(t), step)):
            metric = self.metric(t[rows], rough=bool(is_safe[rows].all()))
            magnitudes = self.absolute(metric.correlations(support, u[rows, None])[:, 0])
            magnitudes /= threshold[rows, None].astype(magnitudes.dtype)
            for row in magnitudes:
                np.maximum(largest, row, out=largest)
        return largest

    def dense_parts(self, beta: float, support: Ints, u: Floats) -> Floats:
        sums = beta + self.eigenvalues
        gains = self.dense.conj() / np.where(sums > 0, sums, np.inf)
        return self.transform.inverse(gains * self.residuals(support, u))

    def spectrum(self, support: Ints | None = None, u: Floats | None = None) -> Spectrum:
        if support is None or u is None:
            return self._datum_spectrum
        energies = self.energies(self.residuals(support, u))
        return self._datum_spectrum._replace(energies=self._pooled(energies))

    def measurements(self) -> Measurements:
        null = self.shape[0] - self.rank - (1 if self.has_intercept else 0)
        # If y too vanishes in those directions, they are constraints, and no measurements.
        if null <= 0 or self.outside <= EXACT_FIT**2 * self.y_squares:
            return Measurements(self, 0, 0.0)
        return Measurements(self, null, self.outside)

    def row_products(
        self, t: float, null_weight: float, columns: Ints, u: Floats
    ) -> RowProducts | None:
        transform, rows = self.transform, np.arange(self.shape[0])
        weights = np.where(self.reached, self.weights(t), null_weight)
        if self.has_intercept:
            weights[0] = 0.0
        residual = self.residuals(columns, u)
        if null_weight:
            residual += transform.forward(self.y) * ~self.reached
        shown = columns if self.budget.check_influence else columns[:0]
        units = self.residuals(shown, -np.eye(len(shown)), y_share=0.0)
        table = transform.lag_table(weights)
        return RowProducts(
            rows,
            np.ones(len(rows)),
            np.full(len(rows), weights[0]),
            transform.inverse(weights * residual),
            transform.inverse(weights * units),
            transform.diagonal(table),
            lambda: transform.entries(table, rows[:-1], rows[1:]),
        )

    def near(self, columns: Ints) -> Ints:
        return self._shifted(columns, self._resembling_lags)

    def shortlist(self, t: float, support: Ints, u: Floats, count: int) -> Ints | None:
        magnitudes = self.absolute(self.metric(t, rough=True).correlations(support, u[None, None]))
        picture = magnitudes.reshape(self.transform.shape)
        peaks = np.flatnonzero(picture == ndimage.maximum_filter(picture, 3))
        leads = peaks[np.argsort(-picture.ravel()[peaks], kind="stable")[:count]]
        lags = self._resembling_lags[: NEAREST[picture.ndim - 1]]
        return np.unique(self._shifted(np.append(support, leads), lags))

    def weights(self, t: ArrayLike) -> Floats:
        """Return the eigenvalues w of the metric, with one more axis than t."""
        return metric_weights(self.eigenvalues, self.bottom, self.top, t)

    def residuals(self, support: Ints, u: Floats, y_share: ArrayLike = 1.0) -> Numbers:
        """Return the transform of y_share · y − Au for each u, (…, s)."""
        residuals = self.transform.forward(spread(support, -u, self.shape[1]))
        residuals *= self.sparse
        residuals += np.asarray(y_share)[..., None] * self.datum
        return residuals

    def energies(self, transforms: Numbers) -> Floats:
        """Return the sum of squares that each entry of a transform stands for."""
        if np.iscomplexobj(transforms):
            return (transforms.real**2 + transforms.imag**2) * self.transform.multiplicities()
        return transforms**2

    @cached_property
    def tables(self) -> Tables:
        """The products that the metrics look up."""
        # No bound method, which would keep the family and its tables alive in a cycle.
        weights = partial(metric_weights, self.eigenvalues, self.bottom, self.top)
        return Tables(self.transform, weights, self.sparse, self.datum, self.energies(self.datum))

    @cached_property
    def singles(self) -> Singles:
        """The spectra in single precision, for rough products."""
        return Singles.of(self.sparse, self.datum, self.eigenvalues, self.bottom, self.top)

    def _column_error(self, condition: Floats) -> Floats:
        return 2 * EPS * condition

    @cached_property
    def _pools(self) -> Ints:
        """The pool of each direction that is reached. Without pooling each has its own."""
        if not self.budget.pool_width:
            return np.arange(np.count_nonzero(self.reached))
        logs = np.log(np.maximum(self.eigenvalues[self.reached] / self.top, CUTOFF**2 / 2))
        bins = (logs / -self.budget.pool_width).astype(np.intp)
        return (np.cumsum(np.bincount(bins) > 0) - 1)[bins]

    def _pooled(self, values: Floats) -> Floats:
        return np.bincount(self._pools, values[self.reached]).astype(np.float64)

    @cached_property
    def _datum_spectrum(self) -> Spectrum:
        each = self.transform.multiplicities()
        counts = self._pooled(each)
        means = np.clip(self._pooled(each * self.eigenvalues) / counts, self.bottom, self.top)
        return Spectrum(means, counts, self._pooled(self.energies(self.datum)))

    @cached_property
    def _resembling_lags(self) -> Ints:
        """The shifts under which the kernel resembles itself, the closest first, (lags, axes)."""
        kernel = self._given[0].kernel
        # The autocorrelation, by Wiener and Khinchin.
        padded = [2 * width - 1 for width in kernel.shape]
        likeness = np.abs(fft.fftshift(fft.ifftn(np.abs(fft.fftn(kernel, padded)) ** 2)))
        lags = np.argwhere(likeness >= RESEMBLANCE * likeness.max())
        order = np.argsort(-likeness[tuple(lags.T)], kind="stable")
        return lags[order] - (np.array(kernel.shape) - 1)

    def _shifted(self, columns: Ints, lags: Ints) -> Ints:
        """Return the pixels at some lags from each of these, along a new last axis."""
        shape, mode = self.transform.shape, "wrap" if self._given[0].edges == "periodic" else "clip"
        places = np.array(np.unravel_index(columns, shape))[..., None] + lags.T[:, None]
        return np.ravel_multi_index(tuple(places), shape, mode=mode)  # type: ignore[call-overload]


class SpectralMetric(Metric):
    """Products with few columns from the family's tables, and with all by transforms."""

    def __init__(self, family: ConvolutionFamily, t: Floats, rough: bool) -> None:
        self.family, self.t, self.rough = family, t, rough
        self._lookup = Lookup(family.tables, t, family.budget.interpolate_tables)

    def gram(self, rows: Ints, columns: Ints | None = None) -> Floats:
        entries = self.family.transform.entries
        others = np.arange(self.family.shape[1]) if columns is None else columns
        if rows.ndim == 2:
            tables = self._lookup.own("gram").T
            pairs = zip(
                tables, rows, np.broadcast_to(others, (len(rows), others.shape[-1])), strict=True
            )
            return np.stack([entries(table, i[:, None], j[None]) for table, i, j in pairs])
        return self._lookup("gram", lambda table: entries(table, rows[:, None], others[None]))

    def diagonal(self, columns: Ints | None = None) -> Floats:
        transform = self.family.transform
        if columns is None:
            found = self._lookup("gram", lambda table: transform.diagonal(table.T).T)
        else:
            found = self._lookup("gram", lambda table: transform.entries(table, columns, columns))
        return np.maximum(found, 0.0)

    def datum_correlations(self, columns: Ints | None = None) -> Floats:
        if columns is not None and columns.ndim == 2:
            return np.take_along_axis(self._lookup.own("correlations").T, columns, axis=1)
        chosen = slice(None) if columns is None else columns
        return self._lookup("correlations", lambda table: table[chosen])

    def correlations(
        self, support: Ints, u: Floats, columns: Ints | None = None, y_share: ArrayLike = 1.0
    ) -> Floats:
        family = self.family
        if columns is not None and family.budget.interpolate_tables:
            of_y = np.asarray(y_share)[..., None] * self.datum_correlations(columns)[:, None]
            return of_y - u @ self.gram(support, columns)
        support = support[..., None, :]
        if self.rough:
            found = family.singles.correlations(family.transform, self.t, support, u, y_share)
        else:
            residuals = family.residuals(support, u, y_share)
            residuals *= (family.weights(self.t) * family.sparse.conj())[:, None]
            found = family.transform.inverse(residuals)
        return found if columns is None else found[..., columns]

    def datum_squares(self) -> Floats:
        return self._lookup("squares", lambda table: table[0])

    def squares(self, support: Ints, u: Floats) -> Floats:
        squares = np.empty(u.shape[:2])
        for node, t in enumerate(self.t):
            weights, batches = (
                self.family.weights(t),
                1 + u.shape[1] * self.family.shape[1] // BLOCK,
            )
            for rows in np.array_split(np.arange(u.shape[1]), min(batches, u.shape[1])):
                residuals = self.family.residuals(support, u[node, rows])
                squares[node, rows] = self.family.energies(residuals) @ weights
        return squares

    def coordinates(self, columns: Ints) -> tuple[Floats, Floats]:
        # The columns themselves may not fit in memory. A root of the Gram matrix of the columns and
        # y has the same products, but resolves angles only down to √EPS.
        gram = np.empty((len(self.t), len(columns) + 1, len(columns) + 1))
        gram[:, :-1, :-1], gram[:, -1, -1] = self.gram(columns, columns), self.datum_squares()
        gram[:, -1, :-1] = gram[:, :-1, -1] = self.datum_correlations(columns)
        norms = nonzero(np.sqrt(np.abs(np.diagonal(gram, axis1=1, axis2=2))))[..., None]
        values, vectors = np.linalg.eigh(gram / norms / norms.swapaxes(1, 2))
        values[values < len(columns) * EPS] = 0.0
        roots = norms * vectors * np.sqrt(values)[:, None]
        return roots[:, :-1], roots[:, -1]


def _cut(eigenvalues: Numbers, intercept: bool) -> Numbers:
    """Return eigenvalues with zeros for what is rounding, and for what an intercept takes."""
    sizes = np.abs(eigenvalues)
    kept = sizes > CUTOFF * sizes.max()
    if intercept:
        kept[0] = False
    return eigenvalues * kept


def _reduction(
    A: Convolution, D: Convolution | None, y: Floats, positive: bool, intercept: float
) -> Reduction:
    """Return the way back. `intercept` is the value in the constant covariate, or 0 for none."""
    n = len(y)
    inverse = np.array([1 / intercept] if intercept else [])
    # The mean of Au is the mean of u times the kernel's sum.
    on_A, on_D = (np.outer(inverse * op.kernel.sum() / n, np.ones(n)) for op in (A, D or A))
    covariance, scales = np.diag(inverse**2 / n), np.broadcast_to(1.0, n)
    own_dense, free = D is not None, indices([])
    return Reduction(
        n, positive, own_dense, scales, free, inverse * y.mean(), on_A, on_D, covariance, y
    )
