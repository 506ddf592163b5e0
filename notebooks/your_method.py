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
# # A study of your own
#
# This notebook is a small, complete study that you can copy, to compare your own methods on your own problems. It asks how correlated columns affect the estimate of $u$. The
# [glossary](../docs/glossary.md) defines the terms.

# %% tags=["parameters"]
trials: int = 20  # random problems at each point, or a range as 50:100
version: str = ""  # stored runs of your functions are reused only under the same version
timeout: float = None  # the seconds that one method may take in one trial
output: str = ""  # the folder for the tables and the figure; by default runs/your_method

# %% [markdown]
# ## The problem
#
# A *problem* is a function `(rng, model)` that returns `A, y, support`, and if you like also `u`
# and `v`. `model` has the sizes and the noise levels. Any further parameter is a setting of your
# own, and becomes a column of the results. Here neighbouring columns have the correlation `rho`.
# The points of one trial share their random numbers, so they differ in `rho` alone.

# %%
import numpy as np
import pandas as pd

import mplib
from mplib.experiments import (
    Model,
    compare,
    evaluate,
    figures,
    grid,
    plot_sweep,
    problem_of,
    run_sweep,
    summarise,
)
from mplib.experiments.problems import Problem
from mplib.workflow import Workspace

space = Workspace("your_method", output)


def correlated(rng: np.random.Generator, model: Model, rho: float) -> tuple:
    A = rng.standard_normal((model.m, model.n)) / np.sqrt(model.m)
    support, u = rng.choice(model.n, model.support_size, replace=False), np.zeros(model.n)
    for j in range(1, model.n):
        A[:, j] = rho * A[:, j - 1] + np.sqrt(1 - rho**2) * A[:, j]
    u[support] = rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    v = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    clean, delta = A @ (u + v), rng.standard_normal(model.m)
    y = clean + model.sigma * np.linalg.norm(clean) / np.linalg.norm(delta) * delta
    return A, y, support, u, v


points = grid(correlated, m=50, n=100, support_size=6, rho=[0, 0.9, 0.99])

# %% [markdown]
# ## The methods
#
# A *method* is a function `(A, y, size)` that returns a support. The name of a built-in method, such
# as `"omp"`, or a scikit-learn regressor is a method too.
#
# Our first method is `select_support`. The second keeps the largest entries of the ridge solution,
# which `mplib.whiten` helps to compute at the maximum-likelihood β. The third is orthogonal matching
# pursuit. The last two are given the true sparsity level, which users rarely know.


# %%
def most_probable(A: np.ndarray, y: np.ndarray, size: int) -> tuple:
    tiling = mplib.support_tiling(A, y, max_support=12, beta_range="auto")
    return mplib.select_support(tiling).support


