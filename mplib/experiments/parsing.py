"""Parameters as they arrive from a command line, YAML or papermill, which leave some as text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import yaml

from mplib.base import validation

WORDS = {"true": True, "false": False, "none": None, "null": None, "~": None}


class Quoted(str):
    """Text that was written in quotation marks, and so is no number."""


class _Loader(yaml.SafeLoader):
    """Also knows the spellings 1e-6, inf and None."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|inf)$"), None
)
_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("None$"), None)


def load_yaml(text: str | bytes, sections: int = 0) -> Any:
    """Read YAML. The library types the values of a dict, and other values stay text.

    So many outer levels of mappings are `sections` of a file, and do not count as dicts.
    """
    loader = _Loader(text)

    def value_of(node: Any, sections: int, is_typed: bool) -> Any:
        if isinstance(node, yaml.SequenceNode):
            return [value_of(item, 0, is_typed) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            keys = [key.value for key, _ in node.value]
            for key in (key for key in keys if keys.count(key) > 1):
                raise ValueError(f"{key} is given twice. Give it once, with a list of its values.")
            items = (value_of(item, max(sections - 1, 0), not sections) for _, item in node.value)
            return dict(zip(keys, items, strict=True))
        if is_typed or (not node.style and node.value in ("~", "null", "")):
            return loader.construct_object(node)
        return Quoted(node.value) if node.style else node.value

    root = loader.get_single_node()
    return None if root is None else value_of(root, sections, False)


def refuse_grouped_digits(name: str, value: Any) -> None:
    """Refuse text such as "2,500" where it could be one number or a list of two."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", value.strip()):
        raise ValueError(
            f"{name}={value} is ambiguous. Write {value.replace(',', '')} for one number, or "
            f"[{value.replace(',', ', ')}] for a list."
        )


def parse(value: Any, texts: bool = False) -> Any:
    """Turn text such as "1e-6", "[5, 10]" or "omp,lasso" into numbers, lists and dicts.

    With `texts`, the items stay text. One that holds a comma needs quotation marks, in brackets.
    """
    if isinstance(value, str):
        text = value.strip()
        if re.search(r",0\d\d", text) and not texts:  # no number in a list begins with 0
            refuse_grouped_digits("value", text)
        if ends := re.fullmatch(r"range\( *(\d+) *, *(\d+) *\)", text):
            return f"{ends[1]}:{ends[2]}"
        if text.startswith("{") and text.endswith("}"):
            return as_settings(text)
        if text.startswith(("[", "(")) and text.endswith(("]", ")")):
            value = _bracketed(text)
        elif "," in text:
            value = [item.strip() for item in text.split(",") if item.strip()]
    return value if texts else _numbers(value)


def _bracketed(text: str) -> Any:
    nested = text.replace("(", "[").replace(")", "]") if re.search(r"^\(|[\[, ]\(", text) else text
    try:
        items = load_yaml(f"[{nested}]")
    except yaml.YAMLError as error:
        raise ValueError(f"{text!r} is not a list such as [1, 2, 3].") from error
    return items[0] if len(items) == 1 else items  # the outer brackets are optional


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple) and not callable(value):
        return [_numbers(item) for item in value]
    if not isinstance(value, str) or isinstance(value, Quoted):
        return value
    for number in (int, float):
        with suppress(ValueError):
            return number(value.lower().replace(".inf", "inf"))
    return WORDS.get(value.strip().lower(), value.strip())


def as_flag(name: str, value: Any) -> bool:
    """Return True or False, which papermill may have passed as text or as 0 or 1."""
    value = parse(value)
    return validation.check_flag(name, bool(value) if value in (0, 1) else value)


def as_trials(trials: Any) -> list[int]:
    """Return the numbers of some trials, given how many, which ones, or text such as "50:100"."""
    refuse_grouped_digits("trials", trials)
    if not isinstance(trials := parse(trials), Iterable):
        return list(range(validation.check_count("trials", trials, minimum=1)))
    numbers: list[int] = []
    for item in as_list("trials", trials):
        if not isinstance(item, str):
            numbers.append(validation.check_count("Each of trials", item))
        elif (ends := re.fullmatch(r"(\d+) *: *(\d+)", item)) and int(ends[1]) < int(ends[2]):
            numbers += range(int(ends[1]), int(ends[2]))
        else:
            raise ValueError(
                "trials must be an integer of at least 1, a list of trial numbers, or a range such "
                f"as 50:100, which ends with trial 99, not {item!r}."
            )
    return list(dict.fromkeys(numbers))


def as_settings(value: Any) -> dict[str, Any]:
    """Return the settings of a user's problem, from a dict or text such as "{rho: [0, 0.5]}"."""
    if isinstance(value, str):
        with suppress(yaml.YAMLError):
            value = load_yaml(value)
    if not isinstance(value, dict | None):
        raise ValueError(f"settings must map names to values, as {{rho: [0, 0.5]}}, not {value!r}.")
    return value or {}


def as_list(name: str, values: Any, texts: bool = False) -> list[Any]:
    """Return the distinct items of a parameter that takes one value or several."""
    values = parse(values, texts)
    several = isinstance(values, Iterable) and not isinstance(values, str)
    # A callable NamedTuple and an ensemble of regressors can be iterated, but are one method.
    several = several and not (callable(values) or hasattr(values, "fit"))
    items = list(values) if several else [values]
    if not items:
        raise ValueError(f"{name} is empty; give at least one value.")
    try:
        return list(dict.fromkeys(items))
    except TypeError:  # lists and the like, of which there are few
        return [item for k, item in enumerate(items) if callable(item) or item not in items[:k]]
