"""Methods compared across tasks, by the geometric mean of their error over that of one reference method."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import geometric_mean

from tibench.report.ranking.standings import Entry, Standings
from tibench.report.ranking.statistics import Estimate, Ratio
from tibench.results.records import CONTROL_PREFIX, Board, Setting
from tibench.scoring import VARIANCE_RATIO

REFERENCE = "cfm"
BEST_CONTROL = "best control of each task"
SYNTHETIC = "synthetic"
#: A fit quicker than this counts as this many seconds, so that it has a logarithm.
QUICKEST = 1e-3
#: Rows of format 1 name no data set. These built-in tasks share theirs with another.
_FORMAT_1_DATASETS = {"synthetic_2d": SYNTHETIC, "synthetic_50d": SYNTHETIC, "mouse_blood_umap": "mouse_blood"}


@dataclass(frozen=True, eq=False)
class Contender:
    """One method's entries on some of a pool's boards. In every mean, a data set counts once."""

    name: str
    entries: Mapping[Standings, Entry]

    def over(self, other: Contender) -> Ratio:
        """This one's error over the other's, on the boards that both have."""
        pairs: dict[str, list[tuple[Estimate, Estimate]]] = defaultdict(list)
        for standings, entry in self.entries.items():
            if standings in other.entries:
                pairs[dataset(standings.board)].append((entry.score, other.entries[standings].score))
        return Ratio.of(list(pairs.values()))

    def within(self, boards: Iterable[Standings]) -> Contender:
        return Contender(self.name, {one: self.entries[one] for one in boards if one in self.entries})

    @cached_property
    def fit_seconds(self) -> float | None:
        """For one fit. A board's fit time is the sum over its folds."""
        return self._mean("fit_seconds", lambda seconds, board: max(seconds / len(board.train_pairs), QUICKEST))

    @cached_property
    def variance_ratio(self) -> float | None:
        return self._mean(VARIANCE_RATIO, lambda ratio, _: ratio)

    def _mean(self, metric: str, value: Callable[[float, Board], float]) -> float | None:
        values = defaultdict(list)
        for standings, entry in self.entries.items():
            if metric not in entry.overall:
                return None
            values[dataset(standings.board)].append(value(entry.overall[metric].mean, standings.board))
        if not values:
            return None
        return geometric_mean(map(geometric_mean, values.values())) if min(map(min, values.values())) > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Pool:
    """The boards of one protocol and objective, either all real or all synthetic.

    Attributes:
        boards: Those on which the reference has a positive score, without which there is no ratio.
        left_out: The others.
        complete: The methods with a positive score on every one of `boards`, best first. Only these are ranked.
        partial: The other methods of the leaderboard, from the most boards to none.
        control: The best control of each board, where it has one.
    """

    objective: str
    synthetic: bool
    boards: tuple[Standings, ...]
    left_out: tuple[Standings, ...]
    reference: Contender
    complete: tuple[Contender, ...]
    partial: tuple[Contender, ...]
    control: Contender

    @classmethod
    def of(cls, given: Sequence[Standings], methods: Sequence[str]) -> Pool:
        """Where no board ranks `REFERENCE`, the method on most boards takes its place."""
        found = {name: _contender(name, {one: one.by_name.get(name) for one in given}) for name in methods}
        reference = max(found.values(), key=lambda one: (one.name == REFERENCE and bool(one.entries), len(one.entries)))
        boards = tuple(reference.entries)
        contenders = [one.within(boards) for one in found.values()]
        contenders.sort(key=lambda one: (-len(one.entries), one.over(reference).mean))
        return cls(
            given[0].objective,
            dataset(given[0].board) == SYNTHETIC,
            boards,
            left_out=tuple(one for one in given if one not in boards),
            reference=next(one for one in contenders if one.name == reference.name),
            complete=tuple(one for one in contenders if len(one.entries) == len(boards)),
            partial=tuple(one for one in contenders if len(one.entries) < len(boards)),
            control=_contender(BEST_CONTROL, {one: next(iter(one.baselines), None) for one in boards}),
        )

    @property
    def leader(self) -> Contender:
        return self.complete[0]

    @property
    def datasets(self) -> int:
        return len({dataset(standings.board) for standings in self.boards})

    def ratio(self, contender: Contender) -> Ratio:
        return contender.over(self.reference)

    def rank(self, contender: Contender) -> int:
        return 1 + sum(other.over(contender).is_under_one for other in self.complete)

    @cached_property
    def tied(self) -> list[Contender]:
        """The ranked methods that the leader is not ahead of by more than the noise."""
        return [other for other in self.complete[1:] if not self.leader.over(other).is_win]

    @cached_property
    def upsets(self) -> dict[str, Contender]:
        """By data set, the best method without it, if that one then beats the leader by more than the noise."""
        found = {}
        for name in sorted({dataset(standings.board) for standings in self.boards}):
            rest = self.leader.within(one for one in self.boards if dataset(one.board) != name)
            best = min(self.complete, key=lambda other: other.over(rest).mean)
            if best.over(rest).is_win:
                found[name] = best
        return found

    def beats_controls(self, contender: Contender) -> bool:
        """Whether it is ahead of each task's best control on average, by more than the noise."""
        return contender.over(self.control).is_win


def dataset(board: Board) -> str:
    return board.dataset or _FORMAT_1_DATASETS.get(board.setting.task, board.setting.task)


def protocol(standings: Standings) -> Setting:
    """A board's preset, validation and prior."""
    return replace(standings.board.setting, task="", objective="w1")


def main_boards(boards: Sequence[Standings]) -> list[Standings]:
    """The boards of the protocol with the most tasks, or of the first such."""
    tasks = dict.fromkeys((protocol(standings), standings.board.setting.task) for standings in boards)
    commonest = Counter(used for used, _ in tasks).most_common(1)
    return [standings for standings in boards if protocol(standings) == commonest[0][0]]


def method_names(boards: Iterable[Standings]) -> list[str]:
    names = {record.method for standings in boards for record in standings.board.methods}
    return sorted(name for name in names if not name.startswith(CONTROL_PREFIX))


def pools(boards: Sequence[Standings]) -> list[Pool]:
    """The pools of the main protocol: real tasks under each objective, then synthetic ones under their first."""
    main, groups = main_boards(boards), defaultdict(list)
    for standings in main:
        if standings.board.question != "interpolation":
            continue
        groups[dataset(standings.board) == SYNTHETIC, standings.objective != "w1"].append(standings)
    made = [Pool.of(group, method_names(main)) for _, group in sorted(groups.items()) if any(map(_has_ratio, group))]
    return [pool for pool in made if not pool.synthetic] + [pool for pool in made if pool.synthetic][:1]


def _has_ratio(standings: Standings) -> bool:
    return any(entry.score.mean > 0 for entry in standings.ranked)


def _contender(name: str, entries: Mapping[Standings, Entry | None]) -> Contender:
    return Contender(name, {one: entry for one, entry in entries.items() if entry and entry.score.mean > 0})
