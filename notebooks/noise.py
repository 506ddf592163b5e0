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
# **Which methods survive noise that is added after the measurement?** Every method here must
# already cope with noise in the signal. We now let the measurements get noisier too, and count how
# often each method still finds exactly the large entries.
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. Away from
# the paper's settings, use the protocol `"independent"`. The [glossary](../docs/glossary.md)
# explains the terms and the methods.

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
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
timeout: float = None  # the seconds that one method may take in one trial
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %% [markdown]
# ## The model
#
# Each trial draws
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
# The sweep varies σ. A *point* of it is one value of σ with one kind of matrix.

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

# %% [markdown]
# ## One trial by hand
#
# We draw the first problem at the last point, and compute its *tiling*: the support that each pair
# of penalties (β, α) produces. Tiles with the true support, if there are any, are red. Small β, on
# the left, trusts the measurements fully, so strong noise pushes the truth to the right.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red."
space = Workspace("noise", output, reuse_stored)
point = points[-1]
A, y, truth, u, v = point.model.draw(trial=0)
size, betas = len(truth), (point.beta_min, point.beta_max)

tiling = mplib.support_tiling(A, y, max(point.max_support, size), betas, point.path_method)
print(f"A is {A.shape[0]} × {A.shape[1]}, u has {size} entries, and σ is {point.model.sigma:g}.")
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown]
# Now each method gets this problem, and is told the size of the support. The two Lassos and "some
# tile" count as a success if the truth is anywhere among their candidates, so they have an
# *oracle*. The others must name one support. The paper's rule takes the tile with the largest ratio
# of the smallest entry of $u$ to the largest of $v$. The last row is not in the paper: it is our
# choice by likelihood, with a local search ([selection](selection.ipynb)).

# %%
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
# `run_sweep` repeats that trial for every method, at every point, on many random problems. It takes
# the stored runs that [still hold](../docs/experiments.md#when-a-stored-run-is-reused) for today's
# code, and computes the others.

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
# This table has the *success rate*, the share of trials with exactly the true support, averaged
# over the sweep.

# %%
summary = summarise(results)
space.save(summary, "noise")
figures.readable(summaries.mean_rates(summary))

# %% [markdown]
# In the figure, the *symmetric difference* counts the wrong and the missing entries, and the bands
# are 95 % confidence intervals. At the paper's settings, open markers show its published rates. The
# paper's methods come first. If our additions ran too, a second figure sets them beside the best of
# the paper's.

# %% alt="Success rate, wrong entries and seconds of each method against the measurement noise, for each kind of matrix."
space.save(plot_sweep(summary, figures.OF_THE_PAPER, x="sigma"), "noise")
if len(beyond := figures.beyond_the_paper(summary)):
    space.save(plot_sweep(beyond, x="sigma"), "noise_beyond")

# %% [markdown] tags=["finding"]
# ## The finding, at the paper's settings
#
# This section describes the default parameters, whatever ran above.
#
# The paper's Figures 12 to 14 have 15 entries among 2,500, and σ up to 0.1. Its authors found that
# σ has almost no influence on Gaussian and circulant matrices, and a strong one on Gamma/Gaussian
# matrices. Our runs agree.
#
# **Measurement noise matters only where the matrix has weak directions.** On Gaussian and circulant
# matrices, the signal noise $Av$ is far stronger than δ in every direction. The small rows of a
# Gamma/Gaussian matrix make directions in which δ dominates, and the preconditioned Lasso magnifies
# those. Its success rate falls from 1.00 without measurement noise to 0.01 at σ = 0.03. Some tile
# still holds the true support in 0.96 to 1.00 of the trials, at a larger β. But the paper's rule
# falls from 0.96 to 0.56, because it too divides by the small singular values.
#
# **Why the curves look so.** Whitening trades the cross-talk between the columns against the gain on
# δ. Where the eigenvalues of $AA^T$ are alike, that gain stays small at every β, and the curves are
# flat. On Gamma/Gaussian matrices the Lasso has too much cross-talk at any σ, and the preconditioned
# Lasso too much gain at any σ but 0. The [theory](theory.ipynb) notebook predicts these curves from that.
#
# **Beyond the paper,** the likelihood estimates β and weighs each direction accordingly, and
# `mplib` recovers 0.99 to 1.00 of the Gamma/Gaussian supports. OMP, with 0.11 to 0.18, works on the
# raw data here. [Whitening them first](whitened_omp.ipynb) makes it a far stronger rival.

# %% [markdown]
# ## Change it
#
# A problem is a function that returns `A, y, support`, and its further parameters are settings that
# a sweep can vary. Here $v$ follows Student's $t$ distribution at the same variance, so with few
# degrees of freedom some of its entries are large. A rival of your own is a function `(A, y, size)`
# in `rivals`.


# %%
def heavy_tails(rng: np.random.Generator, model: Model, freedom: int) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = model.signal_noise * np.sqrt((1 - 2 / freedom) / 3) * rng.standard_t(freedom, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


mine = grid(heavy_tails, m=60, n=150, support_size=7, sigma=[0.02, 0.2], freedom=[3, 30])
rivals = ["omp", "mplasso_rank"]
small = summarise(run_sweep(mine, 10, methods=rivals, workers=1, progress=False))
figures.readable(summaries.mean_rates(small, ["freedom", "sigma"]))
