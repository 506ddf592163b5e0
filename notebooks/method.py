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
# # The support tiling
#
# A signal $u$ has a few large entries, and we want to know which. We see it only through $m$
# linear measurements, and noise gets in twice, before the measurement and after it:
#
# $$y = A(u + v) + \delta .$$
#
# Grasmair, Klock and Naumova (*Adaptive multi-penalty regularization based on a generalized Lasso
# path*, 2017) give $u$ and $v$ a penalty each. Instead of tuning the two weights, they compute
# **every** support that any pair of weights can produce, and choose afterwards.
#
# This notebook builds their method from nothing, in nine short functions, and checks each step as
# it goes. The task is known as *sparse support recovery*, and belongs to compressed sensing.

# %% tags=["parameters"]
output: str = ""  # the folder for figures; by default runs/method

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import re
from collections import defaultdict
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import huber
from sklearn.linear_model import lars_path

import mplib
from mplib.experiments import Model
from mplib.studies.your_data_table import diabetes_terms
from mplib.workflow import Workspace, committed

space = Workspace("method", output)

# %% [markdown]
# ## Where we are going
#
# The weight α keeps $u$ sparse, and β keeps $v$ small. The map below shows what every pair gives on
# one small problem. Each region, or *tile*, is one *support*: one set of entries of $u$ that are not
# zero. The true support is the small red tile.
#
# The map is live. Hover over a tile to see its support, and drag the dashed line to change β. The
# right side shows the entries of $u$ as α falls. Can you find a column that enters and leaves again?

# %% jupyter={"source_hidden": true} tags=["hide-input", "nbval-ignore-output"]
# The imports again, so that this cell also runs by itself.
import mplib  # noqa: F811
from mplib.experiments import Model  # noqa: F811

hard = Model("gamma_gaussian", m=40, n=80, support_size=5, sigma=0.05).draw(24)
hard_tiling = mplib.support_tiling(hard.A, hard.y, 7, beta_range=(1e-6, 100))
mplib.explore(hard_tiling, highlight=hard.support)

# %% [markdown]
# ## Before you start
#
# You should know least squares, ridge regression and the eigendecomposition of a symmetric matrix,
# and be able to read NumPy. It helps to have met the *Lasso*, which is least squares with an
# $\ell_1$ penalty, and the Karush–Kuhn–Tucker (KKT) conditions, which say when a convex function is
# at its minimum. Lemmas and equations keep the paper's numbers, and the
# [glossary](../docs/glossary.md) has every term. To run or change a cell, first choose *Run All
# Cells* in JupyterLab's *Run* menu.
#
# ## Noise folding
#
# Why not treat $Av$ as more measurement noise? Because there is so much of it. If the columns of
# $A$ have unit norm, each measurement collects noise from all $n$ entries of $v$, and its variance
# grows by the factor $n/m$. The more we compress, the more noise *folds* onto what is left.
#
# Here are 5 entries of size at least 1.5 among 1,000, under noise of size at most 0.2. They are
# plain to see in $u + v$. We take 50 measurements, and then give each column an unfair advantage:
# we fit it together with the true support. That removes all cross-talk between the entries of $u$.
# With $v = 0$ the fit is exact. With $v$, whatever is left is folded noise, and it is as large as the
# smaller entries.

# %% alt="Three signals side by side. Five spikes stand clear of small noise before measuring, are exact after measuring without v, and are among large errors with v." jupyter={"source_hidden": true} tags=["hide-input"]
wide = Model("gaussian", m=50, n=1000, support_size=5, sigma=0).draw()
true = list(wide.support)


def fitted_with_the_truth(measured: np.ndarray) -> np.ndarray:
    estimate = np.empty(1000)
    for j in range(1000):
        columns = sorted({*true, j})
        fit = np.linalg.lstsq(wide.A[:, columns], measured)[0]
        estimate[j] = fit[columns.index(j)]
    return estimate


views = {
    "before measuring: $u + v$": wide.u + wide.v,
    "after, if $v = 0$": fitted_with_the_truth(wide.A @ wide.u),
    "after, with $v$": fitted_with_the_truth(wide.y),
}
errors = [np.var(signal - wide.u) for signal in views.values()]
assert errors[1] < 1e-20 and 0.5 < errors[2] / errors[0] / 20 < 2
print(f"The noise variance grew {errors[2] / errors[0]:.0f} times; n/m is 20.")

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.4), sharey=True)
for ax, (title, signal) in zip(axes, views.items(), strict=True):
    ax.plot(signal, color="0.6", lw=0.5)
    ax.plot(true, signal[true], "o", color="#D55E00", label="true support")
    ax.set(title=title, xlabel="index")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", frameon=False)
plt.show()

