"""The paper's figures show their tables. nbval compares no images."""

from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import notebook_code

from mplib.experiments import figures, read_trials, summaries, summarise
from mplib.workflow import workspace

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@pytest.fixture(scope="module")
def trials():
    yield read_trials(workspace.stored("trials_published.csv.gz"))
    plt.close("all")


def drawn(name, **tables):
    """Run a notebook's first drawing cell on some tables, and return its main figure."""
    cells = jupytext.read(NOTEBOOKS / f"{name}.py").cells
    tagged = (cell for cell in cells if "figure" in cell.metadata.get("tags", ()))
    source = next(cell.source for cell in tagged if cell.cell_type == "code")
    saved = {}
    space = SimpleNamespace(save=lambda figure, stem: saved.update({stem: figure}))
    exec(source, vars(notebook_code(name)) | tables | {"space": space})
    return saved[name]


def panels_of(figure, matrix):
    """Return the panels in a matrix type's column, from the top, which must be upright."""
    top = next(ax for ax in figure.axes if ax.get_title().startswith(figures.MATRIX_TITLES[matrix]))
    column = [
        a for a in figure.axes if a.get_subplotspec().colspan == top.get_subplotspec().colspan
    ]
    assert not any(ax.xaxis_inverted() or ax.yaxis_inverted() for ax in column)
    assert top.get_ylim()[0] <= 0 and top.get_ylim()[1] >= 1
    return column


def curve(ax, label, is_published=False):
    """Return the points of our line, or of the paper's markers."""
    labelled = (line for line in ax.lines if line.get_label() == label)
    (line,) = (line for line in labelled if (line.get_linestyle() == "None") == is_published)
    return line.get_xydata()


@pytest.mark.parametrize("name", ["support_size", "dimension", "noise"])
def test_an_experiment_draws_the_means_of_its_trials(trials, name):
    runs = trials[trials.experiment == name]
    figure = drawn(name, summary=(summary := summarise(runs)))
    papers = runs[runs.method.isin(figures.OF_THE_PAPER)]
    assert papers.groupby(["matrix", "method"]).ngroups == 18
    for (matrix, method), group in papers.groupby(["matrix", "method"]):
        means = group.groupby("value")[["success", "symmetric_difference"]].mean().astype(float)
        for ax, measure in zip(panels_of(figure, matrix), means, strict=True):
            shown = curve(ax, figures.STYLES[method].label)
            assert np.allclose(shown, means[measure].reset_index(), atol=1e-4)
    for (matrix, method), group in summaries.against_published(summary).groupby(
        ["matrix", "method"]
    ):
        shown = curve(panels_of(figure, matrix)[0], figures.STYLES[method].label, is_published=True)
        assert np.allclose(shown, group.sort_values("value")[["value", "published_rate"]])


def test_figure_15_draws_the_fraction_of_true_intervals_that_hold_each_beta(trials):
    runs = trials.query(
        "experiment == 'noise' and method == 'mplasso_all' and matrix != 'gaussian'"
        " and sigma in (0.02, 0.04, 0.07, 0.1)"
    )
    figure = drawn("fixed_vs_adaptive_beta", fixed=summaries.fixed_beta_rates(runs, 40))
    assert runs.groupby(["matrix", "sigma"]).ngroups == 8
    for (matrix, sigma), group in runs.groupby(["matrix", "sigma"]):
        (ax,) = panels_of(figure, matrix)
        ends = group.true_beta_ranges.str.extractall(r"([\d.e+-]+):([\d.e+-]+)").astype(float)
        for beta, rate in curve(ax, f"σ = {sigma:g}")[1:-1]:
            holds = pd.Series((ends[0] <= beta) & (beta <= ends[1]))
            assert rate == pytest.approx(holds.groupby(level=0).any().sum() / 100)
        dashed = [line.get_ydata()[0] for line in ax.lines if len(line.get_ydata()) == 2]
        assert pytest.approx(group.success.mean()) in dashed
