"""Users' own methods and problems in sweeps."""

import functools
import importlib
import linecache
import os
import re
import sys
from dataclasses import replace
from enum import IntEnum
from functools import partial
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import orthogonal_mp

from mplib.experiments import (
    FailedTrialWarning,
    Model,
    ProtocolWarning,
    design,
    figures,
    grid,
    phases,
    read_trials,
    run_sweep,
    summarise,
)
from mplib.experiments.user_code.own import Own

SMALL = {"m": 25, "n": 40, "support_size": [1, 3]}
SOURCE = """
import numpy as np
from helper_of_mine import FACTOR

def pick(A, y, size):
    return np.argsort(FACTOR * {} * np.abs(y @ A))[:size]
"""


def sweep(points, trials=2, **options):
    return run_sweep(points, trials, **{"workers": 1, "progress": False} | options)


def first_columns(rng, model, scale=1.0):
    A = rng.normal(size=(model.m, model.n))
    return A, scale * A[:, : model.support_size].sum(axis=1), range(model.support_size)


@pytest.mark.slow
def test_own_functions_get_the_same_problems_everywhere(local_cluster):
    def pursuit(A, y, size):
        centred = A - A.mean(axis=0)
        return np.flatnonzero(
            orthogonal_mp(centred / centred.std(axis=0) / 5, y, n_nonzero_coefs=size)
        )

    points = grid(["gaussian", partial(first_columns, scale=2.0)], sigma=[0, 0.5], **SMALL)
    here = sweep(points, 3, methods=["omp", pursuit])
    ours, theirs = (rows.symmetric_difference.tolist() for _, rows in here.groupby("method"))
    assert ours == theirs and len(ours) == 24
    with local_cluster(threads_per_worker=2) as cluster:
        far = sweep(points, 3, methods=["omp", pursuit], scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(far.drop(columns="seconds"), here.drop(columns="seconds"))
    figure = figures.plot_sweep(summarise(here), figures.OF_THE_PAPER)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["OMP", "pursuit"]
    assert len(figure.axes) == 4 * 3 and all(
        len(line.get_xdata()) == 2 for line in figure.axes[0].lines
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine.py:pick", "mine:pick"])
def test_edited_code_is_run_again_and_never_mixed(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "helper_of_mine.py").write_text("FACTOR = 1")
    rates = []
    for sign, comment in ((-1, ""), (1, ""), (-1, "# the same again")):
        (tmp_path / "mine.py").write_text(comment + SOURCE.format(sign))
        points = grid(first_columns, m=200, n=5, support_size=1)
        # With a timeout, the one worker is another process.
        rates.append(sweep(points, methods=name, output="out", timeout=600).success.mean())
    assert rates == [1, 0, 1] and len(read_trials("out/trials.csv")) == 4


def test_the_digest_sees_values_but_not_a_count_of_calls(tmp_path):
    calls, settings = [], {"column": 0}

    def constant(A, y, size):
        calls.append(size)
        return [settings["column"]]

    run = partial(
        sweep, grid(first_columns, m=5, n=5, support_size=1), methods=constant, output=tmp_path
    )
    assert run().success.all() and run().success.all() and len(calls) == 2 + 1  # the sample
    settings["column"] = 1
    assert not run().success.any()


def test_a_matrix_file_is_a_problem_until_it_changes(tmp_path):
    labels = []
    for seed in (0, 0, 1):
        A = np.random.default_rng(seed).normal(size=(20, 30))
        np.savetxt(path := tmp_path / "my, matrix.csv", A, delimiter=",")
        (point,) = grid(str(path), support_size=2)
        assert np.array_equal(point.model.draw().A, A)
        labels.append(sweep([point], methods="cosamp").matrix[0])
    assert labels[0] == labels[1] != labels[2]
    with pytest.raises(ValueError, match="has m=20"):
        grid(path, m=5, support_size=2)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda A, y, size: 1 / 0, "ZeroDivisionError"),
        (lambda A, y, size: None, "distinct integers"),
        (lambda A, y, size: y @ A, "distinct integers"),
        (lambda A, y, size: [[0], [40]], "distinct integers"),
        (lambda A, y, size: A.fill(0) or [0], "wrote into A"),
    ],
)
def test_a_bad_method_fails_its_own_rows_only(method, message):
    points = grid("gaussian", **SMALL)
    with pytest.warns(FailedTrialWarning, match=message):
        trials = sweep(points, methods=[method, "omp_whitened"])
    alone = sweep(points, methods="omp_whitened")
    assert list(trials[trials.error == ""].symmetric_difference) == list(alone.symmetric_difference)


