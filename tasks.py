"""The project's commands: `python tasks.py --list`.

Run as a script, this file needs only Python. It installs what the task needs into .venv, at the
versions of requirements.txt, and hands over to Invoke there. In a ready environment, `invoke TASK`
does the same.
"""

import hashlib
import json
import logging
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# The Pythons for which every pin has a wheel.
OLDEST, NEWEST = (3, 11), (3, 14)
# A file in each environment that this script made. It lists what is installed.
RECORD = "made-by-mplib.json"
# The extra of pyproject.toml that a task calls for, besides "run".
TASK_EXTRAS = {
    "lab": "notebooks",
    "recheck": "notebooks",
    "refresh": "notebooks",
    "html": "book",
    "test": "dev",
    "lint": "dev",
}
# Those of our notebooks that need more than "run". A user's own code may need anything.
NOTEBOOK_EXTRAS = {
    "applications": "studies",
    "rivals": "studies",
    "selection": "studies",
    "your_data": "parquet",
}
OWN_EXTRAS = {"notebooks", "cluster"}


def interpreter(folder: Path) -> Path:
    """Return the Python of an environment."""
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def runs(*command: str | Path) -> bool:
    """Tell whether a command exists and succeeds."""
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def own_environment() -> Path:
    """Return .venv, or .venv-mplib if that is the user's. Only one that we made is ever cleared."""
    for folder in (ROOT / ".venv", ROOT / ".venv-mplib"):
        is_ours = (folder / RECORD).is_file()
        if is_ours and runs(interpreter(folder), "-c", ""):
            return folder
        if not folder.is_symlink() and (is_ours or not folder.exists()):
            venv.create(folder, clear=True, symlinks=os.name != "nt")
            (folder / RECORD).write_text("{}")
            return folder
        print(f"{folder.name} was not made by tasks.py, and is left alone.", file=sys.stderr)
    sys.exit("Move .venv-mplib away, or run `invoke TASK` in an environment of your own.")


def needed_extras(arguments: list[str]) -> set[str]:
    """Return the extras that a command needs."""
    extras = {"run", *(TASK_EXTRAS[word] for word in arguments if word in TASK_EXTRAS)}
    if any("scheduler" in word for word in arguments):
        extras.add("cluster")
    if {"run", "sweep"}.isdisjoint(arguments):
        return extras
    ours = {path.stem for path in ROOT.glob("notebooks/*.ipynb")}.intersection(arguments)
    # A file of settings may name the user's code too, as does FILE.py:NAME or MODULE:NAME.
    has_file = any(word.startswith(("-f", "--file")) for word in arguments)
    if has_file or not ours or any(re.search(r"\w:[^\W\d]", word) for word in arguments):
        return extras | OWN_EXTRAS
    return extras | {NOTEBOOK_EXTRAS[name] for name in ours if name in NOTEBOOK_EXTRAS}


def find_uv(python: Path) -> list[str] | None:
    """Return the command for uv, which installs ten times as fast as pip, if it can be had."""
    if program := shutil.which("uv"):
        return [program]
    fetch = ["-m", "pip", "install", "--quiet", "-c", str(ROOT / "requirements.txt"), "uv"]
    if runs(python, "-m", "uv", "--version") or runs(python, *fetch):
        return [str(python), "-m", "uv"]
    return None


def pip_has_own_index(python: Path) -> bool:
    """Tell whether pip is set to an index of the user's choice, which uv would pass over."""
    settings = subprocess.run([python, "-m", "pip", "config", "list"], capture_output=True).stdout
    uv_is_set = any(name.startswith(("UV_INDEX", "UV_DEFAULT_INDEX")) for name in os.environ)
    return (b".index-url=" in settings or b".no-index=" in settings) and not uv_is_set


