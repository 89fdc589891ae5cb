"""Each qubit's fringe: ⟨s⟩ = offset + contrast·exp(−χ)·cos θ, with θ = δt + θ₀ + φ.

The decay is χ = χ_end·(t/t_end)^exponent, where t_end is the longest wait.
"""

import math
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.decays.curve import (
    CONTRAST,
    DECAY,
    EXPONENT,
    OFFSET,
    START,
    TURN,
    CurveFit,
    CurveValues,
    Samples,
    curve_values,
    fit_curves,
)
from ghzsense.estimators.decays.qubits import LOW_CONTRAST
from ghzsense.estimators.fringes.moments import Moments
from ghzsense.model.estimate import Curve
from ghzsense.progress import track
from ghzsense.stats.measured import UNKNOWN, Measured, Scatter, differ

# The bounds on a fit's parameters. The turn is in radians over the whole sweep, δ·t_end.
_LOWEST = np.array([-1, 0, 1e-3, 0.5, -np.inf, -np.inf])
_HIGHEST = np.array([1, 1.2, 1e4, 3, np.inf, np.inf])
# Broad priors keep a short sweep's fit finite: centres, and inverse widths.
_CENTRE, _PULL = np.array([0, 0.9, 0, 1.5, 0, 0]), np.array([5, 2, 1e-3, 1, 1e-3, 1e-2])
# No outcome counts as more certain than with a readout error of about 1%.
LEAST_VARIANCE = 0.05
_MOST_FREQUENCIES, _MOST_GROUPS = 8192, 16
_TRIAL_DECAYS = (0.5, 3.0, 12.0)
# Noise improves χ² by 2·ln(frequencies) + 2·ln(1/p) at most: 18 + 22 for p = 2e-5.
_CLEAR_FRINGE = 40.0
# Phases this close to a straight line in t, up to multiples of π, read only one quadrature.
_ONE_QUADRATURE = 0.9


@dataclass(frozen=True, eq=False)
class Fringes:
    """Every qubit's fit, as a column.

    Attributes:
        replicas: The fits again without each of the `groups` of neighbouring waits.
        covariance: Of each qubit's parameters, from shot noise alone.
        clear: Whether the qubit shows a fringe at all.
        turning: Whether its phase is known well enough to give the sign of a covariance.
        signed: Whether the data tell the signs of the detunings.
    """

    parameters: Floats
    covariance: Floats
    groups: list[Bools]
    replicas: Floats
    clear: Bools
    turning: Bools
    signed: bool

    def stderr(self, gradient: Floats) -> Floats:
        """The error of a function of each qubit's parameters, by the jackknife if larger."""
        shots = np.einsum("aj,jab,bj->j", gradient, self.covariance, gradient)
        changes = (gradient * (self.replicas - self.parameters)).sum(axis=1)
        return np.sqrt(np.maximum(shots, (len(changes) - 1) * changes.var(axis=0)))

    def stderr_of(self, parameter: int) -> Floats:
        """The error of one parameter."""
        return self.stderr(np.eye(6)[parameter][:, None] * np.ones(len(self.clear)))


def shape(points: Moments, x: Floats) -> CurveValues:
    """The fringes that these parameters give: a row for each point, and a column for each qubit."""
    values = curve_values(x.T, points.waits_us / points.waits_us[-1], points.phases_rad)
    return CurveValues(*(part.T for part in values))


def _frequencies(points: Moments) -> tuple[Floats, float | None]:
    """The turns to try, from zero up, and the phases' slope if they read only one quadrature."""
    t = points.waits_us / points.waits_us[-1]
    nyquist = math.pi / np.quantile(np.diff(np.unique(t)), 0.25, method="lower")
    turns = np.arange(0, min(nyquist, _MOST_FREQUENCIES / 2), 0.5)
    slopes = np.column_stack([turns, -turns]).ravel() / 2
    straight = np.abs(np.exp(2j * (points.phases_rad - np.outer(slopes, t))).mean(axis=1))
    if straight.max() < _ONE_QUADRATURE:
        return turns, None
    return turns, float(slopes[np.argmax(straight > straight.max() - 1e-6)])


