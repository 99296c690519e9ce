"""Which method to use when. Each sentence follows from the results, and recommends only what beats the noise."""

from collections.abc import Callable, Iterator, Sequence

from tibench.report.ranking.pools import Contender, Pool
from tibench.report.ranking.standings import SHRUNKEN
from tibench.report.tables.board_tables import INAPPLICABLE, absence
from tibench.report.tables.wording import OBJECTIVE_NAMES, counted, listed, ratio_text, seconds_text, some

#: A method is worth naming for its speed if it takes at most this share of the leader's time, and saves these seconds.
QUICKER, SAVED = 0.5, 1.0

_PURPOSES = {"w1": "For cells closest to the real ones", "energy": "For the closest distribution"}


def advice(pools: Sequence[Pool]) -> list[str]:
    """A few sentences for each pool, then on speed and on the methods that only some real tasks have."""
    real = [pool for pool in pools if not pool.synthetic]
    points = [" ".join(_verdict(pool)) for pool in real]
    points += [_of_each("If time is short", real, _quick), _of_each("With cell types and a lineage", real, _guided)]
    points += [_of_each("Not run everywhere, but promising", real, _promising)]
    return [
        *filter(None, points),
        *(" ".join(_verdict(pool)) for pool in pools if pool.synthetic and len(pool.complete) > 1),
    ]


def _verdict(pool: Pool) -> Iterator[str]:
    leader, is_contest = pool.leader, len(pool.complete) > 1
    yield _choice(pool)
    if is_contest:
        tasks = counted(len(pool.boards), "synthetic task" if pool.synthetic else "real task")
        among = f" of the {len(pool.complete)} methods that have them all" if pool.partial else ""
        size = "" if leader is pool.reference else f": {ratio_text(pool.ratio(leader))} of {pool.reference.name}'s"
        yield f"Over {tasks}, {leader.name} has the lowest error{among}{size}."
    if pool.tied:
        yield f"Its lead over {_names(pool.tied)} is within the noise."
    if pool.control.entries and not pool.beats_controls(leader):
        yield f"It does not beat the controls, with {ratio_text(leader.over(pool.control))} of the best one's error."
    if is_contest and len(pool.boards) > 1:
        led = sum(standings.leads(entry) for standings, entry in leader.entries.items())
        yield f"It is best, or tied with the best, on {led} of the {len(pool.boards)} tasks."
    if leader.variance_ratio is not None and leader.variance_ratio < SHRUNKEN:
        yield f"Its predictions have only {leader.variance_ratio:.2f} of the true variance."
    for name, usurper in list(pool.upsets.items())[:1]:
        yield f"The lead rests on the {name} data, without which {usurper.name} is ahead."
    if hopeless := [one for one in pool.boards if not one.has_winner]:
        yield f"On {counted(len(hopeless), 'task')}, no method beats every control."


def _choice(pool: Pool) -> str:
    purpose = f"{_PURPOSES[pool.objective]} ({OBJECTIVE_NAMES[pool.objective]})"
    if pool.synthetic:
        return "Made-up cells test a mechanism, and are no ground for choosing a method."
    if len(pool.complete) == 1:
        return f"{purpose}, there is no choice to make yet: only {pool.leader.name} has every task."
    if not pool.control.entries:
        return f"{purpose}, no method can be recommended, since no control was run."
    if not pool.beats_controls(pool.leader):
        return f"{purpose}, no method can be recommended."
    return f"{purpose}, use {_names([pool.leader, *filter(pool.beats_controls, pool.tied)], 'or')}."


def _of_each(lead_in: str, pools: Sequence[Pool], clause: Callable[[Pool], str]) -> str:
    found = [f"{OBJECTIVE_NAMES[pool.objective]}, {text}." for pool in pools if (text := clause(pool))]
    return f"{lead_in}: by {' By '.join(found)}" if found else ""


def _quick(pool: Pool) -> str:
    """The quickest method that beats the controls."""
    leader = pool.leader
    sound = [(one.fit_seconds, one) for one in pool.complete if one.fit_seconds and pool.beats_controls(one)]
    if not (sound and leader.fit_seconds):
        return ""
    seconds, quickest = min(sound, key=lambda pair: pair[0])
    if seconds > min(QUICKER * leader.fit_seconds, leader.fit_seconds - SAVED):
        return ""
    return (
        f"{quickest.name} beats the controls, and fits in {seconds_text(seconds)} s against the "
        f"{seconds_text(leader.fit_seconds)} s of {leader.name}, with {ratio_text(quickest.over(leader))} of its error"
    )


def _guided(pool: Pool) -> str:
    """The best of the methods that need what some tasks lack, against the best ranked method on the same tasks."""
    needy = [one for one in pool.partial if one.entries and _is_needy(pool, one)]
    if not needy:
        return ""
    widest = [one for one in needy if one.entries.keys() == needy[0].entries.keys()]
    best, rival = widest[0], _best_on(pool, widest[0])
    ratio = best.over(rival)
    verdict = f"use {best.name}, which has" if _wins(pool, best) else f"no gain is shown: {best.name} has"
    short = ", but does not beat the controls" if ratio.is_win and not _wins(pool, best) else ""
    return f"{verdict} {ratio_text(ratio)} of the error of {rival.name} on {counted(len(best.entries), 'task')}{short}"


def _promising(pool: Pool) -> str:
    """The methods that were not run on every task, and beat all ranked ones where they were."""
    ahead = [one for one in pool.partial if one.entries and not _is_needy(pool, one) and _wins(pool, one)]
    names = [f"{one.name} ({counted(len(one.entries), 'task')})" for one in ahead]
    return f"every ranked method is behind {listed(names)} on the same tasks" if names else ""


def _is_needy(pool: Pool, contender: Contender) -> bool:
    return any(absence(standings, contender.name) == INAPPLICABLE for standings in pool.boards)


def _best_on(pool: Pool, contender: Contender) -> Contender:
    """The ranked method that does best on the contender's own tasks."""
    return max(pool.complete, key=lambda rival: contender.over(rival).mean)


def _wins(pool: Pool, contender: Contender) -> bool:
    return contender.over(_best_on(pool, contender)).is_win and pool.beats_controls(contender)


def _names(contenders: Sequence[Contender], last: str = "and") -> str:
    return some([one.name for one in contenders], "method", last)
