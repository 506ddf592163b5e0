"""The one probability model, by which the choice is made and from which the posterior is drawn.

Given a support I, y ~ N(A_I u, τ²(DDᵀ + βI)), and u and τ are integrated out under the prior

    u_I ~ N(0, gτ²((1 − ρ) · 1 + ρ σσᵀ)),     ρ = 0 or `SHARED`, equally likely.

With ρ > 0 the entries share a size, up to their signs σ_j = ±1, but for a rare one with σ_j = 0. A
small false entry then fits badly. Of all σ we count only the one that the least-squares fit
suggests, which dominates the sum.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import gammaln

from mplib.base.arrays import EPS, Floats, Ints, indices, nonzero
from mplib.family.equations import CANCELLATION
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL

# The priors are tuned on simulations like those of `rivals`, and on real tables. They all change
# the choice.
SHARED = 0.9
# An entry has σ_j = 0 with this probability. The fit suggests that below this fraction of the mean
# size.
APART, APART_BELOW = 0.02, 0.25
# g gives a typical column one of these squared t statistics. The weights fall, since only weak
# entries depend on a fitting g.
STRENGTHS = np.geomspace(10.0, 1e20, 27)
WEIGHTS = STRENGTHS**-0.25 / np.sum(STRENGTHS**-0.25)
# The prior log-odds of the empty support over any other size. A narrow win is mostly luck.
EMPTY_ODDS = 1.0
# `level` raises the prior of one entry for each so many rows, and of three at least. Raising that
# of all would let a support of half the rows fit pure noise.
ROWS_PER_RAISED_ENTRY = 20
# The log-odds against a v that the data determine in full. It is then not small: such a model is a
# full support under another name, and the likelihood cannot tell the two apart.
DENSE_PENALTY = 10.0
# Of a large image, so many columns tell what a typical one is. It affects only speed.
SAMPLED_COLUMNS = 999


class Evidence:
    """The marginal likelihood of supports, at some values of β."""

    def __init__(self, likelihood: ProfileLikelihood, betas: Floats) -> None:
        family, self.dimension = likelihood.family, likelihood.dimension
        self.metric = likelihood.metric(betas)
        # log det W, with the prior on β, which is log-uniform but for `dense_penalty`.
        self._volumes = likelihood.volume(betas) - 2 * dense_penalty(likelihood, betas)
        self._outside = likelihood.null_weight(betas) * likelihood.outside
        self.totals = nonzero(self.metric.datum_squares() + self._outside)  # yᵀWy
        last, is_large = family.shape[1] - 1, family.budget.shortlist
        sample = indices(np.linspace(0, last, SAMPLED_COLUMNS)) if is_large else None
        squares = self.metric.diagonal(sample)
        squares = squares[:, squares.max(axis=0) > 0]  # without the columns that are kept out
        typical = np.median(squares, axis=1) if squares.size else np.ones(len(betas))
        self.ridges = nonzero(typical)[:, None] / STRENGTHS  # 1/g

    def log_likelihoods(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return log p(y, ρ, β, g | I), (2, β, g), and the least-squares fit û, (β, s).

        Let G be the Gram matrix in the metric W, c the correlations, h = (1 − ρ)g, and
        M = (1 + hG)⁻¹. Up to the priors, twice that logarithm is

            log det W + log det M − log z − N log(RSS + cᵀG⁻¹Mc − ρg (σᵀMc)²/z),

        where z = 1 + ρg σᵀGMσ. All of it is diagonal in the eigenvectors of G.
        """
        values, vectors = np.linalg.eigh(self.metric.gram(columns, columns))
        values = nonzero(np.maximum(values, EPS * values.max(axis=1, keepdims=True, initial=0)))
        c = (self.metric.datum_correlations(columns)[:, None] @ vectors)[:, 0]
        u = (vectors @ (c / values)[..., None])[..., 0]
        rss = self.totals - np.vecdot(c, c / values)
        if len(columns) and (rss < CANCELLATION**2 * self.totals).any():
            rss = self.metric.squares(columns, u[:, None])[:, 0] + self._outside
        is_apart = np.abs(u) * len(columns) < APART_BELOW * np.abs(u).sum(axis=1, keepdims=True)
        sigma = (np.where(is_apart, 0, np.sign(u))[:, None] @ vectors)[:, 0]

        rho = np.array([0.0, SHARED])[:, None, None]
        h, common = (1 - rho) / self.ridges, rho / self.ridges
        M = 1 / (1 + h[..., None] * values[:, None])
        sums = M @ np.stack([c**2 / values, sigma * c, sigma**2 * values], axis=2)
        z = 1 + common * sums[..., 2]
        left = rss[:, None] + np.maximum(sums[..., 0] - common * sums[..., 1] ** 2 / z, 0)
        fit = self.dimension * np.log(np.maximum(left, EPS**2 * self.totals[:, None]))
        logs = (self._volumes[:, None] + np.log(M).sum(axis=3) - np.log(z) - fit) / 2
        if len(columns):  # σ and −σ are one prior
            logs[1] += (
                np.log(2) + np.log(np.where(is_apart, APART, (1 - APART) / 2)).sum(axis=1)[:, None]
            )
        return logs + np.log(WEIGHTS / 2), u


def dense_penalty(likelihood: ProfileLikelihood, beta: float | Floats) -> Floats:
    """Return the log-odds against a v of which the data determine much."""
    family, entries = likelihood.family, likelihood.family.dense_size
    if family.reduction is not None and not family.own_dense:
        entries -= len(family.reduction.free)  # covariates have no part in v
    determined = likelihood.resolved(beta) @ likelihood.spectrum.counts
    return np.asarray(DENSE_PENALTY * (determined / max(entries, 1)) ** 2)


class Judge:
    """The log posterior probability of supports among `count` columns, up to a constant."""

    def __init__(self, likelihood: ProfileLikelihood, level: float, count: int) -> None:
        self._positive, self._level, self._count = likelihood.family.positive, level, count
        self._raised = max(likelihood.dimension // ROWS_PER_RAISED_ENTRY, 3)
        recent = lru_cache(likelihood.family.budget.posterior_betas)
        evidence = recent(lambda beta: Evidence(likelihood, np.array([beta])))
        self.log_likelihoods = cache(lambda s, beta: evidence(beta).log_likelihoods(indices(s)))

    def __call__(self, support: Support, beta: float) -> float:
        """Return the log probability of a support and a β, summed over g and ρ."""
        logs, u = self.log_likelihoods(support, beta)
        if self._positive and (u <= 0).any():
            return -np.inf
        return float(np.logaddexp.reduce(logs, axis=None) + self.log_prior(len(support)))

    def log_prior(self, sizes: Ints | int) -> Floats:
        """Return the log prior of a support of each size.

        All sizes but 0 are equally likely, and so are the supports of one size. If u must be
        positive, its prior is the normal one cut to u > 0, which is twice as high in each entry.
        """
        arrangements = gammaln(sizes + 1) + gammaln(self._count - sizes + 1)
        raised = np.log(self._level / LEVEL) * np.minimum(sizes, self._raised)
        return (
            arrangements + raised + np.log(2) * self._positive * sizes + EMPTY_ODDS * (sizes == 0)
        )
