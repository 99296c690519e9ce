"""A benchmark harness for single-cell trajectory inference.

It asks three questions of a time course: which cells lie between two times, which come next, and which cell becomes
what.

- `fit` answers them for your own AnnData, and `load` reads a saved model.
- `run` tunes and scores methods on a `Task`, and writes a leaderboard.
- A subclass of `Method` adds a method.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from tibench.errors import InputError, MethodError, SolverError
from tibench.method import Method, Prediction, Preset, Snapshot, TrainData
from tibench.moved import MovedModules

if TYPE_CHECKING:
    from tibench.bases.coupling import CouplingMethod
    from tibench.bases.external.method import ExternalMethod
    from tibench.bases.flow import FlowMethod
    from tibench.bases.geodesic import GeodesicMethod
    from tibench.lineage import Lineage
    from tibench.runner import run
    from tibench.stages import reuse
    from tibench.task import Task
    from tibench.trajectories import Trajectories, fit, load

__version__ = "0.2.0"

# Imported on first use, so that the command line starts without the numerical packages.
_LAZY = {
    "CouplingMethod": "tibench.bases.coupling",
    "ExternalMethod": "tibench.bases.external.method",
    "FlowMethod": "tibench.bases.flow",
    "GeodesicMethod": "tibench.bases.geodesic",
    "Lineage": "tibench.lineage",
    "Task": "tibench.task",
    "Trajectories": "tibench.trajectories",
    "fit": "tibench.trajectories",
    "load": "tibench.trajectories",
    "reuse": "tibench.stages",
    "run": "tibench.runner",
}
__all__ = ["InputError", "Method", "MethodError", "Prediction", "Preset", "Snapshot", "SolverError", "TrainData"]
__all__ += _LAZY

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'tibench' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    """`help()` and tab completion would otherwise miss the names that are imported on first use."""
    return sorted({*globals(), *_LAZY})
