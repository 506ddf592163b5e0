"""Any notebook that Jupyter runs also runs here, says what it did, and loses nothing."""

import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from nbclient.exceptions import DeadKernelError

from mplib.workflow import Workspace, workspace
from tasklib import documents, grids, maintenance, notebooks, parameters

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(first, *cells, kernel="conda-env-lab-py", encoding="utf-8-sig"):
    new = nbformat.v4.new_code_cell
    tagged = new(first, metadata={"tags": ["parameters"]})
    book = nbformat.v4.new_notebook(cells=[tagged, *map(new, cells)])
    book.metadata.kernelspec = {"name": kernel, "display_name": kernel, "language": "python"}
    Path("own.ipynb").write_text(nbformat.writes(book), encoding=encoding)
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


def test_a_sweep_skips_demonstrations_and_figures_and_a_run_does_not():
    table = "open(f'{output}/own.csv', 'w').write('a\\n1')"
    book = nbformat.read(write("k = 1\noutput = ''", table, encoding="utf-8"), 4)
    for tag in ("demonstration", "figure"):
        source = f"open(f'{{output}}/{tag}', 'w').close()"
        book.cells.append(nbformat.v4.new_code_cell(source, metadata={"tags": [tag]}))
    nbformat.write(book, "own.ipynb")
    folder = grids.sweep("own.ipynb", {"k": [1]}, {"output": "swept"}).parent
    assert list(folder.rglob("own.csv"))
    assert not [*folder.rglob("demonstration"), *folder.rglob("figure")]
    folder = notebooks.execute("own.ipynb", {"output": "single"}).parent
    assert (folder / "demonstration").exists() and (folder / "figure").exists()


def test_a_failing_magic_is_named():
    with pytest.raises(ValueError, match="%memit"):
        notebooks.execute(write("k = 1", "%memit 1 + 1"), {})


def test_a_script_may_have_a_byte_order_mark():
    Path("own.py").write_text('# %% tags=["parameters"]\nk = 1\n', encoding="utf-8-sig")
    assert parameters.typed("own.py", {"k": "2"}) == {"k": 2}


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


@pytest.fixture
def without_kernel(monkeypatch):
    """A notebook that writes a table and a folder, and whose kernel dies at k = 13."""

    def run(source, target, values, **_):
        Path(target).write_text(str(values["k"]))
        Path(values["output"], "own.csv").write_text(f"k,run\n{values['k']},mine\n")
        Path(values["output"], "plots").mkdir()
        Path(values["output"], "plots", "k.txt").write_text(str(values["k"]))
        Path("meanwhile.csv").write_text("mine")
        if values["k"] == 13:
            raise DeadKernelError("Kernel died")

    monkeypatch.setattr(notebooks.papermill, "execute_notebook", run)
    Path("study").mkdir()
    return shutil.move(write("k = 1\noutput = ''"), "study")


def test_no_finished_result_is_lost_or_mixed(without_kernel):
    notebooks.execute(without_kernel, {"k": 20, "output": "one"})
    with pytest.raises(ValueError, match="kernel died"):
        notebooks.execute(without_kernel, {"k": 13, "output": "one"})
    assert Path("one/own.ipynb").read_text() == Path("one/plots/k.txt").read_text() == "20"
    assert Path("one/failed/1/own.ipynb").read_text() == "13"

    folder = grids.sweep(without_kernel, {"k": "20,21"}, {"output": "many"}).parent
    with pytest.raises(ValueError, match="1 of 2 combinations failed"):
        grids.sweep(without_kernel, {"k": "13,30"}, {"output": "many"})
    assert sorted(path.name for path in folder.glob("0*")) == ["001_k=13", "002_k=30"]
    assert pd.read_csv(folder / "combined.csv").values.tolist() == [[30, "mine", "002_k=30"]]
    assert list(pd.read_csv(next(folder.glob("earlier/*/combined.csv"))).k) == [20, 21]


