"""A coupling graph as plain lists, with every error priced in one unit.

A cost is the loss in the logarithm of the contrast, in millionths. Costs are integers, so that
ties break the same way on every machine.
"""

import heapq
import math
from contextlib import suppress
from numbers import Real
from typing import Any

import networkx as nx

from ghzsense.errors import InputError

UNIT = 1_000_000
# Idling costs about 0.001 for each qubit and layer: 100 ns against a T2 of 100 µs. A layer costs
# as much as for a hundred qubits, so that only five points of gate or readout error outweigh it.
LAYER_COST = UNIT // 10
# Every gate costs this much more, so that fewer gates win where no errors are known. It is the
# loss at an error of 0.0005, which is too little to override any error that a chip reports.
GATE_COST = UNIT // 1000
# About 100 MB of Python lists, which holds every distance on a chip of 1,400 qubits.
_CACHED_DISTANCES = 2_000_000


def _loss(error: Any, what: str) -> int:
    """A readout error e scales the contrast by 1 − 2e, and so does a gate that runs twice."""
    if error is None:
        return 0
    if not isinstance(error, Real) or not 0 <= float(error) <= 1:
        raise InputError(
            f"The graph gives {what} as {error!r}. Give a number from 0 to 1, or leave it out."
        )
    # From an error of ½ on no contrast is left. The floor keeps such a gate dear but possible.
    return round(-UNIT * math.log(max(1 - 2 * float(error), 1e-3)))


class CouplingGraph:
    """Qubits are numbered 0…n−1 here, in the order of their ids, which may be any labels."""

    def __init__(self, graph: nx.Graph) -> None:
        self.numbered = all(isinstance(q, Real) and q % 1 == 0 for q in graph)
        self.ids: list[Any] = sorted(map(int, graph)) if self.numbered else sorted(graph, key=repr)
        nodes = [(q, graph.nodes[q]) for q in self.ids]
        self.index = {q: i for i, q in enumerate(self.ids)}
        self.readout = [
            _loss(d.get("readout"), f"the readout error of qubit {q}") for q, d in nodes
        ]
        turn = [_loss(d.get("error"), f"the error of qubit {q}") for q, d in nodes]
        gates: list[dict[int, int]] = [{} for _ in nodes]
        for j, k, error in graph.edges(data="error"):
            u, v = self.index[j], self.index[k]
            if u != v:
                cost = (
                    GATE_COST + _loss(error, f"the error of coupler ({j}, {k})") + turn[u] + turn[v]
                )
                gates[u][v] = gates[v][u] = min(cost, gates[u].get(v, cost))
        # For each qubit, its neighbours and the cost of a CNOT with each, cheapest first.
        self.gates = [dict(sorted(row.items(), key=lambda item: item[::-1])) for row in gates]
        costs = sorted(cost for row in gates for cost in row.values())
        self.typical_gate = costs[len(costs) // 2] if costs else GATE_COST
        self.island = [-1] * len(nodes)  # named after its lowest qubit
        for first in range(len(nodes)):
            reached = [first]
            for q in reached:
                if self.island[q] < 0:
                    self.island[q] = first
                    reached += gates[q]
        self._paths: dict[tuple[int, int], tuple[list[float], list[int]]] = {}

    def paths(self, source: int, hop: int) -> tuple[list[float], list[int]]:
        """Each qubit's distance from `source`, and its next step there.

        A coupler's length is `hop` plus its gate's cost. Other islands are infinitely far.
        """
        if found := self._paths.get((source, hop)):
            return found
        distance = [math.inf] * len(self.ids)
        toward = [-1] * len(self.ids)
        distance[source] = 0
        queue: list[tuple[float, int]] = [(0, source)]
        while queue:
            reached, u = heapq.heappop(queue)
            if reached == distance[u]:
                for v, cost in self.gates[u].items():
                    if (length := reached + hop + cost) < distance[v]:
                        distance[v], toward[v] = length, u
                        heapq.heappush(queue, (length, v))
        if len(self._paths) * len(self.ids) > _CACHED_DISTANCES:
            self._paths.clear()
        self._paths[source, hop] = distance, toward
        return distance, toward


# The graph that was read last, as copies of its attributes, and the result.
_last: list[tuple[dict[Any, Any], dict[Any, Any], CouplingGraph]] = []


def read_graph(graph: nx.Graph) -> CouplingGraph:
    """The graph as it is now. Comparing it with the last one is far quicker than reading it."""
    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"Expected a networkx graph, got {type(graph).__name__}. "
            "Pass nx.Graph(edges), or a device's graph()."
        )
    if graph.is_multigraph():  # its attributes lie a level deeper than the copies go
        return CouplingGraph(graph)
    nodes, links = dict(iter(graph.nodes(data=True))), dict(graph.adjacency())
    for known_nodes, known_links, chip in _last:
        with suppress(ValueError):  # arrays among the attributes do not compare
            if known_nodes == nodes and known_links == links:
                return chip
    chip = CouplingGraph(graph)
    nodes = {q: dict(data) for q, data in nodes.items()}
    links = {q: {other: dict(data) for other, data in row.items()} for q, row in links.items()}
    _last[:] = [(nodes, links, chip)]
    return chip
