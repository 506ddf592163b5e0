"""Build a tiling: search the panels, then merge their pieces into tiles and edges."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mplib import checks
from mplib.arrays import Floats
from mplib.engine.diagnosis import Diagnosis
from mplib.engine.panels import cut_into_panels
from mplib.engine.search import Search, check_tile_count
from mplib.engine.tracing import Key, Piece
from mplib.family import LassoFamily
from mplib.intervals import Span
from mplib.likelihood.selector import PLAUSIBLE_FACTOR, Selector
from mplib.reduction import reduce
from mplib.tiling.result import Pattern, Tiling

METHODS = ("lasso", "lars")
# A piece, the piece below it if there is one, and the stretch of their panel on which that holds.
Link = tuple[Piece, Piece | None, float, float]


def support_tiling(
    A: Any,
    y: Any,
    max_support: int,
    beta_range: tuple[float, float] | str = (0.0, np.inf),
    method: str = "lasso",
    *,
    dense: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    penalty_factor: Any = None,
    positive: bool = False,
    progress: bool = False,
) -> Tiling:
    """Map the supports and signs of the minimisers u over the whole (β, α) plane.

    The paper's functional is ½‖A(u + v) − y‖² + α‖u‖₁ + (β/2)‖v‖². With all options it is
    ½ Σ wᵢ (Au + Dv + Zγ − y)ᵢ² + α Σ pⱼ abs(uⱼ) + (β/2)‖v‖².

    Parameters
    ----------
    A : (m, n) array, list, DataFrame, sparse matrix or linear operator
    y : (m,) or (m, 1) array, list or Series
    max_support : int
        At each β the path runs until it first has this many entries, or reaches α = 0.
    beta_range : (low, high) or "auto"
        β has the units of D². β = 0 is the preconditioned Lasso and β = inf the Lasso. "auto"
        takes the range that the data make plausible. If A reaches directions that D does not,
        0 becomes 1e-10 ‖D‖². The tiling's own `beta_range` tells what was used.
    method : "lasso" or "lars"
        With "lars" no entry ever leaves a support, and u need not minimise the functional.
    dense : (m, k) matrix or linear operator
        D, the operator of v. By default it is A.
    covariates : (m, q) or (m,) array
        Z, the columns that are always in and never penalised. Ones give an intercept.
    sample_weight : (m,) array
        w, the precision of each row. A weight of 0 drops its row.
    penalty_factor : (n,) array
        p. With 0 a column is a covariate: its coefficient stands in u, has any sign, and is in no
        support. With inf a column stays out of u.
    positive : bool
        Require u ≥ 0.
    progress : bool
        Show a progress bar.

    Warns
    -----
    NonUniqueWarning, PrecisionWarning
    """
    max_support = checks.check_count("max_support", max_support)
    within, auto = check_settings(beta_range, method, positive)
    family = reduce(A, y, dense, covariates, sample_weight, penalty_factor, positive)
    return build_tiling(family, max_support, within, method, checks.column_names(A), progress, auto)


def check_settings(beta_range: Any, method: Any, positive: Any) -> tuple[Span, bool]:
    """Check the settings of a tiling, and return the range of β and whether it is "auto"."""
    checks.check_option("method", method, METHODS)
    if checks.check_flag("positive", positive) and method == "lars":
        raise ValueError('positive=True needs method="lasso": in "lars" an entry may change sign.')
    if isinstance(beta_range, str):
        checks.check_option("beta_range, unless (low, high),", beta_range, ["auto"])
        return (0.0, np.inf), True
    return checks.check_range("beta_range", beta_range), False


def build_tiling(
    family: LassoFamily,
    max_support: int,
    beta_range: Span,
    method: str,
    names: Sequence[str] | None = None,
    progress: bool = False,
    auto: bool = False,
    size: int | None = None,
) -> Tiling:
    """Build the tiling of a problem that is already checked and reduced.

    With `auto`, tile around the β of a support of this `size` found without tiles, and widen
    while the choice among the tiles lies near an end.
    """
    low, high = beta_range = family.reachable(beta_range)
    known = []
    if auto:
        selector = Selector(family, beta_range, max_support, size)
        known = [selector.from_scratch(thorough=False)]
        low, high = selector.plausible_range(known[0])
    while True:
        tiling, diagnosis = _assemble(family, max_support, (low, high), method, names, progress)
        if not (auto or diagnosis.dependent):
            break
        selector = selector if auto else Selector(family, beta_range, max_support, size)
        candidates = selector.candidates(list(dict.fromkeys(t.support for t in tiling.tiles)))
        known = [selector.by_evidence(candidates, refine=True, known=known)]
        tiling.searched = (size, known[0])
        ends = selector.plausible_range(known[0])
        if low <= ends[0] * PLAUSIBLE_FACTOR and ends[1] <= high * PLAUSIBLE_FACTOR:
            break
        low, high = min(low, ends[0]), max(high, ends[1])
    diagnosis.warn(names, stacklevel=3, chosen=known[0] if known else None)
    return tiling


def _assemble(
    family: LassoFamily,
    max_support: int,
    beta_range: Span,
    method: str,
    names: Sequence[str] | None,
    progress: bool,
) -> tuple[Tiling, Diagnosis]:
    spans = cut_into_panels(*family.coordinate(beta_range))
    cuts = np.clip(family.beta(spans[1:, 0]), *beta_range)
    cuts = np.concatenate([beta_range[:1], cuts, beta_range[1:]])
    search = Search(family, max_support, method == "lars")
    stretches: dict[Key, list[Span]] = defaultdict(list)
    borders: dict[tuple[Key, Key], list[Span]] = defaultdict(list)
    for panel, pieces in enumerate(search.run(spans, progress)):
        found = list(links(pieces))
        positions = np.array([link[2:] for link in found])
        betas = _betas(family, positions, spans[panel], cuts[panel : panel + 2])
        for (piece, below, _, _), (low, high) in zip(found, betas.tolist(), strict=True):
            key = piece.label(search.lars)
            child = key if below is None else below.label(search.lars)
            if low < high:
                stretches[key].append((low, high))
                if child != key:
                    borders[key, child].append((low, high))

    patterns = {key: decode(key) for key in stretches}
    tiling = Tiling(
        family,
        max_support,
        beta_range,
        method,
        names,
        {patterns[key]: spans for key, spans in stretches.items()},
        {(patterns[above], patterns[below]): spans for (above, below), spans in borders.items()},
    )
    check_tile_count(len(tiling.tiles))
    return tiling, search.diagnosis


def decode(key: Key) -> Pattern:
    """Return the support and signs of a key."""
    return tuple(map(_column, key)), tuple([1 - 2 * (entry & 1) for entry in key])


@lru_cache(maxsize=2**16)
def _column(entry: int) -> int:
    """Tiles share these int objects, which halves the memory of a large tiling."""
    return entry >> 1


def links(pieces: list[Piece]) -> Iterator[Link]:
    """Link each piece to those below it, passing through the flat pieces that ties leave."""
    by_key = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.left):
        by_key[piece.key].append(piece)
    for piece in pieces:
        if piece.flat:
            continue
        todo = [(piece.child, piece.left, piece.right, frozenset[Key]())]
        while todo:
            key, left, right, passed = todo.pop()
            if key is None or key in passed:
                yield piece, None, left, right
                continue
            # The pieces of one key do not overlap.
            group = by_key[key]
            for below in group[bisect_right(group, left, key=lambda other: other.right) :]:
                if below.left >= right:
                    break
                start, end = max(left, below.left), min(right, below.right)
                if start < end and below.flat:
                    todo.append((below.child, start, end, passed | {key}))
                elif start < end:
                    yield piece, below, start, end


def _betas(family: LassoFamily, positions: Floats, span: Floats, ends: Floats) -> Floats:
    """Return β at positions on a panel; neighbouring panels agree exactly at their ends."""
    t = (span[0] * (1 - positions) + span[1] * (1 + positions)) / 2
    inner = np.clip(family.beta(t), *ends)
    return np.select([positions == -1, positions == 1], list(ends), inner)
