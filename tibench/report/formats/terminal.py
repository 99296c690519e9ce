"""A compact table for the terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tibench.report.ranking.standings import Standings
from tibench.report.tables import board_tables
from tibench.report.tables.document import one_line
from tibench.report.tables.wording import setting_title
from tibench.results.records import Board

#: The columns of the leaderboard that fit 80 characters, with shorter headings.
_COLUMNS = {"Rank": "#", "Method": "Method", "W1": "W1", "Tied with rank": "Ties", "Marks": "", "Fit (s)": "Fit (s)"}


def print_boards(boards: Iterable[Board]) -> None:
    """Print each board's ranking, its controls, and the methods that are not ranked."""
    for board in boards:
        _print_board(board)


def _print_board(board: Board) -> None:
    console, standings = Console(highlight=False), Standings.of(board)
    console.print(_text(setting_title(board.setting), console, "bold"))
    console.print(_table(standings, console))
    lines = [board_tables.legend(board_tables.marks(standings, entry) for entry in standings.entries).text]
    for record in standings.unranked:
        log = f" (see {record.log})" if record.log else ""
        lines.append(f"{record.method} {board_tables.status(record)}: {board_tables.reason(record)}{log}")
    for line in filter(None, lines):
        console.print(_text(line, console, ""), soft_wrap=True)


def _table(standings: Standings, console: Console) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for column, heading in _COLUMNS.items():
        table.add_column(heading, justify="right" if column in ("Rank", "W1", "Fit (s)") else "left", overflow="fold")
    for part, style in ((board_tables.ranking(standings), ""), (board_tables.controls(standings), "dim")):
        for row in part.rows:
            texts = {heading: cell.text for heading, cell in zip(part.header, row, strict=True)}
            table.add_row(*(_text(texts.get(column, ""), console, style) for column in _COLUMNS))
        table.add_section()
    return table


def _text(text: str, console: Console, style: str) -> Text:
    """Characters that the terminal cannot encode become question marks instead of an error."""
    return Text(one_line(text).encode(console.encoding, "replace").decode(console.encoding), style)