def install(python: Path, extras: set[str]) -> bool:
    """Install the project with some extras, by uv or else by pip. Return whether it worked."""
    wanted = ["-c", "requirements.txt", "-e", f".[{','.join(sorted(extras))}]"]
    if not runs(python, "-m", "pip", "--version"):
        runs(python, "-m", "ensurepip", "--default-pip")
    if not (runs(python, "-m", "pip", "--version") or shutil.which("uv")):
        sys.exit("This Python has no pip. On Debian or Ubuntu, install the package python3-venv.")
    if not pip_has_own_index(python) and (uv := find_uv(python)):
        if not subprocess.call([*uv, "pip", "install", "--python", python, *wanted], cwd=ROOT):
            return True
        print("uv failed, so pip tries.", file=sys.stderr)
    command = [str(python), "-m", "pip", "install", "--no-compile", *wanted]
    return not subprocess.call(command, cwd=ROOT, stdout=sys.stderr)


def prepared_python(extras: set[str]) -> Path:
    """Return the interpreter of the environment, installing whatever it lacks."""
    folder = own_environment()
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml"))
    digest = hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    record = folder / RECORD
    try:
        installed = set(json.loads(record.read_text())[digest])
    except (ValueError, KeyError, TypeError):
        installed = set()
    if not (extras <= installed or "dev" in installed):
        print(f"Installing what this task needs into {folder.name}, once.", file=sys.stderr)
        if not install(interpreter(folder), extras):
            sys.exit("The installation failed; see the message above. Run again to retry.")
        record.write_text(json.dumps({digest: sorted(installed | extras)}))
    return interpreter(folder)


if __name__ == "__main__":
    if not OLDEST <= tuple(sys.version_info)[:2] <= NEWEST:
        sys.exit(f"The pinned packages need Python 3.11 to 3.14, not {platform.python_version()}.")
    try:
        python = prepared_python(needed_extras(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command goes on with the installation.")
    # Modules are compiled on first use. If that could not be kept, each new process would spend ten
    # seconds on it, so it goes into the environment, and still not beside the sources.
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(python.parents[1] / "bytecode"))
    invoke = [
        str(python),
        "-m",
        "invoke",
        "--search-root",
        str(ROOT),
        *(sys.argv[1:] or ["--list"]),
    ]
    if os.name != "nt":
        os.execv(invoke[0], invoke)
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(invoke))

from collections.abc import Iterator  # noqa: E402

from invoke import Context, Exit, task  # noqa: E402

HELP = ("--help", "-h")  # which Invoke takes for the name of a notebook
NOTEBOOK_HELP = "The name of one of ours, or the path of any .ipynb or .py notebook."
PARAMETER_HELP = "A notebook parameter as name=value. Repeat for more."

# A console that is not UTF-8 shows a Greek letter by its name, and does not end in a traceback.
for stream in (sys.stdout, sys.stderr):
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="namereplace")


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
        message = "Interrupted. Finished trials are kept, and the same command goes on from them."
        raise Exit(message, code=130) from None


@task(help={"port": "The port to try first.", "browser": "Open a browser; the default."})
def lab(_: Context, port: int = 8888, browser: bool = True) -> None:
    """Start JupyterLab on the method notebook, for this computer only."""
    from tasklib import lab

    # So that a terminal in JupyterLab finds papermill.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with lab.prepared(ROOT) as options:
        module("jupyterlab", *options, f"--port={port}", *([] if browser else ["--no-browser"]))


@task(help={"quick": "Leave out the notebooks and the slow tests."})
def test(_: Context, quick: bool = False) -> None:
    """Run the tests and the docstrings' examples, and every notebook against its stored output."""
    from mplib.experiments.workers import ONE_THREAD
    from tasklib.maintenance import require_checked
    from tasklib.reproduction import KEEP_MEMORY

    if not quick:
        with plain_errors():
            require_checked()
    chosen = ["-m", "not slow"] if quick else ["--nbval", "--nbval-current-env"]
    os.environ.pop("MPLBACKEND", None)  # so that the notebooks show their figures
    with tempfile.TemporaryDirectory() as runs:
        # Both cores are busy with tests, so a sweep takes one worker unless it asks for more.
        os.environ.update(ONE_THREAD | KEEP_MEMORY, MPLIB_RUNS=runs, LOKY_MAX_CPU_COUNT="1")
        # Or Matplotlib would warn of that in each notebook's output.
        if not os.access(Path.home(), os.W_OK):
            os.environ.setdefault("MPLCONFIGDIR", str(Path(runs, "matplotlib")))
        module("pytest", *chosen, "-n", "2", "--dist", "loadscope", "--no-loadscope-reorder")


