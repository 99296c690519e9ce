"""Which numeric columns of a table measure the cells, and which only describe them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from tibench.data.readers.source import Source
from tibench.names import caseless, label, listing

#: Rows that decide whether a column holds numbers.
PROBE_ROWS = 200
#: From this many columns on, a table can hold genes.
FEWEST_GENES = 20
#: The columns of an embedding saved as a table, the most faithful kind first.
EMBEDDINGS = (r"(x )?pca? ?\d+", r"(x )?umap ?(\d+|[xyz])", r"(x )?(t ?sne|fa|fle|phate|dc|diffmap) ?(\d+|[xyz])")
#: Words of the ids, quality measures and labels that Seurat, scanpy, scater and monocle write. No gene symbol has one:
#: ID1 and MT-CO1 do not match.
_DESCRIBING = re.compile(
    r"\b(id|idx|index|barcodes?|unnamed|ident|cellid|row(name|num)?s?)\b|^(cell|obs)( (number|no|name))?$"
    r"|^unnamed|^level 0$|^(n|num) ?(counts?|features?|genes?|umis?|reads?)\b|^(sum|total|detected|depth|umis?|reads)$"
    r"|\b(total|percent|pct|perc|fraction|ratio|mito|ribo|log1p|qc|lib(rary)? ?size|size ?factors?)\b"
    r"|\b(scores?|phase|prob(ability)?|snn res|stripped|umi counts?|genes detected|complexity|entropy)\b"
    r"|cluster|leiden|louvain|doublet|scrublet|pseudotime|timepoint|cell ?type|annotation"
    r"|\b(time|days?|hours?|weeks?|stage|age|[hd]p[fi]|type|identity|labels?|class|state|group|condition|treatment|genotype|sex)\b"
    r"|\b(samples?|batch|rep|replicate|donor|patient|embryo|animal|plate|well|lane|library|pool)\b"
)


def words(name: object) -> str:
    """A column's name in lower case, with one space between its words however they were joined."""
    return re.sub(r"[\W_]+", " ", caseless(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label(name)))).strip()


def _describes(name: str) -> bool:
    return bool(_DESCRIBING.search(name)) and not re.fullmatch(r"[a-z]{2,3} \d+", name)  # the worm's genes, as age-1


def numeric_columns(source: Source, labels: Iterable[str]) -> tuple[list[pd.Series], list[str]]:
    """The columns besides `labels` that hold mostly numbers: the measurements, and the names of the others."""
    skipped = {"", "unnamed: 0", *map(caseless, labels)}
    named = [column for name, column in source.obs.items() if caseless(name) not in skipped]
    probes = [(column, source.numbers(column.iloc[:PROBE_ROWS])) for column in named]
    probes = [(column, values) for column, values in probes if np.isfinite(values).mean() > 0.5]
    kept = [(column, values) for column, values in probes if not _describes(words(column.name))]
    if len(kept) > FEWEST_GENES:
        total = np.nansum([values for _, values in kept], axis=0)
        counts = not any((values < 0).any() for _, values in kept)
        # Whatever their names, row numbers rise by one, and a cell's total outweighs all its genes.
        kept = [
            (column, values)
            for column, values in kept
            if not (len(values) > 5 and ((np.diff(values) == 1).all() or (counts and (2 * values >= total).all())))
        ]
    measured = {id(column) for column, _ in kept}
    return [column for column, _ in kept], [label(column.name) for column, _ in probes if id(column) not in measured]


def embeddings(columns: Iterable[pd.Series]) -> list[list[str]]:
    """The names of the columns of each embedding in a table, the most faithful first."""
    names = {label(column.name): words(column.name) for column in columns}
    found = ([name for name, plain in names.items() if re.fullmatch(pattern, plain)] for pattern in EMBEDDINGS)
    return [group for group in found if len(group) > 1]


def gene_columns(source: Source, labels: Iterable[str]) -> tuple[list[pd.Series], tuple[str, ...]]:
    """The columns of a table that count as genes, and a note on the numeric ones that do not."""
    columns, others = numeric_columns(source, labels)
    embedded = [name for group in embeddings(columns) for name in group]
    if len(columns) - len(embedded) >= FEWEST_GENES:
        columns, others = [column for column in columns if label(column.name) not in embedded], others + embedded
    note = f"Not taken for genes, as ids, quality measures, labels or coordinates: {listing(others)}."
    return columns, (f"{note} List the columns in features to overrule.",) if others else ()
