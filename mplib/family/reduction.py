"""Reduce the general model to one family of Lasso problems.

    J(u, v, γ) = ½ Σ w_i (Au + Dv + Zγ − y)_i² + α Σ p_j |u_j| + (β/2)‖v‖²

Weights scale the rows, covariates are projected out, and penalty factors scale the columns of A.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from mplib.base import validation
from mplib.base.arrays import BLOCK, EPS, Floats, Ints, nonzero
from mplib.base.labels import by_column, check_order, listed
from mplib.exceptions import LimitError, PrecisionWarning
from mplib.family.dense import LassoFamily
from mplib.family.interface import Reduction
from mplib.family.roles import Family
from mplib.family.spectral import ConvolutionFamily
from mplib.operators.convolution import Convolution
from mplib.operators.decomposition import decompose, decompose_pair

# What is left of a column inside the span of the covariates, relative to the terms that cancel.
# Tuned on constant columns with large means.
CANCELLED = 30 * EPS
# Covariates are dependent if a singular value is below this fraction of the largest. Derived: the
# cutoff of the decomposition.
DEPENDENT = 1e3 * EPS
# Columns this many times larger than all others earn a warning. Tuned: from a hundred times as
# much on, they push the others below the rounding.
DWARFING = 1e8
# A cell outweighs the rest of a normal column at about 0.7 √m quartile ranges from the median. In
# skewed tables many do, and the second factor holds. Tuned, as are the least distance, the fewest
# rows, and the most columns with such cells and cells in a column.
OUTWEIGHS, LEAST_RANGES = (0.7, 2.0), 6.0
FEWEST_ROWS, MOST_EXTREME = 20, 10

Cell = tuple[int, int]  # a row and a column


@dataclass(frozen=True, eq=False)
class Problem:
    """A checked problem with matrices. An option that was not given is None."""

    A: Floats
    y: Floats
    D: Floats | None = None
    Z: Floats | None = None
    weights: Floats | None = None
    factors: Floats | None = None
    positive: bool = False

    def row_weights(self) -> Floats:
        """Return the weight of each row."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def without(self, rows: Ints) -> Self:
        """Return the problem with a weight of 0 on some rows."""
        if not rows.size:
            return self
        weights = self.row_weights().copy()
        weights[rows] = 0.0
        return replace(self, weights=weights)

    def with_rows_as_columns(self, rows: Ints) -> Self:
        """Append the unit vectors of some rows to A. Errors have either sign, so u may too."""
        if not rows.size:
            return replace(self, positive=False)
        units = np.zeros((len(self.y), len(rows)))
        units[rows, np.arange(len(rows))] = np.abs(self.A).max() or 1.0
        factors = np.ones(self.A.shape[1]) if self.factors is None else self.factors
        return replace(
            self,
            A=np.hstack([self.A, units]),
            D=self.A if self.D is None else self.D,
            factors=np.append(factors, np.ones(len(rows))),
            positive=False,
        )


def reduce(
    A: Any,
    y: Any,
    dense: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    penalty_factor: Any = None,
    positive: bool = False,
) -> LassoFamily:
    """Check a problem and return its family, with A as a matrix."""
    return reduce_problem(
        check_general(A, y, dense, covariates, sample_weight, penalty_factor, positive)
    )


def check_general(
    A: Any, y: Any, dense: Any, covariates: Any, weights: Any, factors: Any, positive: Any
) -> Problem:
    """Check the arguments of `support_tiling`, and return them as arrays."""
    check_order(A, {"dense": dense, "covariates": covariates, "sample_weight": weights})
    factors = by_column("penalty_factor", factors, A)
    if isinstance(A, Convolution):
        y, covariates = _check_picture(A, y), _flat(A, covariates)
        weights, factors = _flat(A, weights), _flat(A, factors)
    A, y = validation.check_problem(A, y)
    m, n = A.shape
    if dense is not None:
        dense = validation.check_columns("dense", dense, m)
        if not dense.size:
            raise ValueError("dense has no columns. For a model without v, give a column of zeros.")
    if covariates is not None:
        covariates = validation.check_columns("covariates", covariates, m)
    if weights is not None:
        weights = validation.check_factors("sample_weight", weights, m, "rows")
        validation.check_values("sample_weight", weights)
        if not weights.any():
            raise ValueError("sample_weight is zero for every row; at least one must be positive.")
    if factors is not None:
        factors = validation.check_factors("penalty_factor", factors, n, "columns")
        finite = factors[(factors > 0) & (factors < np.inf)]
        extreme = finite[np.abs(np.log(finite)) > np.log(validation.LARGEST_SCALE) / 2]
        if extreme.size:
            raise ValueError(
                f"penalty_factor holds {extreme[0]:g}. Use 0 or inf for such a column."
            )
    return Problem(
        A, y, dense, covariates, weights, factors, validation.check_flag("positive", positive)
    )


