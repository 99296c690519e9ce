"""A first guess at a task for a user's file, from the names and values of its columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tibench.data.prepare.annotations import annotate
from tibench.data.prepare.features import numeric_columns
from tibench.data.readers.source import Source
from tibench.data.readers.spec import CellSettings
from tibench.data.readers.times import has_number
from tibench.errors import InputError
from tibench.names import caseless, label, listing
from tibench.task import Task

#: For each role, patterns that the name of its column may match, the most telling first.
PATTERNS = {
    "time": (r"time|\b(days?|stage|age|hours?|weeks?|[hd]p[fi]|t)\b",),
    "cell_type": (r"cell ?type|^type$", r"annot|\b(type|label|state|identity|class)s?\b", r"cluster|leiden|louvain"),
    "sample": (r"sample|^embryo( id)?$", r"\brep(licate)?\b|donor|animal|patient|^mouse( id)?$", r"batch|orig ident"),
}
#: A column with one of these words was derived from the one that is wanted, or is its draft.
DERIVED = r"pseudo|latent|\b(raw|cluster|score|colou?r)\b"
#: With more distinct values than this, a column is a measurement or a name, and no label.
MOST_VALUES = {"time": 200, "cell_type": 1000, "sample": 10_000}
#: The columns of an embedding saved as a table, the most faithful kind first.
EMBEDDINGS = (r"(x )?pca? ?\d+", r"(x )?umap ?(\d+|[xyz])", r"(x )?t ?sne ?(\d+|[xyz])")
IDENTIFIERS = r"(cell )?(id|index|row|barcode|number)|cell"
#: From this many columns of whole numbers on, a table is taken to hold counts of genes.
FEWEST_GENES = 20
#: Stand for "no value" when columns are compared.
MISSING = {"", *map(caseless, CellSettings.model_fields["missing"].default)}


@dataclass(frozen=True, eq=False)
class Proposal:
    """Settings that are known to give a valid split.

    Attributes:
        others: For each role, the other columns or embeddings that could fill it.
        counts: Cells by type (rows) and time (columns).
    """

    settings: CellSettings
    others: dict[str, list[str]]
    counts: pd.DataFrame
    notes: tuple[str, ...]


def propose(source: Source, given: dict[str, str | None]) -> Proposal:
    """Choose a column for each role that `given` leaves open."""
    chosen = {role: label(source.column(name).name) for role, name in given.items() if name is not None}
    others = {}
    for role in PATTERNS:
        others[role] = _candidates(source, role, chosen.values())
        if role not in chosen and others[role]:
            chosen[role] = others[role].pop(0)
        elif role not in chosen and role != "sample":
            raise InputError(
                f"No column of {source.name} looks like the {role.replace('_', ' ')} (found "
                f"{listing(source.obs.columns)}). Name one with --{role.replace('_', '-')} COLUMN."
            )
    timeless = [text for text in _values(source, chosen["time"]) if not has_number(text)]
    features = _features(source, [*chosen.values(), *(name for names in others.values() for name in names)])
    others["features"] = [name for name in source.embeddings if name != features]
    drop = {chosen["time"]: timeless} if timeless else {}
    settings = CellSettings.model_validate({**chosen, "features": features, "drop": drop})

    cells = annotate(source, settings)
    time, cell_type = cells.time[cells.usable], cells.cell_type[cells.usable]
    if len(times := np.unique(time)) < 3:
        raise InputError(
            f'{source.name}: column "{settings.time}" has the times {listing(times)}. A task needs three: two to train '
            "on and one between them to hold out. Name another column with --time COLUMN."
        )
    sample = None if cells.sample is None else cells.sample[cells.usable]
    # The split does not depend on the features, which can take minutes to compute.
    split = Task(source.name, time[:, None], time, cell_type, ((times[0], times[-1]),), sample=sample).split()
    notes = (*source.notes, *cells.notes, *split.notes, *split.warnings)
    return Proposal(settings, others, pd.crosstab(cell_type, time), notes)


def _words(name: object) -> str:
    return re.sub(r"[\W_]+", " ", caseless(name)).strip()


def _values(source: Source, name: str) -> list[str]:
    return [text for text in pd.unique(source.labels(name)) if caseless(text) not in MISSING]


def _candidates(source: Source, role: str, taken: Iterable[str]) -> list[str]:
    """The columns that could fill a role, best first."""
    ranked = []
    for name in [label(name) for name in source.obs.columns if label(name) not in taken]:
        rank = next((i for i, pattern in enumerate(PATTERNS[role]) if re.search(pattern, _words(name))), None)
        if rank is None or source.column(name).nunique() > MOST_VALUES[role]:
            continue
        values = _values(source, name)
        derived = bool(re.search(DERIVED, _words(name)))
        if role == "time" and (numbered := sum(map(has_number, values))):
            # Bins make fuller snapshots than the estimates that they were cut from.
            ranked.append(((numbered < 3, derived, numbered < len(values), len(values)), name))
        elif role != "time" and values:
            ranked.append(((len(values) < 2, derived, bool(rank), rank), name))
    return [name for _, name in sorted(ranked, key=lambda entry: entry[0])]


def _features(source: Source, labels: list[str]) -> str | list[str] | None:
    """None stands for preprocessing the genes."""
    if "X_pca" in source.embeddings:
        return "X_pca"
    if source.layers:
        return None
    if source.embeddings:
        return next(iter(source.embeddings))
    numeric = numeric_columns(source, labels)
    columns = [column for column in numeric if not re.fullmatch(IDENTIFIERS, _words(column.name))]
    if not columns:
        raise InputError(f"{source.name} has no genes, embedding or numeric columns to use as features.")
    names = [label(column.name) for column in columns]
    if len(columns) >= FEWEST_GENES and all((source.numbers(column) % 1 == 0).all() for column in columns):
        return None
    embeddings = ([name for name in names if re.fullmatch(pattern, _words(name))] for pattern in EMBEDDINGS)
    return next((found for found in embeddings if len(found) > 1), names)
