"""Wrong angles and noise during gates, against the master equation with Cirq's gates."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

from ghzsense.compiler.circuit import Op
from ghzsense.compiler.gates import unitary
from ghzsense.errors import InputError
from ghzsense.model.noise import Noise
from ghzsense.simulation.engine import Engine
from ghzsense.simulation.resolve import resolve
from ghzsense.simulation.simulate import simulate
from tests.master_equation import p_value, probabilities
from tests.test_engine import LEVEL, N, chip, probe_circuit, random_noise, sample
from tests.test_simulated_drift import COLOURED, TIMED, plan_of, spins
from tests.test_singles import circuit_of

EXCESS, PHASE_RAD, DURATIONS_US = 0.06, 0.3, (0.2, 0.7)


def faulty_gate(op):
    more = 1 + EXCESS
    if op.name in ("cz", "cx"):
        return cirq.unitary({"cz": cirq.CZ, "cx": cirq.CX}[op.name] ** (1 + PHASE_RAD / np.pi))
    if op.name == "h":
        return cirq.unitary(cirq.Y ** (more / 2)) @ cirq.unitary(cirq.Z)
    if op.name in ("x", "y", "sx"):
        return cirq.unitary({"x": cirq.X, "y": cirq.Y, "sx": cirq.X**0.5}[op.name] ** more)
    if op.name == "r":
        angle, phase = np.array(op.params) / np.pi
        return cirq.unitary(cirq.PhasedXPowGate(exponent=angle * more, phase_exponent=phase))
    return unitary(op.name, op.params)


def with_durations(circuit):
    layers = []
    for layer in circuit.layers:
        gates = [op for op in layer if op.name not in ("barrier", "wait", "rz", "s", "sdg", "z")]
        half = [(Op("wait", (), (DURATIONS_US[len(op.qubits) - 1] / 2,)),) for op in gates[:1]]
        layers += [*half, layer, *half]
    return replace(circuit, layers=tuple(layers))


@pytest.mark.parametrize("durations", [False, True])
@pytest.mark.parametrize(
    "circuit",
    [
        probe_circuit("bridged", "echo", "x", "sx_cz"),
        probe_circuit("two blocks", "ramsey", "y"),
        probe_circuit("bridged", "ramsey", "y", "prx_cz", wait_us=0),
        circuit_of("zx-y", [12, 4, 0, 12], 1, flips=(1,)),
    ],
)
def test_coherent_errors_follow_the_master_equation(circuit, durations):
    line = np.eye(N, k=1)
    noise, reference = random_noise(["V", "J", "δ", "T1", "gates", "warm", "readout"], 4, line)
    fields = noise.as_dict()
    fields["every_qubit"]["over_rotation"] = EXCESS
    fields["every_coupler"]["phase_error_rad"] = PHASE_RAD
    if durations:
        fields["gate_durations"] = {"one_qubit_ns": 200, "two_qubit_ns": 700}
    found = sample(circuit, Noise(**fields))
    timed = with_durations(circuit) if durations else circuit
    assert p_value(found, probabilities(timed, **reference, gate=faulty_gate)) > LEVEL
    assert p_value(found, probabilities(circuit, **reference)) < 1e-10


@pytest.mark.parametrize("pulses", [0, 8])
def test_coloured_noise_is_the_same_as_without_state_vectors(pulses):
    plan = plan_of([{"wait_us": 48.4, "pulses": pulses, "axes": "yyxx"}], 40_000, device=TIMED)
    tiny = {"every_qubit": COLOURED["every_qubit"] | {"over_rotation": 1e-9}}
    (a,), (b,) = (spins(simulate(plan, n)).values() for n in (COLOURED, COLOURED | tiny))
    assert not np.array_equal(a, b)
    assert a.T @ a / len(a) == pytest.approx(b.T @ b / len(b), abs=0.03)
    assert a.mean(axis=0) == pytest.approx(b.mean(axis=0), abs=0.03)


def test_too_many_joined_qubits_and_unknown_durations_are_refused():
    device = chip(qubits=11)
    noise = Noise(every_qubit={"over_rotation": 0.01}, every_coupler={"zz_khz": 5})
    with pytest.raises(InputError, match="joins 11 qubits"):
        Engine(resolve(noise, device, range(11))).sample(
            circuit_of("x" * 11, [4] * 11, 1, device), 10, np.random.default_rng(0)
        )
    with pytest.raises(InputError, match="how long its gates take"):
        resolve(Noise(gate_durations=True), device, [0])
