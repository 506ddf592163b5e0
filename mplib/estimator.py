"""The tiling and the choice of a support, as a scikit-learn regressor."""

import warnings
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from mplib import old_pickles
from mplib.base import validation
from mplib.base.arrays import BLOCK, Floats, Ints
from mplib.base.labels import Labels, check_order, labels_of
from mplib.base.messages import EstimatorWords, Finding
from mplib.corrections import Attempt, Options, corrected
from mplib.exceptions import ModelWarning
from mplib.family.reduction import Problem, check_general, warn_of_huge_columns
from mplib.likelihood.autocorrelation import spurious_columns
from mplib.likelihood.prediction import predictive_variance
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL
from mplib.selection.choice import check_rule, choose, narrowed, warn_of
from mplib.selection.rules import Rule
from mplib.tiling import Tiling
from mplib.tiling.construction import build_tiling, check_settings
from mplib.tiling.result import Origin


class MultiPenaltyLasso(RegressorMixin, BaseEstimator):
    """Linear regression whose coefficients are a few large ones, u, plus many small ones, v.

    With an empty support this is ridge regression. The fit scales the columns, raises its search
    limit as needed, and sets gross errors aside. If the rows form a series, it removes spurious
    columns from `support_`. One `ModelWarning` lists these corrections. Predictions do not depend
    on the order of the rows. For `SelectFromModel`, give `importance_getter="sparse_coef_"` and a
    small `threshold`, since `coef_` has no zeros.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The size of the support. By default the data decide.
    fit_intercept : bool
    max_support : int, optional
        The search limit. By default `n_nonzero_coefs`, or else as many as the data ask for, up to
        half the samples.
    standardise : bool
        Give all columns the same spread, so that their units do not matter. Turn it off where
        their sizes mean something, as in spectra.
    outliers : "auto" or bool
        "auto" sets only gross errors aside, such as typing errors, and keeps a long tail. True
        sets every outlying row aside, and False none.
    beta_range, method, positive
        See `support_tiling`. β is that of the scaled columns.
    rule, refine, level
        See `select_support`.
    covariates : list
        The names or positions of columns of X that are always in and never penalised.

    Attributes
    ----------
    support_ : array
        The indices of the large coefficients.
    sparse_coef_ : array
        The sparse part u. The coefficients of covariates stand in it, but not in `support_`.
    dense_coef_ : array
        The dense part v.
    coef_ : array
        Their sum. All three are in the units of X and y.
    intercept_ : float
        The constant term.
    beta_ : float
        The β of the fit. It is the mode under Jeffreys' prior, unless the leave-one-out
        residuals speak clearly for another.
    choice_ : Choice
        The chosen support, with its ranking, and the findings that no correction has removed.
    scale_ : array
        What each column was divided by. `tiling_` is that of the scaled columns.
    max_support_ : int
        The search limit that was reached.
    autocorrelation_ : float
        The ρ of the errors in the test for spurious columns, or 0 if no column was at risk.
    remedies_ : tuple of str
        What the fit did, a sentence for each correction.
    corrections_ : tuple
        The same as values, each with its `kind`, `rows` and `columns`.

    Examples
    --------
    >>> import numpy as np
    >>> import mplib
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((50, 80))
    >>> y = 10 + 3 * X[:, 7] - 2 * X[:, 40] + X @ rng.uniform(-0.1, 0.1, 80)
    >>> model = mplib.MultiPenaltyLasso().fit(X, y)
    >>> model.support_.tolist(), round(model.intercept_)
    ([7, 40], 10)
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        fit_intercept: bool = True,
        *,
        max_support: int | None = None,
        beta_range: tuple[float, float] | str = (0.0, np.inf),
        method: str = "lasso",
        rule: str | Rule = "evidence",
        refine: bool = True,
        covariates: Any = None,
        positive: bool = False,
        outliers: bool | str = "auto",
        level: float = LEVEL,
        standardise: bool = True,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.fit_intercept = fit_intercept
        self.max_support = max_support
        self.beta_range = beta_range
        self.method = method
        self.rule = rule
        self.refine = refine
        self.covariates = covariates
        self.positive = positive
        self.outliers = outliers
        self.level = level
        self.standardise = standardise

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose a support, among the tiles at plausible β. Weights are precisions.

        Returns
        -------
        self

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> X = np.random.default_rng(0).standard_normal((20, 5))
        >>> mplib.MultiPenaltyLasso().fit(X, 2 * X[:, 3]).sparse_coef_.round(6).tolist()
        [0.0, 0.0, 0.0, 2.0, 0.0]
        """
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        labels, options = labels_of(X, y), self._options()
        problem = self._problem(X, y, sample_weight, reset=True)
        labels = Labels(labels.rows, tuple(getattr(self, "feature_names_in_", ())) or None)
        if not self.standardise:
            warn_of_huge_columns(problem, labels.columns, stacklevel=2)
        fit = corrected(problem, options)

        # Other rules than the likelihood may prefer tiles at any β.
        auto = isinstance(self.beta_range, str)
        narrow = auto or (self.rule == "evidence" and self.refine)
        given = ["outliers"] * (self.outliers is True) + ["intercept"] * self.fit_intercept
        given += ["sample_weight"] * (sample_weight is not None)
        outliers = fit.corrections.outliers
        origin = Origin(labels.columns, labels.rows, outliers, fit.cells, tuple(given))
        tiling = build_tiling(
            fit.family,
            fit.corrections.limit,
            options.beta_range,
            self.method,
            origin,
            auto=narrow,
            size=options.size,
            guess=(fit.marginals, fit.outcome.support),
        )
        words = EstimatorWords(labels, given)

        def check(support: Support) -> list[Finding]:
            return fit.findings if support == fit.outcome.support else fit.diagnose(support)

        choice = choose(tiling, options.size, self.rule, self.refine, self.level, (), words, check)
        u, v, gamma, beta = fit.coefficients(choice.support)
        choice = replace(choice, u=u, v=v, beta=beta, covariate_coef=gamma)
        self.coef_, self.intercept_ = u + v, float(gamma.sum())
        self.beta_, self.scale_, self.max_support_ = beta, fit.scale, fit.corrections.limit
        self._searched, self._fitted_support, self._inflation = tiling, choice.support, 1.0
        self._whole_range = tiling.beta_range if auto else options.beta_range

        # Only from here on does the order of the rows matter, and no prediction changes.
        series = spurious_columns(fit.kept, choice.support, self.level)
        done = fit.corrections.findings()
        if series.spurious:
            kind = "spurious" if options.size is None else "spurious_kept"
            done.append(Finding(kind, columns=series.spurious, sizes=(series.rho,)))
        if series.spurious and options.size is None:
            kept = tuple(j for j in choice.support if j not in series.spurious)
            choice = narrowed(choice, tiling, kept)
        self.choice_, self.support_ = choice, np.array(choice.support, dtype=np.intp)
        self.sparse_coef_, self.dense_coef_, self.autocorrelation_ = choice.u, choice.v, series.rho
        self._corrections, self.corrections_ = fit.corrections, tuple(done)
        self.remedies_ = tuple(map(words.tell, done))
        if self.remedies_:
            warnings.warn(" ".join(self.remedies_), ModelWarning, stacklevel=2)
        warn_of(choice.findings, words)
        return self

    def attempt(self, X: Any, y: Any, sample_weight: Any) -> Attempt:
        """Fit the same rows under other weights, with the same corrections and without tiles.

        This is for the rest of the package, which resamples and cross-validates with it.
        """
        return Attempt(
            self._problem(X, y, sample_weight, reset=False), self._options(), self._corrections
        )

    @property
    def outliers_(self) -> Ints:
        """The positions of the rows that were set aside."""
        check_is_fitted(self)
        return np.array(self.choice_.outliers, dtype=np.intp)

    @cached_property
    def tiling_(self) -> Tiling:
        """The `Tiling` over all of `beta_range`, computed on first use."""
        check_is_fitted(self)
        part = self._searched
        if part.beta_range == self._whole_range:
            return part
        return build_tiling(
            part.family, part.max_support, self._whole_range, part.method, part.origin
        )

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return X(u + v) plus the intercept.

        With `return_std`, also return the standard deviation of a new sample of weight 1, given
        the chosen support and β.

        Returns
        -------
        mean : (samples,) array
        std : (samples,) array, only with `return_std`

        Examples
        --------
        >>> import numpy as np
        >>> import mplib
        >>> X = np.random.default_rng(0).standard_normal((20, 5))
        >>> model = mplib.MultiPenaltyLasso().fit(X, 1 + 2 * X[:, 3])
        >>> model.predict(np.ones((1, 5))).round(6).tolist()
        [3.0]
        """
        check_is_fitted(self)
        validation.check_unmasked("X", X)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        mean = np.asarray(X @ self.coef_ + self.intercept_)
        return (mean, self._deviations(X)) if return_std else mean

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(old_pickles.upgraded("MultiPenaltyLasso", state))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __dir__(self) -> list[str]:
        # Tools that look at every attribute must not set off the whole tiling.
        return [name for name in super().__dir__() if name != "tiling_" or name in vars(self)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _deviations(self, X: Any) -> Floats:
        if not hasattr(self, "_searched"):
            raise ValueError("This estimator was fitted by mplib 1.0. Fit it again for return_std.")
        family, variances = self._searched.family, []
        assert family.reduction is not None
        likelihood, free = ProfileLikelihood(family, self._whole_range), family.reduction.free
        # In blocks, so that a sparse X is never dense as a whole.
        for block in gen_batches(X.shape[0], max(2 * BLOCK // X.shape[1], 1)):
            rows = validation.as_floats("X", X[block]) / self.scale_
            # The intercept comes first. A trend of a stored estimator is taken at its middle, 0.
            fixed = np.zeros((len(rows), len(family.reduction.on_y) - len(free)))
            fixed[:, : len(self.choice_.covariate_coef)] = 1.0
            new = rows, np.hstack([fixed, rows[:, free]])
            variances.append(
                predictive_variance(
                    likelihood, self._fitted_support, self.beta_, *new, self._inflation
                )
            )
        return np.sqrt(np.concatenate(variances))

    def _options(self) -> Options:
        """Check the parameters, as far as that needs no data."""
        within, _ = check_settings(self.beta_range, self.method, self.positive)
        for name in ("fit_intercept", "refine", "standardise"):
            validation.check_flag(name, getattr(self, name))
        if isinstance(self.outliers, str):
            validation.check_option("outliers, unless True or False,", self.outliers, ["auto"])
        else:
            validation.check_flag("outliers", self.outliers)
        validation.check_level("level", self.level)
        size, limit = self.n_nonzero_coefs, self.max_support
        check_rule(self.rule, size)
        if size is not None:
            size = validation.check_count("n_nonzero_coefs", size)
        if limit is not None:
            limit = validation.check_count("max_support", limit, minimum=size or 0)
        limit = size if limit is None else limit
        return Options(size, limit, within, self.level, self.standardise, self.outliers)

    def _problem(self, X: Any, y: Any, weights: Any, reset: bool) -> Problem:
        check_order(X, {"y": y, "sample_weight": weights})
        validation.check_size("X", getattr(X, "shape", ()))
        validation.check_unmasked("X", X)
        validation.check_unmasked("y", y)
        formats = {"accept_sparse": "csr", "dtype": np.float64, "y_numeric": True}
        X, y = validate_data(self, X, y, reset=reset, **formats)
        factors, names = np.ones(X.shape[1]), list(getattr(self, "feature_names_in_", ()))
        factors[self._covariate_columns(names, X.shape[1])] = 0.0
        if (size := self.n_nonzero_coefs or 0) > (count := int(factors.sum())):
            raise ValueError(f"n_nonzero_coefs={size} exceeds the {count} features of X.")
        ones = np.ones((len(y), int(self.fit_intercept)))
        return check_general(X, y, None, ones, weights, factors, self.positive)

    def _covariate_columns(self, names: list[str], n: int) -> Ints:
        given = () if self.covariates is None else self.covariates
        columns = []
        for key in [given] if np.ndim(given) == 0 else given:
            if isinstance(key, str) and key in names:
                columns.append(names.index(key))
            elif isinstance(key, Integral) and not isinstance(key, bool) and -n <= int(key) < n:
                columns.append(int(key))
            else:
                raise ValueError(
                    f"covariates holds {key!r}, which is neither a column name of X nor a "
                    f"position below {n}."
                )
        return np.array(columns, dtype=np.intp)