# %% [markdown]
# ## Two penalties, one Lasso
#
# So we model $v$ too. An $\ell_1$ penalty keeps $u$ sparse, and an $\ell_2$ penalty keeps $v$ small:
#
# $$J(u, v) = \tfrac12 \|A(u + v) - y\|^2 + \alpha \|u\|_1 + \tfrac{\beta}{2} \|v\|^2 . \tag{3}$$
#
# (The paper prints $J$ without the halves, but its formulas from Lemma 1 on are those of this $J$.)
#
# Fix $u$, and call what it leaves $r = y - Au$. In $v$, the functional is a ridge regression on $r$.
# Its gradient $A^T(Av - r) + \beta v$ vanishes at
#
# $$v = (\beta I + A^T A)^{-1} A^T r = A^T K^{-1} r, \qquad K = \beta I + AA^T .$$
#
# The two forms agree because $A^T K = (\beta I + A^T A) A^T$. Since $AA^T = K - \beta I$, the misfit is
# $r - Av = \beta K^{-1} r$. Put both back into $J$:
#
# $$\|r - Av\|^2 + \beta \|v\|^2 = \beta\, r^T K^{-1} (\beta I + AA^T) K^{-1} r = r^T (I + AA^T/\beta)^{-1} r .$$
#
# That is a sum of squares again, and only $u$ is left in it.
#
# **Lemma 1.** $(u, v)$ minimises $J$ exactly when $v = (\beta + A^T A)^{-1} A^T (y - Au)$ and $u$
# minimises the Lasso objective $\tfrac12 \|B_\beta u - y_\beta\|^2 + \alpha \|u\|_1$, equation (4), where
#
# $$B_\beta = (I + AA^T/\beta)^{-1/2} A, \qquad y_\beta = (I + AA^T/\beta)^{-1/2} y .$$
#
# The factor in front *whitens*: it turns down the directions in which $Av$ is large. Our running
# example is tiny, with rows of very different sizes, so that β matters.

# %%
rng = np.random.default_rng(507)
row_sizes = np.geomspace(0.01, 10, 6)
A = rng.standard_normal((6, 9)) * row_sizes[:, None]
y = rng.standard_normal(6) * np.sqrt(row_sizes)

# %%
Array = np.ndarray


def lasso_problem(A: Array, y: Array, beta: float) -> tuple[Array, Array]:
    """Lemma 1: u minimises the Lasso (4), with this matrix and datum."""
    eigenvalues, U = np.linalg.eigh(A @ A.T)
    scales = 1 / np.sqrt(1 + np.maximum(eigenvalues, 0) / beta)
    whitening = U * scales @ U.T  # (I + AAᵀ/β)^(−1/2)
    return whitening @ A, whitening @ y


def best_v(A: Array, y: Array, u: Array, beta: float) -> Array:
    """Lemma 1: v is the ridge regression on what u leaves."""
    ridge = beta * np.eye(len(u)) + A.T @ A
    return np.linalg.solve(ridge, A.T @ (y - A @ u))


# %% [markdown]
# To check the lemma, we solve the Lasso with scikit-learn (whose `alpha` is our $\alpha / m$) and
# test the result against the KKT conditions of $J$ itself.

# %%
beta, alpha = 0.5, 0.02
B, y_beta = lasso_problem(A, y, beta)
u = lars_path(B, y_beta, method="lasso", alpha_min=alpha / len(y))[2][:, -1]
v = best_v(A, y, u, beta)

correlations = A.T @ (y - A @ (u + v))
assert np.allclose(correlations, beta * v)  # J is stationary in v
assert np.allclose(
    correlations[u != 0], alpha * np.sign(u[u != 0])
)  # and in the entries of u in use
assert (np.abs(correlations[u == 0]) <= alpha).all()  # and no other entry would help
print("support:", np.flatnonzero(u))

# %% [markdown]
# ## Two penalties, one Huber penalty
#
# We can just as well eliminate $u$. Only the sum $z = u + v$ meets the data, so for a given $z$ each
# entry is split as cheaply as possible. That is soft thresholding: $v_j$ takes $z_j$ up to the size
# $\alpha/\beta$, and $u_j$ takes the rest. What it costs is Huber's function (Huber, 1964),
#
# $$h(z_j) = \begin{cases} \tfrac{\beta}{2} z_j^2 & |z_j| \le \alpha/\beta \\
# \alpha |z_j| - \tfrac{\alpha^2}{2\beta} & \text{otherwise,} \end{cases}$$
#
# so $z$ minimises $\tfrac12 \|Az - y\|^2 + \sum_j h(z_j)$: ridge regression for small entries and the
# Lasso for large ones. The support of $u$ is the set of entries past the bend.

# %%
bend = alpha / beta


def huber_objective(z: Array) -> tuple[float, Array]:
    value = np.sum((A @ z - y) ** 2) / 2 + beta * huber(bend, z).sum()
    return value, A.T @ (A @ z - y) + beta * np.clip(z, -bend, bend)


z = minimize(huber_objective, np.zeros(9), jac=True, tol=1e-12).x
assert np.allclose(np.clip(z, -bend, bend), v, atol=1e-5)
assert np.allclose(z - np.clip(z, -bend, bend), u, atol=1e-5)

# %% [markdown]
# ## The path at one β
#
# Suppose we knew the support $I$ and the signs $\sigma$ of $u$. With $G = B_\beta^T B_\beta$ and
# $c = B_\beta^T y_\beta$, the conditions above, which are the paper's (5), make $u$ a straight line in α:
#
# $$u_I = x - \alpha d, \qquad x = G_{II}^{-1} c_I, \qquad d = G_{II}^{-1} \sigma .$$
#
# The correlations of the columns with the residual are straight lines too, $a + \alpha b$ with
# $a = c - G_{:I}\, x$ and $b = G_{:I}\, d$. The guess $(I, \sigma)$ is right as long as
#
# - no column wants to enter: $\alpha \mp (a_j + \alpha b_j) \ge 0$ for $j \notin I$, and
# - no entry changes sign: $\sigma_i (x_i - \alpha d_i) \ge 0$ for $i \in I$.
#
# Each condition has the form $p + \alpha q \ge 0$. We call $(I, \sigma)$ a *signed support*, store it as a
# set of (index, sign) pairs, and name each condition by the pair that comes or goes when it fails.

# %%
Entry = tuple[int, int]  # a column and its sign
SignedSupport = frozenset[Entry]  # the paper's (I, σ)
END = (-1, 0)  # in place of an entry: the path reaches α = 0


