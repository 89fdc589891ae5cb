"""Chips as their vendors describe them, judged by the vendors' own objects where there are any."""

import csv
import json
from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import openpyxl
import pytest

import ghzsense
from ghzsense import InputError, device_from, load_device, make_plan, save_device

DATA = Path(__file__).parent / "data" / "devices"
TABLE_2023, TABLE_2025 = sorted(DATA.glob("ibm_example_calibrations_*.csv"))


def document(name):
    return json.loads((DATA / name).read_text())


def load(tmp_path, text, encoding="utf-8", name=TABLE_2025.name):
    (tmp_path / name).write_bytes(text.encode(encoding, "replace"))
    return load_device(tmp_path / name)


def fake(name):
    return getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()


def test_ibms_table_of_2025():
    device = load_device(TABLE_2025)
    assert (device.name, device.calibrated, device.gates) == ("ibm_example", "2025-05-01", "sx_cz")
    assert [q.t2_us for q in device.qubits] == [140.25, 95.5, 60]
    first = device.by_id[0]
    assert (first.readout_0_to_1, first.readout_1_to_0, first.gate_error) == (0.008, 0.016, 2e-4)
    assert [(c.gate_error, c.usable) for c in device.couplers] == [(0.003, True), (1, False)]
    assert (device.timing.two_qubit_ns, device.timing.readout_ns) == (72, 1500)
    assert (device.vendor, device.timing.wait_step_ns, device.one_way) == ("ibm", 32, set())


def test_ibms_table_of_2023():
    device = load_device(TABLE_2023)
    assert (device.gates, device.one_way) == ("sx_ecr", {(0, 1), (2, 1)})
    assert [c.gate_error for c in device.couplers] == [0.006, 0.008]


def test_ibms_oldest_and_newest_tables(tmp_path):
    old = load(
        tmp_path,
        "Qubit,T1 (µs),T2 (µs),Readout error,Single-qubit U2 error rate,CNOT error rate\n"
        'Q0,43.1,80.4,3e-2,6.4e-4,"cx0_1: 1.2e-2"\n'
        'Q1,57,44.2,5e-2,6.2e-4,"cx1_0: 1.2e-2, cx1_2: 1.1e-2"\nQ2,50,0,0.1,0,cx2_1: 1.1e-2',
    )
    assert (old.gates, [c.gate_error for c in old.couplers]) == ("sx_cx", [0.012, 0.011])
    assert [(q.t2_us, q.gate_error) for q in old.qubits[1:]] == [(44.2, 6.2e-4), (None, None)]
    # The neighbour alone names a coupler, and a spreadsheet has made times of the lone entries.
    new = load(
        tmp_path,
        "Qubit,T2 (ms),RZZ error,CZ error,Gate length (ns),MEASURE_2 error,MEASURE error,"
        "Operational\n"
        "0,0.1,1:0.5,01:00.0,0.0888,0.3,0.01,Yes\n"
        "1,0.2,0:0.5;2:0.5,0:0.003;2:0.004,0:68;2:68,0.3,0.02,Yes\n"
        "2,,1:0.5,0.000694,2:08:00,0.3,0.03,No",
    )
    assert [(c.gate_error, c.one_way) for c in new.couplers] == [(0.003, False), (0.004, False)]
    assert [(q.t2_us, q.readout_error, q.dead) for q in new.qubits[1:]] == [
        (200, 0.02, False),
        (None, 0.03, True),
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "cp932"])
def test_ibms_table_after_a_spreadsheet(tmp_path, encoding):
    rows = list(csv.reader(TABLE_2025.read_text("utf-8").splitlines()))
    saved = [[c.replace(".", ",").replace("true", "WAHR") for c in row[::-1]] for row in rows]
    lines = [";".join(f'"{c}"' if ";" in c else c for c in row) for row in saved]
    text = "\r\n".join(["Calibration of 1 May;;", "", lines[0], *lines[:0:-1], "Mean;;0,1"])
    assert load(tmp_path, text, encoding) == load_device(TABLE_2025)


def test_units_in_a_row_of_their_own_or_in_wide_brackets(tmp_path):
    for headings in ("Qubit,T2,CZ error\n-,ms,%", "Qubit,T2\uff08ms\uff09,CZ error (%)"):
        device = load(tmp_path, headings + "\n0,0.1,0_1:0.3\n1,0.2,1_0:0.3")
        assert (device.by_id[1].t2_us, device.couplers[0].gate_error) == (200, 0.003)
    with pytest.raises(InputError, match="gate errors are empty"):
        load(tmp_path, "Qubit,T2,CZ error\n0,100,\n1,200,")


