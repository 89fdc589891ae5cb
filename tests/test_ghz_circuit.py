"""`ghz_circuit`: its state by Cirq's simulator, and its depth on real coupling graphs."""

import random

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ghzsense.compiler.ghz import ghz_circuit
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError


def assert_state(circuit, qubits, a, b):
    expected = np.zeros((2,) * len(qubits))
    expected[tuple(a)] = expected[tuple(b)] = 0.5**0.5
    assert sorted(circuit.all_qubits()) == qubits
    np.testing.assert_allclose(circuit.final_state_vector(), expected.ravel(), atol=1e-6)


def cnots(circuit):
    return [op for op in circuit.all_operations() if len(op.qubits) == 2]


def depth_and_gates(circuit):
    return len(cirq.Circuit(cnots(circuit))), len(cnots(circuit))


# Each gives the i-th node in increasing order, and its qubit.
LABELS = {
    "gaps": lambda i: (3 * i - 4, cirq.LineQubit(3 * i - 4)),
    "numpy": lambda i: (np.int64(i), cirq.LineQubit(i)),
    "floats": lambda i: (float(i), cirq.LineQubit(i)),
    "cirq": lambda i: (cirq.GridQubit(i + 6, 0), cirq.GridQubit(i + 6, 0)),
    "cells": lambda i: ((i // 3 + 9, i % 3), cirq.GridQubit(i // 3 + 9, i % 3)),
    "names": lambda i: (f"QB{i + 7}", cirq.NamedQubit(f"QB{i + 7}")),
    "mixed": lambda i: (str(i) if i % 2 else i, cirq.NamedQubit(str(i))),
}


@pytest.mark.parametrize("labels", LABELS)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_the_circuit_prepares_a_plus_b_along_the_graphs_edges(labels, seed):
    rng = random.Random(seed)
    size = rng.randint(4, 9)
    nodes, qubits = map(list, zip(*map(LABELS[labels], range(size)), strict=True))
    shape = nx.connected_watts_strogatz_graph(size, rng.choice([2, 4]), 0.4, seed=seed)
    graph = nx.relabel_nodes(shape, dict(enumerate(rng.sample(nodes, size))))
    a, b = ([int(bit) for bit in f"{n:0{size}b}"] for n in rng.sample(range(2**size), 2))
    circuit = ghz_circuit(graph, a, b)
    assert_state(circuit, qubits, a, b)
    assert all(
        graph.has_edge(*(nodes[qubits.index(q)] for q in op.qubits)) for op in cnots(circuit)
    )


@pytest.mark.parametrize(
    "a",
    [
        "110",
        (True, True, False),
        np.array([1, 1, 0]),
        np.array([1.0, 1.0, 0.0]),
        np.array([True, True, False]),
        {2: 0, 1: 1, 0: 1},
    ],
)
def test_bits_come_in_any_usual_form(a):
    circuit = ghz_circuit(nx.path_graph(3), a, "011")
    assert_state(circuit, cirq.LineQubit.range(3), [1, 1, 0], [0, 1, 1])


def test_other_islands_may_hold_spectators():
    circuit = ghz_circuit(nx.Graph([(0, 1), (2, 3)]), "0110", "1010")
    assert_state(circuit, cirq.LineQubit.range(4), [0, 1, 1, 0], [1, 0, 1, 0])


@pytest.mark.parametrize(
    ("a", "message"),
    [
        ("000", "a and b are equal"),
        ("01", "a has 2 bits, and the graph has 3 nodes"),
        ("0x1", "a has 'x' for node 1"),
        ([1, -1, 0], "a has -1 for node 1"),
        ([1, 0.5, 0], "a has 0.5 for node 1"),
        (np.eye(3), "for node 0"),
        (5, "a is of type int"),
        (None, "a is of type NoneType"),
        ({0, 1}, "a is of type set"),
        ({0: 1, 1: 0}, "no bit for node 2"),
        ({0: 1, 1: 0, 2: 0, 9: 1}, "names 9"),
    ],
)
def test_bad_bits_are_named(a, message):
    with pytest.raises(InputError, match=message):
        ghz_circuit(nx.path_graph(3), a, "000")


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.empty_graph(2), "joins qubits 0 and 1"),
        (nx.empty_graph(["left", "right"]), "joins qubits 'left' and 'right'"),
        (nx.Graph([(1, "1")]), "would be the same qubit"),
        ([(0, 1)], "Expected a networkx graph"),
    ],
)
def test_bad_graphs_are_named(graph, message):
    with pytest.raises(InputError, match=message):
        ghz_circuit(graph, "00", "11")


def heavy_hex():
    return nx.Graph(coupler.qubits for coupler in load_device("ibm_kingston").couplers)


def willow():
    return cirq_google.engine.create_device_from_processor_id("willow_pink").metadata.nx_graph


@pytest.mark.parametrize("renumber", [False, True])
@pytest.mark.parametrize(
    ("chip", "size", "mean_depth", "mean_gates", "full_depth"),
    [(heavy_hex, 156, 18, 172, 17), (willow, 105, 10.2, 84, 10)],
)
def test_depth_on_real_chips(chip, size, mean_depth, mean_gates, full_depth, renumber):
    rng = np.random.default_rng(0)
    graph, figures = chip(), []
    for _ in range(8):
        if renumber:
            graph = nx.relabel_nodes(graph, dict(zip(graph, rng.permutation(size), strict=True)))
        assert depth_and_gates(ghz_circuit(graph, [0] * size, [1] * size)) == (full_depth, size - 1)
        for a, b in rng.integers(2, size=(10, 2, size)):
            figures.append(depth_and_gates(ghz_circuit(graph, a, b)))
    assert np.all(np.mean(figures, axis=0) <= (mean_depth, mean_gates))
