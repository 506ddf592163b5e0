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
# # Applications
#
# In a real inverse problem, the sparse part and the dense part rarely share an operator. `mplib`
# therefore accepts the general model
#
# $$\tfrac12 \sum_i w_i (Au + Dv + Z\gamma - y)_i^2 + \alpha \sum_j p_j |u_j| + \tfrac{\beta}{2} \|v\|^2 ,$$
#
# optionally with $u \ge 0$. This notebook, which is our addition to the paper, shows three uses and compares each with a standard method. The competing methods are given the true
# sparsity level $s$, so `mplib` appears both with and without it. The [glossary](../docs/glossary.md) defines the terms.

# %% tags=["parameters"]
trials: int = 10  # simulated problems in each comparison, or a range as 50:100
output: str = ""  # the folder for tables and figures; by default runs/applications

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pybaselines import Baseline
from scipy import linalg, ndimage, signal
from sklearn.linear_model import HuberRegressor, lars_path
from sklearn.model_selection import GridSearchCV
from statsmodels.datasets import nile

import mplib
from mplib.experiments import figures
from mplib.experiments.parsing import as_trials
from mplib.workflow import Workspace

Array = np.ndarray
space = Workspace("applications", output)
OURS, BLUE, scores = figures.OURS, "#0072B2", {}


def solve(A: Array, y: Array, limit: int, **model: object) -> tuple[mplib.Tiling, mplib.Choice]:
    tiling = mplib.support_tiling(A, y, limit, "auto", **model)
    # Where a drift hides every step, a warning says so. The tables count those cases.
    with warnings.catch_warnings(action="ignore", category=mplib.SupportSizeWarning):
        return tiling, mplib.select_support(tiling)


def both(tiling: mplib.Tiling, choice: mplib.Choice, size: int) -> dict[str, tuple]:
    # A given size can force a doubtful entry in. The tables count those that are false.
    with warnings.catch_warnings(action="ignore", category=mplib.ModelWarning):
        told = mplib.select_support(tiling, size)
    return {"mplib": choice.support, "mplib, known s": told.support}


def tally(found: list, truth: list, reach: float) -> pd.Series:
    """Count the true places with a found one within reach, and the found ones with no true one."""
    found, truth = (
        np.reshape(found, (len(found), 1, np.size(truth[0]))),
        np.reshape(truth, (len(truth), -1)),
    )
    near = np.abs(found - truth).max(axis=2) <= reach
    return pd.Series({"found": near.any(axis=0).sum(), "false": (~near.any(axis=1)).sum()})


# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
def blur_matrix(n: int, width: float) -> np.ndarray:
    """Return the convolution with a Gaussian of this standard deviation, with columns of norm 1."""
    kernel = np.exp(-0.5 * (np.arange(n) / width) ** 2)
    return np.asarray(linalg.toeplitz(kernel) / np.sqrt(2 * kernel @ kernel - 1))


def best_breaks(y: np.ndarray, count: int) -> list[int]:
    """Return where the constant levels that fit y best begin, but the first. Each has two samples.

    Dynamic programming: the best k levels up to j are the best k − 1 up to some i, and one more.
    """
    sums, ends = np.append(0.0, np.cumsum(y)), np.arange(len(y) + 1)
    lengths = ends - ends[:, None]
    # One level on y[i:j] lowers the sum of squares by this.
    gains = np.where(lengths >= 2, (sums - sums[:, None]) ** 2 / np.maximum(lengths, 1), -np.inf)
    best, starts = gains[0], []
    for _ in range(count):
        totals = best[:, None] + gains
        best = totals.max(axis=0)
        starts.append(totals.argmax(axis=0))
    breaks = [len(y)]
    for start in reversed(starts):
        breaks.insert(0, int(start[breaks[0]]))
    return breaks[:-1]


# %% [markdown]
# ## From a prior to `dense` and `covariates`
#
# **A prior mean and covariance.** If $v \sim N(\mu, LL^T)$, write $v = \mu + Lv'$. Then $D = AL$, and
# $y - A\mu$ is the datum.
#
# **A smoothness penalty** $\|Rv\|^2$, such as second differences, leaves the null space of $R$ free.
# Write $v = R^+ v' + N\gamma$, with $N$ a basis of that space. Then $D = AR^+$ and $Z = AN$.
#
# Both are checked here against the conditions for a minimum of the functional as first written.

# %%
rng = np.random.default_rng(0)
A, y, mean = rng.standard_normal((20, 30)), rng.standard_normal(20), rng.standard_normal(30)
L, R = np.linalg.cholesky(0.8 ** linalg.toeplitz(np.arange(30))), np.diff(np.eye(30), 2, axis=0)
beta, alpha, null = 2.0, 0.5, linalg.null_space(R)

u, v = mplib.support_tiling(A, y - A @ mean, 20, (1, 3), dense=A @ L).solution(beta, alpha)
correlations = A.T @ (y - A @ (u + mean + L @ v))
assert np.allclose(correlations, beta * np.linalg.solve(L @ L.T, L @ v))
assert np.allclose(correlations[u != 0], alpha * np.sign(u[u != 0])) and u.any()

