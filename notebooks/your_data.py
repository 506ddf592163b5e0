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
# # Your own data
#
# Which few columns of a table explain a target, when all the others may each add a little? Run
#
# ```
# python tasks.py run your_data -p data=measurements.csv -p target=yield
# ```
#
# `target` is a column, a variable or a second file; `docs/api.md` lists the formats. With no
# parameters, this notebook uses the diabetes data that comes with scikit-learn, with its squares
# and products.

# %% tags=["parameters"]
data: str = ""  # a file with a row for each sample
target: str = ""
size = None  # the number of columns to choose; by default the data decides
max_support = None  # the search limit; by default 30, or half the rows if that is less
standardise = True  # give all columns the same spread, so that their units do not matter
fit_intercept = True
resamples = 30  # refits on random subsets of the rows; 0 skips them
seed = 0
header = None  # this and the next five only if an error message asks for them
index = None
decimal: str = ""
encoding: str = ""
sheet: str = ""
variable: str = ""
output: str = ""  # the folder for the results; by default runs/your_data

# %%
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

import mplib
from mplib.experiments import figures, workspace

folder = workspace.output_folder("your_data", output)
figures.use_style()
# Column names are text, even if they hold dollar signs.
pd.set_option("display.html.use_mathjax", False, "display.max_colwidth", 120)

if not data:
    if target:
        raise ValueError("target is given, but data is not.")
    patients, progress = load_diabetes(return_X_y=True, as_frame=True)
    terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    table = terms.fit_transform(patients).drop(columns="sex^2")
    A, y, names = table.to_numpy(), progress.to_numpy(), list(table.columns)
else:
    texts = {
        "target": target,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "variable": variable,
    }
    given = {name: text for name, text in texts.items() if text != ""}
    A, y, names = mplib.load_problem(str(data), header=header, index=index, **given)
print(f"{A.shape[0]} samples, {A.shape[1]} columns")

# %% [markdown]
# ## The tiling and the choice
#
# The model is $y = A(u + v) + \delta$, with a few large coefficients $u$ and many small ones $v$.
# Each region below is one support of $u$. Moving down admits more columns, and moving left leaves
# more to $v$. The support chosen by likelihood is red, and the dashed line is its most likely β.
#
# An empty support is an answer too: it says that many small effects explain the data best.

# %%
varies = np.ptp(A, axis=0) > 0
spread = np.where(varies & bool(standardise), A.std(axis=0), 1.0)
labels = pd.Series(names)
repeats = labels.groupby(labels).cumcount()
X = pd.DataFrame(A / spread, columns=labels.where(repeats == 0, labels + " #" + repeats.map(str)))

model = mplib.MultiPenaltyLasso(size, fit_intercept, max_support=max_support).fit(X, y)
choice = model.choice_
print("Chosen columns:", list(X.columns[model.support_]), f"at β = {choice.beta:.3g}")
print("This is", "a tile." if choice.is_tile else "a refinement of a tile, so none is red.")

ax = mplib.plot_tiling(model.tiling_, highlight=choice)
ax.axvline(np.clip(choice.beta, *ax.get_xlim()), color="black", linestyle="--", lw=1)
figures.save(ax.figure, folder, "your_data")

# %% [markdown]
# ## The runners-up
#
# The score is a log-likelihood, less a charge for each column, and the empty support has 0.
# Supports within about 2 of the best are hard to tell from it. The last column shows for which β
# each is a tile.

# %%
ranking = choice.ranking.assign(
    names=choice.ranking.names.map(lambda chosen: "{" + ", ".join(chosen) + "}"),
    beta_ranges=choice.ranking.beta_ranges.map(
        lambda spans: ", ".join(f"{low:.3g} to {high:.3g}" for low, high in spans)
    ),
)[["names", "size", "score", "beta_ranges"]]
ranking.to_csv(folder / "your_data.csv", index=False, encoding="utf-8-sig")
ranking.head(10).round(1)

# %% [markdown]
# ## How stable is the choice?
#
# A wide range of β in the table means that a support does not depend on that parameter. To see
# whether it depends on the samples, we choose again on random subsets of 80 % of the rows. Trust
# the columns that are chosen nearly every time. Correlated columns often take turns.

# %%
rng, refits = np.random.default_rng(seed), []
with warnings.catch_warnings(action="ignore", category=UserWarning):  # shown for the full fit
    for _ in range(resamples):
        rows = rng.permutation(len(y))[: int(np.ceil(0.8 * len(y)))]
        refits.append(clone(model).fit(X.iloc[rows], y[rows]).choice_.support)

if refits:
    print(f"{refits.count(choice.support)} of {resamples} subsets gave exactly the same support.")
    counts = pd.Series([j for support in refits for j in support], dtype=int).value_counts()
    counts = counts.reindex(counts.index.union(model.support_), fill_value=0).nlargest(20)[::-1]
    if len(counts):
        figure, ax = plt.subplots(figsize=(6.5, 1 + 0.25 * len(counts)))
        colours = ["#D55E00" if j in choice.support else "0.6" for j in counts.index]
        ax.barh(range(len(counts)), counts / resamples, color=colours)
        ax.set_yticks(
            range(len(counts)), [name[:40] for name in X.columns[counts.index]], parse_math=False
        )
        ax.set(xlim=(0, 1), xlabel="share of subsets that chose the column (red: chosen above)")
        figures.save(figure, folder, "stability")

# %% [markdown]
# ## The coefficients
#
# `solution.csv` in the output folder has $u$ and $v$ for every column, in the units of your data.
# A prediction is $A(u + v)$ plus the intercept.

# %%
solution = replace(choice, u=choice.u / spread, v=choice.v / spread)
mplib.save_solution(folder / "solution.csv", solution, names)
print(f"intercept: {model.intercept_:.6g}")
largest = np.argsort(-np.abs(model.coef_), kind="stable")[:10]
pd.DataFrame({"u": solution.u, "v": solution.v}, index=X.columns).iloc[largest].map("{:.4g}".format)
