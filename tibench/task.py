"""A task: cells over time, the pairs that methods train on, and the held-out cells that judge them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from tibench.digest import digest
from tibench.lineage import UNLABELLED, Lineage
from tibench.method import Snapshot, TrainData
from tibench.names import cell_count, explaining
from tibench.split import Fold, Quoted, Split, split_held_out
from tibench.task_checks import Pair, checked_fields

#: The constructors hand over to the readers, which stand above this module and so are looked up when called.
_READERS = "tibench.data"


@dataclass(frozen=True, eq=False)
class Task:
    """Cells in a fixed feature space, with the times to train on and the times to predict.

    Attributes:
        x: Features in float64, shape (cells, features).
        time: Shape (cells,).
        cell_type: Text labels, shape (cells,). None makes every cell "unlabelled".
        sample: The embryo or replicate of each cell as text, or None.
        held_out: Ascending. Each lies strictly inside one train pair. Left empty, it becomes every such time.
        notes: What a reader should know about how the cells were prepared.
        leave_one_out: Hold out each time of `held_out` in turn, and train on all the others. `train_pairs` then
            becomes the two neighbours of each, and `held_out` is by default every time but the first and the last.
        dataset: Tasks that name the same one count once in a leaderboard's means. "synthetic" marks made-up cells.
        published: Figures that a leaderboard quotes beside its own.
    """

    name: str
    x: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray = None  # type: ignore[assignment]
    train_pairs: tuple[Pair, ...] = ()
    held_out: tuple[float, ...] = ()
    sample: np.ndarray | None = None
    validation_sample: str | None = None
    lineage: Lineage | None = None
    notes: tuple[str, ...] = ()
    leave_one_out: bool = False
    dataset: str = ""
    published: Quoted | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lineage, Lineage | None):
            object.__setattr__(self, "lineage", import_module(_READERS).as_lineage(self.lineage))
        for name, value in checked_fields(self).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_file(cls, path: Path | str, data_dir: Path | str | None = None) -> Task:
        """Load a task file. `data_dir` is searched for published files before any download."""
        return import_module(_READERS).load_task(path, data_dir)

    @classmethod
    def from_anndata(
        cls, adata: Any, *, time: str, cell_type: str | None = None, train_pairs: Sequence[Pair] = (), **settings: Any
    ) -> Task:
        """Build a task from an AnnData, which is left unchanged.

        Args:
            settings: `name`, `lineage` (anything `as_lineage` reads, or a `Paga`), `unobserved`, and any other key
                of a task file's [data] and [split] sections.
        """
        return cls._read("cells_from_anndata", adata, train_pairs, time=time, cell_type=cell_type, **settings)

    @classmethod
    def from_dataframe(
        cls, frame: Any, *, time: str, cell_type: str | None = None, train_pairs: Sequence[Pair] = (), **settings: Any
    ) -> Task:
        """Build a task from a table with one row per cell, which is left unchanged. See `from_anndata`."""
        return cls._read("cells_from_dataframe", frame, train_pairs, time=time, cell_type=cell_type, **settings)

    @classmethod
    def _read(cls, reader: str, table: Any, train_pairs: Sequence[Pair], /, **settings: Any) -> Task:
        own = {
            key: settings.pop(key)
            for key in ("name", "dataset", "held_out", "leave_one_out", "validation_sample")
            if key in settings
        }
        return cls.from_cells(
            getattr(import_module(_READERS), reader)(table, **settings), train_pairs=train_pairs, **own
        )

    @classmethod
    def from_cells(cls, cells: Any, *, name: str = "task", notes: Sequence[str] = (), **split: Any) -> Task:
        """Add a split to prepared `Cells`. `split` holds the keys of a task file's [split] section.

        Cells before or after every train pair have helped to fit the features, and are left out here.
        """
        notes = (*notes, *cells.notes)
        with explaining(cells.notes):
            task = cls(name, cells.x, cells.time, cells.cell_type, sample=cells.sample, lineage=cells.lineage, **split)
        inside = np.any([(start <= task.time) & (task.time <= end) for start, end in task.train_pairs], axis=0)
        inside |= task.leave_one_out
        if not inside.all():
            notes += (f"Left out {cell_count(~inside)} at times outside the train pairs.",)
        return replace(
            task,
            x=task.x[inside],
            time=task.time[inside],
            cell_type=task.cell_type[inside],
            sample=None if task.sample is None else task.sample[inside],
            lineage=task.lineage and task.lineage.joined(task.cell_type[inside]),
            notes=notes,
        )

    def snapshot(self, time: float) -> Snapshot:
        """A copy of the cells at one time."""
        rows = self.time == time
        # Rebuilt from a list, or the array's width would betray the length of a held-out label.
        return Snapshot(float(time), self.x[rows], np.array(self.cell_type[rows].tolist(), dtype=str))

    def train_data(self, pair: Pair) -> TrainData:
        """A fresh copy of all that a method may see in the fold of one train pair."""
        training = next((fold.training for fold in self.folds if fold.pair == tuple(pair)), ())
        others = tuple(self.snapshot(time) for time in training if time not in pair)
        return TrainData(self.snapshot(pair[0]), self.snapshot(pair[1]), self.lineage, others)

    @property
    def folds(self) -> tuple[Fold, ...]:
        """One for each train pair, in order."""
        times, folds = np.unique(self.time).tolist(), []
        for pair in self.train_pairs:
            held_out = tuple(time for time in self.held_out if pair[0] < time < pair[1])
            training = tuple(time for time in times if time not in held_out) if self.leave_one_out else pair
            folds.append(Fold(pair, training, held_out))
        return tuple(folds)

    @property
    def typed(self) -> bool:
        """Whether any cell has a type."""
        return bool((self.cell_type != UNLABELLED).any())

    def pair_around(self, time: float) -> Pair:
        """The train pair that a held-out time belongs to."""
        return next(pair for pair in self.train_pairs if pair[0] < time < pair[1])

    def split(self, validation: str = "single") -> Split:
        """Divide the held-out cells into validation and test, by the protocol "single" or "per-time"."""
        with explaining(self.notes):
            return split_held_out(self, validation)

    @property
    def digest(self) -> str:
        """Changes whenever the cells, their labels or the lineage do."""
        return digest(self.x, self.time, self.cell_type, self.sample, self.lineage)
