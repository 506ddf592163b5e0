"""The baseline methods, a short file for each kind.

`lasso`, `plasso`, `omp` and `l1iht` are the paper's. Each takes (A, y, size), as a user's method
does.
"""

from mplib.experiments.baselines.greedy import cosamp, omp, omp_likely, omp_whitened
from mplib.experiments.baselines.lasso_paths import lasso, lasso_knots, plasso, whitened
from mplib.experiments.baselines.size_free import exact_basis_pursuit, stepwise, vamp
from mplib.experiments.baselines.thresholding import hard_thresholding, l1iht

__all__ = [
    "cosamp",
    "exact_basis_pursuit",
    "hard_thresholding",
    "l1iht",
    "lasso",
    "lasso_knots",
    "omp",
    "omp_likely",
    "omp_whitened",
    "plasso",
    "stepwise",
    "vamp",
    "whitened",
]
