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
# # Model selection
#
# The [tiling](method.ipynb) lists many supports, and we must select one. The paper's rule maximizes $\min |u_i| / \max |v_j|$ among the supports of the true size. But the sparsity level is rarely
# known, and on hard problems the true support is not a tile at all. `select_support` therefore uses a Bayesian rule, which is our addition to the paper:
#
# > **Among the supports that a local search finds, and whose entries all pass a $t$-test, select the most probable.**
#
# This notebook explains the probability, the test and the search, and checks each against the library. It then measures the rule, and the area of a tile as a diagnostic.
# You should know the multivariate normal distribution, Bayes' rule and the $t$-test. The [glossary](../docs/glossary.md) lists every term and symbol, and
# [rivals](rivals.ipynb) compares the rule with other methods.

# %% tags=["parameters"]
trials: int = 100  # random problems in each comparison, or a range as 50:100
seed: int = 0  # of the random problems
version: str = "1"  # change it after you edit a function here, so that stored rows are not reused
reuse_stored: bool = True  # take trials that match from figures/data
workers: int = -1  # processes; -1 for one on each core
output: str = ""  # the folder for tables and figures; by default runs/selection

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import warnings
from contextlib import nullcontext
from itertools import product
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import comb, expit, logit, logsumexp
from scipy.stats import t as student
from threadpoolctl import threadpool_limits

import mplib
from mplib.experiments import Model, figures, summaries
from mplib.experiments.baselines import vamp
from mplib.experiments.parsing import as_trials
from mplib.likelihood.search import Search
from mplib.workflow import Workspace, committed

space = Workspace("selection", output, reuse_stored)
numbers = as_trials(trials)

# %% [markdown]
# ## The model
#
# The data are $y = A(u + v) + \delta$, with $m$ rows and $n$ columns. Let $v$ and δ have independent Gaussian
# entries, with $\operatorname{var} \delta = \beta \operatorname{var} v$. The regularization parameter β is then the ratio of
# the two noise variances. If $u$ has the support $I$, with $s$ entries, then
#
# $$y \sim N\big(A_I u_I,\ K \operatorname{var} v\big), \qquad K = \beta\, \mathrm{Id} + AA^T .$$
#
# Multiplying by $K^{-1/2}$ *whitens* the noise, and leaves an ordinary regression of $\bar y = K^{-1/2} y$ on
# $\bar B = K^{-1/2} A_I$. We write RSS for the residual sum of squares of its least-squares fit. Our
# example has 10 large entries among 120.

# %%
A, y, truth, *_ = Model("gamma_gaussian", m=60, n=120, support_size=10, sigma=0.05).draw(4)
m, n = A.shape
eigenvalues, U = np.linalg.eigh(A @ A.T)
rotated_A, rotated_y = U.T @ A, U.T @ y  # in this basis K is diagonal


def whitened(support: tuple, beta: float) -> tuple:
    roots = np.sqrt(beta + eigenvalues)
    return rotated_A[:, list(support)] / roots[:, None], rotated_y / roots


def least_squares(support: tuple, beta: float) -> tuple:
    """Return the fit of u on a support, and its residual sum of squares, RSS."""
    B, data = whitened(support, beta)
    fit = np.linalg.lstsq(B, data)[0]
    return fit, np.sum((data - B @ fit) ** 2)


# %% alt="The residual sum of squares against the support size. It falls steeply over the ten true columns, and keeps falling slowly as false columns are added." jupyter={"source_hidden": true} tags=["hide-input"]
nested = list(truth)
for _ in range(15):  # add the false column that fits best
    others = set(range(n)) - set(nested)
    nested.append(min(others, key=lambda j: least_squares((*nested, j), 0.1)[1]))
squares = [least_squares(nested[:s], 0.1)[1] for s in range(len(nested) + 1)]

figure, ax = plt.subplots(figsize=(5, 2.3))
ax.semilogy(range(11), squares[:11], "o-", ms=3, color="#D55E00", label="true columns", zorder=3)
ax.semilogy(range(10, len(squares)), squares[10:], "o-", ms=3, color="0.55", label="false columns")
ax.set(xlabel="support size s", ylabel="RSS at β = 0.1")
ax.legend()
plt.show()