def test_the_sample_edge_lists_are_lines_of_three():
    for name in ("dated", "named", "weighted"):
        assert nx.is_isomorphic(load_device(DATA / f"edges_{name}.txt").graph(), nx.path_graph(3))


def test_ibms_table_as_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(TABLE_2025.read_text("utf-8").splitlines()):
        book.active.append(
            [json.loads(c) if c[0] in "0123456789t" and ":" not in c else c for c in row]
        )
    book.save(path := tmp_path / TABLE_2025.with_suffix(".xlsx").name)
    assert load_device(path) == load_device(TABLE_2025)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("95.5", "95.512.345", "line 3, column 'T2 .us.'.*too long"),
        ("95.5", "May-95", "line 3.*no number"),
        ("0.016", "1.6", "line 2.*no probability"),
        ("2_1:0.008", "0_1:0.008", "no coupler of qubit 2"),
        ("2_1:0.008", "2_7:0.008", "qubit 7, which has no row"),
        ("2_1:0.008", "01:00.0", "time of day"),
        (":0.008,2_1:500", ":0.0", "line 4 has 13 cells"),
        ("\n1,180", "\n0,180", "earlier row"),
        ("\n2,150", "\n#REF!,150", "no qubit's id"),
        ("ECR error", "Other", "no column of two-qubit gate errors"),
        ("Frequency (GHz)", "T2 (ms)", "mean the same"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TABLE_2023.read_text("utf-8").replace(old, new))


def test_ibms_properties_and_zz_that_is_zero_or_ambiguous():
    device = load_device(DATA / "ibm_properties.json")
    assert ([q.t2_us for q in device.qubits], device.by_pair[0, 1].gate_error) == ([120, 90], 0.003)
    gates = [
        {"gate": "cz", "qubits": pair, "parameters": []}
        for pair in [(0, 1), (7, 17), (7, 71), (10, 11)]
    ]
    zz = {"zz_01": 0, "zz_717": 1e-5, "zz_1110": 2e-5}
    general = [{"name": name, "value": value, "unit": "GHz"} for name, value in zz.items()]
    data = {"backend_name": "x", "qubits": [[]] * 72, "gates": gates, "general": general}
    assert [c.zz_khz for c in device_from(data).couplers] == [None, None, None, 20]


def test_properties_give_what_their_backend_gives():
    backend = fake("FakeCairoV2")  # has both CX and ECR
    live = device_from(backend)
    saved = device_from(json.dumps(backend.properties().to_dict(), default=str))
    assert saved.couplers == live.couplers == device_from(backend.properties()).couplers
    assert saved.qubits == tuple(q.model_copy(update={"position": None}) for q in live.qubits)
    assert {c.gate for c in live.couplers} == {None, "cx"}
    assert len(live.couplers) == 28


def test_sherbrookes_zz_has_the_sign_of_its_hamiltonian():
    qutip, properties = pytest.importorskip("qutip"), fake("FakeSherbrooke").properties()
    listed = {entry.name: entry.value for entry in properties.general}
    a = [qutip.destroy(3) & qutip.qeye(3), qutip.qeye(3) & qutip.destroy(3)]
    device, ratios = load_device("ibm_sherbrooke"), []
    for coupler in filter(lambda c: c.zz_khz, device.couplers):
        j, k = coupler.qubits
        ghz = listed.get(f"jq_{j}{k}") or listed[f"jq_{k}{j}"]
        hamiltonian = ghz * (a[0].dag() * a[1] + a[1].dag() * a[0])
        for q, b in zip((j, k), a, strict=True):
            f, alpha = (properties.qubit_property(q, n)[0] for n in ("frequency", "anharmonicity"))
            hamiltonian += (f * b.dag() * b + alpha / 2 * b.dag() ** 2 * b**2) / 1e9
        energies, states = np.linalg.eigh(hamiltonian.full())
        e00, e01, e10, e11 = energies[abs(states[[0, 1, 3, 4]]).argmax(axis=1)]
        ratios.append(coupler.zz_khz / ((e11 - e10 - e01 + e00) * 1e6))
    assert len(ratios) == 140
    assert np.percentile(ratios, [5, 95]) == pytest.approx([1, 1], abs=0.05)
    assert device.limits.circuits_per_job is None


