"""Who is ranked on a board, in what order, and which results deserve a caution."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from tibench.report.ranking.statistics import Estimate
from tibench.results.records import CONTROL_PREFIX, NOISE_REFERENCE, REFERENCES, Board, MethodRecord, Setting
from tibench.scoring import VARIANCE_RATIO, Score

#: A prediction with less than this share of the true variance is shrunken. Sampling alone rarely costs a tenth.
SHRUNKEN = 0.9


@dataclass(frozen=True, eq=False)
class Entry:
    """A method with a W1, and a value of the board's objective, for every seed and time.

    Attributes:
        score: The estimate of the objective, by which it is ranked.
        overall: By metric, over all held-out times.
        by_time: By metric and held-out time.
    """

    record: MethodRecord
    score: Estimate
    overall: Mapping[str, Estimate]
    by_time: Mapping[tuple[str, float], Estimate] = field(repr=False)

    @property
    def name(self) -> str:
        return self.record.method

    @property
    def w1(self) -> Estimate:
        return self.overall["w1"]


@dataclass(frozen=True, eq=False)
class Standings:
    """A board's methods, sorted by the mean of its objective within each group.

    Attributes:
        controls: The noise reference comes last.
        unranked: Methods and controls that are skipped, failed or incomplete.
    """

    board: Board
    ranked: tuple[Entry, ...]
    controls: tuple[Entry, ...]
    unranked: tuple[MethodRecord, ...]

    @classmethod
    def of(cls, board: Board) -> Standings:
        records = sorted(board.methods, key=lambda record: record.method)
        entries = [entry for record in records if (entry := _entry(record, board))]
        entries.sort(key=lambda entry: (entry.name in REFERENCES, entry.score.mean))
        return cls(
            board,
            ranked=tuple(entry for entry in entries if not entry.name.startswith(CONTROL_PREFIX)),
            controls=tuple(entry for entry in entries if entry.name.startswith(CONTROL_PREFIX)),
            unranked=tuple(record for record in records if all(entry.record is not record for entry in entries)),
        )

    @property
    def objective(self) -> str:
        return self.board.setting.objective

    @cached_property
    def by_name(self) -> dict[str, Entry]:
        return {entry.name: entry for entry in self.entries}

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self.ranked + self.controls

    @property
    def baselines(self) -> tuple[Entry, ...]:
        """The controls that a method should beat: all but the noise reference, which has seen held-out cells."""
        return tuple(entry for entry in self.controls if entry.name not in REFERENCES)

    def estimates(self, metric: str) -> dict[str, Estimate]:
        """By ranked method."""
        return {entry.name: entry.overall[metric] for entry in self.ranked if metric in entry.overall}

    def rank(self, entry: Entry) -> int:
        return 1 + sum(other.score.is_below(entry.score) for other in self.ranked)

    def tied_with(self, entry: Entry) -> list[Entry]:
        """The ranked methods whose score differs from this one's by no more than the noise."""
        others = [other for other in self.ranked if other is not entry]
        return [other for other in others if not (entry.score.beats(other.score) or other.score.beats(entry.score))]

    def unbeaten_controls(self, entry: Entry) -> list[Entry]:
        return [other for other in self.baselines if entry in self.ranked and not entry.score.beats(other.score)]

    @cached_property
    def has_winner(self) -> bool:
        """Whether some method beats every control."""
        return any(not self.unbeaten_controls(entry) for entry in self.ranked)

    def leads(self, entry: Entry) -> bool:
        """Whether a method is the best, or tied with it."""
        return entry in self.ranked and not self.ranked[0].score.beats(entry.score)

    def hollow_wins(self, entry: Entry) -> list[Entry]:
        """The rivals that this one is ahead of in W1, while it has shrunken variance and a worse energy distance.

        Being ahead of a naive control is a win only for a method that beats them all. Where W1 does not rank,
        being ahead in it is no win.
        """
        variance = entry.overall.get(VARIANCE_RATIO)
        if self.objective != "w1" or variance is None or variance.mean >= SHRUNKEN or entry.name == NOISE_REFERENCE:
            return []
        beats_controls = entry in self.ranked and not self.unbeaten_controls(entry)
        return [
            rival
            for rival in self.entries
            if VARIANCE_RATIO in rival.overall
            and (beats_controls or rival not in self.baselines)
            and entry.w1.is_below(rival.w1)
            and variance.is_below(rival.overall[VARIANCE_RATIO])
            and rival.overall["energy"].beats(entry.overall["energy"])
        ]


def prior_series(boards: Sequence[Standings]) -> list[list[Standings]]:
    """Groups of boards that differ in nothing but the prior, from the true lineage to the most corrupted."""
    groups: dict[tuple[Setting, str, str], list[Standings]] = defaultdict(list)
    for standings in sorted(boards, key=lambda standings: _severity(standings.board.setting.prior)):
        board = standings.board
        groups[replace(board.setting, prior="true"), board.data_digest, board.split_digest].append(standings)
    return [group for _, group in sorted(groups.items()) if len(group) > 1]


def in_full(boards: Sequence[Standings]) -> list[Standings]:
    """The boards that are shown in full, default settings first: all but the corrupted ones of a series."""
    in_series = [standings for series in prior_series(boards) for standings in series]
    shown = [standings for standings in boards if standings.board.setting.prior == "true" or standings not in in_series]

    def order(standings: Standings) -> tuple[bool, Setting, bool]:
        setting = replace(standings.board.setting, objective="w1")
        return setting != Setting(setting.task), setting, standings.objective != "w1"

    return sorted(shown, key=order)


def series_methods(series: Sequence[Standings]) -> list[str]:
    """The methods that were run under some corrupted lineage."""
    corrupted = [standings.board for standings in series if standings.board.setting.prior != "true"]
    names = {record.method for board in corrupted for record in board.methods}
    return sorted(name for name in names if not name.startswith(CONTROL_PREFIX))


def _severity(prior: str) -> tuple[int, float]:
    kind, _, share = prior.partition(":")
    return {"true": 0, "add": 1, "drop": 2, "shuffled": 3}.get(kind, 4), float(share or 0)


def _entry(record: MethodRecord, board: Board) -> Entry | None:
    held_out, objective = board.held_out, board.setting.objective
    by_metric: dict[str, list[Score]] = defaultdict(list)
    for score in record.scores if record.status == "ok" else ():
        by_metric[score.metric].append(score)
    overall: dict[str, Estimate] = {}
    by_time: dict[tuple[str, float], Estimate] = {}
    for metric, scores in by_metric.items():
        estimate = Estimate.of(scores, [None] if scores[0].time is None else held_out)
        if estimate and len(estimate.by_seed) >= record.seeds:
            overall[metric] = estimate
        by_time |= {(metric, time): found for time in held_out if (found := Estimate.of(scores, [time]))}
    if "energy" not in overall:
        overall.pop(VARIANCE_RATIO, None)
    return Entry(record, overall[objective], overall, by_time) if objective in overall else None
