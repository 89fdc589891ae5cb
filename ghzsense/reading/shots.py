"""The one reader of bits. An outcome is +1 for a bit that reads 0, and −1 for one that reads 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.model.batch import Counts, Order
from ghzsense.model.plan import Probe

_OUTCOMES_AT_ONCE = 1 << 22  # bounds the memory that unpacked rows take


@dataclass(frozen=True, eq=False)
class Shots:
    """One circuit's shots as rows of outcomes, each row with a weight.

    Attributes:
        counts: The bits. A row's weight is how often it came.
        lost: Packed like the bits, 1 where a qubit gave no reading. Its outcome there is 0.

    >>> shots = Shots(Counts.from_bits(np.array([[0, 1], [0, 1], [1, 1], [0, 1]])))
    >>> shots.outcomes().tolist(), shots.weights.tolist(), shots.mean.tolist()
    ([[1, -1], [-1, -1]], [3, 1], [0.5, -1.0])
    """

    counts: Counts
    lost: NDArray[np.uint8] | None = None

    @classmethod
    def repeated(cls, outcomes: NDArray[np.int8], width: int) -> "Shots":
        """Shots in order that have these outcomes in each of so many columns."""
        bits, lost = (
            np.outer(own, np.full(-(-width // 8), 255, np.uint8))
            for own in (outcomes < 0, outcomes == 0)
        )
        return cls(Counts.in_order(width, bits), lost)

    @property
    def ordered(self) -> bool:
        """Whether every row is one shot, in the order in which they ran."""
        return self.counts.ordered

    @property
    def weights(self) -> Ints:
        """The number of shots in each row."""
        return self.counts.counts

    @cached_property
    def count(self) -> int:
        """The number of shots."""
        return self.counts.shots

    def outcomes(
        self, columns: ArrayLike | slice | None = None, rows: slice = slice(None)
    ) -> NDArray[np.int8]:
        """The outcomes of these columns, by default of all. A slice must start a byte."""

        def unpack(packed: NDArray[np.uint8]) -> NDArray[np.int8]:
            if isinstance(columns, slice):
                first, end, _ = columns.indices(self.counts.width)
                own = packed[rows, first // 8 : -(-end // 8)]
                return np.unpackbits(own, axis=1, count=end - first).view(np.int8)
            bits = np.unpackbits(packed[rows], axis=1, count=self.counts.width).view(np.int8)
            return bits if columns is None else bits.take(np.asarray(columns, dtype=int), axis=1)

        outcomes = unpack(self.counts.packed)
        outcomes *= -2
        outcomes += 1
        return outcomes if self.lost is None else outcomes * (1 - unpack(self.lost))

    def chunks(
        self, columns: ArrayLike | None = None, multiple: int = 1
    ) -> Iterator[tuple[Ints, NDArray[np.int8]]]:
        """Weights and outcomes, a few megabytes at a time, in multiples of so many rows."""
        step = multiple * max(1, _OUTCOMES_AT_ONCE // (self.counts.width * multiple))
        for start in range(0, len(self.weights), step):
            rows = slice(start, start + step)
            yield self.weights[rows], self.outcomes(columns, rows)

    def only(self, columns: Ints) -> "Shots":
        """The shots of these columns alone. None of them may have lost readings."""
        packed = np.concatenate([np.packbits(own < 0, axis=1) for _, own in self.chunks(columns)])
        return Shots(Counts(len(columns), packed, self.weights, self.ordered))

    @cached_property
    def readings(self) -> Floats:
        """For each column, the number of shots in which it was read."""
        if self.lost is None:
            return np.full(self.counts.width, float(self.count))
        return np.asarray(sum(weights @ np.abs(own) for weights, own in self.chunks()), dtype=float)

    @cached_property
    def mean(self) -> Floats:
        """Each column's mean outcome."""
        total = np.zeros(self.counts.width)
        for weights, own in self.chunks():
            total += own.sum(axis=0, dtype=np.int32) if self.ordered else weights @ own
        return total / np.maximum(self.readings, 1)

    def products(
        self, columns: Ints, block: int = 0, known: Singles | None = None
    ) -> tuple[Singles, int | Singles]:
        """Σ (s_j − s̄_j)(s_k − s̄_k) over the shots that hold both, and its degrees of freedom.

        Args:
            columns: The columns j and k.
            block: If given, s̄ is the mean of each run of so many shots, which leaves out slower
                noise. That needs shots in order, without lost readings.
            known: With `block`, a part of each outcome to take out first.
        """
        if self.lost is not None:
            return self._products_with_losses(columns)
        total, done = np.zeros((len(columns),) * 2, dtype=np.float32), 0
        for weights, own in self.chunks(columns, block or 1):
            centred, done = own.astype(np.float32), done + len(own)
            if known is not None:
                centred -= known[done - len(own) : done]
            if block:
                whole = len(centred) // block * block
                blocks = centred[:whole].reshape(-1, block, len(columns))
                for part in (blocks, centred[None, whole:]):
                    part -= part.sum(axis=1, keepdims=True) / max(part.shape[1], 1)
            else:
                centred -= self.mean[columns].astype(np.float32)
            if not self.ordered:
                centred *= np.sqrt(weights[:, None], dtype=np.float32)
            total += centred.T @ centred
        return total, self.count - (-(-self.count // block) if block else 1)

    def _products_with_losses(self, columns: Ints) -> tuple[Singles, Singles]:
        """Each pair's means are those of the shots that hold both."""
        total, both, sums = np.zeros((3, len(columns), len(columns)), dtype=np.float32)
        for weights, own in self.chunks(columns):
            read, weighted = np.abs(own).astype(float), weights[:, None] * own.astype(float)
            total += own.T @ weighted
            both += read.T @ np.abs(weighted)
            sums += weighted.T @ read
        return total - sums * sums.T / np.maximum(both, 1), np.maximum(both - 1, 0)

    def binned(self, columns: Ints, shots: int, bins: int) -> Singles:
        """The mean outcome in each of the first bins of so many shots in order."""
        sums = [
            own[: len(own) // shots * shots].reshape(-1, shots, len(columns)).sum(1, dtype=np.int32)
            for _, own in self.chunks(columns, shots)
        ]
        return np.asarray(np.concatenate(sums)[:bins].astype(np.float32) / np.float32(shots))


class CircuitShots(NamedTuple):
    """One probe's shots in one job, and when they ran.

    Attributes:
        job: Its place among all jobs of the run.
        order: How the job ran its circuits. If that is None, the times mean nothing within the job.
        knots_s: Rows of a shot's index and its time. The shots between two rows are evenly spaced.
    """

    probe: Probe
    shots: Shots
    job: int
    order: Order | None
    knots_s: Floats

    @property
    def interleaved(self) -> bool:
        """Whether it took turns with other circuits, shot by shot."""
        return self.order == "interleaved"

    @property
    def timed(self) -> bool:
        """Whether the time of each shot is known."""
        return self.shots.ordered and self.order is not None

    def times_s(self, shots: ArrayLike | None = None) -> Floats:
        """When these shots ran, by default all."""
        index = np.arange(self.shots.count) if shots is None else np.asarray(shots)
        return np.asarray(np.interp(index, *self.knots_s.T))

    @property
    def ends_s(self) -> Floats:
        """When its first and its last shot ran."""
        return self.times_s([0, self.shots.count - 1])
