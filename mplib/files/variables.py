"""Read the named arrays of .npy, .npz and .mat files. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from mplib import checks
from mplib.files.layout import Table

SUFFIXES = (".npy", ".npz", ".mat")
NAME_VARIABLES = ("names", "feature_names", "columns")


def read_variables(path: Path) -> dict[str, Any]:
    """Return the arrays in a file by name; a lone array has the name ""."""
    try:
        if path.suffix.lower() == ".mat":
            found = io.loadmat(path, spmatrix=False)
            return {name: value for name, value in found.items() if not name.startswith("__")}
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"": loaded}
            if {"format", "shape", "data"} <= set(loaded):
                return {"": sparse.load_npz(path)}
            return dict(loaded)
    except NotImplementedError as error:
        raise ValueError(f"{path} is a MATLAB 7.3 file. Save it again with '-v7'.") from error
    except Exception as error:
        if "pickle" in str(error):
            raise ValueError(
                f"{path} is not a plain NumPy file, and pickled objects are never loaded because "
                "they can run code. Save numeric or string arrays."
            ) from error
        raise ValueError(f"{path} cannot be read as a {path.suffix} file: {error}") from error


def as_table(path: Path, variables: dict[str, Any], name: str) -> Table:
    """Return one variable as a table of finite numbers."""
    place, value = f"{path}, variable {name!r}" if name else str(path), variables[name]
    names = None
    if value.dtype.names and value.ndim == 1:
        names = list(value.dtype.names)
        value = np.column_stack([value[field] for field in names])
    values = checks.as_floats(place, value)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{place} must be a matrix or a vector, but has shape {values.shape}.")
    values = values.reshape(len(values), -1)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(
            f"{place}, row {row + 1}, column {column + 1}: a value is missing or infinite."
        )
    for key in NAME_VARIABLES:
        stored = variables.get(key, np.empty(0))
        if stored.dtype.kind in "UO" and stored.size == values.shape[1]:
            names = ["".join(map(str, np.ravel(item))).strip() for item in stored.ravel()]
    return Table(values, names)


def choose(path: Path, variables: dict[str, Any], vector: bool, advice: str) -> str:
    """Return the name of the only numeric vector, or the only numeric matrix."""
    numeric = {
        name: sum(length > 1 for length in value.shape)
        for name, value in variables.items()
        if value.dtype.kind in "biufc" or not name
    }
    fitting = [name for name, axes in numeric.items() if axes == (1 if vector else 2)]
    fitting = fitting or [name for name, axes in numeric.items() if axes]
    usual = [name for name in fitting if name in (("y",) if vector else ("A", "X"))]
    if len(usual or fitting) != 1:
        kind = "vector" if vector else "matrix"
        raise ValueError(
            f"{path} holds {list(variables)}, and which {kind} to use is unclear. {advice}"
        )
    return (usual or fitting)[0]
