"""A task: cells over time, and what methods are asked of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from tibench.clones import Fates, disguised
from tibench.columns import CellColumns
from tibench.digest import digest
from tibench.lineage import UNLABELLED, Lineage
from tibench.method import Question, Snapshot, TrainData
from tibench.names import cell_count, explaining
from tibench.published import Quoted
from tibench.split import Fold, Split, split_task
from tibench.task_checks import Pair, checked_fields

#: The constructors hand over to the readers, which stand above this module and so are looked up when called.
_READERS = "tibench.data"
_COLUMNS = ("x", "time", "cell_type", "sample", "clone")


@dataclass(frozen=True, eq=False)
class Task(CellColumns):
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
        clone: Each cell's clone as text, "" for a cell that has none, or None. A cells × clones matrix is read too.
        fates: Asks which cell becomes what, in place of any split. A dict with the keys of a task file's [fates].
        forecast: Asks for this many of the last times, which are held out, in place of any other split.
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
    clone: np.ndarray | None = None
    fates: Fates | None = None
    forecast: int = 0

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
            for key in ("name", "dataset", "held_out", "leave_one_out", "validation_sample", "fates", "forecast")
            if key in settings
        }
        return cls.from_cells(
            getattr(import_module(_READERS), reader)(table, **settings), train_pairs=train_pairs, **own
        )

    @classmethod
    def from_cells(cls, cells: Any, *, name: str = "task", notes: Sequence[str] = (), **split: Any) -> Task:
        """Add a question to prepared `Cells`. `split` holds `fates`, or the keys of a task file's [split] section.

        Cells that no fold uses have helped to fit the features, and are left out here.
        """
        notes = (*notes, *cells.notes)
        relatives = getattr(cells, "relatives", None)
        if isinstance(split.get("fates"), Mapping):
            split["fates"] = {"relatives": relatives, **split["fates"]}
        columns = {name: getattr(cells, name) for name in _COLUMNS if hasattr(cells, name)}
        with explaining(cells.notes):
            task = cls(name, lineage=cells.lineage, **columns, **split)
        inside = np.zeros(len(task.x), dtype=bool)
        for fold in task.folds:
            times = fold.training + fold.held_out
            inside |= (min(times) <= task.time) & (task.time <= max(times))
        if not inside.all():
            notes += (f"Left out {cell_count(~inside)} at times outside the train pairs.",)
        lineage = None if task.lineage is None else task.lineage.joined(task.cell_type[inside])
        return task.take(inside, lineage=lineage, notes=notes)

    @property
    def question(self) -> Question:
        """What the task asks: "interpolation", "forecast" or "fates"."""
        if self.fates is not None:
            return "fates"
        return "forecast" if self.forecast else "interpolation"

    def rows(self, time: float) -> np.ndarray:
        """The row numbers of the cells at `time`, in the order of their snapshot."""
        return self._disguised(time)[0]

    def snapshot(self, time: float) -> Snapshot:
        """A copy of the cells at `time`, as a method sees them."""
        rows, clone = self._disguised(time)
        columns = self.columns(Snapshot)
        columns["time"] = float(time)
        cells = Snapshot(**columns).take(rows, clone=clone)
        # Rebuilt from a list, or the array's width would betray the length of a held-out label.
        return replace(cells, cell_type=np.array(cells.cell_type.tolist(), dtype=str))

    def _disguised(self, time: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The rows of a snapshot and its clone labels. Files are often sorted by clone, which would link the times."""
        rows = np.flatnonzero(self.time == time)
        if self.clone is None:
            return rows, None
        order, labels = disguised(float(time), self.x[rows], self.cell_type[rows], self.clone[rows])
        return rows[order], labels

    def train_data(self, pair: Fold | Pair) -> TrainData:
        """A fresh copy of all that a method may see in one fold.

        Args:
            pair: A `Fold`, or the train pair of one of `folds`.
        """
        if isinstance(pair, Fold):
            fold = pair
        else:
            alone = Fold((pair[0], pair[1]), (pair[0], pair[1]), ())
            fold = next((fold for fold in self.folds if fold.pair == alone.pair), alone)
        snapshots = {time: self.snapshot(time) for time in fold.training}
        source, target = fold.pair
        lineage = self.lineage
        if self.forecast and lineage is not None:
            # A type that it named and that no training cell had would be known to come next.
            lineage = lineage.joined(self.cell_type[np.isin(self.time, fold.training)])
        return TrainData(snapshots[source], snapshots[target], lineage, tuple(snapshots.values()))

    @property
    def folds(self) -> tuple[Fold, ...]:
        """The fits behind a test score: one for each train pair, in order."""
        times = np.unique(self.time).tolist()
        folds = []
        for pair in self.train_pairs:
            held_out = tuple(time for time in self.held_out if self.forecast or pair[0] < time < pair[1])
            if self.question == "interpolation" and not self.leave_one_out:
                folds.append(Fold(pair, pair, held_out))
            else:
                folds.append(Fold(pair, tuple(time for time in times if time not in held_out), held_out))
        return tuple(folds)

    @property
    def typed(self) -> bool:
        """Whether any cell has a type."""
        return bool((self.cell_type != UNLABELLED).any())

    def pair_around(self, time: float) -> Pair:
        """The train pair from which the held-out `time` is predicted."""
        return next(fold.pair for fold in self.folds if time in fold.held_out or fold.pair[0] < time < fold.pair[1])

    def split(self, validation: str = "single") -> Split:
        """Divide what is hidden from methods into validation, which tunes, and test, which scores.

        Args:
            validation: "single" validates at one time, and "per-time" at every time that allows it.
        """
        with explaining(self.notes):
            return split_task(self, validation)

    @property
    def digest(self) -> str:
        """Changes whenever the cells, their labels or the lineage do."""
        # Without clones it must stay what released results were filed under.
        clones = [] if self.clone is None else [self.clone]
        return digest(self.x, self.time, self.cell_type, self.sample, self.lineage, *clones)
