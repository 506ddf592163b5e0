"""tasks.py clears only an environment that it made, and installs only what a task needs."""

import ast
import importlib.util
import os
import re
import sys
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


@pytest.fixture
def tasks(tmp_path):
    spec = importlib.util.spec_from_file_location("tasks", Path(__file__).parents[2] / "tasks.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ROOT = tmp_path
    return module


@pytest.mark.parametrize("kind", ["without pip", "broken", "link"])
def test_an_environment_of_the_users_is_left_alone(tasks, tmp_path, kind):
    folder = tmp_path / ("elsewhere" if kind == "link" else ".venv")
    venv.create(folder, symlinks=os.name != "nt")
    (folder / "mine.txt").write_text("mine")
    if kind != "without pip":
        tasks.interpreter(folder).unlink()
    if kind == "link":
        (folder / tasks.RECORD).write_text("{}")
        (tmp_path / ".venv").symlink_to(folder)
    before = sorted(folder.rglob("*"))
    assert tasks.own_environment() == tmp_path / ".venv-mplib"
    assert sorted(folder.rglob("*")) == before


def test_its_own_environment_is_kept_or_mended(tasks):
    folder = tasks.own_environment()
    (folder / "package").write_text("")
    assert tasks.own_environment() == folder and (folder / "package").exists()
    tasks.interpreter(folder).unlink()
    assert tasks.own_environment() == folder and tasks.interpreter(folder).exists()


def test_a_reader_needs_no_tools_for_development(tasks):
    tasks.ROOT = ROOT
    assert tasks.needed_extras(["run", "noise", "-p", "trials=5"]) == {"run"}
    assert tasks.needed_extras(["sweep", "noise", "-g", "m=10,20"]) == {"run"}
    assert "cluster" in tasks.needed_extras(["run", "noise", "-p", "scheduler=tcp://x"])
    assert "parquet" in tasks.needed_extras(["run", "your_data", "-p", "data=a.parquet"])
    for own in (["mine.py"], ["noise", "-p", "methods=mine.py:f"], ["noise", "-f", "grid.yaml"]):
        assert tasks.needed_extras(["sweep", *own]) == {"run", "notebooks", "cluster"}


def installed_by(extras):
    """Return the names of the distributions that some extras bring."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {*extras, *(["parquet", "studies"] if "notebooks" in extras else [])}
    todo = sum((project["optional-dependencies"][x] for x in extras), project["dependencies"])
    found = set()
    for needed in map(Requirement, todo):
        name = canonicalize_name(needed.name)
        if name not in found and (not needed.marker or needed.marker.evaluate({"extra": ""})):
            found.add(name)
            todo += metadata.requires(name) or []
    return found


def modules_used_by(path):
    """Return what a script imports, also through mplib.studies, or has pandas import."""
    text = path.read_text(encoding="utf-8")
    used = {"jinja2"} if re.search(r"\.style\b|to_latex", text) else set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for parts in ((start + alias.name).split(".") for alias in node.names):
                used.add(parts[0])
                if parts[:2] == ["mplib", "studies"]:
                    used |= modules_used_by(ROOT.joinpath(*parts[:3]).with_suffix(".py"))
    return used


@pytest.fixture(scope="module")
def providers():
    return metadata.packages_distributions()


@pytest.mark.parametrize("script", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_run_installs_what_a_notebook_needs_under_any_name(tasks, providers, script):
    tasks.ROOT = ROOT
    ours, renamed = (tasks.needed_extras(["run", name]) for name in (script.stem, "copy.py"))
    installed = installed_by(ours) & installed_by(renamed)
    for module in modules_used_by(script) - sys.stdlib_module_names - {"mplib"}:
        assert installed & set(map(canonicalize_name, providers[module])), module


def test_pip_takes_over_when_uv_fails(tasks, monkeypatch):
    commands = []
    monkeypatch.setattr(tasks, "runs", lambda *_: True)
    monkeypatch.setattr(tasks, "pip_has_own_index", lambda _: False)
    monkeypatch.setattr(tasks, "find_uv", lambda _: ["uv"])
    monkeypatch.setattr(tasks.subprocess, "call", lambda c, **_: commands.append(c) or c[0] == "uv")
    assert tasks.install(Path("python"), {"run"})
    assert [command[0] for command in commands] == ["uv", "python"]


def test_a_python_without_pip_names_the_package(tasks, monkeypatch):
    monkeypatch.setattr(tasks, "runs", lambda *_: False)
    monkeypatch.setattr(tasks.shutil, "which", lambda _: None)
    with pytest.raises(SystemExit, match="python3-venv"):
        tasks.install(Path("python"), {"run"})
