"""What the your_data report says."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_predict

import mplib
from mplib.studies.your_data_wording import rounded
from tasklib import parameters


@pytest.fixture
def report_on(tmp_path):
    """Runs the notebook's first cells on a table."""

    def fitted(table, **given):
        table.to_csv(tmp_path / "table.csv", index=False)
        settings = {"data": str(tmp_path / "table.csv"), "target": "y"} | given
        report = parameters.check("your_data", settings)["report"]
        with warnings.catch_warnings(action="error"):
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
    assert "Row 72 (y = 500) lies" in report_on(table, **options, outliers="false").answer()

    report = report_on(table, **options)
    answer, effect = report.answer(), report.effects.loc["x2"]
    assert 0.025 < effect.lower < 0.03 < effect.upper < 0.035
    assert "in place of hill" in answer and "site=hill" in answer
    assert "Row 72 (y = 500) is set aside" in answer and "leaves out the row that" in answer
    assert report.explained()[0] == pytest.approx(14 / 15, abs=0.03)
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
    assert not report.model.support_.size and report.explained()[1] > 0.3
    assert "count too: v acts mostly through gene" in report.answer()


def test_the_interval_is_that_of_the_whole_effect_and_the_verdict_follows_it(report_on):
    rng = np.random.default_rng(5)
    X, effects = rng.normal(size=(1200, 10)), np.array([5, -3, 1, 1, -0.8, 0.6, 0.5, 0.3, 0.1, 0])
    y = X @ effects + rng.normal(size=1200)
    report = report_on(pd.DataFrame(10 * X).add_prefix("c").assign(y=y))
    table, answer = report.effects, report.answer()
    # So many rows leave the prior no say: these are the intervals of least squares.
    least_squares = np.linalg.lstsq(X - X.mean(axis=0), y)[0] / 10
    clear = table.head(8)  # it does shrink an effect of about 0
    assert clear.effect.to_numpy() == pytest.approx(least_squares[:8], abs=1e-3)
    assert (clear.upper - clear.lower).to_numpy() == pytest.approx(0.392 / 1200**0.5, rel=0.15)
    named = {name for name in table.index if f"- {name}:" in answer}
    is_clear = (table.lower > 0) | (table.upper < 0)
    assert named == set(table.index[(table.probability > 0.5) & is_clear]) >= {"c0", "c1"}


def test_advice_names_the_notebooks_parameters_and_is_no_warning(report_on):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x")
    table["y"] = 2 + 3 * table.x1 + rng.normal(size=300)
    table.loc[7, "y"] += 25
    answer = report_on(table, fit_intercept=False, outliers="false").answer()
    assert "Give fit_intercept=True." in answer and "precisions in weights" in answer
    assert not any(word in answer for word in ("dense=", "sample_weight", "estimator", "np."))


def test_a_column_is_named_only_if_its_interval_excludes_zero(report_on):
    rng = np.random.default_rng(2)
    X = rng.normal(size=(45, 6))
    table = pd.DataFrame(X).add_prefix("x").assign(y=3 * X[:, 0] + rng.normal(size=45))
    report = report_on(table, size=3)
    assert len(report.model.support_) == 3 and list(report.named) == [0]
    assert report.answer().startswith("1 of the 6")


def test_columns_that_stand_in_for_one_another_have_a_joint_effect(report_on):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 20))
    X[:, 1] = X[:, 0] + 0.2 * X[:, 1]
    y = 0.5 * (X[:, 0] + X[:, 1]) + rng.normal(size=60)
    report = report_on(pd.DataFrame(X).add_prefix("x").assign(y=y))
    ((lead, alike),) = report.named.items()
    effect = report.effects.iloc[lead]
    assert set(alike) == {0, 1} and 0.5 < effect.lower < 1 < effect.upper < 1.5
    assert "theirs together" in report.answer()


def test_unrelated_series_name_nothing_and_are_validated_in_blocks(report_on):
    walks = np.random.default_rng(11).normal(size=(120, 7)).cumsum(axis=0)
    report = report_on(pd.DataFrame(walks[:, 1:]).add_prefix("x").assign(y=walks[:, 0]))
    answer = report.answer()
    assert answer.startswith("None of") and "blocks of rows" in answer and "allowed for" in answer
    assert report.explained()[0] < 0.1


