"""The random problems of the paper's numerical studies."""

import numpy as np

from ghzsense.arrays import Floats


def paper_matrix(qubits: int, pairs: int, rng: np.random.Generator) -> Floats:
    """Return c_jj = 2 and a chain of `pairs` entries of ½, on randomly permuted qubits."""
    chain = rng.permutation(qubits)[: pairs + 1]
    matrix = 2 * np.eye(qubits)
    matrix[chain[:-1], chain[1:]] = matrix[chain[1:], chain[:-1]] = 0.5
    return matrix


def random_settings(settings: int, qubits: int, rng: np.random.Generator) -> Floats:
    """Return rows r = b − a for uniformly random bit strings."""
    a, b = rng.integers(0, 2, (2, settings, qubits), dtype=np.int8)
    return (b - a).astype(float)


def decay_rates(r: Floats, matrix: Floats) -> Floats:
    """Return Γ = 2 rᵀCr for each row."""
    return 2 * np.einsum("ij,ij->i", r @ matrix, r)