def test_what_cannot_work_is_refused():
    class Mine(Model):
        pass

    (point,) = grid("gaussian", m=5, n=9, support_size=1)
    with pytest.raises(ValueError, match="subclass"):
        sweep([replace(point, model=Mine("gaussian", 5, 9, 1))])
    with pytest.raises(ValueError, match="'rows'"):
        grid("gaussian", rows=5)
    with pytest.raises(ValueError, match="cannot be loaded"):
        sweep([point], methods="absent.py:f")


def test_the_further_methods_recover_an_easy_support():
    points = grid("gamma_gaussian", m=60, n=100, support_size=2, sigma=0, signal_noise=0)
    assert sweep(
        points, 5, methods=["cosamp", "omp_whitened", "omp_damped", "basis_pursuit"]
    ).success.all()


def test_the_published_protocol_warns_away_from_the_paper():
    with pytest.warns(ProtocolWarning, match="protocol=independent"):
        trials = sweep(design("noise", matrices="gaussian", values=0.1, m=20, n=30), methods="omp")
    assert "independent" in figures.plot_sweep(summarise(trials)).get_suptitle()


def test_the_donoho_tanner_curve_solves_its_minimax_problem():
    from scipy.stats import norm

    tau = np.linspace(0, 5, 5001)
    for share in (0.1, 0.5, 0.9):
        density = share * phases.donoho_tanner(share)
        at_zero = 2 * ((1 + tau**2) * norm.sf(tau) - tau * norm.pdf(tau))
        assert (density * (1 + tau**2) + (1 - density) * at_zero).min() == pytest.approx(
            share, 1e-4
        )


def signed_choice(sign):
    return lambda A, y, size: np.argsort(-sign() * np.abs(y @ A))[:size]


def by_decorator(sign):
    class Tuned:
        def __init__(self, function):
            functools.update_wrapper(self, function)
            self._sign = sign

        def __call__(self):
            return self.__wrapped__(self._sign)

    return Tuned(int)


def by_cache(sign):
    cached = functools.cache(lambda: None)
    cached.sign = sign
    return lambda: cached.sign


def by_mapping(sign):
    settings = MappingProxyType({"sign": sign})
    return lambda: settings["sign"]


def by_enumeration(sign):
    class Mode(IntEnum):
        ONLY = 1

        def factor(self):
            return sign

    mode = Mode.ONLY
    return lambda: mode.factor()


def by_setter(sign):
    class Settings:
        size = property(fset=lambda self, value: setattr(self, "factor", sign * value))

    def factor():
        (settings := Settings()).size = 1
        return settings.factor

    return factor


def by_pattern(sign):
    pattern = re.compile(str(sign))  # which only a pickle shows
    return lambda: int(pattern.pattern)


@pytest.mark.parametrize(
    "hide", [by_decorator, by_cache, by_mapping, by_enumeration, by_setter, by_pattern]
)
def test_the_digest_sees_a_setting_wherever_it_is_kept(tmp_path, hide):
    points = grid(first_columns, m=200, n=5, support_size=1)
    tables = [sweep(points, methods=signed_choice(hide(s)), output=tmp_path) for s in (1, -1, 1)]
    assert [table.success.sum() for table in tables] == [2, 0, 2]
    assert tables[0].method[0] == tables[2].method[0] != tables[1].method[0]
    assert len(read_trials(tmp_path / "trials.csv")) == 4


