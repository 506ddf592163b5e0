"""The figures of the experiments, with one style for each method throughout."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


class Style(NamedTuple):
    """How a method is drawn. Colours are Okabe and Ito's, and markers differ too."""

    label: str
    color: str
    marker: str
    linestyle: str = "-"


STYLES = {
    "lasso": Style("Lasso", "#56B4E9", "v"),
    "plasso": Style("pLasso", "#0072B2", "^"),
    "omp": Style("OMP", "#009E73", "s"),
    "l1iht_published": Style("L1IHT, as published", "#E69F00", "D"),
    "l1iht": Style("L1IHT, both terms scaled", "#E69F00", "x", "--"),
    "mplasso_all": Style("MPLASSO (All)", "#000000", "o"),
    "mplasso_rank_published": Style("MPLASSO (Rank), as published", "#D55E00", "P"),
    "mplasso_rank": Style("MPLASSO (Rank), exact A⁺", "#D55E00", "+", "--"),
    "mplasso_evidence": Style("MPLASSO (Evidence)", "#CC79A7", "1", "--"),
    "mplasso_refined": Style("MPLASSO (Refined)", "#CC79A7", "*"),
}
OF_THE_PAPER = (
    "lasso",
    "plasso",
    "omp",
    "l1iht_published",
    "mplasso_all",
    "mplasso_rank_published",
)
BEYOND_THE_PAPER = ("l1iht", "mplasso_all", "mplasso_rank", "mplasso_evidence", "mplasso_refined")
MATRIX_TITLES = {
    "gaussian": "Gaussian",
    "circulant": "Partial circulant",
    "gamma_gaussian": "Gamma/Gaussian",
    "toeplitz": "Partial Toeplitz",
}
AXIS_LABELS = {"support_size": "support size s", "dimension": "columns n", "noise": "noise σ"}
MEASURES = {
    "success rate": ("success_rate", "success_low", "success_high"),
    "symmetric difference": ("mean_symmetric_difference", "difference_low", "difference_high"),
}


def use_style() -> None:
    """Set the look of the notebooks' figures."""
    settings = {"figure.dpi": 100, "grid.color": "0.92", "figure.constrained_layout.use": True}
    sns.set_theme("paper", "whitegrid", "colorblind", "DejaVu Sans", font_scale=1.1, rc=settings)


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a figure as PDF and PNG, the same bytes for the same figure."""
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    figure.savefig(folder / f"{name}.png", dpi=150)


def plot_sweep(summary: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """Draw success rate and symmetric difference. Of `methods`, those that were run are shown."""
    shown = [name for name in methods if name in set(summary.method)] or summary.method.unique()
    figure, columns = _panels(summary, rows=2)
    for axes, rows in columns:
        for ax, (label, (mean, low, high)) in zip(axes, MEASURES.items(), strict=True):
            for method in shown:
                curve = rows[rows.method == method].sort_values("value")
                ax.plot(curve.value, curve[mean], ms=4, lw=1.2, **STYLES[method]._asdict())
                _band(ax, curve.value, curve[low], curve[high], STYLES[method].color)
            ax.set_ylabel(label if ax.get_subplotspec().is_first_col() else "")
        axes[0].set_ylim(-0.03, 1.03)
        _label_sweep(axes[1], rows.experiment.iloc[0])
    return _with_legend(figure)


def plot_overlay(compared: pd.DataFrame) -> Figure:
    """Draw our success rates as lines, and the published ones as open markers."""
    figure, axes = plt.subplots(3, 3, figsize=(10.5, 8.6), sharey=True)
    for row, (experiment, sweep) in zip(
        axes, compared.groupby("experiment", sort=False), strict=False
    ):
        for ax, (matrix, rows) in zip(row, sweep.groupby("matrix", sort=False), strict=False):
            for method in OF_THE_PAPER:
                curve, style = rows[rows.method == method], STYLES[method]
                ax.plot(curve.value, curve.success_rate, color=style.color, lw=1.2)
                dots = style._replace(linestyle="none")._asdict()
                ax.plot(curve.value, curve.published_rate, mfc="none", mew=0.9, ms=5, **dots)
            ax.set_title(MATRIX_TITLES[str(matrix)])
            _label_sweep(ax, str(experiment))
        row[0].set_ylabel("success rate")
    return _with_legend(figure)


def plot_against_beta(rates: pd.DataFrame, x: str, label: str) -> Figure:
    """Draw a curve for each noise level, and the whole tiling's rate as a dashed line."""
    figure, columns = _panels(rates, rows=1)
    levels = sorted(rates.value.unique())
    colours = sns.color_palette("viridis", len(levels) + 1)
    for (ax,), rows in columns:
        for level, colour in zip(levels, colours, strict=False):
            curve = rows[rows.value == level]
            marker = "o" if len(curve) < 30 else ""
            ax.plot(
                curve[x], curve.success_rate, marker=marker, color=colour, label=f"σ = {level:g}"
            )
            ax.axhline(curve.adaptive_rate.iloc[0], color=colour, linestyle="--", lw=1)
            _band(ax, curve[x], curve.success_low, curve.success_high, colour)
        ax.plot([], [], "--", color="0.3", lw=1, label="whole tiling")
        ax.set(xscale="log", xlabel=label, ylim=(-0.03, 1.03))
    figure.axes[0].set_ylabel("success rate")
    return _with_legend(figure, columns=5)


def _panels(table: pd.DataFrame, rows: int) -> tuple[Figure, Iterator[tuple[Any, pd.DataFrame]]]:
    """Make a column of axes for each matrix type and protocol."""
    groups = [group for _, group in table.groupby(["protocol", "matrix"], sort=False)]
    size = (max(7.5, 3.5 * len(groups)), 1.3 + 2.5 * rows)
    figure, axes = plt.subplots(rows, len(groups), figsize=size, sharex=True, squeeze=False)
    for ax, group in zip(axes[0], groups, strict=True):
        first, title = group.iloc[0], ""
        if "m" in group:
            title += f", {first.m} × {first.n if group.n.nunique() == 1 else 'n'}"
        if table.protocol.nunique() > 1:
            title += f"\n{first.protocol}"
        ax.set_title(MATRIX_TITLES[first.matrix] + title)
    return figure, zip(axes.T, groups, strict=True)


def _band(ax: Axes, x: pd.Series, low: pd.Series, high: pd.Series, colour: Any) -> None:
    if len(x) == 1:
        ax.vlines(x, low, high, color=colour, alpha=0.4)
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)


def _label_sweep(ax: Axes, experiment: str) -> None:
    ax.set_xlabel(AXIS_LABELS[experiment])
    if experiment == "dimension":
        ax.set_xscale("log", base=2)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=experiment == "support_size"))


def _with_legend(figure: Figure, columns: int = 3) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    count = int(np.clip(len(labels), 1, columns))
    figure.legend(handles, labels, loc="outside lower center", ncols=count, frameon=False)
    return figure
