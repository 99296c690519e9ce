"""Where each cell's mass goes: sparse couplings between consecutive times, and the fates that they add up to."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin

from tibench.bases.geodesic import GeodesicMethod
from tibench.bases.spline import SplineMethod
from tibench.errors import InputError
from tibench.method import Method
from tibench.models.plan import Plan
from tibench.prediction import checked_paths
from tibench.trajectories.course import Course, Time

#: Paths per cell behind the coupling of a method that holds no sparse plan, and so the most entries in a row.
DRAWS = 32
#: Cells whose paths are drawn in one call, which bounds memory.
CHUNK = 1024
#: Paths that reach under this share of a time's cells owe their fates to the accidents of those few.
NARROW = 0.1


def leg(course: Course, method: Method, index: int, cells: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Follow source cells through one interval.

    Returns:
        Their positions at `times`, shape (cells, times, features), and the target cell nearest to each path's end.
    """
    if not len(times) and isinstance(method, GeodesicMethod | SplineMethod):  # its paths end on the cells of its plan
        return np.empty((len(cells), 0, course.x.shape[1])), method.model.pairing.partners(cells)
    end = course.times[index + 1]
    asked = np.union1d(times, [end])
    paths = checked_paths(method.paths(cells, asked), len(cells), len(asked), course.x.shape[1])
    if paths is None:
        raise InputError(f"{method.name} predicts populations but gives no paths. Fit another method.")
    return paths[:, : len(times)], pairwise_distances_argmin(paths[:, -1], course.x[course.rows(end)])


class Transport:
    """The couplings of a fitted course, each computed when it is first needed."""

    def __init__(self, course: Course, methods: Sequence[Method]) -> None:
        self.course, self.methods = course, methods
        self._couplings: dict[int, sparse.csr_matrix] = {}

    def coupling(self, index: int) -> sparse.csr_matrix:
        """The mass from each source cell of an interval to each target cell. Its rows share a total of 1 equally."""
        if index not in self._couplings:
            shape = tuple(len(self.course.rows(time)) for time in self.course.times[index : index + 2])
            plan = self._plan(index, shape[0])
            self._couplings[index] = sparse.csr_matrix((plan.mass / plan.mass.sum(), (plan.rows, plan.columns)), shape)
        return self._couplings[index]

    def crowding(self, index: int) -> np.ndarray:
        """The mass that each target cell receives over an equal share. It is 1 for a method that models no growth."""
        if not isinstance(self.methods[index], SplineMethod):
            return np.ones(len(self.course.rows(self.course.times[index + 1])))
        received = np.asarray(self.coupling(index).sum(axis=0)).ravel()
        return np.where(received > 0, received * len(received), 1)

    def warn_if_narrow(self, start: float, end: float) -> None:
        """Growth can suit each interval's population, and yet compound until all paths pass through a few cells."""
        if not all(isinstance(method, SplineMethod) and method.strengths.growth for method in self.methods):
            return
        times, mass = self.course.times, np.ones(len(self.course.rows(start)))
        for index in range(times.index(start), times.index(end)):
            mass = mass @ self.coupling(index) * len(mass)
            if (reached := mass.sum() ** 2 / (mass**2).sum()) < NARROW * len(mass):
                warnings.warn(
                    f"Growth funnels the paths from time {start:g} through about {reached:.0f} of the {len(mass):,} "
                    f"cells at time {times[index + 1]:g}, so paths and fates rest on those few. Predicted populations "
                    'are not affected. For paths and fates, fit method="geodesic_spline" with growth=0 and, if you '
                    "can, a lineage.",
                    stacklevel=3,
                )
                return

    def fates(self, end: float) -> tuple[list[str], list[np.ndarray]]:
        """The types at `end`, and for each time up to it its cells' probabilities of them: (cells, types)."""
        course = self.course
        course.require_types(end)
        reached = pd.get_dummies(course.cell_type[course.rows(end)], dtype=float)
        by_time = [reached.to_numpy()]
        for matrix in map(self.coupling, reversed(range(course.times.index(end)))):
            expected = matrix @ by_time[0]
            by_time.insert(0, expected / expected.sum(axis=1, keepdims=True))
        return list(map(str, reached.columns)), by_time

    def for_cellrank(self) -> dict[tuple[Time, Time], AnnData]:
        course = self.course
        course.require_unique_names()
        cells = [pd.DataFrame(index=course.names[course.rows(time)]) for time in course.times]
        return {
            pair: AnnData(self.coupling(index).copy(), obs=cells[index].copy(), var=cells[index + 1].copy())
            for index, pair in enumerate(pairwise(_sorting_by_time(course.keys or course.times)))
        }

    def _plan(self, index: int, sources: int) -> Plan:
        method = self.methods[index]
        if isinstance(method, GeodesicMethod):
            return method.model.pairing.covering(np.inf)
        if isinstance(method, SplineMethod):
            return method.model.coupling()
        rows = np.repeat(np.arange(sources), DRAWS)
        chunks = np.split(rows, range(CHUNK * DRAWS, len(rows), CHUNK * DRAWS))
        columns = np.concatenate([leg(self.course, method, index, cells, np.empty(0))[1] for cells in chunks])
        return Plan(rows, columns, np.ones(len(rows)))


class _Label(str):
    """Equal to its text, and sorted by its `rank` among other such labels."""

    rank: int

    def __lt__(self, other: str) -> bool:
        return self.rank < other.rank if isinstance(other, _Label) else super().__lt__(other)


def _sorting_by_time(keys: Sequence[Any]) -> Sequence[Time]:
    """CellRank sorts the keys to find the last time, and as text "Day 10" comes before "Day 2"."""
    if not all(isinstance(key, str) for key in keys) or sorted(keys) == list(keys):
        return keys
    labels = [_Label(key) for key in keys]
    for rank, label in enumerate(labels):
        label.rank = rank
    return labels