def kkt_conditions(A: Array, y: Array, signed: SignedSupport, beta: float) -> dict:
    """Return the KKT conditions (5), each as (p, q) with p + αq ≥ 0.

    Each goes by the entry that comes or goes when it fails.
    """
    B, y_beta = lasso_problem(A, y, beta)
    G, c = B.T @ B, B.T @ y_beta
    support = [i for i, _ in signed]
    signs = [sign for _, sign in signed]

    # On the signed support, u = x − αd, and the correlations are a + αb.
    x = np.linalg.solve(G[np.ix_(support, support)], c[support])
    d = np.linalg.solve(G[np.ix_(support, support)], signs)
    a = c - G[:, support] @ x
    b = G[:, support] @ d
    a[np.abs(a) < 1e-11 * np.abs(c).max()] = 0  # an exact fit, but for rounding

    found = {END: (0.0, 1.0)}  # α ≥ 0
    for k, (i, sign) in enumerate(signed):  # entry i keeps its sign
        found[i, sign] = (sign * x[k], -sign * d[k])
    for j in set(range(len(c))) - set(support):  # column j stays out
        for sign in (1, -1):
            found[j, sign] = (-sign * a[j], 1 - sign * b[j])
    return found


# %% [markdown]
# As α falls, only a condition with $p < 0$ can fail, and it does so at $\alpha = -p/q$, equation (6).
#
# **Lemma 3.** The next *knot* of the path is the largest of these values (7). There the winning entry
# joins the signed support or leaves it.
#
# For large α the solution is $u = 0$, so we start from the empty signed support and follow the knots.


# %%
def next_knot(A: Array, y: Array, signed: SignedSupport, beta: float) -> tuple:
    """Lemma 3: return the α at which the signed support ends, and the entry that changes."""
    found = kkt_conditions(A, y, signed, beta)
    # As α falls, only a condition with p < 0 can fail. Its candidate (6) is −p/q.
    candidates = [(-p / q, entry) for entry, (p, q) in found.items() if p < 0]
    return max(candidates, default=(0.0, END))  # (7)


# %% alt="The coefficients of the running example grow from zero along straight lines as alpha falls."
signed, knots = SignedSupport(), []
while len(signed) < 5:
    knot, winner = next_knot(A, y, signed, beta)
    signed ^= {winner}
    knots.append(knot)

their_knots = lars_path(B, y_beta, method="lasso", max_iter=len(knots))[0]
assert np.allclose(knots, len(y) * their_knots[: len(knots)])

mplib.plot_path(mplib.support_tiling(A, y, max_support=5), beta)
plt.show()

# %% [markdown]
# ## A tiling by hand
#
# Now let β vary, on a problem that is small enough for pencil and paper:
#
# $$A = \begin{pmatrix} 2 & 1 & 1 \\ 0 & 1 & -1 \end{pmatrix}, \qquad y = \begin{pmatrix} 2 \\ 1 \end{pmatrix} .$$
#
# The rows are orthogonal, with the squared norms 6 and 2. So whitening just weighs them, by
# $w_1 = \beta/(\beta + 6)$ and $w_2 = \beta/(\beta + 2)$. At $u = 0$ the correlations of the
# columns 0, 1 and 2 with the data are
#
# $$c = (4 w_1,\ \ 2 w_1 + w_2,\ \ 2 w_1 - w_2) .$$
#
# The largest enters first, at the knot $\alpha_0(\beta) = \max_j |c_j|$. That is column 0 if
# $2 w_1 > w_2$, which means $\beta > 2$, and otherwise column 1. So the two penalties already
# disagree about the best single column.
#
# Further down, both columns are in. They fit $y$ exactly with $x = (1/2, 1)$, and solving
# $G_{II} d = (1, 1)$ gives
#
# $$u_0 = \frac12 - \frac{\alpha}{\beta}, \qquad u_1 = 1 - \alpha\, \frac{\beta + 2}{2 \beta} .$$
#
# Both are positive below $\alpha = \min\big(\beta/2,\ 2\beta/(\beta + 2)\big)$, and column 2 never
# enters. The plane thus falls into four regions, with the supports ∅, {0}, {1} and {0, 1}, which
# meet at $(\beta, \alpha) = (2, 1)$. We call them *tiles*. The library finds the same.

# %% alt="Two curves over beta that touch at one point, and cut the plane into four tiles."
by_hand = mplib.support_tiling([[2, 1, 1], [0, 1, -1]], [2, 1], 2, beta_range=(0.1, 40))
betas = np.geomspace(0.1, 40, 200)
w1, w2 = betas / (betas + 6), betas / (betas + 2)
first = np.maximum(4 * w1, 2 * w1 + w2)
second = np.minimum(betas / 2, 2 * w2)

assert [tile.support for tile in by_hand.tiles] == [(), (1,), (0,), (0, 1)]
assert np.isclose(by_hand.tiles[1].beta_max, 2)
for b, *expected in zip(betas, first, second, strict=True):
    assert np.allclose(by_hand.coefficient_path(b)[0][:2], expected)

figure, ax = plt.subplots(figsize=(4.2, 2.8))
ax.loglog(betas, first, betas, second, color="0.2")
ax.fill_between(betas, first, second, color="#A8DDB5")
for label, place in {"∅": (0.4, 1.6), "{0}": (20, 2.25), "{0, 1}": (5, 0.3)}.items():
    ax.text(*place, label, va="center")
ax.annotate("{1}", (0.2, 0.12), (0.13, 0.3), arrowprops={"arrowstyle": "-", "color": "0.2"})
ax.set(xlabel="β", ylabel="α", xlim=(0.1, 40))
plt.show()

