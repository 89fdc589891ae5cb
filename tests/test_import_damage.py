"""Valid files, damaged at random, get a clear error or are read for what they now say."""

import json

import numpy as np
import pytest

from ghzsense.errors import InputError
from ghzsense.importing.api import read_results
from tests.result_forms import DATA, FILES, long, turned
from tests.shots import as_table, held, left_counts, qiskit_counts, sample, save, small_plan
from tests.test_import_vendors import WRITERS, zipped

PLAN = small_plan(shots=21, settings=1)
SHOTS = sample(PLAN)
COUNTS, RIGHT = qiskit_counts(SHOTS), left_counts(SHOTS)
ROUNDS = 60

FORMS = WRITERS | {
    "counts": lambda _: COUNTS,
    "list": lambda _: list(COUNTS.values()),
    "table": lambda _: as_table(COUNTS),
    "table rows": lambda _: [
        {"circuit": c, "bitstring": k, "count": n} for c in COUNTS for k, n in COUNTS[c].items()
    ],
    "zip": lambda _: zipped({"a.json": json.dumps(COUNTS)}),
    "result": lambda _: {
        "backend_name": "b",
        "results": [
            {
                "shots": 21,
                "success": True,
                "header": {"name": c, "creg_sizes": [[c, 5]], "memory_slots": 5},
                "data": {"counts": {hex(int(k, 2)): n for k, n in table.items()}},
            }
            for c, table in COUNTS.items()
        ],
    },
    "iqm shots": lambda shots: [
        {f"{c}_5_0_{i}": bits[:, [i]].tolist() for i in range(5)} for c, bits in shots.items()
    ],
    "iqm counts": lambda _: [{"measurement_keys": [c], "counts": RIGHT[c]} for c in RIGHT],
}
CHECKSUMMED = {"runtime", "runtime, register renamed", "executor", "cirq, gzip", "npz", "zip"}
JUNK = [None, True, -1, 0, 2, 1.5, 10**40, "", "x", "0x", "01", [], {}, [[]], [None], {"a": 1}]


def content(form):
    data = FORMS[form](SHOTS)
    data = data if isinstance(data, str | bytes) else json.dumps(data)
    return data.encode() if isinstance(data, str) else data


def attempt(path):
    """The batch, or None after an error that is one line and names the file."""
    try:
        return read_results(PLAN, path, vendor="qiskit")
    except InputError as error:
        assert path.name in str(error)
        assert "\n" not in str(error)
        assert len(str(error)) < 700
        return None


def has_only_true_counts(batch):
    return held(batch).items() <= RIGHT.items()


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_was_cut_short(form, tmp_path):
    data, rng = content(form), np.random.default_rng(1)
    assert held(attempt(save(tmp_path / "whole", data))) == RIGHT
    for size in rng.integers(len(data) - 1, size=ROUNDS // 2):
        batch = attempt(save(tmp_path / "cut", data[:size]))
        # A table cut between circuits is a partial run. Within the first two, a note tells.
        assert batch is None or form == "table"
        assert batch is None or has_only_true_counts(batch) or "shots differ" in batch.notes[-1]


@pytest.mark.parametrize("form", FORMS)
def test_changed_bytes(form, tmp_path):
    data, rng = content(form), np.random.default_rng(2)
    for _ in range(ROUNDS):
        at, length = rng.integers(len(data)), rng.choice([0, 1, 1, 9])
        new = rng.choice([b"", rng.bytes(1), *(bytes([c]) for c in b'01-9.,"[]{}\n e')])
        batch = attempt(save(tmp_path / "changed", data[:at] + bytes(new) + data[at + length :]))
        if batch is not None and form in CHECKSUMMED:
            assert has_only_true_counts(batch)


@pytest.mark.parametrize(
    "write",
    [
        lambda shots: json.dumps(DATA["pytket!"](shots)),
        lambda shots: json.dumps(DATA["azure's histogram"](shots)),
        lambda shots: long(shots).to_json(orient="split"),
        lambda shots: turned(shots).to_json(),
        lambda shots: turned(shots).T.to_csv(),
        FILES["counters"],
    ],
    ids=["pytket", "azure", "split", "columns", "wide", "printed"],
)
def test_changed_characters_give_no_traceback(write, tmp_path):
    text, rng = write(SHOTS), np.random.default_rng(4)
    assert held(attempt(save(tmp_path / "whole", text))) == RIGHT
    for at in rng.integers(len(text), size=ROUNDS // 3):
        attempt(save(tmp_path / "changed", text[:at] + rng.choice([*'09-,"[{\n']) + text[at + 1 :]))


def places(node):
    children = node.items() if isinstance(node, dict) else enumerate(node[:3])
    for key, child in children:
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize(
    "form", [f for f in FORMS if f not in ("table", "zip", "npz", "cirq, gzip")]
)
def test_changed_structure(form, tmp_path):
    text, rng = content(form), np.random.default_rng(3)
    for _ in range(ROUNDS):
        data = json.loads(text)
        spots = list(places(data))
        parent, key = spots[rng.integers(len(spots))]
        if rng.random() < 0.2:
            del parent[key]
        else:
            parent[key] = JUNK[rng.integers(len(JUNK))]
        batch = attempt(save(tmp_path / "changed", data))
        if batch is not None and form in CHECKSUMMED:
            assert has_only_true_counts(batch)
