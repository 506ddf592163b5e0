"""A study of one's own: settings as columns, named methods, the paired test and the record."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import mplib
from mplib.experiments import (
    compare,
    design,
    grid,
    plot_sweep,
    problem_of,
    read_trials,
    run_sweep,
    summarise,
)
from mplib.experiments.designs import GRID_SETTINGS
from mplib.experiments.user_code.settings import TAKEN

SIZES = {"m": 30, "n": 40, "support_size": 2}
RELEASED = Path(__file__).parents[1] / "released"
LARGEST = "def largest(A, y, size):\n    return abs(y @ A).argsort()[-size:]\n"


def sweep(points, trials=2, **options):
    return run_sweep(
        points,
        trials,
        **{"methods": "omp", "workers": 1, "progress": False, "version": 1} | options,
    )


def noisy(rng, model, noise, law="normal"):
    A, u, v = rng.normal(size=(model.m, model.n)), np.zeros(model.n), rng.normal(size=model.n)
    u[: model.support_size] = 1
    return A, A @ (u + noise * v), np.flatnonzero(u), u, noise * v


def largest(A, y, size, sign=1):
    return np.argsort(-sign * np.abs(y @ A))[:size]


def test_a_setting_is_a_column_with_its_type(tmp_path):
    laws = ["007", "1", "a,  b\n", "true", "$x$", ""]
    trials = sweep(grid(noisy, **SIZES, noise=np.array([0, 0.1 + 0.2]), law=laws), output=tmp_path)
    for table in (trials, read_trials(tmp_path / "trials.csv"), summarise(trials)):
        assert set(table.noise) == {0, 0.1 + 0.2} and set(table.law) == set(laws)
    assert pd.read_csv(tmp_path / "trials.csv").noise.max() == pytest.approx(0.3)
    figure = plot_sweep(summarise(trials), x="law", measures=["recall"])
    assert len(figure.axes) == 2 and "noise = 0.3" in figure.axes[1].get_title()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == laws


def test_a_setting_may_be_longer_than_a_csv_field_by_default(tmp_path):
    points = grid(noisy, **SIZES, noise=0, law=(law := "a," * 100_000))
    assert [sweep(points, output=tmp_path).attrs["reused"] for _ in range(2)] == [0, 2]
    assert set(read_trials(tmp_path).law) == {law}


def test_a_table_gains_a_column_and_keeps_its_rows(tmp_path):
    (path := tmp_path / "trials.csv").write_bytes((RELEASED / "trials_v2.csv").read_bytes())
    old, both = read_trials(path), "{noise: 0.5, law: t}"
    sweep(grid(noisy, **SIZES, noise=0.5), output=tmp_path)
    sweep(design("noise", matrices=noisy, values=0, **SIZES, settings=both), output=tmp_path)
    table = read_trials(path)
    old["method"] = old.method.replace("omp", "omp@v2")  # beside the rows of today's code
    pd.testing.assert_frame_equal(table[old.columns].head(6), old)
    assert table.law.notna().sum() == 2 and table.noise.notna().sum() == 4
    assert len(summarise(table)) == 5


def test_points_share_their_draws_and_any_row_is_rebuilt(tmp_path):
    points = [*grid(noisy, **SIZES, noise=[1, 2]), *grid("circulant", **SIZES)]
    sweep(points, output=tmp_path)
    rows = read_trials(tmp_path / "trials.csv").query("trial == 1")
    once, twice, built_in = (problem_of(row, points) for row in rows.itertuples())
    assert np.array_equal(once.A, twice.A) and np.allclose(twice.v, 2 * once.v)
    assert np.allclose(once.y, once.A @ (once.u + once.v))
    assert np.array_equal(built_in.y, points[2].model.draw(1).y)
    assert np.array_equal(problem_of(rows.iloc[2]).y, built_in.y)
    with pytest.raises(ValueError, match="not among the points"):
        problem_of(rows.iloc[0], points[2:])


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (noisy, {"noise": 1, "nois": 1}, "takes no setting 'nois'.*noise, law"),
        ("gaussian", {"noise": 1}, "takes no setting 'noise'"),
        (noisy, {}, "missing a required argument: 'noise'"),
        (noisy, {"noise": [[1, 2]]}, "must be numbers, text"),
        (noisy, {"noise": []}, "noise is empty"),
        (lambda rng, model, **more: None, {"trial": 1}, "cannot be a column"),
    ],
)
def test_a_bad_setting_is_refused(problem, settings, message):
    with pytest.raises(ValueError, match=message):
        grid(problem, **SIZES, **settings)


def test_no_setting_can_take_the_name_of_a_column():
    trials = sweep(grid("gaussian", **SIZES))
    columns = {*trials, *summarise(trials), *compare(trials, "omp", "omp")}
    assert columns <= {*TAKEN.split(), *GRID_SETTINGS}


def test_names_label_methods_and_never_hide_an_edit(tmp_path):
    run = partial(sweep, grid(noisy, **SIZES, noise=0), output=tmp_path)
    first = run(methods={"mine": largest, "rival": "omp"})
    assert list(first.method.unique()) == ["mine", "rival"] and first.success.all()
    renamed = run(methods={"OMP": "omp"})
    assert list(renamed.seconds) == list(first.seconds[first.method == "rival"])
    assert not run(methods={"mine": partial(largest, sign=-1)}).success.any()
    table = read_trials(tmp_path / "trials.csv")
    assert len(summarise(table)) == 4 and compare(table, "OMP", "rival").trials[0] == 2
    with pytest.raises(ValueError, match="must name one method"):
        compare(table, "mine", "OMP")


def test_a_function_has_one_digest_however_it_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "three_ways.py").write_text(LARGEST)
    ways = ["three_ways.py:largest", "three_ways:largest", __import__("three_ways").largest]
    assert len({sweep(grid("gaussian", **SIZES), methods=way).method[0] for way in ways}) == 1


def test_compare_is_mcnemars_test_on_finished_pairs():
    trials = sweep(grid(noisy, **SIZES, noise=[0, 1]), 20, methods=["omp", largest])
    outcomes = [(1, 0)] * 9 + [(0, 1)] * 2 + [(1, 1)] * 5 + [(0, 0)] * 3 + [(1, None)]
    trials["success"] = pd.array([x for pair in outcomes + [(1, 1)] * 20 for x in pair], "Int64")
    first, second = compare(trials, "omp", largest).itertuples()
    assert (first.noise, first.trials, first.wins, first.losses) == (0, 19, 9, 2)
    assert first.p_value == pytest.approx(binomtest(9, 11).pvalue) and second.p_value == 1
    half = 1.959964 * np.sqrt(12 - 7**2 / 21) / 21
    assert first.difference == pytest.approx(7 / 19)
    assert (first.difference_low, first.difference_high) == pytest.approx(
        (1 / 3 - half, 1 / 3 + half)
    )
    assert compare(trials, "largest", "omp", by=[]).losses.tolist() == [9]


def test_a_warm_up_is_one_more_call_in_a_process():
    calls = []
    sweep(grid("gaussian", **SIZES), 3, methods=lambda *_: calls.append(1) or [0], warm_up=True)
    assert len(calls) == 4


def test_a_sweep_records_what_it_ran_on_and_spares_the_users_file(tmp_path):
    (tmp_path / "trials.json").write_text('["mine"]')
    for trials in (2, 2, 3):
        sweep(grid("gaussian", **SIZES), trials, output=tmp_path)
    first, second = json.loads((tmp_path / "trials_2.json").read_text())["mplib_sweeps"]
    assert (first["runs"], second["runs"], first["mplib-tiling"]) == (2, 1, mplib.__version__)
    assert first["numpy"] == np.__version__ and first["cores"] and "mplib_commit" in first
    assert (tmp_path / "trials.json").read_text() == '["mine"]'