# %% [markdown]
# ## What a grid of β can miss
#
# The obvious way to handle β is to compute one path for each value of a grid. But the true support
# may hold only in a sliver of the plane. Here is the problem from the top again, at 40 × 80, and we
# picked it because it shows this. The true support is the red tile. The white region below the
# tiles has more than seven entries, and was not computed.
#
# The height is α as a share of $\alpha_0(\beta)$, the first knot. That takes out a trend of many
# orders of magnitude, which would otherwise squeeze the picture into a thin diagonal band.

# %% alt="A map of many tiles over beta and alpha. The true support is one thin red tile, which all twelve dotted grid lines miss." jupyter={"source_hidden": true} tags=["hide-input"]
grid = np.geomspace(1e-6, 100, 12)
on_grid = set(mplib.grid_paths(hard.A, hard.y, max_support=7, betas=grid).support)
in_tiling = {tile.support for tile in hard_tiling.tiles}
assert hard.support in in_tiling - on_grid
print(f"12 values of β find {len(on_grid)} of {len(in_tiling)} supports, and not the true one.")

ax = mplib.plot_tiling(hard_tiling, highlight=hard.support, zoom=True)
for panel in (ax, *ax.child_axes):
    limits = panel.get_xlim()
    for value in grid:
        panel.axvline(value, color="0.2", linestyle=":", lw=0.9)
    panel.set_xlim(limits)
ax.text(
    0.68,
    0.2,
    "not computed:\nmore than 7 entries",
    transform=ax.transAxes,
    ha="center",
    backgroundcolor="white",
)
space.save(ax.figure, "tiling")

# %% [markdown]
# Such a miss is rare. The stored trials of the paper's experiments record for which β the true
# support is a tile, so we can count how often the same grid meets it.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
trials = committed.quoted_trials("trials_published.csv.gz")
ranges = trials[(trials.method == "mplasso_all") & (trials.success == 1)].true_beta_ranges
met = 0
for text in ranges:
    spans = np.array(re.findall(r"([^:; ]+):([^:; ]+)", text), dtype=float)
    met += bool(((spans[:, :1] <= grid) & (grid <= spans[:, 1:])).any())
print(
    f"The grid finds the true support in {met:,} of the {len(ranges):,} trials in which a tile has it."
)

# %% [markdown]
# So exactness seldom changes the answer, except on [small, hard problems](theory.ipynb). What it gives is that there is no grid to choose, the
# whole map, and a result that can be checked against the KKT conditions, at [0.3 to 11 times](performance.ipynb) the cost of that grid.

# %% [markdown]
# ## Tiles and their graph
#
# A *tile* is a connected region of the (β, α) plane with one signed support. An *edge* runs from a tile to
# one directly below it, once for each interval of β on which they touch. Every path starts in the
# *root*, where $u = 0$. Below are the tiles of the running example and their graph, from `mplib`;
# we will compute them ourselves in a moment.
#
# Two tiles can touch along two separate intervals, so the graph is a multigraph. The red tile has
# such a double edge. Between its two halves, an entry joins the support and leaves it again.

# %%
BETA_RANGE, MAX_SUPPORT = (1e-6, 1e4), 5
fast = mplib.support_tiling(A, y, MAX_SUPPORT, BETA_RANGE)
twice = next(t for t in fast.tiles if len(set(fast.children(t))) < len(fast.children(t)))  # red

# %% alt="The numbered tiles of the running example on the left, and the same numbers as the nodes of a graph on the right." jupyter={"source_hidden": true} tags=["hide-input"]
figure, axes = plt.subplots(1, 2, figsize=(6.5, 4.2), width_ratios=(5, 4))
mplib.plot_tiling(fast, axes[0], highlight=twice, colorbar=False, numbers=True)
mplib.plot_graph(fast, axes[1], highlight=twice)
space.save(figure, "tiling_graph")
fast

# %% [markdown]
# Three lemmas say that this picture is as tidy as it looks. They assume that the minimiser is
# unique, which holds for almost every $A$.
#
# **Lemma 2.** $u$ and $v$ are continuous in (β, α), even across an edge.
#
# **Lemma 5.** At each β, a tile is one interval of α. The reason is that all its conditions are
# linear in α.
#
# **Lemma 6.** The ends of that interval move continuously with β, provided that no entry has
# $x_i = d_i = 0$ at any β, in any signed support with up to one entry more than we compute. Such an entry
# would vanish for all α at once; for almost every $A$ there is none. The place to test the lemma is
# where one edge hands over to the next.


# %%
def signed_support_of(tile: mplib.Tile) -> SignedSupport:
    return SignedSupport(zip(tile.support, tile.signs, strict=True))


def middle(part: mplib.Tile | mplib.Edge) -> float:
    return np.sqrt(part.beta_min * part.beta_max)


for edge in fast.edges:  # Lemma 2
    b = middle(edge)
    border = edge.parent.alpha_bounds(b)[0]
    above, below = (fast.solution(b * f, border * f**100) for f in (1 + 1e-10, 1 - 1e-10))
    assert np.allclose(above, below, atol=1e-5)
print(f"Lemma 2: u and v agree on both sides of all {len(fast.edges)} edges.")

for tile in fast.tiles[1:]:  # Lemma 5
    lower, upper = tile.alpha_bounds(middle(tile))
    p, q = np.array(list(kkt_conditions(A, y, signed_support_of(tile), middle(tile)).values())).T
    for a in np.geomspace(lower / 3, upper * 3, 30):
        assert (p + a * q >= 0).all() == (lower <= a <= upper)
