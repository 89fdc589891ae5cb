"""Shots that were spoilt on the chip or after it give the right value, or a warning."""

from functools import cache

import numpy as np
import pytest

from ghzsense import (
    Batch,
    Counts,
    InputError,
    analyze,
    analyze_fringes,
    make_plan,
    read_results,
    simulate,
)
from ghzsense.reading.shots import Shots
from ghzsense.reading.soundness import mended_shots


@cache
def run(sequence, design="parallel"):
    plan = make_plan("line-7", design=design, sequence=sequence, shots=300_000)
    noise = {
        "every_qubit": {"readout_1_to_0": 0.02},
        "pairs": [{"qubits": [0, 5], "correlation": 0.4}],
    }
    return plan, {c: counts.bits() for c, counts in simulate(plan, noise).jobs[0].results.items()}


def spoilt(spoil, sequence="echo", design="parallel"):
    plan, shots = run(sequence, design)
    batch = read_results(plan, {c: spoil(bits) for c, bits in shots.items()}, vendor="cirq")
    return analyze(plan, batch, alpha=1e-3)


def stuck(start, stop, bit=0):
    def spoil(bits):
        share = np.arange(len(bits))[:, None] / len(bits)
        return np.where((start <= share) & (share < stop), bit, bits)

    return spoil


@pytest.mark.parametrize("design", ["parallel", "ghz"])
@pytest.mark.parametrize(
    ("spoil", "words", "kept"),
    [
        (stuck(0.8, 1), "padded", 0.8),
        (stuck(0.3, 0.55, bit=1), "padded", 0.75),
        (lambda bits: stuck(0.4, 0.5)(stuck(0.9, 1)(bits)), "padded", 0.8),
        (lambda bits: np.tile(bits, (4, 1)), "come round again", 1),
        (lambda bits: np.vstack([bits, bits[: len(bits) // 2]]), "come round again", 1),
        (lambda bits: np.repeat(bits, 3, axis=0), "multiple of 3", 1),
        (lambda bits: np.random.default_rng(0).permutation(np.tile(bits, (2, 1))), "multiple", 1),
    ],
)
def test_copies_and_stuck_shots_are_left_out_and_named(spoil, words, kept, design):
    estimate, sound = spoilt(spoil, design=design), spoilt(np.copy, design=design)
    (warning,) = (w for w in estimate.warnings if w.code == "spoilt_shots")
    assert words in warning and f"({next(iter(estimate.plan.probes))[:9]}" in warning
    assert estimate.shots == pytest.approx(kept * sound.shots, rel=0.05)
    (pair,) = estimate.pairs
    assert pair.correlation == pytest.approx(0.4, abs=3 * pair.correlation_stderr)
    assert pair.correlation_stderr >= 0.95 * sound.pairs[0].correlation_stderr


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_random_shots_are_named_with_their_share(share):
    rng = np.random.default_rng(2)
    estimate = spoilt(
        lambda bits: np.where(
            rng.random((len(bits), 1)) < share, rng.integers(2, size=bits.shape), bits
        )
    )
    (warning,) = (w for w in estimate.warnings if w.code == "spoilt_shots")
    assert int(warning.split("about ")[1].split("%")[0]) == pytest.approx(100 * share, rel=0.25)


@pytest.mark.parametrize("parts", [1, 2, 5])
@pytest.mark.parametrize("end", [1, -1])
def test_shots_that_were_sorted_in_parts_are_taken_as_counts(parts, end):
    estimate = spoilt(
        lambda bits: np.vstack([p[np.lexsort(p.T[::end])] for p in np.array_split(bits, parts)]),
        "ramsey",
    )
    assert [pair.qubits for pair in estimate.pairs] == [(0, 5)]
    assert estimate.warning_codes == ("no_shot_order",)


def test_sound_shots_of_any_kind_pass_untouched():
    """From one bit to a hundred, from even to nearly certain, steady or drifting."""
    rng = np.random.default_rng(3)
    for _ in range(300):
        shots, width = int(10 ** rng.uniform(0.5, 3.7)), int(10 ** rng.uniform(0, 2))
        phases = np.cumsum(rng.normal(0, rng.choice([0, 0.01, 0.1]), (shots, width)), axis=0)
        ones = (1 - rng.choice([0, 0.6, 0.9, 0.99]) * np.cos(phases)) / 2
        packed = np.packbits(rng.random(ones.shape) < ones, axis=1)
        results, caveats = mended_shots({"a": Counts.in_order(width, packed)}, "a chip")
        assert not caveats and results["a"].ordered and results["a"].shots == shots


def test_circuits_that_return_only_zeros_are_left_out():
    plan, shots = run("echo")
    zeroed = {c: bits * (i % 15 != 7) for i, (c, bits) in enumerate(shots.items())}
    estimate = analyze(plan, read_results(plan, zeroed, vendor="cirq"), alpha=1e-3)
    assert [pair.qubits for pair in estimate.pairs] == [(0, 5)]
    assert "spoilt_shots" in estimate.warning_codes


def test_a_job_that_a_batch_holds_twice_counts_once():
    plan = make_plan("line-3", design="parallel", shots=20_000)
    batch = simulate(plan)
    assert analyze(plan, Batch.from_jobs(batch.jobs * 2, "a list")).shots == batch.shots


def test_rows_without_a_reading_are_no_shots_of_a_sweep():
    rng, waits_us = np.random.default_rng(6), np.linspace(0, 20, 21)
    phases = rng.normal(1.5, 0.1, (21, 200, 3)) * waits_us[:, None, None]
    bits = 1.0 * (rng.random(phases.shape) < np.sin(phases / 2) ** 2)
    bits[::2, 120:] = np.nan
    estimate = analyze_fringes(waits_us, bits)
    assert estimate.shots == 21 * 200 - 11 * 80 and "spoilt_shots" not in estimate.warning_codes
    with pytest.raises(InputError, match="0 waits"):
        analyze_fringes(waits_us, bits * np.nan)


def test_a_sweep_gets_the_same_checks():
    rng, waits_us = np.random.default_rng(4), np.linspace(0, 20, 21)
    phases = rng.normal(1.5, 0.1, (21, 200, 3)) * waits_us[:, None, None]
    bits = rng.random(phases.shape) < np.sin(phases / 2) ** 2
    once, copied = (analyze_fringes(waits_us[1:], np.tile(bits[1:], (1, n, 1))) for n in (1, 5))
    assert "spoilt_shots" in copied.warning_codes and "spoilt_shots" not in once.warning_codes
    assert np.allclose(copied.stderr_per_us, once.stderr_per_us)


@pytest.mark.parametrize("ordered", [True, False])
def test_the_reader_agrees_with_numpy_where_readings_are_lost(ordered):
    rng = np.random.default_rng(5)
    bits, lost = rng.random((2, 60, 11)) < [[[0.4]], [[0.1]]]
    weights = np.ones(60, dtype=int) if ordered else rng.integers(1, 5, 60)
    shots = Shots(
        Counts(11, np.packbits(bits, axis=1), weights, ordered), np.packbits(lost, axis=1)
    )
    each = np.repeat(np.where(lost, np.nan, 1 - 2.0 * bits), weights, axis=0)
    assert np.allclose(shots.mean, np.nanmean(each, axis=0))
    sums, dof = shots.products(np.array([2, 9]))
    both = each[:, [2, 9]][~np.isnan(each[:, [2, 9]]).any(axis=1)]
    assert sums[0, 1] / dof[0, 1] == pytest.approx(np.cov(both.T)[0, 1], abs=1e-5)
