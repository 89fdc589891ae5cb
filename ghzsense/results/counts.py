"""Counts in one convention, whatever the vendor's: column i is bit i of the register."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.errors import InputError

# Starts an import's note that casts doubt on the counts. Every later analysis repeats it.
DOUBT = "Warning: "


@dataclass(frozen=True, eq=False)
class Counts:
    """One circuit's distinct outcomes, sorted, and how often each came."""

    width: int
    packed: NDArray[np.uint8]  # a row an outcome, as np.packbits gives it
    counts: NDArray[np.int64]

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

    def mirrored(self) -> "Counts":
        """The same shots, read from the other end."""
        return Counts.from_bits(self.bits()[:, ::-1], self.counts)


@dataclass(frozen=True, eq=False)
class Batch:
    """The counts of one import or simulation, by circuit id."""

    counts: Mapping[str, Counts] = field(repr=False)
    origin: str  # the file, or how the counts were simulated
    truth: Mapping[str, Any] | None = field(default=None, repr=False)  # a simulation's noise file
    notes: tuple[str, ...] = ()  # what the user should be told about this batch
    # The separate runs that add up to `counts`, so that each is recognised if it comes again.
    parts: tuple[Mapping[str, Counts], ...] = field(default=(), repr=False)

    @property
    def simulated(self) -> bool:
        """Whether the counts came from ghzsense's simulator."""
        return self.truth is not None

    @property
    def shots(self) -> int:
        """The number of shots over all circuits."""
        return sum(counts.shots for counts in self.counts.values())


def check_one_kind(batches: Iterable[Batch]) -> None:
    """Refuse to mix simulated and measured counts."""
    if len({batch.simulated for batch in batches}) > 1:
        raise InputError(
            "Simulated and measured counts cannot be analysed together. Withdraw one kind."
        )


def add_up(runs: Iterable[Mapping[str, Counts]]) -> dict[str, Counts]:
    """The sum of the runs' counts for each circuit."""
    parts: dict[str, list[Counts]] = {}
    for run in runs:
        for circuit, counts in run.items():
            parts.setdefault(circuit, []).append(counts)
    return {
        circuit: part[0]
        if len(part) == 1
        else Counts.from_packed(
            part[0].width,
            np.concatenate([c.packed for c in part]),
            np.concatenate([c.counts for c in part]),
        )
        for circuit, part in parts.items()
    }
