"""Whole plans through `simulate`, and exported circuits through the Cirq sampler."""

import json
from dataclasses import replace

import cirq
import joblib
import numpy as np
import pytest
import sympy

import ghzsense.simulation.simulate as simulation
from ghzsense.cli import main
from ghzsense.compiler.native import compile_probe
from ghzsense.errors import InputError
from ghzsense.export.cirq_format import to_cirq
from ghzsense.model.noise import Noise
from ghzsense.planning.planner import make_plan
from ghzsense.simulation.noise_model import DephasingNoiseModel
from ghzsense.simulation.planting import plant_pairs
from ghzsense.simulation.sampler import ProbeSampler
from ghzsense.simulation.simulate import simulate
from ghzsense.simulation.truth import true_values
from ghzsense.storage.run import load_run
from tests.master_equation import frequency_per_us, histogram, p_value


@pytest.fixture(scope="module")
def plan():
    return make_plan("line-4", settings=6, shots=200_000)


def same(a, b):
    return np.array_equal(a.packed, b.packed) and np.array_equal(a.counts, b.counts)


def worst_pull(plan, batch, noise):
    """The roots' largest departure from the formulas for Γ and Ω, in standard errors."""
    pulls = []
    for id_, counts in batch.counts.items():
        probe = plan.probes[id_]
        setting = plan.settings[probe.setting]
        if len(setting.blocks) != 1:
            continue
        (block,) = setting.blocks
        truth = true_values(noise, plan.device, plan.qubits, probe.wait_us, plan.sequence)
        sign = dict(zip(block.qubits, block.signs, strict=True))
        a, b = (
            np.array([sign.get(q) == s or q in setting.ones for q in plan.qubits], dtype=int)
            for s in (-1, 1)
        )
        turn = frequency_per_us(truth, a, b) * (plan.sequence == "ramsey")
        z = np.exp((1j * turn - truth.decay_per_us(b - a)) * probe.wait_us)
        root = block.route.root
        expected = (z.real if probe.axis == "x" else z.imag) * (-1) ** (root in probe.flips)
        found = 1 - 2 * np.average(counts.bits()[:, plan.column[root]], weights=counts.counts)
        pulls.append((found - expected) / np.sqrt((1.01 - expected**2) / counts.shots))
    assert len(pulls) > 10
    return np.abs(pulls).max()


@pytest.mark.parametrize(
    ("options", "slow_time_us"),
    [({}, 10.0), ({"sequence": "ramsey"}, 10.0), ({"phases": True}, None)],
)
def test_roots_follow_the_true_values(options, slow_time_us):
    plan = make_plan("line-5", qubits=[0, 1, 3], settings=5, shots=500_000, **options)
    noise = Noise(
        every_qubit={"slow_khz": 6, "detuning_khz": 11},
        every_coupler={"zz_khz": 25},
        pairs=[
            {"qubits": [0, 3], "correlation": -0.6, "slow_correlation": 0.7, "zz_khz": 13},
            {"qubits": [1, 4], "imaginary_per_us": 0.003},
            {"qubits": [1, 0], "imaginary_per_us": 0.002},
        ],
        slow_time_us=slow_time_us,
    )
    batch = simulate(plan, noise)
    assert worst_pull(plan, batch, noise) < 4.5
    assert worst_pull(plan, batch, noise.model_copy(update={"pairs": ()})) > 8


def test_a_compiler_fault_shows_in_the_counts(plan, monkeypatch):
    def without_echo(plan, probe):
        circuit = compile_probe(plan, probe)
        waits = [i for i, layer in enumerate(circuit.layers) if layer[0].name == "wait"]
        if not waits:
            return circuit
        return replace(circuit, layers=circuit.layers[: waits[0] + 1] + circuit.layers[waits[1] :])

    noise = Noise(every_qubit={"detuning_khz": 20})
    assert worst_pull(plan, simulate(plan, noise), noise) < 4.5
    monkeypatch.setattr(simulation, "compile_probe", without_echo)
    assert worst_pull(plan, simulate(plan, noise), noise) > 20


