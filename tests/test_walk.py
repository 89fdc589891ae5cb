"""The search for a wait. Its success rate over many runs is in benchmarks/walk.py."""

import cirq
import networkx as nx
import numpy as np
import pytest

from benchmarks.walk import DecayCurve, bare_wait
from ghzsense.compiler.ghz import ghz_circuit
from ghzsense.errors import InputError
from ghzsense.planning.walk import find_wait
from ghzsense.simulation.noise_model import DephasingNoiseModel
from ghzsense.simulation.sampler import ProbeSampler

QUBIT = cirq.LineQubit(0)


def curve(t2_us=50.0, contrast=1.0):
    return DecayCurve(t2_us, contrast, 1, np.random.default_rng(0))


@pytest.mark.parametrize("contrast", [1.0, 0.4])
@pytest.mark.parametrize("factor", [1 / 256, 256])
def test_a_far_guess_ends_near_one_decay_time(factor, contrast):
    sampler = curve(contrast=contrast)
    searches = [find_wait(sampler, bare_wait, 50 * factor, seed=seed) for seed in range(4)]
    assert sum(25 < search.wait_us < 100 for search in searches) >= 3
    assert all(s.contrast == pytest.approx(contrast, abs=0.12) for s in searches)
    assert not any(search.warnings for search in searches)


@pytest.mark.parametrize("decay", [0.25, 1.0, 4.0])
def test_one_step_has_the_papers_drift(decay):
    search = find_wait(curve(), bare_wait, 50 * decay, steps=1, trials=20_000, contrast=1, seed=1)
    moves = np.log2(search.paths_us[1] / search.paths_us[0])
    assert moves.mean() == pytest.approx((np.exp(1 - decay) - 1) / (np.e + 1), abs=0.025)
    assert search.shots == 20_000


def test_t2_on_cirqs_own_simulator():
    model = DephasingNoiseModel([[1 / 60]], [QUBIT], detuning_khz=[80])
    sampler = cirq.DensityMatrixSimulator(noise=model, seed=0)
    assert 15 < find_wait(sampler, QUBIT, 1.0, steps=30, seed=0).wait_us < 60


def test_a_ghz_state_over_a_bridge_feels_its_correlation():
    noise = {
        "every_qubit": {"t2_us": 40, "detuning_khz": 30, "readout_1_to_0": 0.03},
        "every_coupler": {"zz_khz": 60},
        "pairs": [{"qubits": [0, 2], "correlation": 0.9}],
    }
    prepare = ghz_circuit(nx.path_graph(4), "0011", "1001")
    search = find_wait(ProbeSampler("line-4", noise, 0), prepare, 20.0, steps=30, seed=0)
    assert 100 < search.wait_us < 400  # Γ = 2 (1 − 0.9) / T2


@pytest.mark.parametrize(
    ("t2_us", "options", "warning"),
    [
        (1e9, {"max_wait_us": 100}, "lower bound"),
        (1e-4, {"wait_step_ns": 100}, "upper bound"),
        (1e4, {"steps": 16, "trials": 200, "guess_us": 1}, "still moving"),
        (1e-2, {"guess_us": 1e7}, "still moving"),
    ],
)
def test_a_search_that_cannot_settle_says_so(t2_us, options, warning):
    search = find_wait(curve(t2_us), bare_wait, **{"guess_us": 10, "seed": 0} | options)
    assert warning in search.warnings[0]
    assert search.paths_us.max() <= options.get("max_wait_us", np.inf)
    assert not (np.rint(search.paths_us * 1e3) % (2 * options.get("wait_step_ns", 1))).any()


@pytest.mark.parametrize(
    ("probe", "options", "cause"),
    [
        (0, {}, "must be a Cirq qubit"),
        (cirq.Circuit(cirq.X(QUBIT)), {}, "one GHZ state"),
        (lambda t: cirq.Circuit(cirq.measure(QUBIT, QUBIT + 1)), {}, "measure one qubit"),
        (lambda t: cirq.Circuit(cirq.H(QUBIT), cirq.measure(QUBIT)), {}, "too low"),
        (QUBIT, {"guess_us": 0}, "guess_us"),
        (QUBIT, {"steps": 0}, "steps"),
        (QUBIT, {"contrast": 2}, "contrast"),
        (QUBIT, {"max_wait_us": 0.001}, "no room"),
    ],
)
def test_bad_arguments(probe, options, cause):
    with pytest.raises(InputError, match=cause):
        find_wait(ProbeSampler("line-2", seed=0), probe, **{"guess_us": 10} | options)
