"""Every shot's estimate of each qubit's frequency, on the shot's own time.

An outcome s with the mean m, the variance v and the slope g against the frequency δ gives

    x = g (s − m) / v,  whose mean is w δ,  with the weight w = g² / v.

Both are 0 where a qubit rests. Frequencies are counted in `unit`, for the sake of single precision.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ghzsense.arrays import Bools, Floats, Ints, Singles
from ghzsense.reading.clock import Timeline, timeline_of
from ghzsense.reading.shots import CircuitShots

# A qubit is watched in about every other shot, so from this many slots on it is in every bin.
_LEAST_BIN = 32
_MOST_CELLS = 1 << 24  # bins times qubits, which bounds the memory at any number of shots
_CELLS_AT_ONCE = 1 << 21
# Circuits that take turns chop slow drift into a comb of false lines. Centring each on the mean of
# at least so many of its shots removes that, and hides a true line at one frequency in as many.
_CENTRED_SHOTS, _LEAST_BLOCK = 20, 1 << 13


class Sensors(NamedTuple):
    """Circuits whose shots have times. A table has a row for each, and a column for each qubit.

    Attributes:
        circuits: With a column of outcomes for each qubit.
        slope: g, per rad/µs, and `variance` v.
        shift: Σx over the circuit.
        trust: The share of w that holds between circuits, and not only within one.
        signs: For a circuit that holds one entangled state, its r, and otherwise zeros. Each of
            that state's qubits has its outcome, so the mean of x_j is w r_j (r·δ).
    """

    circuits: list[CircuitShots]
    slope: Floats
    variance: Floats
    shift: Floats
    trust: Floats
    signs: Floats

    @property
    def weight(self) -> Floats:
        """w."""
        return self.slope**2 / self.variance


class Wave(NamedTuple):
    """A line as each qubit feels it: (a + bτ) cos 2πft + (c + dτ) sin 2πft in each piece of time.

    τ runs from −1 to 1 through a piece, so the line may wander.
    """

    hz: float
    piece_s: float
    pieces: Ints  # the numbers of those that hold shots
    terms: Singles  # its axes are the piece, the four terms, and the qubit

    def basis(self, times_s: Floats) -> Singles:
        """The four functions, with a row for each time."""
        turn, ramp = np.exp(2j * np.pi * self.hz * times_s), 2 * (times_s / self.piece_s % 1) - 1
        return np.column_stack([turn, turn * ramp]).astype(np.complex64).view(np.float32)

    def at(self, times_s: Floats, columns: Ints | slice) -> Singles:
        """These qubits' frequencies, with a row for each time."""
        piece = np.searchsorted(self.pieces, times_s // self.piece_s).clip(max=len(self.pieces) - 1)
        terms = self.terms[piece.min() : piece.max() + 1][..., columns]
        cells = 4 * (piece - piece.min())[:, None] + np.arange(4), 4 * np.arange(len(piece) + 1)
        shape = len(piece), 4 * len(terms)
        basis = csr_array((self.basis(times_s).ravel(), cells[0].ravel(), cells[1]), shape)
        return np.asarray(basis @ terms.reshape(shape[1], -1))


def summing(groups: Ints, size: int = 0) -> csr_array:
    """The matrix that adds up the rows of each group."""
    shape = max(size, groups.max(initial=-1) + 1), len(groups)
    return csr_array((np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))), shape)


def drift_between_circuits(sums: Floats, weights: Floats) -> Floats:
    """The variance of each qubit's frequency, from each circuit's Σx and Σw. At least its error."""
    excess = (sums**2 / weights.clip(1e-100) - (weights > 0)).sum(axis=0)
    return np.asarray(np.maximum(excess, len(sums) ** 0.5) / weights.sum(axis=0).clip(1e-100))


