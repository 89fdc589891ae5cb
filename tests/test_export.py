"""Exported circuits, judged by the vendors' own parsers, validators and simulators."""

import csv
import io
import re
from math import lcm
from typing import get_args

import cirq
import networkx as nx
import numpy as np
import openqasm3
import pytest

from ghzsense.devices.cirq_qubits import cirq_qubits
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.export.cirq_format import WAIT_TAG, to_cirq, to_cirq_json
from ghzsense.export.csv_format import to_table
from ghzsense.export.qasm import to_qasm
from ghzsense.export.quil import to_quil
from ghzsense.model.device import Coupler, Device, GateSet, Qubit
from ghzsense.model.plan import Block, Plan, Probe, Round, Setting
from ghzsense.routing.router import route_ghz

# The phase that each qubit gains in each half of an echo's wait, per µs. Qubit 9 is a bridge.
TURNS = {2: (0.11, 0.5), 4: (0.23, -0.1), 7: (0.37, 0.05), 9: (0.41, 0.2), 12: (0.53, 0.9)}
SIGNS = {2: 1, 4: -1, 7: 1}


def hand_plan(device, signs, *, measured=None, ones=(), flips=(), sequence="echo", wait_us=3.2):
    """One block, probed on both axes at a wait, and on x at none."""
    route = route_ghz(device.graph(), list(signs), roots=list(signs))
    block = Block(qubits=list(signs), signs=list(signs.values()), route=route)
    probes = [
        Probe(
            id=f"g0123abcd_000{i}",
            setting=0,
            sequence=sequence,
            pulses=int(sequence == "echo"),
            wait_us=wait,
            axis=axis,
            flips=flips,
        )
        for i, (wait, axis) in enumerate([(wait_us, "x"), (wait_us, "y"), (0.0, "x")])
    ]
    return Plan(
        created_by="test",
        design="ghz",
        sequence=sequence,
        seed=0,
        qubits=measured or list(signs),
        left_out={},
        device=device,
        settings=[Setting(blocks=[block], ones=ones)],
        rounds=[Round(shots=100, probes=probes)],
    )


def bench_plan(gates, sequence):
    """Gaps in the numbering, one-way couplers, a bridge, and a spectator in |1⟩ that is flipped."""
    edges = [(2, 9), (4, 9), (4, 7), (7, 12)]
    device = Device(
        name="bench",
        gates=gates,
        qubits=[Qubit(id=q) for q in TURNS],
        couplers=[Coupler(qubits=edge, one_way=True) for edge in edges],
    )
    return hand_plan(
        device, SIGNS, measured=[2, 4, 7, 12], ones=[12], flips=[12], sequence=sequence
    )


def expected_z(plan, probe):
    """⟨Z⟩ of each bit. Rz(θ) on each qubit multiplies ⟨a|ρ|b⟩ by exp(−i θ·r)."""
    if plan.sequence == "echo":
        turns = {q: (first - second) / 2 for q, (first, second) in TURNS.items()}
    else:
        turns = {q: first for q, (first, _) in TURNS.items()}
    z = np.exp(-1j * probe.wait_us * sum(sign * turns[q] for q, sign in SIGNS.items()))
    # The echo swaps a and b, so the coherence that reaches the end is the conjugate.
    z = z.conjugate() if plan.sequence == "echo" else z
    signal = {
        12: -1,
        plan.settings[0].blocks[0].route.root: z.real if probe.axis == "x" else z.imag,
    }
    return [signal.get(q, 1) for q in plan.qubits]


class Clock:
    """The angle of each wait in turn."""

    def __init__(self):
        self.waited = []

    def angle(self, qubit, duration_us):
        self.waited.append(qubit)
        return TURNS[qubit][self.waited.count(qubit) - 1] * duration_us


def z_in_cirq(circuit):
    """⟨Z⟩ of each measured bit, with each wait made a known Z rotation."""
    clock, ops = Clock(), []
    for op in circuit.all_operations():
        if cirq.is_measurement(op):
            measured = op.qubits
        elif not isinstance(op.gate, cirq.WaitGate):
            ops.append(op)
        elif us := op.gate.duration.total_micros():
            ops += [cirq.rz(clock.angle(q.x, us))(q) for q in op.qubits]
    observables = [cirq.Z(q) for q in measured]
    return np.real(cirq.Simulator().simulate_expectation_values(cirq.Circuit(ops), observables))


