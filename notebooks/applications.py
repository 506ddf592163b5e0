# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Applications
#
# In a real inverse problem, the sparse part and the dense part rarely share an operator. `mplib`
# takes the general model
#
# $$\tfrac12 \sum_i w_i (Au + Dv + Z\gamma - y)_i^2 + \alpha \sum_j p_j |u_j| + \tfrac{\beta}{2} \|v\|^2 ,$$
#
# if you wish with $u \ge 0$. Here are three uses, each beside the method that a practitioner would
# reach for. The rivals are given the true number of entries, so `mplib` appears both with and without it.

# %% tags=["parameters"]
trials = 10  # simulated problems in each comparison
output: str = ""  # the folder for tables and figures; by default runs/applications

# %%
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import ruptures
from pybaselines import Baseline
from scipy import linalg, ndimage
from skimage import color, data, feature
from sklearn.linear_model import lars_path
from statsmodels.datasets import nile

import mplib
from mplib.experiments import figures
from mplib.experiments.benchmarks import bell
from mplib.workflow import workspace

Array = np.ndarray
folder = workspace.output_folder("applications", output)
figures.use_style()
RED, BLUE, scores = "#D55E00", "#0072B2", {}


def solve(A: Array, y: Array, limit: int, **model: object) -> tuple[mplib.Tiling, mplib.Choice]:
    tiling = mplib.support_tiling(A, y, limit, "auto", **model)
    return tiling, mplib.select_support(tiling)


def both(tiling: mplib.Tiling, choice: mplib.Choice, size: int) -> dict[str, tuple]:
    return {
        "mplib": choice.support,
        "mplib, told the size": mplib.select_support(tiling, size).support,
    }


def tally(found: list, truth: list, reach: float) -> pd.Series:
    """Count the true places with a found one within reach, and the found ones with no true one."""
    found, truth = (
        np.reshape(found, (len(found), 1, np.size(truth[0]))),
        np.reshape(truth, (len(truth), -1)),
    )
    near = np.abs(found - truth).max(axis=2) <= reach
    return pd.Series({"found": near.any(axis=0).sum(), "false": (~near.any(axis=1)).sum()})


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
pull = A.T @ (y - A @ (u + mean + L @ v))
assert np.allclose(pull, beta * np.linalg.solve(L @ L.T, L @ v))
assert np.allclose(pull[u != 0], alpha * np.sign(u[u != 0])) and u.any()

D, Z = A @ np.linalg.pinv(R), A @ null
u, v = mplib.support_tiling(A, y, 20, (1, 3), dense=D, covariates=Z).solution(beta, alpha)
smooth = np.linalg.pinv(R) @ v + null @ np.linalg.lstsq(Z, y - A @ u - D @ v)[0]
pull = A.T @ (y - A @ (u + smooth))
assert np.allclose(pull, beta * R.T @ R @ smooth)
assert np.allclose(pull[u != 0], alpha * np.sign(u[u != 0])) and u.any()

# %% [markdown]
# ## Steps: the Nile
#
# The yearly flow at Aswan from 1871 to 1970 fell after 1898 (Cobb, 1978; public domain, as shipped
# with statsmodels). If column $j$ of $A$ is a step at year $j$, then $\|u\|_1$ is the total variation.
# With $D = A$, the dense part is a random walk: a slow drift of the level. The rival is the exact
# least-squares segmentation of ruptures.

# %%
flow = nile.load_pandas().data
years, y = flow.year.to_numpy(int), flow.volume.to_numpy()
A = np.tri(100)[:, 1:]
tiling, choice = solve(pd.DataFrame(A, columns=years[1:]), y, 8, covariates=np.ones(100))
breaks = ruptures.Dynp(jump=1).fit(y).predict(1)[:-1]
print(
    "The first year of a new level. mplib:",
    years[1:][list(choice.support)],
    "ruptures:",
    years[breaks],
)

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.7))
axes[0].plot(years, y, ".", color="0.5", ms=3)
axes[0].plot(years, A @ (choice.u + choice.v) + choice.covariate_coef, color=RED, label="mplib")
levels = np.concatenate([np.full(len(part), part.mean()) for part in np.split(y, breaks)])
axes[0].plot(years, levels, "--", color=BLUE, label="ruptures")
axes[0].set(xlabel="year", ylabel="flow in 10⁸ m³")
axes[0].legend()
mplib.plot_tiling(tiling, axes[1], highlight=choice)
figures.save(figure, folder, "nile")