def reduce_problem(problem: Problem) -> LassoFamily:
    """Return the family of a checked problem."""
    A, y, D, (m, n) = problem.A, problem.y, problem.D, problem.A.shape
    options = (D, problem.Z, problem.weights, problem.factors)
    if not problem.positive and all(option is None for option in options):
        return LassoFamily(decompose(A), y)
    Z = np.empty((m, 0)) if problem.Z is None else problem.Z
    p = np.ones(n) if problem.factors is None else problem.factors
    free, scales = np.flatnonzero(p == 0), 1 / np.where(p > 0, p, np.inf)
    roots = np.sqrt(problem.row_weights())

    def weighted(part: Floats) -> Floats:
        return part if problem.weights is None else part[roots > 0] * roots[roots > 0, None]

    Z = weighted(np.hstack([Z, A[:, free]]))
    basis, inverse = _span(Z)
    rest_of_y, on_y = _project(weighted(y[:, None]), Z, basis, inverse)
    rest_of_A, on_A = _project(weighted(A), Z, basis, inverse)
    own_dense = D is not None and not np.array_equal(D, A)
    if D is not None and own_dense:
        rest_of_D, on_D = _project(weighted(D), Z, basis, inverse)
        decomposition = decompose_pair(rest_of_A * scales, rest_of_D)
    else:
        decomposition, on_D = decompose(rest_of_A), on_A
        if (scales[p > 0] != 1).any():
            columns = decomposition.columns
            decomposition = replace(decomposition, columns=columns * scales[:, None], dense=columns)
    fits = (on_y[:, 0], on_A, on_D, inverse @ inverse.T)
    reduction = Reduction(
        m, problem.positive, own_dense, scales, free, *fits, y.copy(), roots, basis
    )
    return LassoFamily(decomposition, rest_of_y[:, 0], reduction)


def reduce_convolution(
    A: Convolution, y: Any, dense: Any, covariates: Any, positive: bool, others: dict[str, bool]
) -> Family | None:
    """Return the family of a convolution, or None if an option calls for its matrix.

    `others` tells, for each option that no transform makes diagonal, whether it was given.
    """
    datum, n = _check_picture(A, y), A.shape[1]
    obstacles = [name for name, given in others.items() if given]
    if isinstance(dense, Convolution) and dense.picture_shape != A.picture_shape:
        raise ValueError(
            f"dense is for images of shape {dense.picture_shape}, but A for {A.picture_shape}."
        )
    if dense is not None and not (isinstance(dense, Convolution) and dense.edges == A.edges):
        obstacles.append("dense, unless it is a Convolution with the edges of A,")
    intercept = 0.0
    if covariates is not None:
        Z = validation.check_columns("covariates", _flat(A, covariates), n)
        if Z.shape[1] == 1 and Z[0, 0] != 0 and (Z[0, 0] == Z).all():
            intercept = float(Z[0, 0])
        elif Z.size:
            obstacles.append("covariates, unless it is one constant column,")
    if not obstacles:
        if dense is not None and np.array_equal(dense.kernel, A.kernel):
            dense = None
        return ConvolutionFamily(A, dense, datum, positive, intercept)
    try:
        validation.check_size("That", A.shape)
    except LimitError as error:
        raise LimitError(
            f"{obstacles[0]} needs the Convolution as a matrix. {error} Or leave the option out, "
            "or take a part of the image."
        ) from None
    return None


