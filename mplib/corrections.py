"""Fit a table, check the fit, apply the remedy for what the checks find, and fit again.

`remedied` is that loop. Its attempts search without tiles, so the estimator tiles only once.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import EPS, Floats, indices, nonzero
from mplib.base.intervals import Span
from mplib.base.labels import Labels, listed
from mplib.base.messages import Finding
from mplib.family.reduction import DEPENDENT, Cell, Problem, extreme_cells, reduce_problem
from mplib.likelihood.diagnostics import diagnose, y_is_a_series
from mplib.likelihood.message_passing import marginals_of
from mplib.likelihood.outliers import set_aside
from mplib.likelihood.prediction import beta_for_prediction
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.search import Search, limits_for

# Each round applies one remedy. Several troubles at once rarely take half of these. Time.
MOST_ROUNDS = 12
# If more than this share of the rows stand out, they are no slips but the nature of y.
MOST_OUTLYING = 0.25
# The values of ρ that are tried. The last stands for a random walk, and keeps the level of y.
RHOS = (-0.8, -0.45, 0.0, 0.3, 0.55, 0.75, 0.88, 0.99)
# No filter, and then a random walk, are preferred unless another ρ beats them by these log-odds.
CLEAR_ODDS = 1.5
# A weaker filter is applied only if some column may stand out. Otherwise it protects no finding,
# and where neighbouring rows are merely alike, as relatives are, it costs the predictions much.
STRONG_RHO = 0.7


class Options(NamedTuple):
    """What the user has fixed. With a `limit` of None, the data decide."""

    size: int | None
    limit: int | None
    beta_range: Span
    level: float
    standardise: bool
    outliers: bool | str


class Remedies(NamedTuple):
    """The search limit, the rows that are set aside, and the ρ of the filter 1 − ρL."""

    limit: int
    outliers: tuple[int, ...] = ()
    rho: float = 0.0
    drift: bool = False  # whether the errors may also rise or fall steadily along the rows
    cells: tuple[Cell, ...] = ()  # for which some of the rows are set aside
    is_raised: bool = False  # the limit

    def without(self, rows: list[int]) -> "Remedies":
        return self._replace(outliers=tuple(sorted({*self.outliers, *rows})))

    def told(self, labels: Labels) -> tuple[str, ...]:
        """Return a sentence for each remedy."""
        told = []
        for column in dict.fromkeys(column for _, column in self.cells):
            rows = {row for row, other in self.cells if other == column}
            told.append(
                f"{_rows_are(rows, labels)} set aside for an extreme value that hid the effect of "
                f"column {listed([column], labels.columns)}."
            )
        if rows := set(self.outliers).difference(row for row, _ in self.cells):
            told.append(f"{_rows_are(rows, labels)} set aside as outlying in y.")
        if self.rho:
            told.append(
                "The errors form a series, so the fit is on filtered rows: each less "
                f"{self.rho:g} times the row before it."
                + " A steady trend along the rows counts as part of the errors."
                * self.drift
            )
        if self.is_raised:
            told.append(f"The search limit is raised to {self.limit} entries.")
        return tuple(told)


def _rows_are(rows: set[int], labels: Labels) -> str:
    return ("Row {} is" if len(rows) == 1 else "Rows {} are").format(listed(rows, labels.rows))


class Attempt:
    """A problem under some remedies, or none, and what a search without tiles finds in it."""

    def __init__(self, given: Problem, options: Options, remedies: Remedies | None = None) -> None:
        assert given.Z is not None and given.factors is not None
        self.given, self.options = given, options
        self.kept = given.without(indices(remedies.outliers if remedies else ()))
        problem, self.log_jacobian = self.kept, 0.0
        if remedies and remedies.rho:
            problem, self.log_jacobian = _filtered(problem, remedies.rho)
        self.scale = _spreads(problem) if options.standardise else np.ones(given.A.shape[1])
        self.problem = (
            replace(problem, A=problem.A / self.scale) if options.standardise else problem
        )
        if remedies and remedies.drift:
            trend = replace(self.kept, Z=np.c_[given.Z, np.linspace(-1, 1, len(given.y))])
            self.problem = replace(self.problem, Z=_filtered(trend, remedies.rho)[0].Z)
        self.family = reduce_problem(self.problem)

        self.likelihood = ProfileLikelihood(self.family, options.beta_range)
        samples = self.likelihood.dimension + given.Z.shape[1]
        first, self.largest = limits_for(samples, int(given.factors.sum()))
        self.remedies = remedies or Remedies(first if options.limit is None else options.limit)
        within = self.family.reachable(options.beta_range)
        self.search = Search(self.family, within, self.remedies.limit, options.size, options.level)
        self.marginals = marginals_of(self.search.likelihood)
        self.outcome = self.search.first_guess(self.marginals)

    def under(self, remedies: Remedies) -> "Attempt":
        """Return the attempt on the same problem under other remedies."""
        return self if remedies == self.remedies else Attempt(self.given, self.options, remedies)

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The extreme cells in the rows that are not set aside."""
        return extreme_cells(self.kept)

    @cached_property
    def findings(self) -> list[Finding]:
        """What the checks find."""
        likelihood, support = self.search.likelihood, self.outcome.support
        return diagnose(likelihood, support, likelihood.likely_beta(support), self.cells)

    def has(self, kind: str) -> bool:
        """Tell whether the checks find some kind of trouble."""
        return any(found.kind == kind for found in self.findings)

    def coefficients(self, support: Support) -> tuple[Floats, Floats, Floats, float]:
        """Return u, v and γ in the user's units, and the β at which they should predict best."""
        assert self.given.Z is not None
        beta = beta_for_prediction(self.likelihood, support)
        u, v, gamma = self.likelihood.refit(support, beta)
        return u / self.scale, v / self.scale, gamma[: self.given.Z.shape[1]], beta

    def log_probability(self) -> float:
        """Return that of the support and of the unfiltered y, so that values of ρ compare.

        The covariates are integrated out, which gives the factor det(ZᵀZ)^(−1/2).
        """
        problem = self.problem
        assert problem.Z is not None and problem.factors is not None
        free = problem.factors == 0
        Z = np.c_[problem.Z, problem.A[:, free] * self.scale[free]]
        Z = Z * np.sqrt(_weights(problem))[:, None]
        norms = nonzero(np.linalg.norm(Z, axis=0))
        singular = np.linalg.svd(Z / norms, compute_uv=False)
        volume = np.log(singular[singular > DEPENDENT]).sum() + np.log(norms).sum()
        return float(self.search.log_probability(self.outcome.support) + self.log_jacobian - volume)


