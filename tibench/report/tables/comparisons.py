"""The table of one task under several priors."""

from collections.abc import Collection, Sequence

from tibench.report.ranking.standings import Standings, series_methods
from tibench.report.tables.board_tables import absence
from tibench.report.tables.cautions import TIED, marks
from tibench.report.tables.document import Cell, Table
from tibench.report.tables.wording import METRIC_TITLES, decimals_for, mean_cell, parameter, spread_cell
from tibench.scoring import VARIANCE_RATIO


def across_priors(series: Sequence[Standings]) -> Table:
    """The objective under each prior, with the λ that tuning chose: 0 means that it switched the lineage off."""
    names, rows = series_methods(series), []
    for standings in series:
        params = {entry.name: entry.record.params for entry in standings.ranked}
        row = {"Prior": Cell(standings.board.setting.prior)}
        for name in names:
            row[f"{METRIC_TITLES[standings.objective]} of {name}"] = _cell(standings, name, names)
            row[f"Variance ratio of {name}"] = mean_cell(standings.estimates(VARIANCE_RATIO).get(name), 2)
        for name in names:
            row[f"λ of {name}"] = Cell(parameter(params.get(name, {}).get("lam", "")))
        rows.append(row)
    return Table.of("", rows)


def _cell(standings: Standings, name: str, among: Collection[str]) -> Cell:
    """A score in bold if it is the best `among` those shown, or with ≈ if it is tied with the best."""
    estimates = {entry.name: entry.score for entry in standings.ranked if entry.name in among}
    if name not in estimates:
        return Cell(absence(standings, name))
    best = min(estimates.values(), key=lambda estimate: estimate.mean)
    is_best = not best.is_below(estimates[name])
    symbols = ("" if is_best or best.beats(estimates[name]) else TIED) + marks(standings, standings.by_name[name])
    return spread_cell(estimates[name], decimals_for(estimates.values()), is_best, symbols)
