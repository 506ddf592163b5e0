"""From trials to rates and means, with 95 % confidence intervals."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri, stdtr, stdtrit

from mplib.base.arrays import Flags, Floats
from mplib.base.validation import check_count, check_option
from mplib.experiments.designs import EXPERIMENTS, published
from mplib.experiments.parsing import as_list
from mplib.experiments.storage.collect import beta_ranges, each_run_once, same_outcome
from mplib.experiments.storage.store import (
    DIGEST,
    FOUND,
    KEY,
    SETTINGS,
    complete,
    own_names,
    with_own_columns,
)
from mplib.experiments.sweeps import FailedTrialWarning
from mplib.experiments.user_code.settings import SUMMARISED

POINT = ["protocol", "experiment", "matrix", "value"]
# This method stops LSMR far from convergence, where a close call between two supports turns on the
# machine's rounding. Two machines differed in 1 of its 11,100 runs; ten times that is accepted.
STOPPED_SOLVER, CLOSE_CALLS = "mplasso_rank_published", 0.001


def wilson(rate: pd.Series, count: pd.Series) -> dict[str, pd.Series]:
    """Return Wilson's interval for a proportion, as the columns success_low and success_high."""
    weight = float(ndtri(0.975)) ** 2 / count.where(count > 0)
    centre, half = rate + weight / 2, (weight * rate * (1 - rate) + weight**2 / 4) ** 0.5
    return {
        "success_low": ((centre - half) / (1 + weight)).clip(0, rate),
        "success_high": ((centre + half) / (1 + weight)).clip(rate, 1),
    }


def mean_with_interval(groups: Any) -> pd.DataFrame:
    """Return each group's mean, the ends of Student's interval, its count and standard error."""
    with np.errstate(invalid="ignore"):  # an infinite value leaves no interval
        mean, count, error = groups.mean(), groups.count(), groups.sem()
    half = error * stdtrit((count - 1).clip(lower=1), 0.975)
    columns = {"mean": mean, "low": mean - half, "high": mean + half}
    return pd.DataFrame(columns | {"trials": count, "error": error})


def _scored(trials: pd.DataFrame) -> pd.DataFrame:
    """Return each run once, with its recall and its fraction of false entries."""
    if not (isinstance(trials, pd.DataFrame) and {"protocol", "method", "success"} <= set(trials)):
        raise ValueError("trials must be a table from run_sweep or read_trials.")
    numbers = ["success", "symmetric_difference", "tiles", *list(FOUND)[1:]]
    runs = each_run_once(trials)
    runs = runs.reindex(columns=runs.columns.union(numbers, sort=False))
    runs = runs.astype(dict.fromkeys(numbers, "float64"))
    hits = runs.actual_support_size - runs.false_negatives
    nothing_to_find = hits.notna() & (runs.actual_support_size == 0)
    return runs.assign(
        recall=(hits / runs.actual_support_size).mask(nothing_to_find, 1.0),
        false_discovery_rate=runs.false_positives / (hits + runs.false_positives).clip(lower=1),
    )


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """Turn trials into rates and means. A run that stands in the table twice counts once.

    Returns
    -------
    DataFrame
        A row for each method at each point. `trials` counts the runs that finished, and every rate
        is of those; `failed` counts the runs that ended in an error. `recall` is the mean fraction
        of the true entries that were found, and `false_discovery_rate` the mean fraction of the
        selected ones that are false. Both are missing if a run did not record its support. A
        measure X of your own has its `mean_X` over the `X_trials` runs that gave it. Each of these
        three has Student's interval, from `X_low` to `X_high`.

    Examples
    --------
    >>> from mplib.experiments import grid, run_sweep, summarise
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> summary = summarise(run_sweep(points, 3, methods="omp", workers=1, progress=False))
    >>> summary[["method", "success_rate", "failed", "recall"]]
      method  success_rate  failed  recall
    0    omp           1.0       0     1.0
    """
    runs = _scored(trials)
    runs = runs.assign(trials=runs.error == "", failed=runs.error != "")
    groups = runs.groupby([*SETTINGS, "method"], sort=False)
    summary = groups.agg(
        trials=("trials", "sum"),
        failed=("failed", "sum"),
        success_rate=("success", "mean"),
        mean_symmetric_difference=("symmetric_difference", "mean"),
        mean_seconds=("seconds", "mean"),
        mean_tiles=("tiles", "mean"),
        recall=("recall", "mean"),
        false_discovery_rate=("false_discovery_rate", "mean"),
        **{name: (name, "mean") for name in FOUND if name.startswith("actual_")},
    )
    # A mean over some of the supports must not pass for one over all.
    supports = groups.success.count()
    for name in ("recall", "false_discovery_rate"):
        share = mean_with_interval(groups[name])[["mean", "low", "high"]].clip(0, 1)
        share.loc[groups[name].count() < supports] = np.nan
        summary[[name, f"{name}_low", f"{name}_high"]] = share
    wrong, tiles = map(mean_with_interval, (groups.symmetric_difference, groups.tiles))
    summary = summary.assign(
        **wilson(summary.success_rate, supports),
        difference_low=wrong.low.clip(lower=0),
        difference_high=wrong.high,
        tiles_low=tiles.low.clip(lower=0),
        tiles_high=tiles.high,
    ).round(5)
    # Not rounded, since they may have any scale.
    for name in own_names(runs.own_measures):
        means = mean_with_interval(groups[name]).drop(columns="error")
        summary = summary.join(means.set_axis([text.format(name) for text in SUMMARISED], axis=1))
    return with_own_columns(summary.reset_index())


