"""A collapsed Gibbs sampler for the support, with u_I ~ N(0, gτ²I) and u and τ integrated out.

The support sits in *slots*, each of which holds a column or nothing. One slot at a time is redrawn
from all columns at once. With G and c the Gram matrix and correlations in the metric (DDᵀ + βI)⁻¹,

    2 log p(y | I, β, g) = −Σ log(β + λ) − log det(I + g G_II) − N log(‖y‖² − cᵀ(G_II + I/g)⁻¹c).
"""

from collections import defaultdict
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logit, logsumexp, softmax

from mplib.arrays import Floats, nonzero, products
from mplib.likelihood.evidence import Evidence, Support
from mplib.likelihood.score import forfeit

# The prior on the size falls by this factor for each entry, and is uniform within a size.
SIZE_FACTOR = 0.8
# The prior on g is uniform over these values of a typical column's squared t statistic.
STRENGTHS = np.geomspace(8.0, 8000.0, 7)
BETAS = 24
# Gram matrices lose half the digits, so a smaller share of ‖y‖² is rounding.
SMALLEST_RESIDUAL = 1e-13
# Supports up to this number are summed over, which is exact.
ENUMERABLE = 4096
# Entries of the Gram rows that are kept for reuse.
CACHED = 2**25


class Summary(NamedTuple):
    """Supports with their probabilities, and those of the columns."""

    supports: dict[Support, float]
    columns: Floats


