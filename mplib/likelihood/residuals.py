"""Each row's error when it is left out of the fit, with no refit.

With the metric W and the chosen columns F, put

    P = W − WF (FᵀWF)⁻¹ FᵀW.

Py is the weighted residual, and has the covariance τ²P. If row i is left out, the fit misses it by
(Py)_i / P_ii, and (Py)_i / √P_ii is that error in units of its own spread. The covariates are
already part of the family's W. P itself is m × m, and is never formed.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mplib.base.arrays import Floats, Ints, indices, nonzero
from mplib.family.interface import COLLINEAR, ROUNDING
from mplib.family.roles import RowProducts
from mplib.likelihood.profile import ProfileLikelihood, Support

# A row whose P_ii is below this fraction of W_ii is fitted exactly, and has no error to test.
# Derived: about √EPS, what the Gram matrix leaves of it.
FITTED_EXACTLY = 1e-8
# A residual below this fraction of y is rounding, even that of single precision.
ROUNDING_ONLY = 1e-6
# With fewer degrees of freedom, the residuals leave nothing to test.
FEWEST_ERRORS = 10


def robust_deviation(errors: Floats) -> float:
    """Return the standard deviation of normal errors around 0, from the median of their sizes."""
    return float(np.median(np.abs(errors)) / ndtri(0.75)) if errors.size else 0.0


class Residuals:
    """The products with P for one support and β. Arrays have an entry for each row with a weight.

    Without `Budget.check_influence` there are no weighted columns, and P is taken as W. That makes
    the errors next to an entry seem slightly smaller than they are.
    """

    def __init__(
        self, products: RowProducts, columns: Ints, gram: Floats, u: Floats, squares: float
    ) -> None:
        self.rows, self.squares, self._products = products.rows, squares, products
        count = len(products.weighted_columns)
        self.columns, self.u, gram = columns[:count], u[:count], gram[:count, :count]
        norms = nonzero(np.sqrt(np.diagonal(gram)))
        values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
        kept = values > COLLINEAR**2
        self._root = vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]  # of (FᵀWF)⁻¹
        # P = W − removedᵀ removed.
        self._removed = self._root.T @ products.weighted_columns
        self.weighted = products.weighted_residual  # Py

    @cached_property
    def diagonal(self) -> Floats:
        """P_ii, or 0 for a row that is fitted exactly."""
        whole = self._products.diagonal
        left = whole - np.einsum("ki,ki->i", self._removed, self._removed)
        rounding = FITTED_EXACTLY * np.abs(whole) + FITTED_EXACTLY**2 * whole.max()
        return np.where(left > rounding, left, 0.0)

    @cached_property
    def errors(self) -> Floats:
        """(Py)_i / √P_ii, or 0 for a row that is fitted exactly."""
        return self.weighted / np.sqrt(np.where(self.diagonal > 0, self.diagonal, np.inf))

    def misses(self) -> Floats:
        """Return by how much the fit misses each row that is left out, or NaN if it cannot say."""
        return self.weighted / np.where(self.diagonal > 0, self.diagonal, np.nan)

    @cached_property
    def spread(self) -> float:
        """The errors' standard deviation, from their median, which outliers leave be."""
        return robust_deviation(self.errors[self.diagonal > 0])

    def scores(self) -> Floats:
        """Return each row's error in robust standard deviations."""
        return self.errors / (self.spread or np.inf)

    def expected_correlation(self) -> float:
        """Return the mean correlation of neighbouring errors that the model itself implies."""
        removed = np.einsum("ki,ki->i", self._removed[:, :-1], self._removed[:, 1:])
        both = self.diagonal[:-1] * self.diagonal[1:]
        pairs = (self._products.beside() - removed) / np.sqrt(np.where(both > 0, both, np.inf))
        return float(pairs.sum() / max(np.count_nonzero(self.diagonal), 1))

    def expected_correlation_bound(self, ceiling: float) -> float:
        """Return a cheap bound on |`expected_correlation`|, if no eigenvalue of W exceeds c.

        With that `ceiling`, cI − P is positive semidefinite. So errors i and j correlate by at most
        √(q_i q_j), where q_i = c/P_ii − 1. The mean of q bounds the mean of those.
        """
        tested = self.diagonal[self.diagonal > 0]
        return float(ceiling * np.mean(1 / tested) - 1)

    def influence(self, rows: Ints) -> tuple[Floats, Floats]:
        """With u = g y, return g in some rows, (s, rows), and the variance of u over τ², (s,)."""
        return self._root @ self._removed[:, rows], np.einsum("jk,jk->j", self._root, self._root)

    def influential(self, noise: float) -> Ints:
        """Return the rows whose absence may double a variance of u, or move u by a standard error.

        By Cauchy and Schwarz, g_ji² / P_ii is at most u_j's variance times (W_ii − P_ii) / P_ii.
        """
        removed = self._products.diagonal - self.diagonal
        return np.flatnonzero(removed * np.maximum(self.errors**2 / noise, 1.0) > self.diagonal)

    def offset_gain(self) -> float:
        """Return how much a column of ones would lower the sum of squares."""
        weighted_ones = self._offset()
        if weighted_ones is None:
            return 0.0
        ones = self._products.ones
        return float((ones @ self.weighted) ** 2 / (ones @ weighted_ones))

    def remove_offset(self) -> None:
        """Add a column of ones to the fit, as far as the errors are concerned."""
        weighted_ones, ones = self._offset(), self._products.ones
        assert weighted_ones is not None
        self.squares -= self.offset_gain()
        direction = weighted_ones / np.sqrt(ones @ weighted_ones)
        self.weighted = self.weighted - weighted_ones * (ones @ self.weighted) / (
            ones @ weighted_ones
        )
        self._removed = np.vstack([self._removed, direction])
        self._root = np.pad(self._root, ((0, 0), (0, 1)))
        for name in ("diagonal", "errors", "spread"):
            vars(self).pop(name, None)

    def _offset(self) -> Floats | None:
        """Return P · ones, or None if the fit already has an offset."""
        ones = self._products.ones
        weighted = self._products.weighted_ones - (self._removed @ ones) @ self._removed
        # Outside the covariates no eigenvalue of W is below 1, however large its diagonal is.
        whole = max(ones @ self._products.weighted_ones, ones @ ones)
        rounding = ROUNDING * (ones**2 @ self._products.diagonal)
        return weighted if ones @ weighted > FITTED_EXACTLY * whole + rounding else None


def is_rounding(likelihood: ProfileLikelihood, squares: float, beta: float) -> bool:
    """Tell whether a residual sum of squares is what rounding leaves of y."""
    return bool(squares <= ROUNDING_ONLY**2 * likelihood.squares([()], beta)[0])


def residuals_of(likelihood: ProfileLikelihood, support: Support, beta: float) -> Residuals | None:
    """Return the residuals of a support's fit, or None if the family cannot reach its rows."""
    u = likelihood.fit(support, beta)
    # Under u ≥ 0, an entry at zero is not fitted.
    columns, u = indices(support)[u != 0], u[u != 0]
    null_weight = float(likelihood.null_weight(np.asarray(beta))) if likelihood.null else 0.0
    t = float(likelihood.family.coordinate(beta))
    products = likelihood.family.row_products(t, null_weight, columns, u)
    if products is None:
        return None
    gram = likelihood.metric(beta).gram(columns, columns)[0]
    return Residuals(products, columns, gram, u, float(likelihood.squares([support], beta)[0]))
