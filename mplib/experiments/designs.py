"""Which points a sweep visits: the paper's, unless told otherwise."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mplib.base import validation
from mplib.experiments.parsing import as_list, as_settings, parse
from mplib.experiments.problems import MATRICES, PROTOCOLS, Model, Problem
from mplib.experiments.user_code.labels import plain_name, stem
from mplib.experiments.user_code.own import Own, for_a_sweep
from mplib.experiments.user_code.settings import combinations, refuse_shadowed
from mplib.files.loading import load_matrix
from mplib.tiling.construction import METHODS as PATH_METHODS

# The setting that each experiment varies.
EXPERIMENTS = {"support_size": "support_size", "dimension": "n", "noise": "sigma"}
PAPER_MATRICES = MATRICES[:3]
GRID_SETTINGS = ["m", "n", "support_size", "sigma", "signal_noise", "path_method"]
GRID_SETTINGS += ["beta_range", "max_support", "seed"]
MODEL_FIELDS = ["matrix", "m", "n", "support_size", "sigma", "signal_noise", "protocol", "seed"]


@dataclass(frozen=True)
class Point:
    """One point of a sweep: the problems, and how their tilings are computed."""

    experiment: str
    value: float
    model: Model
    max_support: int
    beta_min: float
    beta_max: float
    path_method: str

    def settings(self) -> dict[str, Any]:
        """Return every setting as one flat row."""
        fields = vars(self.model) | vars(self)
        return {name: value for name, value in fields.items() if name not in ("model", "own")}


def published(table: str) -> pd.DataFrame:
    """Return the authors' "points", "success_rates" or "fingerprints".

    Examples
    --------
    >>> from mplib.experiments import published
    >>> len(published("points")), len(published("success_rates"))
    (111, 666)
    """
    validation.check_option("table", table, ("points", "success_rates", "fingerprints"))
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
    settings: Any = None,
) -> list[Point]:
    """Return the points of a sweep. A setting left at None is the paper's.

    `experiment` is "support_size", "dimension" or "noise", and `values` are the support sizes,
    the n or the σ that it visits. `matrices` and `protocol` take one name or several. Toeplitz
    matrices take the settings of circulant ones. Points that the paper lacks have seed 0.
    `matrices` also takes the problems of `grid`, with the settings of Gaussian matrices. Their own
    settings go in the dict `settings`.

    Examples
    --------
    >>> from mplib.experiments import design
    >>> points = design("noise", matrices="gaussian", values=[0, 0.1])
    >>> [(point.model.m, point.model.n, point.model.sigma) for point in points]
    [(600, 2500, 0.0), (600, 2500, 0.1)]
    """
    varied = EXPERIMENTS[validation.check_option("experiment", experiment, list(EXPERIMENTS))]
    validation.check_option("path_method", path_method, PATH_METHODS)
    sigma, signal_noise, beta_range = parse([sigma, signal_noise, beta_range])
    given = {"m": m, "n": n, "support_size": support_size, "sigma": sigma}
    others = {"signal_noise": signal_noise, "seed": seed, "max_support": max_support}
    others = {name: value for name, value in others.items() if value is not None}
    if given[varied] is not None:
        raise ValueError(f"The {experiment} experiment varies {varied}: give it as values.")
    table, points = published("points"), []
    sources = _sources("matrices", matrices, as_settings(settings))
    for way, source in product(as_list("protocol", protocol), sources):
        like = {"toeplitz": "circulant"}.get(source["matrix"], source["matrix"])
        if "own" in source:
            # The authors' draws exist only for their own matrices.
            validation.check_option("protocol", way, PROTOCOLS)
            like, way = "gaussian", "independent"
        rows = table[(table.experiment == experiment) & (table.matrix == like)].to_dict("records")
        paper, seeds = rows[0], {row[varied]: row["seed"] for row in rows}
        low, high = validation.check_range(
            "beta_range",
            (paper["beta_min"], paper["beta_max"]) if beta_range is None else beta_range,
        )
        for value in as_list("values", list(seeds) if values is None else values):
            validation.check_nonnegative("Each of values", value)
            chosen = {name: x for name, x in given.items() if x is not None} | {varied: value}
            refuse_shadowed(source.get("own"), chosen | others)
            default_seed = seeds.get(value, 0) if way == "published" else 0
            model = Model(
                **({name: paper[name] for name in given} | _fitted(source, chosen)),
                signal_noise=signal_noise,
                protocol=way,
                seed=default_seed if seed is None else seed,
            )
            limit = model.support_size + paper["max_support"] - paper["support_size"]
            if max_support is not None:
                limit = validation.check_count("max_support", max_support, model.support_size)
            points.append(Point(experiment, float(value), model, limit, low, high, path_method))
    return points


def grid(problem: Any, **settings: Any) -> list[Point]:
    """Return a point for each combination of settings, under the independent protocol.

    Parameters
    ----------
    problem : one or a list
        A matrix type, a file that holds a matrix, or a function `(rng, model)` that returns
        `A, y, support` or `A, y, support, u, v`. A function may be given as itself, as
        "module:function" or as "file.py:function".
    **settings : one value or a list
        `m` and `n`, unless a file has them, and `support_size`. Optionally `sigma` (0.02),
        `signal_noise` (0.2), `seed` (0), `max_support` (the support size), `beta_range` (all β)
        and `path_method` ("lasso"). Any other setting goes to the function's parameter of that
        name, and becomes a column of the trials. Its values are numbers, text, True, False or
        None. They do not enter the random stream, so the points of one trial share their draws.

    Examples
    --------
    >>> from mplib.experiments import grid
    >>> def scaled(rng, model, gain):
    ...     A = rng.standard_normal((model.m, model.n))
    ...     return A, gain * A[:, 0], [0]
    ...
    >>> weak, strong = grid(scaled, m=5, n=8, support_size=1, gain=[1, 4])
    >>> bool((strong.model.draw().y == 4 * weak.model.draw().y).all())
    True
    """
    own_settings = {
        name: settings.pop(name) for name in list(settings) if name not in GRID_SETTINGS
    }
    settings = {name: parse(value) for name, value in settings.items() if value is not None}
    ranges = settings.get("beta_range", [0.0, np.inf])
    several = isinstance(ranges, list) and all(isinstance(pair, list) for pair in ranges)
    settings["beta_range"] = ranges if several else [ranges]
    axes, points = [as_list(name, values) for name, values in settings.items()], []
    for source, *values in product(_sources("problem", problem, own_settings), *axes):
        chosen = _fitted(source, dict(zip(settings, values, strict=True)))
        for name in {"m", "n", "support_size"} - chosen.keys():
            raise ValueError(f"grid needs the setting {name}.")
        refuse_shadowed(source.get("own"), {k: chosen[k] for k in settings if k != "beta_range"})
        low, high = validation.check_range("beta_range", chosen.pop("beta_range"))
        method = validation.check_option(
            "path_method", chosen.pop("path_method", "lasso"), PATH_METHODS
        )
        limit = chosen.pop("max_support", chosen["support_size"])
        model = Model(**chosen)
        limit = validation.check_count("max_support", limit, model.support_size)
        points.append(Point("grid", 0.0, model, limit, low, high, method))
    return points


def problem_of(row: Any, points: Sequence[Point] = ()) -> Problem:
    """Draw the problem behind a row of trials again.

    Parameters
    ----------
    row : Series, dict, or an item of `itertuples`
    points : list
        The points of the sweep. They are needed only for a problem of your own, since a table
        never causes code to be imported.

    Returns
    -------
    A, y, support, u, v

    Examples
    --------
    >>> from mplib.experiments import grid, problem_of, run_sweep
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> trials = run_sweep(points, 3, methods="omp", workers=1, progress=False)
    >>> problem_of(trials.iloc[2], points).support == points[0].model.draw(2).support
    True
    """
    fields = dict(row._asdict() if isinstance(row, tuple) and hasattr(row, "_asdict") else row)  # noqa: SLF001
    if isinstance(row, pd.DataFrame) or not {*MODEL_FIELDS, "trial"} <= fields.keys():
        raise ValueError("row must be one row of the trials, such as trials.iloc[0].")
    return model_of(fields, points).draw(fields["trial"])


def model_of(fields: Any, points: Sequence[Point]) -> Model:
    """Return the sequence of problems from which a row of trials was drawn."""
    settings, own = {name: fields[name] for name in MODEL_FIELDS}, None
    if (label := settings["matrix"]) not in MATRICES:
        given = as_list("points", points) if points else []
        owns = (point.model.own for point in given if point.model.own)
        current = for_a_sweep(dict.fromkeys(owns), None).values()
        own = next(
            (own.relabelled(label) for own in current if stem(own.label) == stem(label)), None
        )
        if own is None:
            raise ValueError(
                f"This row's problem is {label}, which is not among the points. Give the points "
                "of its sweep, with the function or the file as it was then, or run it again."
            )
        text = fields.get("own_settings")
        settings |= {"matrix": own.label, "own_settings": text if isinstance(text, str) else ""}
    return Model(**settings, own=own)


def off_paper(settings: pd.DataFrame) -> bool:
    """Tell whether any row has the published protocol at a point that the paper lacks."""
    names = ["matrix", "m", "n", "support_size", "sigma", "signal_noise"]
    paper = published("points").assign(signal_noise=0.2)[names].round(10)
    ours = settings.loc[settings.protocol == "published", names].round(10)
    return not set(ours.itertuples(index=False)) <= set(paper.itertuples(index=False))


def _sources(name: str, problems: Any, own_settings: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the fields of a `Model` that each problem settles, at each of its own settings."""
    sources: list[dict[str, Any]] = []
    # The name of a matrix's file may hold a comma.
    is_file = isinstance(problems, str) and os.path.isfile(os.path.expanduser(problems))
    for problem in as_list(name, [problems] if is_file else problems):
        is_text = isinstance(problem, str)
        if is_text and problem in MATRICES:
            sources.append({"matrix": problem})
        elif isinstance(problem, os.PathLike) or (is_text and Path(problem).expanduser().is_file()):
            A = load_matrix(problem)
            own = Own(A, Path(problem).name)
            sources.append({"matrix": own.label, "own": own, "m": A.shape[0], "n": A.shape[1]})
        elif callable(problem) or (is_text and ":" in problem):
            own = Own(problem)
            sources.append({"matrix": own.label, "own": own})
        else:
            raise ValueError(
                f"matrix must be one of {', '.join(map(repr, MATRICES))}, an existing file, a "
                f"function (rng, model), 'module:function' or 'file.py:function', not {problem!r}."
            )
    return [
        source | {"own_settings": text}
        for source in sources
        for text in combinations(source["matrix"], source.get("own"), own_settings, GRID_SETTINGS)
    ]


def _fitted(source: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    for name in source.keys() & settings.keys():
        if settings[name] != source[name]:
            matrix = plain_name(source["matrix"])
            raise ValueError(f"{matrix} has {name}={source[name]}, and not {settings[name]!r}.")
    return settings | source
