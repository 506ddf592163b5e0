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
# # Replication
#
# **The paper replicates, and its main result holds.**
#
# - On the authors' own problems, we match 660 of their 666 success rates within 0.02.
# - On Gamma/Gaussian matrices, whose rows differ widely in scale, the tiling is far ahead of the paper's baselines, also
#   on fresh problems. OMP does as well if it is given the same whitening at a good β.
# - The paper's lead over OMP on circulant matrices comes from reused random numbers, and vanishes with independent draws. Most of its lead over L1IHT
#   comes from an unscaled gradient term.
# - The published rates of the selection rule are those of a solver that stops early. The rule as printed is weaker on Gamma/Gaussian matrices.
#
# The authors published their programs and seeds with the paper, which makes an unusually strict test possible. Our
# `published` protocol draws the very same 11,100 problems, and runs each method as their programs
# did. The `independent` protocol draws fresh problems from the distributions in the text. The last section goes through every claim.
#
# A model read the published rates off the authors' plots. They are accurate to 0.01, or to 0.02 where markers overlap. Of the 666 rates, 146 are zero
# and so are easy to match. We compared the success rates in Figures 6 to 14 numerically, and the symmetric differences and Figure 15 only by eye.
# The [glossary](../docs/glossary.md) defines the terms and the methods. Outside a clone of the repository there are no stored trials, and this notebook computes all of them, which takes two to three hours on two cores.

# %% tags=["parameters"]
table: str = ""  # a trial table whose rows replace the stored ones
output: str = ""  # the folder for tables and figures; by default runs/replication

# %% jupyter={"source_hidden": true} tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import binomtest

import mplib
from mplib.experiments import Model, design, evaluate, figures, run_sweep, summaries
from mplib.experiments.baselines import hard_thresholding, omp
from mplib.experiments.baselines.thresholding import basis_pursuit
from mplib.experiments.problems import Problem
from mplib.family import LassoFamily
from mplib.operators.decomposition import decompose
from mplib.reference import END, next_knot
from mplib.workflow import Workspace, workspace

space = Workspace("replication", output)
sources = [*workspace.stored_trials(), *([table] if table else [])]
both = ["published", "independent"]
points = [point for name in figures.AXIS_LABELS for point in design(name, protocol=both)]
trials = run_sweep(points, 100, output=space.trials_folder, reuse=sources)
space.count(trials)
summary = summaries.summarise(trials)
counts = summary.groupby("protocol").agg(
    trials_per_point=("trials", "min"), failed=("failed", "sum")
)
figures.readable(counts)

# %% [markdown]
# ## Point for point
#
# Each marker is one method at one point of an experiment. Rates that agree exactly lie on the diagonal. The notebooks [support_size](support_size.ipynb), [dimension](dimension.ipynb) and
# [noise](noise.ipynb) show the same rates as curves.

# %% alt="Our 666 success rates against the published ones. All markers lie on or very near the diagonal." jupyter={"source_hidden": true} tags=["hide-input"]
order = pd.concat(
    [pd.DataFrame([p.settings() for p in design(name)]) for name in figures.AXIS_LABELS]
)
compared = summaries.against_published(order[summaries.POINT].merge(summary))
space.save(compared, "replication")

figure, ax = plt.subplots(figsize=(4.4, 4.2))
ax.plot([0, 1], [0, 1], color="0.6", lw=0.8, zorder=1)
for method, style in figures.styles(figures.OF_THE_PAPER).items():
    rates = compared[compared.method == method]
    look = style._replace(linestyle="none")._asdict()
    ax.plot(rates.published_rate, rates.success_rate, mfc="none", mew=0.7, ms=4, **look)
ax.set(xlabel="published success rate", ylabel="our success rate", aspect="equal")
ax.legend(loc="upper left", fontsize="small", title=figures.trials_note(compared))
space.save(figure, "replication")

