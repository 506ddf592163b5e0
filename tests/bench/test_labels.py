"""A row belongs to the code that made it, and does not depend on who ran it."""

import importlib
import random
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mplib.experiments import grid, read_trials, run_sweep

POINTS = grid("gaussian", m=60, n=80, support_size=1)
GOOD = "import numpy as np\nSIGN = -1\ndef pick(A, y, size):\n"
GOOD += "    return np.argsort(SIGN * abs(y @ A))[:size]\n"
BAD = GOOD.replace("-1", "+1")
WAYS_TO_A_HELPER = {
    "package": "import lab.tools\ndef mine(*given): return lab.tools.pick(*given)",
    "getattr": "from lab import tools\ndef mine(*given): return getattr(tools, 'pick')(*given)",
    "in the body": "def mine(*given):\n    from lab.tools import pick\n    return pick(*given)",
    "computed": "import importlib\n"
    "def mine(*given): return importlib.import_module('lab.tools').pick(*given)",
    "partial": "import functools, lab.tools\n"
    "mine = functools.partial(lambda module, *given: module.pick(*given), lab.tools)",
    "named tuple": "import typing\nfrom lab.tools import pick\nclass Mine(typing.NamedTuple):\n"
    "    k: int\n    def __call__(self, *given): return pick(*given)\nmine = Mine(1)",
    "unpicklable": "import lab.tools, threading\nlab.lock = threading.Lock()\n"
    "def mine(*given): return lab.tools.pick(*given)",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in ("lab", "lab.tools", "helper"):
        sys.modules.pop(name, None)


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)


def sweep(methods, trials=2, workers=1, points=POINTS, **options):
    return run_sweep(points, trials, methods=methods, workers=workers, progress=False, **options)


@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize("way", WAYS_TO_A_HELPER)
def test_an_edited_helper_is_run_again(way, as_text):
    write("lab/__init__.py", "")
    write("lab/tools.py", GOOD)
    write("m.py", WAYS_TO_A_HELPER[way])
    notebook = {"__name__": "__main__"}
    if not as_text:
        exec(WAYS_TO_A_HELPER[way], notebook)
    method = notebook.get("mine", "m.py:mine")
    assert sweep(method, output="out").success.sum() == 2
    write("lab/tools.py", BAD)
    if not as_text:
        with pytest.raises(ValueError, match="tools.py has been edited.*Reload"):
            sweep(method, output="out")
        importlib.reload(sys.modules["lab.tools"])
        exec(WAYS_TO_A_HELPER[way], notebook)
    assert sweep(notebook.get("mine", method), output="out").success.sum() == 0
    assert read_trials("out/trials.csv").method.nunique() == 2


@pytest.mark.slow
def test_workers_get_each_methods_own_helpers():
    write("lab/tools.py", GOOD)
    methods = []
    for number, text in enumerate(WAYS_TO_A_HELPER.values()):
        write(f"m{number}.py", text)
        methods.append(f"m{number}.py:mine")
    for folder, text in (("good", GOOD), ("bad", BAD)):
        write(f"{folder}/helper.py", text)
        write(
            f"{folder}/m.py", "def mine(*given):\n    import helper\n    return helper.pick(*given)"
        )
        methods.append(f"{folder}/m.py:mine")
    assert sweep(methods, 1, workers=2).success.tolist() == [1] * (len(methods) - 1) + [0]


@pytest.mark.slow
def test_a_value_set_in_a_live_module_counts():
    write("helper.py", GOOD)
    helper = importlib.import_module("helper")
    assert sweep(helper.pick, output="out").success.all()
    helper.SIGN = 1
    assert not sweep(helper.pick, output="out", workers=2).success.any()


def test_a_problem_is_labelled_when_it_runs():
    column = [0]

    def problem(rng, model):
        return np.eye(4), np.eye(4)[column[0]], column

    points = grid(problem, m=4, n=4, support_size=1)
    run = partial(sweep, "cosamp", 1, points=points, output="out")
    assert run().support[0] == "0"
    column[0] = 2
    assert run().support[0] == "2"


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
