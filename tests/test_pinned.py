"""Runs and files that aebf585 stored still open, and give the answers that it gave."""

import csv
import json
import zipfile
from pathlib import Path

import pytest

import ghzsense
from tests.pinned import RUNS, write_samples


@pytest.fixture(scope="module")
def pinned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pinned")
    with zipfile.ZipFile(Path(__file__).parent / "data" / "pinned-v2.zip") as archive:
        archive.extractall(folder)
    return folder


def agree(old, new, key, value, stderr, errors=1):
    """Both lists hold the same things, within so many errors."""
    old, new = ({str(item[key]): item for item in items} for items in (old, new))
    assert new.keys() == old.keys()
    for name, item in old.items():
        assert new[name][value] == pytest.approx(item[value], abs=errors * (item[stderr] or 0)), (
            name
        )


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_gives_the_released_answer(pinned, name):
    released = json.loads((pinned / "runs" / f"{name}.json").read_text())
    answer = ghzsense.analyze(*ghzsense.load_run(pinned / "runs" / name)).to_dict()
    assert answer.keys() >= released.keys()
    for sequence, old in released["by_sequence"].items():
        new = answer["by_sequence"][sequence]
        assert (new["verdict"], new["shots"]) == (old["verdict"], old["shots"])
        assert sorted(new["warning_codes"]) == sorted(old["warning_codes"])
        for pairs in ("pairs", "suspect_pairs", "excess_pairs"):
            agree(old[pairs], new[pairs], "qubits", "correlation", "correlation_stderr")
        agree(old["common_modes"], new["common_modes"], "band_hz", "share", "stderr")
        agree(old["zz"], new["zz"], "qubits", "khz", "stderr_khz")
        # The release gave the T2 of the best round or repeat alone.
        agree(old["lifetimes"], new["lifetimes"], "qubit", "t2_us", "t2_stderr_us", errors=2)


def test_the_released_profile_and_noise_file_open(pinned):
    stored = json.loads((pinned / "samples" / "profile.json").read_text())
    device = ghzsense.load_device(pinned / "samples" / "profile.json")
    assert [q.t2_us for q in device.qubits] == [q["t2_us"] for q in stored["qubits"]]
    plan = ghzsense.make_plan(device, design="parallel", shots=5_000)
    noise = pinned / "samples" / "noise.json"
    assert ghzsense.simulate(plan, noise).truth == json.loads(noise.read_text())


def test_tables_and_comparisons_keep_their_released_fields(pinned, tmp_path):
    write_samples(pinned / "runs", tmp_path / "samples")
    folders = pinned / "samples", tmp_path / "samples"
    tables = sorted(path.relative_to(folders[0]) for path in folders[0].rglob("*.csv"))
    assert len(tables) > 2
    for table in tables:
        texts = ((folder / table).read_text("utf-8-sig") for folder in folders)
        old, new = (list(csv.reader(text.splitlines())) for text in texts)
        assert len(new) == len(old)
        if not table.name.startswith("matrix"):
            assert new[0][: len(old[0])] == old[0]
    old, new = (json.loads((folder / "comparison.json").read_text()) for folder in folders)
    assert new.keys() >= old.keys()
    assert [c["qubits"] for c in new["changes"]] == [c["qubits"] for c in old["changes"]]
