"""Routes, judged by Stim and by an exhaustive search."""

import math
import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.compiler.native import to_native
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Coupler, Device, Qubit
from ghzsense.routing.router import route_ghz

seeds = given(st.integers(0, 10**6))


def random_graph(rng, size, *, worst=0.0):
    """Connected, from a tree to a dense graph, with gaps in the numbering."""
    ids = rng.sample(range(2 * size), size)
    graph = nx.Graph((q, rng.choice(ids[:at])) for at, q in enumerate(ids) if at)
    if rng.random() < 0.3:
        graph = nx.path_graph(ids)
    graph.add_edges_from(rng.sample(ids, 2) for _ in range(rng.choice([0, 2, size // 2, size])))
    for data in graph.edges.values():
        data["error"] = worst * rng.random() ** 3
    for data in graph.nodes.values():
        data["readout"] = worst * rng.random() ** 2
    return graph


def random_case(seed, *, worst=(0.0, 0.02, 0.2, 1.0)):
    rng = random.Random(seed)
    graph = random_graph(rng, rng.randint(2, 30), worst=rng.choice(worst))
    count = rng.choice([2, rng.randint(1, len(graph))])
    roots = rng.choice([None, [], rng.sample(list(graph), len(graph) // 2)])
    return graph, rng.sample(list(graph), count), roots


def assert_ghz(simulator, graph, active):
    """These stabilisers fix the state: GHZ on the active qubits, and |0⟩ on all others."""

    def expect(pauli, qubits):
        return simulator.peek_observable_expectation(
            stim.PauliString("*".join(f"{pauli}{q}" for q in qubits))
        )

    assert expect("X", active) == 1
    assert all(expect("Z", (active[0], q)) == 1 for q in active[1:])
    assert all(expect("Z", [q]) == 1 for q in graph if q not in active)


def prepare(route):
    simulator = stim.TableauSimulator()
    simulator.h(route.root)
    simulator.cx(*(q for layer in route.layers for cx in layer for q in cx))
    return simulator


def couplers(route):
    return {frozenset(cx) for layer in route.layers for cx in layer}


@settings(derandomize=True, deadline=None, max_examples=400)
@seeds
def test_a_route_prepares_the_state_and_restores_its_bridges(seed):
    graph, active, roots = random_case(seed)
    route = route_ghz(graph, active, roots=roots)
    assert_ghz(prepare(route), graph, active)
    assert roots is None or route.root in {*roots, *active}
    for layer in route.layers:
        assert len({q for cx in layer for q in cx}) == 2 * len(layer) > 0
        assert all(graph.has_edge(*cx) for cx in layer)


@settings(derandomize=True, deadline=None, max_examples=100)
@seeds
def test_undoing_a_route_brings_any_active_qubits_phase_to_the_root_alone(seed):
    graph, active, roots = random_case(seed)
    route = route_ghz(graph, active, roots=roots)
    simulator = prepare(route)
    simulator.z(active[-1])
    simulator.cx(*(q for layer in route.layers[::-1] for cx in layer for q in cx))
    simulator.h(route.root)
    assert all(simulator.peek_z(q) == (-1 if q == route.root else 1) for q in graph)


def run_native(simulator, op):
    """Each gate from its textbook definition."""
    name, qubits, params = op
    turns = [round(angle / (math.pi / 2)) % 4 for angle in params]
    if name == "ecr":
        steps = [f"S {qubits[0]}", f"SQRT_X {qubits[1]}", "CX {} {}".format(*qubits)]
        simulator.do(stim.Circuit("\n".join([*steps, f"X {qubits[0]}"])))
        return
    if name in ("r", "phxz"):
        names = ["S_DAG"] * turns[1] + ["SQRT_X"] * turns[0] + ["S"] * sum(turns[1:])
    elif name in ("rz", "rx"):
        names = ["S" if name == "rz" else "SQRT_X"] * turns[0]
    else:
        names = [{"sdg": "S_DAG", "sx": "SQRT_X"}.get(name, name.upper())]
    for gate in names:
        simulator.do(stim.CircuitInstruction(gate, list(qubits)))


@pytest.mark.parametrize(
    "gates", ["standard", "sx_cz", "sx_ecr", "sx_cx", "phxz_cz", "prx_cz", "rx_cz"]
)
@settings(derandomize=True, deadline=None, max_examples=30)
@seeds
def test_the_state_survives_translation_to_native_gates(gates, seed):
    graph, active, roots = random_case(seed, worst=(0.0, 0.2))
    device = Device(
        name="random",
        gates=gates,
        qubits=[Qubit(id=q) for q in graph],
        couplers=[Coupler(qubits=edge, one_way=True) for edge in graph.edges],
    )
    route = route_ghz(graph, active, roots=roots)
    qubits = tuple(sorted(graph))
    steps = [
        (Op("h", (route.root,)),),
        *(tuple(Op("cx", cx) for cx in layer) for layer in route.layers),
    ]
    circuit = Circuit("ghz", qubits, qubits, (*steps, (Op("barrier", qubits),), *steps[::-1]))
    simulator, depth = stim.TableauSimulator(), 0
    for layer in to_native(circuit, device).layers:
        if layer[0].name == "barrier":
            break
        depth += len(layer[0].qubits) == 2
        for op in layer:
            run_native(simulator, op)
    assert_ghz(simulator, graph, active)
    assert depth == len(route.layers)


@settings(derandomize=True, deadline=None, max_examples=100)
@seeds
def test_no_qubit_could_stay_in_zero_for_another_layer(seed):
    graph, active, roots = random_case(seed)
    route = route_ghz(graph, active, roots=roots)
    joined = {route.root}
    for layer, following in zip(route.layers, route.layers[1:], strict=False):
        busy = {q for cx in following for q in cx}
        assert all(target in joined or busy & {control, target} for control, target in layer)
        joined.update(target for _, target in layer)


@settings(derandomize=True, deadline=None, max_examples=50)
@seeds
def test_the_order_of_nodes_edges_and_active_qubits_does_not_matter(seed):
    graph, active, roots = random_case(seed)
    route = route_ghz(graph, active, roots=roots)
    route_ghz(nx.path_graph(2), [0])  # so that the graph is read afresh
    turned = nx.Graph()
    turned.add_nodes_from(list(graph.nodes(data=True))[::-1])
    turned.add_edges_from((k, j, data) for j, k, data in list(graph.edges(data=True))[::-1])
    assert route_ghz(turned, active[::-1], roots=roots) == route


def least_depth(graph, active):
    """Breadth-first search over the sets of qubits that hold the state."""
    goal, depth = sum(1 << q for q in active), 0
    states = {1 << q for q in graph}
    while goal not in states:
        depth += 1
        for state in list(states):
            layers = {(0, 0)}  # the qubits used, and those flipped
            for control in (q for q in graph if state >> q & 1):
                layers |= {
                    (used | 1 << control | 1 << target, flipped | 1 << target)
                    for used, flipped in layers
                    for target in graph[control]
                    if not used & (1 << control | 1 << target)
                }
            states |= {state ^ flipped for _, flipped in layers}
    return depth


def test_small_routes_are_seldom_deeper_than_the_best_possible():
    rng = random.Random(0)
    excess = []
    for _ in range(300):
        graph = random_graph(rng, rng.randint(3, 8))
        active = rng.sample(list(graph), rng.randint(2, len(graph)))
        excess.append(len(route_ghz(graph, active).layers) - least_depth(graph, active))
    assert set(excess) <= {0, 1}
    assert np.mean(excess) < 0.1


@pytest.mark.parametrize("worst", [0.0, 0.02])
def test_all_to_all_doubles_the_state_in_every_layer(worst):
    rng = random.Random(0)
    graph = nx.complete_graph(70)
    nx.set_edge_attributes(graph, {edge: worst * rng.random() for edge in graph.edges}, "error")
    nx.set_node_attributes(graph, {q: worst * rng.random() for q in graph}, "readout")
    for count in range(1, 71):
        route = route_ghz(graph, rng.sample(range(70), count))
        assert len(route.layers) == math.ceil(math.log2(count))
        assert sum(map(len, route.layers)) == count - 1


def test_the_whole_heavy_hex_chip_takes_17_layers_however_it_is_numbered():
    """One numbering in a hundred needs a fresh start of the search."""
    rng = random.Random(0)
    edges = list(load_device("heavy-hex-156").graph().edges)
    for _ in range(200):
        ids = rng.sample(range(156), 156)
        assert len(route_ghz(nx.Graph((ids[j], ids[k]) for j, k in edges), ids).layers) == 17


def test_a_bad_coupler_is_avoided_where_the_detour_is_short():
    graph = nx.cycle_graph(8)
    nx.set_edge_attributes(graph, 0.005, "error")
    for bad in graph.edges:
        worse = graph.copy()
        worse.edges[bad]["error"] = 0.2
        for active in ([0, 4], [0, 2, 4, 6], range(8)):
            assert frozenset(bad) not in couplers(route_ghz(worse, active))


def test_small_errors_choose_among_routes_but_cost_no_depth():
    rng = random.Random(0)
    plain = load_device("grid-6x6").graph()
    noisy = plain.copy()
    nx.set_edge_attributes(noisy, {edge: 0.01 * rng.random() for edge in plain.edges}, "error")
    draws = [rng.sample(range(36), 18) for _ in range(40)]
    depth, error = [], []
    for graph in (plain, noisy):
        routes = [route_ghz(graph, active) for active in draws]
        depth.append(np.mean([len(route.layers) for route in routes]))
        error.append(
            sum(noisy.edges[cx]["error"] for r in routes for cxs in r.layers for cx in cxs)
        )
    assert depth[1] <= depth[0] + 0.2
    assert error[1] < 0.9 * error[0]


@pytest.mark.parametrize("active", [[0, 8], [0, 3, 5, 8], range(9)])
def test_the_root_reads_out_well(active):
    graph = nx.path_graph(9)
    nx.set_node_attributes(graph, 0.01, "readout")
    for bad in ([4], [3, 4], [4, 5], [3, 4, 5]):
        worse = graph.copy()
        nx.set_node_attributes(worse, dict.fromkeys(bad, 0.3), "readout")
        assert route_ghz(worse, active).root not in bad


def test_a_bridge_is_the_root_only_if_it_is_measured():
    line = nx.path_graph(9)
    free, held = route_ghz(line, [0, 8], roots=[4]), route_ghz(line, [0, 8], roots=[])
    assert (free.root, len(free.layers)) == (4, least_depth(line, [0, 8]))
    assert held.root in (0, 8)


def test_one_qubit_or_two_neighbours_touch_no_other():
    graph = random_graph(random.Random(1), 20, worst=0.4)
    for active in [*([q] for q in graph), *graph.edges]:
        route = route_ghz(graph, active)
        assert route.touched == set(active)
        assert len(route.layers) == len(active) - 1


def test_pairs_take_about_half_their_distance_in_layers():
    graph = load_device("heavy-hex-40").graph()
    for j, k in combinations(graph, 2):
        route, distance = route_ghz(graph, (j, k)), nx.shortest_path_length(graph, j, k)
        assert len(route.layers) <= distance // 2 + 3
        assert sum(map(len, route.layers)) == 2 * distance - 1


@pytest.mark.parametrize("size", range(2, 12))
def test_a_chain_of_bridges_is_cleared_as_fast_as_possible(size):
    line, ends = nx.path_graph(size), [0, size - 1]
    assert len(route_ghz(line, ends).layers) == least_depth(line, ends)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_a_graph_that_changes_between_calls_is_read_again(kind):
    graph = nx.cycle_graph(4, create_using=kind)
    nx.set_node_attributes(graph, {q: np.zeros(2) for q in graph}, "position")
    (bridge,) = route_ghz(graph, [0, 2]).touched - {0, 2}
    for j, k, data in graph.edges(data=True):
        data["error"] = 0.2 * (bridge in (j, k))
    assert bridge not in route_ghz(graph, [0, 2]).touched
    graph.nodes[0]["position"] = np.ones(2)
    graph.remove_node(4 - bridge)
    assert bridge in route_ghz(graph, [0, 2]).touched


def with_error(error):
    return nx.Graph([(0, 1, {"error": error})])


@pytest.mark.parametrize(
    ("graph", "active", "message"),
    [
        (nx.path_graph(3), [], "needs an active qubit"),
        (nx.path_graph(3), [0, 7], "Qubit 7 is not in the graph"),
        (nx.Graph([(0, 1), (5, 6)]), [0, 1, 6], "joins qubits 0 and 6"),
        (nx.Graph([("a", "b")]), ["a"], "not all integers"),
        ([(0, 1)], [0], "Expected a networkx graph"),
        *((with_error(e), [0, 1], r"coupler \(0, 1\)") for e in (-0.1, 3, math.nan, "1%", [0.1])),
    ],
)
def test_bad_input_is_named(graph, active, message):
    with pytest.raises(InputError, match=message):
        route_ghz(graph, active)