@pytest.mark.parametrize("levels", [3, 12])
def test_the_most_common_level_can_stand_out(report_on, levels):
    rng = np.random.default_rng(0)
    site = rng.permutation(np.repeat(np.arange(levels), [60] + [15] * (levels - 1)))
    table = pd.DataFrame(rng.normal(size=(len(site), 4))).add_prefix("x")
    table = table.assign(
        site=[f"s{k}" for k in site], y=3 * (site == 0) + rng.normal(size=len(site))
    )
    report = report_on(table)
    answer = report.answer()
    assert "1 of the" in answer and "- site=s0:" in answer and "dependent" not in answer
    effect = report.effects.loc["site=s0"]
    difference = table.y[site == 0].mean() - table.y[site > 0].mean()
    assert effect.effect == pytest.approx(difference, rel=0.05) and effect.lower > 0.7 * difference
    assert "site=s0" not in report_on(table, covariates="site").names


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((12.34, 12.3203, 12.3611), ["12.340", "12.320", "12.361"]),
        ((123456.0, 98765.0, 150000.0), ["123000", "99000", "150000"]),
        ((-2.004e-9, -2.011e-9, -1.996e-9), ["-2.004e-09", "-2.011e-09", "-1.996e-09"]),
        ((-0.75, -1.5, -0.004), ["-0.750", "-1.500", "-0.004"]),
        ((0.0, 0.0, 0.0), ["0", "0", "0"]),
    ],
)
def test_the_digits_follow_the_interval(numbers, texts):
    assert rounded(*numbers) == texts


@pytest.mark.parametrize("digits", [2, 12])
def test_one_height_in_two_units_is_one_whole_effect(report_on, digits):
    rng = np.random.default_rng(0)
    table = (
        pd.DataFrame(rng.normal(size=(100, 10))).add_prefix("x").assign(cm=rng.normal(170, 10, 100))
    )
    report = report_on(
        table.assign(m=(table.cm / 100).round(digits), y=0.2 * table.cm + rng.normal(size=100))
    )
    headline, line, *_ = report.answer().splitlines()
    assert headline.startswith("1 of") and {"cm", "m"} <= set(re.findall(r"\w+", line))
    saved = report.table().set_index("name")
    for name, effect in (("cm", 0.2), ("m", 20)):
        assert 0.8 * effect < saved.lower[name] < effect < saved.upper[name] < 1.2 * effect


def test_there_is_one_verdict_and_one_cross_validated_share(report_on):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(90, 40))
    y = X @ rng.normal(0, 0.3, 40) + rng.normal(size=90)
    report = report_on(pd.DataFrame(X).add_prefix("x").assign(y=y))
    assert [found.kind for found in report.model.choice_.findings] == ["nothing_stands_out"]
    answer = report.answer()
    (share,) = re.findall(r"(\d+)%", answer)
    with warnings.catch_warnings(action="ignore"):
        errors = y - cross_val_predict(mplib.MultiPenaltyLasso(), X, y, cv=10)
    assert int(share) == pytest.approx(100 - 100 * np.mean(errors**2) / y.var(), abs=7)
    assert "No column is significant" not in answer


def test_the_interval_in_a_series_is_that_of_the_prais_winsten_regression(report_on):
    walks = np.random.default_rng(3).normal(size=(200, 7)).cumsum(axis=0)
    table = pd.DataFrame(walks[:, 1:]).add_prefix("x").assign(y=walks[:, 0] + 2 * walks[:, 1])
    report = report_on(table)
    effect = report.effects.loc["x0"]
    assert list(report.named) == [0] and "Prais–Winsten" in report.answer()
    # The differences of these walks have unit variance, so the standard error is about 1/√200.
    assert effect.lower < 2 < effect.upper
    assert effect.upper - effect.lower == pytest.approx(2 * 1.96 / 200**0.5, rel=0.2)
    ranking = report.ranking()
    assert ranking.note[0] == "selected" and "has a spurious column" in set(ranking.note)


def test_a_clean_table_is_told_what_was_checked_and_runners_up_why_they_lost(report_on):
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    report = report_on(X.assign(y=y))
    assert "cannot detect groups" in report.answer() and "Corrections" not in report.answer()
    ranking = report.ranking()
    assert ((ranking.score > ranking.score[0]) == (ranking.note != ""))[1:].all()


def test_the_notebook_takes_a_data_frame():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    report = parameters.check("your_data", {"data": X.assign(y=y), "target": "y"})["report"]
    assert report.X.equals(X.set_axis(report.X.index))
