"""Local search among supports: add, drop or swap one column while the score improves."""

from collections.abc import Callable, Iterator

import numpy as np

from mplib.arrays import Floats, nonzero, products
from mplib.evidence import EXACT_FIT, Evidence, Support
from mplib.panels import TWIN

# Scores closer than this, relative to their size, are equal up to rounding.
SAME_SCORE = 1e-9


class Moves:
    """The best single changes to a support at one β, by their effect on the residual."""

    def __init__(self, evidence: Evidence, beta: float) -> None:
        self.family, self.weights = evidence.family, evidence.weights(beta)
        self.norms = nonzero(self.family.column_norms(self.weights))
        datum = self.weights * self.family.datum
        self.correlations = self.family.columns @ datum / self.norms
        self.total = float(datum @ self.family.datum)
        self._rows: dict[int, Floats] = {}

    def grown(self, support: Support) -> Support:
        """Add the column that lowers the residual most, if any does."""
        rows, index = self._gram_rows(support), list(support)
        whitening = _whitening(rows[:, index])
        projected = whitening @ rows
        remaining = self.correlations - (whitening @ self.correlations[index]) @ projected
        novelty = 1 - np.einsum("kj,kj->j", projected, projected)
        novelty[index] = 0.0
        gains = np.where(novelty > TWIN**2, remaining**2 / np.maximum(novelty, TWIN**2), 0.0)
        if gains.max() <= EXACT_FIT**2 * self.total:
            return support
        return tuple(sorted((*support, int(np.argmax(gains >= gains.max() * (1 - SAME_SCORE))))))

    def shrunk(self, support: Support) -> Support:
        """Drop the column whose loss raises the residual least."""
        if not support:
            return support
        index = list(support)
        whitening = _whitening(self._gram_rows(support)[:, index])
        coefficients = (whitening @ self.correlations[index]) @ whitening
        losses = coefficients**2 / nonzero((whitening**2).sum(axis=0))
        worst = np.flatnonzero(losses <= losses.min() * (1 + SAME_SCORE))[-1]
        return support[:worst] + support[worst + 1 :]

    def resized(self, support: Support, size: int) -> Support:
        """Add or drop columns until there are `size`, or none helps."""
        for _ in range(abs(len(support) - size)):
            support = self.grown(support) if len(support) < size else self.shrunk(support)
        return support

    def climb(
        self, support: Support, score: Callable[[Support], float], max_size: int | None
    ) -> Support:
        """Return a local optimum of the score. The size is fixed unless `max_size` is given."""
        best = score(support)
        while True:
            for neighbour in self._neighbours(support, max_size):
                if neighbour != support and improves(value := score(neighbour), best):
                    support, best = neighbour, value
                    break
            else:
                return support

    def _neighbours(self, support: Support, max_size: int | None) -> Iterator[Support]:
        grown = self.grown(support)
        if max_size is not None and len(grown) <= max_size:
            yield grown
        if grown != support:
            yield self.shrunk(grown)
        shrunk = self.shrunk(support)
        if max_size is not None:
            yield shrunk
        if len(swapped := self.grown(shrunk)) == len(support):
            yield swapped

    def _gram_rows(self, support: Support) -> Floats:
        new = [j for j in support if j not in self._rows]
        if new:
            weighted = self.family.columns[new] * self.weights / self.norms[new, None]
            self._rows.update(
                zip(new, products(weighted, self.family.columns) / self.norms, strict=True)
            )
        return np.array([self._rows[j] for j in support]).reshape(len(support), len(self.norms))


def improves(value: float, best: float) -> bool:
    """Tell whether a score beats another by more than rounding."""
    return value > best + (SAME_SCORE * abs(best) if np.isfinite(best) else 0.0)


def _whitening(gram: Floats) -> Floats:
    """Return a matrix W with WᵀW = G⁻¹, leaving out directions that rounding has lost."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > TWIN**2 / 100
    return np.asarray(vectors[:, kept].T / np.sqrt(values[kept])[:, None], dtype=np.float64)
