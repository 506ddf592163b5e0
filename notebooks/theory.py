# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Why the method works
#
# **Two numbers, which follow from the eigenvalues of $AA^T$, predict the paper's success rates.**
# One is the *cross-talk* between the columns, which a small β lowers. The other is the *gain* on
# the measurement noise, which a small β raises. The Lasso is stuck with the first, the
# preconditioned Lasso (pLasso) with the second, and the tiling gets the best trade between them.
#
# This notebook is our addition to the paper. Read [method](method.ipynb) first, whose notation we
# keep: $y = A(u + v) + \delta$, where $A$ has $m$ rows and $n$ columns, and $u$ has $s$ large
# entries. The [glossary](../docs/glossary.md) has every term. To get the chance of recovery for a
# matrix of your own, run
#
# ```sh
# python tasks.py run theory -p matrix=mine.npy -p support_size=10
# ```

# %% tags=["parameters"]
matrix: str = ""  # a file that holds your matrix; by default a Gamma/Gaussian one
support_size: int = 10  # the number of large entries, for that matrix
smallest_entry: float = 1.5  # their least size; the others are up to 10/3 times as large
signal_noise: float = 0.2  # the bound on the entries of v, for that matrix
sigma: float = 0.02  # the norm of the measurement noise over that of the clean measurements
draws: int = 200  # random signals behind each chance
seed: int = 0  # of those signals
trials: int = 400  # small problems at each size, for the width of the true tile
reuse_stored: bool = True  # take those from figures/data
workers: int = -1  # processes; -1 for one on each core
output: str = ""  # the folder for tables and figures; by default runs/theory

# %% tags=["preflight"]
from functools import cache
from itertools import cycle
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import norm

import mplib
from mplib.base.validation import check_count, check_nonnegative
from mplib.experiments import (
    Model,
    figures,
    grid,
    phases,
    published,
    run_sweep,
    summaries,
    summarise,
)
from mplib.experiments.problems import Problem
from mplib.files.loading import load_matrix
from mplib.workflow import Workspace, committed

Array = np.ndarray
mine = load_matrix(matrix) if matrix else Model("gamma_gaussian", 200, 400, 0).draw().A

check_count("draws", draws, minimum=1)
sizes = {"smallest_entry": smallest_entry, "signal_noise": signal_noise, "sigma": sigma}
for name, value in sizes.items():
    if check_nonnegative(name, value) == np.inf or (name, value) == ("smallest_entry", 0):
        raise ValueError(f"{name} cannot be {value}.")
most = min(np.linalg.matrix_rank(mine), mine.shape[1] - 1)
if check_count("support_size", support_size, minimum=1) > most:
    raise ValueError(f"support_size={support_size} is too large: this matrix allows {most}.")

# %% [markdown]
# ## Where the truth lies, exactly
#
# At one β the method is a Lasso with the Gram matrix $G$ and the correlations $c$,
#
# $$G = A^T K^{-1} A, \qquad c = A^T K^{-1} y, \qquad K = AA^T + \beta I ,$$
#
# and the penalty $t = \alpha/\beta$. Take the true support $I$, with the true signs $e$. If the
# solution has that signed support, then its entries are $x - t d$, where $x = G_{II}^{-1} c_I$ and
# $d = G_{II}^{-1} e$. The correlations with the residual are $a + t b$, where $a = c - G_{:I} x$
# and $b = G_{:I} d$. The KKT conditions say that this is the solution exactly when
#
# $$e_i (x_i - t d_i) > 0 \ \text{ for } i \in I, \qquad |a_j + t b_j| \le t \ \text{ for } j \notin I .$$
#
# Each condition has the form $p + t q \ge 0$, and so bounds $t$ from one side. Together they leave
# one interval, which may be empty. That takes no path, and holds for any matrix.


