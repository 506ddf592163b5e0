"""Find the runs of a sweep that tables already hold, also under other names or older labels."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mplib.experiments.runner import store
from mplib.experiments.runner.collect import PathLike, respelled, table_files
from mplib.experiments.runner.store import KEY, SETTINGS
from mplib.experiments.user_code.own import Own, plain_name

SAME_RUN = [*SETTINGS, "trial", "identity"]


class Stored:
    """The finished runs in some tables that are only read, and in the sweep's own `table`."""

    def __init__(
        self,
        others: PathLike | Iterable[PathLike],
        table: Path | None,
        owns: set[Own],
        shapes: set[tuple[int, int]],
    ) -> None:
        self._owns, self.table = owns, table
        self._others = [self._read(path, shapes)[0] for path in table_files(others)]
        self._mine, self._new_labels = store.to_table([]), dict[str, str]()
        self._columns: list[str] = []  # the user's, in the table
        self._measures: set[str] = set()  # those among them that are known to be measures
        if table and table.exists():
            self._mine, self._new_labels = self._read(table)

    def matching(self, wanted: pd.DataFrame) -> pd.DataFrame:
        """Return the finished ones among some runs, under the names that they have in `wanted`."""
        known, unseen = pd.concat([*self._others, self._mine]), []
        for own in (own for own in self._owns if own.opaque and (self._others or self.table)):
            unseen.append(own.label)
            warnings.warn(
                f"{plain_name(own.label)} holds a {own.opaque[0]}, whose changes cannot be seen, "
                "so its stored rows are not reused. Create that object inside the function.",
                stacklevel=3,
            )
        return _matching(
            known[~known[["matrix", "method", "code"]].isin(unseen).any(axis=1)], wanted
        )

    def prepare(self, wanted: pd.DataFrame, computing: bool) -> None:
        """Ready the sweep's table for new rows.

        Runs that it holds under another name are added under the one that is wanted now.
        """
        assert self.table is not None
        held = respelled(self._mine, wanted.own_settings)[KEY].drop_duplicates()
        found = _matching(self._mine, wanted).merge(held, "left", indicator=True)
        renamed = found[found.pop("_merge") == "left_only"].to_dict("records")
        if not (computing or renamed):
            return
        self._warn_of_changed_methods(wanted)
        self._own = pd.concat([self._mine, wanted]).reindex(columns=list(store.OWN))
        names = store.own_columns(self._own)
        self._columns = store.prepare_table(self.table, names, self._new_labels)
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

    def _warn_of_changed_methods(self, wanted: pd.DataFrame) -> None:
        held, asked = set(_identity(self._mine)), set(_identity(wanted))
        for old in sorted({f"{name}@{release}" for (name, _), release in store.CHANGED.items()}):
            name = old.partition("@")[0]
            if old in held and name in asked - held:
                warnings.warn(
                    f"{name} has changed since {self.table} was written. Its old rows stay there "
                    f"as {old}, and this sweep computes new ones.",
                    stacklevel=4,
                )

    def _read(
        self, path: Path, shapes: Iterable[tuple[int, int]] | None = None
    ) -> tuple[pd.DataFrame, dict[str, str]]:
        """Return a table's rows under today's labels, and the labels that this changed."""
        return store.read_rows(path, shapes), {}


def _identity(table: pd.DataFrame) -> pd.Series:
    """Return the label of each row's method, under whatever name it ran."""
    return table.code.where(table.code != "", table.method)


def _matching(known: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    finished = respelled(known[known.error == ""], wanted.own_settings)
    known, wanted = (table.assign(identity=_identity(table)) for table in (finished, wanted))
    known = known.drop(columns=["method", "code"]).drop_duplicates(SAME_RUN, keep="last")
    return wanted.merge(known, on=SAME_RUN).drop(columns="identity")
