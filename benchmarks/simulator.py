"""The simulator's speed against Cirq's density matrix, and its time and memory on whole chips.

Times are CPU seconds. Planning is not counted; compiling the circuits is.
"""

import argparse
import math
import resource
import sys
import time
from collections.abc import Iterator

import cirq

from ghzsense.export.cirq_format import to_cirq
from ghzsense.model.noise import Noise
from ghzsense.model.plan import Plan
from ghzsense.planning.planner import make_plan
from ghzsense.simulation.noise_model import DephasingNoiseModel
from ghzsense.simulation.planting import plant_pairs
from ghzsense.simulation.resolve import resolve
from ghzsense.simulation.simulate import simulate


def with_errors(plan: Plan, circuit: cirq.Circuit, noise: Noise) -> Iterator[cirq.OP_TREE]:
    """The circuit with Cirq's channels for gate errors, relaxation and dephasing."""
    physics = resolve(noise, plan.device, plan.qubits)
    model = DephasingNoiseModel(physics.white, plan.qubits)
    ids: dict[cirq.Qid, int] = {cirq.LineQubit(q): q for q in plan.qubits}
    for moment in circuit:
        yield model.noisy_moment(moment, list(ids))
        for op in moment:
            if isinstance(op.gate, cirq.WaitGate):
                for qubit, rate in zip(ids, physics.relaxation, strict=True):
                    decay = rate * float(op.gate.duration.total_micros())
                    yield cirq.amplitude_damp(-math.expm1(-decay)).on(qubit)
            elif not isinstance(op.gate, cirq.ZPowGate | cirq.MeasurementGate):
                size = len(op.qubits)
                error = physics.gate_errors[tuple(ids[q] for q in op.qubits)]
                yield cirq.depolarize(error * (1 + 2**-size), size).on(*op.qubits)


def against_cirq(count: int, circuits: int) -> None:
    plan = make_plan("ibm_kingston", qubits=range(count), settings=circuits)
    noise = plant_pairs(plan, 2, 0.3, 0)
    probes = {p.setting: p for p in plan.probes.values() if p.wait_us and p.setting < circuits}
    ids = [probe.id for probe in probes.values()]
    simulate(plan, noise, only=[next(iter(plan.probes))])  # builds the tables of gates
    start = time.process_time()
    simulate(plan, noise, only=ids)
    ours = time.process_time() - start
    bare = [to_cirq(plan, id_) for id_ in ids]
    model = DephasingNoiseModel(resolve(noise, plan.device, plan.qubits).white, plan.qubits)
    for label, programs in [
        ("dephasing alone", [circuit.with_noise(model) for circuit in bare]),
        (
            "relaxation and gate errors too",
            [cirq.Circuit(with_errors(plan, c, noise)) for c in bare],
        ),
    ]:
        start = time.process_time()
        cirq.DensityMatrixSimulator(seed=0).run_batch(programs, repetitions=plan.rounds[0].shots)
        theirs = time.process_time() - start
        print(
            f"{count} qubits, {circuits} circuits of {plan.rounds[0].shots} shots: {ours:.3f} s "
            f"with all errors; Cirq with {label} {theirs:.2f} s, {theirs / ours:.0f} times as long"
        )


def whole_run(plan: Plan, pairs: int) -> None:
    noise = plant_pairs(plan, pairs, 0.3, 0)
    start = time.process_time()
    batch = simulate(plan, noise)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{plan.design} on {len(plan.qubits)} qubits, {batch.shots:,} shots in "
        f"{len(plan.probes):,} circuits: {seconds:.1f} s; the process's peak so far is "
        f"{peak >> (20 if sys.platform == 'darwin' else 10)} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    if parser.parse_args().quick:
        whole_run(make_plan("ibm_kingston", settings=4, shots=20_000), 12)
        against_cirq(6, 2)
        return
    whole_run(make_plan("ibm_kingston", qubits="0-15", shots=1_000_000), 3)
    whole_run(make_plan("ibm_kingston", design="parallel", shots=500_000), 12)
    whole_run(make_plan("ibm_kingston", settings=200, shots=500_000), 12)
    whole_run(make_plan("ibm_kingston", qubits="0-63", settings=300, shots=8_000_000), 12)
    against_cirq(10, 4)


if __name__ == "__main__":
    main()