print(f"Lemma 5: the conditions hold on just one interval, in {len(fast.tiles) - 1} tiles.")

handovers = [left for left, right in pairwise(fast.edges) if left.parent is right.parent]
for edge in handovers:  # Lemma 6
    sides = [edge.parent.alpha_bounds(edge.beta_max * f)[0] for f in (1 - 1e-9, 1 + 1e-9)]
    assert np.isclose(*sides, rtol=1e-6)
print(f"Lemma 6: the boundary has no jump at any of the {len(handovers)} handovers.")

# %% [markdown]
# ## Finding the children
#
# Now let β vary. Each condition of a tile gives a curve $-p(\beta)/q(\beta)$.
#
# **Lemma 7.** The lower boundary of a tile is the upper envelope (12) of these curves, and each stretch
# of the envelope is an edge. The curve that wins there names the child.
#
# **Lemma 9.** No curve of an entering column has a pole on the tile. In our notation, $p < 0$
# forces $q > 0$, because $p + \alpha q \ge 0$ holds somewhere.
#
# The curve $x_i/d_i$ of a leaving entry can have a pole, where $d_i = 0$. That is the paper's (13),
# and its algorithm locates these poles first. We need not: at a pole the entry equals $x_i$ and has its
# sign, so $p > 0$, and the curve is no candidate there.

# %%
poles = 0
for edge in fast.edges:
    parent, b = signed_support_of(edge.parent), middle(edge)
    knot, winner = next_knot(A, y, parent, b)
    assert parent ^ {winner} == signed_support_of(edge.child)  # Lemma 7
    assert np.isclose(knot, edge.child.alpha_bounds(b)[1])
    assert all(q > 0 for p, q in kkt_conditions(A, y, parent, b).values() if p < 0)  # Lemma 9
    left, right = (kkt_conditions(A, y, parent, end) for end in (edge.beta_min, edge.beta_max))
    poles += sum(left[entry][1] * right[entry][1] < 0 for entry in parent)
print(f"Both lemmas hold on all {len(fast.edges)} edges, along which {poles} entries pass a pole.")

# %% alt="Curves of candidate knots against beta. One column is highest, is overtaken by another for a short stretch, and is then highest again." jupyter={"source_hidden": true} tags=["hide-input"]
betas = np.geomspace(twice.beta_min, twice.beta_max, 300)
curves = pd.DataFrame(
    {
        entry: -p / q
        for entry, (p, q) in kkt_conditions(A, y, signed_support_of(twice), b).items()
        if p < 0
    }
    for b in betas
).div([next_knot(A, y, SignedSupport(), b)[0] for b in betas], axis=0)
winners = curves.idxmax(axis=1).unique()

figure, ax = plt.subplots(figsize=(6.5, 3.2))
ax.semilogx(betas, curves.drop(columns=list(winners)), color="0.8", lw=0.8)
for index, sign in winners:
    curve = curves[index, sign]
    (line,) = ax.plot(betas, curve, lw=0.8, label=f"column {index} enters")
    ax.plot(betas, curve.where(curve == curves.max(axis=1)), color=line.get_color(), lw=4)
ax.set(
    xlabel="β", ylabel="α / α₀(β)", title="The candidates below the red tile; thick where they win"
)
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

# %% [markdown]
# To find the envelope, look at who wins at both ends of an interval. If the winners differ, find
# where their curves cross. We solve $p_1 q_2 = p_2 q_1$, which has no poles. If a third curve is
# higher at the crossing, split there and look again.

# %%
Span = tuple[float, float]  # an interval of β
Piece = tuple[float, float, Entry]  # an interval of β, and the entry that wins on it


def crossing(A: Array, y: Array, signed: SignedSupport, span: Span, rivals: tuple) -> float:
    """Return a β at which two entries' knots meet, as on the edge (10), by bisection."""

    def first_is_ahead(beta: float) -> bool:
        found = kkt_conditions(A, y, signed, beta)
        (p1, q1), (p2, q2) = found[rivals[0]], found[rivals[1]]
        return p1 * q2 < p2 * q1  # −p1/q1 > −p2/q2, without the poles (13)

    left, right = span
    if not first_is_ahead(left) or first_is_ahead(right):
        return np.sqrt(left * right)  # no bracket: any split makes progress
    while right > left * (1 + 1e-12):
        middle = np.sqrt(left * right)
        left, right = (middle, right) if first_is_ahead(middle) else (left, middle)
    return left


def envelope(A: Array, y: Array, signed: SignedSupport, span: Span) -> list[Piece]:
    """Lemma 7: split a span by the entry whose knot is highest, the envelope (12).

    This is the search of Section 5.2.
    """
    left, right = span
    inside = left * (1 + 1e-8), right * (1 - 1e-8)  # the ends of a tile are ties
    first = next_knot(A, y, signed, inside[0])[1]
    last = next_knot(A, y, signed, inside[1])[1]
    if first == last or inside[0] >= inside[1]:  # Assumption 4
        return [(left, right, first)]
    split = crossing(A, y, signed, inside, (first, last))
    before = envelope(A, y, signed, (left, split))
    return before + envelope(A, y, signed, (split, right))


# %% [markdown]
# That is the paper's search, and its shortcut is the line `if first == last`. The paper's
# Assumption 4 says that a column that wins at both ends wins in between. The picture above shows
# that this can fail: one column wins, loses, and wins again. So we first cut the interval finely.


# %%
def children(A: Array, y: Array, signed: SignedSupport, span: Span) -> list[Piece]:
    """Section 4.1: return the pieces of a tile's lower boundary.

    Assumption 4 can fail, so the span is first cut into steps of a tenth in log β.
    """
    left, right = span
    cuts = np.geomspace(left, right, 2 + int(10 * np.log(right / left))).tolist()
    pieces = []
    for step in pairwise(cuts):
        pieces += envelope(A, y, signed, step)
    return pieces