# %% [markdown]
# The fit cannot select a support by itself: the RSS keeps falling as false columns are added. A *prior* must charge for each entry.
#
# ## The prior
#
# We use a *spike-and-slab prior*: an entry of $u$ is either exactly zero, the spike, or is drawn from a wide distribution, the slab.
#
# - **The support.** Every sparsity level is equally likely, and so is every support of one size. This gives $p(I) \propto 1/\binom{n}{s}$.
# - **The slab** is Gaussian, with $g$ times the variance of $v$. The paper assumes a gap between $u$ and $v$, but a Gaussian favours small entries. So with probability one half, the
#   entries instead cluster around a common magnitude, which a small false entry fits badly. With the signs $e$, and with $\varphi = 0.9$ in place of $\varphi = 0$,
#
#   $$u_I \sim N(0, \Sigma \operatorname{var} v), \qquad \Sigma = g\, \big((1 - \varphi)\, \mathrm{Id} + \varphi\, e e^T\big) .$$
#
# - **The scale.** $\log \operatorname{var} v$ is uniform, so that the units of $y$ do not matter.
#
# ## The marginal likelihood
#
# The *marginal likelihood* is the probability of $y$ with $u$ and the scale integrated out. Integrating out $u$ only
# adds a term to the covariance of the whitened data. Up to a constant,
#
# $$2 \log p(y \mid I, \beta, \Sigma) = -\log\det K - \log\det C - m \log\big(\bar y^T C^{-1} \bar y\big),$$
#
# $$C = \mathrm{Id} + \bar B \Sigma \bar B^T .$$
#
# The last term rewards the fit, and $\log\det C$ charges for each entry. By Bayes' rule, the
# *posterior probability* of a support is proportional to the marginal likelihood times the prior, summed over $g$ and φ.
#
# The code also contains four tuning choices, which a first reading can skip. We set their constants on simulations with other seeds than those below.
#
# | quantity | prior | reason |
# |---|---|---|
# | the slab variance $g$ | 27 values in equal ratios, which give a typical column a squared $t$ statistic from 10 to $10^{20}$, with weights $\propto g^{-1/4}$ | Only weak entries need an accurate $g$ |
# | the signs $e$ | +1 or −1 with probability 0.49 each, and otherwise 0. We keep only the dominant term: the signs of the fit, with 0 below a quarter of its mean magnitude | A small true entry need not have the common magnitude |
# | the empty support | a further factor of $\exp(1)$ | On real data, a narrow win is mostly luck |
# | $\log\beta$ | $\propto \exp(-10 f^2)$, where $f = \operatorname{tr}(A^T K^{-1} A)/n$ is the fraction of $v$ that the data determine | A fully determined $v$ is a full support under another name |


# %%
STRENGTHS = np.geomspace(10, 1e20, 27)  # g, as the squared t statistic of a typical column
WEIGHTS = STRENGTHS**-0.25 / np.sum(STRENGTHS**-0.25)


def log_marginal(support: tuple, beta: float, covariance: np.ndarray) -> float:
    """Evaluate the formula by Woodbury's identity, in s × s matrices."""
    B, data = whitened(support, beta)
    inner = np.eye(len(support)) + covariance @ B.T @ B
    left = data @ data - data @ B @ np.linalg.solve(inner, covariance @ (data @ B))
    return -(np.log(beta + eigenvalues).sum() + np.linalg.slogdet(inner)[1] + m * np.log(left)) / 2


def log_posterior(support: tuple, beta: float) -> float:
    s, fit = len(support), least_squares(support, beta)[0]
    e = np.sign(fit) * (np.abs(fit) >= np.abs(fit).sum() / max(4 * s, 1))
    prior_of_e = np.prod(np.where(e, 0.49, 0.02)) * (2 if s else 1)  # −e is the same prior
    typical = np.median(np.sum(whitened(range(n), beta)[0] ** 2, axis=0))
    terms = []
    for (phi, prior), place in product([(0, 1), (0.9, prior_of_e)], range(len(STRENGTHS))):
        covariance = STRENGTHS[place] / typical * ((1 - phi) * np.eye(s) + phi * np.outer(e, e))
        terms.append(log_marginal(support, beta, covariance) + np.log(prior * WEIGHTS[place]))
    f = np.sum(eigenvalues / (beta + eigenvalues)) / n
    return logsumexp(terms) - np.log(comb(n, s)) + (s == 0) - 10 * f**2


# %% [markdown]
# Each support is evaluated at its own β. We estimate β by *restricted maximum likelihood*, which
# minimizes $(m - s) \log \mathrm{RSS} + \log\det K + \log\det \bar B^T \bar B$. The empty support attributes the
# whole signal to $v$, and so gets a far smaller β than the true support. The *log-odds* of one support against another are the difference of their
# log probabilities.


