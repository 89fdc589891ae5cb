"""Correlated dephasing in Cirq: as a gate, as a noise model, and on a whole chip."""

import cirq
import networkx as nx
import numpy as np

from ghzsense import (
    CorrelatedDephasing,
    DephasingNoiseModel,
    ProbeSampler,
    find_wait,
    ghz_circuit,
    make_plan,
    plant_pairs,
    to_cirq,
)

# Three qubits with T2 = 50 µs. The outer two have a correlation of 0.8.
MATRIX_PER_US = np.array([[0.01, 0, 0.008], [0, 0.01, 0], [0.008, 0, 0.01]])
QUBITS = cirq.LineQubit.range(3)


def as_a_gate() -> None:
    gate = CorrelatedDephasing(MATRIX_PER_US, duration_us=10)
    for a, b in [("000", "101"), ("001", "100")]:
        circuit = ghz_circuit(nx.path_graph(3), a, b) + gate(*QUBITS)
        rho = cirq.DensityMatrixSimulator().simulate(circuit).final_density_matrix
        print(f"|{a}⟩ + |{b}⟩ keeps a coherence of {2 * abs(rho[int(a, 2), int(b, 2)]):.3f}")
    print(circuit)


def as_a_noise_model() -> None:
    sampler = cirq.DensityMatrixSimulator(noise=DephasingNoiseModel(MATRIX_PER_US, QUBITS), seed=0)
    search = find_wait(sampler, QUBITS[0], guess_us=5, steps=30, seed=0)
    print(f"\nFrom a guess of 5 µs, the walk ends at {search.wait_us:.0f} µs; T2 is 50 µs.")


def on_a_whole_chip() -> None:
    plan = make_plan("ibm_kingston", settings=1, shots=100_000)
    sampler = ProbeSampler(plan.device, plant_pairs(plan, 12, 0.3, seed=0), seed=0)
    (block,) = plan.settings[0].blocks
    root = block.route.root
    print(
        f"\nA GHZ state on {len(block.qubits)} qubits of {plan.device.name}, with all its errors:"
    )
    probes = {p.wait_us: p for p in plan.probes.values() if p.setting == 0 and root not in p.flips}
    for wait_us, probe in sorted(probes.items()):
        bits = sampler.run(to_cirq(plan, probe.id), repetitions=20_000).measurements[probe.id]
        print(f"  signal after {wait_us:g} µs: {1 - 2 * bits[:, plan.column[root]].mean():.2f}")


if __name__ == "__main__":
    as_a_gate()
    as_a_noise_model()
    on_a_whole_chip()
