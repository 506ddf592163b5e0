"""Any measure scores the stored runs, and a regressor's support is in the columns of A."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import Lasso, LinearRegression, OrthogonalMatchingPursuit
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from mplib.experiments import (
    FailedTrialWarning,
    baselines,
    compare,
    evaluate,
    grid,
    problem_of,
    read_trials,
    run_sweep,
    summarise,
)

RELEASED = Path(__file__).parents[1] / "released"
POINTS = grid("gaussian", m=20, n=30, support_size=[1, 6])


def sweep(methods, points=POINTS, **options):
    return run_sweep(points, 3, methods=methods, workers=1, progress=False, **options)


def residual(problem, support):
    A, y = problem.A[:, list(support)], problem.y
    return np.linalg.norm(y - A @ np.linalg.lstsq(A, y)[0])


def test_every_method_is_scored_without_running(monkeypatch):
    trials = sweep({"OMP": "omp", "nothing": lambda *_: [], "ours": "mplasso_refined"})[::-1]
    before = trials.copy()
    monkeypatch.setattr(baselines, "omp", None)
    scored = evaluate(trials, residual)
    for row in scored.itertuples():
        assert row.residual == residual(problem_of(row), map(int, row.support.split()))
    pd.testing.assert_frame_equal(trials, before)
    assert scored.index.equals(trials.index) and scored.attrs == trials.attrs
    assert summarise(scored).mean_residual.mean() == pytest.approx(scored.residual.mean())
    assert (compare(scored, "OMP", "nothing", measure="residual").difference < 0).all()


def test_each_problem_is_drawn_once_and_no_measure_spoils_it():
    draws = []

    def counted(rng, model, gain):
        draws.append(gain)
        return np.eye(model.m, model.n), np.full(model.m, gain), [0]

    def spoil(problem, support):
        first, problem.y[:] = problem.y[0], 0
        return {"first": first}

    points = grid(counted, m=4, n=5, support_size=1, gain=[2.0, 3.0])
    trials = sweep([lambda *_: [0], lambda *_: [1]], points)
    with pytest.raises(ValueError, match="not among the points"):
        evaluate(trials, spoil)
    assert evaluate(trials, spoil, points)["first"].tolist() == trials.gain.tolist()
    assert len(draws) == 2 * 6


def test_a_run_without_a_support_has_no_value_and_keeps_its_own_measures(tmp_path):
    methods = {"OMP": "omp", "broken": lambda *_: 1 / 0, "gauge": lambda *_: {"mood": 2}}
    with pytest.warns(FailedTrialWarning):
        sweep(methods | {"nothing": lambda *_: []}, output=tmp_path)
    for table in (read_trials(tmp_path), pd.read_csv(tmp_path / "trials.csv")):
        once = evaluate(table, lambda _, support: {"count": -1})
        counts = evaluate(once, lambda _, support: {"count": len(support)}).groupby("method")
        assert counts["count"].sum(min_count=1).dropna().to_dict() == {"OMP": 21, "nothing": 0}
        assert counts.mood.sum()["gauge"] == 12


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda *_: 1.0, "no name for its column"),
        (lambda *_: {"success": 1}, "Rename the measure 'success'"),
        (lambda *_: {"note": 1}, "Rename the measure 'note'"),
        (lambda *_: {"loss": "high"}, "must be a number"),
        ("recall", "must be a function"),
    ],
)
def test_a_bad_measure_is_refused(measure, message):
    with pytest.raises(ValueError, match=message):
        evaluate(sweep("omp").assign(note="mine"), measure)


def test_rows_that_cannot_be_scored_are_refused():
    with pytest.raises(ValueError, match="format v1"):
        evaluate(read_trials(RELEASED / "trials_v1.csv"), residual)
    with pytest.raises(ValueError, match="the problem has changed"):
        evaluate(sweep("omp").assign(seed=1), residual)
    assert evaluate(read_trials(RELEASED / "trials_v2.csv"), residual).residual.count() == 4


EASY = grid("gaussian", m=60, n=20, support_size=2, signal_noise=0.01)
OMP = OrthogonalMatchingPursuit(n_nonzero_coefs=2)
MOVED = make_column_transformer(("passthrough", slice(10, 20)), remainder="passthrough")
RELAXED = make_pipeline(SelectFromModel(Lasso(0.01), max_features=2), LinearRegression())


@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(MOVED, OMP),
        make_pipeline(MOVED, "passthrough", make_pipeline(MOVED, StandardScaler()), RELAXED),
        make_pipeline(FunctionTransformer(np.fliplr), OMP),
        make_pipeline(FunctionTransformer(np.fliplr, feature_names_out="one-to-one"), OMP),
        make_pipeline(FunctionTransformer(np.tanh, feature_names_out="one-to-one"), OMP),
        make_pipeline(FunctionTransformer(np.negative), OMP),
        make_pipeline(
            StandardScaler(), RFE(LinearRegression(), n_features_to_select=5), OMP
        ).set_output(transform="pandas"),
        RFE(LinearRegression(), n_features_to_select=2),
        GridSearchCV(RELAXED, {}, cv=2),
    ],
)
def test_a_support_is_mapped_back_to_the_columns_of_a(regressor):
    assert sweep({"mine": regressor}, EASY).success.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "step", [PCA(), PolynomialFeatures(), FunctionTransformer(np.cumsum, kw_args={"axis": 1})]
)
def test_a_step_that_mixes_columns_is_refused(step):
    with pytest.warns(FailedTrialWarning, match="3 of 3.*not each one column of A"):
        sweep({"mine": make_pipeline(step, OMP)}, EASY)
