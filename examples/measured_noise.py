"""Take a measured result into Cirq, QuTiP and Qiskit Aer, and let two Bell states decay in each.

    python examples/measured_noise.py [RUN]

RUN is a run folder with counts. Without one, a small chip is simulated and analysed first.
The example needs `pip install qutip qiskit-aer`.
"""

import argparse
from itertools import combinations, product

import cirq
import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import kraus_error

import ghzsense
from ghzsense import CorrelatedDephasing, DephasingNoiseModel

RAD_PER_US_PER_KHZ = 2 * np.pi / 1e3


def simulated_result() -> ghzsense.Estimate:
    """A chip on which qubits 0 and 3 have T2 = 50 µs and a correlation of 0.6."""
    noise = {"every_qubit": {"t2_us": 50}, "pairs": [{"qubits": [0, 3], "correlation": 0.6}]}
    plan = ghzsense.make_plan("line-4", design="pairs", shots=400_000)
    return ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=1))


def restricted(model: DephasingNoiseModel, rows: list[int]) -> DephasingNoiseModel:
    """The model of a few qubits, since a density matrix cannot hold a whole chip."""
    square = np.ix_(rows, rows)
    return DephasingNoiseModel(
        model.matrix[square],
        [model.qubits[row] for row in rows],
        zz_khz=model.zz_khz[square],
        detuning_khz=model.detuning_khz[rows],
    )


# Each of the next three returns the density matrix of |0, bit⟩ + |1, not bit⟩ after the wait.


def in_cirq(model: DephasingNoiseModel, bit: int, wait_us: float) -> np.ndarray:
    a, b = model.qubits
    circuit = cirq.Circuit(
        cirq.H(a), cirq.X(b) ** bit, cirq.CNOT(a, b), cirq.wait(a, b, micros=wait_us)
    )
    simulator = cirq.DensityMatrixSimulator(noise=model)
    return simulator.simulate(circuit, qubit_order=[a, b]).final_density_matrix


def in_qutip(model: DephasingNoiseModel, bit: int, wait_us: float) -> np.ndarray:
    rows = range(len(model.qubits))
    z = [qutip.expand_operator(qutip.sigmaz(), [2] * len(rows), j) for j in rows]
    energy_khz = sum(-model.detuning_khz[j] / 2 * z[j] for j in rows)
    energy_khz += sum(model.zz_khz[j, k] / 4 * z[j] * z[k] for j, k in combinations(rows, 2))
    generator = qutip.liouvillian(RAD_PER_US_PER_KHZ * energy_khz)
    for j, k in product(rows, repeat=2):
        generator += model.matrix[j, k] * qutip.lindblad_dissipator(z[k], z[j])
    state = (qutip.basis([2, 2], [0, bit]) + qutip.basis([2, 2], [1, 1 - bit])).unit()
    return qutip.mesolve(generator, state, [0, wait_us]).final_state.full()


def in_aer(model: DephasingNoiseModel, bit: int, wait_us: float) -> np.ndarray:
    channel = CorrelatedDephasing(
        model.matrix, wait_us, zz_khz=model.zz_khz, detuning_khz=model.detuning_khz
    )
    # Qiskit's first qubit is the least significant bit, and Cirq's is the most significant.
    a, b = 1, 0
    circuit = QuantumCircuit(2)
    circuit.h(a)
    circuit.rx(bit * np.pi, b)
    circuit.cx(a, b)
    circuit.append(kraus_error(list(cirq.kraus(channel))), [b, a])
    circuit.save_density_matrix()
    result = AerSimulator(method="density_matrix").run(circuit).result()
    return np.asarray(result.data()["density_matrix"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", nargs="?", help="a run folder with counts")
    run = parser.parse_args().run
    try:
        result = ghzsense.analyze(*ghzsense.load_run(run)) if run else simulated_result()
        model = result.noise_model()
    except ghzsense.InputError as error:
        raise SystemExit(str(error)) from None
    if not result.pairs:
        raise SystemExit("This run found no correlated pair.")
    pair = max(result.pairs, key=lambda pair: abs(pair.correlation))
    model = restricted(model, [result.qubits.index(q) for q in pair.qubits])
    print(f"Qubits {pair.qubits} have a measured correlation of {pair.correlation:+.2f}.")
    print("State        Wait/µs  Coherence in Cirq, QuTiP and Aer")
    for bit, wait_us in product((0, 1), (5, 10, 20)):
        states = [run_in(model, bit, wait_us) for run_in in (in_cirq, in_qutip, in_aer)]
        kept = "  ".join(f"{2 * abs(rho[bit, 3 - bit]):.4f}" for rho in states)
        print(f"|0{bit}⟩ + |1{1 - bit}⟩  {wait_us:7}  {kept}")


if __name__ == "__main__":
    main()