class Model:
    """The joint probability of a support, a β on a grid, and a g."""

    def __init__(self, evidence: Evidence, betas: Floats, limit: int) -> None:
        family = self.family = evidence.family
        self.dimension, self.weights = evidence.dimension, evidence.weights(betas)
        # With the prior on β, which is log-uniform but for the forfeit.
        self.volumes = evidence.volume(betas) - 2 * forfeit(evidence, betas)
        self.squares = family.column_norms(self.weights) ** 2
        self.correlations = (self.weights * family.datum) @ family.columns.T
        outside = evidence.null_weight(betas) * evidence.outside
        self.totals = nonzero(self.weights @ family.datum**2 + outside)
        # A column of zeros, or one that is kept out, is no candidate.
        self.usable = self.squares.max(axis=0) > 0
        n = int(self.usable.sum())
        typical = np.median(self.squares[:, self.usable], axis=1) if n else np.ones(len(betas))
        self.ridges = nonzero(typical)[:, None] / STRENGTHS  # 1/g
        self.limit = min(limit, n, max(self.dimension - 1, 0))
        sizes = np.arange(self.limit + 1)
        self.prior = sizes * np.log(SIZE_FACTOR) + gammaln(sizes + 1) + gammaln(n - sizes + 1)
        self._rows: dict[int, dict[int, Floats]] = {}

    def log_joint(self, support: Support) -> Floats:
        """Return the log probability of a support at each β and g."""
        index = list(support)
        columns = self.family.columns[index]
        values, vectors = np.linalg.eigh((columns * self.weights[:, None]) @ columns.T)
        shifted = np.maximum(values, 0)[:, None] + self.ridges[..., None]
        explained = ((self.correlations[:, None, index] @ vectors) ** 2 / shifted).sum(axis=2)
        occam = np.log(shifted / self.ridges[..., None]).sum(axis=2)
        fit = self._log_residual(self.totals[:, None] - explained, self.totals[:, None])
        return (self.volumes[:, None] - occam - fit) / 2 + self.prior[len(support)]

    def enumerated(self) -> Summary | None:
        """Sum over all supports, if there are few."""
        usable, sizes = np.flatnonzero(self.usable).tolist(), range(self.limit + 1)
        if sum(comb(len(usable), size) for size in sizes) > ENUMERABLE:
            return None
        supports = [support for size in sizes for support in combinations(usable, size)]
        chances = softmax([logsumexp(self.log_joint(support)) for support in supports])
        columns = np.zeros(len(self.usable))
        for support, chance in zip(supports, chances, strict=True):
            columns[list(support)] += chance
        return Summary(dict(zip(supports, chances.tolist(), strict=True)), columns)

    def chain(
        self, start: Support, modes: list[Support], sweeps: int, rng: np.random.Generator
    ) -> Summary:
        """Run a chain. Averaging the chances of each draw, and not the draws, steadies it."""
        support, columns = tuple(sorted(start[: self.limit])), np.zeros(len(self.usable))
        visits: dict[Support, float] = defaultdict(float)
        for sweep in range(-(sweeps // 5), sweeps):
            support = self._jump(support, modes, rng) if modes else support
            slots = rng.permutation([*support, *[-1] * (self.limit - len(support))]).tolist()
            joint = self.log_joint(support)
            beta, g = divmod(_pick(np.exp(joint - joint.max()).ravel(), rng), len(STRENGTHS))
            known: dict[Support, Floats] = {}  # empty slots all face the same choice
            for slot in range(self.limit):
                others = tuple(j for j in support if j != slots[slot])
                if others not in known:
                    known[others] = self._chances(others, beta, float(self.ridges[beta, g]))
                slots[slot] = _pick(known[others], rng) - 1
                support = others if slots[slot] < 0 else tuple(sorted((*others, slots[slot])))
                if sweep >= 0:
                    columns += known[others][1:]
                    visits[support] += 1 / (sweeps * self.limit)
        return Summary(visits, np.minimum(columns / sweeps, 1.0))

    def _jump(self, support: Support, modes: list[Support], rng: np.random.Generator) -> Support:
        """Take a Metropolis step to one of the modes, with each column flipped by chance."""
        n = len(self.usable)
        flip = 0.5 / (n + 2)
        flipped = np.flatnonzero(rng.random(n) < flip).tolist()
        proposal = tuple(sorted(set(modes[rng.integers(len(modes))]).symmetric_difference(flipped)))
        if len(proposal) > self.limit or not self.usable[list(proposal)].all():
            return support

        def log_weight(state: Support) -> float:
            flips = np.array([len(set(mode).symmetric_difference(state)) for mode in modes])
            return float(logsumexp(self.log_joint(state)) - logsumexp(flips * logit(flip)))

        return (
            proposal if -rng.exponential() < log_weight(proposal) - log_weight(support) else support
        )

    def _chances(self, others: Support, beta: int, ridge: float) -> Floats:
        """Return the chances that a slot holds nothing, and then each column."""
        index, size, total = list(others), len(others), self.totals[beta]
        correlations, rows = self.correlations[beta], self._gram_rows(others, beta)
        values, vectors = np.linalg.eigh(rows[:, index])
        whitening = vectors.T / np.sqrt(np.maximum(values, 0) + ridge)[:, None]
        projected, fitted = whitening @ rows, whitening @ correlations[index]
        novelty = self.squares[beta] - np.einsum("kj,kj->j", projected, projected)
        schur, residual = np.maximum(novelty, 0) + ridge, total - fitted @ fitted
        gains = np.append(0.0, (correlations - fitted @ projected) ** 2 / schur)
        logs = -self._log_residual(residual - gains, total) / 2
        # A support fills the slots in many ways, which share its prior.
        odds = self.prior[size + 1] - self.prior[size] - np.log(self.limit - size)
        logs[1:] += np.where(self.usable, odds - np.log(schur / ridge) / 2, -np.inf)
        logs[1:][index] = -np.inf
        chances = np.exp(logs - logs.max())
        return np.asarray(chances / chances.sum())

    def _gram_rows(self, support: Support, beta: int) -> Floats:
        rows, columns = self._rows.setdefault(beta, {}), self.family.columns
        if len(rows) * len(columns) > CACHED // BETAS:
            rows = self._rows[beta] = {j: rows[j] for j in support if j in rows}
        if new := [j for j in support if j not in rows]:
            rows.update(zip(new, products(columns[new] * self.weights[beta], columns), strict=True))
        return np.array([rows[j] for j in support]).reshape(len(support), len(columns))

    def _log_residual(self, residual: Floats, total: Floats) -> Floats:
        return self.dimension * np.log(np.maximum(residual, SMALLEST_RESIDUAL * total))


def _pick(chances: Floats, rng: np.random.Generator) -> int:
    sums = chances.cumsum()
    return int(sums.searchsorted(rng.random() * sums[-1], "right"))
