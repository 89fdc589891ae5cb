"""The drift in a stretch's circuits of one-qubit blocks, and how to take it out of their shots."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ghzsense.arrays import Floats, Ints, Singles, summing
from ghzsense.estimators.drift.bridging import bridged_products
from ghzsense.estimators.drift.lines import Search, find_lines, line_covariance
from ghzsense.estimators.drift.octaves import Bins, Octave, fast_octaves, slow_octaves
from ghzsense.estimators.drift.record import Record, Sensors, drift_between_circuits, record_of
from ghzsense.estimators.drift.slow_noise import STEADY, Covariance, SlowNoise, gather, slower_part
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.singles import Readings
from ghzsense.reading.layout import REST
from ghzsense.stats.measured import Measured, Numbers, pool

# Covariances about the mean of so many of a circuit's shots lose one of them, and are free of all
# slower drift. Without a clock nothing else can be taken out, so the blocks are shorter.
BLOCK_SHOTS, _UNTIMED_BLOCK_SHOTS = 16, 4
# A mean over so many shots follows the drift, and takes under 1% of any one shot's noise with it.
_TRACKED_SHOTS = 512
_CLEAR_SHIFT = 3.5  # standard errors; fitting a false shift costs one circuit's worth


@dataclass(frozen=True, eq=False)
class QubitDrift:
    """What the covariances of outcomes need to know of drift.

    Attributes:
        blocks: For each circuit the shots about whose mean to take them, or zero for all.
        followed: For a circuit's row and some columns, what drift and lines add to each outcome.
        slow: What those two take out. `left` is the rest of what lies in the bands.
        of_lines: The pairs' covariance from lines, which `slow` leaves out.
        waits_us: Each qubit's usual wait.
        between_circuits: The variance of its phase from one circuit to another.
    """

    blocks: Ints
    between_circuits: Floats
    followed: Callable[[int, Ints], Singles | None] = lambda row, columns: None
    noise: SlowNoise = field(default_factory=SlowNoise)
    slow: Covariance = STEADY
    left: Covariance = STEADY
    of_lines: Numbers = 0.0
    waits_us: Numbers = 1.0


def _without_company(sums: Floats, totals: Floats, readings: Readings) -> Floats:
    """Take out the shift that a qubit has whenever a certain other one waits beside it.

    Undeclared ZZ gives such shifts, which follow the layouts and so would look like shared drift.
    They are fitted for all next neighbours, and for any other qubit whose shift is clear.
    """
    present = (readings.layout.axis != REST).astype(np.float32)
    spread = (sums**2 / np.maximum(totals, 1e-100)).sum(axis=0) / (totals.sum(axis=0) + 1e-100)
    trust = 1 / (1 + totals * spread)
    weight, pull = (totals * trust).astype(np.float32), (sums * trust).astype(np.float32)
    total = weight.sum(axis=0)[:, None] + 1e-30
    share = weight.T @ present / total
    score = pull.T @ present - pull.sum(axis=0)[:, None] * share
    clear = score**2 > _CLEAR_SHIFT**2 * total * np.maximum(share * (1 - share), 0.01)
    chosen = (clear | readings.layout.next_neighbours) & ~readings.layout.neighbours
    cleaned = sums.copy()
    for j in np.flatnonzero(chosen.any(axis=1) & weight.any(axis=0)):
        others = present[:, chosen[j]] - share[j, chosen[j]]
        normal = (others.T * weight[:, j]) @ others + 1e-3 * total[j] * np.eye(others.shape[1])
        cleaned[:, j] -= totals[:, j] * (others @ np.linalg.solve(normal, others.T @ pull[:, j]))
    return cleaned


def sensors_of(readings: Readings) -> tuple[Ints, Sensors]:
    """The rows of the circuits that have times and show a phase, and how they show it."""
    # Qubits that are read on Z may be turning the others.
    slope = readings.slope * readings.layout.wait_us * ~readings.layout.reads_z[:, None]
    timed = np.array([each.timed for each in readings.circuits], dtype=bool)
    rows = np.flatnonzero(timed & slope.any(axis=1))
    gain = readings.shots[:, None] * slope / readings.variance
    shift = _without_company(gain * (readings.mean - readings.expected), gain * slope, readings)
    # A mean near ±1 falls whichever way the phase moves, which is noise between circuits.
    drift = drift_between_circuits(shift[rows], (gain * slope)[rows])
    bend = np.minimum(drift * readings.layout.wait_us**2, 1) * readings.expected
    trust = 1 / (1 + readings.shots[:, None] * bend**2 / 2)
    tables = slope, readings.variance, shift, trust, 0 * slope
    return rows, Sensors([readings.circuits[row] for row in rows], *(own[rows] for own in tables))


class _Follower:
    """Each qubit's frequency in time: its lines, and its mean over some hundred shots."""

    def __init__(self, record: Record, bins: Bins, rows: Ints, sensors: Sensors) -> None:
        self._record, self._sensors = record, sensors
        self._place = {row: place for place, row in enumerate(rows.tolist())}
        size = 1 << max(round(math.log2(_TRACKED_SHOTS / bins.shots.mean())), 0)
        self.length_s = size * bins.bin_s
        self._numbers, which = np.unique(bins.numbers // size, return_inverse=True)
        sums, weights = (summing(which) @ own for own in (bins.sums, bins.weights))
        # A qubit that has next to no shots in a bin is left as it is there.
        self._means = sums / np.maximum(weights, weights.mean(axis=0) / 8 + 1e-30)

    def __call__(self, row: int, columns: Ints) -> Singles | None:
        if (place := self._place.get(row)) is None:
            return None
        record, circuit = self._record, self._sensors.circuits[place]
        times_s = circuit.times_s() - record.start_s
        parts = [wave.at(times_s, columns) for wave in record.waves]
        if circuit.interleaved:  # otherwise its blocks are shorter than these bins
            numbers = (times_s + record.timeline.step_s / 2) // self.length_s
            bins = np.searchsorted(self._numbers, numbers).clip(max=len(self._numbers) - 1)
            parts.append(self._means.take(bins, axis=0).take(columns, axis=1))
        slope = (self._sensors.slope[place, columns] * record.unit).astype(np.float32)
        return sum(parts[1:], parts[0]) * slope if parts else None


def follow_qubits(observed: Observed) -> QubitDrift:
    """The drift in the circuits of one-qubit blocks. Pulses remove it, and counts hide it."""
    readings, steady = observed.singles, np.zeros(len(observed.plan.qubits))
    circuits = readings.circuits
    blocks = np.array(
        [BLOCK_SHOTS if c.timed else _UNTIMED_BLOCK_SHOTS * c.shots.ordered for c in circuits]
    )
    if observed.plan.pulse_sequence.refocuses:
        return QubitDrift(0 * blocks, steady)
    rows, sensors = sensors_of(readings)
    if not len(rows):
        return QubitDrift(blocks, steady)
    sums, tones = find_lines(record_of(sensors))
    record, (fast, bins) = sums.record, fast_octaves(sums)
    del sums
    follower, waits_us = _Follower(record, bins, rows, sensors), readings.layout.wait_us
    weight = readings.shots[:, None] * (readings.slope * waits_us) ** 2
    usual_us = np.maximum(pool(Measured(waits_us, 0.0), weight).value, 1e-9)
    # Shots without times keep their drift in their own covariance, so it must not count again.
    shares = weight[rows].sum(axis=1) / weight[~readings.layout.reads_z].sum()
    lengths_s = np.array([np.ptp(each.ends_s) for each in sensors.circuits])
    blocks_s = lengths_s * np.minimum(BLOCK_SHOTS / readings.shots[rows], 1)
    centred_s = np.where(record.took_turns, follower.length_s, blocks_s)
    between = drift_between_circuits(sensors.shift, readings.shots[rows, None] * sensors.weight)
    between = np.arcsinh(between * usual_us**2)
    # Within one circuit a qubit's slope is that at its drifted phase, whose square is larger on
    # average. That adds to its own power, and not to what it has in common with another.
    even = pool(Measured(readings.expected**2, 0.0), weight).value
    even /= pool(Measured(readings.slope**2, 0.0), weight).value.clip(1e-9)
    steeper = np.cosh(between) + even * np.sinh(between)

    def calibrated(octave: Octave) -> Octave:
        factor = steeper ** float(shares @ (1 - slower_part(octave.bin_s, lengths_s)))
        return octave._replace(own=octave.own * (1 / factor))

    bands, slow, left = gather(
        map(calibrated, chain(fast, slow_octaves(bins))),
        lambda bin_s: float(shares @ slower_part(bin_s, centred_s)),
    )
    lines = shares.sum() * line_covariance(record, tones)
    return QubitDrift(
        blocks=blocks,
        between_circuits=between,
        followed=follower,
        noise=SlowNoise(bands, bridged_products(bins), (Search(tones, usual_us, record.sweep_s),)),
        slow=slow.with_lines(lines),
        of_lines=lines[np.triu_indices(len(lines), 1)] if tones else 0.0,
        left=left,
        waits_us=usual_us,
    )
