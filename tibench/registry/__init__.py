"""Finding methods and tasks by name, file or entry point, and reading what an adapter declares."""

from tibench.registry.lookup import *  # noqa: F403
