"""The solutions on many tiles, as functions of t.

On a tile (I, σ), the KKT conditions (5) make the solution and the residual's correlations
straight lines in the threshold:

    u_I = x − threshold · d,         x = G_II⁻¹ c_I,        d = G_II⁻¹ σ,
    Aᵀ W (y − Au) = a + threshold · b,   a = c − G_:I x,    b = G_:I d,

with G = AᵀWA and c = AᵀWy. All four are analytic for |Im t| < π. So the range of t is cut into
*panels*, and their values at up to 17 nodes describe them on a whole panel to working precision.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import Flags, Floats, Ints, nonzero, solve
from mplib.engine import chebyshev
from mplib.engine.elimination import solve_overlapping
from mplib.family import EngineFamily
from mplib.family.cache import GramCache

# Wider panels need more nodes, and narrower ones solve a tile more often. Tuned on the benchmark.
# It affects only speed.
PANEL_WIDTH = 2.0
# Derived: twice `ROUNDING`, below which more nodes would only describe noise.
INTERPOLATION_ERROR = 1e-13
# The tiles on a panel share an elimination if all but the first have so many Gram entries. Tuned on
# the benchmark. It affects only speed.
WORTH_SHARING = 1000


def cut_into_panels(low: float, high: float) -> Floats:
    """Return the (start, end) of equal panels that cover [low, high], (panels, 2)."""
    count = max(1, int(np.ceil((high - low) / PANEL_WIDTH)))
    cuts = np.linspace(low, high, count + 1)
    return np.column_stack([cuts[:-1], cuts[1:]])


class Solutions(NamedTuple):
    """A batch of tiles at the nodes of their panels."""

    x: Floats  # u_I = x − threshold · d, (tiles, nodes, |I|)
    d: Floats
    a: Floats  # the residual's correlations are a + threshold · b, (tiles, nodes, working set)
    b: Floats
    sizes: Floats  # the largest x, d and magnified error of each entry, (tiles, 3, |I|)


class Panels:
    """Some panels, each with its own working set of columns and the Gram rows needed so far.

    Columns and y are scaled to unit norm on each panel. That makes tolerances relative, and gives
    each column its own *share* of the threshold.

    Parameters
    ----------
    spans : the ends of each panel in t, (panels, 2)
    working : the columns of each, sorted, (panels, width)
    likely : which of them will probably be active. Their Gram rows come in one product.
    """

    def __init__(self, family: EngineFamily, spans: Floats, working: Ints, likely: Flags) -> None:
        self.family, self.spans, self.working = family, spans, working
        width = float(np.diff(spans).max())
        self.polynomials = chebyshev.interpolation(chebyshev.node_count(width, INTERPOLATION_ERROR))
        nodes = self.coordinate(np.arange(len(spans))[:, None], self.polynomials.nodes)
        metrics = [family.metric(t) for t in nodes]
        # With all columns in the working set, nothing needs gathering.
        gathered = None if working.shape[1] == family.shape[1] else working

        self.datum_norms = np.empty(len(spans))
        self.shares = np.empty(working.shape)
        self.correlations = np.empty((*nodes.shape, working.shape[1]))
        for panel, metric in enumerate(metrics):
            columns = None if gathered is None else gathered[panel]
            centre = family.metric(spans[panel].mean())
            self.datum_norms[panel] = nonzero(np.sqrt(centre.datum_squares()))[0]
            self.shares[panel] = 1 / nonzero(np.sqrt(centre.diagonal(columns)[0]))
            self.correlations[panel] = metric.datum_correlations(columns)
        self.correlations *= self.shares[:, None] / self.datum_norms[:, None, None]
        self.rounding = family.rounding(spans[:, 0])

        self._gram = GramCache(metrics, gathered, self.shares)
        self._gram.reserve(int(likely.sum()))
        for panel, flags in enumerate(likely):
            self._gram.fetch(np.flatnonzero(flags), panel)
        # All working sets in one sorted array, so that one search serves a whole batch.
        self._sorted = (np.arange(len(spans))[:, None] * family.shape[1] + working).ravel()

    def places(self, panel: Ints, columns: Ints) -> Ints:
        """Return where columns, (tiles, |I|), stand in the working set of each tile's panel."""
        found = np.searchsorted(self._sorted, panel[:, None] * self.family.shape[1] + columns)
        return found - panel[:, None] * self.working.shape[1]

    def first_knots(self, panel: Ints, x: Floats) -> Floats:
        """Return roughly the threshold at which the first column enters, at positions on panels."""
        knots = nonzero((np.abs(self.correlations) / self.shares[:, None]).max(axis=2))
        return np.exp((self.polynomials.at(x) * np.log(knots)[panel]).sum(axis=1))

    def coordinate(self, panel: Ints, x: Floats) -> Floats:
        """Return t for the position x in [-1, 1] on a panel."""
        return (self.spans[panel, 0] * (1 - x) + self.spans[panel, 1] * (1 + x)) / 2

    def solve(self, panel: Ints, active: Ints, signs: Floats) -> Solutions:
        """Solve tiles of one size at the nodes of their panels.

        `panel` is (tiles,) and sorted. `active` holds places in the working set. It and `signs`
        are (tiles, |I|).
        """
        (count, size), nodes = active.shape, self.polynomials.count
        right_sides = np.empty((count, nodes, 3, size))
        right_sides[:, :, 0] = self.correlations[panel[:, None], :, active].transpose(0, 2, 1)
        right_sides[:, :, 1] = (signs * self.shares[panel[:, None], active])[:, None]
        # An irregular third right side reveals how much the solve magnifies errors.
        right_sides[:, :, 2] = np.sin((1.0 + active) ** 2)[:, None]

        cuts = [0, *(np.flatnonzero(np.diff(panel)) + 1).tolist(), count]
        groups = {int(panel[start]): slice(start, end) for start, end in pairwise(cuts)}
        lacking = (self._gram.slots[panel[:, None], active] < 0).any(axis=1)
        for index in set(panel[lacking].tolist()):
            self._gram.fetch(active[groups[index]].ravel(), index)

        # Some panels are crowded with tiles while others have one or two, so each decides alone.
        solutions = np.empty(right_sides.shape)
        images = np.empty((count, nodes, 2, self.working.shape[1]))
        rest = np.ones(count, dtype=bool)
        for index, group in groups.items():
            if (group.stop - group.start - 1) * size**2 >= WORTH_SHARING:
                solutions[group], images[group] = self._solve_together(
                    index, active[group], signs[group], right_sides[group]
                )
                rest[group] = False
        if rest.any():
            solutions[rest], images[rest] = self._solve_each(
                panel[rest], active[rest], right_sides[rest]
            )

        a = self.correlations[panel]
        a -= images[:, :, 0]
        sizes = np.abs(solutions).max(axis=1)
        return Solutions(solutions[:, :, 0], solutions[:, :, 1], a, images[:, :, 1], sizes)

    def _solve_each(self, panel: Ints, active: Ints, right_sides: Floats) -> tuple[Floats, Floats]:
        """Solve each tile's equations by themselves. Also return G_:I x and G_:I d."""
        stored, slots = self._gram.stored, self._gram.slots[panel[:, None], active]
        gram = stored[slots[:, :, None], :, active[:, None, :]].transpose(0, 3, 1, 2)
        solutions = solve(gram, right_sides.swapaxes(2, 3)).swapaxes(2, 3)
        x_and_d = np.ascontiguousarray(solutions[:, :, :2])
        return solutions, x_and_d @ stored[slots].swapaxes(1, 2)

    def _solve_together(
        self, panel: int, active: Ints, signs: Floats, right_sides: Floats
    ) -> tuple[Floats, Floats]:
        """As `_solve_each` for tiles on one panel, but eliminate once what they all share."""
        # A column is shared if every tile has it with one sign.
        votes = np.bincount(active.ravel(), signs.ravel())
        shared = np.flatnonzero(np.abs(votes) == len(active))
        solutions, images = solve_overlapping(
            self._gram.stored, self._gram.slots[panel], active, shared, right_sides.swapaxes(0, 1)
        )
        return solutions.swapaxes(0, 1), images.swapaxes(0, 1)
