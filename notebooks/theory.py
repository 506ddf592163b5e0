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
# The *interference* measures how much the other entries disturb the correlation of each column, and a small β lowers it. The *noise gain* measures how much
# the measurement noise is amplified, and a small β raises it. The Lasso suffers from high interference, and the
# preconditioned Lasso (pLasso) from high noise gain. The tiling contains the best trade-off between the two.
#
# This notebook is our addition to the paper. Read [method](method.ipynb) first, whose [notation](../docs/glossary.md#symbols) we
# keep. The first half analyses one matrix, and the second half explains the paper's experiments. By default the matrix is a 100 × 250 *Gamma/Gaussian* matrix: a
# Gaussian matrix whose rows are multiplied by independent Gamma(1, 1) numbers, so that they differ widely in scale. For a matrix of your own, only the first half runs:
#
# ```sh
# python tasks.py run theory -p matrix=mine.npy -p support_size=5,10,20
# ```

# %% tags=["parameters"]
matrix: str = ""  # a file that holds your matrix; by default a Gamma/Gaussian one
support_size: list[int] = [5, 10]  # the numbers of large entries to try with that matrix
smallest_entry: float = 1.5  # their smallest magnitude; the others are up to 10/3 times as large
signal_noise: float = 0.2  # the bound on the entries of v, for that matrix
sigma: float = 0.02  # the norm of the measurement noise over that of the clean measurements
draws: int = 200  # random signals behind each probability
seed: int = 0  # of those signals
trials: int = 400  # small problems at each size, for the width of the true tile
version: str = "1"  # change it after you edit a function here, so that stored runs are not reused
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
# The Lasso finds a large entry through the correlation of its column with the data. Ideally that correlation would show the entry alone. We ask what else it shows.
#
# At one β the method is a Lasso on whitened data. We divide its Gram matrix $G$, its correlations $c$ and its parameter α by β, so that all three stay finite at β = 0, and
# mark this scaling with a bar. With $K = \beta\, \mathrm{Id} + AA^T$,
#
# $$\bar G = A^T K^{-1} A, \qquad \bar c = A^T K^{-1} y = \bar G (u + v) + A^T K^{-1} \delta .$$
#
# ### What a correlation shows
#
# If the columns of $A$ have no preferred direction, then $\bar G$ is nearly a multiple of the identity. Write $\bar G = \mu\, (\mathrm{Id} + E)$, where μ is the mean diagonal entry, and $E$ has small,
# random entries. Each scaled correlation then has three parts:
#
# $$\bar c/\mu = \underbrace{u + v}_{\text{the entry itself}} + \underbrace{E (u + v)}_{\text{interference}} + \underbrace{A^T K^{-1} \delta/\mu}_{\text{measurement noise}} .$$
#
# The two disturbances each have a size that depends only on the nonzero eigenvalues $\lambda_k$ of $AA^T$, because $\bar G$ has the eigenvalues $\lambda_k/(\lambda_k + \beta)$.
#
# ### Interference
#
# The *interference* η is the sum of squares in a typical row of $E$. It is an average version of the *coherence* of the whitened columns, their largest normalized inner product.
#
# $$\eta = \frac{1}{n\mu^2} \sum_k \Big(\frac{\lambda_k}{\lambda_k + \beta}\Big)^2 - 1, \qquad \text{where } \ \mu = \frac1n \sum_k \frac{\lambda_k}{\lambda_k + \beta} .$$
#
# If all $m$ eigenvalues are equal, then $\eta = n/m - 1$, which is noise folding. So $n/(\eta + 1)$ is the number of *effective rows*.
#
# ### Noise gain
#
# The *noise gain* γ is the factor by which the third part multiplies the variance of δ:
#
# $$\gamma = \frac{1}{n\mu^2} \sum_k \frac{\lambda_k}{(\lambda_k + \beta)^2} .$$


