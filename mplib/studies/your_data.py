"""The steps of the your_data notebook, from its parameters to a fit. `wording` tells the result."""

import csv
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.estimator import MultiPenaltyLasso
from mplib.experiments.parsing import as_flag, parse
from mplib.family import Family
from mplib.family.reduction import reduce
from mplib.files.loading import Loaded, read_problem, warn_of_number
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import residuals_of
from mplib.likelihood.score import LEVEL
from mplib.likelihood.search import Search
from mplib.selection import Choice, Posterior, sample_posterior
from mplib.studies import your_data_wording as wording
from mplib.studies.your_data_effects import whole_effects

TEXT_OPTIONS = ("target", "target_column", "missing", "decimal", "encoding", "sheet", "variable")


def diabetes_terms() -> tuple[pd.DataFrame, pd.Series]:
    """Return the diabetes data with squares and products. Sex has two values, so no square."""
    patients, progress = load_diabetes(return_X_y=True, as_frame=True)
    terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    return terms.fit_transform(patients).drop(columns="sex^2"), progress


def diabetes_table() -> Loaded:
    """Return the ten measurements of the diabetes data, in their own units."""
    patients, progress = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    names = ["age", "sex", "body mass index", "blood pressure", "total cholesterol", "LDL", "HDL"]
    names += ["cholesterol / HDL", "log triglycerides", "blood sugar"]
    return Loaded(patients.to_numpy(), progress.to_numpy(), names, list(range(len(progress))), {})


