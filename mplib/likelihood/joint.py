"""The model of `judge` on a grid of β, in the form that a sampler needs.

Without the shared size, the probability of adding each column has a closed form. With G and c the
Gram matrix and correlations in the metric W, u then has a t distribution around (G_II + I/g)⁻¹c_I.
If u must be positive, the probability has the further factor P(u > 0 | y, I, β, g). The sampler
sees to both that and the shared size.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import Floats, Ints, indices, solve
from mplib.family.cache import GramCache
from mplib.family.equations import Projection
from mplib.likelihood.judge import Evidence, Judge
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.significance import LEVEL

# Derived: a sum of squares from a Gram matrix is rounding below this fraction of yᵀWy, 500 EPS.
SMALLEST_RESIDUAL = 1e-13
# Entries of the Gram rows that are kept for reuse: 270 MB. It affects only speed and memory.
CACHED = 2**25


class Setting(NamedTuple):
    """A β and a g, as positions on their grids."""

    beta: int
    strength: int


class JointModel:
    """The model on a grid of β. Its supports are *places* among the `offered` columns."""

    def __init__(
        self, likelihood: ProfileLikelihood, betas: Floats, limit: int, offered: Ints | None = None
    ) -> None:
        family = self.family = likelihood.family
        self.columns = np.arange(family.shape[1]) if offered is None else offered
        self.dimension, self.betas = likelihood.dimension, betas
        evidence = Evidence(likelihood, betas)
        self.totals, self.ridges = evidence.totals, evidence.ridges
        self.squares = evidence.metric.diagonal(offered)
        self.correlations = evidence.metric.datum_correlations(offered)

        # A column of zeros, or one that is kept out, is no candidate.
        self.usable = self.squares.max(axis=0) > 0
        count = int(self.usable.sum())
        self.limit = min(limit, count, max(self.dimension - 1, 0))
        # Columns that are not offered still share the prior.
        self._judge = Judge(likelihood, LEVEL, count if offered is None else family.shape[1])
        self.prior = self._judge.log_prior(np.arange(self.limit + 1))

        lists = None if offered is None else np.tile(offered, (len(betas), 1))
        metrics = [likelihood.metric(beta) for beta in betas]
        self._gram = GramCache(metrics, lists, np.ones(self.squares.shape))
        columns = self.columns
        self._logs = lru_cache(64)(lambda s: evidence.log_likelihoods(columns[indices(s)])[0])

    def log_joint(self, support: Support) -> Floats:
        """Return the log probability of a support at each β and g, (β, g)."""
        return np.asarray(np.logaddexp(*self._logs(support)) + self.prior[len(support)])

    def shared_gain(self, support: Support, at: Setting) -> float:
        """Return what the probability of a shared size adds to the log probability of a support."""
        columns = tuple(self.columns[indices(support)].tolist())
        logs = self._judge.log_likelihoods(columns, self.betas[at.beta])[0]
        plain, shared = logs[:, 0, at.strength]
        return float(np.logaddexp(0, shared - plain))

    def projection(self, support: Support, at: Setting) -> Projection:
        """Return what a support leaves of y and of each column. The prior adds 1/g to G."""
        if self._gram.count * len(self.columns) > CACHED:
            self._gram.clear()
        places, diagonal = indices(support), self.squares[at.beta] + self.ridges[at]
        rows, whitening = self._gram.rows(places, at.beta), self._whitening(support, at)
        return Projection(whitening, rows, diagonal, self.correlations[at.beta], places)

    def log_odds(self, fit: Projection, entry: int | None, at: Setting) -> tuple[Floats, Floats]:
        """Return each column's log-odds of joining a support less one `entry`, and its t."""
        ridge, total, size = self.ridges[at], self.totals[at.beta], len(fit.fitted)
        remaining, novelty, before = fit.remaining, fit.novelty, total - fit.fitted @ fit.fitted
        if entry is not None:
            remaining, novelty, loss = fit.without(entry)
            before, size = before + loss, size - 1
        novelty = np.maximum(novelty, ridge)
        after = _floored(before - remaining**2 / novelty, total)
        gains = self.dimension * np.log(_floored(before, total) / after)
        odds = (gains - np.log(novelty / ridge)) / 2 + self.prior[size + 1] - self.prior[size]
        statistics = remaining * np.sqrt(self.dimension / (novelty * after))
        return np.where(self.usable, odds, -np.inf), statistics

    def draw(
        self,
        support: Support,
        at: Setting,
        rng: np.random.Generator,
        count: int = 1,
        first: float | None = None,
    ) -> Floats:
        """Draw u from its t distribution, whatever its signs, (count, s).

        If `first` is given, the support's first entry lies that many standard errors from its mean.
        """
        whitening = self._whitening(support, at)
        fitted = whitening @ self.correlations[at.beta, indices(support)]
        residual = _floored(self.totals[at.beta] - fitted @ fitted, self.totals[at.beta])
        normals = rng.standard_normal((count, len(support)))
        if first is None:
            spread = np.sqrt(residual / rng.chisquare(max(self.dimension, 1), (count, 1)))
            return (fitted + spread * normals) @ whitening
        along = whitening[:, 0] / np.linalg.norm(whitening[:, 0])
        shift = first * np.sqrt(residual / self.dimension)
        spread = np.sqrt((residual + shift**2) / rng.chisquare(self.dimension + 1, (count, 1)))
        across = normals - np.outer(normals @ along, along)
        return (fitted + shift * along + spread * across) @ whitening

    def likeliest(self, support: Support) -> Setting:
        """Return the most probable β and g, given a support."""
        joint = self.log_joint(support)
        return Setting(*divmod(int(joint.argmax()), joint.shape[1]))

    def statistics(self, support: Support, at: Setting) -> Floats:
        """Return each entry's posterior mean over its deviation."""
        places, total = indices(support), self.totals[at.beta]
        gram = self._gram.block(places, at.beta) + self.ridges[at] * np.eye(len(places))
        inverse, c = solve(gram, np.eye(len(places))), self.correlations[at.beta, places]
        noise = _floored(total - c @ inverse @ c, total) / max(self.dimension, 1)
        return np.asarray(inverse @ c / np.sqrt(noise * np.abs(inverse.diagonal())))

    def _whitening(self, support: Support, at: Setting) -> Floats:
        """Return L with LᵀL = (G_II + I/g)⁻¹."""
        values, vectors = np.linalg.eigh(self._gram.block(indices(support), at.beta))
        return vectors.T / np.sqrt(np.maximum(values, 0) + self.ridges[at])[:, None]


def _floored(residual: Floats, total: Floats) -> Floats:
    return np.maximum(residual, SMALLEST_RESIDUAL * total)