def test_the_sample_notices_what_no_digest_can_look_into(tmp_path):
    points, found = grid(first_columns, m=200, n=5, support_size=1), []
    for sign in (1, -1):
        signs = (value for value in [sign] * 3)
        found.append(sweep(points, methods=signed_choice(signs.__next__), output=tmp_path))
    assert [table.success.sum() for table in found] == [2, 0]


def constant_method(folder, column, late):
    """Write a method that names the column in its helper.py, which it imports early or late."""
    folder.mkdir(exist_ok=True)
    (folder / "helper.py").write_text(f"COLUMN = {column}\n")
    line = "from helper import COLUMN\n"
    body = f"def pick(A, y, size):\n    {line if late else 'pass'}\n    return [COLUMN]\n"
    (folder / "mine.py").write_text(body if late else line + body)
    return f"{folder}/mine.py:pick"


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_helpers_of_one_name_are_never_confused(tmp_path, monkeypatch, workers):
    constant_method(tmp_path, 9, late=False)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "helper", raising=False)
    callers = importlib.import_module("helper")
    methods = [constant_method(tmp_path / str(k), k, late=k > 1) for k in range(4)]
    trials = sweep(grid("gaussian", **SMALL)[:1], 1, methods=methods, workers=workers)
    assert trials.support.tolist() == ["0", "1", "2", "3"]
    assert sys.modules.pop("helper") is callers


@pytest.mark.parametrize("late", [False, True])
def test_an_edit_of_a_helper_changes_the_label_and_its_folder_does_not(tmp_path, late):
    places = [(tmp_path / "a", 1), (tmp_path / "a", 2), (tmp_path / "b", 1)]
    first, edited, moved = (Own(constant_method(*place, late)).label for place in places)
    assert first == moved != edited


def test_a_function_that_was_edited_after_its_import_is_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (file := tmp_path / "edited_later.py").write_text("def pick(A, y, size):\n    return [1]\n")
    pick = importlib.import_module("edited_later").pick
    label = Own(pick).label
    file.write_text("# A comment.\n" + file.read_text())
    assert Own(pick).label == label
    file.write_text(file.read_text().replace("[1]", "[2]"))
    with pytest.raises(ValueError, match="edited_later.py has been edited.*Reload"):
        Own(pick)


def test_a_label_is_the_same_in_a_cell_in_a_file_and_in_every_python(tmp_path):
    text = "K = 3\ndef pick(A, y, size):\n    return sorted(range(K), key=lambda j: f'{j:>2}')\n"
    (tmp_path / "mine.py").write_text(text)
    linecache.cache["<cell>"] = (len(text), None, text.splitlines(True), "<cell>")
    exec(compile(text, "<cell>", "exec"), space := {"__name__": "__main__"})
    # The committed tables hold such labels, so a change here needs a migration of them.
    assert Own(space["pick"]).label == Own(f"{tmp_path}/mine.py:pick").label == "pick@0a3d0488"


def test_a_label_does_not_depend_on_the_annotations_of_a_class(tmp_path):
    text = "class Settings:\n    k: int = 3\ndef pick(A, y, size):\n    return [Settings.k]\n"
    labels = set()
    for variant in (text, "# A comment.\n" + text, text.replace(": int", "")):
        (tmp_path / "mine.py").write_text(variant)
        labels.add(Own(f"{tmp_path}/mine.py:pick").label)
    assert len(labels) == 1


@pytest.mark.slow
def test_a_file_that_holds_a_lock_still_runs_in_workers(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import threading\nLOCK = threading.Lock()\n"
        "def pick(A, y, size):\n    with LOCK:\n        return [4]\n"
    )
    trials = sweep(grid("gaussian", **SMALL), 1, methods=f"{tmp_path}/mine.py:pick", workers=2)
    assert trials.support.tolist() == ["4", "4"]


def test_a_method_may_change_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()

    def wander(A, y, size):
        os.chdir(tmp_path / "elsewhere")
        return [0]

    sweep(grid("gaussian", **SMALL), methods=wander, output="out")
    assert len(read_trials(tmp_path / "out" / "trials.csv")) == 4
