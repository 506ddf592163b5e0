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
# # Fixed against adaptive β
#
# Is the whole tiling needed, or would one good β do? At a fixed β the method is a single Lasso path, which is cheaper. This experiment measures what is lost by
# using one β for all problems, or a grid of values. It reproduces Figure 15 of the paper.

# %% [markdown] tags=["finding"]
# *These findings are for the default parameters, which are the paper's.*
#
# **On Gamma/Gaussian matrices β must be chosen, but not precisely.** The paper reports that any small β works on circulant
# matrices, while on Gamma/Gaussian matrices no single β matches the adaptive choice at every noise level. Our runs agree, but the margin is small.
# Chosen in hindsight, β = 0.12 comes within 0.04 of the tiling at all four noise levels.
#
# The good values of β form a window. A small β amplifies δ along the small singular values, so the left edge of the window moves right as σ grows. A large β lets a few large
# rows dominate, which sets the right edge at any σ. The [theory](theory.ipynb) notebook predicts both edges, and derives the best β.
#
# **Beyond the paper,** a grid of ten values comes within 0.04 of the tiling at every point, because with 15
# large entries the true support has a wide tile. The tiling removes the need to choose a grid, at [a comparable cost](performance.ipynb).

# %% [markdown]
# ## Parameters
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. At other settings than the
# paper's, use the protocol `"independent"`. The [glossary](../docs/glossary.md) defines the terms and the methods.

# %% tags=["parameters"]
matrices: list = ["circulant", "gamma_gaussian"]  # or "toeplitz", or your own
sigmas: list = [0.02, 0.04, 0.07, 0.1]  # the levels of measurement noise
m: int = None  # the number of rows
n: int = None  # the number of columns
support_size: int = None  # the number of large entries
beta_count: int = 300  # fixed values of beta to try
grid_sizes: list[int] = [1, 2, 3, 5, 10, 20, 50, 100]  # the numbers of values in a grid of beta
signal_noise: float = 0.2  # the bound on the entries of v
max_support: int = None  # the most entries that a tile may have
beta_range: list = None  # the lowest and the highest beta to tile
path_method: str = "lasso"  # or "lars"
settings: dict = None  # the further settings of a problem of your own
methods: list = ["mplasso_all"]  # the only one that the figures need
protocol: str = "published"  # the authors' own draws; or "independent" for fresh ones
trials: int = 100  # random problems at each point, or a range as 50:100
seed: int = None  # of the random problems
version: str = ""  # stored runs of your own functions are reused only under the same version
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
timeout: float = None  # the seconds that one method may take in one trial
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %% [markdown]
# ## The model
#
# Each trial draws $m$ measurements $y = A(u + v) + \delta$ of a signal with $n$ entries.
#
# - The matrix $A$ is of one of three types. A *Gaussian* matrix has $A_{ij} = Z_{ij}/\sqrt m$ with standard normal $Z_{ij}$. The rows of a
#   partial *circulant* matrix are random shifts of one pulse of $\pm 1/\sqrt m$. A *Gamma/Gaussian* matrix has $A_{ij} = g_i Z_{ij}/\sqrt m$,
#   where $g_i \sim \mathrm{Gamma}(1, 1)$ gives each row its own scale.
# - The sparse part $u$ has $s$ nonzero entries at random positions, which form the *true support*. These entries have random
#   signs and magnitudes $|u_j| \sim U(1.5, 5)$, and one magnitude is set to 1.5.
# - The *signal noise* is $v_j \sim U(-a, a)$, where $a$ is `signal_noise`.
# - The *measurement noise* δ is Gaussian, and is scaled to $\|\delta\| = \sigma \|A(u + v)\|$.
#
# These are the problems of the [noise](noise.ipynb) experiment. The parameter β acts as the ratio of the two noise variances, so the best β should grow with σ.

# %% tags=["preflight"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import Model, design, figures, grid, run_sweep, summaries
from mplib.experiments.parsing import as_list
from mplib.workflow import Workspace

points = design(
    "noise",
    values=sigmas,
    matrices=matrices,
    m=m,
    n=n,
    support_size=support_size,
    signal_noise=signal_noise,
    max_support=max_support,
    beta_range=beta_range,
    path_method=path_method,
    settings=settings,
    protocol=protocol,
    seed=seed,
)
if "mplasso_all" not in as_list("methods", methods or "mplasso_all"):
    raise ValueError("methods must include mplasso_all, from which the figures come.")
for count in (beta_count, *as_list("grid_sizes", grid_sizes)):
    if not isinstance(count, int) or count < 1:
        raise ValueError(f"beta_count and grid_sizes must be positive integers, not {count!r}.")

