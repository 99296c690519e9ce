"""AnnData objects, .h5ad files and zarr stores as sources. Only the rows and the matrix that are needed are read."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from tibench.data.readers.conversions import anndata_advice
from tibench.data.readers.source import Matrix, Source, take_rows
from tibench.data.readers.text import damaged, open_bytes
from tibench.errors import InputError
from tibench.limits import check_limit

Opener = Callable[[], AbstractContextManager[Any]]


def anndata_source(adata: anndata.AnnData) -> Source:
    """View an AnnData, which is left unchanged."""
    layers = {name: (array, adata.var_names) for name, array in {"X": adata.X, **adata.layers}.items()}
    if adata.raw is not None:
        layers.setdefault("raw", (adata.raw.X, adata.raw.var_names))
    return Source(
        "The AnnData",
        adata.obs,
        layers={
            name: Matrix.of(array, genes.tolist)
            for name, (array, genes) in layers.items()
            if array is not None and array.shape[1]
        },
        embeddings={name: Matrix.of(array) for name, array in adata.obsm.items()},
        advice=anndata_advice(adata.obs.columns, adata.var.columns, "adata"),
    )


def opener(path: Path, plain_copy: IO[bytes] | None = None) -> Opener:
    """A function that opens an HDF5 file, or the copy that stands for it, or a zarr store."""

    @contextmanager
    def open_store() -> Iterator[Any]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", anndata.OldFormatWarning)
                if path.is_dir():
                    import zarr

                    yield zarr.open(path, mode="r")
                else:
                    with h5py.File(plain_copy or path, "r") as file:
                        yield file
        except BlockingIOError:
            raise InputError(f"{path} is open for writing in another program. Close it there first.") from None
        except ImportError as error:
            raise InputError(f"Reading {path} needs {error.name}. Run: pip install {error.name}") from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # h5py, zarr and anndata each raise many kinds
            if isinstance(error, OSError) and not re.search("plugin|required filter|open directory", str(error)):
                raise damaged(path, error) from None
            raise InputError(
                f"Cannot read {path} ({type(error).__name__}: {error}). Open it with the program that wrote it, and "
                "save it again with adata.write_h5ad, uncompressed or with gzip. If that fails too, copy it again."
            ) from None

    return open_store


def read_h5ad(path: Path, open_store: Opener | None = None) -> Source:
    """Read the cell annotations of a store, and leave its matrices on disk."""
    open_store = open_store or opener(path)
    read = f"anndata.read_{'zarr' if path.is_dir() else 'h5ad'}({path.as_posix()!r})"
    with open_store() as store:
        obs = store["obs"]
        if _is_array(obs):  # Before anndata 0.7. Only anndata knows that layout, and it reads a file whole.
            old = _read_old(path)
            advice = anndata_advice(old.obs.columns, old.var.columns, read)
            return replace(anndata_source(old), name=path.name, advice=advice)
        check_limit("cells", max(_shape(obs[obs.attrs["_index"]]), default=0), path.name)
        keys = {"X": "X", **_members(store, "layers")}
        keys.setdefault("raw", "raw/X")

        def matrices(keys: dict[str, str]) -> dict[str, Matrix]:
            shapes = {name: _shape(store[key]) for name, key in keys.items() if key in store}
            return {name: _on_disk(open_store, keys[name], size) for name, size in shapes.items() if size and all(size)}

        cells = pd.DataFrame(anndata.io.read_elem(obs))
        of_genes = np.atleast_1d(store["var"].attrs.get("column-order", [])) if "var" in store else ()
        advice = anndata_advice(cells.columns, of_genes, read)
        return Source(path.name, cells, matrices(keys), matrices(_members(store, "obsm")), advice=advice)


def _read_old(path: Path) -> anndata.AnnData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.is_dir():
            return anndata.read_zarr(path)
        with open_bytes(path) as stream:
            return anndata.read_h5ad(stream)


def _is_array(element: Any) -> bool:
    return hasattr(element, "dtype")


def _members(store: Any, folder: str) -> dict[str, str]:
    """The key of each matrix in a group, by name. A slash in a name makes a group of its own."""
    found: dict[str, str] = {}
    for name in sorted(store[folder]) if folder in store and not _is_array(store[folder]) else ():
        key = f"{folder}/{name}"
        found |= {name: key} if _shape(store[key]) else {f"{name}/{n}": k for n, k in _members(store, key).items()}
    return found


def _shape(element: Any) -> tuple[int, ...]:
    if _is_array(element):
        return element.shape or ()
    if "_index" in element.attrs:
        return *_shape(element[element.attrs["_index"]]), np.size(element.attrs["column-order"])
    if "values" in element:
        return element["values"].shape
    return tuple(int(size) for size in element.attrs.get("shape", element.attrs.get("h5sparse_shape", ())))


def _on_disk(open_store: Opener, key: str, shape: tuple[int, ...]) -> Matrix:
    def take(rows: np.ndarray) -> sparse.csr_matrix:
        with open_store() as store:
            element = store[key]
            if not _is_array(element):
                element = (anndata.io.sparse_dataset if "indptr" in element else anndata.io.read_elem)(element)
            return take_rows(element, rows)

    def genes() -> list[object]:
        with open_store() as store:
            var = store.get("raw/var" if key == "raw/X" else "var")
            if var is None:
                return list(range(shape[1]))
            return pd.DataFrame(anndata.io.read_elem(var)).index.tolist()

    return Matrix(shape, take, None if key.startswith("obsm/") else genes)