# %%
def interval(p: Array, q: Array) -> tuple[Array, Array]:
    """Return the least and the largest t ≥ 0 with p + tq ≥ 0 all along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = -p / q
    low = np.where(q >= 0, ends, 0).max(axis=-1, initial=0)
    return low, np.where(q < 0, ends, np.inf).min(axis=-1)


def decomposed(A: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of AAᵀ that are not zero, and their eigenvectors."""
    U, singular, _ = np.linalg.svd(A, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    return singular[kept] ** 2, U[:, kept]


def true_interval(B: Array, z: Array, u: Array) -> tuple[float, float]:
    """Return the interval of t in which the Lasso on the whitened B and z has the signs of u."""
    on, e = u != 0, np.sign(u[u != 0])
    inverse = np.linalg.pinv(B[:, on])
    x, d = inverse @ z, inverse @ (e @ inverse)
    a, b = (np.array([z - B[:, on] @ x, B[:, on] @ d]) @ B)[:, ~on]
    one = 1 - 1e-9  # so that a tie with a copy of a true column counts as a failure
    low, high = interval(np.r_[e * x, -a, a], np.r_[-e * d, one - b, one + b])
    is_unique = np.allclose(inverse @ B[:, on], np.eye(len(e)), atol=1e-6)
    return (low, high) if is_unique else (np.inf, 0.0)


def whitened(A: Array, y: Array, beta: float) -> tuple[Array, Array]:
    """Return B and z with BᵀB = G and Bᵀz = c."""
    eigenvalues, U = decomposed(A)
    whitening = (U / np.sqrt(eigenvalues + beta)).T
    return whitening @ A, whitening @ y


# %% [markdown]
# That interval needs $v$ and δ. Grasmair and Naumova (2016) ask instead for an α that works for
# *every* $v$ within a bound, and for all signs, without measurement noise. We rederive an interval
# of their kind. Since $x = u_I + Pv$ with $P = G_{II}^{-1} G_{I:}$, and $a = (G - G_{:I} P) v$, the
# worst case of each condition is a largest absolute row sum, $\|\cdot\|_\infty$. With $J$ for the
# columns outside $I$, the truth is recovered if
#
# $$\frac{\|G_{J:} - G_{JI} P\|_\infty \max|v|}{1 - \|G_{JI} G_{II}^{-1}\|_\infty} \ \le\ t \ <\ \frac{\min|u_I| - \|P\|_\infty \max|v|}{\|G_{II}^{-1}\|_\infty} .$$


# %%
def worst_case_interval(B: Array, u: Array, bound: float) -> tuple[float, float]:
    """Return an interval of t that recovers the support of u for every v within a bound."""
    on, G = u != 0, B.T @ B
    inverse = np.linalg.inv(G[np.ix_(on, on)])
    P, across = inverse @ G[on], G[np.ix_(~on, on)]
    leak, overlap, spread, shrinkage = (
        np.linalg.norm(M, np.inf) for M in (G[~on] - across @ P, across @ inverse, P, inverse)
    )
    low = bound * leak / (1 - overlap) if overlap < 1 else np.inf
    return low, (np.abs(u[on]).min() - bound * spread) / shrinkage


# %% [markdown]
# We draw both over the tiling of one problem, as its noise grows. On the way we check the exact
# interval against the tiles, at every β of the drawing.

# %% alt="Three tilings of one problem with growing noise. Black lines follow the edges of the red true tile, which shrinks and moves to larger beta. A hatched worst-case region appears only in the first."
space = Workspace("theory", output, reuse_stored)
A, _, truth, u, v = Model("gamma_gaussian", m=60, n=120, support_size=3).draw()
delta, betas = np.random.default_rng(0).standard_normal(60), np.geomspace(1e-5, 10, 80)

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.9), sharey=True)
for ax, (bound, level) in zip(axes, [(0.02, 0), (0.2, 0.02), (0.2, 0.15)], strict=True):
    clean = A @ (u + v * bound / 0.2)
    y = clean + level * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    tiling = mplib.support_tiling(A, y, 6, (betas[0], betas[-1]))
    exact, worst = np.full((2, len(betas), 2), np.nan)
    for k, beta in enumerate(betas):
        B, z = whitened(A, y, beta)
        low, high = true_interval(B, z, u)
        tiles = [tile for tile in tiling.path(beta) if tile.support == truth]
        assert len(tiles) == (low < high)
        if tiles:
            assert np.allclose(tiles[0].alpha_bounds(beta), (beta * low, beta * high), atol=0)
            exact[k] = np.array([low, high]) / np.abs(z @ B).max()  # as a share of the first knot
        safe = worst_case_interval(B, u, bound)
        if safe[0] < safe[1]:
            assert low <= safe[0] and safe[1] <= high
            worst[k] = np.array(safe) / np.abs(z @ B).max()
    mplib.plot_tiling(tiling, ax, highlight=truth, colorbar=False)
    lines = ax.plot(betas, exact, color="black", lw=1.2)
    hatched = ax.fill_between(betas, *worst.T, facecolor="none", edgecolor="black", hatch="////")
    ax.set(title=f"max|v| = {bound}, σ = {level}", ylabel="" if level else ax.get_ylabel())
    if ax.get_legend():
        ax.get_legend().remove()
    counts = [np.isfinite(found[:, 0]).sum() for found in (exact, worst)]
    print(
        f"{ax.get_title()}: of 80 β, {counts[0]} have an interval, {counts[1]} in the worst case."
    )
keys = {"the exact interval": lines[0], "the worst-case interval": hatched}
figure.legend(keys.values(), keys, loc="outside lower center", ncols=2, frameon=False)
space.save(figure, "true_interval")

