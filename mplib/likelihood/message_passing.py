"""Message passing: EM-VAMP and expectation propagation, which learn their prior on the way.

After Rangan, Schniter and Fletcher, and Braunstein, Muntoni, Pagnani and Pieropan. Both estimate
x = u + v under the prior

    x_j ~ (1 − p) N(0, small) + p N(±centre, large),

by passing an estimate and its variance back and forth between the linear model and that prior. VAMP
passes one variance for all entries, and expectation propagation (EP) one for each. Unlike a search,
they weigh all columns at once, so that missing entries do not pass for noise. They draw no random
numbers. The selection notebook goes through the steps.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mplib.base.arrays import EPS, Floats
from mplib.family import LassoFamily, LikelihoodFamily
from mplib.likelihood.profile import ProfileLikelihood

# All are tuned, on the paper's matrices near the limit of recovery. They change only a start.
LARGEST_SHARE = 0.3  # of large entries, p
LARGEST_SLOPE = 0.98  # at 1 the message to the linear step would have no variance
# A step of EP costs rank² · n. Above this, one variance must do for all entries. Time.
LARGEST_FOR_EP = 2e7


class Schedule(NamedTuple):
    """The first guess of one run, and how it iterates. The defaults are those of EM-VAMP."""

    share: float = 0.1  # p
    small: float = 0.01  # as a share of the variance of x
    centre: float = 0.0  # its square, as a share of a large entry's. At 0 it stays there
    noise: float = 1e-3  # as a share of the variance of y
    is_ep: bool = False
    damping: float = 0.5  # the share of the last message that is kept
    steps: int = 150
    settled: float = 3e-4  # the relative change in the estimate at which it stops sooner


VAMP = Schedule()
# Near the limit, runs from different guesses succeed on different problems.
EP_FROM_MANY = Schedule(0.3, 0.01, 0.5, 1e-4, is_ep=True, damping=0.1, steps=50, settled=3e-3)
EP_FROM_FEW = EP_FROM_MANY._replace(share=0.1, small=0.04, centre=0.7)


class Prior(NamedTuple):
    """The share p of large entries, the variances of both kinds, and the size of a large one."""

    share: float
    small: float
    large: float
    centre: float = 0.0


class Marginals(NamedTuple):
    """What message passing says of each entry of u + v."""

    probabilities: Floats  # that it is large
    means: Floats


def schedules(family: LikelihoodFamily) -> tuple[Schedule, Schedule]:
    """Return the two runs that start a search: by EP, or by VAMP if the problem is large."""
    if family.rank**2 * family.dense_size <= LARGEST_FOR_EP:
        return EP_FROM_MANY, EP_FROM_FEW
    return VAMP, VAMP._replace(share=0.2, centre=0.7)


def message_passing(likelihood: ProfileLikelihood, schedule: Schedule = VAMP) -> Marginals | None:
    """Return None if the messages diverge, or unless A is a matrix through which v acts too."""
    family = likelihood.family
    if not isinstance(family, LassoFamily) or family.own_dense or not family.datum.any():
        return None
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        return _iterate(likelihood, family, schedule)
    return None


def _iterate(
    likelihood: ProfileLikelihood, family: LassoFamily, first: Schedule
) -> Marginals | None:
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
        seen = 1 / np.maximum(products.diagonal, EPS * np.max(products.diagonal))
        kept = first.damping if step else 0.0
        r = kept * r + (1 - kept) * (mu + products.correlations * seen)
        rho = kept * rho + (1 - kept) * (seen - nu)
        misfit = noise**2 * products.squares + noise * (len(eigenvalues) - noise * products.trace)
        noise = (misfit + likelihood.outside) / rows

        # The prior step, whose message leaves out what the linear step already knew.
        previous = means
        (probabilities, means), variances, prior = _denoise(r, rho, prior)
        slope = np.minimum((variances if first.is_ep else variances.mean()) / rho, LARGEST_SLOPE)
        mu, nu = (means - slope * r) / (1 - slope), rho * slope / (1 - slope)
        if not np.isfinite(means).all():
            return None
        change = means - previous
        if change @ change <= first.settled**2 * (means @ means):
            break
    return Marginals(probabilities, means)


def _denoise(r: Floats, rho: Floats, prior: Prior) -> tuple[Marginals, Floats, Prior]:
    """Return the posterior given r ~ N(x, ρ), its variances, and EM's next prior."""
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
    share = min(max(count / len(r), 1 / (2 * len(r))), LARGEST_SHARE)
    learnt = Prior(share, energies[0] / counts[0], large, centre)
    return Marginals(1 - weights[0], means), squares.sum(axis=0) - means**2, learnt
