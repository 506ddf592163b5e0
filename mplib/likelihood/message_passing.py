"""Message passing: EM-VAMP and expectation propagation, which learn their prior on the way.

After Rangan, Schniter and Fletcher, and Braunstein, Muntoni, Pagnani and Pieropan. Both estimate
x = u + v under the prior

    x_j ~ (1 − p) N(0, small) + p N(±centre, large),

by passing an estimate and its variance back and forth between the linear model and that prior. VAMP
passes one variance for all entries, and expectation propagation (EP) one for each. Unlike a search,
they weigh all columns at once, so that missing entries do not pass for noise. They draw no random
numbers. The selection notebook goes through the steps.
"""

from typing import Any, NamedTuple

import numpy as np

from mplib.base.arrays import EPS, Floats
from mplib.family import LassoFamily
from mplib.likelihood.profile import ProfileLikelihood

# All numbers in this file are tuned near the limit of recovery. They change only a start.
LARGEST_SLOPE = 0.98  # at 1 the message to the linear step would have no variance
# A step of EP costs rank² · n. Above this, one variance must do for all entries. It affects only
# speed.
LARGEST_FOR_EP = 2e7


class Schedule(NamedTuple):
    """The first guess of one run, and how it iterates."""

    share: float  # p
    largest_share: float  # that it may learn
    small: float  # as a fraction of the variance of x
    centre: float  # its square, as a fraction of a large entry's. At 0 it stays there
    noise: float  # as a fraction of the variance of y
    is_ep: bool = True
    damping: float = 0.0  # the fraction of the last message that is kept
    steps: int = 20  # a run of EP that succeeds rarely needs more
    settled: float = 2e-3  # the relative change in the estimate at which it stops sooner


class Prior(NamedTuple):
    """The share p of large entries, the variances of both kinds, and the size of a large one."""

    share: float
    small: float
    large: float
    centre: float = 0.0


class Marginals(NamedTuple):
    """What message passing says of each entry of u + v, and of β."""

    probabilities: Floats  # that it is large
    means: Floats
    beta: float


def marginals_of(likelihood: ProfileLikelihood) -> tuple[Marginals, ...]:
    """Run EP from the guesses of a strong v and of a faint one, or on a large problem VAMP once."""
    family = likelihood.family
    # Large entries that outnumber half the rows cannot be told from noise.
    p = min(max(likelihood.dimension, 1) / (2 * max(family.dense_size, 1)), 0.4)
    strong = Schedule(share=p, largest_share=p, small=0.005 / p, centre=0.5, noise=5e-4)
    faint = Schedule(share=1.5 * p, largest_share=p, small=0.0015 / p, centre=0.7, noise=2e-4)
    vamp = strong._replace(is_ep=False, damping=0.3, steps=70, settled=1e-3)
    runs = [strong, faint] if family.rank**2 * family.dense_size <= LARGEST_FOR_EP else [vamp]
    return tuple(filter(None, (message_passing(likelihood, schedule) for schedule in runs)))


@np.errstate(all="ignore")
def message_passing(likelihood: ProfileLikelihood, first: Schedule) -> Marginals | None:
    """Return None if the messages diverge, or unless A is a matrix through which v acts too."""
    family = likelihood.family
    if not isinstance(family, LassoFamily) or family.own_dense or not family.datum.any():
        return None
    (eigenvalues, _, energies), rows = likelihood.spectrum, likelihood.dimension
    nu: Any = energies.sum() / eigenvalues.sum()
    square = nu / first.share
    centre = np.sqrt(first.centre * square)
    prior = Prior(first.share, first.small * nu, square - centre**2, centre)
    noise: Any = first.noise * energies.sum() / rows
    if likelihood.null:
        noise = np.float64(likelihood.outside / likelihood.null)
    mu, r, means = np.zeros((3, family.dense_size))
    rho: Any = 0.0
    for step in range(first.steps):
        # The linear step: given x ~ N(μ, ν), the data show each entry as r, with the variance ρ.
        products = family.normal_products(mu, nu, noise)
        seen = 1 / np.maximum(products.diagonal, EPS * products.diagonal.max())
        kept = first.damping if step else 0.0
        r = kept * r + (1 - kept) * (mu + products.correlations * seen)
        rho = kept * rho + (1 - kept) * (seen - nu)
        fitted = len(r) * (nu * products.diagonal).mean()  # the degrees of freedom that x takes
        noise = (noise**2 * products.squares + noise * fitted + likelihood.outside) / rows

        # The prior step, whose message leaves out what the linear step already knew.
        previous = means
        probabilities, means, variances, prior = _denoise(r, rho, prior, first.largest_share)
        slope = np.minimum((variances if first.is_ep else variances.mean()) / rho, LARGEST_SLOPE)
        mu, nu = (means - slope * r) / (1 - slope), rho * slope / (1 - slope)
        if not np.isfinite(means).all():
            return None
        change = means - previous
        if change @ change <= first.settled**2 * (means @ means):
            break
    return Marginals(probabilities, means, float(np.nan_to_num(noise / prior.small)))


def _denoise(
    r: Floats, rho: Floats, prior: Prior, largest_share: float
) -> tuple[Floats, Floats, Floats, Prior]:
    """Given r ~ N(x, ρ), return P(large), the mean and the variance of x, and EM's next prior."""
    # The three components: small, large and positive, large and negative.
    share, small, large, centre = prior
    table = [[1 - share, share / 2, share / 2], [small, large, large], [0.0, centre, -centre]]
    shares, widths, centres = np.array(table)[..., None]
    totals, offsets = widths + rho, r - centres
    logs = np.log(shares) - (offsets**2 / totals + np.log(totals)) / 2
    weights = np.exp(logs - logs.max(axis=0))
    weights /= weights.sum(axis=0)
    gains = widths / totals
    within = centres + gains * offsets
    means, squares = (weights * within).sum(axis=0), weights * (within**2 + gains * rho)

    counts, sums, energies = weights.sum(axis=1), np.vecdot(weights, within), squares.sum(axis=1)
    count = counts[1] + counts[2]
    centre = (sums[1] - sums[2]) / count if centre else 0.0
    large = (energies[1] + energies[2]) / count - centre**2
    share = min(max(count, 0.5) / len(r), largest_share)
    learnt = Prior(share, energies[0] / counts[0], large, centre)
    return 1 - weights[0], means, squares.sum(axis=0) - means**2, learnt
