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
# # The method
#
# A signal $u$ has a few large entries, and we want to find their positions, the *support* of $u$. We observe the signal through $m$
# linear measurements, with noise both before and after the measurement:
#
# $$y = A(u + v) + \delta .$$
#
# The method of Grasmair, Klock and Naumova (*Adaptive multi-penalty regularization based on a generalized Lasso
# path*, 2017) has two parts. First, it penalizes $u$ and $v$ separately, and computes **every** support that any pair of
# regularization parameters can produce. Second, a **selection rule** chooses one support, and with it the parameters.
# This notebook builds both parts from scratch, on one example.

# %% tags=["parameters"]
output: str = ""  # the folder for figures; by default runs/method

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import re
from collections import defaultdict
from itertools import pairwise
from string import ascii_uppercase

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import huber
from sklearn.linear_model import lars_path

import mplib
from mplib.experiments import Model
from mplib.workflow import Workspace, committed

space = Workspace("method", output)
RED, GREY = "#D55E00", "0.55"  # for what is true, and for all else

# %% [markdown]
# ## Where we are going
#
# The regularization parameter α keeps $u$ sparse, and β keeps $v$ small. The map below shows the result of every pair (β, α) on
# our example. Each region, or *tile*, has one support. **Red marks the true support**, here and in every figure below.
#
# The map is interactive. Hover over a tile to see its support, and drag the dashed line to change β. The
# right panel shows the entries of $u$ as α decreases. Can you find a column that enters the support and leaves it again?

# %% jupyter={"source_hidden": true} tags=["hide-input", "nbval-ignore-output"]
# The imports again, so that this cell also runs by itself.
import mplib  # noqa: F811
from mplib.experiments import Model  # noqa: F811

example = Model("gamma_gaussian", m=10, n=20, support_size=3, sigma=0.05).draw(13220)
mplib.explore(mplib.support_tiling(example.A, example.y, 4, (1e-6, 100)), highlight=example.support)

# %% [markdown]
# ## Before you start
#
# You should know least squares, ridge regression and the eigendecomposition of a symmetric matrix,
# and be able to read NumPy. It helps to have met the *Lasso*, which is least squares with an
# $\ell_1$ penalty. Lemmas and equations keep the paper's numbers, and the
# [glossary](../docs/glossary.md) lists every term and symbol. To run or change a cell, first choose *Run All
# Cells* in JupyterLab's *Run* menu.
#
# ## Two penalties, one Lasso
#
# Why not treat $Av$ as more measurement noise? The reason is its size. If the $n$ columns of
# $A$ have unit norm, then $\|Av\|^2$ is about $\|v\|^2$. The noise of $n$ entries thus lands on only $m$ measurements, and its variance
# grows by the factor $n/m$. This effect is called *noise folding*. Moreover, $Av$ is large in some directions and small in others.
#
# So we model $v$ explicitly. An $\ell_1$ penalty keeps $u$ sparse, and an $\ell_2$ penalty keeps $v$ small:
#
# $$J(u, v) = \tfrac12 \|A(u + v) - y\|^2 + \alpha \|u\|_1 + \tfrac{\beta}{2} \|v\|^2 . \tag{3}$$
#
# (The paper prints $J$ without the halves, but its formulas from Lemma 1 on belong to this $J$.)
#
# This is equivalent to *Huber regularization* of the sum $z = u + v$. The cheapest split of an entry $z_j$ gives $v_j$ up to α/β and $u_j$ the rest. Its cost is $\beta z_j^2/2$ for
# $|z_j| \le \alpha/\beta$, and $\alpha |z_j| - \alpha^2/(2\beta)$ beyond. So $J$ acts as ridge regression on small entries and as the Lasso on large ones. Exercise 3 checks this.
#
# To compute the minimizer, we eliminate $v$. Fix $u$, and write $r = y - Au$ for its residual. In $v$, the functional is a ridge regression on $r$.
# With $\mathrm{Id}$ for the identity matrix, the gradient $A^T(Av - r) + \beta v$ vanishes at
#
# $$v = (\beta\, \mathrm{Id} + A^T A)^{-1} A^T r = A^T K^{-1} r, \qquad K = \beta\, \mathrm{Id} + AA^T .$$
#
# The two forms agree because $A^T K = (\beta\, \mathrm{Id} + A^T A) A^T$. The misfit is then
# $r - Av = \beta K^{-1} r$. Substituting both into $J$ gives
#
# $$\|r - Av\|^2 + \beta \|v\|^2 = r^T W r, \qquad W = \beta K^{-1} = (\mathrm{Id} + AA^T/\beta)^{-1} .$$
#
# This is a weighted sum of squares that depends on $u$ alone.
#
# **Lemma 1.** $(u, v)$ minimizes $J$ exactly when $v = A^T K^{-1} (y - Au)$, and $u$ minimizes the Lasso objective
#
# $$\tfrac12 \|B_\beta u - y_\beta\|^2 + \alpha \|u\|_1, \qquad B_\beta = W^{1/2} A, \qquad y_\beta = W^{1/2} y . \tag{4}$$
#
# The factor $W^{1/2}$ *whitens* the problem: it gives less weight to the directions in which $Av$ is large.
#
# ## The optimality conditions
#
# The *correlation* of column $j$ is its inner product with the whitened residual. It is the rate at which the squares in (4) decrease as
# $u_j$ grows, while the penalty increases at the rate α. At the minimum no entry can gain by moving, which gives the Karush–Kuhn–Tucker (KKT) conditions:
#
# $$\begin{aligned} B_{\beta,j}^T (y_\beta - B_\beta u) &= \alpha \operatorname{sign} u_j && \text{if } u_j \ne 0, \cr
# |B_{\beta,j}^T (y_\beta - B_\beta u)| &\le \alpha && \text{if } u_j = 0 . \end{aligned} \tag{5}$$
#
# **All correlations lie in the band from −α to α, and those of the support lie on its edge.** The Lasso literature calls the support the *active set*.
#
# Suppose that we knew the active set $I$, and the signs $e$ of $u$ on it, which the paper calls σ. With the Gram matrix $G = B_\beta^T B_\beta$ and
# $c = B_\beta^T y_\beta$, the first line of (5) makes $u$ a linear function of α:
#
# $$u_I = x - \alpha d, \qquad x = G_{II}^{-1} c_I, \qquad d = G_{II}^{-1} e .$$
#
# Here $x$ is the least-squares fit on the active set, and $\alpha d$ is the *shrinkage* caused by the penalty.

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
# ## The example
#
# From here on we use the problem of the interactive map. It has 10 measurements of 20 entries, of which 3 are large. The
# entries of $v$ are at most 0.2, and δ is 5 % of the clean measurements. The rows of $A$ differ widely in scale, so that β matters. We picked
# this draw among many thousands, because it is small and still shows every case that the algorithm must handle.

