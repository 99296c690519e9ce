"""The feature space of a task: ready columns, a ready embedding, or principal components of expression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from tibench.data.prepare.preprocess import normalise, principal_components, recognise
from tibench.data.readers.cells import GeneMap
from tibench.data.readers.columns import gene_columns
from tibench.data.readers.source import Matrix, Source
from tibench.data.readers.spec import CellSettings
from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.names import caseless, find, listing

#: Rows that are read to tell what kind of values a layer holds.
PROBE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Features:
    """The features of some cells and their way back to genes, as the fields of `Cells` with these names."""

    x: np.ndarray
    genes: GeneMap | None = None
    expression: sparse.csr_matrix | None = None
    no_genes: str = ""


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """The rows of the source that can have features, and a function from some of those rows to their features."""

    rows: np.ndarray
    embed: Callable[[np.ndarray], Features]
    notes: tuple[str, ...] = ()


def feature_space(source: Source, settings: CellSettings, rows: np.ndarray) -> FeatureSpace:
    """Genes are chosen on all of `rows`; components are fitted later, on the rows given to `embed`."""
    features = settings.features
    if isinstance(features, list):
        check_limit("features", len(features), source.name)
        columns = [source.column(name) for name in features]
        return FeatureSpace(rows, lambda kept: _columns(source, columns, kept))
    if features is not None:
        ready = {**source.layers, **source.embeddings}
        if not ready:
            raise InputError(f'{source.name} is a table, so features must list columns, as in ["{features}"].')
        name = list(ready)[find(features, ready, "embedding", source.name)]
        if len(ready[name].shape) != 2 or not ready[name].shape[1]:
            raise InputError(f'{source.name}: "{name}" has shape {ready[name].shape}. Features need one row per cell.')
        check_limit("features", ready[name].shape[1], source.name)
        own = None if name in source.embeddings else _names(ready[name])
        return FeatureSpace(rows, lambda kept: _ready(_finite_rows(source, name, ready[name], kept), name, own))

    matrix, origin, names, said = _expression(source, settings, rows)
    passed, genes, logged, notes = normalise(matrix, origin, settings)
    rows = rows[passed]

    def embed(kept: np.ndarray) -> Features:
        expression = logged[np.searchsorted(rows, kept)]
        x, loadings, mean = principal_components(expression, settings.components)
        if genes is None:
            reason = f"There is no way back to genes, since {origin} holds scaled values."
            return Features(x, no_genes=f"{reason} Set layer to one of counts or of log-normalised expression.")
        return Features(x, GeneMap(np.array(names[genes], dtype=str), loadings, mean), expression)

    return FeatureSpace(rows, embed, (*notes, *said))


def _ready(matrix: sparse.csr_matrix, name: str, genes: pd.Index | None) -> Features:
    if genes is None or recognise(matrix) != "log":
        reason = f'There is no way back to genes, since "{name}" is not log-normalised expression. Leave features out.'
        return Features(matrix.toarray(), no_genes=reason)
    return Features(matrix.toarray(), _identity(np.array(genes, dtype=str)), matrix)


def _identity(names: np.ndarray) -> GeneMap:
    return GeneMap(names, np.eye(len(names)), np.zeros(len(names)))


def _columns(source: Source, columns: list[pd.Series], rows: np.ndarray) -> Features:
    x, names = _numbers(source, columns, rows), np.array([str(column.name) for column in columns])
    return Features(x, _identity(names), sparse.csr_matrix(x))


def _expression(
    source: Source, settings: CellSettings, rows: np.ndarray
) -> tuple[sparse.csr_matrix, str, pd.Index, tuple[str, ...]]:
    """The genes of `rows`, what messages call them, and their names."""
    if source.layers:
        name = _choose_layer(source, settings)
        check_limit("genes", source.layers[name].shape[1], source.name)
        origin = name if name == "X" else f'layer "{name}"'
        genes = _names(source.layers[name])
        return _finite_rows(source, name, source.layers[name], rows), origin, genes, ()
    if source.embeddings:
        example, found = next(iter(source.embeddings)), listing(source.embeddings)
        raise InputError(f'{source.name} has no genes. Set features = "{example}" (found {found}).')
    columns, notes = gene_columns(source, settings.label_columns)
    if not columns:
        raise InputError(f"{source.name} has no genes, embedding or numeric columns to use as features.")
    genes = pd.Index([column.name for column in columns])
    return sparse.csr_matrix(_numbers(source, columns, rows)), f"the table of genes ({listing(genes)})", genes, notes


def _choose_layer(source: Source, settings: CellSettings) -> str:
    """The layer asked for. Otherwise the least processed of X, a layer named for counts, and raw."""
    names = list(source.layers)
    if settings.layer is not None:
        return names[find(settings.layer, names, "layer", source.name)]
    counts = [name for name in names if "count" in caseless(name) and "spliced" not in caseless(name)]
    candidates = [name for name in names if name in ("X", "raw", *counts)] or names
    if len(candidates) == 1 or settings.values != "auto":
        return candidates[0]
    probe = np.arange(min(PROBE_ROWS, len(source.obs)))
    order = ["counts", "normalised", "log", "scaled"]
    return min(candidates, key=lambda name: order.index(recognise(source.layers[name].take(probe))))


def _names(matrix: Matrix) -> pd.Index:
    return pd.RangeIndex(matrix.shape[1]) if matrix.columns is None else pd.Index(matrix.columns())


def _numbers(source: Source, columns: list[pd.Series], rows: np.ndarray) -> np.ndarray:
    x = np.column_stack([source.numbers(column.iloc[rows]) for column in columns])
    if not np.isfinite(x).all():
        row, at = np.argwhere(~np.isfinite(x))[0]
        raise source.not_finite(rows[row], f'"{columns[at].name}"', columns[at].iloc[rows[row]])
    return x


def _finite_rows(source: Source, name: str, matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    if matrix.shape[0] != len(source.obs):
        raise InputError(
            f"{source.name} describes {len(source.obs):,} cells, but its matrix has {matrix.shape[0]:,}. "
            "One of the files is truncated or from another release: copy or download them again."
        )
    try:
        taken = matrix.take(rows).astype(float, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f'{source.name}: "{name}" must hold numbers only ({error}).') from None
    taken.sum_duplicates()
    taken.eliminate_zeros()
    if not (finite := np.isfinite(taken.data)).all():
        at = finite.argmin()
        row = np.searchsorted(taken.indptr, at, side="right") - 1
        raise source.not_finite(rows[row], f"{taken.indices[at] + 1} of {name}", taken.data[at])
    return taken
