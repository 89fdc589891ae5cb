"""Each qubit's T2, and the shape of its decay."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.fitting.decay import excess_scatter, fit_exponential
from ghzsense.fitting.points import Points
from ghzsense.model.estimate import Curve, Rates

# A shape counts as other than exponential if it is both this far off and this certain.
_OFF_EXPONENT = 0.12
_CERTAIN = 4.0
_USEFUL_EXPONENT_ERROR = 0.4
_STEPS = 40
# Below this contrast a state needs 25 times the shots of a perfect one.
LOW_CONTRAST = 0.2


def _exponential(qubit: int, waits_us: Floats, coherence: Floats, stderr: Floats) -> Curve:
    fit = fit_exponential(waits_us, coherence, stderr)
    curve = Curve((qubit,), waits_us, coherence, stderr, fit.contrast, fit.rate, fit.stderr)
    if fit.lower_bound:
        return replace(curve, bound="lower")
    if fit.rate < 2 * fit.stderr:
        return replace(curve, rate_per_us=max(fit.rate, 0) + 2 * fit.stderr, bound="upper")
    return curve


def _stretched(curves: list[Curve]) -> list[tuple[Curve, float]]:
    """Each curve's fit with a free exponent, and that exponent's error.

    This is Levenberg-Marquardt on all curves at once, since SciPy takes seconds for a large chip.
    """
    sizes = np.array([len(curve.waits_us) for curve in curves])
    scaled, values, weight = np.zeros((3, len(curves), sizes.max()))
    for i, curve in enumerate(curves):
        scaled[i, : sizes[i]] = curve.waits_us * abs(curve.rate_per_us)
        values[i, : sizes[i]], weight[i, : sizes[i]] = curve.coherence, 1 / curve.stderr

    def misfit(x: Floats) -> tuple[Floats, Floats]:
        contrast, speed, exponent = x.T[..., None]
        decay = (speed * scaled) ** exponent
        shape = weight * np.exp(-decay)
        log = np.log(np.maximum(speed * scaled, 1e-300))
        slopes = [shape, *(-contrast * shape * decay * s for s in (exponent / speed, log))]
        return contrast * shape - weight * values, np.stack(slopes, axis=2)

    x = np.array([[min(curve.contrast, 1.5), 1.0, 1.0] for curve in curves])
    damping = np.full(len(curves), 1e-2)
    for _ in range(_STEPS):
        residual, jacobian = misfit(x)
        normal = jacobian.mT @ jacobian
        damped = normal * (1 + damping[:, None, None] * np.eye(3)) + 1e-9 * np.eye(3)
        step = np.linalg.solve(damped, jacobian.mT @ residual[..., None])[..., 0]
        tried = np.clip(x - step, [0, 0.02, 0.3], [2, 50, 4])
        better = (misfit(tried)[0] ** 2).sum(axis=1) < (residual**2).sum(axis=1)
        x[better], damping = tried[better], damping * np.where(better, 0.3, 4)
    residual, jacobian = misfit(x)
    fits = []
    singular = np.linalg.cond(jacobian) > 1e7
    covariance = np.linalg.pinv(jacobian.mT @ jacobian, rcond=1e-15)
    for i, curve in enumerate(curves):
        if curve.bound or sizes[i] < 3 or singular[i]:
            fits.append((curve, math.inf))
            continue
        scatter = excess_scatter(float(residual[i] @ residual[i]), sizes[i] - 3)
        errors = np.sqrt(scatter * covariance[i].diagonal())
        shaped = replace(
            curve,
            contrast=float(x[i, 0]),
            rate_per_us=float(x[i, 1] * curve.rate_per_us),
            rate_stderr_per_us=float(errors[1] * curve.rate_per_us),
            exponent=float(x[i, 2]),
        )
        fits.append((shaped, float(errors[2])))
    return fits


def _is_off(exponent: float, stderr: float) -> bool:
    return abs(exponent - 1) > max(_OFF_EXPONENT, _CERTAIN * stderr)


def _precision(curve: Curve) -> tuple[bool, float]:
    if curve.bound:  # the tighter bound
        return False, curve.rate_per_us * (1 if curve.bound == "lower" else -1)
    return True, curve.rate_per_us / curve.rate_stderr_per_us


def fit_lifetimes(points: Points) -> tuple[dict[int, Curve], bool | None]:
    """The decay of each qubit probed alone, and whether all look exponential (None if unknown).

    Each qubit's curve is that of the round which shows it best. A chip changes between rounds, and
    joining them would bend the curve.
    """
    rounds: dict[int, list[Curve]] = {}
    for (_, qubit), rows in sorted(points.items()):
        if len(rows) > 1:
            table = np.array([(t, rows[t].size, rows[t].stderr) for t in sorted(rows)])
            rounds.setdefault(qubit, []).append(_exponential(qubit, *table.T))
    if not rounds:
        return {}, None
    curves = {qubit: max(rounds[qubit], key=_precision) for qubit in sorted(rounds)}
    fits = _stretched([curve for q in curves for curve in rounds[q]])
    # The most precise shape of each qubit comes last, and so stays.
    shaped = {fit[0].qubits[0]: fit for fit in sorted(fits, key=lambda fit: -fit[1])}
    shaped = {q: fit for q, fit in shaped.items() if fit[1] < _USEFUL_EXPONENT_ERROR}
    if not shaped:
        return curves, None
    exponents, errors = np.array([(fit.exponent, stderr) for fit, stderr in shaped.values()]).T
    all_off = _is_off(np.average(exponents, weights=errors**-2), (errors**-2).sum() ** -0.5)
    off = {q: fit for q, (fit, sigma) in shaped.items() if all_off or _is_off(fit.exponent, sigma)}
    return curves | off, not off


def is_dead(curve: Curve) -> bool:
    """Whether the qubit shows next to no contrast even without a wait."""
    size, error = curve.coherence[0], curve.stderr[0]
    return bool(curve.waits_us[0] == 0 and size < LOW_CONTRAST and size + 2 * error < 0.6)


def diagonal_from_curves(
    qubits: tuple[int, ...], curves: Mapping[int, Curve], wait_us: float
) -> tuple[Floats, Floats]:
    """c_jj at this wait and its error, from each qubit's whole decay."""
    diagonal, stderr = np.zeros(len(qubits)), np.full(len(qubits), np.inf)
    for j, qubit in enumerate(qubits):
        if (curve := curves.get(qubit)) and curve.rate_per_us > 0:
            diagonal[j] = curve.decay(wait_us) / wait_us / 2
            stderr[j] = diagonal[j] * curve.exponent * curve.rate_stderr_per_us / curve.rate_per_us
    return diagonal, stderr


def single_rates(curves: Mapping[int, Curve]) -> Rates:
    """Each qubit's rate at each wait where it is clear, beside its fitted curve's."""
    rows = [
        (np.log(curve.contrast / size) / t, error / size / t, curve.decay(t) / t)
        for curve in curves.values()
        for t, size, error in zip(curve.waits_us, curve.coherence, curve.stderr, strict=True)
        if t and not curve.bound and min(size, curve.contrast - size) > 6 * error
    ]
    return Rates(*np.reshape(rows, (-1, 3)).T)