def z_in_qiskit(text):
    qiskit = pytest.importorskip("qiskit")
    from qiskit import qasm3
    from qiskit.quantum_info import Statevector

    loaded, clock, bits = qasm3.loads(text), Clock(), {}
    ids = sorted(TURNS)
    circuit = qiskit.QuantumCircuit(len(ids))
    for step in loaded.data:
        places = [ids.index(loaded.find_bit(q).index) for q in step.qubits]
        if step.name == "measure":
            bits[loaded.find_bit(step.clbits[0]).index] = places
        elif step.name == "delay":
            assert step.operation.unit == "ns"
            circuit.rz(clock.angle(ids[places[0]], step.params[0] / 1e3), places[0])
        else:
            circuit.append(step.operation, places)
    return [Statevector(circuit).probabilities(bits[i]) @ [1, -1] for i in range(len(bits))]


def z_in_quil(text):
    """The vendor's parser reads the program, and Cirq runs what it read."""
    quil = pytest.importorskip("quil")
    ops, bits = [], {}
    for instruction in quil.program.Program.parse(text).body_instructions:
        step, kind = instruction._0, type(instruction).__name__
        if kind == "Gate":
            angles = [angle.evaluate({}, {}).real for angle in step.parameters]
            gate = {"RX": cirq.rx, "RZ": cirq.rz, "CZ": lambda: cirq.CZ}[step.name](*angles)
            ops.append(gate(*(cirq.LineQubit(q._0) for q in step.qubits)))
        elif kind == "Delay":
            (qubit,) = step.qubits
            seconds = step.duration.evaluate({}, {}).real
            ops.append(cirq.wait(cirq.LineQubit(qubit._0), nanos=seconds * 1e9))
        elif kind == "Measurement":
            bits[step.target.index] = cirq.LineQubit(step.qubit._0)
        else:
            assert kind == "Fence"
    return z_in_cirq(cirq.Circuit(ops, cirq.measure(*(bits[i] for i in range(len(bits))))))


JUDGES = {
    "qasm3": lambda plan, name: z_in_qiskit(to_qasm(plan, name)),
    "cirq": lambda plan, name: z_in_cirq(cirq.read_json(json_text=to_cirq_json(plan, name))),
    "quil": lambda plan, name: z_in_quil(to_quil(plan, name)),
}


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
@pytest.mark.parametrize("gates", get_args(GateSet))
@pytest.mark.parametrize("format", JUDGES)
def test_a_known_rotation_in_the_waits_reaches_the_root_alone(format, gates, sequence):
    plan = bench_plan(gates, sequence)
    for probe in plan.probes.values():
        expected = expected_z(plan, probe)
        assert not probe.wait_us or 0.1 < np.min(np.abs(expected)) < 0.99
        assert JUDGES[format](plan, probe.id) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
def test_a_row_of_the_table_run_as_the_manual_says_measures_the_same(sequence):
    plan = bench_plan("standard", sequence)

    def qubits(cell):
        return [cirq.LineQubit(int(q)) for q in re.findall(r"q(\d+)", cell)]

    rows = list(csv.DictReader(io.StringIO(to_table(plan, {"job": list(plan.probes)}))))
    assert [row["circuit"] for row in rows] == list(plan.probes)
    for row in rows:
        cnots = [cirq.CNOT(*qubits(pair)) for pair in re.findall(r"q\d+>q\d+", row["cnots"])]
        roots, signs = qubits(row["roots"]), cirq.X.on_each(qubits(row["ones_in_a"]))
        waiting = qubits(row["measured"])
        if row["sequence"] == "echo":
            half = cirq.wait(*waiting, nanos=int(row["wait_ns"]) / 2)
            wait = [half, cirq.X.on_each(qubits(row["blocks"])), half]
        else:
            wait = cirq.wait(*waiting, nanos=int(row["wait_ns"]))
        circuit = cirq.Circuit(
            [cirq.H.on_each(roots), cnots, signs, wait, signs, cnots[::-1]],
            cirq.S.on_each(roots if row["axis"] == "y" else []),
            [cirq.H.on_each(roots), cirq.X.on_each(qubits(row["flips"])), cirq.measure(*waiting)],
        )
        expected = expected_z(plan, plan.probes[row["circuit"]])
        assert z_in_cirq(circuit) == pytest.approx(expected, abs=1e-5)
        assert row["ones_in_b"] == "q2 q7 q12"


def chip_plan(name, count, among=None, **options):
    """A block with random signs on qubits scattered over the chip's main island, or its start."""
    device, rng = load_device(name), np.random.default_rng(5)
    island = sorted(max(nx.connected_components(device.graph()), key=len))
    chosen = sorted(rng.choice(island[:among], count, replace=False).tolist())
    return hand_plan(device, {q: int(rng.choice([-1, 1])) for q in chosen}, **options)


