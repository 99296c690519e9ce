"""From stored results to a leaderboard: statistics, then tables, then figures and formats."""

from tibench.report.formats.terminal import print_boards
from tibench.report.output import write_run_report

__all__ = ["print_boards", "write_run_report"]
