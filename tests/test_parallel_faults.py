"""The parallel design on awkward chips, and with shots that arrive in awkward ways."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenarios import bare_profile
from ghzsense import Batch, Counts, analyze, make_plan, simulate

STRICT = 1e-3
ORDERS = ["interleaved", "sequential"]


def planned(size, sequence, shots, coupled=True):
    device = bare_profile([100.0] * size, [(q, q + 1) for q in range(size - 1) if coupled])
    return make_plan(device, design="parallel", sequence=sequence, shots=shots)


def detuned(*khz):
    return [{"id": q, "detuning_khz": each} for q, each in enumerate(khz)]


def fast_z(plan, batches):
    return np.concatenate([analyze(plan, batch).spectra.z[-1] for batch in batches])


@pytest.mark.parametrize("declared", [True, False])
def test_zz_and_relaxation_make_no_pair_under_echo(declared):
    plan = planned(3, "echo", 1_500_000, coupled=declared)
    pair = {"qubits": [0, 1], "zz_khz": 15 if declared else 8}
    noise = {"every_qubit": {"t1_us": 55}, "pairs": [pair]}
    estimate = analyze(plan, simulate(plan, noise))
    assert abs(estimate.measured_per_us[0, 1]) < 3.5 * estimate.stderr_per_us[0, 1] < 1e-3


@pytest.mark.parametrize("order", ORDERS)
def test_a_coupled_pair_with_strong_zz_has_its_true_size(order):
    plan = planned(2, "ramsey", 300_000)
    noise = {"every_coupler": {"zz_khz": 14}, "pairs": [{"qubits": [0, 1], "correlation": 0.5}]}
    (pair,) = analyze(plan, simulate(plan, noise, order=order)).pairs
    assert pair.correlation == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("order", ORDERS)
def test_neighbours_that_drift_together_share_nothing_fast(order):
    plan = planned(3, "ramsey", 400_000)
    pair = {"qubits": [0, 1], "drift_correlation": 0.9, "drift_below_hz": 1}
    noise = {"every_coupler": {"zz_khz": 12}, "every_qubit": {"drift_khz": 6}, "pairs": [pair]}
    spectra = analyze(plan, simulate(plan, noise, order=order)).spectra
    assert abs(spectra.z[-1, 0]) < 3 < np.nanmax(spectra.z[:-1, 0])


@pytest.mark.parametrize(("order", "repeated"), [(ORDERS[0], True), (ORDERS[1], False)])
def test_a_round_may_be_repeated_or_finished_after_the_detunings_have_moved(order, repeated):
    plan, pairs = planned(3, "ramsey", 100_000), [{"qubits": [0, 2], "correlation": -0.5}]
    parts = [None] * 2 if repeated else [set(h) for h in np.array_split(list(plan.probes), 2)]
    batches = [
        simulate(
            plan, {"qubits": detuned(*khz), "pairs": pairs}, seed=i, order=order, only=parts[i]
        )
        for i, khz in enumerate([(5, -12, 17), (17, -20, 6)])
    ]
    estimate = analyze(plan, batches, alpha=STRICT)
    (pair,) = estimate.pairs
    assert abs(pair.correlation + 0.5) < 4 * pair.correlation_stderr < 0.3
    assert [term.khz for term in estimate.detunings] == pytest.approx([17, -20, 6], abs=0.5)
    assert [life.t2_us for life in estimate.lifetimes] == pytest.approx([100] * 3, rel=0.2)


def test_drift_is_allowed_for_when_circuits_have_unequal_shots():
    plan, batches = planned(4, "ramsey", 200_000), []
    for seed in range(3):
        (job,) = simulate(plan, {"every_qubit": {"drift_khz": 7}}, seed=seed, order=ORDERS[0]).jobs
        results = {
            circuit: Counts.in_order(4, counts.packed[: counts.shots - i % 97])
            for i, (circuit, counts) in enumerate(job.results.items())
        }
        batches.append(Batch.from_jobs([replace(job, results=results, times_s={})], "cut"))
    assert np.sqrt(np.mean(fast_z(plan, batches) ** 2)) < 1.5


def test_jobs_of_one_circuit_have_no_order_to_choose():
    plan = planned(3, "ramsey", 60_000)
    (job,) = simulate(plan, {"every_qubit": {"drift_khz": 5}}, order="sequential").jobs
    batches = [
        Batch.from_jobs([replace(job.only({c}), order=order) for c in job.results], "one by one")
        for order in ORDERS
    ]
    first, second = np.split(fast_z(plan, batches), 2)
    assert first == pytest.approx(second)


def test_counts_beside_shots_do_not_count_the_drift_twice():
    plan = planned(3, "ramsey", 300_000, coupled=False)
    pair = {"qubits": [0, 2], "drift_correlation": 1, "drift_below_hz": 0.3}
    noise = {"every_qubit": {"drift_khz": 4}, "pairs": [pair]}
    first, second = (simulate(plan, noise, seed=seed, order="interleaved") for seed in range(2))
    mixed, whole = (
        analyze(plan, [first, other]).measured_per_us[0, 2]
        for other in (replace(second, counts=dict(second.counts)), second)
    )
    assert mixed == pytest.approx(whole, rel=0.15)


def test_drift_at_a_long_wait_does_not_swamp_a_pair_with_a_short_one():
    device = bare_profile([100.0, 100.0, 100.0, 8.0, 100.0], [(q, q + 1) for q in range(4)])
    plan = make_plan(device, design="parallel", sequence="ramsey", shots=300_000)
    noise = {"every_qubit": {"drift_khz": 6}, "pairs": [{"qubits": [2, 3], "correlation": 0.4}]}
    (pair,) = analyze(plan, simulate(plan, noise, order="interleaved"), alpha=STRICT).pairs
    assert abs(pair.correlation - 0.4) < 4 * pair.correlation_stderr < 0.3


def test_readout_crosstalk_is_no_zz():
    plan = planned(3, "echo", 600_000, coupled=False)
    (job,) = simulate(plan, {}).jobs
    rng, results = np.random.default_rng(0), {}
    for circuit, counts in job.results.items():
        bits = counts.bits().copy()
        bits[:, 0] = np.where(rng.random(len(bits)) < 0.15, bits[:, 1], bits[:, 0])
        results[circuit] = Counts.in_order(3, np.packbits(bits, axis=1))
    estimate = analyze(plan, Batch.from_jobs([replace(job, results=results)], "crosstalk"))
    assert not estimate.pairs and "undeclared_zz" not in {w.code for w in estimate.warnings}


def test_strong_declared_zz_gives_neighbours_no_slow_band():
    plan = make_plan(
        "ibm_sherbrooke", qubits="3-5,15", design="parallel", sequence="ramsey", shots=400_000
    )
    for seed in range(3):
        estimate = analyze(plan, simulate(plan, seed=seed), alpha=1e-3)
        assert not estimate.pairs and np.nanmax(np.abs(estimate.spectra.z)) < 4
