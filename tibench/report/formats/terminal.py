"""A compact table for the terminal."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from rich import box
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from tibench.report.ranking.one_task import Ranking
from tibench.report.tables import board_tables, cautions, comparisons, document
from tibench.report.tables.document import one_line
from tibench.report.tables.quoted import beside_published
from tibench.report.tables.wording import listed, setting_title
from tibench.results.records import Board
from tibench.scoring.metrics import METRICS

#: The columns that follow those of the metrics, with headings short enough for 80 characters.
_LAST_COLUMNS = {board_tables.TIES: "Ties", "Marks": "", "Fit (s)": "Fit (s)"}
#: A method's name that takes up to this share of the line is never broken. The list of ties wraps instead.
_NAME_SHARE = 0.3
#: Beside a longer name, the ties take no more than this many characters, so that the shorter names stay whole.
_NARROW_TIES = 8
#: Stands beside the rows that were computed here, on a board that also has copied ones.
OWN_MARK = "<"


def print_boards(boards: Iterable[Board]) -> None:
    """Print each board's ranking, its controls, its cautions, and the methods that are not ranked.

    Last comes our W1 beside a paper's, for each task that quotes one.

    Args:
        boards: Such as the `boards` of what `tibench.run` returns.

    Examples:
        >>> from tibench.results.records import MethodRecord, Provenance, Setting
        >>> crashed = MethodRecord("mine", "failed", 3, Provenance("", {}, ""), reason="out of memory")
        >>> print_boards([Board(Setting("toy"), "", "", 2, ((0, 2),), (1,), 20, (80,), methods=(crashed,))])
        toy
        mine failed: out of memory
    """
    console = Console(highlight=False)
    rankings = []
    for board in boards:
        origins = sorted({record.taken_from for record in board.methods} - {""})
        own = {record.method for record in board.methods if origins and not record.taken_from}
        # Beside published rows, a mark on each of those would hide the few that the user came for.
        ranking = Ranking(replace(board, methods=tuple(replace(record, taken_from="") for record in board.methods)))
        rankings.append(ranking)
        console.print(_text(setting_title(board.setting), console, "bold"))
        if ranking.entries:
            console.print(_table(ranking, own, console))
        lines = _remarks(ranking)
        if own & ranking.by_name.keys():
            lines.insert(0, f"{OWN_MARK} Computed here. The other rows are copied from {listed(origins)}.")
        elif origins:
            lines.insert(0, f"Every row is copied from {listed(origins)}.")
        for line in lines:
            console.print(_text(line, console, ""), soft_wrap=True)
    for ranking in rankings:
        _print_beside_paper(ranking, console)


def _print_beside_paper(ranking: Ranking, console: Console) -> None:
    quoted = ranking.board.published
    if quoted is None or ranking.board.setting.prior != "true" or not quoted.w1.keys() & ranking.by_name.keys():
        return
    console.print()
    console.print(_text(f"{setting_title(ranking.board.setting)} beside published figures", console, "bold"))
    differences = " The protocols differ, as the leaderboard explains." if quoted.differences else ""
    console.print(_text(quoted.source + differences, console, ""), soft_wrap=True)
    ours = next(block for block in beside_published([ranking]) if isinstance(block, document.Table))
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    for heading, is_numeric in zip(ours.header, ours.numeric, strict=True):
        table.add_column(heading, justify="right" if is_numeric else "left", overflow="fold")
    for row in ours.rows:
        table.add_row(*(_text(cell.text, console, "") for cell in row))
    console.print(table)


def _remarks(ranking: Ranking) -> list[str]:
    notes = cautions.of_board(ranking) + board_tables.without_types(ranking) + comparisons.finsler_notes(ranking)
    lines = [cautions.legend([ranking]).text, *(note.text for note in notes)]
    names_by_budget = defaultdict(list)
    for entry in ranking.ranked:
        names_by_budget[cautions.smaller_budget(ranking, entry)].append(entry.name)
    lines += [f"Given only {given}: {listed(names)}." for given, names in names_by_budget.items() if given]
    for method, status, reason, log in board_tables.unscored(ranking):
        lines.append(f"{method} {status}: {reason}" + (f" (see {log})" if log else ""))
    return [line for line in lines if line]


def _table(ranking: Ranking, own: Collection[str], console: Console) -> Table:
    parts = {"": board_tables.ranked(ranking), "dim": board_tables.controls(ranking)}
    objective = METRICS[ranking.objective].label
    headings = {"Rank": "#", "Method": "Method", objective: objective}
    headings |= {metric.label: metric.short for metric in METRICS.values() if metric.short} | _LAST_COLUMNS
    filled = {column for part in parts.values() for column in part.header} | ({"Marks"} if own else set())
    columns = [column for column in headings if column in filled]
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    longest_name = max(len(entry.name) for entry in ranking.entries)
    has_long_name = longest_name > _NAME_SHARE * console.width
    wrapping = [board_tables.TIES, "Method"] if has_long_name else [board_tables.TIES]
    for column in columns:
        justify: JustifyMethod = "left" if column in ("Method", board_tables.TIES, "Marks") else "right"
        table.add_column(
            headings[column],
            justify=justify,
            overflow="fold",
            no_wrap=column not in wrapping,
            max_width=_NARROW_TIES if has_long_name and column == board_tables.TIES else None,
        )
    for style, part in parts.items():
        for row in part.rows:
            texts = {heading: cell.text for heading, cell in zip(part.header, row, strict=True)}
            is_own = texts["Method"] in own
            if is_own:
                texts["Marks"] = texts.get("Marks", "") + OWN_MARK
            table.add_row(*(_text(texts.get(one, ""), console, "bold" if is_own else style) for one in columns))
        table.add_section()
    return table


def _text(text: str, console: Console, style: str) -> Text:
    """Characters that the terminal cannot encode become question marks instead of an error."""
    return Text(one_line(text).encode(console.encoding, "replace").decode(console.encoding), style)