def test_counts_depend_only_on_seed_and_circuit(plan, tmp_path):
    noise = plant_pairs(plan, 1, 0.5, 3)
    (tmp_path / "noise.json").write_text(json.dumps(noise.as_dict()))
    batch = simulate(plan, noise, seed=5)
    assert {id_: c.shots for id_, c in batch.counts.items()} == plan.shots
    assert Noise.model_validate(batch.truth) == noise
    assert "1 planted pair" in batch.origin
    some = [id_ for id_, probe in plan.probes.items() if probe.wait_us][:4]
    again = simulate(plan, tmp_path / "noise.json", seed=5, only=some)
    assert list(again.counts) == some
    assert all(same(again.counts[id_], batch.counts[id_]) for id_ in some)
    other = simulate(plan, noise, seed=6, only=some)
    # Shot by shot, since the counts of two outcomes are equal by chance about once in seventy.
    first, second = (each.jobs[0].results for each in (batch, other))
    assert not any(same(first[id_], second[id_]) for id_ in some)


def test_the_origin_names_the_file_in_one_plain_line(plan, tmp_path):
    path = tmp_path / "noise.json"
    path.write_text(json.dumps({"description": "two\nlines\x1b\0"}))
    assert simulate(plan, path, only=()).origin == f"simulated with seed 0 from {path} (two lines)"


def test_repeated_circuits_get_their_own_shots(plan):
    batch = simulate(plan)
    waited = [batch.jobs[0].results[id_] for id_, probe in plan.probes.items() if probe.wait_us]
    assert len({c.packed.tobytes() for c in waited}) == len(waited)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"only": ["g0_1"]}, "no circuit"), ({"seed": -1}, "seed"), ({"noise": [[1]]}, "a list")],
)
def test_bad_arguments(plan, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(plan, **options)


def test_the_semi_classical_treatment_is_declared():
    plan = make_plan("line-32", design="parallel", shots=20_000)
    chain = [{"qubits": [q, q + 2], "zz_khz": 5} for q in range(22)]
    dense = [{"qubits": [j, k], "zz_khz": 1} for j in range(32) for k in range(j)]
    assert any("semi-classically" in note for note in simulate(plan, {"pairs": dense}).notes)
    assert simulate(plan, {"pairs": chain}).notes == ()


@pytest.mark.parametrize("gates", ["standard", "sx_ecr", "phxz_cz", "prx_cz"])
def test_the_sampler_agrees_with_cirqs_density_matrix(plan, gates):
    device = plan.device.model_copy(update={"gates": gates})
    plan = make_plan(device, sequence="ramsey", settings=2, shots=50_000)
    rng = np.random.default_rng(0)
    f = rng.normal(size=(4, 3)) + 1j * rng.normal(size=(4, 3))
    matrix, zz = 0.001 * f @ f.conj().T, 30.0 * (np.eye(4, k=1) + np.eye(4, k=-1))
    noise = Noise(
        every_qubit={"detuning_khz": 7},
        every_coupler={"zz_khz": 30},
        qubits=range(4),
        matrix_per_us=matrix.real,
        imaginary_per_us=matrix.imag,
    )
    model = DephasingNoiseModel(matrix, range(4), zz_khz=zz, detuning_khz=[7] * 4)
    sampler, exact = ProbeSampler(device, noise, 0), cirq.DensityMatrixSimulator(noise=model)
    one_each = {p.setting: p.id for p in plan.probes.values() if p.wait_us and p.axis == "y"}
    assert len(one_each) == 4
    for id_ in one_each.values():
        circuit = to_cirq(plan, id_)
        rho = exact.simulate(circuit[:-1], qubit_order=cirq.LineQubit.range(4)).final_density_matrix
        found = histogram(sampler.run(circuit, repetitions=30_000).measurements[id_])
        assert p_value(found, rho.diagonal().real.astype(float)) > 1e-5


@pytest.mark.parametrize("device", ["ibm_kingston", "google_willow", "grid-18x18"])
def test_the_sampler_runs_whole_chips(device):
    plan = make_plan(device, settings=1, shots=10_000)
    probe = max(plan.probes.values(), key=lambda p: (-p.setting, p.wait_us))
    sampler = ProbeSampler(device, {"perfect": True}, seed=0)
    bits = sampler.run(to_cirq(plan, probe.id), repetitions=20).measurements[probe.id]
    assert len(plan.qubits) > 100
    assert (bits == [q in probe.flips for q in plan.qubits]).all()


def test_the_sampler_says_that_it_leaves_out_drift():
    with pytest.warns(UserWarning, match="leaves out the jump_khz"):
        ProbeSampler("line-3", {"qubits": [{"id": 1, "jump_khz": 6}]})


def test_the_sampler_sweeps_and_keeps_keys_apart():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit.from_moments(
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a))),
        cirq.wait(a, micros=sympy.Symbol("t")),
        cirq.H(a),
        [cirq.measure(a, key="a"), cirq.measure(b, key="b", invert_mask=(True,))],
    )
    sampler = ProbeSampler("line-2", {"perfect": True, "every_qubit": {"detuning_khz": 100}})
    table = sampler.sample(circuit, params=cirq.Points("t", [0, 5, 10]), repetitions=2)
    assert table.a.tolist() == [0, 0, 1, 1, 0, 0]
    assert table.b.tolist() == [1] * 6


