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
# # Recovery against the number of columns
#
# **How far can a fixed number of measurements be stretched?** Without noise in the signal, the
# number of columns hardly matters: the rows that recovery needs grow only with its logarithm. But
# each new column brings its own signal noise, and all of it *folds* onto the same few measurements.
#
# Every setting below is a papermill parameter, and `None` stands for the paper's value. Away from
# the paper's settings, use the protocol `"independent"`. The [glossary](../docs/glossary.md)
# explains the terms and the methods.

# %% tags=["parameters"]
matrices: list = ["gaussian", "circulant", "gamma_gaussian"]  # or "toeplitz", or your own
dimensions: list = None  # the numbers of columns to visit
m: int = None  # the number of rows
support_size: int = None  # the number of large entries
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
# The sweep varies $n$. A *point* of it is one value of $n$ with one kind of matrix. Each entry of
# $Av$ has a variance of about $(n/m)\, a^2/3$, while the signal stays as it is.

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
    "dimension",
    values=dimensions,
    matrices=matrices,
    m=m,
    support_size=support_size,
    sigma=sigma,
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
# We draw the first problem at the point whose matrix is most nearly square, and compute its
# *tiling*: the support that each pair of penalties (β, α) produces. Tiles with the true support, if
# there are any, are red. A nearly square matrix has tiny singular values, along which a small β
# magnifies δ.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red."
space = Workspace("dimension", output, reuse_stored)
point = min(reversed(points), key=lambda point: abs(point.model.n - point.model.m))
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
space.save(summary, "dimension")
figures.readable(summaries.mean_rates(summary))

# %% [markdown]
# In the figure, the *symmetric difference* counts the wrong and the missing entries, and the bands
# are 95 % confidence intervals. At the paper's settings, open markers show its published rates. The
# paper's methods come first. If our additions ran too, a second figure sets them beside the best of
# the paper's.

# %% alt="Success rate, wrong entries and seconds of each method against the number of columns, for each kind of matrix."
space.save(plot_sweep(summary, figures.OF_THE_PAPER, x="n"), "dimension")
if len(beyond := figures.beyond_the_paper(summary)):
    space.save(plot_sweep(beyond, x="n"), "dimension_beyond")

# %% [markdown] tags=["finding"]
# ## The finding, at the paper's settings
#
# This section describes the default parameters, whatever ran above.
#
# The paper's Figures 9 to 11 have 250 rows, 20 entries, and 32 to 32,768 columns. Its authors found
# that OMP is best on Gaussian matrices, and that the tiling is the most consistent across the three
# kinds. Our runs agree.
#
# **Noise folding ends every method.** With 512 columns the paper's rule recovers 0.52 to 0.94 of
# the supports, by the kind of matrix, and with 1,024 only 0.01 to 0.23. OMP lasts longer on
# Gaussian matrices, with 0.96 at 1,024 columns. On Gamma/Gaussian matrices the preconditioned Lasso
# falls from 1.00 at 128 columns to 0.00 at 256, where the matrix is nearly square. A positive β
# guards against that.
#
# **Why the curves look so.** Even after whitening, each column hears the signal noise of all others,
# with a variance that grows as $n/m - 1$. So every curve ends in a cliff. The tiling gets there sooner
# than the local search, since the Lasso's shrinkage adds to that noise. The [theory](theory.ipynb)
# notebook predicts where each cliff lies.
#
# **Beyond the paper,** the local search moves the limit out by a factor of two to three: `mplib`
# recovers 0.82 to 0.99 with 1,024 columns, and 0.14 to 0.50 with 2,048. It cannot remove the limit,
# because the folded noise keeps growing.

# %% [markdown]
# ## Change it
#
# A problem is a function that returns `A, y, support`, and its further parameters are settings that
# a sweep can vary. Is it really the folded noise that ends recovery, and not the larger choice of
# columns? Here only the first `noisy` entries of the signal have any noise.


# %%
def partly_noisy(rng: np.random.Generator, model: Model, noisy: int) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    v[noisy:] = 0
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


mine = grid(partly_noisy, m=60, n=[100, 800], support_size=6, noisy=[100, 800])
rivals = ["omp", "mplasso_rank"]
small = summarise(run_sweep(mine, 10, methods=rivals, workers=1, progress=False))
figures.readable(summaries.mean_rates(small, ["noisy", "n"]))
