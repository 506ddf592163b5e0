"""A study of one's own: settings as columns, named methods, the paired test and the record."""

import json
import sys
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
from mplib.experiments.methods import as_method
from mplib.experiments.user_code import digests
from mplib.experiments.user_code.settings import TAKEN

SIZES = {"m": 30, "n": 40, "support_size": 2}
RELEASED = Path(__file__).parents[1] / "released"
LARGEST = "def largest(A, y, size):\n    return abs(y @ A).argsort()[-size:]\n"


def sweep(points, trials=2, **options):
    return run_sweep(
        points, trials, **{"methods": "omp", "workers": 1, "progress": False} | options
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


def test_a_table_gains_a_column_and_keeps_its_rows(tmp_path):
    (path := tmp_path / "trials.csv").write_bytes((RELEASED / "trials_v2.csv").read_bytes())
    old, both = read_trials(path), "{noise: 0.5, law: t}"
    sweep(grid(noisy, **SIZES, noise=0.5), output=tmp_path)
    sweep(design("noise", matrices=noisy, values=0, **SIZES, settings=both), output=tmp_path)
    table = read_trials(path)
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
    assert sweep(grid("gaussian", **SIZES), methods=ways).method.nunique() == 1


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the digests of 1.2 hash bytecode")
@pytest.mark.filterwarnings("ignore:mplasso_auto has changed")
def test_rows_under_a_digest_of_1_2_are_reused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(LARGEST)
    (tmp_path / "trials.csv").write_bytes((RELEASED / "trials_v2_own.csv").read_bytes())
    old = read_trials("trials.csv").query("method != 'mplasso_auto@1.2'")
    new = sweep(grid("gaussian", **SIZES), 3, methods="mine.py:largest", output=".")
    assert list(new.seconds[:2]) == list(old.seconds)
    assert (read_trials("trials.csv").method == new.method[0]).sum() == 3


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


def test_old_rows_of_a_changed_method_are_kept_apart(tmp_path):
    sample, points = RELEASED / "trials_v2_own.csv", grid("gaussian", **SIZES)
    (path := tmp_path / "trials.csv").write_bytes(sample.read_bytes())
    old = read_trials(path).query("method == 'mplasso_auto@1.2'")
    assert len(old) == 2
    with pytest.warns(UserWarning, match="stay there as mplasso_auto@1.2"):
        sweep(points, 1, methods="mplasso_auto", output=tmp_path, reuse=sample)
    table = read_trials(path)
    assert list(table.seconds[table.method == "mplasso_auto@1.2"]) == list(old.seconds)
    assert (table.method == "mplasso_auto").sum() == 1
    assert compare(table, "mplasso_auto", "mplasso_auto@1.2").trials[0] == 1


CHOSEN = """import mplib


def chosen(A, y, size):
    return mplib.select_support(mplib.support_tiling(A, y, 5)).support
"""
WHITENED = """import mplib


def whitened(A, y, size):
    B, z, _ = mplib.whiten(A, y)
    return abs(z @ B).argsort()[-size:]
"""


@pytest.mark.filterwarnings("ignore:mplasso_.* has changed")
def test_rows_of_1_4_are_reused_unless_they_rest_on_the_choice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CHOSEN)
    (tmp_path / "plain.py").write_text(WHITENED)
    (path := tmp_path / "trials.csv").write_bytes((RELEASED / "trials_v4_choice.csv").read_bytes())
    old, stored = read_trials(path), path.read_bytes()
    built_in = ["mplasso_auto", "mplasso_grid", "mplasso_greedy"]
    assert {f"{name}@1.4" for name in built_in} <= set(old.method)

    changed = [*built_in, "mine.py:chosen", mplib.MultiPenaltyLasso()]
    points = grid("gaussian", m=20, n=30, support_size=2)
    assert sweep(points, 2, methods=["vamp", "plain.py:whitened"], output=".").attrs["reused"] == 4
    assert sweep(points, 2, methods=changed, output=".").attrs["reused"] == 0
    assert sweep(points, 2, methods=changed, output=".").attrs["reused"] == 10
    assert path.read_bytes().startswith(stored)
    assert read_trials(path).method.value_counts().tolist() == [2] * 12


def test_a_problem_keeps_its_label_when_the_choice_changes(monkeypatch):
    def problem(rng, model):
        return np.eye(model.m, model.n), np.ones(model.m), [0], mplib.select_support

    def labels():
        return grid(problem, **SIZES)[0].model.matrix, as_method(problem).label

    before = labels()
    monkeypatch.setattr(digests, "CHOICE_RELEASE", b"later")
    assert labels()[0] == before[0] and labels()[1] != before[1]


def test_new_rows_of_a_changed_method_keep_their_name(tmp_path):
    for _ in range(2):
        trials = sweep(grid("gaussian", **SIZES), 1, methods="mplasso_auto", output=tmp_path)
    assert trials.attrs["reused"] == 1 and read_trials(tmp_path).method.tolist() == ["mplasso_auto"]