Q = cirq.LineQubit.range(3)


@pytest.mark.parametrize(
    ("ops", "cause"),
    [
        ([cirq.T(Q[0]), cirq.measure(Q[0])], "not a Clifford"),
        ([cirq.CCZ(*Q), cirq.measure(Q[0])], "not a unitary on one or two"),
        ([cirq.reset(Q[0]), cirq.measure(Q[0])], "not a unitary"),
        ([cirq.measure(Q[0]), cirq.X(Q[0])], "follows a measurement"),
        ([cirq.measure(Q[0]), cirq.wait(Q[1], micros=1)], "before the end of its last wait"),
        ([cirq.X(Q[0])], "no measurement"),
        ([cirq.measure(cirq.LineQubit(7))], "has no qubit"),
    ],
)
def test_the_sampler_refuses_other_circuits(ops, cause):
    with pytest.raises(InputError, match=cause):
        ProbeSampler("line-3").run(cirq.Circuit(ops))


DRIFTING = {"every_qubit": {"drift_khz": 4, "jump_khz": 6}, "job_gap_s": 5}


def all_shots(batch):
    return [(c, n.packed.tobytes()) for job in batch.jobs for c, n in job.results.items()]


def test_any_number_of_workers_and_a_dask_cluster_give_the_same_shots():
    distributed = pytest.importorskip("distributed")
    plan = make_plan("line-3", sequence="ramsey", settings=3, shots=20_000)
    alone = all_shots(simulate(plan, DRIFTING))
    assert all_shots(simulate(plan, DRIFTING, jobs=2)) == alone
    options = {"n_workers": 3, "threads_per_worker": 1, "processes": False}
    with (
        distributed.Client(**options, dashboard_address=None) as client,
        distributed.get_task_stream(client) as tasks,
        joblib.parallel_config("dask", n_jobs=-1),
    ):
        assert all_shots(simulate(plan, DRIFTING)) == alone
    assert tasks.data


def test_flags_plant_drift_and_a_common_mode(tmp_path, capsys):
    run = str(tmp_path / "run")
    assert main(["plan", run, "--device", "line-4", "--shots", "20000"]) == 0
    flags = "--drift-khz 4 --jump-khz 6 --shared drift --common-mode 0.1 --order interleaved"
    assert main(["simulate", run, *flags.split()]) == 0
    assert "1 pair sharing ±0.4 of their drift" in "".join(capsys.readouterr()).replace("\n", " ")
    plan, (batch,) = load_run(run)
    truth = true_values(batch.truth, plan.device, plan.qubits)
    assert truth.pairs == {}
    assert truth.band_power(0, np.inf) == pytest.approx(16 + 9)
    shared = np.abs(truth.band_correlation(0, np.inf)[np.triu_indices(4, 1)] * 25 / 16 - 0.1)
    assert sorted(shared) == pytest.approx([0] * 5 + [0.4])
    for bad, cause in [
        ("--shared drift", "--drift-khz"),
        ("--shared pink", "white or drift"),
        ("--drift-khz -1", "drift_khz"),
        ("--common-mode 2", "share"),
        ("--order random", "interleaved or sequential"),
        ("--jobs 0", "jobs"),
    ]:
        assert main(["simulate", run, *bad.split()]) != 0
        assert cause in capsys.readouterr().err


def test_noise_that_the_first_format_could_state_is_written_as_it_was():
    first = {
        "format_version": 1,
        "every_qubit": {"slow_khz": 2.0},
        "qubits": [0, {"id": 1, "t2_us": 30.0}],
        "pairs": [{"qubits": [0, 1], "correlation": 0.3}],
    }
    assert Noise(**first).as_dict() == first
    for newer in DRIFTING, {"qubits": [{"id": 0, "warm_start": 0.02}]}, {"gate_durations": True}:
        written = Noise(**first | newer).as_dict()
        assert written["format_version"] == 2 and Noise(**written) == Noise(**first | newer)
