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

from ghzsense.arrays import Bools, Floats, Ints, Singles, summing
from ghzsense.reading.clock import Timeline, timeline_of
from ghzsense.reading.shots import CircuitShots

# A qubit is watched in about every other shot, so from this many slots on it is in every bin.
_LEAST_BIN = 32
_MOST_CELLS = 1 << 24  # bins times qubits, which bounds the memory at any number of shots
_CELLS_AT_ONCE = 1 << 22
# On a larger chip a slot holds several shots, so that the work for each shot grows as the qubits do
# and not as their square. Without that, benchmarks/speed.py takes twice as long under Ramsey.
_MOST_QUBITS = 180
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
        took_turns: For each circuit, and `sweep_s` the usual time for one turn of all, or zero.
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
    sweep_s: float
    signs: Singles
    waves: tuple[Wave, ...] = ()

    @property
    def size(self) -> int:
        """The number of qubits."""
        return int(self.weight.shape[1])

    @cached_property
    def bin_slots(self) -> int:
        """The slots in a bin, which is the shortest time in which x / w is a frequency."""
        crowding = len(self.timeline.parts(_LEAST_BIN)) * self.size / _MOST_CELLS
        return _LEAST_BIN << max(math.ceil(math.log2(crowding)), 0)

    @property
    def block_slots(self) -> int:
        """The slots of a block, in which a circuit that took turns is centred on its own mean."""
        slots = _CENTRED_SHOTS * self.sweep_s / self.timeline.step_s or _LEAST_BLOCK
        return max(1 << math.ceil(math.log2(slots)), self.bin_slots)

    def columns(self, shots: slice) -> list[slice]:
        """The qubits in groups that take little memory over these shots. States need them all."""
        rows = shots.stop - shots.start
        width = self.size if self.signs.any() else max(8, _CELLS_AT_ONCE // rows // 8 * 8)
        return [slice(at, min(at + width, self.size)) for at in range(0, self.size, width)]

    def scores(self, shots: slice, columns: slice) -> Singles:
        """x + `offset`, with a row for each of these shots."""
        circuit = self.timeline.circuit[shots]
        x = self.gain[:, columns].take(circuit, axis=0)
        x *= self.timeline.shots.outcomes(columns, shots)
        for wave in self.waves:
            felt = wave.at(self.timeline.times_s[shots], columns)
            if (signs := self.signs[:, columns]).any():
                own = signs[circuit]
                felt = np.where(own != 0, own * (own * felt).sum(axis=1, keepdims=True), felt)
            x -= felt * self.weight[:, columns].take(circuit, axis=0)
        return x


def _mean_in(groups: Ints, sums: Singles, weights: Singles) -> Singles:
    """For each row, Σx / Σw of its group."""
    together = summing(groups)
    return np.asarray((together @ sums / np.maximum(together @ weights, 1e-30))[groups])


class Binning:
    """Some whole blocks of a record, sorted into its bins.

    Attributes:
        numbers: Those of the bins that hold shots. `counts` has the shots in each.
        circuit: That of each bin's middle shot.
    """

    def __init__(self, record: Record, shots: slice) -> None:
        self.record, self.shots, size = record, shots, record.bin_slots
        slots, circuit = record.timeline.slots[shots], record.timeline.circuit[shots]
        self.numbers, bins, self.counts = np.unique(
            slots // size, return_inverse=True, return_counts=True
        )
        self.circuit = circuit[np.cumsum(self.counts) - 1 - self.counts // 2]
        self._in_slots = summing(bins * size + slots % size, len(self.numbers) * size)
        # A cell is one circuit's shots in one block.
        count, first = len(record.weight), slots[0] // record.block_slots
        keys = (slots // record.block_slots - first) * count + circuit
        cells, cell, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        self._in_cells, self._sizes = summing(cell), sizes[:, None].astype(np.float32)
        self._cells_in_slots = self._in_slots @ self._in_cells.T
        self._blocks, self._circuits = np.divmod(cells, count)
        self._bin_blocks = np.searchsorted(
            self._blocks, self.numbers * size // record.block_slots - first
        )

    def read(self, columns: slice) -> tuple[Singles, Singles, Singles, Singles]:
        """What these qubits did.

        Returns:
            Σx and Σw in each bin, and the same in each of the bins' slots. There x is taken about
            its block's mean, and a bin's sum is spread evenly, so that changes of w carry no drift
            to high frequencies.
        """
        record, x = self.record, self.record.scores(self.shots, columns)
        weight, offset = (own[self._circuits, columns] for own in (record.weight, record.offset))
        sums, weights = self._in_cells @ x - self._sizes * offset, self._sizes * weight
        slowest = _mean_in(self._blocks, sums, weights)
        own = sums / np.maximum(weights, 1e-30)
        offset += weight * np.where(record.took_turns[self._circuits, None], own, slowest)
        x, w = self._in_slots @ x, self._cells_in_slots @ weight
        x -= self._cells_in_slots @ offset
        x_in_bins, w_in_bins = (own.reshape(len(self.numbers), -1, own.shape[1]) for own in (x, w))
        sums, weights = x_in_bins.sum(axis=1), w_in_bins.sum(axis=1)
        x_in_bins -= w_in_bins * (sums / np.maximum(weights, 1e-30))[:, None]
        x_in_bins += sums[:, None] / np.float32(record.bin_slots)
        return sums + weights * slowest[self._bin_blocks], weights, x, w


def record_of(sensors: Sensors) -> Record:
    """The record of these circuits' shots."""
    circuits, slope, variance, shift, trust, signs = sensors
    shots = np.array([[each.shots.count] for each in circuits])
    unit, gain = 1 / float(np.abs(slope).max()), slope / variance
    offset = gain * [each.shots.mean for each in circuits] - shift / shots
    times_s = [each.times_s() for each in circuits]
    timeline = timeline_of(
        times_s, [each.shots for each in circuits], math.ceil(slope.shape[1] / _MOST_QUBITS)
    )
    took_turns = np.array([each.interleaved for each in circuits])
    sweeps_s = [own[1] - own[0] for own in compress(times_s, took_turns) if len(own) > 1]
    return Record(
        timeline,
        float(min(own[0] for own in times_s)),
        unit,
        gain=(gain * unit).astype(np.float32),
        offset=(offset * unit).astype(np.float32),
        weight=(sensors.weight * unit**2).astype(np.float32),
        trust=trust.astype(np.float32),
        took_turns=took_turns,
        sweep_s=float(np.median(sweeps_s or [0])),
        signs=signs.astype(np.float32),
    )