@dataclass(frozen=True, eq=False)
class Record:
    """The tables have a row for each circuit and a column for each qubit: x = gain·s − offset.

    Attributes:
        start_s: The time of the first shot.
        unit: In rad/µs.
        weight: w.
        trust: As in `Sensors`, and so is `signs`.
        took_turns: For each circuit. Such a circuit is centred in each block of `block_slots`.
        waves: The lines that are taken out of x.
    """

    timeline: Timeline
    start_s: float
    unit: float
    gain: Singles
    offset: Singles
    weight: Singles
    trust: Singles
    took_turns: Bools
    block_slots: int
    signs: Singles
    waves: tuple[Wave, ...] = ()

    @property
    def size(self) -> int:
        """The number of qubits."""
        return int(self.weight.shape[1])

    @cached_property
    def bin_slots(self) -> int:
        """The slots in a bin, which is the shortest time in which x / w is a frequency."""
        crowding = len(self.timeline.slots) * self.size / _MOST_CELLS
        return max(_LEAST_BIN, 1 << math.ceil(math.log2(crowding)) if crowding > 1 else 1)

    def columns(self, rows: int) -> list[slice]:
        """The qubits in groups that take little memory over so many rows. States need them all."""
        width = self.size if self.signs.any() else max(8, _CELLS_AT_ONCE // rows // 8 * 8)
        return [slice(first, first + width) for first in range(0, self.size, width)]

    def scores(self, shots: slice, columns: slice) -> Singles:
        """x, with a row for each of these shots."""
        circuit = self.timeline.circuit[shots]
        x = self.gain[:, columns].take(circuit, axis=0)
        x *= self.timeline.shots.outcomes(columns, shots)
        x -= self.offset[:, columns].take(circuit, axis=0)
        for wave in self.waves:
            felt = wave.at(self.timeline.times_s[shots], columns)
            if (signs := self.signs[:, columns]).any():
                own = signs[circuit]
                felt = np.where(own != 0, own * (own * felt).sum(axis=1, keepdims=True), felt)
            x -= felt * self.weight[:, columns].take(circuit, axis=0)
        return x


class _Groups:
    """Rows with the same key, in the order of the keys."""

    def __init__(self, keys: Ints) -> None:
        self.keys, self.of_row, self.sizes = np.unique(
            keys, return_inverse=True, return_counts=True
        )
        self.sum = summing(self.of_row).dot

    def mean(self, x: Singles, w: Singles) -> Singles:
        """Σx / Σw of each row's group."""
        return np.asarray((self.sum(x) / np.maximum(self.sum(w), 1e-30)).take(self.of_row, axis=0))


class Binning:
    """Some whole blocks of a record, sorted into its bins."""

    def __init__(self, record: Record, shots: slice) -> None:
        self.record, self.shots, size = record, shots, record.bin_slots
        slots, self._circuit = record.timeline.slots[shots], record.timeline.circuit[shots]
        self._bins = _Groups(slots // size)
        self.numbers, self.counts = self._bins.keys, self._bins.sizes
        self.circuit = self._circuit[np.cumsum(self.counts) - 1 - self.counts // 2]
        self._place = self._bins.of_row * size + slots % size
        own = np.where(record.took_turns[self._circuit], self._circuit + 1, 0)
        self._centred = _Groups(slots // record.block_slots * (len(record.weight) + 1) + own)
        self._blocks = _Groups(self.numbers * size // record.block_slots)

    def _in_slots(self, rows: Singles) -> Singles:
        grid = np.zeros((len(self.numbers) * self.record.bin_slots, rows.shape[1]), np.float32)
        grid[self._place] = rows
        return grid

    def weights(self, columns: slice) -> Singles:
        """These qubits' w in each slot of the bins."""
        return self._in_slots(self.record.weight[:, columns].take(self._circuit, axis=0))

    def read(self, columns: slice) -> tuple[Singles, Singles, Singles]:
        """What these qubits did.

        Returns:
            Σx and Σw in each bin. And x about its block's mean, in each slot of the bins. There a
            bin's sum is spread evenly, so that changes of w carry no drift to high frequencies.
        """
        record, bins, size = self.record, self._bins, self.record.bin_slots
        x, w = record.scores(self.shots, columns), record.weight[:, columns].take(self._circuit, 0)
        weights = bins.sum(w)
        slowest = weights * self._blocks.mean(bins.sum(x), weights)
        x -= w * self._centred.mean(x, w)
        sums = bins.sum(x)
        w *= (sums / np.maximum(weights, 1e-30)).take(bins.of_row, axis=0)
        x -= w
        fast = self._in_slots(x)
        fast.reshape(len(sums), size, -1)[:] += sums[:, None] / np.float32(size)
        return sums + slowest, weights, fast


def record_of(sensors: Sensors) -> Record:
    """The record of these circuits' shots."""
    circuits, slope, variance, shift, trust, signs = sensors
    shots = np.array([[each.shots.count] for each in circuits])
    unit, gain = 1 / float(np.abs(slope).max()), slope / variance
    offset = gain * [each.shots.mean for each in circuits] - shift / shots
    times_s = [each.times_s() for each in circuits]
    timeline = timeline_of(times_s, [each.shots for each in circuits])
    took_turns = np.array([each.interleaved for each in circuits])
    sweeps_s = [np.median(np.diff(own)) for own in compress(times_s, took_turns) if len(own) > 1]
    block = _CENTRED_SHOTS * np.median(sweeps_s) / timeline.step_s if sweeps_s else _LEAST_BLOCK
    return Record(
        timeline,
        float(min(own[0] for own in times_s)),
        unit,
        gain=(gain * unit).astype(np.float32),
        offset=(offset * unit).astype(np.float32),
        weight=(sensors.weight * unit**2).astype(np.float32),
        trust=trust.astype(np.float32),
        took_turns=took_turns,
        block_slots=1 << math.ceil(math.log2(max(block, _LEAST_BIN))),
        signs=signs.astype(np.float32),
    )
