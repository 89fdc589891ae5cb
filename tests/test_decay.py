"""The decay fit and the paper's plain estimator, against SciPy and published curves."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

from ghzsense import InputError, fit_decay, plain_rate, shots_bound

DELAYS = np.linspace(0, 40, 9)


def rows(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def scipy_fit(delays, coherence, stderr):
    (_, rate), covariance = curve_fit(
        lambda t, contrast, rate: contrast * np.exp(-rate * t),
        delays,
        coherence,
        [1, 1 / max(delays)],
        stderr,
        absolute_sigma=stderr is not None,
    )
    return rate, math.sqrt(covariance[1, 1])


@pytest.mark.parametrize("stderr", [None, np.linspace(0.01, 0.03, 9)])
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e4])
def test_agrees_with_scipy_in_any_unit(stderr, unit):
    coherence = 0.8 * np.exp(-0.05 * DELAYS) + np.random.default_rng(0).normal(0, 0.01, 9)
    fit = fit_decay(DELAYS * unit, coherence, stderr)
    expected = scipy_fit(DELAYS, coherence, stderr)
    assert (fit.rate * unit, fit.stderr * unit) == pytest.approx(expected, rel=1e-3)


def test_error_bars_cover():
    rng, true = np.random.default_rng(1), 0.9 * np.exp(-0.04 * DELAYS)
    stderr = np.sqrt((1 - true**2) / 500)
    fits = [
        fit_decay(DELAYS, 2 * rng.binomial(500, (1 + true) / 2) / 500 - 1, stderr)
        for _ in range(400)
    ]
    assert 0.92 < np.mean([abs(fit.rate - 0.04) < 1.96 * fit.stderr for fit in fits]) < 0.98


def test_hanoi_rates_are_within_5_percent_of_the_published(real_data):
    folder = real_data / "decays" / "kam2024_ghz_hanoi"
    points, published = rows(folder / "coherence_digitised.csv"), rows(folder / "rates.csv")
    assert len(published) == 7
    for state in published:
        names = "delay_us", "coherence", "errorbar_approx"
        curve = np.array([[float(p[n]) for n in names] for p in points if p["n"] == state["n"]])
        assert fit_decay(*curve.T).rate == pytest.approx(float(state["rate_per_us"]), rel=0.05)


def test_every_lima_curve_gives_a_number_and_the_clean_ones_match_scipy(real_data):
    curves = {}
    for row in rows(real_data / "decays" / "mena2022_bell_lima" / "bell_counts.csv"):
        zeros, ones = int(row["n00"]) + int(row["n10"]), int(row["n01"]) + int(row["n11"])
        point = float(row["delay_us"]), (zeros - ones) / (zeros + ones)
        curves.setdefault((row["state"], row["repetition"], row["sequence"]), []).append(point)
    for (state, _, sequence), points in curves.items():
        delays, coherence = np.array(points).T
        stderr = np.sqrt((1 - coherence**2) / 8192)
        fit = fit_decay(delays, coherence, stderr)
        assert math.isfinite(fit.rate) and fit.stderr > 0
        if (state, sequence) == ("b00_phi_plus", "XYXY"):
            assert fit.rate == pytest.approx(scipy_fit(delays, coherence, stderr)[0], rel=1e-3)


def test_a_curve_that_has_decayed_gives_a_lower_bound():
    fit = fit_decay([0, 10, 20], [0.9, -0.01, 0.0], 0.02)
    # At the bound, the first delay's signal would have been two errors above what was seen.
    assert fit.lower_bound and 0.9 * math.exp(-10 * fit.rate) == pytest.approx(0.03, abs=0.01)


@pytest.mark.parametrize("stderr", [None, 0.02])
@pytest.mark.parametrize("coherence", [[0, 0, 0], [1, 1, 1], [-0.1, -0.2, 0], [1, 0, 0], [0, 0, 1]])
def test_extreme_contrast_never_gives_nan(coherence, stderr):
    fit = fit_decay([0, 5, 10], coherence, stderr)
    assert math.isfinite(fit.rate) and fit.stderr >= 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [1]), "one value for each"),
        (([1, 1], [1, 1]), "two different delays"),
        (([0, 1], [1, math.nan]), "NaN"),
        (([0, 1], [1, 0.5j]), "real numbers"),
        (([0, 1], [1, 0.5], [0.1, 0]), "positive"),
    ],
)
def test_bad_curves_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_decay(*arguments)


@pytest.mark.parametrize("decay", [0.5, 2.0])
def test_the_papers_bound_holds_for_its_estimator(decay):
    shots = shots_bound(0.2, 0.05)
    assert shots == math.ceil(2 * (2 * math.e**2 / 0.2) ** 2 * math.log(40))
    zeros = np.random.default_rng(2).binomial(shots, (1 + math.exp(-decay)) / 2, 200)
    fits = [plain_rate(int(n), shots - int(n), 10.0) for n in zeros]
    errors = np.array([fit.rate for fit in fits]) - decay / 10
    assert np.abs(errors).max() < 0.2 * decay / 10
    assert errors.std() == pytest.approx(fits[0].stderr, rel=0.2)


def test_plain_rate_at_the_extremes():
    assert plain_rate(100, 0, 1.0).rate == 0 < plain_rate(100, 0, 1.0).stderr
    assert plain_rate(50, 50, 1.0).lower_bound and plain_rate(10, 90, 1.0).rate > 1


def fringe(t, rate, khz, phase, contrast, offset):
    return contrast * np.exp(-rate * t) * np.cos(2e-3 * np.pi * khz * t + phase) + offset


@pytest.mark.parametrize("stderr", [None, np.full(40, 0.01)])
@pytest.mark.parametrize(
    "delays", [np.linspace(3, 30, 40), np.geomspace(30, 0.2, 40)], ids=["even", "uneven"]
)
def test_a_fringe_agrees_with_scipy_started_at_the_truth(delays, stderr):
    true = 0.08, 210, 2.0, 0.4, 0.5
    y = fringe(delays, *true) + np.random.default_rng(0).normal(0, 0.01, 40)
    best, covariance = curve_fit(fringe, delays, y, true, stderr, absolute_sigma=stderr is not None)
    fit = fit_decay(delays, y, stderr)
    found = fit.rate, fit.frequency_khz, fit.phase_rad, fit.contrast, fit.offset
    assert found == pytest.approx(best, rel=1e-3)
    errors = np.sqrt(np.diag(covariance))[:2]
    assert (fit.stderr, fit.frequency_stderr_khz) == pytest.approx(errors, rel=1e-2)


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e4])
@pytest.mark.parametrize(
    ("contrast", "khz", "offset"),
    [(0.9, 0, 0), (0.45, 0, 0.5), (-0.45, 0, 0.5), (0.9, 0, -0.04), (0.9, 40, 0), (0.9, 300, 0.1)],
)
def test_curves_without_noise_come_back_exactly(contrast, khz, offset, unit):
    t = np.linspace(0, 40, 30)
    fit = fit_decay(t * unit, fringe(t, 0.1, khz, 0, contrast, offset))
    found = fit.rate * unit, fit.frequency_khz * unit, fit.offset
    assert found == pytest.approx((0.1, khz, offset), abs=1e-4)
    assert fit.contrast * math.cos(fit.phase_rad) == pytest.approx(contrast, abs=1e-4)
    assert not fit.warnings


def test_fringes_intervals_cover():
    rng, t, misses = np.random.default_rng(3), np.linspace(0, 20, 30), []
    for _ in range(200):
        true = fringe(t, 0.1, rng.uniform(100, 500), rng.uniform(0, 6), 0.8, 0.03)
        y = 2 * rng.binomial(500, (1 + true) / 2) / 500 - 1
        fit = fit_decay(t, y, np.sqrt((1 - true**2) / 500))
        misses.append((fit.rate - 0.1) / fit.stderr)
    assert 0.9 < np.mean(np.abs(misses) < 1.96) < 0.99


@pytest.mark.parametrize("exponent", [1, 2])
def test_a_decay_is_not_taken_for_a_fringe(exponent):
    rng, t = np.random.default_rng(4), np.linspace(0, 20, 20)
    curves = 0.9 * np.exp(-((0.1 * t) ** exponent)) + rng.normal(0, 0.02, (50, 20))
    assert not any(fit_decay(t, y, errors).frequency_khz for y in curves for errors in (None, 0.02))


def test_qibocals_fringes_give_their_authors_fits_and_the_stray_point_is_named(real_data):
    for run, pair in enumerate(["[0, 1]", "[1, 0]"]):
        stem = real_data / "fringes" / "qibocal" / f"ramsey_zz-{run}"
        results = json.loads(Path(f"{stem}-results.json").read_text())
        offset, _, radians_per_ns, _, per_ns = results['"fitted_parameters"'][pair]['"X"']
        with np.load(f"{stem}-data.npz") as data:
            curve = data[pair.replace("]", ', "X"]')]
        fit = fit_decay(curve["delay"] / 1e3, curve["targ_prob"], curve["targ_error"])
        expected = 1e3 * per_ns, 1e6 * radians_per_ns / math.tau, offset
        assert (fit.rate, fit.frequency_khz, fit.offset) == pytest.approx(expected, rel=0.01)
        assert "The point at 0 µs" in fit.warnings[0]


def test_too_little_of_a_fringe_is_refused_or_flagged():
    t = np.linspace(0, 20, 20)
    noise = np.random.default_rng(5).normal(0, 0.03, 20)
    with pytest.raises(InputError, match="oscillates"):
        fit_decay(t, fringe(t, 0.02, 18, 0, 0.9, 0) + noise, 0.03)
    with pytest.raises(InputError, match="below zero"):
        fit_decay(t, -0.9 * np.exp(-((t / 20) ** 2)) + noise, 0.03)
    assert "oscillates" in fit_decay(t[:5], [0.9, 0.1, -0.6, -0.1, 0.4], 0.02).warnings[0]
    beats = fringe(t, 0.05, 200, 0, 0.45, 0) + fringe(t, 0.05, 260, 0, 0.45, 0) + noise
    assert fit_decay(t, beats, 0.03).warnings


@pytest.mark.parametrize("size", [4, 6, 7])
@pytest.mark.parametrize("periods", [1.2, 2.3])
def test_a_short_fringe_without_errors_is_flagged(size, periods):
    t = np.linspace(0, 30, size)
    fit = fit_decay(t, 0.9 * np.exp(-0.05 * t) * np.cos(math.tau * periods * t / 30))
    assert "oscillates" in fit.warnings[0]


@pytest.mark.parametrize("stderr", [None, 0.004])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_few_raw_probabilities_are_flagged_with_their_rate(sign, stderr):
    t = np.linspace(0, 30, 6)
    fit = fit_decay(t, 0.5 + sign * 0.45 * np.exp(-0.05 * t), stderr)
    assert "would then be 0.05 per µs" in fit.warnings[-1]
    assert not fit_decay(t, 0.95 * np.exp(-0.02 * t), stderr).warnings
