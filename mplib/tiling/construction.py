"""Build a tiling: search the panels, then merge their pieces into tiles and edges."""

import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mplib import checks
from mplib.arrays import Floats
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
    wanted = check_settings(beta_range, method, positive)
    family = reduce(A, y, dense, covariates, sample_weight, penalty_factor, positive)
    names = checks.column_names(A)
    if wanted is None:
        return plausible_tiling(family, max_support, (0.0, np.inf), method, names, progress)
    return build_tiling(family, max_support, wanted, method, names, progress)


def check_settings(beta_range: Any, method: Any, positive: Any) -> Span | None:
    """Check the settings of a tiling, and return the range of β, or None for "auto"."""
    checks.check_option("method", method, METHODS)
    if checks.check_flag("positive", positive) and method == "lars":
        raise ValueError('positive=True needs method="lasso": in "lars" an entry may change sign.')
    if isinstance(beta_range, str):
        checks.check_option("beta_range, unless (low, high),", beta_range, ["auto"])
        return None
    return checks.check_range("beta_range", beta_range)


def plausible_tiling(
    family: LassoFamily,
    max_support: int,
    within: Span,
    method: str,
    names: Sequence[str] | None = None,
    progress: bool = False,
    size: int | None = None,
) -> Tiling:
    """Tile around the β of a support found without tiles, and widen if the choice nears an end."""
    selector = Selector(family, family.reachable(within), max_support, size)
    support = selector.from_scratch()
    low, high = selector.plausible_range(support)
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            tiling = build_tiling(family, max_support, (low, high), method, names, progress)
        candidates = selector.candidates(list(dict.fromkeys(t.support for t in tiling.tiles)))
        support = selector.by_evidence(candidates, refine=True, known=[support])
        ends = selector.plausible_range(support)
        if low <= ends[0] * PLAUSIBLE_FACTOR and ends[1] <= high * PLAUSIBLE_FACTOR:
            break
        low, high = min(low, ends[0]), max(high, ends[1])
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
    tiling.searched = (size, support)
    return tiling


def build_tiling(
    family: LassoFamily,
    max_support: int,
    beta_range: Span,
    method: str,
    names: Sequence[str] | None = None,
    progress: bool = False,
) -> Tiling:
    """Build the tiling of a problem that is already checked and decomposed."""
    beta_range = family.reachable(beta_range)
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
    search.diagnosis.warn(names, stacklevel=3)
    return tiling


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
