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
# # Recovery against the support size
#
# How many large entries can each method recover? This experiment fixes the matrix size and raises the *sparsity level* $s$, the number of large
# entries, from 1 to 40 among 2,500. It reproduces Figures 6 to 8 of the paper.

# %% [markdown] tags=["finding"]
# *These findings are for the default parameters, which are the paper's.*
#
# **The tiling leads clearly on Gamma/Gaussian matrices, as the paper reports.** The rows of these matrices differ widely in scale, so
# the Lasso fails from signal noise and the preconditioned Lasso from measurement noise. With $s = 20$, none of the paper's baselines has a
# success rate above 0.10. At every $s$, the tiling contains the true support in 0.83 to 1.00 of the trials. The paper's selection rule, with the authors' solver,
# succeeds in 0.73 to 0.93.
#
# On Gaussian matrices OMP is best: with $s = 40$ it reaches 0.92, and the tiling 0.26. On circulant matrices the tiling leads OMP
# up to $s = 35$, but that lead comes from reused random numbers, and [vanishes with independent draws](replication.ipynb).
#
# The curves fall because the Lasso shrinks each large entry, and this *shrinkage bias* leaks into the correlations of all other columns. The bias grows with $s$
# until a false column enters before a true one. The [theory](theory.ipynb) notebook predicts the curves from this effect.
#
# **Beyond the paper,** the most likely tile is almost always the true support if the tiling contains it. A local search also reaches supports
# that are not tiles, and `mplib` recovers 0.96 to 1.00 at every point. L1IHT is a strong baseline on the first two matrix types once both terms of its gradient are scaled.

# %% [markdown]
# ## Parameters
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. At other settings than the
# paper's, use the protocol `"independent"`. The [glossary](../docs/glossary.md) defines the terms and the methods.

# %% tags=["parameters"]
matrices: list = ["gaussian", "circulant", "gamma_gaussian"]  # or "toeplitz", or your own
support_sizes: list[int] = None  # the numbers of large entries to visit
m: int = None  # the number of rows
n: int = None  # the number of columns
sigma: float = None  # the norm of the measurement noise over that of the clean measurements
signal_noise: float = 0.2  # the bound on the entries of v
max_support: int = None  # the most entries that a tile may have
beta_range: list = None  # the lowest and the highest beta to tile
path_method: str = "lasso"  # or "lars"
settings: dict = None  # the further settings of a problem of your own
methods: list = None  # by default the ten built-in ones of METHODS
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
# The sweep varies $s$. A *point* of the sweep is one value of $s$ with one type of matrix.

# %% tags=["preflight"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import (
    Model,
    design,
    figures,
    grid,
    plot_sweep,
    run_sweep,
    summaries,
    summarise,
)
from mplib.experiments.baselines import l1iht, lasso, omp, plasso
from mplib.workflow import Workspace

points = design(
    "support_size",
    values=support_sizes,
    matrices=matrices,
    m=m,
    n=n,
    sigma=sigma,
    signal_noise=signal_noise,
    max_support=max_support,
    beta_range=beta_range,
    path_method=path_method,
    settings=settings,
    protocol=protocol,
    seed=seed,
)

# %%
space = Workspace("support_size", output, reuse_stored, inputs=[matrices, methods])

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# We draw the first problem at the last point, and compute its *tiling*: the support of $u$ for every pair of regularization
# parameters (β, α). Tiles with the true support, if there are any, are red. With more
# large entries the true support lies deeper, and a false column is more likely to enter first.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red." tags=["demonstration"]
point = points[-1]
A, y, truth, u, v = point.model.draw(trial=0)
size, betas = len(truth), (point.beta_min, point.beta_max)

tiling = mplib.support_tiling(A, y, max(point.max_support, size), betas, point.path_method)
print(f"A is {A.shape[0]} × {A.shape[1]}, u has {size} entries, and σ is {point.model.sigma:g}.")
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown] tags=["demonstration"]
# Next, each method gets this problem, with known $s$. The two Lassos and "some tile" use an *oracle*: they succeed if the true support is anywhere among their candidates.
# The other methods must select one support. The paper's rule selects the tile that maximizes $\min |u_i| / \max |v_j|$. The last row is our addition,
# [model selection](selection.ipynb) by likelihood with a local search.

# %% tags=["demonstration"]
found = {
    "Lasso": truth in lasso(A, y, size),
    "preconditioned Lasso": truth in plasso(A, y, size),
    "OMP": omp(A, y, size) == truth,
    "L1IHT": l1iht(A, y, size) == truth,
    "some tile": truth in tiling.supports(),
    "the paper's rule": mplib.select_support(tiling, size, "snr", refine=False).support == truth,
    "mplib": mplib.select_support(tiling, size).support == truth,
}
pd.Series(found).to_frame("finds the true support")

# %% [markdown]
# ## The sweep
#
# `run_sweep` repeats this trial for every method at every point, on many random problems. It reuses
# the stored runs that are [still valid](../docs/experiments.md#when-a-stored-run-is-reused), and computes the others.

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
# The *success rate* is the fraction of trials in which a method recovers exactly the true support. The table averages it over the sweep.

# %%
summary = summarise(results)
space.save(summary, "support_size")
figures.readable(summaries.mean_rates(summary))

# %% [markdown] tags=["figure"]
# The first figure shows the paper's methods. The *symmetric difference* counts the false entries plus the missed ones. If our additions ran too, a second figure
# compares them with the best of the paper's methods. The last figure shows the processor time of each method.

# %% alt="Success rate, symmetric difference and seconds of each method against the size of the support, for each type of matrix." tags=["figure"]
results_only = summary.drop(columns="mean_seconds")
space.save(plot_sweep(results_only, figures.OF_THE_PAPER, x="support_size"), "support_size")
if len(beyond := figures.beyond_the_paper(results_only)):
    space.save(plot_sweep(beyond, x="support_size"), "support_size_beyond")
space.save(plot_sweep(summary, x="support_size", measures="seconds"), "support_size_times")

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# A problem is a function that returns `A, y, support`, and a sweep can vary its further parameters. Greedy methods benefit from entries of very different
# magnitudes, which they can remove one by one. Here the setting `largest` controls that spread, down to equal magnitudes.


# %% tags=["demonstration"]
def spread_of_sizes(rng: np.random.Generator, model: Model, largest: float) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    u[support] = np.linspace(1.5, largest, len(support)) * rng.choice([-1, 1], len(support))
    v = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


mine = grid(spread_of_sizes, m=60, n=150, support_size=[4, 10], largest=[1.5, 5])
baselines = ["omp", "mplasso_rank"]
small = summarise(run_sweep(mine, 10, methods=baselines, workers=1, progress=False))
figures.readable(summaries.mean_rates(small, ["largest", "support_size"]))