# %%
edges = [edge for edge in fast.edges if edge.parent is twice]
search = A, y, signed_support_of(twice), (edges[0].beta_min, edges[2].beta_max)
assert len({winner for *_, winner in envelope(*search)}) == 1  # loses a tile
assert len({winner for *_, winner in children(*search)}) == 2

# %% [markdown]
# ## Merging
#
# A tile with several parents is discovered in pieces, one below each parent. The paper's Figure 3
# shows two ways in which that happens, and our running example has both. On the left, tile 7 is
# found in three pieces, from the tiles 1, 2 and 3. On the right, one piece of tile 11 lies below
# the *larger* support of tile 17, from which an entry leaves. A search that goes by size has then
# already looked for the children of the other pieces, and must come back.


# %% alt="Two copies of the running example's tiling. In each, one tile is cut into coloured pieces, by the parent below which each piece lies." jupyter={"source_hidden": true} tags=["hide-input"]
def draw_pieces(ax: plt.Axes, tile: mplib.Tile) -> None:
    mplib.plot_tiling(fast, ax, colorbar=False, numbers=True)
    parents = list(dict.fromkeys(fast.parents(tile)))
    for edge in (edge for edge in fast.edges if edge.child is tile):
        betas = np.geomspace(edge.beta_min, edge.beta_max, 60)
        bounds = [np.divide(tile.alpha_bounds(b), fast.tiles[0].alpha_bounds(b)[0]) for b in betas]
        colour = ["#D55E00", "#F0C040", "#CC79A7"][parents.index(edge.parent)]
        label = f"from tile {fast.tiles.index(edge.parent)}"
        ax.fill_between(betas, *np.transpose(bounds), color=colour, label=label, zorder=2)
    keys = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ax.legend(keys.values(), keys, loc="lower left")
    ax.set(title=f"The pieces of tile {fast.tiles.index(tile)}")


figure, axes = plt.subplots(1, 2, figsize=(6.5, 4.4))
draw_pieces(axes[0], fast.tiles[7])
draw_pieces(axes[1], fast.tiles[11])
space.save(figure, "partial_tile")

# %% [markdown]
# The paper finds the pieces that belong together by a walk through the graph (its Figures 4 and 5).
# To find the left neighbour of a new piece, go up through leftmost parents until there is a branch
# further left, take it, and go down through rightmost children. On the left, that leads from tile
# 11 to the other piece of its child 15. On the right, tile 2 has a single child, whose piece must
# be merged on both sides.


# %% alt="Two copies of the graph of tiles, with red arrows that lead up from one tile and down again to its child." jupyter={"source_hidden": true} tags=["hide-input"]
def walk(tile: mplib.Tile, side: int) -> list[mplib.Tile]:
    """Return the way to the neighbour of a tile's outermost child; side is −1 or +1."""
    outer, inner = (0, -1) if side < 0 else (-1, 0)
    way, piece = [tile], fast.children(tile)[outer]
    while fast.children(parent := fast.parents(way[-1])[outer])[outer] is way[-1]:
        way.append(parent)
    siblings = fast.children(parent)
    way += [parent, siblings[siblings.index(way[-1]) + side]]
    while way[-1] is not piece:
        way.append(fast.children(way[-1])[inner])
    return way


figure, axes = plt.subplots(1, 2, figsize=(6.5, 3.6))
for ax, number, sides in zip(axes, (11, 2), ([-1], [-1, 1]), strict=True):
    mplib.plot_graph(fast, ax, highlight=fast.tiles[number])
    places = {fast.tiles[int(text.get_text())]: text.get_position() for text in ax.texts}
    arrow = {"arrowstyle": "-|>", "color": "#D55E00", "lw": 2, "shrinkA": 8, "shrinkB": 8}
    for side in sides:
        for start, end in pairwise(walk(fast.tiles[number], side)):
            ax.annotate("", places[end], places[start], arrowprops=arrow)
space.save(figure, "merging")

# %% [markdown]
# Lemma 5 offers a shorter way. A signed support takes one interval of α at each β, so two pieces
# belong to one tile exactly when they have the same signed support and their intervals of β touch.
#
# That completes the algorithm. Take the smallest signed support that is waiting, join its pieces,
# and find their children, until every path has reached the largest size we care about.


# %%
def merge(spans: list[Span]) -> list[Span]:
    """Section 4.2: by Lemma 5, spans of one signed support that touch are one tile."""
    merged: list[Span] = []
    for left, right in sorted(spans):
        if merged and left <= merged[-1][1]:
            left = merged.pop()[0]
        merged.append((float(left), float(right)))
    return merged


def tiling(A: Array, y: Array, max_support: int, beta_range: Span) -> dict:
    """Section 4.3: follow the tiles down from u = 0, to `max_support` entries.

    Returns
    -------
    dict
        For each (support, signs), the interval of β of each of its tiles.

    Examples
    --------
    >>> import numpy as np
    >>> from mplib.reference import tiling
    >>> tiling(np.eye(2), np.array([3, -1]), 1, (0.1, 10))
    {((), ()): [(0.1, 10.0)], ((0,), (1,)): [(0.1, 10.0)]}
    """
    A, y = np.asarray(A, dtype=float), np.asarray(y, dtype=float)
    if not 0 < beta_range[0] < beta_range[1] < np.inf:
        raise ValueError(f"beta_range needs 0 < low < high < inf, not {beta_range}.")
    found: dict[SignedSupport, list[Span]] = defaultdict(list)
    waiting = defaultdict(list, {SignedSupport(): [beta_range]})
    while waiting:
        signed = min(waiting, key=len)  # so that its spans have all arrived
        for span in merge(waiting.pop(signed)):
            found[signed].append(span)
            if len(signed) >= max_support:
                continue
            for left, right, entry in children(A, y, signed, span):
                if entry != END:
                    waiting[signed ^ {entry}].append((left, right))  # in or out

    tiles = {}
    for signed, spans in found.items():
        support = tuple(i for i, _ in sorted(signed))
        signs = tuple(sign for _, sign in sorted(signed))
        tiles[support, signs] = merge(spans)
    return tiles


