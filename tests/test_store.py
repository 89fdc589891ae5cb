"""The store: every shot kept, each counted once, whatever happens during an import."""

import multiprocessing
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from ghzsense.errors import InputError
from ghzsense.importing.api import read_results
from ghzsense.model.batch import Batch, add_up
from ghzsense.storage import batchfile
from ghzsense.storage.batches import add_batch, list_batches, load_batches, withdraw_batch
from tests.shots import (
    as_batch,
    as_table,
    held,
    left_counts,
    qiskit_counts,
    sample,
    save,
    small_plan,
)

PLAN = small_plan()
IDS = list(PLAN.probes)
MONDAY, TUESDAY = sample(PLAN, 1), sample(PLAN, 2)


def joined(*runs):
    return {c: np.vstack([run[c] for run in runs if c in run]) for c in runs[0]}


def stored(folder, plan=PLAN):
    return held(Batch(add_up(b.counts for b in load_batches(folder, plan)), ""))


def add(folder, *sources, plan=PLAN):
    return add_batch(folder, plan, read_results(plan, *sources))


def test_imports_add_up_and_can_be_withdrawn(tmp_path):
    folder = tmp_path / "counts"
    assert list_batches(folder) == load_batches(folder, PLAN) == []
    add(folder, save(tmp_path / "monday.json", qiskit_counts(MONDAY)))
    add(folder, TUESDAY)
    assert stored(folder) == left_counts(joined(MONDAY, TUESDAY))
    first = withdraw_batch(folder, "1")
    assert (first.origin, first.circuits, first.shots) == ("monday.json", len(IDS), 200 * len(IDS))
    assert stored(folder) == left_counts(TUESDAY)
    assert add(folder, MONDAY).stored.name == "batch-003"
    assert [batch.withdrawn for batch in list_batches(folder)] == [True, False, False]
    with pytest.raises(InputError, match="Choose one of batch-002, batch-003"):
        withdraw_batch(folder, "batch-001")


def test_the_same_shots_count_once_in_any_form(tmp_path):
    folder, counts = tmp_path / "counts", qiskit_counts(MONDAY)
    add(folder, counts)
    table = save(tmp_path / "t.csv", as_table(counts))
    part = {c: counts[c] for c in IDS[:3]}
    for source in (list(counts.values()), table, part, folder / "batch-001.npz"):
        added = add(folder, source)
        assert added.stored is None
        assert "already in batch-001, and count once" in added.notes[-1]
    assert stored(folder) == left_counts(MONDAY)


def test_copies_within_one_import_count_once():
    batch = read_results(PLAN, MONDAY, TUESDAY, qiskit_counts(MONDAY))
    assert held(batch) == left_counts(joined(MONDAY, TUESDAY))
    assert "already in result 1" in batch.notes[-1]


def test_a_file_that_has_grown_adds_only_what_is_new(tmp_path):
    add(tmp_path, {c: MONDAY[c] for c in IDS[:5]})
    assert add(tmp_path, MONDAY).stored.circuits == len(IDS) - 5
    assert add(tmp_path, MONDAY, TUESDAY).stored.shots == 200 * len(IDS)
    assert stored(tmp_path) == left_counts(joined(MONDAY, TUESDAY))


@pytest.mark.parametrize("sum_first", [False, True])
def test_a_sum_of_imported_runs_counts_once(sum_first, tmp_path):
    both = joined(MONDAY, TUESDAY)
    imports = [(MONDAY, TUESDAY), (both,)]
    for sources in imports[::-1] if sum_first else imports:
        add(tmp_path, *sources)
    assert stored(tmp_path) == left_counts(both)


def test_an_early_download_is_not_counted_twice(tmp_path):
    plan = small_plan(30, design="parallel")
    shots = sample(plan)
    early = {circuit: bits[:80] for circuit, bits in shots.items()}
    add(tmp_path, early, plan=plan)
    with pytest.raises(InputError, match="shares shots with batch-001"):
        add(tmp_path, shots, plan=plan)
    with pytest.raises(InputError, match="shares shots with result 1"):
        read_results(plan, early, shots)
    assert add(tmp_path, sample(plan, 1), plan=plan).stored


@pytest.mark.parametrize("one_file_a_circuit", [False, True])
@pytest.mark.parametrize("qubits", [2, 5])
def test_honest_repeats_with_equal_counts_are_kept(qubits, one_file_a_circuit, tmp_path):
    plan = small_plan(qubits)
    runs = [sample(plan, seed, readout=0, gate=0) for seed in range(6)]
    check = next(iter(plan.probes))
    assert left_counts(runs[0])[check] == left_counts(runs[1])[check]
    for day, run in enumerate(runs):
        for circuit, table in qiskit_counts(run).items():
            save(tmp_path / str(day) / f"{circuit}.json", table)
        add(tmp_path / "counts", tmp_path / str(day) if one_file_a_circuit else run, plan=plan)
    assert stored(tmp_path / "counts", plan) == left_counts(joined(*runs))
    assert held(read_results(plan, *runs)) == left_counts(joined(*runs))


