"""Our figures beside published ones, which are quoted and never ranked."""

from collections.abc import Sequence

from tibench.published import Quoted
from tibench.report.ranking.standings import Standings
from tibench.report.tables.board_tables import absence
from tibench.report.tables.document import Block, Bullets, Cell, Paragraph, Table
from tibench.report.tables.wording import decimals_for, departures, mean_cell, spread_cell
from tibench.scoring import VARIANCE_RATIO

_PAPER_TASKS = ("synthetic_2d", "synthetic_50d", "zebrafish_cns", "zebrafish_pa", "mouse_blood")
#: W1 on `_PAPER_TASKS` as the Finsler paper prints it, with a deviation of 0 where it prints none.
_PAPER_W1 = {
    "lineageot": (None, None, (15.01, 0), (11.68, 0), (7.98, 0)),
    "moslin": (None, None, (14.67, 0), (12.15, 0), (14.67, 0)),
    "sf2m": (None, None, (15.91, 0.11), (13.42, 0.10), (9.16, 0.01)),
    "cfm": ((0.95, 0), (1.21, 0), (14.69, 0.02), (12.16, 0.02), (8.07, 0.08)),
    "cfm_finsler": ((0.43, 0.02), (0.97, 0.03), (14.57, 0.02), (11.99, 0.04), (7.65, 0.04)),
    "mfm": (None, None, (13.85, 0.03), (11.42, 0.03), (7.95, 0.08)),
    "mfm_finsler": (None, None, (13.78, 0.03), (11.42, 0.02), (7.65, 0.06)),
}


def beside_published(boards: Sequence[Standings]) -> list[Block]:
    """For the boards of one task, in the order of its page. Empty if nothing is quoted for it."""
    boards = [one for one in boards if one.board.setting.prior == "true"]
    quoted = next(filter(None, (one.board.published or _from_paper(one.board.setting.task) for one in boards)), None)
    if quoted is None:
        return []
    # Papers report W1, so a board that was tuned for it is the nearest match.
    ours = min(boards, key=lambda standings: standings.objective != "w1")
    under = ", ".join(departures(ours.board.setting)) or "default settings"
    return [
        Paragraph(f"{quoted.source} Ours are from the board with {under}. Nothing is ranked against a quoted figure."),
        _table(quoted, ours),
        Paragraph("The protocols differ:" if quoted.differences else ""),
        Bullets(quoted.differences),
    ]


def _table(quoted: Quoted, ours: Standings) -> Table:
    places = max(
        (len(f"{value:f}".rstrip("0").partition(".")[2]) for pair in quoted.w1.values() for value in pair), default=0
    )
    decimals, rows = decimals_for(ours.estimates("w1").values()), []
    for name in dict.fromkeys([*quoted.w1, *(entry.name for entry in ours.ranked[:1])]):
        entry, (mean, deviation) = ours.by_name.get(name), quoted.w1.get(name, (None, 0))
        theirs = "" if mean is None else f"{mean:.{places}f}" + (f" ± {deviation:.{places}f}" if deviation else "")
        if entry is None or mean is None:
            verdict = "our best, with no quoted figure" if entry else f"{absence(ours, name)} here"
        elif deviation and abs(entry.w1.mean - mean) <= deviation:
            verdict = "within the quoted deviation"
        else:
            gap = entry.w1.mean - mean
            verdict = f"{abs(gap):.{decimals}f} {'lower' if gap < 0 else 'higher'}"
        rows.append(
            {
                "Method": Cell(name),
                "Quoted W1": Cell(theirs, mean),
                "Our W1": spread_cell(entry.w1 if entry else None, decimals),
                "Variance ratio": mean_cell(entry.overall.get(VARIANCE_RATIO) if entry else None, 2),
                "Ours is": Cell(verdict),
            }
        )
    return Table.of("", rows)


def _from_paper(task: str) -> Quoted | None:
    if task not in _PAPER_TASKS:
        return None
    source = "W1 as the paper that introduced the Finsler methods prints it."
    if task == "mouse_blood":
        source += " Its figure for moslin has the same digits as on zebrafish_cns."
    w1 = {name: figure for name, row in _PAPER_W1.items() if (figure := row[_PAPER_TASKS.index(task)])}
    return Quoted(source, dict(w1), ["The paper's figures come from its own code and draws of the data."])
