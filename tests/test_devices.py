"""Profiles: bundled, generated, and in users' files."""

import json
import tomllib
from pathlib import Path

import networkx as nx
import pytest

from ghzsense.devices.load import bundled_names, load_device, save_device
from ghzsense.errors import InputError

# Qubits and couplers, as the makers publish them. Cepheus has lost a corner qubit of its 108.
SIZES = {
    "google_willow": (105, 182),
    "ibm_berlin": (120, 218),
    "ibm_kingston": (156, 176),
    "ibm_sherbrooke": (127, 144),
    "iqm_emerald": (54, 90),
    "iqm_garnet": (20, 30),
    "rigetti_cepheus": (107, 193),
}
SMALLEST = {"name": "x", "qubits": [{"id": 0, "t2_us": 40}, {"id": 5}]}


def load(tmp_path, content, name="chip.txt", encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content)
    (tmp_path / name).write_bytes(text.encode(encoding))
    return load_device(str(tmp_path / name))


@pytest.mark.parametrize("name", bundled_names())
def test_a_bundled_chip_is_dated_credited_and_laid_out(name, tmp_path):
    device = load_device(name)
    assert (device.name, len(device.qubits), len(device.couplers)) == (name, *SIZES[name])
    assert "Apache-2.0" in device.source
    assert device.calibrated.startswith("202")
    assert len({qubit.position for qubit in device.qubits}) == len(device.qubits)
    for coupler in device.couplers:
        j, k = (complex(*device.by_id[q].position) for q in coupler.qubits)
        assert abs(j - k) == 1
    save_device(device, tmp_path / "copy.json")
    assert load_device(tmp_path / "copy.json").model_dump() == device.model_dump()


def test_faults_are_kept_out_of_the_graph():
    kingston, sherbrooke = load_device("ibm_kingston"), load_device("ibm_sherbrooke")
    assert [sum(not c.usable for c in d.couplers) for d in (kingston, sherbrooke)] == [7, 9]
    assert sum(qubit.t2_us is None for qubit in kingston.qubits) == 1
    assert sherbrooke.by_id[84].fault == "readout error 50%"
    assert sorted(map(len, nx.connected_components(sherbrooke.graph()))) == [1, 1, 2, 122]
    assert len(sherbrooke.one_way) == 144


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        ("line-5", nx.path_graph(5)),
        ("Ring_6", nx.cycle_graph(6)),
        ("grid-3x4", nx.grid_2d_graph(3, 4)),
        ("all-to-all-7", nx.complete_graph(7)),
    ],
)
def test_generated_chips_have_their_shape(name, graph):
    assert nx.is_isomorphic(load_device(name).graph(), graph)


def test_heavy_hex_is_connected_at_any_size_and_is_heron_at_156():
    assert load_device("heavy-hex-156").by_pair.keys() == load_device("ibm_kingston").by_pair.keys()
    for count in range(1, 130):
        graph = load_device(f"heavy-hex-{count}").graph()
        assert len(graph) == count
        assert nx.is_connected(graph)
        assert max(degree for _, degree in graph.degree) <= 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_smallest_profile_means_standard_gates_and_unknown_zz(tmp_path, encoding):
    couplers = [{"qubits": [0, 5]}, {"qubits": [5, 0]}]
    device = load(tmp_path, {**SMALLEST, "couplers": couplers}, encoding=encoding)
    assert (device.gates, device.one_way, device.by_pair[5, 0].zz_khz) == ("standard", set(), None)
    assert [qubit.t2_us for qubit in device.qubits] == [40, None]


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 12\n",
        "# my chip\r\n0,1\r\n\r\n1, 12,,  # weak\r\n",
        "Chip 7 couplers\nq1;q2\n0;1\n1;12",
        '"control"\t"target"\n"0"\t"1"\n1.0\t12.0',
        "0-1\n1 - 12\n12-1",
        "0 1 {}\n1 12 {'weight': 3}",
        "[[0, 1],\n [1, 12]]",
        "[(0, 1), (1, 12),]",
    ],
)
def test_edge_lists_as_people_write_them(tmp_path, text):
    device = load(tmp_path, text)
    assert device.name == "chip"
    assert [(c.qubits, c.one_way) for c in device.couplers] == [((0, 1), False), ((1, 12), False)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("hello", "neither a profile nor"),
        ("O 1\n1 2", "line 1, 'O 1', is no edge"),
        ("0 1\n1 two", "line 2"),
        ("0 1 0\n1 0 1\n0 1 0", "line 1"),
        ("0 1\n1.5 2", "line 2"),
        ("0;1\n2;1.000", "line 2"),
        ("a,b\n#N/A,1\n1,2", "line 2"),
        ("a,b\nabout 0,1\n1,2", "line 2"),
        ("0 1\n-1 2", "line 2"),
        ("0 1\n2 -1", "line 2"),
        ("[[0, 1], [1, 2]", "not a whole list"),
        ("3 3", "joins a qubit to itself"),
        ('{"name": "x", "qubits": [', "not valid JSON"),
        ({**SMALLEST, "format_version": 2}, "Upgrade ghzsense"),
        ({"name": "x", "qubits": [{"id": 0, "t2": 4}]}, r"qubits\[0\].t2: unknown field"),
        ({"name": "x", "qubits": [{"id": 0, "t2_us": -4}]}, "greater than 0"),
        ({"name": "x", "qubits": [{"id": 0}, {"id": 0}]}, "listed twice"),
        ({"name": "x", "qubits": [{"id": 0}, {"id": 1, "qasm_index": 0}]}, "every qubit or none"),
        ({**SMALLEST, "couplers": [{"qubits": [0, 1]}]}, "qubit 1, which is not listed"),
        (
            {**SMALLEST, "couplers": [{"qubits": [0, 5], "dead": True}, {"qubits": [5, 0]}]},
            "listed twice, with different values",
        ),
        ({"paradigm": {"qubitCount": 256}}, "not the Braket capabilities of a gate-based chip"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"chip.txt: .*{message}"):
        load(tmp_path, content)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean ibm_kingston"):
        load_device("kingston")
    with pytest.raises(InputError, match="1 to 100,000 qubits"):
        load_device("line-0")


def test_the_wheel_lists_every_bundled_profile():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    shipped = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    files = [f"hardware_profiles/{name}.json" for name in bundled_names()]
    assert shipped == {file: f"ghzsense/{file}" for file in files}
