"""Bands and lines. benchmarks/drift.py has the rates."""

import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import csd, lfilter, lombscargle

from ghzsense import (
    Batch,
    InputError,
    analyze,
    figures,
    make_plan,
    render_report,
    simulate,
    write_csv,
)
from ghzsense.analysis.lines import likely_source
from ghzsense.estimators.drift.bands import EDGES_HZ, fit_bands, with_octaves
from ghzsense.estimators.drift.octaves import Bins, slow_octaves
from ghzsense.model.jobs import nominal_clock
from ghzsense.report.terminal import describe_estimate
from ghzsense.stats.measured import Measured

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ORDERS = ["interleaved", "sequential"]
STRICT = 1e-3
DRIFT = {"drift_khz": 3, "detuning_khz": 7}
MAINS = {"frequency_khz": 0.06, "rms_khz": 1.5, "qubits": [0, 1, 2, 4], "signs": [1, 1, -1, 1]}


@cache
def planned(design="parallel", shots=300_000, sequence="ramsey"):
    return make_plan("line-6", design=design, sequence=sequence, shots=shots)


def analysed(noise, order, plan=None):
    plan = plan or planned()
    return analyze(plan, simulate(plan, {"every_qubit": DRIFT} | noise, order=order), alpha=STRICT)


def bands_of(values, step_s, weights=None):
    weights = np.full(values.shape, 1e6) if weights is None else weights
    parts = (np.float32(values * weights), np.float32(weights))
    bins = Bins(step_s, np.arange(len(values)), np.ones(len(values)), *parts, 1.0)
    return fit_bands(with_octaves({}, slow_octaves(bins))).spectra