# %%
def own_beta(support: tuple) -> float:
    def deviance(log_beta: float) -> float:
        beta = np.exp(log_beta)
        B, rss = whitened(support, beta)[0], least_squares(support, beta)[1]
        volume = np.log(beta + eigenvalues).sum() + np.linalg.slogdet(B.T @ B)[1]
        return (m - len(support)) * np.log(rss) + volume

    return np.exp(minimize_scalar(deviance, bounds=(-20, 10)).x)


def judge(support: tuple) -> float:
    return log_posterior(support, own_beta(support))


tiling = mplib.support_tiling(A, y, max_support=15)
choice = mplib.select_support(tiling)
finalists = choice.ranking.dropna(subset="log_odds")
by_hand = [judge(support) - judge(choice.support) for support in finalists.support]
assert choice.support == truth and np.allclose(by_hand, finalists.log_odds, atol=0.05)
print(f"β is {own_beta(truth):.2g} for the true support, and {own_beta(()):.2g} for the empty one.")
print(f"The log-odds of the true support against the empty one are {judge(truth) - judge(()):.0f}.")

# %% [markdown]
# ## The test
#
# A prior does not control how often a false column is selected, but a test does. The $t$ statistic of an
# entry is its estimate divided by its standard error. For a false entry it follows Student's distribution
# with $m - s$ degrees of freedom. The *level* ℓ is the probability of a false column that we accept, and is
# 0.02 by default. Any of $n - s + 1$ columns could have taken an entry's place, so the Bonferroni correction divides the level among them.
# An entry passes if a false entry would reach its $|t|$ with a probability below $\ell/(n - s + 1)$. Beyond 20 entries, ℓ grows in proportion to $s$.
#
# A user who raises the level wants to see weaker entries, but the prior would still exclude them. So
# the prior is also multiplied by $\ell/0.02$ for each of the first $m/20$ entries, or at least the first three.


# %%
def margins(support: tuple, level: float = 0.02) -> np.ndarray:
    """Return each entry's |t| over the size that it needs."""
    s, beta = len(support), own_beta(support)
    B, (fit, rss) = whitened(support, beta)[0], least_squares(support, beta)
    errors = np.sqrt(rss / (m - s) * np.diag(np.linalg.inv(B.T @ B)))
    return np.abs(fit) / errors / student.isf(level * max(s / 20, 1) / (2 * (n - s + 1)), m - s)


passing = [(margins(tuple(sorted({*truth, j}))) > 1).all() for j in set(range(n)) - set(truth)]
print(f"The weakest true entry has {margins(truth).min():.1f} times the t that it needs.")
print(f"Of the {len(passing)} false columns, {sum(passing)} would pass beside them.")

# %% [markdown]
# ## The search
#
# There are too many supports to evaluate them all. A *local search* begins at an initial support, and changes one column at a time.
#
# 1. Initialize the search from each of these supports.
#    - **One tile**: the tile whose $m \log \mathrm{RSS}$ lies furthest below the value at which its entries would just pass their tests. All tiles are compared at the β of the largest one.
#    - **The columns that message passing selects**, as the next section explains, if they are more probable than the empty support.
#    - **Your own supports**, if you give any as `extra`.
# 2. By least squares, find the best column to add, the best to drop, and the best swap. Make the change that gives the most probable support.
# 3. Estimate β again, and repeat step 2 until no change helps.
# 4. Drop the weakest entry for as long as it fails its test.
# 5. Among all the results and the empty support, select the most probable.
#
# To make the steps visible, we initialize the search from a poor tile with 15 entries.


# %%
def proposals(support: tuple, beta: float) -> list[tuple]:
    def best(options: list[set]) -> tuple:
        return min((tuple(sorted(s)) for s in options), key=lambda s: least_squares(s, beta)[1])

    inside, outside = set(support), set(range(n)) - set(support)
    added, dropped = [inside | {j} for j in outside], [inside - {i} for i in inside]
    swapped = [smaller | {j} for smaller in dropped for j in outside]
    return [best(options) for options in (added, dropped, swapped) if options]


largest = [support for support in tiling.supports() if len(support) == 15]
support, visited = max(largest, key=judge), []
while support not in visited:
    visited.append(support)
    beta = own_beta(support)
    support = max([support, *proposals(support, beta)], key=lambda s: log_posterior(s, beta))
