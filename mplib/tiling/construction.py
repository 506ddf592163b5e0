"""From a user's problem to its tiling: check it, reduce it, find the range of β, and tile that."""

from typing import Any

import numpy as np

from mplib.base import validation
from mplib.base.intervals import Span
from mplib.base.labels import Labels, labels_of
from mplib.family import Family
from mplib.family.reduction import (
    check_general,
    extreme_cells,
    reduce_convolution,
    reduce_problem,
    warn_of_huge_columns,
)
from mplib.likelihood.message_passing import Marginals, marginals_of
from mplib.likelihood.outliers import set_aside
from mplib.likelihood.profile import Support
from mplib.likelihood.search import Search
from mplib.operators.convolution import Convolution
from mplib.tiling.assembly import assemble
from mplib.tiling.result import Origin, Request, Tiling

METHODS = ("lasso", "lars")


def support_tiling(
    A: Any,
    y: Any,
    max_support: int,
    beta_range: tuple[float, float] | str = (0.0, np.inf),
    method: str = "lasso",
    *,
    dense: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    penalty_factor: Any = None,
    positive: bool = False,
    outliers: bool = False,
    progress: bool = False,
) -> Tiling:
    """Map the supports and signs of the minimizers u over the whole (β, α) plane.

    The paper's functional is ½‖A(u + v) − y‖² + α‖u‖₁ + (β/2)‖v‖². With all options it is
    ½ Σ wᵢ (Au + Dv + Zγ − y)ᵢ² + α Σ pⱼ abs(uⱼ) + (β/2)‖v‖².

    Parameters
    ----------
    A : (m, n) array, list, DataFrame, sparse matrix, linear operator or Convolution
        A `Convolution` is tiled without its matrix, if `dense` is absent or one too, `covariates`
        is absent or constant, and there are no weights, penalty factors or `outliers`.
    y : (m,) or (m, 1) array, list or Series
        With a `Convolution` it may have the image's shape. Supports are then flat indices.
    max_support : int
        At each β the path runs until it first has this many entries, or reaches α = 0.
    beta_range : (low, high) or "auto"
        β has the units of D². β = 0 is the preconditioned Lasso and β = inf the Lasso. "auto"
        takes the range that the data make plausible. If A reaches directions that D does not,
        0 becomes 1e-10 ‖D‖². The tiling's own `beta_range` tells what was used.
    method : "lasso" or "lars"
        With "lars" no entry ever leaves a support, and u need not minimize the functional.
    dense : (m, k) matrix or linear operator
        D, the operator of v. By default it is A.
    covariates : (m, q) or (m,) array
        Z, the columns that are always in and never penalised. Ones give an intercept.
    sample_weight : (m,) array
        w, the precision of each row. A weight of 0 drops its row.
    penalty_factor : (n,) array
        p. With 0 a column is a covariate: its coefficient stands in u, has any sign, and is in no
        support. With inf a column stays out of u. A Series is matched to the columns by name.
    positive : bool
        Require u ≥ 0.
    outliers : bool
        Search for outliers first, and give them a weight of 0. `Tiling.outliers` lists them.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Tiling

    Warns
    -----
    NonUniqueWarning, PrecisionWarning

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((30, 60))
    >>> y = 3 * A[:, 7] - 2 * A[:, 40] + A @ rng.uniform(-0.1, 0.1, 60)
    >>> tiling = mplib.support_tiling(A, y, max_support=2)
    >>> [tile.support for tile in tiling.path(beta=1.0)]
    [(), (7,), (7, 40)]
    """
    max_support = validation.check_count("max_support", max_support)
    within, auto = check_settings(beta_range, method, positive)
    outliers, labels = validation.check_flag("outliers", outliers), labels_of(A, y)

    is_set = {"dense": dense is not None, "sample_weight": sample_weight is not None}
    options = tuple(name for name, given in (is_set | {"outliers": outliers}).items() if given)

    family: Family | None = None
    if isinstance(A, Convolution):
        others = {
            "sample_weight": sample_weight is not None,
            "penalty_factor": penalty_factor is not None,
            "outliers=True": outliers,
        }
        family, labels = reduce_convolution(A, y, dense, covariates, positive, others), Labels()
        origin = Origin(options=options)
    if family is None:
        problem = check_general(A, y, dense, covariates, sample_weight, penalty_factor, positive)
        warn_of_huge_columns(problem, labels.columns, stacklevel=2)
        cells, outlying = extreme_cells(problem), tuple[int, ...]()
        if outliers:
            problem, outlying = set_aside(problem, max_support)
        family = reduce_problem(problem)
        origin = Origin(labels.columns, labels.rows, outlying, cells, options)
    return build_tiling(family, max_support, within, method, origin, progress, auto)


def check_settings(beta_range: Any, method: Any, positive: Any) -> tuple[Span, bool]:
    """Check the settings of a tiling, and return the range of β and whether it is "auto"."""
    validation.check_option("method", method, METHODS)
    if validation.check_flag("positive", positive) and method == "lars":
        raise ValueError('positive=True needs method="lasso": in "lars" an entry may change sign.')
    if isinstance(beta_range, str):
        validation.check_option("beta_range, unless (low, high),", beta_range, ["auto"])
        return (0.0, np.inf), True
    return validation.check_range("beta_range", beta_range), False


def build_tiling(
    family: Family,
    max_support: int,
    beta_range: Span,
    method: str,
    origin: Origin | None = None,
    progress: bool = False,
    auto: bool = False,
    size: int | None = None,
    guess: tuple[tuple[Marginals, ...], Support] | None = None,
) -> Tiling:
    """Build the tiling of a problem that is already checked and reduced.

    With `auto`, a search without tiles finds a support of this `size`, or of any, and only the β
    that are plausible for it are tiled. `guess` is what that search found, if it has already run.
    """
    origin, asked = origin or Origin(), Request(max_support, family.reachable(beta_range))
    depth, beta_range, support = max_support, asked.beta_range, None
    if auto:
        search = Search(family, beta_range, max_support, size)
        marginals = guess[0] if guess else marginals_of(search.likelihood)
        support = guess[1] if guess else search.first_guess(marginals).support
        asked = asked._replace(marginals=marginals)
        beta_range = search.likelihood.plausible_range(support)
        if (spare := family.budget.spare_depth) is not None:
            depth = min(depth, len(support) + spare + len(support) // spare)
    tiling, diagnosis = assemble(family, depth, beta_range, method, origin, progress, asked)
    if diagnosis.dependent:  # the warning says whether that affects the choice
        search = Search(family, asked.beta_range, max_support, size)
        support = search.run(tiling.supports(), marginals=asked.marginals).support
    diagnosis.warn(origin.names, stacklevel=3, chosen=support)
    return tiling