@pytest.mark.parametrize("gates", [("ecr", "cx", "cx"), ("cz", "ecr", "cx")])
def test_each_coupler_runs_its_own_gate(gates, tmp_path):
    qiskit = pytest.importorskip("qiskit")
    library = qiskit.circuit.library.get_standard_gate_name_mapping()
    target = qiskit.transpiler.Target(num_qubits=4)
    for name in ("sx", "x", "rz", "measure", "delay"):
        target.add_instruction(library[name], {(q,): None for q in range(4)})
    ways = [(0, 1), (2, 1), (2, 3)]
    for name in set(gates):
        own = {way: None for way, gate in zip(ways, gates, strict=True) if gate == name}
        target.add_instruction(library[name], own)
    device = device_from(target)
    assert [(c.qubits, c.usable) for c in device.couplers] == [(way, True) for way in ways]
    device = device.model_copy(
        update={"qubits": tuple(q.model_copy(update={"t2_us": 80}) for q in device.qubits)}
    )
    save_device(device, tmp_path / "chip.json")
    assert json.loads((tmp_path / "chip.json").read_text())["format_version"] == 2
    ghzsense.save_run(tmp_path / "run", make_plan(tmp_path / "chip.json", design="pairs"))
    plan, used = ghzsense.load_run(tmp_path / "run")[0], set()
    # The same plan on a chip with CX throughout must have the same outcomes.
    plain = [c.model_copy(update={"gate": None}) for c in device.couplers]
    plain = plan.model_copy(
        update={"device": device.model_copy(update={"gates": "sx_cx", "couplers": plain})}
    )
    ends = [i for i, s in enumerate(plan.settings) if any(b.qubits == (0, 3) for b in s.blocks)]
    across = [name for name, probe in plan.probes.items() if probe.setting in ends]
    for probe in across[:2]:
        circuits = [qiskit.qasm3.loads(ghzsense.to_qasm(p, probe)) for p in (plan, plain)]
        for op in circuits[0].data:
            qubits = tuple(circuits[0].find_bit(q).index for q in op.qubits)
            assert op.name == "barrier" or target.instruction_supported(op.name, qubits)
            used.add(op.name)
        states = [
            qiskit.quantum_info.Statevector(c.remove_final_measurements(inplace=False))
            for c in circuits
        ]
        assert states[0].probabilities() == pytest.approx(states[1].probabilities(), abs=1e-9)
    assert used >= set(gates)
    assert len(ghzsense.simulate(plan, {}).counts) == len(plan.probes)


def test_a_fidelity_of_zero_means_not_measured():
    data = document("rigetti_zero_fidelity.json")
    data["standardized"]["oneQubitProperties"]["0"]["oneQubitFidelity"][2]["fidelity"] = 0
    data["standardized"]["twoQubitProperties"]["0-1"]["twoQubitGateFidelity"][0]["fidelity"] = 0
    device = device_from(data)
    assert [q.gate_error for q in device.qubits] == [0.003, 0.001, 0.004]
    assert [c.gate_error for c in device.couplers] == [None, 0.015]
    assert list(device.graph().edges) == [(0, 1), (1, 2)]
    data["standardized"]["twoQubitProperties"]["0-1"]["twoQubitGateFidelity"][0]["fidelity"] = 98.5
    with pytest.raises(InputError, match=r"a fidelity is 98\.5"):
        device_from(data)


def test_a_coupler_with_only_iswap_gets_no_cz():
    data = document("rigetti_iswap.json")
    data["paradigm"]["nativeGateSet"].append("cz")
    listed = data["standardized"]["twoQubitProperties"]["0-1"]["twoQubitGateFidelity"]
    listed.append({"gateName": "CZ", "fidelity": 0.9})
    found = [(c.gate, c.gate_error, c.usable) for c in device_from(data).couplers]
    assert found == [(None, 0.1, True), ("iswap", 0.015, False)]


def test_chips_without_a_usable_gate_refuse_the_designs_that_need_one():
    qiskit, google = pytest.importorskip("qiskit"), pytest.importorskip("cirq_google")
    line = qiskit.transpiler.CouplingMap.from_line(3)
    names = ["rz", "sx", "x", "measure", "delay", "iswap"]
    target = qiskit.transpiler.Target.from_configuration(names, 3, line)
    for chip in (DATA / "rigetti_iswap.json", target, google.Sycamore23):
        device = device_from(chip)
        assert device.couplers and "iswap" in device.describe_gates()
        for design in ("ghz", "pairs"):
            with pytest.raises(InputError, match=r"no two-qubit gate.*iswap.*--design parallel"):
                make_plan(device, design=design)


