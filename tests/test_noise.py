"""The noise file, its merging with a profile, planted pairs and the true values."""

import json
import re
from pathlib import Path

import cirq
import networkx as nx
import numpy as np
import pytest
from scipy import stats

from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.noise import Noise, load_noise
from ghzsense.planning.planner import make_plan
from ghzsense.simulation.planting import plant_pairs
from ghzsense.simulation.resolve import DEFAULT_T2_US, resolve
from ghzsense.simulation.sampler import ProbeSampler
from ghzsense.simulation.truth import true_values
from tests.master_equation import KHZ, evolve, frequency_per_us, liouvillian

CHIP = Device(
    name="chip",
    qubits=[
        {"id": 3, "t1_us": 100, "t2_us": 40, "readout_1_to_0": 0.03, "gate_error": 0.001},
        {"id": 5, "t1_us": 10, "t2_us": 30, "detuning_khz": 4},
        {"id": 8, "t2_us": 80, "t2_star_us": 20},
        {"id": 9},
    ],
    couplers=[
        {"qubits": [3, 5], "zz_khz": 60, "gate_error": 0.01},
        {"qubits": [5, 8], "zz_khz": 10, "dead": True},
    ],
)
DATA = Path(__file__).parent / "data"
IDS = (3, 5, 8, 9)
# Every field of format 1. This must load for ever.
RELEASED = """{"format_version": 1, "description": "all fields", "perfect": true,
 "every_qubit": {"t1_us": 90, "slow_khz": 3, "gate_error": 0.001},
 "every_coupler": {"zz_khz": 50, "gate_error": 0.01},
 "qubits": [3, {"id": 5, "detuning_khz": -20, "readout_0_to_1": 0.01, "readout_1_to_0": 0.03}],
 "matrix_per_us": [[0.01, 0.002], [0.002, 0.02]], "imaginary_per_us": [[0, 0.001], [-0.001, 0]],
 "pairs": [{"qubits": [3, 5], "slow_correlation": 0.5, "readout_crosstalk": 0.02, "zz_khz": 7}],
 "slow_time_us": 30}"""


def test_the_profile_fills_what_is_left_out():
    physics = resolve(Noise(), CHIP, IDS)
    assert physics.white.diagonal() == pytest.approx([0.01, 0, 1 / 160, 1 / (2 * DEFAULT_T2_US)])
    assert physics.readout[0].tolist() == [0, 0.03]
    assert physics.gate_errors[5, 3] == 0.01
    assert [re.search(r"qubit \d", note)[0] for note in physics.notes] == ["qubit 9", "qubit 5"]
    truth = true_values(None, CHIP, IDS, 20.0, "ramsey")
    assert truth.zz_khz[1].tolist() == pytest.approx([60, 0, 10, 0])
    assert truth.decay_per_us([0, 0, 1, 0]) == pytest.approx(1 / 20)  # T2*
    assert true_values(None, CHIP, IDS, 20.0).decay_per_us(np.eye(4)) == pytest.approx(
        [1 / 40, 1 / 20, 1 / 80, 1 / DEFAULT_T2_US]
    )


def test_own_entries_win_over_blanket_ones_and_zero_is_a_value():
    noise = Noise(
        every_qubit={"t2_us": 10, "detuning_khz": 1},
        every_coupler={"zz_khz": 2},
        qubits=[{"id": 8, "dephasing_per_us": 0, "detuning_khz": 0}],
        pairs=[{"qubits": [5, 3], "zz_khz": 0}],
    )
    truth = true_values(noise, CHIP, IDS)
    assert truth.matrix_per_us.diagonal() == pytest.approx([0.05, 0.05, 0, 0.05])
    assert truth.detuning_khz == pytest.approx([1, 1, 0, 1])
    assert truth.zz_khz[1] == pytest.approx([0, 0, 2, 0])


def test_perfect_hardware_has_nothing_else():
    physics = resolve(Noise(perfect=True), CHIP, IDS)
    for name in ("white", "slow", "relaxation", "detuning", "coupling", "readout"):
        assert not getattr(physics, name).any()
    assert not any(physics.gate_errors.values())


