"""From plan to estimate on imperfect simulated chips. benchmarks/combinations.py has the rates."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from benchmarks.scenarios import GRID, bare_profile, imperfect_chip, paper_instance, tally
from ghzsense import InputError, Noise, analyze, make_plan, read_results, refine, simulate
from ghzsense.compiler.native import compile_probe
from ghzsense.model.batch import Counts
from ghzsense.recovery.api import METHODS

PROTOCOLS = [{}, {"design": "pairs"}, {"design": "parallel"}, {"sequence": "ramsey"}]
PROTOCOLS.append({"design": "pairs", "sequence": "ramsey"})
PAIR = {"pairs": [{"qubits": [0, 3], "correlation": 0.6}]}
# Where one false pair would fail a test, the level leaves nothing to a seed's luck.
STRICT = 1e-3


def run(device, noise, alpha=STRICT, **options):
    plan = make_plan(device, **options)
    return analyze(plan, simulate(plan, noise), alpha=alpha)


def found(estimate):
    return {pair.qubits for pair in estimate.pairs}


def as_shots(batch):
    """As Qiskit's bit strings."""
    return {
        circuit: [
            "".join(map(str, row[::-1])) for row in t.bits().repeat(t.counts, axis=0).tolist()
        ]
        for circuit, t in batch.counts.items()
    }


def warned(estimate, words):
    return any(words in warning for warning in estimate.warnings)


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
def test_pairs_and_t2_are_right_with_every_fault_undeclared(protocol):
    device, noise = imperfect_chip(0)
    estimate = run(device, noise, shots=1_000_000, **protocol)
    false, missed, z = tally(estimate)
    assert (false, missed) == (0, 0) and np.abs(z).max() < 3.5
    assert all(abs(abs(p.correlation) - 0.35) < 3.5 * p.correlation_stderr for p in estimate.pairs)
    assert estimate.exponential and np.linalg.eigvalsh(estimate.matrix_per_us)[0] >= 0
    for lifetime, qubit in zip(estimate.lifetimes, noise.qubits, strict=True):
        assert abs(lifetime.t2_us - qubit.t2_us) < 4 * lifetime.t2_stderr_us


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
def test_noise_that_is_not_white_is_named_and_invents_no_pair(protocol):
    estimate = run(*imperfect_chip(0, pairs=0, gaussian=True), shots=1_000_000, **protocol)
    assert not estimate.pairs and estimate.exponential is False
    assert warned(estimate, f"wait of {estimate.wait_us:.3g} µs")


def test_ramsey_sees_slow_pairs_and_the_echo_does_not():
    noise = {"every_qubit": {"slow_khz": 4}, "pairs": [{"qubits": [0, 3], "slow_correlation": 0.8}]}
    ramsey = run("line-4", noise, sequence="ramsey", shots=400_000)
    assert found(ramsey) == {(0, 3)} and abs(tally(ramsey)[2][0]) < 3.5
    assert not run("line-4", noise, shots=400_000).pairs


def test_pure_dephasing_leaves_out_relaxation():
    estimate = run("ibm_kingston", None, qubits="4-7", shots=400_000)
    for lifetime in estimate.lifetimes:
        qubit = estimate.plan.device.by_id[lifetime.qubit]
        error = lifetime.pure_dephasing_per_us - (1 / qubit.t2_us - 0.5 / qubit.t1_us)
        assert abs(error) < 4 * lifetime.pure_dephasing_stderr_per_us


@pytest.mark.parametrize(
    "fault",
    [
        {"pairs": [{"qubits": p, "readout_crosstalk": 0.08} for p in [(0, 2), (0, 1), (3, 8)]]},
        {"every_coupler": {"zz_khz": 80}, "every_qubit": {"t1_us": 50}},
    ],
    ids=["readout crosstalk", "ZZ through a shared neighbour"],
)
def test_parallel_takes_no_other_fault_for_dephasing(fault):
    estimate = run(bare_profile([40.0] * 9, GRID), fault, design="parallel", shots=2_000_000)
    assert not estimate.pairs and estimate.detectable_correlation < 0.09


