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
# # Choosing a support
#
# The tiling lists hundreds of supports, and we must pick one. The paper's rule takes, among those
# of the true size, the one with the largest ratio $\min_{i \in I} |u_i| / \max_j |v_j|$. That leaves
# two gaps. We rarely know the size, and on hard problems the true support is not in the tiling at
# all. This notebook derives a rule that closes both, and measures what each part of it is worth.

# %% tags=["parameters"]
trials = 100
seed = 0
reuse_stored = True  # take trials that match from figures/data
workers = -1
output: str = ""  # the folder for tables and figures; by default runs/selection

# %%
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import multivariate_normal

import mplib
from mplib.experiments import Model, figures, summaries, workspace
from mplib.experiments.selection_study import SETTING, compare_rules

folder = workspace.output_folder("selection", output)
figures.use_style()

# %% [markdown]
# ## The functional is a statistical model
#
# Let $v$ have independent normal entries of variance $\tau^2$, and δ of variance $\beta\tau^2$. The
# quadratic terms of the functional are then the negative log-posterior of $v$, and β is the ratio
# of the two noise levels. We are not interested in $v$, so we integrate it out:
#
# $$y \sim N\big(A_I u_I,\ \tau^2 (AA^T + \beta I)\big).$$
#
# The best $u_I$ is a least-squares fit in the metric $(AA^T + \beta I)^{-1}$. If it leaves the sum
# of squares $\mathrm{RSS}$, the best $\tau^2$ is $\mathrm{RSS}/m$. With the eigenvalues $\lambda_k$
# of $AA^T$, and up to a constant,
#
# $$-2 \log L(I, \beta) = m \log \mathrm{RSS}(I, \beta) + \sum_k \log(\beta + \lambda_k).$$
#
# We call this rule the *evidence*. It needs no $A^+$, which magnifies δ in the paper's ratio, and it
# estimates β along the way. `select_support` alternates between the best support at one β and the
# best β for one support. Here it is, checked against SciPy's normal density.

# %%
problem = Model("gamma_gaussian", m=60, n=120, support_size=4, sigma=0.05).draw()
A, y = problem.A, problem.y


def log_likelihood(support: tuple[int, ...], beta: float) -> float:
    covariance = A @ A.T + beta * np.eye(len(y))
    B, z = (np.linalg.solve(np.linalg.cholesky(covariance), M) for M in (A[:, support], y))
    u = np.linalg.lstsq(B, z)[0]
    return multivariate_normal.logpdf(y, A[:, support] @ u, np.mean((z - B @ u) ** 2) * covariance)


choice = mplib.select_support(mplib.support_tiling(A, y, max_support=8), size=4)
odds = [
    log_likelihood(s, choice.beta) - log_likelihood((), choice.beta) for s in choice.ranking.support
]
assert np.allclose(choice.ranking.score, odds)
assert all(
    log_likelihood(choice.support, f * choice.beta) < log_likelihood(choice.support, choice.beta)
    for f in (0.8, 1.25)
)
print("true support:", problem.support)
choice.ranking[["support", "score", "is_tile"]].head(4).round(1)

# %% [markdown]
# ## An unknown size, and refinement
#
# A larger support always fits better, so each entry must pay for itself. For a column that does not
# belong, the gain in fit follows a $t$-distribution. We charge the $k$-th entry what the best of the
# $n - k + 1$ remaining columns would gain by chance in 2 % of problems. With $t_k$ that critical
# value, the charge on $-2 \log L$ is
#
# $$m \log\Big(1 + \frac{t_k^2}{m - k}\Big).$$
#
# It grows without bound as $k$ nears $m$, so it never lets a support interpolate the data.
# Finally, the winner must beat the empty support by 2 in log-likelihood. On real data, a narrower
# win is mostly luck.
#
# The likelihood can score any support, not only tiles. *Refinement* starts from the best tile, and
# adds, drops or swaps one column while the score improves.
#
# ## The experiment
#
# All rules see the same seeded problems, with independent draws of matrix, signal and noise. The
# tiling goes five entries past the true size, over all β.

