"""The Cirq channel and noise model against QuTiP."""

import subprocess
import sys

import cirq
import numpy as np
import pytest
import sympy

import ghzsense.simulation.channel as module
from ghzsense.errors import InputError
from ghzsense.simulation.channel import CorrelatedDephasing, json_resolver
from ghzsense.simulation.noise_model import DephasingNoiseModel
from tests.master_equation import evolve, liouvillian

QUBITS = cirq.LineQubit.range(3)


def terms(seed, imaginary=True):
    rng = np.random.default_rng(seed)
    f = rng.normal(size=(3, 2)) + 1j * imaginary * rng.normal(size=(3, 2))
    zz = np.triu(rng.uniform(-40, 40, (3, 3)), 1)
    return 0.008 * f @ f.conj().T, {"zz_khz": zz + zz.T, "detuning_khz": rng.uniform(-30, 30, 3)}


def final_density(circuit, rho, noise=None):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, noise=noise)
    return simulator.simulate(circuit, qubit_order=QUBITS, initial_state=rho).final_density_matrix


@pytest.mark.parametrize("seed", range(3))
def test_density_matrix_and_kraus_operators_agree_with_qutip(seed):
    matrix, options = terms(seed)
    rho = cirq.testing.random_density_matrix(8, random_state=seed)
    expected = evolve(rho, liouvillian(matrix, **options), 6.0)
    assert np.abs(expected - rho).max() > 0.01
    gate = CorrelatedDephasing(matrix, 6.0, **options)
    assert np.allclose(sum(k @ rho @ k.conj().T for k in cirq.kraus(gate)), expected, atol=1e-10)
    cirq.testing.assert_consistent_channel(gate)
    tensor = rho.reshape((2,) * 6).copy()
    buffers = [np.empty_like(tensor) for _ in range(3)]
    applied = cirq.apply_channel(
        gate, cirq.ApplyChannelArgs(tensor, *buffers, (0, 1, 2), (3, 4, 5))
    )
    assert np.allclose(applied.reshape(8, 8), expected, atol=1e-10)

    order = [2, 0, 1]
    square = np.ix_(order, order)
    shuffled = CorrelatedDephasing(
        matrix[square],
        6.0,
        zz_khz=options["zz_khz"][square],
        detuning_khz=options["detuning_khz"][order],
    )
    circuit = cirq.Circuit(shuffled(*(QUBITS[i] for i in order)))
    assert np.allclose(final_density(circuit, rho), expected, atol=1e-10)


@pytest.mark.parametrize("imaginary", [False, True])
def test_state_vector_trajectories_average_to_qutip(imaginary):
    matrix, options = terms(4, imaginary)
    state = cirq.testing.random_superposition(16, random_state=0)
    idle = cirq.LineQubit(3)
    circuit = cirq.Circuit(CorrelatedDephasing(matrix, 5.0, **options)(*QUBITS), cirq.I(idle))
    simulator = cirq.Simulator(seed=0, dtype=np.complex128)
    finals = np.array(
        [simulator.simulate(circuit, initial_state=state).final_state_vector for _ in range(1500)]
    ).reshape(-1, 8, 2)
    each = np.einsum("sai,sbi->sab", finals, finals.conj())
    start = state.reshape(8, 2)
    expected = evolve(start @ start.conj().T, liouvillian(matrix, **options), 5.0)
    assert np.all(np.abs(each.mean(0) - expected) < 4 * each.std(0) / np.sqrt(len(each)) + 1e-9)


def test_a_state_vector_of_many_qubits_needs_no_kraus_operators():
    qubits = cirq.LineQubit.range(14)
    gate = CorrelatedDephasing(np.ones((14, 14)), 9.0)
    ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
    ghz.append(cirq.Moment(cirq.X.on_each(qubits[:7])))
    circuit = ghz + cirq.Circuit(gate(*qubits)) + cirq.inverse(ghz) + cirq.measure(*qubits, key="m")
    # Signs that add up to zero are blind to noise that all qubits share.
    assert not cirq.Simulator(seed=0).run(circuit, repetitions=5).measurements["m"].any()
    with pytest.raises(InputError, match="too large"):
        cirq.kraus(gate)


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_the_noise_model_needs_no_kraus_operators_either(simulator):
    qubits = cirq.LineQubit.range(9)
    model = DephasingNoiseModel(np.zeros((9, 9)), qubits, detuning_khz=[100] + [0] * 8)
    turn, wait = cirq.H(qubits[0]), cirq.wait(*qubits, micros=5)
    circuit = cirq.Circuit(turn, wait, turn, cirq.measure(qubits[0], key="m"))
    assert simulator(noise=model).run(circuit, repetitions=3).measurements["m"].all()


