"""Tables that span boards: all tasks side by side, W1 against corruption, and the paper's own figures."""

import math
from collections.abc import Collection, Sequence

from tibench.report.ranking.standings import Standings, mean_ranks, series_methods
from tibench.report.tables.board_tables import status
from tibench.report.tables.cautions import TIED, marks
from tibench.report.tables.document import Cell, Table
from tibench.report.tables.wording import METRIC_TITLES, decimals_for, parameter, spread_cell

PAPER_TASKS = ("synthetic_2d", "synthetic_50d", "zebrafish_cns", "zebrafish_pa", "mouse_blood")
#: W1 on `PAPER_TASKS` as the paper prints it. These are quoted, and never ranked or compared with a measurement.
_PAPER_W1 = {
    "LineageOT": ("", "", "15.01", "11.68", "7.98"),
    "Moslin": ("", "", "14.67", "12.15", "14.67"),
    "SF2M": ("", "", "15.91 ± 0.11", "13.42 ± 0.10", "9.16 ± 0.01"),
    "CFM": ("0.95", "1.21", "14.69 ± 0.02", "12.16 ± 0.02", "8.07 ± 0.08"),
    "CFM+Finsler": ("0.43 ± 0.02", "0.97 ± 0.03", "14.57 ± 0.02", "11.99 ± 0.04", "7.65 ± 0.04"),
    "MFM": ("", "", "13.85 ± 0.03", "11.42 ± 0.03", "7.95 ± 0.08"),
    "MFM+Finsler": ("", "", "13.78 ± 0.03", "11.42 ± 0.02", "7.65 ± 0.06"),
}


def across_tasks(boards: Sequence[Standings], metric: str) -> Table:
    """One metric on boards that share a preset, a protocol and a prior, with each method's mean rank."""
    estimates = [standings.estimates(metric) for standings in boards]
    ranks = mean_ranks(estimates)
    names = sorted({name for task in estimates for name in task}, key=lambda name: (ranks.get(name, math.inf), name))
    rows = [
        [
            Cell(name),
            *(_cell(standings, name, metric, names) for standings in boards),
            Cell(f"{ranks[name]:.2f}", ranks[name]) if name in ranks else Cell(""),
        ]
        for name in names
    ]
    if rows:
        rows.append([Cell("(best control)"), *(_best_control(standings, metric) for standings in boards), Cell("")])
    header = ["Method", *(standings.board.setting.task for standings in boards), "Mean rank"]
    return Table(METRIC_TITLES[metric], header, rows, metric)


def across_priors(series: Sequence[Standings]) -> Table:
    """The objective under each prior, with the λ that tuning chose: 0 means that it switched the lineage off."""
    names, metric, rows = series_methods(series), series[0].objective, []
    for standings in series:
        params = {entry.name: entry.record.params for entry in standings.ranked}
        row = {"Prior": Cell(standings.board.setting.prior)}
        row |= {f"{METRIC_TITLES[metric]} of {name}": _cell(standings, name, metric, names) for name in names}
        for name in names:
            row[f"λ of {name}"] = Cell(parameter(params.get(name, {}).get("lam", "")))
        rows.append(row)
    return Table.of("", rows)


def published() -> Table:
    rows = [
        [Cell(method), *(Cell(text, float(text.split()[0]) if text else None) for text in values)]
        for method, values in _PAPER_W1.items()
    ]
    return Table("W1 as published, not measured", ["Method", *PAPER_TASKS], rows)


def _cell(standings: Standings, name: str, metric: str, among: Collection[str]) -> Cell:
    """A score in bold if it is the best `among` those shown, or with ≈ if it is tied with the best."""
    estimates = {other: estimate for other, estimate in standings.estimates(metric).items() if other in among}
    if name not in estimates:
        return Cell(next((status(record) for record in standings.unranked if record.method == name), ""))
    best = min(estimates.values(), key=lambda estimate: estimate.mean)
    is_best = not best.is_below(estimates[name])
    symbols = "" if is_best or best.beats(estimates[name]) else TIED
    if metric == standings.objective:
        symbols += marks(standings, standings.by_name[name])
    return spread_cell(estimates[name], decimals_for(estimates.values()), is_best, symbols)


def _best_control(standings: Standings, metric: str) -> Cell:
    found = [entry.overall[metric] for entry in standings.baselines if metric in entry.overall]
    best = min(found, key=lambda estimate: estimate.mean, default=None)
    return spread_cell(best, decimals_for(standings.estimates(metric).values()))
