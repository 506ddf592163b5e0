"""What the your_data report says."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mplib
from mplib.studies import your_data
from mplib.studies.your_data import Report
from mplib.workflow import parameters


@pytest.fixture
def report_on(tmp_path):
    def fitted(table, **given):
        table.to_csv(tmp_path / "table.csv", index=False)
        settings = {"data": str(tmp_path / "table.csv"), "target": "y"} | given
        with warnings.catch_warnings(action="ignore"):
            report = Report(parameters.declared("your_data")[0] | settings)
            report.fit()
        return report

    return fitted


def test_effects_are_in_the_tables_units_and_doubts_name_the_files_rows(report_on):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(50, 100, (120, 8)).round(1)).add_prefix("x")
    table["site"] = rng.choice(["hill", "dale"], 120, p=[0.7, 0.3])
    table["y"] = 0.03 * table.x2 + 5 * (table.site == "dale") + rng.normal(size=120)
    table.loc[[0, 1], "x5"], table.loc[70, "y"] = -9999, 500
    options = {"na_values": "-9999", "missing": "drop"}
    assert "Row 70 lies" in report_on(table, **options).answer(None)

    report = report_on(table, **options, outliers=True)
    posterior = mplib.sample_posterior(report.model.tiling_)
    answer, effect = report.answer(posterior), report.effects(posterior).loc["x2"]
    assert 0.025 < effect.lower < 0.03 < effect.upper < 0.035
    assert "in place of hill" in answer and "site=hill" in answer and "the rows 70." in answer
    shares = report.shares()
    assert shares.sum() == pytest.approx(1) and shares.u == pytest.approx(14 / 15, abs=0.03)
    assert report.left_out().error[70] > 400


def test_an_empty_support_says_what_v_explains(report_on):
    rng = np.random.default_rng(1)
    block = rng.normal(size=(100, 1)) + 0.05 * rng.normal(size=(100, 40))
    table = pd.concat(
        [
            pd.DataFrame(block).add_prefix("gene"),
            pd.DataFrame(rng.normal(size=(100, 20))).add_prefix("x"),
        ],
        axis=1,
    )
    report = report_on(table.assign(y=table.gene7 + rng.normal(size=100)))
    assert not report.model.support_.size and report.shares().v > 0.3
    assert "not true that nothing matters: v acts mostly through gene" in report.answer(None)


def test_the_interval_is_that_of_the_whole_effect_and_the_verdict_follows_it(report_on):
    rng = np.random.default_rng(5)
    X, effects = rng.normal(size=(1200, 10)), np.array([5, -3, 1, 1, -0.8, 0.6, 0.5, 0.3, 0.1, 0])
    y = X @ effects + rng.normal(size=1200)
    report = report_on(pd.DataFrame(10 * X).add_prefix("c").assign(y=y))
    posterior = report.posterior(0)
    table, answer = report.effects(posterior), report.answer(posterior)
    # So many rows leave the prior no say: these are the intervals of least squares.
    least_squares = np.linalg.lstsq(X - X.mean(axis=0), y)[0] / 10
    clear = table.head(8)  # it does shrink an effect of about 0
    assert clear.effect.to_numpy() == pytest.approx(least_squares[:8], abs=1e-3)
    assert (clear.upper - clear.lower).to_numpy() == pytest.approx(0.392 / 1200**0.5, rel=0.15)
    named = {name for name in table.index if f"- {name}:" in answer}
    assert named == set(table.index[table.probability > 0.5])


def test_advice_names_the_notebooks_parameters_and_is_no_warning(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x")
    table["y"] = 20 + 3 * table.x1 + 2 * np.sin(np.arange(300) / 9) + rng.normal(size=300)
    table.loc[7, "y"] += 25
    table.to_csv(tmp_path / "t.csv", index=False)
    given = {"data": str(tmp_path / "t.csv"), "target": "y", "fit_intercept": False}
    with warnings.catch_warnings(action="error"):
        report = Report(parameters.declared("your_data")[0] | given)
        report.fit()
        answer = report.answer(report.posterior(0))
    assert "Give fit_intercept=True." in answer and "weights=" in answer and "covariates=" in answer
    assert not any(word in answer for word in ("dense=", "sample_weight", "estimator", "np."))


def test_the_whole_effects_are_drawn_once_for_each_posterior(report_on, monkeypatch):
    rng, drawn, draw = np.random.default_rng(0), [], your_data.whole_effects
    monkeypatch.setattr(your_data, "whole_effects", lambda f, p: drawn.append(p) or draw(f, p))
    table = pd.DataFrame(rng.normal(size=(60, 4))).add_prefix("x")
    report = report_on(table.assign(y=3 * table.x1 + rng.normal(size=60)))
    posteriors = [report.posterior(0), report.posterior(1)]
    for posterior in posteriors:
        report.answer(posterior)
        report.effects(posterior)
    assert drawn == posteriors