def test_rigettis_isa():
    data = document("rigetti_isa.json")
    assert list(device_from(data).graph().edges) == [(0, 1)]

    def operation(name, measure, values):
        sites = [
            {"node_ids": list(on), "characteristics": [{"name": measure, "value": value}]}
            for on, value in values.items()
        ]
        return {"name": name, "sites": sites}

    data["architecture"] = {
        "nodes": [{"node_id": q} for q in (0, 1, 2, 10)],
        "edges": [{"node_ids": edge} for edge in [(0, 1), (1, 2), (2, 10)]],
    }
    data["instructions"] = [
        operation("MEASURE", "fRO", {(0,): 0.97, (1,): 0.96, (2,): 0.95}),
        operation("CZ", "fCZ", {(1, 0): 0.98}),
        operation("XY", "fXY", {(0, 1): 0.99, (1, 2): 0.97}),
    ]
    together = [{"name": "fRB", "node_ids": [q], "value": f} for q, f in [(0, 0.997), (1, 0)]]
    data["benchmarks"] = [
        operation("FreeInductionDecay", "T2", {(0,): 2e-5}),
        operation("randomized_benchmark_1q", "fRB", {(0,): 0.999, (1,): 0.998}),
        {
            "name": "randomized_benchmark_simultaneous_1q",
            "sites": [{"node_ids": [0, 1], "characteristics": together}],
        },
    ]
    device = device_from(data)
    assert (device.name, device.vendor, device.by_id[0].t2_star_us) == ("Example-2", "rigetti", 20)
    assert [(q.gate_error, q.readout_error) for q in device.qubits[:2]] == [
        (3e-3, 0.03),
        (2e-3, 0.04),
    ]
    assert [q.dead for q in device.qubits] == [False, False, False, True]
    assert [(c.gate, c.gate_error, c.usable) for c in device.couplers] == [
        (None, 0.02, True),
        ("xy", 0.03, False),
        (None, None, False),
    ]


def test_iqms_metrics_and_qibolabs_calibration():
    data = document("iqm_quality_metrics.json")
    field = "characterization.model.QB2.t2_echo_time"
    data["observations"].append({"dut_field": field, "value": 1, "invalid": True})
    iqm = device_from(data)
    assert [(q.label, q.qasm_index, q.t2_us) for q in iqm.qubits] == [
        ("QB1", 0, 19),
        ("QB2", 1, None),
    ]
    assert (iqm.gates, iqm.by_pair[1, 2].gate_error) == ("prx_cz", 0.012)
    data = document("qibolab_calibration.json")
    data["single_qubits"]["0"]["readout"] = {"fidelity": 0.9}
    lab = device_from(data)
    assert [(q.t1_us, q.t2_star_us, q.readout_error) for q in lab.qubits] == [
        (25, 9, 0.05),
        (21, 8, 0),
    ]
    assert lab.by_pair[0, 1].gate_error == 0.03


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            (DATA / "profile_comment.json").read_text(),
            "line 1.*JSON has no comments",
        ),
        ('Chip 7\n{"name": "x"}', "text before the JSON"),
        ('{"name": "x" // mine\n}', "column 14.*JSON has no comments"),
        ('{"name": "x",\n}', "comma before a closing bracket"),
        ("{'name': 'x'}", "as Python prints it"),
        ('{"backend_name": "x", "n_qubits": 5}', "IBM's backend configuration.*properties"),
        ('{"qubits": ["QB1"], "connectivity": []}', "IQM's architecture.*quality metrics"),
        ('{"1Q": {}, "2Q": {}}', "pyQuil's compiler ISA"),
        (cirq.to_json(cirq.LineQubit(0)), "a Cirq object"),
        (json.dumps(nx.node_link_data(nx.path_graph(2), edges="edges")), "a graph as networkx"),
        ('{"00": 12, "11": 7}', "the keys '00', '11'.*smallest profile"),
    ],
)
def test_other_forms_are_named_with_the_way_in(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text, name="chip.json")


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("T2 (seconds)", "0.00014"),
        ("T2/ms", "0.14"),
        ("T2 in µs", "140"),
        ("T2E (microseconds)", "140"),
        ("T2* (us),T2 (us)", "9,140"),
    ],
)
def test_t2_under_a_heading_that_a_user_has_changed(tmp_path, headings, cells):
    text = f"Qubit,T1 (us),{headings},CZ error\n0,200,{cells},0_1:0.003\n1,200,{cells},1_0:0.003"
    assert [q.t2_us for q in load(tmp_path, text).qubits] == [140, 140]


@pytest.mark.parametrize(("old", "new"), [("T2 (us)", "T2 mean (us)"), ("CZ error", "2Q error")])
def test_a_heading_that_is_nearly_understood_is_named(tmp_path, old, new):
    with pytest.raises(InputError, match=new[:7]):
        load(tmp_path, TABLE_2025.read_text(encoding="utf-8").replace(old, new))


def test_ibms_table_from_a_spreadsheet_that_expected_semicolons(tmp_path):
    lines = TABLE_2025.read_text(encoding="utf-8").splitlines()
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line.replace('"', "", 2).split(";"))
    book.save(tmp_path / "chip.xlsx")
    found, clean = load_device(tmp_path / "chip.xlsx"), load_device(TABLE_2025)
    assert (found.qubits, found.couplers) == (clean.qubits, clean.couplers)
