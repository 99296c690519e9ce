"""Time labels such as "2", "E7.25", "Day 10", "24hpf" and "210-270", read as numbers."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from tibench.data.readers.numbers import to_number
from tibench.errors import InputError
from tibench.names import tidy

_NUMBER = r"(?:\d+(?:[.,]\d+)?|(?<![^\W\d_])\.\d+)"
_LABEL = re.compile(
    rf"(?P<before>\D*?)(?P<value>(?:(?<![^\s(<>=])-)?{_NUMBER})"
    rf"(?:(?P<between>\D*?(?:-|to|,\s)\D*?)(?P<upper>{_NUMBER}))?(?P<after>\D*)"
)
_UNITS = {
    spelling: spellings[0]
    for spellings in (
        ("minutes", "minute", "mins", "min"),
        ("hours", "hour", "hrs", "hr", "h"),
        ("days", "day", "d"),
        ("weeks", "week", "wks", "wk", "w"),
    )
    for spelling in spellings
}


class _Reading(NamedTuple):
    value: float
    unit: frozenset[str]
    #: What sets the label apart from others of equal value: the end of a range, or a sign such as ">".
    detail: tuple[str, ...] = ()


def parse_times(labels: Iterable[str], where: str, decimal: str = ".") -> dict[str, float]:
    """Map each label to its number. A range counts as its lower edge, so "< 100" is 0."""
    remedy = 'Give the label a number, as in times = { "LABEL" = 3 }, or leave its cells out with drop.'
    readings: dict[str, _Reading] = {}
    for text in labels:
        if (reading := _read(text, decimal)) is None:
            raise InputError(f'{where}: the time "{text}" is not one number or range. {remedy}')
        readings[text] = reading

    # A bare zero is the same time in every unit.
    units = {reading.unit: text for text, reading in readings.items() if reading.unit or reading.value}
    if len(units) > 1:
        first, second, *_ = units.values()
        raise InputError(f'{where}: the times "{first}" and "{second}" are in different units. {remedy}')
    by_value: dict[float, str] = {}
    for text, reading in readings.items():
        other = by_value.setdefault(reading.value, text)
        if readings[other].detail != reading.detail:
            raise InputError(f'{where}: the times "{other}" and "{text}" both read as {reading.value:g}. {remedy}')
    return {text: reading.value for text, reading in readings.items()}


def has_number(text: str) -> bool:
    """Whether a label could be a time."""
    return _read(text, ",") is not None or _read(text, ".") is not None


def _read(text: str, decimal: str) -> _Reading | None:
    if math.isfinite(value := to_number(text, decimal)):
        return _Reading(tidy(value), frozenset())
    match = _LABEL.fullmatch(re.sub("[−–—]", "-", text.casefold()))
    if match is None:
        return None
    # Three digits after a comma could be thousands, which only the file's own decimal mark can settle.
    value = to_number(match["value"], decimal if re.search(r"[.,]\d{3}$", match["value"]) else ",")
    if not math.isfinite(value):
        return None
    words = re.findall(r"[^\W\d_]+", f"{match['before']} {match['between'] or ''} {match['after']}")
    unit = frozenset(_UNITS.get(word, word) for word in words if word != "to")
    detail = (*re.findall("[<>≤≥+-]", match["before"] + match["after"]), *filter(None, [match["upper"]]))
    return _Reading(0.0 if {"<", "≤"} & set(detail) else tidy(value), unit, detail)
