"""The steps of the your_data notebook: from its parameters to a fit, and an answer in words."""

import csv
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from mplib import checks
from mplib.estimator import MultiPenaltyLasso
from mplib.experiments.parsing import as_flag, parse
from mplib.files import load_problem
from mplib.likelihood.evidence import Support
from mplib.likelihood.selector import Selector
from mplib.reduction import reduce
from mplib.selection import Choice, Posterior

TEXT_OPTIONS = ("target", "target_column", "missing", "decimal", "encoding", "sheet", "variable")


def diabetes_terms() -> tuple[pd.DataFrame, pd.Series]:
    """Return the diabetes data with squares and products. Sex has two values, so no square."""
    patients, progress = load_diabetes(return_X_y=True, as_frame=True)
    terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    return terms.fit_transform(patients).drop(columns="sex^2"), progress


class Report:
    """A table, ready to fit. `parameters` is the notebook's namespace, and is checked at once."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        flags = {k: as_flag(k, parameters[k]) for k in ("standardise", "fit_intercept", "positive")}
        size, limit = parse(parameters["size"]), parse(parameters["max_support"])
        for name, count in (("size", size), ("max_support", limit)):
            checks.check_count(name, 0 if count is None else count)
        self.resamples = checks.check_count("resamples", parameters["resamples"])
        A, self.y, names = _load(parameters)

        self.weights = None
        if weighting := _columns("weights", parameters["weights"], names):
            if len(weighting) > 1:
                raise ValueError("weights must name one column of numbers.")
            self.weights = checks.check_factors("weights", A[:, weighting[0]], len(A), "rows")
            A = np.delete(A, weighting[0], axis=1)
            del names[weighting[0]]
        self.names, labels = names, pd.Series(names)
        repeats = labels.groupby(labels).cumcount()
        self.spread = np.where((np.ptp(A, axis=0) > 0) & flags["standardise"], A.std(axis=0), 1.0)
        unique = labels.where(repeats == 0, labels + " #" + repeats.map(str))
        self.X = pd.DataFrame(A / self.spread, columns=unique)
        self.covariates = _columns("covariates", parameters["covariates"], names)
        self.model = MultiPenaltyLasso(
            size,
            flags["fit_intercept"],
            max_support=limit,
            beta_range="auto",
            covariates=self.covariates,
            positive=flags["positive"],
        )

    def fit(self) -> MultiPenaltyLasso:
        """Fit the estimator on all rows."""
        return self.model.fit(self.X, self.y, sample_weight=self.weights)

    def solution(self) -> Choice:
        """Return the choice in the units of the data."""
        choice = self.model.choice_
        return replace(choice, u=choice.u / self.spread, v=choice.v / self.spread)

    def resampled(self, seed: int) -> list[Support]:
        """Choose again on random subsets of 80 % of the rows, by the search that needs no tiles."""
        rng, model, supports = np.random.default_rng(seed), self.model, []
        X, factors = self.X.to_numpy(), np.ones(len(self.names))
        factors[self.covariates] = 0.0
        for _ in range(self.resamples):
            rows = rng.permutation(len(X))[: int(np.ceil(0.8 * len(X)))]
            weights = None if self.weights is None else self.weights[rows]
            ones = np.ones((len(rows), int(model.fit_intercept)))
            family = reduce(X[rows], self.y[rows], None, ones, weights, factors, model.positive)
            limit, size = model.tiling_.max_support, model.n_nonzero_coefs
            supports.append(Selector(family, (0.0, np.inf), limit, size).from_scratch())
        return supports

    def answer(self, posterior: Posterior | None) -> str:
        """Say in plain words what the fit found."""
        names, u, support = self.X.columns, self.solution().u, self.model.choice_.support
        m, n = self.X.shape
        lines = [f"{len(support) or 'None'} of the {n} columns stand out, in {m} samples."]
        sets = posterior.credible_sets() if posterior else []
        for j in sorted(support, key=lambda j: -abs(self.model.coef_[j])):
            line = f"- {names[j]}: one unit more goes with {u[j]:+.3g} in the target"
            line += f" (probability {posterior.probabilities[j]:.2f})" if posterior else ""
            others = [names[k] for columns in sets if j in columns for k in columns if k != j]
            more = f" or {len(others) - 5} more" * (len(others) > 5)
            lines.append(line + f"; {', '.join(others[:5])}{more} could stand in" * bool(others))
        if self.covariates:
            lines.append(f"Always in, as covariates: {', '.join(names[self.covariates])}.")
        centre = np.average(self.y, weights=self.weights)
        residuals = self.y - self.model.predict(self.X)
        errors = [
            self.y - centre,
            residuals + self.X.to_numpy() @ self.model.dense_coef_,
            residuals,
        ]
        total, *left = (np.cov(error, aweights=self.weights, ddof=0) for error in errors)
        if total > 0:
            lines.append(
                f"On these samples, those columns explain {max(0, 1 - left[0] / total):.0%} of "
                f"the variance, and {max(0, 1 - left[1] / total):.0%} with the small effects of "
                "all others."
            )
        return "\n".join(lines)


def _load(parameters: Mapping[str, Any]) -> tuple[Any, Any, list[str]]:
    # papermill turns a name such as 2024 into a number.
    given: dict[str, Any] = {
        key: str(parameters[key]) for key in TEXT_OPTIONS if parameters[key] not in ("", None)
    }
    if not parameters["data"]:
        if "target" in given:
            raise ValueError("target is given, but data is not.")
        table, progress = diabetes_terms()
        table = table.drop(columns=table.columns[_columns("drop", parameters["drop"], list(table))])
        return table.to_numpy(), progress.to_numpy(), list(table)
    options: dict[str, Any] = {
        key: as_flag(key, parameters[key])
        for key in ("header", "index", "transpose")
        if parse(parameters[key]) is not None
    }
    return load_problem(str(parameters["data"]), drop=_keys(parameters["drop"]), **options, **given)


def _keys(value: Any) -> list[str]:
    """Split "a,b" into names. A name with a comma needs a list, or quotation marks."""
    if isinstance(value, list | tuple):
        return list(map(str, value))
    text = "" if value is None else str(value).strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [
        key.strip() for key in next(csv.reader([text], skipinitialspace=True), []) if key.strip()
    ]


def _columns(argument: str, value: Any, names: list[str]) -> list[int]:
    """Return the named columns. The name of a category stands for all its levels."""
    columns = []
    for key in [value] if isinstance(value, str) and value in names else _keys(value):
        found = [j for j, name in enumerate(names) if key in (name, name.partition("=")[0])]
        found = found or [j for j, name in enumerate(names) if key.casefold() == name.casefold()]
        if not found:
            raise ValueError(f"{argument}={key!r} is not among the columns {names[:12]}.")
        columns += found
    return columns
