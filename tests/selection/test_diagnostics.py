"""The checks of the model, outliers, the level, and the β for prediction."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from oracles import notebook_code, spread_problem
from sklearn.linear_model import RidgeCV

import mplib
from mplib.experiments import Model
from mplib.likelihood import outliers
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.residuals import residuals_of

TRUTH = (1, 4, 9)


def table(seed=0, m=80, n=30):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((m, n))
    return X, X[:, TRUTH] @ [2, -2, 2] + X @ rng.normal(0, 0.03, n) + rng.standard_normal(m)


def choose(A, y, **options):
    return mplib.select_support(mplib.support_tiling(A, y, 8, "auto", **options))


@pytest.mark.parametrize("shape", [(14, 30), (30, 8)])
def test_leave_one_out_residuals_are_those_of_refits(shape):
    (A, y), rng, beta = spread_problem(0, *shape), np.random.default_rng(1), 0.7
    Z, w = np.c_[np.ones(len(y)), rng.normal(size=len(y))], rng.uniform(0.5, 2, len(y))
    family = mplib.support_tiling(A, y, 1, covariates=Z, sample_weight=w).family
    misses = residuals_of(ProfileLikelihood(family, (0, np.inf)), (2, 5), beta).misses() / np.sqrt(
        w
    )
    B, ridge = np.c_[Z, A[:, [2, 5]], A], np.diag([0] * 4 + [beta] * shape[1])
    for row, others in enumerate(~np.eye(len(y), dtype=bool)):
        weighted = B[others].T * w[others]
        fit = np.linalg.solve(weighted @ B[others] + ridge, weighted @ y[others])
        assert misses[row] == pytest.approx(y[row] - B[row] @ fit)


@pytest.mark.parametrize("shape", [(14, 30), (30, 8), (400, 6)])
@pytest.mark.parametrize("beta", [0.01, 100.0])
def test_the_expected_correlation_is_that_of_the_whole_matrix(shape, beta, monkeypatch):
    monkeypatch.setattr("mplib.family.dense.BLOCK", 50)
    rng, ones = np.random.default_rng(0), np.ones(shape[0])
    A, y = rng.normal(size=shape).cumsum(axis=0), rng.normal(size=shape[0])
    family = mplib.support_tiling(A, y, 1, covariates=ones).family
    residuals = residuals_of(ProfileLikelihood(family, (0, np.inf)), (2, 5), beta)

    ceiling = 1 + family.top / beta
    W, F = ceiling * np.linalg.inv(A @ A.T / beta + np.diag(ones)), np.c_[ones, A[:, [2, 5]]]
    P = W - W @ F @ np.linalg.solve(F.T @ W @ F, F.T @ W)
    spreads = np.sqrt(np.diag(P))
    expected = np.sum(np.diag(P, 1) / (spreads[:-1] * spreads[1:])) / len(y)
    assert residuals.errors == pytest.approx(P @ y / spreads, rel=1e-5)
    assert residuals.expected_correlation() == pytest.approx(expected, rel=1e-5)
    assert abs(expected) <= residuals.expected_correlation_bound(ceiling)


def test_an_outlier_is_named_by_its_label_and_set_aside():
    X, y = table()
    y[17] += 60
    frame = pd.DataFrame(X).rename(index="plot {}".format)
    with pytest.warns(mplib.ModelWarning, match="Row 'plot 17' lies.*outliers=True") as caught:
        choice = choose(frame, y)
    assert choice.doubts == tuple(str(warning.message) for warning in caught)
    with pytest.warns(mplib.ModelWarning, match="Row 'plot 17' is set aside"):
        model = mplib.MultiPenaltyLasso(outliers=True).fit(frame, y)
    assert model.choice_.support == TRUTH and model.outliers_.tolist() == [17]
    assert model.tiling_.outliers == (17,) and not model.choice_.doubts


def test_rows_keep_their_positions_beside_weights_of_zero():
    X, y = table()
    y[[3, 40]] += 60
    weights = np.r_[np.zeros(5), np.ones(75)]
    with pytest.warns(mplib.ModelWarning, match="Row 40 lies"):
        choose(X, y, sample_weight=weights)
    assert choose(X, y, sample_weight=weights, outliers=True).outliers == (40,)


@pytest.mark.parametrize(("m", "n"), [(100, 150), (2000, 20)])
def test_outliers_of_many_sizes_are_all_found(m, n):
    X, y = table(1, m, n)
    assert choose(X, y, outliers=True).outliers == ()
    rows = tuple(range(7, m, 20))
    y[list(rows)] += np.geomspace(15, 1e6, len(rows))
    choice = choose(X, y, outliers=True)
    assert (choice.support, choice.outliers) == (TRUTH, rows)


@pytest.mark.parametrize("option", [None, "covariates", "sample_weight"])
def test_an_offset_is_noticed_beside_any_option(option):
    X, y = table()
    options = (
        {option: np.random.default_rng(5).permutation(np.linspace(1, 2, 80))} if option else {}
    )
    with pytest.warns(mplib.ModelWarning, match="offset.*covariates"):
        choice = choose(X - X.mean(axis=0), y + 50, **options)
    assert option == "covariates" or len(choice.doubts) == 1


def test_a_series_is_noticed_but_a_sorted_table_is_innocent():
    X, y = table(2, 300, 12)
    drift = np.random.default_rng(0).standard_normal(300).cumsum()
    with pytest.warns(mplib.ModelWarning, match="not independent"):
        choose(X, y + drift, covariates=np.ones(300))
    assert choose(X, y + drift, dense=np.tri(300)).doubts == ()
    assert choose(X[np.argsort(y)], np.sort(y)).doubts == ()


def test_an_entry_that_rests_on_one_row_is_named_unless_all_columns_are_spikes():
    X, y = table()
    y[33] += 12
    frame = pd.DataFrame(X).add_prefix("x").assign(pool=np.arange(80) == 33)
    with pytest.warns(mplib.ModelWarning, match="column 'pool' rests on row 33"):
        mplib.MultiPenaltyLasso().fit(frame, y)
    spike = np.random.default_rng(0).standard_normal(80) + 12 * frame.pool
    assert choose(np.eye(80), spike).support == (33,)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mplib.ModelWarning")
def test_clean_problems_rarely_raise_a_doubt():
    kinds = ("gaussian", "circulant", "gamma_gaussian")
    problems = [Model(kind, 60, 120, 4).draw(trial)[:2] for kind in kinds for trial in range(25)]
    problems += [table(seed, 200, 15) for seed in range(25)]
    assert sum(bool(choose(*problem).doubts) for problem in problems) <= 2


def test_a_full_support_warns():
    with pytest.warns(mplib.SupportSizeWarning, match="Raise max_support"):
        mplib.select_support(mplib.support_tiling(*table(), 2))


@pytest.mark.slow
def test_a_higher_level_finds_more_and_bounds_false_alarms():
    sizes = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X, noise = rng.standard_normal((100, 60)), rng.standard_normal(100)
        tiling = mplib.support_tiling(X, X[:, :3].sum(axis=1) * 0.42 + noise, 8, "auto")
        sizes.append(
            [len(mplib.select_support(tiling, level=p).support) for p in (0.001, 0.02, 0.5)]
        )
        assert len(mplib.select_support(tiling).support) == sizes[-1][1]
    assert (np.diff(np.sum(sizes, axis=0)) > 0).all()
    for level in (0, 1, "0.1", True):
        with pytest.raises(ValueError, match="level must lie"):
            mplib.MultiPenaltyLasso(level=level).fit(X, noise)


def test_a_signal_in_weak_directions_is_predicted_as_well_as_by_ridge():
    """As in spectra: the strong directions are nuisance, and most weak ones are noise."""
    rng = np.random.default_rng(3)
    strengths = np.r_[100, 30, 10, 1, np.full(76, 0.02)]
    scores, basis = rng.standard_normal((430, 80)), np.linalg.qr(rng.normal(size=(80, 80))).Q
    X, y = scores * strengths @ basis, scores[:, 3] + 0.6 * rng.standard_normal(430)
    ours = mplib.MultiPenaltyLasso(0, standardise=False).fit(X[:30], y[:30])
    ridge = RidgeCV(np.geomspace(1e-3, 1e6, 40)).fit(X[:30], y[:30])
    assert ours.score(X[30:], y[30:]) > ridge.score(X[30:], y[30:]) - 0.05
    fit = np.linalg.solve(
        np.cov(X[:30].T) * 29 + ours.beta_ * np.eye(80), X[:30].T @ (y[:30] - y[:30].mean())
    )
    assert np.allclose(ours.coef_, fit)


def test_labels_in_another_order_are_refused_and_factors_go_by_name():
    X, y = table()
    frame, series = pd.DataFrame(X).add_prefix("x"), pd.Series(y)
    calls = [partial(mplib.support_tiling, max_support=3), mplib.MultiPenaltyLasso(3).fit]
    for call in (*calls, mplib.whiten, partial(mplib.grid_paths, max_support=3, betas=[1])):
        with pytest.raises(ValueError, match=r"y has the labels.*another order.*y.to_numpy\(\)"):
            call(frame.set_axis(range(79, -1, -1)), series)
    assert choose(frame, series.set_axis(range(100, 180))).support == choose(X, y).support
    factors = pd.Series(1.0, frame.columns).mask(frame.columns == "x4", np.inf)
    for given in (factors[::-1], factors.reset_index(drop=True)):
        assert set(choose(frame, y, penalty_factor=given).support) & set(TRUTH) == {1, 9}
    with pytest.raises(ValueError, match="lacks 'x4'"):
        choose(frame, y, penalty_factor=factors.rename({"x4": "y4"}))


def test_a_polars_frame_keeps_its_names():
    import polars

    X, y = table()
    names = [f"c{j}" for j in range(30)]
    assert mplib.support_tiling(polars.DataFrame(X, names), polars.Series(y), 3).names == tuple(
        names
    )


def test_masked_entries_are_missing_in_the_estimator():
    X, y = table()
    model = mplib.MultiPenaltyLasso(3).fit(np.ma.array(X), np.ma.array(y))
    hidden = np.ma.masked_greater(X, 3)
    for call in (
        model.predict,
        lambda data: model.fit(data, y),
        lambda _: model.fit(X, np.ma.masked_less(y, 0)),
    ):
        with pytest.raises(ValueError, match="masked"):
            call(hidden)


@pytest.mark.filterwarnings("ignore::mplib.ModelWarning", "ignore::mplib.NonUniqueWarning")
def test_a_huge_column_is_named_unless_it_is_a_covariate():
    X, y = table()
    frame = pd.DataFrame(X).add_prefix("x").assign(stamp=1.7e18 + 1e14 * np.arange(80))
    with pytest.warns(mplib.PrecisionWarning, match="Column 'stamp'"):
        mplib.MultiPenaltyLasso(standardise=False).fit(frame, y)
    model = mplib.MultiPenaltyLasso(covariates=["stamp"], standardise=False)
    assert model.fit(frame, y).choice_.support == TRUTH


def test_a_series_that_alternates_is_noticed_too():
    X, y = table(2, 300, 12)
    differences = np.diff(np.random.default_rng(0).normal(0, 3, 301))
    with pytest.warns(mplib.ModelWarning, match="correlate by -0.[45]"):
        choose(X, y + differences)


def test_outliers_of_either_sign_are_found_when_u_must_be_positive():
    X, y = table()
    X[:, 4] *= -1
    y[[17, 40]] += [30, -30]
    choice = choose(X, y, positive=True, outliers=True)
    assert (choice.support, choice.outliers) == (TRUTH, (17, 40))
    # A strong negative effect, which neither u nor v can take, must not hide them.
    options = {"dense": np.ones(80), "positive": True, "outliers": True}
    tiling = mplib.support_tiling(X, y - 40 * X[:, 0], 8, "auto", **options)
    assert tiling.outliers == (17, 40)


def test_an_entry_that_rests_on_one_row_of_a_skewed_column_is_named():
    (X, y), rng = table(3, 800, 12), np.random.default_rng(0)
    X[:, 5] = rng.exponential(3, 800) * (rng.random(800) < 0.05)
    X[60, 5], y[60] = 15, y[60] + 30
    with pytest.warns(mplib.ModelWarning) as caught:
        assert 5 in choose(X / X.std(axis=0), y).support
    assert any("column 5 rests on row 60" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("slip", [-999, 1e7])
def test_an_extreme_cell_is_named_if_it_hides_an_effect(slip):
    X, y = table()
    X[17, 4] = slip
    with pytest.warns(mplib.ModelWarning) as caught:
        choose(X, y)
    assert any("Column 4 has an extreme value in row 17" in str(w.message) for w in caught)
    X, y = table()
    X[17, 5] = -999
    assert choose(X, y).doubts == ()


@pytest.mark.filterwarnings("ignore::mplib.SupportSizeWarning")
@pytest.mark.parametrize("offset", [100, 1e3, 1e4])
def test_an_offset_is_noticed_however_large(offset):
    blur, rng = (
        mplib.Convolution(notebook_code("performance").gaussian_kernel(1.5), (30, 40)),
        np.random.default_rng(0),
    )
    with pytest.warns(mplib.ModelWarning) as caught:
        choose(blur, blur @ rng.normal(0, 0.02, 1200) + rng.normal(0, 0.02, 1200) + offset)
    assert "image has an offset" in str(caught[-1].message) + str(caught[0].message)


@pytest.mark.filterwarnings("ignore::mplib.ModelWarning")
def test_the_search_for_outliers_never_holds_a_column_for_each_of_them(monkeypatch):
    widths, reduce_problem = [], outliers.reduce_problem
    monkeypatch.setattr(
        outliers, "reduce_problem", lambda p: widths.append(p.A.shape[1]) or reduce_problem(p)
    )
    X, y = table(0, 5000, 12)
    y[::12] += np.random.default_rng(0).uniform(6, 9, 417)
    choice = choose(X, y, outliers=True)
    assert choice.support == TRUTH and 400 < len(choice.outliers) <= 420 and max(widths) < 200
