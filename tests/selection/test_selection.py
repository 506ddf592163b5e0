import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import spread_problem
from scipy.linalg import null_space, sqrtm
from scipy.stats import multivariate_normal
from scipy.stats import t as student
from sklearn.datasets import load_diabetes
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mplib
from mplib.experiments import Model
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.score import PenalisedScore
from mplib.likelihood.search import Search
from mplib.likelihood.significance import TTests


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


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
@pytest.mark.parametrize(
    ("model", "trial"),
    [(Model("circulant", 40, 80, 10), 4), (Model("gaussian", 60, 120, 14), 8)],
    ids=["found from a large tile's β", "found from the empty support's"],
)
def test_without_refinement_the_choice_is_the_tile_of_the_highest_score(model, trial):
    A, y, *_ = model.draw(trial)
    tiling = mplib.support_tiling(A, y, round(1.3 * model.support_size))
    choice = mplib.select_support(tiling, refine=False)
    score = PenalisedScore(ProfileLikelihood(tiling.family, tiling.beta_range))
    assert choice.support == min(tiling.supports(), key=score.cost)
    assert choice.ranking.score.idxmax() == 0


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


@pytest.mark.slow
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
    for strength in np.linspace(0.5, 1.5, 41):
        tiling = mplib.support_tiling(A, noise + strength * A[:, 0], 3)
        choice, search = mplib.select_support(tiling), Search(tiling.family, (0, np.inf), 3)
        odds = search.log_probability((0,)) - search.log_probability(())
        narrow += choice.support == () and search.tested((0,)) == (0,) and odds > -1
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
        ({"extra": (1, 2)}, "a list of supports"),
        ({"extra": [(1, 50)]}, "from 0 to 49"),
        ({"extra": [(1, 2)], "size": 3}, "but size=3"),
        ({"extra": [range(30)]}, "at most 19"),
        ({"rule": lambda *_: np.nan}, "rule must return a number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mplib.select_support(mplib.support_tiling(*spread_problem(0), 3), **arguments)


@pytest.mark.slow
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


def tall(seed, m, n, size):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    return X, X[:, :size] @ rng.uniform(0.7, 2, size) + rng.normal(size=m)


@pytest.mark.parametrize(("m", "n", "size"), [(200, 8, 5), (300, 12, 12), (100, 10, 0)])
def test_tall_tables_in_which_many_or_no_columns_matter(m, n, size):
    found = [mplib.MultiPenaltyLasso().fit(*tall(seed, m, n, size)).support_ for seed in range(10)]
    assert sum(list(support) == list(range(size)) for support in found) >= 9


def test_measurable_small_entries_stay_out_of_the_support():
    for problem in map(Model("gaussian", 200, 20, 3).draw, range(4)):
        assert (
            tuple(mplib.MultiPenaltyLasso().fit(problem.A, problem.y).support_) == problem.support
        )


def test_diabetes_depends_on_bmi_and_s5():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    assert {"bmi", "s5"} <= set(X.columns[mplib.MultiPenaltyLasso().fit(X, y).support_])


def test_a_large_support_beats_the_empty_one():
    problem = Model("gaussian", 120, 400, 26, signal_noise=0.15).draw()
    choice = mplib.select_support(mplib.support_tiling(problem.A, problem.y, 32))
    assert choice.support == problem.support and choice.ranking.score.is_monotonic_decreasing


@pytest.mark.parametrize("digits", [2, 4, 7])
@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
def test_rounded_repeats_and_centring_leave_beta_alone(digits):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(40, 10)) @ rng.normal(size=(10, 100)) + 0.5 * rng.normal(size=(40, 100))
    y = X @ rng.normal(size=100) / 12 + rng.normal(size=40)

    def beta(X, y):
        return mplib.select_support(mplib.support_tiling(X, y, 3)).beta

    repeated = beta(np.r_[X, X[:3].round(digits)], np.r_[y, y[:3].round(digits)])
    assert repeated == pytest.approx(beta(np.r_[X, X[:3]], np.r_[y, y[:3]]), rel=0.1)
    X, y = X - X.mean(axis=0), y - y.mean()
    assert beta(X.round(digits), y.round(digits)) == pytest.approx(beta(X, y), rel=0.1)
    with pytest.warns(UserWarning, match="centred, but y is not"):
        beta(X.round(digits), y + 50)


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
def test_a_tall_table_without_noise_is_fitted_exactly():
    X = np.random.default_rng(0).normal(size=(120, 40))
    y = X @ np.linspace(-1, 1, 40)
    assert mplib.MultiPenaltyLasso(max_support=3).fit(X, y).score(X, y) > 1 - 1e-9


