"""The project's commands: `python tasks.py --list`.

Run as a script, this file needs only Python 3.11. It builds .venv from requirements.txt on first
use and hands over to Invoke there. In a ready environment, `invoke TASK` does the same.
"""

import hashlib
import os
import signal
import subprocess
import sys
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def prepared_python() -> Path:
    """Return the interpreter of .venv, installing the pinned versions if they have changed."""
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    stamp, digest = folder / "installed", hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    if not (python.exists() and stamp.exists() and stamp.read_text() == digest):
        print("Installing the pinned packages into .venv. This happens once.", flush=True)
        if not python.exists() or not list(python.parent.glob("pip*")):
            venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        install = ["-m", "pip", "install", "--quiet", "-r", "requirements.txt", "-e", "."]
        if subprocess.call([python, *install], cwd=ROOT):
            sys.exit("The installation failed; see pip's message above. Run again to retry.")
        stamp.write_text(digest)
    return python


if __name__ == "__main__":
    if tuple(sys.version_info) < (3, 11):
        sys.exit("mplib needs Python 3.11 or newer.")
    invoke = [str(prepared_python()), "-m", "invoke", "--search-root", str(ROOT)]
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
    if code := subprocess.call([sys.executable, "-m", *arguments], cwd=ROOT):
        raise Exit(code=code)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Show a mistake in the input as a message and not as a traceback."""
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        raise Exit(str(error), code=1) from error
    except KeyboardInterrupt:
        raise Exit("Interrupted. The same command resumes a sweep.", code=130) from None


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

    print(benchmarks.headline().drop(columns="method").round(2).to_string(index=False))
    print("ratio, grid_ratio: the tiling and 100 lars_path runs, in decompositions of the same A")
    print("grid_share: the tiles whose support that grid finds")
    print("selection_share: select_support's time over the tiling's")


@task
def html(_: Context) -> None:
    """Render the committed notebooks as web pages in runs/html."""
    from mplib.workflow import notebooks, workspace

    folder = workspace.output_folder("html")
    sources = [f"notebooks/{name}.ipynb" for name in notebooks.names()]
    module(
        "nbconvert", "--to", "html", "--log-level", "ERROR", "--output-dir", str(folder), *sources
    )
    print(f"Wrote {len(sources)} pages to {folder}")


@task(
    iterable=["notebook"],
    help={
        "notebook": "Only this one. Repeat for more.",
        "adopt": "The folder of a full run, to become the committed table first.",
    },
)
def refresh(_: Context, notebook: list[str], adopt: str = "") -> None:
    """For maintainers: rebuild the committed notebooks and figures from the .py files."""
    from mplib.workflow import reproduction

    with plain_errors():
        if adopt:
            reproduction.adopt(Path(adopt))
        reproduction.refresh(notebook or sorted(path.stem for path in ROOT.glob("notebooks/*.py")))
