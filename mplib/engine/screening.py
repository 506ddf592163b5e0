"""Guess the few columns that matter on each panel, and check the guess against all of them.

A column's *KKT ratio* is |A_jᵀ W (y − Au)| / threshold. By the KKT conditions (5) it is at
most 1, and the column enters the support when it gets there. The paper keeps all columns.
"""

from itertools import pairwise

import numpy as np

from mplib.base.arrays import BLOCK, Floats, Ints, solve
from mplib.engine.panels import Panels
from mplib.engine.tracing import Samples
from mplib.family import EngineFamily

# Up to this many columns, screening costs more than it saves. Tuned on the paper's experiments. It
# affects only speed.
FEW_COLUMNS = 100
# Columns this close join a working set. Tuned: 0.9 saves 5 % on random matrices, but costs 15 % in
# second traces if neighbouring columns are strongly correlated. It affects only speed.
KEEP = 0.82
# A column left out that gets this close forces a new trace. The 5 % to spare must cover what the
# KKT ratio can gain between samples. Tuned, with the two cells, against searches with no screening.
ALARM = 0.95
# Samples within one cell of this size, in t and in log α, count as one.
T_CELL = 0.2
ALPHA_CELL = 0.03
# Rough paths go one entry deeper than the tiling, and one more for each so many, since exact paths
# drop entries. Tuned on the benchmark. It affects only speed.
ENTRIES_PER_DROP = 12


def guess_kkt_ratios(family: EngineFamily, spans: Floats, max_support: int) -> Floats:
    """Estimate each column's greatest KKT ratio on each panel, (panels, n), from rough paths."""
    if family.shape[1] <= FEW_COLUMNS:
        return np.ones((len(spans), family.shape[1]))
    depth = min(max_support + 1 + max_support // ENTRIES_PER_DROP, family.rank, family.shape[1])
    if not family.budget.guess_at_panel_ends:
        return np.vstack([_rough_kkt_ratios(family, np.array([t]), depth) for t in spans.mean(1)])
    ends_and_middles = np.column_stack([spans, spans.mean(axis=1)])
    nodes, where = np.unique(ends_and_middles, return_inverse=True)
    return _rough_kkt_ratios(family, nodes, depth)[where.reshape(-1, 3)].max(axis=1)


def _rough_kkt_ratios(family: EngineFamily, nodes: Floats, depth: int) -> Floats:
    """Run LARS at all nodes in lockstep, taking several knots for each product with all columns."""
    metric, node = family.metric(nodes, rough=True), np.arange(len(nodes))[:, None]
    active, signs = np.empty((len(nodes), 0), dtype=np.intp), np.empty((len(nodes), 0))
    kkt_ratios = np.zeros((len(nodes), family.shape[1]))
    rounds = min(depth, 2 + int(np.sqrt(depth)))
    # A path that exhausts the rank or the precision divides by zero. It then stops contributing,
    # and whatever it would have found is left to `measure_kkt_ratios`.
    with np.errstate(all="ignore"):
        for stride in map(len, np.array_split(np.arange(depth), rounds)):
            right_sides = np.stack([metric.datum_correlations(active), -signs], axis=2)
            x_and_minus_d = solve(metric.gram(active, active), right_sides).swapaxes(1, 2)
            a, b = metric.correlations(active, x_and_minus_d, y_share=(1, 0)).swapaxes(0, 1)
            # Equation (6): the threshold at which each column would enter.
            knots = np.maximum(family.absolute(a), 0) / (1 - np.sign(a) * b)
            knots[node, active] = 0
            entering, threshold = _highest_knots(family, knots, stride)
            np.fmax(kkt_ratios, family.absolute(a / threshold + b), out=kkt_ratios)
            active = np.hstack([active, entering])
            signs = np.hstack([signs, np.nan_to_num(np.sign(a[node, entering]))])
    return np.fmin(kkt_ratios, 1, out=kkt_ratios)


def _highest_knots(family: EngineFamily, knots: Floats, count: int) -> tuple[Ints, Floats]:
    """Return the columns of the `count` highest knots in each row, and the last of those knots.

    Columns that resemble a chosen one are passed over, since its entering would lower their knots.
    """
    node = np.arange(len(knots))[:, None]
    entering = np.empty((len(knots), count), dtype=np.intp)
    for step in range(count):
        entering[:, step] = knots.argmax(axis=1)
        last = knots[node, entering[:, step, None]]
        knots[node, family.near(entering[:, step])] = -np.inf
    return entering, last


def working_sets(kkt_ratios: Floats, width: int) -> Ints:
    """Return the `width` closest columns of each panel in order of index, (panels, width)."""
    return np.sort(np.argpartition(-kkt_ratios, width - 1, axis=1)[:, :width], axis=1)


def measure_kkt_ratios(panels: Panels, samples: list[Samples]) -> Floats:
    """Return each column's greatest KKT ratio on each panel's sampled boundaries, (panels, n)."""
    family = panels.family
    panel = np.concatenate([batch.panel for batch in samples])
    position = np.concatenate([batch.position for batch in samples])
    t = panels.coordinate(panel, position)
    # Where a path ends, any correlation above rounding is too much.
    lowest = (panels.rounding / panels.shares.max(axis=1))[panel]
    threshold = np.maximum(np.concatenate([batch.threshold for batch in samples]), lowest)
    # Measured against the first knot, so that a cell does not drift with t.
    height = np.log(threshold / panels.first_knots(panel, position))
    kept = _lowest_in_each_cell(panel, t, height)
    solutions = _gather(samples, kept, panels.working.shape[1])
    panel, t, threshold = panel[kept], t[kept], threshold[kept]

    kkt_ratios = np.zeros((len(panels.spans), family.shape[1]))
    for index, working in enumerate(panels.working):
        mine, unit = np.flatnonzero(panel == index), panels.datum_norms[index]
        used = np.flatnonzero(solutions[mine].any(axis=0))
        for rows in np.array_split(mine, 1 + mine.size * min(family.rank, BLOCK // 256) // BLOCK):
            u = solutions[np.ix_(rows, used)] * (unit * panels.shares[index, used])
            magnitudes = family.largest_kkt_ratios(
                t[rows], working[used], u, unit * threshold[rows], accuracy=(1 - ALARM) / 10
            )
            np.maximum(kkt_ratios[index], magnitudes, out=kkt_ratios[index])
    return kkt_ratios


def _lowest_in_each_cell(panel: Ints, t: Floats, height: Floats) -> Ints:
    """Return the positions of the samples that stand in for their cells, in order."""
    cells = np.column_stack([panel, np.round(t / T_CELL), np.round(height / ALPHA_CELL)])
    order = np.lexsort([height, *cells.T])
    begins_a_cell = np.append(True, np.diff(cells[order], axis=0).any(axis=1))
    return np.sort(order[begins_a_cell])


def _gather(samples: list[Samples], kept: Ints, width: int) -> Floats:
    """Return the solutions of the kept samples, spread over the working set, (kept, width)."""
    solutions = np.zeros((len(kept), width))
    starts = np.cumsum([0] + [len(batch.panel) for batch in samples])
    cuts = pairwise(np.searchsorted(kept, starts))
    for batch, start, (first, last) in zip(samples, starts, cuts, strict=False):
        rows = kept[first:last] - start
        solutions[np.arange(first, last)[:, None], batch.active[rows]] = batch.coefficients[rows]
    return solutions