assert support == choice.support and (margins(support) > 1).all()

# %% alt="A row of squares for each step of the search, red for true columns and grey for false ones. The grey ones go, one red one comes, and the log-odds beside them rise at each step." jupyter={"source_hidden": true} tags=["hide-input"]
columns = [*truth, *sorted(set().union(*visited) - set(truth))]
figure, (left, right) = plt.subplots(1, 2, figsize=(6.5, 2.4), sharey=True, width_ratios=(3, 1))
for step, support in enumerate(visited):
    colours = ["#D55E00" if j in truth else "0.55" for j in support]
    left.scatter(
        [columns.index(j) for j in support], [step] * len(support), 70, colours, marker="s"
    )
left.set_xticks(range(len(columns)), columns)
left.set(xlabel="column: true ones in red", ylabel="step", ylim=(len(visited) - 0.5, -0.5))
right.plot([judge(s) - judge(()) for s in visited], range(len(visited)), "o-", color="black", ms=3)
right.set(xlabel="log-odds against\nthe empty support")
space.save(figure, "search")

# %% [markdown]
# The library does not fit each of these neighbours. It obtains all their RSS at once by updating
# the current fit, and takes the first proposal that helps.
#
# ## Initialization by message passing
#
# With many large entries per row, a local search stalls. The missing entries act as noise, so no single column seems worth adding. *Message passing* considers all columns at once.
#
# The idea is to split one hard problem into two easy ones. We want $z = u + v$, and have two sources of information. The data couple all entries of $z$, but linearly. The prior, that each entry is either small or large,
# is not linear, but treats each entry separately. So the *linear step* replaces the prior by a Gaussian, which gives a ridge regression. The *prior step* treats the data as
# observations of the single entries in Gaussian noise, and applies Bayes' rule. Each step passes a mean and a variance to the other, after removing the information that it received, so that no evidence counts twice.
#
# In *vector approximate message passing* (VAMP), the linear step assumes $z \sim N(\check z, \nu\, \mathrm{Id})$, which makes
# $\beta = \operatorname{var} \delta/\nu$. Let μ be the mean diagonal entry of
# $A^T K^{-1} A$, as in [theory](theory.ipynb). The estimate of $z$ from the data alone is then
#
# $$\tilde z = \check z + A^T K^{-1} (y - A \check z)/\mu, \qquad \text{with the variance } \ \omega = \nu\, (1/\mu - 1) .$$
#
# The prior step takes $z_j$ to be $N(0, \text{large})$ with probability π, and otherwise
# $N(0, \text{small})$. Given $\tilde z$, it computes the posterior mean $\hat z$ and the average posterior variance $\chi\omega$, and returns
#
# $$\check z = \frac{\hat z - \chi \tilde z}{1 - \chi}, \qquad \nu = \frac{\chi\, \omega}{1 - \chi} .$$
#
# The prior and $\operatorname{var} \delta$ are learnt along the way, by expectation–maximization (EM). The next problem has 30
# large entries and only 80 rows.

# %%
A, y, truth, *_ = Model("gaussian", m=80, n=200, support_size=30).draw(0)
m, n = A.shape
eigenvalues, U = np.linalg.eigh(A @ A.T)
rotated_A, rotated_y = U.T @ A, U.T @ y

z_check, nu, var_delta = np.zeros(n), y @ y / eigenvalues.sum(), 0.001 * y @ y / m
pi, variances = 0.1, np.array([[0.01 * nu], [10 * nu]])  # small and large
z_tilde, omega = 0.0, 0.0
for step in range(150):
    # The linear step. Averaging with the last result damps oscillations.
    beta = var_delta / nu
    inverse = 1 / (beta + eigenvalues)  # the diagonal of K⁻¹, in the eigenbasis
    errors, mu = inverse * (rotated_y - rotated_A @ z_check), eigenvalues @ inverse / n
    kept = 0.5 if step else 0.0
    z_tilde = kept * z_tilde + (1 - kept) * (z_check + errors @ rotated_A / mu)
    omega = kept * omega + (1 - kept) * nu * (1 / mu - 1)
    var_delta += beta**2 * (errors @ errors - nu * inverse.sum()) / m  # by EM

    # The prior step.
    small, large = -(z_tilde**2 / (variances + omega) + np.log(variances + omega)) / 2
    is_large = expit(logit(pi) + large - small)
    weights, shrinkage = np.array([1 - is_large, is_large]), variances / (variances + omega)
    z_hat = np.sum(weights * shrinkage, axis=0) * z_tilde
    squares = weights * ((shrinkage * z_tilde) ** 2 + shrinkage * omega)
    chi = min(np.mean(squares.sum(axis=0) - z_hat**2) / omega, 0.98)
    z_check, nu = (z_hat - chi * z_tilde) / (1 - chi), chi * omega / (1 - chi)
    pi = min(is_large.mean(), 0.3)  # by EM, as are the variances
    variances = (squares.sum(axis=1) / weights.sum(axis=1))[:, None]

