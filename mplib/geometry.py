"""Where a tile begins and ends in α, computed afresh from its support and signs."""

from typing import TYPE_CHECKING

import numpy as np

from mplib.arrays import Floats
from mplib.family import ROUNDING, LassoFamily
from mplib.panels import TWIN

if TYPE_CHECKING:
    from mplib.tiling import Edge, Tile


def border(family: LassoFamily, edge: "Edge", t: Floats) -> Floats:
    """Return the penalty along an edge: there, an entry that only one of its tiles has is zero."""
    for tile, other in ((edge.child, edge.parent), (edge.parent, edge.child)):
        shared = set(zip(other.support, other.signs, strict=True))
        own = np.array([pair not in shared for pair in zip(tile.support, tile.signs, strict=True)])
        if own.any():
            break
    x, d = family.segment(tile.support, tile.signs, t)
    # At the end of an edge an entry can vanish for all α at once; the limit is then just inside.
    vanishing = np.abs(d[:, own]).max(axis=1) <= 1e3 * ROUNDING * np.abs(d).max(axis=1)
    if vanishing.any():
        middle = family.coordinate([edge.beta_min, edge.beta_max]).mean()
        inside = np.where(vanishing, t + 1e-4 * (middle - t), t)
        x, d = family.segment(tile.support, tile.signs, inside)
    best = np.arange(len(t)), np.abs(d[:, own]).argmax(axis=1)
    x, d = x[:, own][best], d[:, own][best]
    return np.maximum(np.divide(x, d, out=np.zeros_like(x), where=d != 0), 0.0)


def next_knot(family: LassoFamily, tile: "Tile", t: Floats, lars: bool) -> Floats:
    """Return the penalty at which the first of a tile's conditions fails, or 0 if none does."""
    support = list(tile.support)
    x, d = family.segment(support, tile.signs, t)
    a, b = family.correlations(support, x, d, t)
    weights = family.weights(t)
    norms = family.column_norms(weights)
    size = np.sqrt(weights @ family.datum**2) + (np.abs(x) * norms[:, support]).sum(axis=1)
    p, q = -np.abs(a), 1 - np.sign(a) * b
    noise = family.rounding(t)[:, None] * size[:, None] * norms
    binding = (p < -noise) & (q > TWIN)
    p[:, support], q[:, support] = x * tile.signs, -d * tile.signs
    leaving = p[:, support] * norms[:, support] ** 2 < -noise[:, support]
    binding[:, support] = leaving & (q[:, support] > 0) & (not lars)
    return np.divide(-p, q, out=np.zeros_like(p), where=binding).max(axis=1)