def _starts(points: Moments, turns: Floats) -> Floats:
    """For each trial decay, every qubit's parameters at the peak of its periodogram."""
    t, weight = points.waits_us / points.waits_us[-1], points.shots.mean(axis=1)
    angle, every = np.outer(turns, t) + points.phases_rad, np.arange(points.means.shape[1])
    starts = np.zeros((len(_TRIAL_DECAYS), 6, len(every)))
    for start, decay in zip(starts, _TRIAL_DECAYS, strict=True):
        size = np.exp(-decay * t)
        basis = np.stack([np.ones_like(angle), size * np.cos(angle), -size * np.sin(angle)], axis=1)
        normal = (basis * weight) @ basis.transpose(0, 2, 1) + 0.002 * weight.sum() * np.eye(3)
        projected = (basis * weight) @ points.means
        solved = np.linalg.solve(normal, projected)
        best = (solved * projected).sum(axis=1).argmax(axis=0)
        offset, real, imaginary = solved[best, :, every].T
        start[OFFSET], start[CONTRAST] = offset, np.hypot(real, imaginary)
        start[DECAY], start[EXPONENT] = decay, 1.2
        start[TURN], start[START] = turns[best], np.arctan2(imaginary, real)
    return starts


def _fit(points: Moments, start: Floats, weight: Floats) -> CurveFit:
    """`start` has a row for each qubit. `weight` is each point's inverse error."""
    t, centre = (
        points.waits_us / points.waits_us[-1],
        np.where(np.arange(6) >= TURN, start, _CENTRE),
    )
    samples = Samples(t, points.means.T, weight.T, points.phases_rad)
    return fit_curves(samples, start, _LOWEST, _HIGHEST, Measured(centre, 1 / _PULL))


def _weights(points: Moments, x: Floats) -> Floats:
    """Each point's inverse error from shot noise."""
    return np.sqrt(points.shots / np.maximum(1 - shape(points, x).mean ** 2, LEAST_VARIANCE))


def _leave_out(fit: CurveFit, groups: list[Bools]) -> tuple[Floats, Floats]:
    """The parameters' covariance, and their values without each group, to first order.

    A group that the fit leans on leaves small residuals. Bell and McCaffrey's correction for that
    makes the variance right on average, where the plain jackknife's is several times too large.
    """
    covariance, steps = np.linalg.inv(fit.jacobian.mT @ fit.jacobian + np.diag(_PULL**2)), []
    for out in groups:
        response = covariance @ fit.jacobian[:, out].mT
        leverage, axes = np.linalg.eigh(fit.jacobian[:, out] @ response)
        along = (
            axes.mT @ fit.residuals[:, out, None] / np.sqrt(1 - leverage.clip(0, 0.99))[..., None]
        )
        steps.append((response @ axes @ along)[..., 0])
    return covariance, np.clip(fit.x + np.array(steps), _LOWEST, _HIGHEST).mT


def fit_fringes(points: Moments, negative: Bools) -> Fringes:
    """Fit every qubit's mean outcomes, from the best of a few starts.

    Args:
        points: The sweep.
        negative: The qubits that turn backwards. It counts only if one quadrature was read.
    """
    turns, slope = _frequencies(points)
    forwards = -1 if slope is not None and slope < 0 else 1
    trials = np.concatenate([turns, -turns[1:]]) if slope is None else forwards * turns - slope
    starts = track(list(_starts(points, trials)), "Fitting fringes")
    fits = [_fit(points, start.T, np.sqrt(points.shots)) for start in starts]
    best = np.argmin([fit.chi2 for fit in fits], axis=0)
    x, turning = np.array([fits[i].x[j] for j, i in enumerate(best)]).T, np.ones(len(best), bool)
    if slope is not None:
        wrong_way = (x[TURN] + slope < 0) != (negative != (forwards < 0))
        x = np.where(wrong_way, _mirrored(points, x, slope), x)
    weight = _weights(points, x)
    x = (fit := _fit(points, x.T, weight)).x.T
    if slope is not None:
        # Less than half a period before the decay cannot be told from the decay itself.
        seen = np.minimum(1.0, (2 / x[DECAY]) ** (1 / x[EXPONENT]))
        turning = np.abs(x[TURN] + slope) * seen > math.pi
    misfit = Scatter((fit.residuals**2).sum(axis=1), np.maximum((weight > 0).sum(axis=0) - 6, 1))
    swing = differ(Measured(shape(points, x).cos, 1 / np.maximum(weight, 1e-9))).chi2
    clear = (x[CONTRAST] > LOW_CONTRAST) & (swing > _CLEAR_FRINGE * misfit.widening() ** 2)
    waits = np.unique(points.waits_us)
    parts = np.array_split(waits, min(len(waits), _MOST_GROUPS))
    groups = [np.isin(points.waits_us, part) for part in parts]
    covariance, replicas = _leave_out(fit, groups)
    return Fringes(x, covariance, groups, replicas, clear, clear & turning, slope is None)


