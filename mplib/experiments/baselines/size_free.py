"""Two rivals that ignore the size. The rivals notebook tunes the threshold of each."""

from functools import partial

import numpy as np

from mplib.base.arrays import Floats
from mplib.experiments.baselines.profile_search import ExtendedBIC, Selector
from mplib.family.equations import Support
from mplib.family.reduction import reduce
from mplib.likelihood.message_passing import Schedule, message_passing
from mplib.likelihood.profile import ProfileLikelihood

# Stored trials rest on these numbers, so they must not change.
EM_VAMP = Schedule(
    share=0.1,
    largest_share=0.3,
    small=0.01,
    centre=0.0,
    noise=1e-3,
    is_ep=False,
    damping=0.5,
    steps=150,
    settled=3e-4,
)
VAMP_THRESHOLD = 0.999
BIC_GAMMA = 1.0


def vamp(
    A: Floats, y: Floats, size: int | None = None, threshold: float = VAMP_THRESHOLD
) -> Support:
    """Return the columns that EM-VAMP takes for large with more than this probability."""
    found = message_passing(ProfileLikelihood(reduce(A, y), (0.0, np.inf)), EM_VAMP)
    return () if found is None else tuple(np.flatnonzero(found.probabilities > threshold).tolist())


def stepwise(A: Floats, y: Floats, size: int | None = None, gamma: float = BIC_GAMMA) -> Support:
    """Select forward and backward on whitened data, by the extended BIC with this γ.

    The forward pass runs to half the rows. From its best support, columns are added, dropped or
    swapped while the BIC improves. The whitening follows the most likely β throughout.
    """
    limit = min(max(1, A.shape[0] // 2), A.shape[1])
    selector = Selector(reduce(A, y), (0.0, np.inf), limit, None, partial(ExtendedBIC, gamma=gamma))
    return selector.by_evidence(selector.greedy(), refine=True)
