"""A Gibbs sampler for the support, under the probabilities of `JointModel`.

The support sits in *slots*, each of which holds a column or nothing. One slot at a time is redrawn
from all columns at once.

That draw leaves out the shared size, so it is a proposal, which Metropolis' rule takes or refuses.
If u must be positive, u is also drawn for the proposed state, and the step is taken if all of u is
positive. That leaves p(I, β, g) · P(u > 0 | I, β, g) invariant. The sign of the entering column is
part of the proposal itself, or a column with a strong negative effect would use up all proposals.
"""

from collections import defaultdict
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import logit, softmax, stdtr, stdtrit

from mplib.base.arrays import Floats
from mplib.family.equations import Projection
from mplib.likelihood.joint import JointModel, Setting
from mplib.likelihood.profile import Support

# Supports up to this number are summed over, which is exact. Tuned: that takes about as long as two
# chains. It affects only speed.
ENUMERABLE = 4096
# One sweep is thrown away for each so many that count. Tuned; chains start from good supports.
SWEEPS_PER_WARMUP = 5
EMPTY = -1


class Summary(NamedTuple):
    """Supports with their probabilities, and those of the columns."""

    supports: dict[Support, float]
    columns: Floats


def is_small(model: JointModel) -> bool:
    """Tell whether there are few enough supports to sum over."""
    count = int(model.usable.sum())
    return sum(comb(count, size) for size in range(model.limit + 1)) <= ENUMERABLE


def enumerated(model: JointModel) -> Summary:
    """Sum over all supports, for u of any sign."""
    usable, sizes = np.flatnonzero(model.usable).tolist(), range(model.limit + 1)
    supports = [support for size in sizes for support in combinations(usable, size)]
    probabilities = softmax([_log_sum(model.log_joint(support)) for support in supports])
    columns = np.zeros(len(model.usable))
    for support, probability in zip(supports, probabilities, strict=True):
        columns[list(support)] += probability
    return Summary(dict(zip(supports, probabilities.tolist(), strict=True)), columns)


def draw_setting(model: JointModel, support: Support, rng: np.random.Generator) -> Setting:
    """Draw β and g given a support."""
    joint = model.log_joint(support)
    return Setting(*divmod(_pick(np.exp(joint - joint.max()).ravel(), rng), joint.shape[1]))


class Chain:
    """One Markov chain. `modes` are distant supports, between which it also tries to jump."""

    def __init__(
        self, model: JointModel, start: Support, modes: list[Support], rng: np.random.Generator
    ) -> None:
        self.model, self.modes, self.rng = model, modes, rng
        self.support = tuple(sorted(start[: model.limit]))
        self.setting = draw_setting(model, self.support, rng)
        self._fit: Projection | None = None
        self._offers: dict[Support, tuple[Floats, Floats]] = {}

    def run(self, sweeps: int) -> Summary:
        """Run the chain. Averaging each draw's probabilities, and not the draws, steadies it."""
        limit = self.model.limit
        columns = np.zeros(len(self.model.usable) + 1)  # the last is for EMPTY
        visits: dict[Support, float] = defaultdict(float)
        for sweep in range(-(sweeps // SWEEPS_PER_WARMUP), sweeps):
            if self.modes:
                self._jump()
            slots = self.rng.permutation([*self.support, *[EMPTY] * (limit - len(self.support))])
            self._try(self.support, draw_setting(self.model, self.support, self.rng))
            self._fit, self._offers = None, {}
            for held in slots.tolist():
                probabilities, proposed, taken = self._redraw(held)
                if sweep >= 0:
                    columns[:-1] += probabilities[1:]
                    # On average, this takes the probabilities of refused proposals back.
                    columns[taken] += 1.0
                    columns[proposed] -= 1.0
                    visits[self.support] += 1 / (sweeps * limit)
        return Summary(visits, np.clip(columns[:-1] / sweeps, 0.0, 1.0))

    def _redraw(self, held: int) -> tuple[Floats, int, int]:
        """Redraw a slot. Return the probabilities of `_offer`, the draw and the result."""
        others = tuple(j for j in self.support if j != held)
        if others not in self._offers:  # empty slots all face the same choice
            self._offers[others] = self._offer(others, held)
        probabilities, statistics = self._offers[others]
        proposed = _pick(probabilities, self.rng) - 1
        if proposed == held:
            return probabilities, proposed, held
        support = others if proposed == EMPTY else tuple(sorted((*others, proposed)))
        gains = [self.model.shared_gain(state, self.setting) for state in (support, self.support)]
        if -self.rng.exponential() > gains[0] - gains[1]:
            return probabilities, proposed, held
        if self.model.family.positive:
            order, first = others, None
            if proposed != EMPTY:
                # Its t distribution, cut to where the entry is positive.
                freedom = self.model.dimension
                share = (1 - self.rng.random()) * stdtr(freedom, statistics[proposed])
                order, first = (proposed, *others), -float(stdtrit(freedom, share))
            if (self.model.draw(order, self.setting, self.rng, first=first) < 0).any():
                return probabilities, proposed, held
        self.support, self._fit = support, None
        return probabilities, proposed, proposed

    def _offer(self, others: Support, held: int) -> tuple[Floats, Floats]:
        """Return a slot's probabilities of nothing and each column, and their t statistics."""
        model = self.model
        self._fit = self._fit or model.projection(self.support, self.setting)
        entry = None if held == EMPTY else self.support.index(held)
        odds, statistics = model.log_odds(self._fit, entry, self.setting)
        # A support fills the slots in many ways, which share its prior.
        odds -= np.log(model.limit - len(others))
        odds[list(others)] = -np.inf
        if model.family.positive:
            with np.errstate(divide="ignore"):
                odds += np.log(stdtr(model.dimension, statistics))
        logs = np.append(0.0, odds)
        probabilities = np.exp(logs - logs.max())
        return probabilities / probabilities.sum(), statistics

    def _jump(self) -> None:
        """Take a Metropolis step to one of the modes, with each column flipped at random."""
        model, rng, n = self.model, self.rng, len(self.model.usable)
        flip = 0.5 / (n + 2)
        flipped = np.flatnonzero(rng.random(n) < flip).tolist()
        mode = self.modes[rng.integers(len(self.modes))]
        proposal = tuple(sorted(set(mode).symmetric_difference(flipped)))
        if len(proposal) > model.limit or not model.usable[list(proposal)].all():
            return

        def log_weight(state: Support) -> float:
            flips = np.array([len(set(mode).symmetric_difference(state)) for mode in self.modes])
            return _log_sum(model.log_joint(state)) - _log_sum(flips * logit(flip))

        if -rng.exponential() < log_weight(proposal) - log_weight(self.support):
            # With any signs, the next step draws the setting anyway.
            positive = model.family.positive
            self._try(proposal, draw_setting(model, proposal, rng) if positive else self.setting)

    def _try(self, support: Support, setting: Setting) -> None:
        """Move to a state, unless u must be positive and a draw of it is not."""
        if self.model.family.positive and (self.model.draw(support, setting, self.rng) < 0).any():
            return
        self.support, self.setting = support, setting


def _log_sum(logs: Floats) -> float:
    """Return log Σ exp(logs). On arrays this small, SciPy's `logsumexp` is mostly overhead."""
    return float(np.logaddexp.reduce(logs, axis=None))


def _pick(probabilities: Floats, rng: np.random.Generator) -> int:
    sums = probabilities.cumsum()
    return int(sums.searchsorted(rng.random() * sums[-1], "right"))
