"""The rules of choosing, on made-up results. test_tutorial.py chooses through the real runner."""

import warnings

import numpy as np
import pytest

from tests.trajectories.courses import course, fit
from tibench.registry import build_method, control_names
from tibench.results.records import MethodRecord, Provenance
from tibench.scoring import Score
from tibench.trajectories import selection
from tibench.trajectories.selection import SHORTLIST, Candidate

PLAIN = Candidate("geodesic_spline", {"density": 0.0, "curve": 0.25})


def record(name, energy, noise=0.0):
    if energy is None:
        return MethodRecord(name, "incomplete", 1, Provenance("", {}, ""))
    score = Score(0, 2.0, "energy", energy, (energy - noise, energy + noise))
    return MethodRecord(name, "ok", 1, Provenance("", {}, ""), (score,))


@pytest.fixture
def choose(monkeypatch):
    def choose(cfm, spline, controls, noise=0.0):
        records = [record("cfm", cfm), record(str(PLAIN), spline, noise)]
        records += [record(name, controls) for name in control_names()]
        monkeypatch.setattr(selection, "SHORTLIST", (Candidate("cfm"), PLAIN, Candidate("cfm_finsler")))
        monkeypatch.setattr(selection, "_compare", lambda *_: {one.method: one for one in records})
        return fit(method="auto")

    return choose


def test_the_best_setting_is_fitted_to_all_times_and_heads_the_table(choose):
    with warnings.catch_warnings(action="error", category=UserWarning):
        model = choose(cfm=0.5, spline=0.2, controls=0.4, noise=0.05)
    assert [method.strengths.curve for method in model.methods] == [0.25, 0.25]
    table = model.selection
    assert table["method"].tolist() == ["geodesic_spline", *control_names(), "cfm"]
    assert table["control"].tolist() == [False, *[True] * len(control_names()), False]
    assert table.loc[table["chosen"], "params"].tolist() == [PLAIN.params]


@pytest.mark.parametrize(
    ("results", "warning", "chosen"),
    [
        ((0.5, 0.45, 0.4), "No method beats the controls on.*Do not trust", "geodesic_spline"),
        ((0.5, 0.35, 0.4, 0.05), "by more than sampling noise", "geodesic_spline"),
        ((0.5, 0.2, None), "No control finished", "geodesic_spline"),
        ((None, None, 0.4), "time_budget.*Using cfm, untested", "cfm"),
    ],
    ids=["beaten", "tied", "no control", "no method"],
)
def test_a_choice_that_deserves_no_trust_is_warned_of(choose, results, warning, chosen):
    with pytest.warns(UserWarning, match=warning):
        model = choose(*results)
    assert model.methods[0].name == chosen
    assert model.selection.query("chosen")["method"].tolist() == [chosen]


def test_with_two_times_it_says_that_nothing_is_validated_and_what_it_used():
    with pytest.warns(UserWarning, match="two times.*nothing can be validated. Using geodesic_spline"):
        model = fit(course()[:80], method="auto")
    assert model.selection["note"].tolist() == ["not validated"]


def test_a_tiny_budget_stops_the_real_runner(monkeypatch):
    monkeypatch.setattr(selection, "SHORTLIST", (Candidate("cfm"),))
    with pytest.warns(UserWarning, match="nothing was validated"):
        table = fit(method="auto", time_budget=1e-6).selection
    assert len(table) == 1 + len(control_names())
    assert set(table["note"]) == {"not reached within time_budget"}


@pytest.mark.parametrize("candidate", SHORTLIST, ids=str)
def test_the_runner_builds_each_candidate_with_its_own_setting(candidate):
    method = build_method(candidate.adapter())
    assert (method.name, {key: getattr(method, key) for key in candidate.params}) == (str(candidate), candidate.params)


def test_a_large_course_is_compared_on_a_bounded_draw(monkeypatch):
    monkeypatch.setattr(selection, "MOST_CELLS", 15)
    task = selection._task(fit().course, [2.0], seed=0)
    assert np.unique(task.time, return_counts=True)[1].tolist() == [15, 15, 15]
    assert [fold.training for fold in task.folds] == [(0, 6)]
