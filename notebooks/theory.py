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
# **Two numbers, which follow from the eigenvalues of $AA^T$, predict when a support can be recovered.**
# One is the *cross-talk*: how much each column hears of the other entries. A small β lowers it. The other is the *gain* on
# the measurement noise, which a small β raises. The Lasso is stuck with the first, the
# preconditioned Lasso (pLasso) with the second, and the tiling gets the best trade between them.
#
# This notebook is our addition to the paper. Read [method](method.ipynb) first, whose [notation](../docs/glossary.md#symbols) we
# keep. The first half is about one matrix, and the second explains the paper's experiments. For a matrix of your own, only the first half runs:
#
# ```sh
# python tasks.py run theory -p matrix=mine.npy -p support_size=5,10,20
# ```

# %% tags=["parameters"]
matrix: str = ""  # a file that holds your matrix; by default a Gamma/Gaussian one
support_size: list[int] = [5, 10]  # the numbers of large entries to try with that matrix
smallest_entry: float = 1.5  # their least size; the others are up to 10/3 times as large
signal_noise: float = 0.2  # the bound on the entries of v, for that matrix
sigma: float = 0.02  # the norm of the measurement noise over that of the clean measurements
draws: int = 200  # random signals behind each chance
seed: int = 0  # of those signals
trials: int = 400  # small problems at each size, for the width of the true tile
reuse_stored: bool = True  # take those from figures/data
workers: int = -1  # processes; -1 for one on each core
output: str = ""  # the folder for tables and figures; by default runs/theory

# %% jupyter={"source_hidden": true} tags=["hide-input", "preflight"]
import warnings
from collections.abc import Callable
from functools import cache
from itertools import cycle
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.stats import norm
from threadpoolctl import threadpool_limits

import mplib
from mplib.base.validation import check_count, check_nonnegative
from mplib.experiments import (
    Model,
    figures,
    grid,
    published,
    run_sweep,
    summaries,
    summarise,
)
from mplib.experiments.baselines import omp
from mplib.experiments.parsing import as_list
from mplib.experiments.problems import Problem
from mplib.files.loading import load_matrix
from mplib.workflow import Workspace, committed

Array = np.ndarray
A = load_matrix(matrix) if matrix else Model("gamma_gaussian", 100, 250, 0).draw().A
m, n = A.shape

check_count("draws", draws, minimum=1)
bounds = {"smallest_entry": smallest_entry, "signal_noise": signal_noise, "sigma": sigma}
for name, value in bounds.items():
    if check_nonnegative(name, value) == np.inf or (name, value) == ("smallest_entry", 0):
        raise ValueError(f"{name} cannot be {value}.")
sizes = [check_count("support_size", s, minimum=1) for s in as_list("support_size", support_size)]
if max(sizes) > (most := min(np.linalg.matrix_rank(A), n - 1)):
    raise ValueError(f"support_size={max(sizes)} is too large: this matrix allows {most}.")

# %% [markdown]
# ## Two numbers
#
# At one β the method is a Lasso. We divide its Gram matrix $G$, its correlations $c$ and its weight α by β, so that all three stay finite at β = 0, and
# mark that with a bar:
#
# $$\bar G = A^T K^{-1} A, \qquad \bar c = A^T K^{-1} y, \qquad \bar\alpha = \alpha/\beta, \qquad K = \beta\, \mathrm{Id} + AA^T .$$
#
# Let $\lambda_k$ be the eigenvalues of $AA^T$ that are not zero. Then $\bar G$ has the eigenvalues
# $\lambda_k/(\lambda_k + \beta)$, and its mean diagonal entry μ is their sum divided by $n$. If $A$
# favours no direction among its columns, then $\bar G/\mu = \mathrm{Id} + E$, where $E$ has small, random entries.
# So the scaled correlations are
#
# $$\bar c/\mu = (u + v) + E (u + v) + A^T K^{-1} \delta/\mu .$$
#
# Each column sees its own entry, a little of all the others, and the measurement noise. The
# cross-talk η is the sum of squares in a typical row of $E$. The noise gain γ is the factor on
# the variance of δ. Both are traces:
#
# $$\eta = \frac{1}{n\mu^2} \sum_k \Big(\frac{\lambda_k}{\lambda_k + \beta}\Big)^2 - 1, \qquad \gamma = \frac{1}{n\mu^2} \sum_k \frac{\lambda_k}{(\lambda_k + \beta)^2} .$$
#
# If all $m$ eigenvalues are equal, then $\eta = n/m - 1$, which is noise folding. So
# $n/(\eta + 1)$ counts the *effective rows*.


