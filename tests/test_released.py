"""What users stored or copied from a release keeps working. released/ has a sample of each."""

import pickle
import subprocess
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import pytest

import mplib

SAMPLES = zipfile.ZipFile(Path(__file__).parent / "released" / "1.0.0.zip")


@pytest.fixture(scope="module")
def old():
    return pickle.loads(SAMPLES.read("objects.pickle"))


def test_a_pickled_tiling_answers_as_before(old):
    answers = old["answers"]
    for tiling in (old["tiling"], pickle.loads(pickle.dumps(old["tiling"]))):
        assert len(tiling.to_frame()) == answers["tiles"]
        assert [tiling.locate(*point).support for point in answers["points"]] == answers["supports"]
        assert np.allclose([tiling.solution(*p) for p in answers["points"]], answers["solutions"])
        assert tiling.verify() and old["certificate"]
        for choice in (old["choice"], mplib.select_support(tiling)):
            found = (choice.support, choice.u, choice.v, choice.beta)
            assert all(map(np.allclose, found, answers["choice"]))


def test_pickled_estimators_predict_and_refit(old):
    A, y = old["answers"]["A"], old["answers"]["y"]
    inputs = (pd.DataFrame(A).add_prefix("c"), A)
    for model, X, before in zip(
        old["estimators"], inputs, old["answers"]["predictions"], strict=True
    ):
        assert np.allclose(model.predict(X), before)
        assert model.tiling_.verify() and "MultiPenaltyLasso" in repr(model)
        assert model.fit(X, y).score(X, y) > 0.9


@pytest.mark.parametrize("name", mplib.legacy.MOVED)
def test_an_old_name_gives_the_moved_module(name):
    assert import_module(f"mplib.{name}") is import_module(f"mplib.{mplib.legacy.MOVED[name]}")


@pytest.mark.parametrize("name", [name for name in SAMPLES.namelist() if name.endswith(".py")])
def test_a_copied_notebook_runs(name, tmp_path):
    cells = jupytext.reads(SAMPLES.read(name).decode(), "py:percent").cells
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    # Lighter parameters, for the notebooks that have them.
    code.insert(1, "matrices, resamples = ['circulant'], 2")
    script = "\n".join(["import matplotlib; matplotlib.use('Agg'); display = print", *code])
    (tmp_path / "copy_of_it.py").write_text(script, encoding="utf-8")
    result = subprocess.run([sys.executable, "copy_of_it.py"], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