def pink(rng, size):
    terms = rng.normal(size=(size[0] // 2 + 1, size[1], 2)).view(complex)[..., 0]
    return np.fft.irfft(terms / np.sqrt(np.arange(len(terms)).clip(1))[:, None], axis=0)


def test_bands_agree_with_scipys_cross_spectrum():
    step_s, (shared, *own) = 0.01, pink(np.random.default_rng(0), (1 << 17, 3)).T * 1e3
    values = np.column_stack([shared + own[0], own[1] - lfilter([0.2], [1, -0.8], 2 * shared)])
    spectra = bands_of(values, step_s)
    hz, cross = csd(values[:, :, None], values[:, None], 1 / step_s, nperseg=1 << 13, axis=0)
    checked = 0
    for row, (low, high) in enumerate(spectra.bands_hz):
        if 0.09 < low < 9:
            inside = (hz >= low) & (hz < high)
            level = (cross[inside].real * hz[inside, None, None]).mean(axis=0)
            true, checked = level[0, 1] / np.sqrt(level[0, 0] * level[1, 1]), checked + 1
            assert spectra.correlation[row, 0] == pytest.approx(true, abs=0.1)
            density = level[0, 0] / np.sqrt(low * high) * (1e6 / (2 * np.pi)) ** 2
            assert spectra.power[row, 0] == pytest.approx(density, rel=0.15)
    assert checked == 4


@pytest.mark.parametrize("kind", ["white", "pink", "walk", "jumps"])
def test_independent_series_have_unit_scores_whatever_their_spectra_and_gaps(kind):
    rng, shape = np.random.default_rng(1), (1 << 11, 40)
    values = {
        "white": rng.normal(size=shape),
        "pink": pink(rng, shape) * 1e3,
        "walk": rng.normal(size=shape).cumsum(axis=0),
        "jumps": (rng.random(shape) < 0.02).cumsum(axis=0) % 2 * 10.0,
    }[kind]
    weights = (rng.random(shape) < 0.6) * (np.arange(shape[0])[:, None] % 512 < 300)
    z = bands_of(values + rng.normal(size=shape), 0.01, 1.0 * weights).z
    assert 0.9 < np.sqrt(np.nanmean(z**2)) < 1.1 and np.nanmax(np.abs(z)) < 4.5


@pytest.mark.parametrize("order", ORDERS)
def test_bands_have_the_same_edges_in_every_run_and_reach_the_shot_rate(order):
    for shots in (60_000, 300_000):
        spectra = analysed({}, order, planned(shots=shots)).spectra
        slow = spectra.bands_hz[:-1]
        assert np.isin(slow, EDGES_HZ).all() and (slow[:, 1] <= 10.001 * slow[:, 0]).all()
        assert (spectra.bands_hz[1:, 0] == spectra.bands_hz[:-1, 1]).all()
        assert slow[0, 0] < 1 / (shots * 250e-6) and slow[-1, 1] == 1000
        assert np.isfinite(spectra.z).any(axis=1).all()


@pytest.mark.parametrize("order", ORDERS)
def test_a_chip_without_drift_has_no_power_above_the_floor(order):
    spectra = analyze(planned(), simulate(planned(), order=order)).spectra
    z = spectra.power / spectra.power_stderr
    assert np.nanmax(z) < 4 and np.abs(np.nanmean(z[-4:], axis=1)).max() < 1.5


@pytest.mark.parametrize("order", ORDERS)
def test_drift_that_is_shared_above_5_hz_shows_there_alone(order):
    mode = {"qubits": [0, 3], "share": 0.9, "of": "drift"}
    below = {"qubits": [0, 3], "drift_correlation": -0.9, "drift_below_hz": 5}
    noise = {"drift_band_hz": [0.01, 100], "common_modes": [mode], "pairs": [below]}
    (pair,) = analysed(noise | {"every_qubit": {"drift_khz": 4}}, order).pairs
    known = [band for band in pair.bands if band.correlation is not None]
    inside = [band for band in known if 10 <= band.low_hz < 99]
    assert pair.qubits == (0, 3) and len(inside) == 2
    assert [band.correlation for band in inside] == pytest.approx([0.85, 0.85], abs=0.25)
    outside = [band for band in known if band.high_hz < 4 or band.low_hz > 900]
    assert len(outside) > 2 and all(abs(b.correlation) < 3.5 * b.stderr for b in outside)


def test_a_simulated_line_keeps_its_phase_from_shot_to_shot():
    plan = planned(shots=60_000)
    line = {"frequency_khz": 0.037, "rms_khz": 2, "qubits": [0]}
    (job,) = simulate(plan, {"lines": [line]}, order="interleaved").jobs
    clock = nominal_clock(plan, {c: plan.shots[c] for c in job.results}, "interleaved")
    times_s, bits = [], []
    for circuit, probe in plan.probes.items():
        if plan.settings[probe.setting].roots[:1] == (0,) and probe.axes[:1] == "y":
            bits.append(job.results[circuit].bits()[:, 0] ^ (0 in probe.flips))
            times_s.append(clock[circuit][0] + clock[circuit][1] * np.arange(len(bits[-1])))
    hz, bits = np.arange(30, 45, 0.02), np.concatenate(bits)
    power = lombscargle(np.concatenate(times_s), bits - bits.mean(), 2 * np.pi * hz)
    assert hz[power.argmax()] == pytest.approx(37, abs=0.03) and power.max() > 100 * np.median(
        power
    )


def assert_is_the_mains(line):
    assert line.frequency_hz == pytest.approx(60, abs=0.05) and line.likely_source == "mains"
    assert line.qubits == (0, 1, 2, 4) and line.p_value < 1e-6
    assert line.rms_khz == pytest.approx([1.5] * 4, rel=0.2)


@pytest.mark.parametrize(
    ("design", "order"),
    [("parallel", ORDERS[0]), ("parallel", ORDERS[1]), ("pairs", ORDERS[0]), ("ghz", ORDERS[0])],
)
def test_a_line_is_one_line_and_no_pair(design, order):
    noise = {"lines": [MAINS], "pairs": [{"qubits": [3, 5], "correlation": 0.6}]}
    estimate = analysed(noise, order, planned(design))
    assert_is_the_mains(*estimate.lines)
    assert [pair.qubits for pair in estimate.pairs] == [(3, 5)]
    assert not estimate.common_modes and not estimate.slow_modes


@pytest.mark.parametrize("order", ORDERS)
def test_a_strong_line_has_its_true_size_and_no_overtone(order):
    estimate = analysed({"lines": [{"frequency_khz": 0.05, "rms_khz": 4}]}, order)
    (line,) = estimate.lines
    assert line.rms_khz == pytest.approx([4] * 6, rel=0.15) and not estimate.pairs
    assert not estimate.dense and "no correlated pair" in describe_estimate(estimate)[0]


def test_a_cooler_and_a_line_on_one_qubit_are_found_beside_the_mains():
    cooler = {"frequency_khz": 0.0014, "rms_khz": 1, "qubits": [3, 4, 5]}
    lone = {"frequency_khz": 0.433, "rms_khz": 1, "qubits": [5]}
    first, mains, last = analysed({"lines": [MAINS, cooler, lone]}, "interleaved").lines
    assert_is_the_mains(mains)
    assert [first.frequency_hz, last.frequency_hz] == pytest.approx([1.4, 433], abs=0.05)
    assert (first.qubits, first.likely_source) == ((3, 4, 5), "pulse-tube cooler")
    assert (last.qubits, last.likely_source) == ((5,), "")


def test_mains_that_wander_are_still_one_line():
    plan, noise = planned(), {"every_qubit": DRIFT, "lines": [MAINS], "job_gap_s": 1}
    (job,) = simulate(plan, noise, order="interleaved").jobs
    # A clock that runs 0.03% fast and then as slow moves the line by ±20 mHz.
    knots = {
        c: np.vstack([t[0], t.mean(axis=0) + np.array([0, 0.015]), t[1]])
        for c, t in job.times_s.items()
    }
    estimate = analyze(plan, Batch.from_jobs([replace(job, times_s=knots)], "wandering"))
    assert_is_the_mains(*estimate.lines)
    assert not estimate.pairs and not estimate.slow_modes


def test_a_line_is_listed_once_over_repeats_and_only_under_ramsey():
    plan, noise = planned(shots=200_000, sequence="echo,ramsey"), {"lines": [MAINS]}
    estimate = analyze(plan, [simulate(plan, noise, seed=seed) for seed in range(3)])
    assert not estimate.lines
    assert_is_the_mains(*estimate.by_sequence["ramsey"].lines)
    assert "A line at 60.0 Hz" in describe_estimate(estimate)[0]


@pytest.mark.parametrize("order", ORDERS)
def test_jumps_that_the_circuits_chop_make_no_line(order):
    noise = {"every_qubit": {"t2_us": 300, "jump_khz": 9, "jump_every_s": 3, "walk_khz": 3}}
    estimate = analyze(planned(), simulate(planned(), noise, order=order))
    assert not estimate.lines and not estimate.pairs


@pytest.mark.parametrize(
    ("hz", "source"),
    [(49.98, "mains"), (120.7, "mains"), (1.7, "pulse-tube cooler"), (55, ""), (12, ""), (900, "")],
)
def test_sources_are_guessed_from_the_frequency(hz, source):
    assert likely_source(Measured(hz, 0.01)) == source


def test_a_line_is_told_drawn_and_written(tmp_path):
    estimate = analysed({"lines": [MAINS]}, "interleaved")
    sentence = "A line at 60.0 Hz, probably the mains, moves qubits 0-2,4 by 1.5 kHz rms."
    assert sentence in describe_estimate(estimate)[0] and sentence in render_report(estimate)
    (line,) = json.loads(json.dumps(estimate.to_dict()))["lines"]
    assert line.keys() >= {"frequency_hz", "stderr_hz", "p_value", "likely_source", "rms_khz"}
    ax = figures.draw_spectra(estimate, Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["60.0 Hz mains"]
    assert "line at 60.0 Hz" in figures.draw_line(estimate, Figure()).get_title("left")
    with pytest.raises(InputError, match="1 line"):
        figures.draw_line(estimate, Figure(), line=1)
    write_csv(estimate, tmp_path)
    rows = list(csv.DictReader((tmp_path / "lines.csv").read_text().splitlines()))
    assert [(row["qubit"], row["likely_source"]) for row in rows] == [(q, "mains") for q in "0124"]


def test_two_lines_have_no_mixing_products():
    lines = [{"frequency_khz": khz, "rms_khz": 2} for khz in (0.023, 0.06)]
    estimate = analysed({"lines": lines}, "interleaved")
    assert [line.frequency_hz for line in estimate.lines] == pytest.approx([23, 60], abs=0.05)


@pytest.mark.parametrize("order", ORDERS)
def test_a_line_that_is_too_strong_for_the_wait_is_one_line_and_a_warning(order):
    estimate = analysed({"lines": [{"frequency_khz": 0.06, "rms_khz": 9}]}, order)
    assert "strong_line" in estimate.warning_codes and len(estimate.lines) == 1


def test_a_line_beyond_half_the_shot_rate_is_one_alias():
    lines = analysed({"lines": [{"frequency_khz": 2.5, "rms_khz": 2}]}, "interleaved").lines
    assert len(lines) == 1 and 900 < lines[0].frequency_hz < 1300


def test_a_run_that_cannot_look_for_lines_says_so():
    estimate = analysed({"lines": [MAINS]}, "sequential", planned("ghz"))
    assert not estimate.lines and "not searched for lines" in " ".join(estimate.notes)