def compare(
    trials: pd.DataFrame,
    first: Any,
    second: Any,
    by: str | Sequence[str] | None = None,
    *,
    measure: str = "success",
    column: str = "method",
) -> pd.DataFrame:
    """Compare two methods, or two values of a setting, on the same problems.

    Parameters
    ----------
    first, second : str
        Two values of `column`. The digest of a method may be left off.
    by : list of columns, optional
        Pool the trials that agree in these, or all with []. By default each point stands alone.
        The test takes problems as independent, which those of one trial are not where points share
        their draws.
    measure : str
        "success", "recall", "false_discovery_rate", or any column of numbers, such as your own.
    column : str
        "method", or a setting such as "path_method". Runs are paired if they differ in nothing
        else, so for a setting the result has a row for each method too.

    Returns
    -------
    DataFrame
        A row for each point. `trials` counts the pairs that were compared, `failed` those in which
        a run failed, and `unpaired` the others that lack a value. `difference` is the mean of the
        first less the second, with a 95 % interval from `difference_low` to `difference_high`, and
        a two-sided `p_value`. For successes these are Agresti and Min's interval and the exact
        McNemar test, and `wins` were solved by the first alone, `losses` by the second alone. For
        other measures they are those of the paired t-test.

    Warns
    -----
    FailedTrialWarning

    Examples
    --------
    >>> from mplib.experiments import compare, grid, run_sweep
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> methods = {"OMP": "omp", "nothing": lambda A, y, size: []}
    >>> trials = run_sweep(points, 5, methods=methods, workers=1, progress=False)
    >>> compare(trials, "OMP", "nothing")[["wins", "losses", "difference", "p_value"]]
       wins  losses  difference  p_value
    0     5       0         1.0   0.0625
    """
    runs = _scored(trials)
    fixed = _other_settings(runs, column)
    keys = fixed if by is None else [by] if isinstance(by, str) else list(by)
    for name in set(keys) - set(runs):
        raise ValueError(f"by holds {name!r}, which is not a column of the trials.")
    results = runs.select_dtypes(["number", "bool"]).columns.difference(KEY, sort=False)
    check_option("measure", measure, list(results))
    sides = (_runs_of(runs, column, value) for value in (first, second))
    ours, theirs = (side.set_index([*fixed, "trial"], drop=False) for side in sides)
    # A row for each problem that either method has seen, in their order.
    pairs = pd.concat([ours, theirs[~theirs.index.isin(ours.index)]])
    ours, theirs = (part.reindex(pairs.index).reset_index(drop=True) for part in (ours, theirs))
    with np.errstate(invalid="ignore"):
        lead = ours[measure].astype("float64") - theirs[measure].astype("float64")
    failed = (ours.error.fillna("") != "") | (theirs.error.fillna("") != "")
    lead = lead.mask(failed)
    if lead.isna().all():
        raise ValueError(
            f"{first} and {second} finished no trial in common that has a value of {measure}. "
            f"In {failed.sum()} of {len(failed)} a run failed."
        )
    if failed.any():
        warnings.warn(
            f"In {failed.sum()} of {len(failed)} trials a run failed. The comparison leaves them "
            "out, which may favour the method that failed. See the trials' column 'error'.",
            FailedTrialWarning,
            stacklevel=2,
        )

    labels = [pairs[name].reset_index(drop=True) for name in keys] or np.zeros(len(pairs))
    leads, failures = (x.groupby(labels, sort=False, dropna=False) for x in (lead, failed))
    table = _mcnemar(leads) if measure == "success" else _paired_t(leads)
    table["failed"] = failures.sum()
    table["unpaired"] = leads.size() - table.trials - table.failed
    table = table.reset_index(drop=not keys)
    return with_own_columns(table) if by is None and "own_settings" in keys else table


