"""A Cirq circuit that prepares the superposition of two bit strings on a coupling graph."""

from collections.abc import Iterable, Mapping, Set
from functools import lru_cache
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from ghzsense.errors import InputError
from ghzsense.routing.graph import CouplingGraph, read_graph
from ghzsense.routing.router import find_route

if TYPE_CHECKING:
    import cirq

Bits = str | Iterable[int] | Mapping[Any, int]


def _is_cell(node: Any) -> bool:
    return isinstance(node, tuple) and len(node) == 2 and all(isinstance(i, Integral) for i in node)


def _qubits(chip: CouplingGraph) -> dict[Any, "cirq.Qid"]:
    """Each node's qubit, in Cirq's order. A qubit bears its node's label, so none is mistaken."""
    import cirq

    qubits: list[cirq.Qid]
    if chip.numbered:
        qubits = [cirq.LineQubit(node) for node in chip.ids]
    elif all(isinstance(node, cirq.Qid) for node in chip.ids):
        qubits = chip.ids
    elif all(map(_is_cell, chip.ids)):
        qubits = [cirq.GridQubit(int(row), int(column)) for row, column in chip.ids]
    else:
        qubits = [cirq.NamedQubit(str(node)) for node in chip.ids]
    node_of: dict[cirq.Qid, Any] = {}
    for qubit, node in zip(qubits, chip.ids, strict=True):
        if node_of.setdefault(qubit, node) is not node:
            raise InputError(
                f"The graph's nodes {node_of[qubit]!r} and {node!r} would be the same qubit. "
                "Give all nodes labels of one type."
            )
    return {node_of[qubit]: qubit for qubit in sorted(qubits)}


def _bit(value: Any, name: str, node: Any) -> int:
    if isinstance(value, int | str | np.bool_ | Real) and value in (0, 1, "0", "1"):
        return int(value in (1, "1"))
    raise InputError(f"{name} has {value!r} for node {node!r}. Give 0 or 1.")


def _bits(given: Bits, name: str, nodes: list[Any]) -> list[int]:
    """One bit for each node, in the nodes' order."""
    if isinstance(given, Mapping):
        if missing := [node for node in nodes if node not in given]:
            raise InputError(f"{name} has no bit for node {missing[0]!r}. Give one for every node.")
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


@lru_cache(maxsize=4096)
def _on(gate: str, *qubits: "cirq.Qid") -> "cirq.Operation":
    """Cirq checks each new operation, which would take a quarter of the compile time."""
    import cirq

    return getattr(cirq, gate).on(*qubits)


def ghz_circuit(graph: nx.Graph, a: Bits, b: Bits) -> "cirq.Circuit":
    """A shallow circuit of H, CNOT and X that takes |0…0⟩ to (|a⟩ + |b⟩)/√2.

    CNOTs run along the graph's edges, in either direction. If edges have an `error`, or nodes an
    `error` or a `readout` error, the circuit avoids the bad ones. See docs/routing.md.

    Args:
        graph: The coupling graph. Node i is `cirq.LineQubit(i)`. A graph of Cirq qubits keeps
            them, (row, column) nodes become GridQubits, and any other labels NamedQubits.
        a: One bit for each node, in increasing order of the qubits, as a sequence or a string of
            0 and 1; or a mapping from each node to its bit.
        b: The other branch, in any of those forms.

    Returns:
        The circuit. A node that needs no gate gets an identity in the last moment. So it holds
        every node, and the first bit of `a` is the highest bit of an index into
        `final_state_vector()`.

    Raises:
        InputError: If `a` equals `b`, if either is malformed, or if no path joins two qubits in
            which they differ.

    >>> import cirq, networkx as nx
    >>> circuit = ghz_circuit(nx.path_graph(4), "0100", "1110")
    >>> print(cirq.dirac_notation(circuit.final_state_vector()))
    0.71|0100⟩ + 0.71|1110⟩
    """
    import cirq

    chip = read_graph(graph)
    qubit = _qubits(chip)
    nodes = list(qubit)
    bits = list(zip(nodes, _bits(a, "a", nodes), _bits(b, "b", nodes), strict=True))
    active = [node for node, in_a, in_b in bits if in_a != in_b]
    if not active:
        raise InputError(
            "a and b are equal, so there is no superposition. Let them differ in at least one bit."
        )
    root, layers = find_route(chip, active)
    touched = {root, *(target for layer in layers for _, target in layer)}
    # X on the ones of a turns |0…0⟩ into |a⟩, and ones on the active qubits into |b⟩.
    last = [
        _on("X" if in_a else "I", qubit[node])
        for node, in_a, _ in bits
        if in_a or node not in touched
    ]
    moments = [
        [_on("H", qubit[root])],
        *([_on("CNOT", qubit[c], qubit[t]) for c, t in layer] for layer in layers),
        last,
    ]
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*ops) for ops in moments if ops))