# %% [markdown]
# These functions are the file `mplib/reference.py`. The library's fast engine must give the same tiles.

# %%
ours = tiling(A, y, MAX_SUPPORT, BETA_RANGE)
assert sum(map(len, ours.values())) == len(fast.tiles)
for tile in fast.tiles:
    spans, ends = ours[tile.support, tile.signs], (tile.beta_min, tile.beta_max)
    assert any(np.allclose(span, ends, rtol=1e-6, atol=0) for span in spans)
print(f"The plain version and mplib agree on all {len(fast.tiles)} tiles.")

# %% [markdown]
# ## The two limits
#
# As $\beta \to \infty$, $v$ is forced to zero and we have the ordinary **Lasso**. As
# $\beta \to 0$, the whitening becomes $\sqrt{\beta}\,(AA^T)^{-1/2}$, which sets every singular value
# of $A$ to the same size. With $\alpha = \beta\gamma$ this is the **preconditioned Lasso**, or
# pLasso, with parameter γ. It is ideal against $v$, but it blows up δ wherever $A$ is weak.
#
# The tiling interpolates between the two (the paper's Remark 4). `mplib` includes both ends.

# %%
whole = mplib.support_tiling(A, y, MAX_SUPPORT)
eigenvalues, U = np.linalg.eigh(A @ A.T)
preconditioner = U / np.sqrt(eigenvalues) @ U.T
for end, F in ((np.inf, np.eye(len(y))), (0, preconditioner)):
    knots = [tile.alpha_bounds(end)[1] for tile in whole.path(end)[1:]]
    assert np.allclose(knots, len(y) * lars_path(F @ A, F @ y, method="lasso")[0][: len(knots)])
    print(f"β = {end}:", *(tile.support for tile in whole.path(end)))

# %% [markdown]
# ## LARS
#
# Leave out the conditions on signs, and entries can only enter. That is least angle regression. Its
# tiles no longer describe minimisers of $J$, but the graph has clean layers, one for each size. The
# two agree on every path until the Lasso first drops an entry, and with many columns that is rare.

# %%
hard = Model("gamma_gaussian", m=40, n=80, support_size=5, sigma=0.05).draw(24)  # the live map's
in_tiling = {tile.support for tile in mplib.support_tiling(hard.A, hard.y, 7, (1e-6, 100)).tiles}
lars = mplib.support_tiling(hard.A, hard.y, 7, (1e-6, 100), method="lars")
assert all(len(edge.child.support) == len(edge.parent.support) + 1 for edge in lars.edges)
shared = in_tiling & {tile.support for tile in lars.tiles}
print(f"LARS finds {len(shared)} of the Lasso's {len(in_tiling)} supports in the first figure.")

# %% [markdown]
# ## Cost, and where the library departs from the paper
#
# Our plain version forms $B_\beta$ for every evaluation, at a cost of $O(m^2 n)$, as the paper's
# count of operations does. `mplib` pays that once. It computes the same tiles, by other means than
# the paper's Sections 4 and 5:
#
# | | the paper | `mplib` | why |
# |---|---|---|---|
# | $B_\beta$ | formed for each β | never formed | in the eigenbasis of $AA^T$, β changes only a diagonal weight |
# | coordinate | β, on a finite range | $t = \log\frac{\beta + \lambda_{\min}}{\beta + \lambda_{\max}}$ | 0 and ∞ become ordinary points, and one step size suits every matrix |
# | candidates | those below the upper boundary, with poles located first (Assumption 3) | those with $p < 0$ | these have no poles, and an entry that just left needs no special case |
# | envelope | from the winners at the ends (Assumption 4) | from polynomials that match $p$ and $q$ to rounding | a rival that wins briefly is a sign change of a polynomial, and is found |
# | merging | a walk through the graph | by signed support | a whole layer can then be done in one batch |
# | columns | all | the few near the boundary, checked against all afterwards | most never matter |
# | ties | excluded (Assumptions 1 and 2) | taken one at a time, lowest index first | real data has them |
#
# What remains is one decomposition, $O(mn \min(m, n))$, some products with all columns for the
# screening, and $O(s^3)$ for each tile with $s$ entries. The [performance](performance.ipynb)
# notebook has the measurements, and the [manual](../docs/numerics.md) says what is guaranteed.
#
# ## What becomes of the paper's assumptions
#
# The paper makes four, each of which keeps its algorithm simple.
#
# | assumption | is it true? | without it |
# |---|---|---|
# | 1. The minimiser is unique | For almost every $A$, but not with repeated or dependent columns | `mplib` returns one of the minimisers, and a warning names the columns |
# | 2. On each tile, two knots coincide only at finitely many β | Not in symmetric or integer problems, where a tie can last for all β | The tied entries pass one at a time, through tiles of zero height that are then removed |
# | 3. Each $d_i$ has at most one zero on a tile | It need not be | Not needed: only conditions with $p < 0$ compete, and they have no poles |
# | 4. Each column wins on one interval | Not always, as we saw. The [replication](replication.ipynb) finds about one tile in a hundred affected | Every change of winner is a root of a polynomial that interpolates $p$ and $q$, and all roots are found |
#
# ## Real data
#
# The diabetes data of Efron, Hastie, Johnstone and Tibshirani has ten measurements on each of 442
# patients, and the progress of the disease a year later. With squares and products there are 64
# columns (sex takes two values, so its square adds nothing).

