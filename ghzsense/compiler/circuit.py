"""The vendor-neutral circuit that every writer and the simulator read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Op(NamedTuple):
    """A gate of `gates.unitary`, or `barrier`, or `wait` with its duration in µs."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float, ...] = ()


Layer = tuple[Op, ...]


@dataclass(frozen=True)
class Circuit:
    """Layers of operations on disjoint qubits, then a measurement of `measured[i]` into bit i.

    A barrier or a wait is alone in its layer and spans all of `qubits`. A barrier stands on both
    sides of each wait, and remains where a zero wait is left out.
    """

    id: str
    qubits: tuple[int, ...]  # measured qubits and bridges, sorted
    measured: tuple[int, ...]
    layers: tuple[Layer, ...]


class Memo(dict[K, V]):
    """A function's values, each worked out on first use.

    A large plan has millions of gates but few distinct ones, and mapping a dictionary's look-up
    over them is several times faster than calling a cached function.
    """

    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function

    def __missing__(self, key: K) -> V:
        return self.setdefault(key, self._function(key))