def _mcnemar(leads: Any) -> pd.DataFrame:
    count = leads.count()
    wins, losses = (leads.agg(lambda x, k=k: (x == k).sum()).astype(int) for k in (1, -1))
    # Wald's interval, after adding half a trial to each of the four outcomes.
    centre = (wins - losses) / (count + 2)
    half = ndtri(0.975) * np.sqrt(((wins + losses + 1) / (count + 2) - centre**2) / (count + 2))
    tested = {
        "difference": leads.mean(),
        "difference_low": (centre - half).clip(lower=-1),
        "difference_high": (centre + half).clip(upper=1),
        "p_value": np.minimum(2 * bdtr(np.minimum(wins, losses), wins + losses, 0.5), 1.0),
    }
    counts = pd.DataFrame({"trials": count, "wins": wins, "losses": losses})
    return counts.assign(**{name: column.where(count > 0) for name, column in tested.items()})


def _paired_t(leads: Any) -> pd.DataFrame:
    mean, low, high, count, error = (column for _, column in mean_with_interval(leads).items())
    t = (mean.abs() / error).mask((mean == 0) & (error == 0), 0.0)
    tested = {"difference": mean, "difference_low": low, "difference_high": high}
    return pd.DataFrame({"trials": count, **tested, "p_value": 2 * stdtr(count - 1, -t)})


def _other_settings(runs: pd.DataFrame, column: str) -> list[str]:
    """Return the columns that two runs must share, to differ in nothing but one."""
    own = own_names(runs.own_settings)
    if check_option("column", column, ["method", *SETTINGS, *own]) == "method":
        return list(SETTINGS)
    # These follow from the setting: its copy in JSON or in `value`, and the depth of the tiling.
    following = {column, "own_settings"} if column in own else {column}
    if column in {EXPERIMENTS.get(name) for name in runs.experiment.unique()}:
        following.add("value")
    if column == "support_size" and (runs.max_support - runs.support_size).nunique() == 1:
        following.add("max_support")
    names = [*SETTINGS, *(own if column in own else ()), "method"]
    return [name for name in names if name not in following]


def _runs_of(runs: pd.DataFrame, column: str, value: Any) -> pd.DataFrame:
    name = getattr(value, "__name__", str(value)) if column in ("method", "matrix") else value
    known = runs[column].unique().tolist()
    found = [name] if name in known else [x for x in known if str(x).rpartition("@")[0] == name]
    if len(found) != 1:
        options = ", ".join(map(str, found or known))
        raise ValueError(f"{name!r} must name one {column} of the trials: {options}.")
    return runs[runs[column].isna() if name is None else runs[column] == found[0]]


