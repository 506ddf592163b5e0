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
# # A fixed β against the whole tiling
#
# **Is the tiling needed, or would one good β do?** At one value of β the method is a single Lasso
# path, which is cheaper. We measure what is lost by fixing β for all problems, and by trying only a
# grid of values.
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. Away from
# the paper's settings, use the protocol `"independent"`. The [glossary](../docs/glossary.md)
# explains the terms and the methods.

# %% tags=["parameters"]
matrices: list = ["circulant", "gamma_gaussian"]  # or "toeplitz", or your own
sigmas: list = [0.02, 0.04, 0.07, 0.1]  # the levels of measurement noise
m: int = None  # the number of rows
n: int = None  # the number of columns
support_size: int = None  # the number of large entries
beta_count: int = 300  # fixed values of beta to try
grid_sizes: list = [1, 2, 3, 5, 10, 20, 50, 100]  # the numbers of values in a grid of beta
signal_noise: float = 0.2  # the bound on the entries of v
max_support: int = None  # the most entries that a tile may have
beta_range: list = None  # the lowest and the highest beta to tile
path_method: str = "lasso"  # or "lars"
settings: dict = None  # the further settings of a problem of your own
methods: list = ["mplasso_all"]  # the only one that the figures need
protocol: str = "published"  # the authors' own draws; or "independent" for fresh ones
trials: int = 100  # random problems at each point, or a range as 50:100
seed: int = None  # of the random problems
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
timeout: float = None  # the seconds that one method may take in one trial
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %% [markdown]
# ## The model
#
# The problems are those of the [noise](noise.ipynb) experiment. Each trial draws
#
# $$y = A(u + v) + \delta$$
#
# from $m$ measurements of a signal with $n$ entries.
#
# - The matrix $A$ is *Gaussian*, $A_{ij} = Z_{ij}/\sqrt m$ with standard normal $Z_{ij}$;
#   *circulant*, with rows that are random shifts of one pulse of $\pm 1/\sqrt m$; or
#   *Gamma/Gaussian*, $A_{ij} = g_i Z_{ij}/\sqrt m$, where $g_i \sim \mathrm{Gamma}(1, 1)$ gives
#   each row its own size.
# - The sparse part $u$ has $s$ large entries at random places, its *support*. They have random
#   signs and sizes $|u_j| \sim U(1.5, 5)$, with one set to 1.5.
# - The *signal noise* is $v_j \sim U(-a, a)$, where $a$ is `signal_noise`.
# - The *measurement noise* δ is normal, and scaled to $\|\delta\| = \sigma \|A(u + v)\|$.
#
# The penalty β plays the part of the ratio of the two noises' variances, so the best β should grow
# with σ.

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

# %% [markdown]
# ## One trial by hand
#
# We draw the first problem at the last point, and compute its *tiling*: the support that each pair
# of penalties (β, α) produces. Tiles with the true support, if there are any, are red. A fixed β is
# one vertical line through this picture.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red."
space = Workspace("fixed_vs_adaptive_beta", output, reuse_stored)
point = points[-1]
A, y, truth, u, v = point.model.draw(trial=0)
size, betas = len(truth), (point.beta_min, point.beta_max)

tiling = mplib.support_tiling(A, y, max(point.max_support, size), betas, point.path_method)
print(f"A is {A.shape[0]} × {A.shape[1]}, u has {size} entries, and σ is {point.model.sigma:g}.")
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown]
# A fixed β succeeds if its line meets a red tile. `grid_paths` computes the Lasso path at single
# values of β, and must agree with the tiling.

# %%
true_tiles = [tile for tile in tiling.tiles if tile.support == truth]
tried = np.unique(np.clip([1e-6, 1e-4, 1e-2, 1, 100], *betas))
paths = mplib.grid_paths(A, y, tiling.max_support, tried, point.path_method)

