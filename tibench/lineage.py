"""The directed graph of cell types."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tibench.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

#: The cell type of a cell that has none. No classifier learns it, and no lineage names it.
UNLABELLED = "unlabelled"


def type_label(value: object) -> str:
    """Spell a cell type as text, so that 1, 1.0 and " 1" name the same type."""
    if isinstance(value, Integral):  # A float would round a long barcode.
        return str(value)
    if isinstance(value, Real) and float(value).is_integer():
        return str(int(float(value)))
    return str(value).strip()


class Edge(NamedTuple):
    """`parent` may become `child`, with a confidence between 0 and 1."""

    parent: str
    child: str
    confidence: float = 1.0


@dataclass(frozen=True, init=False)
class Lineage:
    """Which cell type may become which. Any directed graph is allowed, and every type may stay itself.

    Example:
        >>> Lineage([("stem", "neuron"), ("stem", "glia", 0.5)]).adjacency(["stem", "glia"]).tolist()
        [[1.0, 0.5], [0.0, 1.0]]
    """

    edges: tuple[Edge, ...]

    def __init__(self, edges: Iterable[Sequence[Any]]) -> None:
        found: dict[tuple[str, str], Edge] = {}
        for given in edges:
            edge = _edge(given)
            if found.setdefault((edge.parent, edge.child), edge) != edge:
                raise InputError(f"The lineage gives {edge.parent} → {edge.child} two confidences. Keep one.")
        object.__setattr__(self, "edges", tuple(sorted(found.values())))

    @property
    def types(self) -> tuple[str, ...]:
        """Every type that an edge names, sorted."""
        return tuple(sorted({name for edge in self.edges for name in (edge.parent, edge.child)}))

    def adjacency(self, types: Sequence[str]) -> np.ndarray:
        """The matrix A over `types`: A[i, j] is the confidence that i may become j, and A[i, i] = 1."""
        index = {name: i for i, name in enumerate(types)}
        matrix = np.zeros((len(types), len(types)))
        for parent, child, confidence in self.edges:
            if parent in index and child in index:
                matrix[index[parent], index[child]] = confidence
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def joined(self, present: Iterable[str]) -> Lineage:
        """Remove the types outside `present`, joining the parents of each to its children.

        A classifier cannot learn a type it never sees, so without the join every real path through that
        type would look forbidden. A joined edge takes the largest product of confidences along a detour.
        """
        confidence = {(parent, child): value for parent, child, value in self.edges}
        for absent in sorted(set(self.types) - set(present)):
            into = {a: value for (a, b), value in confidence.items() if b == absent != a}
            out_of = {b: value for (a, b), value in confidence.items() if a == absent != b}
            confidence = {pair: value for pair, value in confidence.items() if absent not in pair}
            for parent, first in into.items():
                for child, second in out_of.items():
                    confidence[parent, child] = max(confidence.get((parent, child), 0.0), first * second)
        return Lineage((parent, child, value) for (parent, child), value in confidence.items())

    def distances(self, types: Sequence[str]) -> np.ndarray:
        """Edges between each two of `types`, in either direction. Unrelated types are one further than any others."""
        from scipy.sparse.csgraph import shortest_path

        names = [*types, *sorted(set(self.types) - set(types))]
        hops = shortest_path(self.adjacency(names) > 0, directed=False, unweighted=True)
        return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)[: len(types), : len(types)]

    def to_networkx(self) -> nx.DiGraph:
        """The graph of edges with a positive confidence, which each carries as the attribute `confidence`."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.types)
        graph.add_weighted_edges_from((edge for edge in self.edges if edge.confidence > 0), weight="confidence")
        return graph


def _edge(given: Sequence[Any]) -> Edge:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) not in (2, 3):
        raise InputError(f"A lineage edge is [parent, child] or [parent, child, confidence]; found {given!r}.")
    parent, child, confidence = (*given, 1.0)[:3]
    if not isinstance(confidence, Real) or not 0 <= float(confidence) <= 1:
        raise InputError(f"The confidence of {parent} → {child} must be a number from 0 to 1; found {confidence!r}.")
    return Edge(type_label(parent), type_label(child), float(confidence))
