"""The digest of the library's numerical code, which every stored run carries.

It goes by the syntax tree, so it does not depend on comments, docstrings, layout, line ends, the
folder or the version of Python.
"""

import ast
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]
# Every other module counts, also one that a user adds.
CANNOT_AFFECT_A_RUN = (
    "experiments/figures.py",
    "experiments/phases.py",
    "experiments/rendering.py",
    "experiments/summaries.py",
    "files/",  # a matrix from a file has a digest of its own
    "plots/",
    "studies/your_data",
    "workflow/",
)


def outline(node: Any) -> str:
    """Write out a syntax tree. Unlike `ast.dump`, this gives the same in every Python."""
    if isinstance(node, list):
        return f"[{','.join(outline(item) for item in node if not _is_docstring(item))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    if isinstance(node, ast.JoinedStr):  # which some Pythons pad with empty text
        return "f" + outline([part for part in node.values if getattr(part, "value", None) != ""])
    # Later Pythons add fields, which are empty in code that does not use them.
    fields = (f"{k}={outline(v)}" for k, v in ast.iter_fields(node) if v not in (None, []))
    return f"{type(node).__name__}({','.join(fields)})"


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def sources() -> dict[str, bytes]:
    """Return the numerical modules as they are on the disk now."""
    files = {file.relative_to(PACKAGE).as_posix(): file for file in PACKAGE.rglob("*.py")}
    return {
        name: file.read_bytes()
        for name, file in files.items()
        # An editor's backups and Jupyter's checkpoints are no modules.
        if all(map(str.isidentifier, name.removesuffix(".py").split("/")))
        and not name.startswith(CANNOT_AFFECT_A_RUN)
    }


def digest_of(modules: dict[str, bytes]) -> str:
    """Return the digest of some modules, by their names and their source."""
    text = "".join(name + outline(ast.parse(modules[name], name)) for name in sorted(modules))
    # It begins with a letter, so that no reader of tables takes it for a number.
    return "d" + hashlib.sha256(text.encode()).hexdigest()[:7]


# Read as the package is imported, since a later edit does not reach the code that runs.
_IMPORTED = sources()


@cache
def library_digest() -> str:
    """Return the digest of the code that this process runs."""
    return digest_of(_IMPORTED)


def check_unedited() -> None:
    """Refuse to go on if the numerical code on the disk is no longer the code that runs."""
    if (now := sources()) != _IMPORTED and digest_of(now) != library_digest():
        raise ValueError(
            "mplib has been edited since Python imported it, so old and new code could mix. "
            "Restart Python or the kernel."
        )