def warn_of_huge_columns(problem: Problem, names: tuple[str, ...] | None, stacklevel: int) -> None:
    """Warn of a few columns that dwarf the others, which the decomposition would then lose."""
    matrix = problem.A if problem.D is None else problem.D
    # Some rows tell the order of magnitude. Beside an intercept, only the variation counts.
    rows = matrix[:: max(1, len(matrix) // 30)]
    has_offset = problem.Z is not None and (np.ptp(problem.Z, axis=0) == 0).any()
    sizes = np.ptp(rows, axis=0) if has_offset else np.abs(rows).max(axis=0)
    if problem.factors is not None and problem.D is None:
        sizes[problem.factors == 0] = 0.0  # covariates are projected out first
    ordered = np.sort(sizes[sizes > 0])[::-1]
    gaps = np.flatnonzero(ordered[:-1] > DWARFING * ordered[1:])
    if gaps.size and gaps[0] < len(ordered) / 2:
        huge = np.flatnonzero(sizes >= ordered[gaps[0]]).tolist()
        owner, names = ("A", names) if problem.D is None else ("dense", None)
        ratio = ordered[gaps[0]] / ordered[gaps[0] + 1]
        warnings.warn(
            f"Column {listed(huge, names)} of {owner} is {ratio:.0e} times the size of the others, "
            "as a time stamp would be, and rounding can then erase the others. Standardize the "
            "columns, or leave it out.",
            PrecisionWarning,
            stacklevel=stacklevel + 1,
        )


def extreme_cells(problem: Problem) -> tuple[Cell, ...]:
    """Return the few cells of A that outweigh the rest of their column, as a typing error does."""
    rows = np.flatnonzero(problem.row_weights())
    A = problem.A if len(rows) == len(problem.A) else problem.A[rows]
    if len(A) < FEWEST_ROWS:
        return ()
    places = np.arange(5) * (len(A) - 1) // 4
    blocks = np.array_split(A, min(1 + A.size // BLOCK, A.shape[1]), axis=1)
    quartiles = [np.sort(block.T.copy())[:, places] for block in blocks]
    least, low, middle, high, greatest = np.vstack(quartiles).T
    farthest = np.maximum(greatest - middle, middle - least)
    may_enter = high > low
    if problem.factors is not None:
        may_enter &= (problem.factors > 0) & (problem.factors < np.inf)
    for factor in OUTWEIGHS:
        bounds = max(factor * np.sqrt(len(A)), LEAST_RANGES) * (high - low)
        if len(columns := np.flatnonzero(may_enter & (farthest > bounds)).tolist()) <= MOST_EXTREME:
            found = {j: rows[np.abs(A[:, j] - middle[j]) > bounds[j]].tolist() for j in columns}
            return tuple((i, j) for j in columns if len(found[j]) <= MOST_EXTREME for i in found[j])
    return ()  # as under a blur, where that is the nature of A


def _flat(A: Convolution, values: Any) -> Any:
    """Flatten an option if it has the shape of the image."""
    return np.ravel(values) if np.shape(values) == A.picture_shape else values


def _check_picture(A: Convolution, y: Any) -> Floats:
    """Return y flat. It must have the shape of the image, unless it is flat already."""
    picture, n = validation.as_floats("y", y), A.shape[1]
    if picture.shape not in (A.picture_shape, (n,), (n, 1)):
        raise ValueError(
            f"y has the shape {picture.shape}, but A is for images of shape "
            f"{A.picture_shape}. Give it that shape, or flat."
        )
    validation.check_values("y", picture)
    return picture.ravel()


def _span(Z: Floats) -> tuple[Floats, Floats]:
    """Return an orthonormal basis Q of the covariates, and R with ZR = Q."""
    norms = nonzero(np.linalg.norm(Z, axis=0))
    Q, singular, right = np.linalg.svd(Z / norms, full_matrices=False)
    kept = singular > DEPENDENT * singular.max(initial=0.0)
    return Q[:, kept], right[kept].T / singular[kept] / norms[:, None]


def _project(columns: Floats, Z: Floats, basis: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """Return columns in the dimensions that the covariates leave, and their fit on those."""
    fit, (m, rank) = inverse @ (basis.T @ columns), basis.shape
    if rank == 0:
        return columns, fit
    if rank == m:
        return np.zeros((1, columns.shape[1])), fit
    # Subtracting first keeps a large mean from drowning the rest in the rotation's rounding.
    rest = columns - Z @ fit
    (reflectors, factors), _ = linalg.qr(basis, mode="raw")
    rest = linalg.lapack.dormqr("R", "N", reflectors, factors, rest.T, 64 * rest.shape[1], 1)[0]
    rest = rest.T[rank:]
    cancelling = np.linalg.norm(columns, axis=0) + np.linalg.norm(Z, axis=0) @ np.abs(fit)
    rest *= np.linalg.norm(rest, axis=0) > CANCELLED * cancelling
    return rest, fit
