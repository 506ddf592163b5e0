"""Old names of modules, which released notebooks import and stored pickles refer to."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

ENGINE = [
    "boundaries",
    "chebyshev",
    "diagnosis",
    "elimination",
    "panels",
    "screening",
    "search",
    "tracing",
]
MOVED = {
    "evidence": "likelihood.evidence",
    "refinement": "likelihood.moves",
    "experiments.parameters": "experiments.parsing",
    **{name: f"engine.{name}" for name in ENGINE},
    **{name: f"tiling.{name}" for name in ("construction", "geometry", "paths", "verification")},
    **{f"experiments.{n}": f"workflow.{n}" for n in ("notebooks", "reproduction", "workspace")},
}


class Forwarder(MetaPathFinder, Loader):
    """Answers the import of an old name with the moved module itself."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "mplib" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        sys.modules[old] = import_module("mplib." + MOVED[old.removeprefix("mplib.")])


sys.meta_path.append(Forwarder())
