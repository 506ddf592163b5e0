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
# # A control: OMP after whitening
#
# How much of the tiling's lead comes from whitening alone? In $y = A(u + v) + \delta$, the noise
# $Av + \delta$ is stronger in some directions than in others. *Whitening* rescales the problem to equalize these directions, and each value of the regularization parameter β does so to some degree.
# The paper compares the tiling with orthogonal matching pursuit (OMP) on the raw data. Here OMP gets the whitening too.
#
# All methods know the sparsity level $s$. The [glossary](../docs/glossary.md) defines the terms and the methods.

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **At the paper's points, whitening explains the whole lead.** OMP recovers 0.18 of the supports on the
# raw data, and 0.87 at the maximum-likelihood β. This equals `mplib` with 0.87, and exceeds the 0.83 of
# the tiling with an oracle. At β = 0 OMP reaches only 0.23, so the paper is right that β matters.
#
# **A rough choice of β suffices, and needs no tiling.** Up to σ = 0.1, OMP at the
# maximum-likelihood β recovers 0.95 to 1.00 of the small problems. At σ = 0.2 on Gamma/Gaussian matrices
# it falls behind, with 0.40 to 0.65 against 0.65 to 0.95 for `mplib`. There a fixed β does nearly as well
# if it suits the noise level, with 0.55 to 0.85 at 0.03 ‖A‖², and badly otherwise, with 0.07
# to 0.17 at 0.001 ‖A‖². `mplib` removes the need to choose this value. With 40 trials,
# these rates are accurate to about 15 percentage points.

# %% tags=["parameters"]
trials: int = 100  # random problems at each of the paper's points, or a range as 50:100
version: str = "1"  # change it after you edit a function here, so that stored runs are not reused
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
timeout: float = None  # the seconds that one method may take in one trial
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %% [markdown]
# ## The model
#
# The problems are [the paper's](noise.ipynb). The matrix is *Gamma/Gaussian*,
# $A_{ij} = g_i Z_{ij}/\sqrt m$ with standard normal $Z_{ij}$ and $g_i \sim \mathrm{Gamma}(1, 1)$.
# The large entries have $|u_j| \sim U(1.5, 5)$, the signal noise is $v_j \sim U(-0.2, 0.2)$, and
# the normal measurement noise is scaled to $\|\delta\| = \sigma \|A(u + v)\|$.
#
# The noise has a covariance proportional to $I + AA^\top/\beta$, where β is the variance of δ over
# that of $v$. So whitening multiplies $A$ and $y$ by
#
# $$(I + AA^\top/\beta)^{-1/2} .$$
#
# Too small a β divides by the weakest singular values of $A$, and amplifies δ. This should hurt
# where δ is strong, and where $A$ is nearly square. So beside the paper's 37 points we take small
# problems of that kind.

# %% tags=["preflight"]
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import design, figures, grid, plot_sweep, run_sweep, summarise
from mplib.experiments.baselines import omp
from mplib.experiments.parsing import as_trials
from mplib.workflow import Workspace

gamma = {"matrices": "gamma_gaussian", "protocol": "independent"}
papers = [p for name in ("noise", "support_size", "dimension") for p in design(name, **gamma)]
small = {"m": 100, "n": [110, 200], "support_size": 8}
noisy = grid(["gaussian", "gamma_gaussian"], sigma=[0, 0.02, 0.05, 0.1, 0.2], **small)

# %%
space = Workspace("whitened_omp", output, reuse_stored)

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# We draw the first problem at the strongest measurement noise, and compute its *tiling*: the support of $u$ for every pair of regularization
# parameters (β, α). Tiles with the true support, if there are any, are red.

# %% alt="The tiling of one noisy problem over beta and alpha." tags=["demonstration"]
A, y, truth, u, v = noisy[-1].model.draw(trial=0)
size = len(truth)

tiling = mplib.support_tiling(A, y, size)
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown]
# OMP can be whitened at a fixed β, which we state as a fraction of ‖A‖². Alternatively it can use the maximum-likelihood β, and re-estimate that β from the support that it finds.


# %%
def omp_at(A: np.ndarray, y: np.ndarray, size: int, share: float) -> tuple:
    B, z, _ = mplib.whiten(A, y, share * np.linalg.norm(A, 2) ** 2)
    return omp(B, z, size, centre=False)


def omp_likely(A: np.ndarray, y: np.ndarray, size: int) -> tuple:
    support = ()
    for _ in range(3):
        B, z, _ = mplib.whiten(A, y, support=support)
        support = omp(B, z, size, centre=False)
    return support


# %% tags=["demonstration"]
found = {"OMP": omp(A, y, size)}
found |= {f"OMP at β = {share:g} ‖A‖²": omp_at(A, y, size, share) for share in (0, 0.001, 0.03)}
found["OMP at the most likely β"] = omp_likely(A, y, size)
found["mplib"] = mplib.select_support(tiling, size).support
pd.Series({name: len(set(s) & set(truth)) for name, s in found.items()}).to_frame(
    f"of {size} found"
)

# %% [markdown]
# ## At the paper's points
#
# Three of these variants are built in: `omp_whitened` at β = 0, `omp_damped` at 0.001 ‖A‖², and
# `omp_likely`. The table gives the fraction of trials with exactly the true support. The tiling with an oracle succeeds if any tile has the true support.

# %%
options = {"output": space.trials_folder, "reuse": space.stored, "version": version}
options |= {"workers": workers, "timeout": timeout, "scheduler": scheduler}
omps = ["omp", "omp_whitened", "omp_damped", "omp_likely"]

tilings = ["mplasso_rank_published", "mplasso_all", "mplasso_refined"]
results = run_sweep(papers, trials, methods=omps + tilings, **options)
space.report(papers, results)

paper = summarise(results)
table = paper.pivot_table("success_rate", "method", "experiment", sort=False)
figures.readable(table.assign(all=paper.groupby("method").success_rate.mean())).round(2)

# %% [markdown]
# ## As the noise grows
#
# The small problems use two fifths of the trials. We add a second fixed β, chosen in hindsight
# for the strongest noise. The first fixed β was chosen likewise for σ = 0.02.

# %% alt="Success rates against the measurement noise on small problems, for OMP under each whitening and for mplib."
methods = {name: name for name in [*omps, "mplasso_refined"]}
methods["OMP at β = 0.03 ‖A‖²"] = partial(omp_at, share=0.03)
numbers = as_trials(trials)
results = run_sweep(noisy, numbers[: max(1, 2 * len(numbers) // 5)], methods=methods, **options)
space.report(noisy, results)

summary = summarise(results)
space.save(pd.concat([paper, summary]), "whitened_omp")
space.save(plot_sweep(summary, x="sigma", measures=["success rate"]), "whitened_omp")

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# Which fixed β is best? A dict of methods sweeps it.

# %% tags=["demonstration"]
shares = {f"{share:g}": partial(omp_at, share=share) for share in (0.001, 0.01, 0.1, 1)}
points = grid("gamma_gaussian", m=60, n=100, support_size=6, sigma=[0.02, 0.2])
rates = summarise(run_sweep(points, 10, methods=shares, workers=1, progress=False))
rates.pivot(index="method", columns="sigma", values="success_rate")
