"""Runs that release 0.1.0 stored. The expected values are what that release gives for them."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from ghzsense import analyze, load_run, read_results, refine, save_run, simulate, to_qasm
from ghzsense.storage.batches import list_batches
from ghzsense.storage.batchfile import read_batch
from tests.shots import held, sample

DATA = Path(__file__).parent / "data"
# The shots, the correlation of qubits 0 and 2, and the digest of the gates.
RELEASED = {
    "v1-ghz-ramsey-phases": (1_999_953, 0.705, "43ef42983fbf3c81"),
    "v1-ghz-refined": (199_925, 0.819, "05c4e05a1f2eb636"),
    "v1-pairs-measured": (59_972, 0.7128, "08c06a86934dcc2b"),
    "v1-parallel": (99_995, 0.7922, "171aa230f0c36434"),
}


def gate_digest(programs):
    """Of each qubit's gates in their order. Gates on different qubits may change places."""
    wires = {}
    for circuit, text in programs.items():
        for line in text.splitlines():
            for qubit in [] if line.startswith(("//", "barrier")) else re.findall(r"\$\d+", line):
                wires.setdefault(circuit + qubit, []).append(line)
    return hashlib.sha256(json.dumps(wires, sort_keys=True).encode()).hexdigest()[:16]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(params=RELEASED)
def run(request, tmp_path):
    return shutil.copytree(DATA / "runs" / request.param, tmp_path / request.param)


def test_it_opens_untouched_with_the_same_pairs_and_gates(run):
    before = contents(run)
    shots, correlation, digest = RELEASED[run.name]
    plan, batches = load_run(run)
    assert sum(batch.shots for batch in batches) == shots
    assert sum(b.shots for b in list_batches(run / "counts") if not b.withdrawn) == shots
    pairs = {pair.qubits: pair.correlation for pair in analyze(plan, batches, alpha=1e-3).pairs}
    assert pairs == {(0, 2): pytest.approx(correlation, abs=0.03)}
    assert gate_digest({c: to_qasm(plan, c) for c in plan.probes}) == digest
    assert contents(run) == before


def test_it_can_be_refined_and_added_to(run):
    before = contents(run / "counts")
    plan, batches = load_run(run)
    grown = refine(plan, batches)
    assert list(grown.probes)[: len(plan.probes)] == list(plan.probes)
    new = {c for c in grown.probes if c not in plan.probes}
    if batches[0].simulated:
        batch = simulate(grown, batches[0].truth, seed=5)
    else:
        batch = read_results(grown, {c: bits for c, bits in sample(grown).items() if c in new})
    save_run(run, grown, [*batches, batch])
    loaded, added = load_run(run)
    assert loaded.rounds == grown.rounds
    assert [held(b) for b in added] == [held(b) for b in [*batches, batch]]
    assert new and new <= added[-1].counts.keys()
    assert before.items() <= contents(run / "counts").items()


def test_a_batch_of_format_2_loads_for_ever():
    header, batch = read_batch(DATA / "batch-v2.npz")
    assert (header.format_version, header.qubits) == (2, (4, 7, 9))
    first, second = batch.jobs
    shots = first.results["g0123abcd_0000"]
    assert (first.name, first.order, shots.ordered) == ("job-a", "sequential", True)
    assert shots.bits().tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 0]]
    np.testing.assert_array_equal(first.times_s["g0123abcd_0000"], [[0, 1e9], [2, 1e9 + 0.5]])
    assert not second.results["g0123abcd_0001"].ordered
    assert held(batch)["g0123abcd_0001"] == {"001": 300, "011": 2}