start = tuple(np.flatnonzero(is_large > 0.9).tolist())
assert start == vamp(A, y, threshold=0.9)
print(f"VAMP selects {len(start)} columns, of which {len(set(start) & set(truth))} are true.")
print(f"Their log-odds against the empty support are {judge(start) - judge(()):.0f}.")

# %% [markdown]
# *Expectation propagation* (EP) is the same algorithm with separate $\mu_j$, $\nu_j$ and $\chi_j$ for each entry, and
# [rivals](rivals.ipynb) has its code. EP recovers larger supports, but each step inverts an $m \times m$ matrix.
# So `select_support` uses EP while $m^2 n$ is at most 20 million, and VAMP beyond. Both methods learn a common magnitude of the large entries, and allow at most $m/2$ large coefficients. EP runs
# twice, once from a strong $v$ and once from a weak one. Each run selects the columns whose probability of being large exceeds 1/2. Neither method is an answer by
# itself, because both also select columns in pure noise.

# %% [markdown]
# ## Exercises
#
# **1.** How does the $t$ that one entry needs grow with the number of columns?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 1
# Very slowly: a normal tail of ℓ/n lies a little below √(2 log(n/ℓ)).
for columns in (10, 1000, 100_000):
    print(f"{columns} columns: t = {student.isf(0.02 / (2 * columns), 1000):.1f}")

# %% [markdown]
# **2.** Run one step of the local search from the empty support, on the problem with 30 entries. Why does it stall?

# %% jupyter={"source_hidden": true} tags=["hide-cell"]
# Solution 2
# One entry among 30 explains only a small part of y, which does not pay for its prior.
(best,) = proposals((), own_beta(()))
print(f"The best single column has the log-odds {judge(best) - judge(()):.1f}.")

# %% [markdown]
# This completes the rule. The rest of the notebook measures it.
#
# ## What each part contributes
#
# Each row of the table changes one part of `select_support`, and gives the fraction of the same 80 × 200 problems that is then solved exactly. The last two rows are oracles.

# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
PARTS = ("tiles", "messages", "climb", "tests", "beta", "shared")


def compare_parts(matrix: str, size: int, sigma: float, seed: int, trial: int) -> dict:
    """Return whether the selection is exact on an 80 × 200 problem, whole and without each part."""
    A, y, truth, *_ = Model(matrix, 80, 200, size, sigma, seed=seed).draw(trial)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        tiling = mplib.support_tiling(A, y, 40, "auto")
        found = {
            "whole": mplib.select_support(tiling).support,
            "best_tile": mplib.select_support(tiling, refine=False).support,
            "told": mplib.select_support(tiling, size).support,
            "offered": mplib.select_support(tiling, extra=[truth]).support,
        }
        found |= {part: without(part, tiling) for part in PARTS}
    return {name: int(support == truth) for name, support in found.items()}


def without(part: str, tiling: mplib.Tiling) -> tuple:
    """Run the search of `select_support`, with one of its `PARTS` replaced."""
    search = Search(tiling.family, tiling.search_range, tiling.search_limit)
    if part == "climb":
        search.climb = lambda start: start
    elif part == "tests":
        search.tested = lambda support: support
    elif part == "beta":
        search.beta = search.climb.beta_of = lambda _: search.likelihood.likely_beta(())
    tiles = [()] if part == "tiles" else tiling.supports()
    with patch("mplib.likelihood.judge.SHARED", 0.0) if part == "shared" else nullcontext():
        return tuple(search.run(tiles, (), () if part == "messages" else tiling.marginals).support)


