"""The baselines that ignore the size. The rivals notebook tunes `vamp` and `stepwise`."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from mplib.base.arrays import Floats, indices, nonzero
from mplib.family.equations import Support
from mplib.family.reduction import reduce
from mplib.likelihood.message_passing import Schedule, message_passing
from mplib.likelihood.moves import LocalSearch, greedy_path
from mplib.likelihood.profile import ProfileLikelihood
from mplib.likelihood.score import Score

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
# The most values of β at which supports of all sizes are compared. More rarely change the result.
BETAS_ACROSS = 8


class ExtendedBIC(Score):
    """The textbook alternative to our penalty: log m + 2γ log n for each entry."""

    def __init__(self, likelihood: ProfileLikelihood, gamma: float) -> None:
        super().__init__(likelihood)
        self.gamma = gamma

    def terms(self, supports: Sequence[Support], beta: float) -> tuple[Floats, Floats]:
        (m, n), sizes = self.likelihood.family.shape, indices([len(s) for s in supports])
        penalties = sizes * (np.log(m) + 2 * self.gamma * np.log(n))
        return self.likelihood.gains(supports, beta), penalties


def exact_basis_pursuit(A: Floats, y: Floats) -> Support:
    """Return the support of the x of least ℓ1 norm with Ax = y, by linear programming."""
    norms = nonzero(np.linalg.norm(A, axis=1))
    rows, datum = A / norms[:, None], y / norms / (np.linalg.norm(y / norms) or 1.0)
    result = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([rows, -rows]), b_eq=datum)
    if not result.success:
        raise ValueError(f"Basis pursuit needs a solution of Ax = y: {result.message}")
    sizes = result.x.reshape(2, -1).sum(axis=0)
    return tuple(np.flatnonzero(sizes > 1e-6 * sizes.max()).tolist())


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
    likelihood = ProfileLikelihood(reduce(A, y), (0.0, np.inf))
    bic, path = ExtendedBIC(likelihood, gamma), greedy_path(likelihood, limit)
    climb = LocalSearch(
        likelihood, lambda s, beta: bic.values([s], beta)[0], likelihood.likely_beta, limit, None
    )
    # No single β does all sizes justice, so the climb starts from both ends and from between them.
    large = bic.best_of_largest(path)
    starts = [large, _best_across(bic, path, large), bic.alternate(path, ())]
    if not (best := bic.least_cost([(), *map(climb, starts)])):
        return best
    rivals = [best, *filter(None, path)]
    leader = rivals[int(bic.values(rivals, likelihood.likely_beta(best)).argmax())]
    return bic.least_cost([(), best, leader])


def _best_across(bic: ExtendedBIC, path: list[Support], large: Support) -> Support:
    """Return the best support of a path over a few β, from the empty support's to a large one's."""
    likelihood = bic.likelihood
    ends = [likelihood.likely_beta(support) for support in ((), large)]
    first, last = np.log(np.clip(ends, *np.exp(likelihood.log_span())))
    betas = np.exp(np.linspace(first, last, min(2 + int(abs(last - first) / 2), BETAS_ACROSS)))
    odds = np.array([bic.values(path, beta) for beta in betas])
    costs = (likelihood.profile((), betas)[:, None] - 2 * odds).min(axis=0)
    costs[[not support for support in path]] = np.inf  # it is no start for a search
    return path[int(costs.argmin())]
