"""What the adapter tells PRESCIENT, and where its environment has been built, what PRESCIENT makes of it."""

import numpy as np
import pytest

from tibench import Snapshot, TrainData
from tibench.registry import build_method, load_method

Prescient = load_method("prescient")


def course(times, pair, features=2):
    """Clouds that move by 10 per unit of time."""
    rng = np.random.default_rng(0)
    seen = {t: Snapshot(t, 10 * t + rng.normal(size=(100, features)), np.full(100, "a")) for t in times}
    return TrainData(seen[pair[0]], seen[pair[1]], snapshots=tuple(seen.values()))


@pytest.fixture
def told(monkeypatch):
    def settings(data, preset="fast"):
        method = build_method(Prescient, preset)
        method.fit(data, 0)
        return method.settings(), method.notes

    monkeypatch.setattr("tibench.ExternalMethod.fit", lambda self, data, seed: None)
    return settings


def test_paper_keeps_the_authors_schedule_and_uneven_times_keep_their_spacing(told):
    settings, _ = told(course([0, 24, 96], (24, 96)), "paper")
    assert [settings[key] for key in ("pretraining", "steps", "dt", "noise", "width")] == [500, 2500, 0.1, 0.5, 500]
    assert settings["ticks"].tolist() == [0, 5, 20]


def test_a_long_course_is_trained_for_fewer_epochs_and_says_so(told):
    assert told(course(range(4), (1, 2)))[1] == []
    settings, (note,) = told(course(range(30), (1, 2)))
    assert settings["steps"] < 100
    assert (note.code, note.facts) == ("few_epochs", {"epochs": settings["steps"]})


def test_one_far_cell_leaves_the_scale_alone(told):
    data = course([0, 1], (0, 1))
    data.source.x[0] = 1e6
    assert told(data)[0]["scale"] == pytest.approx(np.hypot(5, 1), rel=0.05)


def test_it_carries_a_later_snapshot_to_a_left_out_time():
    if reason := Prescient.why_unavailable(False):
        pytest.skip(reason)
    method = Prescient(noise=0.1)
    method.fit(course([0, 1, 3], (1, 3)), 0)
    np.testing.assert_allclose(method.predict(2, 500).x.mean(0), 20, atol=2)
    np.testing.assert_allclose(method.predict(3.01, 500).x.mean(0), 30, atol=0.5)  # it goes on from the last snapshot
    assert (method.predict(3.5, 500).x.mean(0) > 32).all()


def test_a_cell_between_two_fates_may_reach_either():
    if reason := Prescient.why_unavailable(False):
        pytest.skip(reason)
    start = np.repeat([[-1.0, 0], [0, 0], [1, 0]], [45, 10, 45], axis=0)
    end = np.repeat([[-2.0, 1], [2, 1]], 50, axis=0) + np.random.default_rng(0).normal(0, 0.1, (100, 2))
    method = Prescient(steps=50)
    method.fit(TrainData(Snapshot(0, start, np.full(100, "a")), Snapshot(1, end, np.full(100, "b"))), 0)
    right = method.transitions() @ (end[:, 0] > 0)
    assert right[:45].max() < 0.1
    assert right[55:].min() > 0.9
    # Where the ridge of the learned potential lies depends on the seed, so the split is not even.
    assert right[45:55].min() > 0.1
    assert right[45:55].max() < 0.9
