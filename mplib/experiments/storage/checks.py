"""The one rule for reusing stored results, whether they are trials or any other table.

1. Today's code of mplib made them, or they were checked against it. If a function of the user's
   had a part in them, the user gives the same `version`.
2. A sample of them, computed again, still agrees. This notices what no digest sees, such as another
   version of a package or a changed data file.

The committed tables would go stale with each refactoring. So `RECORD`, beside them, lists for each
the digests against which `python tasks.py recheck` has compared a larger sample.
"""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from mplib.base.digests import library_digest

RECORD = "checked.json"
# Set by `recheck`, to the size of its samples. Committed tables are then compared whatever their
# digest, and one that fails is an error.
RECHECK = "MPLIB_RECHECK"
OTHER_CODE = "other code made them"
NO_VERSION = "your own functions are run again unless you give version="
RECHECK_ADVICE = "If your edit of mplib changes no result, run `python tasks.py recheck` first."
SAMPLE_DIFFERS = "a sample came out differently, so a package or a data file may have changed"


def is_recheck() -> bool:
    """Tell whether this process runs for `recheck`."""
    return RECHECK in os.environ


def checked_against(table: Path) -> str | None:
    """Return today's digest if a committed table was checked against it, or else the latest."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        digests = json.loads(table.with_name(RECORD).read_bytes())[table.name]
        return library_digest() if is_recheck() or library_digest() in digests else str(digests[-1])
    return None


def is_outdated(table: Path) -> bool:
    """Tell whether a table is a committed one that awaits `recheck`."""
    return checked_against(table) not in (None, library_digest())


def sample_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the first and the last row, and for `recheck` some between them."""
    count = min(int(os.environ.get(RECHECK, 2)), len(rows))
    return rows.iloc[np.linspace(0, len(rows) - 1, count, dtype=int)]


def decline(what: str, reason: str, count: int, advice: str) -> None:
    """Say in one line that stored results are not reused."""
    if is_recheck():
        raise ValueError(f"The stored runs of {what} must be computed again: {reason}.")
    print(
        f"The stored runs of {what} are not reused: {reason}. {count:,} run{'s' * (count != 1)} "
        f"will be computed. {advice}",
        file=sys.stderr,
    )
