"""A control that interpolates with no coupling."""

from dataclasses import dataclass

import numpy as np

from tibench import Method, TrainData


@dataclass
class RandomPairs(Method):
    """Straight lines between source and target cells paired at random."""

    name = "control_random_pairs"

    def fit(self, data: TrainData, seed: int) -> None:
        self.data = data
        self.seed = seed

    def predict(self, time: float, n: int) -> np.ndarray:
        cells = np.random.default_rng([self.seed, 0]).integers(len(self.data.source.x), size=n)
        return self.paths(cells, np.array([time]))[:, 0]

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        partners = np.random.default_rng([self.seed, 1]).integers(len(self.data.target.x), size=len(cells))
        start = self.data.source.x[cells, None]
        end = self.data.target.x[partners, None]
        return start + self.data.progress(np.asarray(times))[:, None] * (end - start)