def test_covariates_weights_and_positivity_in_the_estimator():
    X, y = tall(0, 150, 8, 4)
    X, y = pd.DataFrame(X * [1, 1, -1, 1, 1, 1, 1, 1]).add_prefix("c"), y + 7
    weights = np.r_[np.zeros(10), np.ones(140)]
    model = mplib.MultiPenaltyLasso(covariates=["c2", 7], positive=True)
    model.fit(X, np.where(weights, y, 1e3), sample_weight=weights)
    assert list(model.support_) == [0, 1, 3] and model.coef_[2] < -0.5 and model.sparse_coef_[7]
    assert np.allclose((y - model.predict(X))[10:] @ np.c_[X[["c2", "c7"]], weights][10:], 0)
    assert "tiling_" not in vars(model) and model.tiling_.beta_range == (0, np.inf)
    with pytest.raises(ValueError, match="covariates holds 'c9'"):
        model.set_params(covariates=["c9"]).fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(("m", "n"), [(60, 120), (100, 30)])
def test_intervals_cover_new_samples(m, n):
    covered = []
    for rng in map(np.random.default_rng, range(12)):
        X = rng.normal(size=(m + 300, n)) + 2
        y = X @ (rng.normal(0, 0.1, n) + 3 * (np.arange(n) < 3)) + rng.normal(size=m + 300)
        model = mplib.MultiPenaltyLasso(max_support=6, covariates=[5]).fit(X[:m], y[:m])
        mean, std = model.predict(X[m:], return_std=True)
        covered.append(np.abs(y[m:] - mean) < 1.96 * std)
    assert 0.92 < np.mean(covered) < 0.98


def test_select_from_model_reads_the_sparse_coefficients():
    options = {"importance_getter": "sparse_coef_", "threshold": 1e-12}
    selector = SelectFromModel(mplib.MultiPenaltyLasso(), **options).fit(*tall(0, 100, 20, 3))
    assert list(selector.get_support(indices=True)) == [0, 1, 2]


@pytest.mark.parametrize("level", [0.02, 0.3])
def test_the_penalty_is_that_of_two_sided_t_tests(level):
    (m, n), i = (60, 90), np.arange(1, 26)
    family = mplib.support_tiling(*spread_problem(0, m, n), 1).family
    critical = student.isf(level * np.maximum(i / 20, 1) / (n - i + 1) / 2, m - i)
    penalties = TTests(ProfileLikelihood(family, (0, np.inf)), level).needed_gains(i)
    assert penalties == pytest.approx(np.cumsum(m * np.log(1 + critical**2 / (m - i))))


def test_a_support_of_ones_own_is_ranked_and_can_win():
    A, y, truth, *_ = Model("gaussian", 120, 400, 20, signal_noise=0.1).draw()
    tiling, wrong = mplib.support_tiling(pd.DataFrame(A).add_prefix("c"), y, 20), tuple(range(20))
    assert truth not in tiling.supports()
    for rule in ("snr", "evidence"):
        extra = [np.array(truth[::-1]), [f"c{j}" for j in wrong]]
        choice = mplib.select_support(tiling, 20, rule, refine=False, extra=extra)
        assert choice.support == truth and not choice.is_tile
    scores = dict(zip(choice.ranking.support, choice.ranking.score, strict=True))
    expected = log_likelihood(A, y, wrong, choice.beta) - log_likelihood(A, y, (), choice.beta)
    assert scores[wrong] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
@pytest.mark.parametrize("beta", [None, 0.3, np.inf])
def test_whiten_is_the_factor_of_lemma_1(shape, beta):
    A, y = spread_problem(0, *shape)
    choice = mplib.select_support(mplib.support_tiling(A, y, 4), 4)
    B, z, used = mplib.whiten(A, y, beta, choice.support)
    assert used == pytest.approx(beta or choice.beta)
    factor = np.linalg.inv(sqrtm(np.eye(len(y)) + A @ A.T / used))
    assert np.allclose(B, factor @ A) and np.allclose(z, factor @ y)


def test_whiten_at_zero_preconditions_and_never_chooses_zero():
    problems = list(map(Model("gamma_gaussian", 30, 60, 2, sigma=0).draw, range(6)))
    B, *_ = mplib.whiten(*problems[0][:2], 0)
    assert np.allclose(B @ B.T, np.eye(30))
    assert 0 < min(mplib.whiten(A, y, support=truth)[2] for A, y, truth, *_ in problems) < 1e-5
