"""The names by which earlier releases reached the inside of the choice."""

from functools import partial
from typing import NamedTuple

from mplib.experiments.baselines.profile_search import Selector
from mplib.likelihood.profile import Support
from mplib.likelihood.score import LEVEL, PenalisedScore
from mplib.tiling import Tiling

__all__ = ["Selector", "Verdict", "selector_of"]


class Verdict(NamedTuple):
    """What a pickled tiling of 1.3 holds of the choice that "auto" made."""

    support: Support
    past_limit: int = 0


def selector_of(tiling: Tiling, size: int | None, level: float = LEVEL) -> Selector:
    """Return the search by the score, within a tiling's range of β and its `max_support`."""
    score = partial(PenalisedScore, level=level)
    return Selector(tiling.family, tiling.beta_range, tiling.search_limit, size, score)
