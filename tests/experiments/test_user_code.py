"""A user's function is reused only under a version, and runs the same in every process."""

import functools
import importlib
import linecache
import pickle
import random
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from mplib.experiments import (
    FailedTrialWarning,
    evaluate,
    grid,
    problem_of,
    read_trials,
    run_sweep,
    summarise,
)
from mplib.experiments.user_code.own import Own

POINTS = grid("gaussian", m=60, n=80, support_size=1)
FROM_HELPER = "from helper import COLUMN\ndef pick(A, y, size):\n    return [COLUMN]\n"
LATE = "def pick(A, y, size):\n    from helper import COLUMN\n    return [COLUMN]\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def sweep(methods, trials=2, workers=1, points=POINTS, **options):
    return run_sweep(points, trials, methods=methods, workers=workers, progress=False, **options)


def from_a_file(A, y, size):
    return [int(Path("k.txt").read_text())]


def first_column(rng, model):
    return np.eye(4) + 0.01 * rng.normal(size=(4, 4)), np.eye(4)[0], [0]


def test_without_a_version_runs_are_repeated_and_earlier_rows_stay_apart(capsys):
    for column, trials in (("1", 5), ("2", 3)):
        write("k.txt", column)
        table = sweep([from_a_file, "omp"], trials, output="out")
    assert table.attrs["reused"] == 3 and "unless you give version=" in capsys.readouterr().err
    stored = read_trials("out").query("method != 'omp'")
    assert sorted(map("".join, stored.groupby("method").support.agg(list))) == ["11111", "222"]


@pytest.mark.parametrize(
    ("methods", "points"),
    [
        (lambda A, y, size: [0], POINTS),
        (Lasso(0.01), POINTS),
        ("omp", grid(first_column, m=4, n=4, support_size=1)),
    ],
)
def test_rows_serve_again_under_the_same_version_alone(methods, points):
    versions = (None, None, 1, "1", 2, 1, None)
    tables = [sweep(methods, points=points, output="out", version=v) for v in versions]
    assert [table.attrs["reused"] for table in tables] == [0, 0, 0, 2, 0, 2, 0]
    assert summarise(read_trials("out")).trials.tolist() == [2] * 5


def test_a_matrix_file_needs_no_version():
    np.save("A.npy", np.random.default_rng(0).normal(size=(8, 9)))
    run = partial(sweep, "omp", points=grid("A.npy", support_size=1), output="out")
    assert [run(version=version).attrs["reused"] for version in (None, None, 3)] == [0, 2, 2]


@pytest.mark.parametrize("version", [None, "a"])
def test_shards_pool_and_their_problems_can_be_drawn_again(version):
    points = grid(first_column, m=4, n=4, support_size=1)
    for shard in range(2):
        write(f"{shard}/mine.py", "# " * shard + "\ndef pick(A, y, size):\n    return [0]\n")
        sweep(
            f"{shard}/mine.py:pick",
            [shard],
            points=points,
            output=f"shards/{shard}",
            version=version,
        )
    trials = read_trials("shards")
    assert summarise(trials).trials.tolist() == [2]
    assert np.array_equal(problem_of(trials.iloc[1], points).A, points[0].model.draw(1).A)
    assert evaluate(trials, lambda problem, support: {"k": len(support)}, points).k.sum() == 2


def test_an_edit_of_the_function_is_never_reused_even_under_one_version():
    for column in (1, 2):
        write("mine.py", f"def pick(A, y, size):\n    return [{column}]\n")
        assert sweep("mine.py:pick", output="out", version=1).attrs["reused"] == 0
    assert read_trials("out").method.nunique() == 2


def test_functions_of_one_source_stay_apart():
    def constant(column):
        return lambda A, y, size: [column]

    def listed(columns):
        return lambda A, y, size: columns

    def given(A, y, size, columns):
        return columns

    methods = [constant(0), constant(1), listed([2]), listed([3]), constant(1)]
    methods += [partial(given, columns=[4]), partial(given, columns=[5])]
    for _ in range(2):
        trials = sweep(methods, 1, output="out", version=1)
        assert trials.support.tolist() == list("012345") and trials.method.is_unique
    assert trials.attrs["reused"] == 6


