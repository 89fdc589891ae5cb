"""Plans: budgets, the circuits that each design needs, and the forecast."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.scenarios import GRID, bare_profile, whole_chip
from ghzsense import Device, InputError, analyze, forecast, load_device, make_plan, simulate

DESIGNS = ["ghz", "pairs", "parallel"]


def test_the_seed_fixes_the_plan_and_its_ids():
    first, again, other = (make_plan("grid-2x3", seed=seed) for seed in (1, 1, 2))
    assert first.model_dump() == again.model_dump()
    assert not first.probes.keys() & other.probes.keys()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["line-2", "line-3", "ring-5", "all-to-all-4", "heavy-hex-12"]),
    st.sampled_from(DESIGNS),
    st.integers(10_000, 10**7),
)
def test_shots_cap_the_total_and_little_is_left(device, design, shots):
    plan = make_plan(device, design=design, shots=shots)
    assert shots - len(plan.probes) < sum(plan.shots.values()) <= shots


def test_ghz_settings_share_one_wait_and_have_references_under_both_flips():
    plan = make_plan("ibm_kingston", qubits="0-15")
    seen = {}
    for position, probe in enumerate(plan.probes.values()):
        blocks = plan.settings[probe.setting].blocks
        if blocks and len(blocks[0].qubits) > 1:
            seen.setdefault(probe.setting, []).append((probe.wait_us, bool(probe.flips), position))
    assert len(seen) == plan.setting_count < 120
    waits = {0.0, plan.rounds[0].wait_us}
    for circuits in seen.values():
        assert {c[:2] for c in circuits} == {(t, flip) for t in waits for flip in (False, True)}
        # Every setting is centred on the same moment, so linear drift cannot follow it.
        assert np.mean([c[2] for c in circuits]) == pytest.approx(len(plan.probes) / 2)


@pytest.mark.parametrize("design", ["ghz", "pairs"])
def test_separate_blocks_never_share_a_coupler(design):
    plan = make_plan(bare_profile([40.0] * 9, GRID), design=design)
    for setting in plan.settings:
        owner = {q: i for i, block in enumerate(setting.blocks) for q in block.qubits}
        assert all(owner[j] == owner[k] for j, k in GRID if j in owner and k in owner)


@pytest.mark.parametrize("sequence", ["echo", "ramsey,cpmg-80khz"])
def test_parallel_covers_a_whole_chip_without_gates_or_clusters_of_three(sequence):
    device = whole_chip(0)[0]
    plan = make_plan(device, design="parallel", sequence=sequence, shots=500_000)
    beside = np.zeros((156, 156), dtype=int)
    beside[tuple(np.transpose(list(device.by_pair)))] = 1
    for name in plan.sequences:
        covered = np.eye(156, dtype=bool)
        for probe in plan.only(name).probes.values():
            setting = plan.settings[probe.setting]
            cells = np.ix_(setting.roots, setting.roots)
            assert not setting.depth and beside[cells].sum(axis=0).max(initial=0) <= 1
            covered[cells] |= "y" in probe.axes and "z" not in probe.axes
        assert covered.all()
    assert len(plan.probes) <= 1000


def test_waits_lie_on_the_chips_grid():
    plan = make_plan("ibm_sherbrooke", qubits="0-4")
    steps = [p.wait_us * 1e3 / 2 / plan.device.timing.wait_step_ns for p in plan.probes.values()]
    assert max(steps) > 0 and np.allclose(steps, np.round(steps))


def test_dead_and_cut_off_qubits_are_left_out_with_their_reason():
    qubits = [{"id": q, "t2_us": 40, "dead": q == 5} for q in (1, 2, 3, 5, 8)]
    couplers = [{"qubits": pair} for pair in [(1, 2), (2, 3), (3, 5), (5, 8)]]
    device = Device.model_validate({"name": "gaps", "qubits": qubits, "couplers": couplers})
    plan = make_plan(device, qubits="1-8")
    assert plan.qubits == (1, 2, 3)
    assert "dead" in plan.left_out[5] and "no working coupler" in plan.left_out[8]
    parallel = make_plan(device, design="parallel")
    assert parallel.qubits == (1, 2, 3, 8) and list(forecast(parallel).designs) == sorted(DESIGNS)


def test_more_expected_pairs_take_more_settings():
    few, many = (make_plan("all-to-all-32", expected_pairs=n).setting_count for n in (2, 12))
    assert few < many < 496


@pytest.mark.parametrize("design", DESIGNS)
def test_detect_buys_the_correlation_asked_for(design):
    plan = make_plan("ibm_kingston", qubits="40-43,56,60-63", design=design, detect=0.25)
    assert forecast(plan).detectable_correlation == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("design", DESIGNS)
def test_forecast_errors_are_those_that_the_analysis_finds(design):
    plan = make_plan("ibm_kingston", qubits="40-43,56,60-63", design=design, shots=300_000)
    ratio = analyze(plan, simulate(plan)).stderr_per_us / forecast(plan).stderr_per_us
    assert np.median(ratio[np.triu_indices(9, 1)]) == pytest.approx(1, abs=0.3)


def test_the_forecast_recommends_parallel_for_a_large_chip_and_does_not_block():
    outlook = forecast(make_plan("heavy-hex-40", shots=200_000))
    assert outlook.designs["parallel"] < 0.3 < 1 < outlook.designs["ghz"]
    assert any("--design parallel" in warning for warning in outlook.warnings)


def test_a_profile_without_t2_starts_with_a_cheap_ladder():
    plan = make_plan("google_willow", qubits="0-8", shots=1_000_000)
    waits = Counter(probe.wait_us for probe in plan.probes.values())
    assert sum(plan.shots.values()) <= 100_000 and len(waits) >= 5
    assert max(waits) <= load_device("google_willow").timing.max_wait_us
    assert forecast(plan).detectable_correlation is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": "0-9"}, "no qubit 9"),
        ({"qubits": "3-1"}, "Cannot read"),
        ({"qubits": [2]}, "two usable qubits"),
        ({"shots": 50}, "too few"),
        ({"shots": 1000, "detect": 0.3}, "either"),
        ({"settings": 0}, "whole number"),
        ({"design": "best"}, "Unknown design"),
        ({"phases": True, "sequence": "echo"}, "cancels the phases"),
        ({"max_khz": 10}, "--phases"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_plan("line-4", **options)
