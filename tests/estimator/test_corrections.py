"""The estimator finds the right columns in an ordinary, dirty table, and says what it did."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from sklearn.datasets import load_wine

import mplib
from mplib.family.reduction import Problem
from mplib.likelihood.autocorrelation import estimates_in_a_series


def table(m=80, n=30, size=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    return X, 5 + X[:, :size] @ np.resize([2.5, -2], size) + 0.5 * rng.normal(size=m)


def fit(X, y, weights=None, **options):
    """Return the model and the text of each warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = mplib.MultiPenaltyLasso(**options).fit(X, y, weights)
    return model, [str(warning.message) for warning in caught]


def test_clean_data_get_one_attempt_and_no_word(monkeypatch):
    monkeypatch.setattr("mplib.corrections.Attempt.under", None)
    model, said = fit(*table())
    assert model.support_.tolist() == [0, 1, 2] and said == [] and model.remedies_ == ()
    assert (model.max_support_, model.autocorrelation_, model.outliers_.size) == (30, 0, 0)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_units_do_not_matter(fit_intercept):
    (X, y), units = table(), np.geomspace(1e-9, 1e9, 32)
    X, y = np.c_[X, np.full(80, 0.1), np.zeros(80)], y - 5 * (not fit_intercept)
    (one, _), (other, said) = (fit(B, y, fit_intercept=fit_intercept) for B in (X, X * units))
    assert other.support_.tolist() == [0, 1, 2] and said == []
    assert np.allclose(one.coef_, other.coef_ * units, atol=1e-6)
    predictions = one.predict(X, return_std=True), other.predict(X * units, return_std=True)
    assert np.allclose(*predictions, atol=1e-5)
    assert (fit(X, y, standardise=False)[0].scale_ == 1).all()


def test_the_limit_is_raised_unless_it_is_given():
    X, y = table(160, 70, 38)
    model, (said,) = fit(X, y)
    assert model.support_.tolist() == list(range(38)) and f"to {model.max_support_} entries" in said
    model, (said,) = fit(X, y, max_support=30)
    assert model.max_support_ == 30 and "Raise max_support" in said


def test_several_slips_are_set_aside_and_told_in_one_warning():
    X, y = table()
    y[7] += 400
    X[[11, 12, 40], 1], X[20, 9] = -999, -999  # the last in a column without an effect
    given = X.copy()
    model, (said,) = fit(X, y)
    assert model.support_.tolist() == [0, 1, 2] and model.outliers_.tolist() == [7, 11, 12, 40]
    assert "Rows 11, 12, 40 are set aside" in said and "column 1." in said and "Row 7 is" in said
    assert model.coef_[1] == pytest.approx(-2, abs=0.2) and np.array_equal(X, given)
    model, said = fit(X, y, outliers=False)
    assert model.outliers_.size == 0 and any("They stay in the fit" in text for text in said)
    with pytest.raises(ValueError, match="outliers, unless True or False"):
        fit(X, y, outliers="yes")


def test_true_searches_where_no_check_fires(monkeypatch):
    monkeypatch.setattr("mplib.corrections.diagnose", lambda *_: [])
    X, y = table(60, 10)
    y[7] += 5
    assert [fit(X, y, outliers=way)[0].outliers_.tolist() for way in ("auto", True)] == [[], [7]]


def test_rare_events_and_a_large_share_of_rows_are_no_slips():
    X, y = table(200, 8)
    assert fit(X, (y > 11).astype(float))[0].outliers_.size == 0
    y[::3] += np.random.default_rng(0).choice([-1, 1], 67) * np.geomspace(50, 1e4, 67)
    assert len(fit(X, y)[0].outliers_) <= 50


def test_a_sorted_table_is_no_series():
    X, y = table(150, 10)
    y += np.random.default_rng(1).normal(0, 2, 150)
    for order in (np.argsort(y), np.argsort(X[:, 0]), np.lexsort((y, np.arange(150) % 3))):
        model, said = fit(X[order], y[order])
        assert model.support_.tolist() == [0, 1, 2] and said == []


def walks(seed, m=150, n=8):
    series = np.random.default_rng(seed).normal(size=(m, n + 1)).cumsum(axis=0)
    return series[:, 1:], series[:, 0]


def incomes(m, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, 12))
    return X, np.exp(9 + 0.4 * X[:, 0] + 0.9 * rng.normal(size=m))


def mistyped_cell():
    X, y = table(200)
    X[:, 1] = np.sort(X[:, 1]) ** 3
    y += 3 * X[:, 1]
    X[31, 1] = 400
    return X, y


WINE = load_wine().data
ORDERED = [walks(1), incomes(300), (WINE[:, 1:], WINE[:, 0]), mistyped_cell()]


@pytest.mark.parametrize(("X", "y"), ORDERED)
def test_predictions_do_not_depend_on_the_order_of_rows_or_columns(X, y):
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(len(y)), rng.permutation(X.shape[1])
    given, shuffled = fit(X, y)[0], fit(X[rows][:, columns], y[rows])[0]
    both = given.predict(X, return_std=True), shuffled.predict(X[:, columns], return_std=True)
    assert np.allclose(*both, rtol=0, atol=1e-4 * y.std())


def test_a_smooth_curve_on_an_ordered_grid_is_fitted():
    x = np.linspace(1, 20, 150)[:, None]
    y = np.log(x[:, 0])
    assert fit(x, y)[0].score(x, y) == pytest.approx(np.corrcoef(x[:, 0], y)[0, 1] ** 2, abs=0.01)


