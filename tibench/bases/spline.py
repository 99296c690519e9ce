"""The base of methods that move coupled cells along geodesic splines."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tibench.bases.geodesic import GeodesicMethod, judged
from tibench.geometry.spline.strengths import Strengths
from tibench.method import Method, Prediction, TrainData

if TYPE_CHECKING:
    from tibench.models.spline import SplineModel
    from tibench.transitions import Transitions


@dataclass
class SplineMethod(Method):
    """A subclass declares, as dataclass fields, the hyperparameters of `Strengths` that it exposes."""

    requires = GeodesicMethod.requires

    def __post_init__(self) -> None:
        self.strengths = Strengths(**asdict(self))

    def fit(self, data: TrainData, seed: int) -> None:
        from tibench.models.spline import SplineModel

        self.adopt(SplineModel.fit(data, self.strengths, seed, self.device))

    def adopt(self, model: SplineModel) -> None:
        """Become fitted, with a model that was just trained or was read from a file."""
        self.model = model
        self.converged, self.notes = judged(model.energies, model.data)

    def predict(self, time: float, n: int) -> Prediction:
        return self.model.population(time, n)

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.model.follow(cells, times)

    def transitions(self) -> Transitions:
        return self.model.transitions()
