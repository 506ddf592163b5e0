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
# # A fixed β against the whole tiling
#
# **Is the tiling needed, or would one good β do?** Each trial records the intervals of β on which
# the true support is a tile. From these follows exactly how any fixed β, or any grid, would have
# done. The trials are those of the `noise` notebook, and the first figure is the paper's Figure 15.
#
# Every setting is a papermill parameter, and `None` means the paper's. The text describes the
# results with the defaults, which are read from the stored trials and spot-checked.

# %% tags=["parameters"]
matrices = ["circulant", "gamma_gaussian"]  # also "toeplitz"
sigmas = [0.02, 0.04, 0.07, 0.1]
m = None  # rows
n = None  # columns
support_size = None  # the paper has 15
beta_count = 300  # fixed values of β to try
grid_sizes = [1, 2, 3, 5, 10, 20, 50, 100]
signal_noise = 0.2  # bound on the entries of v; the paper also mentions 0.3
max_support = None
beta_range = None
path_method = "lasso"  # or "lars"
methods = ["mplasso_all"]  # the only one that the figures need
protocol = "published"  # or "independent"
trials = 100
seed = None
reuse_stored = True  # take trials that match from figures/data
workers = -1
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %%
from mplib.experiments import design, figures, run_sweep, summaries, workspace

folder = workspace.output_folder("fixed_vs_adaptive_beta", output)
figures.use_style()
points = design(
    "noise",
    matrices=matrices,
    values=sigmas,
    m=m,
    n=n,
    support_size=support_size,
    signal_noise=signal_noise,
    max_support=max_support,
    beta_range=beta_range,
    path_method=path_method,
    protocol=protocol,
    seed=seed,
)
results = run_sweep(
    points,
    trials,
    methods=methods,
    output=folder,
    reuse=workspace.stored_trials() if reuse_stored else (),
    workers=workers,
    scheduler=scheduler,
)
print(workspace.spot_check(points, results))

# %% [markdown]
# ## One β for all problems
#
# Each curve is the share of trials in which the path at that β holds the true support, with a 95 %
# confidence band. The dashed line is the share in which the tiling holds it anywhere.

# %%
fixed = summaries.fixed_beta_rates(results, beta_count)
fixed.to_csv(folder / "fixed_vs_adaptive_beta.csv", index=False)
figures.save(figures.plot_against_beta(fixed, "beta", "fixed β"), folder, "fixed_vs_adaptive_beta")

# %%
best = fixed.loc[fixed.groupby(summaries.POINT, sort=False).success_rate.idxmax()]
columns = {"value": "σ", "beta": "best β", "success_rate": "its rate", "adaptive_rate": "tiling"}
best.rename(columns=columns).set_index(["matrix", "σ"])[["best β", "its rate", "tiling"]].map(
    "{:.2g}".format
)

# %% [markdown]
# On circulant matrices any small β does about as well as the whole tiling. On Gamma/Gaussian
# matrices the good values form a window that narrows and moves up as the noise grows, and both ends
# of the range fail. So β has to be chosen, though the best single value, picked in hindsight, comes
# within 0.03 of the tiling.
#
# ## A grid of K values
#
# The paper's discretised method computes one path for each of K values of β, evenly spaced in
# log β. A single value sits in the middle of the range; larger grids include both ends, and need
# not contain the smaller ones.

# %%
grids = summaries.grid_rates(results, grid_sizes)
figure = figures.plot_against_beta(grids, "grid_size", "values of β in the grid, K")
figures.save(figure, folder, "grid_of_beta")

# %% [markdown]
# Two values are just the two ends, nearly the pLasso and the Lasso, and on Gamma/Gaussian matrices
# both fail. From about ten values on, a grid comes close to the tiling on these problems, since 15
# entries leave the true support a wide tile. Thin tiles matter near the limit of recovery, as in
# the first figure of `method`. The tiling also costs less than a fine grid (see `performance`).