def test_decay_and_frequency_agree_with_qutip_for_some_of_the_qubits():
    rng = np.random.default_rng(0)
    f = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    matrix = 0.002 * f @ f.conj().T
    zz = np.zeros((4, 4))
    zz[0, 1], zz[1, 2], zz[0, 3] = 30, 30, -17
    noise = Noise(
        perfect=True,
        every_qubit={"detuning_khz": 9},
        every_coupler={"zz_khz": 30},
        qubits=IDS,
        pairs=[{"qubits": [9, 3], "zz_khz": -17}],
        matrix_per_us=matrix.real,
        imaginary_per_us=matrix.imag,
    )
    truth = true_values(noise, CHIP, IDS[:3], 2.0, "ramsey")
    # The last qubit rests in |0⟩: only even indices.
    exact = evolve(np.ones((16, 16)), liouvillian(matrix, zz, [9] * 4), 2.0)[::2, ::2]
    bits = np.arange(8)[:, None] >> np.array([2, 1, 0]) & 1
    a, b = np.broadcast_arrays(bits[:, None], bits)
    rates = 1j * frequency_per_us(truth, a, b) - truth.decay_per_us(b - a)
    assert np.allclose(np.exp(2.0 * rates), exact)


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
@pytest.mark.parametrize("slow_time_us", [2.0, 40.0, 2e4, None])
def test_slow_noise_agrees_with_its_double_integral(sequence, slow_time_us):
    t = (np.arange(1000) + 0.5) * 0.02
    sign = np.where(t > 10, -1 if sequence == "echo" else 1, 1)
    kernel = np.exp(-np.abs(t[:, None] - t) / (slow_time_us or np.inf))
    variance = (5 * KHZ * 0.02) ** 2 * (sign @ kernel @ sign)
    noise = Noise(perfect=True, every_qubit={"slow_khz": 5}, slow_time_us=slow_time_us)
    truth = true_values(noise, CHIP, [3], 20.0, sequence)
    assert 20 * truth.decay_per_us([1]) == pytest.approx(variance / 2, rel=1e-3, abs=1e-12)


def test_a_released_file_loads_and_round_trips(tmp_path):
    path = tmp_path / "noise.json"
    path.write_text(RELEASED, encoding="utf-16")
    noise = load_noise(path)
    truth = true_values(noise, CHIP, (5, 3))
    assert truth.pairs == {(5, 3): 0.002}
    assert truth.imaginary_per_us[0, 1] == -0.001
    path.write_text(json.dumps(noise.as_dict()))
    assert load_noise(path) == noise


def test_a_released_file_gives_the_channel_that_it_gave_then():
    """The release wrote the file, and its simulator gave the values and the counts."""
    noise = DATA / "noise-v1.json"
    then = json.loads((DATA / "noise-v1-results.json").read_text(encoding="utf-8"))
    device = load_device("line-3")
    assert load_noise(noise).as_dict() == json.loads(noise.read_text(encoding="utf-8"))
    for sequence, values in then["true_values"].items():
        truth = true_values(noise, device, range(3), 12, sequence)
        for name, value in values.items():
            assert getattr(truth, name) == pytest.approx(np.array(value))
    sampler = ProbeSampler(device, noise, seed=0)
    for run in then["runs"]:
        circuit = cirq.read_json(json_text=json.dumps(run["circuit"]))
        now = sampler.run(circuit, repetitions=sum(run["counts"])).measurements["m"] @ [4, 2, 1]
        assert stats.chi2_contingency([np.bincount(now), run["counts"]]).pvalue > 1e-4


def test_the_manuals_noise_files_are_valid():
    manual = (Path(__file__).parents[1] / "docs" / "simulation.md").read_text(encoding="utf-8")
    examples = re.findall(r"```json\n(.*?)```", manual, re.DOTALL)
    device = make_plan("grid-3x3", settings=1).device
    truths = [true_values(json.loads(e), device, range(9), 20, "ramsey") for e in examples]
    assert [len(truth.pairs) for truth in truths] == [2, 1, 36, 2]


def test_the_manual_lists_every_field_of_a_noise_file():
    manual = (Path(__file__).parents[1] / "docs" / "simulation.md").read_text(encoding="utf-8")
    schema = Noise.model_json_schema()
    fields = {name for part in (schema, *schema["$defs"].values()) for name in part["properties"]}
    assert not {name for name in fields if f"`{name}`" not in manual}


