import itertools

import pytest
from optuna.distributions import FloatDistribution, IntDistribution

from tibench.registry.declarations import Declarations
from tibench.runner.tuning import Search, range_edges


def points(budget, objective=lambda point: 0.0, **profile):
    search, tried = Search(Declarations("method", **profile)), []
    while batch := search.ask(budget - len(tried)):
        search.tell([objective(point) for point in batch])
        tried += batch
    return tried


def test_a_finite_space_is_exhausted_without_a_repeat():
    space = {"shape": ((1, 2), None), "k": IntDistribution(2, 6, step=2), "eps": FloatDistribution(0.1, 0.3, step=0.1)}
    tried = points(100, lambda point: point["eps"], space=space)
    assert len(tried) == 18
    found = {(point["shape"], point["k"], round(point["eps"], 9)) for point in tried}
    assert found == set(itertools.product([(1, 2), None], [2, 4, 6], [0.1, 0.2, 0.3]))


def test_a_larger_budget_extends_the_same_sequence():
    def tried(budget):
        return points(budget, lambda point: abs(point["x"] - 1), space={"x": FloatDistribution(0, 5)})

    assert tried(12)[:7] == tried(7)
    assert len(tried(12)) == 12


def test_later_rounds_learn_from_earlier_ones():
    def late_mean(objective):
        return sum(point["x"] for point in points(32, objective, space={"x": FloatDistribution(0, 1)})[16:]) / 16

    assert late_mean(lambda point: point["x"]) < 0.4 < 0.6 < late_mean(lambda point: -point["x"])


def test_failed_trials_use_up_budget_but_do_not_stop_the_search():
    assert len(points(10, lambda point: None, space={"x": FloatDistribution(0, 1)})) == 10


@pytest.mark.parametrize(("choices", "count"), [((0.0, 1.0, 5.0), 6), ((1.0, 5.0), 5)])
def test_always_try_comes_first_and_once_whether_or_not_the_space_holds_it(choices, count):
    space = {"lam": choices, "noise": (0.1, 0.2)}
    tried = points(12, space=space, defaults={"lam": 1.0, "noise": 0.2}, always_try=({"lam": 0.0}, {"lam": 0.0}))
    assert tried[0] == {"lam": 0.0, "noise": 0.2}
    assert len(tried) == len({tuple(point.values()) for point in tried}) == count


def test_always_try_may_lie_outside_a_distribution():
    space = {"lam": FloatDistribution(0.1, 20, log=True)}
    assert points(2, space=space, always_try=({"lam": 0}, {"lam": 2.0})) == [{"lam": 0}, {"lam": 2.0}]


def test_always_try_gives_way_to_set():
    tried = points(12, space={"noise": (0.1, 0.2)}, fixed={"lam": 5.0}, always_try=({"lam": 0.0},))
    assert sorted(tried, key=str) == [{"noise": 0.1}, {"noise": 0.2}]


@pytest.mark.parametrize(
    ("values", "chosen", "limits", "side"),
    [
        ((0.0, 1.0, 5.0), 5.0, (), "top"),
        ((0.0, 1.0, 5.0), 1.0, (), None),
        ((0.0, 1.0, 5.0), 0.0, (), None),
        ((0.5, 1.0), 1.0, (1,), None),
        ((1, 2, 4), 1, (), None),
        ((2, 4, 8), 2, (), "bottom"),
        ((False, True), True, (), None),
        (("a", "b"), "b", (), None),
        (FloatDistribution(0.001, 10, log=True), 0.0012, (), "bottom"),
        (FloatDistribution(0.001, 10, log=True), 0.01, (), None),
        (FloatDistribution(0, 10), 9.7, (), "top"),
        (IntDistribution(2, 40), 39, (), None),
    ],
)
def test_a_choice_at_an_edge_is_reported_unless_the_edge_is_natural(values, chosen, limits, side):
    declared = Declarations("m", space={"k": values}, natural_limits={"k": limits})
    expected = [f"tuning chose k = {chosen:.3g}, at the {side} edge of its range"] if side else []
    assert list(range_edges(declared, {"k": chosen})) == expected
