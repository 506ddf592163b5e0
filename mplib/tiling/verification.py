"""Check a finished tiling against all columns, with no screening and no interpolation.

u is optimal if it meets the conditions (5), for the correlations r = AᵀW(y − Au):

    r_i = threshold · σ_i and σ_i u_i ≥ 0 on the support,      |r_j| ≤ threshold outside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from mplib.base.arrays import BLOCK, Floats, indices, nonzero
from mplib.base.intervals import Span, join
from mplib.family.equations import segment
from mplib.tiling.geometry import Geometry, Tile, borders, owner

# Boundaries are sampled just inside their ends and at least this densely in t. Derived: twice
# as densely as the search samples them. Correctness of the check.
STEP = 0.25
INSET = 1e-3
LONG_SECONDS = 10  # until a progress bar appears
# Boundaries that are checked in one product with all columns. Tuned on the benchmark. It affects
# only speed.
BATCH = 100


@dataclass(frozen=True)
class Certificate:
    """What `Tiling.verify` found. It is true if there are no faults."""

    points: int
    max_violation: float
    faults: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.faults


class Points(NamedTuple):
    """Solutions that must be optimal, with the signs of a tile."""

    tile: Tile
    t: Floats
    threshold: Floats
    u: Floats


def certify(
    geometry: Geometry, max_support: int, beta_range: Span, tolerance: float, progress: bool | None
) -> Certificate:
    """Check both tiles along every edge, and that paths end only where they may.

    The conditions are linear in α, so a tile that meets them on both boundaries meets them
    between. If every tile is covered from above and below, the tiles fill the plane.
    """
    root, family, faults = next(iter(geometry.above)), geometry.family, []
    if root.support or (root.beta_min, root.beta_max) != beta_range:
        faults.append("The root does not span the range of beta.")
    for number, (tile, above) in enumerate(geometry.above.items()):
        covered = join((edge.beta_min, edge.beta_max) for edge in above)
        if tile is not root and covered != [(tile.beta_min, tile.beta_max)]:
            faults.append(f"Tile {number} is not covered by its parents.")

    start, end = family.coordinate(beta_range)
    # The norms only scale the violations, so those at the nearest of a few t will do.
    grid = np.linspace(start, end, 2 + int((end - start) / STEP))
    norms = nonzero(np.sqrt(family.metric(grid).diagonal()))
    worst, count = dict.fromkeys(geometry.above, 0.0), 0
    total = sum(map(len, geometry.above.values()))
    quiet = {"disable": progress is False, "delay": 0 if progress else LONG_SECONDS}
    points = iter(tqdm(_points(geometry, max_support), "Verifying", total, mininterval=1, **quiet))
    while batch := list(islice(points, max(1, min(BATCH, BLOCK // family.shape[1])))):
        t = np.concatenate([part.t for part in batch])
        nearest = np.interp(t, grid, np.arange(len(grid))).round().astype(np.intp)
        for tile, violation in _violations(geometry, batch, t, norms[nearest]):
            worst[tile] = float(np.maximum(worst[tile], violation))
        count += len(t)
    for number, violation in enumerate(worst.values()):
        if not violation <= tolerance:
            faults.append(f"Tile {number} violates a KKT condition by {violation:.1e}.")
    return Certificate(count, max(worst.values()), tuple(faults))


def _points(geometry: Geometry, max_support: int) -> Iterator[Points]:
    family = geometry.family

    def sample(low: float, high: float) -> Floats:
        start, end = family.coordinate([low, high])
        steps = 2 + int((end - start) / STEP)
        return start + (end - start) * (INSET + (1 - 2 * INSET) / steps * np.arange(steps + 1))

    def on(tile: Tile, t: Floats, threshold: Floats) -> Points:
        x, d = segment(family, tile.support, tile.signs, t)
        return Points(tile, t, threshold, x - threshold[:, None] * d)

    edges = (edge for above in geometry.above.values() for edge in above)
    along = {edge: sample(edge.beta_min, edge.beta_max) for edge in edges}
    for edge, threshold, tile, u in borders(family, along):
        other, own = edge.parent if tile is edge.child else edge.child, owner(edge)[1]
        if len(other.support) + len(own) == len(tile.support):
            # With these entries at zero, the solution is that of the other tile too.
            u[:, own] = 0.0
        else:
            yield on(other, along[edge], threshold)
        yield Points(tile, along[edge], threshold, u)
    for tile in geometry.above:
        for low, high, below in geometry.floor(tile):
            if below is None and len(tile.support) < max_support:
                t = sample(low, high)
                yield on(tile, t, np.zeros(len(t)))


def _violations(
    geometry: Geometry, batch: list[Points], t: Floats, norms: Floats
) -> Iterator[tuple[Tile, float]]:
    """Yield the largest violation of the KKT conditions in each part of a batch."""
    family = geometry.family
    metric, threshold = family.metric(t), np.concatenate([part.threshold for part in batch])
    used = indices(sorted(set().union(*(part.tile.support for part in batch))))
    solutions, start = np.zeros((len(t), 1, len(used))), 0
    for tile, _, _, u in batch:
        solutions[start : start + len(u), 0, np.searchsorted(used, tile.support)] = u
        start += len(u)
    correlations = metric.correlations(used, solutions)[:, 0]
    excess = family.absolute(correlations) - threshold[:, None]
    scales, start = nonzero(np.sqrt(metric.datum_squares()))[:, None], 0
    for tile, _, bound, u in batch:
        rows, start = slice(start, start + len(u)), start + len(u)
        support, signs, bound = list(tile.support), np.array(tile.signs), bound[:, None]
        active = np.abs(correlations[rows, support] - bound * signs)
        if not geometry.lars:
            # An entry of the wrong sign is measured by what zeroing it does to its own correlation.
            active = np.maximum(
                active, np.minimum(-u * signs * norms[rows, support] ** 2, 2 * bound)
            )
        excess[rows, support] = active
        yield tile, float((excess[rows] / norms[rows] / scales[rows]).max())