# %% [markdown]
# Signal noise raises the floor of the true tile, since false columns enter sooner. Measurement noise
# eats it from the left. The worst-case interval is sound, but at the paper's $\max|v| = 0.2$ it is
# empty: it must allow for a $v$ whose $n$ entries all push one way, where a random $v$ pushes only
# about $\sqrt n$ times as hard as one entry. To explain the experiments we need the typical case.
#
# ## Two numbers
#
# Let $\lambda_k$ be the eigenvalues of $AA^T$ that are not zero. Then $G$ has the eigenvalues
# $\lambda_k/(\lambda_k + \beta)$, and its mean diagonal entry μ is their sum over $n$. If $A$
# favours no direction among its columns, then $G/\mu = I + E$, where $E$ has small, random entries.
# So the scaled correlations are
#
# $$c/\mu = (u + v) + E (u + v) + A^T K^{-1} \delta/\mu .$$
#
# Each column sees its own entry, a little of all the others, and the measurement noise. The
# *cross-talk* η is the sum of squares in a typical row of $E$. The *noise gain* γ is the factor on
# the variance of δ. Both are traces:
#
# $$\eta = \frac{1}{n\mu^2} \sum_k \Big(\frac{\lambda_k}{\lambda_k + \beta}\Big)^2 - 1, \qquad \gamma = \frac{1}{n\mu^2} \sum_k \frac{\lambda_k}{(\lambda_k + \beta)^2} .$$
#
# If all $m$ eigenvalues are equal, then $\eta = n/m - 1$, which is noise folding. So
# $n/(\eta + 1)$ counts the *effective rows*.


# %%
def two_numbers(eigenvalues: Array, n: int, beta: float) -> tuple[float, float]:
    """Return the cross-talk η and the noise gain γ."""
    shares = eigenvalues / (eigenvalues + beta)
    mu = shares.sum() / n
    eta = np.sum(shares**2) / (n * mu**2) - 1
    return max(eta, 0.0), np.sum(shares**2 / eigenvalues) / (n * mu**2)


inverse = np.linalg.inv(A @ A.T + 0.1 * np.eye(60))
G = A.T @ inverse @ A
mu = G.diagonal().mean()
by_hand = [np.sum(M**2) / 120 for M in (G / mu - np.eye(120), A.T @ inverse / mu)]
assert np.allclose(two_numbers(decomposed(A)[0], 120, 0.1), by_hand)

# %% [markdown]
# The Lasso takes its solution $\hat u$ out of the data, so only what is left of $u + v$ talks
# across. With the threshold $\theta = t/\mu$, in the units of $u$, the KKT conditions say that
# $\hat u$ is the soft thresholding at θ of
#
# $$r = u + v + E (u + v - \hat u) + A^T K^{-1} \delta/\mu .$$
#
# Call the variance of the last two terms $\rho^2$, and suppose that $\hat u$ has the true signs. Off
# the support, what is left is $v_j$. On it, that is the shrinkage $\pm\theta$ less the error of
# $r_j$. Each entry of $E$ has the variance $\eta/n$, so if we treat all these as independent,
#
# $$\rho^2 = \frac{\eta}{n} \big((n - s) \operatorname{var} v + s (\theta^2 + \rho^2)\big) + \gamma \operatorname{var} \delta .$$
#
# The upper row of the figure has η and γ for the paper's three matrices. The lower row has what they
# add to the error ρ, with 15 entries and θ at half the smallest, 0.75. The error must stay well
# below θ, since it has 2,500 chances to exceed it.


# %% alt="Cross-talk and noise gain against beta for three matrices, and the errors that they cause. Only for the Gamma/Gaussian matrix do both change much, and in opposite directions."
@cache
def spectra(kind: str, m: int, n: int) -> list[Array]:
    """Return the eigenvalues of some matrices. The least of a Gamma/Gaussian one vary widely."""
    found = []
    for trial in range(20 if kind == "gamma_gaussian" and n < 5000 else 2):
        A = Model(kind, m, n, 0, seed=1).draw(trial).A  # the stored trials have seed 0
        eigenvalues = np.linalg.eigvalsh(A @ A.T if m <= n else A.T @ A)
        found.append(eigenvalues[eigenvalues > 1e-13 * eigenvalues[-1]])
    return found


def variance_of_delta(eigenvalues: Array, m: int, n: int, squares: Array, sigma: float) -> Array:
    """Return σ²‖A(u + v)‖²/m, on average, where ‖u + v‖² is `squares`."""
    return sigma**2 * eigenvalues.sum() / n * squares / m


PAPERS = {"gaussian": 600, "circulant": 900, "gamma_gaussian": 900}  # their rows
VAR_V, MEAN_SQUARE = 0.2**2 / 3, (5**3 - 1.5**3) / (3 * 3.5)  # of the paper's v and u
SQUARES, LEFT = 15 * MEAN_SQUARE + 2500 * VAR_V, VAR_V + 15 * 0.75**2 / 2500
betas = np.geomspace(1e-6, 1e3, 60)

