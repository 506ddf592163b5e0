"""Keep the method notebook's definitions equal to those of `mplib.reference`, their one source."""

import ast
import inspect

from mplib import reference


def definitions(source: str) -> dict[str, slice]:
    """Return the lines of each function and each plain assignment at the top level."""
    found = {}
    for node in ast.parse(source).body:
        lines = slice(node.lineno - 1, node.end_lineno)
        if isinstance(node, ast.FunctionDef):
            found[node.name] = lines
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            found[node.targets[0].id] = lines
    return found


def with_reference(script: str) -> str:
    """Return a script in which whatever the reference defines has the reference's text."""
    source = inspect.getsource(reference)
    originals, original_lines, lines = definitions(source), source.split("\n"), script.split("\n")
    # From the bottom up, so that the places above stay right.
    for name, place in sorted(definitions(script).items(), key=lambda item: -item[1].start):
        if name in originals:
            lines[place] = original_lines[originals[name]]
    return "\n".join(lines)
