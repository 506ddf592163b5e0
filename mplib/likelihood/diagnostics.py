"""Checks of the model: is the noise normal, of one size, independent, and centred?

Where it is not, the likelihood is confident and wrong. Each check reads the leave-one-out residuals
e of `residuals`, and returns what it finds as values. The constants decide whether a warning is
given, and so whether the estimator applies a correction.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from mplib.base.arrays import Floats, Ints, indices, nonzero
from mplib.base.messages import Finding
from mplib.family.reduction import Cell
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import (
    FEWEST_ERRORS,
    ROUNDING_ONLY,
    Residuals,
    is_rounding,
    residuals_of,
)

# The probability of a false alarm from the test for an offset, and from that for outliers.
FALSE_ALARM = 0.001
# v is more than noise if it lowers the deviance by this. Derived: a one-sided test at 1 %.
MORE_THAN_NOISE = 5.4
# Derived: the median absolute deviation is as steady as the standard deviation of this fraction of
# a normal sample.
MEDIAN_EFFICIENCY = 0.37
# Neighbouring errors must correlate by this many standard errors more than the model implies, and
# by this much. Less than that hardly changes a t statistic.
SERIES_ERRORS = 3.3  # derived: FALSE_ALARM
SERIES_CORRELATION = 0.1
# A table that is sorted by y has correlated errors too, and is innocent. So many of its steps in y
# have one sign. In a series that rises as steadily, the columns' own neighbours correlate by this.
SORTED_SHARE, SMOOTH_COLUMN = 0.85, 0.7
# Errors are clipped at this many standard deviations first, so that outliers do not hide a series.
CLIP = 3.0
# An entry rests on a row if, without that, its t statistic halves and falls below this.
INSIGNIFICANT = 2.0
# An extreme cell hides an entry if, without its row, that has a t statistic above this.
CLEARLY_SIGNIFICANT = 4.0
# So many columns tell what a usual one is like: whether it is smooth, or lives on one row.
SAMPLED_COLUMNS = 15


def diagnose(
    likelihood: ProfileLikelihood,
    support: Support,
    beta: float,
    cells: Sequence[Cell] = (),
    for_series: bool = True,
) -> list[Finding]:
    """Return what speaks against the model, for the fit on a support."""
    freedom = likelihood.dimension - len(support) - 1
    residuals = residuals_of(likelihood, support, beta) if freedom >= FEWEST_ERRORS else None
    if residuals is None or not likelihood.family.y.any():
        return []
    if is_rounding(likelihood, residuals.squares, beta):
        return []

    found = []
    # An offset also looks like outliers, or like a series, so it goes first.
    if _has_offset(residuals, freedom):
        found.append(Finding("offset"))
        residuals.remove_offset()
        if is_rounding(likelihood, residuals.squares, beta):
            return found
    found += _outliers(residuals, freedom)
    if for_series:
        found += _series(likelihood, residuals, beta)
    found += _hidden_entries(likelihood, support, beta, cells)
    return found + _single_rows(likelihood, residuals, freedom)


def explained_share(likelihood: ProfileLikelihood) -> float:
    """Return the fraction of y's variance that v alone explains, or 0 if noise would do as well."""
    if likelihood.family.own_dense or not likelihood.spectrum.energies.any():
        return 0.0
    beta, deviance = likelihood.best_beta(())
    gain = likelihood.profile((), np.array([np.inf]))[0] - deviance
    if gain <= MORE_THAN_NOISE:
        return 0.0
    signal = likelihood.spectrum.eigenvalues @ likelihood.spectrum.counts
    return float(signal / (signal + beta * likelihood.dimension))


def _has_offset(residuals: Residuals, freedom: int) -> bool:
    """Apply the t-test to a column of ones."""
    gain = residuals.offset_gain()
    critical = stdtrit(freedom, FALSE_ALARM / 2)
    return bool(gain * freedom > critical**2 * max(residuals.squares - gain, 0.0))


def _outliers(residuals: Residuals, freedom: int) -> list[Finding]:
    sizes = np.abs(residuals.scores())
    critical = -stdtrit(MEDIAN_EFFICIENCY * freedom, FALSE_ALARM / (2 * len(sizes)))
    outlying = np.flatnonzero(sizes > critical)
    if not outlying.size:
        return []
    rows = residuals.rows[outlying[np.argsort(-sizes[outlying], kind="stable")]].tolist()
    inflation = float(np.sqrt(np.mean(sizes**2)))
    return [Finding("outliers", tuple(rows), sizes=(float(sizes.max()), inflation))]


