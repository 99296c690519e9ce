"""A control in which cells vanish from one snapshot and appear in the other."""

from dataclasses import dataclass

import numpy as np

from tibench import Method, Prediction, TrainData


@dataclass
class Mixture(Method):
    """Both training snapshots, each weighted by its nearness in time."""

    name = "control_mixture"

    def fit(self, data: TrainData, seed: int) -> None:
        self.data = data

    def predict(self, time: float, n: int) -> Prediction:
        source = self.data.source.x
        target = self.data.target.x
        progress = self.data.progress(time)
        weights = np.repeat([(1 - progress) / len(source), progress / len(target)], [len(source), len(target)])
        return Prediction(np.vstack([source, target]), weights)
