"""Fit a table, check the fit, correct what the checks find, and fit again.

`corrected` is that loop. Its attempts search without tiles, so the estimator tiles only once.
Nothing here depends on the order of the rows or of the columns.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import EPS, Floats, Ints, indices, nonzero
from mplib.base.intervals import Span
from mplib.base.messages import Finding
from mplib.family.reduction import Cell, Problem, extreme_cells, reduce_problem
from mplib.likelihood.diagnostics import diagnose
from mplib.likelihood.message_passing import marginals_of
from mplib.likelihood.outliers import set_aside
from mplib.likelihood.prediction import beta_for_prediction
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import ROUNDING_ONLY, residuals_of, robust_deviation
from mplib.likelihood.search import Search, limits_for

# Each round applies one correction. Even several faults at once rarely take half of these.
MOST_ROUNDS = 12
# A gross error is this many times the next smaller residual. A long tail has no such gap.
GAP = 2.5
# Gross errors narrow the gap in a fit that includes them, but little if the rows are many. There
# the costly robust fit is tried only if the plain fit shows this gap.
MANY_ROWS, NARROWED_GAP = 2000, 1.5
# The robust fit leaves out the rows whose residuals exceed this many robust standard deviations.
FLAGGED = 3.0
# A larger fraction of the rows is the nature of y, and no matter of errors.
MOST_GROSS = 0.25


class Options(NamedTuple):
    """What the user has fixed. With a `limit` of None, the data decide."""

    size: int | None
    limit: int | None
    beta_range: Span
    level: float
    standardise: bool
    outliers: bool | str


class Corrections(NamedTuple):
    """The search limit, and the rows that are set aside."""

    limit: int
    outliers: tuple[int, ...] = ()
    cells: tuple[Cell, ...] = ()  # for which some of the rows are set aside
    is_raised: bool = False  # the limit

    def without(self, rows: list[int]) -> "Corrections":
        return self._replace(outliers=tuple(sorted({*self.outliers, *rows})))

    def findings(self) -> list[Finding]:
        """Return what was corrected, for messages."""
        found = []
        for column in dict.fromkeys(column for _, column in self.cells):
            rows = sorted(row for row, other in self.cells if other == column)
            found.append(Finding("cells_set_aside", tuple(rows), (column,)))
        if rows := sorted(set(self.outliers).difference(row for row, _ in self.cells)):
            found.append(Finding("rows_set_aside", tuple(rows)))
        if self.is_raised:
            found.append(Finding("limit_raised", sizes=(self.limit,)))
        return found


class Attempt:
    """A problem under some corrections, or none, and what a search without tiles finds in it."""

    def __init__(
        self, given: Problem, options: Options, corrections: Corrections | None = None
    ) -> None:
        assert given.Z is not None and given.factors is not None
        self.given, self.options = given, options
        self.kept = given.without(indices(corrections.outliers if corrections else ()))
        self.problem, self.scale = self.kept, np.ones(given.A.shape[1])
        if options.standardise:
            self.scale = _spreads(self.kept)
            self.problem = replace(self.kept, A=given.A / self.scale)
        self.family = reduce_problem(self.problem)

        self.likelihood = ProfileLikelihood(self.family, options.beta_range)
        samples = self.likelihood.dimension + given.Z.shape[1]
        first, self.largest = limits_for(samples, int(given.factors.sum()))
        self.corrections = corrections or Corrections(
            first if options.limit is None else options.limit
        )
        within = self.family.reachable(options.beta_range)
        self.search = Search(
            self.family, within, self.corrections.limit, options.size, options.level
        )
        self.marginals = marginals_of(self.search.likelihood)
        self.outcome = self.search.first_guess(self.marginals)

    def under(self, corrections: Corrections) -> "Attempt":
        """Return the attempt on the same problem under other corrections."""
        return (
            self
            if corrections == self.corrections
            else Attempt(self.given, self.options, corrections)
        )

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The extreme cells in the rows that are not set aside."""
        return extreme_cells(self.kept)

    @cached_property
    def findings(self) -> list[Finding]:
        """What the checks find in the fit on `outcome`."""
        return self.diagnose(self.outcome.support)

    def diagnose(self, support: Support) -> list[Finding]:
        """Check a support's fit, but not for a series, for which the estimator has its own test."""
        likelihood = self.search.likelihood
        return diagnose(likelihood, support, likelihood.likely_beta(support), self.cells, False)

    def has(self, kind: str) -> bool:
        """Tell whether the checks have a finding of this kind."""
        return any(found.kind == kind for found in self.findings)

    def coefficients(self, support: Support) -> tuple[Floats, Floats, Floats, float]:
        """Return u, v and γ in the user's units, and the β at which they should predict best."""
        assert self.given.Z is not None
        beta = beta_for_prediction(self.likelihood, support)
        u, v, gamma = self.likelihood.refit(support, beta)
        return u / self.scale, v / self.scale, gamma[: self.given.Z.shape[1]], beta


