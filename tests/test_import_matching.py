"""Which circuit a result belongs to, and which way round its bits are."""

import numpy as np
import pytest

from ghzsense.designs.chip import Chip, profile_rates
from ghzsense.errors import InputError
from ghzsense.export.folder import export_circuits
from ghzsense.files import read_json
from ghzsense.importing.api import read_results
from ghzsense.model.jobs import split_jobs
from ghzsense.model.sequence import parse_sequence
from ghzsense.planning.budget import Budget
from ghzsense.planning.planner import add_round
from tests.shots import held, left_counts, qiskit_counts, sample, save, small_plan, with_limits

PLAN = small_plan(7, settings=8)
SHOTS = sample(PLAN)
COUNTS, RIGHT = qiskit_counts(SHOTS), left_counts(SHOTS)
IDS, LIST = list(COUNTS), list(COUNTS.values())
PROTOCOLS = [{}, {"sequence": "ramsey"}, {"design": "pairs"}, {"design": "parallel"}]


def only(counts, ids):
    return {circuit: counts[circuit] for circuit in ids}


def test_one_file_a_circuit(tmp_path):
    for i, circuit in enumerate(IDS):
        save(tmp_path / "ids" / f"counts-{circuit}.json", COUNTS[circuit])
        save(tmp_path / "folders" / circuit / "counts.json", COUNTS[circuit])
        save(tmp_path / "numbers" / f"result{i}.json", COUNTS[circuit])
        rows = "".join(f"{key},{n}\n" for key, n in COUNTS[circuit].items())
        save(tmp_path / "tables" / f"{circuit}.csv", "bitstring,count\n" + rows)
    for folder in tmp_path.iterdir():
        assert held(read_results(PLAN, folder)) == RIGHT
    assert held(read_results(PLAN, *(tmp_path / "ids").iterdir())) == RIGHT
    save(tmp_path / "ids" / f"counts-{IDS[3]}.json", {})
    batch = read_results(PLAN, tmp_path / "ids")
    assert held(batch) == only(RIGHT, IDS[:3] + IDS[4:])
    assert f"circuit {IDS[3]}: is empty" in batch.notes[-1]
    save(tmp_path / "numbers" / "result3.json", {})
    with pytest.raises(InputError, match="gives no position"):
        read_results(PLAN, tmp_path / "numbers")


def test_a_folder_of_downloads_with_notes_beside_them(tmp_path):
    save(tmp_path / "fake_kingston" / "round1-job1.json", COUNTS)
    save(tmp_path / "fake_kingston" / "round1-job1.job", "d5gv0a7e")
    batch = read_results(PLAN, tmp_path / "fake_kingston", vendor="qiskit")
    assert held(batch) == RIGHT
    (note,) = batch.notes
    assert "vendor's simulator" in note


def test_the_innermost_name_wins(tmp_path):
    path = save(tmp_path / f"{IDS[5]}.json", {IDS[6]: {IDS[0]: SHOTS[IDS[0]].tolist()}})
    assert held(read_results(PLAN, path)) == only(RIGHT, IDS[:1])


@pytest.mark.parametrize("qubits", [7, 4])
def test_another_plan_is_refused(qubits):
    with pytest.raises(InputError, match="another plan"):
        read_results(PLAN, qiskit_counts(sample(small_plan(qubits, settings=8, seed=1))))


@pytest.mark.parametrize("seed", range(1, 6))
def test_another_plans_bare_list_is_refused(seed):
    other = list(qiskit_counts(sample(small_plan(7, settings=8, seed=seed))).values())
    with pytest.raises(InputError, match="contradict"):
        read_results(PLAN, (other * 2)[: len(IDS)], vendor="qiskit")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (LIST[:-1], "without circuit ids, and round1 has"),
        (LIST[0], "1 result without circuit ids"),
        ({str(2 * i): table for i, table in enumerate(LIST)}, "gives no position"),
        ({f"run {chr(97 + i)}": table for i, table in enumerate(LIST)}, "gives no position"),
        ({"x" + IDS[0][1:]: LIST[0]} | only(COUNTS, IDS[1:]), "though other entries do"),
        (LIST[::-1], "out of order"),
        (LIST[1:] + LIST[:1], "out of order"),
        (LIST[:1] + LIST[2:] + LIST[1:2], "out of order"),
        (dict(zip(IDS, LIST[::-1], strict=True)), "contradict"),
    ],
)
def test_what_cannot_be_matched_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read_results(PLAN, data, vendor="qiskit")


def test_a_jobs_list_needs_the_jobs_name(tmp_path):
    plan = with_limits(PLAN, circuits_per_job=12)
    ids = split_jobs(plan)["round1-job2"]
    data = [COUNTS[circuit] for circuit in ids]
    assert held(read_results(plan, data, job="round1-job2")) == only(RIGHT, ids)
    assert held(read_results(plan, save(tmp_path / "round1-job2.json", data))) == only(RIGHT, ids)
    with pytest.raises(InputError, match=r"--job \(round1-job2, round1-job3"):
        read_results(plan, data)
    with pytest.raises(InputError, match="contradict"):
        read_results(plan, data, job="round1-job3", vendor="qiskit")


