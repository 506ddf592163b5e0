"""A stored run is reused only if today's code made it, and a sample still agrees."""

import ast
import json
from pathlib import Path

import joblib
import pandas as pd
import pytest

from mplib.base import digests
from mplib.experiments import FailedTrialWarning, grid, read_trials, run_sweep, summarise
from mplib.experiments.jobs import Job, run_job
from mplib.experiments.storage import checks

POINTS = grid("gaussian", m=20, n=30, support_size=2)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def edit(monkeypatch):
    """Makes the library that of a process which started after some text was added to OMP's file."""
    file, original = "experiments/baselines/greedy.py", digests.sources()

    def add(text):
        edited = {file: original[file] + text.encode()}
        monkeypatch.setattr(digests, "_IMPORTED", edited)
        monkeypatch.setattr(digests, "sources", lambda: edited)
        digests.library_digest.cache_clear()

    add("")
    yield add
    digests.library_digest.cache_clear()


def sweep(trials=3, methods="omp", points=POINTS, **options):
    options = {"workers": 1, "progress": False, "version": 1} | options
    return run_sweep(points, trials, methods=methods, **options)


def from_a_file(A, y, size):
    return [int(Path("k.txt").read_text())]


def test_rows_of_other_code_are_kept_apart_and_serve_again_after_an_undo(edit, capsys):
    first = sweep(output="out")
    edit("\nOTHER = 1\n")
    assert sweep(2, output="out").attrs == {"computed": 2, "reused": 0, "checked": 0}
    (line,) = capsys.readouterr().err.splitlines()
    assert "omp in trials.csv" in line and "other code" in line
    assert "2 runs will be computed. For fewer, lower trials" in line
    counts = summarise(read_trials("out")).set_index("method").trials.to_dict()
    assert counts == {f"omp@{first.mplib_digest[0]}": 3, "omp": 2}
    edit('\n"""A docstring."""  # and a comment\r\n')
    again = sweep(output="out")
    assert again.attrs["reused"] == 3 and list(again.seconds) == list(first.seconds)
    assert capsys.readouterr().err == ""


def test_the_digest_covers_the_method_and_not_its_presentation():
    files = set(digests.sources())
    assert {"selection/rules.py", "engine/tracing.py", "experiments/baselines/greedy.py"} <= files
    assert not [
        name for name in files if name.startswith(("plots", "workflow")) or "figures" in name
    ]
    assert all(list(digests.PACKAGE.glob(f"{start}*")) for start in digests.CANNOT_AFFECT_A_RUN)
    outlines = {digests.outline(ast.parse(f"x = {value}")) for value in (0, 0.0, False, None, "''")}
    assert len(outlines) == 5


def test_an_edit_after_the_import_is_refused(edit, monkeypatch):
    monkeypatch.setattr(digests, "sources", lambda: {"other.py": b"x = 1"})
    with pytest.raises(ValueError, match="edited since Python imported it"):
        sweep()


def test_a_worker_with_other_code_computes_nothing():
    (row,) = run_job(Job(0, [(POINTS[0], "omp")], digest="another"))
    assert "other code" in row["error"] and "success" not in row


def test_rows_that_fail_their_sample_never_serve_again(capsys):
    Path("k.txt").write_text("1")
    sweep(4, [from_a_file, "omp"], output="out")
    Path("k.txt").write_text("2")
    assert sweep(2, [from_a_file, "omp"], output="out").attrs["reused"] == 2
    assert "from_a_file in trials.csv are not reused: a sample" in capsys.readouterr().err
    more = sweep(4, from_a_file, output="out")
    assert more.support.tolist() == ["2"] * 4 and more.attrs["reused"] == 2
    groups = read_trials("out").groupby("method").support
    assert groups.size().tolist() == [4, 4, 4] and sorted(groups.nunique()) == [1, 1, 4]


def test_the_oldest_row_is_the_sample():
    for k, trials in (("1", [5]), ("2", [0, 9])):
        Path("k.txt").write_text(k)
        sweep(trials, from_a_file, output="out")
    assert set(sweep([0, 5, 9], from_a_file, output="out").support) == {"2"}


def test_each_table_and_kind_of_problem_has_its_sample_and_others_are_only_read():
    points = grid(["gaussian", "circulant"], m=20, n=30, support_size=[1, 2])
    for k in (0, 1):
        Path("k.txt").write_text(str(k))
        sweep([k], from_a_file, points, output=f"shards/{k}")
    before = Path("shards/0/trials.csv").read_bytes()
    both = sweep(2, from_a_file, points, reuse="shards")
    assert both.attrs == {"computed": 4, "reused": 4, "checked": 4} and set(both.support) == {"1"}
    assert Path("shards/0/trials.csv").read_bytes() == before


def test_a_passing_error_in_the_sample_costs_no_row(capsys):
    Path("k.txt").write_text("1")
    sweep(3, from_a_file, output="out")
    Path("k.txt").rename("away.txt")
    with pytest.warns(FailedTrialWarning):
        assert sweep(3, from_a_file, output="out").success.isna().all()
    assert "a sample now ends in an error" in capsys.readouterr().err
    Path("away.txt").rename("k.txt")
    assert sweep(3, from_a_file, output="out").attrs["reused"] == 3


def test_an_edit_of_a_users_function_is_named(capsys):
    for column in (1, 2):
        Path("mine.py").write_text(f"def pick(A, y, size):\n    return [{column}]\n")
        sweep(2, "mine.py:pick", output="out")
    assert "pick in trials.csv are not reused: other code" in capsys.readouterr().err


def test_a_method_with_a_cache_on_the_disk_is_reused():
    def method():
        scores = joblib.Memory("cache", verbose=0).cache(abs)
        return lambda A, y, size: scores(y @ A).argsort()[-size:]

    assert [sweep(3, method(), output="out").attrs["reused"] for _ in range(2)] == [0, 3]


def test_a_committed_table_serves_the_code_that_it_was_checked_against(edit, monkeypatch, capsys):
    sweep(6, output="data")
    edit("\nREFACTORED = 1\n")
    assert sweep(reuse="data").attrs["reused"] == 0 and "recheck" not in capsys.readouterr().err
    Path("data", checks.RECORD).write_text(
        json.dumps({"trials.csv": [digests.library_digest(), "a later one"]})
    )
    assert sweep(reuse="data").attrs["reused"] == 3
    edit("\nREFACTORED = 2\n")
    assert sweep(reuse="data").attrs["reused"] == 0
    assert "tasks.py recheck" in capsys.readouterr().err

    monkeypatch.setenv(checks.RECHECK, "4")
    assert sweep(6, reuse="data").attrs == {"computed": 0, "reused": 6, "checked": 4}
    table = pd.read_csv("data/trials.csv")
    table.loc[5, "support"] = "0 1"
    table.to_csv("data/trials.csv", index=False)
    with pytest.raises(ValueError, match="omp in trials.csv must be computed again"):
        sweep(6, reuse="data")


def test_the_sample_has_the_last_point():
    def at_the_last_point(A, y, size):
        return from_a_file(A, y, size) if size == 3 else [0]

    points = grid("gaussian", m=20, n=30, support_size=[1, 2, 3])
    for k in "15":
        Path("k.txt").write_text(k)
        trials = sweep(2, at_the_last_point, points, output="out")
    assert set(trials.support) == {"0", "5"}


def test_a_new_module_in_the_library_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "PACKAGE", tmp_path)
    for name in ("new/rule.py", "plots/mine.py", ".ipynb_checkpoints/rule.py"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    assert list(digests.sources()) == ["new/rule.py"]
