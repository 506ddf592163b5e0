"""Guess the few columns that matter on each panel, and check the guess against all of them.

A column's *closeness* is |correlation with the residual| / α. It enters the support at 1.
"""

import numpy as np

from mplib.arrays import Floats, Ints, Singles, products, solve
from mplib.engine.panels import Panels
from mplib.engine.tracing import Samples
from mplib.family import BLOCK, LassoFamily

# Up to this many columns, screening costs more than it saves.
FEW_COLUMNS = 100
# Columns this close join a working set. One left out that gets this close forces a new trace.
KEEP = 0.82
ALARM = 0.95
# Samples within one cell of this size, in t and in log α, count as one.
T_CELL = 0.2
ALPHA_CELL = 0.03
SINGLE_ROUNDING = 1e-6


def guess_closeness(family: LassoFamily, spans: Floats, max_support: int) -> Floats:
    """Estimate each column's greatest closeness on each panel, from rough paths across it."""
    if family.shape[1] <= FEW_COLUMNS:
        return np.ones((len(spans), family.shape[1]))
    points = np.column_stack([spans, spans.mean(axis=1)])
    nodes, where = np.unique(points, return_inverse=True)
    depth = min(max_support + 1 + max_support // 12, len(family.datum), family.shape[1])
    return _rough_closeness(family, nodes, depth)[where.reshape(-1, 3)].max(axis=1).astype(float)


def _rough_closeness(family: LassoFamily, nodes: Floats, depth: int) -> Singles:
    """Run LARS at all nodes in lockstep, several knots for each single-precision product."""
    columns = family.decomposition.single_columns
    roots = np.sqrt(family.weights(nodes)).astype(np.float32)[:, None]
    targets = np.zeros((len(nodes), 2, len(family.datum)), dtype=np.float32)
    targets[:, :1] = roots * (family.datum / np.linalg.norm(family.datum))
    node = np.arange(len(nodes))[:, None]
    active = np.empty((len(nodes), 0), dtype=np.intp)
    signs = np.empty(active.shape, dtype=np.float32)
    closeness = np.zeros((len(nodes), len(columns)), dtype=np.float32)
    rounds = min(depth, 2 + int(np.sqrt(depth)))
    # A path that exhausts the rank or the precision divides by zero. It then stops contributing,
    # and whatever it would have found is left to `measure_closeness`.
    with np.errstate(all="ignore"):
        for stride in map(len, np.array_split(np.arange(depth), rounds)):
            B = columns[active] * roots
            right_sides = B @ targets.swapaxes(1, 2)
            right_sides[..., 1] = signs
            gram = (B @ B.swapaxes(1, 2)).astype(np.float64)
            fit = solve(gram, right_sides.astype(np.float64)).astype(np.float32)
            duals = roots * (targets - fit.swapaxes(1, 2) @ B)
            a, b = (
                products(duals.reshape(2 * len(nodes), -1), columns)
                .reshape(len(nodes), 2, -1)
                .swapaxes(0, 1)
            )
            knots = np.maximum(family.pull(a), 0) / (1 + np.sign(a) * b)
            knots[node, active] = 0
            entering = np.empty((len(nodes), stride), dtype=np.intp)
            for step in range(stride):
                entering[:, step] = knots.argmax(axis=1)
                penalty = knots[node, entering[:, step, None]]
                knots[node, entering[:, step, None]] = -np.inf
            np.fmax(closeness, family.pull(a / penalty - b), out=closeness)
            active = np.hstack([active, entering])
            signs = np.hstack([signs, np.nan_to_num(np.sign(a[node, entering]))])
    return np.fmin(closeness, 1)


def working_sets(closeness: Floats, width: int) -> Ints:
    """Return the `width` closest columns of each panel, in order of index."""
    return np.sort(np.argpartition(-closeness, width - 1, axis=1)[:, :width], axis=1)


def measure_closeness(panels: Panels, samples: list[Samples]) -> Floats:
    """Return the greatest closeness of every column over each panel's sampled boundaries."""
    family = panels.family
    panel = np.concatenate([batch.panel for batch in samples])
    position = np.concatenate([batch.position for batch in samples])
    t = panels.coordinate(panel, position)
    # Where a path ends, any correlation above rounding is too much.
    lowest = (panels.rounding / panels.shares.max(axis=1))[panel]
    penalty = np.maximum(np.concatenate([batch.penalty for batch in samples]), lowest)
    # Against the first knot, so that a cell does not drift with t. The lowest in each stands in.
    depth = np.log(penalty / panels.first_knots(panel, position))
    cells = np.round(t / T_CELL) * len(panels.spans) + panel + 1j * np.round(depth / ALPHA_CELL)
    order = np.argsort(depth)
    kept = np.sort(order[np.unique(cells[order], return_index=True)[1]])

    solutions = np.zeros((len(kept), panels.working.shape[1]))
    starts = np.cumsum([0] + [len(batch.panel) for batch in samples])
    cuts = np.searchsorted(kept, starts)
    for batch, start, first, last in zip(samples, starts, cuts, cuts[1:], strict=False):
        rows = kept[first:last] - start
        solutions[np.arange(first, last)[:, None], batch.active[rows]] = batch.coefficients[rows]
    panel, t, penalty = panel[kept], t[kept], penalty[kept]

    closeness = np.zeros((len(panels.spans), family.shape[1]))
    for index, working in enumerate(panels.working):
        columns = family.columns[working] * panels.shares[index, :, None]
        mine = np.flatnonzero(panel == index)
        for rows in np.array_split(mine, 1 + mine.size * columns.shape[1] // BLOCK):
            duals = family.datum / panels.datum_norms[index] - solutions[rows] @ columns
            duals *= family.weights(t[rows]) / penalty[rows, None]
            np.maximum(closeness[index], _largest_products(family, duals), out=closeness[index])
    return closeness


def _largest_products(family: LassoFamily, duals: Floats) -> Floats:
    """Return each column's largest pull by a dual, in single precision if that will do."""
    decomposition = family.decomposition
    # ‖A⁺ C_j‖ ≤ 1, so ‖Aᵀ dual‖ bounds the sum of the terms' sizes, and with it their rounding.
    spread = np.sqrt((duals**2 @ family.eigenvalues).max(initial=0.0))
    single = decomposition.dense is None and SINGLE_ROUNDING * spread < (1 - ALARM) / 10
    columns = decomposition.single_columns if single else family.columns
    vectors = (duals * decomposition.norm).astype(np.float32) if single else duals
    step = max(1, BLOCK // (2 * len(duals) + 1))
    largest = np.empty(len(columns))
    for start in range(0, len(columns), step):
        block = vectors @ columns[start : start + step].T
        largest[start : start + step] = family.pull(block).max(axis=0, initial=0.0)
    return largest
