"""A profile from a networkx graph or a list of edges: standard gates, and what the graph says."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import networkx as nx

from ghzsense.devices.calibration import assemble
from ghzsense.errors import InputError
from ghzsense.model.device import Coupler, Device, Qubit

_ID = r"""["']?([0-9]{1,9})(?:\.0)?["']?"""
_EDGE = rf"{_ID}(?:\s*[,;|]\s*|(?:–|--?)|\s+(?:–|--?)\s+|\s+){_ID}"
# networkx's write_edgelist ends each line with the edge's attributes in braces.
_LINE = re.compile(rf"{_EDGE}(?:[\s,;]+\{{.*\}})?")
_BRACKETED = re.compile(rf"[\[(]\s*{_EDGE}\s*[\])]")
# A spreadsheet's #N/A or #REF! is a broken cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")


def _is_heading(line: str) -> bool:
    """Whether the line is a title or the columns' names, rather than a mistyped edge."""
    fields = [field.strip("\"'") for field in re.split(r"[\s,;]+", line)]
    numeric = [re.fullmatch(r"[-+.0-9]+", field) is not None for field in fields]
    return not (numeric[0] or numeric[-1])


def parse_edges(text: str, where: str) -> list[tuple[int, int]]:
    """Read two ids from each line, or a list such as [[0, 1], [1, 2]]."""
    lines = [_COMMENT.sub("", line).strip() for line in text.splitlines()]
    whole = " ".join(lines).strip()
    remedy = "Give a JSON profile, or an edge list with the ids of two qubits on each line."
    if whole.startswith(("[", "(")):
        rest = re.sub(r"[\s,]", "", _BRACKETED.sub("", whole))
        if rest not in ("", "[]", "()"):
            raise InputError(f"{where}: not a whole list of pairs, at {rest[:40]!r}. {remedy}")
        edges = [(int(j), int(k)) for j, k in _BRACKETED.findall(whole)]
    else:
        edges = []
        for number, line in enumerate(lines, start=1):
            line = line.replace('""', "").strip(",; \t")
            if match := _LINE.fullmatch(line):
                edges.append((int(match[1]), int(match[2])))
            elif line and (edges or not _is_heading(line)):
                raise InputError(f"{where}: line {number}, {line[:40]!r}, is no edge. {remedy}")
    if not edges:
        raise InputError(f"{where}: neither a profile nor a list of edges. {remedy}")
    return edges


def _ids(graph: nx.Graph, where: str) -> dict[Any, int]:
    """Whole numbers stand for themselves. Other nodes are numbered in order."""
    named = [n for n in graph if not re.fullmatch(r"-?[0-9]{1,18}(\.0)?", str(n))]
    if not named:
        return {node: int(str(node).removesuffix(".0")) for node in graph}
    if len(named) < len(graph):
        raise InputError(
            f"{where}: the qubit {repr(named[0])[:40]} is not a whole number, as others are. "
            "Give every qubit a number, or every qubit a name."
        )

    def natural(node: Any) -> list[Any]:
        parts = re.split("([0-9]+)", str(node))
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return {node: i for i, node in enumerate(sorted(graph, key=natural))}


def from_graph(graph: nx.Graph, where: str, name: str) -> Device:
    """Attributes named like the profile's fields carry over. A directed edge alone is one-way."""
    ids = _ids(graph, where)
    qubits = []
    for node in sorted(graph, key=ids.__getitem__):
        known = graph.nodes[node]
        qubit = {"position": None if known.get("pos") is None else tuple(known["pos"])}
        if isinstance(node, tuple) and [isinstance(x, Integral) for x in node] == [True, True]:
            qubit["position"] = qubit["position"] or node[::-1]
        fields = {key: known[key] for key in Qubit.model_fields if key in known}
        label = None if str(node).removesuffix(".0") == str(ids[node]) else str(node)
        qubits.append({**qubit, "label": label, **fields, "id": ids[node]})
    couplers: dict[tuple[int, int], dict[str, Any]] = {}
    for a, b, known in graph.edges(data=True):
        one_way = not graph.has_edge(b, a)
        pair = (ids[a], ids[b])
        fields = {key: known[key] for key in Coupler.model_fields if key in known}
        if not one_way:
            pair = (min(pair), max(pair))
        couplers[pair] = {**couplers.get(pair, {}), **fields, "qubits": pair, "one_way": one_way}
    return assemble(
        where,
        name=name,
        source="Converted from a coupling graph",
        qubits=qubits,
        couplers=[couplers[pair] for pair in sorted(couplers)],
    )


def from_edges(edges: Iterable[Any], where: str, name: str) -> Device:
    """Each pair is a two-way coupler."""
    graph = nx.Graph()
    for edge in edges:
        try:
            if isinstance(edge, str | bytes):
                raise TypeError
            j, k = edge
            graph.add_edge(j, k)
        except (TypeError, ValueError):
            raise InputError(
                f"{where}: {repr(edge)[:60]} is no edge. Give pairs of qubits, such as (0, 1)."
            ) from None
    if not graph:
        raise InputError(f"{where}: has no edges. Give pairs of qubits, such as (0, 1).")
    return from_graph(graph, where, name)
