"""The `Method` interface: what an adapter receives, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from tibench.columns import CellColumns

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike
    from optuna.distributions import BaseDistribution
    from scipy.sparse import sparray
    from scipy.sparse.linalg import LinearOperator

    from tibench.lineage import Lineage

    SearchSpace = Mapping[str, Sequence[Any] | BaseDistribution]

#: Which cells lie between two times, which cells come next, and which cell becomes what.
Question = Literal["interpolation", "forecast", "fates"]


@dataclass(frozen=True, eq=False)
class Snapshot(CellColumns):
    """The cells observed at one time.

    Attributes:
        time: In the task's own units.
        x: Features in float64, shape (cells, features).
        cell_type: One text label per cell, shape (cells,). It is "unlabelled" for a cell that has no type.
        clone: One text label per cell, or None if the task has no clones. Sisters of this time share a label, and a
            cell with no clone has its own. Neither labels nor the order of rows link one time to another.
    """

    time: float
    x: np.ndarray
    cell_type: np.ndarray
    clone: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TrainData:
    """All that a method may see. Every fit gets its own copy.

    Attributes:
        source, target: The train pair. The times to predict lie between these two, or in a forecast after them.
        snapshots: Every training snapshot in time order, `source` and `target` among them.
    """

    source: Snapshot
    target: Snapshot
    lineage: Lineage | None = None
    snapshots: tuple[Snapshot, ...] = ()

    def __post_init__(self) -> None:
        by_time = {snapshot.time: snapshot for snapshot in (*self.snapshots, self.source, self.target)}
        object.__setattr__(self, "snapshots", tuple(by_time[time] for time in sorted(by_time)))

    def progress(self, time: Any) -> Any:
        """Map a time, or an array of times, onto 0 at the source and 1 at the target."""
        return (time - self.source.time) / (self.target.time - self.source.time)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A predicted population.

    Attributes:
        x: Shape (cells, features).
        weights: Non-negative mass per cell on any scale, shape (cells,). None means equal mass.
    """

    x: np.ndarray
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class Preset:
    """How a method departs from its class defaults under one `--preset`, or for one question.

    Attributes:
        params: Constructor keywords. Tuned values and `--set` override them.
        search_space: Replaces the class's search space. None keeps it.
        always_try: Replaces the class's `always_try`. None keeps it.
    """

    params: Mapping[str, Any] = field(default_factory=dict)
    search_space: SearchSpace | None = None
    always_try: Sequence[Mapping[str, Any]] | None = None


class Method(ABC):
    """A way to predict the cells between two snapshots. Hyperparameters are constructor keywords.

    Only `name`, `fit` and `predict` are required. Import heavy packages inside `fit`, so that
    listing methods stays quick and a missing package skips this method alone.
    """

    name: ClassVar[str]
    #: Each tuned hyperparameter, as a list of choices or an Optuna distribution.
    search_space: ClassVar[SearchSpace] = {}
    #: Settings that tuning tries first, within its budget. Unnamed hyperparameters keep their defaults. The first
    #: is the fallback, which stands unless the best trial also beats it under other seeds.
    always_try: ClassVar[Sequence[Mapping[str, Any]]] = ()
    #: By hyperparameter, the values beyond which it has no meaning. A run reports a choice at any other edge of a
    #: search range. 0 is always such a limit, and so is 1 for a count.
    natural_limits: ClassVar[Mapping[str, Sequence[float]]] = {}
    #: Departures from the defaults, by preset name.
    presets: ClassVar[Mapping[str, Preset]] = {}
    #: Departures from the defaults and from the preset for "forecast" or "fates", where other settings may matter.
    questions: ClassVar[Mapping[Question, Preset]] = {}
    #: Modules that `fit` imports. A missing one skips the method; their versions are recorded.
    requires: ClassVar[Sequence[str]] = ()
    #: The command that installs `requires`, shown when one is missing.
    install: ClassVar[str] = ""
    #: If true, the method is not applicable to a task with no lineage.
    needs_lineage: ClassVar[bool] = False
    #: If true, the method is not applicable to a task with no cell types.
    needs_types: ClassVar[bool] = False
    #: If true, the method reads `Snapshot.clone`, and a task's clones meet `needs_lineage` in place of a lineage.
    uses_clones: ClassVar[bool] = False
    #: The method is not applicable to a task whose fits see fewer snapshots than this.
    needs_snapshots: ClassVar[int] = 2
    #: If false, the method predicts no cells between two times, and is not applicable to such a task.
    interpolates: ClassVar[bool] = True
    #: If true, `predict` can be asked for a time after the target. No other method is applicable to a forecast.
    forecasts: ClassVar[bool] = False

    #: The torch device to work on. The harness sets it before `fit`.
    device: str = "cpu"
    #: Set to False in `fit` if the method's own solver did not converge. It is scored, and marked.
    converged: bool = True
    #: Set in `fit` to tell readers of the leaderboard something, such as "subsampled to 2,000 cells".
    notes: Sequence[str] = ()

    @classmethod
    def why_unavailable(cls, asked: bool) -> str:
        """What else than `requires` the method lacks here, with the remedy.

        `asked` is false under `--method all`. What is lacking only then, `set_up_worker` supplies: a run calls it
        first of all, with no time limit.
        """
        return ""

    @classmethod
    def outside_versions(cls) -> Mapping[str, str]:
        """What else decides its results, such as a program that it calls. A change makes a run fit again."""
        return {}

    @classmethod  # noqa: B027
    def set_up_worker(cls) -> None:
        """Do slow preparation once in each process that will fit, outside the timeout and the fit time."""

    @abstractmethod
    def fit(self, data: TrainData, seed: int) -> None:
        """Learn from `data`. The same data and seed must lead to the same predictions."""

    @abstractmethod
    def predict(self, time: float, n: int) -> np.ndarray | Prediction:
        """Return about `n` cells at `time`, shape (cells, features)."""

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray | None:
        """Follow source cells through time, or return None if the method has no paths.

        Args:
            cells: Row numbers in `data.source.x`. A repeated row may take different paths.
            times: Ascending times within the train pair.

        Returns:
            Positions, shape (len(cells), len(times), features).
        """
        return None

    def transitions(self) -> ArrayLike | sparray | LinearOperator | None:
        """The probability that each source cell leads to each target cell, shape (source cells, target cells).

        Rows sum to 1. A `LinearOperator` lets a smooth kernel stay implicit. Where this returns None, the harness
        estimates it from `paths`. A method with neither is not applicable to fates.
        """
        return None
