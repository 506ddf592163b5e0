"""The test bench: design a sweep, run any methods on it, and summarise its trials."""

from typing import TYPE_CHECKING, Any

from mplib.experiments.designs import design, grid, problem_of, published
from mplib.experiments.evaluation import evaluate
from mplib.experiments.methods import METHODS
from mplib.experiments.problems import Model
from mplib.experiments.storage.collect import read_trials
from mplib.experiments.summaries import compare, summarise
from mplib.experiments.sweeps import FailedTrialWarning, ProtocolWarning, run_sweep

if TYPE_CHECKING:
    from mplib.experiments.figures import plot_sweep

__all__ = [
    "METHODS",
    "FailedTrialWarning",
    "Model",
    "ProtocolWarning",
    "compare",
    "design",
    "evaluate",
    "grid",
    "plot_sweep",
    "problem_of",
    "published",
    "read_trials",
    "run_sweep",
    "summarise",
]


def __getattr__(name: str) -> Any:
    # On first use, because Matplotlib is slow to load and no worker needs it.
    if name == "plot_sweep":
        from mplib.experiments.figures import plot_sweep

        return plot_sweep
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
