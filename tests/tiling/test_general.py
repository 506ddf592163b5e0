"""The general model, against the KKT conditions and a solver of the full functional."""

import pickle

import numpy as np
import pylops
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracles import notebook_code, patterns, spread_problem
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import lars_path

import mplib

M, N = 12, 9


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = draw(st.sampled_from([N, 20]))
    A, y, Z = rng.normal(size=(M, n)), rng.normal(size=M), rng.normal(size=(M, 2))
    choices = {
        "dense": [
            None,
            rng.normal(size=(M, 4)),
            rng.normal(size=(M, 30)),
            rng.normal(size=(M, 2)) @ rng.normal(size=(2, 15)),
            np.zeros((M, 3)),
        ],
        "covariates": [None, Z, np.c_[Z, Z.sum(axis=1)], np.c_[Z[:, 0], 2 * A[:, 1]]],
        "sample_weight": [None, np.r_[0, rng.uniform(0.2, 5, M - 1)]],
        "penalty_factor": [None, np.r_[0, 1, np.inf, rng.uniform(0.3, 3, n - 3)]],
        "positive": [False, True],
    }
    return A, y, {name: x[draw(st.integers(0, len(x) - 1))] for name, x in choices.items()}


def parts(A, dense, covariates, sample_weight, penalty_factor, positive):
    return (
        A if dense is None else dense,
        np.zeros((M, 0)) if covariates is None else covariates,
        np.ones(M) if sample_weight is None else sample_weight,
        np.ones(A.shape[1]) if penalty_factor is None else penalty_factor,
    )


def least_value(A, y, beta, alpha, options):
    """Minimize the functional by L-BFGS-B, with u split into its positive and negative parts."""
    (D, Z, w, p), n = parts(A, **options), A.shape[1]
    B, k = np.c_[A, -A, D, Z], D.shape[1]
    slope = np.r_[np.tile(alpha * np.where(p < np.inf, p, 0), 2), np.zeros(k + Z.shape[1])]
    ridge = np.r_[np.zeros(2 * n), np.full(k, beta), np.zeros(Z.shape[1])]
    upper = [0 if f == np.inf else None for f in p]
    upper += [0 if f == np.inf or (options["positive"] and f) else None for f in p]
    bounds = [(0, end) for end in upper] + [(None, None)] * (len(slope) - 2 * n)

    def functional(x):
        r = B @ x - y
        return w @ r**2 / 2 + slope @ x + ridge @ x**2 / 2, (w * r) @ B + slope + ridge * x

    precise, x = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 20000}, 0 * slope
    for _ in range(5):  # L-BFGS-B can stall on a flat step, and goes on after a restart
        x = minimize(functional, x, jac=True, bounds=bounds, options=precise).x
    return functional(x)[0]


@pytest.mark.slow
@settings(max_examples=60, phases=[Phase.generate])
@given(problems())
def test_solutions_minimize_the_full_functional(problem):
    A, y, options = problem
    D, Z, w, p = parts(A, **options)
    tiling = pickle.loads(pickle.dumps(mplib.support_tiling(A, y, 5, **options)))
    assert tiling.verify()
    for beta in (0.05, 4.0):
        alphas, coefs = tiling.coefficient_path(beta)
        alpha = alphas[-2:].mean() or 1.0
        u, v = tiling.solution(beta, alpha)
        assert np.allclose(u, coefs[:, -2:].mean(axis=1)) and not u[p == np.inf].any()
        assert not options["positive"] or (u[p > 0] >= 0).all()
        rest = np.sqrt(w) * (y - A @ u - D @ v)
        rest -= (np.sqrt(w)[:, None] * Z) @ np.linalg.lstsq(np.sqrt(w)[:, None] * Z, rest)[0]
        ours = rest @ rest / 2 + alpha * p[u != 0] @ np.abs(u[u != 0]) + beta * v @ v / 2
        assert 1 - 1e-3 < ours / least_value(A, y, beta, alpha, options) < 1 + 1e-8

    choice = mplib.select_support(tiling, min(2, len(tiling.tiles[-1].support)))
    pull = w * (y - A @ choice.u - D @ choice.v - Z @ choice.covariate_coef)
    # The fit leaves out a direction in which A and y both nearly cancel, as they may by chance.
    if tiling.family.measurements()[0].counted is None:
        assert np.allclose(pull @ np.c_[Z, A[:, choice.u != 0]], 0, atol=1e-5)
    assert not options["positive"] or (choice.u[p > 0] >= 0).all()


