"""Making a measured matrix positive semidefinite."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats


def make_psd(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return a Hermitian matrix as it is if positive semidefinite, else repaired.

    Each connected group of qubits is repaired alone, by shrinking its off-diagonal entries by
    the least common factor. So the zeros and the diagonal stay, except that a diagonal entry
    that is not positive becomes zero, with its row and column.
    """
    from scipy.sparse.csgraph import connected_components

    repaired = np.array(matrix, dtype=np.result_type(matrix, float))
    diagonal = repaired.diagonal().real.copy()
    repaired[diagonal <= 0, :] = 0
    repaired[:, diagonal <= 0] = 0
    _, labels = connected_components(repaired != 0, directed=False)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = np.flatnonzero(labels == label)
        block = repaired[np.ix_(group, group)]
        root = np.sqrt(diagonal[group])
        lowest = np.linalg.eigvalsh(block / np.outer(root, root))[0]
        if lowest < -1e-12:
            repaired[np.ix_(group, group)] = block / (1 - lowest)
            repaired[group, group] = diagonal[group]
    return matrix if np.array_equal(repaired, matrix) else repaired


def nearest_psd(matrix: Floats) -> Floats:
    """The best repair where there are no zeros to keep: shrinking would bias a shared field."""
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrix + 1e-300 * np.eye(len(matrix)))  # far quicker than the rest
        return matrix
    weights, vectors = np.linalg.eigh(matrix)
    nearest = (vectors * np.maximum(weights, 0)) @ vectors.T
    return matrix if weights[0] >= 0 else (nearest + nearest.T) / 2