def compare_posteriors(seed: int) -> pd.DataFrame:
    """Return each column's truth and probabilities, ours and SuSiE's, for one simulated trait.

    The 500 columns come in runs of correlated neighbours, as genetic markers do. Five explain
    40 % of the variance of 300 samples, and all together another 25 %.
    """
    from pysusie import susie  # only where it is needed, since it loads slowly

    rng, (m, n) = np.random.default_rng(seed), (300, 500)
    X, kinship = rng.standard_normal((m, n)), rng.choice([0.0, 0.9, 0.99], n)
    for j in range(1, n):
        X[:, j] = kinship[j] * X[:, j - 1] + np.sqrt(1 - kinship[j] ** 2) * X[:, j]
    u = np.zeros(n)
    u[rng.choice(n, 5, replace=False)] = rng.standard_normal(5)
    parts = np.array([X @ u, X @ rng.standard_normal(n), rng.standard_normal(m)])
    factors = np.sqrt([0.4, 0.25, 0.35]) / parts.std(axis=1)
    y, u = factors @ parts, factors[0] * u
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours = mplib.sample_posterior(mplib.support_tiling(X, y, 10, "auto", covariates=np.ones(m)))
        theirs = susie(X, y, L=10)
    table = pd.DataFrame({"seed": seed, "true": (u != 0).astype(int)}, index=range(n))
    effects = ours.to_frame()
    table["covered"] = ((effects.lower <= u) & (u <= effects.upper)).astype(int)
    for name, probabilities, sets in (
        ("mplib", ours.probabilities, ours.credible_sets()),
        ("SuSiE", theirs.pip, theirs.sets["cs"] or []),
    ):
        numbers = {int(j): number for number, columns in enumerate(sets) for j in columns}
        table[name], table[f"{name} set"] = (
            np.round(probabilities, 5),
            pd.Series(numbers, dtype="Int64"),
        )
    return table


