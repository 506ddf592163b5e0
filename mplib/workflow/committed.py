"""Let notebooks take committed tables that no sweep reads, by the rule in `storage.checks`."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from mplib.base.digests import check_unedited, library_digest
from mplib.experiments.storage import checks
from mplib.experiments.storage.collect import read_trials
from mplib.workflow.workspace import Workspace, stored


def is_reusable(name: str, rows: pd.DataFrame, agrees: Callable[[Any], bool], advice: str) -> bool:
    """Tell whether some rows of a table may be reused. `agrees` computes one of them again."""
    check_unedited()
    if checks.checked_against(stored(name)) != library_digest():
        reason = checks.OTHER_CODE
    elif not all(map(agrees, checks.sample_of(rows).to_dict("records"))):
        reason = checks.SAMPLE_DIFFERS
    else:
        return True
    checks.decline(name, reason, len(rows), advice)
    return False


def rows_for(
    space: Workspace,
    name: str,
    wanted: pd.DataFrame,
    compute: Callable[..., dict[str, Any] | pd.DataFrame],
    workers: int = -1,
    same: Callable[[pd.DataFrame, pd.DataFrame], bool] = lambda a, b: (a == b).all(axis=None),
) -> pd.DataFrame:
    """Return the rows that `compute` gives for each setting in `wanted`, from a table if we may."""

    def rows_of(setting: dict[Any, Any]) -> pd.DataFrame:
        found = compute(*setting.values())
        return pd.DataFrame([found] if isinstance(found, dict) else found).assign(**setting)

    def agrees(setting: dict[str, Any]) -> bool:
        again = rows_of(setting)
        return same(again, pd.DataFrame([setting]).merge(known)[again.columns])

    is_there = space.reuse and stored(name).exists()
    known = wanted.merge(pd.read_csv(stored(name))) if is_there else wanted[:0]
    held = known[wanted.columns].drop_duplicates()
    if len(held) and not is_reusable(name, held, agrees, "For fewer, lower trials."):
        known, held = known[:0], held[:0]
    missing = pd.concat([wanted, held]).drop_duplicates(keep=False).to_dict("records")
    fresh = Parallel(workers)(map(delayed(rows_of), missing))
    space.tally(
        {"computed": len(fresh), "reused": len(held), "checked": len(checks.sample_of(held))}
    )
    return wanted.merge(pd.concat([known, *fresh] if len(known) else fresh))


def quoted_trials(name: str) -> pd.DataFrame:
    """Return committed trials that a notebook quotes as such. Say if the code has changed."""
    if checks.checked_against(stored(name)) != library_digest():
        print(
            f"{name} is shown as it was stored, and has not been checked against this code of "
            "mplib. `python tasks.py reproduce` compares the two.",
            file=sys.stderr,
        )
    return read_trials(stored(name))
