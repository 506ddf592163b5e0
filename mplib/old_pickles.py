"""All that is needed to open the pickles of earlier releases.

`pickle.load` looks a class up by the path of its module, so each old path gets a stub. An object
that lacks a later attribute gets its default as it is loaded.
"""

import sys
from collections import namedtuple
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

# An old module, the name that pickles ask of it, and the module that has it now.
MOVED = {
    "convolution": ("Convolution", "operators.convolution"),
    "decomposition": ("Decomposition", "operators.decomposition"),
    "experiments.own": ("_received", "experiments.user_code.own"),
    "experiments.trials": ("Point", "experiments.designs"),
    "experiments.user_code.pickling": ("_cached", "experiments.user_code.own"),
    "likelihood.selector": ("Verdict", "old_pickles"),
    "remedies": ("Remedies", "old_pickles"),
    "verification": ("Certificate", "tiling.verification"),
}
# A tiling of 1.3 and an estimator of 1.6 hold these, which nothing reads any more.
Verdict = namedtuple("Verdict", ["support", "past_limit"], defaults=[0])
Remedies = namedtuple("Remedies", ["limit", "outliers", "rho", "drift", "cells", "is_raised"])
# For each class, the attributes that it has gained, with the values that old objects imply.
DEFAULTS: dict[str, dict[str, Any]] = {
    "Choice": {
        "covariate_coef": np.zeros(0),
        "doubts": (),
        "outliers": (),
        "findings": (),
        "parameters": None,
    },
    "Model": {"own": None, "own_settings": ""},
    "MultiPenaltyLasso": {
        "covariates": None,
        "positive": False,
        "outliers": False,
        "level": 0.02,
        "standardise": False,
    },
    "Posterior": {"_draws": None, "offered": None, "_joint_draws": None},
    "Tiling": {
        "outliers": (),
        "row_labels": None,
        "extreme_cells": (),
        "options": (),
        "asked_depth": 0,
        "asked_range": None,
        "marginals": None,
    },
}


def upgraded(name: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled object of some class, with all of today's attributes."""
    defaults = DEFAULTS[name]
    if name == "MultiPenaltyLasso" and "coef_" in state:
        # 1.6 fitted on rows that were filtered by 1 − ρL, which have less noise than a new row.
        rho = state["_remedies"].rho if "_remedies" in state else 0.0
        fitted = {"_fitted_support": state["choice_"].support, "_inflation": 1 / (1 - rho**2)}
        defaults = defaults | fitted | {"scale_": np.ones_like(state["coef_"])}
    return defaults | state


def packed_value(packed: Any) -> Any:
    """Return the user's function or matrix in a pickled point. 1.1 has the value alone."""
    if not isinstance(packed, tuple):
        return packed
    # Up to 1.6, the modules that a function imports as it runs came with it.
    for modules in packed[2:]:
        sys.modules.update(modules | sys.modules)
    return packed[0]


class Restorable:
    """A class of `DEFAULTS`, whose pickles may lack attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        name = next(kind.__name__ for kind in type(self).__mro__ if kind.__name__ in DEFAULTS)
        vars(self).update(upgraded(name, state))


def _moved(name: str, home: str, asked: str) -> Any:
    if asked != name:
        raise AttributeError(f"{asked!r} has moved; see the upgrade table in docs/changes.md.")
    return getattr(import_module(f"mplib.{home}"), name)


for _path, _place in MOVED.items():
    _stub = sys.modules[f"mplib.{_path}"] = ModuleType(f"mplib.{_path}")
    vars(_stub)["__getattr__"] = partial(_moved, *_place)
