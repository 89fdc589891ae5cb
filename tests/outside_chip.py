"""A small chip made of outside code: Cirq runs the exported gates, and QuTiP the waits."""

from functools import cache

import cirq
import numpy as np
import qutip

from ghzsense import Batch, to_cirq
from ghzsense.model.batch import Counts, Job


def run_outside(plan, *, zz_khz=(), correlations=(), t1_us=120.0, dead_gate=(), seed=0):
    """The last round's shots on qubits 0, 1, …, with the profile's T2 and 2% readout errors.

    ZZ is the shift of one qubit's frequency when the other is excited, as vendors quote it.
    """
    count, rng = len(plan.device.qubits), np.random.default_rng(seed)
    dims, line = [2] * count, cirq.LineQubit.range(count)
    z, excited, lower = (
        [qutip.expand_operator(op, dims, q) for q in range(count)]
        for op in (qutip.sigmaz(), qutip.num(2), qutip.destroy(2))
    )
    energy = sum(0.01 * (q + 1) * excited[q] for q in range(count))
    for (j, k), khz in dict(zz_khz).items():
        energy += 2e-3 * np.pi * khz * excited[j] * excited[k]
    total = qutip.liouvillian(energy, [op / np.sqrt(t1_us) for op in lower])
    own = [0.5 / qubit.t2_us for qubit in plan.device.qubits]
    for q in range(count):
        total += (own[q] - 0.25 / t1_us) * qutip.lindblad_dissipator(z[q])
    for (j, k), size in dict(correlations).items():
        both = qutip.lindblad_dissipator(z[j], z[k]) + qutip.lindblad_dissipator(z[k], z[j])
        total += size * np.sqrt(own[j] * own[k]) * both
    wait = cache(lambda wait_us: (total * wait_us).expm().full())
    gates = cache(lambda ops: cirq.Circuit(ops).unitary(line, qubits_that_should_be_present=line))
    results = {}
    for probe in plan.rounds[-1].probes:
        rho = np.diag(np.eye(2**count, dtype=complex)[0])
        for op in to_cirq(plan, probe.id)[:-1].all_operations():
            if isinstance(op.gate, cirq.WaitGate):
                moved = wait(op.gate.duration.total_micros()) @ rho.ravel(order="F")
                rho = moved.reshape(rho.shape, order="F")
            elif {q.x for q in op.qubits} != {*dead_gate}:
                rho = gates(op) @ rho @ gates(op).conj().T
        chances = np.maximum(rho.diagonal().real, 0)
        outcomes = rng.choice(2**count, plan.shots[probe.id], p=chances / chances.sum())
        bits = outcomes[:, None] >> (count - 1 - np.array(plan.qubits)) & 1
        bits ^= rng.random(bits.shape) < 0.02
        results[probe.id] = Counts.in_order(len(plan.qubits), np.packbits(bits, axis=1))
    return Batch.from_jobs([Job(results)], "Cirq and QuTiP")