close = compared.gap.abs() <= 0.02
print(f"{close.sum()} of {len(compared)} rates ({close.mean():.1%}) are within 0.02.")
gaps = compared.assign(close=close, size=compared.gap.abs()).groupby("method")
gaps = gaps.agg(close=("close", "sum"), mean_gap=("gap", "mean"), largest=("size", "max"))
figures.readable(gaps.rename(columns={"close": "within 0.02"})).round(3)

# %% [markdown]
# The table lists the rates that differ by more than 0.02.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
columns = ["method", "experiment", "matrix", "value", "success_rate", "published_rate"]
figures.readable(compared.loc[~close, columns].sort_values(columns[:4]).reset_index(drop=True))

# %% [markdown]
# None differs by more than four trials in a hundred, and there are two causes.
#
# - **The selection rule on Gamma/Gaussian matrices.** LSMR stops far from convergence there
#   (difference 3 below), so rounding decides a close call between two supports. Our rates are also
#   about 0.01 lower on average, which would follow if the authors' tilings lacked a few competing tiles
#   (difference 4). We cannot separate these two effects without their tilings.
# - **L1IHT on circulant matrices**, in both directions. These matrices have repeated rows, so the
#   projection in the warm start involves a singular $AA^T$. We use the exact pseudo-inverse, and
#   another treatment would give another initialization. This is the likely cause, because L1IHT matches on the two matrix types of
#   full rank, and the table below shows that the initialization changes the result.

# %% jupyter={"source_hidden": true} tags=["demonstration", "hide-input"]
(point,) = design("dimension", matrices="circulant", values=32)
outcomes = []
for A, y, support, u, _ in map(point.model.draw, range(100)):
    family = LassoFamily(decompose(A), y)
    starts = {"zero": 0 * u, "basis pursuit": basis_pursuit(family), "the true u": u}
    outcomes.append(
        {k: hard_thresholding(family, x, 20, True) == support for k, x in starts.items()}
    )
pd.DataFrame(outcomes).mean().rename_axis("L1IHT started from").to_frame("success rate")

# %% [markdown]
# ## Seven differences between the text and the runs
#
# The first four are isolated below, by changing one thing and keeping the rest.
#
# ### 1. The noise shares random numbers with the matrix
#
# The authors' program rewinds its generator before it draws $v$, and again before δ. A circulant
# matrix takes the signs of its pulse from the same numbers, so $v$ follows the pulse. We take the
# published problems with 30 entries, and shuffle the entries of $v$. This removes the dependence and keeps
# everything else.

# %% jupyter={"source_hidden": true} tags=["demonstration", "hide-input"]
(point,) = design("support_size", matrices="circulant", values=30)
rng, rows = np.random.default_rng(0), []
for A, y, support, _, v in map(point.model.draw, range(100)):
    for name, noise in (("as published", v), ("shuffled", rng.permutation(v))):
        gain = np.sum((A @ noise) ** 2) / np.sum(noise**2)
        rows.append((name, gain, omp(A, y + A @ (noise - v), 30) == support))
pd.DataFrame(rows, columns=["v", "‖Av‖² / ‖v‖²", "OMP's success rate"]).groupby("v").mean().round(2)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
at_30 = summary.query("experiment == 'support_size' and matrix == 'circulant' and value == 30")
rates = at_30.pivot(index="protocol", columns="method", values="success_rate")
figures.readable(rates[["omp", "mplasso_all"]]).round(2)

# %% [markdown]
# **Confirmed.** The dependence makes the folded noise 1.75 times as strong. Without it, OMP recovers nearly
# every support, and the tiling's lead over OMP at this point is gone.
#
# ### 2. L1IHT scales one term of its gradient
#
# The published iteration is $x \leftarrow H_s(x + A^T y - A^T A x / \|A\|^2)$. Since $A^T y$ is not
# scaled too, it swamps the warm start within a step or two. We scale both terms, on the
# same problems. That variant also rescales the problem for its warm start, so that it works in any
# units. The p-value is that of a sign test on the trials where they differ.


