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
# # Your own data
#
# Which few columns of a table explain a target, when all the others may each add a little? The
# [glossary](../docs/glossary.md) explains the terms.

# %% tags=["parameters"]
data: str = ""  # a file, or in Jupyter a DataFrame, with a row for each sample; by default the diabetes data
target: str = ""  # a column, a variable or a second file
drop: str = ""  # columns to leave out, as a,b
covariates: str = ""  # columns that are always in and never penalised, as a,b
weights: str = ""  # a column of precisions, one for each row
missing: str = "error"  # or "drop" or "mean"
na_values: str = ""  # codes that stand for a missing value, as -999,n.d.
outliers: str = "auto"  # set gross errors aside; true for all outlying rows, false for none
level: float = 0.02  # about the probability of one false column; higher finds more
positive: bool = False  # allow only positive large effects
size: int = None  # the number of columns to choose; by default the data decide
max_support: int = None  # the search limit; by default as many as the data ask for
standardise: bool = True  # give all columns the same spread, so that their units do not matter
fit_intercept: bool = True  # fit a constant too
resamples: int = 30  # refits on random subsets of the rows; 0 skips them
seed: int = 0  # of the random subsets and of the posterior's draws
transpose: bool = False  # the samples are in columns
target_column: str = ""  # the column of y in a second file; this and the next seven only if asked
header: bool = None  # whether the first row holds names
index: bool = None  # whether the first column holds labels
sep: str = ""  # the character between the cells
decimal: str = ""  # the decimal mark
encoding: str = ""  # of a text file
sheet: str = ""  # of a workbook
variable: str = ""  # the one that holds the table, in a file with several
output: str = ""  # the folder for the results; by default runs/your_data

# %% jupyter={"source_hidden": true} tags=["hide-input", "preflight"]
import mplib
from mplib.experiments.parsing import as_flag
from mplib.studies.your_data import Report

reading = {"data": data, "target": target, "drop": drop, "missing": missing, "na_values": na_values}
reading |= {"transpose": transpose, "target_column": target_column, "header": header}
reading |= {"index": index, "sep": sep, "decimal": decimal, "encoding": encoding}
reading |= {"sheet": sheet, "variable": variable}
model = mplib.MultiPenaltyLasso(
    size,
    as_flag("fit_intercept", fit_intercept),
    max_support=max_support,
    beta_range="auto",
    covariates=covariates,
    positive=as_flag("positive", positive),
    outliers="auto" if outliers == "auto" else as_flag("outliers", outliers),
    level=level,
    standardise=as_flag("standardise", standardise),
)
report = Report(reading, model, weights, seed)  # reads the file

# %% [markdown]
# ## The answer

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import ndtri

from mplib.plots import marks
from mplib.studies.your_data_wording import rounded
from mplib.workflow import Workspace

space = Workspace("your_data", output, inputs=[data, target])
# Column names are text, even if they hold dollar signs.
pd.set_option("display.html.use_mathjax", False, "display.max_colwidth", 120)

report.fit()
posterior, choice, answer = report.posterior, model.choice_, report.answer()
space.save(answer + "\n", "answer.txt")
for line in answer.splitlines():
    print(textwrap.fill(line, 88, subsequent_indent="  " if line.startswith("-") else ""))

# %% [markdown]
# The model is $y = A(u + v) + \delta$, with a few large coefficients $u$, many small coefficients $v$, and noise
# δ. The *effect* of a column is its whole coefficient $u + v$, in the units of the table. A column is *significant*
# if it meets two conditions. First, it has a large coefficient with a probability above 1/2, or it leads a credible set
# of correlated columns. Second, the 95 % interval of its effect excludes zero. Interchangeable columns, such as a height
# in two units, count once, with their joint effect. If the rows form a series, a column must also pass a test for
# spurious regression, which then gives its interval.
#
# The answer lists any [corrections](../docs/api.md#violated-assumptions-and-their-corrections) that the fit has made.
# The explained fraction of the variance comes from tenfold cross-validation with the same corrections.
# Effects are associations in your samples, and need not be causal. For a file of your own, in any of these
# [formats](../docs/tables.md), run
#
# ```sh
# python tasks.py run your_data -p data=measurements.csv -p target=yield
# ```
#
# ## Leave-one-out residuals
#
# Each row is predicted from all the others, with the chosen columns. If the model holds, the first
# two panels show no shape, and the third follows the line. A funnel means noise of uneven size. Waves
# along the rows mean that they are not independent. Points far off the line are outliers.

