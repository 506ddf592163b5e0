"""The project's commands: `python tasks.py --list`.

Run as a script, this file needs only Python. It builds .venv from requirements.txt on first use
and hands over to Invoke there. In a ready environment, `invoke TASK` does the same.
"""

import hashlib
import logging
import os
import platform
import signal
import subprocess
import sys
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# The Pythons for which every pin has a wheel.
OLDEST, NEWEST = (3, 11), (3, 13)


def prepared_python() -> Path:
    """Return the interpreter of .venv, installing the pinned versions if they have changed."""
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    stamp, digest = folder / "installed", hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    config = folder / "pyvenv.cfg"
    made_here = config.exists() and f"version = {platform.python_version()}\n" in config.read_text()
    if not (made_here and python.exists() and list(python.parent.glob("pip*"))):
        venv.create(folder, clear=True, with_pip=True, symlinks=os.name != "nt")
    if not (stamp.exists() and stamp.read_text() == digest):
        print("Installing the pinned packages into .venv. This happens once.", flush=True)
        install = ["-m", "pip", "install", "--quiet", "-r", "requirements.txt", "-e", "."]
        if subprocess.call([python, *install], cwd=ROOT):
            sys.exit("The installation failed; see pip's message above. Run again to retry.")
        stamp.write_text(digest)
    return python


if __name__ == "__main__":
    if not OLDEST <= tuple(sys.version_info)[:2] <= NEWEST:
        sys.exit(f"The pinned packages need Python 3.11 to 3.13, not {platform.python_version()}.")
    try:
        invoke = [str(prepared_python()), "-m", "invoke", "--search-root", str(ROOT)]
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command goes on with the installation.")
    invoke += sys.argv[1:] or ["--list"]
    if os.name != "nt":
        os.execv(invoke[0], invoke)
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(invoke))

from collections.abc import Iterator  # noqa: E402

from invoke import Context, Exit, task  # noqa: E402

PARAMETER_HELP = "A notebook parameter as name=value. Repeat for more."


def module(*arguments: str) -> None:
    """Run a Python module in the project's folder, with no shell between."""
    # The module gets Ctrl-C too, and ends in its own way.
    previous = signal.signal(signal.SIGINT, lambda *_: None)
    code = subprocess.call([sys.executable, "-m", *arguments], cwd=ROOT)
    signal.signal(signal.SIGINT, previous)
    if code:
        raise Exit(code=code)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Show a mistake in the input as a message and not as a traceback."""
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        raise Exit(str(error), code=1) from error
    except KeyboardInterrupt:
        # papermill leaves its task behind, whose traceback asyncio would log at exit.
        logging.getLogger("asyncio").disabled = True
        raise Exit("Interrupted. The same command resumes a sweep.", code=130) from None


@task(help={"port": "The port to try first.", "browser": "Open a browser; the default."})
def lab(_: Context, port: int = 8888, browser: bool = True) -> None:
    """Start JupyterLab on the method notebook, for this computer only."""
    from mplib.workflow import notebooks

    start = "--LabApp.default_url=/lab/tree/notebooks/method.ipynb"
    quiet = ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    quiet.append("--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate")
    # So that a terminal in JupyterLab finds papermill.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with notebooks.own_kernel():
        options = ["--ip=127.0.0.1", f"--port={port}", "--allow-root", start, *quiet]
        module("jupyterlab", *options, *["--no-browser"] * (not browser))


@task
def test(_: Context) -> None:
    """Run the tests, and every notebook against its stored output."""
    with tempfile.TemporaryDirectory() as runs:
        os.environ.update(MPLIB_RUNS=runs, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
        module("pytest", "--nbval", "--nbval-current-env", "-n", "2", "--dist", "loadscope")


@task
def lint(_: Context) -> None:
    """Run ruff on all code and mypy on the source, and check the order of imports."""
    module("ruff", "check", ".")
    module("ruff", "format", "--check", ".")
    module("mypy")
    from importlinter.cli import lint_imports

    if lint_imports(str(ROOT / "pyproject.toml"), no_cache=True, no_logo=True):
        raise Exit(code=1)


@task(
    help={
        "full": "All 100 trials of each point, and not the first two.",
        "protocol": "published or independent.",
        "workers": "Processes; by default one for each core.",
        "scheduler": "The address of a Dask scheduler.",
    }
)
def reproduce(
    _: Context,
    full: bool = False,
    protocol: str = "published",
    workers: int = -1,
    scheduler: str = "",
) -> None:
    """Recompute the paper's sweeps, compare with the stored trials, and draw the figures."""
    from mplib.workflow import reproduction

    with plain_errors():
        if not reproduction.reproduce(full, protocol, workers, scheduler or None):
            raise Exit(code=1)


@task(iterable=["parameter"], help={"parameter": PARAMETER_HELP})
def run(_: Context, notebook: str, parameter: list[str]) -> None:
    """Execute one notebook with parameters."""
    from mplib.workflow import notebooks

    with plain_errors():
        print(f"Wrote {notebooks.execute(notebook, notebooks.assignments(parameter))}")


@task(
    iterable=["grid", "parameter"],
    help={
        "grid": "A parameter to vary, as name=a,b,c. Repeat for more.",
        "parameter": PARAMETER_HELP,
        "file": "A YAML file with the sections grid and parameters.",
    },
)
def sweep(_: Context, notebook: str, grid: list[str], parameter: list[str], file: str = "") -> None:
    """Execute a notebook for each combination of parameters, and combine the tables."""
    from mplib.workflow import notebooks

    with plain_errors():
        varied, fixed = notebooks.read_grid(Path(file)) if file else ({}, {})
        varied |= notebooks.assignments(grid)
        fixed |= notebooks.assignments(parameter)
        print(f"Wrote {notebooks.sweep(notebook, varied, fixed)}")


@task
def benchmark(_: Context) -> None:
    """Time the tiling against one decomposition, and against a grid of 100 Lasso paths."""
    from mplib.experiments import benchmarks

    with plain_errors():
        print(benchmarks.headline().drop(columns="method").round(2).to_string(index=False))
    print("ratio, grid_ratio: the tiling and 100 lars_path runs, in decompositions of the same A")
    print("grid_share: the tiles whose support that grid finds")
    print("selection_share: select_support's time over the tiling's\n")
    with plain_errors():
        print(benchmarks.ill_posed_table().round(2).to_string(index=False))
    print("over_grid: the tiling and the choice, over 100 lars_path runs on the same range of β")
    print("verify_share: verify's time over the tiling's")


@task
def html(_: Context) -> None:
    """Build the book in runs/html, from the committed notebooks and docs."""
    from mplib.workflow import book

    with plain_errors():
        print(f"Wrote {book.build()}")


@task(
    iterable=["notebook"],
    help={
        "notebook": "Only this one. Repeat for more.",
        "adopt": "The folder of a finished run, whose tables become the committed ones first.",
    },
)
def refresh(_: Context, notebook: list[str], adopt: str = "") -> None:
    """For maintainers: rebuild the committed notebooks and figures from the .py files."""
    from mplib.workflow import reproduction

    with plain_errors():
        if adopt:
            reproduction.adopt(Path(adopt))
        reproduction.refresh(notebook or sorted(path.stem for path in ROOT.glob("notebooks/*.py")))
