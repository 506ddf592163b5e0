"""The Lasso problems (B_β, y_β) for all β at once.

In the basis of the decomposition only a diagonal weight depends on β. It is written in the
coordinate t = log((β + λ_min) / (β + λ_max)), in which β = 0 and β = ∞ are ordinary points and
no weight changes faster than eᵗ. The *penalty* α(β + λ_max)/β goes with these weights.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mplib.arrays import EPS, Flags, Floats, Ints, nonzero, products, solve
from mplib.decomposition import Decomposition
from mplib.intervals import Span

# Entries of a temporary array that is built a block at a time.
BLOCK = 2**19
# Relative rounding error of a correlation, and the most that a poorly conditioned A makes of it.
ROUNDING = 5e-14
WORST_ROUNDING = 1e-9
# A column this close to the active ones would make their Gram matrix singular.
TWIN = 1e-6
# Below this share of ‖A‖‖y‖, Aᵀy is what rounding leaves of zero.
ORTHOGONAL = 1e-11
# Where β = 0 is no ordinary point, a tiling starts at this share of λ_max.
SMALLEST_BETA = 1e-10


class Reduction(NamedTuple):
    """How a general problem became a family, which tells the way back."""

    rows: int
    positive: bool
    own_dense: bool
    scales: Floats  # of the columns of A: 1/p, or 0 for a column that is free or kept out
    free: Ints  # the columns with p = 0, which follow those of Z among the covariates
    # The least-squares coefficients on the covariates of y, A and D, and their covariance.
    on_y: Floats
    on_A: Floats
    on_D: Floats
    covariance: Floats


class LassoFamily:
    """Minimise ½‖C u − z‖² in the metric diag(w(t)), plus penalty · ‖u‖₁."""

    reduction: Reduction | None = None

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

    @property
    def positive(self) -> bool:
        """Whether u ≥ 0 is required."""
        return self.reduction is not None and self.reduction.positive

    @property
    def own_dense(self) -> bool:
        """Whether v has an operator other than A."""
        return self.reduction is not None and self.reduction.own_dense

    def reachable(self, beta_range: Span) -> Span:
        """Return a range of β, but not from 0 if A reaches directions that D (nearly) does not."""
        low, high = beta_range
        if low == 0 and self.own_dense and self.bottom < SMALLEST_BETA * self.top:
            return min(SMALLEST_BETA * self.top, high / 100), high
        return low, high

    def pull(self, correlations: NDArray[Any]) -> NDArray[Any]:
        """Return how strongly correlations draw their columns into the support."""
        return correlations if self.positive else np.abs(correlations)

    def coordinate(self, beta: ArrayLike) -> Floats:
        """Return t for β."""
        return -np.log1p((self.top - self.bottom) / np.add(beta, self.bottom))

    def beta(self, t: Floats) -> Floats:
        """Return β for t."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum((self.top - self.bottom) / np.expm1(np.abs(t)) - self.bottom, 0.0)

    def weights(self, t: ArrayLike) -> Floats:
        """Return (β + λ_max) / (β + λ), with one more axis than t."""
        growth = np.exp(np.asarray(t, dtype=np.float64))[..., None]
        above, below = self.top - self.eigenvalues, self.eigenvalues - self.bottom
        return (self.top - self.bottom) / (np.maximum(above, 0.0) * growth + below)

    def rounding(self, t: Floats) -> Floats:
        """Return the relative noise at t: the weights magnify the errors in C and z."""
        datum_norms = nonzero(np.sqrt(self.weights(t) @ self.datum**2))
        condition = np.exp(-t / 2)
        in_datum = 2 * EPS * condition * np.linalg.norm(self.y) / datum_norms
        return np.clip(self.decomposition.error(condition) + in_datum, ROUNDING, WORST_ROUNDING)

    def alpha_per_penalty(self, beta: float) -> float:
        """Return the factor from a penalty to α, or at β = 0 to the pLasso's parameter α/β."""
        if beta == 0:
            return 1 / self.top
        return 1.0 if beta == np.inf else beta / (beta + self.top)

    def column_norms(self, weights: Floats) -> Floats:
        """Return the norms of all columns in each of several metrics, (metrics, n)."""
        step = max(1, BLOCK // (8 * max(1, len(self.datum))))
        blocks = (self.columns[j : j + step] for j in range(0, self.shape[1], step))
        return np.sqrt(np.concatenate([weights @ np.square(block).T for block in blocks], axis=-1))

    def segment(
        self, support: ArrayLike, signs: ArrayLike, t: Floats, rough: bool = False
    ) -> tuple[Floats, Floats]:
        """Return x and d, each (len(t), |I|), with u_I = x − penalty · d on the tile (I, σ)."""
        columns, weights = self.columns[np.asarray(support, dtype=np.intp)], self.weights(t)
        weighted = columns * weights[:, None]
        gram = weighted @ columns.T
        norms = nonzero(np.sqrt(np.diagonal(gram, axis1=1, axis2=2)))[..., None]
        gram = gram / norms / norms.swapaxes(1, 2)
        sides = np.empty((len(t), len(columns), 2))
        sides[..., 0], sides[..., 1] = (weights * self.datum) @ columns.T, signs
        both = solve(gram, sides / norms) / norms
        if not rough:
            # One step on the true residual wins back what forming the Gram matrix lost.
            residuals = -both.swapaxes(1, 2) @ columns
            residuals[:, 0] += self.datum
            sides[..., 0] = 0.0
            both += solve(gram, (weighted @ residuals.swapaxes(1, 2) + sides) / norms) / norms
        return both[..., 0], both[..., 1]

    def correlations(
        self, support: ArrayLike, x: Floats, d: Floats, t: Floats
    ) -> tuple[Floats, Floats]:
        """Return a and b, each (len(t), n): the residual's correlations are a + penalty · b."""
        active, weights = self.columns[np.asarray(support, dtype=np.intp)], self.weights(t)
        duals = np.concatenate([weights * (self.datum - x @ active), weights * (d @ active)])
        both = products(duals, self.columns)
        return both[: len(t)], both[len(t) :]

    def dense_part(self, u: Floats, beta: float, counted: Flags | bool = True) -> Floats:
        """Return the v that minimises the functional for this u, within the counted directions."""
        support = np.flatnonzero(u)
        residual = self.datum - u[support] @ self.columns[support]
        return self.decomposition.dense_columns @ (counted * residual / (beta + self.eigenvalues))

    def restore(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Return u in the units of the user's A, and the coefficients γ of the covariates."""
        if (way := self.reduction) is None:
            return u, np.zeros(0)
        u = u * way.scales
        gamma, u[way.free] = np.split(
            way.on_y - way.on_A @ u - way.on_D @ v, [len(way.on_y) - len(way.free)]
        )
        return u, gamma
