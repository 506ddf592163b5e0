"""The figures of the experiments, with one style for each method throughout."""

import textwrap
from collections import Counter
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
from mplib.experiments.user_code.labels import plain_name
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
    "mplasso_all": Style("Tiling, oracle", "#000000", "o"),
    "mplasso_rank_published": Style("Paper's rule, authors' solver", "#D55E00", "P"),
    "mplasso_rank": Style("Paper's rule, exact A⁺", "#8C2D04", "+", ":"),
    "mplasso_evidence": Style("Most likely tile", "#2F8CFF", "1", "--"),
    "mplasso_refined": Style("mplib, known s", OURS, "*"),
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
BEST_OF_THE_PAPER = ("omp", "mplasso_all", "mplasso_rank_published")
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
    "signal_noise": "signal noise",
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
FRACTIONS = ("success rate", "recall", "false discovery rate")
ALARM = "#B00020"
# What may tell the points of a table apart, in the order in which titles name it.
VARYING = ["support_size", "m", "n", "sigma", "signal_noise", "path_method"]
VARYING += ["beta_min", "beta_max", "max_support", "seed", "run"]
PANELS_ACROSS = 3
# The heights of the success rate's row and of any other, in inches.
MAIN_ROW, OTHER_ROW = 2.1, 1.15
# With fewer trials, confidence bands are so wide that they only hide the curves.
FEWEST_FOR_BANDS = 10


def styles(methods: Iterable[str]) -> dict[str, Style]:
    """Return the style of each method."""
    known, methods = STYLES | FURTHER_STYLES, list(dict.fromkeys(methods))
    known["mplib"] = known["mplasso_auto"]  # for a study that gives it this name
    names = dict(zip(methods, plain_names(methods), strict=True))
    own = [method for method in methods if method not in known]
    spares = zip(cycle(SPARE_COLOURS), cycle(SPARE_MARKERS), cycle(SPARE_DASHES))
    for method, look in zip(own, spares, strict=False):
        known[method] = Style(names[method], *look)
    return {method: known[method] for method in methods}


def plain_names(methods: Iterable[str]) -> list[str]:
    """Return the names of some methods, with a digest only where two would share a name."""
    labels = list(methods)
    counts = Counter(map(plain_name, set(labels)))
    return [plain_name(label) if counts[plain_name(label)] == 1 else label for label in labels]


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
    hue: str | None = None,
) -> Figure:
    """Draw a row of panels for each measure, and a column for each combination of other settings.

    The legend states the number of trials. From ten trials on, bands show 95 % confidence
    intervals. A ring marks a point at which runs failed. At the paper's settings, open markers show
    the published success rates.

    Parameters
    ----------
    summary : DataFrame
        From `summarise`.
    methods : list
        Those of the ten default methods to show. Any further method is always shown.
    x : str
        The setting on the horizontal axis; by default one that varies.
    measures : list
        By default "success rate", "symmetric difference", "seconds" and your own. There are also
        "recall", "false discovery rate" and "tiles". The name of a measure's column will do too.
        The panels of a measure share their y axis, except for the symmetric difference.
    hue : str
        A setting whose values get curves in one panel, in place of a panel each.

    Examples
    --------
    >>> from mplib.experiments import grid, plot_sweep, run_sweep, summarise
    >>> points = grid("gaussian", m=40, n=60, support_size=[2, 8, 14])
    >>> trials = run_sweep(points, 3, methods="omp", workers=1, progress=False)
    >>> figure = plot_sweep(summarise(trials), x="support_size", measures=["recall"])
    >>> figure.axes[0].get_xlabel()
    'support size s'
    """
    if hue is not None:
        check_option("hue", hue, list(summary.columns))
    x = check_option("x", x or _swept(summary, hue), [name for name in summary if name != hue])
    present = list(summary.method.unique())
    shown = [name for name in methods or () if name in present]
    shown = [*shown, *(name for name in present if name not in STYLES)] if shown else present
    drawn = _measures(summary, measures)
    summary, ticks = _numbered(_with_published(summary), x)
    heights = [MAIN_ROW if name == "success rate" else OTHER_ROW for name in drawn]
    heights = heights if len(drawn) > 1 else [MAIN_ROW]
    figure, columns = panels(summary, list({x, "method", hue or x}), heights)
    summary, first_axes = summary[summary.method.isin(shown)], columns[0][0]
    looks = _curve_styles(summary, shown, hue)
    has_bands = _has_bands(summary)
    has_published = "success rate" in drawn and summary.published_rate.notna().any()
    for axes, rows in columns:
        row_keys = _curve_keys(rows, hue)
        curves = {key: rows[row_keys.isin([key])].sort_values(x) for key in looks}
        for ax, first, (name, measure) in zip(axes, first_axes, drawn.items(), strict=True):
            is_shared = name != "symmetric difference"
            if is_shared and ax is not first:
                ax.sharey(first)
            for key, style in looks.items():
                curve = curves[key]
                _draw_curve(ax, curve, x, name, measure, style, has_published)
                if has_bands and measure[1] in curve:
                    _band(ax, curve[x], curve[measure[1]], curve[measure[2]], style.color)
            is_first = ax.get_subplotspec().is_first_col()
            ax.set_ylabel(textwrap.fill(name, 16) if is_first else "", **TEXT)
            _label_sweep(ax, x, rows[x], named=ax is axes[-1])
            if ticks:
                ax.set_xticks(range(len(ticks)), ticks, **TEXT)
            ax.tick_params(labelleft=is_first or not is_shared)
    for ax, (name, (mean, *_)) in zip(first_axes, drawn.items(), strict=True):
        if name in FRACTIONS:
            ax.set_ylim(-0.03, 1.03)
        if name == "seconds" and (summary[mean] > 0).any():
            _label_seconds(ax, summary[mean][summary[mean] > 0])
    has_values = summary[[mean for mean, *_ in drawn.values()]].notna().any(axis=1)
    visible = set(_curve_keys(summary[has_values], hue))
    keys = [style for key, style in looks.items() if key in visible]
    return finish(figure, keys, summary, has_bands=has_bands, has_published=has_published)


