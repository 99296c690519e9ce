"""Lineages from edge lists, CSV files, Newick trees and networkx graphs."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from tibench.data.readers.delimited import Row, detect_separator, filled, read_rows
from tibench.data.readers.numbers import to_number
from tibench.data.readers.text import detect_encoding, read_text
from tibench.errors import InputError
from tibench.lineage import Lineage
from tibench.names import caseless, label

#: Words by which the header of an edge list is known, for the parent, the child and the confidence.
HEADINGS = (
    {"parent", "from", "source", "ancestor", "v1", "x1"},
    {"child", "to", "target", "descendant", "v2", "x2"},
    {"confidence", "weight", "probability", "prob", "conf", "v3", "x3"},
)
NEWICK_SUFFIXES = {".nwk", ".newick", ".tree", ".tre", ".nh", ".nhx"}


def as_lineage(given: Any) -> Lineage:
    """Read a lineage from a list or DataFrame of edges, a mapping to children, a directed graph, Newick or a file.

    A confidence is an edge's third item, a graph's edge attribute `confidence`, or `[&confidence=0.5]` in Newick.
    """
    if isinstance(given, str) and (given.lstrip().startswith("(") or given.rstrip().endswith(";")):
        return from_newick(given)
    if isinstance(given, str | PathLike):
        return _from_file(Path(given).expanduser())
    if isinstance(given, Lineage):
        given = given.edges
    elif hasattr(given, "is_directed"):
        if not given.is_directed():
            raise InputError("The lineage graph is undirected. Pass a networkx.DiGraph from parents to children.")
        given = given.edges(data="confidence", default=1.0)
    elif hasattr(given, "itertuples"):
        columns = _columns([str(name) for name in given.columns]) or slice(None)
        edges = given.iloc[:, columns]
        given = edges.fillna(dict.fromkeys(edges.columns[2:], 1.0)).itertuples(index=False)
    elif isinstance(given, Mapping):
        given = [
            (parent, child)
            for parent, children in given.items()
            for child in (children if isinstance(children, list | tuple | set) else [children])
        ]
    elif not isinstance(given, Iterable):
        raise InputError(f"A lineage is a list of edges, a file, Newick text or a networkx graph; found {given!r}.")
    return _from_edges(given)


def from_newick(text: str, where: str = "The Newick text") -> Lineage:
    """Each named node becomes its nearest named descendants. Branch lengths are ignored."""
    import newick

    bare = re.sub(r"'[^']*'|\[[^]]*]", "", text)  # without quoted names and comments
    try:
        if bare.count("(") != bare.count(")"):
            raise ValueError("its brackets do not match")
        edges = [edge for tree in newick.loads(text.strip()) for edge in _descents(tree, None, 1.0)]
    except (ValueError, AssertionError, IndexError, RecursionError) as error:
        raise InputError(
            f"{where} is not valid Newick: {error}. Quote names with spaces or punctuation: 'a (b)'."
        ) from None
    if not edges:
        raise InputError(f"{where} names no parent, so it has no edges. Name inner nodes, as in (neuron,glia)stem;")
    return _from_edges(edges)


def _descents(node: Any, parent: str | None, confidence: float) -> Iterator[tuple[str, str, float]]:
    if stated := re.search(r"confidence\s*=\s*([^,:\s]+)", " ".join(node.comments), re.IGNORECASE):
        confidence *= to_number(stated[1])
    if name := label(node.unquoted_name or "").strip('"'):
        if parent is not None:
            yield parent, name, confidence
        parent, confidence = name, 1.0
    for child in node.descendants:
        yield from _descents(child, parent, confidence)


def _from_edges(edges: Iterable[Any]) -> Lineage:
    lineage = Lineage((label(parent), label(child), value) for parent, child, value in Lineage(edges).edges)
    if not lineage.edges:
        raise InputError("The lineage has no edges. Add some, or leave the lineage out.")
    return lineage


def _from_file(path: Path) -> Lineage:
    text = read_text(path)
    if path.suffix.lower() in NEWICK_SUFFIXES or (text.lstrip().startswith(("(", "[")) and text.rstrip().endswith(";")):
        return from_newick(text, str(path))
    encoding = detect_encoding(path)
    rows = list(read_rows(path, encoding, detect_separator(path, encoding)))
    header = next((i for i, row in enumerate(rows) if _columns(row.fields)), None)
    if header is None:
        start = next((i for i, row in enumerate(rows) if filled(row.fields) > 1), 0)
        columns, body = [0, 1, 2], rows[start:]
    else:
        columns, body = _columns(rows[header].fields), rows[header + 1 :]
        # R's write.table gives row names no header field.
        if all(filled(row.fields) == len(rows[header].fields) + 1 and row.fields[0].isdigit() for row in body):
            columns = [at + 1 for at in columns]
    edges = [_edge(row, columns, path) for row in body if not row.fields[0].startswith("# ")]
    try:
        return _from_edges(edges)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _columns(fields: list[str]) -> list[int]:
    """Where a header puts the parent, the child and perhaps the confidence. Empty if the row is no header."""
    names = [re.sub(r"[ _.-]*(cell)?[ _.-]*(type)?$", "", caseless(field)) for field in fields]
    found = [next((at for at, name in enumerate(names) if name in words), None) for words in HEADINGS]
    return [] if None in found[:2] else [at for at in found if at is not None]


def _edge(row: Row, columns: list[int], path: Path) -> tuple[str, str, float]:
    parent, child, stated, *_ = (*(label(row.fields[at]) if at < len(row.fields) else "" for at in columns), "")
    confidence = 1.0 if stated in ("", "NA") else to_number(stated)
    if not parent or not child or math.isnan(confidence):
        raise InputError(
            f"{path}, line {row.line}: expected a parent, a child and perhaps a confidence from 0 to 1, found "
            f"{row.fields}. Correct that line; a header must name its columns parent, child and confidence."
        )
    return parent, child, confidence
