"""Join the pieces on all panels into tiles and edges.

The paper's Section 4.2 merges tiles by a walk through the graph. By Lemma 5 a signed support takes
one interval of α at each β, so pieces belong to one tile exactly when they have the same signed
support and their intervals of β touch.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mplib.base.arrays import Floats
from mplib.base.intervals import Span
from mplib.engine.degeneracy import Diagnosis
from mplib.engine.panels import cut_into_panels
from mplib.engine.search import Search, check_tile_count
from mplib.engine.signed_supports import SignedSupport, decode
from mplib.engine.tracing import Piece
from mplib.family import Family
from mplib.tiling.result import Origin, Request, Tiling

# A piece, the piece below it if there is one, and the interval of their panel on which that holds.
EdgePiece = tuple[Piece, Piece | None, float, float]


def assemble(
    family: Family,
    max_support: int,
    beta_range: Span,
    method: str,
    origin: Origin,
    progress: bool,
    asked: Request,
) -> tuple[Tiling, Diagnosis]:
    """Return the tiling of a range of β, and what the user should be told about it."""
    spans = cut_into_panels(*family.coordinate(beta_range))
    cuts = np.clip(family.beta(spans[1:, 0]), *beta_range)
    cuts = np.concatenate([beta_range[:1], cuts, beta_range[1:]])
    search = Search(family, max_support, method == "lars")
    tile_spans: dict[SignedSupport, list[Span]] = defaultdict(list)
    borders: dict[tuple[SignedSupport, SignedSupport], list[Span]] = defaultdict(list)
    for panel, pieces in enumerate(search.run(spans, progress)):
        found = list(links(pieces))
        positions = np.array([link[2:] for link in found])
        betas = _betas(family, positions, spans[panel], cuts[panel : panel + 2])
        for (piece, below, _, _), (low, high) in zip(found, betas.tolist(), strict=True):
            signed_support = piece.label(search.lars)
            child = signed_support if below is None else below.label(search.lars)
            if low < high:
                tile_spans[signed_support].append((low, high))
                if child != signed_support:
                    borders[signed_support, child].append((low, high))

    decoded = {signed_support: decode(signed_support) for signed_support in tile_spans}
    tiling = Tiling(
        family,
        max_support,
        beta_range,
        method,
        origin,
        asked,
        {decoded[signed_support]: spans for signed_support, spans in tile_spans.items()},
        {(decoded[above], decoded[below]): spans for (above, below), spans in borders.items()},
    )
    check_tile_count(len(tiling.tiles))
    return tiling, search.diagnosis


def links(pieces: list[Piece]) -> Iterator[EdgePiece]:
    """Pair each piece with those below it, passing through those of zero height."""
    by_support = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.left):
        by_support[piece.signed_support].append(piece)
    nothing = frozenset[SignedSupport]()
    for piece in pieces:
        if piece.zero_height:
            continue
        todo = [(piece.child, piece.left, piece.right, nothing)]
        while todo:
            signed_support, left, right, passed = todo.pop()
            if signed_support is None or signed_support in passed:
                yield piece, None, left, right
                continue
            # The pieces of one signed support do not overlap.
            group = by_support[signed_support]
            for below in group[bisect_right(group, left, key=lambda other: other.right) :]:
                if below.left >= right:
                    break
                start, end = max(left, below.left), min(right, below.right)
                if start < end and below.zero_height:
                    todo.append((below.child, start, end, passed | {signed_support}))
                elif start < end:
                    yield piece, below, start, end


def _betas(family: Family, positions: Floats, span: Floats, ends: Floats) -> Floats:
    """Return β at positions on a panel; neighbouring panels agree exactly at their ends."""
    t = (span[0] * (1 - positions) + span[1] * (1 + positions)) / 2
    inner = np.clip(family.beta(t), *ends)
    return np.select([positions == -1, positions == 1], list(ends), inner)