def _curve_keys(rows: pd.DataFrame, hue: str | None) -> pd.Series:
    """Return the curve of each row: its method, and the value of the setting `hue` as text."""
    values = rows[hue].map(str) if hue not in (None, "method") else [""] * len(rows)
    return pd.Series(list(zip(rows.method, values, strict=True)), rows.index, dtype=object)


def _curve_styles(
    summary: pd.DataFrame, methods: list[str], hue: str | None
) -> dict[tuple[str, str], Style]:
    """Give each value of `hue` a colour, or if the methods need the colours, a kind of line."""
    values = list(dict.fromkeys(value for _, value in _curve_keys(summary, hue)))
    colours = sns.color_palette("colorblind" if len(values) <= 10 else "husl", len(values)).as_hex()
    looks = {}
    for method, style in styles(methods).items():
        kinds = zip(values, colours, cycle(("-", "--", ":", "-.")), cycle("os^Dv"), strict=False)
        for value, colour, dashes, marker in kinds:
            label = f"{style.label}, {SETTING_LABELS.get(str(hue), hue)} = {value}"
            own = Style(label, colour if len(methods) == 1 else style.color, marker, dashes)
            looks[method, value] = style if hue in (None, "method") else own
    return looks


def _draw_curve(
    ax: Axes,
    curve: pd.DataFrame,
    x: str,
    name: str,
    measure: tuple[str, ...],
    style: Style,
    has_published: bool,
) -> None:
    mean, is_published = measure[0], has_published and curve.published_rate.notna().any()
    # Beside the paper's markers ours would merge into blobs, so our rates are then lines alone.
    size = 0 if is_published and len(curve) > 1 else 3
    ax.plot(curve[x], curve[mean], ms=size, lw=1.1, **style._asdict())
    if name == "success rate" and is_published:
        marks: Any = style._replace(linestyle="none")._asdict()
        ax.plot(curve[x], curve.published_rate, mfc="none", mew=0.6, ms=3.2, **marks)
    if "failed" in curve and name != "seconds" and curve.failed.any():
        hit = curve[(curve.failed > 0) & (curve[mean].notna() | (name in FRACTIONS))]
        ax.scatter(hit[x], hit[mean].fillna(0), 60, "none", edgecolors=ALARM, zorder=3)


def _has_bands(table: pd.DataFrame) -> bool:
    return "trials" in table and table.trials.max() >= FEWEST_FOR_BANDS


def trials_note(table: pd.DataFrame) -> str:
    """Say how many trials lie behind each point of a figure."""
    counts = table.trials + table.get("failed", 0)
    fewest, most = int(counts.min()), int(counts.max())
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return f"{count} trial{'s' * (most > 1)} at each point."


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
    # As objects, since a table that was read back may have other types.
    theirs = theirs[[*same, "published_rate"]].astype(dict.fromkeys(same, object))
    rates = summary[same].astype(object).merge(theirs, "left").published_rate
    return summary.assign(published_rate=rates.to_numpy())


