"""What to run, and in which order: options, tuning and test seeds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tibench.runner.driver import Run, run

__all__ = ["Run", "run"]


def __getattr__(name: str) -> Any:
    # Every worker imports this package, and none needs the driver.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("tibench.runner.driver"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
