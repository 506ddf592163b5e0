"""The names by which earlier releases reached the inside of the choice."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from mplib.base.arrays import Floats, indices
from mplib.experiments.baselines.profile_search import Selector
from mplib.likelihood.profile import ProfileLikelihood, Support
from mplib.likelihood.score import PenalisedScore
from mplib.likelihood.significance import LEVEL
from mplib.tiling import Tiling

__all__ = ["Selector", "TestedScore", "Verdict", "selector_of"]


class TestedScore(PenalisedScore):
    """The score with the tests as its only penalty."""

    def __init__(self, likelihood: ProfileLikelihood, level: float = LEVEL) -> None:
        super().__init__(likelihood, level)
        self.empty_log_odds = 0.0

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        sizes = indices([len(support) for support in supports])
        return self.likelihood.gains(supports, beta), self.tests.needed_gains(sizes)


class Verdict(NamedTuple):
    """What a pickled tiling of 1.3 holds of the choice that "auto" made."""

    support: Support
    past_limit: int = 0


def selector_of(tiling: Tiling, size: int | None, level: float = LEVEL) -> Selector:
    """Return the search by the score, within a tiling's range of β and its `max_support`."""
    score = partial(PenalisedScore, level=level)
    return Selector(tiling.family, tiling.beta_range, tiling.search_limit, size, score)
