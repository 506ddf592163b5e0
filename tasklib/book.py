"""Build the book: the README, the docs and the saved notebooks as one site."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

from mplib.workflow.outputs import move_to_earlier
from mplib.workflow.workspace import project_root, task_folder
from tasklib.documents import unedited

SOURCES = (
    "README.md",
    "CITATION.cff",
    "mplib/reference.py",
    "docs/*",
    "notebooks/*.ipynb",
    "figures/*.png",
    "mplib/*/*/*.md",
)


def build() -> Path:
    """Return the book's first page. Any warning, such as a broken link, fails the build."""
    root, folder = project_root(), task_folder("html")
    if edited := sorted(set(root.glob("notebooks/*.ipynb")) - set(unedited(root))):
        names = ", ".join(path.name for path in edited)
        print(f"The book takes in your saved edits, and their data: {names}.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as staging:
        source, site = Path(staging, "source"), Path(staging, "site")
        # The same layout as in the repository, so that the same links work in both.
        for path in (path for pattern in SOURCES for path in root.glob(pattern) if path.is_file()):
            (copy := source / path.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            if path.suffix == ".ipynb":
                _copy_notebook(path, copy)
            else:
                shutil.copyfile(path, copy)
        contents = (source / "docs" / "contents.txt").read_text(encoding="utf-8")
        with (source / "README.md").rename(source / "index.md").open("a", encoding="utf-8") as page:
            page.write(f"\n{contents}")
        options = ["-q", "-W", "--keep-going", "-c", "source/docs", "-d", "trees", "source", "site"]
        if subprocess.call([sys.executable, "-m", "sphinx", *options], cwd=staging):
            raise ValueError("The book has the faults above, and was not written.")
        # Into an empty folder, or the pages and figures of an earlier edit would stay in the book.
        move_to_earlier([folder] if any(folder.iterdir()) else [], folder.parent)
        shutil.copytree(site, folder, dirs_exist_ok=True)
    return folder / "index.html"


def _copy_notebook(source: Path, target: Path) -> None:
    """Copy a notebook, with each cell's `alt` text where the book looks for it."""
    notebook = nbformat.read(source, as_version=4)
    for cell in notebook.cells:
        for error in (out for out in cell.get("outputs", ()) if out.output_type == "error"):
            raise ValueError(
                f"{source.name} was saved with a traceback ({error.ename}). Run it to its end, or "
                "restore it, and build the book again."
            )
        if "alt" in cell.metadata:
            cell.metadata.mystnb = {"image": {"alt": cell.metadata.alt}}
        if "hide-cell" in cell.metadata.get("tags", ()):
            prompts = {"code_prompt_show": "Show the solution", "code_prompt_hide": "Hide it"}
            cell.metadata.mystnb = prompts
    nbformat.write(notebook, target)
