"""Execute a notebook with papermill, and say what came of it."""

import json
import os
import re
import sys
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from mplib.experiments.storage.locks import locked
from mplib.workflow.outputs import Ledger, named_files
from mplib.workflow.workspace import FAILURES, TALLY, TRIALS_VARIABLE, tally_line, task_folder
from tasklib.documents import Notebook, differing_partner, locate, read, saved_names
from tasklib.kernels import KERNEL, EncryptingManager, own_kernel
from tasklib.parameters import check, declared, defaults, kept, typed

ANSWER = "answer.txt"
# The tags of cells that no table needs. A sweep skips both kinds.
DEMONSTRATION, FIGURE = "demonstration", "figure"
STORED = (
    "So these results rest on runs that were stored earlier. To compute one of the paper's "
    "figures from nothing, use `python tasks.py reproduce -n NOTEBOOK`."
)


def execute(
    notebook: Notebook,
    parameters: Mapping[str, Any],
    trials: Path | None = None,
    skip: Collection[str] = (),
) -> Path:
    """Run a notebook, and return its executed copy, beside which are its other results.

    Its trials go to that folder too, unless `trials` is another. Cells with a tag in `skip` are
    left out.
    """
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
    ledger = Ledger(folder, source.stem, list(named_files(defaults(source) | values)))
    ledger.check_inputs(saved_names(source))
    if source == folder / f"{source.stem}.ipynb" and source not in ledger.results():
        raise ValueError(f"The executed copy would displace {source}. Give another output.")
    with locked(folder, "run"), patch.dict(os.environ, {TRIALS_VARIABLE: str(trials or folder)}):
        staging = ledger.staging()
        try:
            _run_papermill(source, staging, values, skip)
        except BaseException as error:
            failed = ledger.fail()
            where = f"The unfinished notebook is in {failed}"
            if isinstance(error, papermill.PapermillExecutionError):
                if error.ename == "KeyboardInterrupt":
                    raise KeyboardInterrupt from None
                cause = _describe(error, failed / f"{source.stem}.ipynb")
                raise ValueError(f"{cause}\n{where}") from error
            if isinstance(error, DeadKernelError | RuntimeError):
                raise ValueError(f"The kernel died: {error}\n{where}") from error
            raise
        ledger.publish(staging)
    return folder / f"{source.stem}.ipynb"


def results_of(executed: Path) -> list[Path]:
    """Return the results of the run that gave this executed copy."""
    return Ledger(executed.parent, executed.stem).results()


def answer(executed: Path) -> str:
    """Return the answer in words, if the notebook has written one."""
    files = (path for path in results_of(executed) if path.name == ANSWER)
    return "".join(path.read_text(encoding="utf-8") for path in files)


def counts_of(executed: Path) -> Counter[str]:
    """Return how many runs a notebook has computed, reused and checked, and how many failed."""
    tallies = (path for path in results_of(executed) if path.suffix == TALLY)
    return sum((Counter(json.loads(path.read_bytes())) for path in tallies), Counter())


def closing_lines(counts: Counter[str], result: Path) -> str:
    """Say what was computed, where the result is, and if runs failed."""
    lines = [tally_line(counts)] * bool(counts) + [STORED] * bool(counts["reused"])
    lines.append(f"Wrote {result}")
    if failed := counts["failed"]:
        listing = result.with_name(FAILURES)
        lines.append(f"{failed} runs failed, and the rates leave them out. See {listing}")
    return "\n".join(lines)


def _run_papermill(
    source: Path, staging: Path, values: dict[str, Any], skip: Collection[str]
) -> None:
    target, notebook = staging / f"{source.stem}.ipynb", read(source)
    language = notebook.metadata.get("kernelspec", {}).get("language", "python")
    if not language.lower().startswith("python"):
        raise ValueError(f"{source.name} is a notebook in {language}, and only Python is run.")
    # Its own kernel may be that of another machine, and would lack mplib.
    notebook.metadata.kernelspec = dict(KERNEL)
    # The executed copy must not be paired with a script.
    notebook.metadata.pop("jupytext", None)
    notebook.cells = [c for c in notebook.cells if set(skip).isdisjoint(c.metadata.get("tags", ()))]
    nbformat.write(notebook, target)
    # papermill fills {name} in paths from the parameters.
    path = str(target).replace("{", "{{").replace("}", "}}")
    values = values | {"output": str(staging)} if "output" in declared(source) else values
    with own_kernel(source.parent):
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
