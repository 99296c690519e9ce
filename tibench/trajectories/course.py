"""A user's time course, as a model holds it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tibench.lineage import Lineage
from tibench.method import Snapshot, TrainData


@dataclass(frozen=True, eq=False)
class Course:
    """Named cells over time. `x` has shape (cells, features), and the other arrays (cells,)."""

    x: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray
    names: np.ndarray
    lineage: Lineage | None

    @cached_property
    def times(self) -> list[float]:
        return np.unique(self.time).tolist()

    def snapshot(self, time: float) -> Snapshot:
        return Snapshot(time, self.x[self.time == time], self.cell_type[self.time == time])

    def interval(self, index: int) -> TrainData:
        return TrainData(self.snapshot(self.times[index]), self.snapshot(self.times[index + 1]), self.lineage)
