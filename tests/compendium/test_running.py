"""Any notebook that Jupyter runs also runs here, says what it did, and loses nothing."""

import shutil
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

from mplib.workflow import Workspace, checksums, grids, maintenance, notebooks, workspace

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(first, *cells, kernel="conda-env-lab-py"):
    new = nbformat.v4.new_code_cell
    parameters = new(first, metadata={"tags": ["parameters"]})
    book = nbformat.v4.new_notebook(cells=[parameters, *map(new, cells)])
    book.metadata.kernelspec = {"name": kernel, "display_name": kernel, "language": "python"}
    Path("own.ipynb").write_text(nbformat.writes(book), encoding="utf-8-sig")
    return "own.ipynb"


def outputs(path):
    return [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", ())]


def test_a_foreign_notebook_runs_and_its_copy_keeps_the_parameters(monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    plot = "import matplotlib.pyplot as plt\nplt.plot([1, 2])\nplt.show()"
    first = notebooks.execute(
        write("%precision 3\nk = 1\nj = 1", "print(k, j)", plot), {"k": "inf"}
    )
    assert "image/png" in outputs(first)[-1].data
    again = notebooks.execute(shutil.copy(first, "again.ipynb"), {"j": "2"})
    assert outputs(again)[0].text == "inf 2\n" and "last ran with: k." in capsys.readouterr().err


def test_a_failing_magic_is_named():
    with pytest.raises(ValueError, match="%memit"):
        notebooks.execute(write("k = 1", "%memit 1 + 1"), {})


def test_a_script_may_have_a_byte_order_mark():
    Path("own.py").write_text('# %% tags=["parameters"]\nk = 1\n', encoding="utf-8-sig")
    assert notebooks.typed("own.py", {"k": "2"}) == {"k": 2}


def test_a_sweep_that_is_resumed_goes_on_unless_something_changed(monkeypatch, capsys):
    ran, stop = [], [3]

    def run(source, target, values, **_):
        ran.append(values["k"])
        if values["k"] in stop:
            raise KeyboardInterrupt
        Path(values["output"], "own.csv").write_text("a\n1\n")

    def sweep(resume=True):
        ran.clear()
        try:
            assert len(pd.read_csv(grids.sweep("own.ipynb", {"k": "1,2,3"}, {}, resume))) == 3
        except KeyboardInterrupt:
            assert stop
        return ran

    monkeypatch.setattr(notebooks.papermill, "execute_notebook", run)
    first = "k = 1\nmethods = {'a': 'mine.py:f'}\noutput = ''"
    write(first)
    Path("mine.py").write_text("old")
    assert sweep() == [1, 2, 3] and sweep() == [3] and "goes on" in capsys.readouterr().err
    assert sweep(resume=False) == [1, 2, 3]
    Path("mine.py").write_text("new")
    assert sweep() == [1, 2, 3]
    write(first, "print('edited')")
    assert sweep() == [1, 2, 3]
    next(Path("runs").glob("*/002*/own.csv")).unlink()
    stop.clear()
    assert sweep() == [2, 3] and sweep() == [1, 2, 3]


def test_a_copy_outside_the_clone_writes_beside_itself(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MPLIB_RUNS")
    (mine := tmp_path / "runs/noise/table.csv").parent.mkdir(parents=True)
    mine.write_text("mine")
    with plt.rc_context():
        space = Workspace("noise")
        assert capsys.readouterr().out == f"Results go to {tmp_path / 'runs/noise'}\n"
        space.save(plt.figure(figsize=(1, 1)), "once")
        space.save(pd.DataFrame({"a": [1]}), "table")
        monkeypatch.setattr(workspace, "_BEGUN", set())  # as in the next process
        Workspace("noise")
    assert sorted(path.name for path in space.folder.glob("*.*") if path.name[0] != ".") == [
        "table.csv"
    ]
    assert (space.folder / "earlier/1/table.csv").read_text() == "mine"
    assert (space.folder / "earlier/2/once.png").exists()


def test_a_pair_that_differs_is_named_and_not_overwritten(tmp_path, monkeypatch, capsys):
    (tmp_path / "notebooks").mkdir()
    script, saved = tmp_path / "notebooks/own.py", tmp_path / "notebooks/own.ipynb"
    script.write_text("# %%\nk = 1\n")
    book = jupytext.read(script)
    book.metadata.jupytext = maintenance.PAIRING
    nbformat.write(book, saved)
    checksums.record(tmp_path, saved)
    monkeypatch.setattr(notebooks.papermill, "execute_notebook", lambda *_, **__: None)
    notebooks.execute(saved, {})
    assert capsys.readouterr().err == ""

    saved.write_text(edited := saved.read_text().replace("k = 1", "k = 2"))
    notebooks.execute(saved, {})
    assert "its pair own.py has other cells" in capsys.readouterr().err
    monkeypatch.setattr(workspace, "project_root", lambda: tmp_path)
    with pytest.raises(ValueError, match="own.ipynb was edited"):
        maintenance.refresh(["own"])
    assert saved.read_text() == edited
