"""Import paths that a release offered and that now lead elsewhere."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "tibench.bases.geodesic_model": "tibench.models.geodesic",
    "tibench.bases.growing_pairing": "tibench.models.growing_pairing",
    "tibench.bases.pairing": "tibench.models.pairing",
    "tibench.bases.plan": "tibench.models.plan",
    "tibench.bases.spline_model": "tibench.models.spline",
    "tibench.conformance": "tibench.registry.conformance",
    "tibench.data.mtx": "tibench.data.readers.mtx",
    "tibench.data.source": "tibench.data.readers.source",
    "tibench.data.spec": "tibench.data.readers.spec",
    "tibench.data.tables": "tibench.data.readers.tables",
    "tibench.data.text": "tibench.data.readers.text",
    "tibench.records": "tibench.results.records",
    "tibench.runner.store": "tibench.results.store",
    "tibench.scoring.exhibit": "tibench.scoring.plane",
    "tibench.scoring.forecast": "tibench.scoring.answer",
}
#: By old path, the names that changed with the move.
RENAMED = {"tibench.scoring.forecast": {"Forecast": "Answer"}}


class MovedModules(MetaPathFinder, Loader):
    """Answers an old path with the module itself, so that both paths give the same classes."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        moved = import_module(MOVED[module.__name__])
        for old, new in RENAMED.get(module.__name__, {}).items():
            setattr(moved, old, getattr(moved, new))
        sys.modules[module.__name__] = moved
