"""What `--task` and `--method` stand for."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from tibench import registry
from tibench.errors import InputError
from tibench.method import Method
from tibench.registry.adapters import Adapter
from tibench.task import Task

TaskLike = str | Path | Task
MethodLike = str | Path | type[Method]


def listed(given: Any, flag: str) -> list[Any]:
    """One thing or a sequence of them as a list, with text split at its commas unless it names a file."""
    items = []
    for item in given if isinstance(given, list | tuple) else [given]:
        is_list = isinstance(item, str) and not os.path.isfile(item)
        items += [part.strip() for part in item.split(",") if part.strip()] if is_list else [item]
    if not items:
        raise InputError(f"{flag} is empty. Give a name, or all.")
    return items


def spelled(items: Iterable[TaskLike | MethodLike]) -> str:
    """The items as a command would give them, with no folders."""
    return ",".join(Path(item).name if isinstance(item, str | Path) else getattr(item, "name", "") for item in items)


def find_adapters(methods: Sequence[MethodLike]) -> list[Adapter]:
    sources: list[Adapter] = []
    for source in map(registry.find_method, _expanded(methods, registry.method_names())):
        if source not in sources:
            sources.append(source)
    return sources


def load_tasks(tasks: Sequence[TaskLike], data_dir: Path | None, report: Callable[[str], None]) -> list[Task]:
    """Load every task now, so that a mistake in the last is not found after hours of training on the first."""
    loaded: dict[str, Task] = {}
    for given in _expanded(tasks, registry.task_names()):
        if not isinstance(given, TaskLike):
            raise InputError(f"A task is a name, a .toml file or a Task; found a {type(given).__name__}.")
        try:
            task = given if isinstance(given, Task) else registry.get_task(given, data_dir)
        except InputError as error:
            if given not in registry.task_plugins() or "all" not in tasks:
                raise
            report(f"{given} is left out. {error}")
            continue
        if loaded.setdefault(task.name, task) is not task:
            raise InputError(f'Two tasks are named "{task.name}". Change `name` in one.')
    return list(loaded.values())


def _expanded(items: Iterable[Any], everything: Sequence[str]) -> list[Any]:
    expanded = [one for item in items for one in (everything if isinstance(item, str) and item == "all" else [item])]
    return list({item if isinstance(item, str) else id(item): item for item in expanded}.values())
