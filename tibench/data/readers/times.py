"""The one reader of times: numbers, labels such as "E7.25", "Day -2" and "210-270", durations and dates."""

import math
import re
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from tibench.data.readers.numbers import to_number
from tibench.errors import InputError
from tibench.names import caseless, label, listing, tidy

#: An accession such as HsapDv:0000020, whose digits say nothing about age.
ONTOLOGY_ID = re.compile(r"(?:\S*/)?[A-Za-z]{2,}(?:[:_. ]\d{7,}|:[A-Z]\d{4,})")
_NUMBER = r"(?:\d+(?:[.,]\d+)?|(?<![^\W\d_])\.\d+)"
_LABEL = re.compile(
    rf"(?P<before>\D*?)(?P<value>(?:(?<![^\s(\[<>=_:])-)?{_NUMBER})"
    rf"(?:(?P<between>\D*?(?:-|to|,\s)\D*?)(?P<upper>{_NUMBER}))?(?P<after>\D*)"
)
#: A duration as pandas, Python and R's hms write it.
_DURATION = re.compile(r"(?:-?\d+ days?,? \+?)?\d+:\d\d:\d\d(?:\.\d+)?")
#: A date of a typed column, as `spelt` writes it. A date typed as text has no such mark, and may be a batch's.
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d\S*")
_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_UNITS = {
    spelling: spellings[0]
    for spellings in (
        ("second", "sec", "s"),
        ("minute", "min"),
        ("hour", "hr", "h"),
        ("day", "d"),
        ("week", "wk", "w"),
        ("month", "mo", "mth"),
        ("year", "yr", "y"),
    )
    for spelling in spellings
}
#: Words that may make a time negative.
_BACKWARDS = frozenset({"before", "pre", "prior", "ago", "minus", "neg"})
#: A date typed as one number, whose differences are days only within a month.
_DIGIT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_REMEDY = 'Give the label a number, as in times = { "LABEL" = 3 }, or leave its cells out with drop.'


class UnreadableTimes(InputError):
    """Labels that a `times` table would settle."""


class _Reading(NamedTuple):
    value: float
    unit: frozenset[str]
    #: What sets the label apart from others of equal value: the end of a range, or a sign such as ">".
    detail: tuple[str, ...] = ()
    #: The text before the number.
    prefix: str = ""


