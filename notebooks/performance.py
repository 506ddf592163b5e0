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
# # Performance
#
# **What does the whole tiling cost?** Any method of this kind must decompose $A$ once, so that is
# our unit: `np.linalg.eigh(A @ A.T)[1].T @ A`, on the smaller side of $A$. A *ratio* below is the
# time of the whole `support_tiling` call, its own decomposition included, over the time of that
# line in the same run. BLAS has one thread, β runs from 1e-6 to 100, and the true support has
# `max_support` entries.
#
# The figures are read from `figures/data`. To measure your own machine, which takes some minutes,
# run `python tasks.py run performance -p measure=true`.

# %% tags=["parameters"]
measure = False
output: str = ""  # the folder for tables and figures; by default runs/performance

# %%
import json
from itertools import product

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns

from mplib.experiments import benchmarks, figures
from mplib.experiments.parsing import as_flag
from mplib.workflow import workspace

folder = workspace.output_folder("performance", output)
figures.use_style()

if measure := as_flag("measure", measure):
    kinds = ["gaussian", "gamma_gaussian"]
    growth = {
        "max_support": product(kinds, [900], [2500], [5, 10, 20, 40, 60]),
        "n": product(kinds, [250], [512, 2048, 8192, 32768], [20]),
    }
    rows = [{"study": "headline"} | row for row in benchmarks.headline().to_dict("records")]
    for study, cases in growth.items():
        for case, method in product(cases, ["lasso", "lars"]):
            rows.append({"study": study} | benchmarks.measure(case, method=method))
    for case in benchmarks.TEN_TIMES:
        rows.append({"study": "ten times"} | benchmarks.measure(case))
    results, machine = pd.DataFrame(rows).round(3), benchmarks.environment()
    ill_posed = benchmarks.ill_posed_table().round(3)
else:
    results = pd.read_csv(workspace.stored("performance.csv"))
    ill_posed = pd.read_csv(workspace.stored("ill_posed.csv"))
    machine = json.loads(workspace.stored("performance.json").read_text())
ill_posed.to_csv(folder / "ill_posed.csv", index=False)
results.to_csv(folder / "performance.csv", index=False)
(folder / "performance.json").write_text(json.dumps(machine, indent=2) + "\n")

# Times belong to a machine, but the number of tiles does not.
row = results[results.study == "n"].iloc[0]
assert benchmarks.measure((row.matrix, row.m, row.n, row.max_support))["tiles"] == row.tiles
print(", ".join(f"{name}: {value}" for name, value in machine.items()))

# %% [markdown]
# ## At the paper's sizes
#
# Each row is the median of three problems. For comparison, `grid_ratio` is the time of 100 runs of
# scikit-learn's `lars_path` on a log-spaced grid of β, sharing one decomposition, and `grid_share`
# is the share of tiles whose support they find. `selection_share` is the time of `select_support`,
# with the size unknown, over that of the tiling. `python tasks.py benchmark` prints this table.

# %%
shape = ["matrix", "m", "n", "max_support"]
columns = ["tiles", "seconds", "ratio", "grid_ratio", "grid_share", "selection_share", "peak_mb"]
results[results.study == "headline"].set_index(shape)[columns].round(2)

# %% [markdown]
# ## Growth with the support and with n
#
# One problem for each point: 900 × 2500 on the left, and 250 rows with 20 entries on the right.

# %%
figure, axes = plt.subplots(2, 2, figsize=(6.5, 4.6), sharex="col", sharey="row")
for (row, y), (column, x) in product(
    enumerate(["seconds", "tiles"]), enumerate(["max_support", "n"])
):
    ax, data = axes[row, column], results[results.study == x].replace(figures.MATRIX_TITLES)
    legend = row == 1 and column == 0
    sns.lineplot(data, x=x, y=y, hue="matrix", style="method", markers=True, legend=legend, ax=ax)
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(data[x].unique(), data[x].unique())
    ax.set_xticks([], minor=True)
sns.move_legend(axes[1, 0], "upper left", fontsize=7)
figures.save(figure, folder, "performance")

# %% [markdown]
# The same problems, in decompositions:

# %%
lasso = results[results.method == "lasso"]
pd.concat(
    {
        x: lasso[lasso.study == x].pivot(index=x, columns="matrix", values="ratio")
        for x in ("max_support", "n")
    }
).round(1)

# %% tags=["remove-input"]
workspace.findings(
    not measure,
    """
For small supports the decomposition is nearly all of the cost. The number of tiles then grows
faster than the square of the support size, and takes over. Gamma/Gaussian matrices have several
times as many tiles as Gaussian ones, because their wide spectrum gives β a longer range in which
to act. The number of columns affects the time, but the number of tiles much less. LARS and the
Lasso cost the same, within the noise of a single measurement.
""",
)

# %% [markdown]
# ## Ill-posed problems
#
# A blur and a Ricker wavelet of 500 × 500 with 12 spikes, and a Laplace transform of 100 × 200 with
# three. Their spectra span more than twenty decades, and most tiles lie at β far below the noise,
# where they only fit it. `beta_range="auto"` leaves those out. `over_grid` is the time of the tiling
# and the choice over that of 100 `lars_path` runs on the same range of β, and `verify_share` is the
# time of `verify` over the tiling's. Rows for `"auto"` are medians of three problems.

# %%
ill_posed.set_index(["problem", "range"]).round(2)

# %% tags=["remove-input"]
workspace.findings(
    not measure,
    """
With `"auto"`, the exact answer takes under half the grid's time on the blur and the wavelet, and
nearly twice its time on the Laplace transform. The first two are symmetric, which makes their
decomposition cheaper. Over the whole range the grid is 9 to 74 times as fast, but finds the support of
only one tile in 7 to 14.
""",
)

# %% [markdown]
# ## At ten times the size
#
# `peak_mb` is how far the call raised the resident memory of the process, on top of $A$ itself
# (`matrix_mb`). It is measured on Linux only.

# %%
columns = ["tiles", "seconds", "ratio", "matrix_mb", "peak_mb"]
results[results.study == "ten times"].set_index(shape)[columns].round(1)