@task
def lint(_: Context) -> None:
    """Run ruff and mypy, and check the order of imports and that the tables suit the code."""
    from tasklib.maintenance import require_checked

    with plain_errors():
        require_checked()
    module("ruff", "check", ".")
    module("ruff", "format", "--check", ".")
    module("mypy")
    from importlinter.cli import lint_imports

    if lint_imports(str(ROOT / "pyproject.toml"), no_cache=True, no_logo=True):
        raise Exit(code=1)


@task(
    help={
        "notebook": "One experiment: noise, support_size, dimension or fixed_vs_adaptive_beta.",
        "trials": "At each point. By default 100 for fixed_vs_adaptive_beta, else 3, or 2 for all.",
        "full": "All 100 trials of each point.",
        "protocol": "published or independent.",
        "workers": "Processes; by default one for each core.",
        "scheduler": "The address of a Dask scheduler.",
    }
)
def reproduce(
    _: Context,
    notebook: str = "",
    trials: str = "",
    full: bool = False,
    protocol: str = "published",
    workers: int = -1,
    scheduler: str = "",
) -> None:
    """Compute the paper's experiments from nothing, compare the results, and draw the figures."""
    from tasklib import reproduction

    with plain_errors():
        if full and trials:
            raise ValueError("--full stands for --trials 100. Give only one of them.")
        usual = reproduction.DEFAULT_TRIALS.get(notebook, reproduction.FULL_TRIALS)
        count = trials or (reproduction.FULL_TRIALS if full else usual)
        if not reproduction.reproduce(notebook, count, protocol, workers, scheduler or None):
            raise Exit(code=1)


@task(iterable=["parameter"], help={"notebook": NOTEBOOK_HELP, "parameter": PARAMETER_HELP})
def run(_: Context, notebook: str, parameter: list[str]) -> None:
    """Execute one notebook with parameters. It takes the stored runs that still hold."""
    if notebook in HELP:
        return module("invoke", "--help", "run")
    from tasklib import notebooks, parameters

    with plain_errors():
        result = notebooks.execute(notebook, parameters.assignments(parameter))
        print(
            notebooks.answer(result) + notebooks.closing_lines(notebooks.counts_of(result), result)
        )
    return None


@task(
    iterable=["grid", "parameter"],
    help={
        "notebook": NOTEBOOK_HELP,
        "grid": "A parameter to vary, as name=a,b,c. Repeat for more.",
        "parameter": PARAMETER_HELP,
        "file": "A YAML file with the sections grid and parameters.",
        "resume": "Skip the combinations that an unfinished sweep has finished.",
    },
)
def sweep(
    _: Context,
    notebook: str,
    grid: list[str],
    parameter: list[str],
    file: str = "",
    resume: bool = False,
) -> None:
    """Execute a notebook for each combination of parameters, and combine the tables."""
    if notebook in HELP:
        return module("invoke", "--help", "sweep")
    from tasklib import grids, parameters

    with plain_errors():
        varied, fixed = parameters.read_grid(Path(file)) if file else ({}, {})
        varied |= parameters.assignments(grid)
        grids.sweep(notebook, varied, fixed | parameters.assignments(parameter), resume)
    return None


@task
def benchmark(context: Context) -> None:
    """Time the tiling against one decomposition, a grid of Lasso paths, and FISTA."""
    run(context, "performance", ["measure=true"])


@task
def html(_: Context) -> None:
    """Build the book in runs/html, from the docs and the notebooks as they are saved."""
    from tasklib import book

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
    from tasklib import maintenance

    with plain_errors():
        if adopt:
            maintenance.adopt(Path(adopt))
        maintenance.refresh(notebook or sorted(path.stem for path in ROOT.glob("notebooks/*.py")))


@task(iterable=["notebook"], help={"notebook": "Only the tables of this one. Repeat for more."})
def recheck(_: Context, notebook: list[str]) -> None:
    """For maintainers: compare a sample of each committed table with today's code."""
    from tasklib import maintenance

    with plain_errors():
        maintenance.recheck(notebook)
