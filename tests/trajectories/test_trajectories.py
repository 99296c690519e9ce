import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from anndata import AnnData
from matplotlib.figure import Figure

import tibench
from tibench import InputError

LINEAGE = [("stem", "left"), ("stem", "right"), ("left", "neuron"), ("right", "glia")]
GROUPS = [  # day, type, centre, cells
    (0, "stem", (0, 0), 40),
    (2, "left", (2, -2), 30),
    (2, "right", (2, 2), 10),
    (6, "neuron", (6, -2), 30),
    (6, "glia", (6, 2), 10),
]
SAVED = Path(__file__).parent / "models"


def course():
    days, types, centres = (np.repeat([g[i] for g in GROUPS], [g[3] for g in GROUPS], axis=0) for i in range(3))
    obs = pd.DataFrame({"day": [f"Day {day}" for day in days], "type": types}, [f"c{i}" for i in range(len(days))])
    return AnnData(obs=obs, obsm={"X_pca": centres + np.random.default_rng(0).normal(0, 0.1, centres.shape)})


def fit(adata=None, **options):
    adata = course() if adata is None else adata
    return tibench.fit(adata, **{"time": "day", "cell_type": "type", "features": "X_pca", "lineage": LINEAGE} | options)


@pytest.fixture(scope="module")
def finsler():
    return fit(steps=30, device="cpu")


@pytest.fixture(scope="module")
def straight():
    return fit(method="cfm")


def test_fitting_leaves_the_anndata_unchanged():
    adata = course()
    fit(adata, method="cfm")
    assert adata.obs.equals(course().obs)
    assert list(adata.obsm) == ["X_pca"]
    np.testing.assert_array_equal(adata.obsm["X_pca"], course().obsm["X_pca"])


@pytest.mark.parametrize(("time", "mean"), [(0, (0, 0)), (1, (1, -0.5)), (2, (2, -1)), (5, (5, -1)), (6, (6, -1))])
def test_a_prediction_comes_from_the_interval_around_its_time(straight, time, mean):
    cells = straight.predict(time, n=400)
    assert cells.shape == (400, 2)
    assert cells.X.mean(0) == pytest.approx(mean, abs=0.06)
    assert set(cells.obs["time"]) == {time}


def test_predicted_cells_carry_types(straight):
    assert straight.predict(5.5, n=400).obs["cell_type"].value_counts()[["neuron", "glia"]].tolist() == [300, 100]


def test_a_followed_cell_starts_at_itself_and_crosses_intervals(straight):
    paths = straight.follow(["c3", "c75"], times=[0, 2, 4, 6])
    assert paths.obs["cell"].tolist() == ["c3"] * 4 + ["c75"] * 3
    np.testing.assert_array_equal(paths.X[[0, 4]], course().obsm["X_pca"][[3, 75]])
    np.testing.assert_allclose(paths.X[2], paths.X[[1, 3]].mean(0))
    assert paths.obs["cell_type"].iloc[[4, 6]].tolist() == ["right", "glia"]


def test_fates_follow_the_branches(finsler):
    assert finsler.fates().loc["stem"].to_dict() == pytest.approx({"glia": 0.25, "neuron": 0.75})
    assert finsler.fates(2, 6).to_numpy().tolist() == [[0, 1], [1, 0]]


def test_the_river_shows_the_types_along_the_path(straight):
    ax = straight.plot_river("c75", ax=Figure().subplots())
    assert {"right", "glia"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.get_xlim() == (2, 6)


@pytest.mark.parametrize("which", ["finsler", "straight"])
def test_a_loaded_model_predicts_the_same_cells(which, request, tmp_path):
    model = request.getfixturevalue(which)
    model.save(tmp_path / "model.npz")
    loaded = tibench.load(tmp_path / "model.npz", device="cpu")
    np.testing.assert_array_equal(loaded.predict(1).X, model.predict(1).X)
    np.testing.assert_array_equal(loaded.follow("c0").X, model.follow("c0").X)
    assert repr(loaded) == repr(model)
    assert loaded.course.lineage == model.course.lineage


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_a_model_moves_between_devices(finsler, tmp_path):
    finsler.save(tmp_path / "cpu.npz")
    tibench.load(tmp_path / "cpu.npz", device="cuda").save(tmp_path / "cuda.npz")
    np.testing.assert_array_equal(tibench.load(tmp_path / "cuda.npz", device="cpu").predict(1).X, finsler.predict(1).X)


def test_a_model_of_format_1_still_predicts_what_it_did():
    cells = tibench.load(SAVED / "format_1.npz").predict(1, n=40).X
    np.testing.assert_allclose(cells, json.loads((SAVED / "format_1.json").read_text()), atol=1e-4)


def test_a_newer_damaged_or_pickled_file_is_refused(straight, tmp_path):
    path = tmp_path / "model.npz"
    straight.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    np.savez(path, **arrays | {"header": str(arrays["header"]).replace('"format": 2', '"format": 3')})
    with pytest.raises(InputError, match="format 3"):
        tibench.load(path)
    np.savez(path, **arrays | {"names": arrays["names"].astype(object)})
    with pytest.raises(InputError, match="pickle"):
        tibench.load(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged"):
        tibench.load(path)


class Still(tibench.Method):
    name = "still"

    def fit(self, data, seed):
        self.x = data.source.x

    def predict(self, time, n):
        return self.x


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model: model.predict(7), "outside the fitted course"),
        (lambda model: model.follow("cell3"), "No fitted cell"),
        (lambda model: model.follow("c100", times=[1]), "Paths run forward"),
        (lambda model: model.fates(1, 6), "two observed times"),
        (lambda model: fit(lamb=3), 'Did you mean "lam"'),
        (lambda model: fit(lineage=None), "needs a lineage"),
        (lambda model: fit(lineage=[("stem", "nueron")]), 'Did you mean "neuron"'),
        (lambda model: fit(course()[:40].copy(), lineage=None, method="cfm"), "at least two"),
        (lambda model: fit(method=Still).fates(), "gives no paths"),
        (lambda model: fit(method=Still).save("never.npz"), "Only geodesic"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(straight, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(straight)
