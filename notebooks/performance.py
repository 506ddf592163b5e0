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
# # Performance
#
# **What does the whole tiling cost?** What a user would otherwise run is a *coarse grid*: one
# decomposition of $A$, and scikit-learn's `lars_path` at 12 values of β. That is our yardstick.
#
# Any method of this kind must decompose $A$ once, by `np.linalg.eigh(A @ A.T)[1].T @ A` on the
# smaller side. A *ratio* below is the time of the whole `support_tiling` call, its own
# decomposition included, over the time of that line in the same run. Linear algebra has one thread,
# β runs from 1e-6 to 100, and the true support has `max_support` entries.
#
# The figures are read from `figures/data`. They come from one run on a shared machine, where a ratio
# can differ by a third or more between runs. To measure your own machine, which takes some minutes,
# run `python tasks.py run performance -p measure=true`.
#
# The [glossary](../docs/glossary.md) explains the terms, and the names of the methods.

# %% tags=["parameters"]
measure: bool = False  # time this machine, in place of reading the stored times
output: str = ""  # the folder for tables and figures; by default runs/performance

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import json
from itertools import product
from math import isclose

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns

from mplib.experiments import figures
from mplib.experiments.parsing import as_flag
from mplib.experiments.storage.provenance import environment
from mplib.studies import performance, performance_pictures
from mplib.workflow import Workspace, committed, workspace

space = Workspace("performance", output)

# Times belong to a machine, but the number of tiles does not. So that is what a sample compares,
# to 1 %, since rounding decides on a few of the narrowest.
SAMPLES = {
    "performance.csv": ("study == 'n'", performance.tiles_of),
    "ill_posed.csv": ("range == 'auto'", performance.ill_posed_tiles),
    "convolutions.csv": ("sources <= 50", performance_pictures.tiles_of),
}


def holds(name: str) -> bool:
    if not workspace.stored(name).exists():
        return False
    which, tiles_of = SAMPLES[name]
    table = pd.read_csv(workspace.stored(name))
    advice = "All three tables are then measured anew, which takes some minutes."
    rows = table.query(which)
    return committed.is_reusable(
        name, rows, lambda row: isclose(tiles_of(row), row["tiles"], rel_tol=0.01), advice
    )


if as_flag("measure", measure) or not all(map(holds, SAMPLES)):
    kinds = ["gaussian", "gamma_gaussian"]
    growth = {
        "max_support": product(kinds, [900], [2500], [5, 10, 20, 40, 60]),
        "n": product(kinds, [250], [512, 2048, 8192, 32768], [20]),
    }
    rows = [{"study": "headline"} | row for row in performance.headline().to_dict("records")]
    rows += [{"study": "choice"} | row for row in performance.large_choice().to_dict("records")]
    for study, cases in growth.items():
        for case, method in product(cases, ["lasso", "lars"]):
            rows.append({"study": study} | performance.measure(case, method=method))
    for case in product(kinds, [100, 200, 400, 800, 1600], [2500], [20]):
        rows.append({"study": "m"} | performance.measure(case, grid=performance.COARSE_GRID))
    for case in performance.TEN_TIMES:
        rows.append({"study": "ten times"} | performance.measure(case))
    results, machine = pd.DataFrame(rows).round(3), environment()
    ill_posed = performance.ill_posed_table().round(3)
    convolutions = performance_pictures.table().round(3)
else:
    results = pd.read_csv(workspace.stored("performance.csv"))
    ill_posed = pd.read_csv(workspace.stored("ill_posed.csv"))
    convolutions = pd.read_csv(workspace.stored("convolutions.csv"))
    machine = json.loads(workspace.stored("performance.json").read_text())
space.save(convolutions, "convolutions")
space.save(ill_posed, "ill_posed")
space.save(results, "performance")
space.save(json.dumps(machine, indent=2) + "\n", "performance.json")

print(", ".join(f"{name}: {value}" for name, value in machine.items()))

# %% [markdown]
# ## Against a coarse grid
#
# Each row is the median of three problems. *Over coarse* is the tiling's time over the coarse
# grid's, and *coarse share* is the share of tiles whose support that grid finds. *Per
# support* is the same ratio of times for each support that either finds. *Grid ratio* and
# *grid share* are those of 100 values of β. *Selection share* is the time of `select_support`, with
# the size unknown, over that of the tiling. `python tasks.py benchmark` prints this table.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
shape = ["matrix", "m", "n", "max_support"]
columns = [
    "tiles",
    "seconds",
    "over_coarse",
    "coarse_share",
    "per_support",
    "ratio",
    "grid_ratio",
    "grid_share",
]
columns += ["selection_share", "peak_mb"]
figures.readable(results[results.study == "headline"].set_index(shape)[columns]).round(2)

# %% [markdown]
# The rows matter most. Here they vary, with 2,500 columns and 20 entries, for one problem each:

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["over_coarse", "per_support"]
figures.readable(
    results[results.study == "m"].pivot(index="m", columns="matrix", values=columns)
).round(2)

