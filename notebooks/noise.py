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
# # Recovery against measurement noise
#
# **Which methods survive noise that is added after the measurement?** The support keeps 15 entries
# while ‖δ‖ grows from nothing to a tenth of the clean measurements. These are the paper's Figures
# 12 to 14.
#
# Every setting is a papermill parameter, and `None` means the paper's. The text describes the
# results with the defaults, which are read from the stored trials and spot-checked.

# %% tags=["parameters"]
matrices = ["gaussian", "circulant", "gamma_gaussian"]  # also "toeplitz"
sigmas = None  # a list; the paper has 10 from 0 to 0.1
m = None  # rows
n = None  # columns
support_size = None  # the paper has 15
signal_noise = 0.2  # bound on the entries of v; the paper also mentions 0.3
max_support = None
beta_range = None
path_method = "lasso"  # or "lars"
methods = None  # a list; by default all ten
protocol = "published"  # or "independent"
trials = 100
seed = None
reuse_stored = True  # take trials that match from figures/data
workers = -1
scheduler: str = ""  # the address of a Dask scheduler
output: str = ""  # the folder for tables and figures

# %%
from mplib.experiments import design, figures, run_sweep, summaries, workspace

folder = workspace.output_folder("noise", output)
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
# ## The paper's methods
#
# A trial is a success if the true support is among a method's candidates. The symmetric difference
# counts the wrong and the missing entries of its closest candidate of the true size. Bands are
# 95 % confidence intervals, and `docs/experiments.md` describes the methods.

# %%
summary = summaries.summarise(results)
summary.to_csv(folder / "noise.csv", index=False)
figures.save(figures.plot_sweep(summary, figures.OF_THE_PAPER), folder, "noise")

# %% [markdown]
# On Gaussian and circulant matrices σ hardly matters, since the folded signal noise is far stronger
# than δ in every direction.
#
# Gamma/Gaussian matrices have weak directions in which δ dominates. The pLasso is nearly perfect
# without measurement noise and useless by σ = 0.03. The tiling still holds the true support, at a
# larger β, but the paper's ratio finds it less and less often, because it too divides by the small
# singular values.
#
# ## Beyond the paper

# %%
figures.save(figures.plot_sweep(summary, figures.BEYOND_THE_PAPER), folder, "noise_beyond")

# %% [markdown]
# The evidence does not suffer in that way, because it estimates β and weighs each direction
# accordingly. The exact pseudo-inverse does worse than the published ranking at small σ;
# `replication` explains why.
#
# The success rates, averaged over the sweep:

# %%
summaries.mean_rates(summary)
