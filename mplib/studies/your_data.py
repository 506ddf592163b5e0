"""The steps of the your_data notebook, from its parameters to a fit. `wording` tells the result."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Floats, Ints
from mplib.estimator import MultiPenaltyLasso
from mplib.exceptions import NonUniqueWarning
from mplib.experiments.parsing import as_flag, parse
from mplib.family import Family
from mplib.family.reduction import reduce
from mplib.files.saving import as_text
from mplib.likelihood.prediction import beta_for_prediction
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import residuals_of
from mplib.likelihood.search import Search
from mplib.selection import Choice, Posterior, sample_posterior
from mplib.studies import your_data_wording as wording
from mplib.studies.your_data_effects import probability_of_any, twins_of, whole_effects
from mplib.studies.your_data_table import load, named_columns, with_all_levels

FOLDS = 10  # of the cross-validation
LIKELY_COLUMNS = 100  # are searched for twins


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
        outliers = as_flag("outliers", parameters["outliers"])
        level = validation.check_level("level", parse(parameters["level"]))
        self.notes: list[str] = []  # on the reading, the fit and the posterior
        with self._taking_notes():
            table = load(parameters)
        fixed = [
            named_columns(key, parameters[key], table.names) for key in ("covariates", "weights")
        ]
        table, self._added = with_all_levels(table, [*fixed[0], *fixed[1]])
        A, self.y, names, rows, self.references = table

        self.weights = None
        if weighting := named_columns("weights", parameters["weights"], names):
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
        self.covariates = named_columns("covariates", parameters["covariates"], names)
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
        """Return the fitted u and v, and the posterior of u + v, in the units of the data.

        Twins that may stand out each get the probability and the effect of all of them together.
        """
        solution = self.solution()
        table = pd.DataFrame({"u": solution.u, "v": solution.v})
        if posterior is not None:
            table["probability"] = posterior.probabilities
            for column, twins in self._twins(posterior).items():
                table.loc[column, "probability"] = probability_of_any(posterior, twins)
            whole = self._whole_effects(posterior).div(self.spread, axis=0)
            table = table.join(whole.drop(index=self.covariates))
        return table.set_axis(self.X.columns)

    def table(self, posterior: Posterior) -> pd.DataFrame:
        """Return `effects` for a file, with a row for each column."""
        table = self.effects(posterior).reset_index(drop=True)
        table.insert(0, "name", list(map(as_text, self.names)))
        return table.rename_axis("column").reset_index()

    def explained(self) -> float:
        """Return the share of y's variance that the whole method predicts, by cross-validation."""
        X, weights = self.X.to_numpy(), self.row_weights()
        rows = np.random.default_rng(0).permutation(np.flatnonzero(weights))
        errors = np.zeros((2, len(self.y)))
        for held in np.array_split(rows, min(FOLDS, len(rows))) if len(rows) > 3 else ():
            rest = np.setdiff1d(rows, held)
            search = self._search(rest)
            support = search.run().support
            u, v, gamma = search.likelihood.refit(
                support, beta_for_prediction(search.likelihood, support)
            )
            mean = np.average(self.y[rest], weights=weights[rest]) * self.model.fit_intercept
            errors[:, held] = self.y[held] - X[held] @ (u + v) - gamma.sum(), self.y[held] - mean
        ours, plain = errors**2 @ weights
        return float(max(1 - ours / plain, 0.0)) if plain else np.nan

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
        rng, usable = np.random.default_rng(seed), np.flatnonzero(self.row_weights())
        count = int(np.ceil(0.8 * len(usable)))
        subsets = (rng.permutation(usable)[:count] for _ in range(self.resamples))
        return [self._search(rows).run().support for rows in subsets]

    def answer(self, posterior: Posterior | None) -> str:
        """Say in plain words what the fit found, and then what speaks against it."""
        model, names, effects = self.model, self.X.columns, self.effects(posterior)
        chosen = model.support_.tolist()
        named = {j: [j] for j in chosen}
        if posterior is not None:
            named = self._standing_out(posterior, effects.probability.to_numpy())
        lines = [wording.headline(len(named), *self.X.shape)]
        surest = effects.probability.round(2).to_numpy() if posterior else np.ones(len(names))
        for j in sorted(named, key=lambda j: (-surest[j], -abs(model.coef_[j]))):
            others = [names[k] for k in named[j] if k != j]
            lines.append(wording.effect(names[j], effects.iloc[j], others, self.references))
        lacks = [j for j, alike in named.items() if not set(alike) & set(chosen)]
        adds = sorted(set(chosen).difference(*named.values()))
        if lacks or adds:
            lines.append(wording.best_support(list(names[lacks]), list(names[adds]), model.level))
        if self.covariates:
            lines.append(f"Always in, as covariates: {', '.join(names[self.covariates])}.")
        lines += wording.reference_levels(self.references)
        lines += wording.variance(self.explained(), self.shares(), self.carriers(), bool(named))
        lines += wording.cautions(self.notes, self.X.index[model.outliers_].tolist())
        return "\n".join(lines)

    def _search(self, rows: Ints) -> Search:
        """Return the search for a support on some of the rows."""
        model, factors = self.model, np.ones(len(self.names))
        factors[self.covariates] = 0.0
        X, ones = self.X.to_numpy()[rows], np.ones((len(rows), int(model.fit_intercept)))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # as on all rows
            family = reduce(
                X, self.y[rows], None, ones, self.row_weights()[rows], factors, model.positive
            )
        limit, size = model.tiling_.max_support, model.n_nonzero_coefs
        return Search(family, (0.0, np.inf), limit, size, model.level)

    def _twins(self, posterior: Posterior) -> dict[int, dict[int, float]]:
        """Return the twins of each column that has some chance to stand out."""
        likely = np.argsort(-posterior.probabilities, kind="stable")[:LIKELY_COLUMNS]
        likely = likely[posterior.probabilities[likely] > 1 / LIKELY_COLUMNS]
        free = np.setdiff1d(np.arange(len(self.names)), self.covariates)
        return twins_of(self.X.to_numpy(), {*likely.tolist(), *self.model.support_.tolist()}, free)

    def _contrasts(self) -> dict[int, dict[int, float]]:
        """Return each level less the mean of the others, where all levels have a column.

        Only such differences can be told from the intercept.
        """
        contrasts, counts = {}, self.X.to_numpy().sum(axis=0) * self.spread
        for category in (name for name, level in self.references.items() if not level):
            levels = [j for j, name in enumerate(self.names) if name.startswith(f"{category}=")]
            for j in levels:
                shares = counts[levels] / (counts[levels].sum() - counts[j])
                weights = -shares * self.spread[j] / self.spread[levels]
                contrasts[j] = dict(zip(levels, weights, strict=True)) | {j: 1.0}
        return contrasts

    def _standing_out(self, posterior: Posterior, probabilities: Floats) -> dict[int, list[int]]:
        """Return each column that stands out, with the columns that could stand in for it.

        These are more likely than not, or lead a credible set. Twins count once.
        """
        sets, twins = posterior.credible_sets(), self._twins(posterior)
        chosen, named = self.model.support_.tolist(), dict[int, list[int]]()
        likely = np.flatnonzero(probabilities > 0.5).tolist()
        for columns in (columns for columns in sets if not set(columns) & set(likely)):
            likely.append(max(columns, key=lambda j: (probabilities[j], j in chosen)))
        if self.model.n_nonzero_coefs:
            likely = chosen
        for j in sorted(likely, key=lambda j: (j not in chosen, -posterior.probabilities[j])):
            if not any(j in twins.get(other, ()) for other in named):
                alike = (k for columns in sets if j in columns for k in columns)
                named[j] = list(dict.fromkeys([j, *twins.get(j, ()), *alike]))
        return named

    def _is_our_dependence(self) -> bool:
        """Tell whether the columns are dependent only since every level has one."""
        X = self.X.drop(columns=self._added).to_numpy()
        return bool(self._added) and np.linalg.matrix_rank(X - X.mean(axis=0)) == X.shape[1]

    def _whole_effects(self, posterior: Posterior) -> pd.DataFrame:
        given = (self.model.tiling_.family, posterior)
        if self._latest_effects is None or self._latest_effects[0] != given:
            twins = {j: found for j, found in self._twins(posterior).items() if len(found) > 1}
            self._latest_effects = given, whole_effects(*given, weights=self._contrasts() | twins)
        return self._latest_effects[1]

    @contextmanager
    def _taking_notes(self) -> Iterator[None]:
        """Add the warnings that are meant for the user to `notes`, and pass the others on."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        for warning in caught:
            if warning.category is NonUniqueWarning and self._is_our_dependence():
                continue
            if issubclass(warning.category, UserWarning):
                self.notes.append(str(warning.message))
            else:
                warnings.warn(warning.message, stacklevel=4)
