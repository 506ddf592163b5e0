"""The figures of the experiments, with one style for each method throughout."""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from mplib.base.validation import check_option
from mplib.experiments.designs import EXPERIMENTS, off_paper, published
from mplib.experiments.parsing import as_list
from mplib.experiments.rendering import JournalFigure
from mplib.experiments.storage.store import SETTINGS, own_names
from mplib.experiments.sweeps import OFF_PAPER
from mplib.experiments.user_code.own import plain_name
from mplib.experiments.user_code.settings import SUMMARISED
from mplib.plots.marks import TEXT

WIDTH = 6.5  # inches, a page's text
OURS = "#D01C8B"  # the colour of mplib's choice, in every figure


class Style(NamedTuple):
    """How a method is drawn. Markers and dashes tell the colours apart in grey."""

    label: str
    color: str
    marker: str
    linestyle: str = "-"


STYLES = {
    "lasso": Style("Lasso", "#56B4E9", "v", ":"),
    "plasso": Style("Preconditioned Lasso", "#332288", "^", "--"),
    "omp": Style("OMP", "#117733", "s", "-."),
    "l1iht_published": Style("L1IHT, as published", "#E6B000", "D", ":"),
    "l1iht": Style("L1IHT, both terms scaled", "#999933", "x", "-."),
    "mplasso_all": Style("Tiling, oracle's pick", "#000000", "o"),
    "mplasso_rank_published": Style("Tiling, paper's rule", "#D55E00", "P"),
    "mplasso_rank": Style("Tiling, paper's rule with exact A⁺", "#8C2D04", "+", ":"),
    "mplasso_evidence": Style("Tiling, most likely tile", "#2F8CFF", "1", "--"),
    "mplasso_refined": Style("mplib, told the size", OURS, "*"),
}
FURTHER_STYLES = {
    "mplasso_auto": Style("mplib", OURS, "d"),
    "mplasso_grid": Style("mplib, from a grid of 12 β", "#8C2D04", "+", ":"),
    "mplasso_greedy": Style("mplib, from a greedy path", "#E69F00", "x", ":"),
    "vamp": Style("EM-VAMP", "#0072B2", "s", "--"),
    "stepwise": Style("Stepwise, whitened", "#117733", "^", "-."),
    "omp_whitened": Style("OMP, whitened at β = 0", "#FF9500", "X", "--"),
    "omp_damped": Style("OMP, whitened at a fixed β", "#5E3C99", "p"),
    "omp_likely": Style("OMP, whitened at the most likely β", "#00A6B8", "h"),
    "cosamp": Style("CoSaMP", "#777777", "d", ":"),
    "basis_pursuit": Style("Basis pursuit", "#0057B8", "o", "-."),
}
PUBLISHED = Style("open marker: the paper", "0.3", "o", "none")
# For users' own methods.
SPARE_COLOURS = ("#0072B2", "#661100", "#999999", "#A6D854", "#B39DDB", "#00C1D4", "#FFB3A7")
SPARE_MARKERS = "<>hH8"
SPARE_DASHES = ("--", ":", "-.", "-")  # solid last, since mplib is drawn so
#: The names of the paper's six methods, for `plot_sweep`.
OF_THE_PAPER = (
    "lasso",
    "plasso",
    "omp",
    "l1iht_published",
    "mplasso_all",
    "mplasso_rank_published",
)
MATRIX_TITLES = {
    "gaussian": "Gaussian",
    "circulant": "Partial circulant",
    "gamma_gaussian": "Gamma/Gaussian",
    "toeplitz": "Partial Toeplitz",
}
AXIS_LABELS = {"support_size": "support size s", "dimension": "columns n", "noise": "noise σ"}
SETTING_LABELS = {
    "support_size": "support size s",
    "m": "rows m",
    "n": "columns n",
    "sigma": "noise σ",
}
MEASURES = {
    "success rate": ("success_rate", "success_low", "success_high"),
    "symmetric difference": ("mean_symmetric_difference", "difference_low", "difference_high"),
    "seconds": ("mean_seconds",) * 3,
    "tiles": ("mean_tiles", "tiles_low", "tiles_high"),
    "recall": ("recall", "recall_low", "recall_high"),
    "false discovery rate": tuple(f"false_discovery_rate{end}" for end in ("", "_low", "_high")),
}
USUAL_MEASURES = ("success rate", "symmetric difference", "seconds")
SHARES = ("success rate", "recall", "false discovery rate")
ALARM = "#B00020"
# What may tell the points of a table apart, in the order in which titles name it.
VARYING = ["support_size", "m", "n", "sigma", "signal_noise", "path_method"]
VARYING += ["beta_min", "beta_max", "max_support", "seed", "run"]
PANELS_ACROSS = 3


