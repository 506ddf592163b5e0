"""Every rate in a finding of the experiment notebooks is that of the stored trials."""

import re
from functools import cache
from pathlib import Path

import jupytext
import pandas as pd
import pytest

from mplib.experiments import compare, read_trials, summaries, summarise
from mplib.workflow import workspace

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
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
    """Return one rate, or the range of several, as the notebooks write them."""
    found = where(table, method=method, **wanted).success_rate
    return " to ".join(dict.fromkeys(f"{rate:.2f}" for rate in (found.min(), found.max())))


def mean(table, method, **wanted):
    return f"{where(table, method=method, **wanted).success_rate.mean():.2f}"


def noise():
    t = where(summary("trials_published"), experiment="noise", matrix=GAMMA)
    yield f"from {rates(t, 'plasso', sigma=0)} without measurement noise"
    yield f"to {rates(t, 'plasso', sigma=0.03)} at σ = 0.03"
    yield f"true support in {rates(t, ORACLE)} of"
    yield f"falls from {rates(t, RULE, sigma=0)} to {rates(t, RULE, sigma=0.1)}"
    yield f"`mplib` recovers {rates(t, OURS)}"
    yield f"OMP, with {rates(t, 'omp')}"


def support_size():
    t = where(summary("trials_published"), experiment="support_size")
    rivals = ["lasso", "plasso", "omp", "l1iht_published"]
    yield f"success rate above {rates(t, rivals, matrix=GAMMA, value=20)[-4:]}"
    yield f"the truth in {rates(t, ORACLE, matrix=GAMMA)}"
    yield f"picks it in {rates(t, RULE, matrix=GAMMA)}"
    last = where(t, matrix="gaussian", value=40)
    yield f"OMP gets {rates(last, 'omp')} and the tiling {rates(last, ORACLE)}"
    yield f"`mplib` recovers {rates(t, OURS)}"


def dimension():
    t = where(summary("trials_published"), experiment="dimension")
    yield f"512 columns the paper's rule recovers {rates(t, RULE, n=512)}"
    yield f"1,024 only {rates(t, RULE, n=1024)}"
    yield f"{rates(t, 'omp', matrix='gaussian', n=1024)} at 1,024"
    yield f"{rates(t, 'plasso', matrix=GAMMA, n=128)} at 128"
    yield f"{rates(t, 'plasso', matrix=GAMMA, n=256)} at 256"
    yield f"{rates(t, OURS, n=1024)} with 1,024 columns, and {rates(t, OURS, n=2048)} with 2,048"


def fixed_vs_adaptive_beta():
    chosen = {"matrix": ["circulant", GAMMA], "sigma": [0.02, 0.04, 0.07, 0.1]}
    runs = where(trials("trials_published"), experiment="noise", **chosen)
    fixed = summaries.fixed_beta_rates(where(runs, matrix=GAMMA), 300)
    worst = (fixed.adaptive_rate - fixed.success_rate).groupby(fixed.beta).max()
    yield f"β = {worst.idxmin():.2f} comes within {worst.min():.2f}"
    grid = summaries.grid_rates(runs, [10])
    yield f"ten values comes within {(grid.adaptive_rate - grid.success_rate).max():.2f}"


