"""The commands, run as a user runs them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mplib.experiments import design, run_sweep, tables
from mplib.experiments.parsing import parse
from mplib.workflow import notebooks, reproduction, workspace

ROOT = Path(__file__).parents[1]


def invoke(folder, *arguments):
    command = [sys.executable, "-m", "invoke", "--search-root", str(ROOT), *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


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
    ],
)
def test_text_becomes_numbers_and_lists(text, value):
    assert repr(parse(text)) == repr(value)


def test_names_of_files_and_columns_stay_text():
    given = {"target": "1e3", "data": "a, [b].csv", "size": "3"}
    assert notebooks.typed("your_data", given) == given | {"size": 3}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "noise", "-p", "trails=3"], "Did you mean 'trials'?"),
        (["sweep", "nois", "-g", "m=1,2"], "Did you mean 'noise'?"),
        (["run", "noise", "-p", f"output={ROOT / 'figures'}"], "committed results"),
    ],
)
def test_mistakes_get_a_message(tmp_path, arguments, message):
    result = invoke(tmp_path, *arguments)
    assert result.returncode == 1
    assert message in result.stderr and "Traceback" not in result.stderr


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
    assert len(list(tmp_path.glob("*/*/support_size.ipynb"))) == 2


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
    def tiny(name, **options):
        return design(
            name, matrices="gaussian", values=[4 * (name != "noise") or 0.1], m=20, **options
        )

    monkeypatch.setattr(reproduction, "EXPERIMENTS", ["support_size", "noise"])
    monkeypatch.setattr(reproduction, "design", tiny)
    monkeypatch.setattr(notebooks, "execute", lambda *_: None)
    monkeypatch.setattr(workspace, "stored", lambda name: tmp_path / name)
    stored = run_sweep(tiny("support_size") + tiny("noise"), 2, workers=1, progress=False)
    for flipped in (0, 1):
        stored.loc[0, "symmetric_difference"] += flipped
        tables.write_trials(tmp_path / "trials_published.csv.gz", stored)
        assert reproduction.reproduce(False, "published", 1, None) == (not flipped)
        assert f"{40 - flipped} of 40 runs agree" in capsys.readouterr().out
    assert len(list(tmp_path.glob("runs/*/trials.csv"))) == 2
