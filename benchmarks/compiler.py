"""Two-qubit depth, gates and compile time of GHZ circuits, beside a lower bound, Qiskit and Cirq.

Qiskit's level 3 gets the doubling circuit on the same physical qubits, and may leave them
permuted. `cirq.contrib.ghz` cannot skip a qubit, so it runs only with all of them active, from its
best centre. Times are CPU times of one circuit. Needs qiskit and cirq-google.
"""

import argparse
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import cirq
import cirq_google
import networkx as nx
import numpy as np
from cirq.contrib.ghz.ghz_2d import generate_2d_ghz_circuit
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import dok_array

from ghzsense.compiler.ghz import ghz_circuit
from ghzsense.devices.load import load_device

Figures = tuple[int, int, float]  # depth, gates, milliseconds


def chips() -> dict[str, nx.Graph]:
    """Intact graphs without errors. Nodes are 0…n−1, and have a `cell` on a planar chip."""
    willow = cirq_google.engine.create_device_from_processor_id("willow_pink").metadata.nx_graph
    found = {"Willow": nx.convert_node_labels_to_integers(willow, 0, "sorted", "cell")}
    for name in ("heavy-hex-156", "grid-10x12"):
        device = load_device(name)
        found[name] = nx.Graph(coupler.qubits for coupler in device.couplers)
        for qubit in device.qubits:
            column, row = map(int, qubit.position or ())
            found[name].nodes[qubit.id]["cell"] = cirq.GridQubit(row, column)
    return found | {"all-to-all-56": nx.complete_graph(56)}


def measure(build: Callable[[], Any]) -> Figures:
    """The figures of a Cirq or Qiskit circuit, counting two-qubit gates alone."""
    start = time.process_time()
    circuit = build()
    elapsed_ms = 1e3 * (time.process_time() - start)
    ops = circuit.data if isinstance(circuit, QuantumCircuit) else circuit.all_operations()
    pairs = [op.qubits for op in ops if len(op.qubits) == 2]
    done: dict[Any, int] = defaultdict(int)
    for j, k in pairs:
        done[j] = done[k] = max(done[j], done[k]) + 1
    return max(done.values(), default=0), len(pairs), elapsed_ms


def doubling(size: int, active: Sequence[int]) -> QuantumCircuit:
    circuit = QuantumCircuit(size)
    circuit.h(active[0])
    for at in range(1, len(active)):
        circuit.cx(active[at - (1 << (at.bit_length() - 1))], active[at])
    return circuit


def row(label: str, figures: Iterable[Figures], ours_ms: float | None = None) -> float:
    """Print the means and the depth's standard error, and return the mean time."""
    table = np.array(list(figures))
    depth, gates, ms = table.mean(axis=0)
    stderr = table[:, 0].std() / math.sqrt(max(1, len(table) - 1))
    ratio = f"  ({ms / ours_ms:.1f} × ours)" if ours_ms else ""
    print(f"  {label:16} depth {depth:6.2f} ± {stderr:4.2f} {gates:7.1f} gates {ms:7.1f} ms{ratio}")
    return float(ms)


def compare(graph: nx.Graph, draws: np.ndarray, peer_draws: int) -> float:
    """Print the figures for draws of (a, b), and return our mean time."""
    size = len(graph)
    actives = [np.flatnonzero(a != b).tolist() for a, b in draws]
    distance = nx.floyd_warshall_numpy(graph, range(size))
    # The state spreads from one root by a coupler a layer, and at most doubles.
    bounds = [max(math.ceil(math.log2(len(a))), distance[:, a].max(axis=1).min()) for a in actives]
    print(f"  {'lower bound':16} depth {np.mean(bounds):6.2f}")
    ours_ms = row("ghzsense", (measure(partial(ghz_circuit, graph, a, b)) for a, b in draws))
    qiskit = generate_preset_pass_manager(
        optimization_level=3,
        coupling_map=CouplingMap(list(graph.to_directed().edges)),
        basis_gates=["rz", "sx", "x", "cz"],
        initial_layout=list(range(size)),
        seed_transpiler=0,
    )
    circuits = [doubling(size, active) for active in actives[:peer_draws]]
    row("Qiskit level 3", (measure(partial(qiskit.run, c)) for c in circuits), ours_ms)
    return ours_ms


def best_of_cirq(graph: nx.Graph, every_centre: bool) -> Figures:
    grid = nx.relabel_nodes(graph, dict(graph.nodes(data="cell")))
    centres = grid if every_centre else nx.center(grid)
    return min(measure(partial(generate_2d_ghz_circuit, q, grid, len(grid))) for q in centres)


def can_spread(graph: nx.Graph, root: int, depth: int) -> bool:
    """Whether any `depth` layers of CNOTs reach every qubit from `root`, by an integer program."""
    distance = nx.shortest_path_length(graph, root)
    gates = [(c, t, at) for c in graph for t in graph[c] for at in range(distance[c], depth)]
    size = len(graph)
    # A row for each qubit, which is reached once, and for each qubit and layer, in which it
    # controls at most one gate, and only if it was reached before.
    matrix = dok_array((size * (depth + 1), len(gates)))
    for column, (control, target, at) in enumerate(gates):
        matrix[target, column] = matrix[size * (at + 1) + control, column] = 1
        for later in range(at + 1, depth):
            matrix[size * (later + 1) + target, column] = -1
    is_root = np.arange(size) == root
    lower = np.concatenate([~is_root, np.full(size * depth, -np.inf)])
    upper = np.concatenate([~is_root, np.tile(is_root, depth)])
    result = milp(
        np.zeros(len(gates)), constraints=LinearConstraint(matrix, lower, upper), integrality=1
    )
    if result.status not in (0, 2):  # neither solved nor infeasible
        raise RuntimeError(result.message)
    return bool(result.success)


def least_depth(graph: nx.Graph) -> int:
    """The exact least depth of H and CNOTs with every qubit active."""
    reach = nx.eccentricity(graph)
    depth = min(reach.values())
    while not any(can_spread(graph, q, depth) for q in graph if reach[q] <= depth):
        depth += 1
    return depth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws")
    parser.add_argument("--exact", action="store_true", help="solve for the least full-chip depth")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    count, peer_draws = (10, 1) if args.quick else (300, 10)
    rng = np.random.default_rng(args.seed)
    for name, graph in chips().items():
        size = len(graph)
        ghz_circuit(graph, [0] * size, [1] * size)  # reads the graph, as Qiskit's set-up does
        print(f"{name}, {count} uniform (a, b), of which Qiskit compiles {peer_draws}")
        compare(graph, rng.integers(2, size=(count, 2, size)), peer_draws)
        print(f"{name}, every qubit active")
        ours_ms = compare(graph, np.array([[[0] * size, [1] * size]] * 3), 1)
        if "cell" in graph.nodes[0]:
            row("cirq.contrib.ghz", [best_of_cirq(graph, not args.quick)], ours_ms)
            if args.exact:
                print(f"  {'exact minimum':16} depth {least_depth(graph):6.2f}", flush=True)


if __name__ == "__main__":
    main()