figure, axes = plt.subplots(2, 3, figsize=(6.5, 4.2), sharex=True, sharey="row")
for (top, bottom), (kind, m) in zip(axes.T, PAPERS.items(), strict=True):
    several = spectra(kind, m, 2500)
    eta, gamma = np.median([[two_numbers(x, 2500, b) for b in betas] for x in several], axis=0).T
    top.loglog(betas, eta, color="#0072B2", label="cross-talk")
    top.loglog(betas, gamma, color="#D55E00", ls="--", label="noise gain")
    top.set_title(f"{figures.MATRIX_TITLES[kind]}, {m} × 2500")
    bottom.loglog(betas, np.sqrt(eta * LEFT), color="#0072B2")
    for level in (0.02, 0.1):
        error = np.sqrt(gamma * variance_of_delta(several[0], m, 2500, SQUARES, level))
        bottom.loglog(betas, error, color="#D55E00", ls="--")
        bottom.text(betas[-1], 0.55 * error[-1], f"σ = {level}", ha="right", color="#D55E00")
    bottom.set(xlabel="pLasso ← β → Lasso", ylim=(4e-3, 4))
axes[0, 0].set_ylabel("η and γ")
axes[1, 0].set_ylabel("error that each causes")
axes[0, 0].legend()
space.save(figure, "two_numbers")

# %% [markdown]
# This one figure explains the paper's experiments.
#
# - **The Lasso fails on Gamma/Gaussian matrices.** A few large rows drown the others, so at large β
#   the effective rows are few and the cross-talk is large. Measurement noise has no part in that.
# - **The pLasso fails there as soon as there is measurement noise.** It brings all rows to one size,
#   which removes the excess cross-talk, but it magnifies the δ of the smallest rows.
# - **On the other two matrices any small β will do.** Their eigenvalues are alike, so whitening costs
#   hardly any gain, and δ stays below the cross-talk even at σ = 0.1. The Lasso is somewhat worse,
#   and σ hardly matters.
#
# ## The prediction
#
# Solving for ρ splits the error into a part that does not depend on θ, and the shrinkage that leaks
# into the other columns. With independent standard normal $z_j$ and $z'_j$,
#
# $$r_j = u_j + v_j + \tau z_j + \theta \kappa z'_j, \qquad \tau^2 = \frac{\eta (1 - s/n) \operatorname{var} v + \gamma \operatorname{var} \delta}{1 - s\eta/n}, \qquad \kappa^2 = \frac{s\eta/n}{1 - s\eta/n} .$$
#
# The truth is on the path if some θ has $|r_j| \le \theta$ off the support, and $r_j$ beyond θ with
# the right sign on it. Those conditions are linear in θ, so `interval` answers again. The tiling
# succeeds if that happens at any β. We keep the same draws for all β, and nothing is fitted.


# %%
class Signal(NamedTuple):
    """The law of u, v and δ. The defaults are the paper's."""

    size: int
    sigma: float = 0.02
    bound: float = 0.2
    smallest: float = 1.5

    def magnitudes(self, rng: np.random.Generator, count: int) -> Array:
        found = rng.uniform(1, 10 / 3, (count, self.size))
        found[:, 0] = 1
        return self.smallest * found


def predicted(
    several: list[Array], m: int, n: int, signal: Signal, betas: Array, leak: bool = True
) -> Array:
    """Return whether the model recovers each of many signals at each β, (draws, β)."""
    rng, s, var_v = np.random.default_rng(seed), signal.size, signal.bound**2 / 3
    success = np.zeros((draws, len(betas)), dtype=bool)
    batches = np.array_split(range(draws), 20)  # small arrays are faster
    for rows, eigenvalues in zip(batches, cycle(several)):
        # The support comes first and is positive, which by symmetry loses nothing.
        x = rng.uniform(-signal.bound, signal.bound, (len(rows), n))
        x[:, :s] += signal.magnitudes(rng, len(rows))
        z, z_leak = rng.standard_normal((2, len(rows), n))
        var_delta = variance_of_delta(eigenvalues, m, n, np.sum(x**2, axis=1), signal.sigma)
        for k, beta in enumerate(betas):
            eta, gamma = two_numbers(eigenvalues, n, beta)
            if (load := s * eta / n) < 1:
                tau = np.sqrt((eta * (1 - s / n) * var_v + gamma * var_delta) / (1 - load))
                r, slope = x + tau[:, None] * z, leak * np.sqrt(load / (1 - load)) * z_leak
                p = np.hstack([r, -r[:, s:]])
                q = np.hstack([slope[:, :s] - 1, 1 + slope[:, s:], 1 - slope[:, s:]])
                success[rows, k] = np.less(*interval(p, q))
    return success


# %% [markdown]
# The lines below are that prediction, at all 111 points of the paper. The markers are the stored
# trials, 100 at each point under the independent protocol. For the last method we drop the leak, for
# a reason that the next section gives.

