"""Fitting a rate to a decay curve or a fringe, and the paper's plain estimator."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.estimators.decays.curve import DECAY, TURN, variances
from ghzsense.estimators.decays.model_choice import (
    FEWEST_DELAYS,
    changes_sign,
    choose_shape,
    decays_to_half,
    looks_plain,
    strays_from_decay,
)
from ghzsense.estimators.decays.shapes import Shape, Trace
from ghzsense.stats.measured import Scatter
from ghzsense.units import RAD_PER_US_PER_KHZ

# Two standard deviations, in χ².
_BOUND_CHI2 = 4.0
# The share of sound fits whose errors are widened for a large χ².
POOR_FIT = 0.01
# The share of sound fits that also get a warning.
_MISFIT = 0.001
# Shot noise puts one point in two million this many standard deviations off.
_FAR_OFF = 5.0
_UNRESOLVED = (
    "The curve oscillates, but no single fringe can be fitted to these delays, so this rate cannot "
    f"be trusted. Measure at least {FEWEST_DELAYS} delays and four in a period, or use an echo."
)
_NO_DECAY = (
    "The curve rises, changes sign or keeps to one side of the fit. Unless that is noise, it "
    "oscillates or is no exponential, and this rate cannot be trusted. Give stderr to settle that."
)


@dataclass(frozen=True)
class DecayFit:
    """A decay rate per µs with its standard error, and the contrast at zero delay.

    With `lower_bound`, the curve had decayed too soon to be seen: the true rate is at least
    `rate`, with 95% confidence, and `stderr` is as large as the rate. A curve without any signal
    gives the bound 0 and an infinite error.

    The fitted curve is contrast·exp(−rate·t)·cos(2π·frequency·t + phase) + offset. For a plain
    decay the frequency, phase and offset are 0. `warnings` says where the points miss that curve.
    """

    rate: float
    stderr: float
    contrast: float
    chi2: float
    dof: int
    lower_bound: bool = False
    frequency_khz: float = 0.0
    frequency_stderr_khz: float = 0.0
    phase_rad: float = 0.0
    offset: float = 0.0
    warnings: tuple[str, ...] = ()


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


def _checked(
    delays_us: ArrayLike, coherence: ArrayLike, stderr: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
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
    return t, y, sigma


def fit_exponential(
    delays_us: ArrayLike, coherence: ArrayLike, stderr: ArrayLike | None = None
) -> DecayFit:
    """As `fit_decay`, for a curve that cannot oscillate: always A·exp(−Γt), without warnings."""
    t, y, sigma = _checked(delays_us, coherence, stderr)
    since, weight, dof = t - t.min(), sigma**-2, len(t) - 2

    def profile(rates: Floats) -> tuple[Floats, Floats]:
        """χ² and the best first amplitude for each rate: the amplitude enters linearly."""
        shape = np.exp(-np.outer(rates, since))
        amplitude = np.maximum(shape @ (weight * y), 0) / (shape**2 @ weight)
        return (y - amplitude[:, None] * shape) ** 2 @ weight, amplitude

    # From e³-fold growth, through no visible change, to nothing left (e⁻³⁰) at the second delay.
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
    scatter = chi2 / dof if dof and stderr is None else Scatter(chi2, dof).widening(POOR_FIT) ** 2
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


def _from_shape(points: Trace, shape: Shape, last_us: float, errors_known: bool) -> DecayFit:
    """The fit in the user's units, with its amplitude and phase taken back to zero delay."""
    dof = len(points.t) - shape.free
    scatter = Scatter(shape.chi2, dof).widening(POOR_FIT) ** 2 if errors_known else shape.chi2 / dof
    errors = np.sqrt(scatter * variances(shape.fit)) / last_us
    offset, contrast, rate, _, turn, start = shape.fit.x
    amplitude = contrast * np.exp(1j * (start - turn * points.t[0]))
    return DecayFit(
        rate=float(rate / last_us),
        stderr=float(errors[DECAY]),
        contrast=float(abs(amplitude) * math.exp(min(rate * points.t[0], 50))),
        chi2=shape.chi2,
        dof=dof,
        frequency_khz=float(turn / last_us / RAD_PER_US_PER_KHZ),
        frequency_stderr_khz=float(errors[TURN] / RAD_PER_US_PER_KHZ),
        phase_rad=float(np.angle(amplitude)),
        offset=float(offset),
    )


def _misfit(t: Floats, residuals: Floats, fit: DecayFit, errors_known: bool) -> tuple[str, ...]:
    """A warning for one point that lies far off, or for a curve that misses the fit as a whole."""
    worst = int(np.argmax(abs(residuals)))
    rest = (residuals @ residuals - residuals[worst] ** 2) / max(fit.dof - 1, 1)
    rounding = 0.0 if errors_known else (1e-9 * fit.contrast) ** 2
    far_off = residuals[worst] ** 2 > _FAR_OFF**2 * max(rest, errors_known, rounding)
    # Without errors σ comes from the other points, and only a long curve gives it well enough.
    if far_off and len(t) >= FEWEST_DELAYS and (errors_known or len(t) >= 2 * FEWEST_DELAYS):
        return (
            f"The point at {t[worst]:g} µs lies far off the fit, and may bias the rate. Check "
            "it, and fit again without it.",
        )
    if errors_known and Scatter(fit.chi2, fit.dof).p_value < _MISFIT:
        return (
            f"The points miss the fit (χ² = {fit.chi2:.0f} for {fit.dof} degrees of freedom), so "
            "the rate is only a rough one. The decay may not be exponential, or the curve may "
            "oscillate in a way that these delays do not resolve.",
        )
    return ()


