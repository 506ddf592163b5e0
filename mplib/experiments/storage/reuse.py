"""Find the runs of a sweep that tables hold, and that the rule in `checks` lets it reuse."""

from collections.abc import Callable, Collection, Iterable
from itertools import count
from pathlib import Path

import pandas as pd

from mplib.base.digests import library_digest
from mplib.experiments.storage import checks, store
from mplib.experiments.storage.collect import PathLike, respelled, same_outcome, table_files
from mplib.experiments.storage.store import DIGEST, KEY, SETTINGS
from mplib.experiments.user_code.labels import plain_name

UNDIGESTED = [*SETTINGS, "trial", "identity"]
SAME_RUN = [*UNDIGESTED, DIGEST]
# A sample is computed again for each table, method and kind of problem.
GROUP = ["source", "identity", "matrix"]


class Stored:
    """The finished runs in some tables that are only read, and in the sweep's own `table`."""

    def __init__(
        self,
        others: PathLike | Iterable[PathLike],
        table: Path | None,
        shapes: set[tuple[int, int]],
    ) -> None:
        self.table = table
        self._others = [
            store.read_rows(path, shapes).assign(source=str(path))
            for path in table_files(others)
            if path.resolve() != table
        ]
        self._mine = store.read_rows(table) if table and table.exists() else store.to_table([])
        self._columns: list[str] = []  # the user's, in the table
        self._measures: set[str] = set()  # those among them that are known to be measures

    def reusable(
        self,
        wanted: pd.DataFrame,
        compute: Callable[[pd.DataFrame], pd.DataFrame],
        unversioned: Collection[str],
    ) -> tuple[pd.DataFrame, pd.DataFrame, int]:
        """Return the rows to reuse, the runs to compute, and the number of rows that agreed.

        No row is reused whose method or problem has a label in `unversioned`.
        """
        held = pd.concat([*self._others, self._mine.assign(source=str(self.table))])
        held = _finished(held.assign(line=range(len(held))), wanted)
        known = _matching(held, wanted)
        is_unversioned = known.identity.isin(unversioned) | known.matrix.isin(unversioned)
        known, repeated = known[~is_unversioned], known[is_unversioned]
        sample = _sample(known)
        again = sample[KEY].merge(compute(sample), on=KEY)
        pairs = zip(sample.to_dict("records"), again.to_dict("records"), strict=True)
        agrees = pd.Series([same_outcome(*pair) for pair in pairs], sample.index, dtype=bool)
        failed = sample.assign(error=again.error.to_numpy())[~agrees]
        known = _without(known, failed, GROUP)
        missing = _without(wanted, known, KEY)

        unsampled = _without(missing, pd.concat([failed, repeated]), ["method", "matrix"])
        reasons = {
            checks.NO_VERSION: repeated,
            checks.OTHER_CODE: _made_by_other_code(held, unsampled),
            checks.SAMPLE_DIFFERS: failed[failed.error == ""],
            "a sample now ends in an error": failed[failed.error != ""],
        }
        _explain({reason: rows for reason, rows in reasons.items() if len(rows)}, len(missing))
        # An error may pass, but rows that differ must never serve again.
        stale = pd.concat([failed[failed.error == ""], repeated])
        self._set_apart(stale[stale.source == str(self.table)])
        return known[list(store.TYPES)], missing, len(_without(sample, failed, GROUP))

    def prepare(self, wanted: pd.DataFrame, computing: bool) -> None:
        """Ready the sweep's table for new rows.

        Runs that it holds under another name are added under the one that is wanted now.
        """
        assert self.table is not None
        mine = _finished(self._mine, wanted)
        renamed = _without(_matching(mine, wanted), mine, KEY).to_dict("records")
        if computing or renamed:
            self._own = pd.concat([self._mine, wanted]).reindex(columns=list(store.OWN))
            self._columns = store.prepare_table(self.table, store.own_columns(self._own))
            self.add(renamed)

    def add(self, rows: list[store.Row]) -> None:
        """Add rows to the prepared table, which gets a column for each new measure."""
        assert self.table is not None
        new = pd.DataFrame(rows, columns=list(store.OWN))
        if set(store.own_names(new.own_measures)) - self._measures:
            self._own = pd.concat([self._own, new])
            self._columns = store.prepare_table(self.table, store.own_columns(self._own))
            self._measures = set(store.own_names(self._own.own_measures))
        store.append_rows(self.table, rows, self._columns)

    def _set_apart(self, failed: pd.DataFrame) -> None:
        """Mark the sweep's own rows of these methods and problems as those of other code."""
        if failed.empty or self.table is None:
            return
        marks, taken = (f"{library_digest()}-{n}" for n in count(1)), set(self._mine[DIGEST])
        mark = next(mark for mark in marks if mark not in taken)

        def marked(rows: pd.DataFrame) -> pd.DataFrame:
            is_stale = _is_among(_identified(rows), failed, ["identity", "matrix", DIGEST])
            return rows.assign(**{DIGEST: rows[DIGEST].mask(is_stale, mark)})

        store.prepare_table(self.table, change=marked)
        self._mine = marked(self._mine)


