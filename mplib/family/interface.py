"""A problem as one Lasso for each β, and the products in its metric that all layers ask for.

Eliminating v from the paper's functional (3) leaves the Lasso (4) of Lemma 1:

    minimize  ½ (y − Au)ᵀ W (y − Au) + threshold · ‖u‖₁,     W = (β + λ_max) (DDᵀ + βI)⁻¹.

D is the operator of v, which in the paper is A, and λ are the eigenvalues of DDᵀ. The paper's
metric is β (DDᵀ + βI)⁻¹. Ours has another factor, so that it does not vanish at β = 0, and the
*threshold* α (β + λ_max)/β takes the place of α.

β is written as t = log((β + λ_min)/(β + λ_max)). In t, both β = 0 and β = ∞ are ordinary points,
and no eigenvalue of W changes faster than eᵗ.

In shapes, T counts values of t, K vectors u at each t, n the columns of A and m its rows.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mplib.base.arrays import Floats, Ints
from mplib.family.budget import Budget

# The relative rounding error of a correlation. Tuned on integer problems with exact ties: less
# splits a tie into slivers, and more hides narrow tiles.
ROUNDING = 5e-14
# The most that an ill-conditioned A may raise it to. Tuned on blurs, to stay well below the default
# tolerance of `verify`.
WORST_ROUNDING = 1e-9
# A unit column this close to the span of the active ones counts as a copy. Derived: the Gram matrix
# has its square, 1e-12, as an eigenvalue, which leaves four digits.
COLLINEAR = 1e-6
# Below this fraction of ‖A‖‖y‖, Aᵀy is what rounding leaves of zero. Derived: 200 · ROUNDING, so
# that a first knot above it has two digits.
ORTHOGONAL = 1e-11
# A residual below this fraction of ‖y‖ is rounding. Derived: EPS / COLLINEAR, rounded.
EXACT_FIT = 1e-10
# Where β = 0 is no ordinary point, a tiling starts at this fraction of λ_max. Tuned on smooth
# backgrounds, as the least at which `verify` holds.
SMALLEST_BETA = 1e-10
# The relative error of a long sum in single precision. Derived: about 8 of its epsilons. Less would
# let the check of the screening miss a column.
SINGLE_ROUNDING = 1e-6


def metric_weights(eigenvalues: Floats, bottom: float, top: float, t: ArrayLike) -> Floats:
    """Return (β + λ_max)/(β + λ) in terms of t, with one more axis than t."""
    growth = np.exp(np.asarray(t, dtype=np.float64))[..., None]
    above, below = np.maximum(top - eigenvalues, 0.0), eigenvalues - bottom
    return (top - bottom) / (above * growth + below)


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
    # The way back to single rows, which pickles of 1.1 lack.
    y: Floats | None = None  # as given, (m,)
    roots: Floats | None = None  # of the weights, (m,)
    span: Floats | None = None  # an orthonormal basis of the covariates on the rows with a weight


class Metric(ABC):
    """The products of the columns and y in W(t), for T values of t at once.

    A list of columns that is None stands for all. A `support` is (s,), or (T, s) if each t has its
    own, and `u` holds K vectors on it for each t, (T, K, s).
    """

    t: Floats

    @abstractmethod
    def gram(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """Return A_Iᵀ W A_J, (T, |I|, |J|). Either list may be one for each t."""

    @abstractmethod
    def diagonal(self, columns: Ints | None = None) -> Floats:
        """Return A_jᵀ W A_j, (T, |J|)."""

    @abstractmethod
    def datum_correlations(self, columns: Ints | None = None) -> Floats:
        """Return A_Jᵀ W y, (T, |J|). The list may be one for each t."""

    @abstractmethod
    def correlations(
        self, support: Ints, u: Floats, columns: Ints | None = None, y_share: ArrayLike = 1.0
    ) -> Floats:
        """Return A_Jᵀ W (y_share · y − Au), (T, K, |J|). `y_share` is one number or (K,)."""

    @abstractmethod
    def datum_squares(self) -> Floats:
        """Return yᵀ W y, (T,)."""

    @abstractmethod
    def squares(self, support: Ints, u: Floats) -> Floats:
        """Return (y − Au)ᵀ W (y − Au) from the residual itself, (T, K)."""

    @abstractmethod
    def coordinates(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return the columns and y in a basis in which W is the identity, (T, |J|, r) and (T, r).

        This is for QR and the like, which keep the digits that a Gram matrix loses.
        """


class BaseFamily(ABC):
    """The Lasso problems of Lemma 1 for all β at once: what every layer may ask of them."""

    shape: tuple[int, int]
    y: Floats
    top: float  # λ_max
    bottom: float  # λ_min, or less
    reduction: Reduction | None = None
    budget = Budget()
    picture_shape: tuple[int, ...] | None = None  # if rows and columns are pixels

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of directions that A or D reaches."""

    @abstractmethod
    def metric(self, t: ArrayLike, rough: bool = False) -> Metric:
        """Return the products at these t. If `rough`, they may be in single precision."""

    @property
    def positive(self) -> bool:
        """Whether u ≥ 0 is required."""
        return self.reduction is not None and self.reduction.positive

    @property
    def own_dense(self) -> bool:
        """Whether v has an operator other than A."""
        return self.reduction is not None and self.reduction.own_dense

    @cached_property
    def y_squares(self) -> float:
        """‖y‖²."""
        return float(self.y @ self.y)

    def absolute(self, correlations: NDArray[Any]) -> NDArray[Any]:
        """Return the absolute correlations. Under u ≥ 0 they keep their signs, as only + enters."""
        return correlations if self.positive else np.abs(correlations)

    def coordinate(self, beta: ArrayLike) -> Floats:
        """Return t for β."""
        return -np.log1p((self.top - self.bottom) / np.add(beta, self.bottom))
