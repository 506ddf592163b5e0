"""The methods of a sweep: a table of the built-in ones, and the same form for users' own."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import process_time
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mplib.decomposition import decompose
from mplib.experiments import baselines
from mplib.experiments.basis_pursuit import basis_pursuit
from mplib.experiments.own import Own
from mplib.experiments.problems import Problem, check_support
from mplib.experiments.stopped_lsmr import rank_as_published
from mplib.family import LassoFamily
from mplib.intervals import Span
from mplib.likelihood.evidence import Support
from mplib.likelihood.selector import Selector
from mplib.selection.rules import scorer
from mplib.tiling import Tiling
from mplib.tiling.construction import build_tiling

Result = TypeVar("Result")


class Stage(NamedTuple):
    """A result, with the processor time and the kinds of warning that it took."""

    result: Any
    seconds: float
    warnings: set[str]


def measured(compute: Callable[[], Any]) -> Stage:
    """Run a computation as a stage."""
    start = process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = compute()
    return Stage(result, process_time() - start, {w.category.__name__ for w in caught})


class Shared:
    """One problem, and the stages that several methods need. Each runs once."""

    def __init__(
        self, problem: Problem, settings: tuple[int, Span, str], stages: dict[str, Stage]
    ) -> None:
        self.A, self.y, self.size = problem.A, problem.y, len(problem.support)
        self.settings, self.stages = settings, stages
        self.used: set[str] = set()

    def stage(self, name: str, compute: Callable[[], Result]) -> Result:
        """Return the result of a stage, and note that the running method used it."""
        if name not in self.stages:
            self.stages[name] = measured(compute)
        self.used.add(name)
        result: Result = self.stages[name].result
        return result

    def family(self) -> LassoFamily:
        """Return the decomposed problem."""
        decomposition = self.stage("decomposition", partial(decompose, self.A))
        return self.stage("family", partial(LassoFamily, decomposition, self.y))

    def tiling(self) -> Tiling:
        """Return the tiling of the problem."""
        return self.stage("tiling", partial(build_tiling, self.family(), *self.settings))

    def supports(self) -> list[Support]:
        """Return the supports in the tiling."""
        return list(dict.fromkeys(tile.support for tile in self.tiling().tiles))

    def search(self) -> tuple[Selector, list[Support]]:
        """Return the searches of `select_support`, and the supports of the true size."""
        selector = Selector(self.family(), self.settings[1], self.settings[0], self.size)
        return selector, selector.candidates(self.supports())


def _thresholded(as_published: bool, shared: Shared) -> list[Support]:
    start = shared.stage("basis pursuit", partial(basis_pursuit, shared.family()))
    return [baselines.hard_thresholding(shared.family(), start, shared.size, as_published)]


def _by_ratio(shared: Shared) -> list[Support]:
    selector, candidates = shared.search()
    return [selector.by_score(candidates, scorer(shared.family(), "snr"), refine=False)[0]]


def _by_evidence(refine: bool, shared: Shared) -> list[Support]:
    selector, candidates = shared.search()
    return [selector.by_evidence(candidates, refine)]


BUILT_IN: dict[str, Callable[[Shared], list[Support]]] = {
    "lasso": lambda s: baselines.lasso_knots(s.family(), s.size, preconditioned=False),
    "plasso": lambda s: baselines.lasso_knots(s.family(), s.size, preconditioned=True),
    "omp": lambda s: [baselines.omp(s.A, s.y, s.size)],
    "l1iht": partial(_thresholded, False),
    "l1iht_published": partial(_thresholded, True),
    "mplasso_all": Shared.supports,
    "mplasso_rank": _by_ratio,
    "mplasso_rank_published": lambda s: [rank_as_published(s.family(), s.search()[1])],
    "mplasso_evidence": partial(_by_evidence, False),
    "mplasso_refined": partial(_by_evidence, True),
    "cosamp": lambda s: [baselines.cosamp(s.A, s.y, s.size)],
    "omp_whitened": lambda s: [baselines.omp_whitened(s.family(), s.size)],
    "omp_damped": lambda s: [baselines.omp_whitened(s.family(), s.size, damped=True)],
    "basis_pursuit": lambda s: [baselines.exact_basis_pursuit(s.A, s.y)],
}
# The default of a sweep, and what the committed trials hold.
METHODS = tuple(BUILT_IN)[:10]
Method = str | Own


def as_method(given: Any) -> Method:
    """Return the name of a built-in method, or a user's function with its label."""
    if isinstance(given, Own) or (isinstance(given, str) and given in BUILT_IN):
        return given
    if callable(given) or (isinstance(given, str) and ":" in given):
        return Own.of(given)
    raise ValueError(
        f"method must be one of {', '.join(map(repr, BUILT_IN))}, a function (A, y, size), "
        f"'module:function' or 'file.py:function', not {given!r}."
    )


def label(method: Method) -> str:
    """Return a method's entry in trial tables."""
    return method if isinstance(method, str) else method.label


def run_method(method: Method, shared: Shared) -> Stage:
    """Return a method's candidates. Shared stages count in full for each method that uses them."""
    if isinstance(method, Own):
        return _run_own(method.value, shared)
    shared.used, known = set(), set(shared.stages)
    candidates, seconds, kinds = measured(partial(BUILT_IN[method], shared))
    seconds += sum(shared.stages[name].seconds for name in shared.used & known)
    return Stage(
        candidates, seconds, kinds.union(*(shared.stages[n].warnings for n in shared.used))
    )


def _run_own(function: Callable[..., Any], shared: Shared) -> Stage:
    def call() -> Any:
        result = function(A, y, shared.size)
        return list(result) if isinstance(result, Iterator) else result

    # Copies, since read-only arrays upset some compiled solvers and do not stop others.
    A, y, shared.used = shared.A.copy(), shared.y.copy(), set()
    stage = measured(call)
    for name, given, original in (("A", A, shared.A), ("y", y, shared.y)):
        if not np.array_equal(given, original):
            raise ValueError(f"The method wrote into {name}, which is read-only; work on a copy.")
    found = stage.result
    several = (
        isinstance(found, list | tuple | set | np.ndarray) and np.iterable(found) and len(found)
    )
    found = found if several and all(map(np.iterable, found)) else [found]
    return stage._replace(result=[check_support(support, A.shape[1]) for support in found])
