"""Results from several run folders and rows files, joined without ever mixing or averaging them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tibench.errors import InputError
from tibench.results.records import CONTROL_PREFIX, Board, MethodRecord, Setting
from tibench.results.rows import ROWS_FILE, load_boards
from tibench.results.store import STORE_FILE, read_boards

#: Scores this close are one result computed twice, perhaps on two machines.
SAME_SCORE = 1e-6


@dataclass(frozen=True)
class MergedBoards:
    """Boards, and where they came from.

    Attributes:
        origins: By setting and method, the run folder or rows file whose record is on the board.
        rows_files: The sources that are rows files.
    """

    boards: Sequence[Board]
    origins: Mapping[tuple[Setting, str], Path]
    rows_files: Sequence[Path] = ()

    @classmethod
    def of_run(cls, folder: Path) -> MergedBoards:
        boards = read_boards(folder)
        return cls(boards, {(board.setting, record.method): folder for board in boards for record in board.methods})

    @classmethod
    def merged(cls, sources: Iterable[Path]) -> MergedBoards:
        """Join run folders, rows files and published folders. Their order makes no difference to the boards.

        Raises:
            InputError: If one task name covers different data or splits, or a method has two different results.
        """
        paths = [_resolved(Path(source)) for source in sources]
        found = [(path, board) for path in paths for board in (load_boards if path.is_file() else read_boards)(path)]
        _check_tasks(found)
        boards, origins = [], {}
        for setting in sorted({board.setting for _, board in found}):
            here = [(path, board) for path, board in found if board.setting == setting]
            records = []
            for name in sorted({record.method for _, board in here for record in board.methods}):
                rivals = [(path, record) for path, board in here for record in board.methods if record.method == name]
                origins[setting, name], record = _choose(setting, rivals)
                records.append(record)
            bares = [replace(board, methods=()) for _, board in here]
            bare = min(bares, key=lambda board: (not board.published, not board.dataset, repr(board)))
            boards.append(replace(bare, methods=tuple(records)))
        return cls(boards, origins, [path for path in paths if path.is_file()])


def _resolved(source: Path) -> Path:
    is_published = (source / ROWS_FILE).is_file() and not (source / STORE_FILE).exists()
    return source / ROWS_FILE if is_published else source


def _check_tasks(found: Sequence[tuple[Path, Board]]) -> None:
    first: dict[tuple[str, ...], tuple[Path, object]] = {}
    for path, board in found:
        task = board.setting.task
        facts = {
            ("data", task): board.data_digest,
            ("train pairs or held-out times", task): (board.train_pairs, board.held_out, board.leave_one_out),
            ("validation and test splits", task, board.setting.validation): board.split_digest,
        }
        for key, fact in facts.items():
            other, expected = first.setdefault(key, (path, fact))
            if fact != expected:
                where = f"{path} holds" if path == other else f"{other} and {path} hold"
                raise InputError(
                    f'{where} different {key[0]} under the task name "{task}", so the results cannot share a '
                    "leaderboard. Leave one out, or run it again under another name."
                )


def _choose(setting: Setting, rivals: Sequence[tuple[Path, MethodRecord]]) -> tuple[Path, MethodRecord]:
    """Keep the fullest of one method's records, whole. Complete records of a ranked method must agree."""

    def fullness(rival: tuple[Path, MethodRecord]) -> tuple[object, ...]:
        record = rival[1]
        return record.status == "ok", len({score.seed for score in record.scores}), len(record.scores), repr(record)

    kept_path, kept = max(rivals, key=fullness)
    for path, record in rivals:
        if record.status == "ok" and not record.method.startswith(CONTROL_PREFIX) and not _agree(kept, record):
            raise InputError(
                f'{kept_path} and {path} hold different results for {kept.method} on "{setting.task}", and results '
                "are never averaged. Leave one out, or give one of the two methods another name."
            )
    return kept_path, kept


def _agree(first: MethodRecord, second: MethodRecord) -> bool:
    values = {(score.seed, score.time): score.value for score in first.scores if score.metric == "w1"}
    return first.params == second.params and all(
        math.isclose(score.value, values.get((score.seed, score.time), score.value), rel_tol=SAME_SCORE)
        for score in second.scores
        if score.metric == "w1"
    )
