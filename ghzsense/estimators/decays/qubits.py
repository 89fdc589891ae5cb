"""Each qubit's own decay, |z| = A·exp(−(Γt)^β), and so the diagonal c_jj = (Γt)^β / 2t."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.decays.api import POOR_FIT, fit_exponential
from ghzsense.estimators.decays.points import Points
from ghzsense.model.estimate import Curve
from ghzsense.stats.measured import Measured, Scatter

_STEPS = 40
# Below this contrast a state needs 25 times the shots of a perfect one.
LOW_CONTRAST = 0.2

Curves = Mapping[int, Curve]  # by the qubit's id


class QubitDecay(NamedTuple):
    """One qubit's decay in one stretch, fitted with β = 1 and with a free β."""

    exponential: Curve
    stretched: Curve
    exponent: Measured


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
        scatter = Scatter(residual[i] @ residual[i], sizes[i] - 3)
        errors = np.sqrt(covariance[i].diagonal()) * scatter.widening(POOR_FIT)
        shaped = replace(
            curve,
            contrast=float(x[i, 0]),
            rate_per_us=float(x[i, 1] * curve.rate_per_us),
            rate_stderr_per_us=float(errors[1] * curve.rate_per_us),
            exponent=float(x[i, 2]),
        )
        fits.append((shaped, float(errors[2])))
    return fits


def fit_qubit_decays(points: Points) -> dict[int, QubitDecay]:
    """Both fits of every qubit that was probed alone at two waits or more, by its id."""
    curves = [
        _exponential(qubit, *np.array([(t, rows[t].size, rows[t].stderr) for t in sorted(rows)]).T)
        for qubit, rows in sorted(points.items())
        if len(rows) > 1
    ]
    return {
        curve.qubits[0]: QubitDecay(curve, shaped, Measured(shaped.exponent, stderr))
        for curve, (shaped, stderr) in zip(
            curves, _stretched(curves) if curves else (), strict=True
        )
    }


def is_dead(curve: Curve) -> bool:
    """Whether the qubit shows next to no contrast even without a wait."""
    size, error = curve.coherence[0], curve.stderr[0]
    return bool(curve.waits_us[0] == 0 and size < LOW_CONTRAST and size + 2 * error < 0.6)


def diagonal_at(qubits: tuple[int, ...], curves: Curves, wait_us: float) -> Measured:
    """Each qubit's c_jj at this wait, from its whole decay."""
    diagonal, stderr = np.zeros(len(qubits)), np.full(len(qubits), np.inf)
    for j, qubit in enumerate(qubits):
        if (curve := curves.get(qubit)) and curve.rate_per_us > 0:
            diagonal[j] = curve.decay(wait_us) / wait_us / 2
            stderr[j] = diagonal[j] * curve.exponent * curve.rate_stderr_per_us / curve.rate_per_us
    return Measured(diagonal, stderr)


def exponents_of(qubits: tuple[int, ...], curves: Curves) -> Floats:
    """Each qubit's β, taken as 1 where it is unknown."""
    return np.array([curves[q].exponent if q in curves else 1.0 for q in qubits])
