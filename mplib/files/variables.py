"""Read the named arrays of binary and sparse formats. Nothing is ever unpickled."""

import re
import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io, sparse

from mplib.base import validation
from mplib.exceptions import LimitError
from mplib.files.archives import check_members
from mplib.files.columns import Table, name_of

NAME_VARIABLES = ("names", "feature_names", "columns")
LIBSVM = re.compile(
    rb"(#.*\n|[-+.\de]+[ \t]*\r?\n)*[-+.\de]+( +qid:\d+)?([ \t]+\d+:[-+.\deE]+)+\s*(#|\n|$)"
)
PICKLED = "pickled objects are never loaded because they can run code"


def read_variables(path: Path, suffix: str, raw: bytes) -> dict[str, Any] | None:
    """Return the arrays in a file by name, or None if it is a table. A lone array is named ""."""
    try:
        if suffix == ".mat":
            for name, shape, _ in io.whosmat(BytesIO(raw)):
                validation.check_size(f"{path}, variable {name!r},", shape)
            return dict(_fields("", io.loadmat(BytesIO(raw), spmatrix=False)))
        if suffix in (".npy", ".npz"):
            return _read_numpy(path, raw)
        if suffix == ".mtx" or raw.startswith(b"%%MatrixMarket"):
            validation.check_size(str(path), io.mminfo(BytesIO(raw))[:2])
            return {"": io.mmread(BytesIO(raw), spmatrix=False)}
        if suffix in (".libsvm", ".svm", ".svmlight") or LIBSVM.match(raw):
            from sklearn.datasets import load_svmlight_file

            return dict(zip("Xy", load_svmlight_file(BytesIO(raw)), strict=True))
    except LimitError:
        raise
    except NotImplementedError as error:
        raise ValueError(f"{path} is a MATLAB 7.3 file. Save it again with '-v7'.") from error
    except Exception as error:
        if "pickle" in str(error):
            raise ValueError(f"{path} is not a plain NumPy file, and {PICKLED}.") from error
        raise ValueError(
            f"{path} cannot be read as a {suffix or 'LIBSVM'} file: {error}"
        ) from error
    return None


def read_parquet(path: Path, raw: bytes) -> pd.DataFrame:
    """Return the table in a Parquet file."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise ImportError(f"Reading {path} needs PyArrow: run pip install pyarrow.") from error
    try:
        about = parquet.read_metadata(BytesIO(raw))
        validation.check_size(str(path), (about.num_rows, about.num_columns))
        return pd.read_parquet(BytesIO(raw))
    except (ArrowException, OSError) as error:
        raise ValueError(f"{path} cannot be read as a Parquet file: {error}") from error


def as_table(path: Path, variables: dict[str, Any], name: str, transpose: bool = False) -> Table:
    """Return one variable as a table."""
    place, value = f"{path}, variable {name!r}" if name else str(path), variables[name]
    names = None
    if value.dtype.names and value.ndim == 1:
        names = list(value.dtype.names)
        value = np.column_stack([value[field] for field in names])
    values = validation.as_floats(place, value)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{place} must be a matrix or a vector, but has shape {values.shape}.")
    values = values.reshape(len(values), -1)
    values, names = (values.T, None) if transpose else (values, names)
    for key in NAME_VARIABLES:
        stored = variables.get(name[: name.rfind(".") + 1] + key, np.empty(0))
        if stored.dtype.kind in "UO" and stored.size == values.shape[1]:
            names = ["".join(map(str, np.ravel(item))).strip() for item in stored.ravel()]

    def where(row: int, column: int) -> str:
        return f"{place}, row {row + 1}, column {column + 1} ({name_of(names, column)!r})"

    return Table(place, values, where, names)


def _read_numpy(path: Path, raw: bytes) -> dict[str, Any]:
    loaded = np.load(BytesIO(raw), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    check_members(path, loaded.zip, bytes_per_entry=8)
    if {"format", "shape", "data"} <= set(loaded):
        return {"": sparse.load_npz(BytesIO(raw))}
    arrays = {}
    for name in loaded:
        try:
            arrays[name] = loaded[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            warnings.warn(f"{path}: {name!r} is left out, since {PICKLED}.", stacklevel=2)
    return arrays


def _fields(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield MATLAB's variables, and the fields of its structs as STRUCT.FIELD."""
    for name, value in struct.items():
        if not name.startswith("__") and value.dtype.names and value.size == 1:
            inner = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _fields(f"{prefix}{name}.", inner)
        elif not name.startswith("__"):
            yield prefix + name, value


def choose(path: Path, variables: dict[str, Any], vector: bool, advice: str) -> str:
    """Return the name of the only numeric vector, or the only numeric matrix."""
    numeric = {
        name: sum(length > 1 for length in value.shape)
        for name, value in variables.items()
        if value.dtype.kind in "biufc" or not name
    }
    fitting = [name for name, axes in numeric.items() if axes == (1 if vector else 2)]
    fitting = fitting or [name for name, axes in numeric.items() if axes]
    usual = [name for name in fitting if name.split(".")[-1] in (["y"] if vector else ["A", "X"])]
    if len(usual or fitting) != 1:
        kind = "vector" if vector else "matrix"
        raise ValueError(
            f"{path} holds {list(variables)}, and which {kind} to use is unclear. {advice}"
        )
    return (usual or fitting)[0]
