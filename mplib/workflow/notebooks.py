"""Execute the notebooks with papermill.

`outputs` says how a run avoids replacing anything.
"""

import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import pandas as pd
import papermill
from nbclient.exceptions import DeadKernelError

from mplib.experiments.runner.locks import locked
from mplib.workflow.documents import Notebook, differing_partner, locate, names, read
from mplib.workflow.kernels import KERNEL, EncryptingManager, own_kernel
from mplib.workflow.outputs import Ledger
from mplib.workflow.parameters import (
    assignments,
    check,
    declared,
    files_among,
    kept,
    read_grid,
    typed,
)
from mplib.workflow.workspace import (
    FAILURES,
    SAMPLE,
    TALLY,
    TRIALS_VARIABLE,
    tally_line,
    task_folder,
)

__all__ = ["assignments", "execute", "locate", "names", "own_kernel", "read_grid", "typed"]
ANSWER = "answer.txt"
STORED = (
    "\nSo these results rest on runs that were stored earlier. To compute one of the paper's "
    "figures from nothing, use `python tasks.py reproduce -n NOTEBOOK`."
)


def execute(notebook: Notebook, parameters: Mapping[str, Any]) -> Path:
    """Run a notebook, and return its executed copy, beside which are its other results."""
    source, values = locate(notebook), typed(notebook, parameters)
    check(notebook, values)
    folder = task_folder(source.stem, values.get("output"))
    if earlier := [name for name in kept(source) if name not in parameters]:
        print(f"{source.name} keeps what it last ran with: {', '.join(earlier)}.", file=sys.stderr)
    if partner := differing_partner(source):
        print(
            f"{source.name} runs, but its pair {partner.name} has other cells. To run those, give "
            f"{partner} as the notebook.",
            file=sys.stderr,
        )
    inputs, ledger = list(files_among([source, *values.values()])), Ledger(folder, source.stem)
    with locked(folder, "run"):
        staging = ledger.staging()
        try:
            _run_papermill(source, staging, values)
        except BaseException as error:
            failed = ledger.fail(staging)
            where = f"The unfinished notebook is in {failed}"
            if isinstance(error, papermill.PapermillExecutionError):
                if error.ename == "KeyboardInterrupt":
                    raise KeyboardInterrupt from None
                cause = _describe(error, failed / f"{source.stem}.ipynb")
                raise ValueError(f"{cause}\n{where}") from error
            if isinstance(error, DeadKernelError | RuntimeError):
                raise ValueError(f"The kernel died: {error}\n{where}") from error
            raise
        return ledger.publish(staging, inputs) / f"{source.stem}.ipynb"


def answer(result: Path) -> str:
    """Return the answer in words, if the notebook that `execute` returned has written one."""
    path = result.with_name(ANSWER)
    is_ours = path in Ledger(result.parent, result.stem).ours()
    return path.read_text(encoding="utf-8") if is_ours else ""


def tally(results: Iterable[Path]) -> str:
    """Add up what executed notebooks said about the runs that they computed and reused."""
    cells = (cell for result in results for cell in read(result).cells)
    said = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))

    def totals(line: str) -> list[int]:
        found = re.finditer(re.escape(line).replace(r"\{:,\}", r"([\d,]+)"), said)
        columns = zip(*(match.groups() for match in found), strict=True)
        return [sum(int(text.replace(",", "")) for text in column) for column in columns]

    if not totals(TALLY):
        return ""
    computed, reused = totals(TALLY)
    return tally_line(computed, reused, sum(totals(SAMPLE))) + STORED * bool(reused)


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
    language = notebook.metadata.get("kernelspec", {}).get("language", "python")
    if not language.lower().startswith("python"):
        raise ValueError(f"{source.name} is a notebook in {language}, and only Python is run.")
    # Its own kernel may be that of another machine, and would lack mplib.
    notebook.metadata.kernelspec = dict(KERNEL)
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


def _describe(error: papermill.PapermillExecutionError, executed: Path) -> str:
    """Say what stopped a notebook. A failing magic raises no exception, and only prints."""
    if error.ename != "CellExecutionError":
        return f"{error.ename}: {error.evalue}"
    cells = (cell for cell in read(executed).cells if cell.source == error.source)
    said = (output.get("text", "") for cell in cells for output in cell.get("outputs", ()))
    return f"This cell failed:\n{error.source}\n{''.join(said).strip()}"