# %% [markdown]
# One clear step tells the two apart no further. So we simulate three steps of 3 standard deviations
# in 150 samples, with and without a drift, and count those found to within two samples.

# %%
A, truth, rows = np.tri(150)[:, 1:], [40, 70, 115], {}
for drift, seed in product([0.0, 0.4], range(trials)):
    rng = np.random.default_rng(seed)
    y = A[:, truth] @ rng.choice([-3, 3], 3) + A @ rng.normal(0, drift, 149) + rng.normal(size=150)
    ours = both(*solve(A, y, 6, covariates=np.ones(150)), 3)
    theirs = np.subtract(ruptures.KernelCPD().fit(y).predict(3)[:-1], 1)
    for method, found in (ours | {"ruptures": theirs}).items():
        rows[f"drift {drift}", method, seed] = tally(found, truth, 2)
scores["steps, of 3"] = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
scores["steps, of 3"].round(1)

# %% tags=["remove-input"]
workspace.findings(
    trials == 10,
    """
Without a drift the methods are level, and `mplib` needs no count. With one, ruptures spends breaks on
the drift, and `mplib` finds more when told the size. Left to itself it takes most steps for drift: it
reports nothing false, but **finds less than ruptures**.
""",
)

# %% [markdown]
# ## Peaks on a smooth baseline
#
# Six positive peaks of known shape stand on a curved baseline, as in a spectrum. The baseline gets a
# penalty on its second differences. The usual way is to remove the baseline first, here by arPLS
# (Baek, Park, Ahn and Choo, 2015) from pybaselines, and then run a positive Lasso. We give that an
# oracle: of seven stiffnesses, each problem uses the one that finds most peaks. It keeps the six largest
# local maxima of the coefficients.

# %%
A, R = bell(200, 2.5), np.diff(np.eye(200), 2, axis=0)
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
    return feature.peak_local_max(mass, 2, num_peaks=6).ravel(), u, baseline


rows = {}
for noise, seed in product([0.2, 0.05], range(trials)):
    y, truth = spectrum(seed, noise)
    tiling, choice = solve(A, y, 10, dense=D, covariates=Z, positive=True)
    rival = max(
        (two_steps(y, lam) for lam in np.geomspace(10, 1e7, 7)),
        key=lambda r: tally(r[0], truth, 1).found,
    )
    for method, found in (both(tiling, choice, 6) | {"arPLS and Lasso": rival[0]}).items():
        rows[f"noise {noise}", method, seed] = tally(found, truth, 1)

figure, axes = plt.subplots(1, 2, figsize=(6.5, 2.7))
baseline = D @ choice.v + Z @ choice.covariate_coef
axes[0].plot(y, ".", color="0.5", ms=2)
axes[0].plot(
    np.column_stack([baseline, baseline + A @ choice.u]), color=RED, lw=1, label=["mplib", None]
)
axes[0].plot(rival[2] + A @ rival[1], "--", color=BLUE, lw=1, label="arPLS and Lasso")
axes[0].plot(truth, y[truth] + 0.8, "kv", ms=3, label="true peaks")
axes[0].set(xlabel="channel", ylabel="intensity")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower left", ncols=3)
mplib.plot_tiling(tiling, axes[1], highlight=choice)
figures.save(figure, folder, "peaks")
scores["peaks, of 6"] = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
scores["peaks, of 6"].round(1)

# %% tags=["remove-input"]
workspace.findings(
    trials == 10,
    """
Told the size, `mplib` equals the rival and its oracle, with no stiffness to tune. It does not beat
it. Without the size, and at the stronger noise, it **misses one or two of the six peaks**.
""",
)

