"""The whole job with no simulator of ours: Qiskit parses and runs, and QuTiP dephases."""

import json
from functools import cache

import numpy as np
import pytest
import qutip
from qiskit import qasm3
from qiskit.quantum_info import DensityMatrix

from ghzsense import load_device
from ghzsense.cli import main

# Qubit 6 is a bridge, and Qiskit's little-endian index has qubit 4 lowest.
CHIP = [4, 5, 6, 7, 8]
HIDDEN = {(4, 8): 0.5, (5, 7): -0.5}


@cache
def generator():
    """The Liouvillian's diagonal as a matrix, with detunings and ZZ for the echo to cancel."""
    device = load_device("ibm_kingston")
    z = {q: qutip.expand_operator(qutip.sigmaz(), [2] * 5, 4 - i) for i, q in enumerate(CHIP)}
    c = {(q, q): 0.5 / device.by_id[q].t2_us for q in CHIP}
    for (j, k), correlation in HIDDEN.items():
        c[j, k] = c[k, j] = correlation * np.sqrt(c[j, j] * c[k, k])
    hamiltonian = sum(0.02 * q * z[q] for q in CHIP) + sum(
        0.05 * z[q] * z[q + 1] for q in CHIP[:-1]
    )
    total = qutip.liouvillian(hamiltonian)
    total += sum(value * qutip.lindblad_dissipator(z[k], z[j]) for (j, k), value in c.items())
    return total.diag().reshape(32, 32, order="F")


def run_qasm(text, shots, rng):
    circuit, state = qasm3.loads(text), DensityMatrix.from_int(0, (2,) * 5)
    waiting, measured = set(), {}
    for step in circuit.data:
        qubits = [CHIP.index(circuit.find_bit(q).index) for q in step.qubits]
        if step.name == "delay":
            assert step.operation.unit == "ns"
            waiting.add(step.operation.duration / 1e3)
        elif step.name == "barrier" and waiting:
            state = DensityMatrix(state.data * np.exp(generator() * waiting.pop()))
            assert not waiting
        elif step.name == "measure":
            measured[circuit.find_bit(step.clbits[0]).index] = qubits[0]
        elif step.name != "barrier":
            state = state.evolve(step.operation, qubits)
    state.seed(rng)
    counts = state.sample_counts(shots, [measured[bit] for bit in sorted(measured)])
    return {str(bits): int(count) for bits, count in counts.items()}


# Under 24 random settings would too often leave one of the six pairs all but unmeasured.
@pytest.mark.parametrize(
    "options", [["--settings", "28"], ["--design", "parallel", "--settings", "12"]]
)
def test_exported_qasm_reveals_the_hidden_pairs(options, tmp_path, capsys):
    run, saved, rng = str(tmp_path / "run"), tmp_path / "counts.json", np.random.default_rng(0)
    plan = ["plan", run, "--device", "ibm_kingston", "--qubits", "4,5,7,8", "--shots", "300000"]
    assert main(plan + options) == main(["export", run, "--format", "qasm3"]) == 0
    folder = tmp_path / "run" / "circuits" / "qasm3"
    circuits = json.loads((folder / "manifest.json").read_text())["circuits"]
    counts = [run_qasm((folder / c["file"]).read_text(), c["shots"], rng) for c in circuits]
    saved.write_text(json.dumps(counts))
    assert main(["import", run, str(saved), "--from", "qiskit"]) == 0
    capsys.readouterr()
    assert main(["analyze", run, "--json", "--alpha", "0.001"]) == 0
    pairs = json.loads(capsys.readouterr().out)["pairs"]
    assert {tuple(p["qubits"]) for p in pairs} == HIDDEN.keys()
    for pair in pairs:
        error = pair["correlation"] - HIDDEN[tuple(pair["qubits"])]
        assert abs(error) < 4 * pair["correlation_stderr"] < 0.25