def test_rounds_of_one_length_are_told_apart():
    echo = parse_sequence("echo")
    chip = Chip(PLAN.device, PLAN.qubits, echo, profile_rates(PLAN.device, PLAN.qubits, echo))
    plan = add_round(PLAN, [chip], Budget(shots=200 * len(IDS)))
    shots = sample(plan)
    assert len(plan.rounds[1].probes) == len(IDS)
    for ids in (IDS, list(shots)[len(IDS) :], list(shots)):
        data = list(qiskit_counts(only(shots, ids)).values())
        assert held(read_results(plan, data)) == left_counts(only(shots, ids))


def test_results_of_only_the_missing_circuits(tmp_path):
    plan = with_limits(PLAN, circuits_per_job=12)
    manifest = read_json(export_circuits(plan, tmp_path, "qasm3", only=IDS[5:17]))
    ids = [entry["id"] for entry in manifest["circuits"]]
    assert held(read_results(plan, only(COUNTS, ids))) == only(RIGHT, ids)
    for job in (None, *split_jobs(plan), *(job["name"] for job in manifest["jobs"])):
        with pytest.raises(InputError):
            read_results(plan, [COUNTS[circuit] for circuit in ids], job=job, vendor="qiskit")


@pytest.mark.parametrize("qubits", [2, 3, 8])
@pytest.mark.parametrize("options", PROTOCOLS, ids=str)
def test_bit_order(qubits, options):
    plan = small_plan(qubits, **options)
    shots = sample(plan, readout=0.1)
    left, right = left_counts(shots), qiskit_counts(shots)
    for data, vendor in ((left, None), (right, None), (left, "cirq"), (right, "ibm")):
        assert held(read_results(plan, data, vendor=vendor)) == left
    with pytest.raises(InputError, match=r"reversed.*--from cirq"):
        read_results(plan, left, vendor="qiskit")
    with pytest.raises(InputError, match=r"reversed.*--from qiskit"):
        read_results(plan, right, vendor="iqm")
    with pytest.raises(InputError, match="reverse of the order that this format prescribes"):
        read_results(plan, {circuit: bits[:, ::-1] for circuit, bits in shots.items()})


def test_order_is_verified_without_the_check_circuit():
    assert held(read_results(PLAN, only(RIGHT, IDS[1:]))) == only(RIGHT, IDS[1:])
    with pytest.raises(InputError, match="reversed"):
        read_results(PLAN, only(RIGHT, IDS[1:]), vendor="qiskit")


def test_each_file_has_its_own_order():
    assert held(read_results(PLAN, only(RIGHT, IDS[:15]), only(COUNTS, IDS[15:]))) == RIGHT


def test_an_order_that_does_not_show_is_never_guessed():
    ids = [min(IDS, key=lambda circuit: len(PLAN.known_bits(PLAN.probes[circuit])))]
    with pytest.raises(InputError, match="Give --from"):
        read_results(PLAN, only(COUNTS, ids))
    batch = read_results(PLAN, only(COUNTS, ids), vendor="qiskit")
    assert held(batch) == only(RIGHT, ids)
    assert "cannot confirm the bit order" in batch.notes[0]


@pytest.mark.parametrize("change", [lambda b: 1 - b, lambda b: 0 * b, lambda b: np.roll(b, 2, 1)])
def test_bits_that_fit_neither_order_are_refused(change):
    plan = small_plan(20, design="parallel")
    with pytest.raises(InputError, match=r"contradict|reverse"):
        read_results(plan, {circuit: change(bits) for circuit, bits in sample(plan).items()})


@pytest.mark.parametrize("seed", range(40))
def test_a_bad_chips_data_are_never_refused(seed):
    rng = np.random.default_rng(seed)
    qubits, each = int(rng.choice([2, 3, 5])), int(rng.choice([8, 200]))
    plan = small_plan(qubits, each, **PROTOCOLS[seed % 4])
    readout = rng.uniform(0, 0.3, qubits)
    readout[rng.integers(qubits)] = 0.5
    shots = sample(plan, seed, readout, gate=rng.choice([0.01, 0.5]), dephasing=0.3)
    if rng.random() < 0.5:
        stuck, value = rng.integers(qubits), rng.integers(2)
        for bits in shots.values():
            bits[:, stuck] = value
    counts = qiskit_counts(shots)
    for data in (counts, list(counts.values())):
        assert held(read_results(plan, data, vendor="qiskit")) == left_counts(shots)


def test_detuning_may_turn_a_root_over():
    plan = small_plan(6, sequence="ramsey")
    shots = sample(plan)
    for circuit, probe in plan.probes.items():
        for block in plan.settings[probe.setting].blocks:
            shots[circuit][:, block.route.root] ^= bool(block.route.layers)
    assert held(read_results(plan, list(qiskit_counts(shots).values()))) == left_counts(shots)


def test_a_stuck_qubit_is_noted():
    shots = {circuit: bits | (np.arange(7) == 1) for circuit, bits in SHOTS.items()}
    assert "stuck or inverted: 1." in read_results(PLAN, shots).notes[0]
