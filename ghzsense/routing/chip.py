"""A coupling graph as plain lists, with every error priced in one unit.

A cost is the loss in the logarithm of the contrast, in millionths. Costs are integers, so that
ties break the same way on every machine.
"""

import heapq
import math
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx

from ghzsense.errors import InputError

UNIT = 1_000_000
# Dearer than idling for a layer really is, so that only a bad coupler or readout outweighs depth.
LAYER = UNIT // 10
# Every gate costs this much more, so that fewer gates win where no errors are known.
GATE = UNIT // 1000
_CACHED_DISTANCES = 2_000_000


class Snapshot(NamedTuple):
    """All that routing reads from a graph, as a value that later changes to the graph leave be."""

    nodes: tuple[tuple[int, Any, Any], ...]  # id, gate error, readout error
    edges: tuple[tuple[int, int, Any], ...]


def snapshot(graph: nx.Graph) -> Snapshot:
    """Copy the graph's nodes, couplers and errors."""
    copy = Snapshot(
        tuple([(q, d.get("error"), d.get("readout")) for q, d in graph.nodes(data=True)]),
        tuple(iter(graph.edges(data="error"))),
    )
    try:
        hash(copy)
    except TypeError:
        raise InputError(
            "An `error` or `readout` attribute of the graph is not a single number. "
            "Give a number from 0 to 1, or leave it out."
        ) from None
    return copy


def _loss(error: Any, what: str) -> int:
    """A readout error e scales the contrast by 1 − 2e, and so does a gate that runs twice."""
    if error is None:
        return 0
    if not isinstance(error, Real) or not 0 <= float(error) <= 1:
        raise InputError(
            f"The graph gives {what} as {error!r}. Give a number from 0 to 1, or leave it out."
        )
    return round(-UNIT * math.log(max(1 - 2 * float(error), 1e-3)))


class Chip:
    """Qubits are numbered 0…n−1 here, in the order of their ids."""

    def __init__(self, graph: Snapshot) -> None:
        nodes = sorted(graph.nodes, key=lambda node: node[0])
        self.ids = [int(q) for q, _, _ in nodes]
        self.index = {q: i for i, q in enumerate(self.ids)}
        self.readout = [_loss(e, f"the readout error of qubit {q}") for q, _, e in nodes]
        turn = [_loss(e, f"the error of qubit {q}") for q, e, _ in nodes]
        gates: list[dict[int, int]] = [{} for _ in nodes]
        for j, k, error in graph.edges:
            u, v = self.index[j], self.index[k]
            if u != v:
                cost = GATE + _loss(error, f"the error of coupler ({j}, {k})") + turn[u] + turn[v]
                gates[u][v] = gates[v][u] = min(cost, gates[u].get(v, cost))
        # For each qubit, its neighbours and the cost of a CNOT with each, cheapest first.
        self.gates = [dict(sorted(row.items(), key=lambda item: item[::-1])) for row in gates]
        costs = sorted(cost for row in gates for cost in row.values())
        self.typical_gate = costs[len(costs) // 2] if costs else GATE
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
