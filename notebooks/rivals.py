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
# # Comparison with current methods
#
# How does `mplib` compare with current methods when the sparsity level is unknown? The paper gives every method the true sparsity level, and its baselines predate 2017.
# Here each method must decide how many large entries there are, and each baseline is tuned first. This notebook is our addition to the paper. The
# [glossary](../docs/glossary.md) defines the terms, and [related work](../docs/related.md) has the references.

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **`mplib` is ahead of plain message passing, and level with the best variant that we could build.** It recovers the exact support in 73 % of 1,400 problems. Expectation propagation (EP)
# recovers it in 69 %, in about a third of the time. With two changes of ours EP reaches 72 %, which is not significantly below `mplib`. EM-VAMP succeeds
# in 64 %, and the other baselines in 34 % to 52 %. An oracle that knows the true prior solves 75 %.
#
# The exact tiling is not the reason for our rate: the same search does as well from a coarse grid of β, or
# from a greedy path. The search is initialized by message passing, without which it solves [none of the large supports](selection.ipynb).

# %% tags=["parameters"]
trials: int = 50  # random problems at each point, or a range as 50:100
tuning_trials: int = 20  # further ones at each point, on which the baselines are tuned
seed: int = 0  # of the reported problems; tuning uses the next
version: str = "1"  # change it after you edit a function here, so that stored runs are not reused
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
timeout: float = None  # the seconds that one method may take in one trial
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %% [markdown]
# ## The problems
#
# All follow $y = A(u + v) + \delta$, with a few large entries in $u$, small ones in $v$, and
# measurement noise δ of 2 %. The first three are [the paper's](noise.ipynb), at 80 × 200, from easy
# sizes to past the limit of recovery. Each of the others violates one of the paper's assumptions.
#
# - *Correlated* columns have the correlation 0.9 with their neighbours.
# - A *blur* is a convolution with a Gaussian kernel, whose standard deviation is 1.5 samples.
# - *Digits* is a real matrix. Its columns are 200 images of handwritten digits, of 8 × 8 pixels, by
#   Alpaydin and Kaynak, which ship with scikit-learn.
# - With *heavy tails*, $v$ follows Student's $t$ with 3 degrees of freedom, at the same variance.
# - *Weak entries* have sizes from 0.6 to 1.2, and not from 1.5 to 5.
# - *Graded* entries have sizes from 1.5 to 30, in equal ratios, so that they have no common magnitude.
# - With *no large entry*, the right answer is the empty support.

# %% tags=["preflight"]
from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.linear_model import LassoCV

import mplib
from mplib.experiments import Model, compare, figures, grid, plot_sweep, run_sweep, summarise
from mplib.experiments.baselines import stepwise, vamp
from mplib.experiments.problems import Problem
from mplib.workflow import Workspace