def _sample(known: pd.DataFrame) -> pd.DataFrame:
    """Return the oldest row of each group, and that of its first and of its last point."""
    places = set()
    known = known.assign(point=known.groupby(list(SETTINGS), sort=False).ngroup())
    for _, rows in known.sort_values("line").groupby(GROUP, sort=False):
        ends = rows.point.idxmin(), rows.point.idxmax()
        places |= {
            *ends,
            *(checks.sample_of(rows).index if checks.is_recheck() else rows.index[:1]),
        }
    return known.loc[sorted(places)]


def _identified(table: pd.DataFrame) -> pd.DataFrame:
    """Add the label of each row's method, under whatever name it ran."""
    return table.assign(identity=table.code.where(table.code != "", table.method))


def _finished(rows: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    return _identified(respelled(rows[rows.error == ""], wanted.own_settings))


def _matching(finished: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """Return the last copy of each wanted run, under the name that it has in `wanted`."""
    latest = finished.drop(columns=["method", "code"]).drop_duplicates(SAME_RUN, keep="last")
    return _identified(wanted).merge(latest, on=SAME_RUN)


def _is_among(rows: pd.DataFrame, others: pd.DataFrame, columns: list[str]) -> pd.Series:
    found = rows[columns].merge(others[columns].drop_duplicates(), "left", indicator=True)
    return (found["_merge"] == "both").set_axis(rows.index)


def _without(rows: pd.DataFrame, others: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return rows[~_is_among(rows, others, columns)]


def _made_by_other_code(held: pd.DataFrame, missing: pd.DataFrame) -> pd.DataFrame:
    """Return the missing runs of which a table has rows with other digests, ours or the user's."""
    if missing.empty or held.empty:
        return missing[:0]

    def undigested(rows: pd.DataFrame) -> pd.DataFrame:
        labels = {label: plain_name(label) for label in {*rows.identity, *rows.matrix}}
        return rows.assign(identity=rows.identity.map(labels), matrix=rows.matrix.map(labels))

    ours, theirs = undigested(_identified(missing)), undigested(held)
    return ours.merge(theirs[[*UNDIGESTED, "source"]], on=UNDIGESTED)


def _explain(reasons: dict[str, pd.DataFrame], missing: int) -> None:
    if reasons:
        rows = pd.concat(reasons.values())
        names = list(dict.fromkeys(map(plain_name, rows.method.unique())))
        methods = ", ".join(names) if len(names) <= 3 else f"{len(names)} methods"
        tables = ", ".join(dict.fromkeys(Path(source).name for source in rows.source.unique()))
        advice = "For fewer, lower trials or name fewer methods."
        outdated = reasons.get(checks.OTHER_CODE, rows[:0]).source.unique()
        if any(checks.is_outdated(Path(source)) for source in outdated):
            advice += f" {checks.RECHECK_ADVICE}"
        checks.decline(f"{methods} in {tables}", ", or ".join(reasons), missing, advice)