# %%
space = Workspace("fixed_vs_adaptive_beta", output, reuse_stored, inputs=[matrices, methods])

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# We draw the first problem at the last point, and compute its *tiling*: the support of $u$ for every pair of regularization
# parameters (β, α). Tiles with the true support, if there are any, are red. A fixed β is
# one vertical line through this plot.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red." tags=["demonstration"]
point = points[-1]
A, y, truth, u, v = point.model.draw(trial=0)
size, betas = len(truth), (point.beta_min, point.beta_max)

tiling = mplib.support_tiling(A, y, max(point.max_support, size), betas, point.path_method)
print(f"A is {A.shape[0]} × {A.shape[1]}, u has {size} entries, and σ is {point.model.sigma:g}.")
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown] tags=["demonstration"]
# A fixed β succeeds if its line meets a red tile. `grid_paths` computes the Lasso path at single
# values of β, and must agree with the tiling.

# %% tags=["demonstration"]
true_tiles = [tile for tile in tiling.tiles if tile.support == truth]
tried = np.unique(np.clip([1e-6, 1e-4, 1e-2, 1, 100], *betas))
paths = mplib.grid_paths(A, y, tiling.max_support, tried, point.path_method)

on_path = [truth in set(path.support) for _, path in paths.groupby("beta")]
in_tile = [any(t.beta_min <= beta <= t.beta_max for t in true_tiles) for beta in tried]
pd.DataFrame({"on its path": on_path, "in a red tile": in_tile}, pd.Index(tried, name="β")).T

# %% [markdown]
# ## The sweep
#
# One tiling thus shows how every fixed β, and every grid, would have done. Each run of
# `mplasso_all` records the intervals of β on which the true support is a tile. All success rates here use an
# *oracle*: a trial succeeds if the true support is among the candidates.

# %%
results = run_sweep(
    points,
    trials,
    methods=methods,
    output=space.trials_folder,
    reuse=space.stored,
    workers=workers,
    timeout=timeout,
    scheduler=scheduler,
    version=version,
)
space.report(points, results)

# %% [markdown]
# For each noise level, the table compares the whole tiling with the fixed β that is best in hindsight.

# %%
fixed = summaries.fixed_beta_rates(results, beta_count)
space.save(fixed, "fixed_vs_adaptive_beta")

best = fixed.loc[fixed.groupby(["matrix", "sigma"], sort=False).success_rate.idxmax()]
columns = {"beta": "best β", "success_rate": "its success rate", "adaptive_rate": "the tiling's"}
best = best.set_index(["matrix", "sigma"])[list(columns)].rename(columns=columns)
figures.readable(best).map("{:.2g}".format)

# %% [markdown] tags=["figure"]
# Each curve is the fraction of trials in which the path at a fixed β contains the true support. The dashed line is the fraction in which the tiling contains it at any β.

# %% alt="Success rate against a fixed beta at several noise levels, with the whole tiling as dashed lines." tags=["figure"]
space.save(figures.plot_against_beta(fixed, "beta", "fixed β"), "fixed_vs_adaptive_beta")

# %% [markdown]
# The best single β for all noise levels is the value that minimizes the largest shortfall against the tiling.

# %%
fixed["shortfall"] = fixed.adaptive_rate - fixed.success_rate
worst = fixed.groupby(["matrix", "beta"], sort=False).shortfall.max()
least = worst[worst.groupby("matrix", sort=False).idxmin()].reset_index("beta")
figures.readable(least).map("{:.2g}".format)

# %% [markdown] tags=["figure"]
# The paper also describes a discretized method, which computes one path for each of $K$ values of β. We space these values
# evenly in $\log \beta$. A single value lies in the middle of the range, and larger grids include both ends.

# %% alt="Success rate against the number of grid points in beta, with the whole tiling as dashed lines." tags=["figure"]
grids = summaries.grid_rates(results, grid_sizes)
figure = figures.plot_against_beta(grids, "grid_size", "values of β in the grid, K")
space.save(figure, "grid_of_beta")

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# A problem is a function that returns `A, y, support`, and a sweep can vary its further parameters. The window of good β comes from the spread in the scales of the
# rows. Here that spread is a setting, in powers of ten.


# %% tags=["demonstration"]
def uneven_rows(rng: np.random.Generator, model: Model, decades: int) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    A *= np.logspace(0, -decades, model.m)[:, None]
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


mine = grid(uneven_rows, m=80, n=150, support_size=3, decades=[0, 3], beta_range=(1e-8, 1))
small = run_sweep(mine, 10, methods="mplasso_all", workers=1, progress=False)
summaries.fixed_beta_rates(small, 5).pivot(index="decades", columns="beta", values="success_rate")