# %%
def decomposed(A: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of AAᵀ that are not zero, and their eigenvectors."""
    U, singular, _ = np.linalg.svd(A, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    return singular[kept] ** 2, U[:, kept]


def two_numbers(eigenvalues: Array, n: int, beta: float) -> tuple[float, float]:
    """Return the cross-talk η and the noise gain γ."""
    shares = eigenvalues / (eigenvalues + beta)
    mu = shares.sum() / n
    eta = np.sum(shares**2) / (n * mu**2) - 1
    return max(eta, 0.0), np.sum(shares**2 / eigenvalues) / (n * mu**2)


# %% alt="Cross-talk and noise gain against beta for one matrix. As beta grows, the first rises and the second falls." jupyter={"source_hidden": true} tags=["hide-input"]
space = Workspace("theory", output, reuse_stored)
eigenvalues = decomposed(A)[0]
betas = np.geomspace(eigenvalues.min() / 100, eigenvalues.max() * 100, 25)
eta, gamma = np.transpose([two_numbers(eigenvalues, n, beta) for beta in betas])

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.2))
for ax, (title, values) in zip(
    axes, {"cross-talk η": eta, "noise gain γ": gamma}.items(), strict=True
):
    ax.semilogx(betas, values, color="#0072B2")
    ax.set(title=title, xlabel="pLasso ← β → Lasso", ylim=(0, 1.1 * values.max() or 1))
plt.show()

# %% [markdown]
# ## The prediction
#
# The Lasso takes its solution $\hat u$ out of the data, so only what is left of $u + v$ talks
# across. The KKT conditions say that $\hat u$ is the *soft thresholding* of
#
# $$\tilde z = u + v + E (u + v - \hat u) + A^T K^{-1} \delta/\mu$$
#
# at the threshold $\theta = \bar\alpha/\mu$: each entry moves towards zero by θ, and stops there. Call the variance of the last two terms $\rho^2$,
# and suppose that $\hat u$ has the true signs on the $s$ true entries. Off
# the support, what is left is $v_j$. On it, that is the shrinkage $\pm\theta$ less the error of
# $\tilde z_j$. Each entry of $E$ has the variance $\eta/n$, so if we treat all these as independent,
#
# $$\rho^2 = \frac{\eta}{n} \big((n - s) \operatorname{var} v + s (\theta^2 + \rho^2)\big) + \gamma \operatorname{var} \delta .$$
#
# Solving for ρ splits the error in two. The *folded noise* τ does not depend on θ. The *leak* $\theta\kappa$ is the shrinkage of the true entries, as
# the other columns hear it. With independent standard normal numbers $\xi_j$ and $\xi'_j$,
#
# $$\tilde z_j = u_j + v_j + \tau \xi_j + \theta \kappa \xi'_j,$$
#
# $$\tau^2 = \frac{\eta (1 - s/n) \operatorname{var} v + \gamma \operatorname{var} \delta}{1 - s\eta/n}, \qquad \kappa^2 = \frac{s\eta/n}{1 - s\eta/n} .$$
#
# The truth is on the path if some θ has $|\tilde z_j| \le \theta$ off the support, and $\tilde z_j$ beyond θ with
# the right sign on it. Each of those conditions has the form $p + \theta q \ge 0$, so together they leave one interval of θ, which may be empty. The tiling
# succeeds if it is not empty at some β. Nothing here is fitted.


# %%
def interval(p: Array, q: Array) -> tuple[Array, Array]:
    """Return the least and the largest θ ≥ 0 with p + θq ≥ 0 all along the last axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = -p / q
    low = np.where(q >= 0, ends, 0).max(axis=-1, initial=0)
    return low, np.where(q < 0, ends, np.inf).min(axis=-1)


def variance_of_delta(eigenvalues: Array, m: int, n: int, squares: Array, sigma: float) -> Array:
    """Return σ²‖A(u + v)‖²/m, on average, where ‖u + v‖² is `squares`."""
    return sigma**2 * eigenvalues.sum() / n * squares / m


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

    def draw(self, rng: np.random.Generator, A: Array) -> tuple[Array, Array]:
        """Return u and y."""
        u = np.zeros(A.shape[1])
        u[: self.size] = self.magnitudes(rng, 1)[0] * rng.choice([-1, 1], self.size)
        u = rng.permutation(u)
        clean = A @ (u + rng.uniform(-self.bound, self.bound, len(u)))
        delta = rng.standard_normal(len(A))
        return u, clean + self.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta


def predicted(
    several: list[Array], m: int, n: int, signal: Signal, betas: Array, leak: bool = True
) -> Array:
    """Return whether the model recovers each of many signals at each β, (draws, β)."""
    rng, s, var_v = np.random.default_rng(seed), signal.size, signal.bound**2 / 3
    success = np.zeros((draws, len(betas)), dtype=bool)
    batches = np.array_split(range(draws), 20)  # small arrays are faster
    for rows, eigenvalues in zip(batches, cycle(several)):
        # The support comes first and is positive, which by symmetry loses nothing.
        z = rng.uniform(-signal.bound, signal.bound, (len(rows), n))
        z[:, :s] += signal.magnitudes(rng, len(rows))
        xi, xi_leak = rng.standard_normal((2, len(rows), n))
        var_delta = variance_of_delta(eigenvalues, m, n, np.sum(z**2, axis=1), signal.sigma)
        for k, beta in enumerate(betas):
            eta, gamma = two_numbers(eigenvalues, n, beta)
            if (load := s * eta / n) < 1:
                tau = np.sqrt((eta * (1 - s / n) * var_v + gamma * var_delta) / (1 - load))
                seen, slope = z + tau[:, None] * xi, leak * np.sqrt(load / (1 - load)) * xi_leak
                p = np.hstack([seen, -seen[:, s:]])
                q = np.hstack([slope[:, :s] - 1, 1 + slope[:, s:], 1 - slope[:, s:]])
                success[rows, k] = np.less(*interval(p, q))
    return success


# %% [markdown]
# ## The exact chance
#
# **That prediction is an approximation, and no theorem**, since it takes the entries of $E$ for independent and normal. But for a given signal we can also ask the
# KKT conditions themselves. Take the true support $I$ with the true signs $e$, and form $x$, $d$, $a$ and $b$ from $\bar G$ and $\bar c$, as in
# [method](method.ipynb). The truth is the solution exactly when
#
# $$e_i (x_i - \bar\alpha d_i) > 0 \ \text{ for } i \in I, \qquad |a_j + \bar\alpha b_j| \le \bar\alpha \ \text{ for } j \notin I .$$
#
# That is one interval again. It takes no path, and holds for any matrix.


# %%
def true_interval(rotated: Array, sums: Array, y: Array, u: Array) -> tuple[Array, Array]:
    """Return the interval of α/β in which the solution has the signs of u, at each β.

    A and y are `rotated` into the eigenbasis of AAᵀ. There K is diagonal, with a row of `sums` for
    each β.
    """
    on, e = u != 0, np.sign(u[u != 0])
    true = rotated[:, on]
    if np.linalg.matrix_rank(true, rtol=1e-7) < len(e):  # the solution is not unique
        return np.full(len(sums), np.inf), np.zeros(len(sums))
    sides = np.stack([y / sums @ true, np.tile(e, (len(sums), 1))], axis=2)
    x, d = np.linalg.solve(true.T / sums[:, None] @ true, sides).transpose(2, 0, 1)
    a, b = (np.array([y - x @ true.T, d @ true.T]) / sums @ rotated)[..., ~on]
    a[abs(a) < 1e-9 * abs(y / sums @ true).max(axis=1, keepdims=True)] = 0  # mere rounding
    one = 1 - 1e-9  # so that a tie with a copy of a true column counts as a failure
    return interval(np.hstack([e * x, -a, a]), np.hstack([-e * d, one - b, one + b]))


def exact_test(A: Array, betas: Array) -> Callable:
    """Return a function of u and y that tells at which β the truth is on the path."""
    eigenvalues, U = decomposed(A)
    rotated, sums = U.T @ A, np.add.outer(betas, eigenvalues)
    return lambda u, y: np.less(*true_interval(rotated, sums, y @ U, u))


def measured(A: Array, signal: Signal, betas: Array) -> Array:
    """Return that for each of many signals, (draws, β)."""
    rng, test = np.random.default_rng(seed), exact_test(A, betas)
    return np.array([test(*signal.draw(rng, A)) for _ in range(draws)])


# %% [markdown]
# The figure has the chance that the path at one β holds the truth. If the prediction is off by more than 0.2 at the best β, or by 0.1 on average, the matrix favours some
# directions among its columns, as a sparse one does. Then only the exact chance is drawn, and `chance.csv` has both.

# %% alt="The chance of recovery against beta for one matrix and each support size, by the exact condition with a confidence band, and by the prediction." jupyter={"source_hidden": true} tags=["hide-input"]
signal, curves, lines = Signal(0, sigma, signal_noise, smallest_entry), [], []
for size in sizes:
    exact = measured(A, signal._replace(size=size), betas)
    model = predicted([eigenvalues], m, n, signal._replace(size=size), betas).mean(axis=0)
    curve = pd.DataFrame({"beta": betas, "exact": exact.mean(axis=0), "predicted": model})
    curves.append(curve.assign(support_size=size))
    line = f"With {size} entries, some β recovers {exact.any(axis=1).sum()} of {draws} signals."
    if best := curve.exact.max():
        # The plateau: all β whose chance cannot be told from the best.
        level = summaries.wilson(pd.Series([best]), pd.Series([draws]))["success_low"][0]
        ends = np.r_[0, betas[1:-1], np.inf][curve.exact >= level][[0, -1]]
        line += f" One β does so with a chance of about {best:.2f}, "
        low, high = (f"{float(f'{end:.2g}'):g}".replace("inf", "∞") for end in ends)
        line += f"for β from {low} to {high}."
    lines.append(line)
chance = pd.concat(curves)
space.save(chance, "chance")
best = chance.groupby("support_size").max()
agrees = bool((best.exact - best.predicted).abs().max() <= 0.2)
agrees &= bool((chance.exact - chance.predicted).abs().mean() <= 0.1)

figure, ax = plt.subplots(figsize=(5.5, 2.6))
for size, curve in zip(sizes, curves, strict=True):
    (drawn,) = ax.semilogx(betas, curve.exact, "o-", ms=3, label=f"{size} entries")
    band = summaries.wilson(curve.exact, pd.Series(draws, curve.index)).values()
    ax.fill_between(betas, *band, color=drawn.get_color(), alpha=0.15, lw=0)
    if agrees:
        ax.plot(betas, curve.predicted, "--", color=drawn.get_color())
ax.set(xlabel="β", ylabel="chance of recovery", ylim=(-0.03, 1.03))
ax.legend(title="solid: exact" + "\ndashed: predicted" * agrees, bbox_to_anchor=(1, 1), loc=2)
space.save(figure, "chance")

# %% [markdown]
# ## How many entries can one afford?
#
# Half the time, none of $n$ standard normal numbers exceeds a size $h$, which is a little below $\sqrt{2 \log n}$. The threshold can rise to about the smallest
# true entry, $u_{\min}$. So the false columns stay out if $h^2 (\operatorname{var} v + \tau^2 + \theta^2 \kappa^2) < \theta^2$ at $\theta = u_{\min}$. If $s$ is small against $n$, that is
#
# $$s < \frac{n}{\eta\, (1 + h^2)} \Big(1 - h^2\, \frac{(\eta + 1) \operatorname{var} v + \gamma \operatorname{var} \delta}{u_{\min}^2}\Big) .$$
#
# The first factor is the limit without noise, and says that $s$ entries need about $2 s \log n$ effective rows. The second is what the noise leaves of it. So the limit is no fixed share of the rows, and falls as the columns grow in number.
#
# For example, take 128 rows of a Hadamard matrix with 512 columns, so that $\eta = 3$ and $h^2 = 10.3$. Without noise the limit is $512/(3 \cdot 11.3) = 15$. The
# paper's signals have $u_{\min} = 1.5$ and $\operatorname{var} v = 0.0133$. If we neglect δ, the second factor is $1 - 10.3 \cdot 4 \cdot 0.0133/2.25 = 0.76$, which leaves 11 entries.


# %%
def by_formula(eigenvalues: Array, m: int, n: int, signal: Signal, beta: float) -> int:
    h2, (eta, gamma) = norm.isf(np.log(2) / (2 * n)) ** 2, two_numbers(eigenvalues, n, beta)
    s, var_v = np.arange(1, len(eigenvalues) + 1), signal.bound**2 / 3
    squares = s * MEAN_SQUARE * signal.smallest**2 + n * var_v  # of u + v
    var_delta = variance_of_delta(eigenvalues, m, n, squares, signal.sigma)
    left = 1 - h2 * ((eta + 1) * var_v + gamma * var_delta) / signal.smallest**2
    return int(np.sum(s * eta * (1 + h2) < n * left))


MEAN_SQUARE = ((10 / 3) ** 3 - 1) / 7  # of an entry of u, over the smallest

# %% [markdown]
# For any method we can also measure the size at which it succeeds half the time. We add entries after each success and remove some after each
# failure, in ever smaller steps. Beside the tiles we try `select_support`, which is not told the size, and orthogonal matching pursuit (OMP), which is.


# %%
def affordable(A: Array, signal: Signal, solves: Callable, steps: int) -> int:
    rng, most = np.random.default_rng(seed), min(len(A), A.shape[1] - 1)
    size, visited = most / 5, []
    for step in range(1, steps + 1):
        u, y = signal._replace(size=max(round(size), 1)).draw(rng, A)
        size = np.clip(size * np.exp((1 if solves(u, y) else -1) * 0.6 / step**0.7), 0.3, most)
        visited.append(size)
    return round(np.mean(visited[steps // 2 :]))


def by_some_tile(A: Array, signal: Signal, betas: Array) -> int:
    test = exact_test(A, betas)
    return affordable(A, signal, lambda u, y: test(u, y).any(), 100)


def chooses(u: Array, y: Array) -> bool:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):  # small solves are faster
        tiling = mplib.support_tiling(A, y, np.count_nonzero(u) + 5, "auto")
        return set(mplib.select_support(tiling).support) == set(np.flatnonzero(u))


def pursues(u: Array, y: Array) -> bool:
    return set(omp(A, y, np.count_nonzero(u))) == set(np.flatnonzero(u))


# %% jupyter={"source_hidden": true} tags=["hide-input"]
by_tile = by_some_tile(A, signal, betas)
formula = max(by_formula(eigenvalues, m, n, signal, beta) for beta in betas)
lines += [
    "So many entries are recovered about half the time:",
    f"- {by_tile} by some tile, if an oracle picks it",
    f"- {affordable(A, signal, chooses, 8)} by select_support, roughly",
    f"- {affordable(A, signal, pursues, 100)} by OMP, if it is told their number",
]
if agrees and abs(formula - by_tile) <= 1 + by_tile / 4:
    lines.append(f"The formula gives {formula} for the tiles.")
else:
    lines.append("The eigenvalues mispredict this matrix, so only what was measured is given.")
answer = "\n".join([f"The matrix is {m} × {n}.", *lines, ""])
space.save(answer, "answer.txt")
print(answer)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if matrix:  # papermill and Jupyter stop here, since the rest is about other matrices
    warnings.filterwarnings("ignore", "To exit")
    raise SystemExit

# %% [markdown]
# ## The paper's experiments
#
# The paper has three kinds of matrix. A *Gaussian* one has independent entries, a *circulant* one holds shifts of one pulse, and a *Gamma/Gaussian* one
# has rows of very different sizes. Its σ is the norm of δ over that of $A(u + v)$.
# The upper row of the figure has η and γ for the three. The lower row has what they
# add to the error ρ, with 15 entries and θ at half the smallest, 0.75. The error must stay well
# below θ, since it has 2,500 chances to exceed it.


# %% alt="Cross-talk and noise gain against beta for three matrices, and the errors that they cause. Only for the Gamma/Gaussian matrix do both change much, and in opposite directions." jupyter={"source_hidden": true} tags=["hide-input"]
@cache
def spectra(kind: str, m: int, n: int) -> list[Array]:
    """Return the eigenvalues of some matrices. The least of a Gamma/Gaussian one vary widely."""
    found = []
    for trial in range(20 if kind == "gamma_gaussian" and n < 5000 else 2):
        A = Model(kind, m, n, 0, seed=1).draw(trial).A  # the stored trials have seed 0
        eigenvalues = np.linalg.eigvalsh(A @ A.T if m <= n else A.T @ A)
        found.append(eigenvalues[eigenvalues > 1e-13 * eigenvalues[-1]])
    return found


PAPERS = {"gaussian": 600, "circulant": 900, "gamma_gaussian": 900}  # their rows
VAR_V = 0.2**2 / 3
SQUARES, LEFT = 15 * MEAN_SQUARE * 1.5**2 + 2500 * VAR_V, VAR_V + 15 * 0.75**2 / 2500
betas = np.geomspace(1e-6, 1e3, 60)

figure, axes = plt.subplots(2, 3, figsize=(6.5, 4.2), sharex=True, sharey="row")
for (top, bottom), (kind, m) in zip(axes.T, PAPERS.items(), strict=True):
    several = spectra(kind, m, 2500)
    eta, gamma = np.median([[two_numbers(x, 2500, b) for b in betas] for x in several], axis=0).T
    top.loglog(betas, eta, color="#0072B2", label="cross-talk")
    top.loglog(betas, gamma, color="#8E6BBF", ls="--", label="noise gain")
    top.set_title(f"{figures.MATRIX_TITLES[kind]}, {m} × 2500")
    bottom.loglog(betas, np.sqrt(eta * LEFT), color="#0072B2")
    for level in (0.02, 0.1):
        error = np.sqrt(gamma * variance_of_delta(several[0], m, 2500, SQUARES, level))
        bottom.loglog(betas, error, color="#8E6BBF", ls="--")
        bottom.text(betas[-1], 0.55 * error[-1], f"σ = {level}", ha="right", color="#8E6BBF")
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
# The lines below are the prediction at all 111 points of the paper. The markers are the stored
# trials, 100 fresh problems at each point. The *oracle's pick* succeeds if any tile has the true support. For `mplib`'s own choice we drop the leak, for
# a reason that comes [below](#what-follows).

# %% alt="Nine panels of success rates. In each, the predicted lines for four methods pass through the markers of the measured rates." jupyter={"source_hidden": true} tags=["hide-input"]
BETAS = np.r_[0, np.geomspace(1e-6, 100, 17), 1e12]  # the pLasso, the paper's range, the Lasso
rows = []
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
between = both[both.success_rate.between(0.1, 0.9, "neither")]
errors = (between.predicted - between.success_rate).abs().groupby(between.method, sort=False)
table |= {"rates between 0.1 and 0.9": errors.size(), "mean error there": errors.mean()}
figures.readable(pd.DataFrame(table)).round(3)

# %% [markdown]
# The exact interval tells where the prediction fails. The table has the chance of 10 entries in some other matrices, and the entries that each affords.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rng = np.random.default_rng(0)
normal = rng.standard_normal((128, 512))
lags = np.abs(np.subtract.outer(np.arange(512), np.arange(512)))
examples = {
    "Gaussian": normal,
    "Hadamard": rng.permutation(hadamard(512))[:128].astype(float),
    "neighbours correlated 0.9": normal @ np.linalg.cholesky(0.9**lags).T,
    "95 % zeros": normal * (rng.random(normal.shape) < 0.05),
}
rows = {}
for name, example in examples.items():
    eigenvalues = decomposed(example)[0]
    betas = eigenvalues.mean() * np.geomspace(1e-4, 10, 6)
    setting = [eigenvalues], *example.shape, Signal(10), betas
    rows[name] = {
        "chance, predicted": predicted(*setting).any(axis=1).mean(),
        "chance, exact": measured(example, Signal(10), betas).any(axis=1).mean(),
        "entries, by formula": by_formula(eigenvalues, *example.shape, Signal(0), betas[0]),
        "entries, measured": by_some_tile(example, Signal(0), betas),
    }
pd.DataFrame.from_dict(rows, "index").round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **The model predicts the success rate of the oracle's pick with a mean error of 0.013** over the 111 points. Most of those rates are
# near 0 or 1, where that is easy. On the 12 between 0.1 and 0.9 the mean error is 0.053, and a measured rate is itself uncertain by up to 0.05.
# The largest errors, of up to 0.27, are those of the two Lassos.
#
# **The model fails where $A$ favours some directions.** On the Gaussian and the Hadamard matrix, the formula is within one entry of the measured size. With
# correlated neighbours it gives 11 for 8. With 95 % zeros, each column overlaps with only a few others, but strongly, and it gives 11 for 3.

# %% [markdown]
# ## What follows
#
# **The best β.** Write $V = (1 - s/n) \operatorname{var} v + s\theta^2/n$ for what is left of the
# signal, and $w_k = \beta/(\lambda_k + \beta)$ for the eigenvalues of $W$. Leaving aside the small factor $1/(1 - s\eta/n)$,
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

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noisy = stored.query("experiment == 'noise' and sigma in (0.02, 0.04, 0.07, 0.1)")
fine = summaries.fixed_beta_rates(noisy[noisy.matrix == "gamma_gaussian"], 300)
eigenvalues, rows = np.concatenate(spectra("gamma_gaussian", 900, 2500)) / 20, {}
for level, curve in fine.groupby("sigma"):
    best = variance_of_delta(eigenvalues, 900, 2500, SQUARES, level) / LEFT
    at_best = np.interp(np.log(best), np.log(curve.beta), curve.success_rate)
    rows[level] = [best, at_best, curve.success_rate.max(), curve.adaptive_rate.iloc[0]]
columns = ["β*", "success at β*", "at the best β in hindsight", "at any β"]
pd.DataFrame(rows, columns).T.rename_axis("σ").round(3)

# %% [markdown]
# **Why the local search goes so much further than any tile.** A tile must hold the shrunken entries
# $u_j \mp \theta$, and what they lack leaks into every other column. The local search of
# [selection](selection.ipynb) fits each support by least squares, which shrinks nothing. That is the
# model with $\kappa = 0$, which predicted the search's success at all of the paper's points above.
# Only the folded noise τ is left to stop it there. That model says whether the truth would stand out
# once it is found, and not whether a search finds it. With many entries for each row, as in the [phase
# diagram](phase_diagram.ipynb), the finding is the hard part, and we have no prediction.

# %% [markdown]
# ## The worst case
#
# Grasmair and Naumova (2016) ask for an α that works for
# *every* $v$ within a bound, and for all signs, without measurement noise. We rederive an interval
# of their kind. Since $x = u_I + Pv$ with $P = \bar G_{II}^{-1} \bar G_{I:}$, and $a = (\bar G - \bar G_{:I} P) v$, the
# worst case of each condition is a largest absolute row sum, $\|\cdot\|_\infty$. With $O$ for the
# columns outside $I$, the truth is recovered if
#
# $$\frac{\|\bar G_{O:} - \bar G_{OI} P\|_\infty \max|v|}{1 - \|\bar G_{OI} \bar G_{II}^{-1}\|_\infty} \ \le\ \bar\alpha \ <\ \frac{\min|u_I| - \|P\|_\infty \max|v|}{\|\bar G_{II}^{-1}\|_\infty} .$$


# %%
def worst_case_interval(B: Array, u: Array, bound: float) -> tuple[float, float]:
    """Return an interval of α/β that recovers the support of u for every v within a bound."""
    on, G = u != 0, B.T @ B
    inverse = np.linalg.inv(G[np.ix_(on, on)])
    P, across = inverse @ G[on], G[np.ix_(~on, on)]
    leak, overlap, spread, shrinkage = (
        np.linalg.norm(M, np.inf) for M in (G[~on] - across @ P, across @ inverse, P, inverse)
    )
    low = bound * leak / (1 - overlap) if overlap < 1 else np.inf
    return low, (np.abs(u[on]).min() - bound * spread) / shrinkage


# %% [markdown]
# We draw it and the exact interval over the tiling of one problem, as its noise grows. On the way we check the exact
# interval against the tiles, at every β of the drawing.

# %% alt="Three tilings of one problem with growing noise. Black lines follow the edges of the red true tile, which shrinks and moves to larger beta. A hatched worst-case region appears only in the first." jupyter={"source_hidden": true} tags=["hide-input"]
A, _, truth, u, v = Model("gamma_gaussian", m=60, n=120, support_size=3).draw()
eigenvalues, U = decomposed(A)
delta, betas = np.random.default_rng(0).standard_normal(60), np.geomspace(1e-5, 10, 80)

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.9), sharey=True)
for ax, (bound, level) in zip(axes, [(0.02, 0), (0.2, 0.02), (0.2, 0.15)], strict=True):
    clean = A @ (u + v * bound / 0.2)
    y = clean + level * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    tiling = mplib.support_tiling(A, y, 6, (betas[0], betas[-1]))
    lows, highs = true_interval(U.T @ A, np.add.outer(betas, eigenvalues), y @ U, u)
    exact, worst = np.full((2, len(betas), 2), np.nan)
    for k, beta in enumerate(betas):
        whitening = (U / np.sqrt(eigenvalues + beta)).T
        B, low, high = whitening @ A, lows[k], highs[k]
        first_knot = np.abs(whitening @ y @ B).max()
        tiles = [tile for tile in tiling.path(beta) if tile.support == truth]
        assert len(tiles) == (low < high)
        if tiles:
            assert np.allclose(tiles[0].alpha_bounds(beta), (beta * low, beta * high), atol=0)
            exact[k] = np.array([low, high]) / first_knot
        safe = worst_case_interval(B, u, bound)
        if safe[0] < safe[1]:
            assert low <= safe[0] and safe[1] <= high
            worst[k] = np.array(safe) / first_knot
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
# about $\sqrt n$ times as hard as one entry.

# %% [markdown]
# ## When exactness matters
#
# At the paper's sizes a grid of 12 β [nearly always](method.ipynb) meets the true tile. But near the
# limit of recovery the tile is a sliver, and only the exact tiling can say how often a grid misses
# it. We take Gamma/Gaussian matrices of 60 × 120 with σ = 0.08, and raise the number of entries. The
# *width* of the true support is the length of its range of β, in decades. The grid's step is 0.73.


# %% alt="Against the number of entries: the share of trials with a true tile falls, its width falls, and the share of true tiles that the grid misses rises." jupyter={"source_hidden": true} tags=["hide-input"]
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

# %% jupyter={"source_hidden": true} tags=["hide-input"]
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
# **3.** Without any noise, how many rows does the tiling need for 10 entries among 1,000, by the
# formula for $s$? Check that with the exact interval.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 3
# Solve s = n/(η(1 + h²)) for the effective rows n/(η + 1).
load = 10 * (1 + norm.isf(np.log(2) / 2000) ** 2)
m = round(load / (1 + load / 1000))
rate = measured(Model("gaussian", m, 1000, 0).draw().A, Signal(10, 0, 0), [0.0]).mean()
print(f"{m} rows, with which the pLasso succeeds in {rate:.2f} of the draws.")
