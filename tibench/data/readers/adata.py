"""An AnnData as a source, whether its parts are in memory, on disk or yet to be computed by dask."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from tibench._internal.limits import check_limit
from tibench.data.readers.conversions import anndata_advice
from tibench.data.readers.source import Matrix, Source, take_rows
from tibench.data.readers.var import align_raw_var, marked_variable, matrix_with_var, with_text_index
from tibench.errors import InputError
from tibench.notes import Note, as_notes

if TYPE_CHECKING:
    from anndata import AnnData

NAME = "The AnnData"
#: The key of `uns` under which `read_cells` leaves its notes, as JSON.
READER_NOTES = "tibench_notes"


def anndata_source(adata: AnnData) -> Source:
    """View an AnnData, which is left unchanged. Only `obs` is read at once."""
    check_limit("cells", adata.n_obs, NAME)
    obs = _frame(adata.obs, "obs")
    var = cache(lambda: with_text_index(_frame(adata.var, "var")))
    layers = {}
    if adata.n_vars:
        if _has_x(adata):
            layers["X"] = matrix_with_var(adata.shape, _reader("X", lambda: adata.X), var)
        for name in adata.layers:
            layers[name] = matrix_with_var(adata.shape, _reader(name, partial(adata.layers.get, name)), var)
    raw = adata.raw
    if raw is not None and raw.n_vars and "raw" not in layers:
        raw_var = cache(lambda: align_raw_var(with_text_index(_frame(raw.var, "raw.var")), var()))
        layers["raw"] = matrix_with_var(raw.shape, _reader("raw", lambda: raw.X), raw_var)
    embeddings = {
        name: Matrix(getattr(array, "shape", (adata.n_obs,)), _reader(name, partial(adata.obsm.get, name)))
        for name, array in adata.obsm.items()
    }
    notes = _reader_notes(adata)
    advice = anndata_advice(obs.columns, adata.var.columns, "adata") or left_out_matrices(notes)
    return Source(NAME, obs, layers, embeddings, notes=notes, advice=advice)


def left_out_matrices(notes: Iterable[Note]) -> str:
    """Why a matrix that the user may ask for is missing from a joined course."""
    return " ".join(note for note in notes if note.code == "matrix_not_shared")


def _reader_notes(adata: AnnData) -> tuple[Note, ...]:
    try:
        return as_notes(json.loads(adata.uns.get(READER_NOTES, "[]")))
    except (TypeError, ValueError):
        return ()


def genes_of_interest(adata: AnnData) -> pd.Index:
    """The genes that are marked as variable or have a loading in `varm`. All of them if there are no such genes."""
    var = with_text_index(_frame(adata.var, "var"))
    marked = marked_variable(var)
    for name, array in adata.varm.items():
        if len(getattr(array, "shape", ())) == 2 and getattr(array, "dtype", np.dtype(object)).kind == "f":
            loadings = _reader(name, partial(adata.varm.get, name))(np.arange(adata.n_vars))
            marked = marked | (np.ravel(abs(loadings).sum(axis=1)) > 0)
    return var.index[marked] if marked.any() else var.index


def _has_x(adata: AnnData) -> bool:
    """Whether there is an `X`, found without reading it. Accessing `X` on a backed view would read it."""
    if not adata.isbacked:
        return adata.X is not None
    if not adata.file.is_open:
        adata.file.open()
    return "X" in adata.file


@contextmanager
def _reading(part: str) -> Iterator[None]:
    """Explain a failure to read something that is not in memory."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # h5py, zarr, dask and anndata each raise many kinds
        raise InputError(
            f'{NAME}: cannot read "{part}", which is not in memory ({type(error).__name__}: {error}). '
            "Keep its file open, or pass adata.to_memory()."
        ) from error


def _frame(table: Any, part: str) -> pd.DataFrame:
    """A table such as `obs`, which `anndata.experimental.read_lazy` leaves on disk."""
    if isinstance(table, pd.DataFrame):
        return table
    with _reading(part):
        return table.to_memory()


def _reader(part: str, get: Callable[[], Any]) -> Callable[[np.ndarray], sparse.csr_matrix]:
    """Return a function that reads rows of the array that `get` returns.

    `get` is called only when rows are needed, and only once, since a view copies the array for each call.
    """
    get = cache(get)

    def take(rows: np.ndarray) -> sparse.csr_matrix:
        with _reading(part):
            array = get()
            if hasattr(array, "to_delayed"):
                return _computed_rows(array, rows)
            if hasattr(array, "columns"):
                array = _frame(array, part)
            if not (isinstance(array, np.ndarray | pd.DataFrame) or sparse.issparse(array)):
                return take_rows(array, rows)
        return take_rows(array, rows)

    return take


def _computed_rows(array: Any, rows: np.ndarray) -> sparse.csr_matrix:
    """Select within each chunk of a dask array, so that none is computed twice or kept whole."""
    import dask

    starts = np.cumsum([0, *array.chunks[0]])
    bands = []
    for chunks, start, stop in zip(array.to_delayed(), starts[:-1], starts[1:], strict=True):
        inside = rows[(start <= rows) & (rows < stop)] - start
        if len(inside):
            bands.append([dask.delayed(take_rows)(chunk, inside) for chunk in chunks])
    return sparse.bmat(dask.compute(*bands), format="csr")
