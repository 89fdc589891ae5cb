"""Covariance matrices in which most qubits share nothing, and random fields that have them."""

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


def _triangular_factor(covariance: Floats) -> Floats:
    """As `factor`, ten times as fast. The added variance lets singular matrices through."""
    variance = covariance.diagonal()
    try:
        return np.linalg.cholesky(covariance + np.diag(1e-8 * variance + 1e-30))
    except np.linalg.LinAlgError:
        return factor(covariance)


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

    def mix(self, normals: Singles) -> Singles:
        """Change the normals in place, and return them."""
        normals *= self._scale[:, None]
        if len(self._rows):
            normals[self._rows] = self._factor @ normals[self._rows]
        return normals

    def draw(self, count: int, rng: np.random.Generator) -> Singles:
        """This many independent columns."""
        return self.mix(rng.standard_normal((len(self._scale), count), dtype=np.float32))
