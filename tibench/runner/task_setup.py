"""One task under one setting: what methods are given, what the scorer is given, and what results are filed under."""

from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from tibench.digest import digest
from tibench.errors import InputError
from tibench.fingerprint.code import Fingerprint
from tibench.lineage import UNLABELLED
from tibench.method import TrainData
from tibench.results.records import Board, Setting
from tibench.runner.options import Options
from tibench.split import Fold, Split
from tibench.task import Task
from tibench.workers.jobs import Reply, SharedData


@dataclass(frozen=True, eq=False)
class TaskSetup:
    """A task made ready for a run.

    Attributes:
        task: With the true lineage, for the scorer.
        train: With the lineage that `--prior` asks for, for methods.
        verdicts: By forecast, what the scorer said, so that identical predictions are scored once.
        basis: A digest of the data, the split and the scoring code.
    """

    task: Task
    split: Split
    train: dict[Fold, TrainData]
    scoring: Fingerprint
    board: Board
    basis: str
    for_fits: dict[Fold, SharedData]
    for_scorer: SharedData
    verdicts: dict[str, Future[Reply]] = field(default_factory=dict)

    @classmethod
    def of(cls, task: Task, options: Options, scoring: Fingerprint) -> "TaskSetup":
        split = task.split(options.validation)
        train = _under_prior(task, options)
        board = Board(
            setting=Setting(task.name, options.preset, options.validation, str(options.prior), options.objective),
            data_digest=task.digest,
            split_digest=split.digest,
            features=task.x.shape[1],
            train_pairs=tuple(task.train_pairs),
            held_out=task.held_out,
            validation_cells=sum(len(cells.x) for cells in split.validation.values()),
            test_cells=tuple(len(split.test[time].x) for time in task.held_out),
            lineage=None if task.lineage is None else tuple((a, b, c) for a, b, c in task.lineage.edges),
            notes=(*task.notes, *split.notes),
            warnings=split.warnings,
            leave_one_out=task.leave_one_out,
            typed=task.typed,
            dataset=task.dataset,
            published=task.published,
        )
        given_lineage = next(iter(train.values())).lineage
        basis = digest(board.data_digest, board.split_digest, task.folds, given_lineage, scoring)
        for_fits = {fold: SharedData.of(data) for fold, data in train.items()}
        return cls(task, split, train, scoring, board, basis, for_fits, SharedData.of((task, split)))

    def times_by_fold(self, tuning: bool) -> dict[Fold, tuple[float, ...]]:
        """The times to predict in each fold. A fold with none is not fitted."""
        wanted = self.split.validation if tuning else self.split.test
        times = {fold: tuple(time for time in fold.held_out if time in wanted) for fold in self.train}
        return {fold: asked for fold, asked in times.items() if asked}

    def owner(self, method: str, fold: Fold) -> str:
        """Whose workers fit a method on a fold. One fold's training cells are another's answers, so none is shared."""
        return f"{method} {self.for_fits[fold].key}"


def _under_prior(task: Task, options: Options) -> dict[Fold, TrainData]:
    train = {fold: task.train_data(fold.pair) for fold in task.folds}
    if options.prior.kind == "true":
        return train
    if task.lineage is None:
        raise InputError(f"--prior {options.prior} corrupts a lineage, and {task.name} has none. Add one to the task.")
    # Types of cells that no fold holds out, or the corrupted lineage would carry word of the held-out ones.
    seen = [cells for data in train.values() for cells in data.snapshots if cells.time not in task.held_out]
    lineage = options.prior.apply(task.lineage, {kind for cells in seen for kind in cells.cell_type} - {UNLABELLED})
    return {fold: replace(data, lineage=lineage) for fold, data in train.items()}
