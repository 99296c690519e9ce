"""The time, type and sample of each cell in a source, and which cells a task leaves out."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tibench.data.readers.source import Source
from tibench.data.readers.spec import CellSettings
from tibench.data.readers.times import parse_times
from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.lineage import UNLABELLED
from tibench.names import caseless, cell_count, listing, tidy, unknown

#: The sample of cells that name none.
NO_SAMPLE = "(no sample)"


@dataclass(frozen=True, eq=False)
class Annotations:
    """One entry per row of the source. Only `usable` rows pass the filters and have both a time and a type."""

    usable: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray
    sample: np.ndarray | None
    notes: tuple[str, ...]


def annotate(source: Source, settings: CellSettings) -> Annotations:
    """Read the label columns, and apply `keep` and `drop`."""
    check_limit("cells", len(source.obs), source.name)
    notes: list[str] = []
    usable = matching(source, settings.keep)
    if not usable.all():
        notes.append(f"Left out {cell_count(~usable)} of another {listing(settings.keep)}.")
    for column, values in settings.drop.items():
        if (lost := usable & _among(source.labels(column), values)).any():
            notes.append(f"Left out {cell_count(lost)} whose {column} is {listing(values)}.")
        usable &= ~lost

    time_labels = source.labels(settings.time)
    cell_type = np.full(len(usable), UNLABELLED, dtype=object)
    if settings.cell_type is not None:
        cell_type = source.labels(settings.cell_type)
    if settings.keep_unlabelled:
        cell_type[_blank(cell_type, settings.missing, settings.named_types)] = UNLABELLED
    for what, labels, named in (("time", time_labels, settings.times), ("type", cell_type, settings.named_types)):
        blank = _blank(labels, settings.missing, named)
        if (lost := usable & blank).any():
            spelt = listing(f'"{text}"' for text in pd.unique(labels[lost]) if text)
            remedy = f" Set missing = [] if {spelt} is a real label." if any(labels[lost]) else ""
            notes.append(f"Left out {cell_count(lost)} with no {what}.{remedy}")
        usable &= ~blank
        labels[blank] = ""
    if not usable.any():
        raise InputError(f"{source.name} has no cell with both a time and a type. {' '.join(notes)}".strip())
    check_limit("cell types", len(pd.unique(cell_type[usable])), source.name)
    cell_type = _respell(cell_type, settings.named_types, notes)

    sample = None
    if settings.sample is not None:
        sample = source.labels(settings.sample)
        blank = _blank(sample, settings.missing, ())
        if (lost := usable & blank).any():
            notes.append(f'The sample "{NO_SAMPLE}" stands for {cell_count(lost)} without one.')
        sample = _respell(np.where(blank, NO_SAMPLE, sample), (), notes)

    given = {caseless(text): tidy(value) for text, value in settings.times.items()}
    present = pd.unique(time_labels[usable])
    where = f'{source.name}, column "{settings.time}"'
    values_of = parse_times((text for text in present if caseless(text) not in given), where, source.decimal)
    values_of |= {text: given[caseless(text)] for text in present if caseless(text) in given}
    time = pd.Series(time_labels).map(values_of).to_numpy(dtype=float)
    return Annotations(usable, time, cell_type, sample, tuple(notes))


def matching(source: Source, wanted: Mapping[str, list[str]]) -> np.ndarray:
    """Which rows hold one of the wanted values in every named column."""
    rows = np.ones(len(source.obs), dtype=bool)
    for column, values in wanted.items():
        labels = source.labels(column)
        present = pd.unique(labels)
        for value in values:
            if caseless(value) not in map(caseless, present):
                raise unknown(value, present, "value", f'{source.name}, column "{column}",')
        rows &= _among(labels, values)
    return rows


def _among(labels: np.ndarray, values: Collection[str]) -> np.ndarray:
    folded = set(map(caseless, values))
    codes, texts = pd.factorize(labels)
    return np.array([caseless(text) in folded for text in texts], dtype=bool)[codes]


def _blank(labels: np.ndarray, missing: Collection[str], named: Collection[str]) -> np.ndarray:
    """A label such as "NA" means no value, unless the task itself names it."""
    return _among(labels, {"", *map(caseless, missing)} - set(map(caseless, named)))


def _respell(labels: np.ndarray, named: Collection[str], notes: list[str]) -> np.ndarray:
    """Give labels that differ only in case one spelling: the task's, or else the commonest.

    A task that names two such spellings keeps them apart.
    """
    in_task, in_data = defaultdict(set), defaultdict(list)
    for name in named:
        in_task[caseless(name)].add(name)
    for text in pd.Series(labels).value_counts().index:
        in_data[caseless(text)].append(text)
    spelling: dict[str, str] = {}
    for key, texts in in_data.items():
        if len(in_task[key]) > 1:
            spelling |= {text: text for text in texts}
            continue
        spelling |= dict.fromkeys(texts, min(in_task[key], default=texts[0]))
        if len(texts) > 1:
            notes.append(
                f'The labels {listing(texts)} differ only in letter case, and count as "{spelling[texts[0]]}".'
            )
    return pd.Series(labels).map(spelling).to_numpy()