on_path = [truth in set(path.support) for _, path in paths.groupby("beta")]
in_tile = [any(t.beta_min <= beta <= t.beta_max for t in true_tiles) for beta in tried]
pd.DataFrame({"on its path": on_path, "in a red tile": in_tile}, pd.Index(tried, name="β")).T

# %% [markdown]
# ## The sweep
#
# So one tiling tells how every fixed β, and every grid, would have done. Each trial of
# `mplasso_all` records the intervals of β on which the true support is a tile. Its success has an
# *oracle*: it is enough that the truth is among the tiles.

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
)
space.report(points, results)

# %% [markdown]
# For each noise level, the table has the fixed β that does best in hindsight, beside the whole
# tiling.

# %%
fixed = summaries.fixed_beta_rates(results, beta_count)
space.save(fixed, "fixed_vs_adaptive_beta")

best = fixed.loc[fixed.groupby(["matrix", "sigma"], sort=False).success_rate.idxmax()]
columns = {"beta": "best β", "success_rate": "its success rate", "adaptive_rate": "the tiling's"}
best = best.set_index(["matrix", "sigma"])[list(columns)].rename(columns=columns)
figures.readable(best).map("{:.2g}".format)

# %% [markdown]
# Each curve is the share of trials in which the path at that β holds the true support, with a 95 %
# confidence band. The dashed line is the share in which the tiling holds it anywhere.

# %% alt="Success rate against a fixed beta at several noise levels, with the whole tiling as dashed lines."
space.save(figures.plot_against_beta(fixed, "beta", "fixed β"), "fixed_vs_adaptive_beta")

# %% [markdown]
# One β for all noise levels at once is the value whose largest shortfall against the tiling is
# least.

# %%
fixed["shortfall"] = fixed.adaptive_rate - fixed.success_rate
worst = fixed.groupby(["matrix", "beta"], sort=False).shortfall.max()
least = worst[worst.groupby("matrix", sort=False).idxmin()].reset_index("beta")
figures.readable(least).map("{:.2g}".format)

# %% [markdown]
# The paper's discretised method computes one path for each of $K$ values of β, and leaves their
# spacing open. We space them evenly in $\log \beta$. A single value sits in the middle of the
# range, and larger grids include both ends.

# %% alt="Success rate against the number of grid points in beta, with the whole tiling as dashed lines."
grids = summaries.grid_rates(results, grid_sizes)
figure = figures.plot_against_beta(grids, "grid_size", "values of β in the grid, K")
space.save(figure, "grid_of_beta")

# %% [markdown] tags=["finding"]
# ## The finding, at the paper's settings
#
# This section describes the default parameters, whatever ran above.
#
# The first figure is the paper's Figure 15. Its authors found that any small β will do on circulant
# matrices, but that on Gamma/Gaussian ones no single β equals the tiling at every noise level. Our
# runs agree, but the margin is small.
#
# **β has to be chosen, but not precisely.** On Gamma/Gaussian matrices the good values form a
# window that narrows and moves up as the noise grows, and both ends of the range fail. Picked in
# hindsight, β = 0.12 comes within 0.04 of the tiling at all four noise levels.
#
# **Why the curves look so.** A small β magnifies δ along the weak rows, which sets the left edge of the
# window and moves it right as σ grows. A large β lets the strong rows drown the others, which sets the
# right edge, whatever σ is. The [theory](theory.ipynb) notebook predicts both, and has a formula for the best β.
#
# **Beyond the paper,** a grid of ten values comes within 0.04 of the tiling at every point, since 15
# entries leave the true support a wide tile. What the tiling saves is the choice of a grid, and it
# gives the whole map at [a comparable cost](performance.ipynb).

# %% [markdown]
# ## Change it
#
# A problem is a function that returns `A, y, support`, and its further parameters are settings that
# a sweep can vary. The window of good β comes from the spread in the rows' sizes. Here that spread
# is a setting, in powers of ten.


# %%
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
