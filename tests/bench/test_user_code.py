"""A row belongs to the code that made it, and does not depend on who ran it."""

import importlib
import pickle
import random
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mplib.experiments import grid, read_trials, run_sweep
from mplib.experiments.user_code.own import Own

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


def test_an_edited_constant_counts_once_it_is_set_in_place_as_by_autoreload():
    write("helper.py", GOOD)
    helper = importlib.import_module("helper")
    assert sweep(helper.pick, output="out").success.all()
    write("helper.py", BAD)
    with pytest.raises(ValueError, match="has been edited"):
        sweep(helper.pick, output="out")
    helper.SIGN = +1
    assert not sweep(helper.pick, output="out").success.any()
    write("helper.py", GOOD)
    with pytest.raises(ValueError, match="has been edited"):
        sweep(helper.pick, output="out")


@pytest.mark.slow
def test_a_cached_helper_reaches_the_workers_with_its_live_values():
    text = "import functools\nFIRST = 1\n@functools.cache\n"
    text += "def column(k): return column(k - 1) + 1 if k else FIRST\n"
    text += "def pick(A, y, size): return [column(2)]\n"
    write("helper.py", text)
    (helper := importlib.import_module("helper")).FIRST = 5
    exec(text.replace("= 1", "= 7"), notebook := {"__name__": "__main__"})
    write("lab.py", "import threading\nLOCK = threading.Lock()")
    exec("import lab\ndef locked(*given): return lab.LOCK and pick(*given)", notebook)
    methods = {"file": "helper.py:pick", "module": helper.pick}
    methods |= {name: notebook[name] for name in ("pick", "locked")}
    assert sweep(methods, 1, timeout=600).support.tolist() == ["3", "7", "9", "9"]


@pytest.mark.parametrize("held", ["threading.Lock()", "ctypes.pythonapi"])
def test_a_module_that_cannot_be_pickled_goes_by_name_until_it_is_changed(held, capsys):
    text = f"import ctypes, threading\nHELD, COLUMN = {held}, 1\n"
    write("helper.py", text + "def pick(A, y, size, more=0): return HELD and [COLUMN + more]")
    helper = importlib.import_module("helper")
    received = pickle.loads(pickle.dumps(Own(partial(helper.pick, more=2))))
    assert received.value(None, None, 1) == [3]
    helper.COLUMN = 7
    assert sweep(helper.pick, workers=2).support.tolist() == ["7", "7"]
    assert "in this process alone. pick cannot be sent" in capsys.readouterr().err
    with pytest.raises(ValueError, match="cannot be sent to a worker: a new import of helper"):
        sweep(helper.pick, timeout=600)


@pytest.mark.parametrize(
    "held",
    ["threading.Lock()", "type('ByName', (), {'__reduce__': lambda self: 'HELD'})()"],
)
def test_a_file_that_a_worker_loads_for_itself_must_be_unedited(held):
    write("helper.py", "COLUMN = 1")
    text = f"import helper, threading\nHELD = {held}\n"
    write("m.py", text + "def pick(A, y, size): return HELD and [helper.COLUMN]")
    packed = pickle.dumps(Own("m.py:pick"))
    write("helper.py", "COLUMN = 2")
    with pytest.raises(ValueError, match="helper.py has been edited since the sweep began"):
        _ = pickle.loads(packed).value
    write("helper.py", "COLUMN = 1  # as before")
    assert pickle.loads(packed).value(None, None, 1) == [1]


@pytest.mark.parametrize("add", ["insert(0, {})", "append({})"])
def test_helpers_in_folders_that_a_file_adds_to_the_path_are_kept_apart(add):
    start = "import pathlib, sys\nsys.path." + add.format(
        "str(pathlib.Path(__file__).parent / 'lib')"
    )
    for name in "12":
        write(f"v{name}/m.py", f"{start}\nfrom helper import K\ndef pick(A, y, size): return [K]")
        write(f"v{name}/lib/helper.py", f"K = {name}")
    methods, path = {"first": "v1/m.py:pick", "second": "v2/m.py:pick"}, list(sys.path)
    assert sweep(methods, 1, output="out").support.tolist() == ["1", "2"]
    write("v1/lib/helper.py", "K = 3")
    assert sweep(methods, 1, output="out").support.tolist() == ["3", "2"]
    assert sys.path == path and "helper" not in sys.modules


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
