"""The vendor-neutral circuit that every writer and the simulator read."""

from dataclasses import dataclass
from typing import NamedTuple


class Op(NamedTuple):
    """A gate of `gates.unitary`, or `barrier`, or `wait` with its duration in µs."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()


@dataclass(frozen=True)
class Circuit:
    """Layers of operations on disjoint qubits, then a measurement of `measured[i]` into bit i.

    A barrier or a wait is alone in its layer and spans all of `qubits`. A barrier stands on both
    sides of each wait, and remains where a zero wait is left out.
    """

    id: str
    qubits: tuple[int, ...]  # measured qubits and bridges, sorted
    measured: tuple[int, ...]
    layers: tuple[tuple[Op, ...], ...]
