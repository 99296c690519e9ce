"""A compact table for the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tibench.report.ranking.standings import Standings
from tibench.report.tables import board_tables, cautions
from tibench.report.tables.document import one_line
from tibench.report.tables.wording import METRIC_TITLES, setting_title
from tibench.results.records import Board

#: The columns of the leaderboard that fit 80 characters, with shorter headings. The objective's is added.
_COLUMNS = {
    "Rank": "#",
    "Method": "Method",
    "W1": "W1",
    "Variance ratio": "Var.",
    "Tied with rank": "Ties",
    "Marks": "",
    "Fit (s)": "Fit (s)",
}


def print_boards(boards: Iterable[Board]) -> None:
    """Print each board's ranking, its controls, and the methods that are not ranked."""
    for board in boards:
        _print_board(board)


def _print_board(board: Board) -> None:
    console, standings = Console(highlight=False), Standings.of(board)
    console.print(_text(setting_title(board.setting), console, "bold"))
    console.print(_table(standings, console))
    lines = [cautions.legend(cautions.marks(standings, entry) for entry in standings.entries).text]
    lines += [*cautions.of_board(standings), "" if board.typed else board_tables.UNTYPED]
    for entry in standings.ranked:
        if given := cautions.shortfall(standings, entry):
            lines.append(f"{entry.name} was given only {given}.")
    for record in standings.unranked:
        log = f" (see {record.log})" if record.log else ""
        lines.append(f"{record.method} {board_tables.status(record)}: {board_tables.reason(record)}{log}")
    for line in filter(None, lines):
        console.print(_text(line, console, ""), soft_wrap=True)


def _table(standings: Standings, console: Console) -> Table:
    parts = {"": board_tables.ranking(standings), "dim": board_tables.controls(standings)}
    objective = METRIC_TITLES[standings.objective]
    filled = {heading for part in parts.values() for heading in part.header}
    columns = [column for column in dict.fromkeys(["Rank", "Method", objective, *_COLUMNS]) if column in filled]
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False)
    for column in columns:
        is_text = column in ("Method", "Tied with rank", "Marks")
        heading, whole = _COLUMNS.get(column, column), column not in ("Method", "Tied with rank")
        table.add_column(heading, justify="left" if is_text else "right", overflow="fold", no_wrap=whole)
    for style, part in parts.items():
        for row in part.rows:
            texts = {heading: cell.text for heading, cell in zip(part.header, row, strict=True)}
            table.add_row(*(_text(texts.get(column, ""), console, style) for column in columns))
        table.add_section()
    return table


def _text(text: str, console: Console, style: str) -> Text:
    """Characters that the terminal cannot encode become question marks instead of an error."""
    return Text(one_line(text).encode(console.encoding, "replace").decode(console.encoding), style)
