"""The committed tables are checked against the code, and replaced only by runs of that code."""

import json
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from mplib.base.digests import library_digest
from mplib.experiments.storage import checks
from mplib.experiments.user_code.labels import label_of, versioned
from mplib.workflow import committed, workspace
from tasklib import maintenance, notebooks

RELEASED = Path(__file__).parents[1] / "released"
LISTED = [table for tables in maintenance.TABLES.values() for table in tables]


@pytest.fixture
def data(tmp_path, monkeypatch):
    (folder := tmp_path / "figures" / "data").mkdir(parents=True)
    (tmp_path / "notebooks").mkdir()
    monkeypatch.setattr(workspace, "project_root", lambda: tmp_path)
    return folder


def record(folder, tables, digest=None):
    (folder / checks.RECORD).write_text(
        json.dumps(dict.fromkeys(tables, [digest or library_digest()]))
    )


def test_every_committed_table_is_rechecked():
    files = {path.name for path in workspace.stored("").glob("*.csv*")}
    assert files - {"summary.csv"} == set(LISTED)  # which test_project.py derives from the trials


def test_recheck_records_the_tables_that_agree_and_names_the_others(data, monkeypatch):
    ran = []

    def execute(name, parameters, skip):
        ran.append((name, os.environ[checks.RECHECK]))
        if name == "theory" and len(ran) <= len(maintenance.TABLES):
            raise ValueError("its table must be computed again")

    monkeypatch.setattr(notebooks, "execute", execute)
    record(data, LISTED, "earlier")
    with pytest.raises(ValueError, match="theory: its table must be computed again"):
        maintenance.recheck()
    with pytest.raises(ValueError, match="tables of theory were checked.*tasks.py recheck"):
        maintenance.require_checked()
    maintenance.recheck()
    assert ran[len(maintenance.TABLES) :] == [("theory", "5")] and maintenance.unchecked() == []
    maintenance.recheck(["rivals"])
    digests = json.loads((data / checks.RECORD).read_text())
    assert ran[-1][0] == "rivals" and digests[LISTED[0]] == ["earlier", library_digest()]


@pytest.mark.parametrize(
    ("digest", "factor", "version", "expected", "reason"),
    [
        (None, 1, 1, [1, 0, 3], ""),
        (None, 1, 2, [1, 2, 3], "other code"),
        (None, 1, None, [1, 2, 3], "give version="),
        ("earlier", 1, 1, [1, 2, 3], "recheck"),
        (None, 2, 1, [2, 4, 6], "a sample"),
    ],
)
def test_any_table_follows_the_rule(data, capsys, digest, factor, version, expected, reason):
    def compute(k):
        return {"x": factor * k}

    code = versioned(label_of(compute), "1")
    pd.DataFrame({"k": [1, 2, 3], "x": [1, 0, 3], "code": code}).to_csv(
        data / "own.csv", index=False
    )
    record(data, ["own.csv"], digest)
    wanted = pd.DataFrame({"k": [1, 2, 3]})
    with plt.rc_context():
        space = workspace.Workspace("own")
    rows = committed.rows_for(space, "own.csv", wanted, compute, version, workers=1)
    said = capsys.readouterr()
    assert rows.x.tolist() == expected and reason in said.err
    assert ("agrees" in said.out) == (said.err == "") == (not reason)


def test_quoted_trials_say_when_the_code_has_changed(data, capsys):
    (data / "old.csv").write_bytes((RELEASED / "trials_v5.csv").read_bytes())
    for digest in (None, "earlier"):
        record(data, ["old.csv"], digest)
        assert len(committed.quoted_trials("old.csv")) == 20
        assert ("has not been checked" in capsys.readouterr().err) == bool(digest)


def test_a_run_of_selection_can_be_adopted(data, tmp_path):
    (run := tmp_path / "run").mkdir()
    for name in ("selection.ipynb", "selection.csv", "levels.csv", "posterior.csv.gz", "areas.csv"):
        (run / name).write_text(name)
    maintenance.adopt(run)
    assert (data / "parts.csv").read_text() == "selection.csv"
    assert not (data / "selection.csv").exists() and "selection" not in maintenance.unchecked()


def test_trials_of_other_code_are_not_adopted(data, tmp_path):
    (tmp_path / "theory.ipynb").touch()
    (tmp_path / "trials.csv").write_bytes((RELEASED / "trials_v5.csv").read_bytes())
    with pytest.raises(ValueError, match="other code"):
        maintenance.adopt(tmp_path)
    assert list(data.iterdir()) == []
