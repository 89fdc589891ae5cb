"""The order of a job's shots is known or checked. benchmarks/drift.py has the rates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ghzsense import Batch, Counts, Job, analyze, make_plan, read_results, simulate
from ghzsense.model.jobs import default_order
from ghzsense.reading.run import read_run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ORDERS = ["interleaved", "sequential"]
OTHER = dict(zip(ORDERS, ORDERS[::-1], strict=True))
STRICT = 1e-3
PAIR = {"qubits": [0, 3], "correlation": 0.6}


@cache
def planned(design="parallel", device="line-5", **options):
    return make_plan(device, design=design, sequence="ramsey", shots=200_000, **options)


@cache
def ran(order, design="parallel", drift_khz=4):
    noise = {"every_qubit": {"drift_khz": drift_khz}, "pairs": [PAIR]}
    return simulate(planned(design), noise, order=order)


def stated(batch, order):
    return Batch.from_jobs([replace(job, order=order) for job in batch.jobs], "imported")


def found(estimate):
    return [(pair.qubits, pair.correlation, pair.bands) for pair in estimate.pairs]


@pytest.mark.parametrize("design", ["parallel", "pairs", "ghz"])
@pytest.mark.parametrize("order", ORDERS)
def test_the_shots_correct_a_wrong_order_and_supply_a_missing_one(design, order):
    right, wrong, unsaid = (
        analyze(planned(design), stated(ran(order, design), said), alpha=STRICT)
        for said in (order, OTHER[order], None)
    )
    assert found(wrong) == found(unsaid) == found(right)
    assert {pair.qubits for pair in right.pairs} <= {(0, 3)}
    assert wrong.warning_codes == ("wrong_order", *right.warning_codes)
    assert f"--order {order}" in wrong.warnings[0]
    assert unsaid.warning_codes == right.warning_codes
    assert f"they were {order}" in " ".join(unsaid.notes)


@pytest.mark.parametrize("order", ORDERS)
def test_where_nothing_tells_only_fast_noise_is_measured(order):
    estimate = analyze(planned(), stated(ran(order, drift_khz=0), None), alpha=STRICT)
    (pair,) = estimate.pairs
    assert pair.correlation == pytest.approx(0.6, abs=3 * pair.correlation_stderr)
    assert estimate.warning_codes == ("unknown_order",) and estimate.spectra is None
    trusted = analyze(planned(), stated(ran(order, drift_khz=0), order))
    assert not trusted.warnings and trusted.pairs[0].bands


def test_an_echo_needs_no_order():
    plan = make_plan("line-3", design="parallel", sequence="echo,ramsey", shots=60_000)
    estimate = analyze(plan, stated(simulate(plan), None))
    assert "unknown_order" not in estimate.warning_codes
    assert "unknown_order" in estimate.by_sequence["ramsey"].warning_codes


def test_iqm_interleaves():
    plan = planned(device="iqm_garnet", qubits="1-6")
    assert default_order(plan.device) == "interleaved"
    batch = simulate(plan, {"every_qubit": {"drift_khz": 20}})
    estimate = analyze(plan, stated(batch, None), alpha=STRICT)
    assert not estimate.pairs and not {"wrong_order", "unknown_order"} & {*estimate.warning_codes}


def in_chunks(size):
    """A job that took turns within chunks of so many circuits, and its real times."""
    plan = planned()
    limits = plan.device.limits.model_copy(update={"circuits_per_job": size})
    plan = make_plan(
        plan.device.model_copy(update={"limits": limits}),
        design="parallel",
        sequence="ramsey",
        shots=200_000,
    )
    noise = {"every_qubit": {"drift_khz": 6}, "pairs": [PAIR], "job_gap_s": 1}
    jobs = simulate(plan, noise, order="interleaved").jobs
    results = {c: counts for job in jobs for c, counts in job.results.items()}
    return plan, results, {c: times for job in jobs for c, times in job.times_s.items()}


def test_chunks_are_read_from_their_times_and_noticed_without_them():
    plan, results, times_s = in_chunks(120)
    timed, bare = (
        analyze(plan, Batch.from_jobs([job], "chunks"), alpha=STRICT)
        for job in (Job(results, times_s=times_s), Job(results, "interleaved"))
    )
    assert [[pair.qubits for pair in each.pairs] for each in (timed, bare)] == [[(0, 3)]] * 2
    assert "wrong_order" not in timed.warning_codes and timed.pairs[0].bands and not timed.notes
    assert "chunks" in bare.warnings[0] and not bare.pairs[0].bands


def test_times_that_the_shots_contradict_are_not_believed():
    plan, noise = planned(), {"every_qubit": {"drift_khz": 6}, "job_gap_s": 1}
    (job,), (other,) = (simulate(plan, noise, order=order).jobs for order in ORDERS)
    batch = Batch.from_jobs([Job(job.results, times_s=other.times_s)], "mistimed")
    estimate = analyze(plan, batch, alpha=STRICT)
    assert "wrong_order" in estimate.warning_codes and not estimate.pairs
    assert estimate.started_at.startswith("2000-01-01")


def test_a_pause_within_a_circuit_keeps_its_place_on_the_clock():
    plan = planned()
    circuit, knots_s = next(iter(plan.probes)), np.array([[0, 5.0], [9, 5.9], [10, 60], [19, 60.9]])
    job = Job(
        {circuit: Counts.in_order(5, np.zeros((20, 1), np.uint8))}, times_s={circuit: knots_s}
    )
    (read,) = read_run(plan, Batch.from_jobs([job], "paused")).circuits
    np.testing.assert_allclose(read.times_s([1, 9, 10, 11]), [5.1, 5.9, 60, 60.1])


@pytest.mark.parametrize("order", ORDERS)
def test_a_tables_rows_show_that_the_circuits_took_turns(order, tmp_path):
    plan = make_plan("line-3", design="pairs", shots=3_000)
    (job,) = simulate(plan).jobs
    rows = [
        (shot, place, f"{circuit},{''.join(map(str, bits))}")
        for place, (circuit, counts) in enumerate(job.results.items())
        for shot, bits in enumerate(counts.bits())
    ]
    lines = [row[2] for row in (sorted(rows) if order == "interleaved" else rows)]
    (tmp_path / "shots.csv").write_text("\n".join(["circuit,bitstring", *lines]))
    (read,) = read_results(plan, tmp_path / "shots.csv", vendor="cirq").jobs
    assert read.order == ("interleaved" if order == "interleaved" else None)
    assert all((read.results[c].bits() == counts.bits()).all() for c, counts in job.results.items())


def test_circuits_that_are_found_spoilt_still_took_their_time():
    plan, mains = planned(), {"frequency_khz": 0.06, "rms_khz": 1.5}
    (job,) = simulate(plan, {"lines": [mains]}, order="interleaved").jobs
    stuck = {c: Counts.in_order(5, 0 * job.results[c].packed) for c in list(job.results)[5::4]}
    batch = Batch.from_jobs([replace(job, results={**job.results, **stuck})], "stuck")
    estimate = analyze(plan, batch)
    assert "spoilt_shots" in estimate.warning_codes
    assert [line.frequency_hz for line in estimate.lines] == pytest.approx([60], abs=0.05)
    lacking = Batch.from_jobs([job.only(job.results.keys() - stuck.keys())], "lacking")
    assert "frequencies are too high" in " ".join(analyze(plan, lacking).notes)


def test_the_pieces_of_a_job_that_took_turns_do_not_pass_for_jobs():
    (job,) = ran("interleaved", drift_khz=10).jobs
    estimate = analyze(planned(), Batch.from_jobs([job.only({c}) for c in job.results], "pieces"))
    assert "wrong_order" in estimate.warning_codes and not estimate.lines


@pytest.mark.parametrize("shots", [1, 50])
def test_one_shot_or_one_time_for_all_still_gives_an_answer(shots):
    (job,) = ran("interleaved").jobs
    results = {c: Counts.in_order(5, own.packed[:shots]) for c, own in job.results.items()}
    times_s = dict.fromkeys(results, np.array([[0, 1e9], [shots - 1, 1e9]]))
    for own in (Job(results, "interleaved"), Job(results, "interleaved", times_s=times_s)):
        estimate = analyze(planned(), Batch.from_jobs([own], "few"), alpha=STRICT)
        assert {pair.qubits for pair in estimate.pairs} <= {(0, 3)} and not estimate.lines
