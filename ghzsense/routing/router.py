"""Choose the CNOTs that prepare a GHZ state on some qubits of a coupling graph."""

from collections.abc import Collection
from typing import Any

import networkx as nx

from ghzsense.errors import InputError
from ghzsense.model.route import Route
from ghzsense.routing.graph import CouplingGraph, read_graph
from ghzsense.routing.search import route_pair, route_tree


def route_ghz(
    graph: nx.Graph, active: Collection[int], *, roots: Collection[int] | None = None
) -> Route:
    """A shallow route for a GHZ state on `active`. Any other qubit may serve as a bridge.

    One qubit, or two that share a coupler, never touch another. The order in which the graph lists
    its nodes and edges does not matter.

    Args:
        graph: Qubits as integers. Edges may have an `error`, and nodes an `error` and a `readout`
            error.
        active: The qubits of the state.
        roots: The bridges that may be the root, as any active qubit may. None allows all.

    Returns:
        The root, and the layers of CNOTs as (control, target).

    Raises:
        InputError: If an active qubit is not in the graph, or no path joins two of them.

    >>> route_ghz(nx.path_graph(3), [0, 1, 2]).layers
    (((0, 1),), ((1, 2),))
    """
    chip = read_graph(graph)
    if not chip.numbered:
        raise InputError(
            "The graph's nodes are not all integers, and a route names qubits by number. "
            "Renumber the graph with nx.convert_node_labels_to_integers."
        )
    root, layers = find_route(chip, active, roots)
    return Route(root=root, layers=layers)


def find_route(
    chip: CouplingGraph, active: Collection[Any], roots: Collection[Any] | None = None
) -> tuple[Any, tuple[tuple[tuple[Any, Any], ...], ...]]:
    """The root and layers of `route_ghz`, for nodes with any labels."""
    ids = chip.ids
    try:
        qubits = sorted({chip.index[q] for q in active})
    except KeyError as error:
        raise InputError(
            f"Qubit {error.args[0]!r} is not in the graph. Choose among its nodes."
        ) from None
    if not qubits:
        raise InputError("A GHZ state needs an active qubit. Give at least one.")
    if len(qubits) == 1:
        return ids[qubits[0]], ()
    for q in qubits:
        if chip.island[q] != chip.island[qubits[0]]:
            raise InputError(
                f"No path of couplers joins qubits {ids[qubits[0]]!r} and {ids[q]!r}, so they "
                "cannot share a GHZ state. Choose qubits from one island of the chip."
            )
    measured = None if roots is None else {*roots, *(ids[q] for q in qubits)}

    def allowed(q: int) -> bool:
        return measured is None or ids[q] in measured

    if len(qubits) == 2:
        root, layers = route_pair(chip, qubits[0], qubits[1], allowed)
    else:
        root, layers = route_tree(chip, qubits, [allowed(q) for q in range(len(ids))])
    return ids[root], tuple([tuple([(ids[c], ids[t]) for c, t in layer]) for layer in layers])
