"""The paper's experiments: design a sweep, run it, and summarise its trials."""

from mplib.experiments.designs import design, published
from mplib.experiments.problems import Model
from mplib.experiments.summaries import summarise
from mplib.experiments.sweeps import FailedTrialWarning, run_sweep
from mplib.experiments.tables import read_trials
from mplib.experiments.trials import METHODS

__all__ = [
    "METHODS",
    "FailedTrialWarning",
    "Model",
    "design",
    "published",
    "read_trials",
    "run_sweep",
    "summarise",
]
