"""Covariance matrices in which most qubits share nothing, and random fields that have them."""

import math

import numpy as np

from ghzsense.arrays import Bools, Complexes, Floats, Singles

ROUNDING = 1e-9


def linked(matrix: Floats | Complexes) -> Bools:
    """Which rows have an entry off the diagonal."""
    return np.count_nonzero(matrix, axis=1) > (matrix.diagonal() != 0)


def unphysical_rows(matrix: Complexes | Floats) -> list[int]:
    """The rows most to blame if a Hermitian matrix is not positive semidefinite."""
    rows = np.flatnonzero(linked(matrix) | (matrix.diagonal().real < 0))
    if not len(rows):
        return []
    part = matrix[np.ix_(rows, rows)]
    # Scaled to a unit diagonal, so that a quiet qubit is judged as strictly as a noisy one.
    scale = np.sqrt(np.maximum(np.abs(part.diagonal()), ROUNDING * np.abs(matrix).max()))
    values, vectors = np.linalg.eigh(
        (part if part.imag.any() else part.real) / np.outer(scale, scale)
    )
    if values[0] >= -ROUNDING * len(matrix):
        return []
    weight = np.abs(vectors[:, 0])
    return rows[weight > 0.2 * weight.max()].tolist()


def factor(covariance: Floats | Complexes) -> np.ndarray:
    """F with FF† equal to a matrix that is positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh(covariance)
    # The symmetric root is unique, so a seed gives the same draws whatever the eigensolver.
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T


def _triangular_factor(covariance: Floats) -> np.ndarray:
    """As `factor`, ten times as fast. The added variance lets singular matrices through."""
    variance = covariance.diagonal()
    try:
        return np.linalg.cholesky(covariance + np.diag(1e-8 * variance + 1e-30))
    except np.linalg.LinAlgError:
        return factor(covariance)


def uniforms(shape: tuple[int, ...], rng: np.random.Generator) -> Singles:
    """Numbers in (0, 1] from raw bits, which is three times as fast as `rng.random`."""
    size = math.prod(shape)
    words = rng.integers(1 << 64, size=(size + 1) // 2, dtype=np.uint64).view(np.uint32)[:size]
    words >>= 9
    words |= 0x3F800000  # now a float in [1, 2)
    return np.subtract(2, words.view(np.float32), out=words.view(np.float32)).reshape(shape)


def normals(shape: tuple[int, ...], rng: np.random.Generator) -> Singles:
    """Unit normals by Box and Muller, which on whole arrays is three times as fast as NumPy's."""
    size = math.prod(shape)
    both = uniforms((2, (size + 1) // 2), rng)
    radius, angle = np.sqrt(-2 * np.log(both[0])), both[1] * np.float32(2 * np.pi)
    np.cos(angle, out=both[0])
    np.sin(angle, out=both[1])
    both *= radius
    return both.reshape(-1)[:size].reshape(shape)


class Mixer:
    """Turns independent unit normals, a row for each qubit, into normals of a given covariance."""

    def __init__(self, variance: Floats, shared: Bools, among_shared: Floats) -> None:
        self._scale = np.where(shared, 1, np.sqrt(np.maximum(variance, 0))).astype(np.float32)
        self._rows = np.flatnonzero(shared)
        if len(self._rows):
            self._factor = _triangular_factor(among_shared).astype(np.float32)

    @classmethod
    def of(cls, covariance: Floats) -> "Mixer":
        """From the whole matrix."""
        shared = linked(covariance)
        return cls(covariance.diagonal(), shared, covariance[np.ix_(shared, shared)])

    def mix(self, values: Singles) -> Singles:
        """Change the normals in place, and return them."""
        values *= self._scale[:, None]
        if len(self._rows):
            values[self._rows] = self._factor @ values[self._rows]
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Singles:
        """This many independent columns."""
        return self.mix(normals((len(self._scale), count), rng))
