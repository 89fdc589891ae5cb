"""Shots keep the order that they ran in, from the source through the store."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from ghzsense import InputError, analyze, load_run, make_plan, read_results, save_run, simulate
from ghzsense.model.batch import Batch, Counts, Job
from ghzsense.storage.batches import add_batch, load_batches, withdraw_batch
from ghzsense.storage.batchfile import read_batch, write_batch
from tests.shots import held, left_counts, qiskit_counts, sample, small_plan, strings

PLAN = small_plan()
SHOTS = sample(PLAN, 1)


def results(batches):
    return {
        c: counts for batch in batches for job in batch.jobs for c, counts in job.results.items()
    }


def assert_in_order(batches, shots=SHOTS):
    found = results(batches)
    assert found.keys() == shots.keys()
    for circuit, counts in found.items():
        assert counts.ordered
        np.testing.assert_array_equal(counts.bits(), shots[circuit])


def ibm_result(metadata=None):
    from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

    arrays = {c: BitArray.from_bool_array(bits, order="little") for c, bits in SHOTS.items()}
    pubs = [SamplerPubResult(DataBin(**{c: array})) for c, array in arrays.items()]
    return PrimitiveResult(pubs, metadata)


def cirq_results():
    import cirq

    return [cirq.ResultDict(measurements={c: bits}) for c, bits in SHOTS.items()]


SOURCES = {
    "rows": lambda: SHOTS,
    "bit 0 leftmost": lambda: {c: strings(bits) for c, bits in SHOTS.items()},
    "bit 0 rightmost": lambda: {c: strings(bits[:, ::-1]) for c, bits in SHOTS.items()},
    "memory beside counts": lambda: {
        c: {"counts": table, "memory": strings(SHOTS[c][:, ::-1])}
        for c, table in qiskit_counts(SHOTS).items()
    },
    "ibm": ibm_result,
    "cirq": cirq_results,
    "iqm": lambda: [
        {f"{c}_5_0_{i}": bits[:, [i]].tolist() for i in range(5)} for c, bits in SHOTS.items()
    ],
}


@pytest.mark.parametrize("source", SOURCES)
def test_shots_are_stored_in_their_order(source, tmp_path):
    add_batch(tmp_path, PLAN, read_results(PLAN, SOURCES[source](), order="sequential"))
    batches = load_batches(tmp_path, PLAN)
    assert_in_order(batches)
    assert [job.order for job in batches[0].jobs] == ["sequential"]


def test_an_unknown_order_is_refused():
    with pytest.raises(InputError, match="interleaved or sequential"):
        read_results(PLAN, SHOTS, order="random")


def test_ibms_times_are_kept(tmp_path):
    from qiskit_ibm_runtime import RuntimeEncoder
    from qiskit_ibm_runtime.execution_span import ExecutionSpans, SliceSpan

    start = datetime(2026, 3, 1, tzinfo=UTC)
    spans = [
        SliceSpan(
            start + timedelta(seconds=60 * half),
            start + timedelta(seconds=60 * half + 10),
            {i: ((200,), slice(100 * half, 100 * half + 100)) for i in range(len(SHOTS))},
        )
        for half in range(2)
    ]
    live = ibm_result({"execution": {"execution_spans": ExecutionSpans(spans)}})
    (tmp_path / "job.json").write_text(RuntimeEncoder().encode(live))
    for folder, source in (("a", live), ("b", tmp_path / "job.json")):
        add_batch(tmp_path / folder, PLAN, read_results(PLAN, source))
        (job,) = load_batches(tmp_path / folder, PLAN)[0].jobs
        times = job.times_s[next(iter(SHOTS))] - [0, start.timestamp()]
        np.testing.assert_allclose(times, [[0, 0], [99, 9.9], [100, 60], [199, 69.9]], atol=1e-5)


@pytest.mark.parametrize("qubits", [3, 40])
@pytest.mark.parametrize("tidy", ["sorted", "descending", "from the other end", "expanded"])
def test_shots_that_were_tidied_are_counts(qubits, tidy):
    plan = small_plan(qubits, design="parallel")
    shots = sample(plan, readout=0.1)
    arrange = {
        "sorted": sorted,
        "descending": lambda rows: sorted(rows, reverse=True),
        "from the other end": lambda rows: sorted(rows, key=lambda row: row[::-1]),
        "expanded": lambda rows: sorted(rows, key=rows.index),
    }[tidy]
    batch = read_results(plan, {c: arrange(strings(bits)) for c, bits in shots.items()})
    assert held(batch) == left_counts(shots)
    repeated = [c for c, table in left_counts(shots).items() if max(table.values()) > 3]
    assert not any(results([batch])[c].ordered for c in (repeated if tidy == "expanded" else shots))
    assert_in_order([read_results(plan, shots)], shots)


def test_shots_take_the_place_of_their_counts_and_count_once(tmp_path):
    add_batch(tmp_path, PLAN, read_results(PLAN, qiskit_counts(SHOTS)))
    first = (tmp_path / "batch-001.npz").read_bytes()
    assert add_batch(tmp_path, PLAN, read_results(PLAN, SHOTS)).stored
    for copy in (SHOTS, qiskit_counts(SHOTS)):
        assert add_batch(tmp_path, PLAN, read_results(PLAN, copy)).stored is None
    (batch,) = load_batches(tmp_path, PLAN)
    assert_in_order([batch])
    assert (tmp_path / "batch-001.npz").read_bytes() == first
    withdraw_batch(tmp_path, "2")
    assert [held(batch) for batch in load_batches(tmp_path, PLAN)] == [left_counts(SHOTS)]
    assert_in_order([read_results(PLAN, qiskit_counts(SHOTS), SHOTS)])


def test_a_simulation_comes_back_with_its_order_and_times(tmp_path):
    plan = make_plan("line-4", design="parallel", sequence="echo", shots=20_000)
    batch = simulate(plan, order="sequential")
    save_run(tmp_path, plan, batch)
    (loaded,) = load_run(tmp_path)[1]
    assert_in_order([loaded], {c: counts.bits() for c, counts in results([batch]).items()})
    for job, back in zip(batch.jobs, loaded.jobs, strict=True):
        assert (back.order, back.name) == ("sequential", job.name)
        assert back.times_s.keys() == job.times_s.keys()
        assert all((back.times_s[c] == times).all() for c, times in job.times_s.items())


def test_under_echo_shots_and_their_counts_give_the_same_values():
    plan = make_plan("line-4", design="ghz", sequence="echo", shots=100_000)
    batch = simulate(plan, {"pairs": [{"qubits": [0, 2], "correlation": 0.6}]})
    shots, counts = analyze(plan, batch), analyze(plan, Batch(dict(batch.counts), "", batch.truth))
    assert [(p.qubits, pytest.approx(p.correlation)) for p in shots.pairs] == [
        (p.qubits, p.correlation) for p in counts.pairs
    ]
    assert shots.pairs


@pytest.mark.parametrize("width", [2, 5, 8, 9, 63, 65, 156])
def test_any_width_comes_back_and_takes_little_more_than_its_bits(width, tmp_path):
    rng = np.random.default_rng(width)
    shots = {f"c{i}": rng.integers(2, size=(5_000 + i, width), dtype=np.uint8) for i in range(4)}
    job = Job({c: Counts.in_order(width, np.packbits(b, axis=1)) for c, b in shots.items()})
    path = tmp_path / "batch.npz"
    write_batch(path, Batch.from_jobs([job], "random"), tuple(range(width)), "", {})
    assert_in_order([read_batch(path)[1]], shots)
    assert 8 * path.stat().st_size < 1.25 * sum(bits.size for bits in shots.values())


def test_the_manuals_reader_needs_only_numpy(tmp_path):
    manual = (Path(__file__).parents[1] / "docs" / "files.md").read_text(encoding="utf-8")
    code, scope = manual.split("```python\n")[1].split("```")[0], {}
    exec(code, scope)
    ids = list(SHOTS)
    counted = qiskit_counts({c: SHOTS[c] for c in ids[::2]})
    add_batch(tmp_path, PLAN, read_results(PLAN, SHOTS | counted))
    found = {c: (bits, n) for c, bits, n in scope["read_batch"](tmp_path / "batch-001.npz")}
    assert "ghzsense" not in code
    assert left_counts({c: np.repeat(*found[c], axis=0) for c in found}) == left_counts(SHOTS)
    assert all((found[c][0] == SHOTS[c]).all() for c in ids[1::2])