# %%
A, y, truth, true_u, true_v = example
m, n = A.shape
BETA_RANGE, MAX_SUPPORT = (1e-6, 100), 4
print(f"The true support is {truth}, with the entries {true_u[list(truth)].round(1)}.")

# %%
Array = np.ndarray


def lasso_problem(A: Array, y: Array, beta: float) -> tuple[Array, Array]:
    """Lemma 1: u minimizes the Lasso (4), with this matrix and datum."""
    eigenvalues, U = np.linalg.eigh(A @ A.T)
    scales = 1 / np.sqrt(1 + np.maximum(eigenvalues, 0) / beta)
    whitening = U * scales @ U.T  # (Id + AAᵀ/β)^(−1/2)
    return whitening @ A, whitening @ y


def best_v(A: Array, y: Array, u: Array, beta: float) -> Array:
    """Lemma 1: v is the ridge regression on what u leaves."""
    ridge = beta * np.eye(len(u)) + A.T @ A
    return np.linalg.solve(ridge, A.T @ (y - A @ u))


# %% [markdown]
# To check Lemma 1, we solve the Lasso with scikit-learn, whose `alpha` is our $\alpha / m$. The correlations of (5) equal
# $A^T (y - A(u + v))$, so we can test the result against $J$ itself. These two parameters happen to give the true support.

# %%
beta, alpha = 0.35, 0.099
B, y_beta = lasso_problem(A, y, beta)
u = lars_path(B, y_beta, method="lasso", alpha_min=alpha / m)[2][:, -1]
v = best_v(A, y, u, beta)

correlations = A.T @ (y - A @ (u + v))
assert np.allclose(correlations, beta * v)  # J is stationary in v
assert np.allclose(correlations[u != 0], alpha * np.sign(u[u != 0]))  # the first line of (5)
assert (np.abs(correlations[u == 0]) <= alpha).all()  # the second
print("The support is", np.flatnonzero(u))

