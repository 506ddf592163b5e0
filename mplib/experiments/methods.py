"""The methods of a sweep: a table of the built-in ones, and the same form for users' own."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import partial
from time import process_time
from typing import Any, NamedTuple, TypeVar

import numpy as np
import psutil
from sklearn.base import clone

from mplib.base import validation
from mplib.base.intervals import Span
from mplib.experiments import baselines
from mplib.experiments.baselines.stopped_lsmr import rank_as_published
from mplib.experiments.baselines.thresholding import warm_started
from mplib.experiments.parsing import as_list, parse
from mplib.experiments.problems import Problem
from mplib.experiments.user_code.labels import plain_name
from mplib.experiments.user_code.own import Own
from mplib.experiments.user_code.regressors import is_regressor, support_of
from mplib.experiments.user_code.seeding import seed_of
from mplib.family import LassoFamily
from mplib.likelihood.message_passing import marginals_of
from mplib.likelihood.moves import of_size
from mplib.likelihood.profile import Support
from mplib.likelihood.search import Search, limits_for
from mplib.operators.decomposition import decompose
from mplib.selection import select_support
from mplib.tiling import Tiling
from mplib.tiling.construction import build_tiling
from mplib.tiling.paths import paths_of

Result = TypeVar("Result")
GRID_SIZE = 12


class Stage(NamedTuple):
    """A result, with the processor time and the kinds of warning that it took."""

    result: Any
    seconds: float
    warnings: set[str]
    measures: Mapping[str, Any] = {}  # that a user's method gave beside its result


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
        self,
        problem: Problem,
        settings: tuple[int, Span, str],
        stages: dict[str, Stage],
        random_key: tuple[object, ...],
    ) -> None:
        self.A, self.y, self.truth = problem.A, problem.y, problem.support
        self.problem, self.size = problem, len(problem.support)
        self.settings, self.stages, self.random_key = settings, stages, random_key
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
        return self.tiling().supports()


def _told_the_size(rule: str, refine: bool, shared: Shared) -> list[Support]:
    return [select_support(shared.tiling(), shared.size, rule, refine).support]


def _without_the_size(start: str, shared: Shared) -> list[Support]:
    """Choose with a search limit that is raised as the estimator raises it.

    The candidates come from a tiling, a grid of β or a greedy path. A point's own max_support
    follows the true size, so it is not used.
    """
    (_, within, path_method), family = shared.settings, shared.family()
    limit, largest = limits_for(*shared.A.shape)
    while True:
        search, candidates, marginals = Search(family, within, limit), None, None
        if start == "grid":
            marginals = marginals_of(search.likelihood)
            guess = search.first_guess(marginals).support
            candidates = _on_a_grid(search, guess, family, path_method)
        elif start == "tiling":
            tiling = build_tiling(family, limit, within, path_method, auto=True)
            candidates, marginals = tiling.supports(), tiling.marginals
        outcome = search.run(candidates, marginals=marginals)
        if (wider := search.wider_limit(outcome, largest)) is None:
            return [outcome.support]
        limit = wider


def _on_a_grid(search: Search, guess: Support, family: LassoFamily, method: str) -> list[Support]:
    """Return the supports on the paths at `GRID_SIZE` values of β, in the range of "auto"."""
    plausible = search.likelihood.plausible_range(guess)
    low, high = np.clip(plausible, *np.exp(search.likelihood.log_span()))
    paths = paths_of(family, search.limit, np.geomspace(low, high, GRID_SIZE), method)[0]
    return list(dict.fromkeys(paths.support))


BuiltIn = Callable[[Shared], list[Support]]
# The default of a sweep, and what the committed trials hold.
DEFAULT: dict[str, BuiltIn] = {
    "lasso": lambda s: baselines.lasso(s.A, s.y, s.size),
    "plasso": lambda s: baselines.lasso_knots(*baselines.whitened(s.family()), s.size),
    "omp": lambda s: [baselines.omp(s.A, s.y, s.size)],
    "l1iht": lambda s: [warm_started(s.family(), s.size, as_published=False)],
    "l1iht_published": lambda s: [warm_started(s.family(), s.size, as_published=True)],
    "mplasso_all": Shared.supports,
    "mplasso_rank": partial(_told_the_size, "snr", False),
    "mplasso_rank_published": lambda s: [
        rank_as_published(s.family(), of_size(s.supports(), s.size))
    ],
    "mplasso_evidence": partial(_told_the_size, "evidence", False),
    "mplasso_refined": partial(_told_the_size, "evidence", True),
}
FURTHER: dict[str, BuiltIn] = {
    "mplasso_auto": partial(_without_the_size, "tiling"),
    "mplasso_grid": partial(_without_the_size, "grid"),
    "mplasso_greedy": partial(_without_the_size, "greedy"),
    "vamp": lambda s: [baselines.vamp(s.A, s.y)],
    "stepwise": lambda s: [baselines.stepwise(s.A, s.y)],
    "cosamp": lambda s: [baselines.cosamp(s.A, s.y, s.size)],
    "omp_whitened": lambda s: [baselines.omp_whitened(s.family(), s.size)],
    "omp_damped": lambda s: [baselines.omp_whitened(s.family(), s.size, damped=True)],
    "omp_likely": lambda s: [baselines.omp_likely(s.family(), s.size)],
    "basis_pursuit": lambda s: [baselines.exact_basis_pursuit(s.A, s.y)],
}
BUILT_IN = DEFAULT | FURTHER
METHODS = tuple(DEFAULT)
Method = str | Own


class Named(NamedTuple):
    """A method under a name that the user chose."""

    name: str
    method: Method


def as_methods(given: Any) -> list[Method | Named]:
    """Return the distinct methods of a sweep, from one, a list, or a dict of names."""
    if not isinstance(given := parse(given), Mapping):
        methods = as_list("methods", METHODS if given is None else given)
        return list(dict.fromkeys(map(as_method, methods)))
    names = [" ".join(str(name).split()) for name in given]
    if not (names and all(names)) or len(set(names)) < len(names):
        raise ValueError(f"methods needs distinct names that are not empty, not {list(given)}.")
    return list(map(Named, names, map(as_method, given.values())))


def as_method(given: Any) -> Method:
    """Return the name of a built-in method, or a user's function with its label."""
    if isinstance(given, Own) or (isinstance(given, str) and given in BUILT_IN):
        return given
    if callable(given) or is_regressor(given) or (isinstance(given, str) and ":" in given):
        return Own(given)
    raise ValueError(
        f"method must be one of {', '.join(map(repr, BUILT_IN))}, a function (A, y, size), "
        f"a scikit-learn regressor, 'module:function' or 'file.py:function', not {given!r}."
    )


