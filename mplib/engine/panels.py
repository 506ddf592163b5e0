"""The solutions on many tiles, as functions of t.

The range of t is cut into *panels*. Every condition of a tile reads p(t) + penalty · q(t) ≥ 0,
and p and q are analytic for |Im t| < π, so their values at a dozen nodes describe them on a
whole panel to working precision.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mplib.arrays import Flags, Floats, Ints, nonzero, solve
from mplib.engine import chebyshev
from mplib.engine.elimination import solve_overlapping
from mplib.family import LassoFamily

PANEL_WIDTH = 2.0
INTERPOLATION_ERROR = 1e-13
# Gram entries of the tiles on one panel, from which on they share an elimination.
WORTH_SHARING = 3000
# Up to this rank for each entry, going through the columns is faster than gathering Gram rows.
LOW_RANK = 8


def cut_into_panels(low: float, high: float) -> Floats:
    """Return the (start, end) of equal panels that cover [low, high]."""
    cuts = np.linspace(low, high, max(1, int(np.ceil((high - low) / PANEL_WIDTH))) + 1)
    return np.column_stack([cuts[:-1], cuts[1:]])


class Solutions(NamedTuple):
    """A batch of tiles at the nodes of their panels."""

    x: Floats  # u_I = x − penalty · d, (tiles, nodes, |I|)
    d: Floats
    a: Floats  # the residual's correlations are a + penalty · b, (tiles, nodes, working set)
    b: Floats
    sizes: Floats  # the largest x, d and magnified error of each entry, (tiles, 3, |I|)


class Panels:
    """Some panels, each with its own working set of columns and the Gram rows needed so far.

    The rows of the columns `likely` to become active are computed at once, which is faster.

    Columns and datum are scaled to unit norm on each panel, which makes tolerances relative and
    gives each column its own share of the penalty.
    """

    def __init__(self, family: LassoFamily, spans: Floats, working: Ints, likely: Flags) -> None:
        self.family, self.spans, self.working = family, spans, working
        width = float(np.diff(spans).max())
        self.polynomials = chebyshev.interpolation(chebyshev.node_count(width, INTERPOLATION_ERROR))
        self.weights = family.weights(
            self.coordinate(np.arange(len(spans))[:, None], self.polynomials.nodes)
        )
        central = family.weights(spans.mean(axis=1))
        self.datum_norms = nonzero(np.sqrt(central @ family.datum**2))
        self.shares = np.empty(working.shape)
        self.correlations = np.empty((len(spans), self.polynomials.count, working.shape[1]))
        for panel, columns in enumerate(family.columns[chosen] for chosen in working):
            self.shares[panel] = 1 / nonzero(np.sqrt(columns**2 @ central[panel]))
            self.correlations[panel] = (self.weights[panel] * family.datum) @ columns.T
        self.correlations *= self.shares[:, None] / self.datum_norms[:, None, None]

        self.rounding = family.rounding(spans[:, 0])
        self._slots = np.full(working.shape, -1)
        self._rows = np.empty((2 * np.count_nonzero(likely), *self.correlations.shape[1:]))
        self._used = 0
        self._scaled: dict[int, Floats] = {}
        for panel, flags in enumerate(likely):
            self._add_rows(panel, np.flatnonzero(flags).tolist())
        self._sorted = (np.arange(len(spans))[:, None] * family.shape[1] + working).ravel()

    def places(self, panel: Ints, columns: Ints) -> Ints:
        """Return where columns of A stand in the working set of each row's panel."""
        found = np.searchsorted(self._sorted, panel[:, None] * self.family.shape[1] + columns)
        return found - panel[:, None] * self.working.shape[1]

    def first_knots(self, panel: Ints, x: Floats) -> Floats:
        """Return roughly the penalty at which the first column enters, at positions on panels."""
        knots = nonzero((np.abs(self.correlations) / self.shares[:, None]).max(axis=2))
        return np.exp((self.polynomials.at(x) * np.log(knots)[panel]).sum(axis=1))

    def coordinate(self, panel: Ints, x: Floats) -> Floats:
        """Return t for the position x in [-1, 1] on a panel."""
        return (self.spans[panel, 0] * (1 - x) + self.spans[panel, 1] * (1 + x)) / 2

    def solve(self, panel: Ints, active: Ints, signs: Floats) -> Solutions:
        """Solve tiles of one size at the nodes of their panels."""
        (count, size), nodes = active.shape, self.polynomials.count
        right_sides = np.empty((count, nodes, 3, size))
        right_sides[:, :, 0] = self.correlations[panel[:, None], :, active].transpose(0, 2, 1)
        right_sides[:, :, 1] = (signs * self.shares[panel[:, None], active])[:, None]
        # An irregular third right side reveals how much the solve magnifies errors.
        right_sides[:, :, 2] = np.sin((1.0 + active) ** 2)[:, None]
        solutions, fitted = self._solve(panel, active, signs, right_sides)
        a, b = self.correlations[panel], fitted[:, :, 1]
        a -= fitted[:, :, 0]
        return Solutions(
            solutions[:, :, 0], solutions[:, :, 1], a, b, np.abs(solutions).max(axis=1)
        )

    def _solve(
        self, panel: Ints, active: Ints, signs: Floats, right_sides: Floats
    ) -> tuple[Floats, Floats]:
        """Solve each tile's normal equations, and apply its Gram rows to x and d."""
        (count, size), (nodes, width) = active.shape, self.correlations.shape[1:]
        slots = self._gram_slots(panel, active)
        cuts = [0, *(np.flatnonzero(np.diff(panel)) + 1).tolist(), count]
        if count * size**2 < WORTH_SHARING * (len(cuts) - 1):
            row_starts = (slots[:, None, :] * nodes + np.arange(nodes)[:, None]) * width
            gram = self._rows.take(row_starts[..., None] + active[:, None, None, :])
            solutions = solve(gram, right_sides.swapaxes(2, 3)).swapaxes(2, 3)
            both = solutions[:, :, :2].copy()
            if len(self.family.datum) > LOW_RANK * size:
                return solutions, both @ self._rows[slots].swapaxes(1, 2)
            fitted = np.empty((count, nodes, 2, width))
            for start, end in pairwise(cuts):
                group, columns = slice(start, end), self._columns(int(panel[start]))
                duals = both[group] @ columns[active[group]][:, None]
                duals *= self.weights[panel[start], :, None]
                flat = duals.reshape(-1, columns.shape[1])
                np.matmul(flat, columns.T, out=fitted[group].reshape(-1, width))
            return solutions, fitted
        solutions, fitted = np.empty(right_sides.shape), np.empty((count, nodes, 2, width))
        for start, end in pairwise(cuts):
            group = slice(start, end)
            votes = np.bincount(active[group].ravel(), signs[group].ravel())
            shared = np.flatnonzero(np.abs(votes) == end - start)
            solutions[group], fitted[group] = (
                part.swapaxes(0, 1)
                for part in solve_overlapping(
                    self._rows,
                    self._slots[panel[start]],
                    active[group],
                    shared,
                    right_sides[group].swapaxes(0, 1),
                )
            )
        return solutions, fitted

    def _gram_slots(self, panel: Ints, active: Ints) -> Ints:
        """Return where the Gram rows of the active columns are stored, computing new ones."""
        tiles, places = np.nonzero(self._slots[panel[:, None], active] < 0)
        missing: dict[int, set[int]] = {}
        for index, column in zip(
            panel[tiles].tolist(), active[tiles, places].tolist(), strict=True
        ):
            missing.setdefault(index, set()).add(column)
        for index, new in missing.items():
            self._add_rows(index, sorted(new))
        return self._slots[panel[:, None], active]

    def _columns(self, panel: int) -> Floats:
        if panel not in self._scaled:
            self._scaled[panel] = (
                self.family.columns[self.working[panel]] * self.shares[panel, :, None]
            )
        return self._scaled[panel]

    def _add_rows(self, panel: int, new: list[int]) -> None:
        start, self._used = self._used, self._used + len(new)
        if self._used > len(self._rows):
            grown = np.empty((2 * self._used, *self._rows.shape[1:]))
            grown[:start] = self._rows[:start]
            self._rows = grown
        columns, shares = self.family.columns, self.shares[panel]
        columns = columns if len(shares) == len(columns) else columns[self.working[panel]]
        weighted = (columns[new] * shares[new, None])[:, None] * self.weights[panel]
        rows = weighted.reshape(-1, columns.shape[1]) @ columns.T * shares
        self._rows[start : self._used] = rows.reshape(-1, *self._rows.shape[1:])
        self._slots[panel, new] = np.arange(start, self._used)