# %% alt="Three scatter plots of the leave-one-out residuals: against the prediction, against the row, and against the quantiles of a normal distribution." jupyter={"source_hidden": true} tags=["hide-input"]
left_out = report.left_out()
space.save(left_out, "left_out")
scores, aside = np.sort(left_out.score.dropna()), model.outliers_
expected = ndtri((np.arange(len(scores)) + 0.5) / max(len(scores), 1))

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.3))
across = {"prediction": left_out.prediction.to_numpy(), "row": np.arange(len(left_out))}
for ax, (label, x) in zip(axes, across.items(), strict=False):
    ax.plot(x, left_out.error, ".", ms=3, alpha=0.6)
    ax.plot(x[aside], left_out.error.iloc[aside], "x", color="#D55E00", label="set aside")
    ax.set(xlabel=label, ylabel="leave-one-out residual")
if len(aside):
    axes[0].legend()
axes[2].plot(expected, expected, color="0.6", lw=1)
axes[2].plot(expected, scores, ".", ms=3)
axes[2].set(xlabel="expected if normal", ylabel="in standard deviations")
space.save(figure, "errors")

# %% [markdown]
# ## How sure is it?
#
# The *posterior inclusion probability* of a column is the model's probability that the column has a large
# coefficient. The *fraction of subsets* is how often the column is selected again on a random 80 % of
# the rows, as in stability selection. Correlated columns divide both numbers between them.

# %% alt="Bars for the leading columns: the probability of each, and how often it is chosen again on subsets of the rows." jupyter={"source_hidden": true} tags=["hide-input"]
refits = report.resampled(resamples)
certainty = pd.DataFrame({"probability": posterior.probabilities})
certainty.iloc[report.spurious] = np.nan
if refits:
    certainty["fraction of subsets"] = np.mean(
        [certainty.index.isin(support) for support in refits], axis=0
    )
    print(f"{refits.count(choice.support)} of {len(refits)} subsets gave exactly the same support.")
leading = certainty.loc[
    certainty.sum(axis=1).nlargest(min(20, len(choice.support) + 6)).index[::-1]
]
ax = leading.plot.barh(
    figsize=(6.5, 1 + 0.28 * len(leading)), xlim=(0, 1), color=["#0072B2", "0.7"]
)
labels = [marks.label_of(model.tiling_, j)[:40] for j in leading.index]
marks.keep_as_text(ax.set_yticklabels(labels))
space.save(ax.figure, "stability")

# %% [markdown]
# ## The tiling
#
# Each region is one support of $u$, over the range of β that is plausible for these data. Moving down
# admits more columns, and moving left assigns more of the signal to $v$. The selected support is marked if it is a
# tile. The local search may also select a support that is not a tile.

# %% jupyter={"source_hidden": true} tags=["hide-input", "nbval-ignore-output"]
figure = mplib.plot_tiling(model.tiling_, highlight=choice).figure
plt.close(figure)  # saved only, since the explorer shows the same
space.save(figure, "your_data")
view = mplib.explore(model.tiling_, choice, posterior=posterior, column_scales=model.scale_)
space.save(view, "tiling.html")
view

# %% [markdown]
# ## The runners-up
#
# The score is a log-likelihood minus a complexity penalty for each column, and is 0 for the empty support.
# The data hardly distinguish supports whose scores differ by less than 2. The selection itself goes by posterior
# probability and t-tests, so a runner-up can have a higher score; the note then gives the reason. `beta_ranges` shows
# where each support is a tile.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ranking = report.ranking().assign(
    names=choice.ranking.names.map(lambda chosen: "{" + ", ".join(chosen) + "}"),
    beta_ranges=choice.ranking.beta_ranges.map(
        lambda spans: ", ".join(f"{low:.3g} to {high:.3g}" for low, high in spans)
    ),
)[["names", "size", "score", "beta_ranges", "note"]]
space.save(ranking, "your_data", encoding="utf-8-sig")
ranking.head(10).round(1)

# %% [markdown]
# ## The coefficients
#
# `solution.csv` in the output folder has the table below for every column, in the units
# of your data. A prediction is $A(u + v)$ plus the intercept. Below, $u$ and $v$ are the fit on the
# best support. *Effect* is the posterior mean of $u + v$ over all supports, and *lower* and *upper*
# are the ends of its 95 % credible interval. In a series, only the columns that passed the test have an interval.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
space.save(report.table(), "solution", encoding="utf-8-sig")
print(f"intercept: {model.intercept_:.6g}")
largest = np.argsort(-np.abs(model.coef_ * model.scale_), kind="stable")[:10]
effects = report.effects.round({"probability": 2}).iloc[largest]
shown, interval = effects.map("{:.3g}".format), ["effect", "lower", "upper"]
shown[interval] = [rounded(*row) for row in effects[interval].to_numpy()]
shown
