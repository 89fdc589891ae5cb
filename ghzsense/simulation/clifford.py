"""Pauli operators in Python integers, and what a Clifford gate does to them."""

from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Complexes
from ghzsense.compiler.gates import PAULI_X, PAULI_Z, unitary

# (x, z, k) is i^k X^x Z^z, where bit j of x and of z belongs to qubit j.
Pauli = tuple[int, int, int]
# The name of an operation whose parameters are its matrix, row by row, as real and imaginary parts.
MATRIX = "matrix"


def times(a: Pauli, b: Pauli) -> Pauli:
    """The product ab."""
    return a[0] ^ b[0], a[1] ^ b[1], (a[2] + b[2] + 2 * (a[1] & b[0]).bit_count()) & 3


def anticommute(a: Pauli, b: Pauli) -> bool:
    """Whether ab = −ba."""
    return bool(((a[0] & b[1]) ^ (a[1] & b[0])).bit_count() & 1)


def matrix_of(name: str, params: tuple[float, ...]) -> Complexes:
    """The matrix of a compiler's gate, or of a `MATRIX` operation."""
    if name != MATRIX:
        return unitary(name, params)
    flat = np.array(params).view(complex)
    return flat.reshape(round(len(flat) ** 0.5), -1)


class Action(NamedTuple):
    """U†PU for the generators P of a gate's qubits, numbered X₀, Z₀, X₁, Z₁."""

    # For each generator that changes: its number, k, and the generators whose product i^k scales.
    images: tuple[tuple[int, int, tuple[int, ...]], ...]
    virtual: bool  # a turn about Z, which costs no pulse


@lru_cache(maxsize=4096)
def action(name: str, params: tuple[float, ...]) -> Action | None:
    """The action, worked out from the gate's matrix alone. None if the gate is no Clifford."""
    matrix = matrix_of(name, params)
    size = len(matrix)
    generators = [
        np.kron(np.kron(np.eye(2**j), pauli), np.eye(size >> (j + 1)))
        for j in range(size.bit_length() - 1)
        for pauli in (PAULI_X, PAULI_Z)
    ]
    words = [tuple(np.flatnonzero(w).tolist()) for w in product((0, 1), repeat=len(generators))]
    basis = np.array([reduce(np.matmul, [generators[g] for g in w], np.eye(size)) for w in words])
    images = []
    for number, generator in enumerate(generators):
        overlaps = np.einsum("wij,ij->w", basis.conj(), matrix.conj().T @ generator @ matrix) / size
        best = int(np.abs(overlaps).argmax())
        if np.abs(np.delete(overlaps, best)).max() > 1e-6:
            return None
        k = round(np.angle(overlaps[best]) / (np.pi / 2)) % 4
        if k or words[best] != (number,):
            images.append((number, k, words[best]))
    return Action(tuple(images), size == 2 and all(number == 0 for number, _, _ in images))
