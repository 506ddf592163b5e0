"""The parameters of notebooks: read them from a command line or YAML, and check them."""

import ast
import io
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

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
from tasklib.documents import Notebook, check_name, locate, tagged

# Cells with this tag turn the parameters into a design, and write nothing. They run before a kernel
# starts, so that a mistake in any combination of a sweep is refused at once.
PREFLIGHT = "preflight"
# The parameters that may name a user's problem, whose own settings are then parameters too.
PROBLEMS, OWN_SETTINGS = "matrices", "settings"
EMPTY = {"none", "nonetype", "optional"}


class Declared(NamedTuple):
    """A parameter's default, and the types in its annotation or else in that default."""

    default: Any = None
    kinds: frozenset[str] = frozenset()

    @property
    def is_text(self) -> bool:
        return self.kinds == {"str"}

    def converted(self, name: str, value: Any) -> Any:
        """Return a value from a command line or from YAML with this type."""
        if value is None:
            return value
        if self.is_text or self.kinds in ({"int"}, {"float"}, {"bool"}):
            value = str(value) if isinstance(value, str) else value  # quoted or not
        if self.is_text:
            return value
        if self.kinds == {"list", "str"}:
            return as_list(name, value, texts=True)
        if self.kinds == {"bool"}:
            return None if parse(value) is None else as_flag(name, value)
        if self.kinds == {"int"}:
            refuse_grouped_digits(name, value)
        value = parse(value)
        if "int" in self.kinds and "float" not in self.kinds:
            value = _whole(value)
        if "list" in self.kinds and isinstance(value, str | int | float):
            return [value]
        return float(value) if self.kinds == {"float"} and type(value) is int else value


def _whole(value: Any) -> Any:
    """Turn numbers such as 1e3 into integers."""
    if isinstance(value, list):
        return list(map(_whole, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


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
        # A value stays text until the notebook's parameter says what it is, unless it is in a dict.
        content = load_yaml(path.read_bytes(), sections=2)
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
    """Check the names of parameters, and give each value the type that the notebook declares.

    With a problem of the user's, any further names are its settings. An executed copy keeps the
    parameters that it ran with, unless they are given anew.
    """
    known = declared(notebook)
    values = kept(notebook)
    values |= {k: known[k].converted(k, value) for k, value in parameters.items() if k in known}
    further = {name: parse(value) for name, value in parameters.items() if name not in known}
    if further and OWN_SETTINGS in known and ":" in str(values.get(PROBLEMS)):
        given = as_settings(values.get(OWN_SETTINGS, known[OWN_SETTINGS].default))
        return values | {OWN_SETTINGS: given | further}
    if further and not known:
        raise ValueError(
            f"{Path(notebook).name} takes no parameters, since no cell with the tag 'parameters' "
            "assigns any. Give that tag to the cell that sets them."
        )
    if "output" in further:
        check_output(notebook)
    for name in further:
        check_name(f"parameter of {Path(notebook).stem}", name, list(known))
    return values


def check_output(notebook: Notebook) -> None:
    """Refuse a notebook that cannot be told where to write."""
    if "output" not in declared(notebook):
        raise ValueError(
            f"{Path(notebook).name} has no parameter output. Add output = '' to the cell that is "
            "tagged 'parameters', and write the results into that folder."
        )


def kept(notebook: Notebook) -> dict[str, Any]:
    """Return the parameters that papermill put into an executed copy, but for its folder."""
    values: dict[str, Any] = {}
    for source in tagged(notebook, "injected-parameters"):
        try:
            exec(source, {}, values)
        except Exception as error:
            raise ValueError(f"The injected parameters of {notebook} fail: {error!r}") from error
    return {name: value for name, value in values.items() if name != "output"}


def axis(notebook: Notebook, name: str, values: Any) -> list[Any]:
    """Return the values that a parameter takes in a grid."""
    kinds = declared(notebook).get(name, Declared()).kinds
    return as_list(name, values, texts="str" in kinds)


def check(notebook: Notebook, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse what the notebook would, without a kernel. Return what its preflight defines."""
    values = defaults(notebook) | dict(parameters)
    for key, value in parameters.items():
        if key == "timeout":
            check_timeout(value)
        elif key == "seed" and value is not None:
            validation.check_count(key, value)
        elif key == "trials":
            as_trials(value)
    namespace = {"__name__": "__main__"} | values
    path = patch.object(sys, "path", [*sys.path, str(locate(notebook).parent)])
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), path:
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


def defaults(notebook: Notebook) -> dict[str, Any]:
    """Return the default of each parameter."""
    return {name: parameter.default for name, parameter in declared(notebook).items()}


def declared(notebook: Notebook) -> dict[str, Declared]:
    """Return the parameters that a notebook's tagged cell assigns."""
    found = {}
    for source in tagged(notebook, "parameters")[:1]:
        try:
            statements = ast.parse(TransformerManager().transform_cell(source)).body
        except SyntaxError as error:
            raise ValueError(f"The parameters of {notebook} are not Python: {error}") from error
        for statement in statements:
            if not (isinstance(statement, ast.AnnAssign | ast.Assign) and statement.value):
                continue
            default = None
            with suppress(ValueError):  # a default that is computed is left to the kernel
                default = ast.literal_eval(statement.value)
            if isinstance(statement, ast.AnnAssign):
                name, kinds = ast.unparse(statement.target), ast.unparse(statement.annotation)
            else:
                items = default if isinstance(default, list) else []
                name = ast.unparse(statement.targets[0])
                kinds = " ".join(type(value).__name__ for value in (default, *items))
            found[name] = Declared(default, frozenset(re.findall(r"\w+", kinds.lower())) - EMPTY)
    return found
