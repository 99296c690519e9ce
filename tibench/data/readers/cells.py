"""Cells that are ready to use."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tibench.clones import Relatives
from tibench.columns import CellColumns
from tibench.lineage import Lineage

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class GeneMap:
    """The way back from features to log-normalised expression, which is `x @ loadings + offset`.

    Attributes:
        names: The genes that the features were made of, shape (genes,).
        loadings: Shape (features, genes).
        offset: Shape (genes,).
    """

    names: np.ndarray
    loadings: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True, eq=False)
class Cells(CellColumns):
    """The cells kept from a source, in file order and in their feature space.

    Attributes:
        x: Features in float64, shape (cells, features).
        time: Shape (cells,).
        cell_type: Text labels, shape (cells,).
        sample: Text labels, or None.
        names: Each cell's name in the source.
        lineage: Over the types that these cells have, or None.
        notes: Every decision taken and every cell left out.
        source_rows: How many cells the source held.
        rows: Each cell's row in the source.
        genes: The way back to genes, or None. The cache of tasks keeps neither this nor `expression`.
        expression: The observed values of those genes, shape (cells, genes), or None.
        no_genes: Why `genes` is None, and what to do about it.
        time_labels: The number of each spelling of a time in the source.
        clone: Text labels, with "" for a cell that has none, or None.
        relatives: Clone-mates that the source knows only by their time, type and clone, or None.
        lineage_times: The times whose cells the lineage was derived from. Empty if it was given.
    """

    x: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray
    sample: np.ndarray | None
    names: np.ndarray
    lineage: Lineage | None
    notes: tuple[str, ...]
    source_rows: int
    rows: np.ndarray | None = None
    genes: GeneMap | None = None
    expression: sparse.csr_matrix | None = None
    no_genes: str = "These cells hold only their features. Use cells_from_anndata to keep their genes."
    time_labels: dict[str, float] = field(default_factory=dict)
    clone: np.ndarray | None = None
    relatives: Relatives | None = None
    lineage_times: tuple[float, ...] = ()
