"""Find outliers, as the sparse part of a second operator.

A row that is off by e_i has y = Au + Dv + e_i · (unit vector i) + δ. So the search for a support
runs on the columns [A, I], with v still on D alone. A row whose unit vector is chosen is outlying.
Only rows with a large leave-one-out residual are offered, or a tall table would need an m × m
matrix.
"""

import numpy as np
from scipy.special import ndtri

from mplib.base.arrays import indices
from mplib.family.reduction import Problem, reduce_problem
from mplib.likelihood.residuals import residuals_of
from mplib.likelihood.search import Search
from mplib.likelihood.significance import LEVEL

# All are tuned, on tables of 60 to 4,000 rows with up to 10 % of outlying ones. Outliers hide
# milder ones, which show once those are chosen. This bounds the rounds.
ROUNDS = 6
# A row is offered if its error comes within this many standard deviations of what it would need to
# be chosen. Less could miss a row, and more costs time.
MARGIN = 1.5
# If more rows than this stand out, those past twice what they need are set aside unasked. It
# affects only speed.
MANY_ROWS = 100
# Never more rows than this are offered, so that memory grows in step with the rows.
MOST_OFFERED = 150


def set_aside(problem: Problem, max_support: int) -> tuple[Problem, tuple[int, ...]]:
    """Return the problem with a weight of 0 on its outliers, and their positions."""
    m, n = problem.A.shape
    needed = -ndtri(LEVEL / (2 * (m + n)))
    offered, obvious, outlying = indices([]), indices([]), indices([])
    for _ in range(ROUNDS):
        family = reduce_problem(problem.without(obvious).with_rows_as_columns(offered))
        # The tests and the prior count all rows, since the offered ones were picked by their
        # errors.
        count = family.candidate_count - len(offered) + m
        limit = min(max_support + len(offered), max(max_support, m // 2))
        search = Search(family, family.reachable((0.0, np.inf)), limit, count=count)
        support = search.run().support
        outlying = np.union1d(obvious, offered[[j - n for j in support if j >= n]])

        residuals = residuals_of(search.likelihood, support, search.beta(support))
        assert residuals is not None
        sizes = np.abs(residuals.scores())
        new = np.setdiff1d(residuals.rows[sizes > needed - MARGIN], offered)
        if not new.size or (offered.size and sizes[np.isin(residuals.rows, new)].max() < needed):
            break
        if len(new) > MANY_ROWS:
            obvious = np.union1d(obvious, residuals.rows[sizes > 2 * needed])
        offered = np.setdiff1d(np.union1d(offered, new), obvious)
        if len(offered) > MOST_OFFERED:
            # Each offered row is a column of length m. So the clear cases go without a test too.
            obvious = np.union1d(np.union1d(obvious, outlying), residuals.rows[sizes > needed])
            largest_first = residuals.rows[np.argsort(-sizes, kind="stable")]
            offered = largest_first[np.isin(largest_first, np.setdiff1d(new, obvious))]
            offered = np.sort(offered[:MANY_ROWS])
    return problem.without(outlying), tuple(outlying.tolist())