def _series(likelihood: ProfileLikelihood, residuals: Residuals, beta: float) -> list[Finding]:
    bound = CLIP * residuals.spread
    errors = np.clip(residuals.errors, -bound, bound)
    if not errors.any():
        return []
    correlation = errors[:-1] @ errors[1:] / (errors @ errors)

    # An uneven metric correlates the errors, so that they count as fewer: (tr W)² / tr W².
    weights = np.append(likelihood.weights(beta), likelihood.null_weight(np.asarray(beta)))
    counts = np.append(likelihood.spectrum.counts, likelihood.null)
    effective = (counts @ weights) ** 2 / (counts @ weights**2)
    allowed = max(SERIES_ERRORS / np.sqrt(effective), SERIES_CORRELATION)
    # In a tall table the model implies next to none, and a bound saves two passes over it.
    if abs(correlation) + residuals.expected_correlation_bound(weights.max()) <= allowed:
        return []
    excess = correlation - residuals.expected_correlation()
    if abs(excess) <= allowed or _is_sorted_table(likelihood):
        return []
    return [Finding("series", sizes=(float(excess),))]


def _used_y(likelihood: ProfileLikelihood) -> Floats:
    reduction = likelihood.family.reduction
    if reduction is None or reduction.y is None:
        return likelihood.family.y
    return reduction.y if reduction.roots is None else reduction.y[reduction.roots > 0]


def _is_sorted_table(likelihood: ProfileLikelihood) -> bool:
    """Tell whether the rows are sorted by y, if only within groups, and are no rising series."""
    steps = np.diff(_used_y(likelihood))
    if max(np.mean(steps >= 0), np.mean(steps <= 0)) < SORTED_SHARE:
        return False
    columns = _some_columns(likelihood)
    columns = columns - columns.mean(axis=1, keepdims=True)
    products = np.vecdot(columns[:, :-1], columns[:, 1:]) / nonzero(np.vecdot(columns, columns))
    return not (len(columns) and np.median(products) > SMOOTH_COLUMN)


def _statistics(residuals: Residuals, rows: Ints, noise: float) -> tuple[Floats, Floats]:
    """Return the t statistics of u, (s, 1), and the same without each row, (s, rows).

    Without row i, u_j loses g_ji (Py)_i / P_ii, and its variance grows by g_ji² / P_ii.
    """
    g, variances = residuals.influence(rows)
    # Rows that are fitted exactly have P_ii = 0, and decide whatever they weigh on.
    diagonal = np.maximum(residuals.diagonal[rows], ROUNDING_ONLY**2 * residuals.diagonal.max())
    u, variances = residuals.u[:, None], nonzero(variances)[:, None]
    without = u - g * residuals.weighted[rows] / diagonal
    deviations = np.sqrt(noise * (variances + g**2 / diagonal))
    return np.abs(u) / np.sqrt(noise * variances), np.abs(without) / deviations


def _single_rows(
    likelihood: ProfileLikelihood, residuals: Residuals, freedom: int
) -> list[Finding]:
    """Find the entries that lose their significance, and most of their t, with one row."""
    noise, found = residuals.squares / freedom, []
    if not (rows := residuals.influential(noise)).size:
        return []
    whole, without = _statistics(residuals, rows, noise)
    for column, t, each in zip(residuals.columns.tolist(), whole, without, strict=True):
        if t > INSIGNIFICANT > each.min() and t > 2 * each.min():
            row = int(residuals.rows[rows[each.argmin()]])
            found.append(Finding("single_row", (row,), (column,)))
    return found if found and not _columns_are_rows(likelihood) else []


def _hidden_entries(
    likelihood: ProfileLikelihood,
    support: Support,
    beta: float,
    cells: Sequence[Cell],
) -> list[Finding]:
    """Find the columns that would be significant but for one extreme cell of theirs."""
    found = []
    for row, column in (cell for cell in cells if cell[1] not in support):
        residuals = residuals_of(likelihood, tuple(sorted((*support, column))), beta)
        if residuals is None or column not in residuals.columns or row not in residuals.rows:
            continue
        place = np.flatnonzero(residuals.rows == row)
        noise = residuals.squares / (likelihood.dimension - len(support) - 1)
        t = _statistics(residuals, place, noise)[1][residuals.columns == column].item()
        # A cell so large that rounding decides cannot be cleared either.
        if t > CLEARLY_SIGNIFICANT or not residuals.diagonal[place].any():
            found.append(Finding("extreme_cell", (row,), (column,)))
    return found


def _columns_are_rows(likelihood: ProfileLikelihood) -> bool:
    """Tell whether most columns live on a row or two, as for spikes. One row must then decide."""
    squares = _some_columns(likelihood) ** 2
    return bool(len(squares) and np.median(squares.max(axis=1) / squares.sum(axis=1)) > 0.5)


def _some_columns(likelihood: ProfileLikelihood) -> Floats:
    """Return a sample of the columns that are not zero, one in each row."""
    family = likelihood.family
    columns = indices(np.linspace(0, family.shape[1] - 1, SAMPLED_COLUMNS))
    products = family.row_products(0.0, 0.0, columns, np.zeros(len(columns)))
    assert products is not None
    return products.weighted_columns[products.weighted_columns.any(axis=1)]
