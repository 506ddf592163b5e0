"""The likelihood of a support I and a β under y ~ N(A_I u, τ²(DDᵀ + βI)), with u and τ fitted.

With N measurements and the family's metric W, the *deviance* −2 log L is, up to a constant,

    N log((y − A_I u)ᵀ W (y − A_I u)) − log det W.

Directions that neither A nor D reaches hold nothing but δ. There W has the eigenvalue 1 + λ_max/β.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mplib.base.arrays import Floats, Ints, indices, nonzero
from mplib.family import LikelihoodFamily, Metric
from mplib.family.equations import NormalEquations, fits
from mplib.family.equations import Support as Support
from mplib.family.interface import COLLINEAR, EXACT_FIT, metric_weights
from mplib.family.roles import Spectrum

Profile = Callable[[Floats], Floats]  # the deviance at each of some β

# β is searched up to this factor beyond the spectrum. Derived: further out, no eigenvalue of W
# changes by more than its inverse.
BEYOND_SPECTRUM = 1e4
# Deviances closer than this are equal. Derived: N times the rounding in a sum of squares, for N up
# to 100,000.
SAME_DEVIANCE = 1e-7
# Where u is held, it is fitted again until β moves by less than this in log β, at most so often.
# Derived: such a step changes an entry's fraction of the deviance by about its square. It affects
# only speed.
SETTLED = 0.05
MOST_REFITS = 10
# A β is plausible if its deviance is within this of the least. Derived: three standard errors.
PLAUSIBLE_DEVIANCE = 9.0


class ProfileLikelihood:
    """The deviance of supports, for one problem and one range of β."""

    def __init__(self, family: LikelihoodFamily, beta_range: tuple[float, float]) -> None:
        self.family, self.null, self.outside = family.measurements()
        self.beta_range = beta_range
        self.spectrum = self.family.spectrum()
        self.dimension = int(self.spectrum.counts.sum()) + self.null
        self._best_betas: dict[Support, tuple[float, float]] = {}
        self._restricted: dict[Support, float] = {}
        self._held: dict[Support, Spectrum] = {}
        self._latest_beta: float | None = None

    def metric(self, beta: float | Floats) -> Metric:
        """Return the products in W at one β or several."""
        return self.family.metric(self.family.coordinate(beta))

    def fit(self, support: Support, beta: float) -> Floats:
        """Return the least-squares u on a support, (s,), in the family's units."""
        (found,) = fits(self.family, self.metric(beta), [support])
        return found.u[0, 0]

    def shortlist(self, support: Support, beta: float, leads: int) -> Ints | None:
        """Return the columns that a search from this support should try, or None for all."""
        if not self.family.budget.shortlist:
            return None
        t = float(self.family.coordinate(beta))
        return self.family.shortlist(t, indices(support), self.fit(support, beta), leads)

    def squares(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return the residual sum of squares of each support at one β."""
        metric, inside = self.metric(beta), np.empty(len(supports))
        for found in fits(self.family, metric, supports):
            inside[found.rows] = found.squares[0]
        return self._with_outside(inside, np.asarray(beta), metric.datum_squares())

    def gains(self, supports: Sequence[Support], beta: float) -> Floats:
        """Return by how much each support lowers the deviance of the empty one, at one β."""
        squares = self.squares([(), *supports], beta)
        return np.asarray(self.dimension * np.log(squares[0] / squares[1:]))

    def passing(
        self, supports: Sequence[Support], beta: float, shares: Floats
    ) -> tuple[Floats, Floats]:
        """Return `squares`, and how many entries' loss would raise each by its share or more."""
        metric, (squares, counts) = self.metric(beta), np.empty((2, len(supports)))
        for rows, _, inside, losses in fits(self.family, metric, supports, losses=True):
            assert losses is not None
            squares[rows] = self._with_outside(inside[0], np.asarray(beta), metric.datum_squares())
            enough = shares[rows] * squares[rows]
            counts[rows] = np.count_nonzero(losses[0] >= enough[:, None], axis=1)
        return squares, counts

    def null_weight(self, beta: Floats) -> Floats:
        """Return the weight of the directions that hold nothing but measurement noise."""
        return 1 + self.family.top / beta if self.null else np.ones_like(beta)

    def weights(self, beta: float | Floats) -> Floats:
        """Return the eigenvalues of W that go with `spectrum`, with one more axis than β."""
        family, eigenvalues = self.family, self.spectrum.eigenvalues
        return metric_weights(eigenvalues, family.bottom, family.top, family.coordinate(beta))

    def volume(self, beta: Floats) -> Floats:
        """Return log det W."""
        inside = np.log(self.weights(beta)) @ self.spectrum.counts
        return np.asarray(inside + self.null * np.log(self.null_weight(beta)))

    def resolved(self, beta: float | Floats) -> Floats:
        """Return λ/(β + λ), the fraction of v that the data determine, for each eigenvalue."""
        eigenvalues = self.spectrum.eigenvalues
        return eigenvalues / (np.asarray(beta)[..., None] + eigenvalues)

    def log_span(self) -> tuple[float, float]:
        """Return the part of the range, in log β, outside which the deviance hardly falls."""
        (low, high), (eigenvalues, _, energies) = self.beta_range, self.spectrum
        smallest = self.family.bottom or low
        if self.null:
            # The noise outside, over the most that v can be, is about the least plausible β.
            signal = float(np.sum(energies / np.maximum(eigenvalues, smallest)))
            smallest = min(smallest, self.outside / self.null / (signal or np.inf)) or smallest
        ends = [smallest / BEYOND_SPECTRUM, self.family.top * BEYOND_SPECTRUM]
        start, end = np.log(np.clip(ends, low, high))
        return start, end

    def profile(self, support: Support, betas: Floats) -> Floats:
        """Return the deviance of one support at each β."""
        if self.family.budget.hold_coefficients or not support:
            return self._held_profile(self._residual_spectrum(support), betas)
        metric = self.metric(betas)
        (found,) = fits(self.family, metric, [support])
        return self._deviance(found.squares[:, 0], betas, metric.datum_squares())

    def best_beta(self, support: Support) -> tuple[float, float]:
        """Return the most likely β in the range for one support, and the deviance there."""
        if support not in self._best_betas:
            self._best_betas[support] = self.minimize(partial(self.profile, support))
        return self._best_betas[support]

    def likely_beta(self, support: Support) -> float:
        """Return the β of `best_beta`."""
        return self.best_beta(support)[0]

    def restricted_beta(self, support: Support) -> float:
        """Return the β of restricted maximum likelihood (REML), which integrates u out.

        A fit of u uses up the directions with the most weight. With many entries for each row, that
        drives `best_beta` to an end of the range. Where u is held, the rows are very many.
        """
        if self.family.budget.hold_coefficients or not 0 < len(support) < self.dimension:
            return self.best_beta(support)[0]
        if support not in self._restricted:
            vertex = self._vertex(partial(self._restricted_profile, support), refinements=1)
            self._restricted[support] = float(np.clip(np.exp(vertex), *self.beta_range))
        return self._restricted[support]

    def plausible_range(self, support: Support) -> tuple[float, float]:
        """Return the range of β that the data allow, given a support."""
        (low, high), (start, end) = self.beta_range, self.log_span()
        (best, least), margin = self.best_beta(support), self.family.budget.beta_margin
        # Growing steps, outward from the best β.
        steps = np.log(margin) * 2 ** np.arange(-1, 9, 0.25)
        ends = []
        for side, limit in ((-1, low), (1, high)):
            logs = np.log(np.clip(best, *np.exp([start, end]))) + side * steps
            betas = np.exp(logs[(start < logs) & (logs < end)])
            deviances = self.profile(support, betas) if betas.size else betas
            beyond = betas[deviances > least + PLAUSIBLE_DEVIANCE]
            ends.append(beyond[0] * margin**side if beyond.size else limit)
        return max(low, float(ends[0])), min(high, float(ends[1]))

    def refit(self, support: Support, beta: float) -> tuple[Floats, Floats, Floats]:
        """Return the user's (u, v, γ) that minimize J with α = 0 and u confined to `support`."""
        u = np.zeros(self.family.shape[1])
        u[list(support)] = NormalEquations(self.family, self.metric(beta), support).precise_fit()
        v = self.family.dense_parts(beta, indices(support), u[None, list(support)])[0]
        if not self.family.own_dense:
            v[u != 0] = 0.0  # as the normal equations say; what stood there is rounding
        u, gamma = self.family.restore(u, v)
        return u, v, gamma

    def _vertex(self, profile: Profile, refinements: int) -> float:
        """Return the log β of least deviance, from ever finer grids and a parabola."""
        start, end = self.log_span()
        # No weight changes faster than β, so steps of e² cannot miss a valley.
        grid = np.linspace(start, end, max(5, int((end - start) / 2)))
        for _ in range(refinements):
            best = int(np.clip(_last_minimum(profile(np.exp(grid))), 1, len(grid) - 2))
            grid = np.linspace(grid[best - 1], grid[best + 1], 7)
        values = profile(np.exp(grid))
        best = int(np.clip(_last_minimum(values), 1, len(grid) - 2))
        left, middle, right = values[best - 1 : best + 2]
        shift = (left - right) / (2 * max(left - 2 * middle + right, SAME_DEVIANCE / 100))
        return float(grid[best] + np.clip(shift, -1, 1) * (grid[1] - grid[0]))

    def minimize(self, profile: Profile) -> tuple[float, float]:
        """Return the β of least deviance, and that deviance."""
        (low, high), vertex = self.beta_range, self._vertex(profile, refinements=2)
        # An end of the range may do as well. But β = 0 cannot explain noise outside.
        ends = [high] if low == 0 and self.null else [low, high]
        betas = np.array([np.clip(np.exp(vertex), low, high), *ends])
        values = profile(betas)
        best = _last_minimum(values)
        if (step := self.family.budget.beta_step) and best == 0:
            betas[0] = np.clip(np.exp(step * np.round(vertex / step)), low, high)
        return float(betas[best]), float(values[best])

    def _residual_spectrum(self, support: Support) -> Spectrum:
        """Return the spectrum of the residual near the support's best β.

        A large image cannot afford a fit at every β. But u hardly depends on β, and the deviance
        is stationary in u. So u is held, and fitted again only while the best β still moves.
        """
        if not support:
            return self.spectrum
        if support not in self._held:
            beta = self._latest_beta or self.best_beta(())[0]
            for _ in range(MOST_REFITS):
                spectrum = self.family.spectrum(indices(support), self.fit(support, beta))
                best = self.minimize(partial(self._held_profile, spectrum))[0]
                if best == beta or abs(best - beta) <= SETTLED * min(best, beta):
                    break
                beta = best
            self._held[support], self._latest_beta = spectrum, beta
        return self._held[support]

    def _restricted_profile(self, support: Support, betas: Floats) -> Floats:
        """Return (N − s) log RSS − log det W + log det G_II at each β."""
        metric = self.metric(betas)
        equations = NormalEquations(self.family, metric, support)
        (found,) = equations.fits([support])
        squares = self._with_outside(found.squares[:, 0], betas, metric.datum_squares())
        spread = np.linalg.slogdet(equations.gram + COLLINEAR**2 * np.eye(len(support)))[1]
        spread += 2 * np.log(equations.norms).sum(axis=1)
        fit = (self.dimension - len(support)) * np.log(squares / (self.family.y_squares or 1.0))
        return np.asarray(fit - self.volume(betas) + spread)

    def _held_profile(self, residual: Spectrum, betas: Floats) -> Floats:
        weights = self.weights(betas)
        return self._deviance(weights @ residual.energies, betas, weights @ self.spectrum.energies)

    def _deviance(self, inside: Floats, betas: Floats, totals: Floats) -> Floats:
        squares = self._with_outside(inside, betas, totals) / (self.family.y_squares or 1.0)
        return np.asarray(self.dimension * np.log(squares) - self.volume(betas))

    def _with_outside(self, inside: Floats, beta: Floats, totals: Floats) -> Floats:
        """Add the directions outside to sums of squares, and keep exact fits from reaching 0."""
        outside = self.null_weight(beta) * self.outside
        return np.maximum(inside + outside, EXACT_FIT**2 * nonzero(totals + outside))


def _last_minimum(values: Floats) -> int:
    """Where the data cannot tell values apart, prefer the later, so that rounding has no say."""
    return int(np.flatnonzero(values <= values.min() + SAME_DEVIANCE)[-1])
