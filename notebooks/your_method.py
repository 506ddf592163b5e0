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
# **How does a method of yours compare, on a problem of yours?** This notebook is a small study from
# end to end, to be copied and changed. It asks what correlated columns do to the estimate of $u$. The
# [glossary](../docs/glossary.md) explains the terms.

# %% tags=["parameters"]
trials: int = 20  # random problems at each point, or a range as 50:100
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
# which `mplib.whiten` helps to compute at the most likely β. The third is orthogonal matching
# pursuit. The last two use the true size, which no user knows.


# %%
def most_probable(A: np.ndarray, y: np.ndarray, size: int) -> tuple:
    tiling = mplib.support_tiling(A, y, max_support=12, beta_range="auto")
    return mplib.select_support(tiling).support


def largest_of_ridge(A: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    B, z, _ = mplib.whiten(A, y)
    return np.argsort(-np.abs(z @ B))[:size]  # Bᵀz is β times the ridge solution


methods = {"mplib": most_probable, "ridge": largest_of_ridge, "OMP": "omp"}
options = {"output": space.trials_folder, "workers": 1, "timeout": timeout, "progress": False}
results = run_sweep(points, trials, methods=methods, **options)
space.report(points, results)

# %% [markdown]
# Run that cell again, and only one trial of each method is computed, as a check. Edit a function,
# and all its rows are. With `workers=1` the methods run in this process, where a debugger reaches
# them; leave it out to use all cores.
#
# ## A measure of your own
#
# A *measure* is a function of the problem and of the support that a method chose. `evaluate` applies
# it to every stored run, so a new measure needs no method to run again. Ours is the relative error
# in $u$ after a least-squares fit on the support.


# %%
def scored(problem: Problem, support: tuple) -> dict:
    columns, estimate = list(support), np.zeros(len(problem.u))
    estimate[columns] = np.linalg.lstsq(problem.A[:, columns], problem.y)[0]
    return {"error_in_u": np.linalg.norm(estimate - problem.u) / np.linalg.norm(problem.u)}


results, measure = evaluate(results, scored, points), "error_in_u"

# %% [markdown]
# A *success* is exactly the true support, and *recall* is the share of the true entries that a
# method found. The bands are 95 % confidence intervals.

# %% alt="Success rate, recall and the error in u of three methods against the correlation."
summary = summarise(results)
space.save(summary, "your_method")
space.save(
    plot_sweep(summary, x="rho", measures=["success rate", "recall", measure]), "your_method"
)

# %% [markdown]
# ## Is the difference real?
#
# All methods saw the same problems, so `compare` tests them in pairs. We test each against the
# first. For successes, only the trials that just one of the two solved say anything, and the exact
# McNemar test asks whether those fall evenly on both. The p-values are not corrected for their
# number.


# %%
def p_text(p: float) -> str:
    return "none" if np.isnan(p) else f"{p:.2g}" if p >= 1e-4 else "below 0.0001"


def against_first(measure: str) -> pd.DataFrame:
    tests = {name: compare(results, first, name, measure=measure) for name in others}
    table = pd.concat({name: rows.set_index("rho") for name, rows in tests.items()})
    return table.rename_axis(["rival", "rho"]).assign(p=table.p_value.map(p_text).to_numpy())


first, *others = results.method.unique()
counts = {"wins": f"only {first} solves", "losses": "only the rival solves"}
against_first("success")[[*counts, "failed", "p"]].rename(columns=counts)

# %% [markdown]
# For a measure, it gives the mean difference with its 95 % interval, and the paired $t$-test.

# %%
paired = against_first(measure)
lead = {"difference": f"{first} − rival", "difference_low": "from", "difference_high": "to"}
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
# ## Why did a trial go wrong?
#
# `problem_of` draws the problem of any row again. We take the trial in which the first method was
# furthest off, and look at `select_support` there. Either its search never came near the true
# support, or it took another for more probable. `extra=` hands the truth to the search, which tells
# the two apart.

# %%
rows = results[results.method == first].sort_values(
    "symmetric_difference", ascending=False, kind="stable"
)
worst = rows.iloc[0]
A, y, truth, u, v = problem_of(worst, points)

tiling = mplib.support_tiling(A, y, max_support=12, beta_range="auto")
alone = mplib.select_support(tiling)
helped = mplib.select_support(tiling, extra=[truth])

print(f"Trial {worst.trial} at rho = {worst.rho} has the support {truth}.")
print(f"select_support names {alone.support}.")
if alone.support == truth:
    print("The choice is right.")
elif helped.support == truth:
    print("The search was at fault: the truth wins once it is offered.")
else:
    print("The model was at fault: it prefers another support to the truth.")

# %% [markdown]
# The [manual](../docs/experiments.md#your-own-methods-and-problems) shows how to name your
# functions from the command line, how to use a matrix from a file, and how to split a study into
# shards.
