"""A profile from a networkx graph or a list of pairs: standard gates, and what the graph says."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import networkx as nx

from ghzsense.devices.calibration import Fields, assemble, readout
from ghzsense.errors import InputError
from ghzsense.model.device import Coupler, Device, Qubit


def _natural(node: Any) -> list[Any]:
    """Sorts Q2 before Q10."""
    parts = re.split("([0-9]{1,18})", str(node))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def number_names(names: Iterable[str]) -> dict[str, int]:
    """An id for each name in a file: 5 for Q5 if all are of that form, or else its rank."""
    parts = {name: _natural(name) for name in names}
    numbers = {p[1] for p in parts.values() if len(p) == 3}
    if len(numbers) == len(parts) and len({(p[0], p[2]) for p in parts.values()}) == 1:
        return {name: p[1] for name, p in parts.items()}
    return {name: i for i, name in enumerate(sorted(parts, key=_natural))}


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
    return {node: i for i, node in enumerate(sorted(graph, key=_natural))}


def _coupler(known: Mapping[str, Any], pair: tuple[int, int], one_way: bool, where: str) -> Fields:
    fields = {"gate_error": _probability(known.get("error")), "one_way": one_way, "qubits": pair}
    fields |= {key: known[key] for key in Coupler.model_fields if key in known and key != "qubits"}
    if fields["one_way"] and not one_way:
        raise InputError(
            f"{where}: the edge {pair} is marked one_way, but the graph has it in both directions. "
            "Give it as the one directed edge of a DiGraph."
        )
    return fields if fields["one_way"] else fields | {"qubits": (min(pair), max(pair))}


def _probability(value: Any) -> Any:
    """`error` and `readout` are common names, so only a probability is taken for ours."""
    return value if isinstance(value, Real) and 0 < float(value) <= 1 else None


def from_graph(graph: nx.Graph, where: str, name: str) -> Device:
    """Attributes named like the profile's fields carry over. A directed edge alone is one-way."""
    ids = _ids(graph, where)
    qubits = []
    for node in sorted(graph, key=ids.__getitem__):
        known = graph.nodes[node]
        qubit = {
            "label": None if str(node).removesuffix(".0") == str(ids[node]) else str(node),
            "position": None if known.get("pos") is None else tuple(known["pos"]),
            "gate_error": _probability(known.get("error")),
            **readout(None, None, _probability(known.get("readout"))),
        }
        if isinstance(node, tuple) and [isinstance(x, Integral) for x in node] == [True, True]:
            qubit["position"] = qubit["position"] or node[::-1]
        fields = {key: known[key] for key in Qubit.model_fields if key in known}
        qubits.append({**qubit, **fields, "id": ids[node]})
    couplers: dict[tuple[int, int], Fields] = {}
    for a, b, known in graph.edges(data=True):
        fields = _coupler(known, (ids[a], ids[b]), not graph.has_edge(b, a), where)
        merge(couplers.setdefault(fields["qubits"], {}), fields)
    return assemble(
        where,
        name=name,
        source="Converted from a coupling graph",
        qubits=qubits,
        couplers=[couplers[pair] for pair in sorted(couplers)],
    )


def merge(coupler: Fields, again: Mapping[str, Any]) -> None:
    """Add what a second mention of a coupler says. The worse of two errors counts."""
    for key, value in again.items():
        if key in ("gate_error", "dead") and all(
            isinstance(x, Real) for x in (value, coupler.get(key))
        ):
            coupler[key] = max(coupler[key], value)
        elif value is not None:
            coupler[key] = value


def from_edges(edges: Iterable[Any], where: str, name: str) -> Device:
    """Each pair is a two-way coupler. Its attributes, or an unused weight, may follow it."""
    graph = nx.Graph()
    for edge in edges:
        try:
            if isinstance(edge, str | bytes):
                raise TypeError
            j, k, *rest = edge
            known = rest.pop() if rest and isinstance(rest[-1], Mapping) else {}
            # A third whole number may be an index before the pair, or a third qubit.
            if len(rest) > 1 or any(not isinstance(x, Real) or float(x).is_integer() for x in rest):
                raise ValueError
            graph.add_edge(j, k)
            merge(graph.edges[j, k], known)
        except (TypeError, ValueError):
            raise InputError(
                f"{where}: {repr(edge)[:60]} is no edge. Give pairs of qubits, such as (0, 1)."
            ) from None
    if not graph:
        raise InputError(f"{where}: has no edges. Give pairs of qubits, such as (0, 1).")
    return from_graph(graph, where, name)