# %% [markdown]
# ## Point sources on a diffuse background
#
# The background is a 24 × 24 crop around a galaxy of the Hubble eXtreme Deep Field (NASA, public
# domain, as shipped with scikit-image), at half its resolution. We add five sources, blur by a known
# point-spread function and add noise. In the model, the background is white noise blurred 2.5 times
# as widely. The rival looks for the five highest peaks of a difference of Gaussians, at whichever of
# nine pairs of widths finds most. The sky has compact objects of its own, which count as false here.

# %%
SIDE = 24
sky = color.rgb2gray(data.hubble_deep_field())[458:506, 702:750]
sky = sky.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3)).ravel()
A, D = (np.kron(bell(SIDE, width), bell(SIDE, width)) for width in (1.0, 2.5))
rows = {}
for brightness, seed in product([0.15, 0.5], range(max(1, trials // 2))):
    rng = np.random.default_rng(seed)
    truth = 2 + 3 * np.column_stack(divmod(rng.choice(49, 5, replace=False), 7))
    sources = brightness * A[:, truth @ [SIDE, 1]].sum(axis=1)
    y = A @ sky / A.sum(axis=1) + sources + rng.normal(0, 0.01, SIDE**2)
    tiling, choice = solve(A, y, 12, dense=D, covariates=np.ones(SIDE**2), positive=True)
    ours = {k: np.transpose(np.divmod(s, SIDE)) for k, s in both(tiling, choice, 5).items()}
    picture = y.reshape(SIDE, SIDE)
    filtered = (
        ndimage.gaussian_filter(picture, width) - ndimage.gaussian_filter(picture, width * ratio)
        for width, ratio in product([0.5, 0.75, 1.0], [1.3, 1.6, 2.5])
    )
    peaks = (feature.peak_local_max(image, num_peaks=5) for image in filtered)
    theirs = max(peaks, key=lambda found: tally(found, truth, 1).found)
    for method, found in (ours | {"difference of Gaussians": theirs}).items():
        rows[f"brightness {brightness}", method, seed] = tally(found, truth, 1)

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.6), width_ratios=(1, 1, 1.2))
for ax, image, title in zip(axes, (y, A @ choice.u), ("data", "recovered sources"), strict=False):
    ax.imshow(image.reshape(SIDE, SIDE), cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
for places, marker, colour, name in (
    (truth, "o", "#F0E442", "added"),
    (ours["mplib"], "+", RED, "mplib"),
    (theirs, "x", "#56B4E9", "rival"),
):
    axes[0].plot(
        places[:, 1], places[:, 0], marker, color=colour, mfc="none", ms=7, mew=1, label=name
    )
figure.legend(loc="outside lower left", ncols=3, facecolor="0.7")
mplib.plot_tiling(
    tiling, axes[2], highlight=choice.support if choice.is_tile else None, colorbar=False
)
figures.save(figure, folder, "sources")
scores["sources, of 5"] = pd.DataFrame(rows).T.groupby(level=[0, 1]).mean()
pd.concat(scores, names=["study", "setting", "method"]).to_csv(folder / "applications.csv")
scores["sources, of 5"].round(1)

# %% tags=["remove-input"]
workspace.findings(
    trials == 10,
    """
`mplib` finds every added source, faint ones too, but reports as many other points: the sky's own
compact light is not smooth enough for $Dv$. Told to keep five, it keeps some of those in place of faint
sources, and then **loses to the filter**. The filter is also far faster.
""",
)

# %% [markdown]
# **The largest practical picture is about 64 × 64.** $A$ and $D$ are held dense, with a row and a column
# for each pixel, so memory grows with the fourth power of the side and time with up to the sixth. On one
# core, this study takes 0.4 s at 24 × 24, 14 s and 0.9 GB at 48 × 48, and 87 s and 2.2 GB at 64 × 64.
# Cut a larger picture into overlapping parts.
