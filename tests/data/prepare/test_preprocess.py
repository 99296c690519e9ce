import os
import subprocess
import sys

import numba
import numpy as np
import pytest
import scanpy as sc
from threadpoolctl import threadpool_limits

from tests.data.examples import counts_adata
from tibench.data import cells_from_anndata
from tibench.data.prepare import preprocess

SETTINGS = {"time": "day", "cell_type": "type", "top_genes": 200, "components": 5, "keep_types": ["a", "b"]}


@pytest.mark.parametrize("exact_up_to", [preprocess.EXACT_PCA_GENES, 0])
def test_preprocessing_is_scanpys_recipe_with_genes_chosen_before_types_are_dropped(monkeypatch, exact_up_to):
    monkeypatch.setattr(preprocess, "EXACT_PCA_GENES", exact_up_to)
    adata = counts_adata(cells=150, genes=2100)
    adata.X[0, 99:] = 0
    found = cells_from_anndata(adata, **SETTINGS).x

    adata.X = adata.X.astype(float)
    sc.pp.filter_cells(adata, min_genes=100)
    sc.pp.filter_genes(adata, min_cells=3)
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=200, subset=True)
    kept = np.asarray(adata.X[adata.obs["type"] != "c"])
    left, scale, _ = np.linalg.svd(kept - kept.mean(axis=0), full_matrices=False)
    assert found.shape == (99, 5)
    np.testing.assert_allclose(np.abs(found), np.abs(left * scale)[:, :5], atol=1e-4)


def test_the_features_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(preprocess, "DECIMALS", 18)  # Rounding would hide a difference in the last bits.
    adata, results, before = counts_adata(cells=600, genes=600), [], numba.get_num_threads()
    for threads in (1, 4):
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        with threadpool_limits(threads):
            results.append(cells_from_anndata(adata, **SETTINGS).x.tobytes())
    numba.set_num_threads(before)
    assert results[0] == results[1]


def test_preprocessing_leaves_the_callers_torch_threads_as_they_were(tmp_path):
    """In a new process, since numba starts its threads only once."""
    counts_adata(cells=150, genes=300).write_h5ad(tmp_path / "cells.h5ad")
    code = (
        "import anndata, torch; from tibench.data import cells_from_anndata; print(torch.get_num_threads());"
        f"cells_from_anndata(anndata.read_h5ad('cells.h5ad'), **{SETTINGS}); print(torch.get_num_threads())"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["1", "1"]
