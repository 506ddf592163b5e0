"""Measures of one's own, and tables that are collected with no run lost or doubled."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from scipy.stats import ttest_1samp, ttest_rel

from mplib.experiments import (
    FailedTrialWarning,
    compare,
    design,
    grid,
    plot_sweep,
    problem_of,
    read_trials,
    run_sweep,
    summaries,
    summarise,
)
from mplib.experiments.figures import styles
from mplib.experiments.parsing import as_trials

SIZES = {"m": 20, "n": 30, "support_size": 2}
RELEASED = Path(__file__).parents[1] / "released"
POINTS = grid("gaussian", **SIZES, sigma=[0.1, 0.3])


def sweep(points=POINTS, trials=4, **options):
    return run_sweep(
        points,
        trials,
        **{"methods": "omp", "workers": 1, "progress": False, "version": 1} | options,
    )


def ridge(A, y, size, problem, beta):
    x = A.T @ np.linalg.solve(A @ A.T + beta * np.eye(len(y)), y)
    distance = 1e-9 * np.linalg.norm(x - problem.u)
    problem.u[:] = 0  # which must not reach the next method
    return {"support": np.argsort(-abs(x))[:size], "distance": distance}


def scaled(rng, model, gain):
    A = rng.normal(size=(model.m, model.n))
    return A, gain * A[:, 0] + A[:, 1], [0, 1]


RIDGES = {"a": partial(ridge, beta=0.1), "b": partial(ridge, beta=3), "OMP": "omp"}


def test_a_measure_is_stored_exactly_and_resumed(tmp_path):
    first = sweep(trials=2, methods=RIDGES, output=tmp_path)
    more = sweep(methods=RIDGES, output=tmp_path)
    assert (first.attrs, more.attrs) == (
        {"computed": 12, "reused": 0, "checked": 0},
        {"computed": 12, "reused": 12, "checked": 6},
    )
    for table in (more, read_trials(tmp_path)):
        row = table.query("method == 'b' and trial == 1").iloc[0]
        problem = problem_of(row)
        assert row.distance == ridge(*problem[:2], 2, problem, 3)["distance"]
        assert table.distance.isna().tolist() == (table.method == "OMP").tolist()
    assert pd.read_csv(tmp_path / "trials.csv").distance.count() == 16


def test_a_measure_is_averaged_drawn_and_tested():
    trials = sweep(methods=RIDGES)
    a, b = (trials.query(f"sigma == 0.1 and method == '{name}'").distance for name in "ab")
    summary = summarise(trials)
    row, interval = summary.iloc[0], ttest_1samp(a, 0).confidence_interval()
    assert np.allclose([row.mean_distance, row.distance_low], [a.mean(), interval.low], atol=0)
    assert summary.distance_trials.tolist() == [4, 4, 0] * 2

    row, expected = compare(trials, "a", "b", measure="distance").iloc[0], ttest_rel(a, b)
    found = [row.difference_low, row.difference_high, row.p_value]
    assert np.allclose(found, [*expected.confidence_interval(), expected.pvalue], atol=0)
    assert compare(trials, "a", "a", measure="distance").p_value.tolist() == [1, 1]
    with pytest.raises(ValueError, match="no trial in common that has a value of distance"):
        compare(trials, "a", "OMP", measure="distance")
    with pytest.raises(ValueError, match="measure must be one of .*'distance'"):
        compare(trials, "a", "b", measure="distanse")

    (ax,) = plot_sweep(summary, x="sigma", measures=["distance"]).axes
    assert ax.get_ylabel() == "distance" and ax.lines[0].get_ydata()[0] == a.mean()
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert plot_sweep(summary).axes[-1].get_ylabel() == "distance"
    assert len({look.linestyle for look in styles(["mplib", "a", "b", "c"]).values()}) == 4


def test_a_method_needs_no_support_and_a_measure_may_be_missing():
    def width(A, y, size):
        return {"width": np.float32(2) if y[0] > 0 else None, "ok": np.True_}

    trials = sweep(POINTS[:1], 8, methods=width)
    (row,) = summarise(trials).itertuples()
    assert (row.trials, row.mean_ok, row.mean_width) == (8, 1, 2) and np.isnan(row.success_rate)
    assert 0 < row.width_trials == trials.width.count() < 8
    labels = [ax.get_ylabel() for ax in plot_sweep(summarise(trials)).axes]
    assert sorted(labels) == ["ok", "seconds", "width"]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"error": 1.0}, "have a column error"),
        ({"gain": 1.0}, "have a column gain"),
        ({"my error": 1.0}, "needs a name"),
        ({"loss": [1, 2]}, "must be a number"),
        ({"loss": "3"}, "must be a number"),
    ],
)
def test_a_bad_measure_is_refused(result, message):
    with pytest.warns(FailedTrialWarning, match=message):
        sweep(grid(scaled, **SIZES, gain=1), 1, methods=lambda *_: result)


def test_a_name_is_not_both_a_setting_and_a_measure_of_one_table(tmp_path):
    sweep(grid(scaled, **SIZES, gain=1), output=tmp_path)
    with pytest.raises(ValueError, match="'gain' is a setting in some"):
        sweep(methods=lambda *_: {"gain": 2}, output=tmp_path)
    assert read_trials(tmp_path).gain.tolist() == [1] * 4


def test_a_parameter_named_problem_keeps_a_default_of_its_own():
    def own(A, y, size, problem="lasso"):
        return {"kept": problem == "lasso"}

    assert sweep(trials=1, methods=own).kept.all()


@pytest.mark.parametrize("name", ["v1", "v2", "v2_own", "v3", "v3_own", "v4", "v4_choice", "v5"])
def test_a_released_table_gains_a_measure(tmp_path, name):
    (path := tmp_path / "trials.csv").write_bytes((RELEASED / f"trials_{name}.csv").read_bytes())
    old = read_trials(path)
    sweep(methods={f"new {name}": method for name, method in RIDGES.items()}, output=tmp_path)
    table = read_trials(path)
    kept = table[old.columns].head(len(old))
    pd.testing.assert_frame_equal(kept, old, check_dtype=False)
    assert len(table) == len(old) + 24 and table.distance.count() == 16


@pytest.mark.slow
def test_shards_of_separate_processes_are_collected(tmp_path):
    (tmp_path / "shard.py").write_text(
        "import sys\nfrom mplib.experiments import grid, run_sweep\n"
        "def mine(A, y, size, problem):\n    return {'first': problem.y[0]}\n"
        "points = grid('gaussian', m=20, n=30, support_size=2)\n"
        "run_sweep(points, sys.argv[1], methods=mine, output=sys.argv[2], workers=1)\n"
    )
    shards = {"0:3": "all/a", "2:5": "all/deep/b"}
    command = [sys.executable, "shard.py"]
    jobs = [subprocess.Popen([*command, *shard], cwd=tmp_path) for shard in shards.items()]
    assert [job.wait() for job in jobs] == [0, 0]
    (tmp_path / "all/notes.csv").write_text("my,own\n1,2\n")
    (tmp_path / "all/deep/circle").symlink_to(tmp_path / "all")
    model = grid("gaussian", **SIZES)[0].model
    for given in (tmp_path / "all", [tmp_path / "all/a/trials.csv", tmp_path / "all/deep/b"]):
        assert read_trials(given)["first"].tolist() == [model.draw(k).y[0] for k in range(5)]


def test_copies_that_differ_are_named_and_a_failed_one_gives_way(tmp_path, monkeypatch):
    def moody(A, y, size):
        import os

        return {"mood": float(os.environ["MOOD"])}

    with pytest.raises(ValueError, match="no trial table"):
        read_trials(tmp_path)
    monkeypatch.setenv("MOOD", "1")
    sweep(trials=1, methods=moody, output=tmp_path / "a")
    monkeypatch.setenv("MOOD", "bad")
    with pytest.warns(FailedTrialWarning):
        sweep(trials=1, methods=moody, output=tmp_path / "b")
    assert read_trials(tmp_path).mood.tolist() == [1, 1]
    monkeypatch.setenv("MOOD", "2")
    sweep(trials=1, methods=moody, output=tmp_path / "c")
    with pytest.warns(UserWarning, match=r"2 of the runs .*a.trials.csv and .*c.trials.csv"):
        assert read_trials(tmp_path).mood.tolist() == [2, 2]
    (tmp_path / "c/trials.csv").write_text("saved;by;a;spreadsheet\n")
    with pytest.warns(UserWarning, match="c.trials.csv is left out"):
        read_trials(tmp_path)


@pytest.mark.parametrize("text", ["2:5", "range(2, 5)", "[2:4, 3:5]", range(2, 5)])
def test_trials_take_a_range(text):
    assert as_trials(text) == [2, 3, 4]
    with pytest.raises(ValueError, match="a range such as 50:100"):
        as_trials("5:2")


def test_whole_and_decimal_numbers_are_one_point(tmp_path):
    sweep(grid(scaled, **SIZES, gain=[0, 0.0, 1]), output=tmp_path)
    more = sweep(grid(scaled, **SIZES, gain=np.linspace(0, 1, 3)), output=tmp_path)
    assert more.attrs == {"computed": 4, "reused": 8, "checked": 2}
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 12
    stored = RELEASED / "trials_v3_own.csv"  # which has both spellings
    for table in (read_trials(stored), pd.read_csv(stored)):
        summary = summarise(table).dropna(subset="gain").sort_values("gain")
        assert (summary.gain.tolist(), summary.trials.tolist()) == ([0, 0.5, 1], [2, 2, 2])


def test_a_run_counts_once_in_every_summary():
    both = pd.concat([sweep(POINTS[:1], count, methods="mplasso_all") for count in (2, 3)])
    for table in (summarise(both), summaries.fixed_beta_rates(both, 1)):
        assert table.trials.tolist() == [3]


def test_a_table_from_plain_pandas_gives_the_same_summary(tmp_path):
    trials = sweep(methods=RIDGES, output=tmp_path)
    with (tmp_path / "trials.csv").open("a") as file:
        file.write((tmp_path / "trials.csv").read_text().splitlines()[-1].partition("MP")[0])
    plain = pd.read_csv(tmp_path / "trials.csv")
    pd.testing.assert_frame_equal(summarise(plain), summarise(trials), check_dtype=False)
    assert compare(plain, "a", "OMP").trials.tolist() == [4, 4]


def test_compare_shows_failed_runs_and_lone_points():
    def frail(A, y, size, problem):
        return (
            [0] if np.linalg.norm(y - A @ (problem.u + problem.v)) < 0.2 * np.linalg.norm(y) else 0
        )

    with pytest.warns(FailedTrialWarning):
        trials = sweep(methods={"frail": frail, "OMP": "omp"})
    trials = pd.concat([trials, sweep(grid("circulant", **SIZES), methods={"OMP": "omp"})])
    with pytest.warns(FailedTrialWarning, match="In 4 of 12 trials"):
        table = compare(trials, "frail", "OMP")
    assert table[["trials", "failed", "unpaired"]].to_numpy().tolist() == (4 * np.eye(3)).tolist()
    assert table.p_value.isna().tolist() == [False, True, True]


def test_a_setting_with_one_of_our_names_is_refused():
    def own(rng, model, sigma=0.125):
        return scaled(rng, model, sigma)

    with pytest.raises(ValueError, match="Read it as model.sigma"):
        grid(own, **SIZES, sigma=[0.5, 1])
    with pytest.raises(ValueError, match="Read it as model.sigma"):
        design("noise", matrices=own, values=0.1, **SIZES)
    with pytest.raises(ValueError, match="seed is a setting of every sweep"):
        design("noise", matrices=lambda rng, model, seed: 0, settings={"seed": 1}, **SIZES)
    assert len(grid(own, **SIZES)) == len(grid(own, **SIZES, sigma=0.125)) == 1


@pytest.mark.parametrize("value", [{"a": 1}, b"ab"], ids=type)
def test_a_value_that_no_table_holds_is_refused(value):
    with pytest.raises(ValueError, match="look that up in the function"):
        grid(scaled, **SIZES, gain=value)


def test_whole_numbers_get_whole_ticks():
    for gains in ([1, 2], 3):
        summary = summarise(sweep(grid(scaled, **SIZES, gain=gains), 1))
        ticks = plot_sweep(summary, x="gain").axes[0].get_xticks()
        assert (ticks == ticks.round()).all()


def test_published_points_are_drawn_at_the_papers_settings_only():
    summary = pd.read_csv(Path(__file__).parents[2] / "figures/data/summary.csv")
    summary = summary.query("experiment == 'noise' and matrix == 'gaussian' and method == 'lasso'")
    summary = summary[summary.protocol == "independent"]

    def marks(table):
        (ax,) = plot_sweep(table, measures=["success rate"]).axes
        return [line.get_ydata().tolist() for line in ax.lines[1:]]

    expected = summaries.against_published(summary).published_rate.tolist()
    assert marks(summary) == [expected]
    assert marks(summary.assign(m=50)) == marks(summary.assign(signal_noise=0.3)) == []


def test_damaged_measures_are_refused_with_the_files_name(tmp_path):
    sweep(trials=1, methods=RIDGES, output=tmp_path)
    table = tmp_path / "trials.csv"
    table.write_text(table.read_text().replace('{""distance"":', '{""distance""'))
    with pytest.raises(ValueError, match="trials.csv holds a value that does not fit"):
        read_trials(tmp_path)


def test_a_plot_takes_the_names_of_columns_and_shares_each_y_axis_but_that_of_the_difference():
    points = grid(["gaussian", "circulant"], m=20, n=30, support_size=[4, 8])
    summary = summarise(sweep(points, 10, methods=RIDGES))
    names = ["false_discovery_rate", "success", "mean_symmetric_difference", "mean_distance"]
    axes = plot_sweep(summary, measures=names).axes
    labels = ["false discovery rate", "success rate", "symmetric difference", "distance"]
    assert [ax.get_ylabel().replace("\n", " ") for ax in axes[::2]] == labels
    shared = [a.get_ylim() == b.get_ylim() for a, b in zip(axes[::2], axes[1::2], strict=True)]
    assert shared == [True, True, False, True]
    assert axes[2].get_position().height > 1.5 * axes[4].get_position().height
    band = axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (
        band.max()
        == summary.query("method == 'a' and matrix == 'gaussian'")[
            "false_discovery_rate_high"
        ].max()
    )


def test_recall_has_students_interval():
    trials = sweep(grid("gaussian", m=20, n=30, support_size=8), 10)
    (row,), recalls = summarise(trials).itertuples(), 1 - trials.false_negatives.to_numpy(float) / 8
    interval = ttest_1samp(recalls, 0).confidence_interval()
    assert (row.recall_low, row.recall_high) == pytest.approx(interval, abs=1e-5)


def test_a_method_without_values_is_not_in_the_legend():
    figure = plot_sweep(summarise(sweep(methods=RIDGES)), measures=["distance"])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["a", "b"]


def test_a_plot_embeds_truetype_fonts_without_a_global_setting(tmp_path):
    with plt.rc_context({"pdf.fonttype": 3, "ps.fonttype": 3}):
        figure = plot_sweep(summarise(sweep()), measures=["recall"])
        figure.savefig(tmp_path / "one.pdf")
        with PdfPages(tmp_path / "many.pdf") as pages:
            pages.savefig(figure)
        assert plt.rcParams["pdf.fonttype"] == 3
    assert b"/Type3" not in (text := (tmp_path / "one.pdf").read_bytes()) and b"/FontFile2" in text
    assert b"/FontFile2" not in (tmp_path / "many.pdf").read_bytes()