def _suspicion(other: DecayFit) -> str:
    """The warning for a fringe or an offset that the data hint at, but do not prove."""
    khz = other.frequency_khz
    does = f"oscillate at {khz:.3g} kHz" if khz else f"level off at {other.offset:.2g}"
    return (
        f"The curve may {does}, and its rate would then be {other.rate:.3g} ± {other.stderr:.2g} "
        "per µs. More delays or more shots would settle that."
    )


def _as_probability(points: Trace, fit: DecayFit, last_us: float, known: bool) -> tuple[str, ...]:
    """A warning if a decay to ½, which has no more parameters, fits clearly better."""
    t, y, sigma = points
    if not (fit.dof and y.min() >= 0 and y.max() <= 1):
        return ()
    other = fit_exponential(t * last_us, np.sign(y[0] - 0.5) * (y - 0.5), sigma if known else None)
    if not decays_to_half(fit.chi2, other.chi2, fit.dof, known):
        return ()
    return (
        "The curve seems to tend to ½, as a probability does, and its rate would then be "
        f"{other.rate:.3g} per µs. Give P(0) − P(1), which tends to 0.",
    )


def fit_decay(
    delays_us: ArrayLike, coherence: ArrayLike, stderr: ArrayLike | None = None
) -> DecayFit:
    """Fit coherence = A·exp(−Γt) by least squares, with a fringe or an offset if the data need one.

    With eight or more delays, a curve that the plain decay clearly misses is fitted as
    A·exp(−Γt) + B or as A·exp(−Γt)·cos(2πft + φ) + B. Evenly spaced delays cannot tell f from its
    aliases, so the lowest is given; the rate is the same for all.

    Args:
        delays_us: At least two different delays.
        coherence: P(0) − P(1) of the root at each. Zero and negative values are welcome.
        stderr: Their errors. The rate's error widens if the curve clearly misses them. Without
            them, it comes from the scatter about the fit.

    Returns:
        The rate Γ per µs, its error, the other parameters, and any warnings.

    Raises:
        InputError: If the arrays are not finite, real and of one length, or if the curve
            oscillates and the delays show too little of it to give a rate.

    >>> round(fit_decay([0, 10, 20], [0.9, 0.9 * math.exp(-0.5), 0.9 * math.exp(-1)]).rate, 4)
    0.05
    >>> t = np.arange(30)
    >>> fit = fit_decay(t, 0.5 + 0.4 * np.exp(-0.05 * t) * np.cos(2 * np.pi * 0.12 * t))
    >>> round(fit.rate, 4), round(fit.frequency_khz, 1), round(fit.offset, 2)
    (0.05, 120.0, 0.5)
    """
    fit, errors_known = fit_exponential(delays_us, coherence, stderr), stderr is not None
    t, y, sigma = _checked(delays_us, coherence, stderr)
    order = np.argsort(t)
    t, y, sigma = t[order], y[order], sigma[order]
    decay, weight = np.exp(-fit.rate * (t - t[0])), sigma**-2
    residuals = (y - decay * max(decay * y @ weight, 0) / (decay**2 @ weight)) / sigma
    points, shape, certain = Trace(t / t[-1], y, sigma), None, False
    turns = changes_sign(y, _FAR_OFF * sigma * errors_known)
    enough = len(np.unique(t)) >= FEWEST_DELAYS
    if enough and (turns or not looks_plain(points, decay, residuals, errors_known)):
        shape, certain = choose_shape(points, fit.chi2, errors_known)
    other = shape and _from_shape(points, shape, t[-1], errors_known)
    if shape and other and certain:
        return replace(other, warnings=_misfit(t, (y - shape.curve) / sigma, other, errors_known))
    if turns and errors_known:
        return replace(fit, warnings=(_UNRESOLVED,))
    warnings = _misfit(t, residuals, fit, errors_known)
    warnings += (_suspicion(other),) if other else _as_probability(points, fit, t[-1], errors_known)
    if not (warnings or errors_known) and strays_from_decay(y, residuals):
        warnings = (_NO_DECAY,)
    return replace(fit, warnings=warnings)


def plain_rate(zeros: int, ones: int, wait_us: float) -> DecayFit:
    """The paper's estimator, Γ = −ln((N₊ − N₋)/N)/t, which takes the contrast as 1.

    Args:
        zeros: The shots in which the root read 0.
        ones: Those in which it read 1.
        wait_us: The wait.

    Returns:
        The rate per µs and its error. Where the counts do not differ by two standard deviations,
        the logarithm is unsafe and the result is a lower bound.

    Raises:
        InputError: If there is no shot, a count is negative, or the wait is not positive.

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

    N ≥ (2/δ²) ln(2/ε) shots keep the error below 2δe²Γ, except with probability ε.

    Args:
        relative_error: The largest error allowed, as a share of Γ. This is 2δe².
        failure: The probability ε of a larger error.

    Returns:
        The number of shots.

    Raises:
        InputError: If the error is not positive, or `failure` is not between 0 and 1.

    >>> shots_bound(0.1, 0.05)
    161125
    """
    if not (0 < relative_error < math.inf and 0 < failure < 1):
        raise InputError("shots_bound needs a positive error and a probability between 0 and 1.")
    delta = relative_error / (2 * math.e**2)
    return math.ceil(2 / delta**2 * math.log(2 / failure))
