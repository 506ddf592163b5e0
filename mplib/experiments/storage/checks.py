"""The one rule for reusing stored results, whether they are trials or any other table.

1. Today's code made them, or they were checked against it.
2. A sample of them, computed again, still agrees. This notices what no digest sees, such as another
   version of a package or a changed data file.

The committed tables would go stale with each refactoring. So `RECORD`, beside them, names for each
the digest against which `python tasks.py recheck` last compared a larger sample.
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
SAMPLE_DIFFERS = "a sample came out differently, so a package or a data file may have changed"


def checked_against(table: Path) -> str | None:
    """Return the digest against which a committed table was last checked."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        digest = str(json.loads(table.with_name(RECORD).read_bytes())[table.name])
        return library_digest() if RECHECK in os.environ else digest
    return None


def sample_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the first row, which is the oldest, or for `recheck` some from first to last."""
    count = min(int(os.environ.get(RECHECK, 1)), len(rows))
    return rows.iloc[np.linspace(0, len(rows) - 1, count, dtype=int)]


def decline(what: str, reason: str, count: int, advice: str) -> None:
    """Say in one line that stored results are not reused."""
    if RECHECK in os.environ:
        raise ValueError(f"The stored runs of {what} must be computed again: {reason}.")
    print(
        f"The stored runs of {what} are not reused: {reason}. {count:,} run{'s' * (count != 1)} "
        f"will be computed. {advice}",
        file=sys.stderr,
    )
