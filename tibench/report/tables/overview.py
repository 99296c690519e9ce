"""The tables of the front page: methods across tasks, and a line for each task."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from tibench.report.ranking.pools import Contender, Pool, main_boards
from tibench.report.ranking.standings import Standings
from tibench.report.tables import cautions
from tibench.report.tables.board_tables import NOT_RUN, absence
from tibench.report.tables.document import Cell, Table
from tibench.report.tables.wording import (
    OBJECTIVE_NAMES,
    counted,
    departures,
    listed,
    ratio_number,
    seconds_text,
    some,
)

#: A note names up to this many tasks, and counts any more.
NAMED = 2
NO_RATIO = "no positive score"


def scope(pool: Pool, tasks: Sequence[str]) -> str:
    """What a pool's means cover, and which of the leaderboard's `tasks` of its kind they do not."""
    trials, seeds = cautions.effort(pool.boards)
    text = (
        f"{counted(len(pool.boards), 'task')} from {counted(pool.datasets, 'data set')}, with up to "
        f"{counted(trials, 'tuning trial')} and {counted(seeds, 'seed')}."
    )
    if pool.left_out:
        name = pool.reference.name
        left_out = [f"{one.board.setting.task} ({absence(one, name) or NO_RATIO})" for one in pool.left_out]
        text += f" Left out for want of a score of {name}: {listed(left_out)}."
    if absent := [task for task in tasks if task not in _tasks(pool.boards + pool.left_out)]:
        text += f" Not run under this objective and protocol: {listed(absent)}."
    return text


def across_tasks(pool: Pool) -> Table:
    """The ranked methods, the controls, then the methods whose means cover fewer tasks and so stand in brackets."""
    control = [pool.control] if pool.control.entries else []
    return Table.of("", [_row(pool, contender) for contender in (*pool.complete, *control, *pool.partial)])


def tasks(boards: Sequence[Standings], corrupted: Collection[str]) -> Table:
    """Each task's best methods under the main protocol, and the cautions that hold for all of it."""
    main, rows = main_boards(boards), []
    objectives = [name for name in OBJECTIVE_NAMES if any(one.objective == name for one in main)]
    for task in sorted({*_tasks(boards), *corrupted}):
        own = [standings for standings in boards if standings.board.setting.task == task]
        shown = {standings.objective: standings for standings in own if standings in main}
        notes = [*dict.fromkeys(note for one in shown.values() for note in cautions.of_task(one))]
        others = [", ".join(departures(one.board.setting)) or "default settings" for one in own if one not in main]
        if others := [*dict.fromkeys(others), *(["wrong lineages"] if task in corrupted else [])]:
            notes.append(f"Its page {'also ' if shown else ''}has {'; '.join(others)}.")
        best = {f"Best by {OBJECTIVE_NAMES[name]}": Cell(_best(shown.get(name))) for name in objectives}
        rows.append({"Task": Cell(task, link=task), **best, "Cautions and notes": Cell(" ".join(notes))})
    return Table.of("", rows)


def _row(pool: Pool, contender: Contender) -> dict[str, Cell]:
    ratio, entries = pool.ratio(contender), contender.entries
    rank = pool.rank(contender) if contender in pool.complete else None
    is_control = contender is pool.control

    def figure(text: str, value: float | None, strong: bool = False) -> Cell:
        """A figure over fewer tasks has no value either, so that no sort puts it among the others."""
        if value is None or not entries:
            return Cell("")
        return Cell(text, value, strong) if len(entries) == len(pool.boards) else Cell(f"({text})")

    low = ratio.interval[0] if ratio.interval else None
    seconds, variance = None if is_control else contender.fit_seconds, contender.variance_ratio
    judged = [standings for standings in entries if standings.baselines and not is_control]
    won = sum(not standings.unbeaten_controls(entries[standings]) for standings in judged)
    return {
        "Rank": Cell(str(rank or ""), rank),
        "Method": Cell(contender.name),
        f"Ratio to {pool.reference.name}": figure(ratio_number(ratio.mean), ratio.mean, rank == 1),
        "95% interval": figure(" to ".join(map(ratio_number, ratio.interval or ())), low),
        "Fit (s)": figure(seconds_text(seconds or 0), seconds),
        "Variance ratio": figure(f"{variance or 0:.2f}", variance),
        "Beats controls": Cell(f"{won} of {len(judged)}", won) if judged else Cell(""),
        "Notes": Cell(" ".join(f"{note[0].upper()}{note[1:]}." for note in _notes(pool, contender))),
    }


def _notes(pool: Pool, contender: Contender) -> Iterator[str]:
    entries, missing = contender.entries, defaultdict(list)
    if contender in pool.tied:
        yield "tied with the best"
    if 0 < len(entries) < len(pool.boards):
        same = pool.ratio(pool.leader.within(entries)).mean
        yield f"only {len(entries)} of {len(pool.boards)} tasks, where {pool.leader.name} has {ratio_number(same)}"
    if contender is pool.control:
        return
    for standings in pool.boards:
        if standings not in entries:
            missing[absence(standings, contender.name) or NO_RATIO].append(standings)
    for why, boards in missing.items():
        yield f"{why} on {_where(pool, boards, 'any' if why.startswith('no') else 'every')}"
    given = defaultdict(list)
    for field, noun, most in zip(("budget", "seeds"), ("trial", "seed"), cautions.effort(pool.boards), strict=True):
        if fewer := {one: count for one, entry in entries.items() if (count := getattr(entry.record, field)) < most}:
            least, greatest = min(fewer.values()), max(fewer.values())
            given[tuple(fewer)].append((f"{least} to " if least < greatest else "") + counted(greatest, noun))
    yield from (f"given {listed(amounts)} on {_where(pool, boards)}" for boards, amounts in given.items())
    if stuck := [one for one, entry in entries.items() if not entry.record.converged]:
        yield f"its solver did not converge on {_where(pool, stuck, 'any')}"
    if fixed := [one for one, entry in entries.items() if entry.record.fixed]:
        yield f"hyperparameters fixed by --set on {_where(pool, fixed)}"
    yield from filter(None, cautions.of_method(entries.values()))


def _where(pool: Pool, boards: Sequence[Standings], whole: str = "every") -> str:
    if len(boards) == len(pool.boards) > 1:
        return f"{whole} task"
    return listed(_tasks(boards)) if len(boards) <= NAMED else counted(len(boards), "task")


def _best(standings: Standings | None) -> str:
    if standings is None or not standings.ranked:
        return NOT_RUN if standings is None else "no method is ranked"
    if not standings.has_winner:
        return "none beats the controls"
    first, *tied = (entry.name for entry in standings.ranked if standings.leads(entry))
    return f"{first}, tied with {some(tied, 'method')}" if tied else first


def _tasks(boards: Sequence[Standings]) -> list[str]:
    return [standings.board.setting.task for standings in boards]
