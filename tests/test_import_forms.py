"""Random shots, written in every form, are read back unchanged."""

import os
import zlib
from functools import cache

import numpy as np
import pytest

from ghzsense import InputError, read_results
from tests.result_forms import CIRCUIT_FILES, DATA, FILES, FRAMES, saved_frames
from tests.shots import held, left_counts, sample, save, small_plan

SEEDS = [int(seed) for seed in os.environ.get("GHZSENSE_TEST_SEEDS", "0").split()]


@cache
def shots_of(qubits, each, readout, seed):
    options = {"design": "parallel", "sequence": "echo"} if qubits > 6 else {"design": "ghz"}
    plan = small_plan(qubits, each, settings=1, **options)
    return plan, sample(plan, seed, readout=readout)


def draw(name, seed, *, small=False):
    """A plan of random size, and its shots."""
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    qubits = int(rng.choice([2, 3, 4, 6] if "*" in name else [2, 3, 4, 6, 13, 70][: 6 - small]))
    return shots_of(qubits, int(rng.choice([32, 64])), rng.choice([0, 0.05]), seed)


def check(name, plan, shots, source):
    batch = read_results(plan, source)
    assert held(batch) == left_counts(shots), source
    assert not [note for note in batch.notes if "Warning" in note or "Not imported" in note]
    found = {circuit: counts for job in batch.jobs for circuit, counts in job.results.items()}
    if "!" in name:
        assert all(found[c].ordered and (found[c].bits() == shots[c]).all() for c in shots), source


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", DATA)
def test_plain_data(name, seed, tmp_path):
    plan, shots = draw(name, seed)
    data = DATA[name](shots)
    for source in (data, save(tmp_path / "a.json", data), save(tmp_path / "a.txt", repr(data))):
        check(name, plan, shots, source)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", FRAMES)
def test_tables(name, seed, tmp_path):
    plan, shots = draw(name, seed, small=True)  # a workbook of 70 qubits takes seconds to write
    frame = FRAMES[name](shots)
    check(name, plan, shots, frame)
    for file, content in saved_frames(name, frame):
        check(name, plan, shots, save(tmp_path / file, content))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", FILES)
def test_files(name, seed, tmp_path):
    plan, shots = draw(name, seed)
    check(name, plan, shots, save(tmp_path / "results", FILES[name](shots)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", CIRCUIT_FILES)
def test_a_file_for_each_circuit(name, seed, tmp_path):
    plan, shots = draw(name, seed)
    for circuit, bits in shots.items():
        save(tmp_path / f"{circuit}.txt", CIRCUIT_FILES[name](bits))
    check(name, plan, shots, tmp_path)


def test_a_folders_worked_out_files_are_not_added_to_its_counts(tmp_path):
    plan, shots = shots_of(4, 64, 0.05, 0)
    raw = left_counts(shots)
    save(tmp_path / "counts.json", raw)
    save(tmp_path / "ideal.json", left_counts(sample(plan, 1)))
    save(tmp_path / "probs.json", {c: {k: n / 64 for k, n in raw[c].items()} for c in raw})
    batch = read_results(plan, tmp_path)
    assert held(batch) == raw
    assert sum(note.startswith("Not imported") for note in batch.notes) == 2


def test_repeats_in_one_import_are_added_with_a_note():
    plan, shots = shots_of(4, 64, 0.05, 0)
    days = {"monday": left_counts(shots), "tuesday": left_counts(sample(plan, 1))}
    batch = read_results(plan, days)
    assert batch.shots == 2 * sum(plan.shots.values())
    assert any("Added up as repeats" in note for note in batch.notes)


def test_calibrations_in_the_folder_do_not_block_its_counts(tmp_path):
    plan, shots = shots_of(4, 64, 0.05, 0)
    save(tmp_path / "t2.json", {"0": 120.5, "1": 99.1})
    save(tmp_path / "confusion.json", [[0.98, 0.02], [0.03, 0.97]])
    with pytest.raises(InputError, match="confusion"):
        read_results(plan, tmp_path)
    save(tmp_path / "counts.json", left_counts(shots))
    assert held(read_results(plan, tmp_path)) == left_counts(shots)
