"""Local search among supports: add, drop or swap one column while the score improves."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mplib.arrays import Floats, nonzero, products
from mplib.family import TWIN
from mplib.likelihood.directions import EXACT_FIT
from mplib.likelihood.evidence import Evidence, Support

# Scores closer than this, relative to their size, are equal up to rounding.
SAME_SCORE = 1e-9
COLUMNS_AT_ONCE = 2048


class Moves:
    """The best single changes to a support at one β, by their effect on the residual."""

    def __init__(self, evidence: Evidence, beta: float) -> None:
        self.family, self.weights = evidence.family, evidence.weights(beta)
        self.norms = nonzero(self.family.column_norms(self.weights))
        datum = self.weights * self.family.datum
        self.correlations = self.family.columns @ datum / self.norms
        self.total = float(datum @ self.family.datum)
        self._rows: dict[int, Floats] = {}
        self._grown: dict[Support, Support] = {}
        self._whitenings: dict[Support, Floats] = {}

    def grown(self, support: Support) -> Support:
        """Add the column that lowers the residual most, if any does."""
        if support not in self._grown:
            gains = self._gains(support)
            best = int(np.argmax(gains >= gains.max() * (1 - SAME_SCORE)))
            helps = gains[best] > EXACT_FIT**2 * self.total
            self._grown[support] = tuple(sorted((*support, best))) if helps else support
            if best not in self._rows:
                # One pass over A costs the same for a few rows, and the runners-up come next.
                self._fetch([best, *np.argpartition(-gains, min(7, len(gains) - 1))[:8].tolist()])
        return self._grown[support]

    def shrunk(self, support: Support) -> Support:
        """Drop the column whose loss raises the residual least."""
        if not support:
            return support
        whitening = self._whitening(support)
        coefficients = (whitening @ self.correlations[list(support)]) @ whitening
        losses = np.maximum(self.family.pull(coefficients), 0) ** 2 / nonzero(
            (whitening**2).sum(axis=0)
        )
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
        if max_size is not None and support:
            yield self._exchanged(support)

    def _exchanged(self, support: Support) -> Support:
        """Make the best of all swaps, such as moving a spike to the next place in a blur."""
        whitening, index = self._whitening(support), list(support)
        directions = whitening / nonzero(np.linalg.norm(whitening, axis=0))
        fitted = whitening @ self.correlations[index]
        projected = whitening @ np.array([self._rows[j] for j in support])
        # What each entry alone holds of the datum and of every column; dropping it frees these.
        own, freed = (fitted @ directions)[:, None], directions.T @ projected
        novelty = 1 - np.einsum("kj,kj->j", projected, projected) + freed**2
        remaining = self.family.pull(self.correlations - fitted @ projected + own * freed)
        gains = (
            np.maximum(remaining, 0) ** 2 / np.where(novelty > TWIN**2, novelty, np.inf) - own**2
        )
        gains[:, index] = -np.inf
        place, column = divmod(int(gains.argmax()), len(self.norms))
        return tuple(sorted({*support[:place], column, *support[place + 1 :]}))

    def _gains(self, support: Support) -> Floats:
        """Return how much each column would lower the sum of squares."""
        whitening, index = self._whitening(support), list(support)
        fitted = whitening @ self.correlations[index]
        gains = np.zeros(len(self.norms))
        for start in range(0, len(gains), COLUMNS_AT_ONCE):
            block = slice(start, start + COLUMNS_AT_ONCE)
            rows = np.array([self._rows[j][block] for j in support])
            projected = whitening @ rows.reshape(len(support), len(gains[block]))
            novelty = 1 - np.einsum("kj,kj->j", projected, projected)
            remaining = np.maximum(
                self.family.pull(self.correlations[block] - fitted @ projected), 0
            )
            np.divide(remaining**2, novelty, out=gains[block], where=novelty > TWIN**2)
        gains[index] = 0.0
        return gains

    def _whitening(self, support: Support) -> Floats:
        """Return W with WᵀW = G_II⁻¹, leaving out directions that rounding has lost."""
        if support not in self._whitenings:
            self._fetch(support)
            index = np.array(support, dtype=np.intp)
            gram = np.array([self._rows[j][index] for j in support]).reshape(len(index), len(index))
            values, vectors = np.linalg.eigh(gram)
            kept = values > TWIN**2 / 100
            self._whitenings[support] = vectors[:, kept].T / np.sqrt(values[kept])[:, None]
        return self._whitenings[support]

    def _fetch(self, columns: Iterable[int]) -> None:
        """Compute the missing rows of the Gram matrix of the normalised columns."""
        if new := sorted(set(columns) - self._rows.keys()):
            weighted = self.family.columns[new] * self.weights / self.norms[new, None]
            rows = products(weighted, self.family.columns) / self.norms
            self._rows.update(zip(new, rows, strict=True))


def improves(value: float, best: float) -> bool:
    """Tell whether a score beats another by more than rounding."""
    return value > best + (SAME_SCORE * abs(best) if np.isfinite(best) else 0.0)
