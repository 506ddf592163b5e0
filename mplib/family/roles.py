"""What the engine asks of a family, and what the likelihood asks. A `Family` answers both."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mplib.base.arrays import EPS, Floats, Ints, indices, nonzero
from mplib.base.intervals import Span
from mplib.family.interface import (
    ROUNDING,
    SMALLEST_BETA,
    WORST_ROUNDING,
    BaseFamily,
    Reduction,
)


class EngineFamily(BaseFamily):
    """For the geometry: the check of the KKT conditions, their rounding, and the way back to β."""

    @abstractmethod
    def largest_kkt_ratios(
        self, t: Floats, support: Ints, u: Floats, threshold: Floats, accuracy: float
    ) -> Floats:
        """Return each column's largest KKT ratio, (n,), over solutions u, (T, s).

        That is its absolute correlation over the threshold. The result is right to within
        `accuracy`, so single precision will often do.
        """

    @abstractmethod
    def _column_error(self, condition: Floats) -> Floats:
        """Return the relative error of a column in a metric with this condition number."""

    def near(self, columns: Ints) -> Ints:
        """Return the columns that are known to resemble each of these, (columns, neighbours)."""
        return columns[..., None]

    def rounding(self, t: Floats) -> Floats:
        """Return the relative noise in a correlation at each t. W magnifies that of A and y."""
        datum_norms = nonzero(np.sqrt(self.metric(t).datum_squares()))
        condition = np.exp(-t / 2)
        in_datum = 2 * EPS * condition * np.sqrt(self.y_squares) / datum_norms
        return np.clip(self._column_error(condition) + in_datum, ROUNDING, WORST_ROUNDING)

    def beta(self, t: Floats) -> Floats:
        """Return β for t."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.maximum((self.top - self.bottom) / np.expm1(np.abs(t)) - self.bottom, 0.0)

    def alpha_per_threshold(self, beta: float) -> float:
        """Return the factor from a threshold to α, or at β = 0 to the α/β of the pLasso (8)."""
        if beta == 0:
            return 1 / self.top
        return 1.0 if beta == np.inf else beta / (beta + self.top)


class Spectrum(NamedTuple):
    """A residual along the eigenvectors of DDᵀ. Near-equal eigenvalues may be pooled."""

    eigenvalues: Floats
    counts: Floats  # how many directions each eigenvalue stands for
    energies: Floats  # the residual's sum of squares in those


class Measurements(NamedTuple):
    """The directions of the data that the likelihood counts."""

    family: "LikelihoodFamily"  # a copy whose metric is zero in directions that are no measurements
    null: int  # how many lie outside the reach of A and D, and hold nothing but noise δ
    outside: float  # the sum of squares of y in those


class RowProducts(NamedTuple):
    """Products with W at one t, with an entry for each row that has a weight."""

    rows: Ints  # their positions among the user's rows
    ones: Floats  # the column of an intercept, which is the roots of the weights
    weighted_ones: Floats  # W · ones
    weighted_residual: Floats  # W (y − Au)
    weighted_columns: Floats  # W A_j for each column asked for, one in each row, if any
    diagonal: Floats  # W[i, i]
    beside: Callable[[], Floats]  # computes W[i, i + 1], which few fits need


class LikelihoodFamily(BaseFamily):
    """For the statistics: the spectrum of a residual, its single rows, and the fit of v and γ."""

    @property
    @abstractmethod
    def dense_size(self) -> int:
        """The number of entries of v."""

    @abstractmethod
    def dense_parts(self, beta: float, support: Ints, u: Floats) -> Floats:
        """Return the best v = Dᵀ(DDᵀ + βI)⁺(y − Au) for each u, (K, s), as in Lemma 1."""

    @abstractmethod
    def spectrum(self, support: Ints | None = None, u: Floats | None = None) -> Spectrum:
        """Return the spectrum of y, or of y − Au for one u, (s,). log det W follows from it."""

    @abstractmethod
    def measurements(self) -> Measurements:
        """Return the directions that the likelihood counts."""

    @abstractmethod
    def row_products(
        self, t: float, null_weight: float, columns: Ints, u: Floats
    ) -> RowProducts | None:
        """Return the products that the checks of single rows need, for one u on these columns.

        W has the eigenvalue `null_weight` where neither A nor D reaches. The result is None if
        the family was stored without the way back to its rows.
        """

    def shortlist(self, t: float, support: Ints, u: Floats, count: int) -> Ints | None:
        """Return the columns near a support, and near `count` peaks of its residual, sorted.

        It is asked for only under `Budget.shortlist`. None stands for all.
        """
        return None

    @cached_property
    def candidate_count(self) -> int:
        """The number of columns that may enter a support."""
        if self.reduction is None:
            return self.shape[1]
        return int(np.count_nonzero(self.reduction.scales))

    def restore(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Return u in the units of the user's A, and the coefficients γ of the covariates."""
        if (reduction := self.reduction) is None:
            return u, np.zeros(0)
        u = u * reduction.scales
        coefficients = reduction.on_y - reduction.on_A @ u - reduction.on_D @ v
        given = len(coefficients) - len(reduction.free)
        u[reduction.free] = coefficients[given:]
        return u, coefficients[:given]


class Family(EngineFamily, LikelihoodFamily):
    """A problem that can be both tiled and scored."""

    def with_signs(self, positive: bool) -> Self:
        """Return the same problem with or without the constraint u ≥ 0."""
        if positive == self.positive:
            return self
        (m, n), other = self.shape, copy(self)
        nothing = (np.zeros(0), np.zeros((0, n)), np.zeros((0, n)), np.zeros((0, 0)))
        plain = Reduction(m, False, False, np.ones(n), indices([]), *nothing)
        reduction = self.reduction or plain._replace(
            y=self.y, roots=np.ones(m), span=np.empty((m, 0))
        )
        other.reduction = reduction._replace(positive=positive)
        return other

    def reachable(self, beta_range: Span) -> Span:
        """Return a range of β, but not from 0 if A reaches directions that D (nearly) does not."""
        low, high = beta_range
        if low == 0 and self.own_dense and self.bottom < SMALLEST_BETA * self.top:
            return min(SMALLEST_BETA * self.top, high / 100), high
        return low, high