def styles(methods: Iterable[str]) -> dict[str, Style]:
    """Return the style of each method. Users' own show their digest only where names clash."""
    known, methods = STYLES | FURTHER_STYLES, list(dict.fromkeys(methods))
    known["mplib"] = known["mplasso_auto"]  # for a study that gives it this name
    names = list(map(plain_name, methods))
    own = [method for method in methods if method not in known]
    spares = zip(cycle(SPARE_COLOURS), cycle(SPARE_MARKERS), cycle(SPARE_DASHES))
    for method, look in zip(own, spares, strict=False):
        name = plain_name(method)
        known[method] = Style(name if names.count(name) == 1 else method, *look)
    return {method: known[method] for method in methods}


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table for display, with the names of the figures in place of keys."""
    names = {key: style.label for key, style in (STYLES | FURTHER_STYLES).items()}
    names |= MATRIX_TITLES | SETTING_LABELS

    def name(key: Any) -> Any:
        if not isinstance(key, str):
            return key
        return names.get(key) or (plain_name(key) if "@" in key else key.replace("_", " "))

    shown = table.rename(index=name, columns=name)
    for column in {"method", "matrix", "experiment"}.intersection(shown.columns):
        shown[column] = shown[column].map(name)
    return shown.rename_axis(index=name, columns=name)


def plot_sweep(
    summary: pd.DataFrame,
    methods: Sequence[Any] | None = None,
    x: str | None = None,
    measures: Sequence[str] | None = None,
) -> Figure:
    """Draw a row of panels for each of `measures`, against the setting `x`.

    By default these are "success rate", "symmetric difference", "seconds" and your own. There are
    also "recall", "false discovery rate" and "tiles", and a measure's column in the trials or the
    summary names it too. There is a panel for each combination of the other settings that vary,
    and those of one measure share their y axis. Of the ten default methods, those in `methods` are
    shown, and any further method always is. A ring marks a point at which runs failed. At the
    paper's settings, open markers show its success rates.

    Examples
    --------
    >>> from mplib.experiments import grid, plot_sweep, run_sweep, summarise
    >>> points = grid("gaussian", m=40, n=60, support_size=[2, 8, 14])
    >>> trials = run_sweep(points, 3, methods="omp", workers=1, progress=False)
    >>> figure = plot_sweep(summarise(trials), x="support_size", measures=["recall"])
    >>> figure.axes[0].get_xlabel()
    'support size s'
    """
    x = check_option("x", x or _swept(summary), list(summary.columns))
    present = list(summary.method.unique())
    shown = [name for name in methods or () if name in present]
    shown = [*shown, *(name for name in present if name not in STYLES)] if shown else present
    looks, (summary, ticks) = styles(shown), _numbered(summary, x)
    drawn, summary = _measures(summary, measures), _with_published(summary)
    figure, columns = panels(summary, [x, "method"], len(drawn), 1.35)
    summary, first_axes = summary[summary.method.isin(shown)], columns[0][0]
    for axes, _ in columns[1:]:
        for ax, first in zip(axes, first_axes, strict=True):
            ax.sharey(first)
    for axes, rows in columns:
        for ax, (name, (mean, low, high)) in zip(axes, drawn.items(), strict=True):
            for method, style in looks.items():
                curve = rows[rows.method == method].sort_values(x)
                ax.plot(curve[x], curve[mean], ms=3, lw=1, **style._asdict())
                if low in curve:
                    _band(ax, curve[x], curve[low], curve[high], style.color)
                if name == "success rate" and curve.published_rate.notna().any():
                    _mark_published(ax, curve[x], curve.published_rate, style)
                if "failed" in curve and name != "seconds" and curve.failed.any():
                    hit = curve[(curve.failed > 0) & (curve[mean].notna() | (name in SHARES))]
                    ax.scatter(hit[x], hit[mean].fillna(0), 60, "none", edgecolors=ALARM, zorder=3)
            ax.set_ylabel(name if ax.get_subplotspec().is_first_col() else "", **TEXT)
            _label_sweep(ax, x, rows[x], named=ax is axes[-1])
            if ticks:
                ax.set_xticks(range(len(ticks)), ticks, **TEXT)
            ax.tick_params(labelleft=ax.get_subplotspec().is_first_col())
    for ax, (name, (mean, *_)) in zip(first_axes, drawn.items(), strict=True):
        if name in SHARES:
            ax.set_ylim(-0.03, 1.03)
        if name == "seconds" and (summary[mean] > 0).any():
            _label_seconds(ax, summary[mean][summary[mean] > 0])
    has_values = summary[[mean for mean, *_ in drawn.values()]].notna().any(axis=1)
    keys = [looks[method] for method in shown if has_values[summary.method == method].any()]
    has_published = "success rate" in drawn and summary.published_rate.notna().any()
    return finish(figure, [*keys, *[PUBLISHED] * int(has_published)], summary)


def _measures(summary: pd.DataFrame, wanted: Any) -> dict[str, tuple[str, ...]]:
    """Return the columns with the mean and the interval of each measure to draw."""
    stems = (column.removeprefix("mean_") for column in summary.columns)
    columns = {name: tuple(text.format(name) for text in SUMMARISED) for name in stems}
    own = {name: found[:3] for name, found in columns.items() if set(found) <= set(summary)}
    known = {name: found for name, found in (MEASURES | own).items() if found[0] in summary}
    if wanted is None:
        usual = [name for name in (*USUAL_MEASURES, *own) if name in known]
        wanted = [name for name in usual if summary[known[name][0]].notna().any()] or usual
    wanted, names = as_list("measures", wanted), {"success": "success rate"}
    for name, (mean, *_) in (MEASURES | own).items():
        names |= {mean: name, mean.removeprefix("mean_"): name}
    wanted = [name if name in own else names.get(name, name) for name in wanted]
    wanted = [check_option("Each of measures", name, [*MEASURES, *own]) for name in wanted]
    return {name: known[name] for name in wanted if name in known}


def _with_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Add the authors' success rate to the rows that have their settings, under any protocol."""
    theirs = published("points").merge(published("success_rates"))
    theirs = theirs.rename(columns={"success_rate": "published_rate"})
    theirs = theirs.assign(signal_noise=0.2, path_method="lasso")
    same = [name for name in (*VARYING, "experiment", "matrix", "method") if name in theirs]
    same.remove("seed")
    summary = summary.drop(columns="published_rate", errors="ignore")
    if not set(same) <= set(summary):
        return summary.assign(published_rate=np.nan)
    # As objects, since a setting on the axis may have been replaced by its numbering.
    theirs = theirs[[*same, "published_rate"]].astype(dict.fromkeys(same, object))
    rates = summary[same].astype(object).merge(theirs, "left").published_rate
    return summary.assign(published_rate=rates.to_numpy())


