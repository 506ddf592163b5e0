"""Score stored runs by a measure of the user's, without running any method again."""

import json
import reprlib
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import pandas as pd
from tqdm import tqdm

from mplib.experiments.designs import MODEL_FIELDS, Point, model_of
from mplib.experiments.problems import Model, Problem
from mplib.experiments.storage import store
from mplib.experiments.user_code.settings import as_measures
from mplib.likelihood.profile import Support

Measure = Callable[[Problem, Support], Any]


def evaluate(
    trials: pd.DataFrame, measure: Measure, points: Sequence[Point] = (), *, progress: bool = True
) -> pd.DataFrame:
    """Score every run by a function of its problem and of the support that it chose.

    Parameters
    ----------
    trials : DataFrame
        From `run_sweep` or `read_trials`. For a method with several candidates, such as "lasso",
        the stored support is the one closest to the truth, which is an oracle's pick.
    measure : function (problem, support)
        `problem` has A, y, support, u and v, and `support` is a sorted tuple. It returns a dict of
        numbers, or one number, which takes the function's name.
    points : list
        The points of the sweep. They are needed only for a problem of your own.
    progress : bool
        Show a progress bar, if it takes more than a few seconds.

    Returns
    -------
    DataFrame
        A copy with a column for each number, which `summarise`, `compare` and `plot_sweep` treat
        as any measure. It replaces an earlier measure of that name. A run that failed or stored no
        support has a missing value.

    Examples
    --------
    >>> from mplib.experiments import evaluate, grid, run_sweep, summarise
    >>> points = grid("gaussian", m=40, n=60, support_size=2)
    >>> trials = run_sweep(points, 3, methods="omp", workers=1, progress=False)
    >>> def share(problem, support):
    ...     return abs(problem.u[list(support)]).sum() / abs(problem.u).sum()
    ...
    >>> summarise(evaluate(trials, share)).mean_share.tolist()
    [1.0]
    """
    if not (isinstance(trials, pd.DataFrame) and {*MODEL_FIELDS, "trial", "method"} <= set(trials)):
        raise ValueError("trials must be a table from run_sweep or read_trials.")
    if not callable(measure):
        raise ValueError(f"measure must be a function (problem, support), not {measure!r}.")
    table = store.complete(trials)
    runs = table.reindex(columns=list(store.TYPES)).reset_index(drop=True)
    runs = runs[(runs.error == "") & runs.false_positives.notna()]
    if runs.empty:
        raise ValueError(
            "None of these runs has a support to score: they failed, their method gave none, or "
            "their table has the format v1, which stored none. Run the sweep again."
        )

    problems: dict[tuple[int, Model], list[Any]] = {}
    for _, rows in runs.groupby([*MODEL_FIELDS, "own_settings"], sort=False):
        model = model_of(rows.iloc[0], points)
        for row in rows.itertuples():
            problems.setdefault((int(row.trial), model), []).append(row)
    scores, previous = dict[int, dict[str, float]](), dict[object, Any]()
    # Trial by trial, so that points that share their matrix draw it once.
    ordered = sorted(problems, key=lambda pair: (pair[0], repr(pair[1].matrix_key())))
    for trial, model in tqdm(ordered, unit="problem", delay=10, disable=not progress):
        key = (trial, model.matrix_key())
        problem = model.draw_on(trial, previous.get(key))
        previous = {key: problem.A}
        scores |= _scores(problem, problems[trial, model], measure)

    names = {name for found in scores.values() for name in found}
    texts = []
    for place, text in enumerate(table.own_measures):
        kept = {name: x for name, x in json.loads(text or "{}").items() if name not in names}
        texts.append(json.dumps(merged) if (merged := kept | scores.get(place, {})) else "")
    for name in names.intersection(table).difference(store.own_names(table.own_measures)):
        raise ValueError(f"Rename the measure {name!r}: the trials have such a column already.")
    table = table.drop(columns=[name for name in names if name in table])
    return store.with_own_columns(table.assign(own_measures=texts))


def _scores(problem: Problem, rows: list[Any], measure: Measure) -> dict[int, dict[str, float]]:
    """Return the measures of the rows of one problem. Methods that agree are scored once."""
    truth, known, scores = set(problem.support), dict[Support, dict[str, float]](), {}
    for row in rows:
        # Plain pandas reads a support of one entry as a number, and the empty one as missing.
        words = [] if pd.isna(row.support) else str(row.support).split()
        support = tuple(int(float(word)) for word in words)
        errors = len(set(support) - truth), len(truth - set(support))
        if errors != (row.false_positives, row.false_negatives):
            raise ValueError(
                f"Trial {row.trial} of {row.matrix} now has another true support than when "
                f"{row.method} ran on it, so the problem has changed. Run the sweep again."
            )
        if support not in known:
            try:
                found = measure(deepcopy(problem), support)
            except Exception as error:
                error.add_note(f"The measure was scoring trial {row.trial} of {row.method}.")
                raise
            known[support] = json.loads(as_measures(_named(found, measure), []) or "{}")
        scores[row.Index] = known[support]
    return scores


def _named(found: Any, measure: Measure) -> Mapping[str, Any]:
    if isinstance(found, Mapping):
        return found
    if not (name := getattr(measure, "__name__", "")).isidentifier():
        raise ValueError(
            f"The measure gave {reprlib.repr(found)} and has no name for its column. Let it return "
            "a dict, such as {'distance': 0.5}."
        )
    return {name: found}
