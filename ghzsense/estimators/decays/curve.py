"""The one curve that decays and fringes are fitted with, and its least-squares fit:

    y = offset + contrast · exp(−decay · t^exponent) · cos(turn · t + start + phase)

t is the wait in units that make `decay` about 1, and `phase` is each point's own. A fit holds some
parameters fixed: a plain decay has no turn and no offset. The last axis of any array runs over the
points or the parameters, and the axes before it over curves, which are fitted all at once.
"""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.stats.measured import UNKNOWN, Measured, Numbers

OFFSET, CONTRAST, DECAY, EXPONENT, TURN, START = range(6)
_MOST_STEPS = 200
_CONVERGED = 1e-7  # the share of χ² that a last step gains


class Samples(NamedTuple):
    """The points of curves. One with the weight zero does not count."""

    t: Floats
    y: Floats
    weight: Floats  # the inverse of its error
    phase_rad: Numbers = 0.0


class CurveValues(NamedTuple):
    """A curve at its points."""

    mean: Floats
    decay: Floats  # decay · t^exponent
    cos: Floats  # contrast · exp(−decay · t^exponent) · cos θ
    sin: Floats


class CurveFit(NamedTuple):
    """The best parameters, and the curve's weighted residuals and slopes there."""

    x: Floats
    chi2: Numbers  # with the priors
    residuals: Floats
    jacobian: Floats  # zero for a parameter that is fixed


def parameters(
    *,
    offset: Numbers = 0.0,
    contrast: Numbers = 1.0,
    decay: Numbers = 1.0,
    exponent: Numbers = 1.0,
    turn: Numbers = 0.0,
    start: Numbers = 0.0,
) -> Floats:
    """The parameters as an array."""
    return np.stack(np.broadcast_arrays(offset, contrast, decay, exponent, turn, start), -1) * 1.0


def curve_values(x: Floats, t: Floats, phase_rad: Numbers = 0.0) -> CurveValues:
    """The curves that these parameters give."""
    offset, contrast, rate, exponent, turn, start = np.moveaxis(x, -1, 0)[..., None]
    decay = rate * t**exponent
    size, angle = contrast * np.exp(-decay), turn * t + start + phase_rad
    return CurveValues(
        offset + size * np.cos(angle), decay, size * np.cos(angle), size * np.sin(angle)
    )


def _linearised(x: Floats, samples: Samples) -> tuple[Floats, Floats]:
    """The weighted residuals, and their slopes in all six parameters."""
    t, contrast = samples.t, x[..., CONTRAST, None]
    unit = x.copy()
    unit[..., CONTRAST] = 1
    _, decay, cos, sin = curve_values(unit, t, samples.phase_rad)
    fall = -contrast * cos
    by_decay, by_exponent = fall * t ** x[..., EXPONENT, None], fall * decay * np.log(t + (t == 0))
    slopes = np.ones_like(cos), cos, by_decay, by_exponent, -contrast * sin * t, -contrast * sin
    residuals = (x[..., OFFSET, None] - fall - samples.y) * samples.weight
    return residuals, np.stack(slopes, axis=-1) * samples.weight[..., None]


def fit_curves(
    samples: Samples, start: Floats, low: Floats, high: Floats, prior: Measured = UNKNOWN
) -> CurveFit:
    """Levenberg-Marquardt on all curves at once, since SciPy takes seconds for a large chip.

    Args:
        samples: The points.
        start: The parameters to start from.
        low: Their lower bounds, and `high` the upper ones. Equal bounds fix a parameter.
        prior: What is known of them beforehand.
    """
    pull, free = np.ones(6) / prior.stderr**2, low < high

    def evaluate(x: Floats) -> CurveFit:
        residuals, jacobian = _linearised(x, samples)
        chi2 = (residuals**2).sum(axis=-1) + (pull * (x - prior.value) ** 2).sum(axis=-1)
        return CurveFit(x, chi2, residuals, jacobian * free[..., None, :])

    fit = evaluate(np.clip(start, low, high))
    damping, going = np.full(fit.chi2.shape, 1e-3), np.ones(fit.chi2.shape, dtype=bool)
    for _ in range(_MOST_STEPS):
        slope = (fit.residuals[..., None] * fit.jacobian).sum(axis=-2) + pull * (
            fit.x - prior.value
        )
        moves = np.where(slope > 0, fit.x > low, fit.x < high)  # not against a bound
        normal = fit.jacobian.mT @ fit.jacobian + pull[..., None] * np.eye(6)
        scale = moves / np.sqrt(np.maximum(np.diagonal(normal, axis1=-2, axis2=-1), 1e-200))
        normal = normal * scale[..., None] * scale[..., None, :] + damping[
            ..., None, None
        ] * np.eye(6)
        step = scale * np.linalg.solve(normal, (scale * slope)[..., None])[..., 0]
        with np.errstate(over="ignore", invalid="ignore"):
            tried = evaluate(np.clip(fit.x - step, low, high))
        better = going & (tried.chi2 < fit.chi2)
        going &= (step * slope).sum(axis=-1) > _CONVERGED * fit.chi2
        fit = CurveFit(
            *(np.where(better.T, new.T, old.T).T for new, old in zip(tried, fit, strict=True))
        )
        damping = np.maximum(damping * np.where(better, 0.2, 5), 1e-12)
        if not going.any():
            break
    return fit


def variances(fit: CurveFit) -> Floats:
    """Of each parameter with all others free, without the priors. A fixed one has zero."""
    scale = np.linalg.norm(fit.jacobian, axis=-2)
    unit = fit.jacobian / np.maximum(scale, 1e-150)[..., None, :]
    values, axes = np.linalg.eigh(unit.mT @ unit + (scale == 0)[..., None] * np.eye(6))
    spread = (axes**2 / np.maximum(values, 1e-30)[..., None, :]).sum(axis=-1)
    return np.asarray((scale > 0) * spread / np.maximum(scale, 1e-100) ** 2)
