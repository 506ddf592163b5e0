import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import spread_problem
from scipy.linalg import null_space
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mplib
from mplib.experiments import Model


def log_likelihood(A, y, support, beta):
    covariance = A @ A.T + beta * np.eye(len(y))
    B, z = (np.linalg.solve(np.linalg.cholesky(covariance), M) for M in (A[:, support], y))
    u = np.linalg.lstsq(B, z)[0]
    return multivariate_normal.logpdf(y, A[:, support] @ u, np.mean((z - B @ u) ** 2) * covariance)


@pytest.mark.parametrize("shape", [(30, 60), (60, 20)])
@pytest.mark.parametrize("centred", [False, True])
def test_evidence_is_the_normal_likelihood(shape, centred):
    A, y = spread_problem(0, *shape)
    if centred:
        A, y = A - A.mean(axis=0), y - y.mean()
    choice = mplib.select_support(mplib.support_tiling(A, y, 6), size=4)
    assert np.allclose(A.T @ (y - A @ (choice.u + choice.v)), choice.beta * choice.v)
    assert not choice.v[list(choice.support)].any()
    if centred:
        contrasts = null_space(np.ones((1, len(y)))).T
        A, y = contrasts @ A, contrasts @ y
    scores = np.array([log_likelihood(A, y, s, choice.beta) for s in choice.ranking.support])
    assert np.allclose(choice.ranking.score, scores - log_likelihood(A, y, (), choice.beta))
    assert choice.ranking.score.is_monotonic_decreasing
    assert all(
        log_likelihood(A, y, choice.support, f * choice.beta) <= scores[0] + 1e-9
        for f in (0.9, 1.1)
    )


def test_snr_is_the_papers_ratio_and_a_callable_can_restate_it():
    A, y = spread_problem(1)
    tiling = mplib.support_tiling(A, y, 6)
    choice = mplib.select_support(tiling, 4, "snr", refine=False)
    for row in choice.ranking.itertuples():
        u = np.linalg.lstsq(A[:, row.support], y)[0]
        v = np.linalg.pinv(A) @ (y - A[:, row.support] @ u)
        assert row.score == pytest.approx(np.abs(u).min() / np.abs(v).max())
        tiles = [tile for tile in tiling.tiles if tile.support == row.support]
        assert row.beta_ranges == tuple((tile.beta_min, tile.beta_max) for tile in tiles)

    def ratio(support, u, v):
        return np.abs(u[list(support)]).min() / np.abs(v).max()

    assert mplib.select_support(tiling, 4, ratio, refine=False).support == choice.support
    assert mplib.select_support(tiling, 4, ratio).ranking.score[0] >= choice.ranking.score[0]


def test_refinement_reaches_supports_that_are_no_tile():
    refined = []
    for trial in range(6):
        problem = Model("gaussian", 120, 400, 12, signal_noise=0.1).draw(trial)
        tiling = mplib.support_tiling(problem.A, problem.y, 15)
        assert mplib.select_support(tiling, 12, refine=False).is_tile
        choice = mplib.select_support(tiling, 12)
        assert choice.support == choice.ranking.support[0] == problem.support
        assert choice.is_tile == (problem.support in {tile.support for tile in tiling.tiles})
        refined.append(not choice.is_tile)
    assert any(refined)


def test_pure_noise_gives_the_empty_support():
    rng = np.random.default_rng(0)
    tilings = (
        mplib.support_tiling(rng.normal(size=(50, 100)), rng.normal(size=50), 6) for _ in range(40)
    )
    assert np.mean([mplib.select_support(tiling).support == () for tiling in tilings]) >= 0.9


def test_a_narrow_win_over_the_empty_support_does_not_count():
    A, noise = (
        np.random.default_rng(0).normal(size=(40, 80)),
        np.random.default_rng(1).normal(size=40),
    )
    narrow = 0
    for strength in np.linspace(0.5, 2, 16):
        choice = mplib.select_support(mplib.support_tiling(A, noise + strength * A[:, 0], 3))
        assert choice.ranking.score.is_monotonic_decreasing
        narrow += choice.support == () and choice.ranking.score[1] > -2
    assert narrow and choice.support == (0,)


@pytest.mark.parametrize(("a", "b"), [(1e10, 1e-10), (1e-10, 1e10), (3.0, 7.0)])
@pytest.mark.parametrize("shape", [(40, 80), (80, 40)])
def test_the_choice_does_not_depend_on_units(a, b, shape):
    A, y = spread_problem(2, *shape)
    plain = mplib.select_support(mplib.support_tiling(A, y, 8))
    scaled = mplib.select_support(mplib.support_tiling(a * A, b * y, 8))
    assert scaled.support == plain.support
    assert scaled.beta / a**2 == pytest.approx(plain.beta, rel=1e-6)
    assert np.allclose((scaled.u + scaled.v) * a / b, plain.u + plain.v)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "snr"}, "give size"),
        ({"rule": "bic"}, "rule must be one of"),
        ({"size": 9}, "exceeds the tiling's max_support"),
        ({"size": -1}, "size must be"),
        ({"rule": lambda *_: np.nan}, "rule must return a number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mplib.select_support(mplib.support_tiling(*spread_problem(0), 3), **arguments)


@pytest.mark.filterwarnings("ignore")
def test_the_estimator_passes_scikit_learns_checks():
    results = check_estimator(mplib.MultiPenaltyLasso())
    assert {result["status"] for result in results} <= {"passed", "skipped"}
    assert sum(result["status"] == "passed" for result in results) > 40


def test_the_estimator_keeps_names_pickles_and_joins_a_search():
    problem = Model("gaussian", 80, 100, 3).draw()
    X, y = pd.DataFrame(problem.A + 5).add_prefix("c"), problem.y - 2
    model = pickle.loads(pickle.dumps(mplib.MultiPenaltyLasso().fit(X, y)))
    assert tuple(model.support_) == problem.support
    assert model.choice_.ranking.names[0] == tuple(model.feature_names_in_[model.support_])
    assert np.allclose(
        model.predict(X), X @ (model.sparse_coef_ + model.dense_coef_) + model.intercept_
    )
    assert model.tiling_.verify()
    pipeline = make_pipeline(StandardScaler(), mplib.MultiPenaltyLasso())
    search = GridSearchCV(pipeline, {"multipenaltylasso__n_nonzero_coefs": [0, 3]}, cv=3).fit(X, y)
    assert list(search.best_params_.values()) == [3]


def test_the_estimator_warns_at_its_search_limit():
    problem = Model("gaussian", 200, 100, 6).draw()
    with pytest.warns(mplib.SupportSizeWarning, match="Raise max_support"):
        mplib.MultiPenaltyLasso(max_support=6).fit(problem.A, problem.y)
