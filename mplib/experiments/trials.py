"""One trial: every method on the same problem."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from time import process_time
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from mplib.decomposition import decompose
from mplib.experiments import baselines
from mplib.experiments.basis_pursuit import basis_pursuit
from mplib.experiments.problems import Model, Problem
from mplib.experiments.stopped_lsmr import rank_as_published
from mplib.family import LassoFamily
from mplib.intervals import join
from mplib.likelihood.evidence import Support
from mplib.likelihood.selector import Selector
from mplib.selection.rules import scorer
from mplib.tiling import Tiling
from mplib.tiling.construction import build_tiling

METHODS = (
    "lasso",
    "plasso",
    "omp",
    "l1iht",
    "l1iht_published",
    "mplasso_all",
    "mplasso_rank",
    "mplasso_rank_published",
    "mplasso_evidence",
    "mplasso_refined",
)
Row = dict[str, Any]
Result = TypeVar("Result")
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
        fields = asdict(self)
        return fields.pop("model") | fields


class Trial:
    """Runs methods on one problem. Shared stages run once, and count in the time of each user."""

    def __init__(
        self, point: Point, problem: Problem, stages: dict[str, tuple[Any, float]]
    ) -> None:
        self.point, self.problem, self.size = point, problem, point.model.support_size
        self.stages = stages
        self._used: set[str] = set()

    def run(self, method: str) -> Row:
        """Return what one method achieved, or the error that stopped it."""
        self._used, known = set(), set(self.stages)
        start = process_time()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                candidates = self.candidates(method)
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}
        seconds = process_time() - start + sum(self.stages[name][1] for name in self._used & known)
        truth = set(self.problem.support)
        comparable = [found for found in candidates if len(found) == self.size] or candidates
        difference = min(len(truth.symmetric_difference(found)) for found in comparable)
        row: Row = {
            "success": int(difference == 0),
            "symmetric_difference": difference,
            "seconds": float(f"{seconds:.3g}"),
            "warnings": " ".join(sorted({warning.category.__name__ for warning in caught})),
        }
        if method.startswith("mplasso"):
            tiles = self.tiling().tiles
            spans = join(
                (t.beta_min, t.beta_max) for t in tiles if t.support == self.problem.support
            )
            row["tiles"] = len(tiles)
            row["true_beta_ranges"] = " ".join(f"{low:.7g}:{high:.7g}" for low, high in spans)
        return row

    def candidates(self, method: str) -> list[Support]:
        """Return the supports that a method puts forward."""
        if method == "omp":
            return [baselines.omp(self.problem.A, self.problem.y, self.size)]
        if method in ("lasso", "plasso"):
            return baselines.lasso_knots(self.family(), self.size, method == "plasso")
        if method in ("l1iht", "l1iht_published"):
            family = self.family()
            start = self._stage("basis pursuit", partial(basis_pursuit, family))
            return [baselines.hard_thresholding(family, start, self.size, method != "l1iht")]
        tiling = self.tiling()
        supports = list(dict.fromkeys(tile.support for tile in tiling.tiles))
        if method == "mplasso_all":
            return supports
        # The searches of `select_support`, without its table and its refit.
        selector = Selector(tiling.family, tiling.beta_range, tiling.max_support, self.size)
        candidates = selector.candidates(supports)
        if method == "mplasso_rank_published":
            return [rank_as_published(self.family(), candidates)]
        if method == "mplasso_rank":
            return [selector.by_score(candidates, scorer(self.family(), "snr"), refine=False)[0]]
        return [selector.by_evidence(candidates, refine=method == "mplasso_refined")]

    def family(self) -> LassoFamily:
        """Return the decomposed problem."""
        decomposition = self._stage("decomposition", partial(decompose, self.problem.A))
        return self._stage("family", partial(LassoFamily, decomposition, self.problem.y))

    def tiling(self) -> Tiling:
        """Return the tiling of the problem."""
        point, family = self.point, self.family()
        settings = (point.max_support, (point.beta_min, point.beta_max), point.path_method)
        return self._stage("tiling", partial(build_tiling, family, *settings))

    def _stage(self, name: str, compute: Callable[[], Result]) -> Result:
        if name not in self.stages:
            start = process_time()
            self.stages[name] = (compute(), process_time() - start)
        self._used.add(name)
        result: Result = self.stages[name][0]
        return result


def run_trials(trial: int, work: Sequence[tuple[Point, Sequence[str]]]) -> list[Row]:
    """Run one trial at points that share a matrix, each with its own methods."""
    rows, A = [], None
    stages: dict[str, tuple[Any, float]] = {}
    # One thread also makes the rounding, and so the results, the same for any number of workers.
    with BLAS.limit(limits=1):
        for point, methods in work:
            problem = point.model.draw_on(trial, A)
            stages = {name: stage for name, stage in stages.items() if name == "decomposition"}
            runner, A = Trial(point, problem, stages), problem.A
            labels = point.settings() | {"trial": trial}
            rows += [labels | {"method": method} | runner.run(method) for method in methods]
    return rows
