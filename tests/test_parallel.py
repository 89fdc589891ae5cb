"""The parallel design under every sequence. benchmarks/drift.py and hidden_zz.py have the rates."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenarios import bare_profile
from ghzsense import Device, analyze, forecast, make_plan, refine, simulate
from ghzsense.estimators.observed import Observed
from ghzsense.reading.run import read_run

STRICT = 1e-3
LINE = [(q, q + 1) for q in range(5)]
FAULTS = {
    "every_qubit": {"t1_us": 150, "readout_0_to_1": 0.01, "readout_1_to_0": 0.03},
    "every_coupler": {"zz_khz": 5},
    "qubits": [{"id": q, "detuning_khz": khz} for q, khz in enumerate([18, -7, 3, -19, 11, 0])],
}
ORDERS = ["interleaved", "sequential"]


def planned(sequence, shots=300_000, t2_us=(100.0,) * 6):
    device = bare_profile(list(t2_us), LINE)
    return make_plan(device, design="parallel", sequence=sequence, shots=shots)


def with_drift(pairs=(), **more):
    every = {**FAULTS["every_qubit"], "drift_khz": 4, **more}
    return {**FAULTS, "every_qubit": every, "pairs": list(pairs)}


def assert_sizes(estimate, truth):
    assert {pair.qubits for pair in estimate.pairs} == set(truth)
    for pair in estimate.pairs:
        assert abs(pair.correlation - truth[pair.qubits]) < 4 * pair.correlation_stderr < 0.3


@pytest.mark.parametrize("sequence", ["echo", "ramsey", "cpmg-80khz"])
@pytest.mark.parametrize("t2_us", [(100,) * 6, (100, 25, 100, 100, 12, 40)], ids=str)
def test_neighbours_and_distant_pairs_have_their_true_size(sequence, t2_us):
    truth, plan = {(1, 2): 0.5, (0, 4): -0.6}, planned(sequence, t2_us=t2_us)
    pairs = [{"qubits": ends, "correlation": value} for ends, value in truth.items()]
    estimate = analyze(plan, simulate(plan, {**FAULTS, "pairs": pairs}), alpha=STRICT)
    assert_sizes(estimate, truth)


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
def test_islands_and_dead_couplers_need_no_gate(sequence):
    couplers = [{"qubits": [0, 1], "dead": True, "zz_khz": 60}]
    qubits = [{"id": q, "t2_us": 60, "t2_star_us": 60} for q in range(3)]
    device = Device.model_validate({"name": "apart", "qubits": qubits, "couplers": couplers})
    plan = make_plan(device, design="parallel", sequence=sequence, shots=150_000)
    batch = simulate(plan, {"pairs": [{"qubits": [0, 1], "correlation": 0.4}]})
    assert_sizes(analyze(plan, batch, alpha=STRICT), {(0, 1): 0.4})


@pytest.mark.parametrize("phases", [False, True])
def test_detunings_go_with_the_zz_that_was_measured(phases):
    device = bare_profile([100.0] * 6, LINE)
    plan = make_plan(
        device, design="parallel", sequence="echo,ramsey", phases=phases, shots=200_000
    )
    detunings = analyze(plan, simulate(plan, FAULTS)).detunings
    for term, qubit in zip(detunings, FAULTS["qubits"], strict=True):
        shift = 0 if phases else -2.5 * sum(term.qubit in edge for edge in LINE)
        assert abs(term.khz - qubit["detuning_khz"] - shift) < 4 * term.stderr_khz < 2


def test_refine_uses_the_detunings_to_need_fewer_shots():
    plan, noise = planned("ramsey", 150_000), {**FAULTS, "every_qubit": {"t2_us": 60}}
    first = simulate(plan, noise)
    before = analyze(plan, first)
    grown = refine(plan, first)
    second = simulate(grown, noise, seed=1, only=grown.probes.keys() - plan.probes.keys())
    assert analyze(grown, second).typical_correlation < 0.8 * before.typical_correlation


@pytest.mark.parametrize("order", ORDERS)
def test_independent_drift_and_jumps_make_no_pair(order):
    plan, noise = planned("ramsey"), with_drift(walk_khz=2, jump_khz=6, jump_every_s=10)
    estimate = analyze(plan, simulate(plan, noise, order=order), alpha=STRICT)
    assert estimate.verdict == "ok" and not estimate.pairs


def test_counts_that_drift_has_fooled_say_so():
    plan = planned("ramsey", 600_000)
    shots = simulate(plan, with_drift(walk_khz=3), order="interleaved")
    estimate = analyze(plan, replace(shots, counts=dict(shots.counts)))
    assert estimate.pairs and "no_shot_order" in estimate.warning_codes
    assert not any(pair.bands for pair in estimate.pairs)


@pytest.mark.parametrize("order", ORDERS)
def test_a_slow_pair_shows_in_its_bands_alone(order):
    plan = planned("ramsey", 400_000)
    noise = with_drift([{"qubits": [2, 3], "drift_correlation": -0.8, "drift_below_hz": 2}])
    estimate = analyze(plan, simulate(plan, noise, order=order), alpha=STRICT)
    (pair,) = estimate.pairs
    seen = [band for band in pair.bands if band.correlation is not None]
    slow, fast = [b for b in seen if b.high_hz <= 1], [b for b in seen if b.low_hz > 2]
    assert pair.qubits == (2, 3) and slow and fast[-1] == pair.bands[-1]
    assert all(abs(band.correlation + 0.8) < 4 * band.stderr for band in slow)
    assert all(abs(band.correlation) < 4 * band.stderr for band in fast)
    assert pair.bands[0].low_hz < 1 / forecast(plan).device_time_s
    # 4 kHz rms over five decades puts 16 / ln(1e5) kHz² into each factor of e.
    powers = [
        band.hz2_per_hz * (band.high_hz - band.low_hz) / np.log(band.high_hz / band.low_hz)
        for lifetime in estimate.lifetimes
        for band in lifetime.spectrum[1:]
    ]
    assert np.median(powers) == pytest.approx(16e6 / np.log(1e5), rel=0.25)


def test_one_run_tells_a_slow_pair_a_white_pair_and_a_line_apart():
    plan = planned("ramsey,echo,cpmg-80khz", 750_000)
    pairs = [{"qubits": [0, 3], "drift_correlation": 0.8}, {"qubits": [1, 2], "correlation": 0.4}]
    line = {"qubits": [4, 5], "frequency_khz": 80, "rms_khz": 3}
    batch = simulate(plan, {**with_drift(pairs), "lines": [line]}, order="interleaved")
    estimate = analyze(plan, batch, alpha=STRICT)
    assert {name: {p.qubits for p in e.pairs} for name, e in estimate.by_sequence.items()} == {
        "ramsey": {(0, 3), (1, 2)},
        "echo": {(1, 2)},
        "cpmg-80khz": {(1, 2), (4, 5)},
    }
    halves = np.array_split([probe.sequence for probe in plan.probes.values()], 8)
    assert all(set(part) == set(plan.sequences) for part in halves)


def test_under_echo_shots_and_counts_agree_and_the_blind_spot_is_named():
    plan = planned("echo", 100_000)
    shots = simulate(plan, with_drift([{"qubits": [0, 3], "correlation": 0.5}]))
    both = [analyze(plan, batch) for batch in (shots, replace(shots, counts=dict(shots.counts)))]
    assert np.allclose(both[0].measured_per_us, both[1].measured_per_us, rtol=0, atol=1e-7)
    assert "--sequence ramsey" in both[0].notes[0]


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
def test_undeclared_zz_is_suspect_and_never_a_pair(sequence):
    plan = planned(sequence, 500_000)
    pairs = [{"qubits": [0, 2], "zz_khz": 5}, {"qubits": [2, 4], "zz_khz": 5}]
    pairs.append({"qubits": [1, 5], "correlation": 0.3})
    batch = simulate(plan, {**FAULTS, "pairs": pairs})
    estimate = analyze(plan, batch, alpha=STRICT)
    assert_sizes(estimate, {(1, 5): 0.3})
    assert {pair.qubits: pair.blamed for pair in estimate.suspect_pairs}[0, 4] == (2,)
    assert "undeclared_zz" in estimate.warning_codes
    guards = {circuit for circuit, probe in plan.probes.items() if "z" in probe.axes}
    assert len(guards) <= len(plan.probes) / 10
    unguarded = replace(batch, counts={c: batch.counts[c] for c in plan.probes.keys() - guards})
    assert "no_zz_guard" in analyze(plan, unguarded).warning_codes


def test_zz_too_strong_to_correct_still_makes_no_pair():
    plan = make_plan("heavy-hex-12", design="parallel", shots=200_000)
    apart = plan.device.distances(plan.qubits)
    pairs = [{"qubits": ends, "zz_khz": 10} for ends in np.argwhere(np.triu(apart == 2)).tolist()]
    estimate = analyze(plan, simulate(plan, {"pairs": pairs}), alpha=STRICT)
    assert not estimate.pairs and estimate.suspect_pairs


@pytest.mark.parametrize("sequence", ["echo", "ramsey", "cpmg-80khz"])
def test_the_forecast_gives_the_errors_that_the_shots_then_have(sequence):
    plan = make_plan(
        "ibm_kingston", qubits="20-31", design="parallel", sequence=sequence, shots=200_000
    )
    chip = {
        q: plan.device.by_id[q].t2_us * (0.6 if sequence == "ramsey" else 1) for q in plan.qubits
    }
    noise = {
        "every_coupler": {"zz_khz": 5},
        "qubits": [{"id": q, "t2_us": t} for q, t in chip.items()],
    }
    estimate = analyze(plan, simulate(plan, noise))
    upper = np.triu_indices(len(plan.qubits), 1)
    z = (estimate.measured_per_us / forecast(plan).stderr_per_us)[upper]
    assert 0.7 < z.std() < 1.4
    assert estimate.typical_correlation == pytest.approx(
        forecast(plan).typical_correlation, rel=0.3
    )


def test_chance_coherence_at_a_long_wait_gets_no_weight():
    plan = make_plan("ibm_kingston", design="parallel", sequence="ramsey", shots=200_000)
    shots = simulate(plan, {"perfect": True, "every_qubit": {"t2_us": 10}})
    readings = Observed(*read_run(plan, shots).stretches("ramsey")).singles
    late = readings.layout.wait_us > 100
    assert late.sum() > 500 and readings.coherence.any() and not readings.coherence[late].any()


@pytest.mark.parametrize("sequence", ["echo", "cpmg-80khz"])
def test_pulses_that_are_too_long_make_no_pair_of_neighbours(sequence):
    device = bare_profile([100.0] * 3, LINE[:2])
    plan = make_plan(device, design="parallel", sequence=sequence, shots=200_000)
    noise = {"every_qubit": {"over_rotation": 0.04}, "every_coupler": {"zz_khz": 5}}
    estimate = analyze(plan, simulate(plan, noise), alpha=STRICT)
    assert not estimate.pairs and estimate.detectable_correlation < 0.07
