"""A geodesic spline between two snapshots of a course, in the data's own units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from torch import Tensor

from tibench.geometry.curves import Curves
from tibench.geometry.fit import Energies
from tibench.geometry.randomness import Randomness
from tibench.geometry.scaling import Scaling
from tibench.geometry.settings import Settings
from tibench.geometry.spline.clock import PIECES, paced, staggered
from tibench.geometry.spline.fields import Field, position_field, velocity_fields
from tibench.geometry.spline.paths import Knot, Noise, Paths
from tibench.geometry.spline.strengths import Strengths
from tibench.geometry.trainer import Geodesics
from tibench.method import Prediction, Snapshot, TrainData
from tibench.models.chain import Chain
from tibench.models.geodesic import CHUNK, train_geodesics, typing_of
from tibench.models.growing_pairing import GrowingPairing
from tibench.models.plan import Plan
from tibench.models.transitions import soft_transitions
from tibench.outliers import inliers
from tibench.stages import reuse

#: Enough pairs to know a share to within a tenth.
SKIPPING_PAIRS = 256
#: A time with fewer cells than this probably lacks some of the states that were there.
FEW_CELLS = 20


class SplineModel:
    """Only `geodesics` is trained. The rest follows from the data, the strengths and the seed."""

    def __init__(
        self, data: TrainData, geodesics: Geodesics, energies: Energies, seed: int, device: str, strengths: Strengths
    ) -> None:
        self.data, self.geodesics, self.energies, self.seed, self.device = data, geodesics, energies, seed, device
        self.strengths, self._scaling = strengths, Scaling.of(data.source.x, data.target.x)
        self.pairing = GrowingPairing(data, strengths, self._scaled, seed)
        self._transitions: Chain | None = None
        pairs = self.pairing.block(0)  # coupling is part of the fit, and of its time
        bent = None if type(geodesics.curves) is Curves else geodesics.curves
        self._paths = Paths(strengths, bent, *self._knots(), self._noise(pairs) if strengths.spread else None)

    @classmethod
    def fit(cls, data: TrainData, strengths: Strengths, seed: int, device: str) -> SplineModel:
        settings = replace(strengths, lam=strengths.lam and strengths.lam * skipping(data, seed)).geodesic()
        return cls(data, *reuse(train_geodesics, data, settings, seed, device, True), seed, device, strengths)

    def population(self, time: float, n: int) -> Prediction:
        """At most `n` weighted cells at `time`."""
        plan = self.pairing.covering(n)
        progress, pairs = self._progress(len(plan.mass), np.array([time])), np.arange(len(plan.mass))
        weighted = Plan(pairs, pairs, self.pairing.mass_at(plan, progress[:, 0]))
        kept = weighted.thinned(n, np.random.default_rng(self.seed))
        return Prediction(
            self._trace(plan.rows[kept.rows], plan.columns[kept.rows], progress[kept.rows])[:, 0], kept.mass
        )

    def follow(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A path from each of the source rows `cells`, shape (cells, times, features)."""
        rng = np.random.default_rng(self.seed)
        return self._trace(cells, self.transitions().draw(cells, rng), self._progress(len(cells), times))

    def transitions(self) -> Chain:
        """The probability that each source cell leads to each target cell."""
        if self._transitions is None:
            if self.strengths.softness:
                self._transitions = soft_transitions(self.data, self.strengths, self.seed, self.device)
            else:
                plan = self.coupling()
                shape = len(self.data.source.x), len(self.data.target.x)
                self._transitions = Chain([sparse.csr_array((plan.mass, (plan.rows, plan.columns)), shape)])
        return self._transitions

    @property
    def notes(self) -> list[str]:
        """What a reader should know before trusting the transitions."""
        return [
            f"all paths pass through the {len(snapshot.x)} cells of time {snapshot.time:g}"
            for snapshot in (self.data.source, self.data.target)
            if len(snapshot.x) < FEW_CELLS
        ]

    def coupling(self) -> Plan:
        """Where the mass of every source cell goes. Each has an equal share of a total of 1."""
        plan = self.pairing.covering(np.inf)
        mass = plan.mass / np.bincount(plan.rows, plan.mass)[plan.rows] / len(self.data.source.x)
        return Plan(plan.rows, plan.columns, mass)

    def _progress(self, paths: int, times: np.ndarray) -> np.ndarray:
        """How far each path has come at each time, shape (paths, times)."""
        data, rng = self.data, np.random.default_rng([self.seed, 1])
        course = data.snapshots[0].time, data.snapshots[-1].time
        shared = paced(times, (data.source.time, data.target.time), course, self.strengths.pace)
        return staggered(shared, ndtri((rng.permutation(paths) + 0.5) / paths), self.strengths.asynchrony)

    @torch.no_grad()
    def _trace(self, rows: np.ndarray, columns: np.ndarray, progress: np.ndarray) -> np.ndarray:
        positions = np.empty((*progress.shape, self.data.source.x.shape[1]))
        stride = max(CHUNK // (progress.shape[1] + PIECES), 1)
        for part in (slice(start, start + stride) for start in range(0, len(rows), stride)):
            x0, x1, u = self.data.source.x[rows[part]], self.data.target.x[columns[part]], progress[part]
            ends = self._scaled(x0), self._scaled(x1)
            offsets = self._paths.offsets(*ends, torch.tensor(u.astype(np.float32), device=self.device))
            # The chord is taken in float64, so that every path meets its two cells exactly.
            chord = (1 - u[..., None]) * x0[:, None] + u[..., None] * x1[:, None]
            positions[part] = chord + self._scaling.unit * offsets.cpu().double().numpy()
        return positions

    def _knots(self) -> tuple[Knot | None, Knot | None]:
        source, target, course = self.data.source, self.data.target, self.data.snapshots
        if not self.strengths.curve or len(course) == 2:
            return None, None

        def duration(earlier: Snapshot, later: Snapshot) -> float:
            return (later.time - earlier.time) / (target.time - source.time)

        def velocities(earlier: Snapshot, later: Snapshot) -> tuple[Field, Field]:
            return reuse(
                _velocities, earlier.x, later.x, duration(earlier, later), self._scaling, self.seed, self.device
            )

        leaving, arriving = velocities(source, target)
        start = end = None
        if before := [other for other in course if other.time < source.time]:
            start = Knot(leaving, velocities(before[-1], source)[1], duration(before[-1], source))
        if after := [other for other in course if other.time > target.time]:
            end = Knot(arriving, velocities(target, after[0])[0], duration(target, after[0]))
        return start, end

    def _noise(self, pairs: Plan) -> Noise:
        x0, x1, rng = self.data.source.x, self.data.target.x, Randomness(self.seed, "noise", self.device)
        kept0, kept1 = inliers(x0), inliers(x1)
        smooth = position_field(self._scaled(x0[kept0]), rng), position_field(self._scaled(x1[kept1]), rng)
        both = kept0[pairs.rows] & kept1[pairs.columns]
        return Noise.of(*smooth, self._scaled(x0[pairs.rows[both]]), self._scaled(x1[pairs.columns[both]]))

    def _scaled(self, cells: np.ndarray) -> Tensor:
        return self._scaling.apply(cells, self.device)


def skipping(data: TrainData, seed: int) -> float:
    """The share of typed OT pairs, to a tenth, whose ends the lineage joins only by way of another type.

    That is where a lineage knows something about the path. Elsewhere the Finsler term can only exploit the classifier.
    """
    typing = None if data.lineage is None else typing_of(data, Settings(lam=1.0), data.snapshots)
    if typing is None:
        return 0.0
    rng, sources = np.random.default_rng(seed), len(data.source.x)
    rows, columns = (np.resize(rng.permutation(len(end.x)), SKIPPING_PAIRS) for end in (data.source, data.target))
    columns = columns[linear_sum_assignment(cdist(data.source.x[rows], data.target.x[columns], "sqeuclidean"))[1]]
    first, last = typing.labels[rows], typing.labels[sources + columns]
    hops = shortest_path(typing.adjacency > 0, unweighted=True)[first, last][(first >= 0) & (last >= 0)]
    return round(float(np.mean(np.isfinite(hops) & (hops > 1))), 1) if len(hops) else 0.0


def _velocities(
    earlier: np.ndarray, later: np.ndarray, duration: float, scaling: Scaling, seed: int, device: str
) -> tuple[Field, Field]:
    x0, x1 = (scaling.apply(cells[inliers(cells)], device) for cells in (earlier, later))
    return velocity_fields(x0, x1, duration, Randomness(seed, "velocities", device))
