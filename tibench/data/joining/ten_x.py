"""One sample as 10x Genomics' Cell Ranger writes it, or as GEO ships it with a prefix to each file's name."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tibench._internal.names import listing
from tibench.data.parsing.text import damaged, read_text
from tibench.data.readers.mtx import open_mtx
from tibench.data.readers.source import Source, take_rows
from tibench.data.readers.var import matrix_with_var
from tibench.errors import InputError

if TYPE_CHECKING:
    from anndata import AnnData

_TABLES = {"barcodes": "barcodes?", "features": "features?|genes?"}
#: The words in which the names of one sample's three files differ.
_ROLES = re.compile(r"barcodes?|features?|genes?|matrix|counts?|\.(mtx|tsv|txt|csv|gz)\b|[\W_]")


def read_mtx_sample(matrix: Path) -> Source:
    """Read the barcodes and the features beside a Matrix Market file, and leave the counts on disk."""
    features = _rows(_table_beside(matrix, "features"))
    barcodes_file = _table_beside(matrix, "barcodes")
    barcodes = [row[0] for row in _rows(barcodes_file)]
    counts = open_mtx(matrix, len(features))
    if counts.shape[0] != len(barcodes):
        raise damaged(barcodes_file, f"it has {len(barcodes):,} lines, and its matrix has {counts.shape[0]:,} cells")
    table = pd.DataFrame([row[:3] for row in features])
    var = table.set_axis(["gene_ids", "symbol", "feature_types"][: table.shape[1]], axis=1).fillna("")
    names = var.pop("symbol" if "symbol" in var else "gene_ids")
    var.index = pd.Index(names.to_numpy(str))
    layer = matrix_with_var(counts.shape, counts.take, lambda: var)
    return Source(matrix.name, pd.DataFrame(index=barcodes), {"X": layer})


def read_h5_sample(path: Path) -> Source:
    """Cell Ranger's HDF5 file, which is read again whenever counts are needed, so that they are not held."""

    def read() -> AnnData:
        import scanpy

        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Symbols may repeat.
            try:
                return scanpy.read_10x_h5(path, gex_only=False)
            except MemoryError:
                raise
            except Exception as error:  # h5py and scanpy raise many kinds
                raise damaged(path, f"it is not Cell Ranger's matrix: {error}") from None

    sample = read()
    var = sample.var
    layer = matrix_with_var(sample.shape, lambda rows: take_rows(read().X, rows), lambda: var)
    return Source(path.name, sample.obs, {"X": layer})


def _table_beside(matrix: Path, role: str) -> Path:
    """The table whose name matches the matrix's. All samples may share one table of features."""
    pattern = re.compile(rf".*({_TABLES[role]}).*\.(tsv|txt|csv)(\.gz)?", re.IGNORECASE)
    tables = sorted(file for file in matrix.parent.glob("[!.]*") if pattern.fullmatch(file.name))
    if role == "features":  # The barcodes of a "feature_bc_matrix" match too.
        tables = [file for file in tables if "barcode" not in file.name.lower()]
    own = [file for file in tables if _sample_of(file) == _sample_of(matrix)]
    if not own and role == "features" and len(tables) == 1:
        own = [file for file in tables if re.fullmatch(r"(gse\d+.*)?", _sample_of(file))]
    if not own:
        expected = re.sub(r"(matrix)?\.mtx", f"{role}.tsv", matrix.name)
        raise InputError(
            f"{matrix} has no {role} beside it (found {listing(file.name for file in tables)}). Add {expected}."
        )
    return own[0]


def _sample_of(file: Path) -> str:
    # A dot between digits is kept apart, or day1.5 would be day15.
    return _ROLES.sub("", re.sub(r"(?<=\d)[\W_](?=\d)", "x", file.name.lower()))


def _rows(path: Path) -> list[list[str]]:
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    separator = next((mark for mark in "\t;" if any(mark in line for line in lines[:5])), ",")
    return [[field.strip().strip('"') for field in line.split(separator)] for line in lines]
