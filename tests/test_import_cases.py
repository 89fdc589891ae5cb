"""Files that were once misread or blamed, and others of their kinds."""

import gzip
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghzsense import InputError, export_circuits, files, load_run, read_results, save_run
from ghzsense.importing.literals import parse_json
from tests.result_forms import counts, displayed, histogram, numbers, tarred, written
from tests.shots import as_table, held, left_counts, qiskit_counts, sample, save, small_plan
from tests.test_import_vendors import runtime_json, zipped

CASES = Path(__file__).parent / "data" / "results"
PLAN = small_plan()
SHOTS = sample(PLAN)
COUNTS, RIGHT, IDS = qiskit_counts(SHOTS), left_counts(SHOTS), list(SHOTS)


def read(run, source, **options):
    source = CASES / source if isinstance(source, str) else source
    return read_results(load_run(CASES / run)[0], source, vendor="qiskit", **options)


def right(name):
    tables = json.loads((CASES / name).read_text())
    return {c: {key[::-1]: n for key, n in table.items()} for c, table in tables.items()}


@pytest.mark.parametrize(
    "name",
    ["intshots.json", "hist.json", "strdict.txt", "wide.csv", "dictcell.csv", "quasi_v1.json"],
)
def test_results_as_python_users_save_them(name):
    batch = read("run3", name, shots=689 if "quasi" in name else None)
    assert held(batch) == right("counts3.json")


def test_pytkets_shots():
    assert held(read("run3p", "pytket.json")) == {"g2e9a6d0a_0000": {"100": 4}}


@pytest.mark.parametrize(
    ("run", "name", "message"),
    [
        ("run3", "obj.npy", r"is a pickle.*json.dump\(numpy.load\(FILE, allow_pickle=True\)"),
        ("run3p", "record_array.npz", "record array with the fields 'wait, signal'.*simplest form"),
        ("run3p", "shots.h5", "HDF5.*numpy.savez"),
    ],
)
def test_a_form_that_is_not_read_is_named_with_the_way_in(run, name, message):
    with pytest.raises(InputError, match=message):
        read(run, name)


def test_a_total_is_not_taken_for_one_circuits_shots():
    assert held(read("run6", "prob6.json", shots=530)) == right("counts6.json")
    with pytest.raises(InputError, match="total of the plan, and a circuit has 530"):
        read("run6", "prob6.json", shots=59_890)
    with pytest.raises(InputError, match="The plan has 530"):
        read("run6", "prob6.json", shots=1_060)
    shares = json.loads((CASES / "prob6.json").read_text())
    with pytest.raises(InputError, match="a circuit has 530"):
        read("run6", {"shots": 59_890, "results": shares})
    scaled = {c: {k: int(p * 59_890) for k, p in table.items()} for c, table in shares.items()}
    with pytest.raises(InputError, match="Import the counts unscaled"):
        read("run6", scaled)


def test_more_shots_than_planned_are_welcome_if_they_are_real():
    many = sample(small_plan(shots=200 * len(IDS)))
    more = {c: counts(bits) for c, bits in zip(IDS, many.values(), strict=True)}
    shares = {c: {k: n / 200 / len(IDS) for k, n in table.items()} for c, table in more.items()}
    for batch in (read_results(PLAN, more), read_results(PLAN, shares, shots=200 * len(IDS))):
        assert batch.shots == 200 * len(IDS) ** 2
        assert not any("Warning" in note for note in batch.notes)


def test_counts_that_contradict_the_files_own_shots_are_doubted():
    cut = {c: {"shots": 200, "counts": dict(list(t.items())[1:])} for c, t in COUNTS.items()}
    notes = read_results(PLAN, COUNTS | {IDS[3]: cut[IDS[3]]}).notes
    assert re.match(f"Warning: .*{IDS[3]}: its counts add up to .* of the 200", notes[0])


def test_ids_in_an_index_decide():
    wide = pd.DataFrame(json.loads((CASES / "counts6.json").read_text())).T.fillna(0).astype(int)
    ids = list(wide.index)
    ids[60], ids[90] = ids[90], ids[60]
    for table in (wide, wide.loc[ids]):
        assert held(read("run6", table)) == right("counts6.json")
    with pytest.raises(InputError, match="another plan"):
        read("run6", wide.set_axis(["gdeadbeef" + c[-5:] for c in wide.index]))