class Report:
    """A table, ready to fit. `parameters` is the notebook's namespace, and is checked at once."""

    # The answer and the last table both ask for these, which takes seconds on a wide table.
    _latest_effects: tuple[tuple[Family, Posterior], pd.DataFrame] | None = None

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        flags = {k: as_flag(k, parameters[k]) for k in ("standardise", "fit_intercept", "positive")}
        size, limit = parse(parameters["size"]), parse(parameters["max_support"])
        for name, count in (("size", size), ("max_support", limit)):
            validation.check_count(name, 0 if count is None else count)
        self.resamples = validation.check_count("resamples", parameters["resamples"])
        # Copies of the notebook from before 1.2 have neither of these.
        outliers = as_flag("outliers", parameters.get("outliers", False))
        level = validation.check_level("level", parse(parameters.get("level", LEVEL)))
        self.notes: list[str] = []  # on the reading, the fit and the posterior
        with self._taking_notes():
            A, self.y, names, rows, self.references = _load(parameters)

        self.weights = None
        if weighting := _columns("weights", parameters["weights"], names):
            if len(weighting) > 1:
                raise ValueError("weights must name one column of numbers.")
            self.weights = validation.check_factors("weights", A[:, weighting[0]], len(A), "rows")
            A = np.delete(A, weighting[0], axis=1)
            del names[weighting[0]]
        self.names, labels = names, pd.Series(names)
        repeats = labels.groupby(labels).cumcount()
        self.spread = np.where((np.ptp(A, axis=0) > 0) & flags["standardise"], A.std(axis=0), 1.0)
        unique = labels.where(repeats == 0, labels + " #" + repeats.map(str))
        self.X = pd.DataFrame(A / self.spread, index=rows, columns=unique)
        self.covariates = _columns("covariates", parameters["covariates"], names)
        self.model = MultiPenaltyLasso(
            size,
            flags["fit_intercept"],
            max_support=limit,
            beta_range="auto",
            covariates=self.covariates,
            positive=flags["positive"],
            outliers=outliers,
            level=level,
        )

    def fit(self) -> MultiPenaltyLasso:
        """Fit the estimator on all rows."""
        with self._taking_notes():
            return self.model.fit(self.X, self.y, sample_weight=self.weights)

    def posterior(self, seed: int) -> Posterior:
        """Sample the posterior of the fit."""
        with self._taking_notes():
            return sample_posterior(self.model.tiling_, seed)

    def row_weights(self) -> Floats:
        """Return the weight of each row in the fit, which is 0 if it was set aside."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights.copy()
        weights[self.model.outliers_] = 0.0
        return weights

    def left_out(self) -> pd.DataFrame:
        """Return each row's `prediction` from the others, its `error`, and that as a z `score`.

        The support and β are those of all rows. Rows that were set aside get their plain error.
        """
        model, weights = self.model, self.row_weights()
        likelihood = ProfileLikelihood(model.tiling_.family, (0.0, np.inf))
        residuals = residuals_of(likelihood, model.choice_.support, model.beta_)
        assert residuals is not None
        errors, scores = self.y - model.predict(self.X), np.full(len(self.y), np.nan)
        errors[residuals.rows] = residuals.misses() / np.sqrt(weights[residuals.rows])
        scores[residuals.rows] = residuals.scores()
        table = {"prediction": self.y - errors, "error": errors, "score": scores}
        return pd.DataFrame(table, index=self.X.index)

    def effects(self, posterior: Posterior | None) -> pd.DataFrame:
        """Return the fitted u and v, and the posterior of u + v, in the units of the data."""
        solution = self.solution()
        table = pd.DataFrame({"u": solution.u, "v": solution.v})
        if posterior is not None:
            table["probability"] = posterior.probabilities
            whole = self._whole_effects(posterior).div(self.spread, axis=0)
            table = table.join(whole.drop(index=self.covariates))
        return table.set_axis(self.X.columns)

    def shares(self) -> pd.Series:
        """Split the variance of y among the covariates, u, v and noise.

        Each gets what it adds to those before it. v is credited only with what it does for rows
        that are left out, since with enough columns it could fit anything.
        """
        weights, X, model = self.row_weights(), self.X.to_numpy(), self.model
        roots, ones = np.sqrt(weights), np.ones((len(X), int(model.fit_intercept)))
        left = []
        for columns in ([], self.covariates, [*self.covariates, *model.support_]):
            B = np.hstack([ones, X[:, columns]]) * roots[:, None]
            residual = roots * self.y - B @ np.linalg.lstsq(B, roots * self.y)[0]
            left.append(residual @ residual / max(np.count_nonzero(roots) - B.shape[1], 1))
        errors = (roots * self.left_out().error)[roots > 0].dropna()
        left.append(float(np.mean(errors**2)) if len(errors) else left[-1])
        unexplained = np.minimum.accumulate(left) / (left[0] or 1.0)
        parts = [*-np.diff(unexplained), unexplained[-1]]
        return pd.Series(parts, ["covariates", "u", "v", "noise"]) + 0.0

    def carriers(self) -> pd.Series:
        """Return each column's share in the variance of the dense part Av, the largest first."""
        weights, v = self.row_weights(), self.model.dense_coef_
        centred = self.X - np.average(self.X, axis=0, weights=weights)
        parts = v * centred.T.dot(weights * centred.dot(v))
        return (parts / (parts.sum() or 1.0)).sort_values(ascending=False, kind="stable")

    def solution(self) -> Choice:
        """Return the choice in the units of the data."""
        choice = self.model.choice_
        return replace(choice, u=choice.u / self.spread, v=choice.v / self.spread)

    def resampled(self, seed: int) -> list[Support]:
        """Choose again on random subsets of 80 % of the rows, by the search that needs no tiles."""
        rng, model, supports = np.random.default_rng(seed), self.model, []
        X, factors = self.X.to_numpy(), np.ones(len(self.names))
        factors[self.covariates] = 0.0
        weights, level = self.row_weights(), model.level
        usable = np.flatnonzero(weights)
        for _ in range(self.resamples):
            rows = rng.permutation(usable)[: int(np.ceil(0.8 * len(usable)))]
            ones = np.ones((len(rows), int(model.fit_intercept)))
            family = reduce(
                X[rows], self.y[rows], None, ones, weights[rows], factors, model.positive
            )
            limit, size = model.tiling_.max_support, model.n_nonzero_coefs
            supports.append(Search(family, (0.0, np.inf), limit, size, level).run().support)
        return supports

    def answer(self, posterior: Posterior | None) -> str:
        """Say in plain words what the fit found, and then what speaks against it."""
        model, names, effects = self.model, self.X.columns, self.effects(posterior)
        sets = posterior.credible_sets() if posterior else []
        chosen = model.support_.tolist()
        named = chosen if posterior is None or model.n_nonzero_coefs else _likely(posterior, chosen)
        lines = [wording.headline(len(named), *self.X.shape)]
        surest = effects.probability.round(2).to_numpy() if posterior else np.ones(len(names))
        for j in sorted(named, key=lambda j: (-surest[j], -abs(model.coef_[j]))):
            others = [names[k] for columns in sets if j in columns for k in columns if k != j]
            lines.append(wording.effect(names[j], effects.iloc[j], others, self.references))
        if set(named) != set(chosen):
            lacks, adds = sorted({*named} - {*chosen}), sorted({*chosen} - {*named})
            lines.append(wording.best_support(list(names[lacks]), list(names[adds]), model.level))
        if self.covariates:
            lines.append(f"Always in, as covariates: {', '.join(names[self.covariates])}.")
        lines += wording.reference_levels(self.references)
        lines += wording.variance(self.shares(), self.carriers(), bool(chosen))
        lines += wording.cautions(self.notes, self.X.index[model.outliers_].tolist())
        return "\n".join(lines)

    def _whole_effects(self, posterior: Posterior) -> pd.DataFrame:
        given = (self.model.tiling_.family, posterior)
        if self._latest_effects is None or self._latest_effects[0] != given:
            self._latest_effects = given, whole_effects(*given)
        return self._latest_effects[1]

    @contextmanager
    def _taking_notes(self) -> Iterator[None]:
        """Add the warnings that are meant for the user to `notes`, and pass the others on."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        for warning in caught:
            if issubclass(warning.category, UserWarning):
                self.notes.append(str(warning.message))
            else:
                warnings.warn(warning.message, stacklevel=4)


def _likely(posterior: Posterior, chosen: list[int]) -> list[int]:
    """Return the columns that are more likely than not, and one for each set that has none."""
    likely = np.flatnonzero(posterior.probabilities > 0.5).tolist()
    for columns in posterior.credible_sets():
        if not set(columns) & set(likely):
            likely.append(max(columns, key=lambda j: (posterior.probabilities[j], j in chosen)))
    return likely


def _load(parameters: Mapping[str, Any]) -> Loaded:
    # papermill turns a name such as 2024 into a number.
    given: dict[str, Any] = {
        key: str(parameters[key]) for key in TEXT_OPTIONS if parameters[key] not in ("", None)
    }
    if not parameters["data"]:
        if "target" in given:
            raise ValueError("target is given, but data is not.")
        return _example(parameters)
    for key in ("header", "index", "transpose"):
        if (value := parse(parameters[key])) is not None:
            given[key] = as_flag(key, value)
            if key != "transpose":
                warn_of_number(key, value)
    codes = _keys(parameters.get("na_values"))
    return read_problem(
        str(parameters["data"]), drop=_keys(parameters["drop"]), na_values=codes, **given
    )


def _example(parameters: Mapping[str, Any]) -> Loaded:
    """Return the diabetes data, less the columns to drop."""
    example = diabetes_table()
    named = [key for name in ("drop", "covariates", "weights") for key in _keys(parameters[name])]
    if set(named) - set(example.names):
        # Version 1.1 showed the table with products, whose columns a command may still name.
        table, progress = diabetes_terms()
        example = example._replace(A=table.to_numpy(), y=progress.to_numpy(), names=list(table))
    dropped = _columns("drop", parameters["drop"], example.names)
    names = [name for j, name in enumerate(example.names) if j not in dropped]
    return example._replace(A=np.delete(example.A, dropped, axis=1), names=names)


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
