"""The numbers in the README and in the notebooks' findings are those of the committed tables."""

import re
from functools import cache
from pathlib import Path

import jupytext
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from mplib.experiments import compare, read_trials, summaries, summarise
from mplib.workflow import workspace

ROOT = Path(__file__).parents[2]
GAMMA = "gamma_gaussian"
RULE, ORACLE, OURS = "mplasso_rank_published", "mplasso_all", "mplasso_refined"


@cache
def trials(name):
    return read_trials(workspace.stored(f"{name}.csv.gz"))


@cache
def summary(name):
    return summarise(trials(name))


def where(table, **wanted):
    for name, values in wanted.items():
        table = table[table[name].isin(values if isinstance(values, list) else [values])]
    assert len(table)
    return table


def rates(table, method, **wanted):
    """Return the lowest and the highest of some rates, rounded as in the text."""
    found = where(table, method=method, **wanted).success_rate
    return [f"{found.min():.2f}", f"{found.max():.2f}"]


def mean(table, method, **wanted):
    return f"{where(table, method=method, **wanted).success_rate.mean():.2f}"


def percent(table, method, pick="mean", **wanted):
    return f"{round(100 * where(table, method=method, **wanted).success_rate.agg(pick), 6):.0f} %"


def figure_15():
    chosen = {"matrix": ["circulant", GAMMA], "sigma": [0.02, 0.04, 0.07, 0.1]}
    return where(trials("trials_published"), experiment="noise", **chosen)


def losses_of_a_fixed_beta():
    fixed = summaries.fixed_beta_rates(where(figure_15(), matrix=GAMMA), 300)
    return (fixed.adaptive_rate - fixed.success_rate).groupby(fixed.beta).max()


def rivals_runs():
    return trials("rivals_trials").query("seed < 100")  # the others served for tuning


def whitened_at_the_papers_points():
    t = summary("whitened_omp_trials")
    return pd.concat([t[t.m != 100], where(summary("trials_independent"), matrix=GAMMA)])


def readme():
    compared = summaries.against_published(summary("trials_published"))
    yield from (len(compared), (compared.gap.abs() <= 0.02).sum(), "0.02")
    yield (compared.published_rate == 0).sum()
    yield f"{losses_of_a_fixed_beta().min():.2f}"
    fresh = summary("trials_independent")
    yield from (percent(fresh, method, matrix="circulant") for method in (ORACLE, "omp"))
    yield from (percent(fresh, method, matrix=GAMMA) for method in (RULE, "mplasso_rank", "omp"))
    yield percent(whitened_at_the_papers_points(), "omp_likely")
    runs = rivals_runs()
    yield from (percent(summarise(runs), method) for method in ("mplib", "capped EP"))
    yield f"{(runs.method == 'mplib').sum():,}"
    assert compare(runs, "mplib", "capped EP", by=[]).p_value[0] > 0.05
    times = pd.read_csv(workspace.stored("performance.csv")).query("study == 'headline'")
    yield from (f"{times.over_coarse.min():.1f}", f"{times.over_coarse.max():.0f}")


def noise():
    t = where(summary("trials_published"), experiment="noise", matrix=GAMMA)
    yield from rates(t, "plasso", sigma=0) + rates(t, "plasso", sigma=0.03)
    yield from rates(t, RULE, sigma=0) + rates(t, RULE, sigma=0.1)
    yield from rates(t, ORACLE) + rates(t, OURS) + rates(t, "omp")


def support_size():
    t = where(summary("trials_published"), experiment="support_size")
    yield rates(t, ["lasso", "plasso", "omp", "l1iht_published"], matrix=GAMMA, value=20)[1]
    yield from rates(t, ORACLE, matrix=GAMMA) + rates(t, RULE, matrix=GAMMA)
    last = where(t, matrix="gaussian", value=40)
    yield from rates(last, "omp") + rates(last, ORACLE) + rates(t, OURS)


def dimension():
    t = where(summary("trials_published"), experiment="dimension")
    yield from rates(t, RULE, n=512) + rates(t, RULE, n=1024)
    yield from rates(t, "omp", matrix="gaussian", n=1024)
    yield from rates(t, "plasso", matrix=GAMMA, n=[128, 256])
    yield from rates(t, OURS, n=1024) + rates(t, OURS, n=2048)


def fixed_vs_adaptive_beta():
    losses = losses_of_a_fixed_beta()
    yield from (f"{losses.idxmin():.2f}", f"{losses.min():.2f}")
    grid = summaries.grid_rates(figure_15(), [10])
    yield f"{(grid.adaptive_rate - grid.success_rate).max():.2f}"