def test_a_label_is_the_same_in_a_cell_in_a_file_and_in_every_python():
    text = "def pick(A, y, size):\n    return sorted(range(3), key=lambda j: f'{j:>2}')\n"
    write("mine.py", text)
    linecache.cache["<cell>"] = (len(text), None, text.splitlines(True), "<cell>")
    exec(compile(text, "<cell>", "exec"), space := {"__name__": "__main__"})
    # The committed tables hold such labels, so a change here needs a migration of them.
    assert Own(space["pick"]).label == Own("mine.py:pick").label == "pick@0d3fa3be"


@pytest.mark.parametrize("start", ["", "import sys\nsys.path.append(__file__[:-4] + 'lib')\n"])
def test_a_second_helper_of_one_name_is_refused(start):
    for folder in "12":
        write(f"{folder}/m.py", start + FROM_HELPER)
        write(f"{folder}/{'lib/' * bool(start)}helper.py", f"COLUMN = {folder}")
    assert sweep("1/m.py:pick", 1).support[0] == "1"
    with pytest.raises(ValueError, match="already imported a module 'helper'. Rename"):
        sweep("2/m.py:pick")


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_helpers_that_are_imported_late_are_never_confused(workers):
    for folder in "12":
        write(f"{folder}/m.py", LATE)
        write(f"{folder}/helper.py", f"COLUMN = {folder}")
    with pytest.warns(FailedTrialWarning, match="already imported a module 'helper'"):
        trials = sweep({"1": "1/m.py:pick", "2": "2/m.py:pick"}, 1, workers)
    finished = trials[trials.error == ""]
    assert len(finished) == 1 and finished.support.equals(finished.method)


@pytest.mark.slow
def test_a_worker_runs_the_top_of_a_file_and_gets_a_cell_by_value():
    text = "import os, threading\nLOCK, HOME = threading.Lock(), os.getpid()\n"
    write("helper.py", text + "def pick(A, y, size): return [int(HOME == os.getpid())]")
    cell = {"__name__": "__main__", "functools": functools}
    exec("@functools.cache\ndef column(): return 7\ndef pick(A, y, size): return [column()]", cell)
    methods = {"file": "helper.py:pick", "module": importlib.import_module("helper").pick}
    trials = sweep(methods | {"cell": cell["pick"]}, 1, timeout=600)
    assert trials.support.tolist() == ["1", "1", "7"]


def test_a_cell_that_cannot_be_pickled_runs_in_this_process(capsys):
    cell = {"__name__": "__main__"}
    exec("import threading\nLOCK = threading.Lock()\ndef pick(*_): return LOCK and [7]", cell)
    assert sweep(cell["pick"], workers=2).support.tolist() == ["7", "7"]
    assert "in this process alone. pick cannot be sent" in capsys.readouterr().err
    with pytest.raises(ValueError, match="cannot be sent to a worker"):
        sweep(cell["pick"], timeout=600)


def test_a_file_that_is_edited_during_a_sweep_is_refused():
    write("mine.py", "def pick(A, y, size): return [1]")
    packed = pickle.dumps(Own("mine.py:pick"))
    write("mine.py", "def pick(A, y, size): return [2]")
    with pytest.raises(ValueError, match="mine.py has been edited since the sweep began"):
        _ = pickle.loads(packed).value


def test_a_problem_runs_as_its_file_is_at_the_sweep():
    text = "import numpy as np\ndef problem(rng, model): return np.eye(4), np.eye(4)[{0}], [{0}]"
    write("mine.py", text.format(0))
    points = grid("mine.py:problem", m=4, n=4, support_size=1)
    write("mine.py", text.format(2))
    assert sweep("cosamp", 1, points=points).support[0] == "2"


@pytest.mark.slow
def test_random_methods_do_not_depend_on_the_workers():
    held = np.random.default_rng(0)
    methods = [
        lambda A, y, size, rng: [rng.integers(80)],
        lambda A, y, size: [np.random.randint(80)],
        lambda A, y, size: [random.randrange(80)],
        lambda A, y, size: [held.integers(80)],
    ]
    np.random.seed(5)
    with pytest.warns(UserWarning, match="holds a random generator") as seen:
        one, two = (sweep(methods, 12, workers) for workers in (1, 2))
    assert len(seen) == 2 and one.support.equals(two.support)
    assert (one.groupby("method").support.nunique() > 8).all()
    assert np.random.rand() == np.random.RandomState(5).rand()
    assert held.random() == np.random.default_rng(0).random()