def _mark_published(ax: Axes, x: pd.Series, rates: pd.Series, style: Style) -> None:
    ax.plot(x, rates, mfc="none", mew=0.6, ms=5.5, **style._replace(linestyle="none")._asdict())


def beyond_the_paper(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows for a second figure: our additions, beside the paper's best methods.

    It is empty unless the summary has both the paper's methods and additions.
    """
    additions = summary.method.isin(set(STYLES) - set(OF_THE_PAPER))
    has_both = additions.any() and summary.method.isin(OF_THE_PAPER).any()
    return summary[has_both & (additions | summary.method.isin(["omp", "plasso", "mplasso_all"]))]


def plot_overlay(compared: pd.DataFrame) -> Figure:
    """Draw our success rates as lines, and the published ones as open markers."""
    figure, axes = plt.subplots(3, 3, figsize=(WIDTH, 6.4), sharey=True, layout="constrained")
    for row, (_, sweep) in zip(axes, compared.groupby("experiment", sort=False), strict=False):
        for ax, (matrix, rows) in zip(row, sweep.groupby("matrix", sort=False), strict=False):
            for method in OF_THE_PAPER:
                curve, style = rows[rows.method == method], STYLES[method]
                ax.plot(curve.value, curve.success_rate, c=style.color, ls=style.linestyle, lw=1)
                _mark_published(ax, curve.value, curve.published_rate, style)
            ax.set_title(MATRIX_TITLES[str(matrix)])
            _label_sweep(ax, _swept(rows), rows.value, named=True)
        row[0].set_ylabel("success rate")
    keys = [Style("line: our run", "0.3", ""), PUBLISHED]
    return finish(figure, [*(STYLES[method] for method in OF_THE_PAPER), *keys], compared)


def plot_against_beta(rates: pd.DataFrame, x: str, label: str) -> Figure:
    """Draw a curve for each noise level, and the whole tiling's rate as a dashed line."""
    figure, columns = panels(rates, [x, "value"], 1, 2.0)
    levels = sorted(rates.value.unique())
    colours = sns.color_palette("plasma", len(levels)).as_hex()
    looks = [
        Style(f"σ = {a:g}", b, c) for a, b, c in zip(levels, colours, cycle("os^Dv"), strict=False)
    ]
    for (ax,), rows in columns:
        for level, style in zip(levels, looks, strict=True):
            if len(curve := rows[rows.value == level]):
                every = 1 + len(curve) // 12
                ax.plot(curve[x], curve.success_rate, ms=3, markevery=every, **style._asdict())
                ax.axhline(curve.adaptive_rate.iloc[0], color=style.color, linestyle="--", lw=1)
                _band(ax, curve[x], curve.success_low, curve.success_high, style.color)
        ax.set(xscale="log", xlabel=label, ylim=(-0.03, 1.03))
    figure.axes[0].set_ylabel("success rate")
    return finish(figure, [*looks, Style("whole tiling", "0.3", "", "--")], rates, columns=5)


def panels(
    table: pd.DataFrame, within: list[str], rows: int, height: float
) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
    """Make a column of axes for each part of a table in which `within` tells all rows apart."""
    keys = ["matrix", *["protocol"] * (table.protocol.nunique() > 1)]
    for name in (name for name in (*_own(table), *VARYING) if name in table and name not in within):
        if table.groupby([*keys, *within], dropna=False)[name].nunique(dropna=False).max() > 1:
            keys.append(name)
    groups = [group for _, group in table.groupby(keys, sort=False, dropna=False)]
    across = min(len(groups), PANELS_ACROSS if len(groups) != 4 else 2)
    blocks = -(-len(groups) // across)
    size = (WIDTH, 0.7 + blocks * (0.4 + height * rows))
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=JournalFigure)
    axes = figure.subplots(blocks * rows, across, squeeze=False)
    columns = [column for block in np.split(axes, blocks) for column in block.T]
    for ax in np.ravel(columns[len(groups) :]):
        ax.remove()
    for column, group in zip(columns, groups, strict=False):
        first = group.iloc[0]
        clash = len({m for m in table.matrix if plain_name(m) == plain_name(first.matrix)}) > 1
        title = MATRIX_TITLES.get(first.matrix, first.matrix if clash else plain_name(first.matrix))
        if "m" in group:
            # A narrow panel has no room for both on one line.
            title += "\n" if across == PANELS_ACROSS else ", "
            title += f"{_side(group, 'm')} × {_side(group, 'n')}"
        details = ", ".join(
            f"{SETTING_LABELS.get(key, key)} = {first[key]}"
            for key in keys[1:]
            if key not in ("m", "n")
        )
        column[0].set_title("\n".join([title, *textwrap.wrap(details, 30)]), size=8, **TEXT)
    return figure, list(zip(columns, groups, strict=False))


def finish(
    figure: Figure, looks: Iterable[Style], table: pd.DataFrame | None = None, columns: int = 3
) -> Figure:
    """Add the legend, and the warnings of `caution`."""
    lines = [Line2D([], [], ms=4, lw=1, **style._asdict()) for style in looks]
    for line in (line for line in lines if line.get_label() == PUBLISHED.label):
        line.set_markerfacecolor("none")
    labels, across = [str(line.get_label()) for line in lines], int(np.clip(len(lines), 1, columns))
    legend = figure.legend(lines, labels, loc="outside lower center", ncols=across, frameon=False)
    for text in legend.get_texts():
        text.set(**TEXT)
    if table is not None:
        caution(figure, table)
    return figure


def caution(figure: Figure, table: pd.DataFrame) -> None:
    """Say on a figure that runs failed, or that the authors' draws are used at other settings."""
    notes = [OFF_PAPER] if "signal_noise" in table and off_paper(table) else []
    if "failed" in table and table.failed.any():
        # A table of rates against β has many rows for each point.
        points = table.assign(method=table.get("method", "mplasso_all"))
        points = points.drop_duplicates([name for name in (*SETTINGS, "method") if name in points])
        counts = points.groupby("method", sort=False)[["failed", "trials"]].sum()
        looks = styles(counts.index)
        parts = (
            f"{looks[method].label} failed in {failed} of {failed + finished} runs"
            for method, failed, finished in counts[counts.failed > 0].itertuples()
        )
        notes.append(f"{'; '.join(parts)}. Rates are of the runs that finished.")
    if notes:
        text = "\n".join(textwrap.fill(note, 100) for note in notes)
        figure.suptitle(text, color=ALARM, size=7.5, **TEXT)


def _side(group: pd.DataFrame, side: str) -> str:
    """Return the number of rows or columns that really ran, or its letter if it varies."""
    sizes = group.get(f"actual_{side}", group[side]).fillna(group[side])
    return f"{sizes.iloc[0]:.0f}" if sizes.nunique() == 1 else side


def _label_seconds(ax: Axes, seconds: pd.Series) -> None:
    """Span whole decades, so that every panel has at least two labelled ticks."""
    low, high = np.log10([seconds.min(), seconds.max()])
    ax.set(yscale="log", ylim=(10 ** np.floor(low), 10 ** (np.floor(high) + 1)))
    ax.yaxis.set_major_locator(LogLocator(numticks=8))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())


