"""From the parameters of the your_data notebook to its table."""

import csv
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

from mplib.experiments.parsing import as_flag, parse
from mplib.files.loading import Loaded, read_problem, warn_of_number

TEXT_OPTIONS = (
    "target",
    "target_column",
    "missing",
    "sep",
    "decimal",
    "encoding",
    "sheet",
    "variable",
)


def diabetes_table() -> Loaded:
    """Return the ten measurements of the diabetes data, in their own units."""
    patients, progress = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    names = ["age", "sex", "body mass index", "blood pressure", "total cholesterol", "LDL", "HDL"]
    names += ["cholesterol / HDL", "log triglycerides", "blood sugar"]
    rows, lines = list(range(len(progress))), range(1, len(progress) + 1)
    return Loaded(patients.to_numpy(), progress.to_numpy(), names, rows, {}, lines, "progression")


def load(parameters: Mapping[str, Any]) -> Loaded:
    """Read the file or the DataFrame that the parameters name, or else the example."""
    # papermill turns a name such as 2024 into a number.
    given: dict[str, Any] = {
        key: str(parameters[key]) for key in TEXT_OPTIONS if parameters.get(key) not in ("", None)
    }
    data = parameters["data"]
    is_frame = isinstance(data, pd.DataFrame)
    if not (is_frame or data):
        if "target" in given:
            raise ValueError("target is given, but data is not.")
        return _example(parameters)
    for key in ("header", "index", "transpose"):
        if (value := parse(parameters[key])) is not None:
            given[key] = as_flag(key, value)
            if key != "transpose":
                warn_of_number(key, value)
    codes = None if parameters["na_values"] in ("", None) else _keys(parameters["na_values"])
    return read_problem(
        data if is_frame else str(data), drop=_keys(parameters["drop"]), na_values=codes, **given
    )


def _example(parameters: Mapping[str, Any]) -> Loaded:
    """Return the diabetes data, less the columns to drop."""
    example = diabetes_table()
    dropped = named_columns("drop", parameters["drop"], example.names)
    names = [name for j, name in enumerate(example.names) if j not in dropped]
    return example._replace(A=np.delete(example.A, dropped, axis=1), names=names)


def _keys(value: Any) -> list[str]:
    """Split "a,b" into names. A name with a comma needs a list, or quotation marks."""
    if isinstance(value, list | tuple):
        return list(map(str, value))
    text = "" if value is None else str(value).strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [
        key.strip() for key in next(csv.reader([text], skipinitialspace=True), []) if key.strip()
    ]


def named_columns(argument: str, value: Any, names: list[str]) -> list[int]:
    """Return the named columns. The name of a category stands for all its levels."""
    columns = []
    for key in [value] if isinstance(value, str) and value in names else _keys(value):
        found = [j for j, name in enumerate(names) if key in (name, name.partition("=")[0])]
        found = found or [j for j, name in enumerate(names) if key.casefold() == name.casefold()]
        if not found:
            raise ValueError(f"{argument}={key!r} is not among the columns {names[:12]}.")
        columns += found
    return columns


def with_all_levels(table: Loaded, fixed: Collection[int]) -> tuple[Loaded, list[str]]:
    """Give the reference level of each category a column too, and return the new names as well.

    Otherwise an effect of that level would have to be told by all the others. Two levels need only
    one column, and so do the categories among the `fixed` columns, which are never chosen.
    """
    names, references, added = list(table.names), dict(table.references), []
    A = table.A
    for category, reference in table.references.items():
        levels = [j for j, name in enumerate(table.names) if name.startswith(f"{category}=")]
        if len(levels) > 1 and not set(levels) & set(fixed):
            A = np.column_stack([A, 1 - table.A[:, levels].sum(axis=1)])
            added.append(f"{category}={reference}")
            references[category] = ""
    return table._replace(A=A, names=[*names, *added], references=references), added
