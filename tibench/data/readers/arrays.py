"""NumPy arrays as a source: those of an .npz file, or the .npy files of a folder, each named after its file."""

import io
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from tibench.data.readers.source import Matrix, Source
from tibench.data.readers.spec import CellSettings
from tibench.data.readers.text import damaged, open_bytes
from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.names import caseless

#: Names of an array of expression, as opposed to one of ready features.
EXPRESSION = ("x", "counts", "raw_counts", "expression")


def read_arrays(path: Path, settings: CellSettings | None = None) -> Source:
    """An array with one value per cell is a column, and one with a row per cell is a matrix.

    An .npy file is read with the columns that lie beside it.
    """
    arrays, pickled = _load(path)
    own = path.name.removesuffix(".gz").removesuffix(".npy")
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            columns |= {field: array[field] for field in array.dtype.names if array[field].ndim == 1}
        elif array.ndim and max(array.shape) == array.size:
            columns[name] = array.ravel()
    matrices = {name: array for name, array in arrays.items() if array.ndim == 2 and array.shape[0] > 1}
    matrices = {name: array for name, array in matrices.items() if name not in columns or array.shape[1] == 1}
    if own in matrices and own not in columns and path.is_file() and not zipfile.is_zipfile(path):
        matrices = {own: matrices[own]}

    timed = [len(array) for name, array in columns.items() if settings and caseless(name) == caseless(settings.time)]
    heights = {len(array) for array in matrices.values()}
    lengths = Counter(map(len, columns.values()))
    cells = timed[0] if timed else max(lengths, key=lambda n: (n in heights, lengths[n]), default=0)
    check_limit("cells", cells, path.name)
    fitting = {name: Matrix.of(array) for name, array in matrices.items() if len(array) == cells}
    unread = "".join(f' "{name}" holds pickled objects, which can run code: save it .astype(str).' for name in pickled)
    if not cells or (matrices and not fitting):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "none"
        transposed = any(array.shape[1] == cells for array in matrices.values())
        problem = "is transposed: save the matrix as its .T" if transposed else "is a bare matrix, or its arrays differ"
        raise InputError(
            f"{path} {problem} (found {shapes}). It needs a matrix with one row per cell and an array with the time of "
            f'each, as from numpy.savez("cells.npz", x=x, time=time), or as .npy files in one folder.{unread}'
        )
    obs = pd.DataFrame(
        {name: array.astype(array.dtype.newbyteorder("=")) for name, array in columns.items() if len(array) == cells}
    )
    wide = {name: matrix for name, matrix in fitting.items() if name not in columns}
    layers = {name: matrix for name, matrix in wide.items() if caseless(name) in EXPRESSION or len(wide) == 1}
    return Source(path.name, obs, layers, fitting, advice=unread.strip())


def _load(path: Path) -> tuple[dict[str, np.ndarray], list[str]]:
    """The arrays by name, and the names of those that only pickle could read."""
    arrays, pickled = {}, []

    def add(name: str, file: Path, stream: io.BufferedIOBase | None = None) -> None:
        name = name.removesuffix(".gz").removesuffix(".npy")
        try:
            arrays[name] = np.load(file, mmap_mode="r") if stream is None else np.lib.format.read_array(stream)
        except (ValueError, EOFError) as error:
            if "object" not in str(error).casefold():
                raise damaged(file, error) from None
            pickled.append(name)

    if path.is_file():
        with open_bytes(path) as stream:
            is_npy = stream.read(2) != b"PK"
            stream.seek(0)
            if not is_npy:
                try:
                    with zipfile.ZipFile(stream) as archive:
                        for name in archive.namelist():
                            add(name, path, archive.open(name))  # type: ignore[arg-type]
                except (zipfile.BadZipFile, zlib.error) as error:
                    raise damaged(path, error) from None
                return arrays, pickled
            if path.suffix != ".npy":
                add(path.name, path, stream)  # type: ignore[arg-type]
    for file in sorted((path if path.is_dir() else path.parent).glob("[!.]*.npy")):
        add(file.name, file)
    return arrays, pickled
