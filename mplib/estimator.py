"""The tiling and the choice of a support, as a scikit-learn regressor."""

from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from mplib.base import validation
from mplib.base.arrays import Floats, Ints
from mplib.base.labels import Labels, labels_of, warn_of_order
from mplib.family.reduction import (
    check_general,
)
from mplib.likelihood.prediction import beta_for_prediction, predictive_variance
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.significance import LEVEL
from mplib.selection.choice import check_rule, select_support
from mplib.selection.rules import Rule
from mplib.tiling import Tiling
from mplib.tiling.construction import build_tiling, check_settings, prepare

DEFAULT_MAX_SUPPORT = 30


class MultiPenaltyLasso(RegressorMixin, BaseEstimator):
    """Linear regression whose coefficients are a few large ones, u, plus many small ones, v.

    With an empty support this is ridge regression. Columns are used as given, so standardise them
    if their units differ. For `SelectFromModel`, give `importance_getter="sparse_coef_"` and a
    small `threshold`, since `coef_` has no zeros.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The size of the support. By default the data decide.
    fit_intercept : bool
    max_support : int, optional
        The search limit. By default `n_nonzero_coefs`, or 30 but at most half the samples.
    beta_range, method, positive, outliers
        See `support_tiling`.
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
        Their sum.
    intercept_ : float
        The constant term.
    beta_ : float
        The β of the fit. It is the mode under Jeffreys' prior, unless the leave-one-out
        residuals speak clearly for another.
    choice_ : Choice
        The chosen support, with its ranking and diagnostic warnings.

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

    # Estimators pickled before these parameters existed fall back on them.
    covariates: Any = None
    positive = False
    outliers = False
    level = LEVEL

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
        outliers: bool = False,
        level: float = LEVEL,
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
        within, auto = check_settings(self.beta_range, self.method, self.positive)
        for name in ("fit_intercept", "refine", "outliers"):
            validation.check_flag(name, getattr(self, name))
        validation.check_level("level", self.level)
        size, labels = self.n_nonzero_coefs, labels_of(X, y)
        check_rule(self.rule, size)
        warn_of_order(X, {"y": y, "sample_weight": sample_weight}, stacklevel=2)
        validation.check_size("X", getattr(X, "shape", ()))
        validation.check_unmasked("X", X)
        validation.check_unmasked("y", y)
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        names = tuple(getattr(self, "feature_names_in_", ())) or None

        factors = np.ones(X.shape[1])
        factors[self._covariate_columns(list(names or ()), X.shape[1])] = 0.0
        ones, candidates = np.ones((len(y), int(self.fit_intercept))), int(factors.sum())
        problem = check_general(X, y, None, ones, sample_weight, factors, self.positive)
        outlier_limit = self._search_limit(len(y), candidates) if self.outliers else None
        family, origin = prepare(problem, Labels(labels.rows, names), outlier_limit)
        likelihood = ProfileLikelihood(family, within)
        limit = self._search_limit(likelihood.dimension + ones.shape[1], candidates)

        # Other rules than the likelihood may prefer tiles at any β.
        narrow = auto or (self.rule == "evidence" and self.refine)
        tiling = build_tiling(family, limit, within, self.method, origin, auto=narrow, size=size)
        choice = select_support(tiling, size, self.rule, self.refine, level=self.level)
        beta = beta_for_prediction(likelihood, choice.support)
        u, v, gamma = likelihood.refit(choice.support, beta)

        self._searched, self._whole_range = tiling, tiling.beta_range if auto else within
        self.choice_ = replace(choice, u=u, v=v, beta=beta, covariate_coef=gamma)
        self.support_, self.beta_ = np.array(choice.support, dtype=np.intp), beta
        self.sparse_coef_, self.dense_coef_, self.coef_ = u, v, u + v
        self.intercept_ = float(gamma.sum())
        return self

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
        return (mean, self._deviations(validation.as_floats("X", X))) if return_std else mean

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __dir__(self) -> list[str]:
        # Tools that look at every attribute must not set off the whole tiling.
        return [name for name in super().__dir__() if name != "tiling_" or name in vars(self)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _deviations(self, X: Floats) -> Floats:
        if not hasattr(self, "_searched"):
            raise ValueError("This estimator was fitted by mplib 1.0. Fit it again for return_std.")
        family = self._searched.family
        assert family.reduction is not None
        ones = np.ones((len(X), len(self.choice_.covariate_coef)))
        covariates = np.hstack([ones, X[:, family.reduction.free]])
        likelihood = ProfileLikelihood(family, self._whole_range)
        return np.sqrt(
            predictive_variance(likelihood, self.choice_.support, self.beta_, X, covariates)
        )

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

    def _search_limit(self, samples: int, n: int) -> int:
        size = self.n_nonzero_coefs
        if size is not None and validation.check_count("n_nonzero_coefs", size) > n:
            raise ValueError(f"n_nonzero_coefs={size} exceeds the {n} features of X.")
        if self.max_support is not None:
            return validation.check_count("max_support", self.max_support, minimum=size or 0)
        return int(size) if size is not None else min(DEFAULT_MAX_SUPPORT, max(1, samples // 2), n)