def mean_rates(summary: pd.DataFrame, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Return each method's mean success rate for each matrix type, with any failed runs beside."""
    if columns is None:
        columns = ["protocol", "matrix"] if summary.protocol.nunique() > 1 else ["matrix"]
    rates = summary.pivot_table("success_rate", "method", list(columns), sort=False).round(2)
    failed = summary.groupby("method", sort=False).failed.sum()
    return rates.reindex(failed.index).assign(**{"failed runs": failed}) if failed.any() else rates


def against_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Add the authors' rate, `published_rate`, and our `gap` to it, where they have one."""
    theirs = published("success_rates").rename(columns={"success_rate": "published_rate"})
    both = summary.merge(theirs, on=[*POINT[1:], "method"])
    return both.assign(gap=(both.success_rate - both.published_rate).round(5))


def disagreements(fresh: pd.DataFrame, stored: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    """Return how many runs two tables share, and those whose results differ."""
    key = [name for name in KEY if name != DIGEST]
    ours = complete(fresh).merge(complete(stored)[key])
    theirs = ours[key].merge(complete(stored))
    pairs = zip(ours.to_dict("records"), theirs.to_dict("records"), strict=True)
    differs = np.array([not same_outcome(*pair) for pair in pairs], dtype=bool)
    return len(ours), ours[differs].merge(theirs[differs], on=key, suffixes=("", "_stored"))


def unexplained(differing: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    """Return the `disagreements` in success that the stopped solver's rounding does not explain."""
    changed = differing[differing.success.fillna(-1) != differing.success_stored.fillna(-1)]
    close_calls = (changed.method == STOPPED_SOLVER) & (changed.error == changed.error_stored)
    allowed = 1 + CLOSE_CALLS * (fresh.method == STOPPED_SOLVER).sum()
    return changed[~close_calls] if close_calls.sum() <= allowed else changed


def fixed_beta_rates(trials: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return how often the true support is on the path at each of `count` fixed values of β."""
    frames = []
    for labels, group in _tilings(trials):
        betas = _log_grid(group, check_count("beta_count", count, 1))
        rates = _covered(group, betas).mean(axis=0)
        frames.append(pd.DataFrame(labels | {"beta": betas, "success_rate": rates}))
    return _with_intervals(frames)


def grid_rates(trials: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """Return how often the true support is on some path of a grid of K values of β."""
    sizes = [check_count("Each of grid_sizes", size, 1) for size in as_list("grid_sizes", sizes)]
    frames = []
    for labels, group in _tilings(trials):
        rates = [_covered(group, _log_grid(group, size)).any(axis=1).mean() for size in sizes]
        frames.append(pd.DataFrame(labels | {"grid_size": sizes, "success_rate": rates}))
    return _with_intervals(frames)


def _tilings(trials: pd.DataFrame) -> list[tuple[dict[str, object], pd.DataFrame]]:
    runs, found = each_run_once(trials[trials.method == "mplasso_all"]), []
    for key, group in runs.groupby(list(SETTINGS), sort=False):
        finished = group[group.error == ""]
        if len(finished):
            labels = dict(zip(SETTINGS, key, strict=True))
            labels |= {"trials": len(finished), "failed": len(group) - len(finished)}
            found.append((labels | {"adaptive_rate": float(finished.success.mean())}, finished))
    if not found:
        raise ValueError("The trials hold no finished run of the method mplasso_all.")
    return found


def _with_intervals(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = with_own_columns(pd.concat(frames, ignore_index=True))
    return table.assign(**wilson(table.success_rate, table.trials))


def _log_grid(group: pd.DataFrame, count: int) -> Floats:
    """Space values evenly in log β, a single one in the middle. Open ends become the paper's."""
    low, high = float(group.beta_min.iloc[0]), float(group.beta_max.iloc[0])
    low = low or min(1e-6, high / 100)
    high = high if high < np.inf else max(100.0, 100 * low)
    return np.geomspace(low, high, count) if count > 1 else np.sqrt([low * high])


def _covered(group: pd.DataFrame, betas: Floats) -> Flags:
    # The stored ends have seven digits.
    spans = (beta_ranges(text)[..., None] for text in group.true_beta_ranges)
    inside = ((s[:, 0] <= betas * (1 + 1e-6)) & (betas * (1 - 1e-6) <= s[:, 1]) for s in spans)
    return np.array([flags.any(axis=0) for flags in inside])
