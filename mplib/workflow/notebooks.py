"""Execute the notebooks with papermill, once or over a grid of parameters."""

import ast
import re
import sys
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
import papermill
import yaml

from mplib.experiments.parsing import as_list, parse
from mplib.workflow.workspace import output_folder, project_root

NOTEBOOK_FORMAT = 4


def names() -> list[str]:
    """Return the names of the notebooks."""
    return sorted(path.stem for path in (project_root() / "notebooks").glob("*.ipynb"))


def locate(notebook: str) -> Path:
    """Return the notebook with this name, given with or without folder and suffix."""
    name = _known("notebook", Path(notebook).stem, names())
    return project_root() / "notebooks" / f"{name}.ipynb"


def assignments(texts: Iterable[str]) -> dict[str, Any]:
    """Split each "name=value" of a command line."""
    pairs = [text.partition("=") for text in texts]
    for name, equals, _ in pairs:
        if not equals:
            raise ValueError(f"Write a parameter as name=value, not {name!r}.")
    return {name.strip().replace("-", "_"): value for name, _, value in pairs}


def read_grid(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the `grid` and the fixed `parameters` of a YAML file. A flat file is all grid."""
    try:
        # Everything stays text until the notebook's parameter says what it is.
        content = yaml.load(path.read_bytes(), Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(content, dict):
        raise ValueError(f"{path} must map parameter names to values.")
    if not any(isinstance(value, dict) for value in content.values()):
        return content, {}
    for section, value in content.items():
        if section not in ("grid", "parameters") or not isinstance(value, dict):
            raise ValueError(f"{path}: {section!r} must stand under 'grid' or 'parameters'.")
    return content.get("grid", {}), content.get("parameters", {})


def typed(notebook: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names of parameters, and parse the values of those not declared as text."""
    is_text = _declared(notebook)
    for name in parameters:
        _known(f"parameter of {notebook}", name, list(is_text))
    return {name: value if is_text[name] else parse(value) for name, value in parameters.items()}


def execute(notebook: str, parameters: Mapping[str, Any]) -> Path:
    """Run a notebook, and return its executed copy in the output folder."""
    source, values = locate(notebook), typed(notebook, parameters)
    folder = output_folder(source.stem, values.get("output"))
    target = folder / source.name
    # papermill fills {name} in paths from the parameters.
    paths = (str(path).replace("{", "{{").replace("}", "}}") for path in (source, target))
    try:
        papermill.execute_notebook(*paths, values | {"output": str(folder)}, stderr_file=sys.stderr)
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{error.ename}: {error.evalue}\nThe traceback is in {target}") from error
    return target


def sweep(notebook: str, grid: Mapping[str, Any], parameters: Mapping[str, Any]) -> Path:
    """Run a notebook for each combination in `grid`, and return the combined table."""
    name, fixed = locate(notebook).stem, typed(notebook, parameters)
    typed(notebook, dict.fromkeys(grid))
    if not grid:
        raise ValueError("A sweep needs a grid: give -g name=a,b or a YAML file with -f.")
    for clash in grid.keys() & {*fixed, "output"}:
        raise ValueError(f"{clash} cannot be both fixed and part of the grid.")
    is_text = _declared(notebook)
    axes = [_texts(grid[key]) if is_text[key] else as_list(key, grid[key]) for key in grid]
    folder = output_folder(f"{name}_sweep", fixed.get("output"))
    tables, failures = [], []
    for number, values in enumerate(product(*axes), start=1):
        combination = dict(zip(grid, values, strict=True))
        words = "_".join(f"{key}={value}" for key, value in combination.items())
        run = folder / f"{number:03}_{re.sub(r'[^A-Za-z0-9_.=+]+', '-', words)[:80].strip('-.')}"
        try:
            execute(name, fixed | combination | {"output": str(run)})
        except ValueError as error:
            failures.append(f"{combination}: {error}")
            continue
        table = pd.read_csv(run / f"{name}.csv", dtype=str, keep_default_na=False)
        labels = {key: str(value) for key, value in combination.items() if key not in table}
        tables.append(table.assign(run=run.name, **labels))
    combined = folder / "combined.csv"
    if tables:
        pd.concat(tables).to_csv(combined, index=False)
    if failures:
        done = f"{len(tables)} combinations are in {combined}. " if tables else ""
        raise ValueError("\n".join([f"{done}{len(failures)} failed:", *failures]))
    return combined


def _texts(values: Any) -> list[Any]:
    return (
        values.strip("[]").replace(", ", ",").split(",")
        if isinstance(values, str)
        else list(values)
    )


def _declared(notebook: str) -> dict[str, bool]:
    """Return the parameters of a notebook, and whether each is annotated as text."""
    cells = nbformat.read(locate(notebook), NOTEBOOK_FORMAT).cells
    source = next(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ()))
    declared = {}
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.AnnAssign):
            declared[ast.unparse(statement.target)] = ast.unparse(statement.annotation) == "str"
        elif isinstance(statement, ast.Assign):
            declared[ast.unparse(statement.targets[0])] = False
    return declared


def _known(kind: str, name: str, options: list[str]) -> str:
    if name not in options:
        guess = "".join(
            f" Did you mean {close!r}?" for close in get_close_matches(name, options, 1)
        )
        raise ValueError(f"{name!r} is not a {kind}.{guess} There are: {', '.join(options)}.")
    return name