def test_spurious_columns_leave_the_support_but_not_the_prediction():
    X, y = walks(0)
    model, said = fit(X, y)
    shuffled = np.random.default_rng(0).permutation(len(y))
    naive = fit(X[shuffled], y[shuffled])[0]
    assert naive.support_.size and naive.autocorrelation_ == 0
    assert model.support_.size == 0 and model.autocorrelation_ > 0.7
    assert f"allowed for: {', '.join(map(str, naive.support_))}." in said[0]
    assert np.allclose(model.dense_coef_, naive.coef_) and not model.sparse_coef_.any()
    assert model.choice_.support == model.choice_.ranking.support[0] == ()

    model, said = fit(X, y, n_nonzero_coefs=2)
    assert len(model.support_) == 2 and "They stay in the support" in said[0]


def test_effects_in_a_series_are_found_beside_a_typing_error_and_missing_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 8)).cumsum(axis=0)
    y = X[:, :2] @ [2, -2] + lfilter([1], [1, -0.75], rng.normal(size=300))
    y[50] += 40
    y[100:130] = 1e6
    model, _ = fit(X, y, weights=(y < 1e6).astype(float))
    assert model.support_.tolist() == [0, 1] and model.outliers_.tolist() == [50]
    assert model.autocorrelation_ == pytest.approx(0.75, abs=0.1)
    assert np.median(model.predict(X, return_std=True)[1]) == pytest.approx(1.5, abs=0.25)


def test_autocorrelated_errors_alone_put_no_column_at_risk():
    X, y = table(300, 20)
    y += lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=300))
    model, said = fit(X, y)
    assert (model.support_.tolist(), model.autocorrelation_, said) == ([0, 1, 2], 0, [])


def test_prais_winsten_is_generalized_least_squares(monkeypatch):
    monkeypatch.setattr("mplib.likelihood.autocorrelation._autocorrelation", lambda *_: 0.6)
    (X, y), weights = walks(0, 30, 2), np.resize([0, 2, 1, 0, 0, 4, 1.0], 30)
    problem = Problem(X, y, None, np.ones((30, 1)), weights, np.ones(2))
    kept = np.flatnonzero(weights)
    roots, Z = np.sqrt(weights[kept]), np.c_[X, np.ones(30)][kept]
    W = np.linalg.inv(toeplitz(0.6 ** np.arange(30))[np.ix_(kept, kept)] / np.outer(roots, roots))
    covariance = np.linalg.inv(Z.T @ W @ Z)
    values = covariance @ Z.T @ W @ y[kept]
    residuals = y[kept] - Z @ values
    errors = np.sqrt(np.diag(covariance) * (residuals @ W @ residuals) / (len(kept) - 3))
    found = [estimate[:2] for estimate in estimates_in_a_series(problem, [0, 1]).values()]
    assert np.allclose(found, np.c_[values, errors][:2])


def test_a_long_tail_stays_in_the_fit_and_in_std():
    X, y = incomes(2000)
    model = fit(X, y)[0]
    mean, std = model.predict(X, return_std=True)
    assert model.outliers_.size == 0 and mean.mean() == pytest.approx(y.mean())
    assert np.median(std) == pytest.approx(np.std(y - mean), rel=0.05)
    assert fit(X, y, outliers=True)[0].outliers_.size > 10
    y[3] = 100 * y.max()
    assert fit(X, y)[0].outliers_.tolist() == [3]


def test_a_typing_error_among_rare_events_is_set_aside_alone():
    X, y = table(400, 8)
    y = np.where(y > 11, y, 0.0)
    y[5] = 900
    assert fit(X, y)[0].outliers_.tolist() == [5]


def test_std_of_a_sparse_table_is_computed_in_blocks():
    rng = np.random.default_rng(0)
    X = sparse.random_array((20_000, 1000), density=0.01, rng=rng, format="csr")
    model = fit(X[:30], rng.normal(size=30))[0]
    tracemalloc.start()
    std = model.predict(X, return_std=True)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * np.prod(X.shape)
    assert np.allclose(std[-5:], model.predict(X[-5:].toarray(), return_std=True)[1])


def test_no_message_advises_an_option_that_is_set():
    X, y = incomes(300)
    assert "give sample_weight" in " ".join(fit(X, y)[1])
    assert "sample_weight" not in " ".join(fit(X, y, np.linspace(1, 2, 300))[1])
    X, y = walks(0)
    tiling = mplib.support_tiling(X, y, 3, "auto", dense=X**2, covariates=np.ones(150))
    with pytest.warns(mplib.ModelWarning, match="not independent") as caught:
        mplib.select_support(tiling, 1)
    assert not any("dense=" in str(warning.message) for warning in caught)


def test_gross_errors_on_one_side_do_not_hide_each_other():
    X, y = table(100)
    y[::13] += np.linspace(30, 300, 8)
    model = fit(X, y)[0]
    assert model.outliers_.tolist() == list(range(0, 100, 13))
    assert model.support_.tolist() == [0, 1, 2]


@pytest.mark.parametrize("seed", [26, 29])
def test_gross_errors_are_found_where_the_effects_that_they_hide_fill_the_gap(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(100, 200))
    y = 2 * X[:, :4].sum(axis=1) + rng.normal(size=100)
    y[:5] += [20, -25, 30, -35, 40]
    model = fit(X, y)[0]
    assert model.outliers_.tolist() == [0, 1, 2, 3, 4]
    assert model.support_.tolist() == [0, 1, 2, 3]
