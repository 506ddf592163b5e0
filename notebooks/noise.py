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
# # Recovery against measurement noise
#
# Which methods tolerate noise that is added after the measurement? Every method here already faces noise in the signal. This
# experiment raises the measurement noise σ from 0 to 0.1, with 15 large entries among 2,500. It reproduces Figures 12 to 14 of the paper.

# %% [markdown] tags=["finding"]
# *These findings are for the default parameters, which are the paper's.*
#
# **Measurement noise matters only on Gamma/Gaussian matrices, as the paper reports.** On Gaussian and circulant
# matrices, the signal noise $Av$ dominates δ in every direction, and the success rates are flat. A Gamma/Gaussian matrix has small singular values,
# along which δ dominates. The preconditioned Lasso amplifies those directions, and its success rate falls from 1.00 without measurement noise to 0.01 at σ = 0.03.
#
# The tiling adapts by moving to a larger β, and still contains the true support in 0.96 to 1.00 of the trials. The paper's selection rule also divides by the small
# singular values. With the authors' solver, its success rate falls from 0.96 to 0.56. The [theory](theory.ipynb) notebook predicts
# these curves from the eigenvalues of $AA^T$.
#
# **Beyond the paper,** selection by likelihood weights each direction by its noise level, and
# `mplib` recovers 0.99 to 1.00 of the supports on Gamma/Gaussian matrices. OMP, with 0.11 to 0.18, works on the
# raw data here. [After whitening](whitened_omp.ipynb) it is a far stronger baseline.

# %% [markdown]
# ## Parameters
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. At other settings than the
# paper's, use the protocol `"independent"`. The [glossary](../docs/glossary.md) defines the terms and the methods.

# %% tags=["parameters"]
matrices: list = ["gaussian", "circulant", "gamma_gaussian"]  # or "toeplitz", or your own
sigmas: list = None  # the levels of measurement noise to visit
m: int = None  # the number of rows
n: int = None  # the number of columns
support_size: int = None  # the number of large entries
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
# The sweep varies σ. A *point* of the sweep is one value of σ with one type of matrix.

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

# %%
space = Workspace("noise", output, reuse_stored, inputs=[matrices, methods])

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# We draw the first problem at the last point, and compute its *tiling*: the support of $u$ for every pair of regularization
# parameters (β, α). Tiles with the true support, if there are any, are red. A small β trusts
# the measurements fully, so strong measurement noise moves the true support to the right.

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
space.save(summary, "noise")
figures.readable(summaries.mean_rates(summary))

# %% [markdown] tags=["figure"]
# The first figure shows the paper's methods. The *symmetric difference* counts the false entries plus the missed ones. If our additions ran too, a second figure
# compares them with the best of the paper's methods. The last figure shows the processor time of each method.

# %% alt="Success rate, symmetric difference and seconds of each method against the measurement noise, for each type of matrix." tags=["figure"]
results_only = summary.drop(columns="mean_seconds")
space.save(plot_sweep(results_only, figures.OF_THE_PAPER, x="sigma"), "noise")
if len(beyond := figures.beyond_the_paper(results_only)):
    space.save(plot_sweep(beyond, x="sigma"), "noise_beyond")
space.save(plot_sweep(summary, x="sigma", measures="seconds"), "noise_times")

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# A problem is a function that returns `A, y, support`, and a sweep can vary its further parameters. Here $v$ follows Student's $t$ distribution at the
# same variance, so with few degrees of freedom some of its entries are large. To compare a method of your own, add a function `(A, y, size)` to `baselines`.


# %% tags=["demonstration"]
def heavy_tails(rng: np.random.Generator, model: Model, freedom: int) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = model.signal_noise * np.sqrt((1 - 2 / freedom) / 3) * rng.standard_t(freedom, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


mine = grid(heavy_tails, m=60, n=150, support_size=7, sigma=[0.02, 0.2], freedom=[3, 30])
baselines = ["omp", "mplasso_rank"]
small = summarise(run_sweep(mine, 10, methods=baselines, workers=1, progress=False))
figures.readable(summaries.mean_rates(small, ["freedom", "sigma"]))
