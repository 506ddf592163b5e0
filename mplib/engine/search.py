"""Screen, trace and check, until no column outside a panel's working set could enter."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np
from tqdm import tqdm

from mplib.arrays import Floats
from mplib.checks import limits
from mplib.engine import screening
from mplib.engine.diagnosis import Diagnosis
from mplib.engine.panels import Panels
from mplib.engine.tracing import Key, Piece, Tracer
from mplib.exceptions import LimitError
from mplib.family import LassoFamily

# Entries of the Gram rows and closeness tables of the panels that are traced together.
TABLE = 2**22
# Where λ_min / λ_max is this small, a guess usually needs a second trace. On a few panels, all
# columns then cost less.
ILL_POSED, FEW_PANELS, SOME_COLUMNS = 1e-9, 3, 600


def check_tile_count(count: int) -> None:
    """Refuse a tiling that has outgrown the limit."""
    if count > limits.max_tiles:
        raise LimitError(
            f"The tiling has more than {limits.max_tiles:,} tiles. Lower max_support, narrow "
            "beta_range, or raise mplib.limits.max_tiles."
        )


class Search:
    """Finds the pieces of all tiles on given panels, and notes what the user should be told."""

    def __init__(self, family: LassoFamily, max_support: int, lars: bool) -> None:
        self.family, self.max_support, self.lars = family, max_support, lars
        self.diagnosis = Diagnosis(family, max_support)
        self.depth = min(max_support, len(family.datum))
        self._keys: set[Key] = set()
        self._bar: tqdm | None = None
        self._finished = 0

    def run(self, spans: Floats, progress: bool = False) -> list[list[Piece]]:
        """Return the pieces on each panel."""
        if not self.family.datum.any() or self.max_support == 0:
            return [[Piece((), -1.0, 1.0, None)] for _ in spans]
        step = max(1, TABLE // (self.family.shape[1] + self.depth * len(self.family.datum)))
        found: dict[int, list[Piece]] = {}
        bar = tqdm(total=len(spans) * self.depth, desc="Tiling") if progress else nullcontext()
        with bar as self._bar:
            for start in range(0, len(spans), step):
                for panel, pieces in self._settle(spans[start : start + step]):
                    found[start + panel] = pieces
                    self._finished += 1
            self._report(0, 0, 0)
        return [found[panel] for panel in range(len(spans))]

    def _settle(self, spans: Floats) -> Iterator[tuple[int, list[Piece]]]:
        """Yield each panel's pieces once they have passed the check against all columns."""
        n, depth = self.family.shape[1], self.depth
        closeness = np.ones((len(spans), n))
        ill_posed = self.family.bottom < ILL_POSED * self.family.top
        if n > SOME_COLUMNS or len(spans) > FEW_PANELS or not ill_posed:
            closeness = screening.guess_closeness(self.family, spans, self.max_support)
        close = (closeness >= screening.KEEP).sum(axis=1)
        widths = np.clip(close, min(n, depth + 8), screening.FEW_COLUMNS + 8 * depth)
        # So many are close that a second trace is likely, which costs more than all columns do.
        widths[(close > n / 2) & (n <= 2 * SOME_COLUMNS)] = n
        todo = list(range(len(spans)))
        while todo:
            count = max(1, TABLE // (25 * depth * int(widths[todo].max())))
            group, todo = todo[:count], todo[count:]
            width = int(widths[group].max())
            working = screening.working_sets(closeness[group], width)
            likely = np.take_along_axis(closeness[group], working, axis=1) >= 0.99
            likely[likely.sum(axis=1) > 3 * depth] = False
            panels = Panels(self.family, spans[group], working, likely)
            report = partial(self._report, len(group))
            trace = Tracer(panels, self.max_support, self.lars, report).run()
            measured = np.zeros((len(group), n))
            if width < n:
                measured = screening.measure_closeness(panels, trace.samples)
                np.put_along_axis(measured, working, 0.0, axis=1)
            for index, panel in enumerate(group):
                if measured[index].max() < screening.ALARM:
                    pieces = trace.pieces[index]
                    self.diagnosis.examine(spans[panel], pieces, index in trace.cycled)
                    self._keys.update(piece.key for piece in pieces if not piece.flat)
                    check_tile_count(len(self._keys))
                    yield panel, pieces
                else:
                    # Try again with the worst offenders, at most doubling the working set.
                    newcomers = np.count_nonzero(measured[index] >= screening.KEEP)
                    widths[panel] = width + min(int(newcomers), width)
                    closeness[panel] = measured[index]
                    closeness[panel, working[index]] = np.inf
                    todo.append(panel)

    def _report(self, panels_under_way: int, size: int, tiles: int) -> None:
        check_tile_count(tiles)
        if self._bar is not None:
            layers = self._finished * self.depth + panels_under_way * min(size, self.depth)
            self._bar.update(max(0, layers - self._bar.n))
