"""Find and read notebooks, and tell the project's own from edited ones."""

import ast
import hashlib
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from jupytext.config import load_jupytext_config, notebook_formats
from jupytext.paired_paths import paired_paths

from mplib.workflow.workspace import project_root

NOTEBOOK_FORMAT = 4
SUFFIXES = (".ipynb", ".py")
CHECKSUMS = Path("notebooks", "checksums.txt")
Notebook = str | Path


def names() -> list[str]:
    """Return the names of the project's notebooks."""
    return sorted(path.stem for path in (project_root() / "notebooks").glob("*.ipynb"))


def locate(notebook: Notebook) -> Path:
    """Return the file at a path, or the project's notebook with a bare name."""
    path = Path(notebook).expanduser()
    is_bare = str(notebook) == path.name
    if path.suffix in SUFFIXES:
        files = [path]
    else:
        files = [] if is_bare else [Path(f"{path}{suffix}") for suffix in SUFFIXES]
    if found := next((file for file in files if file.is_file()), None):
        return found.resolve()
    if not is_bare:
        raise ValueError(f"There is no .ipynb or .py file at {path.absolute()}.")
    return project_root() / "notebooks" / f"{check_name('notebook', path.stem, names())}.ipynb"


def read(notebook: Notebook) -> Any:
    """Read a notebook from an .ipynb file, or from a script in one of Jupytext's formats."""
    path = locate(notebook)
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix == ".py":
            return jupytext.reads(text, "py")
        return nbformat.reads(text, NOTEBOOK_FORMAT)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{path} is not a notebook: {error}") from error


def differing_partner(path: Path) -> Path | None:
    """Return the other file of a notebook's Jupytext pair, if that has other cells."""
    with suppress(ValueError):
        notebook = read(path)
        formats = notebook_formats(notebook, load_jupytext_config(str(path)), str(path))
        for name, _ in paired_paths(str(path), path.suffix[1:], formats):
            partner = Path(name)
            is_other = partner != path and partner.is_file()
            if is_other and _sources(jupytext.read(partner)) != _sources(notebook):
                return partner
    return None


def _sources(notebook: Any) -> list[str]:
    return [cell.source.strip() for cell in notebook.cells]


def tagged(notebook: Notebook, tag: str) -> list[str]:
    return [cell.source for cell in read(notebook).cells if tag in cell.metadata.get("tags", ())]


def saved_names(notebook: Notebook) -> set[str]:
    """Return the names under which a notebook calls `Workspace.save`, where they are literal."""
    names = set()
    for cell in (cell for cell in read(notebook).cells if cell.cell_type == "code"):
        with suppress(SyntaxError):  # as from a magic
            for node in ast.walk(ast.parse(cell.source)):
                match node:
                    case ast.Call(ast.Attribute(attr="save"), [_, ast.Constant(str(name))]):
                        names.add(name)
    return names


def check_name(kind: str, name: str, options: list[str]) -> str:
    if name not in options:
        guess = "".join(
            f" Did you mean {close!r}?" for close in get_close_matches(name, options, 1)
        )
        raise ValueError(f"{name!r} is not a {kind}.{guess} There are: {', '.join(options)}.")
    return name


def unedited(root: Path) -> list[Path]:
    """Return the notebooks that are as `record_checksum` last saw them. This needs no Git."""
    listing = root / CHECKSUMS
    lines = listing.read_text(encoding="utf-8").splitlines() if listing.exists() else []
    notebooks = sorted(root.glob("notebooks/*.ipynb"))
    return [path for path in notebooks if _checksum_line(path) in lines]


def record_checksum(root: Path, notebook: Path) -> None:
    """Enter a notebook's checksum in the list."""
    lines = {path.name: _checksum_line(path) for path in (*unedited(root), notebook)}
    text = "".join(f"{lines[name]}\n" for name in sorted(lines))
    (root / CHECKSUMS).write_text(text, encoding="utf-8")


def _checksum_line(path: Path) -> str:
    # Git may give a checkout on Windows other line endings.
    content = path.read_bytes().replace(b"\r\n", b"\n")
    return f"{hashlib.sha256(content).hexdigest()}  {path.name}"
