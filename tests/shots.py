"""Shots for the tests of importing, sampled by Stim from the plan's circuits."""

import json
from collections import Counter
from functools import cache

import numpy as np
import stim

from ghzsense.compiler.build import build_circuit
from ghzsense.model.batch import Batch, Counts
from ghzsense.model.jobs import cut_jobs
from ghzsense.planning.planner import make_plan

_GATES = {"z": "Z", "y": "Y", "h": "H", "x": "X", "s": "S", "sdg": "S_DAG", "cx": "CX"}


@cache
def small_plan(qubits=5, shots=200, **options):
    """A plan on a line, with `shots` for each circuit."""
    if options.get("design") != "pairs":
        options.setdefault("settings", 3)
    plan = make_plan(f"line-{qubits}", **options)
    return make_plan(f"line-{qubits}", shots=shots * len(plan.probes), **options)


def with_limits(plan, **limits):
    device = plan.device.model_copy(update={"limits": plan.device.limits.model_copy(update=limits)})
    rounds = tuple(
        r.model_copy(update={"jobs": cut_jobs(device, r.shots, [300.0] * len(r.probes))})
        for r in plan.rounds
    )
    return plan.model_copy(update={"device": device, "rounds": rounds})


def sample(plan, seed=0, readout=0.03, gate=0.005, dephasing=0.05):
    """Each circuit's shots: a row a shot, and column i for plan.qubits[i]."""
    rng = np.random.default_rng(seed)
    shots = {}
    for name, probe in plan.probes.items():
        circuit, lines = build_circuit(plan, probe), []
        for op in (op for layer in circuit.layers for op in layer):
            targets = " ".join(map(str, op.qubits))
            if op.name == "wait":
                lines.append(f"Z_ERROR({dephasing}) {targets}")
            elif op.name != "barrier":
                lines.append(f"{_GATES[op.name]} {targets}")
            if op.name == "cx":
                lines.append(f"DEPOLARIZE2({gate}) {targets}")
        lines.append("M " + " ".join(map(str, circuit.measured)))
        sampler = stim.Circuit("\n".join(lines)).compile_sampler(seed=int(rng.integers(2**32)))
        bits = sampler.sample(plan.shots[name])
        shots[name] = (bits ^ (rng.random(bits.shape) < readout)).astype(np.uint8)
    return shots


def strings(bits):
    """Each shot with bit 0 leftmost."""
    return ["".join(map(str, row)) for row in bits.tolist()]


def left_counts(shots):
    return {name: dict(Counter(strings(bits))) for name, bits in shots.items()}


def qiskit_counts(shots):
    """Counts as Qiskit itself writes them."""
    from qiskit.primitives import BitArray

    return {
        name: BitArray.from_bool_array(bits, order="little").get_counts()
        for name, bits in shots.items()
    }


def held(batch):
    """A batch's counts, in the form of `left_counts`."""
    return {
        name: dict(zip(strings(counts.bits()), counts.counts.tolist(), strict=True))
        for name, counts in batch.counts.items()
    }


def as_batch(shots, origin="test", truth=None):
    return Batch({name: Counts.from_bits(bits) for name, bits in shots.items()}, origin, truth)


def as_table(counts, separator=","):
    rows = [(c, key, str(n)) for c, table in counts.items() for key, n in table.items()]
    return "".join(separator.join(row) + "\n" for row in [("circuit", "bitstring", "count"), *rows])


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
