"""What a reader should know before trusting a score: a mark if it sets a method apart, else one sentence."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache

from tibench.report.ranking.standings import Entry, Standings
from tibench.report.tables.document import Paragraph
from tibench.report.tables.wording import NAMED, counted, listed

#: A method's note that starts so is repeated on the front page.
CAUTION_PREFIX = "caution: "
#: A caution that holds for more than this share of a board's methods, and for several, sets none of them apart.
RARE = 1 / 3


@dataclass(frozen=True)
class _Caution:
    """`meaning` explains the mark. `statement` is about the methods that take the place of its {}."""

    applies: Callable[[Standings, Entry], object]
    meaning: str
    statement: str


_CAUTIONS = {
    "†": _Caution(Standings.unbeaten_controls, "Does not beat every control.", "A control is as good as {}."),
    "‡": _Caution(
        Standings.hollow_wins,
        "A W1 win that comes with shrunken variance and a worse energy distance.",
        "W1 rewards the shrunken variance of {}.",
    ),
    "\N{SECTION SIGN}": _Caution(
        lambda _, entry: not entry.record.converged,
        "The method's own solver did not converge.",
        "The solver did not converge in {}.",
    ),
    "¶": _Caution(
        lambda _, entry: entry.record.fixed,
        "Hyperparameters were fixed by --set instead of tuned.",
        "Hyperparameters were fixed by --set in {}.",
    ),
}
TIED = "≈"
_MEANINGS = {TIED: "Tied with the best."} | {symbol: caution.meaning for symbol, caution in _CAUTIONS.items()}


def marks(standings: Standings, entry: Entry) -> str:
    """The cautions that set this method apart from the others on its board."""
    rare = {symbol: _CAUTIONS[symbol] for symbol in _CAUTIONS if symbol not in _common(standings)}
    return "".join(symbol for symbol, caution in rare.items() if caution.applies(standings, entry))


def legend(texts: Iterable[str]) -> Paragraph:
    """The meaning of the marks in use."""
    used = "".join(texts)
    return Paragraph(" ".join(f"{symbol} {meaning}" for symbol, meaning in _MEANINGS.items() if symbol in used))


def of_board(standings: Standings, symbols: Collection[str] = _CAUTIONS) -> list[str]:
    """The cautions that hold for much of a board, and so have no mark."""
    sentences = []
    for symbol, names in _common(standings).items():
        if symbol not in symbols:
            continue
        spared = [entry.name for entry in standings.ranked if entry.name not in names]
        if not spared:
            who = "every method" if len(names) > 1 else names[0]
        elif len(spared) <= min(NAMED, len(names) - 1):
            who = f"every method but {listed(spared)}"
        else:
            who = listed(names) if len(names) <= NAMED else f"{len(names)} of the {len(standings.ranked)} methods"
        none_wins = symbol == "†" and not spared
        sentences.append("No method beats every control." if none_wins else _CAUTIONS[symbol].statement.format(who))
    if standings.ranked and all(entry.record.seeds == 1 for entry in standings.ranked):
        sentences.append("With one seed, intervals and ties leave out the noise of seeds.")
    return sentences


def of_task(standings: Standings) -> list[str]:
    """The cautions for a task's line on the front page. The rows of the methods there hold the others."""
    return [*standings.board.warnings, *of_board(standings, "‡")]


def of_method(entries: Iterable[Entry]) -> list[str]:
    """What a method itself asks readers to bear in mind."""
    notes = dict.fromkeys(note for entry in entries for note in entry.record.notes)
    return [note[len(CAUTION_PREFIX) :].rstrip(".") for note in notes if note.lower().startswith(CAUTION_PREFIX)]


def effort(boards: Iterable[Standings]) -> tuple[int, int]:
    """The largest tuning budget, and the most seeds, of any ranked method."""
    records = [entry.record for standings in boards for entry in standings.ranked]
    return max((one.budget for one in records), default=0), max((one.seeds for one in records), default=0)


def shortfall(standings: Standings, entry: Entry) -> str:
    """The trials and seeds of a method that was given fewer than another. A control is never tuned."""
    trials, seeds = effort([standings])
    given = [(entry.record.budget, trials, "trial")] if entry in standings.ranked else []
    given.append((entry.record.seeds, seeds, "seed"))
    return ", ".join(counted(count, noun) for count, most, noun in given if count < most)


@lru_cache(maxsize=64)
def _common(standings: Standings) -> dict[str, list[str]]:
    """By mark, the methods of each caution that is too common to set them apart."""
    count, found = len(standings.ranked), {}
    for symbol, caution in _CAUTIONS.items():
        names = [entry.name for entry in standings.ranked if caution.applies(standings, entry)]
        if len(names) > max(1, RARE * count) or len(names) == count == 1:
            found[symbol] = names
    return found
