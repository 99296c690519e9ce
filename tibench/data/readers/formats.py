"""What kind of file a path holds, told by its content: the reader for it, or the lines that convert it."""

import gzip
import re
import shutil
import tarfile
import tempfile
import zipfile
from pathlib import Path
from typing import IO

from tibench.data.readers.source import JOIN, Source
from tibench.data.readers.spec import CellSettings
from tibench.data.readers.text import open_bytes
from tibench.errors import InputError
from tibench.names import listing

_HDF5 = b"\x89HDF\r\n\x1a\n"
#: HDF5 may start after a block of the user's, which doubles from 512 bytes. MuData has one.
_HDF5_OFFSETS = (0, 512, 1024, 2048)
_SAVE = 'adata.write_h5ad("cells.h5ad")'
_FROM_R = """If it holds a SingleCellExperiment, skip the second line; if a data frame, use write.csv. In R:
    cells <- {}
    cells <- Seurat::as.SingleCellExperiment(cells)
    zellkonverter::writeH5AD(cells, "cells.h5ad")"""


def _python(*lines: str) -> str:
    return "\n    ".join(["Convert it in Python:", *lines])


def _scanpy(read: str) -> str:
    return _python("import pandas as pd, scanpy as sc", f"adata = sc.{read}", JOIN, _SAVE)


def _pandas(read: str) -> str:
    return _python("import pandas as pd", f'pd.read_{read}(PATH).to_csv("cells.csv")')


_BARE = "a bare matrix with no cell metadata"
#: Formats that are not read, each with what it is and how to convert it. PATH stands for the file.
FOREIGN = {
    "loom": ("a loom file", _python("import anndata", "adata = anndata.io.read_loom(PATH)  # needs loompy", _SAVE)),
    "h5mu": (
        "a MuData (h5mu) file of several modalities",
        _python(
            "import mudata",
            "data = mudata.read_h5mu(PATH)",
            'adata = data.mod.get("rna", next(iter(data.mod.values()))).copy()  # or another modality',
            "adata.obs = adata.obs.combine_first(data.obs.loc[adata.obs_names])",
            _SAVE,
        ),
    ),
    "h5seurat": ("a Seurat object (h5Seurat)", 'Convert it in R:\n    SeuratDisk::Convert(PATH, dest = "h5ad")'),
    "rds": ("an R object (RDS), such as a Seurat object", _FROM_R.format("readRDS(PATH)")),
    "rdata": ("an R workspace (RData), such as one with a Seurat object", _FROM_R.format("get(load(PATH)[1])")),
    "qs": ("an R object (qs), such as a Seurat object", _FROM_R.format("qs::qread(PATH)")),
    "10x h5": (f"a 10x Genomics HDF5 file, {_BARE}", _scanpy("read_10x_h5(PATH)")),
    "10x": (f"a 10x Genomics folder, {_BARE}", _scanpy("read_10x_mtx(PATH)  # needs the barcodes and features too")),
    "mtx": (
        f"a Matrix Market file, {_BARE}",
        _scanpy('read_mtx(PATH).T  # .T if rows are genes, as 10x has them\n    adata.obs_names = open("barcodes.tsv")'
                ".read().split()"),
    ),
    "sparse": (
        f"a scipy sparse array, {_BARE}",
        _python(
            "import anndata, pandas as pd, scipy.sparse",
            'adata = anndata.AnnData(scipy.sparse.load_npz(PATH), obs=pd.read_csv("metadata.csv", index_col=0))',
            _SAVE,
        ),
    ),
    "hdf5": ("an HDF5 file, but not an AnnData", f"Read it with the program that wrote it, and save it with {_SAVE}."),
    "parquet": ("a Parquet table", _pandas("parquet")),
    "feather": ("a Feather table", _pandas("feather")),
    "excel": ("a spreadsheet and not a text file", "Save it as CSV."),
    "pickle": ("a Python pickle, which can run code", f"If you trust it, load it and save it as CSV or with {_SAVE}."),
    "archive": ("an archive", "Unpack it, and name the file of cells inside."),
    "lfs": ("a Git LFS pointer, and not the data", "Run git lfs pull, or download the file itself."),
    "html": ("a web page, and not the data", "Download the file itself."),
}  # fmt: skip
#: How files start, after gzip is undone.
_SIGNATURES = {
    rb"\x93NUMPY": "numpy",
    rb"%%MatrixMarket": "mtx",
    rb"[XB]\n\0|A\n[23]\n": "rds",
    rb"RD[XAB][23]\n": "rdata",
    rb"\x0b\x0e\x0a[\x0c\xc1]": "qs",
    rb"PAR1\x15": "parquet",
    rb"ARROW1\0|FEA1\0": "feather",
    rb"\xd0\xcf\x11\xe0": "excel",
    rb"\x80[\x02-\x05]": "pickle",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "archive",
    rb"version https://git-lfs": "lfs",
    rb"(?i)\s*<(!doctype html|html)": "html",
}
#: The entries at the top of an HDF5 file or a zarr store that give it away.
_LAYOUTS = {"mod": "h5mu", "obs": "anndata", "col_attrs": "loom", "assays": "h5seurat", "matrix": "10x h5"}