def beyond_the_paper(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows for a second figure: our additions, beside the paper's best methods.

    It is empty unless the summary has both the paper's methods and additions.
    """
    additions = summary.method.isin(set(STYLES) - set(OF_THE_PAPER))
    has_both = additions.any() and summary.method.isin(OF_THE_PAPER).any()
    return summary[has_both & (additions | summary.method.isin(BEST_OF_THE_PAPER))]


def plot_against_beta(rates: pd.DataFrame, x: str, label: str) -> Figure:
    """Draw a curve for each noise level, and the whole tiling's rate as a dashed line."""
    figure, columns = panels(rates, [x, "value"], [MAIN_ROW])
    levels, has_bands = sorted(rates.value.unique()), _has_bands(rates)
    colours = sns.color_palette("plasma", len(levels)).as_hex()
    looks = [
        Style(f"σ = {a:g}", b, c) for a, b, c in zip(levels, colours, cycle("os^Dv"), strict=False)
    ]
    for (ax,), rows in columns:
        for level, style in zip(levels, looks, strict=True):
            if not len(curve := rows[rows.value == level]):
                continue
            every = 1 + len(curve) // 12
            ax.plot(curve[x], curve.success_rate, ms=3, markevery=every, **style._asdict())
            ax.axhline(curve.adaptive_rate.iloc[0], color=style.color, linestyle="--", lw=1)
            if has_bands:
                _band(ax, curve[x], curve.success_low, curve.success_high, style.color)
        ax.set(xscale="log", xlabel=label, ylim=(-0.03, 1.03))
    figure.axes[0].set_ylabel("success rate")
    keys = [*looks, Style("adaptive β (whole tiling)", "0.3", "", "--")]
    return finish(figure, keys, rates, columns=5, has_bands=has_bands)


def panels(
    table: pd.DataFrame, within: list[str], heights: Sequence[float]
) -> tuple[Figure, list[tuple[Any, pd.DataFrame]]]:
    """Make a column of axes for each part of a table in which `within` tells all rows apart."""
    keys = ["matrix", *["protocol"] * (table.protocol.nunique() > 1)]
    keys = [name for name in keys if name not in within]
    for name in (name for name in (*_own(table), *VARYING) if name in table and name not in within):
        if (
            table.groupby(list({*keys, *within}), dropna=False)[name].nunique(dropna=False).max()
            > 1
        ):
            keys.append(name)
    parts = table.groupby(keys or np.zeros(len(table)), sort=False, dropna=False)
    groups = [group for _, group in parts]
    across = min(len(groups), PANELS_ACROSS if len(groups) != 4 else 2)
    blocks = -(-len(groups) // across)
    size = (WIDTH, 0.85 + blocks * (0.4 + sum(heights)))
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=JournalFigure)
    axes = figure.subplots(
        blocks * len(heights), across, squeeze=False, height_ratios=blocks * [*heights]
    )
    columns = [column for block in np.split(axes, blocks) for column in block.T]
    for ax in np.ravel(columns[len(groups) :]):
        ax.remove()
    for column, group in zip(columns, groups, strict=False):
        first = group.iloc[0]
        clash = len({m for m in table.matrix if plain_name(m) == plain_name(first.matrix)}) > 1
        title = MATRIX_TITLES.get(first.matrix, first.matrix if clash else plain_name(first.matrix))
        title = title if group.matrix.nunique() == 1 else "A"
        if "m" in group:
            # A narrow panel has no room for both on one line.
            title += "\n" if across == PANELS_ACROSS else ", "
            title += f"{_side(group, 'm')} × {_side(group, 'n')}"
        details = ", ".join(
            f"{SETTING_LABELS.get(key, key)} = {first[key]}"
            for key in keys
            if key not in ("matrix", "m", "n")
        )
        column[0].set_title("\n".join([title, *textwrap.wrap(details, 30)]), size=8, **TEXT)
    return figure, list(zip(columns, groups, strict=False))


def finish(
    figure: Figure,
    looks: Iterable[Style],
    table: pd.DataFrame | None = None,
    columns: int = 3,
    has_bands: bool = False,
    has_published: bool = False,
) -> Figure:
    """Add the legend, which states the number of trials, and the warnings of `caution`."""
    lines = [Line2D([], [], ms=4, lw=1.1, **style._asdict()) for style in looks]
    notes = [trials_note(table)] if table is not None and "trials" in table else []
    if has_bands:
        notes.append("Bands: 95 % confidence intervals.")
    if has_published:
        notes.append("Lines: our runs. Open markers: the paper.")
        paper = {STYLES[method].label for method in OF_THE_PAPER}
        for line in (line for line in lines if line.get_label() in paper):
            line.set(markerfacecolor="none", markeredgewidth=0.6)
    labels = [str(line.get_label()) for line in lines]
    # About so many characters fit across the page.
    across = int(np.clip(115 // (max(map(len, labels), default=0) + 6), 1, columns))
    across = columns if sum(map(len, labels)) < 75 else across
    place: Any = {"loc": "outside lower center", "ncols": max(min(across, len(lines)), 1)}
    legend = figure.legend(lines, labels, frameon=False, title=" ".join(notes), **place)
    legend.get_title().set(size=7.5, color="0.3")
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


def _swept(summary: pd.DataFrame, hue: str | None) -> str:
    """Return the experiment's setting if it varies, and otherwise the one with most values."""
    usual = EXPERIMENTS.get(summary.experiment.iloc[0])
    names = [*([usual] if usual else []), *VARYING[:5], *_own(summary), *VARYING[5:-2]]
    # Within one kind of matrix, since the paper gives each its own sizes.
    counts = summary.groupby("matrix")[list(dict.fromkeys(names))].nunique().max()
    counts = counts[counts.index != hue]
    return usual if usual and counts.get(usual, 0) > 1 else str(counts.idxmax())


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
