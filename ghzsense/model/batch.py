"""Shots and counts in one convention, whatever the vendor's: column i is bit i of the register."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.wording import plural

# Starts an import's note that casts doubt on the counts. Every later analysis repeats it.
DOUBT = "Warning: "


Order = Literal["interleaved", "sequential"]
_BITS_AT_ONCE = 1 << 22  # bounds the memory that unpacked rows take


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """One circuit's results: rows of bits, and how often each came.

    If `ordered`, every row is one shot, in the order that they ran. Otherwise the rows are the
    distinct outcomes, sorted.

    Attributes:
        width: The number of bits in a row.
        packed: The rows, as `numpy.packbits` gives them. `bits()` unpacks them.
        counts: How often each row came.
    """

    width: int
    packed: NDArray[np.uint8]
    counts: NDArray[np.int64]
    ordered: bool = False

    def __repr__(self) -> str:
        return (
            f"<Counts: {plural(self.shots, 'shot')}{' in order' * self.ordered}, {self.width} bits>"
        )

    @classmethod
    def in_order(cls, width: int, packed: NDArray[np.uint8]) -> "Counts":
        """From packed shots in the order that they ran."""
        return cls(width, packed, np.broadcast_to(np.int64(1), len(packed)), ordered=True)

    @classmethod
    def from_packed(
        cls, width: int, packed: NDArray[np.uint8], counts: NDArray[np.int64] | None = None
    ) -> "Counts":
        """Merge equal rows. Without `counts` every row is one shot."""
        size = packed.shape[1]
        if size <= 8:  # integers sort several times faster than byte strings
            padded = np.zeros((len(packed), 8), dtype=np.uint8)
            padded[:, :size] = packed
            keys = padded.view(">u8").ravel().astype(np.uint64)
        else:
            keys = np.ascontiguousarray(packed).view(f"V{size}").ravel()
        distinct, inverse = np.unique(keys, return_inverse=True)
        rows = np.empty((len(distinct), size), dtype=np.uint8)
        rows[inverse] = packed
        totals = np.bincount(inverse, weights=counts, minlength=len(distinct)).astype(np.int64)
        return cls(width, rows[totals > 0], totals[totals > 0])

    @classmethod
    def from_bits(cls, bits: NDArray[Any], counts: NDArray[np.int64] | None = None) -> "Counts":
        """From rows of zeros and ones."""
        return cls.from_packed(bits.shape[1], np.packbits(bits, axis=1), counts)

    @property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.counts.sum())

    def bits(self) -> NDArray[np.uint8]:
        """The outcomes as rows of zeros and ones."""
        return np.unpackbits(self.packed, axis=1, count=self.width)

    def chunks(self) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        """The rows as zeros and ones, a few megabytes at a time, and which rows those are."""
        step = max(1, _BITS_AT_ONCE // max(self.width, 1))
        for start in range(0, len(self.packed), step):
            rows = slice(start, start + step)
            yield rows, np.unpackbits(self.packed[rows], axis=1, count=self.width)

    def share_of_ones(self) -> Floats:
        """For each bit, the share of shots in which it is 1."""
        total = np.zeros(self.width)
        for rows, bits in self.chunks():
            total += bits.sum(axis=0, dtype=np.int32) if self.ordered else self.counts[rows] @ bits
        return total / self.shots

    def unordered(self) -> "Counts":
        """The same shots as distinct outcomes."""
        return Counts.from_packed(self.width, self.packed) if self.ordered else self

    def mirrored(self) -> "Counts":
        """The same shots, read from the other end."""
        packed = np.packbits(self.bits()[:, ::-1], axis=1)
        if self.ordered:
            return Counts.in_order(self.width, packed)
        return Counts.from_packed(self.width, packed, self.counts)


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """What one job on the chip returned. It holds each circuit at most once.

    Attributes:
        results: Each circuit's shots or counts, by its id.
        order: "interleaved" if the job ran shot 0 of every circuit and then shot 1, "sequential"
            if it ran one circuit after another, and None if the source does not say.
        name: The vendor's id for the job, or the file that it came from.
        times_s: For the circuits whose real times are known, rows of a shot's index and its time
            in seconds since 1970. The shots between two rows are evenly spaced.
    """

    results: Mapping[str, Counts]
    order: Order | None = None
    name: str = ""
    times_s: Mapping[str, Floats] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Job {self.name!r}: {plural(len(self.results), 'circuit')}>"

    def only(self, circuits: Container[str]) -> "Job":
        """The job with these circuits alone."""
        return replace(
            self,
            results={c: counts for c, counts in self.results.items() if c in circuits},
            times_s={c: times for c, times in self.times_s.items() if c in circuits},
        )


class _Totals(Mapping[str, Counts]):
    """The jobs' counts added up, for each circuit on first use: sorting all shots takes long."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self.jobs = jobs
        self._totals: dict[str, Counts | None] = {c: None for job in jobs for c in job.results}

    def __getitem__(self, circuit: str) -> Counts:
        if (total := self._totals[circuit]) is None:
            parts = [job.results[circuit] for job in self.jobs if circuit in job.results]
            total = self._totals[circuit] = joined(parts).unordered()
        return total

    def __contains__(self, circuit: object) -> bool:
        return circuit in self._totals

    def __iter__(self) -> Iterator[str]:
        return iter(self._totals)

    def __len__(self) -> int:
        return len(self._totals)


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The results of one import, execution or simulation.

    Attributes:
        counts: Each circuit's distinct outcomes over all jobs, by its id.
        origin: The file or backend, or how the shots were simulated.
        truth: A simulation's noise file, and None for measured shots.
        notes: What the user should be told about this batch.
        jobs: The separate jobs, with their shots in order wherever the source had them.

    >>> shots = Counts.in_order(2, np.packbits([[1, 0], [0, 0], [1, 0]], axis=1))
    >>> batch = Batch.from_jobs([Job({"g0123abcd_0000": shots})], "an example")
    >>> batch.jobs[0].results["g0123abcd_0000"].bits().tolist()
    [[1, 0], [0, 0], [1, 0]]
    >>> total = batch.counts["g0123abcd_0000"]
    >>> total.bits().tolist(), total.counts.tolist()
    ([[0, 0], [1, 0]], [1, 2])
    """

    counts: Mapping[str, Counts]
    origin: str
    truth: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    jobs: tuple[Job, ...] = ()

    def __post_init__(self) -> None:
        # Counts that were given as such, as by `dataclasses.replace`, are the whole batch.
        jobs = self.counts.jobs if isinstance(self.counts, _Totals) else (Job(self.counts),)
        object.__setattr__(self, "jobs", jobs)
        object.__setattr__(self, "counts", _Totals(jobs))

    def __repr__(self) -> str:
        size = f"{plural(self.shots, 'shot')} of {plural(len(self.counts), 'circuit')}"
        return f"<Batch: {size}, {self.origin[:80]!r}>"

    @classmethod
    def from_jobs(
        cls,
        jobs: Iterable[Job],
        origin: str,
        truth: Mapping[str, Any] | None = None,
        notes: tuple[str, ...] = (),
    ) -> "Batch":
        """The batch of these jobs."""
        return cls(_Totals(tuple(jobs)), origin, truth, notes)

    @property
    def parts(self) -> tuple[Mapping[str, Counts], ...]:
        """Each job's results."""
        return tuple(job.results for job in self.jobs)

    @property
    def simulated(self) -> bool:
        """Whether the shots came from ghzsense's simulator."""
        return self.truth is not None

    @property
    def shots(self) -> int:
        """The number of shots over all circuits."""
        return sum(counts.shots for job in self.jobs for counts in job.results.values())


def check_one_kind(batches: Iterable[Batch]) -> None:
    """Refuse to mix simulated and measured counts."""
    if len({batch.simulated for batch in batches}) > 1:
        raise InputError(
            "Simulated and measured counts cannot be analysed together. Withdraw one kind."
        )


def joined(parts: Sequence[Counts]) -> Counts:
    """One circuit's results from several jobs, as one. Only a lone part keeps its order."""
    if len(parts) == 1:
        return parts[0]
    packed, counts = zip(*((part.packed, part.counts) for part in parts), strict=True)
    return Counts.from_packed(parts[0].width, np.concatenate(packed), np.concatenate(counts))


def add_up(runs: Iterable[Mapping[str, Counts]]) -> dict[str, Counts]:
    """The sum of the runs' counts for each circuit."""
    parts: dict[str, list[Counts]] = {}
    for run in runs:
        for circuit, counts in run.items():
            parts.setdefault(circuit, []).append(counts)
    return {circuit: joined(part) for circuit, part in parts.items()}