def varied(rng: np.random.Generator, model: Model, kind: str) -> tuple:
    m, n, size = model.m, model.n, model.support_size
    A = rng.standard_normal((m, n))
    if kind == "correlated":
        for j in range(1, n):
            A[:, j] = 0.9 * A[:, j - 1] + np.sqrt(1 - 0.9**2) * A[:, j]
    elif kind == "blur":
        A = np.exp(-0.5 * (np.subtract.outer(np.arange(m), np.arange(n)) / 1.5) ** 2)
    elif kind == "digits":
        images = load_digits().data
        A = (rng.permutation(images)[:n] - images.mean(axis=0)).T
    A = A / np.linalg.norm(A, axis=0)

    support, u = rng.choice(n, size, replace=False), np.zeros(n)
    low, high = (0.6, 1.2) if kind == "weak entries" else (1.5, 5)
    sizes = np.geomspace(1.5, 30, size) if kind == "graded" else rng.uniform(low, high, size)
    u[support] = sizes * rng.choice([-1, 1], size)
    v = rng.standard_t(3, n) / 3 if kind == "heavy tails" else rng.uniform(-1, 1, n)
    v *= model.signal_noise
    clean, delta = A @ (u + v), rng.standard_normal(m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


def problems(seed: int) -> list:
    papers, usual = ["gaussian", "circulant", "gamma_gaussian"], {"m": 80, "n": 200}
    found = [
        *grid(papers, support_size=[5, 10, 20, 25, 30, 35], **usual),
        *grid(varied, kind="correlated", support_size=[10, 20], **usual),
        *grid(varied, kind="blur", m=200, n=200, support_size=5),
        *grid(varied, kind="digits", m=64, n=200, support_size=5),
        *grid(varied, kind=["heavy tails", "weak entries"], support_size=5, **usual),
        *grid("gaussian", support_size=0, **usual),
        *grid(varied, kind="graded", support_size=[10, 20, 25], **usual),
    ]
    # A seed for each point, so that no two share their draws and the tests may pool them.
    return [replace(p, model=replace(p.model, seed=100 * seed + k)) for k, p in enumerate(found)]


points = problems(seed)

# %% [markdown]
# ## The baselines
#
# Every baseline benefits from the paper's insight. *Whitening* rescales the problem so that
# $Av + \delta$ has equal variance in all directions, and `mplib.whiten` does so at the maximum-likelihood β.
#
# - **EM-VAMP** is vector approximate message passing. It learns a two-variance Gaussian mixture prior for $u + v$, and selects the entries whose probability of being large exceeds a threshold.
# - **Expectation propagation** (EP) does the same with one variance for each entry, and also learns a
#   common magnitude of the large entries. The [selection](selection.ipynb) notebook explains both methods.
# - **Capped EP** is our attempt at the strongest baseline. Like the EP inside `mplib`, it allows at most $m/2$ large coefficients, and it uses the best initialization that we found. A
#   run that ends near this cap has only fitted noise, and returns the empty support.
# - **Stepwise** selection adds and drops columns on whitened data. It minimizes the *extended BIC*, which is
#   $m \log \mathrm{RSS}$ plus $\log m + 2\gamma \log n$ for each entry.
# - **MCP**, the minimax concave penalty, resembles the Lasso but does not shrink large entries. We compute its
#   path with skglm, and select a support on it by the same BIC.
# - **LassoCV** chooses its regularization parameter by cross-validation, which keeps many false entries. So we drop
#   the entries below a multiple of the residual's standard deviation.
#
# **`mplib` initializes its own search by message passing**, with capped EP at these sizes and
# VAMP on large problems. The comparison with the first three baselines therefore measures what its search and its model add.
#
# EM-VAMP and stepwise selection are built in. The other baselines are written as any user would add a method.
# MCP and LassoCV whiten a second time, with the β that their first result suggests.


# %%
def whitened(A: np.ndarray, y: np.ndarray, support: tuple) -> tuple:
    """Return the whitened problem, with y and each column of mean square 1."""
    B, z, _ = mplib.whiten(A, y, support=support)
    return B / np.sqrt(np.mean(B**2, axis=0)), z / np.sqrt(np.mean(z**2))


def mcp(A: np.ndarray, y: np.ndarray, size: int, gamma: float) -> np.ndarray:
    from skglm import MCPRegression

    (m, n), support = A.shape, ()
    for _ in range(2):
        B, z = whitened(A, y, support)
        alphas = np.abs(z @ B).max() / m * np.geomspace(1.001, 0.01, 50)
        path = MCPRegression(gamma=3, fit_intercept=False).path(B, z, alphas)[1]
        criteria = {}
        for found in {tuple(np.flatnonzero(u)) for u in path.T if np.count_nonzero(u) <= m // 2}:
            residual = z - B[:, found] @ np.linalg.lstsq(B[:, found], z)[0]
            penalty = len(found) * (np.log(m) + 2 * gamma * np.log(n))
            criteria[found] = m * np.log(residual @ residual) + penalty
        support = min(criteria, key=criteria.get)
    return support


def lasso_cv(A: np.ndarray, y: np.ndarray, size: int, threshold: float) -> np.ndarray:
    support = ()
    for _ in range(2):
        B, z = whitened(A, y, support)
        fit = LassoCV(alphas=20, eps=0.01, fit_intercept=False, tol=1e-3).fit(B, z)
        deviation = np.sqrt(fit.mse_path_.mean(axis=1).min() / len(z))
        support = np.flatnonzero(np.abs(fit.coef_) > threshold * deviation)
    return support


# %% [markdown]
# The prior of EP is a Gaussian mixture, whose first component describes the small entries.
# For reference we add an **oracle**: EP with the true prior, which means the number and the magnitudes
# of the large entries, and both noise variances. No user knows these.


# %%
def propagate(
    A: np.ndarray, y: np.ndarray, prior: tuple, noise: float, largest_share: float | None = None
) -> np.ndarray:
    """Return each entry's probability to be large. With `largest_share`, the prior is learnt."""
    (m, n), (shares, centres, widths) = A.shape, (np.array(part)[:, None] for part in prior)
    mean, variances = np.zeros(n), np.full(n, np.sum(shares * (centres**2 + widths)))
    r, rho = 0.0, 0.0
    for step in range(100):
        inverse = np.linalg.inv(A * variances @ A.T + noise * np.eye(m))
        errors, seen = inverse @ (y - A @ mean), 1 / np.sum(A * (inverse @ A), axis=0)
        kept = 0.1 if step else 0.0
        r = kept * r + (1 - kept) * (mean + errors @ A * seen)
        rho = kept * rho + (1 - kept) * np.maximum(seen - variances, 1e-9 * seen)

        totals = widths + rho
        weights = softmax(np.log(shares) - ((r - centres) ** 2 / totals + np.log(totals)) / 2, 0)
        within = centres + widths / totals * (r - centres)
        x, squares = np.sum(weights * within, axis=0), weights * (within**2 + widths * rho / totals)
        slope = np.clip((squares.sum(axis=0) - x**2) / rho, 0, 0.98)
        mean, variances = (x - slope * r) / (1 - slope), rho * slope / (1 - slope)

        if largest_share:  # by expectation–maximization
            count = max(weights[1:].sum(), 1e-9)
            share = np.clip(count / n, 0.5 / n, largest_share)
            centre = (weights[1] @ within[1] - weights[2] @ within[2]) / count
            small, large = (
                squares[0].sum() / weights[0].sum(),
                squares[1:].sum() / count - centre**2,
            )
            shares[:, 0], centres[:, 0] = [1 - share, share / 2, share / 2], [0, centre, -centre]
            widths[:, 0] = small, large, large
            noise = noise + noise**2 * (errors @ errors - np.trace(inverse)) / m
    return 1 - weights[0]


def ep(A: np.ndarray, y: np.ndarray, size: int, threshold: float, capped: bool) -> np.ndarray:
    m, n = A.shape
    # The first guess: the share of large entries, a small one's square over theirs, and the noise.
    share, small, noise = (m / 2 / n, 0.005, 5e-4) if capped else (0.3, 0.003, 1e-4)
    square = y @ y / np.sum(A**2) / share  # of a large entry
    shares, centres = [1 - share, share / 2, share / 2], np.sqrt(square / 2) * np.array([0, 1, -1])
    prior = shares, centres, [small * square, square / 2, square / 2]
    probabilities = propagate(A, y, prior, noise * np.mean(y**2), largest_share=share)
    fits_noise = capped and probabilities.sum() > 0.45 * m
    return () if fits_noise else np.flatnonzero(probabilities > threshold)


def oracle(A: np.ndarray, y: np.ndarray, size: int, problem: Problem) -> np.ndarray:
    sizes, n = np.abs(problem.u[list(problem.support)]), A.shape[1]
    centres = np.r_[0, sizes, -sizes]
    shares = np.r_[1 - size / n, np.full(2 * size, 0.5 / n)]
    prior = shares, centres, np.var(problem.v) + (0.1 * centres) ** 2
    noise = np.var(y - A @ (problem.u + problem.v))
    return np.flatnonzero(propagate(A, y, prior, noise) > 0.5)


# %% [markdown]
# ## Tuning, on other problems
#
# Each baseline has one threshold. We choose the value that solves the most problems of the same kinds,
# drawn with other seeds. A dict of methods sweeps all values at once. The constants of `mplib`
# were also set on other seeds, and are not changed here.

# %%
space = Workspace("rivals", output, reuse_stored)
options = {"output": space.trials_folder, "reuse": space.stored, "warm_up": True}
options |= {"version": version}
options |= {"workers": workers, "timeout": timeout, "scheduler": scheduler}

choices = {
    "capped EP": {t: partial(ep, threshold=t, capped=True) for t in (0.5, 0.7, 0.9, 0.99)},
    "EP": {t: partial(ep, threshold=t, capped=False) for t in (0.9, 0.99, 0.999)},
    "EM-VAMP": {t: partial(vamp, threshold=t) for t in (0.9, 0.99, 0.999, 0.9999, 0.99999)},
    "stepwise": {g: partial(stepwise, gamma=g) for g in (0.75, 1.0, 1.25, 1.5)},
    "MCP": {g: partial(mcp, gamma=g) for g in (0.75, 1.0, 1.25, 1.5)},
    "LassoCV": {t: partial(lasso_cv, threshold=t) for t in (1.5, 2, 2.5, 3)},
}
tried = {f"{name} {value}": f for name, values in choices.items() for value, f in values.items()}
tuning = run_sweep(problems(seed + 1), tuning_trials, methods=tried, **options)
space.count(tuning)
solved = tuning.groupby("method").success.sum()

tuned, neighbours = {}, {}
for name, values in choices.items():
    counts = {value: int(solved[f"{name} {value}"]) for value in values}
    place = np.argmax(list(counts.values()))
    tuned[name] = list(values.values())[place]
    if name in ("capped EP", "EP", "EM-VAMP"):
        beside = [value for k, value in enumerate(values) if abs(k - place) == 1]
        neighbours |= {f"{name} at {value}": values[value] for value in beside}
    print(f"{name} solves, at each threshold: {counts}")

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# `mplib` tiles the plausible range of β up to $m/2$ entries, a limit that does not depend on the true support. MCP is left
# out here, because skglm takes some seconds to compile.

# %% tags=["demonstration"]
A, y, truth, u, v = points[3].model.draw(trial=0)
tiling = mplib.support_tiling(A, y, max_support=len(y) // 2, beta_range="auto")

found = {"mplib": mplib.select_support(tiling).support}
found |= {name: tuned[name](A, y, None) for name in ("EP", "EM-VAMP", "stepwise", "LassoCV")}
errors = {name: [len(set(s) - set(truth)), len(set(truth) - set(s))] for name, s in found.items()}
print(f"A is {A.shape[0]} × {A.shape[1]}, and u has {len(truth)} entries.")
pd.DataFrame(errors, ["false entries", "missed entries"])

# %% [markdown]
# ## The sweep
#
# Two variants of `mplib` run too. They use the same search, but initialize it from the Lasso paths at 12
# values of β, or from one greedy path, in place of the tiling. The table gives means over all problems.

# %%
variants = {"mplib, grid": "mplasso_grid", "mplib, greedy": "mplasso_greedy"}
methods = {"mplib": "mplasso_auto"} | tuned | variants | {"oracle": oracle}
results = run_sweep(points, trials, methods=methods, **options)
space.report(points, results)
summary = summarise(results)
space.save(summary, "rivals")

measures = {"success": "exact", "false_positives": "false entries"}
measures |= {"false_negatives": "missed entries", "seconds": "seconds"}
results.groupby("method", sort=False)[list(measures)].mean().rename(columns=measures).round(2)

# %% [markdown] tags=["figure"]
# Each cell of the figure is the percentage of problems solved exactly. The best method
# of each row, apart from the oracle, is in bold. A star marks a method that differs from `mplib` at the 5 %
# level of the paired McNemar test. With so many cells, a few stars are expected by chance.

# %% alt="A table of colours with the percentage of problems that each method solves exactly, for each kind of problem and size of support." tags=["figure"]
kinds = results.kind.fillna(figures.readable(results[["matrix"]]).matrix)
results["problem"] = kinds + ", " + results.support_size.astype(str) + " entries"
percent = 100 * results.astype({"success": float}).pivot_table(
    "success", "problem", "method", sort=False
)

labels = percent.map("{:.0f}".format)
for method in percent.columns[1:]:
    tests = compare(results, "mplib", method, by="problem").set_index("problem")
    labels[method] += tests.p_value.map(lambda p: "*" if p < 0.05 else "")

figure, ax = plt.subplots(figsize=(7, 6.2))
best = percent.eq(percent.drop(columns="oracle").max(axis=1), axis=0) & (percent > 0)
best["oracle"] = False
for cells, weight in ((best, "bold"), (~best, "normal")):
    style = {"cmap": "Blues", "vmin": 0, "vmax": 100, "cbar": False, "linewidths": 0.5}
    sns.heatmap(percent, annot=labels, fmt="", annot_kws={"weight": weight}, mask=~cells, **style)
ax.set(xlabel="", ylabel="")
ax.grid(False)
ax.set_xticklabels(percent.columns.str.replace(" ", "\n"))
ax.tick_params(labeltop=True, labelbottom=False, labelrotation=0, labelsize=7, length=0)
ax.get_xticklabels()[0].set(color=figures.OURS, weight="bold")
space.save(figure, "rivals")

# %% [markdown]
# The next table pools all problems, and tests `mplib` against each other method. A *win*
# is a problem that only `mplib` solves. The three strongest baselines also run at the neighbouring thresholds, to show that no lead depends on one threshold.

# %%
beside = run_sweep(points, trials, methods=neighbours, **options)
space.count(beside)
every = pd.concat([results, beside])
rows = {name: compare(every, "mplib", name, by=[]).iloc[0] for name in every.method.unique()[1:]}
pooled = pd.DataFrame(rows).T.astype({"wins": int, "losses": int})
pooled["p"] = pooled.p_value.map(lambda p: f"{p:.2g}" if p >= 1e-4 else "below 0.0001")
pooled[["wins", "losses", "difference", "difference_low", "difference_high", "p"]].round(3)

# %% [markdown] tags=["figure"]
# On the paper's three matrix types, the success rates of the leading methods show where recovery ends.

# %% alt="The success rates of mplib, capped EP, EM-VAMP and stepwise selection against the number of large entries, for three kinds of matrix." tags=["figure"]
papers = summary[summary.kind.isna() & (summary.support_size > 0)]
papers = papers[papers.method.isin(["mplib", "capped EP", "EM-VAMP", "stepwise"])]
space.save(plot_sweep(papers, x="support_size", measures=["success rate"]), "large_supports")

# %% [markdown] tags=["finding"]
# ## The findings in detail
#
# *At the default parameters:*
#
# **Expectation propagation is the strongest baseline.** Against plain EP, `mplib` has 78 wins and 26 losses, and
# against EM-VAMP 141 wins and 28 losses. Both leads are larger at the neighbouring thresholds, and all
# six comparisons have p < 0.0001. Against capped EP it has 37 wins and 22 losses, with p = 0.07, so we claim no lead.
# Capped EP is behind on weak entries, and on problems without a large entry, at 88 % against 100 %. On graded
# entries it is ahead, at 87 % against 83 %, which is within the sampling error.
#
# Message passing is better if $v$ has heavy tails, at 54 % to 64 % against 48 %, because `mplib` reports any
# entry that a Gaussian $v$ cannot explain. When `mplib` fails, it mostly returns the empty support, while both kinds
# of EP select false entries more often.
#
# **The other baselines keep up only on small supports.** With 5 large entries on the paper's
# matrices, every method solves at least 90 % of the problems. With 25, stepwise selection and MCP solve at
# most 50 %, and `LassoCV` none.
#
# **The oracle is not an upper bound.** It is message passing with the true prior, and is below `mplib` in
# 9 of the 28 rows. Its overall lead comes from heavy tails, from graded entries, and from weak
# entries, where no other method solves more than 14 %. At 80 × 200, `mplib` solves 70 % of the Gaussian problems
# with 30 large entries, and reaches its limit sooner on the other two matrix types. The [theory](theory.ipynb) shows how this limit depends on the shape of $A$.
#
# **Initializing the search from the exact tiling adds nothing, at any support size.** The tiling has 0 wins and 0 losses against the
# grid, and 1 win and 1 loss against the greedy path, which takes about a fifth of the time. The value of
# the tiling lies in the selected parameters, the stability map and the optimality certificate.

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# A method of your own is a function `(A, y, size)`. This one selects the entries of the ridge solution
# that are far above the median, and is compared with EM-VAMP on two of the problems.


# %% tags=["demonstration"]
def outstanding(A: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    B, z, _ = mplib.whiten(A, y)
    sizes = np.abs(z @ B) / np.linalg.norm(B, axis=0)
    return np.flatnonzero(sizes > 4.5 * np.median(sizes))


pair = {"mine": outstanding, "EM-VAMP": "vamp"}
small = run_sweep(points[:2], 10, methods=pair, workers=1, progress=False)
compare(small, "mine", "EM-VAMP")[["support_size", "wins", "losses", "p_value"]].round(3)
