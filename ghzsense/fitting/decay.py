"""Fitting A·exp(−Γt) to a decay curve, and the paper's plain estimator."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from ghzsense.arrays import Floats
from ghzsense.errors import InputError

# Two standard deviations, in χ².
_BOUND_CHI2 = 4.0
_POOR_FIT = 0.01


@dataclass(frozen=True)
class DecayFit:
    """A decay rate per µs with its standard error, and the contrast at zero delay.

    With `lower_bound`, the curve had decayed too soon to be seen: the true rate is at least
    `rate`, with 95% confidence, and `stderr` is as large as the rate. A curve without any signal
    gives the bound 0 and an infinite error.
    """

    rate: float
    stderr: float
    contrast: float
    chi2: float
    dof: int
    lower_bound: bool = False


def _vector(name: str, values: ArrayLike, size: int | None = None) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers. For a complex one give abs().") from None
    if array.ndim != 1 or len(array) != (len(array) if size is None else size):
        expected = "a list" if size is None else f"one value for each of the {size} delays"
        raise InputError(f"{name} must be {expected}, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Leave those points out.")
    return array


def excess_scatter(chi2: float, dof: int) -> float:
    """The factor on a fit's variances: χ² for each degree of freedom if the fit is poor, else 1."""
    return chi2 / dof if dof and chdtrc(dof, chi2) < _POOR_FIT else 1.0


def fit_decay(
    delays_us: ArrayLike, coherence: ArrayLike, stderr: ArrayLike | None = None
) -> DecayFit:
    """Fit coherence = A·exp(−Γt) by least squares, with the contrast A free.

    Args:
        delays_us: At least two different delays.
        coherence: P(0) − P(1) of the root at each. Zero and negative values are welcome.
        stderr: Their errors. The rate's error widens if the curve clearly misses them. Without
            them, it comes from the scatter about the fit.

    >>> round(fit_decay([0, 10, 20], [0.9, 0.9 * math.exp(-0.5), 0.9 * math.exp(-1)]).rate, 4)
    0.05
    """
    t = _vector("delays_us", delays_us)
    y = _vector("coherence", coherence, len(t))
    if stderr is not None and np.ndim(stderr) == 0:
        stderr = np.full(len(t), stderr)
    sigma = np.ones(len(t)) if stderr is None else _vector("stderr", stderr, len(t))
    if (t < 0).any() or len(np.unique(t)) < 2:
        raise InputError("A decay fit needs at least two different delays, none of them negative.")
    if (sigma <= 0).any():
        raise InputError(
            "stderr must be positive. Where all N shots agree, give 2/N rather than 0."
        )
    since, weight, dof = t - t.min(), sigma**-2, len(t) - 2

    def profile(rates: Floats) -> tuple[Floats, Floats]:
        """χ² and the best first amplitude for each rate: the amplitude enters linearly."""
        shape = np.exp(-np.outer(rates, since))
        amplitude = np.maximum(shape @ (weight * y), 0) / (shape**2 @ weight)
        return (y - amplitude[:, None] * shape) ** 2 @ weight, amplitude

    slow = np.geomspace(1e-3, 3, 20) / since.max()
    fast = np.geomspace(slow[0], 30 / since[since > 0].min(), 240)
    grid = np.concatenate([-slow[::-1], fast])
    grid_chi2 = profile(grid)[0]
    best = int(np.argmin(grid_chi2))
    rate = minimize_scalar(
        lambda rate: profile(np.array([rate]))[0][0],
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        options={"xatol": 1e-9 / since.max()},
    ).x
    chi2, amplitude = (float(value[0]) for value in profile(np.array([rate])))
    scatter = chi2 / dof if dof and stderr is None else excess_scatter(chi2, dof)
    known = stderr is not None or dof > 0
    plausible = chi2 + (_BOUND_CHI2 * scatter if known else 0.0) + 1e-15 * float(y**2 @ weight)
    if y**2 @ weight <= plausible:
        return DecayFit(0.0, math.inf, 0.0, chi2, dof, lower_bound=True)
    if grid_chi2[-1] <= plausible:
        bound = max(float(grid[np.argmax(grid_chi2 <= plausible)]), 0.0)
        return DecayFit(bound, bound or math.inf, amplitude, chi2, dof, lower_bound=True)
    lever = weight * (amplitude * np.exp(-rate * since)) ** 2
    information = float(lever @ (since - lever @ since / lever.sum()) ** 2)
    error = math.sqrt(scatter / information) if known and information else math.inf
    return DecayFit(float(rate), error, amplitude * math.exp(min(rate * t.min(), 50)), chi2, dof)


def plain_rate(zeros: int, ones: int, wait_us: float) -> DecayFit:
    """The paper's estimator, Γ = −ln((N₊ − N₋)/N)/t, which takes the contrast as 1.

    `zeros` and `ones` count the root's outcomes. Where they do not differ by two standard
    deviations, the logarithm is unsafe and the result is a lower bound.

    >>> round(plain_rate(684, 316, 10.0).rate, 3)
    0.1
    """
    shots = zeros + ones
    if not (zeros >= 0 and ones >= 0 and shots > 0 and 0 < wait_us < math.inf):
        raise InputError("plain_rate needs at least one shot, no negative count, and a wait > 0.")
    coherence = (zeros - ones) / shots
    # One more shot of each kind keeps the error above zero where all shots agree.
    error = math.sqrt((1 - ((zeros - ones) / (shots + 2)) ** 2) / shots)
    if coherence < 2 * error:
        bound = max(-math.log(max(coherence, 0) + 2 * error) / wait_us, 0.0)
        return DecayFit(bound, bound or math.inf, 1.0, 0.0, 0, lower_bound=True)
    return DecayFit(math.log(1 / coherence) / wait_us, error / coherence / wait_us, 1.0, 0.0, 0)


def shots_bound(relative_error: float, failure: float) -> int:
    """The paper's worst-case shots for `plain_rate`, at a wait with ½ ≤ Γt ≤ 2.

    N ≥ (2/δ²) ln(2/ε) shots keep the error below 2δe²Γ, except with probability ε = `failure`.

    >>> shots_bound(0.1, 0.05)
    161125
    """
    if not (0 < relative_error < math.inf and 0 < failure < 1):
        raise InputError("shots_bound needs a positive error and a probability between 0 and 1.")
    delta = relative_error / (2 * math.e**2)
    return math.ceil(2 / delta**2 * math.log(2 / failure))
