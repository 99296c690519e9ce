"""Finding methods and tasks by name, file or entry point, and reading what an adapter declares."""

from tibench.registry.methods import (
    build_method,
    control_names,
    find_method,
    load_method,
    method_names,
    missing_requirement,
)
from tibench.registry.tasks import find_task, get_task, task_description, task_names, task_plugins
