"""Cells from an AnnData or a DataFrame that is already in memory. Neither is changed."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tibench.data.prepare.loadings import with_own_loadings
from tibench.data.prepare.pipeline import prepare
from tibench.data.readers.cells import Cells
from tibench.data.readers.lineages import as_lineage
from tibench.data.readers.source import Source
from tibench.data.readers.spec import CellSettings, Paga, SplitSection, checked
from tibench.errors import InputError
from tibench.names import caseless, label


def cells_from_anndata(adata: Any, *, time: str, cell_type: str | None = None, **settings: Any) -> Cells:
    """Label and preprocess the cells of an AnnData.

    Args:
        time: The column of `adata.obs` that holds times.
        cell_type: The column that holds types, if there is one.
        settings: `lineage` (anything `as_lineage` reads, or a `Paga`), `unobserved`, `forecast` (how many of
            the last times PAGA must not see), and any key of a task file's [data] section, such as `features`.
    """
    from anndata import AnnData

    from tibench.data.readers.h5ad import anndata_source

    if not isinstance(adata, AnnData):
        raise InputError(f"Expected an AnnData, found a {type(adata).__name__}. Read a file with anndata.read_h5ad.")
    cells = _cells(anndata_source(adata), time=time, cell_type=cell_type, **settings)
    features = settings.get("features")
    if isinstance(features, str) and caseless(features) in map(caseless, adata.obsm):
        return with_own_loadings(cells, adata, features)
    return cells


def cells_from_dataframe(frame: Any, *, time: str, cell_type: str | None = None, **settings: Any) -> Cells:
    """Label the cells of a table with one row per cell. The settings are those of `cells_from_anndata`."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a DataFrame, found a {type(frame).__name__}. Read a file with pandas.read_csv.")
    return _cells(Source("The DataFrame", frame), time=time, cell_type=cell_type, **settings)


def _cells(
    source: Source, lineage: Any = None, unobserved: Sequence[object] = (), forecast: int = 0, **settings: Any
) -> Cells:
    if lineage is not None and not isinstance(lineage, Paga):
        lineage = as_lineage(lineage)
    if forecast:
        forecast = checked(SplitSection, {"forecast": forecast}, "Settings").forecast
    absent = [label(name) for name in ([unobserved] if isinstance(unobserved, str) else unobserved)]
    return prepare(source, checked(CellSettings, settings, "Settings"), lineage, absent, forecast)