def shared_field(count, correlation):
    pairs = [{"qubits": p, "correlation": correlation} for p in combinations(range(count), 2)]
    return Noise.model_validate({"pairs": pairs})


@pytest.mark.parametrize("correlation", [0.04, 0.9])
def test_parallel_measures_a_shared_field(correlation):
    estimate = run("all-to-all-16", shared_field(16, correlation), design="parallel", shots=20_000)
    upper = estimate.matrix_per_us[np.triu_indices(16, 1)]
    assert estimate.dense and len(estimate.common_modes) == 1
    assert upper.mean() == pytest.approx(correlation / 200, rel=0.25)


def test_parallel_solves_the_papers_instance_with_15000_shots():
    estimate = run(*paper_instance(0), design="parallel", shots=15_000)
    assert tally(estimate)[:2] == (0, 0)


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
@pytest.mark.parametrize("part", [0.02, 0.3, 0.5, 0.8])
def test_a_partly_finished_run_says_what_is_missing(protocol, part):
    device, noise = imperfect_chip(1, pairs=0)
    plan = make_plan(device, shots=200_000, **protocol)
    done = list(plan.probes)[: round(part * len(plan.probes))]
    estimate = analyze(plan, simulate(plan, noise, only=done), alpha=STRICT)
    assert set(estimate.missing) == plan.probes.keys() - done
    assert warned(estimate, "--missing") and not estimate.pairs
    json.dumps(estimate.to_dict(), allow_nan=False)


