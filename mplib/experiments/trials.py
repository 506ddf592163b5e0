"""One trial: every method on the same problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import ThreadpoolController

from mplib.experiments.methods import METHODS as METHODS
from mplib.experiments.methods import Method, Shared, Stage, label, run_method
from mplib.experiments.problems import Model
from mplib.intervals import join
from mplib.likelihood.evidence import Support

Row = dict[str, Any]
BLAS = ThreadpoolController()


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

    def settings(self) -> Row:
        """Return every setting as one flat row."""
        fields = vars(self.model) | vars(self)
        return {name: value for name, value in fields.items() if name not in ("model", "own")}


def run_trials(trial: int, work: Sequence[tuple[Point, Sequence[Method]]]) -> list[Row]:
    """Run one trial at points that share a matrix, each with its own methods."""
    rows, A = [], None
    stages: dict[str, Stage] = {}
    # One thread also makes the rounding, and so the results, the same for any number of workers.
    with BLAS.limit(limits=1):
        for point, methods in work:
            labels = [point.settings() | {"trial": trial, "method": label(m)} for m in methods]
            try:
                problem = point.model.draw_on(trial, A)
            except (Exception, SystemExit) as error:
                rows += [row | {"error": f"In the problem, {_describe(error)}"} for row in labels]
                continue
            kept = A is not None and problem.A is A
            stages = {k: stage for k, stage in stages.items() if kept and k == "decomposition"}
            limit = max(point.max_support, len(problem.support))
            settings = (limit, (point.beta_min, point.beta_max), point.path_method)
            shared, A = Shared(problem, settings, stages), problem.A
            for row, method in zip(labels, methods, strict=True):
                rows.append(row | _outcome(method, shared, problem.support))
    return rows


def _outcome(method: Method, shared: Shared, truth: Support) -> Row:
    """Return what one method achieved, or the error that stopped it."""
    try:
        candidates, seconds, warnings = run_method(method, shared)
    except (Exception, SystemExit) as error:
        return {"error": _describe(error)}
    comparable = [found for found in candidates if len(found) == len(truth)] or candidates
    difference = min(len(set(truth).symmetric_difference(found)) for found in comparable)
    row: Row = {
        "success": int(difference == 0),
        "symmetric_difference": difference,
        "seconds": float(f"{seconds:.3g}"),
        "warnings": " ".join(sorted(warnings)),
    }
    if "tiling" in shared.used:
        tiles = shared.tiling().tiles
        spans = join((tile.beta_min, tile.beta_max) for tile in tiles if tile.support == truth)
        row["tiles"] = len(tiles)
        row["true_beta_ranges"] = " ".join(f"{low:.7g}:{high:.7g}" for low, high in spans)
    return row


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