# %% jupyter={"source_hidden": true} tags=["hide-input"]
def paired(first: str, second: str, where: str) -> pd.Series:
    """Compare two methods on the same trials."""
    chosen = trials.query(where)
    wide = chosen.pivot(index=[*summaries.POINT, "trial"], columns="method", values="success")
    wins, losses = (wide[first] > wide[second]).sum(), (wide[first] < wide[second]).sum()
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    rates = {figures.STYLES[name].label: f"{wide[name].mean():.2f}" for name in (first, second)}
    return pd.Series(rates | {"p": "< 0.001" if p < 0.001 else f"{p:.3f}"})


SUPPORT_SWEEP = "protocol == 'published' and experiment == 'support_size' and matrix == "
cases = {
    "Gaussian, s = 20": SUPPORT_SWEEP + "'gaussian' and value == 20",
    "circulant, s = 20": SUPPORT_SWEEP + "'circulant' and value == 20",
    "Gamma/Gaussian, s = 6": SUPPORT_SWEEP + "'gamma_gaussian' and value == 6",
    "Gamma/Gaussian, s = 20": SUPPORT_SWEEP + "'gamma_gaussian' and value == 20",
}
pd.DataFrame({name: paired("l1iht_published", "l1iht", where) for name, where in cases.items()}).T

# %% [markdown]
# **Confirmed.** With both terms scaled, L1IHT is a much stronger baseline on Gaussian and circulant
# matrices. On Gamma/Gaussian ones it remains poor, because basis pursuit fits the measurement
# noise.
#
# ### 3. An iterative solver regularizes the ranking
#
# The text ranks supports with $v = A^+ r$. The program computes this with LSMR, which stops after
# $\min(m, n)$ steps. Here are both, on the same tilings.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rankings = "mplasso_rank_published", "mplasso_rank"
pd.DataFrame({name: paired(*rankings, where) for name, where in cases.items()}).T

# %% [markdown]
# **Confirmed.** On well-conditioned matrices LSMR converges and the two agree. On Gamma/Gaussian
# ones it has not yet reached the smallest singular values, where δ does the damage, so stopping
# early helps. The published rates are those of the stopped solver.
#
# ### 4. Assumption 4 can lose tiles
#
# The paper's search stops when one column wins at both ends of an interval. To see what that
# costs, we run its bisection on our exact tilings, where the winner at any β can be looked up. This
# imitates the assumption and not the whole of the authors' program.


# %% jupyter={"source_hidden": true} tags=["demonstration", "hide-input"]
def found_by_bisection(tiling: mplib.Tiling) -> set[mplib.Tile]:
    """Return the tiles that can be reached from the root through edges that bisection sees."""
    below = {tile: [] for tile in tiling.tiles}
    for edge in tiling.edges:
        below[edge.parent].append(edge)

    def seen(edges: list[mplib.Edge], left: float, right: float) -> set[mplib.Tile]:
        within = [edge for edge in edges if edge.beta_min < right and left < edge.beta_max]
        if len(within) <= 2 or within[0].child.support == within[-1].child.support:
            return {edge.child for edge in within[:1] + within[-1:]}
        return seen(within, left, (left + right) / 2) | seen(within, (left + right) / 2, right)

    found, waiting = set(), {tiling.tiles[0]}
    while waiting:
        found.add(tile := waiting.pop())
        waiting |= seen(below[tile], tile.beta_min, tile.beta_max) - found
    return found


rows = []
for matrix in ("gaussian", "circulant", "gamma_gaussian"):
    for A, y, *_ in map(Model(matrix, 100, 400, 12).draw, range(20)):
        tiling = mplib.support_tiling(A, y, 12, (1e-6, 100))
        lost = len(tiling.tiles) - len(found_by_bisection(tiling))
        rows.append((matrix, 1, lost > 0, len(tiling.tiles), lost))
columns = ["matrix", "problems", "with a loss", "tiles", "lost"]
figures.readable(pd.DataFrame(rows, columns=columns).groupby("matrix", sort=False).sum())