def corrected(problem: Problem, options: Options) -> Attempt:
    """Return the first attempt for which nothing is left to correct."""
    attempt = Attempt(problem, options)
    for _ in range(MOST_ROUNDS):
        # In this order, since each fault can pass for the later ones.
        corrections = (
            _without_extreme_cells(attempt)
            or _with_wider_limit(attempt)
            or _without_outliers(attempt)
        )
        if corrections is None:
            break
        attempt = attempt.under(corrections)
    return attempt


def _without_extreme_cells(attempt: Attempt) -> Corrections | None:
    """Set aside the extreme cells of the columns that are selected only without them."""
    cells = [cell for cell in attempt.cells if cell[1] not in attempt.outcome.support]
    if not (attempt.options.outliers and cells):
        return None
    corrections = attempt.corrections
    support = attempt.under(corrections.without([row for row, _ in cells])).outcome.support
    if not (hiding := [cell for cell in cells if cell[1] in support]):
        return None
    return corrections.without([row for row, _ in hiding])._replace(
        cells=(*corrections.cells, *hiding)
    )


def _with_wider_limit(attempt: Attempt) -> Corrections | None:
    wider = attempt.search.wider_limit(attempt.outcome, attempt.largest)
    if attempt.options.limit is not None or wider is None:
        return None
    return attempt.corrections._replace(limit=wider, is_raised=True)


def _without_outliers(attempt: Attempt) -> Corrections | None:
    corrections, wanted = attempt.corrections, attempt.options.outliers
    if isinstance(wanted, str):
        rows = _gross_errors(attempt) if attempt.has("outliers") else []
    else:
        rows = list(set_aside(attempt.problem, corrections.limit)[1]) if wanted else []
    return corrections.without(rows) if rows else None


def _gross_errors(attempt: Attempt) -> list[int]:
    """Return the flagged rows above the last wide gap in the residuals of a robust fit."""
    likelihood, support = attempt.search.likelihood, attempt.outcome.support
    residuals = residuals_of(likelihood, support, likelihood.likely_beta(support))
    assert residuals is not None
    problem, rows, scores = attempt.kept, residuals.rows, _robust_scores(residuals.errors)
    # If most of y is one value, as for rare events, the other rows are all there is to explain.
    y = problem.y[rows]
    most = int(MOST_GROSS * np.count_nonzero(y != np.median(y)))
    if len(rows) > MANY_ROWS and not _above_last_gap(scores, NARROWED_GAP, most).size:
        return []

    robust = attempt.under(attempt.corrections.without(rows[scores > FLAGGED].tolist()))
    u, v, gamma, beta = robust.coefficients(robust.outcome.support)
    errors = (problem.y - problem.A @ (u + v) - gamma.sum()) * np.sqrt(problem.row_weights())
    # With many columns the fit follows its own rows closely, so these are left out one by one.
    fitted = residuals_of(robust.likelihood, robust.outcome.support, beta)
    assert fitted is not None
    errors[fitted.rows] = np.nan_to_num(fitted.misses())
    return rows[_above_last_gap(_robust_scores(errors[rows]), GAP, most)].tolist()


def _robust_scores(errors: Floats) -> Floats:
    """Return the distances from the median, in robust standard deviations."""
    distances = np.abs(errors - np.median(errors))
    return distances / (max(robust_deviation(distances), ROUNDING_ONLY * distances.max()) or 1.0)


def _above_last_gap(scores: Floats, gap: float, most: int) -> Ints:
    """Return the flagged places, down to the last whose score is `gap` times the next smaller."""
    order = np.argsort(-scores)
    larger, smaller = scores[order[:most]], scores[order[1 : most + 1]]
    ends = np.flatnonzero((larger > FLAGGED) & (larger > gap * smaller))
    return order[: ends.max(initial=-1) + 1]


def _spreads(problem: Problem) -> Floats:
    """Return each column's standard deviation, or without an intercept its root mean square."""
    assert problem.Z is not None
    weights = problem.row_weights() / problem.row_weights().sum()
    weighted = problem.Z.T * weights
    means = weighted @ problem.A / nonzero(np.vecdot(weighted, problem.Z.T))[:, None]
    centred, sizes = problem.A - problem.Z @ means, np.abs(means).sum(axis=0)
    spreads = np.sqrt(np.einsum("i,ij,ij->j", weights, centred, centred))
    # A constant column must not have its rounding magnified.
    return nonzero(np.where(spreads > 100 * EPS * sizes, spreads, sizes))
