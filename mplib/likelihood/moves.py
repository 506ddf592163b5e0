"""Local search among supports: add, drop or swap one column while the score improves.

Least squares proposes each change, from the Gram matrix G of unit columns in the metric W. Dropping
entry i raises the sum of squares by u_i²/(G_II⁻¹)_ii, and `Projection` has the other changes.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mplib.base.arrays import Floats, Ints, indices, nonzero
from mplib.family.cache import GramCache
from mplib.family.equations import Projection, inverse_root
from mplib.family.interface import COLLINEAR, EXACT_FIT
from mplib.likelihood.profile import ProfileLikelihood, Support

# Scores closer than this, relative to their size, are equal. Derived: a thousand times the rounding
# in a sum of squares. It makes ties go to the lower index on every machine.
SAME_SCORE = 1e-9
# One pass over A costs the same for a few Gram rows, so the runners-up come with the best column.
# Tuned on the benchmark. It affects only speed.
ROWS_AT_ONCE = 8
# A shortlist has this many peaks of the residual besides the support's neighbours. A search that
# uses them up starts again. Tuned on images. It affects only speed.
LEADS = 20
# Each round between a support and its β improves the fit; this bounds a crawl along a ridge. It
# affects only speed.
MAX_ROUNDS = 20
# A greedy path fits β this often, as β moves with the support. More fits rarely change it.
GREEDY_STAGES = 3


class Moves:
    """The best single changes to supports at one β, by their effect on the residual.

    A shortlist has only the columns near the support `around` and near the peaks of its residual,
    enough for a `growth` by so many entries. Inside, a *place* is a position among the offered
    `columns`.
    """

    def __init__(
        self, likelihood: ProfileLikelihood, beta: float, around: Support = (), growth: int = 0
    ) -> None:
        self.family, metric = likelihood.family, likelihood.metric(beta)
        offered = likelihood.shortlist(around, beta, LEADS + growth)
        self.columns = np.arange(self.family.shape[1]) if offered is None else offered
        norms = nonzero(np.sqrt(metric.diagonal(offered)))
        self.correlations = (metric.datum_correlations(offered) / norms)[0]
        self.negligible = EXACT_FIT**2 * float(metric.datum_squares()[0])
        self._gram = GramCache([metric], None if offered is None else offered[None], 1 / norms)
        self._whitenings: dict[Support, Floats] = {}

    def growth(self, support: Support, steps: int) -> list[Support]:
        """Add the column that lowers the residual most, `steps` times, and return each support.

        Where no column helps, the support repeats.
        """
        fit = self._projection(support)
        projected, remaining, novelty = fit.projected, fit.remaining, fit.novelty
        novelty[self._places(support)] = 0.0
        added = np.empty((steps - 1, len(novelty)))
        grown = []
        for step in range(steps):
            gains = self._gains(remaining, novelty)
            best = int(np.argmax(gains >= gains.max() * (1 - SAME_SCORE)))
            if gains[best] <= self.negligible:
                break
            support = tuple(sorted((*support, int(self.columns[best]))))
            grown.append(support)
            if self._gram.slots[0, best] < 0:
                count = min(ROWS_AT_ONCE, len(gains))
                self._gram.fetch(np.append(np.argpartition(-gains, count - 1)[:count], best))
            if step < steps - 1:
                # One step of Gram–Schmidt, in the products with all columns.
                row = self._gram.rows(indices([best]))[0] - projected[:, best] @ projected
                added[step] = (row - added[:step, best] @ added[:step]) / np.sqrt(novelty[best])
                remaining -= added[step] * (remaining[best] / np.sqrt(novelty[best]))
                novelty -= added[step] ** 2
                novelty[best] = 0.0
        return grown + [support] * (steps - len(grown))

    def fittable(self, support: Support) -> Support:
        """Drop the columns that others span, and under u ≥ 0 those whose fit is not positive."""
        if len(self._whitening(support)) < len(support):
            kept: Support = ()
            for column in support:
                kept += (column,) * (len(self._whitening((*kept, column))) > len(kept))
            support = kept
        while self.family.positive and support and not self.losses(support).all():
            support = self.shrunk(support)
        return support

    def losses(self, support: Support) -> Floats:
        """Return what dropping each entry adds to the sum of squares; 0 for one of a wrong sign."""
        whitening = self._whitening(support)
        u = (whitening @ self.correlations[self._places(support)]) @ whitening
        return np.maximum(self.family.absolute(u), 0) ** 2 / nonzero((whitening**2).sum(axis=0))

    def shrunk(self, support: Support) -> Support:
        """Drop the column whose loss raises the residual least."""
        if not support:
            return support
        losses = self.losses(support)
        worst = np.flatnonzero(losses <= losses.min() * (1 + SAME_SCORE))[-1]
        return support[:worst] + support[worst + 1 :]

    def resized(self, support: Support, size: int) -> Support:
        """Add or drop columns until there are `size`, or none helps."""
        if len(support) < size:
            return self.growth(support, size - len(support))[-1]
        while len(support) > size:
            support = self.shrunk(support)
        return support

    def neighbours(
        self, support: Support, max_size: int | None, dropped: bool
    ) -> Iterator[Support]:
        """Propose changes, the cheapest first. The size is fixed unless `max_size` is given."""
        if (dropped or self.family.budget.drop_first) and max_size is not None:
            # One drop mostly follows another, and it is by far the cheapest move.
            yield self.shrunk(support)
        (grown,) = self.growth(support, 1)
        if max_size is not None and len(grown) <= max_size:
            yield grown
        if grown != support:
            yield self.shrunk(grown)
        shrunk = self.shrunk(support)
        if max_size is not None:
            yield shrunk
        if len(swapped := self.growth(shrunk, 1)[0]) == len(support):
            yield swapped
        if max_size is not None and support:
            yield self._exchanged(support)

    def _exchanged(self, support: Support) -> Support:
        """Make the best of all swaps, such as moving a spike to the next place in a blur."""
        remaining, novelty, losses = self._projection(support).without(slice(None))
        gains = self._gains(remaining, novelty) - losses
        gains[:, self._places(support)] = -np.inf
        leaving, entering = divmod(int(gains.argmax()), len(self.columns))
        kept = support[:leaving] + support[leaving + 1 :]
        return tuple(sorted({*kept, int(self.columns[entering])}))

    def _gains(self, remaining: Floats, novelty: Floats) -> Floats:
        """Return how much each column would lower the sum of squares. A copy adds nothing."""
        magnitudes = np.maximum(self.family.absolute(remaining), 0)
        return np.divide(
            magnitudes**2, novelty, out=np.zeros_like(magnitudes), where=novelty > COLLINEAR**2
        )

    def _places(self, support: Support) -> Ints:
        return np.searchsorted(self.columns, indices(support))

    def _projection(self, support: Support) -> Projection:
        L, places = self._whitening(support), self._places(support)
        return Projection(L, self._gram.rows(places), 1.0, self.correlations, places)

    def _whitening(self, support: Support) -> Floats:
        """Return L with LᵀL = G_II⁻¹, leaving out directions that rounding has lost."""
        if support not in self._whitenings:
            self._whitenings[support] = inverse_root(self._gram.block(self._places(support)))
        return self._whitenings[support]


class LocalSearch:
    """Climbs by a score of a support and a β, at a known `size` or else up to `limit` entries."""

    def __init__(
        self,
        likelihood: ProfileLikelihood,
        score: Callable[[Support, float], float],
        beta_of: Callable[[Support], float],
        limit: int,
        size: int | None,
    ) -> None:
        self.likelihood, self.score, self.beta_of = likelihood, score, beta_of
        self.limit, self.size = limit, size
        self._ends: dict[Support, Support] = {}  # climbs from different starts soon meet

    def __call__(self, support: Support) -> Support:
        """Alternate between a climb at one β, and the most likely β for what that finds."""
        for _ in range(MAX_ROUNDS):
            if support not in self._ends:
                self._ends[support] = self.at_its_beta(support)
            support, previous = self._ends[support], support
            if support == previous:
                break
        return support

    def at_its_beta(self, support: Support) -> Support:
        """Climb from a support at its most likely β."""
        beta, size = self.beta_of(support), self.size
        moves = Moves(self.likelihood, beta, support, max((size or 0) - len(support), 0))
        support = moves.fittable(support)
        if size is not None:
            support = moves.fittable(moves.resized(support, size))
        best, dropped = self.score(support, beta), False
        while True:
            for other in moves.neighbours(support, self.limit if size is None else None, dropped):
                if other != support and improves(value := self.score(other, beta), best):
                    support, best, dropped = other, value, len(other) < len(support)
                    break
            else:
                return support


def greedy_path(likelihood: ProfileLikelihood, size: int) -> list[Support]:
    """Return a support of each size up to this one, grown by the column that helps most."""
    grown: list[Support] = [()]
    for steps in filter(None, map(len, np.array_split(range(size), GREEDY_STAGES))):
        moves = Moves(likelihood, likelihood.likely_beta(grown[-1]), grown[-1], steps)
        grown += moves.growth(grown[-1], steps)
    return grown


def of_size(supports: Sequence[Support], size: int | None) -> list[Support]:
    """Keep the supports of a known size, or failing that of the nearest size below it."""
    if size is None:
        return list(supports)
    nearest = max(len(support) for support in supports if len(support) <= size)
    return [support for support in supports if len(support) == nearest]


def first_best(supports: Sequence[Support], values: Sequence[float] | Floats) -> Support:
    """Return the first support on whose value no other `improves`."""
    top = max(values)
    return next(s for s, value in zip(supports, values, strict=True) if not improves(top, value))


def improves(value: float, best: float) -> bool:
    """Tell whether a score beats another by more than rounding."""
    return value > best + (SAME_SCORE * abs(best) if np.isfinite(best) else 0.0)
