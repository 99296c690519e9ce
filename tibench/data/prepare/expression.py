"""The numbers of a source: which matrix holds its genes, and whether every value is finite."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from tibench.data.prepare.blocks import Blocks
from tibench.data.prepare.columns import gene_columns
from tibench.data.prepare.values import recognise
from tibench.data.readers.mtx import StreamedMatrix
from tibench.data.readers.source import Matrix, Source
from tibench.data.readers.spec import CellSettings
from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.names import caseless, cell_count, find, listing

#: Cells of each time, and the most times, that are read to tell what a layer holds.
PROBE_CELLS, PROBE_TIMES = 50, 50
#: A layer with values in fewer cells than this share of another layer's lacks some batch.
FILLED_SHARE = 0.9
#: From the least processed to the most.
KINDS = ("counts", "normalised", "log", "sqrt", "scaled", "mixed")


@dataclass(frozen=True, eq=False)
class Expression:
    """The genes of some cells.

    Attributes:
        origin: What messages call the matrix.
        genes: Their names, or their numbers from 1 where the source names none.
    """

    blocks: Blocks
    origin: str
    genes: np.ndarray
    notes: tuple[str, ...] = ()


def read_expression(source: Source, settings: CellSettings, rows: np.ndarray, time: np.ndarray) -> Expression:
    """The chosen layer, or a table's columns of genes, for `rows`, whose times are `time`."""
    if source.layers:
        name = _choose_layer(source, settings, rows, time)
        matrix = source.layers[name]
        check_limit("genes", matrix.shape[1], source.name)
        _require_every_cell(source, matrix)
        streamed = isinstance(matrix, StreamedMatrix) and Blocks.streamed(matrix, rows)
        blocks = streamed or Blocks.of(_take(source, name, matrix, rows))
        _require_finite(source, name, matrix, rows, blocks.walk("Checking values"))
        return Expression(blocks, name if name == "X" else f'layer "{name}"', column_names(matrix))
    if source.embeddings:
        example, found = next(iter(source.embeddings)), listing(source.embeddings)
        raise InputError(f'{source.name} has no genes. Set features = "{example}" (found {found}).')
    columns, notes = gene_columns(source, settings.label_columns)
    if not columns:
        raise InputError(f"{source.name} has no genes, embedding or numeric columns to use as features.")
    genes = np.array([str(column.name) for column in columns])
    blocks = Blocks.of(sparse.csr_matrix(finite_columns(source, columns, rows)))
    return Expression(blocks, f"the table of genes ({listing(genes)})", genes, notes)


def column_names(matrix: Matrix) -> np.ndarray:
    """As text. Columns that have no names are numbered from 1."""
    return np.array(range(1, matrix.shape[1] + 1) if matrix.columns is None else matrix.columns(), dtype=str)


def finite_columns(source: Source, columns: list[pd.Series], rows: np.ndarray) -> np.ndarray:
    """Columns of a table as a matrix."""
    x = np.column_stack([source.numbers(column.iloc[rows]) for column in columns])
    if (bad := ~np.isfinite(x)).any():
        row, at = np.argwhere(bad)[0]
        first = source.not_finite(rows[row], f'"{columns[at].name}"', columns[at].iloc[rows[row]])
        raise _widespread(first, bad.any(axis=1), [columns[at].name for at in np.flatnonzero(bad.any(axis=0))])
    return x


def finite_rows(source: Source, name: str, matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Rows of a layer or an embedding, in float64."""
    _require_every_cell(source, matrix)
    taken = _take(source, name, matrix, rows).astype(float, copy=False)
    taken.sum_duplicates()
    taken.eliminate_zeros()
    _require_finite(source, name, matrix, rows, [(np.arange(len(rows)), taken)])
    return taken


def _choose_layer(source: Source, settings: CellSettings, rows: np.ndarray, time: np.ndarray) -> str:
    """The layer asked for, or the one that holds the `values` asked for, or else the least processed usual one."""
    names = list(source.layers)
    if settings.layer is not None:
        return names[find(settings.layer, names, "layer", source.name)]
    whole = [name for name in names if not any(part in caseless(name) for part in ("spliced", "ambiguous"))]
    usual = [name for name in whole if name in ("X", "raw") or "count" in caseless(name)] or whole or names
    candidates = usual if settings.values == "auto" else list(dict.fromkeys([*usual, *whole]))
    if len(candidates) == 1:
        return candidates[0]
    times = np.unique(time)
    probed = np.isin(time, times[:: -(-len(times) // PROBE_TIMES)])
    probed &= pd.Series(time).groupby(time).cumcount().to_numpy() < PROBE_CELLS
    probes = {name: _take(source, name, source.layers[name], rows[probed]).astype(float) for name in candidates}
    # A layer that only some batches had is NaN or zero in the others.
    filled = {name: np.count_nonzero(np.nan_to_num(abs(probe).sum(axis=1), posinf=0)) for name, probe in probes.items()}
    kinds = {name: recognise(probe, time[probed]) for name, probe in probes.items() if np.isfinite(probe.data).all()}
    wanted = ("counts", "normalised") if settings.values == "counts" else (settings.values,)

    def rank(name: str) -> tuple[bool, int]:
        kind = kinds.get(name, "mixed")
        order = KINDS if settings.values == "auto" else wanted
        patchy = bool(filled[name] < FILLED_SHARE * max(filled.values()))
        return patchy, order.index(kind) if kind in order else len(order)

    return min(candidates, key=rank)


def _require_every_cell(source: Source, matrix: Matrix) -> None:
    if matrix.shape[0] != len(source.obs):
        raise InputError(
            f"{source.name} describes {len(source.obs):,} cells, but its matrix has {matrix.shape[0]:,}. "
            "One of the files is truncated or from another release: copy or download them again."
        )


def _take(source: Source, name: str, matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    try:
        taken = matrix.take(rows)
        return taken if taken.dtype.kind in "fiu" else taken.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f'{source.name}: "{name}" must hold numbers only ({error}).') from None


def _require_finite(
    source: Source, name: str, matrix: Matrix, rows: np.ndarray, blocks: Iterable[tuple[np.ndarray, sparse.csr_matrix]]
) -> None:
    first, cells, columns = None, np.zeros(len(rows), dtype=bool), np.zeros(matrix.shape[1], dtype=bool)
    for group, block in blocks:
        if len(at := np.flatnonzero(~np.isfinite(block.data))):
            bad = group[np.searchsorted(block.indptr, at, side="right") - 1]
            cells[bad] = columns[block.indices[at]] = True
            first = first or source.not_finite(rows[bad[0]], f"{block.indices[at[0]] + 1} of {name}", block.data[at[0]])
    if first:
        raise _widespread(first, cells, list(column_names(matrix)[columns]))


def _widespread(first: InputError, cells: np.ndarray, columns: list[object]) -> InputError:
    """The error for the first value that is not finite, with the advice that fits if more cells have one."""
    if cells.sum() == 1:
        return first
    return InputError(
        f"{str(first).rpartition(' Features must')[0]} Such values are in {cell_count(cells)} and {len(columns):,} of "
        f"the genes or features ({listing(columns)}), which must be plain, finite numbers. If joining batches left "
        'these gaps, join them again with join="inner", or fill the gaps with zero.'
    )
