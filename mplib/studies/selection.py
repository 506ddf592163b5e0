"""One trial of each comparison in the selection notebook."""

import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from mplib.experiments.jobs import BLAS, Row
from mplib.experiments.problems import Model
from mplib.likelihood import judge
from mplib.likelihood.profile import Support
from mplib.likelihood.search import Search
from mplib.selection import sample_posterior, select_support
from mplib.tiling import Tiling
from mplib.tiling.construction import support_tiling

PARTS = ("tiles", "messages", "climb", "tests", "beta", "shared")


def compare_parts(matrix: str, size: int, sigma: float, seed: int, trial: int) -> Row:
    """Return whether the choice is exact on an 80 × 200 problem, whole and without each part."""
    A, y, truth, *_ = Model(matrix, 80, 200, size, sigma, seed=seed).draw(trial)
    with BLAS.limit(limits=1), warnings.catch_warnings(action="ignore", category=UserWarning):
        tiling = support_tiling(A, y, 40, "auto")
        found = {
            "whole": select_support(tiling).support,
            "best_tile": select_support(tiling, refine=False).support,
            "told": select_support(tiling, size).support,
            "offered": select_support(tiling, extra=[truth]).support,
        }
        found |= {part: _without(part, tiling) for part in PARTS}
    return {name: int(support == truth) for name, support in found.items()}


def _without(part: str, tiling: Tiling) -> Support:
    """Run the search of `select_support`, with one of its `PARTS` replaced."""
    search: Any = Search(tiling.family, tiling.search_range, tiling.search_limit)
    if part == "climb":
        search.climb = lambda start: start
    elif part == "tests":
        search.tested = lambda support: support
    elif part == "beta":
        search.beta = search.climb.beta_of = lambda _: search.likelihood.likely_beta(())
    tiles = [()] if part == "tiles" else tiling.supports()
    with patch.object(judge, "SHARED", 0.0 if part == "shared" else judge.SHARED):
        return tuple(search.run(tiles, (), () if part == "messages" else tiling.marginals).support)


def compare_posteriors(seed: int) -> pd.DataFrame:
    """Return each column's truth and probabilities, ours and SuSiE's, for one simulated trait.

    The 500 columns come in runs of correlated neighbours, as genetic markers do. Five explain
    40 % of the variance of 300 samples, and all together another 25 %.
    """
    from pysusie import susie

    rng, (m, n) = np.random.default_rng(seed), (300, 500)
    X, kinship = rng.standard_normal((m, n)), rng.choice([0.0, 0.9, 0.99], n)
    for j in range(1, n):
        X[:, j] = kinship[j] * X[:, j - 1] + np.sqrt(1 - kinship[j] ** 2) * X[:, j]
    u = np.zeros(n)
    u[rng.choice(n, 5, replace=False)] = rng.standard_normal(5)
    parts = np.array([X @ u, X @ rng.standard_normal(n), rng.standard_normal(m)])
    factors = np.sqrt([0.4, 0.25, 0.35]) / parts.std(axis=1)
    y, u = factors @ parts, factors[0] * u
    with BLAS.limit(limits=1), warnings.catch_warnings(action="ignore"):
        ours = sample_posterior(support_tiling(X, y, 10, "auto", covariates=np.ones(m)))
        theirs = susie(X, y, L=10)
    table = pd.DataFrame({"seed": seed, "true": (u != 0).astype(int)}, index=range(n))
    effects = ours.to_frame()
    table["covered"] = ((effects.lower <= u) & (u <= effects.upper)).astype(int)
    for name, probabilities, sets in (
        ("mplib", ours.probabilities, ours.credible_sets()),
        ("SuSiE", theirs.pip, theirs.sets["cs"] or []),
    ):
        numbers = {int(j): number for number, columns in enumerate(sets) for j in columns}
        table[name], table[f"{name} set"] = (
            np.round(probabilities, 5),
            pd.Series(numbers, dtype="Int64"),
        )
    return table


def compare_levels(level: float, seed: int) -> Row:
    """Return what a level finds among three weak entries, and whether it finds any in noise.

    The table is 120 × 200, and each weak entry has a t statistic of about 4.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((120, 200))
    noise = X @ rng.normal(0, 0.03, 200) + rng.standard_normal(120)
    with BLAS.limit(limits=1), warnings.catch_warnings(action="ignore"):
        weak, none = (
            select_support(support_tiling(X, y, 10, "auto"), level=level).support
            for y in (noise + 0.4 * X[:, :3].sum(axis=1), noise)
        )
    found = sum(j < 3 for j in weak)
    return {"found": found, "false": int(len(weak) > found), "alarm": int(len(none) > 0)}
