"""A collapsed Gibbs sampler for the support, with u_I ~ N(0, gτ²I) and u and τ integrated out.

The support sits in *slots*, each of which holds a column or nothing. One slot at a time is redrawn
from all columns at once. With G and c the Gram matrix and correlations in the metric (DDᵀ + βI)⁻¹,

    2 log p(y | I, β, g) = −Σ log(β + λ) − log det(I + g G_II) − N log(‖y‖² − cᵀ(G_II + I/g)⁻¹c).
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from mplib.arrays import Floats, nonzero, products
from mplib.likelihood.evidence import Evidence, Support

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


class Draw(NamedTuple):
    """One step of a chain."""

    others: Support  # the columns in the other slots
    chances: Floats  # of each column to fill this slot, given those
    column: int  # the one drawn, or −1


class Model:
    """The joint probability of a support, a β on a grid, and a g."""

    def __init__(self, evidence: Evidence, betas: Floats, limit: int) -> None:
        family = self.family = evidence.family
        self.dimension, self.weights = evidence.dimension, evidence.weights(betas)
        self.volumes = evidence.volume(betas)
        self.squares = family.column_norms(self.weights) ** 2
        self.correlations = (self.weights * family.datum) @ family.columns.T
        outside = evidence.null_weight(betas) * evidence.outside
        self.totals = nonzero(self.weights @ family.datum**2 + outside)
        # A column of zeros, or one that is kept out, is no candidate.
        self.usable = self.squares.any(axis=0)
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

    def enumerated(self) -> dict[Support, float] | None:
        """Return the probability of every support, if there are few."""
        usable, sizes = np.flatnonzero(self.usable).tolist(), range(self.limit + 1)
        if sum(comb(len(usable), size) for size in sizes) > ENUMERABLE:
            return None
        supports = [support for size in sizes for support in combinations(usable, size)]
        logs = [logsumexp(self.log_joint(support)) for support in supports]
        return dict(zip(supports, softmax(logs).tolist(), strict=True))

    def chain(self, start: Support, sweeps: int, rng: np.random.Generator) -> Iterator[list[Draw]]:
        """Yield the draws of each sweep over the slots."""
        slots = np.full(self.limit, -1)
        slots[: len(start)] = start[: self.limit]
        for _ in range(sweeps):
            joint = self.log_joint(tuple(slots[slots >= 0]))
            beta, g = divmod(_pick(softmax(joint).ravel(), rng), len(STRENGTHS))
            draws, known = [], None
            for slot in range(self.limit):
                slots[slot] = -1
                others = tuple(sorted(slots[slots >= 0].tolist()))
                # Empty slots all face the same choice.
                if known is None or known[0] != others:
                    chances = self._chances(others, beta, float(self.ridges[beta, g]))
                    known = others, chances[1:], chances.cumsum()
                slots[slot] = np.searchsorted(known[2], rng.random() * known[2][-1], "right") - 1
                draws.append(Draw(others, known[1], int(slots[slot])))
            yield draws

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
    return int(rng.choice(len(chances), p=chances))