def pair(j, k, **values):
    return {"qubits": [j, k], **values}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ([], "expected a JSON object"),
        ({"format_version": 3, "new": 1}, "Upgrade"),
        ({"qubits": [{"id": 3, "t2": 4}]}, "t2: unknown field"),
        ({"qubits": [3, 3]}, "qubit 3 is listed twice"),
        ({"qubits": [4]}, "chip has no qubit 4"),
        ({"every_qubit": {"t1_us": 0}}, "t1_us"),
        ({"every_qubit": {"t2_us": 1, "dephasing_per_us": 1}}, "not both"),
        ({"pairs": [pair(3, 3)]}, "with itself"),
        ({"pairs": [pair(3, 8), pair(8, 3)]}, "listed twice"),
        ({"pairs": [pair(3, 8, correlation=35)]}, "correlation"),
        ({"pairs": [pair(3, 8, gate_error=0.1)]}, "no coupler"),
        ({"pairs": [pair(3, 5, correlation=0.1)]}, "semidefinite on qubit.*Relaxation"),
        ({"pairs": [pair(8, 9, imaginary_per_us=0.1)]}, "semidefinite on qubits 8, 9"),
        ({"pairs": [pair(3, 8, slow_correlation=0.5)]}, "no such noise on qubit 3"),
        ({"perfect": True, "pairs": [pair(3, 8, correlation=0.5)]}, "Give t2_us"),
        ({"matrix_per_us": [[1]]}, 'needs "qubits"'),
        ({"qubits": [3, 5], "matrix_per_us": [[1]]}, "2 × 2"),
        ({"qubits": [3, 5], "matrix_per_us": [[1, 1], [0, 1]]}, "must be symmetric"),
        ({"qubits": [3, 5], "imaginary_per_us": [[0, 1], [1, 0]]}, "antisymmetric"),
        ({"qubits": [8, 9], "matrix_per_us": [[1, 2], [2, 1]]}, "semidefinite on qubits 8, 9"),
        ({"qubits": [9], "matrix_per_us": [[-1]]}, "semidefinite on qubit 9"),
        ({"qubits": [{"id": 3, "t2_us": 9}], "matrix_per_us": [[1]]}, "already"),
        (
            {
                "every_qubit": {"slow_khz": 1},
                "pairs": [pair(j, k, slow_correlation=-0.9) for j, k in [(3, 5), (5, 8), (3, 8)]],
            },
            "slow correlations are not positive semidefinite",
        ),
    ],
)
def test_bad_files_get_a_message_that_names_them(tmp_path, content, cause):
    path = tmp_path / "bad.json"
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"bad.json: .*{cause}"):
        true_values(path, CHIP, [3])


def test_a_complex_matrix_is_not_cut_to_its_real_part():
    with pytest.raises(InputError, match="matrix_per_us"):
        true_values({"qubits": [3], "matrix_per_us": np.array([[1 + 1j]])}, CHIP, [3])


@pytest.mark.parametrize("perfect", [False, True])
def test_planted_pairs_have_the_asked_correlation(perfect):
    plan = make_plan("ibm_kingston", qubits="0-15", settings=1)
    graph, seen = nx.Graph(c.qubits for c in plan.device.couplers), set()
    profile = true_values(None, plan.device, plan.qubits).matrix_per_us.diagonal()
    for seed in range(10):
        noise = plant_pairs(plan, 3, 0.4, seed, distant=True, perfect=perfect)
        assert noise == plant_pairs(plan, 3, 0.4, seed, distant=True, perfect=perfect)
        truth = true_values(noise, plan.device, plan.qubits)
        assert truth.matrix_per_us.diagonal() == pytest.approx(profile)
        assert len(truth.pairs) == 3 == len({q for p in truth.pairs for q in p}) / 2
        for j, k in truth.pairs:
            assert nx.shortest_path_length(graph, j, k) >= 3
            seen.add(round(truth.correlations[plan.column[j], plan.column[k]], 9))
    assert seen == {-0.4, 0.4}


def test_planting_takes_what_the_chip_allows():
    plan = make_plan("line-4", settings=1)
    for seed in range(5):
        noise = plant_pairs(plan, 2, 1.0, seed, distant=True)
        assert list(true_values(noise, plan.device, plan.qubits).pairs) == [(0, 2), (1, 3)]
    with pytest.raises(InputError, match="at most 2"):
        plant_pairs(plan, 3, 0.5, 0)
    with pytest.raises(InputError, match="correlation must"):
        plant_pairs(plan, 1, 35, 0)
    with pytest.raises(InputError, match=r"Only 1 .*relaxation"):
        plant_pairs(make_plan(CHIP, design="parallel"), 2, 0.5, 0)