# %% alt="Nine panels of success rates. In each, the predicted lines for four methods pass through the markers of the measured rates."
BETAS = np.r_[0, np.geomspace(1e-6, 100, 17), 1e12]  # the pLasso, the paper's range, the Lasso
rows, curves = [], {}
for point in published("points").itertuples():
    setting = spectra(point.matrix, point.m, point.n), point.m, point.n
    signal = Signal(point.support_size, point.sigma)
    success = predicted(*setting, signal, BETAS)
    rates = {
        "lasso": success[:, -1],
        "plasso": success[:, 0],
        "mplasso_all": success[:, 1:-1].any(axis=1),
        "mplasso_refined": predicted(*setting, signal, BETAS[1:-1:4], leak=False).any(axis=1),
    }
    place = point.experiment, point.matrix, point.value
    rows += [(*place, method, found.mean()) for method, found in rates.items()]
    curves[place] = success[:, 1:-1].mean(axis=0)
theory = pd.DataFrame(rows, columns=["experiment", "matrix", "value", "method", "predicted"])
space.save(theory, "theory")

stored = committed.quoted_trials("trials_independent.csv.gz")
both = theory.merge(summarise(stored[stored.method.isin(theory.method)]))
looks = figures.styles(theory.method)
figure, axes = plt.subplots(3, 3, figsize=(6.5, 6), sharey=True)
panels = both.groupby(["experiment", "matrix"], sort=False)
for ax, ((experiment, kind), panel) in zip(axes.flat, panels, strict=True):
    for method, look in looks.items():
        curve = panel[panel.method == method]
        ax.plot(curve.value, curve.predicted, color=look.color, ls=look.linestyle, lw=1)
        ax.plot(curve.value, curve.success_rate, look.marker, color=look.color, ms=3)
    ax.set(title=figures.MATRIX_TITLES[kind], xlabel=figures.AXIS_LABELS[experiment])
    ax.set_xscale("log" if experiment == "dimension" else "linear")
    ax.set_ylabel("success rate" if kind == "gaussian" else "")
keys = [
    figures.Style("line: predicted", "0.3", ""),
    figures.Style("marker: measured", "0.3", "o", ""),
]
space.save(figures.finish(figure, [*looks.values(), *keys]), "theory")

errors = (both.predicted - both.success_rate).abs().groupby(both.method, sort=False)
table = {"mean error": errors.mean(), "largest": errors.max()}
table["points within 0.1"] = errors.agg(lambda error: (error.round(6) <= 0.1).sum())
figures.readable(pd.DataFrame(table)).round(3)

# %% [markdown]
# The same draws give the success at each fixed β, which is the paper's Figure 15.

# %% alt="Success rate against a fixed beta for two matrices and four noise levels. The predicted lines follow the measured markers."
noisy = stored.query(
    "experiment == 'noise' and matrix != 'gaussian' and sigma in (0.02, 0.04, 0.07, 0.1)"
)
fixed = summaries.fixed_beta_rates(noisy, 17)
figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.6), sharey=True)
gaps = {}
for ax, (kind, panel) in zip(axes, fixed.groupby("matrix"), strict=True):
    for colour, (level, curve) in enumerate(panel.groupby("sigma")):
        expected = curves["noise", kind, level]
        ax.semilogx(curve.beta, expected, f"C{colour}", lw=1, label=f"σ = {level}")
        ax.semilogx(curve.beta, curve.success_rate, "os^D"[colour], color=f"C{colour}", ms=3)
        gaps[kind, level] = np.abs(curve.success_rate - expected).mean()
    ax.set(title=figures.MATRIX_TITLES[kind], xlabel="fixed β")
axes[0].set_ylabel("success rate")
axes[0].legend(title="lines: predicted")
space.save(figure, "theory_fixed_beta")
figures.readable(pd.Series(gaps).unstack().rename_axis(columns="mean error at σ")).round(3)

# %% [markdown]
# **This is an approximation, and no theorem.** It takes the entries of $E$ for independent and
# normal, in the manner of the *state evolution* of message passing. The exact interval tells where
# that fails, since it needs no such assumption.


# %%
def measured(A: Array, signal: Signal, betas: Array) -> Array:
    """Return whether the true signs are optimal for each of many signals at each β, (draws, β)."""
    rng, (eigenvalues, U) = np.random.default_rng(seed), decomposed(A)
    u = np.zeros((draws, A.shape[1]))
    u[:, : signal.size] = signal.magnitudes(rng, draws) * rng.choice([-1, 1], (draws, signal.size))
    u = rng.permuted(u, axis=1)
    clean = (u + rng.uniform(-signal.bound, signal.bound, u.shape)) @ A.T
    delta = rng.standard_normal(clean.shape)
    lengths = np.linalg.norm(clean, axis=1) / np.linalg.norm(delta, axis=1)
    y = clean + signal.sigma * lengths[:, None] * delta
    success, rotated = np.zeros((draws, len(betas)), dtype=bool), U.T @ A
    for k, beta in enumerate(betas):
        roots = np.sqrt(eigenvalues + beta)
        B, data = rotated / roots[:, None], y @ U / roots
        success[:, k] = [np.less(*true_interval(B, *pair)) for pair in zip(data, u, strict=True)]
    return success


