"""The steps of the your_data notebook, from its parameters to a fit. `wording` tells the result."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.base.arrays import Floats, Ints
from mplib.base.messages import Finding
from mplib.corrections import Attempt
from mplib.estimator import MultiPenaltyLasso
from mplib.exceptions import MixingWarning, ModelWarning, NonUniqueWarning, SupportSizeWarning
from mplib.family.reduction import Problem
from mplib.files.saving import as_text
from mplib.likelihood.autocorrelation import estimates_in_a_series, spurious_columns
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.residuals import residuals_of
from mplib.selection import sample_posterior
from mplib.studies import your_data_wording as wording
from mplib.studies.your_data_effects import probability_of_any, slopes_on, twins_of, whole_effects
from mplib.studies.your_data_table import load, named_columns, with_all_levels

FOLDS = 10  # of the cross-validation
LIKELY_COLUMNS = 100  # are searched for twins


class Report:
    """A table, ready to fit by a `model`. `reading` holds the options of `load_problem`."""

    def __init__(
        self, reading: Mapping[str, Any], model: MultiPenaltyLasso, weights: Any = "", seed: int = 0
    ) -> None:
        self.model, self.seed = model, validation.check_count("seed", seed)
        self.notes: list[str] = []  # on the reading and on the tiling
        with self._taking_notes():
            table = load(reading)
        fixed = named_columns("covariates", model.covariates, table.names)
        fixed += named_columns("weights", weights, table.names)
        table, self._added = with_all_levels(table, fixed)
        A, self.y, names, rows, self.references, self.lines, self.target = table

        self.weights = None
        if weighting := named_columns("weights", weights, names):
            if len(weighting) > 1:
                raise ValueError("weights must name one column of numbers.")
            self.weights = validation.check_factors("weights", A[:, weighting[0]], len(A), "rows")
            A = np.delete(A, weighting[0], axis=1)
            del names[weighting[0]]
        self.names, labels = names, pd.Series(names)
        repeats = labels.groupby(labels).cumcount()
        unique = labels.where(repeats == 0, labels + " #" + repeats.map(str))
        self.X = pd.DataFrame(A, index=rows, columns=unique)
        self.covariates = named_columns("covariates", model.covariates, names)
        model.set_params(covariates=self.covariates)

    def fit(self) -> None:
        """Fit `model` on all rows, sample its `posterior`, and find the `effects`."""
        with self._taking_notes():
            self.model.fit(self.X, self.y, sample_weight=self.weights)
            self.posterior = sample_posterior(self.model.tiling_, self.seed)
        self._scaled = self.X.to_numpy() / self.model.scale_
        twins = self._twins()
        probabilities = self.posterior.probabilities.copy()
        for column, alike in twins.items():
            probabilities[column] = probability_of_any(self.posterior, alike)
        candidates = self._candidates(probabilities, twins)
        joint = {j: slopes_on(self._scaled, j, alike) for j, alike in (twins | candidates).items()}
        sums = self._contrasts() | {j: slopes for j, slopes in joint.items() if len(slopes) > 1}
        whole = whole_effects(self.model.tiling_.family, self.posterior, weights=sums)
        whole = whole.div(self.model.scale_, axis=0).drop(index=self.covariates)

        fitted = {"u": self.model.sparse_coef_, "v": self.model.dense_coef_}
        table = pd.DataFrame(fitted | {"probability": probabilities}).join(whole)
        # A column with stand-ins has their joint effect, and with twins their probability too.
        self.effects = table.set_axis(self.X.columns)
        is_clear = (table.lower > 0) | (table.upper < 0)
        self.named = {j: alike for j, alike in candidates.items() if is_clear[j]}
        self._allow_for_a_series()

    def _allow_for_a_series(self) -> None:
        """Name only columns that pass the test for spurious regression, with its intervals.

        The posterior takes the rows for independent, so it knows nothing of that test.
        """
        model, problem = self.model, self._problem()
        removed = [
            j for found in model.corrections_ if "spurious" in found.kind for j in found.columns
        ]
        covered = {j for alike in self.named.values() for j in alike}
        tested = [*self.named, *(j for j in model.support_.tolist() if j not in covered)]
        series = spurious_columns(problem, [j for j in tested if j not in removed], model.level)
        self.spurious = sorted({*removed, *series.spurious})
        self.rho = series.rho or model.autocorrelation_
        if not self.rho:
            return
        passed = [j for j in tested if j not in self.spurious]
        effects, named = self.effects, {}
        effects[["lower", "upper"]] = np.nan
        effects.loc[effects.index[self.spurious], "probability"] = np.nan
        for j, estimate in estimates_in_a_series(problem, passed).items():
            value, margin = estimate.value, estimate.margin(0.05)
            interval = value, value - margin, value + margin
            effects.loc[effects.index[j], ["effect", "lower", "upper"]] = interval
            if j in self.named and abs(value) > margin:
                named[j] = self.named[j]
        self.named = named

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
        return pd.DataFrame(table | {"line": self.lines}, index=self.X.index)

    def table(self) -> pd.DataFrame:
        """Return `effects` for a file, with a row for each column."""
        table = self.effects.reset_index(drop=True)
        table.insert(0, "name", list(map(as_text, self.names)))
        return table.rename_axis("column").reset_index()

    def is_series(self) -> bool:
        """Tell whether the errors drift with a selected column, or with a main one of v."""
        main = self.X.columns.get_indexer(self.carriers().index[: wording.NAMED]).tolist()
        columns = {*self.model.support_.tolist(), *main}.difference(self.covariates)
        return bool(self.rho or spurious_columns(self._problem(), sorted(columns), 0.5).rho)

    def explained(self) -> tuple[float, float]:
        """Return the fraction of y's variance that the method predicts, and what v adds to that.

        This is cross-validated. In a series a row is like its neighbours, so the folds are blocks.
        """
        X, weights = self.X.to_numpy(), self.row_weights()
        rows = np.flatnonzero(weights)
        if len(rows) <= 3:
            return np.nan, np.nan
        order = rows if self.is_series() else np.random.default_rng(0).permutation(rows)
        errors = np.zeros((3, len(self.y)))
        for held in np.array_split(order, min(FOLDS, len(rows))):
            rest, attempt = np.setdiff1d(rows, held), self._without(held)
            u, v, gamma, _ = attempt.coefficients(attempt.outcome.support)
            shares = weights[rest] / weights[rest].sum() * self.model.fit_intercept
            whole = self.y[held] - X[held] @ (u + v) - gamma.sum()
            without_v = whole + (X[held] - shares @ X[rest]) @ v
            errors[:, held] = whole, without_v, self.y[held] - shares @ self.y[rest]
        whole, without_v, plain = errors**2 @ weights
        return (max(1 - whole / plain, 0.0), (without_v - whole) / plain) if plain else (0.0, 0.0)

    def carriers(self) -> pd.Series:
        """Return each column's fraction of the variance of the dense part Av, the largest first."""
        weights, v = self.row_weights(), self.model.dense_coef_
        centred = self.X - np.average(self.X, axis=0, weights=weights)
        parts = v * centred.T.dot(weights * centred.dot(v))
        return (parts / (parts.sum() or 1.0)).sort_values(ascending=False, kind="stable")

    def resampled(self, count: int) -> list[Support]:
        """Choose again on random subsets of 80 % of the rows."""
        rng, usable = np.random.default_rng(self.seed), np.flatnonzero(self.row_weights())
        left_out = (
            rng.permutation(usable)[: len(usable) // 5]
            for _ in range(validation.check_count("resamples", count))
        )
        supports = []
        for attempt in map(self._without, left_out):
            support = attempt.outcome.support
            spurious = spurious_columns(attempt.kept, support, self.model.level).spurious
            supports.append(tuple(j for j in support if j not in spurious))
        return supports

    def answer(self) -> str:
        """Say in plain words what the fit found, what it did, and what speaks against it."""
        model, names, effects = self.model, self.X.columns, self.effects
        lines = [wording.headline(len(self.named), *self.X.shape)]
        surest, sizes = effects.probability.round(2).to_numpy(), np.abs(model.coef_ * model.scale_)
        for j in sorted(self.named, key=lambda j: (-surest[j], -sizes[j])):
            others = [names[k] for k in self.named[j] if k != j]
            lines.append(wording.effect(names[j], effects.iloc[j], others, self.references))
        if self.covariates:
            lines.append(f"Always in, as covariates: {', '.join(names[self.covariates])}.")
        lines += wording.reference_levels(self.references)
        if self.rho and self.named:
            lines.append(wording.series_intervals(self.rho))
        if np.ptp(self.y[self.row_weights() > 0]):
            explained, through_v = self.explained()
            is_series = self.is_series()
            lines += ["", wording.variance(explained, is_series, len(model.outliers_))]
            lines += wording.dense_part(explained, through_v, self.carriers(), bool(self.named))
        else:
            lines.append("The target does not vary.")
        words = wording.ReportWords(self.X, self.y, self.target, self.lines, model.tiling_.options)
        done = [found for found in model.corrections_ if "spurious" not in found.kind]
        if self.spurious:
            done.append(Finding("spurious", columns=tuple(self.spurious), sizes=(self.rho,)))
        notes = [*self.notes, *wording.doubts(model, self.posterior, words)]
        return "\n".join([*lines, *wording.cautions(list(map(words.tell, done)), notes)])

    def ranking(self) -> pd.DataFrame:
        """Return the supports by score, with a note on each that outscores the selected one."""
        ranking = self.model.choice_.ranking
        notes = [
            wording.why_not(row, ranking.iloc[0], self.spurious) for row in ranking.itertuples()
        ]
        return ranking.assign(note=["selected", *notes[1:]])

    def _problem(self) -> Problem:
        """Return the table in its own units, as the estimator has fitted it."""
        ones = np.ones((len(self.y), int(self.model.fit_intercept)))
        factors = np.ones(len(self.names))
        factors[self.covariates] = 0.0
        return Problem(self.X.to_numpy(), self.y, None, ones, self.row_weights(), factors)

    def _without(self, rows: Ints) -> Attempt:
        weights = np.ones(len(self.y)) if self.weights is None else self.weights.copy()
        weights[rows] = 0.0
        return self.model.attempt(self.X, self.y, weights)

    def _twins(self) -> dict[int, list[int]]:
        """Return the twins of each column that may be significant."""
        probabilities = self.posterior.probabilities
        likely = np.argsort(-probabilities, kind="stable")[:LIKELY_COLUMNS]
        likely = likely[probabilities[likely] > 1 / LIKELY_COLUMNS]
        free = np.setdiff1d(np.arange(len(self.names)), self.covariates)
        return twins_of(self._scaled, {*likely.tolist(), *self.model.support_.tolist()}, free)

    def _contrasts(self) -> dict[int, dict[int, float]]:
        """Return each level less the mean of the others, where all levels have a column.

        Only such differences can be told from the intercept.
        """
        contrasts, counts = {}, self.X.to_numpy().sum(axis=0)
        for category in (name for name, level in self.references.items() if not level):
            levels = [j for j, name in enumerate(self.names) if name.startswith(f"{category}=")]
            for j in levels:
                shares = counts[levels] / (counts[levels].sum() - counts[j])
                weights = -shares * self.model.scale_[j] / self.model.scale_[levels]
                contrasts[j] = dict(zip(levels, weights, strict=True)) | {j: 1.0}
        return contrasts

    def _candidates(
        self, probabilities: Floats, twins: dict[int, list[int]]
    ) -> dict[int, list[int]]:
        """Return each column that may be significant, with the columns that could replace it.

        These are more likely than not, or lead a credible set. Twins count once.
        """
        posterior, sets = self.posterior, self.posterior.credible_sets()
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

    @contextmanager
    def _taking_notes(self) -> Iterator[None]:
        """Add the warnings that are meant for the user to `notes`, and pass the others on."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        for warning in caught:
            # The answer tells these in its own words, from what the fit and the posterior found.
            if warning.category in (ModelWarning, SupportSizeWarning, MixingWarning):
                continue
            if warning.category is NonUniqueWarning and self._is_our_dependence():
                continue
            if issubclass(warning.category, UserWarning):
                self.notes.append(str(warning.message))
            else:
                warnings.warn(warning.message, stacklevel=4)