def variants():
    runs = pd.concat([trials("variants_trials"), trials("trials_independent")])
    runs = where(runs, experiment="support_size", method=list(trials("variants_trials").method))
    t = where(summarise(runs), path_method="lasso")
    toeplitz, circulant = (
        where(t, matrix=kind).set_index(["method", "value"]).success_rate
        for kind in ("toeplitz", "circulant")
    )
    yield f"{(toeplitz - circulant).groupby('method').mean().abs().max():.3f}"
    yield f"{(toeplitz - circulant)[ORACLE].abs().max():.2f}"
    paired = compare(runs, "lasso", "lars", by=["method"], column="path_method")
    assert paired.wins.sum() == paired.losses.sum() == 0
    yield f"{paired.trials.max():,}"
    wider = pd.read_csv(workspace.stored("wider_range.csv"))
    assert wider.oracle_inside.equals(wider.oracle_anywhere)
    assert wider.rule_inside.equals(wider.rule_anywhere)
    yield f"{len(wider):,}"
    fractions = (wider.only_above > 0).groupby(wider.matrix).mean()
    yield from (f"{100 * fraction:.0f} %" for fraction in (fractions.min(), fractions.max()))


def phase_diagram():
    # Some cells of the diagram share a point, and count once each.
    t, sizes = summary("phase_diagram_trials"), (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
    cells = [(m, max(1, round(share * m))) for m in range(20, 91, 10) for share in sizes]
    t = pd.DataFrame(cells, columns=["m", "support_size"]).merge(t)
    for method in (OURS, "omp_damped", ORACLE):
        yield from (mean(t, method, matrix=kind) for kind in ("gaussian", GAMMA))


def whitened_omp():
    t, paper = summary("whitened_omp_trials"), whitened_at_the_papers_points()
    yield from (mean(paper, name) for name in ("omp", "omp_likely", "omp_whitened", OURS, ORACLE))
    yield from rates(t[t.sigma <= 0.1], "omp_likely", m=100)
    for method in ("omp_likely", OURS, "OMP at β = 0.03 ‖A‖²", "omp_damped"):
        yield from rates(t, method, m=100, sigma=0.2, matrix=GAMMA)
    yield "0.03"


def rivals():
    runs = rivals_runs()
    t, others = summarise(runs), ["stepwise", "MCP", "LassoCV"]
    tuned = ["mplib", "capped EP", "EP", "EM-VAMP", *others]
    yield from (percent(t, method) for method in [*tuned, "oracle"] if method != "MCP")
    for other in ("EP", "EM-VAMP", "capped EP", "mplib, grid", "mplib, greedy"):
        yield from compare(runs, "mplib", other, by=[]).loc[0, ["wins", "losses"]].astype(int)
    for rival in ("EP", "EM-VAMP"):
        names = [name for name in t.method.unique() if name.startswith(f"{rival} at")]
        best, *beside = (compare(runs, "mplib", name, by=[]).iloc[0] for name in (rival, *names))
        assert len(beside) == 2 and all(row.difference > best.difference > 0 for row in beside)
        assert max(row.p_value for row in (best, *beside)) < 0.0001
    yield f"{compare(runs, 'mplib', 'capped EP', by=[]).p_value[0]:.2f}"
    for wanted in ({"support_size": 0}, {"kind": "graded"}, {"kind": "heavy tails"}):
        yield from (percent(t, method, **wanted) for method in ("capped EP", "mplib"))
    yield percent(t, "EM-VAMP", kind="heavy tails")
    papers = ["gaussian", "circulant", GAMMA]
    yield percent(t, tuned, "min", matrix=papers, support_size=5)
    yield percent(t, others, "max", matrix=papers, support_size=25)
    yield percent(t, "mplib", matrix="gaussian", support_size=30)
    yield percent(t, tuned, "max", kind="weak entries")
    solved = runs.fillna({"kind": ""}).pivot_table(
        "success", ["matrix", "kind", "support_size"], "method"
    )
    yield from ((solved.oracle < solved.mplib).sum(), len(solved))


def findings(name):
    cells = jupytext.read(ROOT / "notebooks" / f"{name}.py").cells
    return [cell.source for cell in cells if "finding" in cell.metadata.get("tags", ())]


def assert_same_numbers(text, computed):
    """The text has each computed number, and no other rate or percentage, in any wording."""
    text, computed = " ".join(text.split()), set(map(str, computed))
    assert computed - set(re.findall(r"\d+(?:[.,]\d+)*(?: %)?", text)) == set()
    # After an equals sign stands a setting.
    assert set(re.findall(r"(?<!= )\b[01]\.\d\d\b|\d+ %", text)) - computed == set()


PAPERS = [noise, support_size, dimension, fixed_vs_adaptive_beta, variants]


@pytest.mark.parametrize("numbers", [*PAPERS, phase_diagram, whitened_omp, rivals])
def test_a_finding_has_the_stored_numbers_and_no_others(numbers):
    assert_same_numbers(" ".join(findings(numbers.__name__)), numbers())


def test_the_readme_has_the_stored_numbers_and_no_others():
    assert_same_numbers((ROOT / "README.md").read_text(encoding="utf-8"), readme())


def test_the_finding_on_areas_has_the_stored_numbers():
    computed = []
    for _, group in pd.read_csv(workspace.stored("areas.csv")).groupby("matrix"):
        computed += [roc_auc_score(group.rule_is_right, group[name]) for name in ("area", "ratio")]
        computed += [group.rule_is_right.mean(), group.largest_is_right.mean()]
    assert_same_numbers(findings("selection")[-1], (f"{number:.2f}" for number in computed))
