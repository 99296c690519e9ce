"""The feature space of a task: ready columns, a ready embedding, or principal components of expression."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from tibench.data.prepare.annotations import Annotations
from tibench.data.prepare.expression import column_names, finite_columns, finite_rows, read_expression
from tibench.data.prepare.preprocess import normalise, principal_components, without_negatives
from tibench.data.prepare.values import decide, recognise, survey
from tibench.data.readers.cells import GeneMap
from tibench.data.readers.source import Source
from tibench.data.readers.spec import CellSettings
from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.names import find


@dataclass(frozen=True, eq=False)
class Features:
    """The features of some cells and their way back to genes, as the fields of `Cells` with these names."""

    x: np.ndarray
    genes: GeneMap | None = None
    expression: sparse.csr_matrix | None = None
    no_genes: str = ""

    def of(self, cells: np.ndarray) -> "Features":
        """Those of some of the cells, in the same space."""
        return replace(self, x=self.x[cells], expression=None if self.expression is None else self.expression[cells])


@dataclass(frozen=True, eq=False)
class FeatureSpace:
    """The rows of the source that can have features, and a function from some of those rows to their features."""

    rows: np.ndarray
    embed: Callable[[np.ndarray], Features]
    notes: tuple[str, ...] = ()


def feature_space(source: Source, settings: CellSettings, cells: Annotations) -> FeatureSpace:
    """Genes are chosen on all usable cells; components are fitted later, on the rows given to `embed`."""
    features, rows = settings.features, np.flatnonzero(cells.usable)
    if features is None:
        return _components(source, settings, cells, rows)
    if isinstance(features, list):
        check_limit("features", len(features), source.name)
        columns = [source.column(name) for name in features]
        names = np.array([str(column.name) for column in columns])
        return FeatureSpace(rows, lambda kept: _as_genes(finite_columns(source, columns, kept), names))

    ready = {**source.layers, **source.embeddings}
    if not ready:
        raise InputError(f'{source.name} is a table, so features must list columns, as in ["{features}"].')
    name = list(ready)[find(features, ready, "embedding", source.name)]
    if len(ready[name].shape) != 2 or not ready[name].shape[1]:
        raise InputError(f'{source.name}: "{name}" has shape {ready[name].shape}. Features need one row per cell.')
    check_limit("features", ready[name].shape[1], source.name)

    def embed(kept: np.ndarray) -> Features:
        matrix = finite_rows(source, name, ready[name], kept)
        if name not in source.embeddings and recognise(matrix) == "log":
            return _as_genes(matrix.toarray(), column_names(ready[name]))
        reason = f'There is no way back to genes, since "{name}" is not log-normalised expression. Leave features out.'
        return Features(matrix.toarray(), no_genes=reason)

    return FeatureSpace(rows, embed)


def _as_genes(x: np.ndarray, names: np.ndarray) -> Features:
    # Every row of the identity is a window on one array, so that a wide one takes no memory.
    windows = np.lib.stride_tricks.sliding_window_view(np.eye(1, 2 * len(names) - 1, len(names) - 1)[0], len(names))
    return Features(x, GeneMap(names, windows[::-1], np.zeros(len(names))), sparse.csr_matrix(x))


def _components(source: Source, settings: CellSettings, cells: Annotations, rows: np.ndarray) -> FeatureSpace:
    read = read_expression(source, settings, rows, cells.time[rows])

    def extreme(row: int, sign: int) -> str:
        ((_, cell),) = read.blocks.walk("Finding a value", np.array([row]))
        at = (sign * cell.data).argmax()
        place = f"row {rows[row] + 1} (cell {source.obs.index[rows[row]]}), gene {read.genes[cell.indices[at]]}"
        return f"{cell.data[at]:g} in {place}"

    evidence = pd.concat([survey(block) for _, block in read.blocks.walk("Judging values")], ignore_index=True)
    kind, clip, notes = decide(evidence, cells.time[rows], settings.values, read.origin, extreme)
    ready = normalise(read.blocks.changed(without_negatives) if clip else read.blocks, kind, read.origin, settings)
    if not ready.passed.all():
        notes.append(cells.left_out(rows, ready.passed, f"with under {ready.min_genes} genes (min_genes)", "min_genes"))
    if kind != "scaled":
        notes.append(f"Features are principal components of {len(ready.genes):,} genes, fitted on all times.")

    def embed(kept: np.ndarray) -> Features:
        blocks = ready.blocks.walk("Gathering the kept cells", np.searchsorted(rows, kept))
        expression = sparse.vstack([block for _, block in blocks], format="csr")
        x, loadings, mean = principal_components(expression, settings.components)
        if kind in ("scaled", "sqrt"):
            held = "scaled values" if kind == "scaled" else "square roots"
            reason = f"There is no way back to log-normalised genes, since {read.origin} holds {held}."
            return Features(x, no_genes=f"{reason} Set layer to one of counts or of log-normalised expression.")
        return Features(x, GeneMap(read.genes[ready.genes], loadings, mean), expression)

    return FeatureSpace(rows[ready.passed], embed, (*notes, *read.notes))
