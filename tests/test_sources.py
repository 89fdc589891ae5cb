"""Common modes, the dependence on distance and excess pairs, against planted correlations."""

import cirq
import numpy as np
import pytest

import ghzsense
from benchmarks.sources import decided, with_sources

THREE = {(0, 7): 0.3, (3, 4): -0.3, (11, 18): 0.3}
PLACE = np.arange(20)


@pytest.fixture(scope="module")
def plan():
    return ghzsense.make_plan("grid-4x5", design="parallel", shots=500_000, seed=1)


def estimate_of(plan, modes=(), pairs=None, neighbours=0.0, seed=0, stderr=0.012):
    """The sources of these correlations, measured with Gaussian errors."""
    truth = neighbours * (plan.device.distances(plan.qubits) == 1)
    truth = truth + sum(np.outer(g, g) for g in modes)
    for pair, value in (pairs or {}).items():
        truth[pair] += value
    values = truth[np.triu_indices(20, 1)] + stderr * np.random.default_rng(seed).normal(size=190)
    return with_sources(plan, decided(values, np.full(190, stderr), 20, 0.01))


@pytest.mark.parametrize(
    "modes",
    [
        [np.full(20, 0.4)],
        [0.4 * np.sign(np.sin(PLACE**2 + 1))],
        [0.5 * (PLACE < 10)],
        [0.5 * (PLACE < 10), 0.4 * (PLACE >= 10)],
        [np.full(20, 0.45), 0.22 * (-1.0) ** PLACE],
    ],
    ids=["even", "either sign", "half the chip", "two halves", "even and staggered"],
)
def test_modes_and_the_pairs_above_them_are_told_apart(plan, modes):
    estimate = estimate_of(plan, modes, THREE)
    assert len(estimate.common_modes) == len(modes)
    for mode, g in zip(estimate.common_modes, modes, strict=True):
        assert mode.share == pytest.approx(np.mean(g**2), abs=4 * mode.stderr)
        assert np.outer(mode.loadings, mode.loadings) == pytest.approx(np.outer(g, g), abs=0.04)
    found = {pair.qubits: pair.correlation for pair in estimate.excess_pairs}
    assert found == pytest.approx(THREE, abs=0.05)


@pytest.mark.parametrize(
    "pairs",
    [{}, THREE, {(0, 7): 0.4, (7, 13): 0.4, (0, 13): 0.4}, {(0, k): 0.3 for k in (3, 7, 9, 12)}],
    ids=["nothing", "three pairs", "triangle", "star"],
)
def test_a_few_pairs_are_no_mode(plan, pairs):
    estimate = estimate_of(plan, pairs=pairs)
    assert not estimate.common_modes
    assert {pair.qubits for pair in estimate.excess_pairs} == set(pairs)


def test_correlated_neighbours_are_a_dependence_on_distance(plan):
    estimate = estimate_of(plan, neighbours=0.15, pairs={(0, 19): 0.3})
    first, second = estimate.by_distance[:2]
    assert (first.distance, first.pairs) == (1, 31)
    assert first.correlation == pytest.approx(0.15, abs=4 * first.stderr)
    assert second.correlation == pytest.approx(0, abs=4 * second.stderr)
    assert not estimate.common_modes
    assert [pair.qubits for pair in estimate.excess_pairs] == [(0, 19)]


def test_the_detectable_share_is_found_and_a_tenth_of_it_is_not(plan):
    limit = estimate_of(plan).detectable_share
    signs = np.sign(np.sin(PLACE**2 + 1))

    def found(share):
        runs = (estimate_of(plan, [np.sqrt(share) * signs], seed=seed) for seed in range(20))
        return sum(bool(estimate.common_modes) for estimate in runs)

    assert found(limit) >= 15
    assert found(limit / 10) <= 3


def test_simulated_shots_give_the_mode_and_a_noise_model_that_keeps_it(plan):
    noise = {
        "common_modes": [{"share": 0.15}],
        "pairs": [{"qubits": pair, "correlation": value} for pair, value in THREE.items()],
    }
    estimate = ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=1))
    (mode,) = estimate.common_modes
    assert mode.share == pytest.approx(0.15, abs=4 * mode.stderr)
    assert {pair.qubits for pair in estimate.excess_pairs} == set(THREE)
    a, b = cirq.LineQubit(1), cirq.LineQubit(16)
    circuit = cirq.Circuit(cirq.H(a), cirq.H(b), cirq.wait(a, b, micros=20))
    state = cirq.final_density_matrix(circuit.with_noise(estimate.noise_model()))
    in_step, opposed = -np.log(4 * np.abs([state[0, 3], state[1, 2]]))
    assert (in_step - opposed) / (in_step + opposed) == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize("shared", [False, True])
def test_independent_drift_is_no_mode_and_shared_drift_is_one(shared):
    plan = ghzsense.make_plan(
        "grid-3x4", design="parallel", sequence="ramsey", shots=100_000, seed=1
    )
    modes = [{"share": 0.6, "of": "drift"}] * shared
    noise = {"every_qubit": {"drift_khz": 3, "walk_khz": 1}, "common_modes": modes}
    estimate = ghzsense.analyze(plan, ghzsense.simulate(plan, noise, seed=1))
    assert len(estimate.common_modes) == shared and not estimate.excess_pairs
    assert bool(estimate.slow_modes) == shared
    for mode in estimate.slow_modes:
        assert mode.band_hz[0] < 1000 and min(mode.loadings) >= 0
