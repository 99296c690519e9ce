"""One unit of work, which is a tuning trial or a test seed, and what came of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tibench.errors import Failure
from tibench.scoring import Score


@dataclass(frozen=True, eq=False)
class Attempt:
    """A method fitted with one set of hyperparameters and one seed, on every train pair that it needs.

    Attributes:
        key: A digest of all that decides the result. Nothing else is ever reused in its place.
        label: Such as "trial 3" or "seed 0".
        metrics: What to measure on the test cells. Empty for a trial, which is judged on validation cells.
    """

    key: str
    label: str
    params: Mapping[str, Any]
    seed: int
    metrics: tuple[str, ...] = ()

    @property
    def is_trial(self) -> bool:
        return not self.metrics


@dataclass(frozen=True)
class Result:
    """The outcome of an Attempt. A failed seed keeps the scores of any times that the method did predict."""

    validation_w1: float | None = None
    scores: tuple[Score, ...] = ()
    metrics: tuple[str, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    hardware: str = ""
    failure: Failure | None = None
