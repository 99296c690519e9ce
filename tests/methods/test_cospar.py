"""What the adapter tells CoSpar, and where its environment has been built, what CoSpar makes of it."""

from dataclasses import replace

import numpy as np
import pytest

from tests.messages import codes
from tibench import InputError, Snapshot, TrainData
from tibench.registry import load_method

CoSpar = load_method("cospar")


def two_lanes():
    """Two groups that move along x, with their rows interleaved, in clones of two cells of one lane."""
    rng = np.random.default_rng(0)
    lane = np.tile([-3.0, 3.0], 150)
    clone = np.arange(300) // 4 * 2 + (lane > 0)

    def snapshot(time, start):
        x = np.c_[rng.uniform(start, start + 2, 300), rng.normal(lane, 0.2)]
        return Snapshot(time, x, np.where(lane > 0, "upper", "lower"), np.char.add(f"{time}/", clone.astype(str)))

    return TrainData(snapshot(9.0, 0), snapshot(10.0, 1))  # as text, these times would sort the other way


def test_it_is_given_whole_clones_or_else_state_alone(monkeypatch):
    monkeypatch.setattr("tibench.ExternalMethod.fit", lambda self, data, seed: None)
    data, method = two_lanes(), CoSpar(max_cells=100)
    method.fit(data, 0)
    told = method.settings()
    assert (told["barcodes"], told["rounds"]) == (True, [15, 10, 5])  # the package's default rounds
    assert len(set(data.target.clone[told["columns"]])) == 50
    assert codes(method.notes) == ["coupling_subsampled"]
    assert method.notes[0].facts == {"source_cells": 100, "target_cells": 100}

    method.fit(TrainData(replace(data.source, clone=None), replace(data.target, clone=None)), 0)
    assert method.settings()["barcodes"] is False


def test_a_smoothing_that_the_package_does_not_keep_is_refused():
    with pytest.raises(InputError, match="multiple of 5"):
        CoSpar(smoothing=7)


@pytest.mark.parametrize("max_cells", [100, 300])
def test_cells_stay_in_their_lane_but_for_the_surplus_of_an_uneven_draw(max_cells):
    if reason := CoSpar.why_unavailable(False):
        pytest.skip(reason)
    data, method = two_lanes(), CoSpar(max_cells=max_cells)
    method.fit(data, 0)
    told = method.settings()
    starts_upper, ends_upper = data.source.cell_type == "upper", data.target.cell_type == "upper"
    # CoSpar starts from a balanced transport, which must move this share across. It is 0 if all cells are drawn.
    surplus = abs(starts_upper[told["rows"]].mean() - ends_upper[told["columns"]].mean())
    crossing = abs(method.transitions() @ ends_upper - starts_upper)
    assert crossing.max() < 0.5
    assert crossing.mean() <= surplus + 1e-6