def test_diagram():
    circuit = cirq.Circuit(CorrelatedDephasing(np.eye(2), 2.5)(*QUBITS[:2]))
    assert str(circuit).splitlines()[::2] == ["0: ───Dephase(2.5 us)───", "1: ───#2" + "─" * 16]


@pytest.mark.parametrize("imaginary", [False, True])
def test_json_and_repr_round_trips(imaginary):
    matrix, options = terms(0, imaginary)
    gate = CorrelatedDephasing(matrix, 2, **options)
    names = {"ghzsense": module, "cirq": cirq}
    assert eval(repr(gate), names) == gate != CorrelatedDephasing(matrix, 2)
    for thing in gate, cirq.Circuit(gate(*QUBITS)), DephasingNoiseModel(matrix, QUBITS, **options):
        assert cirq.read_json(json_text=cirq.to_json(thing)) == thing
    assert json_resolver("CorrelatedDephasing") is None


def test_released_json_still_loads():
    text = '{"cirq_type": "ghzsense.CorrelatedDephasing", "matrix": [[0.5]], "duration_us": 2.0}'
    assert cirq.read_json(json_text=text) == CorrelatedDephasing([[0.5]], 2)


@pytest.mark.parametrize(
    ("matrix", "duration", "options", "cause"),
    [
        ([[1, 2], [2, 1]], 1, {}, "not positive semidefinite"),
        ([[1, 2j], [-2j, 1]], 1, {}, "not positive semidefinite"),
        ([[1, 0], [0, -1e-6]], 1, {}, "not positive semidefinite"),
        ([[1, 0.5], [0, 1]], 1, {}, "Hermitian"),
        ([1, 2], 1, {}, "square"),
        ([[1, 2], [3]], 1, {}, "array of numbers"),
        ([[np.nan]], 1, {}, "finite"),
        ([[1]], -1, {}, "duration_us"),
        ([[1]], "1", {}, "duration_us"),
        ([[1]], 1, {"detuning_khz": [1, 2]}, "shape"),
        ([[1]], 1, {"zz_khz": [[1]]}, "zero diagonal"),
    ],
)
def test_bad_channels_are_refused(matrix, duration, options, cause):
    with pytest.raises(InputError, match=cause):
        CorrelatedDephasing(matrix, duration, **options)


def test_the_noise_model_couples_qubits_only_while_both_wait():
    matrix, options = terms(1)
    a, b, c = QUBITS
    circuit = cirq.Circuit.from_moments(
        [cirq.wait(a, micros=2), cirq.wait(c, nanos=5000).with_tags("kept"), cirq.I(b)],
        cirq.wait(b, micros=3),
    )
    expected = rho = cirq.testing.random_density_matrix(8, random_state=1)
    for waiting, duration in [([1, 0, 1], 2), ([0, 0, 1], 3), ([0, 1, 0], 3)]:
        both = np.outer(waiting, waiting)
        generator = liouvillian(
            matrix * both, options["zz_khz"] * both, options["detuning_khz"] * waiting
        )
        expected = evolve(expected, generator, duration)
    model = DephasingNoiseModel(matrix, range(3), **options)
    assert np.allclose(final_density(circuit, rho, model), expected, atol=1e-10)


def test_the_noise_model_refuses_what_it_would_miss():
    model, q = DephasingNoiseModel([[1]], [0]), QUBITS[0]
    nested = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.wait(q, micros=1)))
    with pytest.raises(InputError, match="CircuitOperation"):
        cirq.Circuit(nested).with_noise(model)
    with pytest.raises(InputError, match="parameters"):
        cirq.Circuit(cirq.wait(q, micros=sympy.Symbol("t"))).with_noise(model)
    with pytest.raises(InputError, match="2 rows"):
        DephasingNoiseModel(np.eye(2), [0, 0])


def test_simulating_a_plan_needs_no_cirq():
    code = "import sys, ghzsense.simulation.simulate; sys.exit('cirq' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
