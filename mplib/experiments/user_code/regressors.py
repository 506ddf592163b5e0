"""The support of a fitted scikit-learn regressor, in the columns of A."""

from contextlib import suppress
from typing import Any

import numpy as np

from mplib.base import validation
from mplib.base.arrays import Floats, Ints, indices, nonzero

# A column is another, shifted and scaled, if their correlation is this close to ±1.
SAME_COLUMN = 1e-10


def is_regressor(value: object) -> bool:
    """Tell whether a value is a scikit-learn estimator, or the class of one."""
    return hasattr(value, "fit") and hasattr(value, "get_params")


def support_of(fitted: Any, X: Any) -> Ints:
    """Return the columns of X on which a regressor, or the one inside it, has coefficients."""
    n = np.shape(X)[1]
    if hasattr(fitted, "steps"):
        columns = np.arange(n)
        for _, step in fitted.steps[:-1]:
            if step not in (None, "passthrough"):
                given, X = X, step.transform(X)
                columns = columns[_origins(step, given, X)]
        return np.unique(columns[support_of(fitted.steps[-1][1], X)])
    if hasattr(fitted, "get_support") and hasattr(fitted, "predict"):
        # As RFE, whose inner regressor was fitted on the kept columns alone.
        kept = fitted.get_support(indices=True)
        return indices(kept[support_of(fitted.estimator_, fitted.transform(X))])
    for name in ("sparse_coef_", "coef_"):
        if hasattr(fitted, name):
            coefficients = validation.as_floats(name, getattr(fitted, name)).ravel()
            if len(coefficients) != n or np.isnan(coefficients).any():
                raise ValueError(f"{name} must hold a number for each of the {n} columns.")
            return np.flatnonzero(coefficients)
    for name in ("best_estimator_", "regressor_", "estimator_"):
        if hasattr(fitted, name):
            return support_of(getattr(fitted, name), X)
    raise ValueError(f"{type(fitted).__name__} has neither sparse_coef_ nor coef_, so no support.")


def _origins(step: Any, given: Any, made: Any) -> Ints:
    """Return the place in a step's input of each column of its output, by name or else by value."""
    names = getattr(step, "feature_names_in_", [f"x{j}" for j in range(np.shape(given)[1])])
    places = {name: j for j, name in enumerate(names)}
    # A function's "one-to-one" is only its author's word, so the values come first there.
    if not hasattr(step, "func"):
        with suppress(AttributeError, KeyError):
            # A ColumnTransformer puts NAME__ before each.
            made_names = step.get_feature_names_out()
            return indices([places[n if n in places else n.split("__")[-1]] for n in made_names])
    is_same = np.abs(_unit_columns(made).T @ _unit_columns(given)) > 1 - SAME_COLUMN
    if is_same.shape[0] == is_same.shape[1] and is_same.diagonal().all():
        return np.arange(len(is_same))
    if (is_same.sum(axis=1) == 1).all():
        return is_same.argmax(axis=1)
    if getattr(step, "feature_names_out", None) == "one-to-one":
        return np.arange(len(is_same))
    raise ValueError(
        f"The columns that {type(step).__name__} makes are not each one column of A, so the "
        "pipeline has no support. If they are, give that step get_feature_names_out. Or write the "
        "method as a function (A, y, size)."
    )


def _unit_columns(X: Any) -> Floats:
    centred = (X := validation.as_floats("A", X)) - X.mean(axis=0)
    return np.asarray(centred / nonzero(np.linalg.norm(centred, axis=0)))
