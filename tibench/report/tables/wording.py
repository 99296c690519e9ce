"""How settings, metrics and numbers are spelled, in tables and figures alike."""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from tibench.report.ranking.statistics import Estimate, Ratio
from tibench.report.tables.document import Cell
from tibench.results.records import Setting

METRIC_TITLES = {
    "w1": "W1",
    "energy": "Energy",
    "mmd": "MMD²",
    "composition": "Composition",
    "lineage_violation": "Lineage violation",
    "fate_error": "Fate error",
}

#: The objectives, as a sentence names them.
OBJECTIVE_NAMES = {"w1": "W1", "energy": "energy distance", "fate_error": "fate error"}

#: From this size on, a number is written with an exponent.
LARGE = 1e6
#: A sentence names up to this many methods, and counts any more.
NAMED = 3


def setting_title(setting: Setting) -> str:
    """The task's name, with whatever departs from the default setting."""
    return f"{setting.task} ({', '.join(departures(setting))})" if departures(setting) else setting.task


def departures(setting: Setting) -> list[str]:
    default = Setting(setting.task)
    return [
        *([f"{setting.preset} preset"] if setting.preset != default.preset else []),
        *([f"{setting.validation} validation"] if setting.validation != default.validation else []),
        *([f"prior {setting.prior}"] if setting.prior != default.prior else []),
        *([f"{setting.objective} objective"] if setting.objective != default.objective else []),
    ]


def decimals_for(estimates: Iterable[Estimate]) -> int:
    """Decimal places that give a typical value of a column three or four digits."""
    typical = median([abs(estimate.mean) for estimate in estimates] or [0]) or 1
    return 2 if typical >= 10 else max(3, min(1 - math.floor(math.log10(typical)), 12))


def number(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if abs(value) < LARGE else f"{value:.3g}"


def mean_cell(estimate: Estimate | None, decimals: int, strong: bool = False) -> Cell:
    return Cell(number(estimate.mean, decimals), estimate.mean, strong) if estimate else Cell("")


def spread_cell(estimate: Estimate | None, decimals: int, strong: bool = False, marks: str = "") -> Cell:
    """Mean ± standard deviation over seeds."""
    if estimate is None:
        return Cell("")
    spread = "" if estimate.deviation is None else f" ± {number(estimate.deviation, decimals)}"
    return Cell(f"{number(estimate.mean, decimals)}{spread} {marks}".strip(), estimate.mean, strong)


def interval_cell(estimate: Estimate | None, decimals: int) -> Cell:
    interval = estimate.interval if estimate else None
    return Cell(" to ".join(number(end, decimals) for end in interval), interval[0]) if interval else Cell("")


def ratio_number(ratio: float) -> str:
    return number(ratio, 3)


def ratio_text(ratio: Ratio) -> str:
    interval = f" ({' to '.join(map(ratio_number, ratio.interval))})" if ratio.interval else ""
    return ratio_number(ratio.mean) + interval


def seconds_text(seconds: float) -> str:
    return number(seconds, 0 if seconds >= 10 else 1 if seconds >= 1 else 2)


def parameter(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def some(names: Sequence[str], noun: str, last: str = "and") -> str:
    """The first few names, and a count of the rest."""
    rest = [counted(len(names) - NAMED + 1, f"other {noun}")]
    return listed(names if len(names) <= NAMED else [*names[: NAMED - 1], *rest], last)


def times(values: Iterable[float], between: str = ", ") -> str:
    return between.join(f"{value:.12g}" for value in values)
