"""Follow the tiles down from the root, a layer of equal support size at a time.

This is the paper's Section 4.3: find a tile's children (Section 4.1), merge those that continue
each other (Section 4.2), and repeat. The open pieces of a child are merged as they wait.

The paper's Assumption 2 excludes ties. Here tied entries pass one at a time. Take A = I and
y = (1, 1), where both columns enter at the threshold 1:

1. Below the root, the conditions of +0 and +1 fail together, and the lower index wins. Because of
   the tie, the child {+0} remembers its `upper_condition`: that entry 0 keeps its sign.
2. Below {+0}, the condition of +1 fails, at the same threshold as that upper condition. So this
   piece has `zero_height`. It is only a step through the tie, which `tiling.assembly` removes.
3. Below its child {+0, +1} no condition is tied with the upper one, so that is a real tile.

If column 1 were a copy of column 0 instead, its condition would hold with equality all over {+0}.
Such a condition is *degenerate*: it never ends the tile, but the solution there is not unique.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mplib.base.arrays import Floats, Ints
from mplib.base.intervals import Span, join
from mplib.base.validation import limits
from mplib.engine.boundaries import Envelope, lower_boundaries
from mplib.engine.conditions import Conditions, conditions_of
from mplib.engine.panels import Panels, Solutions
from mplib.engine.signed_supports import (
    SignedSupport,
    column_of,
    entry_of,
    opposite,
    pivot,
    sign_of,
)
from mplib.exceptions import LimitError

# Tiles × nodes × columns in a batch. Tuned, for its arrays to stay in the cache. It affects only
# speed.
BATCH = 2**17
NO_TIE = -1
# Where boundaries are sampled for the check against all columns, besides their ends: at most 0.5
# apart in t. Tuned with `screening.ALARM`.
SAMPLED = np.linspace(-1.0, 1.0, 5)
# The ends are sampled this fraction of a piece further in, since p and q may both vanish at them.
INSET = 1e-6


class Piece(NamedTuple):
    """A tile on an interval within one panel, with one child all along."""

    signed_support: SignedSupport
    left: float
    right: float
    child: SignedSupport | None
    threshold: float = np.nan  # of the lower boundary, at one point
    zero_height: bool = False  # one step in taking a tie
    degenerate: SignedSupport = ()  # entries whose condition holds with equality all over the piece

    def label(self, lars: bool) -> SignedSupport:
        """Return the signed support of the tile: after a tie, an active entry may stay at zero."""
        return _label(self.signed_support, self.degenerate, lars)


def _label(signed_support: SignedSupport, degenerate: SignedSupport, lars: bool) -> SignedSupport:
    if lars or not degenerate:
        return signed_support
    return tuple(entry for entry in signed_support if entry not in degenerate)


class Samples(NamedTuple):
    """Solutions on tile boundaries, in the scaled units of their panels."""

    panel: Ints
    position: Floats
    threshold: Floats
    active: Ints
    coefficients: Floats


class OpenPiece(NamedTuple):
    """A tile on an interval within one panel, whose lower boundary is still unknown."""

    panel: int
    signed_support: SignedSupport
    upper_condition: int  # after a tie, the entry whose condition bounds the tile from above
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
        self.pending: dict[int, dict[tuple[int, SignedSupport, int], list[Span]]] = {}
        self.visited: dict[tuple[int, SignedSupport], list[Span]] = defaultdict(list)
        self.counts = [0] * len(panels.spans)
        self.tie_steps = 0  # the layers since the last that had a real tile

    def run(self) -> Trace:
        """Return the pieces of every tile, down to the first with `max_support` entries."""
        for panel in range(len(self.panels.spans)):
            self._queue(OpenPiece(panel, (), NO_TIE, (-1.0, 1.0)))
        while self.pending:
            size = min(self.pending)
            batch = self._take_layer(size)
            step = max(1, BATCH // self.panels.correlations[0].size)
            for start in range(0, len(batch), step):
                self._complete(batch[start : start + step])
                self.report(size, max(self.counts) + self.tie_steps)
            self._count_tie_step(size)
        return self.trace

    def _count_tie_step(self, size: int) -> None:
        """Refuse a vast tie. Among correlated columns its steps can grow exponentially."""
        excess = max(size - self.max_support, 0)
        self.tie_steps += 1 + int(excess / self.panels.family.budget.tied_entries_per_step)
        if self.tie_steps > self.max_support + limits.max_tie_steps:
            raise LimitError(
                "Too many columns tie, as in an image that is flat, a line or a ramp. Add a "
                "little noise to y, take a constant level out with covariates, or raise "
                "mplib.limits.max_tie_steps."
            )

    def _queue(self, piece: OpenPiece) -> None:
        panel, signed_support, upper_condition, span = piece
        if len(signed_support) >= self.max_support and upper_condition == NO_TIE:
            self.trace.pieces[panel].append(Piece(signed_support, *span, None))
        else:
            self.pending.setdefault(len(signed_support), {}).setdefault(piece[:3], []).append(span)

    def _take_layer(self, size: int) -> list[OpenPiece]:
        batch = []
        for (panel, signed_support, upper_condition), spans in self.pending.pop(size).items():
            visited = self.visited[panel, signed_support]
            if not visited and upper_condition == NO_TIE:
                self.counts[panel] += 1
            for left, right in join(spans):
                # A path never meets a signed support twice, unless rounding has taken over.
                if any(start < right and left < end for start, end in visited):
                    self.trace.cycled.add(panel)
                else:
                    visited.append((left, right))
                    batch.append(OpenPiece(panel, signed_support, upper_condition, (left, right)))
        # Neighbours share most of their columns, so they go into one batch.
        return sorted(batch, key=lambda piece: (piece.panel, piece.span))

    def _complete(self, batch: list[OpenPiece]) -> None:
        """Find the lower boundaries of open pieces of one size, and queue their children."""
        panel = np.array([piece.panel for piece in batch])
        signed_supports = np.array([piece.signed_support for piece in batch], dtype=np.intp)
        spans = np.array([piece.span for piece in batch])
        active, signs = (
            self.panels.places(panel, column_of(signed_supports)),
            sign_of(signed_supports).astype(float),
        )
        solutions = self.panels.solve(panel, active, signs)
        conditions = conditions_of(self.panels, panel, active, signs, solutions, spans, self.lars)
        # The entry that each condition keeps out, (tiles, conditions less the last).
        columns = self.panels.working[panel[:, None], conditions.columns]
        entries = np.stack([entry_of(columns, +1), entry_of(columns, -1)], axis=2)
        entries = entries.reshape(len(batch), -1)

        found = list(lower_boundaries(conditions, spans, self.panels.polynomials))
        for envelope in found:
            self._record(batch, conditions, entries, envelope)
        self.trace.samples.append(self._samples(found, conditions, solutions, panel, active))

    def _record(
        self, batch: list[OpenPiece], conditions: Conditions, entries: Ints, envelope: Envelope
    ) -> None:
        """Turn each part of an envelope into a piece, and queue the child below it."""
        is_tie = (envelope.tied.sum(axis=1) > 1).tolist()
        is_singular = conditions.singular[envelope.tile].tolist()
        fields = (envelope.tile, envelope.left, envelope.right, envelope.winner, envelope.threshold)
        rows = zip(*(field.tolist() for field in fields), strict=True)
        for part, (tile, left, right, winner, threshold) in enumerate(rows):
            panel, signed_support, upper_condition, _ = batch[tile]
            # The last condition is threshold ≥ 0.
            path_ends = is_singular[part] or winner == entries.shape[1]
            zero_height = False
            if upper_condition != NO_TIE and not path_ends:  # step 2 of the worked tie
                zero_height = upper_condition in entries[tile, envelope.tied[part, :-1]]
            if not zero_height:
                self.tie_steps = 0
            degenerate: SignedSupport = ()
            if is_tie[part] and not (zero_height or is_singular[part]):
                degenerate = _degenerate_entries(conditions, tile, signed_support, entries[tile])

            child = None
            is_full = len(_label(signed_support, degenerate, self.lars)) >= self.max_support
            if zero_height or not (path_ends or is_full):
                child, above_child = pivot(signed_support, entries.item(tile, winner))
                remembered = above_child if is_tie[part] else NO_TIE  # step 1
                self._queue(OpenPiece(panel, child, remembered, (left, right)))
            threshold *= self.panels.datum_norms.item(panel)
            self.trace.pieces[panel].append(
                Piece(signed_support, left, right, child, threshold, zero_height, degenerate)
            )

    def _samples(
        self,
        found: list[Envelope],
        conditions: Conditions,
        solutions: Solutions,
        panel: Ints,
        active: Ints,
    ) -> Samples:
        """Return the solutions at the ends of each piece, and at the points of a grid between."""
        tile = np.concatenate([envelope.tile for envelope in found])
        winner = np.concatenate([envelope.winner for envelope in found])
        left = np.concatenate([envelope.left for envelope in found])[:, None]
        right = np.concatenate([envelope.right for envelope in found])[:, None]
        inset = INSET * (right - left)
        positions = np.clip(SAMPLED, left + inset, right - inset)

        at = self.panels.polynomials.at(positions)
        p = at @ conditions.p[tile, :, winner][..., None]
        q = at @ conditions.q[tile, :, winner][..., None]
        threshold = np.divide(-p, q, out=np.zeros_like(p), where=(q > 0) & (p < 0))
        u = at @ solutions.x[tile] - threshold * (at @ solutions.d[tile])
        # Clipping repeats the ends. Keep each position once.
        part, new = np.nonzero(np.diff(positions, prepend=-np.inf))
        tile = tile[part]
        return Samples(
            panel[tile], positions[part, new], threshold[part, new, 0], active[tile], u[part, new]
        )


def _degenerate_entries(
    conditions: Conditions, tile: int, signed_support: SignedSupport, entries: Ints
) -> SignedSupport:
    """Return active entries that stay at zero, and inactive ones that stay about to enter."""
    p_vanishes = np.abs(conditions.p[tile]).max(axis=0) <= conditions.p_noise[tile]
    q_vanishes = np.abs(conditions.q[tile]).max(axis=0) <= conditions.q_noise[tile]
    degenerate = entries[(p_vanishes & q_vanishes)[:-1]].tolist()
    # The condition of an active column goes by its positive entry, whatever its sign.
    return tuple(
        opposite(entry) if opposite(entry) in signed_support else entry for entry in degenerate
    )