def test_a_datum_that_no_positive_column_fits_leaves_the_root():
    tiling = mplib.support_tiling(np.diag([1.0, 2, 3]), [-1, -2, -1], 3, positive=True)
    assert len(tiling.tiles) == 1 and tiling.verify() and not tiling.solution(1, 0)[0].any()
    assert mplib.select_support(tiling).support == ()
    assert "mplib-explorer" in mplib.explore(tiling)._repr_html_()


@pytest.mark.parametrize("positive", [False, True])
def test_screened_paths_are_those_of_lars(positive):
    A, y = spread_problem(4, 40, 400)
    tiling = mplib.support_tiling(A, y, 12, positive=positive)
    alphas, coefs = tiling.coefficient_path(np.inf)
    theirs = lars_path(A, y, method="lasso", positive=positive, max_iter=len(alphas) - 1)
    assert tiling.verify() and np.allclose(alphas, 40 * theirs[0]) and np.allclose(coefs, theirs[2])


def test_operators_are_made_dense_within_the_limit(monkeypatch):
    (A, y), D = spread_problem(0), notebook_code("performance").blur_matrix(20, 2.0)
    expected = patterns(mplib.support_tiling(A, y, 4, dense=D))
    for wrap in (aslinearoperator, pylops.MatrixMult):
        assert patterns(mplib.support_tiling(wrap(A), y, 4, dense=wrap(D))) == expected
    monkeypatch.setattr(mplib.limits, "max_entries", 2000)
    with pytest.raises(mplib.LimitError, match="dense"):
        mplib.support_tiling(A, y, 4, dense=aslinearoperator(np.ones((20, 200))))


@pytest.mark.parametrize(
    "wrong",
    [
        {"dense": np.ones((3, 3))},
        {"covariates": np.ones(3)},
        {"covariates": np.full(20, np.nan)},
        {"sample_weight": np.ones(3)},
        {"sample_weight": -np.ones(20)},
        {"sample_weight": np.full(20, np.nan)},
        {"sample_weight": np.zeros(20)},
        {"penalty_factor": np.ones(20)},
        {"penalty_factor": -1},
        {"positive": "false"},
        {"positive": True, "method": "lars"},
        {"beta_range": "automatic"},
    ],
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        mplib.support_tiling(*spread_problem(0), 3, **wrong)


def test_spikes_are_found_on_a_smooth_background():
    rng, A, D = (
        np.random.default_rng(0),
        notebook_code("performance").blur_matrix(120, 1.5),
        notebook_code("performance").blur_matrix(120, 12.0),
    )
    y = A[:, [20, 55, 90]] @ [2, -3, 2] + D @ rng.normal(size=120) + rng.normal(0, 0.02, 120)
    tiling = mplib.support_tiling(A, y, 6, dense=D)
    assert tiling.beta_range[0] > 0 and mplib.select_support(tiling).support == (20, 55, 90)


@pytest.mark.parametrize(
    "problem", [spread_problem(1, 60, 150), notebook_code("performance").ill_posed("blur", 0)]
)
def test_the_plausible_range_gives_the_choice_of_a_wide_one(problem):
    wide, auto = (mplib.support_tiling(*problem, 14, betas) for betas in ((1e-3, np.inf), "auto"))
    choice = mplib.select_support(auto)
    assert choice.support == mplib.select_support(wide).support
    assert auto.beta_range[0] < choice.beta < auto.beta_range[1] and auto.verify()
    assert len(auto.tiles) < len(wide.tiles)