def _swept(summary: pd.DataFrame) -> str:
    """Return the setting that the experiment varies, or in a grid the one with most values."""
    experiment = summary.experiment.iloc[0]
    if experiment in EXPERIMENTS:
        return EXPERIMENTS[experiment]
    return max([*VARYING[:5], *_own(summary)], key=lambda name: summary[name].nunique())


def _own(table: pd.DataFrame) -> list[str]:
    """Return the user's settings that are columns of a table."""
    return [name for name in own_names(table.get("own_settings", ())) if name in table]


def _numbered(summary: pd.DataFrame, x: str) -> tuple[pd.DataFrame, list[str]]:
    """Replace a setting that has no place on an axis, such as text, by 0, 1, … and its labels."""
    values = summary[x]
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return summary, []
    numbers, labels = pd.factorize(values.map(str))
    return summary.assign(**{x: numbers}), list(labels)


def _band(ax: Axes, x: pd.Series, low: pd.Series, high: pd.Series, colour: Any) -> None:
    if len(x) == 1:
        ax.vlines(x, low, high, color=colour, alpha=0.4)
    else:
        ax.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)


def locator(values: pd.Series) -> MaxNLocator:
    """Return about five ticks, which are whole numbers if the values are."""
    is_whole = values.dtype.kind in "iuf" and bool((values % 1 == 0).all())
    return MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole, min_n_ticks=1 if is_whole else 2)


def _label_sweep(ax: Axes, x: str, values: pd.Series, named: bool) -> None:
    if x == "n" and values.max() >= 8 * values.min():
        ax.set_xscale("log", base=2)
    else:
        ax.xaxis.set_major_locator(locator(values))
    ax.set_xlabel(SETTING_LABELS.get(x, x) if named else "", **TEXT)
    ax.tick_params(labelbottom=named)
