"""The way back to genes from an AnnData's own components, believed only where it reproduces them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from tibench.data.prepare.preprocess import COUNTS_PER_CELL
from tibench.data.prepare.values import recognise
from tibench.data.readers.cells import Cells, GeneMap
from tibench.data.readers.source import take_rows
from tibench.names import listing

#: Cells on which the loadings are checked.
CHECKED_CELLS = 500
#: The relative error that a check allows. Rounding stays far below it, and other preprocessing far above.
TOLERANCE = 0.02
#: Where scanpy's tutorials and Seurat cut scaled values off.
CLIP = 10
#: Below this, a log value that was scaled and unscaled in float32 is a zero.
NOISE = 1e-4


def with_own_loadings(cells: Cells, adata: Any, embedding: str) -> Cells:
    """Add the genes of whichever `varm` entry gives the cells' features. The reason takes their place if none does."""
    assert cells.rows is not None
    width = cells.x.shape[1]
    checked = np.unique(np.linspace(0, len(cells.x) - 1, CHECKED_CELLS).astype(int))
    rows, x = cells.rows[checked], cells.x[checked]
    fitting = {name: np.asarray(array) for name, array in adata.varm.items() if not sparse.issparse(array)}
    fitting = {name: a for name, a in fitting.items() if a.ndim == 2 and a.shape[1] >= width and a.dtype.kind == "f"}
    reason = f'varm has no loadings for "{embedding}"'
    for array in fitting.values():
        used = np.flatnonzero(np.nan_to_num(array[:, :width]).any(axis=1))
        loadings = np.nan_to_num(array[used, :width]).astype(float).T
        held = list(_matrices(adata, used, rows))
        scaled = any(kind == "scaled" and _gives(_dense(matrix, rows), loadings, x) for kind, matrix in held)
        reason = f'the loadings in varm ({listing(fitting)}) do not give "{embedding}" from log-normalised expression'
        for logged in _logarithms(held, adata.var.iloc[used], rows):
            if (scale := _scale(logged, adata.var.iloc[used], rows, loadings, x, scaled=scaled)) is not None:
                expression, loadings = take_rows(logged, cells.rows).astype(float), loadings * scale
                if np.isfinite(expression.data).all():
                    offset = np.asarray(expression.mean(axis=0)).ravel() - cells.x.mean(axis=0) @ loadings
                    genes = GeneMap(np.array(adata.var_names[used], dtype=str), loadings, offset)
                    return replace(cells, genes=genes, expression=expression, no_genes="")
    return replace(
        cells,
        no_genes=f"There is no way back to genes, since {reason}. Leave features out, or run scanpy.pp.pca on "
        'log-normalised expression and set features to "X_pca".',
    )


def _matrices(adata: Any, used: np.ndarray, rows: np.ndarray) -> Iterator[tuple[str, Any]]:
    """What each matrix holds, and its columns of the used genes, with counts scaled by the total of all genes."""
    found = [(matrix, used) for matrix in (adata.X, *adata.layers.values()) if matrix is not None]
    if adata.raw is not None and adata.raw.var_names.is_unique:
        in_raw = adata.raw.var_names.get_indexer(adata.var_names[used])
        found += [(adata.raw.X, in_raw)] if (in_raw >= 0).all() else []
    for matrix, columns in found:
        if not isinstance(matrix, np.ndarray):
            matrix = sparse.csr_matrix(matrix) if sparse.issparse(matrix) else take_rows(matrix, np.arange(len(adata)))
        if matrix.dtype.kind not in "fiu":
            continue
        kind = recognise(take_rows(matrix, rows).astype(float))
        if kind in ("counts", "normalised"):
            totals = np.asarray(matrix.sum(axis=1, dtype=float)).ravel()
            counts = sparse.csr_matrix(matrix[:, columns], dtype=float)
            for total in (COUNTS_PER_CELL, np.median(totals)):
                yield "counts", (sparse.diags(total / np.where(totals > 0, totals, 1)) @ counts).log1p()
        else:
            yield kind, matrix[:, columns]


def _logarithms(held: list[tuple[str, Any]], var: Any, rows: np.ndarray) -> Iterator[Any]:
    """Each matrix of log-normalised expression that the AnnData holds or implies, the surest first."""
    yield from (matrix for kind, matrix in held if kind == "log")
    if {"mean", "std"} <= set(var):  # as scanpy.pp.scale leaves them
        mean, deviation = var["mean"].to_numpy(dtype=float), var["std"].to_numpy(dtype=float)
        for kind, matrix in held:
            if kind == "scaled" and np.isclose(np.min(_dense(matrix, rows) * deviation + mean), 0, atol=NOISE):
                values = _dense(matrix, slice(None)) * deviation + mean
                yield np.where(values < NOISE, 0, values)
    yield from (matrix for kind, matrix in held if kind == "counts")


def _scale(
    logged: Any, var: Any, rows: np.ndarray, loadings: np.ndarray, x: np.ndarray, *, scaled: bool
) -> np.ndarray | None:
    """What each gene was divided by before the components were taken, or None if they do not come from `logged`.

    Args:
        scaled: Whether a scaled matrix of the AnnData is known to give the components.
    """
    sample = _dense(logged, rows)
    if _gives(sample, loadings, x):
        return np.ones(sample.shape[1])
    mean = np.asarray(logged.mean(axis=0, dtype=float)).ravel()
    squares = np.asarray((logged.power(2) if sparse.issparse(logged) else logged**2).mean(axis=0, dtype=float)).ravel()
    options = [np.sqrt(np.maximum(squares - mean**2, 0) * logged.shape[0] / max(1, logged.shape[0] - 1))]
    if "std" in var:
        options.insert(0, var["std"].to_numpy(dtype=float))
    for deviation in options:
        standard = (sample - mean) / np.where(deviation > 0, deviation, 1)
        if _gives(standard, loadings, x) or _gives(np.minimum(standard, CLIP), loadings, x):
            return deviation
    return options[0] if scaled else None  # as after regress_out, which no matrix but the scaled one reflects


def _gives(values: np.ndarray, loadings: np.ndarray, x: np.ndarray) -> bool:
    """Whether projecting `values` gives `x`, up to a shift."""
    error = values @ loadings.T - x
    return bool(np.linalg.norm(error - error.mean(axis=0)) < TOLERANCE * np.linalg.norm(x - x.mean(axis=0)))


def _dense(matrix: Any, rows: np.ndarray | slice) -> np.ndarray:
    return np.asarray(matrix[rows].toarray() if sparse.issparse(matrix) else matrix[rows], dtype=float)
