"""The simulator's speed against Cirq's density matrix, and its time on whole chips.

Times are CPU seconds. Planning is not counted; compiling the circuits is. The unit is a Gram
product of a 200,000 × 1,024 array. Run with OMP_NUM_THREADS=1, so that it takes one thread.
"""

import argparse
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from ghzsense.export.cirq_format import to_cirq
from ghzsense.model.noise import Noise
from ghzsense.model.plan import Plan
from ghzsense.planning.planner import make_plan
from ghzsense.simulation.noise_model import DephasingNoiseModel
from ghzsense.simulation.planting import plant_pairs
from ghzsense.simulation.resolve import resolve
from ghzsense.simulation.simulate import simulate
from ghzsense.storage.run import save_run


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


def whole_run(label: str, plan: Plan, noise: dict[str, Any], unit_s: float) -> None:
    start = time.process_time()
    batch = simulate(plan, noise)
    seconds = time.process_time() - start
    print(
        f"{label} on {len(plan.qubits)} qubits, {batch.shots:,} shots in "
        f"{len(plan.probes):,} circuits: {seconds:.1f} s, {seconds / unit_s:.2f} units"
    )


def gram_unit_s() -> float:
    """The time of one float32 Gram product of a 200,000 × 1,024 array."""
    array = np.random.default_rng(0).random((200_000, 1024), dtype=np.float32)
    start = time.process_time()
    array.T @ array
    return time.process_time() - start


def whole_process(device: str, shots: int) -> float:
    """The time of `ghzsense simulate` on a parallel plan, with start-up and storing."""
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder) / "run"
        save_run(run, make_plan(device, design="parallel", shots=shots))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "ghzsense", "simulate", str(run)]
        subprocess.run(command, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def whole_runs(shots: int, unit_s: float) -> None:
    small = {"design": "parallel", "sequence": "ramsey", "qubits": "0-19", "shots": shots * 4 // 5}
    for label, options, more in [
        ("parallel", {"design": "parallel"}, {}),
        ("parallel with --phases", {"design": "parallel", "phases": True}, {}),
        ("parallel Ramsey under 1/f drift", small, {"every_qubit": {"drift_khz": 4}}),
        ("ghz", {"design": "ghz", "settings": shots // 2_500}, {}),
    ]:
        plan = make_plan("ibm_kingston", **{"shots": shots} | options)
        noise = plant_pairs(plan, 3, 0.3, 0).as_dict() | {"every_coupler": {"zz_khz": 5}} | more
        whole_run(label, plan, noise, unit_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    device, shots = ("grid-8x8", 50_000) if quick else ("grid-32x32", 200_000)
    seconds, unit_s = whole_process(device, shots), gram_unit_s()
    print(f"One unit is {unit_s:.1f} s.")
    print(
        f"{device}, {shots:,} shots, whole process: {seconds:.1f} s, {seconds / unit_s:.1f} units"
    )
    whole_runs(50_000 if quick else 500_000, unit_s)
    against_cirq(*((6, 2) if quick else (10, 2)))


if __name__ == "__main__":
    main()