D, Z = A @ np.linalg.pinv(R), A @ null
u, v = mplib.support_tiling(A, y, 20, (1, 3), dense=D, covariates=Z).solution(beta, alpha)
smooth = np.linalg.pinv(R) @ v + null @ np.linalg.lstsq(Z, y - A @ u - D @ v)[0]
correlations = A.T @ (y - A @ (u + smooth))
assert np.allclose(correlations, beta * R.T @ R @ smooth)
assert np.allclose(correlations[u != 0], alpha * np.sign(u[u != 0])) and u.any()

# %% [markdown]
# ## Steps: the Nile
#
# The yearly flow at Aswan from 1871 to 1970 fell after 1898 (Cobb, 1978; public domain, as shipped
# with statsmodels). If column $j$ of $A$ is a step at year $j$, then $\|u\|_1$ is the total variation.
# With $D = A$, the dense part is a random walk: a slow drift of the level. We compare with the exact
# least-squares *segmentation*: the constant levels that fit best, for a given number of breaks.

# %% alt="The Nile's yearly flow with a drop after 1898, fitted by mplib and by segmentation, and beside it the tiling." jupyter={"source_hidden": true} tags=["hide-input"]
flow = nile.load_pandas().data
years, y = flow.year.to_numpy(int), flow.volume.to_numpy()
A = np.tri(100)[:, 1:]
tiling, choice = solve(pd.DataFrame(A, columns=years[1:]), y, 8, covariates=np.ones(100))
breaks = best_breaks(y, 1)
print(
    "The first year of a new level. mplib:",
    years[1:][list(choice.support)],
    "segmentation:",
    years[breaks],
)

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.7))
axes[0].plot(years, y, ".", color="0.5", ms=3)
axes[0].plot(years, A @ (choice.u + choice.v) + choice.covariate_coef, color=OURS, label="mplib")
levels = np.concatenate([np.full(len(part), part.mean()) for part in np.split(y, breaks)])
axes[0].plot(years, levels, "--", color=BLUE, label="segmentation")
axes[0].set(xlabel="year", ylabel="flow in 10⁸ m³")
axes[0].legend()
mplib.plot_tiling(tiling, axes[1], highlight=choice)
space.save(figure, "nile")

# %% [markdown]
# Both find this one clear step. So we simulate three steps of 3 standard deviations
# in 150 samples, with and without a drift, and count those found to within two samples.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
A, truth, rows = np.tri(150)[:, 1:], [40, 70, 115], {}
for drift, seed in product([0.0, 0.4], as_trials(trials)):
    rng = np.random.default_rng(seed)
    y = A[:, truth] @ rng.choice([-3, 3], 3) + A @ rng.normal(0, drift, 149) + rng.normal(size=150)
    ours = both(*solve(A, y, 6, covariates=np.ones(150)), 3)
    theirs = np.subtract(best_breaks(y, 3), 1)
    for method, found in (ours | {"segmentation": theirs}).items():
        rows[f"drift {drift}", method, seed] = tally(found, truth, 2)
scores["steps, of 3"] = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
scores["steps, of 3"].round(1)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# Without a drift the two methods are level, and `mplib` does not need the number of steps. With a drift, segmentation spends breaks on
# the drift, and `mplib` with known $s$ finds more steps. With unknown $s$ it attributes most steps to the drift: it
# reports almost no false step, but **finds fewer steps than segmentation**.

# %% [markdown]
# ## Peaks on a smooth baseline
#
# Six positive peaks of known shape stand on a curved baseline, as in a spectrum. The baseline gets a
# penalty on its second differences. The usual way is to remove the baseline first, here by arPLS
# (Baek, Park, Ahn and Choo, 2015) from pybaselines, and then run a positive Lasso. We give that an
# oracle: of seven stiffnesses, each problem uses the one that finds most peaks. It keeps the six largest
# local maxima of the coefficients.

# %% alt="Two spectra with six marked peaks on a curved baseline. At low noise both methods find all six. At high noise mplib misses several that arPLS finds." jupyter={"source_hidden": true} tags=["hide-input"]
A, R = blur_matrix(200, 2.5), np.diff(np.eye(200), 2, axis=0)
D, Z, axis = np.linalg.pinv(R), linalg.null_space(R), np.linspace(0, 1, 200)


def spectrum(seed: int, noise: float) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    places = 15 + 30 * np.arange(6) + rng.integers(0, 20, 6)
    baseline = 3 * np.sin(2 * np.pi * (1.5 * axis + rng.uniform())) + 4 * axis
    return A[:, places] @ rng.uniform(1, 3, 6) + baseline + rng.normal(0, noise, 200), places