def remedied(problem: Problem, options: Options) -> Attempt:
    """Return the first attempt for which no remedy is left."""
    attempt = Attempt(problem, options)
    for _ in range(MOST_ROUNDS):
        # In this order, since each trouble can pass for the later ones.
        remedies = (
            _without_extreme_cells(attempt)
            or _with_wider_limit(attempt)
            or _without_outliers(attempt)
            or _with_filter(attempt)
        )
        if remedies is None:
            break
        attempt = attempt.under(remedies)
    return attempt


def _without_extreme_cells(attempt: Attempt) -> Remedies | None:
    """Set aside the extreme cells of the columns that stand out only without them."""
    cells = [cell for cell in attempt.cells if cell[1] not in attempt.outcome.support]
    if not (attempt.options.outliers and cells):
        return None
    remedies = attempt.remedies
    support = attempt.under(remedies.without([row for row, _ in cells])).outcome.support
    if not (hiding := [cell for cell in cells if cell[1] in support]):
        return None
    return remedies.without([row for row, _ in hiding])._replace(cells=(*remedies.cells, *hiding))


def _with_wider_limit(attempt: Attempt) -> Remedies | None:
    wider = attempt.search.wider_limit(attempt.outcome, attempt.largest)
    if attempt.options.limit is not None or wider is None:
        return None
    return attempt.remedies._replace(limit=wider, is_raised=True)


