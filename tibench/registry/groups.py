"""A group's name is both the package of its built-ins and the entry-point group of its plug-ins."""

from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

METHOD_GROUP = "tibench.methods"
TASK_GROUP = "tibench.tasks"


def built_in(package: str, suffix: str) -> dict[str, Path]:
    return {file.stem: file for file in sorted(Path(import_module(package).__path__[0]).glob(f"[!_]*{suffix}"))}


def plugins(group: str) -> list[EntryPoint]:
    return sorted(entry_points(group=group), key=lambda point: point.name)
