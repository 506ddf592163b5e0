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
# # Your own method and problem
#
# A problem is a function `(rng, model)` that returns `A, y, support`. Here the matrix is known only
# roughly: y comes from A + E, and is decoded with A. A method is a function `(A, y, size)` that
# returns a support, or a list of candidates. Ours keeps the largest entries of the least-norm solution.

# %% tags=["parameters"]
trials = 20
output: str = ""  # the folder for the table and the figure; by default runs/your_method

# %%
import numpy as np

from mplib.experiments import Model, figures, grid, run_sweep, summarise
from mplib.workflow.workspace import output_folder


def perturbed(rng: np.random.Generator, model: Model) -> tuple:
    A, E = rng.standard_normal((2, model.m, model.n)) / np.sqrt(model.m)
    support = rng.choice(model.n, model.support_size, replace=False)
    signal = rng.uniform(-model.signal_noise, model.signal_noise, model.n)
    signal[support] += rng.uniform(1.5, 5, len(support)) * rng.choice([-1, 1], len(support))
    return A, (A + model.sigma * E) @ signal, support


def least_norm(A: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    return np.argsort(-np.abs(np.linalg.lstsq(A, y)[0]))[:size]


folder = output_folder("your_method", output)
points = grid(perturbed, m=50, n=100, support_size=[2, 4, 6, 8, 10], sigma=[0.05, 0.25])
methods = [least_norm, "omp", "omp_whitened", "mplasso_refined"]
summary = summarise(run_sweep(points, trials, methods=methods, output=folder, progress=False))
summary.to_csv(folder / "your_method.csv", index=False)
figures.use_style()
figures.save(figures.plot_sweep(summary), folder, "your_method")

# %% [markdown]
# All methods saw the same problems, on all cores. Run the cell again and nothing is recomputed; edit
# a function and only its rows are. The [manual](../docs/experiments.md#your-own-methods-and-problems)
# shows how to name your functions from the command line, and how to use a matrix from a file.
