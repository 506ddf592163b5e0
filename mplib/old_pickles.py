"""The modules that stored pickles name, and that have moved since.

`pickle.load` looks a class up by the path of its module, so each old path gets a stub.
"""

import sys
from collections import namedtuple
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# An old module, the name that pickles ask of it, and the module that has it now.
MOVED = {
    "convolution": ("Convolution", "operators.convolution"),
    "decomposition": ("Decomposition", "operators.decomposition"),
    "experiments.own": ("_received", "experiments.user_code.own"),
    "experiments.trials": ("Point", "experiments.designs"),
    "likelihood.selector": ("Verdict", "old_pickles"),
    "remedies": ("Remedies", "corrections"),
    "verification": ("Certificate", "tiling.verification"),
}
# A tiling of 1.3 holds one of these, which nothing reads any more.
Verdict = namedtuple("Verdict", ["support", "past_limit"], defaults=[0])


def _moved(name: str, home: str, asked: str) -> Any:
    if asked != name:
        raise AttributeError(f"{asked!r} has moved; see the upgrade table in docs/changes.md.")
    return getattr(import_module(f"mplib.{home}"), name)


for _path, _place in MOVED.items():
    _stub = sys.modules[f"mplib.{_path}"] = ModuleType(f"mplib.{_path}")
    vars(_stub)["__getattr__"] = partial(_moved, *_place)
