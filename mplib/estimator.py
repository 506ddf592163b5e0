"""The tiling and the choice of a support, as a scikit-learn regressor."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from mplib import checks
from mplib.arrays import EPS, Floats
from mplib.decomposition import decompose
from mplib.exceptions import SupportSizeWarning
from mplib.family import LassoFamily
from mplib.selection import select_support
from mplib.selection.rules import Rule
from mplib.tiling.construction import METHODS, build_tiling

DEFAULT_MAX_SUPPORT = 30


class MultiPenaltyLasso(RegressorMixin, BaseEstimator):
    """Linear regression whose coefficients are a few large ones, u, plus many small ones, v.

    With an empty support this is ridge regression with its most likely penalty. Columns are used
    as given, so standardise them if their units differ.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The size of the support. By default the data decides.
    fit_intercept : bool
    max_support : int, optional
        The search limit. By default `n_nonzero_coefs`, or 30 but at most half the samples.
    beta_range, method : see `support_tiling`
    rule, refine : see `select_support`

    Attributes
    ----------
    support_ : the indices of the large coefficients
    sparse_coef_, dense_coef_, coef_ : u, v and u + v
    intercept_, beta_ : float
    tiling_, choice_ : the `Tiling` of the (centred) data, and the `Choice` made in it
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        fit_intercept: bool = True,
        *,
        max_support: int | None = None,
        beta_range: tuple[float, float] = (0.0, np.inf),
        method: str = "lasso",
        rule: str | Rule = "evidence",
        refine: bool = True,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.fit_intercept = fit_intercept
        self.max_support = max_support
        self.beta_range = beta_range
        self.method = method
        self.rule = rule
        self.refine = refine

    def fit(self, X: Any, y: Any) -> Self:
        """Compute the tiling of (X, y) and choose a support in it."""
        beta_range = checks.check_range("beta_range", self.beta_range)
        method = checks.check_option("method", self.method, METHODS)
        for name in ("fit_intercept", "refine"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        checks.check_size("X", getattr(X, "shape", ()))
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        A, datum = checks.check_problem(X, y)
        limit = self._search_limit(*A.shape)
        column_means, mean = np.zeros(A.shape[1]), 0.0
        if self.fit_intercept:
            column_means, mean = A.mean(axis=0), float(datum.mean())
            A, datum = _centred(A), _centred(datum)

        names = list(getattr(self, "feature_names_in_", ())) or None
        family = LassoFamily(decompose(A), datum)
        self.tiling_ = build_tiling(family, limit, beta_range, method, names)
        choice = select_support(self.tiling_, self.n_nonzero_coefs, self.rule, self.refine)
        self.choice_, self.beta_ = choice, choice.beta
        self.support_ = np.array(choice.support, dtype=np.intp)
        self.sparse_coef_, self.dense_coef_, self.coef_ = choice.u, choice.v, choice.u + choice.v
        self.intercept_ = mean - float(column_means @ self.coef_)
        if self.n_nonzero_coefs is None and limit <= len(self.support_) < A.shape[1]:
            warnings.warn(
                f"The chosen support reached the search limit of {limit} entries, so a larger one "
                "may fit better. Raise max_support.",
                SupportSizeWarning,
                stacklevel=2,
            )
        return self

    def predict(self, X: Any) -> Floats:
        """Return X(u + v) plus the intercept."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return np.asarray(X @ self.coef_ + self.intercept_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _search_limit(self, m: int, n: int) -> int:
        size = self.n_nonzero_coefs
        if size is not None and checks.check_count("n_nonzero_coefs", size) > n:
            raise ValueError(f"n_nonzero_coefs={size} exceeds the {n} features of X.")
        if self.max_support is not None:
            return checks.check_count("max_support", self.max_support, minimum=size or 0)
        return int(size) if size is not None else min(DEFAULT_MAX_SUPPORT, max(1, m // 2), n)


def _centred(values: Floats) -> Floats:
    """Subtract the mean, twice for accuracy, and make what was constant exactly zero."""
    centred = values - values.mean(axis=0)
    centred -= centred.mean(axis=0)
    centred *= np.ptp(values, axis=0) > 4 * EPS * np.abs(values[0])
    return centred
