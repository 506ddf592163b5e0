"""Check a finished tiling against all columns, with no screening and no interpolation."""

from dataclasses import dataclass

import numpy as np

from mplib.arrays import Floats, nonzero
from mplib.intervals import Span, join
from mplib.tiling.geometry import Geometry, Tile

# Boundaries are sampled just inside their ends and at least this densely in t.
STEP = 0.25


@dataclass(frozen=True)
class Certificate:
    """What `Tiling.verify` found. It is true if there are no faults."""

    points: int
    max_violation: float
    faults: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.faults


def certify(
    geometry: Geometry, max_support: int, beta_range: Span, tolerance: float
) -> Certificate:
    """Check both tiles along every edge, and that paths end only where they may.

    The conditions are linear in α, so a tile that meets them on both boundaries meets them
    between. If every tile is covered from above and below, the tiles fill the plane.
    """
    root, family = next(iter(geometry.above)), geometry.family
    faults, points, worst = [], 0, 0.0
    if root.support or (root.beta_min, root.beta_max) != beta_range:
        faults.append("The root does not span the range of beta.")
    for number, (tile, above) in enumerate(geometry.above.items()):
        covered = join((edge.beta_min, edge.beta_max) for edge in above)
        if tile is not root and covered != [(tile.beta_min, tile.beta_max)]:
            faults.append(f"Tile {number} is not covered by its parents.")
        stretches = [(edge.beta_min, edge.beta_max, edge) for edge in above]
        ts, penalties = [], []
        for low, high, edge in [*stretches, *geometry.floor(tile)]:
            start, end = family.coordinate([low, high])
            t = start + (end - start) * np.linspace(1e-3, 1 - 1e-3, 3 + int((end - start) / STEP))
            must_reach_zero = edge is None and len(tile.support) < max_support
            ts.append(t)
            penalties.append(0 * t if must_reach_zero else geometry.penalties(tile, edge, t))
        violation = _violation(geometry, tile, np.concatenate(ts), np.concatenate(penalties))
        points, worst = points + sum(map(len, ts)), max(worst, violation)
        if not violation <= tolerance:
            faults.append(f"Tile {number} violates an optimality condition by {violation:.1e}.")
    return Certificate(points, worst, tuple(faults))


def _violation(geometry: Geometry, tile: Tile, t: Floats, penalty: Floats) -> float:
    """Return the largest violation of the tile's conditions at the given points."""
    family, support = geometry.family, list(tile.support)
    weights, penalty = family.weights(t), penalty[:, None]
    x, d = family.segment(support, tile.signs, t)
    a, b = family.correlations(support, x, d, t)
    correlations, norms = a + penalty * b, nonzero(family.column_norms(weights))
    excess = family.pull(correlations) - penalty
    excess[:, support] = np.abs(correlations[:, support] - penalty * tile.signs)
    if not geometry.lars:
        # An entry of the wrong sign is measured by what zeroing it does to its own correlation.
        wrong = -(x - penalty * d) * tile.signs * norms[:, support] ** 2
        excess[:, support] = np.maximum(excess[:, support], np.minimum(wrong, 2 * penalty))
    return float((excess / norms / nonzero(np.sqrt(weights @ family.datum**2))[:, None]).max())