# %%
def decomposed(A: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of AAᵀ that are not zero, and their eigenvectors."""
    U, singular, _ = np.linalg.svd(A, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    return singular[kept] ** 2, U[:, kept]


def two_numbers(eigenvalues: Array, n: int, beta: float) -> tuple[float, float]:
    """Return the interference η and the noise gain γ."""
    shares = eigenvalues / (eigenvalues + beta)
    mu = shares.sum() / n
    eta = np.sum(shares**2) / (n * mu**2) - 1
    return max(eta, 0.0), np.sum(shares**2 / eigenvalues) / (n * mu**2)


# %% alt="Interference and noise gain against beta for one matrix. As beta grows, the first rises and the second falls." jupyter={"source_hidden": true} tags=["hide-input"]
space = Workspace("theory", output, reuse_stored, inputs=[matrix])
eigenvalues = decomposed(A)[0]
betas = np.geomspace(eigenvalues.min() / 100, eigenvalues.max() * 100, 25)
eta, gamma = np.transpose([two_numbers(eigenvalues, n, beta) for beta in betas])

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.2))
for ax, (title, values) in zip(
    axes, {"interference η": eta, "noise gain γ": gamma}.items(), strict=True
):
    ax.semilogx(betas, values, color="#0072B2")
    ax.set(title=title, xlabel="pLasso ← β → Lasso", ylim=(0, 1.1 * values.max() or 1))
plt.show()

# %% [markdown]
# ## The prediction
#
# We now turn the two numbers into a probability of recovery. The argument resembles the *state evolution* of approximate message passing, and has three steps.
#
# **1. The Lasso thresholds a noisy copy of the signal.** The Lasso subtracts its estimate $\hat u$ from the data, so only the estimation error $u + v - \hat u$ causes
# interference. The KKT conditions say that $\hat u$ is the *soft thresholding* of
#
# $$\tilde z = u + v + E (u + v - \hat u) + A^T K^{-1} \delta/\mu$$
#
# at the threshold $\theta = \bar\alpha/\mu$. Soft thresholding moves each entry towards zero by θ, and stops at zero.
#
# **2. The noise in this copy has a variance that we can compute.** Call the variance of the last two terms $\rho^2$,
# and suppose that $\hat u$ has the true signs on the $s$ true entries. Off
# the support, the estimation error is $v_j$. On the support, it is the shrinkage $\pm\theta$ minus the error of
# $\tilde z_j$. Each entry of $E$ has the variance $\eta/n$. If we treat all these terms as independent, then
#
# $$\rho^2 = \frac{\eta}{n} \big((n - s) \operatorname{var} v + s (\theta^2 + \rho^2)\big) + \gamma \operatorname{var} \delta .$$
#
# Solving for ρ gives $\rho^2 = \tau^2 + \theta^2\kappa^2$. The *folded noise* τ does not depend on the threshold. The term $\theta\kappa$ is the *shrinkage bias* of the true entries, as it appears in
# the other columns:
#
# $$\tau^2 = \frac{\eta (1 - s/n) \operatorname{var} v + \gamma \operatorname{var} \delta}{1 - s\eta/n}, \qquad \kappa^2 = \frac{s\eta/n}{1 - s\eta/n} .$$
#
# **3. Recovery needs a threshold that separates the true entries from the rest.** With independent standard normal numbers $\xi_j$ and $\xi'_j$, we simulate
#
# $$\tilde z_j = u_j + v_j + \tau \xi_j + \theta \kappa \xi'_j .$$
#
# The true support is on the path if some θ has $|\tilde z_j| \le \theta$ off the support, and $\tilde z_j$ beyond θ with
# the right sign on the support. Each condition has the form $p + \theta q \ge 0$, so together they leave one interval of θ, which may be empty. The tiling
# succeeds if this interval is nonempty at some β. No constant is fitted.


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
    several: list[Array], m: int, n: int, signal: Signal, betas: Array, biased: bool = True
) -> Array:
    """Return whether the model recovers each of many signals at each β, (draws, β)."""
    rng, s, var_v = np.random.default_rng(seed), signal.size, signal.bound**2 / 3
    success = np.zeros((draws, len(betas)), dtype=bool)
    batches = np.array_split(range(draws), 20)  # small arrays are faster
    for rows, eigenvalues in zip(batches, cycle(several)):
        # The support comes first and is positive, which by symmetry loses nothing.
        z = rng.uniform(-signal.bound, signal.bound, (len(rows), n))
        z[:, :s] += signal.magnitudes(rng, len(rows))
        xi, xi_bias = rng.standard_normal((2, len(rows), n))
        var_delta = variance_of_delta(eigenvalues, m, n, np.sum(z**2, axis=1), signal.sigma)
        for k, beta in enumerate(betas):
            eta, gamma = two_numbers(eigenvalues, n, beta)
            if (load := s * eta / n) < 1:
                tau = np.sqrt((eta * (1 - s / n) * var_v + gamma * var_delta) / (1 - load))
                seen, slope = z + tau[:, None] * xi, biased * np.sqrt(load / (1 - load)) * xi_bias
                p = np.hstack([seen, -seen[:, s:]])
                q = np.hstack([slope[:, :s] - 1, 1 + slope[:, s:], 1 - slope[:, s:]])
                success[rows, k] = np.less(*interval(p, q))
    return success


# %% [markdown]
# ## The exact probability
#
# **The prediction is a heuristic: it treats the entries of $E$ as independent Gaussians.** For a given signal we can also evaluate the
# KKT conditions themselves. Take the true support $I$ with the true signs $e$, and form $x$, $d$, $a$ and $b$ from $\bar G$ and $\bar c$, as in
# [method](method.ipynb). The Lasso has the true signed support exactly when
#
# $$e_i (x_i - \bar\alpha d_i) > 0 \ \text{ for } i \in I, \qquad |a_j + \bar\alpha b_j| \le \bar\alpha \ \text{ for } j \notin I .$$
#
# These conditions again define one interval. The test needs no path, and holds for any matrix.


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
    """Return a function of u and y that tells at which β the true support is on the path."""
    eigenvalues, U = decomposed(A)
    rotated, sums = U.T @ A, np.add.outer(betas, eigenvalues)
    return lambda u, y: np.less(*true_interval(rotated, sums, y @ U, u))


def measured(A: Array, signal: Signal, betas: Array) -> Array:
    """Return that for each of many signals, (draws, β)."""
    rng, test = np.random.default_rng(seed), exact_test(A, betas)
    return np.array([test(*signal.draw(rng, A)) for _ in range(draws)])


# %% [markdown]
# The figure shows the probability that the path at one β contains the true support. If the prediction is off by more than 0.2 at the best β, or by 0.1 on average, the columns of the matrix have preferred
# directions, as those of a sparse matrix do. Then only the exact probability is drawn, and `chance.csv` has both.

# %% alt="The probability of recovery against beta for one matrix and each support size, by the exact condition with a confidence band, and by the prediction." jupyter={"source_hidden": true} tags=["hide-input"]
signal, curves, lines = Signal(0, sigma, signal_noise, smallest_entry), [], []
for size in sizes:
    exact = measured(A, signal._replace(size=size), betas)
    model = predicted([eigenvalues], m, n, signal._replace(size=size), betas).mean(axis=0)
    curve = pd.DataFrame({"beta": betas, "exact": exact.mean(axis=0), "predicted": model})
    curves.append(curve.assign(support_size=size))
    line = f"With {size} entries, some β recovers {exact.any(axis=1).sum()} of {draws} signals."
    if best := curve.exact.max():
        # The plateau: all β whose probability cannot be told from the best.
        level = summaries.wilson(pd.Series([best]), pd.Series([draws]))["success_low"][0]
        ends = np.r_[0, betas[1:-1], np.inf][curve.exact >= level][[0, -1]]
        line += f" One β does so with a probability of about {best:.2f}, "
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
ax.set(xlabel="β", ylabel="probability of recovery", ylim=(-0.03, 1.03))
ax.legend(
    title=f"{draws} signals\nsolid: exact" + "\ndashed: predicted" * agrees,
    bbox_to_anchor=(1, 1),
    loc=2,
)
space.save(figure, "chance")

# %% [markdown]
# ## How many entries can be recovered?
#
# With probability 1/2, none of $n$ standard normal numbers exceeds a magnitude $h$, which is a little below $\sqrt{2 \log n}$. The threshold can rise to about the smallest
# true entry, $u_{\min}$. So the false columns stay out if $h^2 (\operatorname{var} v + \tau^2 + \theta^2 \kappa^2) < \theta^2$ at $\theta = u_{\min}$. If $s$ is small against $n$, this condition becomes
#
# $$s < \frac{n}{\eta\, (1 + h^2)} \Big(1 - h^2\, \frac{(\eta + 1) \operatorname{var} v + \gamma \operatorname{var} \delta}{u_{\min}^2}\Big) .$$
#
# The first factor is the limit without noise, and says that $s$ entries need about $2 s \log n$ effective rows. The second factor is the reduction caused by the noise. So the limit is not a fixed fraction of the rows, and it falls as the number of columns grows.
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
# For any method we can also measure the sparsity level at which it succeeds half the time. We add entries after each success and remove some after each
# failure, in ever smaller steps. Besides the tiling we try `select_support`, which does not know $s$, and orthogonal matching pursuit (OMP), which does.


# %%
def recoverable(A: Array, signal: Signal, solves: Callable, steps: int) -> int:
    rng, most = np.random.default_rng(seed), min(len(A), A.shape[1] - 1)
    size, visited = most / 5, []
    for step in range(1, steps + 1):
        u, y = signal._replace(size=max(round(size), 1)).draw(rng, A)
        size = np.clip(size * np.exp((1 if solves(u, y) else -1) * 0.6 / step**0.7), 0.3, most)
        visited.append(size)
    return round(np.mean(visited[steps // 2 :]))


def by_some_tile(A: Array, signal: Signal, betas: Array) -> int:
    test = exact_test(A, betas)
    return recoverable(A, signal, lambda u, y: test(u, y).any(), 100)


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
    "The number of entries that is recovered about half the time:",
    f"- {by_tile} by some tile, if an oracle picks it",
    f"- {recoverable(A, signal, chooses, 8)} by select_support, roughly",
    f"- {recoverable(A, signal, pursues, 100)} by OMP, with known s",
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
# Besides Gamma/Gaussian matrices, the paper uses *Gaussian* matrices, which have independent entries, and *circulant* matrices, whose rows are shifts of one pulse. Its noise level σ is the norm of δ divided by the norm of $A(u + v)$.
# The upper row of the figure shows η and γ for the three types. The lower row shows their contributions to the error ρ, with 15 large entries and a threshold of 0.75, half the smallest entry. The error must stay well
# below the threshold, because any of 2,500 columns could exceed it.


# %% alt="Interference and noise gain against beta for three matrices, and the errors that they cause. Only for the Gamma/Gaussian matrix do both change much, and in opposite directions." jupyter={"source_hidden": true} tags=["hide-input"]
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
    top.loglog(betas, eta, color="#0072B2", label="interference")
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
# This figure explains the paper's experiments.
#
# - **The Lasso fails on Gamma/Gaussian matrices.** A few large rows dominate, so at large β
#   the effective rows are few and the interference is high. Measurement noise plays no part in this failure.
# - **The pLasso fails on the same matrices as soon as there is measurement noise.** It brings all rows to one scale,
#   which removes the excess interference, but amplifies δ in the smallest rows.
# - **On the other two types, any small β works.** Their eigenvalues are similar, so whitening adds
#   little noise gain, and σ hardly matters. The Lasso has more interference than the pLasso, and near the limit of recovery this difference is decisive. On the circulant matrices of the dimension sweep, with independent draws and up to 256 columns, the Lasso succeeds in 0.01 to 0.08 of the trials, and the pLasso in 0.94 to 0.98.
#
# The next figure shows the prediction at all 111 points of the paper as lines. The markers are the stored
# trials, with 100 fresh problems at each point. The *tiling with an oracle* succeeds if any tile has the true support. For `mplib` with known $s$ we drop the shrinkage bias, for
# a reason that comes [below](#consequences).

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
        "mplasso_refined": predicted(*setting, signal, BETAS[1:-1:4], biased=False).any(axis=1),
    }
    place = point.experiment, point.matrix, point.value
    rows += [(*place, method, found.mean()) for method, found in rates.items()]
theory = pd.DataFrame(rows, columns=["experiment", "matrix", "value", "method", "predicted"])
space.save(theory, "theory")

stored = committed.quoted_trials("trials_independent.csv.gz")
if stored is None:  # the rest compares the theory with the stored trials
    warnings.filterwarnings("ignore", "To exit")
    raise SystemExit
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
space.save(figures.finish(figure, [*looks.values(), *keys], both), "theory")

errors = (both.predicted - both.success_rate).abs().groupby(both.method, sort=False)
table = {"mean error": errors.mean(), "largest": errors.max()}
between = both[both.success_rate.between(0.1, 0.9, "neither")]
errors = (between.predicted - between.success_rate).abs().groupby(between.method, sort=False)
table |= {"rates between 0.1 and 0.9": errors.size(), "mean error there": errors.mean()}
figures.readable(pd.DataFrame(table)).round(3)

# %% [markdown]
# The exact interval shows where the prediction fails. For some other matrices, the table gives the probability of recovering 10 entries, and the number of entries that can be recovered.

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
        "probability, predicted": predicted(*setting).any(axis=1).mean(),
        "probability, exact": measured(example, Signal(10), betas).any(axis=1).mean(),
        "entries, by formula": by_formula(eigenvalues, *example.shape, Signal(0), betas[0]),
        "entries, measured": by_some_tile(example, Signal(0), betas),
    }
pd.DataFrame.from_dict(rows, "index").round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **The heuristic predicts the success rate of the tiling with a mean error of 0.013** over the 111 points. Most of these rates are
# near 0 or 1, where prediction is easy. On the 12 rates between 0.1 and 0.9 the mean error is 0.053, and a measured rate is itself uncertain by up to 0.05.
# The two Lassos have the largest errors, of up to 0.27.
#
# **The heuristic fails where the columns have preferred directions.** On the Gaussian and the Hadamard matrix, the formula is within one entry of the measured sparsity level. With
# correlated neighbours it predicts 11 entries where we measure 8. With 95 % zeros, each column overlaps with only a few others, but strongly, and the formula predicts 11 where we measure 3.

# %% [markdown]
# ## Consequences
#
# **The best β.** Write $V = (1 - s/n) \operatorname{var} v + s\theta^2/n$ for the variance of the estimation error, and $w_k = \beta/(\lambda_k + \beta)$ for the eigenvalues of $W$. Ignoring the small factor $1/(1 - s\eta/n)$,
#
# $$\rho^2 + V = n\, \frac{\sum_k w_k^2 \lambda_k (\lambda_k V + \operatorname{var} \delta)}{(\sum_k w_k \lambda_k)^2} .$$
#
# By the Cauchy–Schwarz inequality, this is smallest for $w_k \propto 1/(\lambda_k V + \operatorname{var} \delta)$.
# So no other weighting beats the method's own, and the best β does not depend on the spectrum:
#
# $$\beta^* = \frac{\operatorname{var} \delta}{(1 - s/n) \operatorname{var} v + s\theta^2/n} .$$
#
# This value is somewhat below the ratio of the two noise variances, because the shrinkage acts as additional
# signal noise. The table tests it, with θ = 0.75, on the stored Gamma/Gaussian trials.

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
# **Why the local search recovers larger supports than any tile.** The solution on a tile has the shrunken entries
# $u_j \mp \theta$, and this bias interferes with every other column. The local search of
# [selection](selection.ipynb) fits each support by least squares, which does not shrink. This corresponds to $\kappa = 0$, the model that predicted the search's success above.
# Only the folded noise τ then limits recovery. The model says whether the true support would be significant
# once it is found, and not whether a search finds it. With many large entries per row, as in the [phase
# diagram](phase_diagram.ipynb), finding it is the hard part, and we have no prediction.

# %% [markdown]
# ## The worst case
#
# Grasmair and Naumova (2016) ask for an α that works for
# *every* $v$ within a bound, and for all signs, without measurement noise. We rederive an interval
# of their kind. Since $x = u_I + Pv$ with $P = \bar G_{II}^{-1} \bar G_{I:}$, and $a = (\bar G - \bar G_{:I} P) v$, the
# worst case of each condition is a largest absolute row sum, $\|\cdot\|_\infty$. With $O$ for the
# columns outside $I$, the true support is recovered if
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
# Signal noise raises the lower boundary of the true tile, because false columns enter sooner. Measurement noise
# removes the left part of the tile. The worst-case interval is valid, but at the paper's $\max|v| = 0.2$ it is
# empty. It must allow for a $v$ whose $n$ entries all act in the same direction, while the effect of a random $v$ is only
# about $\sqrt n$ times that of one entry.

# %% [markdown]
# ## When exactness matters
#
# At the paper's sizes a grid of 12 β [nearly always](method.ipynb) meets the true tile. But near the
# limit of recovery the tile is very narrow, and only the exact tiling can say how often a grid misses
# it. We take Gamma/Gaussian matrices of 60 × 120 with σ = 0.08, and raise the number of entries. The
# *width* of the true support is the length of its range of β, in decades. The grid's step is 0.73.


# %% alt="Against the number of entries: the fraction of trials with a true tile falls, its width falls, and the fraction of true tiles that the grid misses rises." jupyter={"source_hidden": true} tags=["hide-input"]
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
options |= {"version": version}
results = run_sweep(small, trials, methods=true_tile, **options)
space.count(results)

summary = summarise(results).set_index("support_size")
titles = {
    "is_tile": "fraction with a true tile",
    "width": "its width in decades",
    "missed": "fraction missed by the grid",
}
figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.2))
for ax, (name, title) in zip(axes, titles.items(), strict=True):
    if f"mean_{name}" in summary:
        ax.plot(summary[f"mean_{name}"], "o-", ms=3, color="black")
        band = summary[f"{name}_low"].clip(lower=0), summary[f"{name}_high"]
        ax.fill_between(summary.index, *band, color="black", alpha=0.12, lw=0)
    ax.set(title=title, xlabel="support size s", xticks=summary.index, ylim=(0, None))
figure.supxlabel(figures.trials_note(summary), size=7.5, color="0.3")
space.save(figure, "missed_tiles")
results = results.reindex(columns=["support_size", "trial", *titles])
counts = results.groupby("support_size")[["is_tile", "missed"]].sum().astype(int)
counts.set_axis(["true tiles", "missed by the grid"], axis=1).T

# %% [markdown]
# Does a miss change the selected support? We take only the problems on which the grid missed, and run `select_support` with unknown $s$. Its search is initialized once from the tiling, and once from a greedy path.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
starts, solved = {"from the tiling": "mplasso_auto", "from a greedy path": "mplasso_greedy"}, []
for point in small:
    missed = results[(results.support_size == point.model.support_size) & (results.missed == 1)]
    if len(missed):
        solved.append(run_sweep([point], missed.trial, methods=starts, progress=False, **options))
        space.count(solved[-1])
for name, runs in pd.concat(solved).groupby("method", sort=False) if solved else ():
    print(f"The selection {name} is right in {runs.success.sum()} of {len(runs)}.")

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **Exactness matters where recovery is about to fail.** With 3 entries the grid misses 4 of the 393
# true tiles, with 9 entries 13 of 67, and with 11 entries 10 of 30. **The local search compensates for most of
# these misses.** It is right in 52 of the 63 problems, whether or not it is initialized from the tiling.

# %% [markdown]
# ## Exercises
#
# **1.** The [noise](noise.ipynb) experiment raises σ from 0 to 0.1 on the three matrices. Before you
# look, say for the Lasso and the pLasso where each fails, and why.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 1
# The Lasso fails on Gamma/Gaussian matrices at any σ, by interference. The pLasso works there without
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
