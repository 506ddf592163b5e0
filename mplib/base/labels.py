"""The labels of rows and columns: keep them for messages, and notice when they do not line up."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

SHOWN = 20  # labels in one message


class Labels(NamedTuple):
    """The labels of a problem's rows and columns, where it has any."""

    rows: Sequence[Any] | None = None
    columns: tuple[str, ...] | None = None


def labels_of(A: Any, y: Any = None) -> Labels:
    """Return the labels of a pandas or polars frame. Those of the rows may come from y."""
    columns = None
    if hasattr(A, "columns") and len(getattr(A, "shape", ())) == 2:
        columns = tuple(map(str, A.columns))
    for index in filter(lambda index: index is not None, map(_index, (A, y))):
        if not index.equals(pd.RangeIndex(len(index))):
            return Labels(index.tolist(), columns)
    return Labels(None, columns)


def listed(positions: Iterable[int], labels: Sequence[Any] | None) -> str:
    """Name some rows or columns for a message. A set is sorted first."""
    chosen = sorted(positions) if isinstance(positions, set) else list(positions)
    words = [str(place) if labels is None else _quoted(labels[place]) for place in chosen[:SHOWN]]
    more = f" and {len(chosen) - SHOWN:,} more" if len(chosen) > SHOWN else ""
    return ", ".join(words) + more


def check_order(A: Any, others: dict[str, Any]) -> None:
    """Refuse arguments that have the labels of A's rows, but in another order."""
    if (rows := _index(A)) is None:
        return
    for name, values in others.items():
        index = _index(values)
        if index is None or len(index) != len(rows) or index.equals(rows):
            continue
        if index.isin(rows).all() and rows.isin(index).all():
            raise ValueError(
                f"{name} has the labels of the table's rows, but in another order. To pair the "
                f"rows by label, give {name}.loc[table.index]; by position, {name}.to_numpy()."
            )


def by_column(name: str, values: Any, A: Any) -> Any:
    """Put a Series in the order of A's columns, if it has their labels."""
    if not (isinstance(values, pd.Series) and hasattr(A, "columns")):
        return values
    columns = pd.Index(list(A.columns))
    known = columns.isin(values.index)
    if values.index.equals(columns) or not known.any():
        return values
    if known.all() and values.index.is_unique and len(values) == columns.nunique():
        return values.loc[columns]
    if values.index.equals(pd.RangeIndex(len(columns))):
        return values  # mere positions, some of which happen to be labels too
    missing = listed((~known).nonzero()[0].tolist(), columns.tolist())
    fault = f"lacks {missing}" if missing else "has other labels too, or repeats some"
    raise ValueError(
        f"{name} is labelled like the columns of A, but {fault}. Give one value for each column, "
        f"or {name}.to_numpy() to pair them by position."
    )


def _index(values: Any) -> Any:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def _quoted(label: Any) -> str:
    return repr(label) if isinstance(label, str) else str(label)
