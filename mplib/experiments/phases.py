"""Phase diagrams: success over two settings, and the curve that theory gives for basis pursuit."""

import textwrap

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.stats import norm

from mplib.base.arrays import Floats
from mplib.experiments.figures import (
    SETTING_LABELS,
    Style,
    caution,
    finish,
    locator,
    panels,
    styles,
    trials_note,
)
from mplib.plots.marks import TEXT

THEORY = Style("Donoho–Tanner, without noise", "#777777", "")


def donoho_tanner(undersampling: ArrayLike) -> Floats:
    """Return the s/m below which basis pursuit recovers signed entries from a large Gaussian A.

    Both m/n and s/m are functions of the threshold τ that minimizes soft thresholding's worst risk.
    """
    tau = np.linspace(8, 1e-6, 4000)
    tail, density = tau * norm.sf(tau), norm.pdf(tau)
    shares = 2 * density / (tau + 2 * (density - tail))
    return np.interp(np.asarray(undersampling, dtype=np.float64), shares, 1 - tail / density)


def half_way(summary: pd.DataFrame, x: str, y: str) -> pd.Series:
    """Return the y at which the success rate of one method first falls to 0.5, for each x."""

    def crossing(rates: pd.Series) -> float:
        falling = np.minimum.accumulate(rates.to_numpy())
        return float(np.interp(-0.5, -falling, rates.index, left=np.nan, right=np.nan))

    return summary.pivot(index=y, columns=x, values="success_rate").apply(crossing)


def plot_heat_maps(summary: pd.DataFrame, x: str, y: str) -> Figure:
    """Draw the success rate over two settings, with a row for each method."""
    looks = styles(summary.method)
    figure, columns = panels(summary, [x, y, "method"], [1.25] * len(looks))
    for axes, rows in columns:
        for ax, (method, style) in zip(axes, looks.items(), strict=True):
            cells = rows[rows.method == method]
            rates = cells.pivot_table("success_rate", y, x, dropna=False)
            mesh = ax.pcolormesh(rates.columns, rates.index, rates, vmin=0, vmax=1, cmap="viridis")
            if "failed" in cells and cells.failed.any():
                ax.plot(x, y, "x", color="red", data=cells[cells.failed > 0])
            ax.set_xlabel(SETTING_LABELS.get(x, x) if ax is axes[-1] else "")
            _set_ticks(ax, rows[x], rows[y])
            if ax.get_subplotspec().is_first_col():
                ax.set_ylabel(
                    f"{textwrap.fill(style.label, 15)}\n{SETTING_LABELS.get(y, y)}",
                    size=7.5,
                    **TEXT,
                )
    figure.colorbar(mesh, ax=figure.axes, label="success rate", shrink=0.5)
    if "trials" in summary:
        figure.supxlabel(trials_note(summary), size=7.5, color="0.3")
    caution(figure, summary)
    return figure


def plot_contours(summary: pd.DataFrame, x: str, y: str) -> Figure:
    """Draw where each method succeeds half the time, with the theory if the axes are its own."""
    looks, has_theory = styles(summary.method), (x, y) == ("m/n", "s/m")
    figure, columns = panels(summary, [x, y, "method"], [2.3])
    for (ax,), rows in columns:
        for method, style in looks.items():
            rates = rows[rows.method == method].pivot_table("success_rate", y, x, dropna=False)
            if min(rates.shape) > 1:
                lines = contour_generator(rates.columns, rates.index, rates.to_numpy()).lines(
                    0.5 - 1e-9
                )
                for line in lines:
                    ax.plot(*np.asarray(line).T, ms=3, lw=1, **style._asdict())
        if has_theory:
            shares = np.linspace(rows[x].min(), rows[x].max())
            ax.plot(shares, donoho_tanner(shares), lw=2.5, alpha=0.6, **THEORY._asdict())
        ax.set(xlabel=SETTING_LABELS.get(x, x), ylabel=SETTING_LABELS.get(y, y))
        _set_ticks(ax, rows[x], rows[y])
    return finish(figure, [*looks.values(), *([THEORY] if has_theory else [])], summary)


def _set_ticks(ax: Axes, xs: pd.Series, ys: pd.Series) -> None:
    for axis, values in ((ax.xaxis, xs), (ax.yaxis, ys)):
        if values.dtype.kind in "iuf":
            axis.set_major_locator(locator(values))
