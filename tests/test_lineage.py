import numpy as np
import pytest

from tibench import InputError, Lineage
from tibench.runner.prior import Prior

CHAIN = Lineage([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")])
TYPES = ["a", "b", "c", "d", "e", "alone"]


def test_adjacency_holds_confidences_and_lets_every_type_stay():
    lineage = Lineage([(0, 1.0), (" 1", "2", 0.25), (2, 2, 0.0)])
    assert lineage.adjacency(["0", "1", "2"]).tolist() == [[1, 1, 0], [0, 1, 0.25], [0, 0, 1]]


def test_joining_bridges_absent_types_by_their_most_certain_detour():
    lineage = Lineage(
        [("a", "x", 0.5), ("x", "y"), ("y", "x"), ("y", "b", 0.5), ("a", "b", 0.1), ("y", "c"), ("b", "d")]
    )
    assert lineage.joined("abcd") == Lineage([("a", "b", 0.25), ("a", "c", 0.5), ("b", "d")])


def test_distances_pass_through_absent_types_and_put_strangers_furthest():
    np.testing.assert_array_equal(CHAIN.distances(["c", "a", "alone"]), [[0, 2, 5], [2, 0, 5], [5, 5, 0]])


@pytest.mark.parametrize(
    "edges", [["ab"], [("a",)], [("a", "b", 2)], [("a", "b", "high")], [("a", "b"), ("a", "b", 0.5)]]
)
def test_a_bad_edge_is_refused(edges):
    with pytest.raises(InputError):
        Lineage(edges)


def corrupted(text):
    return {(edge.parent, edge.child) for edge in Prior.parse(text).apply(CHAIN, TYPES).edges}


def test_a_reversed_prior_turns_every_edge():
    assert corrupted("reversed") == {(child, parent) for parent, child in corrupted("true")}


def test_a_shuffled_prior_is_another_chain():
    edges = corrupted("shuffled")
    assert edges != corrupted("true")
    assert len({parent for parent, _ in edges}) == len({child for _, child in edges}) == len(edges) == 4


def test_dropped_and_added_edges_are_counted_and_nested():
    steps = [corrupted(text) for text in ("drop:1", "drop:0.5", "drop:0.1", "true", "add:0.5", "add:1")]
    assert [len(edges) for edges in steps] == [0, 2, 3, 4, 4 + 13, 30]
    assert all(fewer < more for fewer, more in zip(steps, steps[1:], strict=False))  # noqa: RUF007


@pytest.mark.parametrize("text", ["drop", "drop:2", "add:-1", "add:nan", "reversed:1", "backwards", ""])
def test_an_unknown_prior_lists_the_known_ones(text):
    with pytest.raises(InputError, match="reversed, shuffled, drop:P or add:P"):
        Prior.parse(text)


def test_one_prior_has_one_spelling():
    assert str(Prior.parse(" Drop:.50")) == "drop:0.5"
