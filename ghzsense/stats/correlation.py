"""An entry of a covariance matrix as a correlation: ρ_jk = c_jk / √(c_jj c_kk)."""

from typing import Any

import numpy as np

from ghzsense.stats.measured import Measured


def pair_scale(diagonal: Measured, j: Any, k: Any) -> Measured:
    """√(c_jj c_kk) for these rows and columns.

    A diagonal entry counts as no smaller than its own error, so that one which is lost in that
    error does not blow a correlation up.
    """
    errors = np.where(diagonal.known, diagonal.stderr, 0)
    size = np.maximum(np.maximum(diagonal.value, errors), 1e-100)
    root, relative = np.sqrt(size), (diagonal.stderr / size / 2) ** 2
    scale = root[j] * root[k]
    return Measured(scale, scale * np.sqrt(relative[j] + relative[k]))


def as_correlation(entry: Measured, scale: Measured, *, clip: bool = True) -> Measured:
    """The entry over its `pair_scale`, with the errors of both.

    Args:
        entry: c_jk.
        scale: √(c_jj c_kk). Where it is unknown, the correlation could be anything: ±1 ± 1.
        clip: Whether to keep the value within ±1. Values that will be averaged must not be.

    >>> rho = as_correlation(Measured(2.0, 0.12), Measured(4.0, 0.32))
    >>> float(rho.value), float(rho.stderr.round(6))
    (0.5, 0.05)
    """
    size = np.where(scale.known, scale.value, np.maximum(np.abs(entry.value), 1e-100))
    value = np.clip(entry.value / size, -1, 1) if clip else entry.value / size
    relative = np.where(scale.known, scale.stderr / size, 1.0)
    return Measured(value, np.sqrt((entry.stderr / size) ** 2 + (value * relative) ** 2))


def correlation_in(matrix: Measured, j: int, k: int) -> Measured:
    """`as_correlation` for one entry of a square matrix."""
    return as_correlation(matrix[j, k], pair_scale(matrix[[j, k], [j, k]], 0, 1))
