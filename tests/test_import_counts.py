"""Counts in JSON and in tables, as users save them."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from ghzsense.errors import InputError
from ghzsense.importing.api import read_results
from tests.shots import as_table, held, left_counts, qiskit_counts, sample, save, small_plan

PLAN = small_plan()
SHOTS = sample(PLAN)
COUNTS = qiskit_counts(SHOTS)
RIGHT = left_counts(SHOTS)
IDS = list(PLAN.probes)
LIST = list(COUNTS.values())
TABLE = as_table(COUNTS)


def rekeyed(change, counts=COUNTS):
    return {c: {change(key): n for key, n in table.items()} for c, table in counts.items()}


def revalued(change):
    return {c: {key: change(n) for key, n in table.items()} for c, table in COUNTS.items()}


MEMORY = {c: [key for key, n in table.items() for _ in range(n)] for c, table in COUNTS.items()}
FORMS = {
    "by id": COUNTS,
    "by id, backwards": dict(reversed(COUNTS.items())),
    "by file name": {f"qasm3/{c.upper()}.qasm": table for c, table in COUNTS.items()},
    "list": LIST,
    "numbered as text sorts": dict(sorted((str(i), table) for i, table in enumerate(LIST))),
    "numbered labels": {f"circuit_{i + 1}": table for i, table in enumerate(LIST)},
    "wrapped": {"backend": "x", "layout": {"0": 3, "1": 4}, "edges": [[0, 1]], "mine": COUNTS},
    "wrapped list": {"qubits": [0, 1], "notes": ["1"], "all_counts": LIST},
    "beside shots by id": {"shots": PLAN.shots, "jobs": dict.fromkeys(IDS, "j"), "counts": COUNTS},
    "beside mitigated": {"mitigated_counts": revalued(lambda n: n + 0.5), "counts": COUNTS},
    "raw beside corrected": {"counts": revalued(lambda n: n + 1), "raw_counts": COUNTS},
    "records": [{"id": c, "shots": 200, "counts": COUNTS[c]} for c in IDS[::-1]],
    "ids beside a list": {"ids": IDS[::-1], "counts": LIST[::-1]},
    "counts and memory": {c: {"counts": COUNTS[c], "memory": MEMORY[c]} for c in IDS},
    "memory": MEMORY,
    "list of memory": list(MEMORY.values()),
    "rows": {c: bits.tolist() for c, bits in SHOTS.items()},
    "spaces": rekeyed(lambda key: f"{key[:2]} {key[2:]}"),
    "an unused register": rekeyed(lambda key: f"00000 {key} 00"),
    "hex": rekeyed(lambda key: hex(int(key, 2))),
    "0b": rekeyed(lambda key: bin(int(key, 2))),
    "lost zeros": rekeyed(lambda key: key.lstrip("0") or "0"),
    "whole floats": revalued(float),
    "counts as text": revalued(str),
    "table rows": [
        {"circuit": c, "bitstring": key, "count": n} for c in IDS for key, n in COUNTS[c].items()
    ],
}
TEXTS = {
    "lines": "\n".join(json.dumps({"circuit": c, "counts": COUNTS[c]}) for c in IDS),
    "encoded twice": json.dumps(json.dumps(COUNTS)),
    "utf-16 json": json.dumps(COUNTS, indent=1).encode("utf-16"),
    "table": TABLE,
    "semicolons": as_table(COUNTS, ";"),
    "tabs, utf-16": as_table(COUNTS, "\t").encode("utf-16"),
    "aligned": as_table(COUNTS, "   "),
    "title, blanks, total": (
        "Résultats, 3 May,\r\n,,\r\n" + TABLE.replace("\n", "\r\n,,\r\n") + "Total,,2600\r\n"
    ).encode("cp1252"),
    "header case": TABLE.replace("circuit,bitstring,count", "\ufeffCircuit ID, Bit String ,COUNTS"),
    "no header": TABLE.split("\n", 1)[1],
    "other columns": re.sub(r"(?m)^(.*),(.*),(.*)$", r'\3,note,"\2",\1', TABLE),
    "table, lost zeros": as_table(rekeyed(lambda key: str(int(key)))),
    "table, kept as text": as_table(rekeyed(lambda key: f'="{key}"')),
    "decimal commas": as_table(revalued(lambda n: f"{n},00"), ";"),
    "numbered circuits": as_table({str(i): table for i, table in enumerate(LIST)}),
    "a row a shot": "circuit,bitstring\n" + "".join(f"{c},{s}\n" for c in IDS for s in MEMORY[c]),
    "pasted twice": TABLE + TABLE,
}


@pytest.mark.parametrize("vendor", ["qiskit", None])
@pytest.mark.parametrize("form", [*FORMS, *TEXTS])
def test_every_form_gives_the_same_shots(form, vendor, tmp_path):
    path = save(tmp_path / "results.dat", (FORMS | TEXTS)[form])
    assert held(read_results(PLAN, path, vendor=vendor)) == RIGHT


@pytest.mark.parametrize("form", FORMS)
def test_plain_data_need_no_file(form):
    assert held(read_results(PLAN, FORMS[form])) == RIGHT


def test_python_keys_and_numbers():
    assert held(read_results(PLAN, rekeyed(lambda key: int(key, 2)))) == RIGHT
    assert held(read_results(PLAN, rekeyed(lambda key: tuple(map(int, key[::-1]))))) == RIGHT
    assert held(read_results(PLAN, revalued(np.int64))) == RIGHT
    assert held(read_results(PLAN, SHOTS)) == RIGHT
    assert held(read_results(PLAN, np.stack(list(SHOTS.values())))) == RIGHT
    assert held(read_results(PLAN, *LIST)) == RIGHT


def test_a_pandas_table(tmp_path):
    frame = pd.read_csv(save(tmp_path / "t.csv", TABLE))  # which turns bit strings into numbers
    for source in (frame, save(tmp_path / "again.csv", frame.to_csv())):
        assert held(read_results(PLAN, source)) == RIGHT


def test_probabilities_need_their_true_shots(tmp_path):
    shares = revalued(lambda n: n / 200)
    for source in (shares, save(tmp_path / "p.csv", as_table(shares))):
        assert held(read_results(PLAN, source, shots=200)) == RIGHT
        with pytest.raises(InputError, match=f"{IDS[0]}: holds probabilities.*--shots"):
            read_results(PLAN, source)
        with pytest.raises(InputError, match="not whole counts out of 128"):
            read_results(PLAN, source, shots=128)


def test_a_certain_outcome_is_not_one_shot():
    certain = {IDS[0]: {max(LIST[0], key=LIST[0].get): 1.0}}
    assert read_results(PLAN, certain, shots=200).shots == 200
    with pytest.raises(InputError, match="holds probabilities"):
        read_results(PLAN, certain)


@pytest.mark.parametrize("mark", [",", ".", "'", "\u202f"])
def test_thousands_separators(mark, tmp_path):
    plan = small_plan(3, shots=5000)
    shots = sample(plan)
    table = re.sub(r"(?m)(?<=;\d)(?=\d{3}$)", mark, as_table(qiskit_counts(shots), ";"))
    assert mark in table
    assert held(read_results(plan, save(tmp_path / "t.csv", table))) == left_counts(shots)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"00101": -3, "00000": 203}, "negative"),
        ({"00101": 2.5, "00000": 197.5}, "not a whole number"),
        ({"00101": float("nan")}, "not a number of shots"),
        ({"00101": 10**30}, "not a number of shots"),
        ({"00101": True, "00000": 3}, "not a number of shots"),
        ({"00101": None, "00000": 3}, "not a number of shots"),
        ({"001010": 200}, "has 6 bits"),
        ({"0101": 200}, "has 4 bits"),
        ({"00101": 100, "1101": 100}, "has 4 bits"),
        ({"0x20": 200}, "has 6 bits"),
        ({"0x2": 100, "00010": 100}, "not hexadecimal"),
        ({"00201": 200}, "not a bit string"),
        ({"00101 00101": 200}, "measure_all"),
        ("see notes", "no results in a form .* It has 'see notes'"),
        ([[0, 1, 0, 0, 1], [0, 1]], "differ in length"),
        ([[0, 1, 0, 0, 2]], "zeros and ones"),
    ],
)
@pytest.mark.parametrize("wrapper", [None, "counts", "my run"])
def test_a_bad_entry_is_named(entry, cause, wrapper, tmp_path):
    data = COUNTS | {IDS[4]: entry}
    path = save(tmp_path / "bad.json", {wrapper: data} if wrapper else data)
    with pytest.raises(InputError, match=f"bad.json, circuit {IDS[4]}: .*{cause}"):
        read_results(PLAN, path, vendor="qiskit")


@pytest.mark.parametrize(
    "entry", [{"00101": 0}, {}, None, [], {"counts": {}}, {"status": "CANCELLED"}], ids=str
)
@pytest.mark.parametrize("wrapper", [None, "counts", "my run"])
def test_an_entry_without_shots_does_not_hold_up_the_others(entry, wrapper, tmp_path):
    data = COUNTS | {IDS[4]: entry}
    batch = read_results(PLAN, save(tmp_path / "a.json", {wrapper: data} if wrapper else data))
    assert held(batch) == {c: RIGHT[c] for c in IDS if c != IDS[4]}
    assert re.search(f"Not imported: .*{IDS[4]}: .*(no shots|CANCELLED)", batch.notes[0])
    with pytest.raises(InputError, match=f"{IDS[4]}: .*(no shots|CANCELLED)"):
        read_results(PLAN, {IDS[4]: entry})


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", "", "empty"),
        ("a.csv", " \n", "empty"),
        ("a.json", json.dumps(COUNTS)[:-30], "cut short"),
        ("a.json", str(COUNTS)[:-30], "not valid JSON"),
        ("a.txt", str({IDS[0]: np.zeros((2000, 5), int)}), "printed with '...'"),
        ("a.txt", f"{{'{IDS[0]}': {{'00101': 1, '00101': 2}}}}", "appears twice"),
        ("a.json", '{"' + IDS[0] + '": {"00101": 1, "00101": 2}}', "appears twice"),
        ("a.json", "[" * 40 + "]" * 40, "nested over 32"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", {"name": "a chip"}, "holds no results"),
        ("a.json", {"errors": [{"code": 1517}]}, "reports an error"),
        ("a.json", [*LIST[:3], None, *LIST[4:]], r"entry \[3\]: holds no shots"),
        ("a.pkl", pickle.dumps(COUNTS), "pickle"),
        ("a.csv", "circuit,bitstring,count\n", "holds no results"),
        ("a.csv", re.sub(r"(?m),\w+$", "", TABLE), f"{IDS[0]}: .*Add the column count"),
        ("a.csv", "bitstring,weight,job\n00101,3,a\n", "holds no results"),
        ("a.csv", f"{IDS[0]},x,3\n" + TABLE.split("\n", 1)[1], "holds no results"),
        ("a.csv", TABLE + f"{IDS[1]},1.01E+15,3\n", f"{IDS[1]}: a spreadsheet .*1.01E.15"),
        ("a.csv", TABLE + f"{IDS[1]},00101", f"{IDS[1]}: line .* cut short"),
        ("a.csv", TABLE + f"{IDS[1]},00101,1,200\n", "more cells"),
        ("a.csv", TABLE + f"{IDS[1]},00101,1.200\n", "thousands"),
        ("a.csv", TABLE.rsplit("\n", 2)[0], f"{IDS[-1]}: the last circuit .* cut short"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(name, content, cause, tmp_path):
    with pytest.raises(InputError, match=f"{name}.*({cause})"):
        read_results(PLAN, save(tmp_path / name, content))


def test_bit_strings_rounded_by_a_spreadsheet_are_refused(tmp_path):
    plan = small_plan(20, shots=50)
    shots = sample(plan)
    whole = rekeyed(lambda key: str(int(key)), qiskit_counts(shots))
    assert held(read_results(plan, save(tmp_path / "a.csv", as_table(whole)))) == left_counts(shots)
    rounded = rekeyed(lambda key: key[:15].ljust(len(key), "0"), whole)
    with pytest.raises(InputError, match="rounded its bit strings to 15 digits"):
        read_results(plan, save(tmp_path / "b.csv", as_table(rounded)))


def test_other_shots_than_planned_are_kept_and_noted():
    batch = read_results(PLAN, revalued(lambda n: 2 * n))
    assert batch.shots == 400 * len(IDS)
    assert any(f"{IDS[0]} has 400 of 200" in note for note in batch.notes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vendor": "acme"}, "Choose from qiskit"),
        ({"job": "round9-job1"}, "round1-job1"),
        ({"shots": 0}, "whole number from 1"),
        ({"shots": 1.5}, "whole number from 1"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        read_results(PLAN, COUNTS, **options)
