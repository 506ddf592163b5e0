"""One trial of the comparison in copies of the selection notebook of 1.2 and 1.3."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from mplib.base.arrays import Floats
from mplib.experiments.baselines import omp, omp_whitened
from mplib.experiments.baselines.profile_search import ExtendedBIC, Selector
from mplib.experiments.problems import Model
from mplib.experiments.runner.trials import BLAS, Row
from mplib.family import LassoFamily
from mplib.legacy.choice import TestedScore
from mplib.likelihood.moves import LocalSearch
from mplib.likelihood.profile import Support
from mplib.selection import select_support
from mplib.tiling import Tiling
from mplib.tiling.construction import support_tiling

SETTING = ["matrix", "m", "n", "size", "sigma", "seed", "trial"]
SPARE_ENTRIES = 5


def compare_rules(
    matrix: str, m: int, n: int, size: int, sigma: float, seed: int, trial: int
) -> Row:
    """Return whether each way of choosing finds the true support. Size 0 is pure noise."""
    problem = Model(matrix, m, n, max(size, 1), sigma, seed=seed).draw(trial)
    A, truth = problem.A, problem.support if size else ()
    y = problem.y if size else problem.y - A @ problem.u
    with BLAS.limit(limits=1), warnings.catch_warnings(action="ignore", category=UserWarning):
        tiling = support_tiling(A, y, (size or 10) + SPARE_ENTRIES)
        found = {"refined_unknown": select_support(tiling).support}
        if size:
            found |= _ablations(tiling, truth) | _lasso_cv(A, y, size)
            assert isinstance(tiling.family, LassoFamily)
            found |= {"omp": omp(A, y, size), "omp_whitened": omp_whitened(tiling.family, size)}
            found["omp_damped"] = omp_whitened(tiling.family, size, damped=True)
    row: Row = dict(zip(SETTING, (matrix, m, n, size, sigma, seed, trial), strict=True))
    row["chosen_size"] = len(found["refined_unknown"])
    return row | {name: int(support == truth) for name, support in found.items()}


def _ablations(tiling: Tiling, truth: Support) -> dict[str, Support]:
    size, supports = len(truth), tiling.supports()
    problem = (tiling.family, tiling.beta_range, tiling.max_support)
    known, unknown = Selector(*problem, size), Selector(*problem, None)
    tests_only, bic = Selector(*problem, None, TestedScore), Selector(*problem, None, ExtendedBIC)
    # The extended BIC at one β, estimated before any support is known.
    beta = bic.likelihood.likely_beta(())
    best_tile = supports[int(bic.score.values(supports, beta).argmax())]
    at_one_beta = LocalSearch(bic.likelihood, bic.tested, lambda _: beta, bic.limit, None)
    return {
        "in_tiling": truth if truth in supports else (),
        "snr": select_support(tiling, size, "snr", refine=False).support,
        "evidence_known": known.by_evidence(known.candidates(supports), refine=False),
        "refined_known": known.by_evidence(known.candidates(supports), refine=True),
        "from_empty_known": known.refined(()),
        "from_truth_known": known.refined(truth),
        "evidence_unknown": unknown.by_evidence(supports, refine=False),
        "from_empty_unknown": unknown.refined(()),
        "from_greedy_unknown": unknown.by_evidence(unknown.greedy(), refine=True),
        "from_truth_unknown": unknown.refined(truth),
        "tests_only": tests_only.by_evidence(supports, refine=True),
        "bic_fixed_beta": at_one_beta(best_tile),
        "bic_one_start": bic.refined(bic.score.alternate(supports, ())),
        "bic_two_starts": bic.by_evidence(supports, refine=True),
    }


def _lasso_cv(A: Floats, y: Floats, size: int) -> dict[str, Support]:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        u = LassoCV(alphas=20, eps=0.01, fit_intercept=False).fit(A, y).coef_
    return {
        "lasso_cv": tuple(np.flatnonzero(u).tolist()),
        "lasso_cv_largest": tuple(sorted(np.argsort(-np.abs(u))[:size].tolist())),
    }