# %% [markdown]
# **Confirmed, with little effect on the figures.** Most Gamma/Gaussian problems lose a tile or two, which is about one tile in a hundred. Our rates for the tiling with an oracle never differ from the
# published ones by more than 0.01, the error of reading them.
#
# ### 5. One sweep starts at a smaller β
#
# The text lets β start at 1e-6. In the authors' programs, the Gamma/Gaussian points of the
# dimension experiment start at 1e-13, and so do ours. A wider range can only add tiles.
#
# ### 6. Circulant rows are drawn with replacement
#
# A row of a circulant matrix can therefore occur twice, and the matrix has a rank below $m$. Both
# of our protocols draw the rows in this way.
#
# ### 7. The noise level refers to the clean measurements
#
# The text defines σ as $\|\delta\|/\|y\|$. The program, which we follow, uses $\|\delta\|/\|A(u + v)\|$. Since δ is nearly orthogonal to the clean measurements, the two differ by the
# factor $\sqrt{1 + \sigma^2}$, which is at most half a percent in the paper's experiments.
#
# ## A small correction to Lemma 3
#
# The lemma gives a column outside the support the knot $a_j/(\gamma - b_j)$, with $a$ and $b$ as in the
# [method](method.ipynb) notebook. The paper's γ is the sign of $a_j$, except that a column that has just left the active set gets the opposite sign.
# But the opposite sign only gives the knot at which the column left, while the
# unchanged sign gives the knot at which the column can return. As printed, the lemma
# misses such a return. Dropping the exception corrects it, and we do not know
# whether the authors' program has the exception. A problem with two columns shows the effect, at β = ∞.

# %%
A, y = np.array([[0, 1], [1, 2]]), np.array([1, -2])
knots, path = mplib.support_tiling(A, y, 3).coefficient_path(np.inf)
pd.DataFrame(path, ["column 0", "column 1"], pd.Index(knots.round(3), name="α")).round(3)

# %% [markdown]
# Column 1 leaves at α = 1. There $a_1 = 1$ and $b_1 = -2$, so γ = 1 gives its return at α = 1/3,
# while γ = −1 gives α = 1 again. `mplib` tries both signs. Below we follow the paths
# of small Gaussian problems to their end, at β = 100, and count how often a column's leaving is
# followed by its return. That is rare on wide matrices, like the paper's, and common on square ones.

# %% jupyter={"source_hidden": true} tags=["demonstration", "hide-input"]
rng = np.random.default_rng(0)
for m, n in ((8, 12), (8, 8)):
    returns = []
    for _ in range(200):
        A, y = rng.standard_normal((m, n)), rng.standard_normal(m)
        signed, left = frozenset(), None
        while (entry := next_knot(A, y, signed, 100.0)[1]) != END:
            if left is not None:
                returns.append(entry == (left[0], -left[1]))
            left, signed = entry if entry in signed else None, signed ^ {entry}
    print(f"{m} × {n}: the printed rule misses the knot in {sum(returns)} of {len(returns)} steps.")

# %% [markdown]
# ## A question of our own: how wrong is a miss?
#
# This section is not in the paper. A success rate counts a support with one wrong entry as a plain
# failure. The stored runs hold the support that each method chose, so `evaluate` can score them by
# any other measure, without running a method again. We take the authors' problems with 250 rows and
# 2,048 columns, where nearly every run fails, and ask what fraction of $\|u\|^2$ lies on the entries that
# a method did find. The two Lassos and the tiling's oracle are scored by their best candidate.


# %% tags=["demonstration"]
def fraction_found(problem: Problem, support: tuple) -> float:
    return np.sum(problem.u[list(support)] ** 2) / np.sum(problem.u**2)


hard = trials.query("protocol == 'published' and experiment == 'dimension' and n == 2048")
scored = summaries.summarise(evaluate(hard, fraction_found, progress=False))
means = scored.groupby("method", sort=False)[["success_rate", "mean_fraction_found"]].mean()
figures.readable(means).round(2)

