"""A control that assumes nothing moves."""

from dataclasses import dataclass

import numpy as np

from tibench import Method, TrainData


@dataclass
class Nearest(Method):
    """The training snapshot nearest in time, unchanged; the earlier one on a tie."""

    name = "control_nearest"
    forecasts = True

    def fit(self, data: TrainData, seed: int) -> None:
        self.data = data

    def predict(self, time: float, n: int) -> np.ndarray:
        progress = round(self.data.progress(time), 12)  # so that rounding error cannot break a tie
        return self.data.source.x if progress <= 0.5 else self.data.target.x
