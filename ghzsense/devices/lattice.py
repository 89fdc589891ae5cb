"""IQM's and Rigetti's chips: square lattices, described by their working couplers alone."""

from collections.abc import Iterable
from typing import Any

import networkx as nx

from ghzsense.devices.calibration import (
    FAILED,
    SAFE_WAIT_STEP_NS,
    Fields,
    GateErrors,
    both_ways,
    couplers_from,
)
from ghzsense.model.device import GateSet


def _cells(graph: nx.Graph) -> dict[int, tuple[int, int]] | None:
    """(column, row) of each qubit, if the graph is part of a grid that is numbered row by row."""
    if not graph or not nx.is_connected(graph):
        return None

    def step(j: int, k: int) -> complex:
        return (1 if k > j else -1) * (1 if abs(k - j) == 1 else 1j)

    at = {min(graph): 0j}
    for j, k in nx.bfs_edges(graph, min(graph)):
        at[k] = at[j] + step(j, k)
    if len(set(at.values())) < len(at) or any(at[k] - at[j] != step(j, k) for j, k in graph.edges):
        return None
    corner = complex(min(z.real for z in at.values()), min(z.imag for z in at.values()))
    return {q: (int((z - corner).real), int((z - corner).imag)) for q, z in at.items()}


def lay_out(qubits: list[Fields], couplers: list[Fields]) -> None:
    """Add positions, and a dead coupler between any neighbours that have none.

    IQM and Rigetti leave out a coupler that runs no gate, but its qubits still interact.
    """
    graph = nx.Graph(coupler["qubits"] for coupler in couplers)
    cells = _cells(graph)
    if cells is None:
        return
    for qubit in qubits:
        qubit["position"] = cells.get(qubit["id"])
    ids = {cell: q for q, cell in cells.items()}
    for (x, y), j in ids.items():
        for k in (ids.get((x + 1, y)), ids.get((x, y + 1))):
            if k is not None and not graph.has_edge(j, k):
                couplers.append({"qubits": (j, k), "dead": True})
    couplers.sort(key=lambda coupler: sorted(coupler["qubits"]))


def lattice_chip(
    vendor: str, qubits: list[Fields], errors: GateErrors, wired: Iterable[Any] = ()
) -> Fields:
    """The fields of a profile for the cloud of "iqm" or "rigetti". Their gates are symmetric."""
    gates: GateSet = "prx_cz" if vendor == "iqm" else "rx_cz"
    couplers = couplers_from({gate: both_ways(e) for gate, e in errors.items()}, gates, wired)
    for coupler in couplers:
        coupler["dead"] |= coupler.get("gate_error") == FAILED
    lay_out(qubits, couplers)
    if vendor == "iqm":
        for index, qubit in enumerate(qubits):
            qubit |= {"label": f"QB{qubit['id']}", "qasm_index": index}
    timing = {"wait_step_ns": SAFE_WAIT_STEP_NS}
    return {
        "vendor": vendor,
        "gates": gates,
        "timing": timing,
        "qubits": qubits,
        "couplers": couplers,
    }