def label(method: Method | Named) -> str:
    """Return what identifies a method, under whatever name it runs."""
    method = method.method if isinstance(method, Named) else method
    return method if isinstance(method, str) else method.label


def columns_of(method: Method | Named) -> dict[str, str]:
    """Return a method's entries in trial tables."""
    if isinstance(method, Named) and method.name != label(method):
        return {"method": method.name, "code": label(method)}
    return {"method": label(method), "code": ""}


def run_method(method: Method, shared: Shared) -> Stage:
    """Return a method's candidates. Shared stages count in full for each method that uses them."""
    if isinstance(method, Own):
        return _run_own(method, shared)
    shared.used, known = set(), set(shared.stages)
    candidates, seconds, kinds, _ = measured(partial(BUILT_IN[method], shared))
    seconds += sum(shared.stages[name].seconds for name in shared.used & known)
    return Stage(
        candidates, seconds, kinds.union(*(shared.stages[n].warnings for n in shared.used))
    )


def _run_own(method: Own, shared: Shared) -> Stage:
    # Copies, since read-only arrays upset some compiled solvers and do not stop others.
    problem, shared.used = deepcopy(shared.problem), set()
    A, y = problem.A, problem.y
    # Without the digest, so that editing a method does not change its random numbers.
    key = (*shared.random_key, plain_name(method.label))
    before = _seconds_of_children()
    with method.running(key):
        found, seconds, kinds, _ = measured(partial(_call, method.value, problem, key))
    seconds += max(_seconds_of_children() - before, 0.0)
    for name, given, original in (("A", A, shared.A), ("y", y, shared.y)):
        # A regressor may centre its input in place, if the user told it to.
        if not (is_regressor(method.value) or np.array_equal(given, original)):
            raise ValueError(f"The method wrote into {name}, which is read-only; work on a copy.")
    measures: dict[str, Any] = {}
    if isinstance(found, Mapping) and any(isinstance(name, str) for name in found):
        measures = dict(found)
        if (found := measures.pop("support", None)) is None:
            return Stage(None, seconds, kinds, measures)
    supports = [
        validation.check_support("A support", support, A.shape[1]) for support in _candidates(found)
    ]
    return Stage(supports, seconds, kinds, measures)


def _call(method: Any, problem: Problem, key: tuple[object, ...]) -> Any:
    A, y = problem.A, problem.y
    if is_regressor(method):
        return support_of(clone(method).fit(A, y), A)
    options: dict[str, Any] = {}
    defaults = _further_parameters(method)
    if "rng" in defaults:
        options["rng"] = np.random.default_rng(seed_of(*key))
    # With another default, the parameter means something else to its author.
    if any(defaults.get("problem", "") is nothing for nothing in (None, inspect.Parameter.empty)):
        options["problem"] = problem
    result = method(A, y, len(problem.support), **options)
    return list(result) if isinstance(result, Iterator) else result


def _further_parameters(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the defaults of the parameters after (A, y, size) that no `partial` has filled."""
    try:
        signature = inspect.signature(function)
        filled = [*signature.bind_partial(None, None, None).arguments]
    except (TypeError, ValueError):  # some compiled functions have no signature
        return {}
    filled += function.keywords if isinstance(function, partial) else []
    return {name: p.default for name, p in signature.parameters.items() if name not in filled}


def _candidates(found: Any) -> Any:
    """Return what a method gave as a list of supports."""
    if isinstance(found, np.ndarray):
        is_column = found.ndim == 2 and found.shape[1] == 1  # as from np.argwhere
        found = found.ravel().tolist() if is_column else found.tolist()
    if isinstance(found, list | tuple | set) and found and all(map(np.iterable, found)):
        return found
    return [found]


def _seconds_of_children() -> float:
    """Return the processor time of this process's children, ended or still running."""
    process = psutil.Process()
    times = process.cpu_times()
    seconds = times.children_user + times.children_system
    for child in process.children(recursive=True):
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return float(seconds)
