"""Follow the tiles down from the root, a layer of equal support size at a time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mplib.arrays import Floats, Ints
from mplib.engine.boundaries import Arcs, lower_boundaries
from mplib.engine.conditions import Conditions, conditions_of
from mplib.engine.panels import Panels
from mplib.intervals import Span, join

# A support with its signs: 2j for a positive entry j and 2j + 1 for a negative one, sorted.
Key = tuple[int, ...]

# Tiles × nodes × columns in a batch; few enough for its arrays to stay in the cache.
BATCH = 2**17
NO_TIE = -1
SAMPLED = np.linspace(-1.0, 1.0, 5)


class Piece(NamedTuple):
    """A stretch of a tile on one panel, with one child all along."""

    key: Key
    left: float
    right: float
    child: Key | None
    penalty: float = np.nan  # of the lower boundary, at one point
    flat: bool = False  # of zero height: one step in taking a tie
    idle: Key = ()  # entries whose condition holds with equality all over the piece

    def label(self, lars: bool) -> Key:
        """Return the key of the tile: after a tie, an active entry may stay at zero."""
        if lars or not self.idle:
            return self.key
        return tuple(entry for entry in self.key if entry not in self.idle)


class Samples(NamedTuple):
    """Solutions on tile boundaries, in the scaled units of their panels."""

    panel: Ints
    position: Floats
    penalty: Floats
    active: Ints
    coefficients: Floats


class Segment(NamedTuple):
    """A stretch of a tile whose lower boundary is still unknown."""

    panel: int
    key: Key
    ceiling: int  # after a tie, the entry whose condition bounds the tile from above
    span: Span


@dataclass
class Trace:
    """The pieces on each panel. With them, samples for the check against all columns."""

    pieces: dict[int, list[Piece]] = field(default_factory=lambda: defaultdict(list))
    samples: list[Samples] = field(default_factory=list)
    cycled: set[int] = field(default_factory=set)


class Tracer:
    """Traces all panels together. `report` hears the support size and tile count of each batch."""

    def __init__(
        self, panels: Panels, max_support: int, lars: bool, report: Callable[[int, int], None]
    ) -> None:
        self.panels, self.max_support, self.lars, self.report = panels, max_support, lars, report
        self.trace = Trace()
        self.pending: dict[int, dict[tuple[int, Key, int], list[Span]]] = {}
        self.visited: dict[tuple[int, Key], list[Span]] = defaultdict(list)
        self.counts = [0] * len(panels.spans)

    def run(self) -> Trace:
        """Return the pieces of every tile, down to the first with `max_support` entries."""
        for panel in range(len(self.panels.spans)):
            self._queue(Segment(panel, (), NO_TIE, (-1.0, 1.0)))
        while self.pending:
            size = min(self.pending)
            segments = self._take_layer(size)
            step = max(1, BATCH // self.panels.correlations[0].size)
            for start in range(0, len(segments), step):
                self._complete(segments[start : start + step])
                self.report(size, max(self.counts))
        return self.trace

    def _queue(self, segment: Segment) -> None:
        panel, key, ceiling, span = segment
        if len(key) >= self.max_support and ceiling == NO_TIE:
            self.trace.pieces[panel].append(Piece(key, *span, None))
        else:
            self.pending.setdefault(len(key), {}).setdefault(segment[:3], []).append(span)

    def _take_layer(self, size: int) -> list[Segment]:
        segments = []
        for (panel, key, ceiling), spans in self.pending.pop(size).items():
            visited = self.visited[panel, key]
            self.counts[panel] += not visited and ceiling == NO_TIE
            for left, right in join(spans):
                # A path never meets a key twice, unless rounding has taken over.
                if any(start < right and left < end for start, end in visited):
                    self.trace.cycled.add(panel)
                else:
                    visited.append((left, right))
                    segments.append(Segment(panel, key, ceiling, (left, right)))
        # Neighbours share most of their columns, so they go into one batch.
        return sorted(segments, key=lambda segment: (segment.panel, segment.span))

    def _complete(self, segments: list[Segment]) -> None:
        """Find the lower boundaries of segments of one size, and queue their children."""
        panel = np.array([segment.panel for segment in segments])
        keys = np.array([segment.key for segment in segments], dtype=np.intp)
        active = self.panels.places(panel, keys // 2)
        signs, spans = 1.0 - 2.0 * (keys % 2), np.array([segment.span for segment in segments])
        solutions = self.panels.solve(panel, active, signs)
        conditions = conditions_of(self.panels, panel, active, signs, solutions, spans, self.lars)
        # The entry of a key that each condition keeps out.
        entries = (2 * self.panels.working[panel[:, None], conditions.columns]).repeat(2, axis=1)
        entries[:, 1::2] += 1
        found = []
        for arcs in lower_boundaries(conditions, spans, self.panels.polynomials):
            self._record(segments, conditions, entries, arcs)
            found.append((arcs.tile, arcs.left, arcs.right, arcs.winner))
        tile, left, right, winner = map(np.concatenate, zip(*found, strict=True))

        # The ends of each arc, but just inside, since p and q may both vanish there; and a grid.
        inset = 1e-6 * (right - left)
        positions = np.clip(SAMPLED, (left + inset)[:, None], (right - inset)[:, None])
        at = self.panels.polynomials.at(positions)
        p, q = (at @ part[tile, :, winner][..., None] for part in (conditions.p, conditions.q))
        penalty = np.divide(-p, q, out=np.zeros_like(p), where=(q > 0) & (p < 0))
        u = at @ solutions.x[tile] - penalty * (at @ solutions.d[tile])
        arc, new = np.nonzero(np.diff(positions, prepend=-2.0))
        tile = tile[arc]
        self.trace.samples.append(
            Samples(
                panel[tile], positions[arc, new], penalty[arc, new, 0], active[tile], u[arc, new]
            )
        )

    def _record(
        self, segments: list[Segment], conditions: Conditions, entries: Ints, arcs: Arcs
    ) -> None:
        ties, singular = arcs.tied.sum(axis=1) > 1, conditions.singular[arcs.tile]
        ends = singular | (arcs.winner == entries.shape[1])
        winners = entries[arcs.tile, np.minimum(arcs.winner, entries.shape[1] - 1)]
        columns = (arcs.tile, arcs.left, arcs.right, winners, arcs.penalty, ties, singular, ends)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for arc, (tile, left, right, winner, penalty, tie, lost, end) in enumerate(rows):
            panel, key, ceiling, _ = segments[tile]
            flat = not end and ceiling != NO_TIE and ceiling in entries[tile, arcs.tied[arc, :-1]]
            plain_tie = tie and not flat and not lost
            idle = _idle_entries(conditions, tile, key, entries[tile]) if plain_tie else ()
            penalty *= self.panels.datum_norms[panel]
            piece = Piece(key, left, right, None, penalty, flat, idle)
            if flat or not (end or len(piece.label(self.lars)) >= self.max_support):
                child, reverse = _pivot(key, winner)
                self._queue(Segment(panel, child, reverse if tie else NO_TIE, (left, right)))
                piece = Piece(key, left, right, child, penalty, flat, idle)
            self.trace.pieces[panel].append(piece)


def _pivot(key: Key, entry: int) -> tuple[Key, int]:
    """Return the key beyond an entry's condition, and the entry whose condition leads back."""
    place = bisect_left(key, entry & ~1)
    if place < len(key) and key[place] // 2 == entry // 2:
        return key[:place] + key[place + 1 :], key[place]
    return (*key[:place], entry, *key[place:]), entry & ~1


def _idle_entries(conditions: Conditions, tile: int, key: Key, entries: Ints) -> Key:
    """Return active entries that stay at zero, and inactive ones that stay about to enter."""
    idle = (np.abs(conditions.p[tile]).max(axis=0) <= conditions.p_noise[tile]) & (
        np.abs(conditions.q[tile]).max(axis=0) <= conditions.q_noise[tile]
    )
    return tuple(entry ^ 1 if entry ^ 1 in key else entry for entry in entries[idle[:-1]].tolist())
