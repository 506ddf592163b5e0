"""Write u and v to a CSV file that spreadsheets open safely."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path

from mplib.selection import Choice

FORMULA_STARTS = ("=", "+", "-", "@")


def save_solution(
    path: str | os.PathLike[str], choice: Choice, names: Sequence[str] | None = None
) -> None:
    """Write a row `column, name, u, v` for each column of A.

    A name that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    labels = [f"x{j}" for j in range(len(choice.u))] if names is None else list(map(str, names))
    if len(labels) != len(choice.u):
        raise ValueError(f"names has {len(labels)} entries, but A has {len(choice.u)} columns.")
    with Path(path).open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["column", "name", "u", "v"])
        for column, name in enumerate(labels):
            text = f"'{name}" if name.lstrip().startswith(FORMULA_STARTS) else name
            writer.writerow([column, text, float(choice.u[column]), float(choice.v[column])])
