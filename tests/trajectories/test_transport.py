import warnings

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from tests.trajectories.courses import LINEAGE, Drift, course, fit
from tibench import InputError
from tibench.models import pairing

SPLINE = {"method": "geodesic_spline", "lineage": LINEAGE, "density": 0, "lam": 0}


def shuffled(times=("Day 0", "Day 2", "Day 6")):
    return course(times)[np.random.default_rng(0).permutation(120)].copy()


@pytest.mark.parametrize("options", [{}, SPLINE, {"method": Drift}], ids=["cfm", "spline", "paths only"])
def test_cell_fates_line_up_with_the_users_cells(options):
    adata = shuffled()
    fates = fit(adata, **options).cell_fates()
    assert fates.index.tolist() == adata.obs_names[adata.obs["day"] != "Day 6"].tolist()
    np.testing.assert_allclose(fates.sum(axis=1), 1)
    adata.obs[fates.columns] = fates
    glia = adata.obs.groupby("type")["glia"].mean()
    assert glia[["left", "right"]].tolist() == pytest.approx([0, 1], abs=0.01)
    assert glia[["neuron", "glia"]].isna().all()


@pytest.mark.parametrize("options", [{}, SPLINE], ids=["cfm", "spline"])
def test_couplings_in_blocks_are_sparse_and_leave_no_cell_out(options, monkeypatch):
    monkeypatch.setattr(pairing, "BLOCK_CELLS", 10)
    adata = shuffled()
    for (start, end), coupling in fit(adata, **options).couplings().items():
        assert coupling.obs_names.equals(adata.obs_names[adata.obs["day"] == start])
        assert coupling.var_names.equals(adata.obs_names[adata.obs["day"] == end])
        assert sparse.issparse(coupling.X)
        assert coupling.X.nnz < 80
        np.testing.assert_allclose(coupling.X.sum(axis=1), 1 / 40)


def test_growth_that_funnels_paths_through_a_few_cells_is_warned_of():
    """A cloud drifts, and at each time its trailing edge is the cheapest part to reach."""
    day = np.arange(400) // 100
    x = np.random.default_rng(0).normal(size=(400, 5)) + day[:, None] * [2, 0, 0, 0, 0]
    adata = AnnData(obs=pd.DataFrame({"day": day, "type": "a"}).rename(index=str), obsm={"X_pca": x})
    with pytest.warns(UserWarning, match=r"through about \d+ of the 100 cells.*growth=0"):
        fit(adata, method="geodesic_spline", density=0, growth=100).cell_fates()
    with warnings.catch_warnings(action="error", category=UserWarning):
        fit(adata, method="geodesic_spline", density=0, growth=0).cell_fates()


def test_changing_the_couplings_leaves_the_model_alone():
    model = fit()
    before = model.cell_fates()
    model.couplings()["Day 0", "Day 2"].X.data[:] = 0
    pd.testing.assert_frame_equal(model.cell_fates(), before)


def test_repeated_cell_names_are_refused():
    adata = course()
    adata.obs_names = ["twin", "twin", *adata.obs_names[2:]]
    model = fit(adata)
    for question in (model.cell_fates, model.couplings):
        with pytest.raises(InputError, match="obs_names_make_unique"):
            question()


@pytest.mark.parametrize("times", [["Day 0", "Day 2", "Day 10"], np.float32([7.1, 7.6, 8.1])], ids=["text", "float32"])
def test_cellrank_computes_the_same_fates_from_the_couplings(times):
    """As text, "Day 10" sorts before "Day 2", and CellRank takes the last key in that order for the last time."""
    cellrank = pytest.importorskip("cellrank")
    adata = AnnData(np.zeros((120, 1)), (cells := shuffled(times)).obs, obsm=dict(cells.obsm))
    adata.obs["day"] = adata.obs["day"].astype("category")
    model = fit(adata, **SPLINE)
    kernel = cellrank.kernels.RealTimeKernel(adata, "day", couplings=model.couplings())
    estimator = cellrank.estimators.GPCCA(kernel.compute_transition_matrix(self_transitions="diagonal"))
    estimator.set_terminal_states(adata.obs["type"].where(adata.obs["day"] == times[2]).astype("category"))
    estimator.compute_fate_probabilities(solver="direct", use_petsc=False, show_progress_bar=False)
    found, ours = estimator.fate_probabilities, model.cell_fates()
    theirs = pd.DataFrame(found.X, adata.obs_names, found.names)
    np.testing.assert_allclose(theirs.loc[ours.index, ours.columns], ours, atol=1e-6)