def test_one_readout_flip_alone_invents_no_pair():
    noise = {"every_qubit": {"readout_0_to_1": 0.005, "readout_1_to_0": 0.06}}
    plan = make_plan("line-5", design="pairs", shots=3_000_000)
    first_pass = list(plan.probes)[: len(plan.probes) // 2 + 1]
    estimate = analyze(plan, simulate(plan, noise, only=first_pass), alpha=STRICT)
    assert estimate.verdict == "ok" and not estimate.pairs


@pytest.mark.parametrize("protocol", [*PROTOCOLS, {"phases": True}], ids=str)
@pytest.mark.parametrize("outcome", ["zeros", "ones", "noise", "perfect"])
def test_degenerate_counts_give_no_pair_and_no_nan(protocol, outcome):
    plan, rng = make_plan("line-4", shots=200_000, **protocol), np.random.default_rng(0)
    batch = simulate(plan, {"every_qubit": {"dephasing_per_us": 0}})
    if outcome != "perfect":
        chance, shape = {"zeros": 0, "ones": 1, "noise": 0.5}[outcome], (plan.rounds[0].shots, 4)
        counts = {circuit: Counts.from_bits(rng.random(shape) < chance) for circuit in plan.probes}
        batch = replace(batch, counts=counts)
    estimate = analyze(plan, batch, alpha=STRICT)
    assert not estimate.pairs and np.isfinite(estimate.matrix_per_us).all()
    assert warned(estimate, "waits never ran" if outcome == "perfect" else "Dead qubits: 0-3")
    assert estimate.verdict != "ok" or outcome == "perfect"
    json.dumps(estimate.to_dict(), allow_nan=False)


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
def test_a_dead_qubit_is_named_and_spoils_no_other_pair(protocol):
    noise = {**PAIR, "qubits": [{"id": 5, "readout_0_to_1": 0.5, "readout_1_to_0": 0.5}]}
    estimate = run("line-6", noise, shots=600_000, **protocol)
    assert found(estimate) == {(0, 3)} and warned(estimate, "Dead qubits: 5.")
    assert estimate.lifetimes[5].t2_us is None


def test_a_setting_that_failed_is_left_out_and_named():
    plan = make_plan("line-8", shots=1_000_000)
    batch = simulate(plan, PAIR)
    spoiled = [p.id for p in plan.probes.values() if p.setting == 0 and p.wait_us]
    late = simulate(plan, {"every_qubit": {"t2_us": 30}}, only=spoiled)
    estimate = analyze(plan, replace(batch, counts={**batch.counts, **late.counts}), alpha=STRICT)
    assert found(estimate) == {(0, 3)} and warned(estimate, "leaves out 1 setting")


def test_distant_zz_spoils_single_qubits_but_invents_no_ghz_pair():
    estimate = run("line-7", {"pairs": [{"qubits": [0, 6], "zz_khz": 10}]}, shots=1_000_000)
    assert estimate.verdict == "ok" and not estimate.pairs
    assert warned(estimate, "Qubits 0,6 decay otherwise")


def test_waits_that_leave_almost_no_signal_invent_no_pairs():
    noise = {"every_qubit": {"t2_us": 17, "readout_0_to_1": 0.05}}
    plan = make_plan("line-6", settings=30, shots=30_000)
    runs = [analyze(plan, simulate(plan, noise, seed=seed)) for seed in range(25)]
    assert sum(bool(estimate.pairs) for estimate in runs) <= 3


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
def test_t2_that_jumps_for_a_while_invents_no_pair(protocol):
    plan = make_plan("line-5", shots=1_000_000, **protocol)
    ids = list(plan.probes)
    during = ids[len(ids) // 10 : 3 * len(ids) // 10]
    calm = simulate(plan, only=set(ids) - set(during))
    jumped = simulate(plan, {"qubits": [{"id": 1, "t2_us": 50}]}, only=during)
    assert not analyze(plan, [calm, jumped], alpha=STRICT).pairs


@pytest.mark.parametrize("design", ["ghz", "pairs"])
def test_a_coupler_whose_gate_does_nothing_is_named(design, monkeypatch):
    def without_the_gate(plan, probe):
        circuit = compile_probe(plan, probe)
        layers = ([op for op in ops if set(op.qubits) != {3, 4}] for ops in circuit.layers)
        return replace(circuit, layers=tuple(tuple(ops) for ops in layers if ops))

    monkeypatch.setattr("ghzsense.simulation.simulate.compile_probe", without_the_gate)
    plan = make_plan("line-5", design=design)
    batch = simulate(plan, {"pairs": [{"qubits": [3, 4], "correlation": 0.5}]})
    estimate = analyze(plan, read_results(plan, as_shots(batch), vendor="qiskit"), alpha=STRICT)
    assert not estimate.pairs and np.isinf(estimate.stderr_per_us[3, 4])
    assert warned(estimate, "did not reach")


@pytest.mark.parametrize("design", ["ghz", "pairs"])
def test_frequencies_that_drift_between_the_passes_invent_no_pair(design):
    plan = make_plan("line-4", design=design, sequence="ramsey", shots=1_000_000)
    ids, half = list(plan.probes), len(plan.probes) // 2 + 1
    shifted = {"qubits": [{"id": 0, "detuning_khz": 5}, {"id": 3, "detuning_khz": -5}]}
    passes = [simulate(plan, only=ids[:half]), simulate(plan, shifted, only=ids[half:])]
    estimate = analyze(plan, passes, alpha=STRICT)
    assert estimate.verdict == "ok" and estimate.exponential and not estimate.pairs


def test_a_chip_that_changes_between_rounds_still_decays_exponentially():
    plan = make_plan("line-5", shots=400_000)
    first = simulate(plan, {"every_qubit": {"t2_us": 40}})
    grown = refine(plan, first)
    changed = {"every_qubit": {"t2_us": 55, "readout_0_to_1": 0.03, "readout_1_to_0": 0.03}}
    second = simulate(grown, changed, only=grown.probes.keys() - plan.probes.keys())
    estimate = analyze(grown, [first, second], alpha=STRICT)
    assert estimate.exponential and not estimate.pairs
    for t in estimate.lifetimes:
        assert min(abs(t.t2_us - 40), abs(t.t2_us - 55)) < 4 * t.t2_stderr_us


def test_a_ratio_that_noise_pushes_past_one_gives_a_possible_value():
    noise = {"every_qubit": {"t2_us": 30}, "pairs": [{"qubits": [0, 2], "correlation": 0.8}]}
    plan = make_plan("line-3", design="pairs", shots=40_000)
    pairs = [analyze(plan, simulate(plan, noise, seed=seed)).pairs[0] for seed in range(30)]
    assert all(pair.qubits == (0, 2) and 0 < pair.value_per_us * 60 < 1.5 for pair in pairs)
    covered = [abs(pair.value_per_us - 0.8 / 60) < 2 * pair.stderr_per_us for pair in pairs]
    assert sum(covered) >= 24  # 95% intervals fall below this once in 2,000 tries


def test_the_same_batch_twice_counts_once():
    plan = make_plan("line-3", shots=20_000)
    batch = simulate(plan)
    assert analyze(plan, [batch, batch]).shots == batch.shots
    assert analyze(plan, [batch, simulate(plan, seed=1)]).shots == 2 * batch.shots


@pytest.mark.parametrize("design", ["ghz", "pairs"])
def test_lost_contrast_is_named(design):
    noise = {"every_coupler": {"gate_error": 0.15}}
    estimate = run("line-12", noise, design=design, shots=100_000)
    assert warned(estimate, "Contrast is lost") and not estimate.pairs


@pytest.mark.parametrize("design", ["ghz", "pairs", "parallel"])
@pytest.mark.parametrize("t2_us", [4.0, 3000.0])
def test_refine_mends_a_wait_that_was_far_off(design, t2_us):
    noise = {**PAIR, "every_qubit": {"t2_us": t2_us, "readout_1_to_0": 0.04}}
    plan = make_plan("line-5", design=design, shots=200_000)
    first = simulate(plan, noise)
    before = analyze(plan, first, alpha=STRICT)
    assert warned(before, "ghzsense refine") and found(before) <= {(0, 3)}
    assert before.verdict != "ok" or before.typical_correlation <= 1 or before.pairs
    grown = refine(plan, first)
    second = simulate(grown, noise, only=grown.probes.keys() - plan.probes.keys())
    after = analyze(grown, [first, second], alpha=STRICT)
    assert found(after) == {(0, 3)} and abs(tally(after)[2][0]) < 3.5
    assert 0.05 < after.wait_us / t2_us < 1.5


def test_a_ladder_and_its_main_round_keep_to_one_budget():
    plan = make_plan("google_willow", qubits="0-5", shots=300_000)
    ladder = simulate(plan, {"every_qubit": {"t2_us": 15}})
    assert analyze(plan, ladder).verdict == "no_data"
    grown = refine(plan, ladder)
    assert 290_000 < sum(grown.shots.values()) <= 300_000
    assert grown.rounds[1].wait_us == pytest.approx(0.8 * 15 / 3, rel=0.25)
    with pytest.raises(InputError, match="no counts yet"):
        refine(grown, ladder)


@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("default", "noiseless")])
def test_the_papers_programs_run_on_measured_counts(method):
    plan = make_plan("line-6", settings=30, shots=1_000_000)
    estimate = analyze(plan, simulate(plan, PAIR), method=method, alpha=STRICT)
    off_diagonal = np.triu(estimate.matrix_per_us, 1)
    if method == "lasso":  # the paper's λ is a worst case, far above the noise
        assert not estimate.pairs and warned(estimate, "to zero")
    else:
        assert found(estimate) == {(0, 3)} and 0.3 < off_diagonal[0, 3] * 200 < 0.7


def test_a_doubt_from_the_import_stays_with_the_result():
    plan = make_plan("line-6", shots=50_000)
    saved = {c: ["1" + s[1:] for s in shots] for c, shots in as_shots(simulate(plan)).items()}
    assert warned(analyze(plan, read_results(plan, saved, vendor="qiskit")), "stuck or inverted: 5")


def test_foreign_and_absent_counts_are_refused():
    plan, other = (make_plan("line-3", shots=5000, seed=seed) for seed in (0, 1))
    with pytest.raises(InputError, match="another plan"):
        analyze(plan, simulate(other))
    with pytest.raises(InputError, match="no counts"):
        analyze(plan, [])
    with pytest.raises(InputError, match="read_results"):
        analyze(plan, {"circuit": {"000": 1}})
