"""The base of methods that move coupled cells along geodesics."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tibench.geometry.settings import Settings
from tibench.method import Method, Prediction, TrainData
from tibench.outliers import inliers, outlier_notes

if TYPE_CHECKING:
    from tibench.geometry.fit import Energies
    from tibench.models.geodesic import GeodesicModel
    from tibench.transitions import Transitions

#: Training that ends this far above the energy of straight lines has failed. Less is noise around a straight optimum.
DIVERGED = 1.05


def judged(energies: Energies, data: TrainData) -> tuple[bool, list[str]]:
    """Whether training converged, and what readers of the leaderboard should know of it."""
    notes = ["training did not beat straight lines, which were kept"] if energies.trained > energies.straight else []
    if energies.straight:  # untrained lines use no scale
        notes += outlier_notes(inliers(data.source.x, data.target.x))
    return energies.trained <= DIVERGED * energies.straight, notes


@dataclass
class GeodesicMethod(Method):
    """A subclass declares, as dataclass fields, the hyperparameters of `Settings` that it exposes."""

    requires = ("torch", "ot", "sklearn.cluster")

    def __post_init__(self) -> None:
        self.settings = Settings(**asdict(self))

    def fit(self, data: TrainData, seed: int) -> None:
        from tibench.models.geodesic import GeodesicModel

        self.adopt(GeodesicModel.fit(data, self.settings, seed, self.device))

    def adopt(self, model: GeodesicModel) -> None:
        """Become fitted, with a model that was just trained or was read from a file."""
        self.model = model
        self.converged, self.notes = judged(model.energies, model.data)

    def predict(self, time: float, n: int) -> Prediction:
        plan = self.model.pairing.population(n)
        cells = self.model.trace(plan.rows, plan.columns, self.model.data.progress(np.array([time], dtype=float)))
        return Prediction(cells[:, 0], plan.mass)

    def transitions(self) -> Transitions:
        from scipy import sparse

        plan = self.model.pairing.covering(np.inf)
        shares = plan.mass / np.bincount(plan.rows, plan.mass)[plan.rows]
        shape = len(self.model.data.source.x), len(self.model.data.target.x)
        return sparse.csr_array((shares, (plan.rows, plan.columns)), shape)

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.model.trace(cells, self.model.pairing.partners(cells), self.model.data.progress(times))
