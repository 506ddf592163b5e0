"""The notebooks, tables, docs and pins agree with each other and with the code."""

import ast
import os
import re
import shlex
import shutil
import tomllib
from itertools import pairwise
from pathlib import Path

import jupytext
import nbformat
import pandas as pd
import papermill
import pytest
import yaml
from jupytext.cli import jupytext as jupytext_cli
from oracles import paste

import mplib
from mplib.experiments import read_trials, summaries
from mplib.workflow import workspace
from tasklib import documents, parameters

ROOT = Path(__file__).parents[2]
EXPERIMENTS = ["noise", "support_size", "dimension", "fixed_vs_adaptive_beta", "phase_diagram"]
EXPERIMENTS += ["whitened_omp", "rivals", "your_method"]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in ROOT.glob("notebooks/*.*py*") if path.is_file()})
)
def test_each_pair_is_in_sync_and_executed(name):
    script = jupytext.read(ROOT / "notebooks" / f"{name}.py")
    path = ROOT / "notebooks" / f"{name}.ipynb"
    notebook = nbformat.read(path, 4)

    def content(cells):
        return [(cell.cell_type, cell.source, cell.metadata.get("tags")) for cell in cells]

    assert content(script.cells) == content(notebook.cells) and path in documents.unedited(ROOT)
    # JupyterLab refuses a newer .ipynb if even the order of a cell's metadata differs.
    assert (
        jupytext.writes(script, "py:percent").split("# %%")[1:]
        == (jupytext.writes(notebook, "py:percent").split("# %%")[1:])
    )
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert code[0].metadata.tags == ["parameters"]
    declared = set(re.findall(r"(?m)^\w+", code[0].source))
    inspected = papermill.inspect_notebook(str(path))
    assert set(inspected) == declared
    assert all(
        found["inferred_type_name"] != "None" and found["help"] for found in inspected.values()
    )
    assert not any({"papermill", "execution"} & set(cell.metadata) for cell in code)
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r" at 0x|(^|\s)/\w+/", text)


@pytest.mark.slow
@pytest.mark.parametrize("newer", ["py", "ipynb"])
def test_a_sync_changes_no_file(tmp_path, newer):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    originals = [*ROOT.glob("notebooks/*.py"), *ROOT.glob("notebooks/*.ipynb")]
    for path in originals:
        time = 2e9 if path.suffix == f".{newer}" else 1e9
        os.utime(shutil.copy(path, tmp_path), (time, time))
    jupytext_cli(["--quiet", "--sync", *map(str, tmp_path.glob("*.ipynb"))])
    assert [p.name for p in originals if p.read_bytes() != (tmp_path / p.name).read_bytes()] == []


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_shows_its_code_and_uses_documented_names(name):
    script = (ROOT / "notebooks" / f"{name}.py").read_text(encoding="utf-8")
    assert not re.search(r"globals\(\)|source_hidden|hide-input|remove-input", script)
    imports = (node for node in ast.walk(ast.parse(script)) if isinstance(node, ast.ImportFrom))
    used = {alias.name for node in imports if "mplib" in node.module for alias in node.names}
    used |= set(re.findall(r"\b(?:mplib|figures|phases|summaries|space)\.(\w+)\(", script))
    reference = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    assert used - set(re.findall(r"\w+", reference)) - set(mplib.experiments.__all__) == set()


def test_conda_and_pip_get_the_same_versions():
    pins = dict(re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / "requirements.txt").read_text()))
    *packages, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    conda = dict(package.split("=") for package in packages if package != "pip")
    assert conda.pop("python") == "3.11"
    assert conda and conda.items() <= pins.items()
    assert pip == {"pip": ["-r requirements.txt", "-e ."]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = sum(project["optional-dependencies"].values(), project["dependencies"])
    assert {re.match(r"[\w-]+", name)[0] for name in needed} <= {*pins, project["name"]}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == mplib.__version__


def test_the_summary_is_that_of_the_stored_trials():
    tables = (summaries.summarise(read_trials(path)) for path in workspace.stored_trials())
    summary = pd.concat(tables, ignore_index=True)
    stored = pd.read_csv(workspace.stored("summary.csv"))
    stored["own_settings"] = stored.own_settings.astype(object).fillna("")
    summary = summary[stored.columns]
    pd.testing.assert_frame_equal(summary, stored, check_dtype=False, atol=2e-5)
    assert len(stored) == 2 * 111 * 10
    assert (stored.trials == 100).all()
    compared = summaries.against_published(stored[stored.protocol == "published"])
    assert len(compared) == 666
    assert (compared.gap.abs() <= 0.02).mean() >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    # Examples that need a cluster are fenced as "py", and skipped.
    for example in re.findall(r"(?s)```python\n(.*?)```", text):
        paste(example, namespace)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for notebook, rest in re.findall(r"python tasks.py (?:run|sweep) ([a-z_]+)([^`'\n#]*)", text):
        pairs = [(flag, word) for flag, word in pairwise(shlex.split(rest)) if "=" in word]
        given = parameters.assignments(word for _, word in pairs)
        for name, values in parameters.assignments(w for f, w in pairs if f == "-g").items():
            given[name] = parameters.axis(notebook, name, values)[0]
        assert len(parameters.typed(notebook, given)) == len(pairs)