def _without_outliers(attempt: Attempt) -> Remedies | None:
    remedies, wanted = attempt.remedies, attempt.options.outliers
    is_auto = isinstance(wanted, str)
    if not wanted or (is_auto and not attempt.has("outliers")):
        return None
    found = {*set_aside(attempt.problem, remedies.limit)[1], *remedies.outliers}
    # After a filter, a slip shows in the next row too.
    rows = [row for row in found if not (remedies.rho and row - 1 in found)]
    y = attempt.given.y[_weights(attempt.given) > 0]
    # If most of y is one value, as for rare events, the other rows are all there is to explain.
    if is_auto and (np.mean(y == np.median(y)) > 0.5 or len(found) > MOST_OUTLYING * len(y)):
        return None
    return remedies.without(rows) if set(rows) - set(remedies.outliers) else None


def _with_filter(attempt: Attempt) -> Remedies | None:
    """Take the most probable ρ, if the errors or y itself form a series.

    ρ from the residuals, as Prais and Winsten take it, is too small after a spurious fit.
    """
    remedies, likelihood = attempt.remedies, attempt.search.likelihood
    if not (attempt.has("series") or (not remedies.rho and y_is_a_series(likelihood))):
        return None
    logs, any_support = np.zeros(len(RHOS)), False
    for place, rho in enumerate(RHOS):
        trial = attempt.under(remedies._replace(rho=rho, drift=False))
        logs[place], any_support = (
            trial.log_probability(),
            any_support or trial.outcome.support != (),
        )
    plausible = [rho for rho, log in zip(RHOS, logs, strict=True) if log > logs.max() - CLEAR_ODDS]
    rho = next((rho for rho in (0.0, RHOS[-1]) if rho in plausible), RHOS[int(logs.argmax())])
    if abs(rho) < STRONG_RHO and not any_support:
        rho = 0.0
    # Unrelated random walks look alike if both drift. Without an intercept none may.
    assert attempt.given.Z is not None
    drift = rho == RHOS[-1] and attempt.given.Z.size > 0
    return remedies._replace(rho=rho, drift=drift) if rho != remedies.rho else None


def _weights(problem: Problem) -> Floats:
    return np.ones(len(problem.y)) if problem.weights is None else problem.weights


def _spreads(problem: Problem) -> Floats:
    """Return each column's standard deviation, or without an intercept its root mean square."""
    assert problem.Z is not None
    weights = _weights(problem) / _weights(problem).sum()
    weighted = problem.Z.T * weights
    means = weighted @ problem.A / nonzero(np.vecdot(weighted, problem.Z.T))[:, None]
    centred, sizes = problem.A - problem.Z @ means, np.abs(means).sum(axis=0)
    spreads = np.sqrt(np.einsum("i,ij,ij->j", weights, centred, centred))
    # A constant column must not have its rounding magnified.
    return nonzero(np.where(spreads > 100 * EPS * sizes, spreads, sizes))


def _filtered(problem: Problem, rho: float) -> tuple[Problem, float]:
    """Take from each row what the one before it predicts, so that AR(1) errors become independent.

    k rows apart, errors correlate by ρᵏ. Rows with a weight of 0 are passed over, and the first row
    has none before it. Also return the logarithm of this map's determinant.
    """
    weights = _weights(problem)
    rows = np.flatnonzero(weights)
    previous, shares = np.roll(rows, 1), np.append(0.0, rho ** np.diff(rows))
    gains = np.sqrt((1 - rho**2) / (1 - shares**2))
    shares = shares * np.sqrt(weights[previous] / weights[rows])

    def filtered(values: Floats) -> Floats:
        result = np.zeros_like(values)
        result[rows] = (gains * (values[rows].T - shares * values[previous].T)).T
        return result

    assert problem.Z is not None
    A, y, Z = map(filtered, (problem.A, problem.y, problem.Z))
    return replace(problem, A=A, y=y, Z=Z), float(np.log(gains).sum())
