"""With as many components as genes, the way back must give the expression itself."""

import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

from tests.data.examples import counts_adata
from tibench.data import cells_from_anndata

GENES = 30
USED = np.arange(GENES) % 3 > 0
KEPT = np.arange(150) % 3 < 2


def logged():
    adata = counts_adata(cells=150, genes=GENES)
    adata.var_names = [f"gene{i}" for i in range(GENES)]
    adata.layers["counts"] = adata.X.copy()
    adata.X = np.log1p(adata.X / adata.X.sum(axis=1, keepdims=True) * 1e4)
    return adata


def with_pca(adata):
    """Components of two genes in three, stored as scanpy stores them."""
    centred = adata.X[:, USED] - adata.X[:, USED].mean(axis=0)
    adata.varm["PCs"] = np.zeros((GENES, USED.sum()))
    adata.varm["PCs"][USED] = np.linalg.svd(centred, full_matrices=False)[2].T
    adata.obsm["X_pca"] = centred @ adata.varm["PCs"][USED]
    return adata


def cells_of(adata, **settings):
    return cells_from_anndata(adata, time="day", cell_type="type", keep_types=["a", "b"], **settings)


def assert_leads_back(cells, genes):
    truth = logged()[KEPT, genes]
    assert cells.genes.names.tolist() == truth.var_names.tolist()
    np.testing.assert_allclose(cells.x @ cells.genes.loadings + cells.genes.offset, truth.X, atol=1e-3)
    np.testing.assert_allclose(cells.expression.toarray(), truth.X, atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"layer": "X"}, {"features": "X"}])
def test_our_preprocessing_leads_back_to_log_normalised_genes(settings):
    assert_leads_back(cells_of(logged(), **settings), slice(None))


def test_the_chosen_genes_keep_their_own_names():
    cells = cells_of(logged(), top_genes=10)
    assert len(cells.genes.names) == 10
    assert_leads_back(cells, cells.genes.names)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("left", ["X", "raw", "counts", "restored"])
def test_the_anndatas_own_loadings_lead_back_whatever_is_left_of_the_expression(scale, left):
    adata = logged()
    if left == "raw":
        adata.raw = adata[:, ::-1].copy()
    if scale:
        sc.pp.scale(adata)
    counts = with_pca(adata).layers.pop("counts")
    if left != "X":
        adata.var = adata.var[[]]
        adata.X = {"raw": adata.X, "counts": counts, "restored": sparse.csc_matrix(logged().X)}[left]
    assert_leads_back(cells_of(adata, features="x_pca"), USED)


def test_loadings_still_hold_for_a_subset_of_the_cells():
    assert_leads_back(cells_of(with_pca(logged())[KEPT], features="X_pca"), USED)


def test_where_there_is_no_way_back_the_reason_is_given():
    adata = with_pca(logged())
    adata.obsm["X_umap"] = np.tanh(adata.obsm["X_pca"][:, :2])
    adata.layers["scaled"] = adata.X - adata.X.mean(axis=0)
    bare = adata.copy()
    del bare.varm["PCs"]
    for cells, reason in (
        (cells_of(adata, features="X_umap"), 'do not give "X_umap"'),
        (cells_of(bare, features="X_pca"), 'no loadings for "X_pca"'),
        (cells_of(adata, layer="scaled"), "holds scaled values"),
        (cells_of(adata, features="counts"), "not log-normalised"),
    ):
        assert cells.genes is cells.expression is None
        assert reason in cells.no_genes
