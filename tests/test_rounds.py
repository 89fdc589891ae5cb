"""Several batches and rounds: whether they agree, and what the next round should be."""

import numpy as np
import pytest

from ghzsense import analyze, forecast, make_plan, refine, simulate

DESIGNS = ["ghz", "pairs", "parallel"]


def pair_at(correlation):
    return {"pairs": [{"qubits": [0, 3], "correlation": correlation}]}


def newest(plan, noise, seed=1):
    return simulate(plan, noise, seed=seed, only=[probe.id for probe in plan.rounds[-1].probes])


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("later", [-0.5, 0.0, 0.5])
def test_batches_that_disagree_are_named_and_others_stay_quiet(design, later):
    plan = make_plan("line-5", design=design, shots=300_000)
    batches = [simulate(plan, pair_at(0.5)), simulate(plan, pair_at(later), seed=1)]
    warnings = [w for w in analyze(plan, batches).warnings if w.code == "batches_disagree"]
    assert len(warnings) == (later != 0.5)
    assert all("1 pair: qubits 0 and 3" in warning for warning in warnings)


@pytest.mark.parametrize("sequence", ["echo", "ramsey"])
@pytest.mark.parametrize("later", [-0.5, 0.5])
def test_rounds_are_tested_against_each_other(sequence, later):
    plan = make_plan("line-4", design="parallel", sequence=sequence, shots=150_000)
    first = simulate(plan, pair_at(0.5))
    grown = refine(plan, first)
    estimate = analyze(grown, [first, newest(grown, pair_at(later))])
    assert ("batches_disagree" in estimate.warning_codes) == (later != 0.5)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_forecast_and_the_budget_count_the_shots_already_taken(design):
    plan = make_plan("line-4", design=design, shots=200_000)
    first, before = simulate(plan), forecast(plan).detectable_correlation
    assert forecast(refine(plan, first)).detectable_correlation < 0.85 * before
    more = refine(plan, first, detect=before / np.sqrt(2))
    assert 0.5 < forecast(more).shots / 200_000 < 1.6  # starting afresh would take twice as many


@pytest.mark.parametrize("design", DESIGNS)
def test_refine_does_not_overshoot_under_a_gaussian_decay(design):
    noise = {"every_qubit": {"slow_khz": 55.6}}  # T2* is 4 µs
    plan = make_plan("line-8", design=design, sequence="ramsey", shots=200_000)
    batches, waits_us = [simulate(plan, noise)], []
    for seed in (1, 2):
        plan = refine(plan, batches)
        batches.append(newest(plan, noise, seed))
        waits_us.append(
            next(p.wait_us for p in plan.rounds[-1].probes if p.axes)
            if design == "parallel"
            else plan.rounds[-1].wait_us
        )
    assert all(1.2 < wait_us < 3.6 for wait_us in waits_us)


def test_an_option_without_effect_is_named():
    plan = make_plan("line-4", design="parallel", expected_pairs=2)
    assert "option_ignored" in forecast(plan).warning_codes
