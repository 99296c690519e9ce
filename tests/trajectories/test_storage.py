import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import tibench
from tests.trajectories.courses import LINEAGE, Still, course, fit, with_genes
from tibench import InputError
from tibench.trajectories.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "models"


def reloaded(model, folder, device="cpu"):
    model.save(folder / "model.npz")
    return tibench.load(folder / "model.npz", device=device)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "cfm"},
        {"method": "cfm_finsler", "lineage": LINEAGE, "steps": 10},
        {"method": "geodesic_spline", "lineage": LINEAGE, "steps": 10, "asynchrony": 0.3},
    ],
    ids=lambda options: options["method"],
)
def test_a_loaded_model_gives_the_same_answers(options, tmp_path):
    model = fit(with_genes(), **options)
    loaded = reloaded(model, tmp_path)
    ours, theirs = model.predict("Day 1", 50, genes=True), loaded.predict("Day 1", 50, genes=True)
    np.testing.assert_array_equal(theirs.X, ours.X)
    pd.testing.assert_frame_equal(theirs.var, ours.var)
    np.testing.assert_array_equal(loaded.follow("c0").X, model.follow("c0").X)
    pd.testing.assert_frame_equal(loaded.cell_fates(), model.cell_fates())
    pd.testing.assert_frame_equal(loaded.gene_trends("side", end=2), model.gene_trends("side", end=2))
    assert (repr(loaded), loaded.course.lineage, loaded.selection) == (repr(model), model.course.lineage, None)


@pytest.mark.parametrize(
    "times",
    [["d0", "d2", "d10"], [0, 2, 6], np.float32([7.1, 7.6, 8.1]), pd.to_timedelta([0, 2, 6], unit="h")],
    ids=["text", "integers", "float32", "durations"],
)
def test_the_time_columns_own_values_survive(times, tmp_path):
    loaded = reloaded(fit(course(times), cell_type=None), tmp_path)
    assert list(loaded.couplings()) == [(times[0], times[1]), (times[1], times[2])]
    assert loaded.predict(times[1], 40).X[:, 0].mean() == pytest.approx(2, abs=0.06)


def test_the_selection_survives(tmp_path):
    with pytest.warns(UserWarning, match="two times"):
        model = fit(course()[:80], method="auto")
    pd.testing.assert_frame_equal(reloaded(model, tmp_path).selection, model.selection)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
def test_a_model_moves_between_devices(tmp_path):
    model = fit(method="cfm_finsler", lineage=LINEAGE, steps=30)
    np.testing.assert_array_equal(
        reloaded(reloaded(model, tmp_path, "cuda"), tmp_path).predict(1).X, model.predict(1).X
    )


@pytest.mark.parametrize("name", sorted(path.stem for path in SAVED.glob("*.npz")))
def test_a_model_of_any_format_still_predicts_what_it_did_and_can_be_saved_again(name, tmp_path):
    """The networks of format_1_outlier were trained in units that a far outlier had set."""
    model = tibench.load(SAVED / f"{name}.npz")
    for each in (model, reloaded(model, tmp_path)):
        np.testing.assert_allclose(each.predict(1, n=40).X, json.loads((SAVED / f"{name}.json").read_text()), atol=1e-4)


def test_a_model_of_format_1_has_fates_and_couplings_but_no_genes():
    model = tibench.load(SAVED / "format_1.npz")
    assert model.cell_fates().mean().to_dict() == pytest.approx({"left": 0.75, "right": 0.25})
    assert list(model.couplings()) == [(0, 2)]
    with pytest.raises(InputError, match="saved without its genes"):
        model.predict(1, genes=True)


def test_a_newer_damaged_or_pickled_file_is_refused(tmp_path):
    path = tmp_path / "model.npz"
    fit().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    np.savez(path, **arrays | {"header": json.dumps({"format": FORMAT_VERSION + 1})})
    with pytest.raises(InputError, match=f"format {FORMAT_VERSION + 1}"):
        tibench.load(path)
    np.savez(path, **arrays | {"names": arrays["names"].astype(object)})
    with pytest.raises(InputError, match="pickle"):
        tibench.load(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged"):
        tibench.load(path)


def test_another_kind_of_method_cannot_be_saved(tmp_path):
    with pytest.raises(InputError, match="Only geodesic"):
        fit(method=Still).save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())
