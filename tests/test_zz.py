"""The ZZ map of the parallel design."""

import numpy as np
import pytest

from ghzsense import Device, analyze, forecast, make_plan, simulate, updated_profile
from ghzsense.analysis.couplings import decide_couplings
from ghzsense.estimators.zz.fit import map_zz
from ghzsense.reading.run import read_run
from tests.outside_chip import run_outside


def line(count, t2_us=100.0, **coupler):
    return Device(
        name="line",
        qubits=[{"id": q, "t2_us": t2_us} for q in range(count)],
        couplers=[{"qubits": (q, q + 1), **coupler} for q in range(count - 1)],
    )


def zz_plan(device, shots=150_000, **options):
    return make_plan(device, design="parallel", phases=True, shots=shots, **options)


def noise_of(zz_khz, **every_qubit):
    pairs = [{"qubits": ends, "zz_khz": khz} for ends, khz in zz_khz.items()]
    return {"pairs": pairs, "every_qubit": every_qubit}


def map_of(plan, noise, seed=0):
    own = [circuit for circuit, probe in plan.probes.items() if probe.purpose == "zz"]
    run = read_run(plan, simulate(plan, noise, only=own, seed=seed))
    return decide_couplings(plan, map_zz(run), 0.001)


def assert_right(terms, true_khz):
    assert {term.qubits for term in terms} == true_khz.keys()
    for term in terms:
        assert abs(term.khz - true_khz[term.qubits]) < 4 * term.stderr_khz
        assert term.stderr_khz < 0.25 + 0.01 * abs(term.khz)


def test_sign_and_size_agree_with_cirq_and_qutip():
    true_khz = {(0, 1): 4.0, (1, 2): -60.0, (2, 3): 93.0, (0, 3): -1.5}
    plan = zz_plan(line(4), shots=300_000)
    estimate = analyze(plan, run_outside(plan, zz_khz=true_khz), alpha=0.001)
    assert_right(estimate.zz, true_khz)
    assert [term.qubits for term in estimate.zz if not term.coupled] == [(0, 3)]
    assert not estimate.imaginary
    assert any("imaginary" in note and "ghz" in note for note in estimate.notes)


@pytest.mark.parametrize("max_khz", [10, 100, 1000])
def test_no_phase_wraps_up_to_max_khz(max_khz):
    rng = np.random.default_rng(max_khz)
    ends = [(q, q + 1) for q in range(5)] + [(0, 4)]
    sizes = rng.choice([-1, 1], 6) * max_khz * np.append(rng.uniform(0.3, 1, 5), 1)
    true_khz = dict(zip(ends, sizes, strict=True))
    found = map_of(zz_plan(line(6), max_khz=max_khz), noise_of(true_khz, t1_us=150))
    assert_right(found.zz, true_khz)
    assert not found.warnings


@pytest.mark.parametrize("order", ["interleaved", "sequential"])
def test_drift_makes_no_coupling_and_the_forecast_holds(order):
    true_khz = {(q, q + 1): 5.0 for q in range(7)} | {(1, 6): 1.5}
    noise = noise_of(true_khz, t1_us=300, drift_khz=4, walk_khz=5, detuning_khz=20, t2_wander=0.1)
    noise["pairs"].append({"qubits": (0, 5), "correlation": 0.5, "drift_correlation": 0.8})
    plan = zz_plan(line(8), shots=300_000)
    assert_right(map_of(plan, {**noise, "order": order}).zz, true_khz)
    seen = analyze(plan, simulate(plan, noise, order=order)).detectable_zz_khz
    assert seen == pytest.approx(forecast(plan).detectable_zz_khz, rel=0.3)


def test_a_plan_without_phases_claims_no_limit():
    plan = make_plan(line(3), design="parallel", shots=20_000)
    assert forecast(plan).detectable_zz_khz is None
    assert analyze(plan, simulate(plan)).detectable_zz_khz is None


def test_missing_zz_circuits_are_not_taken_for_no_zz():
    plan = zz_plan(line(3), shots=30_000)
    others = [circuit for circuit, probe in plan.probes.items() if probe.purpose != "zz"]
    estimate = analyze(plan, simulate(plan, only=others))
    assert "zz_unmeasured" in estimate.warning_codes
    assert estimate.detectable_zz_khz is None


def test_the_saved_profile_keeps_a_hidden_coupling_apart_and_drops_a_stale_one():
    plan = zz_plan(line(6, zz_khz=20.0))
    true_khz = {(q, q + 1): 0.0 if q == 2 else 6.0 for q in range(5)} | {(0, 4): -8.0}
    device = updated_profile(analyze(plan, simulate(plan, noise_of(true_khz)), alpha=0.001))
    assert {c.qubits: c.zz_khz for c in device.couplers} == pytest.approx(true_khz, abs=0.7)
    assert [c.qubits for c in device.couplers if not c.usable] == [(0, 4)]

    def beside_others(profile):
        later = make_plan(profile, design="parallel", shots=100_000)
        waiting = (p for p in later.probes.values() if p.wait_us and p.purpose == "dephasing")
        return any({0, 4, 5} <= {*later.settings[p.setting].roots} for p in waiting)

    # Qubit 4 may wait beside one qubit that it is coupled to, but never beside two.
    assert not beside_others(device)
    graph = make_plan(device, design="pairs").device.graph()
    assert not graph.has_edge(0, 4)


def test_each_sequence_saves_its_own_decay_time():
    noise = {"every_qubit": {"t2_us": 60, "slow_khz": 6}}
    saved = {}
    for sequence in ("cpmg-80khz", "ramsey,echo"):
        plan = make_plan(line(2), design="pairs", sequence=sequence, shots=200_000)
        saved[sequence] = updated_profile(analyze(plan, simulate(plan, noise))).qubits[0]
    assert saved["cpmg-80khz"].t2_us == 100
    assert saved["ramsey,echo"].t2_us == pytest.approx(60, rel=0.15)
    assert saved["ramsey,echo"].t2_star_us < 40