def test_a_result_goes_to_its_path_and_what_was_there_to_earlier(without_kernel, capsys):
    Path("own.csv").write_text("mine")
    Path("notes.txt").write_text("mine")
    notebooks.execute(without_kernel, {"k": 1, "output": "."})
    assert capsys.readouterr().err == f"Moved own.csv to {Path.cwd() / 'earlier/1'}\n"
    Path("plots/k.txt").write_text("edited")
    assert notebooks.execute(without_kernel, {"k": 2, "output": "."}).parent == Path.cwd()
    assert [Path(at, "plots/k.txt").read_text() for at in ("earlier/2", ".")] == ["edited", "2"]

    Path("001_k=5").mkdir()
    Path("combined.csv").write_text("mine")
    assert grids.sweep(without_kernel, {"k": "20"}, {"output": "."}).parent == Path.cwd()
    kept = ("earlier/1/own.csv", "earlier/3/combined.csv", "notes.txt", "meanwhile.csv")
    assert Path("001_k=5").exists() and {Path(path).read_text() for path in kept} == {"mine"}


@pytest.mark.parametrize("data", ["own.csv", "solution.csv", "answer.txt"])
def test_a_run_that_would_displace_its_input_is_refused_at_the_start(data, monkeypatch):
    monkeypatch.setattr(notebooks.papermill, "execute_notebook", lambda *_, **__: pytest.fail())
    Path("out").mkdir()
    Path("out", data).write_text("mine")
    source = write(
        "data = ''\noutput = ''", "space.save(a, 'solution'), space.save(b, 'answer.txt')"
    )
    with pytest.raises(ValueError, match=f"would displace .*{data}, which the run reads"):
        notebooks.execute(source, {"data": f"out/{data}", "output": "out"})
    with pytest.raises(ValueError, match="would displace .*own.ipynb"):
        notebooks.execute(source, {"output": "."})


def test_a_workspace_never_displaces_its_input():
    Path("table.csv").write_text("mine")
    with plt.rc_context():
        with pytest.raises(ValueError, match="would displace"):
            Workspace("table", ".", inputs=["table.csv"])
        space = Workspace("own", ".", inputs=["table.csv"])
    space.save("fine", "table.txt")
    with pytest.raises(ValueError, match="would displace.*The new results are in"):
        space.save(pd.DataFrame({"a": [1]}), "table")
    assert Path("table.csv").read_text() == "mine"


def test_a_swept_parameter_is_kept_beside_a_column_of_its_name(monkeypatch):
    def run(source, target, values, **_):
        Path(values["output"], "own.csv").write_text(f"k,m\nmine,{values['m']}.0\n")

    monkeypatch.setattr(notebooks.papermill, "execute_notebook", run)
    table = pd.read_csv(grids.sweep(write("k = 1\nm = 1\noutput = ''"), {"k": "1,2", "m": "3"}, {}))
    assert list(table) == ["k", "m", "sweep_k", "run"] and table.sweep_k.tolist() == [1, 2]
    with pytest.raises(ValueError, match="has no parameter output. Add output"):
        grids.sweep(write("k = 1"), {"k": "1,2"}, {})


