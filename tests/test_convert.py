"""Converters, checked against the vendors' own objects and files."""

import json
import runpy
from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import pytest

from ghzsense.devices.convert import device_from
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError

BUILD = runpy.run_path(str(Path(__file__).resolve().parents[1] / "hardware_profiles" / "build.py"))


@pytest.fixture(scope="module")
def sherbrooke():
    return pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeSherbrooke()


def test_a_qiskit_backend_keeps_its_calibration_and_directions(sherbrooke):
    device, properties = device_from(sherbrooke, name="today"), sherbrooke.properties()
    assert (device.name, device.vendor, device.gates) == ("today", "ibm", "sx_ecr")
    assert device.one_way == set(sherbrooke.coupling_map.get_edges())
    assert device.timing.wait_step_ns == 32
    for qubit in device.qubits:
        assert qubit.t2_us == pytest.approx(properties.t2(qubit.id) * 1e6, rel=1e-5)
        wrong_one, _ = properties.qubit_property(qubit.id, "prob_meas1_prep0")
        assert qubit.readout_0_to_1 == pytest.approx(wrong_one, rel=1e-5)
    for coupler in device.couplers:
        error = properties.gate_error("ecr", coupler.qubits)
        assert coupler.gate_error == pytest.approx(error, rel=1e-5)
    assert device.by_pair[62, 72].zz_khz == pytest.approx(60.6958)
    assert device_from(sherbrooke.target).by_pair.keys() == device.by_pair.keys()


def test_a_target_that_cannot_wait_or_turn_a_qubit_is_refused():
    qiskit = pytest.importorskip("qiskit")
    line = qiskit.transpiler.CouplingMap.from_line(3, bidirectional=False)
    for gates, message in [(["sx"], "no delay"), (["delay"], "hold no set")]:
        target = qiskit.transpiler.Target.from_configuration(
            ["rz", "x", "cz", "measure", *gates], 3, line
        )
        with pytest.raises(InputError, match=message):
            device_from(target)
    assert device_from(line).one_way == {(0, 1), (1, 2)}


def test_a_cirq_device_keeps_its_grid_and_calibration():
    engine = pytest.importorskip("cirq_google").engine
    willow = engine.create_device_from_processor_id("willow_pink")
    calibration = engine.load_median_device_calibration("willow_pink")
    device = device_from(willow, calibration=calibration)
    grid = {q.id: cirq.GridQubit(int(q.position[1]), int(q.position[0])) for q in device.qubits}
    pairs = {frozenset(grid[q] for q in coupler.qubits) for coupler in device.couplers}
    assert pairs == willow.metadata.qubit_pairs
    for qubit in device.qubits:
        (t1_us,) = calibration["single_qubit_idle_t1_micros"][grid[qubit.id],]
        (wrong_zero,) = calibration["single_qubit_p11_error"][grid[qubit.id],]
        assert (qubit.t1_us, qubit.readout_1_to_0) == pytest.approx((t1_us, wrong_zero), rel=1e-5)
        assert qubit.t2_us is None
    assert device.timing.max_wait_us < 40
    assert device_from(willow).qubits[0].t1_us is None
    with pytest.raises(InputError, match="calibration is of other qubits"):
        device_from(willow, calibration=engine.load_median_device_calibration("rainbow"))


def test_line_qubits_keep_their_numbers():
    class Bench(cirq.Device):
        qubits = cirq.LineQubit.range(3, 6)
        metadata = cirq.DeviceMetadata(qubits, nx.path_graph(qubits))

    device = device_from(Bench())
    assert (device.vendor, sorted(device.graph().edges)) == ("generic", [(3, 4), (4, 5)])


@pytest.mark.parametrize("name", BUILD["BRAKET"])
def test_the_bundled_braket_chips_come_from_the_converter(real_data, name):
    converted = device_from(real_data / "devices" / BUILD["BRAKET"][name], name=name)
    bundled = load_device(name)
    assert converted.model_dump(exclude={"source"}) == bundled.model_dump(exclude={"source"})