rng = np.random.default_rng(0)
normal = rng.standard_normal((120, 240))
lags = np.abs(np.subtract.outer(np.arange(240), np.arange(240)))
examples = {
    "Gaussian": normal,
    "entries of ±1": np.sign(normal),
    "95 % zeros": normal * (rng.random(normal.shape) < 0.05),
    "neighbours correlated 0.9": normal @ np.linalg.cholesky(0.9**lags).T,
}
chances = {}
for name, example in examples.items():
    eigenvalues = decomposed(example)[0]
    betas = eigenvalues.mean() * np.geomspace(1e-4, 10, 6)
    model = predicted([eigenvalues], 120, 240, Signal(12), betas)
    chances[name] = [x.any(axis=1).mean() for x in (model, measured(example, Signal(12), betas))]
pd.DataFrame(chances, ["predicted", "exact"]).T.round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **The model predicts the tiling's success rate with a mean error of 0.013**, over the 111 points,
# and the Lasso's and the pLasso's with 0.024 and 0.029. A measured rate is itself uncertain by up to
# 0.05. The largest errors, of up to 0.27, are those of the two Lassos. The model fails where $A$
# favours some directions. With 95 % zeros, each column overlaps with only a few others, but strongly,
# and the tiling recovers 0.17 where the model says 0.96.

# %% [markdown]
# ## What follows
#
# **The best β.** Write $V = (1 - s/n) \operatorname{var} v + s\theta^2/n$ for what is left of the
# signal, and $w_k = 1/(\lambda_k + \beta)$. Leaving aside the small factor $1/(1 - s\eta/n)$,
#
# $$\rho^2 + V = n\, \frac{\sum_k w_k^2 \lambda_k (\lambda_k V + \operatorname{var} \delta)}{(\sum_k w_k \lambda_k)^2} .$$
#
# By the Cauchy–Schwarz inequality that is least for $w_k \propto 1/(\lambda_k V + \operatorname{var} \delta)$.
# So no other weights beat the method's own, and the best β does not depend on the spectrum:
#
# $$\beta^* = \frac{\operatorname{var} \delta}{(1 - s/n) \operatorname{var} v + s\theta^2/n} .$$
#
# This is somewhat below the ratio of the two noises' variances, because the shrinkage acts as more
# signal noise. The table tries it, with θ = 0.75, on the stored Gamma/Gaussian trials.

# %%
fine = summaries.fixed_beta_rates(noisy[noisy.matrix == "gamma_gaussian"], 300)
eigenvalues, rows = np.concatenate(spectra("gamma_gaussian", 900, 2500)) / 20, {}
for level, curve in fine.groupby("sigma"):
    best = variance_of_delta(eigenvalues, 900, 2500, SQUARES, level) / LEFT
    at_best = np.interp(np.log(best), np.log(curve.beta), curve.success_rate)
    rows[level] = [best, at_best, curve.success_rate.max(), curve.adaptive_rate.iloc[0]]
columns = ["β*", "success at β*", "at the best β in hindsight", "at any β"]
pd.DataFrame(rows, columns).T.rename_axis("σ").round(3)

# %% [markdown]
# **How many rows a problem needs.** The largest of $n$ standard normal numbers is about
# $h = \sqrt{2 \log n}$ in size. So even without any noise, the leak $\theta \kappa z'_j$ stays below
# θ only if $\kappa h < 1$. In effective rows, that reads
#
# $$\frac{n}{\eta + 1} > \frac{s\, (1 + h^2)}{1 + s\, (1 + h^2)/n} ,$$
#
# or about $2 s \log n$ rows if $n$ is large. Noise asks for more. The lines below have the $s/m$ at
# which the whole model succeeds half the time, and the markers those of the stored
# [phase diagram](phase_diagram.ipynb), which has 100 columns.


# %% alt="The number of entries for each row at which success falls to a half, against the share of rows, for two kinds of matrix. Predicted lines lie near the measured markers for the Lasso and the tiling while the entries are few. The local search has markers only, and lies higher."
def most_entries(kind: str, m: int, n: int, betas: Array) -> int:
    """Return the largest support that the model recovers half the time, by bisection."""
    low, high = 0, min(m, n)
    while high - low > 1:
        size = (low + high) // 2
        success = predicted(spectra(kind, m, n), m, n, Signal(size), betas)
        low, high = (size, high) if success.any(axis=1).mean() >= 0.5 else (low, size)
    return low


