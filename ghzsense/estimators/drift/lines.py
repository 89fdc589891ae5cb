"""Narrow lines in the qubits' frequencies: found in periodograms, then fitted and taken out.

The strongest peak is fitted first, and the search is repeated without it. So what the gaps in a
qubit's record make of a line is never taken for another one.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri, j0, j1

from ghzsense.arrays import Floats, Singles, summing
from ghzsense.estimators.drift.record import Record, Wave
from ghzsense.estimators.drift.sums import Periodogram, RecordSums, sum_record
from ghzsense.stats.measured import Measured, Numbers

# A peak is two neighbouring frequencies. Beyond a gap, so many on each side give the background.
_GAP, _FEWEST_BESIDE, _MOST_BESIDE = 2, 4, 32
# Drift that the circuits chop leaves ripples of some percent, which a long run would resolve.
_LEAST_HEIGHT = 2.0
# Centring cuts a notch at each multiple of the sweeps' rate, which lowers a side by up to this.
_NOTCHES = 1.1
# A line is fitted anew in pieces of so many seconds and cycles, in which it wanders little.
_PIECE_S, _PIECE_CYCLES = 4.0, 32
# Fits at these multiples of its frequency, each several cycles in a piece away, measure the noise.
_CONTROLS = np.array([0.78, 0.85, 0.91, 1.09, 1.15, 1.22])
# The chance of taking out a line that is not there, which costs a band a few of its terms.
_LEVEL = 0.05
_MOST_TRIES, _COLUMNS_AT_ONCE = 16, 32


class Tone(NamedTuple):
    """One line in one stretch.

    Attributes:
        p_value: The chance of so high a peak at any frequency, on any qubit.
        power: Each qubit's mean square frequency in (rad/µs)², if the outcomes follow it linearly.
        chances: For each qubit, that of so large a fit from its noise alone.
    """

    hz: Measured
    p_value: float
    power: Measured
    chances: Floats


class Search(NamedTuple):
    """The tones of one stretch, each qubit's usual wait in it, and its record's `sweep_s`."""

    tones: list[Tone]
    wait_us: Numbers
    sweep_s: float


class _Peak(NamedTuple):
    """The clearest sorts first, even where p-values have run out of digits."""

    p_value: float
    background: float  # over the peak
    hz: float
    stderr_hz: float


def _peaks(periodogram: Periodogram, group: slice, sweep_s: float) -> list[_Peak]:
    """The significant peaks in these columns, by an F test against their sides.

    What the turns of the circuits make of slow drift lies equally on both sides of a multiple of
    their rate, and a line on one side only. So a peak counts only beyond its mirror image.
    """
    hz, power, dof = periodogram.hz, periodogram.power[:, group], periodogram.dof[group]
    if not len(at := np.arange(_GAP + 2 * _FEWEST_BESIDE, len(hz) - _GAP - _MOST_BESIDE - 2)):
        return []
    beside, below = np.clip(at // 3, _FEWEST_BESIDE, _MOST_BESIDE), np.cumsum(power, 0, float)
    low, high, tests = at - _GAP - 1, at + _GAP + 1, len(at) * periodogram.power.shape[1]
    # The geometric mean of the two sides is never too low where the background is a power law.
    sides = (below[low] - below[low - beside]) * (below[high + beside] - below[high])
    background = np.sqrt(sides.clip(1e-100)) * (_NOTCHES / beside[:, None])
    height = (power[at] + power[at + 1]) / 2 / background
    least = fdtri(dof, dof * _MOST_BESIDE, 1 - _LEVEL / tests)
    rows, columns = np.nonzero(height > np.maximum(least, _LEAST_HEIGHT))
    at, background, height = at[rows], background[rows, columns], height[rows, columns]
    if sweep_s:
        tooth = np.rint(hz[at] * sweep_s) / sweep_s / hz[1]
        image = np.rint(2 * tooth - at - 1).astype(int).clip(0, len(hz) - 2)
        mirrored = (power[image, columns] + power[image + 1, columns]) / 2 / background
        height = (height - (tooth > 0) * (mirrored - 1).clip(0)).clip(1e-9)
    p_values = tests * fdtrc(dof[columns], dof[columns] * beside[rows], height)
    # The two frequencies share a line's amplitude in the inverse ratio of their distances from it.
    sizes = np.sqrt((np.array([power[at, columns], power[at + 1, columns]]) - background).clip(0))
    peaks = p_values, 1 / height, hz[at] + hz[1] * sizes[1] / sizes.sum(axis=0), hz[1] / height**0.5
    return [_Peak(*row) for row in np.column_stack(peaks)[p_values <= _LEVEL].tolist()]


def _solved(moments: Floats, products: Floats, weight: Floats, signs: Singles) -> Floats:
    """The terms of one piece by weighted least squares, with a row for each function.

    Args:
        moments: For each circuit, the sums of every two functions' products.
        products: The sums of each function times each qubit's x.
        weight: The record's table, and so is `signs`.
    """
    own = np.einsum("cab,cj->jab", moments, weight, optimize=True)
    own += (1e-6 * own[:, -1:, -1:] + 1e-30) * np.eye(len(products))
    if not signs.any():
        return np.asarray(np.linalg.solve(own, products.T[..., None])[..., 0].T)
    qubits, lever = np.arange(len(own)), signs * np.sqrt(weight)
    normal = np.einsum("cab,cj,ck->jakb", moments, lever, lever, optimize=True)
    normal[qubits, :, qubits] = own
    terms = np.linalg.solve(normal.reshape(products.size, -1), products.T.ravel())
    return terms.reshape(len(own), -1).T


def _fit(record: Record, hz: Floats, piece_s: float) -> tuple[list[Wave], Floats]:
    """The wave at each of these frequencies, and each qubit's mean square of it."""
    timeline = record.timeline
    pieces, starts = np.unique((timeline.times_s // piece_s).astype(np.int64), return_index=True)
    shape = len(pieces), 4, record.size
    waves = [Wave(float(own), piece_s, pieces, np.zeros(shape, np.float32)) for own in hz]
    squares = np.zeros((len(hz), record.size))
    for piece, shots in enumerate(map(slice, starts, [*starts[1:], len(timeline.slots)])):
        times_s = timeline.times_s[shots]
        circuits, which = np.unique(timeline.circuit[shots], return_inverse=True)
        # A constant takes up the slower drift.
        bases = [
            np.column_stack([wave.basis(times_s), np.ones(len(which), np.float32)])
            for wave in waves
        ]
        every, by_circuit = np.hstack(bases).T, summing(which)
        products = np.hstack([every @ record.scores(shots, c) for c in record.columns(shots)])
        products -= (by_circuit @ every.T).T @ record.offset[circuits]
        weight, signs = record.weight[circuits].astype(float), record.signs[circuits]
        for wave, basis, own, total in zip(
            waves, bases, np.split(products, len(hz)), squares, strict=True
        ):
            both = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).astype(float)
            moments = (by_circuit @ both).reshape(-1, 5, 5)
            wave.terms[piece] = terms = _solved(moments, own, weight, signs)[:4]
            # About the piece's mean, which a wave of less than a cycle would otherwise carry.
            normal = np.einsum("cab,cj->jab", moments, weight, optimize=True)
            means = normal[:, 4:, :4] / normal[:, 4:, 4:].clip(1e-30)
            normal = normal[:, :4, :4] - normal[:, :4, 4:] * means
            total += np.einsum("aj,jab,bj->j", terms, normal, terms)
    return waves, squares / (np.bincount(timeline.circuit) @ record.weight).clip(1e-30)


def find_lines(record: Record) -> tuple[RecordSums, list[Tone]]:
    """The sums of the record without its lines, and those.

    A peak is a line if a fit to the shots themselves shows it on some qubit.
    """
    tones, tried = list[Tone](), list[tuple[float, float]]()
    length_s = record.timeline.times_s[-1] + record.timeline.step_s
    sums = sum_record(record)
    groups = [
        slice(first, first + _COLUMNS_AT_ONCE)
        for first in range(0, record.size + 1, _COLUMNS_AT_ONCE)
    ]
    for _ in range(_MOST_TRIES):
        peaks = (
            peak for group in groups for peak in _peaks(sums.periodogram, group, record.sweep_s)
        )
        new = (peak for peak in peaks if all(abs(peak.hz - hz) > width for hz, width in tried))
        if not (peak := min(new, default=None)):
            break
        hz, p_value = Measured(peak.hz, peak.stderr_hz), peak.p_value
        piece_s = length_s / max(round(length_s / max(_PIECE_S, _PIECE_CYCLES / hz.value)), 1)
        (wave, *_), squares = _fit(record, hz.value * np.append(1, _CONTROLS), piece_s)
        noise, dof = squares[1:].mean(axis=0), 4 * len(wave.pieces)
        chances = fdtrc(dof, dof * len(_CONTROLS), squares[0] / noise.clip(1e-100))
        tried.append((hz.value, max(2 / piece_s, (_GAP + 1) * sums.periodogram.hz[1])))
        if chances.min() * record.size < _LEVEL:
            power = squares[0] - noise
            variance = 2 / dof * noise * (noise * (1 + 1 / len(_CONTROLS)) + 2 * power.clip(0))
            power = Measured(power, np.where(noise > 0, np.sqrt(variance), np.inf))
            record = replace(record, waves=(*record.waves, wave))
            sums = sum_record(record)
            tones.append(Tone(hz, p_value, power * record.unit**2, chances))
    return sums, tones


def line_covariance(record: Record, tones: Sequence[Tone]) -> Floats:
    """What the lines that were taken out give the frequencies' covariance, in (rad/µs)²."""
    total = np.zeros((record.size,) * 2)
    for wave, tone in zip(record.waves, tones, strict=True):
        shots = np.unique(record.timeline.times_s // wave.piece_s, return_counts=True)[1]
        # The means of cos², and of τ² cos².
        weight = np.outer(shots / shots.sum(), [1 / 2, 1 / 2, 1 / 6, 1 / 6]).reshape(-1, 1)
        terms = wave.terms.reshape(-1, record.size) * np.sqrt(weight) * record.unit
        both = terms.T @ terms
        # Where a piece is mostly empty, its terms are large and cancel.
        largest = tone.power.value.clip(0) + 3 * np.nan_to_num(tone.power.stderr, posinf=0)
        most = np.sqrt(np.outer(largest, largest))
        np.fill_diagonal(both, tone.power.value)
        total += both.clip(-most, most)
    return total


def phase_swing(power: Numbers, wait_us: Numbers) -> Floats:
    """The amplitude a by which a line of this fitted power swings a phase.

    The line shortens the mean coherence by J₀(a), and moves the outcomes by 2 J₁(a). So the fit
    sees their ratio, which is a for a weak line.
    """
    swings = np.linspace(0, 2.3, 200)
    return np.asarray(np.interp(np.sqrt(2 * power) * wait_us, 2 * j1(swings) / j0(swings), swings))