# %% [markdown]
# ## The path at one β
#
# The *Lasso path* is the solution at one β as α decreases, and following it is known as the *homotopy* method. We call $(I, e)$ a *signed support*. On a signed support $u$ is linear in α, and so are the
# correlations:
#
# $$c - G u = a + \alpha b, \qquad a = c - G_{:I}\, x, \qquad b = G_{:I}\, d .$$
#
# By (5), the signed support remains optimal as long as
#
# - no column leaves the band: $\alpha \mp (a_j + \alpha b_j) \ge 0$ for $j \notin I$, and
# - no entry changes sign: $e_i (x_i - \alpha d_i) \ge 0$ for $i \in I$.
#
# Each condition has the form $p + \alpha q \ge 0$. We store a signed support as a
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
# As α falls, only a condition with $p < 0$ can fail. It does so at its *candidate* $-p/q$, which is
#
# $$\tilde\alpha_j = \frac{a_j}{\operatorname{sign} a_j - b_j} \ \text{ if } j \notin I, \qquad \tilde\alpha_j = \frac{x_j}{d_j} \ \text{ if } j \in I . \tag{6}$$
#
# **Lemma 3.** The signed support ends at the largest candidate, which is the next *knot* of the path:
#
# $$\alpha_{\text{next}} = \max_j \tilde\alpha_j . \tag{7}$$
#
# There the winning entry joins the signed support or leaves it. For large α the solution is $u = 0$, so we start from
# the empty signed support and follow the knots.


# %%
def next_knot(A: Array, y: Array, signed: SignedSupport, beta: float) -> tuple:
    """Lemma 3: return the α at which the signed support ends, and the entry that changes."""
    found = kkt_conditions(A, y, signed, beta)
    # As α falls, only a condition with p < 0 can fail. Its candidate (6) is −p/q.
    candidates = [(-p / q, entry) for entry, (p, q) in found.items() if p < 0]
    return max(candidates, default=(0.0, END))  # (7)


signed, knots, winners = SignedSupport(), [], []
while len(signed) < MAX_SUPPORT:
    knot, winner = next_knot(A, y, signed, beta)
    signed ^= {winner}  # in or out
    knots.append(knot)
    winners.append(winner[0])

their_knots, _, at_knots = lars_path(B, y_beta, method="lasso", max_iter=len(knots))
assert np.allclose(knots, m * their_knots[: len(knots)])

# %% [markdown]
# Each panel below shows the 20 correlations at one knot, with the band of (5) in blue. As α decreases the band narrows, and the active columns stay on its edge.
# A column enters the active set when the edge reaches its correlation. The false column 15
# enters second, and leaves again when its coefficient returns to zero. After the fifth knot, the active set is the true support.

# %% alt="Six panels of the correlations of twenty columns within a band that narrows. In each, one circled column enters at the edge of the band, or leaves. The three true columns are red." jupyter={"source_hidden": true} tags=["hide-input"]
colours = np.where(true_u != 0, RED, GREY)
figure, axes = plt.subplots(2, 3, figsize=(6.5, 4), sharex=True, sharey=True)
for step, (ax, knot, j) in enumerate(zip(axes.flat, knots, winners, strict=True)):
    heights = B.T @ (y_beta - B @ at_knots[:, step])
    ax.axhspan(-knot, knot, color="#56B4E9", alpha=0.25, lw=0)
    ax.vlines(range(n), 0, heights, colors=colours, lw=1)
    ax.scatter(range(n), heights, s=9, c=colours, zorder=3)
    ax.plot(j, heights[j], "o", ms=9, mfc="none", mec="black", mew=1)
    ax.set_title(f"α = {knot:.3f}: {j} {'leaves' if j in winners[:step] else 'enters'}")
    ax.grid(visible=False)
figure.supxlabel("column", size="medium")
figure.supylabel("correlation", size="medium")
plt.show()

# %% [markdown]
# ## All β at once
#
# The obvious way to handle β is to compute one path for each value on a grid. But the true support
# may occur only between two grid values. The figure shows the whole *tiling* from `mplib`, which we will compute ourselves below. The
# vertical axis is α divided by the first knot $\alpha_0(\beta)$. This removes a trend of many
# orders of magnitude, which would squeeze the tiles into a thin diagonal band.

# %% alt="A map of fifteen tiles over beta and alpha. The true support is one narrow red tile, which all twelve dotted grid lines miss." jupyter={"source_hidden": true} tags=["hide-input"]
fast = mplib.support_tiling(A, y, MAX_SUPPORT, BETA_RANGE)
LETTERS = list(ascii_uppercase[: len(fast.tiles)])  # the names of the tiles


def first_knot(beta: float) -> float:
    return fast.tiles[0].alpha_bounds(beta)[0]


grid = np.geomspace(*BETA_RANGE, 12)
assert truth in set(fast.supports()) - set(
    mplib.grid_paths(A, y, MAX_SUPPORT, [0, *grid, np.inf]).support
)

ax = mplib.plot_tiling(fast, highlight=truth)
ax.vlines(grid, *ax.get_ylim(), color="0.2", linestyle=":", lw=0.9)
note = f"not computed: more than {MAX_SUPPORT} entries"
ax.text(0.03, 0.06, note, transform=ax.transAxes, backgroundcolor="white")
space.save(ax.figure, "tiling")

