"""Let notebooks take committed tables that no sweep reads, by the rule in `storage.checks`."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from mplib.base.digests import check_unedited, library_digest
from mplib.experiments.storage import checks
from mplib.experiments.storage.collect import read_trials
from mplib.experiments.sweeps import check_version
from mplib.experiments.user_code.labels import label_of, versioned
from mplib.workflow.workspace import Workspace, stored


def is_reusable(name: str, rows: pd.DataFrame, agrees: Callable[[Any], bool], advice: str) -> bool:
    """Tell whether some rows of a table may be reused. `agrees` computes one of them again."""
    check_unedited()
    if checks.checked_against(stored(name)) != library_digest():
        reason, advice = checks.OTHER_CODE, f"{advice} {checks.RECHECK_ADVICE}"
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
    version: Any,
    workers: int = -1,
    same: Callable[[pd.DataFrame, pd.DataFrame], bool] = lambda a, b: (a == b).all(axis=None),
) -> pd.DataFrame:
    """Return the rows that `compute` gives for each setting in `wanted`, from a table if we may.

    As in a sweep, stored rows serve only under the same label, and only with a `version`.
    """
    version = check_version(version)
    code = versioned(label_of(compute), version)

    def rows_of(setting: dict[Any, Any]) -> pd.DataFrame:
        found = compute(*setting.values())
        return pd.DataFrame([found] if isinstance(found, dict) else found).assign(
            **setting, code=code
        )

    def agrees(setting: dict[str, Any]) -> bool:
        again = rows_of(setting)
        return same(again, pd.DataFrame([setting]).merge(known)[again.columns])

    known = wanted[:0]
    if space.reuse and stored(name).exists():
        known = wanted.merge(pd.read_csv(stored(name)))
        if len(known) and (known.code != code).any():
            reason = checks.OTHER_CODE if version else checks.NO_VERSION
            checks.decline(name, reason, len(wanted), "For fewer, lower trials.")
            known = known[:0]
    held = known[wanted.columns].drop_duplicates()
    if len(held) and not is_reusable(name, held, agrees, "For fewer, lower trials."):
        known, held = known[:0], held[:0]
    missing = pd.concat([wanted, held]).drop_duplicates(keep=False).to_dict("records")
    fresh = Parallel(workers)(map(delayed(rows_of), missing))
    space.tally(
        {"computed": len(fresh), "reused": len(held), "checked": len(checks.sample_of(held))}
    )
    return wanted.merge(pd.concat([known, *fresh] if len(known) else fresh))


def quoted_trials(name: str) -> pd.DataFrame | None:
    """Return committed trials that a notebook quotes, or outside the repository None."""
    if not stored(name).exists():
        print(f"This part is left out, since it quotes {name} from a clone of the repository.")
        return None
    if checks.checked_against(stored(name)) != library_digest():
        print(
            f"{name} is shown as it was stored, and has not been checked against this code of "
            "mplib. `python tasks.py reproduce` compares the two.",
            file=sys.stderr,
        )
    return read_trials(stored(name))