@pytest.mark.parametrize("chip", ["Kingston", "Sherbrooke", "Berlin"])
def test_qasm_fits_ibms_target_as_it_is(chip):
    fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    from qiskit import qasm3
    from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

    target = getattr(fakes, f"Fake{chip}")().target
    step_us = 2 * load_device(f"ibm_{chip.lower()}").timing.wait_step_ns / 1e3
    plan = chip_plan(f"ibm_{chip.lower()}", 3, among=7, wait_us=101 * step_us)
    name = list(plan.probes)[1]
    circuit = qasm3.loads(to_qasm(plan, name))
    validate_isa_circuits([circuit], target)
    assert [(register.name, register.size) for register in circuit.cregs] == [(name, 3)]
    grid = lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    assert circuit.count_ops()["delay"] >= 6
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(q).index for q in step.qubits)
        if step.name == "delay":
            steps = step.params[0] * 1e-9 / target.dt / grid
            assert steps == pytest.approx(round(steps), abs=1e-6)
        elif step.name in ("cz", "ecr"):
            assert target[step.name][qubits].error < 1


def test_qiskits_optimiser_cannot_cancel_a_reference():
    qiskit = pytest.importorskip("qiskit")
    from qiskit import qasm3

    plan = bench_plan("sx_cz", "ramsey")
    circuit = qasm3.loads(to_qasm(plan, list(plan.probes)[2]))
    kept = qiskit.transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], optimization_level=3)
    assert kept.count_ops()["cz"] == circuit.count_ops()["cz"] == 8


def test_qasm_for_iqm_counts_from_zero():
    plan = hand_plan(load_device("iqm_garnet"), {1: 1, 2: 1})
    program = openqasm3.parse(to_qasm(plan, next(iter(plan.probes))))
    measured = [s.measure.qubit.name for s in program.statements if hasattr(s, "measure")]
    assert measured == ["$0", "$1"]


def test_cirq_passes_willows_validator_and_serialiser():
    google = pytest.importorskip("cirq_google")
    willow = google.engine.create_device_from_processor_id("willow_pink")
    plan = chip_plan("google_willow", 50)
    assert set(cirq_qubits(plan.device).values()) == willow.metadata.qubit_set
    for name, probe in plan.probes.items():
        circuit = to_cirq(plan, name)
        willow.validate_circuit(circuit)
        sent = google.CIRCUIT_SERIALIZER.deserialize(google.CIRCUIT_SERIALIZER.serialize(circuit))
        waits = [op for op in sent.all_operations() if isinstance(op.gate, cirq.WaitGate)]
        assert [op.gate.duration.total_nanos() for op in waits] == [probe.wait_us * 500] * 2
        assert all(len(op.qubits) == len(circuit.all_qubits()) for op in waits)
        assert sent.all_measurement_key_names() == {name}
        assert sent[-1].operations[0].qubits == circuit[-1].operations[0].qubits


def test_cirqs_optimiser_keeps_tagged_waits_and_the_gates_around_them():
    plan = bench_plan("phxz_cz", "ramsey")
    context = cirq.TransformerContext(tags_to_ignore=(WAIT_TAG,))
    for name in plan.probes:
        kept = cirq.optimize_for_target_gateset(
            to_cirq(plan, name), gateset=cirq.CZTargetGateset(), context=context
        )
        gates = [op.gate for op in kept.all_operations()]
        assert sum(isinstance(gate, cirq.WaitGate) for gate in gates) == 1
        assert gates.count(cirq.CZ) == 8


def test_quil_is_native_and_fences_each_wait():
    quil = pytest.importorskip("quil")
    plan = chip_plan("rigetti_cepheus", 40)
    name = next(iter(plan.probes))
    text = to_quil(plan, name)
    assert list(quil.program.Program.parse(text).declarations) == [name]
    assert set(re.findall(r"RX\((.*)\)", text)) <= {"pi", "pi/2", "-pi/2"}
    for j, k in re.findall(r"CZ (\d+) (\d+)", text):
        assert plan.device.by_pair[int(j), int(k)].usable
    waits = re.findall(r"(FENCE .*)\n((?:DELAY .*\n)+)\1\n", text)
    assert len(waits) == 2
    for fence, delays in waits:
        assert re.findall(r"DELAY (\d+) ", delays) == fence.split()[1:]


@pytest.mark.parametrize("write", [to_qasm, to_cirq, to_quil])
def test_an_unknown_circuit_or_a_wait_off_the_grid_is_refused(write):
    plan = chip_plan("ibm_sherbrooke", 2, wait_us=0.096)
    with pytest.raises(InputError, match="has no circuit 'nope'"):
        write(plan, "nope")
    with pytest.raises(InputError, match="not a multiple of 64 ns"):
        write(plan, next(iter(plan.probes)))


def test_a_google_profile_without_positions_is_refused():
    with pytest.raises(InputError, match="its own position"):
        cirq_qubits(Device(name="g", vendor="google", qubits=[Qubit(id=0)]))
