"""From files and in-memory objects to cells, lineages and tasks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tibench.data.examples import worm_embryo
    from tibench.data.load import load_task
    from tibench.data.memory import cells_from_anndata, cells_from_dataframe
    from tibench.data.readers.cells import Cells
    from tibench.data.readers.lineages import as_lineage
    from tibench.data.readers.spec import Paga

# Imported on first use, so that a cached task loads without pandas.
_MODULES = {
    "Cells": "readers.cells",
    "Paga": "readers.spec",
    "as_lineage": "readers.lineages",
    "cells_from_anndata": "memory",
    "cells_from_dataframe": "memory",
    "load_task": "load",
    "worm_embryo": "examples",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tibench.data' has no attribute {name!r}")
    return getattr(import_module(f"tibench.data.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