def largest_of_ridge(A: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    B, z, _ = mplib.whiten(A, y)
    return np.argsort(-np.abs(z @ B))[:size]  # Bᵀz is β times the ridge solution


methods = {"mplib": most_probable, "ridge": largest_of_ridge, "OMP": "omp"}
options = {"output": space.trials_folder, "workers": 1, "timeout": timeout, "progress": False}
results = run_sweep(points, trials, methods=methods, version=version, **options)
space.report(points, results)

# %% [markdown]
# If you run that cell again, your own functions are computed again, since mplib cannot tell whether they, or anything that they read, have changed. For a long study, set `version`: stored runs
# of the same version are then reused, and you change the version after each edit. With `workers=1` the methods run in this process, where a debugger reaches
# them. Leave it out to use all cores.
#
# ## A measure of your own
#
# A *measure* is a function of the problem and of the support that a method selected. `evaluate` applies
# it to every stored run, so no method needs to run again. Our measure is the relative error
# in $u$ after a least-squares fit on the support.


# %%
def scored(problem: Problem, support: tuple) -> dict:
    columns, estimate = list(support), np.zeros(len(problem.u))
    estimate[columns] = np.linalg.lstsq(problem.A[:, columns], problem.y)[0]
    return {"error_in_u": np.linalg.norm(estimate - problem.u) / np.linalg.norm(problem.u)}


results, measure = evaluate(results, scored, points), "error_in_u"
# A function without a name in `methods` is stored as NAME@DIGEST. Tables show the plain name.
results["method"] = figures.plain_names(results.method)

# %% [markdown]
# A *success* is the recovery of exactly the true support. *Recall* is the fraction of the true entries that a method found.

# %% alt="Success rate, recall and the error in u of three methods against the correlation."
summary = summarise(results)
space.save(summary, "your_method")
space.save(
    plot_sweep(summary, x="rho", measures=["success rate", "recall", measure]), "your_method"
)

# %% [markdown]
# ## Is the difference significant?
#
# All methods saw the same problems, so `compare` uses paired tests. We test each method against the
# first. For successes, only the trials that exactly one of the two methods solved carry information. The exact
# McNemar test asks whether these trials divide evenly between the two. The p-values are not corrected for multiple testing.


# %%
def p_text(p: float) -> str:
    return "none" if np.isnan(p) else f"{p:.2g}" if p >= 1e-4 else "below 0.0001"


def against_first(measure: str) -> pd.DataFrame:
    tests = {name: compare(results, first, name, measure=measure) for name in others}
    table = pd.concat({name: rows.set_index("rho") for name, rows in tests.items()})
    return table.rename_axis(["baseline", "rho"]).assign(p=table.p_value.map(p_text).to_numpy())


first, *others = results.method.unique()
counts = {"wins": f"only {first} solves", "losses": "only the baseline solves"}
against_first("success")[[*counts, "failed", "p"]].rename(columns=counts)

# %% [markdown]
# For a measure, it gives the mean difference with its 95 % interval, and the paired $t$-test.

# %%
paired = against_first(measure)
lead = {"difference": f"{first} − baseline", "difference_low": "from", "difference_high": "to"}
paired[[*lead, "p"]].rename(columns=lead).round(3)

# %% [markdown]
# pandas turns such a table into LaTeX, for the package booktabs. Each cell has the mean of the
# measure, and says if runs failed, since the mean leaves those out.

# %%
notes = summary.failed.map(lambda count: f" ({count} failed)" if count else "")
cells = summary.assign(cell=summary[f"mean_{measure}"].map("{:.3g}".format) + notes)
table = cells.pivot(index="rho", columns="method", values="cell")[[first, *others]]
for name in others:
    table[f"p, {first} against {name}"] = paired.p[name]
table = table.rename_axis(columns=None).reset_index()
styled = table.style.hide().format(str, escape="latex").format_index(str, 1, escape="latex")
print(styled.to_latex(hrules=True))

# %% [markdown]
# ## Why did a trial fail?
#
# `problem_of` draws the problem of any row again. We take the trial in which the first method was
# furthest from the true support, and show what the method selected. A least-squares fit on both supports helps to find the cause. If the true support fits better, the search missed it. If the
# selected support fits as well, the data can hardly distinguish the two.

# %%
rows = results[results.method == first].sort_values(
    "symmetric_difference", ascending=False, kind="stable"
)
worst = rows.iloc[0]
A, y, truth, u, v = problem_of(worst, points)

selected = tuple(map(int, worst.support.split())) if pd.notna(worst.support) else ()

print(f"Trial {worst.trial} at rho = {worst.rho} has the true support {truth}.")
print(f"{first} selected {selected}.", worst.error)
for name, support in {"true": truth, "selected": selected}.items():
    columns = A[:, list(support)]
    residual = np.linalg.norm(y - columns @ np.linalg.lstsq(columns, y)[0])
    print(f"The residual norm of the {name} support is {residual:.2f}.")

# %% [markdown]
# The [manual](../docs/experiments.md#your-own-methods-and-problems) shows how to name your
# functions from the command line, how to use a matrix from a file, and how to split a study into
# shards.
