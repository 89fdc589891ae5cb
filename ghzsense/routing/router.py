"""Choose the CNOTs that prepare a GHZ state on some qubits of a coupling graph."""

from collections.abc import Collection

import networkx as nx

from ghzsense.errors import InputError
from ghzsense.routing.route import Route


def route_ghz(
    graph: nx.Graph, active: Collection[int], *, roots: Collection[int] | None = None
) -> Route:
    """A route for a GHZ state on `active`, whose root is one of `roots` (None allows any)."""
    wanted = set(active)
    if not wanted or any(q not in graph for q in wanted):
        raise InputError("A GHZ state needs at least one qubit, and only qubits of the graph.")
    root = min(wanted)
    parent, order, missing = {root: root}, [root], len(wanted) - 1
    for q in order:
        if not missing:
            break
        for other in sorted(graph[q]):
            if other not in parent:
                parent[other] = q
                order.append(other)
                missing -= other in wanted
    if missing:
        raise InputError(f"No couplers join qubits {root} and {min(wanted - set(parent))}.")
    child: dict[int, int] = {}
    for q in reversed(order[1:]):
        if q in wanted or q in child:
            child[parent[q]] = q
    tree = [q for q in order[1:] if q in wanted or q in child]
    gates = [(parent[q], q) for q in tree] + [(child[q], q) for q in tree if q not in wanted]
    layers: dict[int, list[tuple[int, int]]] = {}
    busy: dict[int, int] = {}
    for a, b in reversed(gates):
        busy[a] = busy[b] = max(busy.get(a, 0), busy.get(b, 0)) + 1
        layers.setdefault(busy[a], []).append((a, b))
    return Route(root=root, layers=tuple(tuple(layers[t]) for t in sorted(layers, reverse=True)))
