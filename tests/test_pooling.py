"""Repeats, days and rounds pool to one right value, which every output shows."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from ghzsense import Batch, analyze, compare, make_plan, refine, render_report, simulate, write_csv
from ghzsense.reading.run import read_run

STRICT = 1e-3


def pair_of(correlation, qubits=(0, 4)):
    return {"pairs": [{"qubits": qubits, "correlation": correlation}]}


def close(pair, correlation):
    return pair.correlation == pytest.approx(correlation, abs=3 * pair.correlation_stderr)


@pytest.mark.parametrize("design", ["parallel", "pairs", "ghz"])
def test_repeats_shrink_the_errors_although_the_frequencies_move(design):
    rng = np.random.default_rng(1)
    plan = make_plan("line-5", design=design, sequence="ramsey", shots=40_000)
    days = []
    for day in range(16):
        own = [{"id": q, "t2_us": 100, "detuning_khz": rng.normal(0, 10)} for q in range(5)]
        days.append(simulate(plan, {"qubits": own, **pair_of(0.5)}, seed=day))
    few, many = (analyze(plan, days[:count], alpha=STRICT) for count in (4, 16))
    (before,), (pair,) = few.pairs, many.pairs
    assert pair.qubits == (0, 4) and close(pair, 0.5) and not many.warnings
    assert pair.correlation_stderr == pytest.approx(before.correlation_stderr / 2, rel=0.25)
    for early, qubit in zip(few.lifetimes, many.lifetimes, strict=True):
        assert qubit.t2_us == pytest.approx(100, abs=4 * qubit.t2_stderr_us)
        assert qubit.t2_stderr_us < 0.7 * early.t2_stderr_us


@pytest.mark.parametrize("design", ["parallel", "pairs", "ghz"])
def test_a_change_of_t2_leaves_the_correlation_as_it_is(design):
    plan = make_plan("line-5", design=design, shots=600_000)
    days = [
        simulate(plan, {"every_qubit": {"t2_us": t2_us}, **pair_of(0.3)}, seed=t2_us)
        for t2_us in (100, 40)
    ]
    estimate = analyze(plan, days, alpha=STRICT)
    (pair,), matrix = estimate.pairs, estimate.matrix_per_us
    assert close(pair, 0.3) and pair.correlation_stderr < 0.02
    assert matrix[0, 4] / np.sqrt(matrix[0, 0] * matrix[4, 4]) == pytest.approx(pair.correlation)
    assert not estimate.warnings and any("T2 of these qubits changed" in n for n in estimate.notes)


def test_a_repeat_is_a_stretch_unless_it_is_small_and_the_chip_steady():
    def stretches(shots, detunings_khz):
        plan = make_plan("line-4", design="parallel", sequence="ramsey", shots=shots)
        noises = [{"every_qubit": {"detuning_khz": khz}} for khz in detunings_khz]
        batches = [simulate(plan, noise, seed=seed) for seed, noise in enumerate(noises)]
        return len(read_run(plan, batches).stretches("ramsey"))

    assert stretches(100_000, [0, 0, 0]) == 3
    assert stretches(4_000, [0, 0, 0]) == 1
    assert stretches(4_000, [0, 0, 8]) == 2


@pytest.mark.parametrize(("sequence", "t2_us"), [("echo", 9), ("cpmg-80khz", 9), ("ramsey", 3)])
def test_noise_far_stronger_than_planned_gives_a_lower_bound(sequence, t2_us, tmp_path):
    plan = make_plan("line-6", design="parallel", sequence=sequence, shots=400_000)
    fast = [{"id": q, "t2_us": t2_us, "detuning_khz": 3 * q} for q in (1, 4)]
    estimate = analyze(
        plan, simulate(plan, {"qubits": fast, **pair_of(0.95, (1, 4))}), alpha=STRICT
    )
    (pair,) = estimate.pairs
    assert pair.qubits == (1, 4) and pair.bound == "at least" and 0.5 < pair.correlation < 0.95
    assert "pair_bound" in estimate.warning_codes
    assert render_report(estimate).count("or stronger") >= 2
    write_csv(estimate, tmp_path)
    assert "at least" in (tmp_path / "pairs.csv").read_text("utf-8-sig")


def test_strong_noise_that_is_not_shared_leaves_the_pairs_unknown():
    plan = make_plan("line-6", design="parallel", shots=400_000)
    estimate = analyze(plan, simulate(plan, {"qubits": [{"id": q, "t2_us": 9} for q in (1, 4)]}))
    assert not estimate.pairs and np.isinf(estimate.stderr_per_us[1, 4])


def confirmed(plan, first, noise, **options):
    longer = refine(plan, first, confirm=True, **options)
    new = simulate(longer, noise, seed=5, only=longer.probes.keys() - plan.probes.keys())
    return analyze(longer, [first, new], alpha=STRICT)


@pytest.mark.parametrize("design", ["parallel", "ghz"])
def test_a_confirmed_pair_has_one_value_everywhere(design, tmp_path):
    noise = {"every_qubit": {"t2_us": 80}, **pair_of(0.6)}
    plan = make_plan("line-5", design=design, shots=60_000)
    estimate = confirmed(plan, simulate(plan, noise), noise, shots=500_000, alpha=STRICT)
    (pair,), matrix = estimate.pairs, estimate.matrix_per_us
    assert pair.confirmed and estimate.excess_pairs == estimate.pairs
    assert pair.value_per_us == pytest.approx(0.6 / 160, abs=3 * pair.stderr_per_us)
    assert pair.stderr_per_us < 0.03 * pair.value_per_us
    assert matrix[0, 4] / np.sqrt(matrix[0, 0] * matrix[4, 4]) == pytest.approx(pair.correlation)
    plain = json.loads(json.dumps(estimate.to_dict()))
    assert plain["matrix_per_us"][0][4] == plain["pairs"][0]["value_per_us"] == pair.value_per_us
    assert plain["stderr_per_us"][4][0] == pair.stderr_per_us
    assert design == "ghz" or plain["measured_per_us"][0][4] == pair.value_per_us
    write_csv(estimate, tmp_path)
    (row,) = csv.DictReader((tmp_path / "pairs.csv").read_text("utf-8-sig").splitlines())
    assert float(row["value_per_us"]) == pytest.approx(pair.value_per_us, rel=1e-4)


@pytest.mark.parametrize("design", ["parallel", "ghz"])
def test_compare_sees_a_pair_that_a_confirming_round_found_gone(design):
    plan = make_plan("line-5", design=design, shots=200_000)
    before = analyze(plan, simulate(plan, pair_of(0.5), seed=1))
    after = confirmed(plan, simulate(plan, pair_of(0.5), seed=2), {}, alpha=STRICT, shots=100_000)
    (gone,) = after.suspect_pairs
    (change,) = compare(before, after, alpha=STRICT).changes
    assert (change.kind, change.qubits) == ("pair", (0, 4)) and gone.confirmed is False
    assert change.after == pytest.approx(gone.correlation)


def test_the_start_is_the_time_of_the_first_shot():
    plan = make_plan("line-3", design="parallel", shots=5_000)
    batch = simulate(plan)
    assert analyze(plan, batch).to_dict()["started_at"] is None
    (job,), noon_s = batch.jobs, 1_772_366_400
    times_s = {
        circuit: np.array([[0, noon_s + i], [counts.shots - 1, noon_s + i + 0.5]])
        for i, (circuit, counts) in enumerate(job.results.items())
    }
    timed = Batch.from_jobs([replace(job, times_s=times_s)], "a lab")
    assert analyze(plan, timed).to_dict()["started_at"] == "2026-03-01T12:00:00+00:00"


def test_many_tiny_repeats_bias_no_t2():
    plan = make_plan("line-4", design="ghz", shots=2_500)
    estimate = analyze(plan, [simulate(plan, seed=seed) for seed in range(60)])
    assert np.mean([qubit.t2_us for qubit in estimate.lifetimes]) == pytest.approx(100, abs=4.5)


def test_a_wandering_t2_makes_no_pair_of_bell_states():
    plan, noise = make_plan("line-5", design="pairs", shots=1_000_000), {"t2_wander": 0.3}
    runs = (simulate(plan, {"every_qubit": noise}, seed=s, order="sequential") for s in range(6))
    assert not any(analyze(plan, run, alpha=1e-4).pairs for run in runs)
