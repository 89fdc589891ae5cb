"""Confirming rounds."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ghzsense import Batch, Device, InputError, analyze, forecast, make_plan, refine, simulate
from ghzsense.cli import main
from tests.outside_chip import run_outside

REAL, GONE = {(0, 3): 0.5, (1, 2): -0.5}, {(0, 2): 0.5}


def line(count, dead=(), **coupler):
    return Device(
        name="line",
        qubits=[{"id": q, "t2_us": 60.0 + 10 * (q % 4)} for q in range(count)],
        couplers=[{"qubits": (q, q + 1), "dead": q in dead, **coupler} for q in range(count - 1)],
    )


def noise_of(correlations, **more):
    return {"pairs": [{"qubits": q, "correlation": c} for q, c in correlations.items()], **more}


@cache
def first_round(sequence="echo", design="parallel", dead=()):
    plan = make_plan(line(4, dead), design=design, sequence=sequence, shots=400_000)
    return plan, simulate(plan, noise_of(REAL | GONE))


def run_last(plan, noise, **options):
    return simulate(plan, noise, only=[p.id for p in plan.rounds[-1].probes], seed=1, **options)


def confirm(first, noise, shots=60_000, **options):
    plan = refine(*first, confirm=True, shots=shots)
    return analyze(plan, [first[1], run_last(plan, noise, **options)], alpha=0.002)


def verdicts(pairs):
    return {pair.qubits: pair.confirmed for pair in pairs}


def outside(first, **chip):
    plan = refine(*first, confirm=True, shots=60_000)
    measured = replace(first[1], truth=None)
    return analyze(plan, [measured, run_outside(plan, **chip)], alpha=0.002)


@pytest.mark.parametrize(("sequence", "design"), [("echo", "parallel"), ("ramsey", "pairs")])
def test_cirq_and_qutip_confirm_two_pairs_at_their_new_size_and_refute_the_third(sequence, design):
    now = {(0, 3): 0.3, (1, 2): -0.65}
    # This ZZ would make qubits 0 and 2 look correlated if qubit 1 waited beside them.
    result = outside(first_round(sequence, design), correlations=now, zz_khz={(0, 1): 9, (1, 2): 9})
    assert verdicts(result.pairs) == dict.fromkeys(REAL, True)
    assert verdicts(result.suspect_pairs) == {(0, 2): False}
    assert "failed confirmation" in result.suspect_pairs[0].cause
    for pair in (*result.pairs, *result.suspect_pairs):
        assert abs(pair.correlation - now.get(pair.qubits, 0)) < 3.5 * pair.correlation_stderr < 0.3
        assert pair.confirmation.method == "bell"
        assert abs(pair.confirmation.first_correlation) == pytest.approx(0.5, abs=0.1)
    assert result.matrix_per_us[0, 2] == 0
    assert result.matrix_per_us[0, 3] == pytest.approx(result.pairs[1].value_per_us)


@pytest.mark.parametrize(("sequence", "design"), [("echo", "parallel"), ("ramsey", "pairs")])
def test_a_gate_that_does_nothing_refutes_no_pair(sequence, design):
    result = outside(first_round(sequence, design), correlations=REAL | GONE, dead_gate=(1, 2))
    assert verdicts(result.pairs) == dict.fromkeys(REAL | GONE)
    assert "undecided_pairs" in result.warning_codes


def test_too_few_shots_leave_the_pairs_undecided_and_a_second_round_decides():
    plan, first = first_round()
    plan = refine(plan, first, confirm=True, shots=400)
    assert verdicts(analyze(plan, first).pairs) == dict.fromkeys(REAL | GONE)
    batches = [first, run_last(plan, noise_of(REAL))]
    result = analyze(plan, batches)
    assert {pair.confirmation.outcome for pair in result.pairs} == {"undecided"}
    assert [p.correlation for p in result.pairs] == [
        p.correlation for p in analyze(plan, first).pairs
    ]
    assert not result.suspect_pairs
    assert "undecided_pairs" in result.warning_codes
    plan = refine(plan, batches, confirm=True)
    assert forecast(plan).shots < 50_000
    result = analyze(plan, [*batches, run_last(plan, noise_of(REAL))])
    assert verdicts((*result.pairs, *result.suspect_pairs)) == {
        **dict.fromkeys(REAL, True),
        (0, 2): False,
    }


def test_without_a_route_the_first_probe_is_repeated_and_nothing_is_refuted():
    result = confirm(first_round(dead=(0,)), noise_of(REAL))
    assert verdicts(result.pairs) == dict.fromkeys(REAL, True)
    methods = {pair.qubits: pair.confirmation.method for pair in result.pairs}
    assert methods == {(0, 3): "repeat", (1, 2): "bell"}
    assert verdicts(result.suspect_pairs) == {(0, 2): None}
    assert any("repeated" in note and "0–3" in note for note in result.notes)


@pytest.mark.parametrize(("sequence", "design"), [("echo", "parallel"), ("ramsey", "pairs")])
def test_very_unequal_readout_errors_bias_no_size(sequence, design):
    noise = noise_of(REAL, every_qubit={"readout_0_to_1": 0.02, "readout_1_to_0": 0.35})
    result = confirm(first_round(sequence, design), noise, shots=600_000, order="sequential")
    assert {p.qubits: p.correlation for p in result.pairs} == pytest.approx(REAL, abs=0.08)
    assert all(pair.confirmed and pair.correlation_stderr < 0.04 for pair in result.pairs)


def test_a_plan_with_phases_can_be_confirmed():
    plan = make_plan(line(3), design="ghz", phases=True, settings=12, shots=400_000)
    noise = noise_of({(0, 2): 0.6})
    assert verdicts(confirm((plan, simulate(plan, noise)), noise).pairs) == {(0, 2): True}


def test_warm_bridges_and_coherent_gate_faults_do_not_shrink_a_pair():
    faults = {
        "every_qubit": {"warm_start": 0.06, "over_rotation": 0.03},
        "every_coupler": {"phase_error_rad": 0.1},
    }
    result = confirm(first_round(), noise_of(REAL, **faults), shots=400_000)
    assert {p.qubits: p.correlation for p in result.pairs} == pytest.approx(REAL, abs=0.06)
    assert abs(result.suspect_pairs[0].correlation) < 0.05


@pytest.mark.parametrize("order", ["interleaved", "sequential"])
def test_independent_drift_confirms_nothing(order):
    noise = noise_of({}, every_qubit={"drift_khz": 4, "walk_khz": 15, "detuning_khz": 15})
    result = confirm(first_round("ramsey", "pairs"), noise, shots=150_000, order=order)
    assert verdicts(result.suspect_pairs) == dict.fromkeys(REAL | GONE, False)


def test_interleaved_ramsey_counts_without_an_order_decide_nothing():
    plan, first = first_round("ramsey", "pairs")
    plan = refine(plan, first, confirm=True)
    new = run_last(plan, noise_of(REAL), order="interleaved")
    jobs = [replace(job, results=dict(new.counts)) for job in new.jobs]
    result = analyze(plan, [first, Batch.from_jobs(jobs, "counts", new.truth)])
    assert verdicts(result.pairs) == dict.fromkeys(REAL | GONE)
    assert "no_shot_order" in result.warning_codes


def test_each_pair_is_tested_with_the_sequence_that_found_it():
    lines = [{"frequency_khz": 80, "rms_khz": 5, "qubits": [0, 3]}]
    plan = make_plan(line(4), design="pairs", sequence="echo,cpmg-80khz", shots=400_000)
    first = simulate(plan, {"lines": lines})
    result = confirm((plan, first), {"lines": lines}, shots=None).by_sequence
    assert verdicts(result["cpmg-80khz"].pairs) == {(0, 3): True}
    assert not result["echo"].pairs


def test_a_slow_pair_is_repeated_and_judged_in_its_own_bands():
    def noise(*pairs):
        shared = {"drift_correlation": 0.9, "drift_below_hz": 2}
        pairs = [{"qubits": ends, **shared} for ends in pairs]
        return {"every_qubit": {"drift_khz": 4}, "pairs": pairs, "order": "interleaved"}

    plan = make_plan(line(4), design="parallel", sequence="ramsey", shots=200_000)
    result = confirm((plan, simulate(plan, noise((0, 2), (1, 3)))), noise((0, 2)), shots=200_000)
    assert verdicts(result.pairs) == {(0, 2): True}
    assert verdicts(result.suspect_pairs) == {(1, 3): False}
    assert result.pairs[0].confirmation.method == "repeat"
    assert result.pairs[0].confirmation.correlation > 0.5
    assert all(test.band_hz[1] < 10 for test in result.plan.rounds[-1].tests)


def test_a_suspect_is_refuted_if_zz_made_it_and_listed_if_it_is_real():
    hidden = [{"qubits": ends, "zz_khz": 6} for ends in ((0, 2), (2, 4))]
    plan = make_plan(line(5, zz_khz=0), design="parallel", shots=300_000)
    first = simulate(plan, {"pairs": hidden})
    assert verdicts(analyze(plan, first, alpha=0.002).suspect_pairs) == {(0, 4): None}
    suspects = confirm((plan, first), {"pairs": hidden}).suspect_pairs
    (refuted,) = [pair for pair in suspects if pair.qubits == (0, 4)]
    assert (refuted.confirmed, refuted.blamed) == (False, (2,))
    real = confirm((plan, first), {"pairs": [*hidden, {"qubits": (0, 4), "correlation": 0.3}]})
    assert verdicts(real.pairs) == {(0, 4): True}
    assert real.pairs[0].cause is None
    assert (0, 4) not in verdicts(real.suspect_pairs)
    assert real.matrix_per_us[0, 4] > 0


def test_under_a_common_mode_only_the_pairs_above_it_are_tested():
    mode = {"common_modes": [{"share": 0.25}]}
    plan = make_plan(line(12), design="parallel", shots=1_500_000)
    first = simulate(plan, noise_of({(1, 6): 0.35, (3, 9): 0.35}, **mode))
    assert len(analyze(plan, first).pairs) > 50
    result = confirm((plan, first), noise_of({(1, 6): 0.35}, **mode), shots=300_000)
    assert {test.qubits for test in result.plan.rounds[-1].tests} == {(1, 6), (3, 9)}
    assert verdicts(result.excess_pairs) == {(1, 6): True}
    assert result.excess_pairs[0].correlation == pytest.approx(0.35, abs=0.12)
    assert verdicts(result.pairs)[1, 6] and (3, 9) not in verdicts(result.pairs)
    (gone,) = result.suspect_pairs
    assert (gone.qubits, gone.confirmed) == ((3, 9), False)
    assert gone.correlation == pytest.approx(0.25, abs=4 * gone.correlation_stderr)


def test_many_pairs_share_circuits_only_with_distant_ones():
    pairs = {(q, q + 1): 0.5 for q in range(0, 40, 2)}
    plan = make_plan(line(40), design="parallel", shots=400_000)
    result = confirm((plan, simulate(plan, noise_of(pairs))), noise_of(pairs), shots=100_000)
    assert verdicts(result.pairs) == dict.fromkeys(pairs, True)
    shared = [s for s in result.plan.settings[len(plan.settings) :] if s.depth and s.blocks[1:]]
    assert min(np.diff(sorted(min(b.qubits) for b in s.blocks)).min() for s in shared) > 4


def test_the_forecast_meets_the_correlation_asked_for():
    plan = refine(*first_round(), confirm=True, detect=0.1)
    assert forecast(plan).detectable_correlation == pytest.approx(0.1, rel=0.02)
    result = analyze(plan, [first_round()[1], run_last(plan, noise_of({}))])
    errors = [pair.confirmation.stderr for pair in result.suspect_pairs]
    assert 0.1 / 5.5 < np.median(errors) < 0.1 / 3.2


def test_nothing_to_confirm_is_refused():
    plan = make_plan(line(3), design="parallel", shots=30_000)
    with pytest.raises(InputError, match="no pair to confirm"):
        refine(plan, simulate(plan), confirm=True)


def test_the_commands_store_and_report_a_confirming_round(tmp_path, capsys):
    run, noise = str(tmp_path / "run"), tmp_path / "noise.json"
    noise.write_text(json.dumps(noise_of({(0, 3): 0.6})))
    assert main(["plan", run, "--device", "line-4", "--design", "parallel"]) == 0
    for step in (["refine", run, "--confirm"], ["analyze", run]):
        assert main(["simulate", run, "--noise", str(noise)]) == main(step) == 0
    capsys.readouterr()
    assert main(["analyze", run, "--json"]) == 0
    (pair,) = json.loads(capsys.readouterr().out)["pairs"]
    assert pair["confirmed"] is True
    assert pair["correlation"] == pair["confirmation"]["correlation"]


@pytest.mark.parametrize("pairs", ["3-0, 1-3", [(3, 0), [1, 3]]])
def test_named_pairs_are_tested_whether_listed_or_not(pairs):
    plan, first = first_round()
    plan = refine(plan, first, confirm=True, pairs=pairs, shots=100_000)
    assert [test.qubits for test in plan.rounds[-1].tests] == [(0, 3), (1, 3)]
    for sign in (1, -1):
        noise = noise_of({(0, 3): 0.5, (1, 3): sign * 0.3})
        result = analyze(plan, [first, run_last(plan, noise)], alpha=0.002)
        assert verdicts(result.pairs) == {(0, 3): True, (1, 3): True, (1, 2): None, (0, 2): None}
        (new,) = (pair for pair in result.pairs if pair.qubits == (1, 3))
        assert new.correlation == pytest.approx(sign * 0.3, abs=0.08) and new.p_value < 1e-6


@pytest.mark.parametrize("pairs", ["", "0", "0-0", "0-1-2", "a-b", [], [(0, 1.5)], 3, "0-9"])
def test_pairs_that_are_not_two_measured_qubits_are_refused(pairs):
    with pytest.raises(InputError, match="--pairs"):
        refine(*first_round(), confirm=True, pairs=pairs)


def test_alpha_chooses_the_pairs_and_the_shots():
    plan = make_plan(line(4), design="parallel", shots=100_000)
    first = simulate(plan, noise_of({(0, 3): 0.2}))
    with pytest.raises(InputError, match="no pair to confirm"):
        refine(plan, first, confirm=True, alpha=1e-100)
    with pytest.raises(InputError, match="Add --confirm"):
        refine(plan, first, alpha=1e-4)
    usual, strict = (refine(plan, first, confirm=True, alpha=a) for a in (0.02, 1e-8))
    assert forecast(strict).shots > 1.3 * forecast(usual).shots


def test_ramsey_on_an_ibm_profile_decides_a_pair_of_very_unequal_qubits():
    """The long-lived qubit hardly decays in the wait that suits the pair."""
    plan = make_plan(
        "ibm_kingston", qubits="0-11", design="parallel", sequence="ramsey", shots=300_000
    )
    noise = noise_of({(1, 9): 0.5})
    first = plan, simulate(plan, noise)
    (real,) = confirm(first, noise, shots=None).pairs
    assert real.confirmed and real.correlation == pytest.approx(
        0.5, abs=3 * real.correlation_stderr
    )
    assert verdicts(confirm(first, {}, shots=None).suspect_pairs) == {(1, 9): False}


def test_a_named_pair_keeps_either_sign_and_stays_open_until_it_is_decided():
    plan = make_plan(line(4), design="parallel", shots=30_000)
    batches = [simulate(plan, noise_of({(0, 3): -0.05}))]
    plan = refine(plan, batches, confirm=True, pairs="0-3", shots=400)
    batches.append(run_last(plan, noise_of({(0, 3): 0.12})))
    assert "undecided_pairs" in analyze(plan, batches).warning_codes
    for options in ({"confirm": True, "shots": 200_000}, {"shots": 400_000}):
        plan = refine(plan, batches, **options)
        batches.append(run_last(plan, noise_of({(0, 3): 0.12})))
        assert verdicts(analyze(plan, batches, alpha=0.002).pairs) == {(0, 3): True}


def test_later_shots_that_contradict_a_confirmation_undo_it():
    plan = make_plan(line(4), design="parallel", shots=50_000)
    batches = [simulate(plan, noise_of({(0, 3): 0.4}))]
    plan = refine(plan, batches, confirm=True, shots=100_000)
    weaker = analyze(plan, [*batches, run_last(plan, noise_of({(0, 3): 0.1}))])
    assert weaker.pairs[0].confirmed and "batches_disagree" in weaker.warning_codes
    batches.append(run_last(plan, noise_of({(0, 3): 0.4})))
    plan = refine(plan, batches, shots=1_000_000)
    result = analyze(plan, [*batches, run_last(plan, {})], alpha=0.002)
    assert abs(result.measured_per_us[0, 3]) < 0.1 * result.matrix_per_us[0, 0]
    assert not any(pair.confirmed for pair in result.pairs)
    assert "batches_disagree" in result.warning_codes


def test_a_confirmed_pair_is_a_result_after_first_shots_that_showed_nothing():
    plan, noise = make_plan("line-8", design="pairs", shots=2_500), noise_of({(0, 3): 0.5})
    first = simulate(plan, noise)
    assert analyze(plan, first).verdict == "no_data"
    plan = refine(plan, first, confirm=True, pairs="0-3", shots=50_000)
    result = analyze(plan, [first, run_last(plan, noise)])
    assert result.verdict == "ok" and verdicts(result.excess_pairs) == {(0, 3): True}


def test_a_named_pair_that_stands_above_the_mode_joins_the_excess():
    mode = {"common_modes": [{"share": 0.2}]}
    plan = make_plan(line(8), design="parallel", shots=300_000)
    first = simulate(plan, mode)
    plan = refine(plan, first, confirm=True, pairs="0-5,1-4", shots=300_000)
    result = analyze(plan, [first, run_last(plan, noise_of({(0, 5): 0.1}, **mode))], alpha=0.002)
    assert verdicts(result.excess_pairs) == {(0, 5): True} and verdicts(result.pairs)[1, 4]