diagram = summarise(committed.quoted_trials("phase_diagram_trials.csv.gz").query("sigma > 0"))
diagram["s/m"] = diagram.support_size / diagram.m
SOME = np.geomspace(1e-4, 1, 5)
variants = {"lasso": BETAS[-1:], "mplasso_all": SOME, "mplasso_refined": None}

figure, axes = plt.subplots(1, 2, figsize=(6.5, 3), sharey=True)
for ax, (kind, panel) in zip(axes, diagram.groupby("matrix", sort=False), strict=True):
    ms = np.unique(panel.m)
    for method, betas in variants.items():
        by_rows = panel[panel.method == method].groupby("m")
        halves = [phases.half_way(cells, "m", "s/m").item() for _, cells in by_rows]
        look = looks[method]
        ax.plot(ms / 100, halves, look.marker, color=look.color, ms=4)
        if method != "mplasso_refined":
            limits = [most_entries(kind, m, 100, betas) for m in ms]
            ax.plot(ms / 100, limits / ms, color=look.color, ls=look.linestyle, lw=1)
    ax.set(title=figures.MATRIX_TITLES[kind], xlabel="m/n")
axes[0].set_ylabel("s/m at half success")
space.save(figures.finish(figure, [*(looks[method] for method in variants), *keys]), "rows_needed")

# %% [markdown]
# The lines hold while the entries are up to about a quarter of the rows, and are too hopeful beyond.
# Where markers are missing, the rate does not cross a half within the diagram. **The limit is no
# fixed share of the rows.** It falls as the columns grow in number, since each brings its own signal
# noise. For Gaussian matrices with 100 rows, some tile recovers so many entries:

# %%
limits = {n: most_entries("gaussian", 100, n, SOME[:1]) for n in (250, 500, 1000, 2000)}
pd.Series(limits).rename_axis("columns").to_frame("entries").T

# %% [markdown]
# **Why the local search goes so much further than any tile.** A tile must hold the shrunken entries
# $u_j \mp \theta$, and what they lack leaks into every other column. The local search of
# [selection](selection.ipynb) fits each support by least squares, which shrinks nothing. That is the
# model with $\kappa = 0$, which predicted the search's success at all of the paper's points above.
# Only the folded noise τ is left to stop it there. That model says whether the truth would stand out
# once it is found, and not whether a search finds it. With many entries for each row, as in the phase
# diagram, the finding is the hard part, and we have no prediction.

# %% [markdown]
# ## When exactness matters
#
# At the paper's sizes a grid of 12 β [nearly always](method.ipynb) meets the true tile. But near the
# limit of recovery the tile is a sliver, and only the exact tiling can say how often a grid misses
# it. We take Gamma/Gaussian matrices of 60 × 120 with σ = 0.08, and raise the number of entries. The
# *width* of the true support is the length of its range of β, in decades. The grid's step is 0.73.


# %% alt="Against the number of entries: the share of trials with a true tile falls, its width falls, and the share of true tiles that the grid misses rises."
def true_tile(A: Array, y: Array, size: int, problem: Problem) -> dict:
    tiling = mplib.support_tiling(A, y, size + 2, (1e-6, 100))
    spans = [(t.beta_min, t.beta_max) for t in tiling.tiles if t.support == problem.support]
    if not spans:
        return {"is_tile": 0}
    met = any(low <= beta <= high for low, high in spans for beta in np.geomspace(1e-6, 100, 12))
    width = sum(np.log10(high / low) for low, high in spans)
    return {"is_tile": 1, "width": width, "missed": int(not met)}


small = grid("gamma_gaussian", m=60, n=120, sigma=0.08, support_size=[3, 5, 7, 9, 11])
options = {"output": space.trials_folder, "reuse": space.stored, "workers": workers}
results = run_sweep(small, trials, methods=true_tile, **options)
space.count(results)

summary = summarise(results).set_index("support_size")
titles = {
    "is_tile": "share with a true tile",
    "width": "its width in decades",
    "missed": "share of those missed",
}
figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.2))
for ax, (name, title) in zip(axes, titles.items(), strict=True):
    if f"mean_{name}" in summary:
        ax.plot(summary[f"mean_{name}"], "o-", ms=3, color="black")
        band = summary[f"{name}_low"].clip(lower=0), summary[f"{name}_high"]
        ax.fill_between(summary.index, *band, color="black", alpha=0.12, lw=0)
    ax.set(title=title, xlabel="support size s", xticks=summary.index, ylim=(0, None))
space.save(figure, "missed_tiles")
results = results.reindex(columns=["support_size", "trial", *titles])
counts = results.groupby("support_size")[["is_tile", "missed"]].sum().astype(int)
counts.set_axis(["true tiles", "missed by the grid"], axis=1).T

# %% [markdown]
# Does a miss change the final choice? We take only the problems on which the grid missed, and choose
# a support without the size: once from the tiling, and once from a greedy path, with no tile at all.

