"""The tasks that leave one time out."""

import re
from collections import Counter
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

from tibench.data import load_task
from tibench.scoring.wasserstein import w1

TASKS = Path(__file__).parents[2] / "tasks"

#: Features, cells at each time, and W1 from the previous snapshot to all the cells of each held-out time.
CHECK_VALUES = {
    "embryoid_body": (5, {0: 2381, 1: 4163, 2: 3278, 3: 3665, 4: 3332}, {1: 1.6630, 2: 1.2507, 3: 0.7589}),
    "cite_lightsb": (50, {2: 6071, 3: 7643, 4: 8485, 7: 7195}, {3: 43.7465, 4: 43.3928}),
    "emt": (10, {0: 577, 1: 885, 2: 788, 3: 883}, {1: 0.3680, 2: 0.3784}),
    "mesc_retinoic": (
        41,
        {0: 282, 6: 335, 12: 285, 24: 291, 36: 334, 48: 277, 60: 273, 72: 235, 96: 137},
        {12: 1.9240, 36: 1.8619, 60: 2.1194},
    ),
}


@pytest.mark.parametrize("name", CHECK_VALUES)
def test_a_time_course_reproduces_its_check_values(name, data_dir):
    features, cells, unchanged = CHECK_VALUES[name]
    task = load_task(TASKS / f"{name}.toml", data_dir)
    assert (task.x.shape[1], Counter(task.time)) == (features, cells)
    assert task.leave_one_out
    assert task.typed == (name == "mesc_retinoic")
    found = {time: w1(task.snapshot(task.pair_around(time)[0]).x, task.snapshot(time).x) for time in task.held_out}
    assert found == pytest.approx(unchanged, abs=5e-5)

    split, first = task.split(), task.held_out[0]
    assert {time: len(held.x) for time, held in split.validation.items()} == {first: cells[first] // 5}
    assert len(split.test[first].x) == cells[first] - cells[first] // 5


def test_the_stem_cell_lineage_says_that_a_model_made_it(data_dir):
    task = load_task(TASKS / "mesc_retinoic.toml", data_dir)
    assert set(task.lineage.types) == set(task.cell_type)
    assert len(task.lineage.edges) == 3
    assert any("lineage is model-labelled" in note for note in task.notes)


def test_mouse_blood_umap_loo_has_the_cells_of_mouse_blood_umap(data_dir):
    task, twin = (load_task(TASKS / f"mouse_blood_umap{suffix}.toml", data_dir) for suffix in ("_loo", ""))
    assert task.digest == twin.digest
    assert task.leave_one_out
    assert task.train_pairs == ((7.0, 7.5), (7.5, 8.0), (8.0, 8.5))


def test_worm_neurons_loo(data_dir):
    task = load_task(TASKS / "worm_neurons_loo.toml", data_dir)
    assert task.x.shape == (960, 100)
    assert Counter(task.time) == {210: 78, 270: 218, 330: 201, 390: 178, 450: 164, 510: 121}
    assert task.train_pairs == ((210, 330), (270, 390), (330, 450), (390, 510))
    assert len(task.lineage.types) == 6


def unpinned(name, folder):
    """A built-in task's file without what ties it to the published bytes, and the folder for its miniature."""
    (folder / name).mkdir()
    (folder / "task.toml").write_text(re.sub(r"(?m)^(sha256|size) = .*$", "", (TASKS / f"{name}.toml").read_text()))
    return folder / "task.toml", folder / name


def test_embryoid_body_100_on_a_miniature(tmp_path):
    file, folder = unpinned("embryoid_body_100", tmp_path)
    x, time = 3 * np.random.default_rng(0).normal(size=(50, 120)), np.arange(50) % 5
    np.savez(folder / "eb_velocity_v5.npz", pcs=x, sample_labels=time, phate=x[:, :2], other=np.array([{}]))
    task = load_task(file, tmp_path)
    np.testing.assert_array_equal(task.x, x[:, :100])
    np.testing.assert_array_equal(task.time, time)
    assert task.held_out == (1, 2, 3)
    assert any(note.startswith("Not run") for note in task.notes)


@pytest.mark.parametrize(
    ("name", "file_name"), [("cite", "op_cite_inputs_0.h5ad"), ("multiome", "op_train_multi_targets_0.h5ad")]
)
def test_the_open_problems_tasks_on_miniatures(name, file_name, tmp_path):
    file, folder = unpinned(name, tmp_path)
    x = 3 * np.random.default_rng(0).normal(size=(40, 120)).astype(np.float32)
    obs = pd.DataFrame({"day": pd.Categorical([7, 2, 4, 3] * 10)}, index=map(str, range(40)))
    anndata.AnnData(np.ones((40, 3)), obs, obsm={"X_pca": x}).write_h5ad(folder / file_name)
    task = load_task(file, tmp_path)
    np.testing.assert_array_equal(task.x, x[:, :100])
    assert task.time.tolist() == [3, 0, 2, 1] * 10
    assert task.train_pairs == ((0, 2), (1, 3))
    assert any(note.startswith("Not run") for note in task.notes)