# %% [markdown]
# The dotted grid of 12 values misses the true support here. On the paper's large problems such a miss is rare, as our stored trials show.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if (trials := committed.quoted_trials("trials_published.csv.gz")) is not None:
    ranges = trials[(trials.method == "mplasso_all") & (trials.success == 1)].true_beta_ranges
    met = 0
    for text in ranges:
        spans = np.array(re.findall(r"([^:; ]+):([^:; ]+)", text), dtype=float)
        met += bool(((spans[:, :1] <= grid) & (grid <= spans[:, 1:])).any())
    print(
        f"A tile has the true support in {len(ranges):,} trials, and the grid finds it in {met:,}."
    )

# %% [markdown]
# So the exact tiling seldom changes the answer, except on [small, hard problems](theory.ipynb). Its advantages are that there is no grid to choose,
# and that the result can be checked against (5). It takes [0.5 to 9 times](performance.ipynb) as long as the grid.
#
# ## Tiles and their graph
#
# A *tile* is a connected region of the (β, α) plane with one signed support. An *edge* runs from a tile, the *parent*, to
# a *child* directly below it, once for each interval of β on which the two touch. Every path starts in the
# *root*, where $u = 0$. We label the tiles with letters. Two tiles can touch along two separate intervals, as tiles B and D do. Between these intervals, column 15 enters and leaves, in tiles E and J.

# %% alt="The lettered tiles of the example on the left, and the same letters as the nodes of a graph on the right. Tile I is red." jupyter={"source_hidden": true} tags=["hide-input"]
figure, axes = plt.subplots(1, 2, figsize=(6.5, 4.2), width_ratios=(5, 4))
mplib.plot_tiling(fast, axes[0], highlight=truth, colorbar=False, numbers=LETTERS)
mplib.plot_graph(fast, axes[1], highlight=truth, numbers=LETTERS)
space.save(figure, "tiling_graph")
space.save(fast.to_frame(), "method", index=True)

# %% [markdown]
# Three lemmas describe the shape of the tiles. They assume that the minimizer is
# unique, which holds for almost every $A$.
#
# **Lemma 2.** $u$ and $v$ are continuous in (β, α), even across an edge.
#
# **Lemma 5.** At each β, a tile is one interval of α, because all its conditions are linear in α.
#
# **Lemma 6.** The ends of this interval move continuously with β, provided that no entry has
# $x_i = d_i = 0$ at any β, in any signed support with up to one entry more than we compute. Such an entry
# would vanish for all α at once. For almost every $A$ there is none.

# %% [markdown]
# ## Finding the children
#
# As β varies, each candidate (6) of a tile becomes a curve.
#
# **Lemma 7.** The lower boundary of a tile is the upper *envelope* of these curves,
#
# $$\alpha^-(\beta) = \max_j \tilde\alpha_j(\beta) , \tag{12}$$
#
# and each stretch on which one curve wins is an edge. That curve names the child.
#
# **Lemma 9.** No curve of an entering column has a pole on the tile. In our notation, $p < 0$
# forces $q > 0$, because $p + \alpha q \ge 0$ holds somewhere. The curve of a leaving entry has a pole where
#
# $$d_i(\beta) = 0 , \tag{13}$$
#
# and the paper's algorithm locates these poles first. We need not: at a pole the entry equals $x_i$ and has its
# sign, so $p > 0$, and the curve is no candidate there.

# %% alt="Curves of candidate knots against beta. The true column 4 is highest, is overtaken by the false column 15 for a stretch, and is then highest again." jupyter={"source_hidden": true} tags=["hide-input"]
parent = fast.tiles[1]
signed = SignedSupport(zip(parent.support, parent.signs, strict=True))
betas = np.geomspace(0.01, parent.beta_max, 300)
conditions = (kkt_conditions(A, y, signed, b) for b in betas)
curves = pd.DataFrame({j: -p / q for (j, _), (p, q) in at.items() if p < 0} for at in conditions)
curves = curves.div([next_knot(A, y, SignedSupport(), b)[0] for b in betas], axis=0)
assert np.allclose(curves.max(axis=1), [np.divide(*parent.alpha_bounds(b)) for b in betas])  # (12)

