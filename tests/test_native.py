"""Translation to native gates, judged by Stim."""

from itertools import pairwise
from typing import get_args

import networkx as nx
import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from ghzsense.compiler.build import build_circuit
from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.compiler.native import compile_probe, to_native
from ghzsense.model.device import Coupler, Device, GateSet, Qubit
from ghzsense.model.plan import Block, Plan, Probe, Round, Setting
from ghzsense.routing.router import route_ghz

ALLOWED = {
    "standard": {"h", "x", "y", "z", "s", "sdg", "cx"},
    "sx_cz": {"rz", "sx", "x", "cz"},
    "sx_ecr": {"rz", "sx", "x", "ecr"},
    "sx_cx": {"rz", "sx", "x", "cx"},
    "phxz_cz": {"phxz", "cz"},
    "prx_cz": {"r", "cz"},
    "rx_cz": {"rx", "rz", "cz"},
}
VIRTUAL = {"rz", "z", "s", "sdg"}
FENCES = {"barrier", "wait"}
every_gate_set = pytest.mark.parametrize("gates", get_args(GateSet))


def quarters(angle):
    assert angle / (np.pi / 2) == pytest.approx(round(angle / (np.pi / 2)))
    return round(angle / (np.pi / 2)) % 4


def apply(simulator, op):
    """Each gate from its textbook definition, not from the package's matrices."""
    name, qubits, params = op
    s, sx = [simulator.s], [simulator.sqrt_x]
    if name == "ecr":
        simulator.s(qubits[0])
        simulator.sqrt_x(qubits[1])
        simulator.cx(*qubits)
        simulator.x(qubits[0])
        return
    if name == "r" and quarters(params[0]) == 2:
        steps = sx * 2 + s * quarters(2 * params[1])
    elif name in ("r", "phxz"):
        steps = s * quarters(-params[1]) + sx * quarters(params[0]) + s * quarters(params[1])
        steps += s * quarters(params[2]) if name == "phxz" else []
    elif name in ("rz", "rx"):
        steps = (s if name == "rz" else sx) * quarters(params[0])
    else:
        steps = [getattr(simulator, {"sdg": "s_dag", "sx": "sqrt_x"}.get(name, name))]
    for step in steps:
        step(*qubits)


def run(circuit, kicks=()):
    """The state at each fence, and each ⟨Z⟩ at the end. `kicks` get an S in the first wait."""
    simulator = stim.TableauSimulator()
    simulator.set_num_qubits(max(circuit.qubits) + 1)
    states = []
    for op in (op for layer in circuit.layers for op in layer):
        if op.name not in FENCES:
            apply(simulator, op)
            continue
        states.append(simulator.canonical_stabilizers())
        if op.name == "wait":
            simulator.s(*kicks)
            kicks = ()
    return states[:-1], [simulator.peek_z(q) for q in circuit.qubits]


