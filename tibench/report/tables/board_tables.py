"""The tables of one board."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from tibench.report.ranking.standings import Entry, Standings
from tibench.report.tables import cautions
from tibench.report.tables.document import Block, Bullets, Cell, Commands, Table
from tibench.report.tables.wording import (
    METRIC_TITLES,
    decimals_for,
    interval_cell,
    mean_cell,
    number,
    parameter,
    spread_cell,
    times,
)
from tibench.results.records import NOISE_REFERENCE, NOT_APPLICABLE, MethodRecord
from tibench.scoring import VARIANCE_RATIO

UNTYPED = "The task has no cell types, so composition, lineage violation and the figures of types are skipped."
INAPPLICABLE, NOT_RUN = "not applicable", "not run"


def ranking(standings: Standings) -> Table:
    rows = []
    for entry in standings.ranked:
        rank = standings.rank(entry)
        ties = ", ".join(map(str, sorted({standings.rank(other) for other in standings.tied_with(entry)})))
        rows.append({"Rank": Cell(str(rank), rank), **_summary(standings, entry, ties)})
    return Table.of("", rows)


def controls(standings: Standings) -> Table:
    return Table.of("Controls, outside the ranking", [_summary(standings, entry) for entry in standings.controls])


def unranked(standings: Standings, title: str = "Not ranked", expected: Iterable[str] = ()) -> Table:
    """`expected` names methods that are listed even if the board has no record of them."""
    rows = [
        {
            "Method": Cell(record.method),
            "Status": Cell(status(record)),
            "Reason": Cell(reason(record)),
            "Log": Cell(record.log),
        }
        for record in standings.unranked
    ]
    rows += [
        {"Method": Cell(name), "Status": Cell(NOT_RUN), "Reason": Cell(""), "Log": Cell("")}
        for name in expected
        if absence(standings, name) == NOT_RUN
    ]
    return Table.of(title, rows)


def absence(standings: Standings, method: str) -> str:
    """Why a board does not rank a method, in a word or two. Empty if it does."""
    if method in standings.by_name:
        return ""
    return next((status(record) for record in standings.unranked if record.method == method), NOT_RUN)


def status(record: MethodRecord) -> str:
    """The status of a record that is not ranked."""
    if record.status == "skipped" and record.reason.startswith(NOT_APPLICABLE):
        return INAPPLICABLE
    return "incomplete" if record.status == "ok" else record.status


def reason(record: MethodRecord) -> str:
    """Why a record is not ranked."""
    if record.status != "ok":
        return record.reason.removeprefix(NOT_APPLICABLE)
    return "a time has too few test cells to halve" if record.method == NOISE_REFERENCE else "a score is missing"


def by_time(standings: Standings, metric: str) -> Table:
    """One metric with its interval, and at each held-out time."""
    decimals, title = _decimals(standings, metric), METRIC_TITLES[metric]
    held_out = standings.board.held_out if len(standings.board.held_out) > 1 else ()
    rows, caption = [], title
    for entry in (entry for entry in standings.entries if metric in entry.overall):
        overall = entry.overall[metric]
        row = {
            "Method": Cell(entry.name),
            title: spread_cell(overall, decimals, _is_best(standings, entry, metric)),
            "Variance ratio": mean_cell(entry.overall.get(VARIANCE_RATIO) if metric == "w1" else None, 2),
            _interval_heading(metric): interval_cell(overall, decimals),
        }
        for time in held_out:
            cell = mean_cell(entry.by_time.get((metric, time)), decimals)
            if metric == "w1" and (variance := entry.by_time.get((VARIANCE_RATIO, time))):
                cell = replace(cell, text=f"{cell.text} ({number(variance.mean, 2)})")
                caption = "W1, with the variance ratio at each time in brackets"
            row[f"At {times([time])}"] = cell
        rows.append(row)
    return Table.of(caption, rows, metric)


def tuning(standings: Standings) -> Table:
    """What each method ran with, and what it or the scorer has to say about the result."""
    rows, heading = [], f"Validation {METRIC_TITLES[standings.objective]}"
    for entry in standings.entries:
        record, validation = entry.record, entry.record.validation.get(standings.objective)
        notes = [*record.notes]
        if not record.converged:
            notes.append("its solver did not converge")
        if rivals := standings.unbeaten_controls(entry):
            notes.append(f"does not beat {_names(rivals)}")
        if rivals := standings.hollow_wins(entry):
            notes.append(f"lower W1 but a worse energy distance than {_names(rivals)}")
        if entry in standings.ranked or notes:
            rows.append(
                {
                    "Method": Cell(entry.name),
                    "Hyperparameters": Cell(hyperparameters(record) or "defaults"),
                    "Trials": Cell(f"{record.trials} of {record.budget}", record.trials),
                    heading: Cell("" if validation is None else f"{validation:.4g}", validation),
                    "Seeds": Cell(str(record.seeds), record.seeds),
                    "Notes": Cell("; ".join(notes)),
                }
            )
    return Table.of("", rows)


def hyperparameters(record: MethodRecord) -> str:
    return ", ".join(
        f"{name}={parameter(value)}{' (fixed)' if name in record.fixed else ''}"
        for name, value in sorted(record.params.items())
    )


def provenance(records: Sequence[MethodRecord]) -> list[Block]:
    """The commands, hardware and package versions behind these records."""
    made = [record.provenance for record in records]
    versions = sorted({f"{package} {version}" for one in made for package, version in one.versions.items()})
    facts = [f"Hardware: {hardware}" for hardware in sorted({one.hardware for one in made})]
    return [Commands(sorted({one.command for one in made})), Bullets([*facts, f"Versions: {', '.join(versions)}"])]


def _summary(standings: Standings, entry: Entry, ties: str = "") -> dict[str, Cell]:
    def columns(metric: str) -> dict[str, Cell]:
        cell = spread_cell if metric == standings.objective else mean_cell
        score = cell(entry.overall.get(metric), _decimals(standings, metric), _is_best(standings, entry, metric))
        beside = {"Variance ratio": mean_cell(entry.overall.get(VARIANCE_RATIO), 2)} if metric == "w1" else {}
        return {METRIC_TITLES[metric]: score, **beside}

    row = {
        "Method": Cell(entry.name),
        **columns(standings.objective),
        _interval_heading(standings.objective): interval_cell(entry.score, _decimals(standings, standings.objective)),
        "Tied with rank": Cell(ties),
        "Marks": Cell(cautions.marks(standings, entry)),
    }
    for metric in METRIC_TITLES:
        row |= columns(metric)
    seconds = mean_cell(entry.overall.get("fit_seconds"), 2)
    return row | {"Fit (s)": seconds, "Given only": Cell(cautions.shortfall(standings, entry))}


def _interval_heading(metric: str) -> str:
    """The variance ratio stands between W1 and its interval."""
    return "95% interval of W1" if metric == "w1" else "95% interval"


def _decimals(standings: Standings, metric: str) -> int:
    return decimals_for(entry.overall[metric] for entry in standings.entries if metric in entry.overall)


def _is_best(standings: Standings, entry: Entry, metric: str) -> bool:
    estimates = standings.estimates(metric)
    return entry.name in estimates and not any(other.is_below(estimates[entry.name]) for other in estimates.values())


def _names(entries: Iterable[Entry]) -> str:
    return ", ".join(entry.name for entry in entries)
