"""One trial: every method on the same problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from threadpoolctl import ThreadpoolController

from mplib.base.digests import library_digest
from mplib.base.intervals import join
from mplib.experiments.designs import Point
from mplib.experiments.methods import Method, Named, Shared, Stage, columns_of, run_method
from mplib.experiments.storage.store import DIGEST, own_names
from mplib.experiments.storage.store import Row as Row
from mplib.experiments.user_code.own import Own
from mplib.experiments.user_code.settings import as_measures
from mplib.likelihood.profile import Support

BLAS = ThreadpoolController()
LONGEST_ERROR = 2000  # characters in a table
_WARM: set[str] = set()  # the users' methods that this process has called before


@dataclass(frozen=True)
class Job:
    """The runs of one trial at points that share a matrix. Those of a point stand together."""

    trial: int
    runs: Sequence[tuple[Point, Method | Named]]
    warm_up: bool = False
    digest: str = field(default_factory=library_digest)  # of the library that asks for it

    def labels(self) -> list[Row]:
        """Return the key of each run's row."""
        return [
            point.settings() | {"trial": self.trial, DIGEST: self.digest} | columns_of(method)
            for point, method in self.runs
        ]


def run_job(job: Job, done: int = 0, on_start: Callable[[], None] = lambda: None) -> Iterator[Row]:
    """Yield the row of each run after the first `done`. `on_start` hears when a method starts."""
    if job.digest != library_digest():
        error = "The worker has other code of mplib than the sweep. Install the same, or restart"
        yield from (row | {"error": error} for row in job.labels()[done:])
        return
    shared, drawn_for = None, None
    # One thread also makes the rounding, and so the results, the same for any number of workers.
    with BLAS.limit(limits=1):
        for (point, method), row in list(zip(job.runs, job.labels(), strict=True))[done:]:
            try:
                if shared is None or point != drawn_for:
                    shared, drawn_for = _draw(point, job.trial, shared), point
            except (Exception, SystemExit) as error:
                yield row | {"error": f"In the problem, {_describe(error)}"}
                continue
            m, n = shared.A.shape
            row |= {"actual_m": m, "actual_n": n, "actual_support_size": shared.size}
            method = method.method if isinstance(method, Named) else method
            settings = own_names([row["own_settings"]])
            yield row | _outcome(method, shared, settings, on_start, job.warm_up)


def _draw(point: Point, trial: int, previous: Shared | None) -> Shared:
    """Draw a point's problem. If it has the previous matrix, it keeps the decomposition too."""
    problem = point.model.draw_on(trial, previous.A if previous else None)
    stages: dict[str, Stage] = {}
    if previous and problem.A is previous.A and "decomposition" in previous.stages:
        stages["decomposition"] = previous.stages["decomposition"]
    limit = max(point.max_support, len(problem.support))
    settings = (limit, (point.beta_min, point.beta_max), point.path_method)
    return Shared(problem, settings, stages, point.model.random_key(trial))


def _outcome(
    method: Method, shared: Shared, settings: list[str], on_start: Callable[[], None], warm_up: bool
) -> Row:
    """Return what one method achieved, or the error that stopped it."""
    try:
        if isinstance(method, Own):
            _ = method.value  # a worker unpacks it, with its imports, before the clock starts
            if warm_up and method.label not in _WARM:
                on_start()
                run_method(method, shared)
                _WARM.add(method.label)
        on_start()
        candidates, seconds, warnings, measures = run_method(method, shared)
        row: Row = {"own_measures": as_measures(measures, settings)}
    except (Exception, SystemExit) as error:
        return {"error": _describe(error)}
    if candidates is not None:
        row |= _compared(candidates, shared.truth)
    row |= {"seconds": float(f"{seconds:.3g}"), "warnings": " ".join(sorted(warnings))}
    if "tiling" in shared.used:
        tiles = shared.tiling().tiles
        spans = join((t.beta_min, t.beta_max) for t in tiles if t.support == shared.truth)
        row["tiles"] = len(tiles)
        row["true_beta_ranges"] = " ".join(f"{low:.7g}:{high:.7g}" for low, high in spans)
    return row


def _compared(candidates: list[Support], truth: Support) -> Row:
    """Score the candidate closest to the truth, among those of the true size if there are any."""
    true = set(truth)
    comparable = [found for found in candidates if len(found) == len(true)] or candidates
    closest = set(min(comparable, key=lambda found: len(true.symmetric_difference(found))))
    return {
        "success": int(closest == true),
        "symmetric_difference": len(closest ^ true),
        "support": " ".join(map(str, sorted(closest))),
        "false_positives": len(closest - true),
        "false_negatives": len(true - closest),
    }


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:LONGEST_ERROR]
