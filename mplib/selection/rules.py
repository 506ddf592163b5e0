"""The choices besides the default: the tile of the highest score, the paper's rule, and one's own.

The paper's criterion (18) is min |u_I| / max |v|, with u_I = A_I⁺ y and v = A⁺(y − A_I u_I).
"""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real

import numpy as np

from mplib.base.arrays import BLOCK, Floats, indices
from mplib.family import Family
from mplib.family.equations import Support, fits
from mplib.likelihood.moves import LocalSearch, of_size
from mplib.likelihood.score import Score
from mplib.likelihood.search import Search

Rule = Callable[[Support, Floats, Floats], float]
Scorer = Callable[[Sequence[Support]], Floats]


def signal_to_noise(support: Support, u: Floats, v: Floats) -> float:
    """Return the paper's ratio of the smallest entry of u to the largest of v.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from mplib.selection.rules import signal_to_noise
    >>> signal_to_noise((0, 2), np.array([3.0, 0, -2]), np.array([0, 0.5, 0]))
    4.0
    """
    signal = np.abs(u[list(support)]).min() if support else 0.0
    noise = np.abs(v).max()
    return float(signal / noise) if noise else np.inf


def apply_rule(family: Family, rule: Rule, supports: Sequence[Support]) -> Floats:
    """Score each support by a rule, from the paper's least-squares estimates of u and v."""
    scores = np.empty(len(supports))
    step = max(1, BLOCK // family.shape[1])
    # At t = 0 the metric is the identity, and at β = 0 the dense part is A⁺ of the residual.
    for rows, (coefficients,), *_ in fits(family, family.metric(0.0), supports):
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            u = np.zeros((len(batch), family.shape[1]))
            for sparse, row, values in zip(u, batch, coefficients[start:], strict=False):
                sparse[list(supports[row])] = values[: len(supports[row])]
            used = indices(sorted(set().union(*(supports[row] for row in batch))))
            v = family.dense_parts(0.0, used, u[:, used])
            for row, sparse, dense in zip(batch, u, v, strict=True):
                score = rule(supports[row], family.restore(sparse, dense)[0], dense)
                scores[row] = _as_score(score, supports[row])
    return scores


def _as_score(score: object, support: Support) -> float:
    if not isinstance(score, Real | np.bool_) or np.isnan(float(score)):
        raise ValueError(f"rule must return a number, but gave {score!r} for {support}.")
    return float(score)


def scorer(family: Family, rule: str | Rule) -> Scorer:
    """Return the function that scores supports by a callable rule, or else by the paper's."""
    return partial(apply_rule, family, rule if callable(rule) else signal_to_noise)


def best_by_rule(
    search: Search, scores: Scorer, tiles: list[Support], extra: list[Support], refine: bool
) -> Support:
    """Return the best support by a rule. With `refine` the likelihood proposes changes to it."""

    def score(support: Support, beta: float = 0.0) -> float:
        return float(scores([support])[0])

    found = [tiles[int(scores(tiles).argmax())], *extra]
    if refine:
        likelihood = search.likelihood
        climb = LocalSearch(likelihood, score, likelihood.likely_beta, search.limit, search.size)
        found = list(map(climb.at_its_beta, found))
    return max(of_size(found, search.size), key=score)


def best_tile(
    score: Score, tiles: list[Support], extra: list[Support], size: int | None
) -> Support:
    """Return the tile, or the extra support, of the highest score at its own most likely β."""
    found = [large := score.best_of_largest(tiles), *extra]
    if size is None:
        # Until most of a support is in place, the rest passes for v. So β starts at both ends.
        found = [(), *found, score.alternate(tiles, large), score.alternate(tiles, ())]
    return score.least_cost(of_size(found, size))
