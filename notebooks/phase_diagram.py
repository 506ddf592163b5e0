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
# # Phase diagrams
#
# Where does each method stop working? A *phase diagram* shows the success rate over two settings. In compressed sensing these are usually the undersampling ratio $m/n$ and the
# sparsity per measurement $s/m$. A method succeeds below some curve, its *phase transition*, and fails above it. This notebook is our addition to the paper.
#
# Either axis may also be `m`, `n`, `support_size`, `sigma`, `signal_noise`, or a setting of your
# own problem. The [glossary](../docs/glossary.md) defines the terms and the methods.

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **`mplib` succeeds over the largest area, because of its local search and not its tiling.** Its mean success rate is 0.90 on Gaussian matrices, and
# 0.82 on Gamma/Gaussian matrices. OMP after whitening at a fixed β, chosen in hindsight, comes next
# with 0.74 and 0.64. The tiling alone reaches only 0.50 and 0.42, even with an oracle, and on Gaussian matrices is no better than plain OMP.

# %% tags=["parameters"]
x: str = "m/n"  # the setting along the horizontal axis
x_values: list = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]  # its values
y: str = "s/m"  # the setting along the vertical axis
y_values: list = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5]  # its values
matrices: list = ["gaussian", "gamma_gaussian"]  # or your own problems
m: int = 50  # the number of rows; this and the next four hold where no axis sets them
n: int = 100  # the number of columns
support_size: int = 5  # the number of large entries
sigma: float = 0.02  # the norm of the measurement noise over that of the clean measurements
signal_noise: float = 0.2  # the bound on the entries of v
settings: dict = None  # the further settings of a problem of your own
methods: list = [
    "lasso",
    "omp",
    "omp_whitened",
    "omp_damped",
    "mplasso_all",
    "mplasso_refined",
]  # to compare
trials: int = 20  # random problems in each cell, or a range as 50:100
seed: int = 0  # of the random problems
check_theory: bool = True  # also run basis pursuit without noise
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
# Each cell of the diagram is one *point* of a sweep. `plane` turns the two ratios into whole
# numbers of rows and entries, and records the position of each point.

# %% tags=["preflight"]
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import Model, figures, grid, phases, run_sweep, summaries, summarise
from mplib.experiments.baselines import lasso, omp
from mplib.experiments.parsing import as_flag, as_list, as_settings
from mplib.workflow import Workspace

RATIOS = {"m/n": ("m", "n"), "s/m": ("support_size", "m")}


def plane(problems: list, axes: dict, fixed: dict) -> tuple[list, pd.DataFrame]:
    """Return the points of a diagram, and a table of their settings and places."""
    if len({RATIOS.get(axis, [axis])[0] for axis in axes}) < 2:
        raise ValueError(f"x and y set the same thing: {', '.join(axes)}.")
    points, places = [], []
    for values in product(*(as_list(axis, values) for axis, values in axes.items())):
        place = dict(zip(axes, values, strict=True))
        chosen = fixed | place
        for ratio, (part, whole) in RATIOS.items():
            if ratio in axes:
                if not (isinstance(place[ratio], int | float) and place[ratio] >= 0):
                    raise ValueError(f"{ratio} must be a number from 0 up, not {place[ratio]!r}.")
                chosen[part] = max(1, round(chosen.pop(ratio) * chosen[whole]))
        for point in grid(problems, **chosen):
            points.append(point)
            places.append(point.settings() | place)
    return points, pd.DataFrame(places)


fixed = {"m": m, "n": n, "support_size": support_size, "sigma": sigma}
fixed |= {"signal_noise": signal_noise, "seed": seed} | as_settings(settings)
points, places = plane(matrices, {x: x_values, y: y_values}, fixed)

# %%
space = Workspace("phase_diagram", output, reuse_stored, inputs=[matrices, methods])

# %% [markdown] tags=["demonstration"]
# ## One trial by hand
#
# We draw the first problem at the middle of the diagram, and compute its *tiling*: the support of $u$ for every pair of regularization
# parameters (β, α). Tiles with the true support, if there are any, are red.

