"""A user's time course, as a model holds it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData

from tibench.data.readers.cells import Cells
from tibench.data.readers.source import Source
from tibench.data.readers.times import read_time
from tibench.errors import InputError
from tibench.lineage import UNLABELLED, Lineage
from tibench.method import Snapshot, TrainData
from tibench.names import listing
from tibench.trajectories.genes import Genes

#: A number, or a value like those of the fitted column: a label, a date or a duration.
Time = Hashable


@dataclass(frozen=True, eq=False)
class Course:
    """Named cells over time. `x` has shape (cells, features), and the other arrays (cells,).

    Attributes:
        labels: The number of each spelling in the time column.
        keys: The column's own value for each of `times`. Empty where it is unknown, or some time has several.
        no_genes: Why `genes` is None, and what to do about it.
    """

    x: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray
    names: np.ndarray
    lineage: Lineage | None
    labels: Mapping[str, float] = field(default_factory=dict)
    keys: tuple[Time, ...] = ()
    genes: Genes | None = None
    no_genes: str = "This model was saved without its genes. Fit it again."

    @classmethod
    def of(cls, cells: Cells, adata: AnnData, time: str) -> "Course":
        """`cells` were prepared from `adata`, whose column `time` holds their times."""
        source = Source("The AnnData", adata.obs)
        labels = dict(zip(source.labels(time)[cells.rows], cells.time.tolist(), strict=True))
        values = pd.Series(cells.time, source.column(time).to_numpy()[cells.rows])
        values = values[~values.index.duplicated()].sort_values()
        keys = tuple(values.index) if values.is_unique else ()
        genes = Genes.of(cells, adata)
        return cls(
            cells.x, cells.time, cells.cell_type, cells.names, cells.lineage, labels, keys, genes, cells.no_genes
        )

    @cached_property
    def times(self) -> list[float]:
        return np.unique(self.time).tolist()

    @cached_property
    def types(self) -> list[str]:
        """The types that cells have, sorted. "unlabelled" is none of them."""
        return [name for name in np.unique(self.cell_type).tolist() if name != UNLABELLED]

    def rows(self, time: float) -> np.ndarray:
        return np.flatnonzero(self.time == time)

    def snapshot(self, time: float) -> Snapshot:
        return Snapshot(time, self.x[self.time == time], self.cell_type[self.time == time])

    def interval(self, index: int, shared: bool = False) -> TrainData:
        """What the method of one interval sees: a copy, unless it is trusted to leave `shared` arrays unchanged."""
        snapshots = self._snapshots if shared else tuple(map(self.snapshot, self.times))
        return TrainData(snapshots[index], snapshots[index + 1], self.lineage, snapshots)

    def within(self, time: Time) -> float:
        """The number of a time from the first to the last."""
        at, first, last = self._read(time, "time"), self.times[0], self.times[-1]
        if not first <= at <= last:
            raise InputError(f"Time {at:g} is outside the fitted course, which runs from {first:g} to {last:g}.")
        return at

    def span(self, start: Time | None, end: Time | None) -> tuple[float, float]:
        """The numbers of two observed times in order, by default the first and the last."""
        first = self.times[0] if start is None else self._read(start, "start")
        last = self.times[-1] if end is None else self._read(end, "end")
        if first not in self.times or last not in self.times or first >= last:
            raise InputError(
                f"start and end must be two observed times in order, from {listing(self.times)}; "
                f"found {first:g}, {last:g}."
            )
        return first, last

    def typed(self, time: float) -> bool:
        return bool((self.cell_type[self.rows(time)] != UNLABELLED).any())

    def require_types(self, time: float | None = None) -> None:
        if not self.types:
            raise InputError("This needs cell types, and the model has none. Fit it with cell_type, such as clusters.")
        if time is not None and not self.typed(time):
            typed = listing(other for other in self.times if self.typed(other))
            raise InputError(f"No cell at time {time:g} has a type. Set end to a time with types ({typed}).")

    def require_genes(self) -> Genes:
        if self.genes is None:
            raise InputError(self.no_genes)
        return self.genes

    def require_unique_names(self) -> None:
        if (repeated := self.names[pd.Index(self.names).duplicated()]).size:
            raise InputError(f'Several cells are named "{repeated[0]}". Call obs_names_make_unique() before fitting.')

    @cached_property
    def _snapshots(self) -> tuple[Snapshot, ...]:
        return tuple(map(self.snapshot, self.times))

    def _read(self, time: Time, where: str) -> float:
        if np.iterable(time) and not isinstance(time, str | bytes):
            raise InputError(f"{where} takes one number or label; found a {type(time).__name__}. Ask for each in turn.")
        return read_time(time[()] if isinstance(time, np.ndarray) else time, self.labels, where)
