"""Rules that score a support from its least-squares fit: the paper's, and the user's own."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real

import numpy as np

from mplib.arrays import Floats, products
from mplib.family import LassoFamily
from mplib.likelihood.evidence import Support, fits

Rule = Callable[[Support, Floats, Floats], float]


def signal_to_noise(support: Support, u: Floats, v: Floats) -> float:
    """Return the paper's ratio of the smallest entry of u to the largest of v."""
    signal, noise = np.abs(u[list(support)]).min() if support else 0.0, np.abs(v).max()
    return float(signal / noise) if noise else np.inf


def apply_rule(family: LassoFamily, rule: Rule, supports: Sequence[Support]) -> Floats:
    """Score each support by a rule, from the paper's least-squares estimates of u and v."""
    scores = np.empty(len(supports))
    eigenvalues = np.where(family.eigenvalues > 0, family.eigenvalues, np.inf)
    for rows, coefficients, residuals in fits(family, supports, np.ones_like(family.datum)):
        for start in range(0, len(rows), 16):
            batch = slice(start, start + 16)
            dense = products(residuals[batch] / eigenvalues, family.decomposition.dense_columns)
            for row, values, v in zip(rows[batch], coefficients[batch], dense, strict=True):
                u = np.zeros(family.shape[1])
                u[list(supports[row])] = values[: len(supports[row])]
                score = rule(supports[row], family.restore(u, v)[0], v)
                if not isinstance(score, Real | np.bool_) or np.isnan(float(score)):
                    raise ValueError(
                        f"rule must return a number, but gave {score!r} for {supports[row]}."
                    )
                scores[row] = float(score)
    return scores


def scorer(family: LassoFamily, rule: str | Rule) -> Callable[[Sequence[Support]], Floats]:
    """Return the function that scores supports by a callable rule, or else by the paper's."""
    return partial(apply_rule, family, rule if callable(rule) else signal_to_noise)