def test_a_stated_order_of_qubits_is_used_or_refused():
    order = [1, 0, 2, 4, 3]
    rows = {c: {"measurements": b[:, order], "measuredQubits": order} for c, b in SHOTS.items()}
    assert held(read_results(PLAN, rows)) == RIGHT
    texts = {"qubit_order": order, "counts": {c: counts(b[:, order]) for c, b in SHOTS.items()}}
    assert held(read_results(PLAN, texts, vendor="qiskit")) == RIGHT
    with pytest.raises(InputError, match="not the end of a bit string"):
        read_results(PLAN, texts)
    with pytest.raises(InputError, match="states the qubits 0-3,9, and the plan measures 0-4"):
        read_results(PLAN, {"measured_qubits": [0, 1, 2, 3, 9], "results": SHOTS})


def test_ten_is_read_as_the_other_circuits_show():
    circuit = min(IDS, key=lambda c: len(PLAN.known_bits(PLAN.probes[c])))
    for write, outcome in ((lambda key: str(int(key, 2)), "01010"), (int, "01000")):
        data = {c: {str(write(key)): n for key, n in t.items()} for c, t in COUNTS.items()}
        batch = read_results(PLAN, data | {circuit: {"10": 100, "0": 100}})
        assert held(batch)[circuit] == {outcome: 100, "00000": 100}
    with pytest.raises(InputError, match="though other circuits have bit strings"):
        read_results(PLAN, COUNTS | {circuit: {"2": 200}})


def test_a_list_that_may_be_shots_or_counts_asks_for_the_shots():
    data = {c: numbers(bits[:32]) for c, bits in SHOTS.items()}
    with pytest.raises(InputError, match=r"one outcome for each shot, or the counts.*--shots"):
        read_results(PLAN, data)
    first = {c: bits[:32] for c, bits in SHOTS.items()}
    assert held(read_results(PLAN, data, shots=32)) == left_counts(first)


def test_a_cancelled_job_does_not_block_its_download():
    batch = read("run3p", "workloads.zip")
    assert (batch.shots, len(batch.counts)) == (1000, 1)
    assert any("job-bbb" in note and "Cancelled" in note for note in batch.notes)


OTHER = sample(small_plan(4, seed=3))
BAD_MEMBERS = {
    "empty": "",
    "null": "null",
    "error": json.dumps({"errors": [{"code": 1305, "message": "Ran too long"}]}),
    "prose": "Job was cancelled.",
    "web page": "<!DOCTYPE html><title>502</title>",
    "cut short": runtime_json(SHOTS)[:700],
    "bad archive": gzip.compress(b"{}" * 99)[:20],
    "pickle": pickle.dumps(COUNTS),
    "another plan": runtime_json(OTHER),
    "another experiment": runtime_json(OTHER, "meas"),
    "as wide, without ids": runtime_json({IDS[0]: SHOTS[IDS[0]]}, "meas"),
}


@pytest.mark.parametrize("kind", BAD_MEMBERS)
def test_nor_does_any_other_member_without_our_results(kind, tmp_path):
    bad = save(tmp_path / "jobs" / "job-a-result.json", BAD_MEMBERS[kind])
    good = save(tmp_path / "jobs" / "job-b-result.json", runtime_json(SHOTS))
    members = {path.name: path.read_bytes() for path in (bad, good)}
    archives = [
        save(tmp_path / "a.zip", zipped(members)),
        save(tmp_path / "a.tgz", tarred(members, "gz")),
    ]
    for source in (tmp_path / "jobs", *archives):
        batch = read_results(PLAN, source)
        assert held(batch) == RIGHT
        assert any("job-a-result.json" in note for note in batch.notes)
    with pytest.raises(InputError, match=r"job-a-result\.json"):
        read_results(PLAN, bad)


def test_a_member_with_impossible_counts_does(tmp_path):
    members = {"a.json": json.dumps(COUNTS), "b.json": json.dumps({IDS[0]: {"00101": -1}})}
    with pytest.raises(InputError, match="negative"):
        read_results(PLAN, save(tmp_path / "a.zip", zipped(members)))


def test_the_runs_own_files_are_no_results(tmp_path):
    save_run(tmp_path, PLAN)
    for form in ("qasm3", "cirq", "csv"):
        export_circuits(PLAN, tmp_path / "circuits" / form, form)
    save(tmp_path / "summary.csv", "id,shots,wait\n" + "".join(f"{c},200,10\n" for c in IDS))
    save(tmp_path / "counts.json", COUNTS)
    assert held(read_results(PLAN, tmp_path)) == RIGHT


