"""What each setting of the router's search is worth, in depth, gates and time.

Every row changes one setting and routes the same states: random subsets of four real chips, those
and 20 sparse random graphs whole, and subsets of a random graph with 16 couplers on each qubit.
"""

import time
from unittest.mock import patch

import networkx as nx
import numpy as np

from ghzsense import load_device
from ghzsense.planning.qubits import largest_island
from ghzsense.routing import search, tree
from ghzsense.routing.router import route_ghz

CHANGES = {
    "no change": (search, "_SWEEPS", search._SWEEPS),
    "first sweep only": (search, "_SWEEPS", search._SWEEPS[:1]),
    "second sweep only": (search, "_SWEEPS", search._SWEEPS[1:]),
    "both sweeps twice": (search, "_SWEEPS", search._SWEEPS * 2),
    "no restarts": (search, "_RESTARTS", 0),
    "5 restarts": (search, "_RESTARTS", 5),
    "4 couplers tried": (tree, "_MAX_COUPLERS", 4),
    "all couplers tried": (tree, "_MAX_COUPLERS", 1000),
}
States = list[tuple[nx.Graph, list[int]]]


def states() -> dict[str, States]:
    """The three groups of graphs, each with its active qubits."""
    rng = np.random.default_rng(0)
    names = "ibm_kingston", "google_willow", "iqm_emerald", "rigetti_cepheus"
    graphs = [load_device(name).graph() for name in names]
    graphs += [nx.random_regular_graph(3 + i % 2, 30 + 4 * i, seed=i) for i in range(20)]
    whole = [(graph, sorted(largest_island(graph, set(graph)))) for graph in graphs]
    dense = nx.random_regular_graph(16, 120, seed=0)

    def subsets(chips: States) -> States:
        return [
            (graph, rng.choice(qubits, rng.integers(3, len(qubits) // 2), replace=False).tolist())
            for graph, qubits in chips
            for _ in range(50)
        ]

    return {
        "subsets": subsets(whole[: len(names)]),
        "whole": whole,
        "dense": subsets([(dense, list(dense))]),
    }


def main() -> None:
    """Print the mean depth and CNOTs of each group, and its time relative to the first row."""
    groups, first = states(), {}
    print(" " * 20, *(f"{name + ': depth':>15}{'CNOTs':>7}{'time':>6}" for name in groups))
    for label, change in CHANGES.items():
        cells = []
        for name, group in groups.items():
            with patch.object(*change):
                start = time.process_time()
                routes = [route_ghz(*state).layers for state in group]
                seconds = time.process_time() - start
            depth, gates = np.mean([(len(r), sum(map(len, r))) for r in routes], axis=0)
            cells.append(
                f"{depth:>15.2f}{gates:>7.1f}{seconds / first.setdefault(name, seconds):>6.1f}"
            )
        print(f"{label:<20}", *cells)


if __name__ == "__main__":
    main()