figure, ax = plt.subplots(figsize=(6.5, 2.8))
for j, curve in curves.items():
    ax.semilogx(betas, curve, color=colours[j], lw=0.6)
    if (wins := curve == curves.max(axis=1)).any():
        ax.plot(betas, curve.where(wins), color=colours[j], lw=3.5)
        middle_of_win = curve.index[wins][wins.sum() // 2]
        ax.text(betas[middle_of_win], curve[middle_of_win] + 0.02, f"column {j}", ha="right")
ax.set(xlabel="β", ylabel="α / α₀(β)", ylim=(0.6, 1.03))
ax.set_title("The candidates below tile B; thick where they win")
plt.show()

# %% [markdown]
# To find the envelope, look at who wins at both ends of an interval. If the winners differ, split the interval and look at
# each part. The paper halves it until two winners are left, and then finds their crossing by the secant method. We take a
# shorter way, and always split at a crossing of the two winners. We find it by bisection on $p_1 q_2 = p_2 q_1$, which has no poles.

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

    It divides and conquers as Section 5.2 does, but always splits where the winners cross.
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
# The line `if first == last` is the paper's Assumption 4, that a column that wins at both ends wins in between. The figure above shows
# that this assumption can fail, since column 4 wins, loses, and wins again. So we first cut the interval finely.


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


search = A, y, signed, (0.01, 5)
assert {j for *_, (j, _) in envelope(*search)} == {4}  # which loses tiles E and J
assert {j for *_, (j, _) in children(*search)} == {4, 15}

# %% [markdown]
# ## Merging
#
# A tile with several incoming edges is discovered in pieces. Tile D has three pieces. Two lie below tile B, and one lies below tile J, whose support is
# *larger* and loses an entry there. A search in order of support size has by then
# already found the children of the first two pieces, and must return to tile D.

# %% alt="The example's tiling, in which tile D is cut into three coloured pieces, by the edge below which each lies." jupyter={"source_hidden": true} tags=["hide-input"]
ax = mplib.plot_tiling(fast, highlight=truth, colorbar=False, numbers=LETTERS)
keys = {"true support": ax.get_legend().legend_handles[0]}
for edge in (edge for edge in fast.edges if edge.child is fast.tiles[3]):
    betas = np.geomspace(edge.beta_min, edge.beta_max, 60)
    bounds = edge.child.alpha_bounds(betas) / first_knot(betas)
    colour = "#F0C040" if edge.parent is parent else "#CC79A7"
    label = f"tile D, found from tile {LETTERS[fast.tiles.index(edge.parent)]}"
    keys[label] = ax.fill_between(betas, *bounds, fc=colour, ec="0.2", lw=0.6, zorder=2)
ax.legend(keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
ax.figure.set_figheight(3.2)
space.save(ax.figure, "partial_tile")

# %% [markdown]
# The paper joins such pieces by a walk through the graph. Lemma 5 offers a shorter way. A signed support takes one interval of α at each β, so two pieces
# belong to one tile exactly when they have the same signed support and their intervals of β touch.


# %%
def merge(spans: list[Span]) -> list[Span]:
    """Section 4.2: by Lemma 5, spans of one signed support that touch are one tile."""
    merged: list[Span] = []
    for left, right in sorted(spans):
        if merged and left <= merged[-1][1]:
            left = merged.pop()[0]
        merged.append((float(left), float(right)))
    return merged


# %% [markdown]
# ## The algorithm
#
# 1. Put the empty signed support on a waiting list, with the whole range of β.
# 2. Take the smallest signed support from the list, and merge its intervals of β. Record them.
# 3. Unless it has the largest size that we want, compute its candidates (6) along each interval.
# 4. Cut the interval wherever the winner of the envelope (12) changes.
# 5. For each part, add the winner to the signed support or remove it. Put the result on the list, with that part.
# 6. Go back to step 2 until the list is empty.


# %%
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
        signed = min(waiting, key=len)  # so that most of its spans have arrived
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


ours = tiling(A, y, MAX_SUPPORT, BETA_RANGE)
assert sum(map(len, ours.values())) == len(fast.tiles)
for tile in fast.tiles:
    spans, ends = ours[tile.support, tile.signs], (tile.beta_min, tile.beta_max)
    assert any(np.allclose(span, ends, rtol=1e-6, atol=0) for span in spans)
print(f"These functions, which are mplib/reference.py, give all {len(fast.tiles)} tiles of mplib.")

# %% [markdown]
# ## The paper's selection rule
#
# The tiling offers many supports, and a user cannot see which one is red. The paper's rule assumes that the *sparsity level* $s$, the size of the true support, is known.
# For each support $I$ of size $s$, it fits $u$ by least squares on those columns alone, and explains the rest of $y$ by the smallest possible $v$:
#
# $$u_I = A_I^+ y, \qquad v_I = A^+ (y - A_I u_I) .$$
#
# Here $A^+$ is the pseudo-inverse. If $I$ is the true support, all entries of $u_I$ are large and all entries of $v_I$ are small. If $I$ lacks a true column, the
# coefficient of that column moves into $v_I$. So the rule selects the support that maximizes the ratio
#
# $$I^* = \operatorname*{argmax}_{\#I = s} \ \frac{\min |u_I|}{\max |v_I|} . \tag{18}$$


# %%
def fitted(support: tuple) -> tuple[Array, Array]:
    u = np.zeros(n)
    u[list(support)] = np.linalg.pinv(A[:, support]) @ y
    return u, np.linalg.pinv(A) @ (y - A @ u)


def ratio(support: tuple) -> float:
    u, v = fitted(support)
    return np.abs(u[list(support)]).min() / np.abs(v).max()


candidates = sorted({support for support, _ in ours if len(support) == 3}, key=ratio, reverse=True)
assert candidates[0] == truth == mplib.select_support(fast, 3, rule="snr", refine=False).support

# %% alt="Five panels, one for each support of three entries. Bars show the fitted u, a grey band the largest entry of v, and red dots the true u. Only in the first do all bars meet the dots and clear the band widely." jupyter={"source_hidden": true} tags=["hide-input"]
figure, axes = plt.subplots(1, len(candidates), figsize=(6.5, 2.6), sharey=True)
for ax, support in zip(axes, candidates, strict=True):
    u, v = fitted(support)
    ax.axhspan(-np.abs(v).max(), np.abs(v).max(), color="0.8", lw=0, label="± max |v|")
    ax.bar(range(n), u, color="#0072B2", lw=0, label="fitted u")
    ax.plot(truth, true_u[list(truth)], "o", ms=3.5, color=RED, label="true u")
    ax.set(title=f"{list(support)}\nratio {ratio(support):.1f}", xlabel="column")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
space.save(figure, "rule")

# %% [markdown]
# ## The selected parameters
#
# **The rule selects the true support**, and any (β, α) in its tile produces this support. `choice.parameters` is a point well inside the tile. This is the data-driven
# parameter choice that the paper promises. Do not confuse it with `choice.beta`, a maximum-likelihood estimate of the ratio of the noise variances, which need not lie in the tile.

# %%
choice = mplib.select_support(fast, 3, rule="snr", refine=False)
assert fast.locate(*choice.parameters).support == truth
print("The selected parameters are β = {:.2f} and α = {:.3f}.".format(*choice.parameters))

# %% [markdown]
# The rule needs the sparsity level, which is rarely known. The [selection](selection.ipynb) notebook builds a rule that does not, and which is the default of `mplib.select_support`.
#
# ## Stability
#
# The tiling also shows how sensitive a solution is to the parameters. A support that holds over a large region is *stable*, and a support in a small tile depends on a
# precise choice. `areas` measures each tile in the plane of (ln β, ln α), where the units of $A$ and $y$ do not matter. For each column, `stability` gives the fraction of the
# total area on which the column is active. The root has an infinite area, and is left out.

# %% alt="On the left, the tiles coloured by their area, with the small true tile outlined. On the right, bars for the stability of each column, red for the three true columns."
areas, stability = pd.Series(fast.areas(), name="area"), fast.stability()

figure, (left, right) = plt.subplots(1, 2, figsize=(6.5, 3), width_ratios=(3, 2))
mplib.plot_tiling(fast, left, values=areas, highlight=truth)
left.plot(choice.parameters[0], choice.parameters[1] / first_knot(choice.parameters[0]), "k.", ms=3)
right.bar(range(n), stability, color=colours)
right.set(xlabel="column", ylabel="stability", xticks=range(0, n, 5))
space.save(figure, "stability")

# %% [markdown]
# The dot marks the selected parameters. Columns 4 and 18 are active on about nine tenths of the area or more, so they hardly depend on the parameters. The third true column, 9, has the smallest coefficient, and is less stable than
# the false columns 1 and 8. Together with the small tile, this warns us that the selection of column 9 depends on a precise choice of β and α.
#
# Areas depend on the range of β and on `max_support`, and are not probabilities. As a diagnostic they are useful: [on many random problems](selection.ipynb), a correct
# selection tends to have a larger tile than a wrong one. As a selection rule, the largest tile is worse than the paper's ratio.
#
# ## The two limits
#
# As $\beta \to \infty$, $v$ is forced to zero and we have the ordinary **Lasso**. As
# $\beta \to 0$, the whitening becomes $\sqrt{\beta}\,(AA^T)^{-1/2}$, which makes all singular values
# of $A$ equal. This is the **preconditioned Lasso**, or
# pLasso, with the regularization parameter $\alpha/\beta$. The pLasso is ideal against $v$, but it amplifies δ along the small singular values of $A$.
# The tiling interpolates between the two (the paper's Remark 4), and on our example neither limit finds the true support.
#
# ## LARS
#
# *Least angle regression* (LARS) follows the same path, except that no column ever leaves the active set. Each edge then adds one column, so the graph has one
# layer for each support size, and no tile has to be visited twice. The price is that $u$ need not minimize $J$. In our example, LARS keeps the false column 15 once it has entered, so its path at β = 0.35 misses the true support.
# On the paper's problems the two variants [give the same results](variants.ipynb).

# %% alt="The graphs of the Lasso tiling and of the LARS tiling. In the first, one edge leads upward. In the second, every edge leads down by one layer." jupyter={"source_hidden": true} tags=["hide-input"]
lars = mplib.support_tiling(A, y, MAX_SUPPORT, BETA_RANGE, method="lars")
assert truth not in [tile.support for tile in lars.path(beta)]

figure, axes = plt.subplots(1, 2, figsize=(6.5, 3))
for ax, (title, graph) in zip(axes, {"Lasso": fast, "LARS": lars}.items(), strict=True):
    mplib.plot_graph(graph, ax, highlight=truth, numbers=False).set_title(title, loc="right")
plt.show()

# %% [markdown]
# ## Cost
#
# Our plain version forms $B_\beta$ for every evaluation, at a cost of $O(m^2 n)$, as in the paper's
# operation count. `mplib` pays this cost once, because in the eigenbasis of $AA^T$ a new β changes only a diagonal weight. At each β that it evaluates, a tile with $s$ entries then
# costs $O(m s^2)$ for its Gram matrix, $O(s^3)$ for the solve, and $O(mn)$ to check the correlations of all columns. The [manual](../docs/numerics.md) explains how the engine shares
# and avoids most of this work.
#
# ## The paper's assumptions
#
# The paper makes four assumptions, each of which keeps its algorithm simple.
#
# | assumption | does it hold? | what `mplib` does |
# |---|---|---|
# | 1. The minimizer is unique | For almost every $A$, but not with repeated or dependent columns | It returns one of the minimizers, and a warning names the columns |
# | 2. On each tile, two knots coincide only at finitely many β | Not in symmetric or integer problems, where a tie can last for all β | The tied entries pass one at a time, through tiles of zero height that are then removed |
# | 3. Each $d_i$ has at most one zero on a tile | Not necessarily | It does not need the assumption: only conditions with $p < 0$ compete, and these have no poles |
# | 4. Each column wins on one interval | Not always, as we saw. The [replication](replication.ipynb) finds about one tile in a hundred affected | Every change of winner is a root of a polynomial that interpolates $p$ and $q$, and all roots are found |
#
# ## Beyond the paper: prediction needs other parameters
#
# Why not tune α and β for the best prediction, as cross-validation does? *Stein's unbiased risk estimate* (SURE) estimates the error of the
# fit $A(u + v)$ from the data and the variance of δ:
#
# $$\mathrm{SURE} = \|y - A(u + v)\|^2 + (2\, \mathrm{df} - m) \operatorname{var} \delta,$$
#
# $$\mathrm{df} = m - \operatorname{tr} W + \operatorname{tr}\big[(A_I^T W A_I)^{-1} A_I^T W^2 A_I\big] .$$
#
# The *degrees of freedom* df measure how closely the fit follows $y$. Chernozhukov, Hansen and Liao (2017) derive them for this functional, which
# they call *lava*. We tile the plane down to α = 0, and use the true variance of δ.

# %%
deep = mplib.support_tiling(A, y, n, BETA_RANGE)
variance = np.mean((y - A @ (true_u + true_v)) ** 2)


def sure(beta: float, alphas: Array) -> Array:
    u, v = deep.solution(beta, alphas)  # a column for each α
    W = beta * np.linalg.inv(beta * np.eye(m) + A @ A.T)
    traces = [
        np.trace(np.linalg.solve(C.T @ W @ C, C.T @ W @ W @ C))
        for C in (A[:, on] for on in u.T != 0)
    ]
    df = m - np.trace(W) + np.array(traces)
    return np.sum((y[:, None] - A @ (u + v)) ** 2, axis=0) + (2 * df - m) * variance


betas, fractions = np.geomspace(1e-3, 100, 40), np.geomspace(1e-3, 1, 40)
risk = np.array([sure(b, fractions * first_knot(b)) for b in betas])
across, down = np.unravel_index(risk.argmin(), risk.shape)
best = deep.locate(betas[across], fractions[down] * first_knot(betas[across])).support
print(f"SURE is smallest at β = {betas[across]:.2g}, with the support {best}.")

# %% alt="The plane of beta and alpha, coloured by SURE. A star marks the least value, far below the small red tile of the true support." jupyter={"source_hidden": true} tags=["hide-input"]
figure, ax = plt.subplots(figsize=(5.5, 3.2))
look = {"cmap": "YlGnBu", "norm": "log", "vmax": 20 * risk.min(), "rasterized": True}
mesh = ax.pcolormesh(betas, fractions, risk.T, **look)
(true_tile,) = (tile for tile in fast.tiles if tile.support == truth)
inside = np.geomspace(true_tile.beta_min, true_tile.beta_max, 30)
bounds = true_tile.alpha_bounds(inside) / first_knot(inside)
ax.fill_between(inside, *bounds, color=RED, label="true support")
ax.plot(betas[across], fractions[down], "*", ms=11, color="black", label="smallest SURE")
ax.set(xscale="log", yscale="log", xlabel="β", ylabel="α / α₀(β)")
figure.colorbar(mesh, label="SURE", extend="max")
ax.legend(loc="lower left")
space.save(figure, "sure")

# %% [markdown]
# The best prediction lies far below the true tile. An α that keeps the false columns out also shrinks the true entries, which spoils the fit. A
# few small false entries cost a prediction much less. This is why support recovery needs a selection rule of its own.
#
# ## What to read next
#
# The paper's four experiments are [support_size](support_size.ipynb), [dimension](dimension.ipynb), [noise](noise.ipynb) and
# [fixed_vs_adaptive_beta](fixed_vs_adaptive_beta.ipynb). The [theory](theory.ipynb) notebook explains their results, and
# [selection](selection.ipynb) selects a support when the sparsity level is unknown. The authors' outlook names other kinds of signal and images, which
# [applications](applications.ipynb) and [pictures](pictures.ipynb) take up. For the Lasso path itself, read Efron, Hastie, Johnstone and
# Tibshirani (2004). [Related work](../docs/related.md) has this reference, and the other names of the functional.
#
# ## Exercises
#
# **1.** Write a step of LARS yourself, as a function `next_lars_knot` with the arguments and results of `next_knot`. Which columns enter at β = 0.35?


# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 1
# Leave out the conditions on signs. Column 15 now stays, so the path misses the true support.
def next_lars_knot(A: Array, y: Array, signed: SignedSupport, beta: float) -> tuple:
    found = kkt_conditions(A, y, signed, beta)
    return max((-p / q, entry) for entry, (p, q) in found.items() if p < 0 and entry not in signed)


signed = SignedSupport()
for tile in mplib.support_tiling(A, y, MAX_SUPPORT, method="lars").path(0.35)[1:]:
    signed |= {next_lars_knot(A, y, signed, 0.35)[1]}
    assert signed == set(zip(tile.support, tile.signs, strict=True))
    print(tile.support)

# %% [markdown]
# **2.** Suppose that the rows of $A$ are orthonormal. What does the tiling look like?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 2
# The whitening is a multiple of the identity, so β only rescales α: every tile spans all β.
flat = mplib.support_tiling(np.linalg.qr(A.T).Q.T, y, 4)
assert all((tile.beta_min, tile.beta_max) == (0, np.inf) for tile in flat.tiles)

# %% [markdown]
# **3.** We eliminated $v$. Check the other reduction, to Huber regularization: minimize over the sum $z = u + v$ with a general-purpose solver, and recover $u$ and $v$.

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 3
# v takes z up to the size α/β, and u takes the rest. That costs βz²/2 up to this bend, and
# α|z| − α²/(2β) beyond it, which is Huber's function: ridge for small entries, the Lasso for large.
bend = alpha / beta


def huber_objective(z: Array) -> tuple[float, Array]:
    value = np.sum((A @ z - y) ** 2) / 2 + beta * huber(bend, z).sum()
    return value, A.T @ (A @ z - y) + beta * np.clip(z, -bend, bend)


z = minimize(huber_objective, np.zeros(n), jac=True, tol=1e-12).x
small = np.clip(z, -bend, bend)
assert np.allclose((z - small, small), fast.solution(beta, alpha), atol=1e-5)

# %% [markdown]
# **4.** You change units, so that $A$ becomes $10A$ and $y$ becomes $3y$. Where does the point
# $(\beta, \alpha)$ move?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 4
# u and v scale by 3/10. All three terms of J scale alike if β grows by 10² and α by 10 · 3.
scaled = mplib.support_tiling(10 * A, 3 * y, MAX_SUPPORT)
assert np.allclose(
    scaled.solution(beta * 100, alpha * 30), 0.3 * np.array(fast.solution(beta, alpha))
)

# %% [markdown]
# **5.** How many values of β, evenly spaced in $\log \beta$ over our range, are sure to meet the true tile?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 5
# The step must be no longer than the tile.
width = true_tile.beta_max / true_tile.beta_min
count = 2 + int(np.log(100 / 1e-6) / np.log(width))
assert truth in set(mplib.grid_paths(A, y, MAX_SUPPORT, np.geomspace(*BETA_RANGE, count)).support)
print(f"The tile spans a factor of {width:.2f} in β, so {count} values are enough.")
