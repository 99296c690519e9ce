"""One method fitted between each two consecutive times, and the questions it answers."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.metrics import pairwise_distances_argmin

from tibench.errors import InputError, suggestion
from tibench.method import Method
from tibench.prediction import checked_paths, checked_prediction, thinned
from tibench.scoring.cell_types import TypeClassifier
from tibench.trajectories.course import Course

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: Times along a path, unless the caller names them.
PATH_TIMES = 51
#: Paths behind each row of the fate table, which puts the error of a probability near 0.01.
FATE_PATHS = 2000


class Trajectories:
    """What `tibench.fit` returns. Cells come back in the feature space they were fitted in.

    Attributes:
        course: The cells that were fitted, whose features are `course.x`.
        methods: The fitted method of each interval between consecutive times.
    """

    def __init__(self, course: Course, methods: Sequence[Method]) -> None:
        self.course, self.methods = course, methods

    def __repr__(self) -> str:
        times = ", ".join(f"{time:g}" for time in self.course.times)
        return f"Trajectories({self.methods[0].name} on {len(self.course.x):,} cells at times {times})"

    def predict(self, time: float, n: int = 2000) -> AnnData:
        """`n` equally likely cells at `time`, with `obs["time"]` and a predicted `obs["cell_type"]`."""
        self._require_within([time])
        if n < 1:
            raise InputError(f"n must be 1 or more; found {n}.")
        interval = min(bisect_right(self.course.times, time), len(self.methods)) - 1
        cells = checked_prediction(self.methods[interval].predict(float(time), n), self.course.x.shape[1])
        return self._annotated(thinned(cells, n).x, {"time": np.full(n, float(time))})

    def follow(self, cells: str | Iterable[str], times: Sequence[float] | np.ndarray | None = None) -> AnnData:
        """Follow cells, named as in `obs_names`, forward from the time each was observed.

        Args:
            times: Where to report them. The default is evenly spaced times up to the last snapshot.

        Returns:
            One row per cell and time from its own onward, with `obs["cell"]`, `obs["time"]` and `obs["cell_type"]`.
        """
        rows = self._rows(cells)
        if times is None:
            times = np.linspace(self.course.time[rows].min(), self.course.times[-1], PATH_TIMES)
        times = np.unique(np.asarray(times, dtype=float))
        self._require_within(times)
        if (late := rows[self.course.time[rows] > times[-1]]).size:
            name, seen = self.course.names[late[0]], self.course.time[late[0]]
            raise InputError(f'Cell "{name}" was observed at {seen:g}, after every time asked for. Paths run forward.')
        cell, time = np.nonzero(self.course.time[rows, None] <= times)
        positions = self._paths(rows, times)[cell, time]
        return self._annotated(positions, {"cell": pd.Categorical(self.course.names[rows[cell]]), "time": times[time]})

    def fates(self, start: float | None = None, end: float | None = None) -> pd.DataFrame:
        """For each cell type at `start`, the probability of each type at `end`. Rows sum to 1.

        Both are observed times, by default the first and the last. A path ends in its nearest observed cell's type.
        """
        times = self.course.times
        start, end = times[0] if start is None else start, times[-1] if end is None else end
        if start not in times or end not in times or start >= end:
            raise InputError(f"start and end must be two observed times in order, from {times}; found {start}, {end}.")
        target, table = self.course.snapshot(end), {}
        for name in np.unique(self.course.snapshot(start).cell_type):
            rows = np.flatnonzero((self.course.time == start) & (self.course.cell_type == name))
            ends = self._paths(np.tile(rows, math.ceil(FATE_PATHS / len(rows))), np.array([float(end)]))[:, 0]
            reached = target.cell_type[pairwise_distances_argmin(ends, target.x)]
            table[str(name)] = {str(fate): np.mean(reached == fate) for fate in np.unique(target.cell_type)}
        return pd.DataFrame.from_dict(table, orient="index").rename_axis(index="source", columns="target")

    def plot_river(self, cells: str | Iterable[str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw type probability over time along a cell's path, or averaged over cells: by default the earliest."""
        from matplotlib import pyplot

        from tibench.report.figures.river import draw_river

        rows = np.flatnonzero(self.course.time == self.course.times[0]) if cells is None else self._rows(cells)
        rows = rows[:: math.ceil(len(rows) / FATE_PATHS)]
        times = np.linspace(self.course.time[rows].max(), self.course.times[-1], PATH_TIMES)
        if times[0] == times[-1]:
            raise InputError(f"A cell observed at the last time, {times[-1]:g}, has no path. Choose earlier cells.")
        ax = ax or pyplot.subplots(figsize=(7, 3), layout="constrained")[1]
        draw_river(ax, times, self._classifier.probabilities(self._paths(rows, times)).mean(0), self._classifier.types)
        ax.set(xlabel="time", ylabel="type probability")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return ax

    def save(self, path: str | PathLike[str]) -> None:
        """Write a geodesic model and its cells to one file, without pickle. `tibench.load` reads it on any device."""
        from tibench.trajectories.storage import write_model

        write_model(self.course, self.methods, Path(path))

    def _paths(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Positions (cells, times, features), which mean nothing before a cell's own time.

        At each observed time, a path goes on from the observed cell nearest to it.
        """
        course, born = self.course, self.course.time[rows]
        positions, current = np.repeat(course.x[rows, None], len(times), axis=1), rows.copy()
        for method, start, end in zip(self.methods, course.times, course.times[1:], strict=False):
            if not (moving := np.flatnonzero(born <= start)).size or times[-1] <= start:
                continue
            inside = np.flatnonzero((start < times) & (times <= end))
            asked = np.union1d(times[inside], [end])
            cells = np.searchsorted(np.flatnonzero(course.time == start), current[moving])
            leg = checked_paths(method.paths(cells, asked), len(cells), len(asked), course.x.shape[1])
            if leg is None:
                raise InputError(f"{method.name} predicts populations but gives no paths. Fit another method.")
            positions[np.ix_(moving, inside)] = leg[:, : len(inside)]
            arrivals = np.flatnonzero(course.time == end)
            current[moving] = arrivals[pairwise_distances_argmin(leg[:, -1], course.x[arrivals])]
        return positions

    @cached_property
    def _classifier(self) -> TypeClassifier:
        return TypeClassifier(self.course.x, self.course.cell_type)

    def _annotated(self, x: np.ndarray, columns: dict[str, object]) -> AnnData:
        obs = pd.DataFrame(columns, index=np.arange(len(x)).astype(str))
        probabilities = pd.DataFrame(self._classifier.probabilities(x), obs.index, self._classifier.types)
        obs["cell_type"] = pd.Categorical(probabilities.idxmax(axis=1), self._classifier.types)
        cells = AnnData(x, obs=obs, obsm={"type_probabilities": probabilities.to_numpy()})
        cells.uns["types"] = np.array(self._classifier.types, dtype=object)
        return cells

    def _rows(self, cells: str | Iterable[str]) -> np.ndarray:
        wanted = [cells] if isinstance(cells, str) else [str(name) for name in cells]
        if not wanted:
            raise InputError("No cells were named. Pass some of the AnnData's obs_names.")
        rows = pd.Series(np.arange(len(self.course.names)), self.course.names)
        repeated = set(rows.index[rows.index.duplicated()])
        for name in wanted:
            if name not in rows.index:
                raise InputError(f'No fitted cell is named "{name}".{suggestion(name, rows.index)}')
            if name in repeated:
                raise InputError(f'Several cells are named "{name}". Call obs_names_make_unique() before fitting.')
        return rows[wanted].to_numpy()

    def _require_within(self, times: Sequence[float] | np.ndarray) -> None:
        first, last = self.course.times[0], self.course.times[-1]
        if not len(times):
            raise InputError("No times were given.")
        for time in times:
            if not first <= time <= last:
                raise InputError(f"Time {time:g} is outside the fitted course, which runs from {first:g} to {last:g}.")
