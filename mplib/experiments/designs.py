"""Which points a sweep visits: the paper's, unless told otherwise."""

from importlib import resources
from itertools import product
from typing import Any

import pandas as pd

from mplib import checks
from mplib.experiments.parsing import as_list, parse
from mplib.experiments.problems import MATRICES, Model
from mplib.experiments.trials import Point
from mplib.tiling.construction import METHODS as PATH_METHODS

# The setting that each experiment varies.
EXPERIMENTS = {"support_size": "support_size", "dimension": "n", "noise": "sigma"}
PAPER_MATRICES = MATRICES[:3]


def published(table: str) -> pd.DataFrame:
    """Return the authors' "points", "success_rates" or "fingerprints"."""
    checks.check_option("table", table, ("points", "success_rates", "fingerprints"))
    with (resources.files("mplib.experiments") / "published" / f"{table}.csv").open() as file:
        return pd.read_csv(file)


def design(
    experiment: str,
    *,
    matrices: Any = PAPER_MATRICES,
    values: Any = None,
    m: int | None = None,
    n: int | None = None,
    support_size: int | None = None,
    sigma: float | None = None,
    signal_noise: float = 0.2,
    max_support: int | None = None,
    beta_range: Any = None,
    path_method: str = "lasso",
    protocol: Any = "published",
    seed: int | None = None,
) -> list[Point]:
    """Return the points of a sweep. A setting left at None is the paper's.

    `experiment` is "support_size", "dimension" or "noise", and `values` are the support sizes,
    the n or the σ that it visits. `matrices` and `protocol` take one name or several. Toeplitz
    matrices take the settings of circulant ones. Points that the paper lacks have seed 0.
    """
    varied = EXPERIMENTS[checks.check_option("experiment", experiment, list(EXPERIMENTS))]
    checks.check_option("path_method", path_method, PATH_METHODS)
    sigma, signal_noise, beta_range = parse([sigma, signal_noise, beta_range])
    given = {"m": m, "n": n, "support_size": support_size, "sigma": sigma}
    if given[varied] is not None:
        raise ValueError(f"The {experiment} experiment varies {varied}: give it as values.")
    table, points = published("points"), []
    for way, matrix in product(as_list("protocol", protocol), as_list("matrices", matrices)):
        like = (
            "circulant" if checks.check_option("matrix", matrix, MATRICES) == "toeplitz" else matrix
        )
        rows = table[(table.experiment == experiment) & (table.matrix == like)].to_dict("records")
        paper, seeds = rows[0], {row[varied]: row["seed"] for row in rows}
        low, high = checks.check_range(
            "beta_range",
            (paper["beta_min"], paper["beta_max"]) if beta_range is None else beta_range,
        )
        for value in as_list("values", list(seeds) if values is None else values):
            checks.check_nonnegative("Each of values", value)
            settings = {name: paper[name] if x is None else x for name, x in given.items()}
            default_seed = seeds.get(value, 0) if way == "published" else 0
            model = Model(
                matrix,
                **(settings | {varied: value}),
                signal_noise=signal_noise,
                protocol=way,
                seed=default_seed if seed is None else seed,
            )
            limit = model.support_size + paper["max_support"] - paper["support_size"]
            if max_support is not None:
                limit = checks.check_count("max_support", max_support, model.support_size)
            points.append(Point(experiment, float(value), model, limit, low, high, path_method))
    return points
