"""One task under one setting: what methods are given, what the scorer is given, and what results are filed under."""

from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from tibench.digest import digest
from tibench.errors import InputError
from tibench.fingerprint.code import Fingerprint
from tibench.method import TrainData
from tibench.results.records import Board, Setting
from tibench.runner.options import Options
from tibench.split import Split
from tibench.task import Pair, Task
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
    train: dict[Pair, TrainData]
    scoring: Fingerprint
    board: Board
    basis: str
    for_fits: dict[Pair, SharedData]
    for_scorer: SharedData
    verdicts: dict[str, Future[Reply]] = field(default_factory=dict)

    @classmethod
    def of(cls, task: Task, options: Options, scoring: Fingerprint) -> "TaskSetup":
        split = task.split(options.validation)
        train = _under_prior(task, options)
        board = Board(
            setting=Setting(task.name, options.preset, options.validation, str(options.prior)),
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
        )
        given_lineage = next(iter(train.values())).lineage
        basis = digest(board.data_digest, board.split_digest, task.train_pairs, given_lineage, scoring)
        for_fits = {pair: SharedData.of(data) for pair, data in train.items()}
        return cls(task, split, train, scoring, board, basis, for_fits, SharedData.of((task, split)))

    def times_by_pair(self, tuning: bool) -> dict[Pair, tuple[float, ...]]:
        """The times to predict from each train pair. A pair with none is not fitted."""
        times: dict[Pair, tuple[float, ...]] = {}
        for time in sorted(self.split.validation if tuning else self.split.test):
            pair = self.task.pair_around(time)
            times[pair] = (*times.get(pair, ()), time)
        return times


def _under_prior(task: Task, options: Options) -> dict[Pair, TrainData]:
    train = {pair: task.train_data(pair) for pair in task.train_pairs}
    if options.prior.kind == "true":
        return train
    if task.lineage is None:
        raise InputError(f"--prior {options.prior} corrupts a lineage, and {task.name} has none. Add one to the task.")
    # Types of training cells only, or the corrupted lineage would carry word of the held-out ones.
    types = {kind for data in train.values() for cells in (data.source, data.target) for kind in cells.cell_type}
    lineage = options.prior.apply(task.lineage, types)
    return {pair: replace(data, lineage=lineage) for pair, data in train.items()}
