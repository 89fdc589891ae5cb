"""The ghz and pairs designs under drift, warm starts and common modes."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

from benchmarks import ghz_modes
from benchmarks.ghz_faults import SHARED, SLOW, WHITE, drifting, small_chip, small_plan
from ghzsense import Job, analyze, forecast, make_plan, simulate, true_values
from ghzsense.estimators.warm_starts import reversed_by
from ghzsense.model.batch import Batch
from ghzsense.model.plan import Block

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DESIGNS = ["pairs", "ghz"]


def truth_of(estimate):
    plan = estimate.plan
    return true_values(estimate.truth, plan.device, plan.qubits, estimate.wait_us, plan.sequence)


def as_counts(batch):
    return replace(batch, counts=dict(batch.counts))


@pytest.fixture(scope="module")
def wandering():
    """Four qubits that each wander far, and share nothing."""
    plan = make_plan("line-4", design="pairs", sequence="ramsey", shots=150_000)
    noise = {"every_qubit": {"drift_khz": 4, "walk_khz": 8, "jump_khz": 6}}
    return plan, simulate(plan, noise, order="interleaved")


def test_drift_that_fools_counts_gives_no_pair_from_shots_in_order(wandering):
    plan, batch = wandering
    assert not analyze(plan, batch).pairs
    counts = [Job({c: t.unordered() for c, t in j.results.items()}, j.order) for j in batch.jobs]
    fooled = analyze(plan, Batch.from_jobs(counts, "counts"))
    assert fooled.pairs and "no_shot_order" in fooled.warning_codes


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("order, jobs", [("interleaved", 5), ("sequential", 1)])
def test_independent_drift_gives_no_pair(design, order, jobs):
    estimate = drifting(1, design, order, jobs=jobs)
    assert estimate.verdict == "ok" and not estimate.pairs and not estimate.common_modes
    assert ("drift_between_circuits" in estimate.warning_codes) == (order == "sequential")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shared", [SHARED, SLOW])
def test_shared_drift_is_found_with_its_size_and_bands(design, shared):
    estimate = drifting(0, design, "interleaved", shared)
    truth, pair = truth_of(estimate), estimate.pairs[0]
    assert abs(pair.value_per_us - truth.pairs[pair.qubits]) < 3 * pair.stderr_per_us
    known = [band for band in pair.bands if band.correlation is not None]
    assert len(known) >= 3 and known[0].low_hz < 0.02 and known[-1].high_hz > 1000
    for band in known[:-1]:
        true = truth.band_correlation(band.low_hz, band.high_hz)[pair.qubits]
        assert abs(band.correlation - true) < 3.5 * band.stderr


@pytest.mark.parametrize("design", DESIGNS)
def test_several_sequences_tell_a_line_from_white_noise(design):
    sequences = "echo,cpmg-80khz,ramsey"
    plan = make_plan("line-4", design=design, sequence=sequences, shots=600_000)
    line = {"qubits": [1, 3], "frequency_khz": 80, "rms_khz": 4}
    batch = simulate(plan, {"pairs": [{"qubits": [0, 2], "correlation": 0.5}], "lines": [line]})
    estimate = analyze(plan, batch, alpha=1e-3)
    found = {name: {p.qubits for p in e.pairs} for name, e in estimate.by_sequence.items()}
    assert found["cpmg-80khz"] == {(0, 2), (1, 3)} and found["echo"] == {(0, 2)}
    assert (0, 2) in found["ramsey"]
    from_counts = analyze(plan, as_counts(batch), alpha=1e-3)
    np.testing.assert_allclose(from_counts.matrix_per_us, estimate.matrix_per_us, rtol=1e-9)
    assert "no_shot_order" not in from_counts.warning_codes
    assert "no_shot_order" in from_counts.by_sequence["ramsey"].warning_codes


@pytest.mark.parametrize("design", DESIGNS)
def test_warm_starts_do_not_shrink_pairs(design):
    noise = small_chip(np.random.default_rng(0), list(WHITE))
    noise["every_qubit"]["warm_start"] = 0.1
    plan = small_plan(design, "echo", 2_000_000, 0)
    estimate = analyze(plan, simulate(plan, noise), alpha=1e-3)
    true = truth_of(estimate).pairs
    assert {p.qubits: p.value_per_us for p in estimate.pairs} == pytest.approx(true, rel=0.12)


def test_warm_starts_of_unmeasured_bridges_get_a_warning():
    plan = make_plan("line-5", qubits=[0, 4], design="pairs", shots=200_000)
    noise = {"pairs": [{"qubits": [0, 4], "correlation": 0.5}]}
    assert "warm_starts" not in analyze(plan, simulate(plan, noise)).warning_codes
    noise["every_qubit"] = {"warm_start": 0.03}
    assert "warm_starts" in analyze(plan, simulate(plan, noise)).warning_codes


@pytest.mark.parametrize("warm", [1, 2, 3])
def test_the_qubits_that_a_warm_start_reverses_are_those_of_cirq(warm):
    layers = (((0, 1),), ((1, 2),), ((2, 3),), ((2, 1),), ((3, 2),))
    block = Block(qubits=(0, 3), signs=(1, 1), route={"root": 0, "layers": layers})
    q = cirq.LineQubit.range(4)
    gates = [cirq.CX(q[a], q[b]) for layer in layers for a, b in layer]
    bits = cirq.Simulator().run(cirq.Circuit(cirq.X(q[warm]), gates, cirq.measure(*q, key="m")))
    assert reversed_by(block, warm) == set(np.flatnonzero(bits.measurements["m"][0]))


@pytest.mark.parametrize("signs", [[1] * 20, [1, -1, -1, 1, 1] * 4])
def test_ghz_finds_a_common_mode_and_the_pairs_above_it(signs):
    pairs = {(0, 7): 0.3, (3, 12): -0.3, (9, 18): 0.3}
    noise = {
        "common_modes": [{"qubits": list(range(20)), "signs": signs, "share": 0.15}],
        "pairs": [{"qubits": ends, "correlation": value} for ends, value in pairs.items()],
    }
    plan = make_plan("all-to-all-20", shots=1_500_000)
    estimate = analyze(plan, simulate(plan, noise))
    (mode,) = estimate.common_modes
    assert estimate.verdict == "ok" and abs(mode.share - 0.15) < 3 * mode.stderr < 0.03
    assert np.sign(mode.loadings).tolist() == signs
    assert {pair.qubits for pair in estimate.excess_pairs} == pairs.keys()
    for pair in estimate.excess_pairs:
        assert abs(pair.correlation - pairs[pair.qubits]) < 3 * pair.correlation_stderr
    assert np.abs(estimate.matrix_per_us - truth_of(estimate).matrix_per_us).max() < 0.1 / 200


@pytest.mark.parametrize("case", ["no mode", "no mode, 6 qubits", "no mode, every pair random"])
def test_pairs_alone_seldom_pass_for_a_mode(case):
    assert sum(ghz_modes.one_run(ghz_modes.CASES[case], seed)[0] for seed in range(10)) <= 1


def test_ghz_gives_no_list_for_two_strong_fields():
    rng = np.random.default_rng(0)
    fields = [
        {"qubits": list(range(20)), "signs": rng.choice([-1, 1], 20).tolist(), "share": 0.3}
        for _ in range(2)
    ]
    plan = make_plan("all-to-all-20", shots=600_000)
    estimate = analyze(plan, simulate(plan, {"common_modes": fields}))
    assert estimate.verdict != "ok" and not estimate.pairs and not estimate.common_modes


def test_the_zz_limit_is_as_forecast():
    plan = make_plan("line-4", phases=True, max_khz=20, shots=200_000)
    found = analyze(plan, simulate(plan)).detectable_zz_khz
    assert found == pytest.approx(forecast(plan).detectable_zz_khz, rel=0.3)