def two_steps(y: Array, stiffness: float) -> tuple[Array, Array, Array]:
    baseline = Baseline().arpls(y, lam=stiffness)[0]
    u = lars_path(A, y - baseline, method="lasso", positive=True, max_iter=30)[2][:, -1]
    mass = ndimage.convolve1d(u, [0.5, 1, 0.5])
    peaks = signal.find_peaks(mass, distance=3)[0]
    return peaks[np.argsort(-mass[peaks])[:6]], u, baseline


rows, fits = {}, {}
for noise, seed in product([0.2, 0.05], as_trials(trials)):
    y, truth = spectrum(seed, noise)
    tiling, choice = solve(A, y, 10, dense=D, covariates=Z, positive=True)
    rival = max(
        (two_steps(y, lam) for lam in np.geomspace(10, 1e7, 7)),
        key=lambda r: tally(r[0], truth, 1).found,
    )
    for method, found in (both(tiling, choice, 6) | {"arPLS and Lasso": rival[0]}).items():
        rows[f"noise {noise}", method, seed] = tally(found, truth, 1)
    fits[noise, seed] = y, truth, choice, rival[0]

worst = min(as_trials(trials), key=lambda seed: rows["noise 0.2", "mplib", seed].found)
shown = {"noise 0.05": fits[0.05, 0], "noise 0.2, our worst case": fits[0.2, worst]}
figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.9))
for ax, (title, (y, truth, choice, theirs)) in zip(axes, shown.items(), strict=True):
    baseline, ours = D @ choice.v + Z @ choice.covariate_coef, list(choice.support)
    ax.plot(y, ".", color="0.5", ms=2)
    ax.plot(np.column_stack([baseline, baseline + A @ choice.u]), color=OURS, lw=1)
    ax.plot(truth, y[truth] + 0.7, "kv", ms=3, label="true peaks")
    ax.plot(ours, y[ours] + 1.3, "o", color=OURS, ms=3, label="mplib, with its fit")
    ax.plot(theirs, y[theirs] + 1.9, "s", color=BLUE, ms=3, label="arPLS and Lasso, known s")
    ax.set(xlabel="channel", ylabel="intensity", title=title)
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
space.save(figure, "peaks")
scores["peaks, of 6"] = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
scores["peaks, of 6"].round(1)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# With known $s$, `mplib` is about level with arPLS and its oracle, and has no stiffness to tune. With unknown $s$ and the stronger noise, it **misses 1.6 of the six peaks** on average, and
# more in the worst case, which is shown on the right.

# %% [markdown]
# ## Outliers
#
# One misplaced decimal point in $y$ can empty the support. By default the estimator recognizes such a [gross error](../docs/api.md#violated-assumptions-and-their-corrections)
# by the gap between its residual and the others, and gives its row a weight of 0.
#
# These tables have 100 rows and four large effects of size 2, under noise of size 1. Some rows are off by
# 20 to 40. The competing method is scikit-learn's `HuberRegressor`, with its regularization parameter chosen by cross-validation. Its
# support consists of its four largest coefficients. The *error* is the root mean square on new, clean rows, and cannot be below 1.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
truth, rows = (0, 1, 2, 3), {}
for n, count, seed in product([30, 200], [0, 1, 5], as_trials(trials)):
    rng = np.random.default_rng(seed)
    X, coefficients = rng.standard_normal((600, n)), rng.normal(0, 0.03, n)
    coefficients[:4] += 2
    y = X @ coefficients + rng.standard_normal(600)
    y[:count] += rng.uniform(20, 40, count) * rng.choice([-1, 1], count)
    models = {
        "mplib, outliers=False": mplib.MultiPenaltyLasso(max_support=8, outliers=False),
        "mplib": mplib.MultiPenaltyLasso(max_support=8),
        "HuberRegressor": GridSearchCV(
            HuberRegressor(), {"alpha": [0.1, 3, 30]}, scoring="neg_mean_absolute_error", cv=3
        ),
    }
    for method, model in models.items():
        with warnings.catch_warnings(action="ignore"):
            model.fit(X[:100], y[:100])
        model = getattr(model, "best_estimator_", model)
        support = getattr(model, "support_", np.sort(np.argsort(-np.abs(model.coef_))[:4]))
        rows[f"{n} columns, {count} outliers", method, seed] = {
            "exact support": tuple(support) == truth,
            "error": np.sqrt(np.mean((y[100:] - model.predict(X[100:])) ** 2)),
            "warned": hasattr(model, "choice_") and bool(model.remedies_ or model.choice_.doubts),
        }
scores["outliers"] = pd.DataFrame(rows).T.astype(float).groupby(level=[0, 1], sort=False).mean()
space.save(pd.concat(scores, names=["study", "setting", "method"]), "applications", index=True)
scores["outliers"].round(1)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# Five outliers ruin the fit with `outliers=False`, but it always warns. By default every support is exact, and
# clean tables lose nothing. `HuberRegressor`, with known $s$, finds 80 to 100 % of the supports.
# It has no sparse part, so on the wide tables its predictions have three times the error.
