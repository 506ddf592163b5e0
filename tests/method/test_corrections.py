"""The estimator finds the right columns in an ordinary, dirty table, and says what it did."""

import warnings

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import mplib
from mplib.corrections import _filtered
from mplib.family.reduction import Problem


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


@pytest.mark.parametrize(("m", "drift"), [(100, 0), (100, 2), (35, 0)])
def test_unrelated_random_walks_get_no_support(m, drift):
    for rng in map(np.random.default_rng, range(3)):
        walks = (rng.normal(size=(m, 7)) + drift).cumsum(axis=0)
        model, said = fit(walks[:, 1:], walks[:, 0])
        assert model.support_.size == 0 and model.autocorrelation_ > 0.7 and "filtered" in said[0]


def test_effects_in_a_series_are_found_beside_a_slip_and_a_gap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 8)).cumsum(axis=0)
    y = X[:, :2] @ [2, -2] + lfilter([1], [1, -0.75], rng.normal(size=300))
    y[50] += 12
    y[100:130] = 1e6
    model, (said,) = fit(X, y, weights=(y < 1e6).astype(float))
    assert model.support_.tolist() == [0, 1] and model.outliers_.tolist() == [50]
    assert model.autocorrelation_ == 0.75 and "trend" not in said
    assert np.median(model.predict(X, return_std=True)[1]) == pytest.approx(1.55, abs=0.2)


def test_a_sorted_table_is_no_series():
    X, y = table(150, 10)
    y += np.random.default_rng(1).normal(0, 2, 150)
    for order in (np.argsort(y), np.argsort(X[:, 0]), np.lexsort((y, np.arange(150) % 3))):
        model, said = fit(X[order], y[order])
        assert model.support_.tolist() == [0, 1, 2] and said == []


def test_a_weak_series_without_any_finding_is_not_filtered():
    rng = np.random.default_rng(0)
    X, errors = rng.normal(size=(300, 20)), lfilter([1], [1, -0.45], rng.normal(size=300))
    model, (said,) = fit(X, errors)
    assert model.autocorrelation_ == 0 and "not independent" in said
    assert fit(X, errors + X[:, 0])[0].autocorrelation_ > 0


def test_the_filter_whitens_ar1_errors_with_weights_and_gaps():
    weights, rho = np.array([0, 2, 1, 0, 0, 4, 1.0]), 0.6
    problem, log_jacobian = _filtered(
        Problem(np.eye(7), np.zeros(7), None, np.ones((7, 1)), weights), rho
    )
    kept = np.flatnonzero(weights)
    roots, F = np.sqrt(weights[kept]), problem.A[np.ix_(kept, kept)]
    covariance = toeplitz(rho ** np.arange(7))[np.ix_(kept, kept)] / np.outer(roots, roots)
    assert np.allclose(F @ covariance @ F.T, np.diag((1 - rho**2) / weights[kept]))
    assert log_jacobian == pytest.approx(np.linalg.slogdet(F)[1])