# %% alt="The tiling of one problem over beta and alpha, with the tiles of the true support in red." tags=["demonstration"]
A, measured, truth, u, v = points[len(points) // 2 + len(points) // 32].model.draw(trial=0)
size = len(truth)

tiling = mplib.support_tiling(A, measured, size)
print(f"A is {A.shape[0]} × {A.shape[1]}, and u has {size} entries.")
mplib.plot_tiling(tiling, highlight=truth)
plt.show()

# %% [markdown] tags=["demonstration"]
# All methods know $s$. The Lasso and "some tile" use an *oracle*: they succeed if the true support is anywhere among their candidates. The other methods must select one support.
# *Whitening* rescales the problem so that the noise has equal variance in all directions.


# %% tags=["demonstration"]
def whitened_omp(beta: float) -> tuple:
    B, z, _ = mplib.whiten(A, measured, beta)
    return omp(B, z, size, centre=False)


found = {
    "Lasso": truth in lasso(A, measured, size),
    "OMP": omp(A, measured, size) == truth,
    "OMP, whitened at β = 0": whitened_omp(0) == truth,
    "OMP, whitened at a fixed β": whitened_omp(np.linalg.norm(A, 2) ** 2 / 1000) == truth,
    "some tile": truth in tiling.supports(),
    "mplib": mplib.select_support(tiling, size).support == truth,
}
pd.Series(found).to_frame("finds the true support")

# %% [markdown]
# ## The sweep
#
# `run_sweep` repeats this trial in every cell. The table gives the fraction of trials with exactly the
# true support, averaged over the diagram.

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

summary = places.merge(summarise(results))
space.save(summary, "phase_diagram")
figures.readable(summaries.mean_rates(summary))

# %% alt="Heat maps of the success rate of each method over the two settings of the diagram." tags=["figure"]
space.save(phases.plot_heat_maps(summary, x, y), "phase_diagram")

# %% [markdown] tags=["figure"]
# The next figure shows the phase transitions: the curves on which each method succeeds in half of the trials.

# %% alt="The curves on which each method succeeds half the time." tags=["figure"]
space.save(phases.plot_contours(summary, x, y), "phase_contours")

# %% [markdown]
# ## A check against theory
#
# Without any noise, *basis pursuit* minimizes $\|u\|_1$ subject to $Au = y$. For large Gaussian
# matrices it succeeds below a known curve and fails above it (Donoho and Tanner, 2009). With the
# normal density $\varphi$ and tail $Q$, and a threshold $\tau$ from 0 to $\infty$, the curve is
#
# $$\frac{m}{n} = \frac{2\varphi(\tau)}{\tau + 2(\varphi(\tau) - \tau Q(\tau))}, \qquad
# \frac{s}{m} = 1 - \frac{\tau Q(\tau)}{\varphi(\tau)} .$$
#
# Scaling the rows changes no solution of $Au = y$, so Gamma/Gaussian matrices must follow it too.

# %% alt="The measured curve of basis pursuit for two kinds of matrix, close to the theoretical one."
if as_flag("check_theory", check_theory):
    axes = {"m/n": [0.2, 0.4, 0.6, 0.8], "s/m": [0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75]}
    noiseless = {"n": 100, "sigma": 0, "signal_noise": 0}
    cells, where = plane(["gaussian", "gamma_gaussian"], axes, noiseless)
    options = {"output": space.trials_folder, "reuse": space.stored, "workers": workers}
    exact = run_sweep(cells, 20, methods="basis_pursuit", **options)
    space.count(exact)
    rates = where.merge(summarise(exact))
    space.save(phases.plot_contours(rates, "m/n", "s/m"), "donoho_tanner")

    halves = {kind: phases.half_way(rows, "m/n", "s/m") for kind, rows in rates.groupby("matrix")}
    levels = pd.DataFrame(halves).assign(theory=phases.donoho_tanner(axes["m/n"]))
    assert levels.sub(levels.theory, axis=0).abs().max(axis=None) < 0.07
    print("The s/m at which basis pursuit succeeds half the time:")
    print(figures.readable(levels).round(2))

# %% [markdown] tags=["demonstration"]
# ## Try a variation
#
# A problem is a function that returns `A, y, support`, and its further parameters can be an axis.
# Here only a fraction of the entries of $A$ is nonzero.


# %% tags=["demonstration"]
def sparse_matrix(rng: np.random.Generator, model: Model, density: float) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    A *= (rng.random(A.shape) < density) / np.sqrt(density)
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


axes = {"density": [0.1, 0.3, 1.0], "support_size": [3, 8, 13]}
mine, where = plane(sparse_matrix, axes, {"m": 50, "n": 100})
small = where.merge(
    summarise(run_sweep(mine, 10, methods="omp_whitened", workers=1, progress=False))
)
small.pivot(index="support_size", columns="density", values="success_rate")
