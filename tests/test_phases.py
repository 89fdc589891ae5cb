"""ZZ, detunings and imaginary parts."""

import numpy as np
import pytest

from benchmarks.scenarios import imperfect_chip
from ghzsense import analyze, make_plan, simulate, updated_profile
from ghzsense.estimators.coherence import Signals
from ghzsense.estimators.ghz.unwrap import fit_frequency

WAITS_US = np.array([0, *(10 / 2.618 ** np.arange(5, -1, -1))])


def sweep(per_us, shots, rng):
    z = 0.9 * np.exp(1j * (0.3 + per_us * WAITS_US) - 0.08 * WAITS_US)
    mean = 2 * rng.binomial(shots, (1 + np.column_stack([z.real, z.imag])) / 2) / shots - 1
    return Signals(mean, np.ones_like(mean), np.full_like(mean, shots), np.zeros_like(mean))


@pytest.mark.parametrize("shots", [100, 10_000])
def test_any_frequency_in_range_is_unwrapped_with_honest_errors(shots):
    rng = np.random.default_rng(0)
    true = rng.uniform(-0.95, 0.95, 200) * np.pi / WAITS_US[1]
    fits = [fit_frequency(WAITS_US, sweep(per_us, shots, rng)) for per_us in true]
    per_us, stderr, beyond = np.array(fits).T
    z = ((per_us - true) / stderr)[np.isfinite(stderr)]
    assert len(z) > 190 and not beyond.any()
    assert 0.8 < z.std() < 1.2 and np.abs(z).max() < 4.5


def test_a_frequency_beyond_the_range_is_never_taken_for_its_alias():
    rng = np.random.default_rng(1)
    for per_us in rng.uniform(1.2, 5, 100) * np.pi / WAITS_US[1]:
        fit = fit_frequency(WAITS_US, sweep(per_us, 1000, rng))
        assert fit.beyond_range and abs(fit.per_us - per_us) < 5 * fit.stderr_per_us


@pytest.fixture(scope="module")
def measured():
    device, noise = imperfect_chip(0, distant_zz=True)
    plan = make_plan(device, phases=True, shots=1_500_000)
    return analyze(plan, simulate(plan, noise), alpha=1e-3), noise


def test_every_zz_is_within_5_khz_and_none_is_false(measured):
    estimate, noise = measured
    true = {tuple(sorted(pair.qubits)): pair.zz_khz for pair in noise.pairs if pair.zz_khz}
    assert {term.qubits: term.khz for term in estimate.zz} == pytest.approx(true, abs=5)
    assert [term.qubits for term in estimate.zz if not term.coupled] == [(0, 8)]
    assert not estimate.imaginary and len(estimate.to_dict()["zz"]) == 13


def test_detunings_have_the_right_sign(measured):
    estimate, noise = measured
    true = [qubit.detuning_khz for qubit in noise.qubits]
    assert [term.khz for term in estimate.detunings] == pytest.approx(true, abs=1.5)


def test_measured_values_go_back_into_a_profile_that_later_plans_heed(measured):
    estimate, noise = measured
    device = updated_profile(estimate)
    assert device.by_pair[0, 8].dead and device.by_pair[0, 8].zz_khz == pytest.approx(60, abs=5)
    assert device.by_pair[0, 1].zz_khz == estimate.zz[0].khz
    assert device.by_id[4].t2_star_us == pytest.approx(noise.qubits[4].t2_us, rel=0.3)
    # The two now count as neighbours: they share a circuit only while their other neighbours rest.
    plan = make_plan(device, design="parallel")
    shared = [s for s in plan.settings if {0, 8} <= set(s.roots)]
    assert shared and all({1, 3, 5, 7}.isdisjoint(setting.roots) for setting in shared)


def test_v_t_and_j_come_together_with_their_signs():
    pairs = [
        {"qubits": [0, 1], "value_per_us": -0.003},
        {"qubits": [2, 4], "imaginary_per_us": 0.003},
        {"qubits": [3, 5], "zz_khz": -8},
    ]
    plan = make_plan("all-to-all-6", phases=True, max_khz=10, shots=500_000)
    estimate = analyze(plan, simulate(plan, {"pairs": pairs}), alpha=1e-3)
    (real,), (imaginary,), (zz,) = estimate.pairs, estimate.imaginary, estimate.zz
    assert (real.qubits, imaginary.qubits, zz.qubits) == ((0, 1), (2, 4), (3, 5))
    assert abs(real.value_per_us + 0.003) < 3.5 * real.stderr_per_us
    assert abs(imaginary.value_per_us - 0.003) < 3.5 * imaginary.stderr_per_us
    assert abs(zz.khz + 8) < 3.5 * zz.stderr_khz


def test_data_beyond_the_range_get_a_warning_and_a_wider_range_none():
    noise = {"every_coupler": {"zz_khz": 700}}
    for max_khz, expected in ((100, True), (800, False)):
        plan = make_plan("line-4", phases=True, max_khz=max_khz, shots=300_000)
        estimate = analyze(plan, simulate(plan, noise), alpha=1e-3)
        assert any("--max-khz" in warning for warning in estimate.warnings) == expected
    assert [term.khz for term in estimate.zz] == pytest.approx([700] * 3, abs=2)