def test_iqms_two_t2s_are_told_apart_and_its_indices_follow_a_lost_qubit(real_data):
    data = json.loads((real_data / "devices" / BUILD["BRAKET"]["iqm_garnet"]).read_text())
    first = device_from(json.dumps(data)).by_id[1]
    assert (first.t2_us, first.t2_star_us) == pytest.approx((15.8237, 8.35332))
    assert (first.readout_0_to_1, first.readout_1_to_0) == (0.0107, 0.0132)
    graph = data["paradigm"]["connectivity"]["connectivityGraph"]
    del graph["7"], data["standardized"]["oneQubitProperties"]["7"]
    for neighbours in graph.values():
        neighbours[:] = [q for q in neighbours if q != "7"]
    assert [device_from(data).by_id[q].qasm_index for q in (6, 8)] == [5, 6]


def test_braket_couplers_that_are_left_out_or_marked_with_a_half_are_dead():
    assert load_device("iqm_emerald").by_pair[10, 18].dead
    cepheus = load_device("rigetti_cepheus")
    assert 8 not in cepheus.by_id
    assert {c.dead for c in cepheus.couplers if c.gate_error == 0.5} == {True}


def test_another_makers_chip_on_braket_is_marked_as_unable_to_wait():
    paradigm = {"qubitCount": 4, "connectivity": {"fullyConnected": True, "connectivityGraph": {}}}
    device = device_from({"paradigm": paradigm})
    assert (device.vendor, len(device.couplers)) == ("braket", 6)


def test_a_graph_keeps_its_attributes_directions_and_lone_qubits():
    graph = nx.DiGraph([(0, 3), (3, 0)])
    graph.add_edge(7, 3, zz_khz=np.float64(5), weight=2)
    graph.add_node(np.int64(9), t2_us=30, pos=np.array([1.0, 2.0]), colour="red")
    device = device_from(graph)
    assert device.one_way == {(7, 3)}
    assert device.by_pair[3, 7].zz_khz == 5
    assert (device.by_id[9].t2_us, device.by_id[9].position) == (30, (1, 2))


def test_named_nodes_are_numbered_in_order():
    device = device_from([("Q10", "Q2"), ("Q2", "Q1")])
    assert [qubit.label for qubit in device.qubits] == ["Q1", "Q2", "Q10"]
    grid = device_from(nx.grid_2d_graph(2, 11))
    assert grid.by_pair.keys() == load_device("grid-2x11").by_pair.keys()
    assert grid.by_id[21].position == (10, 1)
    assert list(device_from(np.array([[4.0, 2.0]])).by_id) == [2, 4]


@pytest.mark.parametrize(
    ("obj", "options", "message"),
    [
        (7.0, {}, "from a float"),
        ([], {}, "has no edges"),
        ([(0, 1, 2)], {}, "is no edge"),
        (["01"], {}, "is no edge"),
        ([(0, 1.5)], {}, "not a whole number"),
        ([(-1, 0)], {}, "greater than or equal to 0"),
        ([(0, 1)], {"calibration": {}}, "Only a Cirq device"),
        ([(0, 1)], {"name": ""}, "name"),
        (cirq.UNCONSTRAINED_DEVICE, {}, "lists no GridQubits"),
    ],
)
def test_what_cannot_be_converted_is_explained(obj, options, message):
    with pytest.raises(InputError, match=message):
        device_from(obj, **options)


def test_a_chips_own_graph_and_weighted_edges_convert():
    graph = load_device("iqm_garnet").graph()
    again = device_from(graph).graph()
    assert nx.utils.edges_equal(again.edges(data=True), graph.edges(data=True))
    assert dict(again.nodes(data="readout")) == pytest.approx(dict(graph.nodes(data="readout")))
    device = device_from([(0, 1, 0.5), (1, 2, {"zz_khz": 3})])
    assert [coupler.zz_khz for coupler in device.couplers] == [None, 3]
    with pytest.raises(InputError, match="marked one_way"):
        device_from([(0, 1, {"one_way": True})])