def random_plan(gates, seed, *, sequence="echo"):
    """One block on a random graph with one-way couplers, a one-qubit block, and a spectator."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 14))
    graph = nx.connected_watts_strogatz_graph(size, int(rng.choice([2, 4])), 0.4, seed=seed)
    device = Device(
        name="random",
        gates=gates,
        qubits=[Qubit(id=q) for q in range(size + 2)],
        couplers=[
            Coupler(qubits=edge[:: rng.choice([1, -1])], one_way=bool(rng.random() < 0.7))
            for edge in graph.edges
        ],
    )
    active = sorted(rng.choice(size, rng.integers(2, size + 1), replace=False).tolist())
    blocks = [
        Block(
            qubits=qubits,
            signs=rng.choice([-1, 1], len(qubits)).tolist(),
            route=route_ghz(device.graph(), qubits),
        )
        for qubits in (active, [size])
    ]
    probe = Probe(
        id="g00000000_0",
        setting=0,
        pulses=int(sequence == "echo"),
        wait_us=rng.choice([0.0, 2.0, 2.0]),
        axis=str(rng.choice(["x", "y"])),
        flips=np.flatnonzero(rng.random(size + 2) < 0.3).tolist(),
    )
    plan = Plan(
        created_by="test",
        design="ghz",
        sequence=sequence,
        seed=0,
        budget=1,
        qubits=range(size + 2),
        left_out={},
        device=device,
        settings=[Setting(blocks=blocks, ones=[size + 1])],
        rounds=[Round(shots=1, probes=[probe])],
    )
    return plan, probe


def entangling(circuit):
    layers = [
        {frozenset(op.qubits) for op in layer if op.name in ("cx", "cz", "ecr")}
        for layer in circuit.layers
    ]
    return [layer for layer in layers if layer]


@every_gate_set
@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["echo", "ramsey"]))
def test_translation_keeps_the_state_at_every_wait_and_the_outcomes(gates, seed, sequence):
    plan, probe = random_plan(gates, seed, sequence=sequence)
    before, after = build_circuit(plan, probe), compile_probe(plan, probe)
    # A phase picked up in the wait must reach the root with the same sign.
    for kicks in ([], [block.qubits[0] for block in plan.settings[0].blocks]):
        assert run(after, kicks) == run(before, kicks)


@every_gate_set
@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_translation_fits_the_chip_at_the_same_depth(gates, seed):
    plan, probe = random_plan(gates, seed)
    before, after = build_circuit(plan, probe), compile_probe(plan, probe)
    assert entangling(after) == entangling(before)
    assert [layer for layer in after.layers if layer[0].name in FENCES] == [
        layer for layer in before.layers if layer[0].name in FENCES
    ]
    for layer in after.layers:
        touched = [q for op in layer for q in op.qubits]
        assert len(touched) == len(set(touched))
        assert len({len(op.qubits) for op in layer}) == 1
        for op in layer:
            assert op.name in ALLOWED[gates] | FENCES
            if op.name in ("cx", "cz", "ecr") and plan.device.by_pair[op.qubits].one_way:
                assert op.qubits == plan.device.by_pair[op.qubits].qubits


@every_gate_set
@pytest.mark.parametrize("seed", range(5))
def test_a_qubit_gets_at_most_one_pulse_between_its_other_operations(gates, seed):
    circuit = compile_probe(*random_plan(gates, seed))
    for q in circuit.qubits:
        ops = [op for layer in circuit.layers for op in layer if q in op.qubits]
        pulses = [len(op.qubits) == 1 for op in ops if op.name not in VIRTUAL]
        assert (True, True) not in set(pairwise(pulses))


@every_gate_set
@pytest.mark.parametrize("seed", range(5))
def test_qubits_rest_in_zero_before_their_turn_and_after_it(gates, seed):
    plan, probe = random_plan(gates, seed)
    circuit = compile_probe(plan, probe.model_copy(update={"flips": (), "axis": "x"}))
    layers = entangling(circuit)
    simulator = stim.TableauSimulator()
    done = checked = 0
    for layer in circuit.layers:
        if layer[0].name in ("cx", "cz", "ecr"):
            for q in plan.settings[0].blocks[0].route.touched:
                turns = [at for at, pairs in enumerate(layers) if any(q in p for p in pairs)]
                if not turns[0] <= done <= turns[-1]:
                    assert simulator.peek_z(q) == 1
                    checked += 1
            done += 1
        for op in layer:
            if op.name not in FENCES:
                apply(simulator, op)
    assert checked or len(layers) == 2


@every_gate_set
@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from(["h", "s", "x", "sdg"]), max_size=8))
def test_any_clifford_between_barriers_is_spelt_exactly(gates, names):
    barrier = (Op("barrier", (0, 1)),)
    # Half of a Bell pair shows the whole of a one-qubit gate.
    layers = [(Op("h", (0,)),), (Op("cx", (0, 1)),), barrier]
    layers += [*((Op(name, (0,)),) for name in names), barrier, (Op("x", (0,)),), barrier]
    circuit = Circuit("c", (0, 1), (0, 1), tuple(layers))
    device = Device(name="pair", gates=gates, qubits=[Qubit(id=0), Qubit(id=1)])
    assert run(to_native(circuit, device)) == run(circuit)
