"""From trials to rates, with 95 % confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from mplib.arrays import Flags, Floats
from mplib.checks import check_count
from mplib.experiments.designs import published
from mplib.experiments.parsing import as_list
from mplib.experiments.tables import KEY, SETTINGS

POINT = ["protocol", "experiment", "matrix", "value"]


def wilson(rate: pd.Series, count: pd.Series) -> dict[str, pd.Series]:
    """Return Wilson's interval for a proportion, as the columns success_low and success_high."""
    weight = float(ndtri(0.975)) ** 2 / count.where(count > 0)
    centre, half = rate + weight / 2, (weight * rate * (1 - rate) + weight**2 / 4) ** 0.5
    return {
        "success_low": ((centre - half) / (1 + weight)).clip(0, rate),
        "success_high": ((centre + half) / (1 + weight)).clip(rate, 1),
    }


def summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each method at each point.

    `trials` counts the runs that finished and `failed` those that ended in an error.
    """
    numbers = dict.fromkeys(["success", "symmetric_difference", "tiles"], "float64")
    groups = trials.astype(numbers).assign(failed=trials.error != "")
    summary = groups.groupby([*SETTINGS, "method"], sort=False).agg(
        trials=("success", "count"),
        failed=("failed", "sum"),
        success_rate=("success", "mean"),
        mean_symmetric_difference=("symmetric_difference", "mean"),
        error_of_mean=("symmetric_difference", "sem"),
        mean_seconds=("seconds", "mean"),
        mean_tiles=("tiles", "mean"),
    )
    half = summary.pop("error_of_mean") * stdtrit((summary.trials - 1).clip(lower=1), 0.975)
    summary = summary.assign(
        **wilson(summary.success_rate, summary.trials),
        difference_low=(summary.mean_symmetric_difference - half).clip(lower=0),
        difference_high=summary.mean_symmetric_difference + half,
    )
    return summary.round(5).reset_index()


def mean_rates(summary: pd.DataFrame) -> pd.DataFrame:
    """Return each method's success rate, averaged over the points of each matrix type."""
    columns = ["protocol", "matrix"] if summary.protocol.nunique() > 1 else ["matrix"]
    return summary.pivot_table("success_rate", "method", columns, sort=False).round(2)


def against_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Add the authors' rate, `published_rate`, and our `gap` to it, where they have one."""
    theirs = published("success_rates").rename(columns={"success_rate": "published_rate"})
    both = summary.merge(theirs, on=[*POINT[1:], "method"])
    return both.assign(gap=(both.success_rate - both.published_rate).round(5))


def disagreements(fresh: pd.DataFrame, stored: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    """Return how many runs two tables share, and those whose results differ."""
    both = fresh.merge(stored, on=KEY, suffixes=("", "_stored"))
    differs = both.error != both.error_stored
    for name in ("success", "symmetric_difference", "tiles"):
        differs |= both[name].fillna(-1) != both[f"{name}_stored"].fillna(-1)
    pairs = zip(both.true_beta_ranges, both.true_beta_ranges_stored, strict=True)
    differs |= np.array([not _same_ranges(*map(_ranges, pair)) for pair in pairs], dtype=bool)
    return len(both), both[differs]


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
    finished = trials[(trials.method == "mplasso_all") & (trials.error == "")]
    if finished.empty:
        raise ValueError("The trials hold no finished run of the method mplasso_all.")
    return [
        (
            dict(zip(SETTINGS, key, strict=True))
            | {"trials": len(group), "adaptive_rate": float(group.success.mean())},
            group,
        )
        for key, group in finished.groupby(list(SETTINGS), sort=False)
    ]


def _with_intervals(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True)
    return table.assign(**wilson(table.success_rate, table.trials))


def _log_grid(group: pd.DataFrame, count: int) -> Floats:
    """Space values evenly in log β, a single one in the middle. Open ends become the paper's."""
    low, high = float(group.beta_min.iloc[0]), float(group.beta_max.iloc[0])
    low = low or min(1e-6, high / 100)
    high = high if high < np.inf else max(100.0, 100 * low)
    return np.geomspace(low, high, count) if count > 1 else np.sqrt([low * high])


def _covered(group: pd.DataFrame, betas: Floats) -> Flags:
    # The stored ends have seven digits.
    spans = (_ranges(text)[..., None] for text in group.true_beta_ranges)
    inside = ((s[:, 0] <= betas * (1 + 1e-6)) & (betas * (1 - 1e-6) <= s[:, 1]) for s in spans)
    return np.array([flags.any(axis=0) for flags in inside])


def _ranges(text: str) -> Floats:
    return np.array([span.split(":") for span in text.split()], dtype=np.float64).reshape(-1, 2)


def _same_ranges(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-4, atol=0)
