"""Execute the notebooks with papermill.

`outputs` says how a run avoids replacing anything.
"""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import pandas as pd
import papermill
from nbclient.exceptions import DeadKernelError

from mplib.experiments.runner.locks import locked
from mplib.workflow.documents import Notebook, locate, names, read
from mplib.workflow.kernels import KERNEL, EncryptingManager, own_kernel
from mplib.workflow.outputs import Ledger
from mplib.workflow.parameters import (
    assignments,
    check,
    declared,
    read_grid,
    typed,
)
from mplib.workflow.workspace import FAILURES, TRIALS_VARIABLE, output_folder

__all__ = ["assignments", "execute", "locate", "names", "own_kernel", "read_grid", "typed"]
ANSWER = "answer.txt"


def execute(notebook: Notebook, parameters: Mapping[str, Any]) -> Path:
    """Run a notebook, and return its executed copy, beside which are its other results."""
    source, values = locate(notebook), typed(notebook, parameters)
    check(notebook, values)
    folder = output_folder(source.stem, values.get("output"))
    inputs, ledger = list(_files_among([source, *values.values()])), Ledger(folder, source.stem)
    with locked(folder, "run"):
        staging = ledger.staging()
        try:
            _run_papermill(source, staging, values)
        except BaseException as error:
            where = f"The unfinished notebook is in {ledger.fail(staging)}"
            if isinstance(error, papermill.PapermillExecutionError):
                if error.ename == "KeyboardInterrupt":
                    raise KeyboardInterrupt from None
                raise ValueError(f"{error.ename}: {error.evalue}\n{where}") from error
            if isinstance(error, DeadKernelError | RuntimeError):
                raise ValueError(f"The kernel died: {error}\n{where}") from error
            raise
        return ledger.publish(staging, inputs) / f"{source.stem}.ipynb"


def answer(result: Path) -> str:
    """Return the answer in words, if the notebook that `execute` returned has written one."""
    path = result.with_name(ANSWER)
    is_ours = path in Ledger(result.parent, result.stem).ours()
    return path.read_text(encoding="utf-8") if is_ours else ""


def failure_note(result: Path) -> str:
    """Say how many runs failed behind what `execute` or `sweep` returned, if any did."""
    table, ledger = result.with_name(FAILURES), Ledger(result.parent, result.stem)
    # A folder without a ledger holds this run alone.
    if not table.exists() or (ledger.path.exists() and table not in ledger.ours()):
        return ""
    count = len(pd.read_csv(table, usecols=[0]))
    return f"{count} runs failed, and the rates leave them out. See {table}"


def _run_papermill(source: Path, staging: Path, values: dict[str, Any]) -> None:
    target, notebook = staging / f"{source.stem}.ipynb", read(source)
    notebook.metadata.setdefault("kernelspec", dict(KERNEL))
    # The executed copy must not be paired with a script.
    notebook.metadata.pop("jupytext", None)
    nbformat.write(notebook, target)
    # papermill fills {name} in paths from the parameters.
    path = str(target).replace("{", "{{").replace("}", "}}")
    values = values | {"output": str(staging)} if "output" in declared(source)[0] else values
    # Trials go straight to the output folder, where an interrupted run finds them again.
    with own_kernel(), patch.dict(os.environ, {TRIALS_VARIABLE: str(staging.parent)}):
        options = {"stderr_file": sys.stderr, "kernel_manager_class": EncryptingManager}
        papermill.execute_notebook(path, path, values, **options)
    # The executed copy names the folder in which its results end up.
    hidden = r"(/|\\+)" + re.escape(staging.name)
    target.write_text(re.sub(hidden, "", target.read_text(encoding="utf-8")), encoding="utf-8")


def _files_among(value: Any) -> Iterator[Path]:
    """Yield the existing files that parameters name."""
    if isinstance(value, list):
        for item in value:
            yield from _files_among(item)
    elif isinstance(value, str | os.PathLike) and os.path.isfile(os.path.expanduser(value)):
        yield Path(value).expanduser()
