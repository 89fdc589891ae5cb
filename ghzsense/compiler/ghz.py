"""A Cirq circuit that prepares the superposition of two bit strings on a coupling graph."""

from collections.abc import Iterable, Mapping, Set
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from ghzsense.errors import InputError
from ghzsense.routing.router import route_ghz

if TYPE_CHECKING:
    import cirq

Bits = str | Iterable[int] | Mapping[int, int]


def _nodes(graph: nx.Graph) -> list[int]:
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"Expected a networkx graph, got {type(graph).__name__}. "
            "Pass nx.Graph(edges), or a device's graph()."
        )
    for node in graph:
        if type(node) is not int and (isinstance(node, bool) or not isinstance(node, Integral)):
            raise InputError(
                f"The graph's node {node!r} is not an integer, and node i becomes LineQubit(i). "
                "Renumber the graph with nx.convert_node_labels_to_integers."
            )
    return sorted(graph)


def _bit(value: Any, name: str, node: int) -> int:
    if isinstance(value, int | str | np.bool_ | Real) and value in (0, 1, "0", "1"):
        return int(value in (1, "1"))
    raise InputError(f"{name} has {value!r} for node {node}. Give 0 or 1.")


def _bits(given: Bits, name: str, nodes: list[int]) -> list[int]:
    """One bit for each node, in the nodes' order."""
    if isinstance(given, Mapping):
        if missing := [node for node in nodes if node not in given]:
            raise InputError(f"{name} has no bit for node {missing[0]}. Give one for every node.")
        if len(given) > len(nodes):
            extra = next(key for key in given if key not in nodes)
            raise InputError(f"{name} names {extra!r}, which is not in the graph. Leave it out.")
        values: list[Any] = [given[node] for node in nodes]
    elif isinstance(given, Set) or not np.iterable(given):
        raise InputError(
            f"{name} is of type {type(given).__name__}. "
            "Give a sequence of bits, a string of 0 and 1, or a mapping from node to bit."
        )
    else:
        values = list(given)
    if len(values) != len(nodes):
        raise InputError(
            f"{name} has {len(values)} bits, and the graph has {len(nodes)} nodes. "
            "Give one bit for each node, in increasing order of the nodes."
        )
    return [_bit(value, name, node) for value, node in zip(values, nodes, strict=True)]


def ghz_circuit(graph: nx.Graph, a: Bits, b: Bits) -> "cirq.Circuit":
    """A shallow circuit of H, CNOT and X that takes |0…0⟩ to (|a⟩ + |b⟩)/√2.

    Node i is `cirq.LineQubit(i)`, and CNOTs run along the graph's edges, in either direction.
    `a` and `b` give one bit for each node, in increasing order of the nodes, as a sequence or a
    string of 0 and 1; or they map each node to its bit. If edges have an `error`, or nodes an
    `error` or a `readout` error, the circuit avoids the bad ones.

    A node that needs no gate gets an identity in the last moment. So the circuit holds every node,
    and the first bit of `a` is the highest bit of an index into `final_state_vector()`.

    >>> import cirq, networkx as nx
    >>> circuit = ghz_circuit(nx.path_graph(4), "0100", "1110")
    >>> print(cirq.dirac_notation(circuit.final_state_vector()))
    0.71|0100⟩ + 0.71|1110⟩
    """
    import cirq

    nodes = _nodes(graph)
    bits = list(zip(nodes, _bits(a, "a", nodes), _bits(b, "b", nodes), strict=True))
    active = [node for node, in_a, in_b in bits if in_a != in_b]
    if not active:
        raise InputError(
            "a and b are equal, so there is no superposition. Let them differ in at least one bit."
        )
    route = route_ghz(graph, active)
    qubit = {node: cirq.LineQubit(int(node)) for node in nodes}
    touched = route.touched
    # X on the ones of a turns |0…0⟩ into |a⟩, and ones on the active qubits into |b⟩.
    last = [
        (cirq.X if in_a else cirq.I).on(qubit[node])
        for node, in_a, _ in bits
        if in_a or node not in touched
    ]
    moments = [
        [cirq.H.on(qubit[route.root])],
        *([cirq.CNOT.on(qubit[c], qubit[t]) for c, t in layer] for layer in route.layers),
        last,
    ]
    return cirq.Circuit(cirq.Moment(moment) for moment in moments if moment)
