import numpy as np
import pytest
import torch

from tibench import Lineage, Snapshot, TrainData
from tibench.prediction import checked_prediction
from tibench.registry import load_method, missing_requirement
from tibench.registry.conformance import sample_data


def built(name, **params):
    method = load_method(name)
    if reason := missing_requirement(method):
        pytest.skip(reason)
    return method(**params)


def two_lanes():
    """Two groups, far apart in y, that both move from x = 0 to x = 4 between times 10 and 20."""
    rng, lane = np.random.default_rng(0), np.repeat([-3.0, 3.0], 60)

    def snapshot(time, x, stage):
        return Snapshot(time, np.c_[np.full(120, x), lane] + rng.normal(0, 0.1, (120, 2)), np.repeat(stage, 60))

    lineage = Lineage([("a", "A"), ("b", "B")])
    return TrainData(snapshot(10.0, 0.0, ["a", "b"]), snapshot(20.0, 4.0, ["A", "B"]), lineage)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("sf2m", {"steps": 300, "sigma": 0.1, "sampler": "sde"}),
        ("sf2m", {"steps": 300, "sigma": 0.1, "sampler": "ode"}),
        ("otcfm", {"steps": 300}),
        ("lineageot", {}),
        ("moslin", {}),
        ("moscot", {}),
    ],
    ids=str,
)
def test_a_baseline_keeps_each_group_in_its_lane(name, params):
    method = built(name, **params)
    method.fit(two_lanes(), 0)
    cells = checked_prediction(method.predict(12.5, 500), 2)
    assert cells.weights @ cells.x[:, 0] == pytest.approx(1, abs=0.2)
    assert cells.weights @ np.abs(cells.x[:, 1]) == pytest.approx(3, abs=0.3)
    ends = method.paths(np.array([0, 119]), np.array([15.0, 20.0]))[:, 1]
    np.testing.assert_allclose(ends, [[4, -3], [4, 3]], atol=0.8)


def test_moslin_follows_the_lineage_where_expression_cannot_tell():
    rng, lineage = np.random.default_rng(0), Lineage([("a", "A"), ("b", "B")])
    source, target = np.repeat(["a", "b"], [10, 30]), np.repeat(["A", "B"], [10, 30])
    data = TrainData(
        Snapshot(0.0, rng.normal(size=(40, 2)), source), Snapshot(1.0, rng.normal(size=(40, 2)), target), lineage
    )
    matrix, _ = built("moslin", alpha=0.99, epsilon=0.1).couple(data)
    assert np.asarray(matrix)[:10, :10].sum() > 0.22  # of the 0.25 that type a holds; chance gives 0.06


def test_lineageot_survives_a_regularisation_at_which_plain_sinkhorn_underflows():
    method = built("lineageot", epsilon=1e-4)
    method.fit(two_lanes(), 0)
    assert method.converged


def test_a_large_coupling_is_subsampled_and_says_so():
    method, data = built("lineageot", max_cells=20), two_lanes()
    method.fit(data, 0)
    assert method.notes == ["coupled a subsample of 20 × 20 cells"]
    paths = method.paths(np.arange(120), np.array([10.0, 20.0]))
    np.testing.assert_array_equal(paths[:, 0], data.source.x)
    assert (np.sign(paths[:, 1, 1]) == np.sign(data.source.x[:, 1])).mean() > 0.7


def test_a_flow_leaves_the_global_generators_as_it_found_them():
    def states():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()  # noqa: NPY002

    method, before = built("sf2m", steps=2), states()
    method.fit(sample_data(), 0)
    method.predict(3.0, 10)
    assert states() == before
