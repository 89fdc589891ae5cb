"""How large a value must be to count, when many were tried."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ghzsense.arrays import Floats
from ghzsense.errors import InputError

DEFAULT_ALPHA = 0.02
"""The chance that a list of pairs holds any false one."""

POWER = 0.9
"""The chance of finding a pair that lies at the detection limit."""


def threshold(alpha: float, tests: int) -> float:
    """Return the |z| that any of `tests` null values passes with a chance of at most `alpha`.

    This is Šidák's rule, which for two-sided Gaussian tests holds however they are correlated.
    """
    if not 0 < alpha < 1:
        raise InputError(
            f"The significance level must lie between 0 and 1, not {alpha}. "
            f"The default is {DEFAULT_ALPHA}."
        )
    return float(-ndtri(-np.expm1(np.log1p(-alpha) / max(tests, 1)) / 2))


def family_p_value(z: ArrayLike, tests: int) -> Floats:
    """Return the chance that any of `tests` null values lies |z| standard errors from zero."""
    single = 2 * ndtr(-np.abs(np.asarray(z, dtype=float)))
    with np.errstate(divide="ignore"):
        p_value: Floats = -np.expm1(max(tests, 1) * np.log1p(-single))
    return p_value


def detectable(stderr: ArrayLike, alpha: float, tests: int) -> Floats:
    """Return the smallest true value that is found nine times in ten."""
    factor = threshold(alpha, tests) + float(ndtri(POWER))
    return factor * np.asarray(stderr, dtype=float)


def correlation_limits(limits: Floats, diagonal: Floats) -> tuple[float, float]:
    """Return the correlation that would be found on the median pair, and on nine pairs in ten.

    `limits` holds each pair's least detectable value, in the order of np.triu_indices.
    """
    if not len(limits):
        return math.inf, math.inf
    root = np.sqrt(np.maximum(diagonal, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = limits / np.outer(root, root)[~np.tri(len(root), dtype=bool)]
    relative[np.isnan(relative)] = np.inf
    places = [math.ceil(part * len(relative)) - 1 for part in (0.5, 0.9)]
    typical, most = np.partition(relative, places)[places]
    return float(typical), float(most)


def detection_limits(stderr: Floats, diagonal: Floats, alpha: float) -> tuple[float, float]:
    """Return `correlation_limits` from a square matrix of Gaussian errors."""
    upper = stderr[np.triu_indices(len(diagonal), 1)]
    return correlation_limits(detectable(upper, alpha, len(upper)), diagonal)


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