def spelt(value: object) -> str:
    """A value of any type that pandas or numpy stores, as a label."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    elif isinstance(value, timedelta | np.timedelta64):
        value = pd.Timedelta(value)
    elif isinstance(value, date | np.datetime64 | pd.Period):
        value = (value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)).isoformat()
    return label(value)


def parse_times(
    labels: Iterable[str], where: str, decimal: str = ".", notes: list[str] | None = None
) -> dict[str, float]:
    """Map each label to its number. A range counts as its lower edge, so "< 100" is 0.

    Args:
        notes: Receives a sentence for each choice that the labels leave open.
    """
    labels, notes = list(labels), [] if notes is None else notes
    if clock := _clock_times(labels, notes):
        return clock
    if all(map(_DIGIT_DATE.fullmatch, labels)) and len({text[:6] for text in labels}) > 1:
        raise UnreadableTimes(f'{where}: the time "{labels[0]}" looks like a date, and not like a number. {_REMEDY}')
    readings: dict[str, _Reading] = {}
    for text in labels:
        if ONTOLOGY_ID.fullmatch(text):
            raise UnreadableTimes(
                f'{where}: "{text}" is an ontology id, whose digits are not a time. Use the column that names the '
                f'stages, or give each id a number, as in times = {{ "{text}" = 3 }}.'
            )
        if (reading := _read(text, decimal)) is None:
            raise UnreadableTimes(f'{where}: the time "{text}" is not one number or range. {_REMEDY}')
        if reading.value and reading.unit & _BACKWARDS:
            raise UnreadableTimes(f'{where}: the sign of "{text}" is ambiguous, since a word may reverse it. {_REMEDY}')
        readings[text] = reading

    # Zero is the same time in every unit of the clock.
    clock_units = set(_UNITS.values())
    units = {reading.unit: text for text, reading in readings.items() if reading.value or reading.unit - clock_units}
    if len(units) > 1:
        first, second, *_ = units.values()
        raise UnreadableTimes(f'{where}: the times "{first}" and "{second}" are in different units. {_REMEDY}')
    negative, doubtful = _hyphens(readings)
    values = {text: -reading.value if text in negative else reading.value for text, reading in readings.items()}
    by_value: dict[float, str] = {}
    for text, value in values.items():
        other = by_value.setdefault(value, text)
        if readings[other].detail != readings[text].detail:
            raise UnreadableTimes(f'{where}: the times "{other}" and "{text}" both read as {value:g}. {_REMEDY}')
    if doubtful:
        mark = "a dot, which R writes for a minus" if readings[doubtful[0]].prefix.endswith(".") else "a hyphen"
        raise UnreadableTimes(
            f'{where}: the sign of "{doubtful[0]}" is ambiguous, since only some labels have {mark}. {_REMEDY}'
        )
    if marks := [text for text in labels if re.fullmatch("-9{2,}", text)]:
        notes.append(f'{marks[0]} is read as a time. If it stands for none, set missing = ["{marks[0]}"].')
    if negative:
        notes.append(f"The hyphen of {listing(negative)} is read as a minus sign; set times to overrule.")
    return values


def read_time(value: object, known: Mapping[str, float], where: str = "time") -> float:
    """One time, on the scale of a column whose labels were read as `known`.

    A number stands for itself. Anything else is a label of the column, or is written as they are.
    """
    text = spelt(value)
    by_name = {caseless(name): number for name, number in known.items()}
    if isinstance(value, str | bytes) and caseless(text) in by_name:
        return by_name[caseless(text)]
    if math.isfinite(number := to_number(text)):
        return tidy(number)
    if text in known:
        return known[text]
    if (seconds := _seconds(text)) is not None:
        scale = [(at, number) for name, number in known.items() if (at := _seconds(name)) is not None]
        if len(scale) > 1 and all(bool(_INSTANT.match(name)) == bool(_INSTANT.match(text)) for name in known):
            (start, first), (end, last) = min(scale), max(scale)
            return tidy(first + (last - first) * (seconds - start) / (end - start))
    elif (reading := _read(text, ".")) is not None:
        # Labels that `times` renumbered say nothing about their neighbours.
        alike = [name for name in known if (other := _read(name, ".")) and other.unit == reading.unit]
        try:
            values = parse_times([*alike, text], where)
        except UnreadableTimes:
            values = {}
        if alike and all(values.get(name) == known[name] for name in alike):
            return values[text]
    fitted = f", or a label like those of the data ({listing(known)})" if known else ""
    raise InputError(f'{where}: cannot read "{text}" as a time. Give one number{fitted}.')


def has_number(text: str) -> bool:
    """Whether a label could be a time."""
    return not ONTOLOGY_ID.fullmatch(text) and bool(_seconds(text) is not None or _read(text, ",") or _read(text, "."))


def _seconds(text: str) -> float | None:
    """The length of a duration, or the age of a date since 1970."""
    try:
        if _DURATION.fullmatch(text):
            return pd.Timedelta(text).total_seconds()
        return pd.Timestamp(text).timestamp() if _INSTANT.fullmatch(text) else None
    except ValueError:
        return None


def _clock_times(labels: list[str], notes: list[str]) -> dict[str, float]:
    """Durations, or dates from the first of them, in the largest unit that keeps them whole. Empty for other labels."""
    seconds = {text: at for text in labels if (at := _seconds(text)) is not None}
    dated = {bool(_INSTANT.match(text)) for text in seconds}
    if len(seconds) < len(labels) or len(dated) != 1:
        return {}
    first = min(seconds, key=seconds.__getitem__)
    origin, since = (seconds[first], f" since {first}") if True in dated else (0.0, "")
    whole = (unit for unit, size in _SECONDS.items() if not any((at - origin) % size for at in seconds.values()))
    unit = next(whole, "seconds")
    notes.append(f"Times are counted in {unit}{since}.")
    return {text: tidy((at - origin) / _SECONDS[unit]) for text, at in seconds.items()}


def _hyphens(readings: Mapping[str, _Reading]) -> tuple[list[str], list[str]]:
    """Of the labels like "D-2", those that are negative, and those that may be.

    The hyphen only separates if every label has it or a zero does, and is a sign beside "D0" or "D+3".
    R's make.names turns "D-2" into "D.2", which may therefore be negative beside "D3".
    """
    plain = {reading.prefix + "." for reading in readings.values() if reading.prefix}
    if dotted := [text for text, reading in readings.items() if reading.prefix in plain and reading.value]:
        return [], dotted
    hyphened = {text: reading for text, reading in readings.items() if reading.prefix.rstrip().endswith("-")}
    others = [reading for text, reading in readings.items() if reading.prefix and text not in hyphened]
    if not others or not all(reading.value for reading in hyphened.values()):
        return [], []
    origins = {other.prefix.removesuffix("+") + "-" for other in others if not other.value or "+" in other.prefix}
    return (list(hyphened), []) if all(each.prefix in origins for each in hyphened.values()) else ([], list(hyphened))


def _read(text: str, decimal: str) -> _Reading | None:
    if math.isfinite(value := to_number(text, decimal)):
        return _Reading(tidy(value), frozenset())
    plain = re.sub("[–—‐‑]", "-", text.casefold()).replace("−", " -")
    match = _LABEL.fullmatch(re.sub(r"(?<=\d)(?:st|nd|rd|th)(?![a-z])|\(s\)", "", plain))
    if match is None or re.fullmatch(r"\d{4}-\d\d", plain):  # a month of the calendar is no range
        return None
    # Three digits after a comma could be thousands, which only the file's own decimal mark can settle.
    value = to_number(match["value"], decimal if re.search(r"[.,]\d{3}$", match["value"]) else ",")
    if not math.isfinite(value):
        return None
    words = re.findall(r"[^\W\d_]+", f"{match['before']} {match['between'] or ''} {match['after']}")
    singular = (word.removesuffix("s") if len(word) > 2 and word != "minus" else word for word in words if word != "to")
    unit = frozenset(_UNITS.get(word, word) for word in singular)
    detail = (*re.findall("[<>≤≥+-]", match["before"] + match["after"]), *filter(None, [match["upper"]]))
    return _Reading(0.0 if {"<", "≤"} & set(detail) else tidy(value), unit, detail, match["before"])
