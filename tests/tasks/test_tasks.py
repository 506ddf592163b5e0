"""The commands, run as a user runs them."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from invoke import Program
from jupyter_client.kernelspec import KernelSpecManager

from mplib.experiments import design, read_trials, run_sweep
from mplib.experiments.parsing import as_flag, parse
from mplib.experiments.storage import store
from mplib.workflow import workspace
from tasklib import grids, kernels, notebooks, parameters, reproduction

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow
INVOKE = [sys.executable, "-m", "invoke", "--search-root", str(ROOT)]


# A notebook of three cells, for the branches of `run` that need no figure.
BRIEF = """# %% tags=["parameters"]
trials = 3
methods = ["omp"]
scheduler = ""
output = ""

# %%
from mplib.experiments import grid, run_sweep
from mplib.workflow import Workspace

space, points = Workspace("brief", output), grid("gaussian", m=40, n=80, support_size=4)

# %%
options = {"output": space.trials_folder, "scheduler": scheduler}
space.count(run_sweep(points, trials, methods=methods, **options))
"""


def brief(folder):
    (folder / "brief.py").write_text(BRIEF)
    return str(folder / "brief.py")


def invoke(folder, *arguments):
    return subprocess.run([*INVOKE, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-6", 1e-6),
        ("5", 5),
        ("[1e-6, inf]", [1e-6, np.inf]),
        ("(0, 1)", [0, 1]),
        ("omp,lasso", ["omp", "lasso"]),
        ("[[1, 2], [3]]", [[1, 2], [3]]),
        ("[1, 2],[3]", [[1, 2], [3]]),
        (["1e-6", 100], [1e-6, 100]),
        ("false", False),
        ("None", None),
        ("-.inf", -np.inf),
    ],
)
def test_text_becomes_numbers_and_lists(text, value):
    assert repr(parse(text)) == repr(value)


def test_a_key_that_stands_twice_in_yaml_is_refused(tmp_path):
    (tmp_path / "grid.yaml").write_text("grid:\n  m: [10]\n  m: [20]\n")
    with pytest.raises(ValueError, match="m is given twice"):
        parameters.read_grid(tmp_path / "grid.yaml")


def test_names_of_files_and_columns_stay_text():
    given = {"target": "1e3", "data": "a, [b].csv", "size": "3"}
    assert parameters.typed("your_data", given) == given | {"size": 3}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "noise", "-p", "trails=3"], "Did you mean 'trials'?"),
        (["run", "your_data", "-p", "drop=a", "-p", "drop=b"], "drop=a,b"),
        (["sweep", "noise", "-g", "m=10", "-g", "m=20"], "m is given twice"),
        (["run", "noise", "-p", "trials=2,500"], "Write 2500 for one number"),
        (["run", "dimension", "-p", "dimensions=1,024"], "Write 1024 for one number"),
        (["run", "absent/noise.ipynb"], "no .ipynb or .py file"),
        (["run", "noise", "-p", "methods=opm"], "method must be one of"),
        (["run", "phase_diagram", "-p", "x=rho"], "takes no setting 'rho'"),
        (["reproduce", "-n", "rivals"], "none of the paper's experiments"),
        (["reproduce", "-n", "noise", "--trials", "0"], "trials must be"),
        (["reproduce", "--full", "--trials", "5"], "only one of them"),
        (["sweep", "nois", "-g", "m=1,2"], "Did you mean 'noise'?"),
        (["run", "noise", "-p", f"output={ROOT / 'figures'}"], "committed results"),
    ],
)
def test_mistakes_get_a_message(capsys, arguments, message):
    # Any other exception than SystemExit would reach the user as a traceback.
    with pytest.raises(SystemExit) as ended:
        Program().run(INVOKE[2:] + arguments)
    assert ended.value.code == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("task", ["run", "sweep"])
def test_help_may_follow_a_task(tmp_path, task):
    result = invoke(tmp_path, task, "--help")
    assert result.returncode == 0 and "--parameter" in result.stdout


def test_a_sweep_gives_a_notebook_for_each_combination_and_one_table(tmp_path):
    (tmp_path / "grid.yaml").write_text(
        "grid:\n  signal_noise: [0.2, 3e-1]\n"
        "parameters:\n  m: 20\n  n: 40\n  support_sizes: [2, 3]\n  beta_range: [1e-6, 1e2]\n"
        "  matrices: toeplitz\n  trials: 2\n  workers: 1\n  path_method: lars\n"
    )
    options = ["-f", "grid.yaml", "-p", "methods=omp,mplasso_all", "-p", "output=my {runs} $x"]
    result = invoke(tmp_path, "sweep", "support_size", *options)
    assert result.returncode == 0, result.stderr
    combined = pd.read_csv(tmp_path / "my {runs} $x" / "combined.csv")
    assert len(combined) == 8
    assert set(combined.signal_noise) == {0.2, 0.3} and set(combined.beta_min) == {1e-6}
    executed = list(tmp_path.glob("*/*/support_size.ipynb"))
    assert len(executed) == 2 and list(tmp_path.glob("*/combined.png"))
    assert "Ran 2 trials of omp, mplasso_all" in executed[0].read_text("utf-8")
    assert "independent" in result.stderr and not list(tmp_path.rglob("*beyond*"))


def test_a_renamed_script_is_swept_over_a_setting_of_ones_own(tmp_path):
    script = (ROOT / "notebooks" / "noise.py").read_text("utf-8")
    (tmp_path / "study.py").write_text(script + "\n# %%\nprint('my own cell')\n", "utf-8")
    (tmp_path / "mine.py").write_text(
        "def scaled(rng, model, gain, law):\n"
        "    A = rng.normal(size=(model.m, model.n))\n"
        "    return A, gain * A[:, 0] + 0.1 * rng.normal(size=model.m), [0]\n"
    )
    fixed = {"matrices": f"{tmp_path}/mine.py:scaled", "law": "a,b", "methods": "{mine: omp}"}
    fixed |= {"m": 9, "n": 20, "support_size": 1, "sigmas": 0, "trials": 2, "workers": 1}
    with pytest.raises(ValueError, match="takes no setting 'gian'"):
        grids.sweep(tmp_path / "study.py", {"gian": "1,2"}, fixed)
    combined = grids.sweep(tmp_path / "study.py", {"gain": "5"}, fixed)
    table = pd.read_csv(combined)
    assert list(zip(table.gain, table.law, table.method, strict=True)) == [
        (5, "a", "mine"),
        (5, "b", "mine"),
    ]
    assert "my own cell\\n" in next(combined.parent.glob("*/study.ipynb")).read_text("utf-8")


def test_your_data_runs_on_a_file_with_awkward_names(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 12))).add_prefix("c").assign(constant=1.0)
    table = table.rename(columns={"c0": r"$\x_1$", "c1": "=A1"})
    table["2024"] = 5 * table.iloc[:, 0] - 4 * table["=A1"] + 0.1 * rng.normal(size=60)
    table.assign(**{"=A1": 1000 * table["=A1"]}).to_csv(
        tmp_path / "my data.csv", sep=";", decimal=","
    )
    options = [
        "-p",
        "data=my data.csv",
        "-p",
        "target=2024",
        "-p",
        "resamples=3",
        "-p",
        "output=out",
    ]
    result = invoke(tmp_path, "run", "your_data", *options)
    assert result.returncode == 0, result.stderr
    solution = pd.read_csv(tmp_path / "out" / "solution.csv").query("u != 0")
    assert list(solution.name) == [r"$\x_1$", "'=A1"]
    assert list(solution.u) == pytest.approx([5, -0.004], rel=0.05)


def test_reproduce_recomputes_and_reports_a_difference(tmp_path, monkeypatch, capsys):
    points = design("dimension", matrices="gaussian", values=[32, 64])
    monkeypatch.setattr(reproduction, "check", lambda *_: {"points": points, "methods": None})
    monkeypatch.setattr(notebooks, "execute", lambda *_, **__: tmp_path / "dimension.ipynb")
    monkeypatch.setattr(workspace, "stored", lambda name: tmp_path / name)
    stored = run_sweep(points, 2, workers=1, progress=False)
    for method, field, count, passes in (
        ("lasso", "success", 0, True),
        ("lasso", "symmetric_difference", 1, True),
        ("lasso", "success", 1, False),
        ("mplasso_rank_published", "success", 1, True),
        ("mplasso_rank_published", "success", 3, False),
    ):
        changed, rows = stored.copy(), stored.index[stored.method == method][:count]
        changed.loc[rows, field] = 1 - changed.loc[rows, field]
        store.write_trials(tmp_path / "trials_published.csv.gz", changed)
        assert reproduction.reproduce("dimension", 2, "published", 1, None) == passes
        assert f"{40 - count} of 40 runs agree" in capsys.readouterr().out
    assert len(list(tmp_path.glob("runs/*/trials.csv"))) == 5
    store.write_trials(tmp_path / "trials_published.csv.gz", stored[stored.trial == 0])
    assert reproduction.reproduce("dimension", 2, "published", 1, None)
    assert "20 of 20 runs agree" in (said := capsys.readouterr().out) and "other 20 have no" in said


def test_reproduce_draws_one_figure_from_its_own_runs(tmp_path, runs):
    result = invoke(tmp_path, "reproduce", "-n", "fixed_vs_adaptive_beta", "--trials", "1")
    assert "8 of 8 runs agree with the committed ones" in result.stdout, result.stderr
    assert "stored rates of the same trials" in result.stdout and "8/8" in result.stderr
    figure = Path(result.stdout.splitlines()[-1].removeprefix("Wrote "))
    assert figure.exists() and figure.is_relative_to(runs)
    assert set(pd.read_csv(figure.with_suffix(".csv")).trials) == {1}


def test_every_combination_is_checked_before_a_kernel_starts(monkeypatch):
    monkeypatch.setattr(
        notebooks.papermill, "execute_notebook", lambda *_, **__: pytest.fail("ran")
    )
    for varied, message in (
        ({"m": "20,-1"}, "m must be"),
        ({"reuse_stored": "true,no"}, "True or"),
    ):
        with pytest.raises(ValueError, match=message):
            grids.sweep("noise", varied, {})
    with pytest.raises(FileNotFoundError):
        notebooks.execute("your_data", {"data": "absent.csv"})


def test_the_command_ends_with_the_count_of_failures(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "β [1].py").write_text(
        "def broken(A, y, size):\n    raise ValueError('β')", "utf-8"
    )
    settings = ["methods=omp,β [1].py:broken", "output=β [out]"]
    result = invoke(tmp_path, "run", brief(tmp_path), *(f"-p={setting}" for setting in settings))
    assert result.stdout.splitlines()[-1].startswith("3 runs failed"), result.stderr
    assert result.stdout.startswith("Computed 6 runs, and took 0 from stored tables.")
    assert "encryption" not in result.stderr
    assert ".unfinished" not in (tmp_path / "β [out]" / "brief.ipynb").read_text("utf-8")


def test_the_guard_on_committed_results_goes_by_identity(tmp_path):
    (tmp_path / "FIGURES").symlink_to(ROOT / "figures")
    with pytest.raises(ValueError, match="committed results"):
        workspace.task_folder("noise", tmp_path / "FIGURES" / "new")


def test_the_kernel_is_this_interpreter_whatever_is_installed(tmp_path, monkeypatch):
    (other := tmp_path / "kernels" / "python3").mkdir(parents=True)
    (other / "kernel.json").write_text('{"argv": ["elsewhere"], "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    with kernels.own_kernel():
        assert KernelSpecManager().get_kernel_spec("python3").argv[0] == sys.executable


def test_a_flag_given_as_text_is_read():
    assert [as_flag("flag", text) for text in ("false", "True", 0)] == [False, True, False]


def stopped_midway(folder, stop, *more):
    """Start a long sweep, call `stop` once it has rows, and return its exit code and messages."""
    options = [f"--parameter={p}" for p in ("trials=10000", f"output={folder}", *more)]
    with (log := folder / "log").open("w") as stream:
        process = subprocess.Popen(
            [*INVOKE, "run", brief(folder), *options],
            stderr=stream,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        table = folder / "trials.csv"
        while process.poll() is None and not (table.exists() and table.stat().st_size > 10_000):
            time.sleep(0.1)
        stop(process)
        code = process.wait(300)
    assert len(read_trials(table))
    return code, log.read_text(encoding="utf-8")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_in_a_message(tmp_path):
    code, text = stopped_midway(tmp_path, lambda process: os.killpg(process.pid, signal.SIGINT))
    assert code == 130 and "Interrupted" in text and "Traceback" not in text


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_lost_scheduler_ends_in_a_message(tmp_path, local_cluster):
    with local_cluster() as cluster:
        address = f"scheduler={cluster.scheduler_address}"
        code, text = stopped_midway(tmp_path, lambda _: cluster.close(), address)
    assert code == 1 and "was lost" in text and "Traceback" not in text