def read_source(path: Path, settings: CellSettings | None = None) -> Source:
    """Read an AnnData (h5ad or zarr), NumPy arrays or a table, or say how to convert what the path holds."""
    from tibench.data.readers.arrays import read_arrays
    from tibench.data.readers.tables import read_table

    kind = _folder_kind(path) if path.is_dir() else _file_kind(path)
    if kind in ("hdf5", "zarr"):
        from tibench.data.readers.h5ad import opener, read_h5ad

        open_store = opener(path, _gunzipped(path) if kind == "hdf5" else None)
        with open_store() as store:
            kind = next((name for key, name in _LAYOUTS.items() if key in store), "hdf5")
        if kind == "anndata":
            return read_h5ad(path, open_store)
    if kind in FOREIGN:
        what, remedy = FOREIGN[kind]
        raise InputError(f"{path} is {what}. {remedy.replace('PATH', repr(path.as_posix()))}")
    return read_arrays(path, settings) if kind == "numpy" else read_table(path, settings)


def _folder_kind(path: Path) -> str:
    names = sorted(entry.name for entry in path.iterdir())
    if {"zarr.json", ".zgroup"} & set(names):
        return "zarr"
    if any(name.endswith((".mtx", ".mtx.gz")) for name in names):
        return "10x"
    if any(name.endswith(".npy") for name in names):
        return "numpy"
    raise InputError(f"{path} is a folder (it holds {listing(names)}). Name the file of cells in it.")


def _file_kind(path: Path) -> str:
    with open_bytes(path) as stream:
        start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return "hdf5"
    if start.startswith(b"PK\x03\x04"):
        return _zip_kind(path)
    if start[257:262] == b"ustar" and tarfile.is_tarfile(path):
        return "archive"
    kind = next((kind for pattern, kind in _SIGNATURES.items() if re.match(pattern, start)), "table")
    # R also compresses its objects with xz and bzip2.
    by_suffix = {".rds": "rds", ".rda": "rdata", ".rdata": "rdata"}
    return by_suffix.get(path.suffix.lower(), kind) if kind == "archive" else kind


def _zip_kind(path: Path) -> str:
    try:
        with open_bytes(path) as stream, zipfile.ZipFile(stream) as archive:
            names = set(archive.namelist())
    except zipfile.BadZipFile:
        return "numpy" if path.suffix.lower() == ".npz" else "table"  # whose readers say what is wrong
    if {"format.npy", "shape.npy", "data.npy"} <= names:
        return "sparse"
    if all(name.endswith(".npy") for name in names):
        return "numpy"
    return "excel" if {"xl/workbook.xml", "content.xml"} & names else "archive"


def _gunzipped(path: Path) -> IO[bytes] | None:
    """A plain copy of a gzipped file, which HDF5 needs to seek in. It goes when the last reference does."""
    with open_bytes(path) as stream:
        if not isinstance(stream, gzip.GzipFile):
            return None
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            shutil.copyfileobj(stream, copy)
        except gzip.BadGzipFile:
            raise
        except OSError as error:
            raise InputError(f"Cannot unpack {path} in {tempfile.gettempdir()}: {error}. Run gunzip on it.") from None
    return copy
