"""A control that shows how much W1 rewards averaging the noise away, while the shape of the population stays."""

from dataclasses import dataclass

from tibench import InputError, Method, Prediction, TrainData
from tibench.methods.cfm import CFM


@dataclass
class Smoothed(Method):
    """The prediction of cfm, with every cell moved to the mean of its nearest predicted cells."""

    name = "control_smoothed"
    requires = CFM.requires

    #: The cell itself counts as one. `benchmarks/smoothing.py` chose this number on the development tasks.
    neighbours: int = 10

    def __post_init__(self) -> None:
        if self.neighbours < 1:
            raise InputError(f"neighbours must be 1 or more; found {self.neighbours}.")

    def fit(self, data: TrainData, seed: int) -> None:
        self.cfm = CFM()
        self.cfm.fit(data, seed)

    def predict(self, time: float, n: int) -> Prediction:
        from sklearn.neighbors import kneighbors_graph

        cells = self.cfm.predict(time, n)
        assert cells.weights is not None
        nearest = kneighbors_graph(cells.x, min(self.neighbours, len(cells.x)), include_self=True)
        means = nearest @ (cells.weights[:, None] * cells.x) / (nearest @ cells.weights)[:, None]
        return Prediction(means, cells.weights)
