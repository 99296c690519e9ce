"""From names, files and entry points to tasks."""

from __future__ import annotations

import os
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import TYPE_CHECKING

from tibench.errors import InputError, suggestion
from tibench.registry.groups import TASK_GROUP, built_in, plugins

if TYPE_CHECKING:
    from tibench.task import Task


def task_names() -> list[str]:
    """Built-in tasks and plug-ins."""
    return [*built_in(TASK_GROUP, ".toml"), *task_plugins()]


def task_plugins() -> dict[str, EntryPoint]:
    own = built_in(TASK_GROUP, ".toml")
    return {point.name: point for point in plugins(TASK_GROUP) if point.name not in own}


def find_task(name_or_file: str | Path) -> Path | Task:
    """The file behind a task name. A plug-in may supply a ready Task instead."""
    if isinstance(name_or_file, Path) or name_or_file.lower().endswith(".toml"):
        return Path(name_or_file).expanduser()
    if own := built_in(TASK_GROUP, ".toml").get(name_or_file):
        return own
    entries = task_plugins()
    if name_or_file not in entries:
        raise InputError(
            f'There is no task "{name_or_file}".{suggestion(name_or_file, task_names())} '
            f"Choose from {', '.join(task_names())}, "
            "or give a task file as FILE.toml; `tibench new task DATAFILE` writes one."
        )
    return _plugin_task(entries[name_or_file])


def get_task(name_or_file: str | Path, data_dir: Path | None = None) -> Task:
    """Load a task by name or from its file."""
    from tibench.data import load_task

    found = find_task(name_or_file)
    return load_task(found, data_dir) if isinstance(found, Path) else found


def task_description(name: str) -> str:
    """One line about a registered task."""
    found = find_task(name)
    if not isinstance(found, Path):
        return f"{len(found.x):,} cells"
    try:
        return str(tomllib.loads(found.read_text(encoding="utf-8-sig")).get("description", ""))
    except (OSError, ValueError) as error:
        raise InputError(f"The task file of {name} cannot be read: {error}") from error


def _plugin_task(point: EntryPoint) -> Path | Task:
    from tibench.task import Task

    try:
        found = point.load()
        found = found() if callable(found) else found
        return found if isinstance(found, Task) else Path(os.fspath(found))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The task plug-in {point.name} is broken ({type(error).__name__}: {error}). "
            "It must supply a task file's path or a Task. Repair or uninstall its package."
        ) from error