# %%
X, progress = diabetes_terms()
X = (X - X.mean()) / X.std()

diabetes = mplib.support_tiling(X, progress - progress.mean(), max_support=12)
assert X.shape == (442, 64) and diabetes.verify()
space.save(diabetes.to_frame(), "method", index=True)
diabetes

# %% alt="The tiling of the diabetes data. The chosen support is a red band that spans several decades of beta." jupyter={"source_hidden": true} tags=["hide-input"]
choice = mplib.select_support(diabetes)
ax = mplib.plot_tiling(diabetes, highlight=choice)
space.save(ax.figure, "diabetes")

# %% [markdown]
# Read the picture from right to left. At large β it is the Lasso path. As β falls, the dense part
# $v$ absorbs more and more, and the order in which columns enter changes. A support that holds over
# several decades of β, like the red one, does not hinge on how much we leave to $v$.
#
# How the red one was chosen is the subject of the [selection](selection.ipynb) notebook.
#
# ## The paper's outlook
#
# The authors close with three plans. The first is speed, by computing $B_\beta$ for fewer values of
# β; working in the eigenbasis removes that cost altogether. The second is other kinds of signal, such
# as those of bounded variation. These need $u$ and $v$ to have different operators, which changes
# only whose eigenbasis is used. The third is pictures in two and three dimensions. The
# [applications](applications.ipynb) take up the second, and the [pictures](pictures.ipynb) notebook the
# third: for a blur, a cosine transform takes the place of the eigenbasis, and no matrix is needed.
#
# ## What to read next
#
# The [theory](theory.ipynb) notebook explains why the method works, and
# [selection](selection.ipynb) chooses one support from the tiling.
# [Noise](noise.ipynb) is the first of the paper's experiments to run, and [rivals](rivals.ipynb)
# asks how the method fares today. For the Lasso path itself, read Efron, Hastie, Johnstone and
# Tibshirani (2004). [Related work](../docs/related.md) has that reference, and the other names
# under which this functional is known.
#
# ## Exercises
#
# **1.** Find a formula for the first knot $\alpha_0(\beta)$, the lower boundary of the root.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 1
# With u = 0 the conditions read |c_j| ≤ α, so the knot is the largest |c_j|.
for b in (0.01, 1.0, 100.0):
    c = b * A.T @ np.linalg.solve(b * np.eye(6) + A @ A.T, y)
    assert np.isclose(np.abs(c).max(), fast.tiles[0].alpha_bounds(b)[0])

# %% [markdown]
# **2.** Suppose that the rows of $A$ are orthonormal. What does the tiling look like?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 2
# The whitening is a multiple of the identity, so β only rescales α: every tile spans all β.
flat = mplib.support_tiling(np.linalg.qr(A.T).Q.T, y, 4)
assert all((tile.beta_min, tile.beta_max) == (0, np.inf) for tile in flat.tiles)

# %% [markdown]
# **3.** Show that $|v_j| \le \alpha/\beta$, with equality wherever $u_j \ne 0$.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 3
# βv is the correlation with the residual, which is at most α in size and is ±α on the support.
u, v = fast.solution(0.5, 0.02)
assert np.abs(v).max() <= 0.04 + 1e-9 and np.allclose(v[u != 0], 0.04 * np.sign(u[u != 0]))

# %% [markdown]
# **4.** You change units, so that $A$ becomes $10A$ and $y$ becomes $3y$. Where does the point
# $(\beta, \alpha)$ move?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 4
# u and v scale by 3/10. All three terms of J scale alike if β grows by 10² and α by 10 · 3.
scaled = mplib.support_tiling(10 * A, 3 * y, MAX_SUPPORT)
assert np.allclose(scaled.solution(0.5 * 100, 0.02 * 30), 0.3 * np.array(fast.solution(0.5, 0.02)))

# %% [markdown]
# **5.** The elastic net puts both penalties on one vector. Its solutions are sparse, while $u + v$ is not.
# For $A = I$, find $u$ and $v$ in closed form, and say which entries of $u + v$ are zero.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 5
# u is y soft-thresholded at α(1 + β)/β, and v = (y − u)/(1 + β). So u + v is zero only where y is.
u, v = mplib.support_tiling(np.eye(6), y, 6).solution(2.0, 0.4)
assert np.allclose(u, np.sign(y) * np.maximum(np.abs(y) - 0.4 * 3 / 2, 0))
assert np.allclose(v, (y - u) / 3) and (u + v).all() and not u.all()

# %% [markdown]
# **6.** How many values of β, evenly spaced in $\log \beta$, are sure to meet the true support in the
# first picture of a tiling?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 6
# The step must be no longer than the widest of its tiles.
widest = max(
    np.log(t.beta_max / t.beta_min) for t in hard_tiling.tiles if t.support == hard.support
)
count = 2 + int(np.log(100 / 1e-6) / widest)
finer = mplib.grid_paths(hard.A, hard.y, 7, np.geomspace(1e-6, 100, count))
assert count > 12 and hard.support in set(finer.support)
print(
    f"The true support spans a factor of {np.exp(widest):.2f} in β, so {count} values are enough."
)
