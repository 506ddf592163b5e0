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
# # Toeplitz matrices, LARS and the range of β
#
# The paper makes three claims without a figure. This notebook tests each at the paper's sizes. The
# [glossary](../docs/glossary.md) defines the terms and the methods.

# %% [markdown] tags=["finding"]
# *These findings are for the default parameters.*
#
# **Toeplitz matrices behave like circulant ones.** No method's mean success rate differs by more than 0.014 between the two. At single support sizes the rates of the tiling differ by up to 0.07,
# which is within the sampling error.
#
# **LARS and the Lasso succeed on exactly the same problems**, in all 4,800 trials. They also have nearly the same number of tiles, so LARS is not faster in our engine.
#
# **The tiling does change above β = 100, but we found no success that changes.** Of 2,537 problems that we tile over all β, 87 % to 100 % have supports that occur only above 100, depending on the
# matrix type. On these problems the wider range alters no success of the oracle or of the paper's rule.

# %% tags=["parameters"]
trials: int = 100  # random problems at each point, or a range as 50:100
version: str = "1"  # change it after you edit a function here, so that stored rows are not reused
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
output: str = ""  # the folder for tables and figures; by default runs/variants

# %%
import warnings

import numpy as np
import pandas as pd
from IPython.display import display

import mplib
from mplib.experiments import compare, design, figures, plot_sweep, run_sweep, summaries, summarise
from mplib.experiments.parsing import as_trials
from mplib.workflow import Workspace, committed

space = Workspace("variants", output, reuse_stored)
options = {"output": space.trials_folder, "reuse": space.stored, "workers": workers}

# %% [markdown]
# ## Toeplitz matrices
#
# The rows of a partial *circulant* matrix are cyclic shifts of one random ±1 pulse. In a partial *Toeplitz* matrix the shifts do
# not wrap around. A footnote of the paper reports similar results for the two. We repeat the
# [support-size experiment](support_size.ipynb) with both, on independent draws.

# %%
points = design("support_size", matrices=["circulant", "toeplitz"], protocol="independent")
methods = ["lasso", "plasso", "omp", "l1iht_published", "mplasso_all", "mplasso_rank"]
results = run_sweep(points, trials, methods=methods, **options)
space.report(points, results)
toeplitz = summarise(results)
figures.readable(summaries.mean_rates(toeplitz))

# %% alt="Success rates of six methods against the support size. The curves for circulant and Toeplitz matrices are alike." tags=["figure"]
without_markers = toeplitz.assign(experiment="variant")  # the paper has no such rates
space.save(plot_sweep(without_markers, x="support_size", measures="success rate"), "toeplitz")

# %% [markdown]
# ## LARS
#
# *Least angle regression* (LARS) follows the Lasso path, except that no column ever leaves the active set. The paper reports that
# the two barely differ, and recommends LARS as more efficient. We run both on the same problems, and compare them trial by trial. In the figure, the curves for LARS cover those for the Lasso.

# %%
points = [
    point
    for way in ("lasso", "lars")
    for point in design("support_size", path_method=way, protocol="independent")
]
results = run_sweep(points, trials, methods=["mplasso_all", "mplasso_rank"], **options)
space.report(points, results)
lars = summarise(results)
space.save(pd.concat([toeplitz, lars]), "variants")

paired = compare(results, "lasso", "lars", by=["matrix", "method"], column="path_method")
names = {"wins": "only the Lasso succeeds", "losses": "only LARS succeeds"}
figures.readable(paired[["matrix", "method", "trials", *names]].rename(columns=names))

# %% alt="Success rates of the tiling against the support size, for three kinds of matrix. The curves for the Lasso and for LARS coincide." tags=["figure"]
without_markers = lars.assign(experiment="variant")
figure = plot_sweep(without_markers, x="support_size", measures="success rate", hue="path_method")
space.save(figure, "lars")

# %% [markdown]
# The cost of a tiling follows the number of its tiles. These are the totals over all problems.

# %%
tilings = results[results.method == "mplasso_all"]
totals = tilings.pivot_table("tiles", "matrix", "path_method", "sum", sort=False)
figures.readable(totals.rename(columns={"lars": "LARS"}))

# %% [markdown]
# ## The range of β
#
# The paper tiles β from $10^{-6}$ to 100, because the authors saw no change in the tiling over larger ranges. `mplib` can tile all β from 0
# to ∞. A wider range only adds tiles, so the success rate of the tiling with an oracle can change only on the problems where it failed. We tile
# all of those again, under the published protocol. The paper's rule could also be misled by a new tile, so we add every
# Gamma/Gaussian problem with 20 large entries from the support-size experiment.


# %% tags=["definitions"]
def over_all_beta(experiment: str, matrix: str, value: float, trial: int) -> dict:
    (point,) = design(experiment, matrices=matrix, values=value if value % 1 else int(value))
    A, y, truth, *_ = point.model.draw(trial)
    tiling = mplib.support_tiling(A, y, point.max_support, (0, np.inf))
    reach_above = {tile.support for tile in tiling.tiles if tile.beta_max > point.beta_max}
    inside = {
        tile.support
        for tile in tiling.tiles
        if point.beta_min < tile.beta_max and tile.beta_min < point.beta_max
    }
    with warnings.catch_warnings(action="ignore"):  # the diagnostics play no part here
        ranked = mplib.select_support(tiling, len(truth), "snr", refine=False).ranking.support
    return {
        "supports": len(inside),
        "only_above": len(reach_above - inside),
        "only_below": len(set(tiling.supports()) - reach_above - inside),
        "oracle_inside": int(truth in inside),
        "oracle_anywhere": int(truth in tiling.supports()),
        "rule_inside": int(next(filter(inside.__contains__, ranked), None) == truth),
        "rule_anywhere": int(ranked[0] == truth),
    }


# %%
stored = committed.quoted_trials("trials_published.csv.gz")
if stored is not None:
    runs = stored[(stored.method == "mplasso_all") & stored.trial.isin(as_trials(trials))]
    is_added = runs.eval(
        "experiment == 'support_size' and matrix == 'gamma_gaussian' and value == 20"
    )
    wanted = runs.loc[(runs.success == 0) | is_added, ["experiment", "matrix", "value", "trial"]]
    wider = committed.rows_for(space, "wider_range.csv", wanted, over_all_beta, version, workers)
    space.save(wider, "wider_range")

    groups = wider.groupby("matrix", sort=False)
    medians = groups[["supports", "only_above", "only_below"]].median().add_prefix("median ")
    successes = groups[["oracle_inside", "oracle_anywhere", "rule_inside", "rule_anywhere"]].sum()
    display(
        figures.readable(
            pd.concat([groups.size().rename("problems"), medians, successes], axis=1).T
        )
    )
