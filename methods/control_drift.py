"""A control for forecasts in which all cells move alike."""

from dataclasses import dataclass

import numpy as np

from tibench import Method, TrainData


@dataclass
class Drift(Method):
    """The last snapshot, moved on at the rate at which its mean last changed."""

    name = "control_drift"
    interpolates = False
    forecasts = True

    def fit(self, data: TrainData, seed: int) -> None:
        self.data = data

    def predict(self, time: float, n: int) -> np.ndarray:
        change = self.data.target.x.mean(axis=0) - self.data.source.x.mean(axis=0)
        return self.data.target.x + (self.data.progress(time) - 1) * change