# %%
starts, solved = {"from the tiling": "mplasso_auto", "from no tile": "mplasso_greedy"}, []
for point in small:
    missed = results[(results.support_size == point.model.support_size) & (results.missed == 1)]
    if len(missed):
        solved.append(run_sweep([point], missed.trial, methods=starts, progress=False, **options))
        space.count(solved[-1])
for name, runs in pd.concat(solved).groupby("method", sort=False) if solved else ():
    print(f"The choice {name} is right in {runs.success.sum()} of {len(runs)}.")

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **Exactness matters where recovery is about to fail.** With 3 entries the grid misses 4 of the 393
# true tiles, with 9 entries 13 of 67, and with 11 entries 10 of 30. **The local search hides most of
# that from the final choice**, which is right in 52 of those 63 problems, with the tiling and with no tile at all.

# %% [markdown]
# ## A matrix of your own
#
# This is the chance that the Lasso path at one β holds the true signed support, for the matrix and
# the signal in the parameters. Trust the exact curve, which holds for any matrix. Where the two
# differ, the matrix favours some directions among its columns, or a few small rows carry all of the
# noise gain. `chance.csv` has both.

# %% alt="The chance of recovery against beta for one matrix, by the exact condition with a confidence band, and by the approximation."
signal, eigenvalues = Signal(support_size, sigma, signal_noise, smallest_entry), decomposed(mine)[0]
betas = np.geomspace(eigenvalues.min() / 100, eigenvalues.max() * 100, 25)
exact, model = measured(mine, signal, betas), predicted([eigenvalues], *mine.shape, signal, betas)
chance = pd.DataFrame({"beta": betas, "exact": exact.mean(axis=0), "predicted": model.mean(axis=0)})
space.save(chance, "chance")

figure, ax = plt.subplots(figsize=(4.6, 2.8))
ax.semilogx(betas, chance.exact, "o-", ms=3, color="black", label="exact")
band = summaries.wilson(chance.exact, pd.Series(draws, chance.index)).values()
ax.fill_between(betas, *band, color="black", alpha=0.12, lw=0)
ax.semilogx(betas, chance.predicted, "--", color="#D55E00", label="from the eigenvalues")
ax.set(xlabel="β", ylabel="chance of recovery", ylim=(-0.03, 1.03))
ax.legend()
space.save(figure, "chance")

best = chance.loc[chance.exact.idxmax()]
answer = f"With {support_size} entries in this {mine.shape[0]} × {mine.shape[1]} matrix, "
answer += f"some β recovers {exact.any(axis=1).sum()} of {draws} signals.\n"
if best.exact:
    answer += f"The best single β is about {best.beta:.2g}, with a chance of {best.exact:.2f}.\n"
space.save(answer, "answer.txt")
print(answer)

# %% [markdown]
# ## Exercises
#
# **1.** The [noise](noise.ipynb) experiment raises σ from 0 to 0.1 on the three matrices. Before you
# look, say for the Lasso and the pLasso where each fails, and why.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 1
# The Lasso fails on Gamma/Gaussian matrices at any σ, by cross-talk. The pLasso works there without
# measurement noise and fails with it, by noise gain. On the other two, σ changes little.
ends = theory.query("experiment == 'noise' and value in (0, 0.1) and method in ('lasso', 'plasso')")
figures.readable(ends.pivot(index=["matrix", "value"], columns="method", values="predicted")).round(
    2
)

# %% [markdown]
# **2.** What are η and γ if the $m$ rows of $A$ are orthonormal? Does β matter?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 2
# All eigenvalues are 1, so β cancels: η = n/m − 1 and γ = n/m.
print(np.round([two_numbers(np.ones(50), 200, beta) for beta in (0, 1, 100)], 6))

# %% [markdown]
# **3.** The sizes $g$ of a Gamma/Gaussian matrix's rows have $E g^2 = 2$ and $E g^4 = 24$. How many
# of its 900 rows are effective for the Lasso?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 3
# At β = ∞ they are (Σλ)²/Σλ². Each λ is about proportional to g², which leaves 900 · 2²/24 = 150.
effective = [
    2500 / (1 + two_numbers(x, 2500, 1e12)[0]) for x in spectra("gamma_gaussian", 900, 2500)
]
print(f"The median is {np.median(effective):.0f}.")

# %% [markdown]
# **4.** Without any noise, how many rows does the tiling need for 10 entries among 1,000, by the
# formula for the effective rows? Check that with the exact interval.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 4
# h is more closely the size that none of 1,000 normal numbers exceeds, half the time.
load = 10 * (1 + norm.isf(np.log(2) / 2000) ** 2)
m = round(load / (1 + load / 1000))
rate = measured(Model("gaussian", m, 1000, 0).draw().A, Signal(10, 0, 0), [0.0]).mean()
print(f"{m} rows, with which the pLasso succeeds in {rate:.2f} of the draws.")
