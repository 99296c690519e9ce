"""AnnData objects and .h5ad files as sources. Of a file, only the rows and the matrix that are needed are read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from tibench.data.readers.source import Matrix, Source, take_rows
from tibench.data.readers.text import damaged, open_bytes
from tibench.errors import InputError
from tibench.limits import check_limit


def anndata_source(adata: anndata.AnnData) -> Source:
    """View an AnnData, which is left unchanged."""
    layers = {"X": adata.X, **adata.layers}
    if adata.raw is not None:
        layers.setdefault("raw", adata.raw.X)
    return Source(
        "The AnnData",
        adata.obs,
        layers={name: Matrix.of(array) for name, array in layers.items() if array is not None and array.shape[1]},
        embeddings={name: Matrix.of(array) for name, array in adata.obsm.items()},
    )


def read_h5ad(path: Path) -> Source:
    """Read the cell annotations of a file, and leave its matrices on disk."""
    with _open(path) as file:
        if not isinstance(file.get("obs"), h5py.Group):
            raise InputError(f"{path} is not an AnnData file of version 0.7 or later. Save it with adata.write_h5ad.")
        obs = file["obs"]
        check_limit("cells", max(_shape(obs[obs.attrs["_index"]]), default=0), path.name)
        keys = {"X": "X", **{name: f"layers/{name}" for name in file.get("layers", ())}}
        keys.setdefault("raw", "raw/X")

        def matrices(keys: dict[str, str]) -> dict[str, Matrix]:
            shapes = {name: _shape(file[key]) for name, key in keys.items() if key in file}
            return {name: _on_disk(path, keys[name], shape) for name, shape in shapes.items() if shape and all(shape)}

        embeddings = matrices({name: f"obsm/{name}" for name in file.get("obsm", ())})
        return Source(path.name, pd.DataFrame(anndata.io.read_elem(obs)), matrices(keys), embeddings)


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    with open_bytes(path):
        pass  # A missing or unreadable file has its own message.
    try:
        with h5py.File(path, "r") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", anndata.OldFormatWarning)
            yield file
    except BlockingIOError:
        raise InputError(f"{path} is open for writing in another program. Close it there first.") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise damaged(path, error) from None


def _shape(element: Any) -> tuple[int, ...]:
    if isinstance(element, h5py.Dataset):
        return element.shape or ()
    if "_index" in element.attrs:
        return *_shape(element[element.attrs["_index"]]), len(element.attrs["column-order"])
    if "values" in element:
        return element["values"].shape
    return tuple(int(size) for size in element.attrs.get("shape", ()))


def _on_disk(path: Path, key: str, shape: tuple[int, ...]) -> Matrix:
    def take(rows: np.ndarray) -> sparse.csr_matrix:
        with _open(path) as file:
            element = file[key]
            if isinstance(element, h5py.Group):
                element = (anndata.io.sparse_dataset if "indptr" in element else anndata.io.read_elem)(element)
            return take_rows(element, rows)

    return Matrix(shape, take)