# %% [markdown]
# On a large problem, this is the time of `beta_range="auto"` and the choice together:

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["tiles", "seconds", "ratio", "peak_mb"]
figures.readable(results[results.study == "choice"].set_index(shape)[columns]).round(1)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# The exact tiling costs 0.3 to 11 times as much as the coarse grid, which finds the supports of
# 17 % to 82 % of the tiles. For each support found, it costs 0.1 to 2 times as much. It is dearest on
# ill-conditioned matrices with few rows and many entries, where the decomposition is cheap and the
# tiles are many. From 800 rows on, with 20 entries, it is the cheaper of the two. The choice takes from
# a fifth of the tiling's time to twice as long.

# %% [markdown]
# ## Growth with the support and with n
#
# One problem for each point: 900 × 2500 on the left, and 250 rows with 20 entries on the right.

# %% alt="Seconds and tiles against the support size and against the number of columns, on log axes. Both grow steeply with the support size." jupyter={"source_hidden": true} tags=["hide-input"]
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
space.save(figure, "performance")

# %% [markdown]
# The same problems, in decompositions:

# %% jupyter={"source_hidden": true} tags=["hide-input"]
lasso = results[results.method == "lasso"]
ratios = pd.concat(
    {
        x: lasso[lasso.study == x].pivot(index=x, columns="matrix", values="ratio")
        for x in ("max_support", "n")
    }
)
figures.readable(ratios).round(1)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# For small supports the decomposition is nearly all of the cost. The number of tiles then grows
# faster than the square of the support size, and takes over. Gamma/Gaussian matrices have several
# times as many tiles as Gaussian ones, because their wide spectrum gives β a longer range in which
# to act. The number of columns affects the time, but the number of tiles much less. LARS and the
# Lasso cost the same, within the noise of a single measurement.

# %% [markdown]
# ## Ill-posed problems
#
# A blur and a Ricker wavelet of 500 × 500 with 12 spikes, and a Laplace transform of 100 × 200 with
# three. Their spectra span more than twenty decades, and most tiles lie at β far below the noise,
# where they only fit it. `beta_range="auto"` leaves those out. *over grid* is the time of the tiling
# and the choice over that of 100 `lars_path` runs on the same range of β, and *verify share* is the
# time of `verify` over the tiling's. Rows for `"auto"` are medians of three problems. As a
# `Convolution`, the first two have mirrored edges and need no decomposition.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
figures.readable(ill_posed.set_index(["problem", "range"])).round(2)

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# With `"auto"`, the exact answer takes under half the time of 100 paths on the blur and the
# wavelet, and 4 times as long on the Laplace transform. The first two are symmetric, which makes
# their decomposition cheaper, and a `Convolution` halves the time, since it stops at a smaller support. Over the whole range
# the paths are 5 to 44 times as fast, but find the support of only one tile in 7 to 14.

# %% [markdown]
# ## At ten times the size
#
# *peak mb* is how far the call raised the resident memory of the process, on top of $A$ itself
# (*matrix mb*). It is measured on Linux only.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["tiles", "seconds", "ratio", "matrix_mb", "peak_mb"]
figures.readable(results[results.study == "ten times"].set_index(shape)[columns]).round(1)

# %% [markdown]
# ## Signals, pictures and volumes
#
# A `Convolution` needs no decomposition, so the unit here is one cosine transform of the picture.
# *Transforms* is the time of the tiling with `"auto"` and of the choice, with the size unknown and
# $u \ge 0$. The fields are like the first in the [pictures](pictures.ipynb) notebook. Each row
# is the median of three.
#
# The rival is what a user would write for the same functional: FISTA, an accelerated gradient method, with
# the same transforms. *Fista* is its time at one (α, β), until it has the tiling's support there.
# *Fista grid* is that on 10 × 10 points of the tiled range, each started from the last. It gets two things for
# free: where to look, and when to stop. It ran on the first field of each shape but the largest.

# %% alt="Seconds against the number of pixels, on log axes, from 128 to 1024 pixels a side. The points lie near a line of slope one." jupyter={"source_hidden": true} tags=["hide-input"]
squares = convolutions[convolutions["shape"].str.count("×") == 1]
pixels = squares["shape"].map(lambda shape: int(shape.split()[0]) ** 2)
figure, ax = plt.subplots(figsize=(4.2, 2.6))
proportional = pixels * squares.seconds.iloc[-1] / pixels.iloc[-1]
ax.loglog(pixels, proportional, color="0.7", label="in proportion to the pixels")
ax.loglog(pixels, squares.seconds, "o", label="tiling and choice")
ax.set(xlabel="pixels", ylabel="seconds")
ax.set_xticks(pixels, squares["shape"])
ax.set_xticks([], minor=True)
ax.legend()
space.save(figure, "picture_speed")
whole = dict.fromkeys(["transforms", "fista", "fista_grid", "peak_mb"], 0)
figures.readable(convolutions.set_index("shape").round(2).round(whole))

# %% [markdown] tags=["finding"]
# *In the stored measurements:*
#
# From 256 × 256 on, time grows about as the pixels do: 16 times the pixels, with 4 times the sources, take 11
# times as long. Below that, the fixed cost of each tile matters more.
#
# If you know α and β, FISTA is 1.5 to 9 times as fast. If you must search for them, the whole tiling and the
# choice are 4 to 29 times as fast as its grid.
