"""How large a value must be to count, when many were tried."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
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


def z_from_p_value(p_value: ArrayLike, tests: int) -> Floats:
    """Return the |z| that has this `family_p_value`."""
    with np.errstate(divide="ignore"):
        single = -np.expm1(np.log1p(-np.asarray(p_value, dtype=float)) / max(tests, 1))
    return np.asarray(-ndtri(np.maximum(single / 2, 1e-300)))


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no probability."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise InputError(f"alpha must be a probability between 0 and 1, not {alpha!r}.")
