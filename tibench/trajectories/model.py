"""One method fitted between each two consecutive times, and the questions it answers."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.metrics import pairwise_distances_argmin

from tibench.errors import InputError, suggestion
from tibench.lineage import UNLABELLED
from tibench.method import Method
from tibench.prediction import checked_prediction, thinned
from tibench.scoring.cell_types import TypeClassifier
from tibench.trajectories.course import Course, Time
from tibench.trajectories.embedding import Embedding
from tibench.trajectories.transport import Transport, leg
from tibench.trajectories.trends import gene_trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: Times along a path, unless the caller names them.
PATH_TIMES = 51
#: Paths behind each row of the fate table, which puts the error of a probability near 0.01.
FATE_PATHS = 2000
#: Paths drawn, unless the caller names the cells. More would hide one another.
SHOWN_PATHS = 40


class Trajectories:
    """What `tibench.fit` returns. Cells come back in the feature space they were fitted in, or as genes.

    Attributes:
        course: The cells that were fitted, whose features are `course.x`.
        methods: The fitted method of each interval between consecutive times.
        selection: What `method="auto"` compared, best first. None if the method was named.

    A time may be a number, or a label like those of the fitted column.
    """

    def __init__(self, course: Course, methods: Sequence[Method], selection: pd.DataFrame | None = None) -> None:
        self.course, self.methods, self.selection = course, methods, selection
        self._transport = Transport(course, methods)

    def __repr__(self) -> str:
        times = ", ".join(f"{time:g}" for time in self.course.times)
        return f"Trajectories({self.methods[0].name} on {len(self.course.x):,} cells at times {times})"

    def predict(self, time: Time, n: int = 2000, *, genes: bool = False) -> AnnData:
        """`n` equally likely cells at `time`, with `obs["time"]` and, given types, a predicted `obs["cell_type"]`.

        Args:
            genes: Return log-normalised expression, with the features in `obsm["X_features"]`.
        """
        at = self.course.within(time)
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"n must be a whole number, 1 or more; found {n}.")
        interval = min(bisect_right(self.course.times, at), len(self.methods)) - 1
        cells = checked_prediction(self.methods[interval].predict(at, n), self.course.x.shape[1])
        return self._annotated(thinned(cells, n).x, {"time": np.full(n, at)}, genes)

    def follow(
        self, cells: str | Iterable[str], times: Iterable[Time] | None = None, *, genes: bool = False
    ) -> AnnData:
        """Follow cells, named as in `obs_names`, forward from the time each was observed.

        Args:
            times: Where to report them. The default is evenly spaced times up to the last snapshot.
            genes: As for `predict`.

        Returns:
            One row per cell and time from its own onward, with `obs["cell"]`, `obs["time"]` and `obs["cell_type"]`.
        """
        rows = self._rows(cells)
        if times is None:
            times = np.linspace(self.course.time[rows].min(), self.course.times[-1], PATH_TIMES)
        given = [times] if isinstance(times, str) or not np.iterable(times) else times
        if not (at := np.unique([self.course.within(time) for time in given])).size:
            raise InputError("No times were given.")
        if (late := rows[self.course.time[rows] > at[-1]]).size:
            name, seen = self.course.names[late[0]], self.course.time[late[0]]
            raise InputError(f'Cell "{name}" was observed at {seen:g}, after every time asked for. Paths run forward.')
        cell, time = np.nonzero(self.course.time[rows, None] <= at)
        columns = {"cell": pd.Categorical(self.course.names[rows[cell]]), "time": at[time]}
        return self._annotated(self._paths(rows, at)[cell, time], columns, genes)

    def fates(self, start: Time | None = None, end: Time | None = None) -> pd.DataFrame:
        """For each cell type at `start`, the probability of each type at `end`. Rows sum to 1.

        Both are observed times, by default the first and the last. A path ends in its nearest observed cell's type.
        """
        start, end = self.course.span(start, end)
        self.course.require_types(end)
        self._transport.warn_if_narrow(start, end)
        target, table = self.course.snapshot(end), {}
        for name in np.unique(self.course.snapshot(start).cell_type):
            rows = np.flatnonzero((self.course.time == start) & (self.course.cell_type == name))
            ends = self._paths(np.tile(rows, math.ceil(FATE_PATHS / len(rows))), np.array([float(end)]))[:, 0]
            reached = target.cell_type[pairwise_distances_argmin(ends, target.x)]
            table[str(name)] = {str(fate): np.mean(reached == fate) for fate in np.unique(target.cell_type)}
        return pd.DataFrame.from_dict(table, orient="index").rename_axis(index="source", columns="target")

    def cell_fates(self, end: Time | None = None) -> pd.DataFrame:
        """For each cell before `end`, the probability of each type at `end`: by default the last time.

        Rows sum to 1, and are indexed by `obs_names` in the AnnData's order.
        """
        course = self.course
        course.require_unique_names()
        start, end = course.span(None, end)
        names, by_time = self._transport.fates(end)
        self._transport.warn_if_narrow(start, end)
        rows = np.concatenate([course.rows(time) for time in course.times[: len(by_time) - 1]])
        return pd.DataFrame(np.vstack(by_time[:-1]), course.names[rows], names).iloc[np.argsort(rows)]

    def couplings(self) -> dict[tuple[Time, Time], AnnData]:
        """The sparse mass from each cell to those of the next time, as CellRank's `RealTimeKernel` takes it.

        Keys are pairs of the time column's own values. Each matrix sums to 1, and its axes bear the `obs_names`.
        """
        self._transport.warn_if_narrow(*self.course.span(None, None))
        return self._transport.for_cellrank()

    def gene_trends(self, genes: str | Iterable[str], *, by_fate: bool = True, end: Time | None = None) -> pd.DataFrame:
        """Mean log-normalised expression up to `end`, in the columns gene, fate, time, predicted and observed.

        Args:
            genes: Some of `var_names`, or their symbols from a column of `var`.
            by_fate: Weigh each cell by its probability of each type at `end`. With no types, the one fate is "all".
        """
        start, end = self.course.span(None, end)
        if by_fate := by_fate and bool(self.course.types):
            self._transport.warn_if_narrow(start, end)
        return gene_trends(self._transport, genes, end, by_fate)

    def plot_genes(
        self,
        genes: str | Iterable[str],
        *,
        by_fate: bool = True,
        end: Time | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Axes | list[Axes]:
        """Draw `gene_trends` as lines, with the observed means as points.

        Each gene gets a panel, and several come back as a list. One `ax` takes all the genes.
        """
        from tibench.trajectories.plots import draw_trends, new_axes

        trends = self.gene_trends(genes, by_fate=by_fate, end=end)
        axes = new_axes(3.2, 2.8, trends["gene"].nunique()) if ax is None else np.array(ax, object).ravel().tolist()
        draw_trends(axes, trends, self.course.types)
        return axes if len(axes) > 1 else axes[0]

    def plot_paths(
        self, adata: AnnData, cells: str | Iterable[str] | None = None, *, basis: str = "X_umap", ax: Axes | None = None
    ) -> Axes:
        """Draw the paths of cells, by default some of the earliest, on the embedding `adata.obsm[basis]`."""
        from tibench.trajectories.plots import draw_paths, new_axes

        view, rows = (
            Embedding.of(self.course, adata, basis),
            self._starts(cells, SHOWN_PATHS if cells is None else None),
        )
        born = self.course.time[rows]
        times = np.union1d(born, np.linspace(born.min(), self.course.times[-1], PATH_TIMES))
        self._transport.warn_if_narrow(born.min(), times[-1])
        xy = view.place(self._paths(rows, times))
        ax = ax or new_axes(4.5, 4)[0]
        draw_paths(ax, view, xy, times, born)
        return ax

    def plot_prediction(
        self, adata: AnnData, time: Time, n: int = 500, *, basis: str = "X_umap", ax: Axes | None = None
    ) -> Axes:
        """Draw `n` cells predicted at `time` on the embedding `adata.obsm[basis]`."""
        from tibench.trajectories.plots import draw_cells, new_axes

        view, cells = Embedding.of(self.course, adata, basis), self.predict(time, n)
        cell_type = cells.obs["cell_type"].to_numpy(str) if self.course.types else None
        ax = ax or new_axes(5, 4)[0]
        draw_cells(ax, view, view.place(cells.X), cell_type, self.course.types)
        ax.set_title(f"predicted at {cells.obs['time'].iloc[0]:g}")
        return ax

    def plot_river(self, cells: str | Iterable[str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw type probability over time along a cell's path, or averaged over cells: by default the earliest."""
        from tibench.report.figures.river import draw_river
        from tibench.trajectories.plots import new_axes

        self.course.require_types()
        rows = self._starts(cells, FATE_PATHS)
        times = np.linspace(self.course.time[rows].max(), self.course.times[-1], PATH_TIMES)
        ax = ax or new_axes(6, 3)[0]
        draw_river(ax, times, self._classifier.probabilities(self._paths(rows, times)).mean(0), self._classifier.types)
        ax.set(xlabel="time", ylabel="type probability")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return ax

    def save(self, path: str | PathLike[str]) -> None:
        """Write a geodesic or spline model and its cells to one file, without pickle. `tibench.load` reads it."""
        from tibench.trajectories.storage import write_model

        write_model(self.course, self.methods, self.selection, Path(path))

    def _paths(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Positions (cells, times, features), which mean nothing before a cell's own time.

        At each observed time, a path goes on from the observed cell nearest to it.
        """
        course, born = self.course, self.course.time[rows]
        positions, current = np.repeat(course.x[rows, None], len(times), axis=1), rows.copy()
        for index, (start, end) in enumerate(pairwise(course.times)):
            if not (moving := np.flatnonzero(born <= start)).size or times[-1] <= start:
                continue
            inside = np.flatnonzero((start < times) & (times <= end))
            cells = np.searchsorted(course.rows(start), current[moving])
            positions[np.ix_(moving, inside)], arrivals = leg(course, self.methods[index], index, cells, times[inside])
            current[moving] = course.rows(end)[arrivals]
        return positions

    @cached_property
    def _classifier(self) -> TypeClassifier:
        labelled = self.course.cell_type != UNLABELLED
        return TypeClassifier(self.course.x[labelled], self.course.cell_type[labelled])

    def _annotated(self, x: np.ndarray, columns: dict[str, object], genes: bool) -> AnnData:
        obs = pd.DataFrame(columns, index=np.arange(len(x)).astype(str))
        if genes:
            known = self.course.require_genes()
            cells = AnnData(known.expression(x), obs=obs, var=known.var.copy(), obsm={"X_features": x})
        else:
            cells = AnnData(x, obs=obs)
        if types := self.course.types:
            cells.obsm["type_probabilities"] = probabilities = self._classifier.probabilities(x)
            cells.obs["cell_type"] = pd.Categorical.from_codes(probabilities.argmax(1), types)
            cells.uns["types"] = np.array(types, dtype=object)
        return cells

    def _starts(self, cells: str | Iterable[str] | None, most: int | None) -> np.ndarray:
        """The rows of named cells or of the earliest, evenly thinned to at most `most`. Each has a path."""
        course = self.course
        rows = course.rows(course.times[0]) if cells is None else self._rows(cells)
        if course.time[rows].max() == (last := course.times[-1]):
            raise InputError(f"A cell observed at the last time, {last:g}, has no path. Choose earlier cells.")
        return rows[:: math.ceil(len(rows) / (most or len(rows)))]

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
