"""Curves and paired tests for the values of a setting."""

import numpy as np
import pytest

from mplib.experiments import compare, design, grid, plot_sweep, run_sweep, summarise


def sweep(points, trials=4, methods="omp"):
    return run_sweep(points, trials, methods=methods, workers=1, progress=False)


@pytest.fixture(scope="module")
def paths():
    points = grid("gamma_gaussian", m=25, n=50, support_size=[3, 6], path_method=["lasso", "lars"])
    return sweep(points, 5, ["mplasso_all", "omp"])


def test_hue_gives_a_curve_for_each_value_and_method_in_one_panel(paths):
    summary = summarise(paths)
    figure = plot_sweep(summary, x="support_size", measures="tiles", hue="path_method")
    (ax,) = figure.axes
    for way in ("lasso", "lars"):
        (line,) = (x for x in ax.lines if x.get_label() == f"Tiling, oracle, path_method = {way}")
        rows = summary[(summary.path_method == way) & (summary.method == "mplasso_all")]
        assert np.array_equal(line.get_xydata(), rows[["support_size", "mean_tiles"]])
    with pytest.raises(ValueError, match="hue must be one of"):
        plot_sweep(summary, hue="colour")


def test_a_figure_states_its_trials_and_has_bands_only_for_many():
    points = grid("gaussian", m=20, n=30, support_size=[2, 6])
    few, many = (plot_sweep(summarise(sweep(points, count))) for count in (3, 12))
    assert few.legends[0].get_title().get_text() == "3 trials at each point."
    assert "12 trials" in many.legends[0].get_title().get_text()
    assert not few.axes[0].collections and many.axes[0].collections


def test_the_axis_is_a_setting_that_varies():
    fixed = {"matrices": "gaussian", "n": 40, "support_size": 2, "protocol": "independent"}
    points = [point for m in (15, 20, 25) for point in design("noise", values=0.02, m=m, **fixed)]
    (ax,) = plot_sweep(summarise(sweep(points, 1)), measures="success").axes
    assert ax.get_xlabel() == "rows m"


def test_two_values_of_a_setting_are_paired_for_each_method(paths):
    table = compare(paths, "lasso", "lars", column="path_method", measure="symmetric_difference")
    means = paths.groupby(["path_method", "support_size", "method"]).symmetric_difference.mean()
    assert table.trials.tolist() == [5] * 4 and "path_method" not in table
    assert np.allclose(table.difference, (means["lasso"] - means["lars"]).astype(float))
    with pytest.raises(ValueError, match="'omp' must name one path_method"):
        compare(paths, "lasso", "omp", column="path_method")


def test_a_swept_or_own_setting_can_be_compared():
    def problem(rng, model, found, other):
        return np.eye(4), np.eye(4)[0], [0 if found else 1]

    trials = sweep(grid(problem, m=4, n=4, support_size=1, found=[1, 0], other=["a", "b"]))
    table = compare(trials, 1, 0, column="found")
    assert table.other.tolist() == ["a", "b"] and table.wins.tolist() == [4, 4]
    small = {"matrices": "gaussian", "m": 20, "n": 30, "protocol": "independent"}
    trials = sweep(design("support_size", values=[1, 9], **small))
    assert compare(trials, 1, 9, column="support_size").trials.tolist() == [4]
