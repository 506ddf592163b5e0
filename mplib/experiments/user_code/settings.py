"""The user's own columns: the settings that a problem takes, and the measures that a method gives.

Both travel as JSON, which keeps their types. A combination of settings is a key in trial tables.
"""

import inspect
import json
import reprlib
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np

from mplib.experiments.user_code.labels import plain_name
from mplib.experiments.user_code.own import Own

# The columns of trials, summaries and comparisons, with which the user's must not clash.
TAKEN = """
protocol experiment matrix value beta_min beta_max own_settings trial method code success
symmetric_difference seconds tiles true_beta_ranges warnings error support false_positives
false_negatives actual_m actual_n actual_support_size format trials failed success_rate success_low
success_high mean_symmetric_difference mean_seconds mean_tiles recall false_discovery_rate
difference difference_low difference_high wins losses p_value run own_measures unpaired tiles_low
tiles_high m n support_size sigma signal_noise path_method beta_range max_support seed mplib_digest
recall_low recall_high false_discovery_rate_low false_discovery_rate_high
"""
# The columns of a summary for a measure of the user's: its mean, interval and count.
SUMMARISED = ("mean_{}", "{}_low", "{}_high", "{}_trials")


def combinations(
    label: str, own: Own | None, settings: Mapping[str, Any], built_in: Sequence[str]
) -> list[str]:
    """Return each combination of a problem's settings, or one empty text if it has none."""
    function = own.value if own and callable(own.value) else None
    _check_names(plain_name(label), function, list(settings), built_in)
    names = sorted(settings)
    values = product(*(_values(name, settings[name]) for name in names))
    texts = (json.dumps(dict(zip(names, chosen, strict=True))) for chosen in values)
    return list(dict.fromkeys(texts)) if names else [""]


def refuse_shadowed(own: Own | None, ours: Mapping[str, Any]) -> None:
    """Refuse a problem that would keep its own default where the table shows one of our values."""
    if own is None or not callable(own.value):
        return
    try:
        parameters = list(inspect.signature(own.value).parameters.values())[2:]
    except (TypeError, ValueError):
        return
    for name in (p.name for p in parameters if p.name in ours and p.default != ours[p.name]):
        raise ValueError(
            f"{plain_name(own.label)} has a parameter {name}, which would not get the value "
            f"{ours[name]!r}: that is a setting of every sweep. Read it as model.{name}, or rename "
            "the parameter."
        )


def as_measures(given: Mapping[Any, Any], settings: Sequence[str]) -> str:
    """Return what a method measured as JSON. `settings` are the user's, at its point."""
    measures: dict[str, float] = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"The measure {name!r} needs a name of letters, digits and _.")
        columns = {name, *(pattern.format(name) for pattern in SUMMARISED)}
        for column in sorted(columns.intersection([*TAKEN.split(), *settings])):
            raise ValueError(f"Rename the measure {name!r}: tables have a column {column} already.")
        if isinstance(value, np.ndarray | np.generic) and not value.ndim:
            value = value.item()
        if not isinstance(value, Real | None):
            raise ValueError(f"The measure {name} must be a number, not {reprlib.repr(value)}.")
        if value is not None:
            measures[name] = int(value) if isinstance(value, Integral) else float(value)
    return json.dumps(measures) if measures else ""


def _check_names(problem: str, function: Any, names: list[str], built_in: Sequence[str]) -> None:
    try:
        signature = inspect.signature(function or (lambda rng, model: None))
    except (TypeError, ValueError):  # some compiled functions have no signature
        return
    for name in names:
        if name in built_in:
            raise ValueError(
                f"{name} is a setting of every sweep, and cannot be one of {problem}'s own. Give "
                f"it outside settings and read it as model.{name}, or rename yours."
            )
        try:
            signature.bind_partial(None, None, **{name: None})
        except TypeError:
            known = ", ".join([*built_in, *list(signature.parameters)[2:]])
            raise ValueError(f"{problem} takes no setting {name!r}. It takes {known}.") from None
        if name in TAKEN.split() or not name.isidentifier():
            raise ValueError(f"The setting {name!r} cannot be a column of the trials. Rename it.")
    try:
        signature.bind(None, None, **dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"{problem} is called with rng, model and its settings, but: {error}."
        ) from None


def _values(name: str, given: Any) -> list[Any]:
    is_several = np.iterable(given) and not isinstance(given, str | bytes | Mapping)
    values = list(given) if is_several else [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not values:
        raise ValueError(f"{name} is empty; give at least one value.")
    for value in values:
        if not isinstance(value, str | int | float | None) or value != value:
            raise ValueError(
                f"The values of {name} must be numbers, text, True, False or None, not "
                f"{reprlib.repr(value)}. Give it a name as text, and look that up in the function."
            )
    return values