# %%
MATRICES = ["gaussian", "circulant", "gamma_gaussian"]
fewer = max(1, trials // 5)
studies = {
    "main": product(MATRICES, [250], [1024], [20], [0.02], [seed], range(trials)),
    "noisy": product(MATRICES[2:], [900], [2500], [15], [0.1], [seed], range(trials)),
    "no signal": product(MATRICES, [250], [1024], [0], [0.02], [seed], range(trials)),
    "large": product(MATRICES[:1], [250], [1024], [30, 40, 50, 60], [0.02], [seed], range(fewer)),
}
wanted = pd.DataFrame(
    [(study, *case) for study, cases in studies.items() for case in cases],
    columns=["study", *SETTING],
)
table = workspace.stored("selection.csv")
known = wanted.merge(pd.read_csv(table)) if reuse_stored and table.exists() else wanted.head(0)
missing = pd.concat([wanted, known])[SETTING].drop_duplicates(keep=False).to_numpy().tolist()
fresh = pd.DataFrame(Parallel(workers)(delayed(compare_rules)(*case) for case in missing))
results = pd.concat([known, wanted.merge(fresh)]) if len(fresh) else known
results.to_csv(folder / "selection.csv", index=False)

for row in results[results.trial == 0].head(2).to_dict("records"):
    again = compare_rules(*(row[name] for name in SETTING))
    assert all(row[name] == value for name, value in again.items())
print(f"{len(results)} problems; two were computed again and agree.")


# %%
def plot_rates(study: str, rules: dict[str, str], name: str) -> None:
    """Draw each rule's rate of exact recovery, with 95 % confidence intervals."""
    groups = results[results.study == study].groupby("matrix", sort=False)
    size = (4.2 + 2.1 * len(groups), 0.9 + 0.3 * len(rules))
    figure, axes = plt.subplots(1, len(groups), figsize=size, sharey=True, squeeze=False)
    for ax, (matrix, group) in zip(axes[0], groups, strict=True):
        rate, labels = group[list(rules)].mean(), list(rules.values())
        low, high = summaries.wilson(rate, group[list(rules)].count()).values()
        ax.errorbar(rate, labels, xerr=[rate - low, high - rate], fmt="o", color="#0072B2")
        for label, value in zip(labels, rate, strict=True):
            ax.text(1.1, label, f"{value:.2f}", va="center", fontsize=9)
        ax.set(title=figures.MATRIX_TITLES[matrix], xlim=(-0.05, 1.3), xticks=[0, 0.5, 1])
        ax.set(xlabel="exact recovery", ylim=(len(rules) - 0.5, -0.5))
    figures.save(figure, folder, name)


# %% [markdown]
# ### With the size known
#
# The matrices are 250 × 1024 and the support has 20 entries. The last row starts refinement at the
# truth and asks whether it stays there. A search for the best score cannot do better.

# %%
rules = {
    "omp": "OMP",
    "lasso_cv_largest": "LassoCV, its 20 largest",
    "snr": "best tile by the paper's ratio",
    "evidence_known": "best tile by evidence",
    "in_tiling": "(the truth is a tile)",
    "from_empty_known": "refined from the empty support",
    "refined_known": "refined from the best tile",
    "from_truth_known": "(the truth is a local optimum)",
}
plot_rates("main", rules, "selection_known_size")

# %% [markdown]
# Three things can be told apart here.
#
# - **The tiling alone** holds the truth in about one problem in six. Both rules find it whenever it
#   is there, so the limit is the list and not the ranking.
# - **Refinement by the likelihood** lifts that to 0.96, and reaches the ceiling: wherever it fails,
#   some other support is more likely than the true one.
# - **The tiling as a starting point** adds nothing at this size, since refinement from the empty
#   support does just as well. The gain comes from the likelihood. What the tiling adds is the view
#   of how stable the answer is.
#
# ### With the size unknown

# %%
rules = {
    "lasso_cv": "LassoCV",
    "evidence_unknown": "best tile by evidence",
    "from_empty_unknown": "refined from the empty support",
    "refined_unknown": "refined from the tiling",
    "from_truth_unknown": "(the truth is a local optimum)",
}
plot_rates("main", rules, "selection_unknown_size")

# %% [markdown]
# Not knowing the size costs about 0.13, and the result is again at the ceiling. The usual mistake
# is to leave out one weak entry. Starting from the tiling now helps a little. `LassoCV` tunes for
# prediction, which makes it keep many false columns.
#
# When there is no sparse signal at all, the right answer is the empty support. Its share:

# %%
results[results.study == "no signal"].groupby("matrix", sort=False).refined_unknown.mean().round(2)

# %% [markdown]
# ### Strong noise on an ill-conditioned matrix
#
# A textbook choice for the charge is the extended BIC, $\log m + 2 \log n$ for each entry. On
# Gamma/Gaussian matrices (900 × 2500, 15 entries, σ = 0.1) the details around it matter.

# %%
rules = {
    "bic_fixed_beta": "extended BIC, β fitted once, to the empty support",
    "bic_one_start": "… β fitted again as the support changes",
    "bic_two_starts": "… and a second start from the largest tiles",
    "refined_unknown": "… and the t-test's charge (the default)",
    "from_truth_unknown": "(the truth is a local optimum)",
}
plot_rates("noisy", rules, "selection_strong_noise")

# %% [markdown]
# β matters most. Fitted to the empty support, it counts the signal as part of $v$, comes out too
# small, and lets δ in through the weak directions of $A$. The weakest entries then fail to pay for
# themselves. Fitting β again as the support changes repairs most of that. The extended BIC also
# charges about 22 for an entry where the $t$-test charges 20, which loses a few more. The default
# reaches the ceiling.
#
# This is also where the ranking itself counts. With the size known and no refinement:

# %%
results[results.study == "noisy"][["snr", "evidence_known", "in_tiling"]].mean().round(2)

# %% [markdown]
# ### Where everything fails
#
# Back to Gaussian 250 × 1024 matrices, with larger supports and a fifth of the trials.

# %%
rules = ["in_tiling", "omp", "lasso_cv_largest", "from_empty_known", "refined_known"]
rules += ["from_truth_known", "refined_unknown", "from_truth_unknown"]
gaussian = results[results.study.isin(["main", "large"]) & (results.matrix == "gaussian")]
gaussian.groupby("size")[rules].mean().round(2).T

# %% [markdown]
# From 30 entries on, the truth is never a tile, and by 50 OMP and the Lasso have failed too. With
# the size unknown, refinement breaks down there as well: so much signal is missing from any start
# that it passes for noise, and the empty support wins. The truth is still a local optimum, so that
# is a failure of the search. With the size known, refinement holds out to a quarter of the rows,
# and there the best tile is a better start than the empty support.