def _mirrored(points: Moments, x: Floats, slope: float) -> Floats:
    """The fringe that turns the other way, which one quadrature cannot tell from this one."""
    level = points.phases_rad - slope * points.waits_us / points.waits_us[-1]
    other = x.copy()
    other[TURN], other[START] = -x[TURN] - 2 * slope, -x[START] - np.angle(np.exp(2j * level).sum())
    return other


def log_decay(fringes: Fringes, scaled_waits: Floats) -> tuple[Floats, Floats]:
    """Each qubit's ln χ at its own t/t_end, and the error."""
    x, gradient = fringes.parameters, np.zeros_like(fringes.parameters)
    gradient[DECAY], gradient[EXPONENT] = 1 / x[DECAY], np.log(scaled_waits)
    return np.log(x[DECAY]) + x[EXPONENT] * np.log(scaled_waits), fringes.stderr(gradient)


def curves(points: Moments, fringes: Fringes, qubits: tuple[int, ...]) -> dict[int, Curve]:
    """Each fringe's envelope, at the waits where the fringe is not near a zero."""
    x, end_us = fringes.parameters, points.waits_us[-1]
    t2 = x[DECAY] ** (-1 / x[EXPONENT])
    relative = log_decay(fringes, t2)[1] / x[EXPONENT]
    decay_stderr, fitted = fringes.stderr_of(DECAY), shape(points, x)
    cos = fitted.cos / np.maximum(np.hypot(fitted.cos, fitted.sin), 1e-300)
    waits_us, index = np.unique(points.waits_us, return_inverse=True)
    weights, found = _weights(points, x), {}
    for j in np.flatnonzero(fringes.clear).tolist():
        weight = weights[:, j] ** 2 * cos[:, j]
        information = np.bincount(index, weight * cos[:, j])
        size = np.bincount(index, weight * (points.means[:, j] - x[OFFSET, j]))
        shown = (np.bincount(index, cos[:, j] ** 2) > 0.25) & (information > 0)
        rate, bounded = 1 / (t2[j] * end_us), x[DECAY, j] < 2 * decay_stderr[j] and t2[j] > 1
        if shown.any():
            found[qubits[j]] = Curve(
                (qubits[j],),
                waits_us[shown],
                size[shown] / information[shown],
                np.asarray(information[shown] ** -0.5, float),
                float(x[CONTRAST, j]),
                float((x[DECAY, j] + 2 * decay_stderr[j]) / end_us if bounded else rate),
                float(decay_stderr[j] / end_us if bounded else rate * relative[j]),
                1.0 if bounded else float(x[EXPONENT, j]),
                "upper" if bounded else None,
            )
    return found


def diagonal_at_best_wait(points: Moments, fringes: Fringes) -> tuple[Measured, float | None]:
    """Each c_jj = χ / 2t where a typical χ is ½, which shows pairs best; and that wait."""
    x, clear = fringes.parameters, fringes.clear
    if not clear.any():
        return Measured.unknown(len(clear)), None
    best = min(1.0, float(np.median(((2 * x[DECAY]) ** (-1 / x[EXPONENT]))[clear])))
    logarithm, relative = log_decay(fringes, np.full(len(clear), best))
    wait_us = best * float(points.waits_us[-1])
    diagonal = Measured(1.0, relative) * (np.exp(logarithm) / (2 * wait_us))
    return diagonal.where(clear, UNKNOWN), wait_us
