"""One bit for each shot, held in a Python integer, and the Pauli errors of gates in that form."""

from collections.abc import Iterator, Sequence

import numpy as np

from ghzsense.arrays import Bools
from ghzsense.simulation.program import Gate


def unpack(rows: Sequence[int], shots: int) -> Bools:
    """A row of bits for each integer."""
    size = (shots + 7) // 8
    packed = np.frombuffer(b"".join([row.to_bytes(size, "little") for row in rows]), np.uint8)
    bits = np.unpackbits(packed.reshape(len(rows), size), axis=1, count=shots, bitorder="little")
    return bits.view(bool)


def _integers(data: bytes, size: int) -> list[int]:
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


def pack(bits: Bools) -> list[int]:
    """An integer for each row of bits."""
    packed = np.packbits(bits, axis=1, bitorder="little")
    return _integers(packed.tobytes(), packed.shape[1])


def coin_flips(count: int, shots: int, rng: np.random.Generator) -> list[int]:
    """Rows of fair bits."""
    size, everywhere = (shots + 7) // 8, (1 << shots) - 1
    return [row & everywhere for row in _integers(rng.bytes(count * size), size)] if count else []


def gate_faults(gates: Sequence[Gate], shots: int, rng: np.random.Generator) -> Iterator[int]:
    """For each generator of each gate, the shots in which a depolarising error flips it."""
    if not gates:
        return iter(())
    widths = np.array([len(gate.slots) for gate in gates])
    paulis, dimension = 1 << widths, 1 << (widths // 2)
    # Errors fall as a Poisson process, at the rate that shrinks every Pauli by the right factor.
    # Two in one shot then simply multiply, and nothing is drawn for the shots that have none.
    shrink = 1 - np.array([gate.error for gate in gates]) * dimension / (dimension - 1)
    rate = -np.log(np.maximum(shrink, 1e-6)) * (1 - 1 / paulis)
    gate = np.repeat(np.arange(len(gates)), rng.poisson(rate * shots))
    shot = rng.integers(shots, size=len(gate))
    pauli = 1 + (rng.random(len(gate)) * (paulis[gate] - 1)).astype(int)
    event, generator = np.nonzero(pauli[:, None] >> np.arange(4) & 1)
    size, shot = (shots + 7) // 8, shot[event]
    row = (np.cumsum(widths) - widths)[gate[event]] + generator
    flips = np.zeros(widths.sum() * size, dtype=np.uint8)
    np.bitwise_xor.at(flips, row * size + (shot >> 3), (1 << (shot & 7)).astype(np.uint8))
    return iter(_integers(flips.tobytes(), size))