@pytest.mark.parametrize(
    ("content", "found"),
    [
        ({IDS[0]: {"parity": 0.4, "error": 0.01}}, "the keys 'parity', 'error'"),
        ({IDS[0]: [0.3, 0.1, 0.2]}, "a list of 3 items that starts with 0.3"),
        ({IDS[0]: 0.93}, "0.93"),
        ({"cirq_type": "ResultDict", "records": {IDS[0]: {"shape": [1, 1, 5]}}}, "no field"),
        ("wait,signal\n1,0.5\n2,0.4\n", "text that starts with 'wait,signal'"),
        (written(np.save, np.linspace(0, 1, 7)), r"array of the shape \(7,\)"),
    ],
    ids=range(6),
)
def test_what_is_not_understood_is_described_and_not_blamed(content, found, tmp_path):
    with pytest.raises(InputError, match=f'{found}.*{{"{IDS[0]}": {{"00001": 12}}}}') as caught:
        read_results(PLAN, save(tmp_path / "a.dat", content))
    assert not re.search("damaged|failed|[Rr]emove", str(caught.value))


def test_printed_data_are_never_run(tmp_path):
    trap = f"{{'{IDS[0]}': open({str(tmp_path / 'made')!r}, 'w')}}"
    with pytest.raises(InputError, match="no results"):
        read_results(PLAN, save(tmp_path / "a.txt", trap))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("compression", ["gz", "bz2", "xz"])
def test_a_tar_archive_keeps_to_the_limits(compression, tmp_path, monkeypatch):
    path = save(tmp_path / "a.tar", tarred({"a.json": bytes(100_000)}, compression))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to over"):
        read_results(PLAN, path)


@pytest.mark.parametrize(
    ("title", "encoding"),
    [("Результаты", "cp1251"), ("測定結果", "shift_jis"), ("测量结果", "gbk")],
)
def test_words_in_another_code_page_do_no_harm(title, encoding, tmp_path):
    table = f"{title}\n" + as_table(COUNTS).replace("\n", f",{title}\n")
    text = json.dumps({"note": f"{title} 1", "counts": COUNTS}, ensure_ascii=False)
    for content in (table, text):
        assert held(read_results(PLAN, save(tmp_path / "a", content.encode(encoding)))) == RIGHT


@pytest.mark.parametrize(
    "odd", ["[0,1,0,0]", "[0,1,0,0,2]", "[0,1,0,0,null]", "[0,1,[0],0,1]", "7"]
)
def test_a_fault_deep_in_a_stream_of_rows_is_found(odd, tmp_path):
    rows = ["[0,1,0,0,1]"] * 1000
    rows[700] = odd
    with pytest.raises(InputError, match=r"differ in length|zeros and ones"):
        read_results(PLAN, save(tmp_path / "a.json", f'{{"{IDS[0]}": [{",".join(rows)}]}}'))


@pytest.mark.parametrize("qubits", [2, 3])
def test_the_text_of_a_list_is_not_taken_for_several_registers(qubits):
    plan = small_plan(qubits)
    shots = sample(plan)
    data = {circuit: displayed(bits) for circuit, bits in shots.items()}
    assert held(read_results(plan, data)) == left_counts(shots)


@pytest.mark.parametrize("title", ["", "n/a", "other"])
def test_counts_under_a_title_that_is_no_outcome_are_not_dropped(title, tmp_path):
    table = pd.DataFrame(COUNTS).rename(index={"00000": title})
    for turned in (table, table.T):
        with pytest.raises(InputError, match="which is no outcome"):
            read_results(PLAN, save(tmp_path / "a.csv", turned.to_csv()))


@pytest.mark.parametrize("seed", range(12))
def test_the_stream_of_json_agrees_with_pythons_parser(seed):
    rng = np.random.default_rng(seed)
    shapes = rng.integers(1, [3000, 40], size=(3, 2))
    data = {str(i): rng.integers(2, size=shape).tolist() for i, shape in enumerate(shapes)}
    data["text"] = json.dumps(data["0"])
    style = [{}, {"indent": 1}, {"separators": (",", ":")}][seed % 3]
    text = json.dumps(data, **style).replace("],", "] ,", 500 * (seed % 2))
    parsed = parse_json(text.encode(), "a.json")
    assert {key: np.asarray(value).tolist() for key, value in parsed.items()} == json.loads(text)


def test_shots_that_add_up_like_a_histogram_are_read_as_the_other_circuits_are():
    plan = small_plan(5, shots=32)
    shots = sample(plan)
    circuit = min(shots, key=lambda c: len(plan.known_bits(plan.probes[c])))
    shots[circuit] = np.array([[0, 1, 0, 0, 0], [0] * 5] * 16, np.uint8)
    for write in (numbers, histogram):
        batch = read_results(plan, {c: write(bits) for c, bits in shots.items()})
        assert held(batch) == left_counts(shots)
