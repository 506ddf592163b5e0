"""Write u and v to a CSV file that spreadsheets open safely."""

import csv
import io
import os
from collections.abc import Sequence
from itertools import zip_longest

from mplib.base.writing import replace_file
from mplib.selection import Choice, Posterior

FORMULA_STARTS = ("=", "+", "-", "@")


def save_solution(
    path: str | os.PathLike[str],
    choice: Choice,
    names: Sequence[str] | None = None,
    posterior: Posterior | None = None,
) -> None:
    """Write a row `column, name, u, v` for each column of A, and with a posterior `probability`.

    A name that a spreadsheet would run as a formula gets a leading apostrophe. If v has an
    operator of its own, row j holds its j-th entry, and the shorter of u and v ends in blanks.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> import mplib
    >>> choice = mplib.select_support(mplib.support_tiling([[1, 0], [0, 1]], [3, 0], 2), size=1)
    >>> mplib.save_solution("solution.csv", choice, names=["dose", "age"])
    >>> Path("solution.csv").read_text("utf-8-sig").splitlines()[:2]
    ['column,name,u,v', '0,dose,3.0,0.0']
    """
    n = len(choice.u)
    labels = [f"x{j}" for j in range(n)] if names is None else list(map(str, names))
    extra = {} if posterior is None else {"probability": posterior.probabilities.tolist()}
    for argument, entries in (("names", labels), *(("posterior", p) for p in extra.values())):
        if len(entries) != n:
            raise ValueError(f"{argument} has {len(entries)} entries, but A has {n} columns.")
    columns = {"name": list(map(as_text, labels)), "u": choice.u.tolist(), "v": choice.v.tolist()}
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["column", *columns, *extra])
    rows = zip_longest(*columns.values(), *extra.values(), fillvalue="")
    writer.writerows([number, *row] for number, row in enumerate(rows))
    replace_file(path, text.getvalue().encode("utf-8-sig"))


def as_text(name: str) -> str:
    """Return a name in a form that no spreadsheet runs."""
    return f"'{name}" if name.lstrip().startswith(FORMULA_STARTS) else name