# %% [markdown]
# **Most misses are near misses.** The paper's rule has no success here, but its supports hold 0.90 of $\|u\|^2$. Those of OMP hold only 0.79, although it
# succeeds in 0.13 of the trials. So the two measures rank these methods in opposite orders.
#
# ## The paper's claims
#
# Success rates, averaged over all 37 points of each matrix type:

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ordered = summary.sort_values(["protocol", "matrix"], ascending=[False, True])
figures.readable(summaries.mean_rates(ordered).loc[list(figures.STYLES)])

# %% [markdown]
# The paper also reports, without a figure, that the tiling and the pLasso beat all other methods under stronger signal noise. It names no level, so we choose 0.3 for a small check, with 40 independent
# trials of 6 large entries at 100 × 256. The [variants](variants.ipynb) notebook tests the other claims without a figure at full size.

# %% jupyter={"source_hidden": true} tags=["demonstration", "hide-input"]
points = design("support_size", values=6, m=100, n=256, signal_noise=0.3, protocol="independent")
options = {"methods": ["lasso", "plasso", "omp", "mplasso_all"], "workers": 1, "progress": False}
figures.readable(summaries.mean_rates(summaries.summarise(run_sweep(points, 40, **options))))

# %% [markdown]
# | the paper says | we find |
# |---|---|
# | The tiling does better than the Lasso, and slightly better than the pLasso, on Gaussian matrices | Holds |
# | OMP is best on Gaussian matrices | Holds among the paper's methods |
# | The tiling beats OMP on circulant matrices | Holds only for the published draws, which reuse random numbers. With independent draws the two are level |
# | The tiling beats L1IHT | Holds for L1IHT as published. With both terms scaled, it holds only on Gamma/Gaussian matrices, and for the published circulant draws |
# | On Gamma/Gaussian matrices the pLasso breaks down, and the tiling is far ahead of all others | Holds under both protocols, among the paper's methods. This is its main result. OMP after whitening at the most likely β does as well: 0.87 against 0.83 ([control](whitened_omp.ipynb)) |
# | The tiling is the most consistent method across matrix types | Holds among the paper's methods, with an oracle to pick the tile |
# | The ratio finds the true support in many cases | Holds: nearly always on well-conditioned matrices. On fresh Gamma/Gaussian problems the rule succeeds in 0.70 with the authors' solver, and in 0.59 with the exact pseudo-inverse |
# | The pLasso shows no drop on nearly square Gaussian matrices at σ = 0.02 | Holds ([dimension](dimension.ipynb)) |
# | σ matters only on Gamma/Gaussian matrices | Holds ([noise](noise.ipynb)) |
# | A small fixed β does on circulant matrices, but no single β suits all noise levels on Gamma/Gaussian ones | Only narrowly. No single β equals the tiling at every level, but β = 0.12 comes within 0.04 at all four ([fixed β](fixed_vs_adaptive_beta.ipynb)) |
# | Toeplitz matrices give results similar to circulant ones | Holds ([variants](variants.ipynb)) |
# | LARS barely differs from the Lasso | Holds. No success differs on 4,800 problems of the support-size experiment ([variants](variants.ipynb)) |
# | LARS is more efficient | Not in our engine, where the two cost the same ([performance](performance.ipynb)), since they have almost the same tiles. LARS does simplify the paper's algorithm, which then needs no subdivision at poles |
# | The tiling does not change outside β ∈ (1e-6, 100) | Does not hold exactly: most problems have supports that occur only above 100. The range still suffices. Over all β, the oracle solves none of the problems that it missed, and the rule's success is unchanged wherever we checked ([variants](variants.ipynb)) |
# | σ is ‖δ‖/‖y‖ | The program uses ‖δ‖/‖A(u + v)‖, which differs by at most half a percent |
# | With stronger signal noise, the tiling and the pLasso do better than all others | Holds on Gamma/Gaussian matrices, where the tiling solves 33 of 40, the pLasso 14 and OMP 2. On Gaussian ones OMP is level, and on circulant ones ahead (34 against 27). Our check is smaller than the paper's, and has independent draws |
# | The method costs more than a single path | Holds. By how much depends on the number of tiles ([performance](performance.ipynb)) |
