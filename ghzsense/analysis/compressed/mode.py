"""A fitted common mode as the pairs' values, and as its share of each qubit's dephasing."""

import numpy as np

from ghzsense.arrays import Bools
from ghzsense.model.estimate import CommonMode
from ghzsense.recovery.mode import Mode
from ghzsense.stats.measured import Measured


def mode_entries(mode: Mode) -> Measured:
    """The mode's part of every c_jk, which is h_j h_k."""
    h, spread = mode.loadings, mode.covariance
    j, k = np.triu_indices(len(h), 1)
    variance = h[k] ** 2 * spread[j, j] + h[j] ** 2 * spread[k, k] + 2 * h[j] * h[k] * spread[j, k]
    return Measured(h[j] * h[k], np.sqrt(np.maximum(variance, 0)))


def slow_gain(mode: Mode, slow: Measured, above: Bools) -> Measured:
    """The factor by which drift adds to the mode, from the pairs that do not stand above it."""
    pattern = mode_entries(mode).value * ~above
    pattern /= max(float(pattern @ pattern), 1e-300)
    gain = max(1 + float(np.sum(slow.value * pattern)), 0.0)
    # A run holds few samples of a slow field, which fix its power to about a half.
    return Measured(gain, np.sqrt(np.sum((slow.stderr * pattern) ** 2) + (gain - 1) ** 2 / 4))


def as_common_mode(mode: Mode, gain: Measured, diagonal: Measured) -> CommonMode:
    """The mode with the loadings g_j = h_j √(gain / c_jj)."""
    errors = np.where(diagonal.known, diagonal.stderr, 0)
    sizes = np.where(diagonal.known, np.maximum(diagonal.value, errors), np.inf)
    squares = gain.value * mode.loadings**2 / sizes
    slope = 2 * gain.value * mode.loadings / sizes / len(sizes)
    variance = slope @ mode.covariance @ slope
    variance += np.sum((squares * errors / sizes) ** 2) / len(sizes) ** 2
    variance += (squares.mean() * gain.stderr / max(gain.value, 1)) ** 2
    loadings = np.sign(mode.loadings) * np.sqrt(np.minimum(squares, 1))
    share, stderr = float(np.mean(loadings**2)), float(np.sqrt(variance))
    return CommonMode(share, stderr, tuple(loadings.tolist()), mode.p_value)