def test_simulated_and_measured_counts_never_mix(tmp_path):
    simulated = as_batch(MONDAY, truth={"pairs": []})
    add_batch(tmp_path / "a", PLAN, simulated)
    assert load_batches(tmp_path / "a", PLAN)[0].truth == {"pairs": []}
    with pytest.raises(InputError, match="holds simulated counts"):
        add(tmp_path / "a", TUESDAY)
    with pytest.raises(InputError, match="other noise"):
        add_batch(tmp_path / "a", PLAN, as_batch(TUESDAY, truth={"pairs": [1]}))
    with pytest.raises(InputError, match="holds simulated counts"):
        add(tmp_path / "b", tmp_path / "a")
    add(tmp_path / "b", TUESDAY)
    with pytest.raises(InputError, match="holds measured counts"):
        add_batch(tmp_path / "b", PLAN, simulated)


def test_another_plans_batch_is_neither_stored_nor_loaded(tmp_path):
    other = small_plan(seed=1)
    with pytest.raises(InputError, match="another plan"):
        add_batch(tmp_path, other, as_batch(MONDAY))
    add(tmp_path, MONDAY)
    with pytest.raises(InputError, match="another plan"):
        load_batches(tmp_path, other)


def test_one_bad_file_stops_the_whole_import(tmp_path):
    with pytest.raises(InputError):
        add(tmp_path / "counts", MONDAY, save(tmp_path / "bad.json", "{"))
    assert list_batches(tmp_path / "counts") == []


@pytest.mark.parametrize("ordered", [False, True])
def test_a_changed_batch_is_noticed_and_can_be_withdrawn(ordered, tmp_path):
    add(tmp_path, MONDAY if ordered else qiskit_counts(MONDAY))
    path = tmp_path / "batch-001.npz"
    data, noticed = path.read_bytes(), 0
    for at in np.random.default_rng(0).integers(len(data), size=60).tolist():
        path.write_bytes(data[:at] + (bytes([data[at] ^ 1]) + data[at + 1 :]) * bool(at % 4))
        try:  # a change to the archive's dates or rights is harmless
            assert stored(tmp_path) == left_counts(MONDAY)
        except InputError as error:
            noticed += "batch-001.npz" in str(error)
    assert noticed > 45
    path.write_bytes(data[:100])
    withdraw_batch(tmp_path, "batch-001")
    assert load_batches(tmp_path, PLAN) == []


def test_the_first_released_format_loads_for_ever():
    header, batch = batchfile.read_batch(Path(__file__).parent / "data" / "batch-v1.jsonl")
    assert header.qubits == (4, 7, 9)
    assert held(batch) == {"g0123abcd_0000": {"100": 7, "110": 1}, "g0123abcd_0001": {"001": 8}}


needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
forks_with_threads = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def start(target, *args):
    process = multiprocessing.get_context("fork").Process(target=target, args=args)
    process.start()
    return process


@needs_fork
@forks_with_threads
@pytest.mark.parametrize("moment", ["midway", "before the rename", "after the rename"])
def test_a_killed_import_is_all_or_nothing(moment, tmp_path):
    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def killed_import():
        if moment == "midway":
            batchfile.track = lambda items, _: (x if i < 5 else die() for i, x in enumerate(items))
        elif moment == "before the rename":
            Path.replace = die
        else:
            Path.replace = lambda draft, path: die(os.rename(draft, path))  # noqa: PTH104
        add_batch(tmp_path, PLAN, as_batch(TUESDAY))

    add_batch(tmp_path, PLAN, as_batch(MONDAY))
    process = start(killed_import)
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    both = left_counts(joined(MONDAY, TUESDAY))
    assert stored(tmp_path) == (both if moment == "after the rename" else left_counts(MONDAY))
    add_batch(tmp_path, PLAN, as_batch(TUESDAY))
    assert stored(tmp_path) == both
    assert not list(tmp_path.glob("*.tmp"))


@needs_fork
@forks_with_threads
def test_imports_at_once_lose_and_repeat_nothing(tmp_path):
    runs = [sample(PLAN, seed) for seed in range(3)]
    barrier = multiprocessing.get_context("fork").Barrier(6)

    def import_at_once(run):
        barrier.wait(60)
        add_batch(tmp_path, PLAN, as_batch(run))

    processes = [start(import_at_once, run) for run in runs * 2]
    for process in processes:
        process.join(60)
    assert [process.exitcode for process in processes] == [0] * 6
    assert stored(tmp_path) == left_counts(joined(*runs))
    assert len(list_batches(tmp_path)) == 3