def compare_levels(level: float, seed: int) -> dict:
    """Return what a level finds among three weak entries, and whether it finds any in noise.

    The table is 120 × 200, and each weak entry has a t statistic of about 4.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((120, 200))
    noise = X @ rng.normal(0, 0.03, 200) + rng.standard_normal(120)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        weak, none = (
            mplib.select_support(mplib.support_tiling(X, y, 10, "auto"), level=level).support
            for y in (noise + 0.4 * X[:, :3].sum(axis=1), noise)
        )
    found = sum(j < 3 for j in weak)
    return {"found": found, "false": int(len(weak) > found), "alarm": int(len(none) > 0)}


# %% jupyter={"source_hidden": true} tags=["hide-input"]
CASES = {
    "Gaussian, no entry": ("gaussian", 0, 0.02),
    "Gaussian, 5": ("gaussian", 5, 0.02),
    "Gaussian, 30": ("gaussian", 30, 0.02),
    "circulant, 25": ("circulant", 25, 0.02),
    "Gamma, 25": ("gamma_gaussian", 25, 0.02),
    "Gamma, 10, σ = 0.1": ("gamma_gaussian", 10, 0.1),
}
VARIANTS = {
    "whole": "select_support",
    "messages": "without message passing",
    "tiles": "without initialization from a tile",
    "climb": "without the local search",
    "tests": "without the tests",
    "shared": "without the common magnitude",
    "beta": "with the empty support's β for all",
    "best_tile": "only the best tile, refine=False",
    "told": "(with known s)",
    "offered": "(also initialized from the true support)",
}
wanted = pd.DataFrame(
    [(*case, seed, trial) for case, trial in product(CASES.values(), numbers)],
    columns=["matrix", "size", "sigma", "seed", "trial"],
)
parts = committed.rows_for(space, "parts.csv", wanted, compare_parts, version, workers)
space.save(parts, "selection")
rates = parts.groupby(["matrix", "size", "sigma"], sort=False)[list(VARIANTS)].mean()
rates.set_axis(list(CASES)).rename(columns=VARIANTS).T.round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **Large supports need message passing.** Without it, none of the problems with 25 or 30
# entries is solved, and with it 0.50 to 0.84 of them. **Each support needs its own β**: with the β of
# the empty support, three of the rates fall to 0.05 or less. **The best tile suffices only on easy
# problems.** The other four parts change a rate by at most 0.05, in either direction. The tests
# even cost 0.05 under strong noise, and are kept because they control false columns.
#
# The oracles show what is left to gain. On circulant matrices the limit is the search: the true support
# would win in 0.90 of the problems, and is found in 0.50. Under strong noise the limit is the data, not the search. Initializing from the true support
# gains only 0.02, and only a known $s$ helps.

# %% [markdown]
# ## The effect of the level
#
# `select_support(tiling, level=…)` sets ℓ. Under the model above, ℓ is about the probability of one
# extra column, and the [manual](../docs/api.md#model-selection) says where this fails. The tables here are 120 × 200. Each has either three weak entries, with $t$
# statistics of about 4, or no large entry at all.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
levels = pd.DataFrame(
    product(
        [0.001, 0.02, 0.1, 0.3, 0.6], [seed + 2 * k + half for k in numbers for half in (0, 1)]
    ),
    columns=["level", "seed"],
)
levels = committed.rows_for(space, "levels.csv", levels, compare_levels, version, workers)
space.save(levels, "levels")
headings = {
    "found": "fraction of weak entries found",
    "false": "tables with a false column",
    "alarm": "tables of pure noise with a selected column",
}
means = levels.assign(found=levels.found / 3).groupby("level")[list(headings)].mean()
means.rename(columns=headings).round(3)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# The fraction of tables with a false column stays at or below the level, within the sampling error of 200
# tables. So does the fraction of pure-noise tables with a nonempty support. The default level is cautious, and finds about a
# quarter of these weak entries. A level of 0.1 finds twice as many, with a false column in one table of 17.

# %% [markdown]
# ## The uncertainty of the selection
#
# A single support hides that a correlated column might do as well. The same model gives every support a
# posterior probability, now summed over β too. The sum over all supports that contain a column is the
# *posterior inclusion probability* of that column.
#
# With up to 12 columns, `sample_posterior` sums over all supports. With more it runs two Markov chains,
# one of them from the selected support, which redraw one entry at a time. A *credible set* starts from a probable column,
# and adds the correlated columns that replace it in other draws, until 95 % of the draws
# contain one of them. A support with 40 % of the columns or more cannot be distinguished from a dense part, so in such a draw an entry counts only if $|t| > 2.5$.
#
# Probabilities should be *calibrated*: of the columns that get 0.3, about 30 % should be true. We
# check this beside SuSiE, the usual tool in genetics, as implemented in `pysusie`. The simulated
# traits have 300 samples of 500 markers in correlated runs. Five markers explain 40 % of the
# variance, and all markers together another 25 %. These data follow our model, while plain SuSiE has no dense part and treats it as noise.

# %% alt="Stated probabilities against the fraction that is true, for mplib and SuSiE. Both lie near the diagonal." jupyter={"source_hidden": true} tags=["hide-input"]
seeds = [seed + k for k in numbers[: max(1, 2 * len(numbers) // 5)]]
traits = committed.rows_for(
    space,
    "posterior.csv.gz",
    pd.DataFrame({"seed": seeds}),
    compare_posteriors,
    version,
    workers,
    # Markov chains part ways where machines round differently.
    same=lambda a, b: a.true.equals(b.true) and np.allclose(a.mplib, b.mplib, atol=0.15),
)
space.save(traits, "posterior.csv.gz", compression={"method": "gzip", "mtime": 0})

figure, ax = plt.subplots(figsize=(4.2, 3.2))
ax.plot([0, 1], [0, 1], color="0.7", lw=1)
quality = {}
for method, marker, colour in (("mplib", "o", figures.OURS), ("SuSiE", "s", "#0072B2")):
    stated = traits[method].clip(1e-5, 1 - 1e-5)
    bins = traits.groupby(pd.cut(stated, [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1]), observed=True)
    rate = bins.true.mean()
    low, high = summaries.wilson(rate, bins.size()).values()
    ax.errorbar(
        bins[method].mean(),
        rate,
        [rate - low, high - rate],
        fmt=marker,
        color=colour,
        ms=4,
        label=method,
    )
    sets = traits.groupby(["seed", f"{method} set"]).true
    quality[method] = {
        "log-loss for each trait": -np.log(stated.where(traits.true == 1, 1 - stated)).sum()
        / len(seeds),
        "95 % sets": sets.ngroups,
        "fraction with a true column": sets.max().mean(),
        "median size": sets.size().median(),
    }
ax.set(xlabel="stated probability", ylabel="fraction that is true")
ax.legend()
space.save(figure, "calibration")
pd.DataFrame(quality).map(lambda value: f"{round(value, 2):g}")

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# Both methods lie near the diagonal. `mplib` has the lower log-loss, 14.8 against 17.6. It is the more
# cautious: SuSiE reports 123 sets, of which 0.91 hold a true column, and `mplib` 99, which all do. These
# data follow our model, which favours us.

# %% [markdown]
# `posterior.to_frame()` also gives each column's entry of $u$ with a 95 % interval. It counts as 0 in the
# draws that leave the column out. The table gives the fraction of intervals that cover the true value, on the same traits.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
kinds = {
    "all columns": traits.true >= 0,
    "columns with an effect": traits.true == 1,
    "columns with a probability over 0.5": traits.mplib > 0.5,
}
coverage = {kind: traits.covered[rows].agg(["size", "mean"]) for kind, rows in kinds.items()}
coverage = pd.DataFrame(coverage).T.set_axis(["columns", "covered"], axis=1)
coverage.astype({"columns": int}).round(3)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# The intervals of the detected columns are calibrated: 0.94 of 96 cover the true value. Among all true effects,
# only 0.60 are covered. Many of these effects are too small to detect, so the column is absent from nearly every draw, and
# its interval is the single point 0. **An interval of 0 does not prove that there is no effect.**

# %% [markdown]
# ## The area of a tile as a diagnostic
#
# The paper suggests that the tiling shows how stable a solution is. We test whether the [area](method.ipynb) of the selected tile predicts that the paper's rule is right,
# and compare it with the rule's own ratio. The measure is the area under the ROC curve (AUC): the probability that a correct selection scores higher than a wrong one. Guessing gives 0.5.
# We also try the largest tile of size $s$ as a selection rule. The settings are near the limit of recovery, so that both outcomes occur.


# %% jupyter={"source_hidden": true} tags=["hide-input", "definitions"]
def compare_areas(matrix: str, m: int, n: int, size: int, sigma: float, seed: int) -> dict:
    """Return what the paper's rule selects, with its ratio and its area, and the largest tile."""
    A, y, truth, *_ = Model(matrix, m, n, size, sigma, seed=seed).draw()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        tiling = mplib.support_tiling(A, y, size, (1e-6, 100))
        choice = mplib.select_support(tiling, size, "snr", refine=False)
    tiles = tiling.to_frame().assign(area=tiling.areas())
    areas = tiles[tiles["size"] == size].groupby("support").area.sum()
    return {
        "rule_is_right": int(choice.support == truth),
        "largest_is_right": int(areas.idxmax() == truth),
        "area": float(f"{areas[choice.support]:.4g}"),
        "ratio": float(f"{choice.ranking.score[0]:.4g}"),
    }


def agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return np.allclose(first.select_dtypes("number"), second.select_dtypes("number"), rtol=0.01)


# %% jupyter={"source_hidden": true} tags=["hide-input"]
settings = [
    ("gaussian", 80, 200, 10, 0.02),
    ("circulant", 100, 250, 8, 0.02),
    ("gamma_gaussian", 100, 300, 8, 0.05),
]
fresh = [10_000 + seed + 3 * k + third for k in numbers for third in range(3)]
wanted = pd.DataFrame(
    [(*setting, each) for setting, each in product(settings, fresh)],
    columns=["matrix", "m", "n", "size", "sigma", "seed"],
)
areas = committed.rows_for(space, "areas.csv", wanted, compare_areas, version, workers, agree)
space.save(areas, "areas")

rows = {}
for matrix, group in areas.groupby("matrix", sort=False):
    right, wrong = group[group.rule_is_right == 1], group[group.rule_is_right == 0]
    rows[matrix] = {
        "success of the paper's rule": group.rule_is_right.mean(),
        "success of the largest tile": group.largest_is_right.mean(),
    }
    for name in ("area", "ratio") if len(right) and len(wrong) else ():
        rows[matrix][f"AUC of the {name}"] = np.greater.outer(
            *(x[name].values for x in (right, wrong))
        ).mean()
print(f"{len(fresh)} problems of each type.")
figures.readable(pd.DataFrame(rows)).round(2)

# %% [markdown] tags=["finding"]
# *At the default parameters:*
#
# **The area tells right selections from wrong ones on all three matrix types.** Its AUC is 0.81 on Gaussian, 0.85 on circulant and 0.84 on Gamma/Gaussian matrices. The paper's ratio is
# better on the first two, where its AUC is 1.00. On Gamma/Gaussian matrices the pseudo-inverse amplifies the measurement noise, the ratio's AUC falls to 0.65, and the area is the better diagnostic.
#
# **As a selection rule, the area is worse.** The largest tile is the true support in 0.54, 0.63 and 0.33 of the problems, against 0.63, 0.69 and 0.45 for the paper's rule.
