"""One pass through a record: the sums from which its octaves and its lines are worked out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.estimators.drift.record import Binning, Record
from ghzsense.progress import track

# The mains wander by some 20 mHz, so a longer segment would not make their peak any higher.
_SEGMENT_S, _MOST_SLOTS = 16.0, 1 << 17
# Terms times qubits squared, beyond which a sample of the terms gives a variance. The fewest still
# give it to about 6%.
_MOST_PRODUCTS, _FEWEST_SQUARES = 1 << 32, 6000
_PARTS = 32  # of a segment, which show where it is empty


class Periodogram:
    """Σ|FFT|² over segments, with a column for each qubit, and a last one for their sum.

    A field that many qubits feel stands out most in that sum.
    """

    def __init__(self, record: Record, slots: int) -> None:
        self._bin_slots, self._slots = record.bin_slots, slots
        self.hz = np.arange(slots // 2 + 1) / (slots * record.timeline.step_s)
        self.power = np.zeros((len(self.hz), record.size + 1), dtype=np.float32)
        self._energy, self._largest = np.zeros((2, record.size + 1))

    def add(self, numbers: Ints, x: Singles, columns: slice) -> None:
        """Add one segment of these columns. `x` has the slots of the bins with these numbers."""
        grid = np.zeros((self._slots // self._bin_slots, self._bin_slots, x.shape[1]), np.float32)
        grid[numbers % len(grid)] = x.reshape(len(numbers), self._bin_slots, -1)
        spectrum = rfft(grid.reshape(self._slots, -1), axis=0)
        self.power[:, columns] += spectrum.real**2 + spectrum.imag**2
        by_part = np.einsum("ptj,ptj->pj", *[grid.reshape(_PARTS, -1, x.shape[1])] * 2)
        # A segment that is partly empty ties neighbouring frequencies together.
        tied = np.abs(np.exp(2j * np.pi * np.arange(_PARTS) / _PARTS) @ by_part)
        self._energy[columns] += by_part.sum(axis=0)
        self._largest[columns] = np.maximum(self._largest[columns], by_part.sum(axis=0) + tied)

    @property
    def dof(self) -> Floats:
        """The fewest degrees of freedom that two neighbouring frequencies have together."""
        return 4 * np.maximum(self._energy / self._largest.clip(1e-100), 0.5)


@dataclass(frozen=True, eq=False)
class RecordSums:
    """Sums for each octave within a bin, where a is the difference of two sums of x, and each bin.

    Attributes:
        products: Σ a_j a_k, and `squares` Σ a_j² a_k².
        uneven: Σ a_j² with w in the place of x.
        numbers: Those of the bins that hold shots. The fields after it have a row for each.
        circuit: That of the bin's middle shot.
        sums: Σx, and `weights` Σw.
    """

    record: Record
    periodogram: Periodogram
    products: Singles
    squares: Singles
    uneven: Floats
    numbers: Ints
    shots: Floats
    circuit: Ints
    sums: Singles
    weights: Singles


def _segment_slots(record: Record) -> int:
    """The length of a periodogram's segments. They are shorter where they would be mostly gaps."""
    timeline, least = record.timeline, record.block_slots
    wanted = min(_SEGMENT_S / timeline.step_s, timeline.slots[-1] + 1, _MOST_SLOTS)
    slots, filled = 1 << math.ceil(math.log2(max(wanted, 1))), len(timeline.parts(least)) * least
    while slots > least and len(timeline.parts(slots)) * slots > 2 * filled:
        slots //= 2
    return max(slots, least)


def _differences(rows: Singles, octaves: int) -> Iterator[Singles]:
    """Those of neighbouring sums of 1, 2, 4, … rows. They take the rows' place."""
    for _ in range(octaves):
        rows, terms = rows[::2], rows[1::2]
        terms -= rows
        rows *= 2
        rows += terms
        yield terms


def sum_record(record: Record) -> RecordSums:
    """Go once through the shots, a segment at a time."""
    size, slots, timeline = record.size, record.bin_slots, record.timeline
    octaves, segment = slots.bit_length() - 1, _segment_slots(record)
    products, squares = np.zeros((2, octaves, size, size), dtype=np.float32)
    periodogram, uneven = Periodogram(record, segment), np.zeros((octaves, size))
    buffer, bins, rng = np.empty((segment, size), np.float32), [], np.random.default_rng(0)
    wanted = max(_MOST_PRODUCTS / size**2, _FEWEST_SQUARES) / (len(timeline.parts(slots)) * slots)
    for shots in track(timeline.parts(segment), "Following drift"):
        binning = Binning(record, shots)
        sums, weights = np.zeros((2, len(binning.numbers), size), dtype=np.float32)
        fast = buffer[: len(sums) * slots]
        for columns in record.columns(shots):
            sums[:, columns], weights[:, columns], x, w = binning.read(columns)
            fast[:, columns] = x
            periodogram.add(binning.numbers, x, columns)
            for octave, terms in enumerate(_differences(w, octaves)):
                uneven[octave, columns] += np.einsum("tj,tj->j", terms, terms)
        periodogram.add(binning.numbers, fast @ np.ones((size, 1), np.float32), slice(size, None))
        bins.append((binning.numbers, binning.counts, binning.circuit, sums, weights))
        for octave, terms in enumerate(_differences(fast, octaves)):
            products[octave] += terms.T @ terms
            taken = min(1, wanted * 2 ** (octave + 1))
            sample = terms[rng.random(len(terms)) < taken]
            sample *= sample / np.float32(taken**0.5)
            squares[octave] += sample.T @ sample
    of_bins = map(np.concatenate, zip(*bins, strict=True))
    return RecordSums(record, periodogram, products, squares, uneven, *of_bins)
