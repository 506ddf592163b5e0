"""The parameters of notebooks: read them from a command line or YAML, and check them."""

import ast
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import yaml
from IPython.core.inputtransformer2 import TransformerManager

from mplib.base import validation
from mplib.experiments.parsing import (
    as_flag,
    as_list,
    as_settings,
    as_trials,
    load_yaml,
    parse,
    refuse_grouped_digits,
)
from mplib.experiments.sweeps import check_sweep, check_timeout
from mplib.workflow.documents import Notebook, check_name, tagged

# Cells with this tag turn the parameters into a design, and write nothing. They run before a kernel
# starts, so that a mistake in any combination of a sweep is refused at once.
PREFLIGHT = "preflight"
# The parameters that may name a user's problem, whose own settings are then parameters too.
PROBLEMS, OWN_SETTINGS = "matrices", "settings"


def assignments(texts: Iterable[str]) -> dict[str, Any]:
    """Split each "name=value" of a command line."""
    found: dict[str, Any] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"Write a parameter as name=value, not {name!r}.")
        if (name := name.strip().replace("-", "_")) in found:
            raise ValueError(
                f"{name} is given twice. Give it once; a list is written "
                f"{name}={found[name]},{value}."
            )
        found[name] = value
    return found


def read_grid(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the `grid` and the fixed `parameters` of a YAML file. A flat file is all grid."""
    try:
        # Everything stays text until the notebook's parameter says what it is.
        content = load_yaml(path.read_bytes())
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


def typed(notebook: Notebook, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names of parameters, and parse the values of those not declared as text.

    With a problem of the user's, any further names are its settings. An executed copy keeps the
    parameters that it ran with, unless they are given anew.
    """
    defaults, texts = declared(notebook)
    if "trials" in parameters and "trials" in texts:
        refuse_grouped_digits("trials", parameters["trials"])
    known = {name: value for name, value in parameters.items() if name in texts}
    values = {name: value if texts[name] else parse(value) for name, value in known.items()}
    values = kept(notebook) | values
    further = {name: parse(value) for name, value in parameters.items() if name not in texts}
    if further and OWN_SETTINGS in texts and ":" in str(values.get(PROBLEMS)):
        given = as_settings(values.get(OWN_SETTINGS, defaults[OWN_SETTINGS]))
        return values | {OWN_SETTINGS: given | further}
    for name in further:
        check_name(f"parameter of {Path(notebook).stem}", name, list(texts))
    return values


def kept(notebook: Notebook) -> dict[str, Any]:
    """Return the parameters that papermill put into an executed copy, but for its folder."""
    values: dict[str, Any] = {}
    for source in tagged(notebook, "injected-parameters"):
        try:
            exec(source, {}, values)
        except Exception as error:
            raise ValueError(f"The injected parameters of {notebook} fail: {error!r}") from error
    return {name: value for name, value in values.items() if name != "output"}


def files_among(value: Any) -> Iterator[Path]:
    """Yield the existing files that parameters name, also as FILE:FUNCTION or MODULE:FUNCTION."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_among(item)
    elif isinstance(value, str | os.PathLike):
        source = str(value).rpartition(":")[0]
        for text in (str(value), source, f"{source.replace('.', '/')}.py"):
            if os.path.isfile(path := os.path.expanduser(text)):
                yield Path(path)


def axis(notebook: Notebook, name: str, values: Any) -> list[Any]:
    """Return the values that a parameter takes in a grid."""
    if not declared(notebook)[1].get(name):
        return as_list(name, values)
    if not isinstance(values, str):
        return list(values)
    # The brackets of a list are optional, and the name of a file may have its own.
    is_list = values.startswith("[") and values.endswith("]")
    return (values[1:-1] if is_list else values).replace(", ", ",").split(",")


def check(notebook: Notebook, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse what the notebook would, without a kernel. Return what its preflight defines."""
    defaults = declared(notebook)[0]
    values = defaults | dict(parameters)
    for key, value in parameters.items():
        if isinstance(defaults.get(key), bool):
            as_flag(key, value)
        elif key == "timeout":
            check_timeout(value)
        elif key == "seed" and value is not None:
            validation.check_count(key, value)
        elif key == "trials":
            as_trials(value)
    namespace = {"__name__": "__main__"} | values
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        for source in tagged(notebook, PREFLIGHT):
            try:
                exec(source, namespace)
            except (ValueError, OSError, ImportError):
                raise
            except Exception:
                # A user's cell may need earlier ones. The kernel reports any real fault.
                return namespace
    if "points" in namespace:
        check_sweep(namespace["points"], 1, namespace.get("methods"), values.get("workers", -1))
    return namespace


def declared(notebook: Notebook) -> tuple[dict[str, Any], dict[str, bool]]:
    """Return the defaults of a notebook, and whether each parameter is annotated as text."""
    defaults: dict[str, Any] = {}
    texts = {}
    for source in tagged(notebook, "parameters")[:1]:
        try:
            statements = ast.parse(TransformerManager().transform_cell(source)).body
        except SyntaxError as error:
            raise ValueError(f"The parameters of {notebook} are not Python: {error}") from error
        for statement in statements:
            if isinstance(statement, ast.AnnAssign | ast.Assign) and statement.value:
                is_plain = isinstance(statement, ast.Assign)
                name = ast.unparse(statement).partition(" " if is_plain else ":")[0]
                texts[name] = ast.unparse(statement).startswith(f"{name}: str ")
                defaults[name] = None
                with suppress(ValueError):  # a default that is computed is left to the kernel
                    defaults[name] = ast.literal_eval(statement.value)
    return defaults, texts
