"""Import paths that a release offered and that now lead elsewhere."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_READERS = ("mtx", "source", "spec", "tables", "text")
MOVED = {f"tibench.data.{name}": f"tibench.data.readers.{name}" for name in _READERS} | {
    "tibench.conformance": "tibench.registry.conformance",
    "tibench.records": "tibench.results.records",
    "tibench.runner.store": "tibench.results.store",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an old path with the module itself, so that both paths give the same classes."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
