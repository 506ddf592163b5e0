"""Multi-penalty regularization by support tiling, after Grasmair, Klock and Naumova (2017)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mplib import old_pickles  # noqa: F401
from mplib.base import digests  # noqa: F401  # which reads the code as it is imported
from mplib.base.validation import limits
from mplib.exceptions import (
    LimitError,
    MixingWarning,
    ModelWarning,
    NonUniqueWarning,
    NotComputedError,
    PrecisionWarning,
    SupportSizeWarning,
)
from mplib.operators.convolution import Convolution
from mplib.selection import Choice, Posterior, sample_posterior, select_support
from mplib.tiling import Edge, Tile, Tiling
from mplib.tiling.construction import support_tiling
from mplib.tiling.paths import grid_paths
from mplib.tiling.verification import Certificate
from mplib.whitening import whiten

if TYPE_CHECKING:
    from mplib.estimator import MultiPenaltyLasso
    from mplib.files import load_problem, save_solution
    from mplib.plots import explore, plot_graph, plot_path, plot_tiling

__version__ = "1.7.0"
__all__ = [
    "Certificate",
    "Choice",
    "Convolution",
    "Edge",
    "LimitError",
    "MixingWarning",
    "ModelWarning",
    "MultiPenaltyLasso",
    "NonUniqueWarning",
    "NotComputedError",
    "Posterior",
    "PrecisionWarning",
    "SupportSizeWarning",
    "Tile",
    "Tiling",
    "explore",
    "grid_paths",
    "limits",
    "load_problem",
    "plot_graph",
    "plot_path",
    "plot_tiling",
    "sample_posterior",
    "save_solution",
    "select_support",
    "support_tiling",
    "whiten",
]

# Imported on first use, because scikit-learn and Matplotlib are slow to load.
_LAZY = {
    "MultiPenaltyLasso": "estimator",
    **dict.fromkeys(["load_problem", "save_solution"], "files"),
    **dict.fromkeys(["explore", "plot_graph", "plot_path", "plot_tiling"], "plots"),
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"mplib.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
