"""Spurious regression: a column that seems significant only because it drifts, as the errors do.

If errors and a column have the lag-1 autocorrelations ρ and ρₓ, least squares understates the
variance of the column's coefficient by about (1 + ρρₓ)/(1 − ρρₓ). Both are needed, so a table that
is merely sorted is harmless. The columns *at risk* are tested again in a Prais–Winsten regression,
which allows for AR(1) errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mplib.base.arrays import Floats, Ints, nonzero
from mplib.family.reduction import DEPENDENT, Problem
from mplib.likelihood.residuals import FEWEST_ERRORS, ROUNDING_ONLY

# A column is at risk if ρρₓ exceeds this. Sorting independent rows by y gives at most 1/4.
AT_RISK = 0.4
# ρ is significant from this many standard errors on.
STANDARD_ERRORS = 2.0
# This stands for a random walk. With ρ = 1 the regression would lose its intercept.
LARGEST_RHO = 0.99
ITERATIONS = 3


class Estimate(NamedTuple):
    """A coefficient of a regression."""

    value: float
    standard_error: float
    freedom: int

    def margin(self, level: float) -> float:
        """Return half the width of the confidence interval that misses with this probability."""
        return float(-stdtrit(self.freedom, level / 2) * self.standard_error)


class SeriesTest(NamedTuple):
    """The result of the test. If no column was at risk, ρ is 0."""

    rho: float = 0.0
    spurious: tuple[int, ...] = ()


class Regression:
    """The least-squares fit of y on the columns of Z."""

    def __init__(self, Z: Floats, y: Floats) -> None:
        norms = nonzero(np.linalg.norm(Z, axis=0))
        # Row j of Z⁺ is a multiple of column j with the other columns partialled out.
        self.inverse = np.linalg.pinv(Z / norms, rtol=DEPENDENT) / norms[:, None]
        self.coefficients = self.inverse @ y
        self.residuals = y - Z @ self.coefficients

    def estimates(self) -> list[Estimate]:
        freedom = max(len(self.residuals) - len(self.coefficients), 1)
        deviation = np.sqrt(self.residuals @ self.residuals / freedom)
        errors = deviation * np.linalg.norm(self.inverse, axis=1)
        pairs = zip(self.coefficients.tolist(), errors.tolist(), strict=True)
        return [Estimate(value, error, freedom) for value, error in pairs]


def spurious_columns(problem: Problem, support: Sequence[int], level: float) -> SeriesTest:
    """Test the columns of a support that are at risk, and remove the weakest until all pass."""
    assert problem.factors is not None
    bonferroni = level / max(int(np.count_nonzero(problem.factors)), 1)
    kept, rho = list(support), 0.0
    # A column stays at risk, since removing others changes only how well that shows.
    at_risk: set[int] = set()
    while kept:
        Z, y, rows = _design(problem, kept)
        at_risk |= {kept[place] for place in _places_at_risk(Z, y) if place < len(kept)}
        if at_risk.isdisjoint(kept):
            break
        rho, regression = _prais_winsten(Z, y, rows)
        strengths = {
            j: abs(estimate.value) / (estimate.margin(bonferroni) or np.inf)
            for j, estimate in zip(kept, regression.estimates(), strict=False)
            if j in at_risk
        }
        weakest = min(strengths, key=strengths.__getitem__)
        if strengths[weakest] >= 1:
            break
        kept.remove(weakest)
    return SeriesTest(rho, tuple(j for j in support if j not in kept))


def estimates_in_a_series(problem: Problem, columns: Sequence[int]) -> dict[int, Estimate]:
    """Return the coefficients of some columns in their Prais–Winsten regression."""
    if not columns:
        return {}
    regression = _prais_winsten(*_design(problem, columns))[1]
    return dict(zip(columns, regression.estimates(), strict=False))


def _design(problem: Problem, columns: Sequence[int]) -> tuple[Floats, Floats, Ints]:
    """Return the weighted columns and then covariates, y, and the rows that have a weight."""
    assert problem.Z is not None
    weights = problem.row_weights()
    rows = np.flatnonzero(weights)
    roots = np.sqrt(weights[rows])
    Z = np.c_[problem.A[:, list(columns)], problem.Z, problem.A[:, problem.factors == 0]]
    return Z[rows] * roots[:, None], problem.y[rows] * roots, rows


def _prais_winsten(Z: Floats, y: Floats, rows: Ints) -> tuple[float, Regression]:
    """Return the ρ of AR(1) errors, and the regression with those errors made independent.

    `rows` are the positions in the series. Errors k places apart correlate by ρᵏ.
    """
    regression, table = Regression(Z, y), np.c_[Z, y]
    for _ in range(ITERATIONS):
        rho = float(_autocorrelation(y - Z @ regression.coefficients, Z.shape[1]))
        # The first row has no predecessor.
        shares = np.append(0.0, rho ** np.diff(rows))[:, None]
        innovations = (table - shares * np.roll(table, 1, axis=0)) / np.sqrt(1 - shares**2)
        regression = Regression(innovations[:, :-1], innovations[:, -1])
    return rho, regression


def _places_at_risk(Z: Floats, y: Floats) -> list[int]:
    m, k = Z.shape
    if m - k < FEWEST_ERRORS:
        return []
    regression = Regression(Z, y)
    if np.linalg.norm(regression.residuals) <= ROUNDING_ONLY * np.std(y) * np.sqrt(m):
        return []
    rho = _autocorrelation(regression.residuals, k)
    if abs(rho) <= STANDARD_ERRORS / np.sqrt(m):
        return []
    return np.flatnonzero(rho * _autocorrelation(regression.inverse, k) > AT_RISK).tolist()


def _autocorrelation(series: Floats, fitted: int) -> Floats:
    """Return the lag-1 autocorrelation along the last axis, for residuals of `fitted` columns."""
    rho = np.vecdot(series[..., :-1], series[..., 1:]) / nonzero(np.vecdot(series, series))
    # A fit takes up the slow part of a series, which biases ρ by about −(k + 1 + 3ρ)/m.
    unbiased = rho + (fitted + 1 + 3 * rho) / series.shape[-1]
    return np.clip(unbiased, -LARGEST_RHO, LARGEST_RHO)
