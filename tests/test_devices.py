"""Profiles: bundled, generated, and in users' files."""

import json
import tomllib
from pathlib import Path

import networkx as nx
import pytest

from ghzsense import analyze, forecast, make_plan, simulate, write_csv
from ghzsense.devices.load import bundled_names, load_device, parse_device, save_device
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
DATA = Path(__file__).parent / "data" / "devices"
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
    ("content", "message"),
    [
        ("", "is empty"),
        ("hello", "neither a profile nor"),
        ('{"name": "x", "qubits": [', "not valid JSON"),
        ({**SMALLEST, "format_version": 3}, "Upgrade ghzsense"),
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


def test_control_characters_stop_at_the_profile(tmp_path):
    qubits = [{"id": 0, "label": "\x00"}, {"id": 1, "label": "Кубит\u200d"}]
    device = load(tmp_path, {"name": "a\x1b[2J\r\nb\x07", "source": "x\u202ey", "qubits": qubits})
    assert (device.name, device.source) == ("a b", "x y")
    assert [qubit.label for qubit in device.qubits] == ["?", "Кубит\u200d"]
    assert parse_device("0 1", "file", "a\tb").name == "a b"


def test_a_changed_copy_forgets_what_it_had_looked_up():
    device = load_device("line-3")
    assert (device.by_id[0].t2_us, len(device.by_pair)) == (100, 4)
    qubits = tuple(qubit.model_copy(update={"t2_us": 7}) for qubit in device.qubits)
    copy = device.model_copy(update={"qubits": qubits, "couplers": ()})
    assert (copy.by_id[0].t2_us, copy.by_pair, device.by_id[0].t2_us) == (7, {}, 100)


def test_both_format_versions_open_and_the_older_is_written_where_it_will_do(tmp_path):
    assert load_device(DATA / "profile-v2.json").by_pair[1, 2].gate == "cx"
    for name, version in (("profile-v1.json", 1), ("profile-v2.json", 2)):
        save_device(load_device(DATA / name), tmp_path / name)
        stored = json.loads((DATA / name).read_text("utf-8"))
        assert json.loads((tmp_path / name).read_text("utf-8")) == stored
        assert stored["format_version"] == version
    with pytest.raises(InputError, match="only the sx sets can mix"):
        load(tmp_path, {**SMALLEST, "couplers": [{"qubits": [0, 5], "gate": "ecr"}]})


def test_a_t2_in_seconds_gets_the_warning_alone():
    plan = make_plan(DATA / "t2_seconds.json", design="parallel")
    assert forecast(plan).warning_codes == ("t2_units",)


def test_a_chip_without_couplers_runs_in_parallel_and_its_name_stays_clean(tmp_path):
    qubits = [{"id": q, "t2_us": 40} for q in range(3)]
    device = load(tmp_path, {"name": "Чип\x07\x1b[31m7", "qubits": qubits})
    with pytest.raises(InputError, match=r"no two-qubit gate.*--design parallel"):
        make_plan(device, design="ghz")
    plan = make_plan(device, design="parallel")
    noise = {"pairs": [{"qubits": [0, 2], "correlation": 0.5}]}
    estimate = analyze(plan, simulate(plan, noise, seed=0))
    assert [pair.qubits for pair in estimate.pairs] == [(0, 2)]
    write_csv(estimate, tmp_path)
    assert "Чип 7" in (tmp_path / "summary.csv").read_text("utf-8")