def test_jupyter_follows_the_same_rule_and_writes_beside_the_copy(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MPLIB_RUNS")
    folder = tmp_path / "runs/noise"
    with plt.rc_context():
        for run in ("first", "second"):
            space = Workspace("noise")
            assert capsys.readouterr().out == f"Results go to {folder}\n"
            space.save(plt.figure(figsize=(1, 1)), run)
            space.save("before the cell ran again", "note.txt")
            space.save(run, "note.txt")
        (folder / "table.csv").write_text("mine")
        space.save(pd.DataFrame({"a": [1]}), "table")
    shown = {path.name for path in folder.glob("[!.]*.*")}
    assert shown == {"second.pdf", "second.png", "note.txt", "table.csv"}
    notes = [path.read_text() for path in sorted(folder.rglob("note.txt"))]
    assert notes == ["before the cell ran again", "first", "before the cell ran again", "second"]
    assert (folder / "earlier/4/table.csv").read_text() == "mine"
    assert (folder / "table.csv").read_text() == "a\n1\n"


def test_plain_papermill_runs_on_a_cluster_without_a_display(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    cells = "import matplotlib.pyplot as plt\nfrom mplib.workflow import Workspace"
    write(
        "output = ''",
        cells,
        "Workspace('own', output).save(plt.figure(), 'a')",
        kernel="python3",
        encoding="utf-8",
    )
    command = [sys.executable, "-m", "papermill", "own.ipynb", "out.ipynb", "-p", "output", "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and Path("out/a.png").exists(), done.stderr


def test_a_module_beside_the_notebook_is_imported():
    Path("study").mkdir()
    Path("study/helpers.py").write_text("ANSWER = 42")
    moved = shutil.move(write("k = 1", "import helpers", "print(helpers.ANSWER)"), "study")
    assert outputs(notebooks.execute(moved, {}))[0].text == "42\n"


@pytest.mark.parametrize(
    ("declaration", "given", "value"),
    [
        ("x = 'A1'", "007", "007"),
        ("x: str | None = None", "1,2", "1,2"),
        ("x = ['a']", "007,1e3", ["007", "1e3"]),
        ("x = 0.5", "1", 1.0),
        ("x = [1, 2]", "3", [3]),
        ("x = False", "true", True),
        ("x = 1.0", "-.inf", -float("inf")),
        ("x = 5", "1e3", 1000),
        ("x = 5", "'7'", 7),
        ("x = [5]", "[1e3, 2]", [1000, 2]),
        ("x: list = None", "['007', 7]", ["007", 7]),
        ("x: list = None", "'a,b'", ["a", "b"]),
        (
            "x = {}",
            "{a: false, b: '007', c: [1e-3, inf]}",
            {"a": False, "b": "007", "c": [1e-3, 1e999]},
        ),
        ("x = []", "[{a: true, b: 'wet, cold'}]", [{"a": True, "b": "wet, cold"}]),
        ("x = 'A1'", "~", None),
        ("x = 'A1'", "'~'", "~"),
    ],
)
def test_a_parameter_has_the_type_that_is_declared(declaration, given, value):
    Path("1,2").touch()
    Path("grid.yaml").write_text(f"parameters:\n  x: {given}\n")
    _, fixed = parameters.read_grid(Path("grid.yaml"))
    assert repr(parameters.typed(write(declaration), fixed)) == repr({"x": value})


def test_a_notebook_without_parameters_says_which_tag_it_lacks():
    Path("own.py").write_text("# %%\nk = 1\n")
    with pytest.raises(ValueError, match="no cell with the tag 'parameters'"):
        parameters.typed("own.py", {"k": "2"})


def test_jupytext_says_which_files_are_paired():
    Path("scripts").mkdir()
    Path("own.py").write_text("# %%\nk = 2\n")
    assert documents.differing_partner(Path(write("k = 1")).resolve()) is None
    Path("jupytext.toml").write_text('formats = "ipynb,scripts//py:percent"')
    script = Path("own.py").rename("scripts/own.py").resolve()
    assert documents.differing_partner(Path("own.ipynb").resolve()) == script


def test_a_pair_that_differs_is_named_and_not_overwritten(tmp_path, monkeypatch, capsys):
    (tmp_path / "notebooks").mkdir()
    script, saved = tmp_path / "notebooks/own.py", tmp_path / "notebooks/own.ipynb"
    script.write_text("# %%\nk = 1\n")
    book = jupytext.read(script)
    book.metadata.jupytext = maintenance.PAIRING
    nbformat.write(book, saved)
    documents.record_checksum(tmp_path, saved)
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
