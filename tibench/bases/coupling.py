"""The base of methods that compute a dense coupling and move cells along it in straight lines."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tibench.errors import MethodError
from tibench.method import Method, Prediction, Snapshot, TrainData
from tibench.models.plan import Plan
from tibench.outliers import inlier_rows
from tibench.stages import reuse

if TYPE_CHECKING:
    from anndata import AnnData

#: A coupling that misplaces more than this share of either snapshot's mass has not converged.
MARGINAL_TOLERANCE = 0.01


@dataclass
class CouplingMethod(Method):
    """A subclass supplies `couple`, which must be deterministic: seeds share its result.

    Attributes:
        max_cells: The coupling holds at most this many cells squared, and neither side twice this many.
            Larger snapshots are subsampled, and the leaderboard says so.
    """

    #: True if the coupling's marginals are uneven on purpose, and so say nothing of convergence.
    unbalanced: ClassVar[bool] = False

    max_cells: int = 2000

    @abstractmethod
    def couple(self, data: TrainData) -> tuple[np.ndarray, bool]:
        """Return the coupling, shape (source cells, target cells), and whether its solver converged."""

    def fit(self, data: TrainData, seed: int) -> None:
        self.data, self.seed = data, seed
        # Solvers scale their costs by a mean, or infer from means, which one far cell would decide.
        kept, notes = inlier_rows(data.source.x, data.target.x)
        sizes = [len(part) for part in kept]
        smaller = min(*sizes, self.max_cells)
        limit = min(2 * self.max_cells, math.ceil(self.max_cells**2 / smaller))
        rng = np.random.default_rng(seed)
        rows, columns = (np.sort(rng.permutation(part)[:limit]) for part in kept)
        self.notes = notes + [f"coupled a subsample of {len(rows):,} × {len(columns):,} cells"] * (max(sizes) > limit)

        sample = replace(data, source=_subset(data.source, rows), target=_subset(data.target, columns))
        matrix, converged = reuse(self._solve, asdict(self), sample)
        if not np.isfinite(matrix).all() or not matrix.any():
            raise MethodError("the solver returned no usable coupling")
        self.converged = converged and (self.unbalanced or marginal_error(matrix) <= MARGINAL_TOLERANCE)
        self.plan = Plan.from_matrix(matrix, rows, columns)

    def predict(self, time: float, n: int) -> Prediction:
        plan = self.plan_at(time).thinned(n, np.random.default_rng(self.seed))
        return Prediction(self._lines(plan.rows, plan.columns, np.array([time], dtype=float))[:, 0], plan.mass)

    def plan_at(self, time: float) -> Plan:
        """The mass of each pair at `time`, which changes only in a method that models growth."""
        return self.plan

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        from sklearn.metrics import pairwise_distances_argmin

        # A cell outside the coupling goes where its nearest coupled neighbour goes.
        coupled, stand_ins = np.unique(self.plan.rows), np.array(cells)
        if (outside := ~np.isin(cells, coupled)).any():
            x = self.data.source.x
            stand_ins[outside] = coupled[pairwise_distances_argmin(x[stand_ins[outside]], x[coupled])]
        # Each row sums to 1 here, or rounding would pick the partners of a cell that an unbalanced plan lets die.
        plan = replace(self.plan, mass=self.plan.mass / np.bincount(self.plan.rows, self.plan.mass)[self.plan.rows])
        return self._lines(cells, plan.partners(stand_ins, np.random.default_rng(self.seed)), times)

    @staticmethod
    def as_anndata(data: TrainData) -> AnnData:
        """Both snapshots in one AnnData, source first, with `obs["time"]` 0 for the source and 1 for the target."""
        from anndata import AnnData

        cells = AnnData(np.concatenate([data.source.x, data.target.x]))
        cells.obs["time"] = np.repeat([0.0, 1.0], [len(data.source.x), len(data.target.x)])
        cells.obs["time"] = cells.obs["time"].astype("category")
        return cells

    @classmethod
    def _solve(cls, params: dict[str, object], data: TrainData) -> tuple[np.ndarray, bool]:
        matrix, converged = cls(**params).couple(data)  # type: ignore[arg-type]
        return np.asarray(matrix), bool(converged)

    def _lines(self, rows: np.ndarray, columns: np.ndarray, times: np.ndarray) -> np.ndarray:
        t = self.data.progress(times)[:, None]
        return (1 - t) * self.data.source.x[rows, None] + t * self.data.target.x[columns, None]


def marginal_error(matrix: np.ndarray) -> float:
    """How far a coupling's marginals are from uniform, as the larger of the two L1 distances."""
    return max(float(np.abs(sums - 1 / len(sums)).sum()) for sums in (matrix.sum(0), matrix.sum(1)))


def _subset(snapshot: Snapshot, rows: np.ndarray) -> Snapshot:
    return Snapshot(snapshot.time, snapshot.x[rows], snapshot.cell_type[rows])
