"""Trained geodesics between two snapshots, in the data's own units."""

from __future__ import annotations

import numpy as np
import torch
from scipy.spatial.distance import cdist

from tibench.bases.pairing import Pairing
from tibench.geometry.distances import LearnedDistance
from tibench.geometry.fit import Energies, Problem, Typing
from tibench.geometry.scaling import Scaling
from tibench.geometry.settings import RECIPES, Settings
from tibench.geometry.trainer import Geodesics
from tibench.method import TrainData

#: Points traced in one network pass, which bounds memory.
CHUNK = 16_384


class GeodesicModel:
    """Couples the cells of a train pair under the learned distance, and traces the path of each pair."""

    def __init__(self, data: TrainData, geodesics: Geodesics, energies: Energies, seed: int, device: str) -> None:
        self.data, self.geodesics, self.energies, self.seed, self.device = data, geodesics, energies, seed, device
        self._scaling = Scaling.of(data.source.x, data.target.x)
        self.pairing = Pairing(self._cost, len(data.source.x), len(data.target.x), seed)
        self.pairing.block(0)  # coupling is part of the fit, and of its time

    @classmethod
    def fit(cls, data: TrainData, settings: Settings, seed: int, device: str) -> GeodesicModel:
        if settings.flat:
            return cls(data, Geodesics.straight(), Energies(), seed, device)
        with torch.enable_grad():
            problem = Problem(data.source.x, data.target.x, typing_of(data, settings), settings, seed, device)
            return cls(data, *problem.solve(), seed, device)

    @torch.no_grad()
    def trace(self, rows: np.ndarray, columns: np.ndarray, progress: np.ndarray) -> np.ndarray:
        """Positions from source `rows` to target `columns` at `progress` in [0, 1]: (pairs, times, features)."""
        x0, x1 = self.data.source.x[rows], self.data.target.x[columns]
        # The chord is taken in float64, so that every path meets its two cells exactly.
        positions = (1 - progress[:, None]) * x0[:, None] + progress[:, None] * x1[:, None]
        t = torch.tensor(progress.astype(np.float32), device=self.device)
        stride = max(CHUNK // len(progress), 1)
        for start in range(0, len(rows), stride):
            part = slice(start, start + stride)
            ends = self._scaling.apply(x0[part], self.device), self._scaling.apply(x1[part], self.device)
            offsets, _ = self.geodesics.curves.bend(*ends, t.expand(len(ends[0]), -1))
            positions[part] += self._scaling.unit * offsets.cpu().double().numpy()
        return positions

    @torch.no_grad()
    def _cost(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        x0, x1 = self.data.source.x[rows], self.data.target.x[columns]
        if not isinstance(self.geodesics.distance, LearnedDistance):
            return cdist(x0, x1, "sqeuclidean")
        ends = self._scaling.apply(x0, self.device), self._scaling.apply(x1, self.device)
        return self.geodesics.distance(*ends).cpu().double().square().numpy()


def typing_of(data: TrainData, settings: Settings) -> Typing | None:
    """Number the cell types and build A over them, or return None at λ = 0, where the lineage plays no part."""
    if settings.lam == 0:
        return None
    if data.lineage is None:
        raise ValueError("a Finsler method needs a lineage unless lam is 0")
    names, labels = np.unique(np.concatenate([data.source.cell_type, data.target.cell_type]), return_inverse=True)
    types = [str(name) for name in names]
    lineage = data.lineage.joined(types) if RECIPES[settings.recipe].absent_types == "joined" else data.lineage
    return Typing(labels, lineage.adjacency(types))
