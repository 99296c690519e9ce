"""monocle3's excerpt of the worm embryo: R objects for the cells and for a sparse matrix of genes × cells."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import rdata
from scipy import sparse

from tibench.data.readers.source import Matrix, Source
from tibench.data.readers.spec import DataSection


def load_source(files: Mapping[str, Path], settings: DataSection) -> Source:
    with warnings.catch_warnings():
        # rdata returns the slots of Bioconductor's classes as they are, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        cells = rdata.read_rds(files["worm_embryo_coldata.rds"])
        counts = rdata.read_rds(files["worm_embryo_expression_matrix.rds"])
    obs = pd.DataFrame({str(name): column for name, column in cells.listData.items()}, index=cells.rownames)
    # The compressed columns of genes × cells are the compressed rows of cells × genes.
    matrix = sparse.csr_matrix((counts.x, counts.i, counts.p), shape=tuple(counts.Dim[::-1]))
    return Source("worm_embryo_coldata.rds", obs, layers={"X": Matrix.of(matrix)})