def phase_diagram():
    # Some cells of the diagram share a point, and count once each.
    t, sizes = summary("phase_diagram_trials"), (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
    cells = [(m, max(1, round(share * m))) for m in range(20, 91, 10) for share in sizes]
    t = pd.DataFrame(cells, columns=["m", "support_size"]).merge(t)
    first, second = ({"matrix": kind} for kind in ("gaussian", GAMMA))
    yield f"{mean(t, OURS, **first)} on Gaussian matrices, and {mean(t, OURS, **second)} on"
    yield f"next with {mean(t, 'omp_damped', **first)} and {mean(t, 'omp_damped', **second)}"
    yield f"only {mean(t, ORACLE, **first)} and {mean(t, ORACLE, **second)}"


def whitened_omp():
    t = summary("whitened_omp_trials")
    paper = pd.concat([t[t.m != 100], where(summary("trials_independent"), matrix=GAMMA)])
    yield f"{mean(paper, 'omp')} of the supports on the raw data, and {mean(paper, 'omp_likely')}"
    yield f"`mplib` with {mean(paper, OURS)}, and is above the {mean(paper, ORACLE)}"
    yield f"it gets only {mean(paper, 'omp_whitened')}"
    yield f"recovers {rates(t[t.sigma <= 0.1], 'omp_likely', m=100)} of the small"
    noisy = where(t, m=100, sigma=0.2, matrix=GAMMA)
    yield f"with {rates(noisy, 'omp_likely')} against {rates(noisy, OURS)}"
    yield f"with {rates(noisy, 'OMP at β = 0.03 ‖A‖²')} at 0.03"
    yield f"with {rates(noisy, 'omp_damped')} at 0.001"


def rivals():
    runs = trials("rivals_trials").query("seed < 100")  # the others served for tuning
    t, others = summarise(runs), ["stepwise", "MCP", "LassoCV"]
    tuned = ["mplib", "capped EP", "EP", "EM-VAMP", *others]

    def percent(method, pick="mean", **wanted):
        return f"{round(100 * where(t, method=method, **wanted).success_rate.agg(pick), 6):.0f} %"

    def record(other):
        row = compare(runs, "mplib", other, by=[]).iloc[0]
        wins, losses = int(row.wins), int(row.losses)
        return f"{wins} win{'s' * (wins != 1)} and {losses} loss{'es' * (losses != 1)}"

    yield f"{percent('mplib')} of 1,400 problems"
    yield f"Expectation propagation (EP) does so in {percent('EP')}"
    yield f"{percent('capped EP')} with two changes"
    yield f"EM-VAMP succeeds in {percent('EM-VAMP')}"
    yield f"in {percent('LassoCV')} to {percent('stepwise')}"
    yield f"true prior solves {percent('oracle')}"
    yield f"{record('EP')}, and against EM-VAMP {record('EM-VAMP')}"
    for rival in ("EP", "EM-VAMP"):
        names = [name for name in t.method.unique() if name.startswith(f"{rival} at")]
        best, *beside = (compare(runs, "mplib", name, by=[]).iloc[0] for name in (rival, *names))
        assert len(beside) == 2 and all(row.difference > best.difference > 0 for row in beside)
        assert max(row.p_value for row in (best, *beside)) < 0.0001
    p_value = compare(runs, "mplib", "capped EP", by=[]).p_value[0]
    yield f"{record('capped EP')}, with p = {p_value:.2f}"
    for wanted in ({"support_size": 0}, {"kind": "graded"}):
        yield f"{percent('capped EP', **wanted)} against {percent('mplib', **wanted)}"
    heavy = [percent(method, kind="heavy tails") for method in ("capped EP", "EM-VAMP", "mplib")]
    yield "{} to {} against {}".format(*heavy)
    papers = ["gaussian", "circulant", GAMMA]
    yield f"at least {percent(tuned, 'min', matrix=papers, support_size=5)}"
    yield f"at most {percent(others, 'max', matrix=papers, support_size=25)}"
    yield f"solves {percent('mplib', matrix='gaussian', support_size=30)} of the Gaussian"
    solved = runs.fillna({"kind": ""}).pivot_table(
        "success", ["matrix", "kind", "support_size"], "method"
    )
    yield f"{(solved.oracle < solved.mplib).sum()} of the {len(solved)} rows"
    yield f"solves more than {percent(tuned, 'max', kind='weak entries')}"
    yield f"{record('mplib, grid')} against the grid, and {record('mplib, greedy')}"


PAPERS = [noise, support_size, dimension, fixed_vs_adaptive_beta]


@pytest.mark.parametrize("claims", [*PAPERS, phase_diagram, whitened_omp, rivals])
def test_a_finding_has_the_stored_numbers_and_no_others(claims):
    cells = jupytext.read(NOTEBOOKS / f"{claims.__name__}.py").cells
    findings = [cell for cell in cells if "finding" in cell.metadata.get("tags", ())]
    assert findings and all(cell.cell_type == "markdown" for cell in findings)
    text = " ".join(" ".join(cell.source for cell in findings).split())
    for claim in claims():
        assert claim in text
        text = text.replace(claim, " ")
    # What is left may name settings, but no rates.
    assert re.findall(r"(?<!= )\b[01]\.\d\d\b", text) == []
