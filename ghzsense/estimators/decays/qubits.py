"""Each qubit's own decay, |z| = A·exp(−(Γt)^β), and so the diagonal c_jj = (Γt)^β / 2t."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.decays.api import POOR_FIT, fit_exponential
from ghzsense.estimators.decays.curve import (
    CONTRAST,
    DECAY,
    EXPONENT,
    Samples,
    fit_curves,
    parameters,
    variances,
)
from ghzsense.estimators.decays.points import Points
from ghzsense.model.estimate import Curve
from ghzsense.stats.measured import Measured, Scatter

_LOWEST = parameters(contrast=0, decay=0.01, exponent=0.3)
_HIGHEST = parameters(contrast=2, decay=100, exponent=4)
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


def _stretched(curves: list[Curve]) -> Iterator[tuple[Curve, float]]:
    """Each curve's fit with a free exponent, and that exponent's error."""
    sizes = np.array([len(curve.waits_us) for curve in curves])
    scaled, values, weight = np.zeros((3, len(curves), sizes.max()))
    for i, curve in enumerate(curves):
        scaled[i, : sizes[i]] = curve.waits_us * abs(curve.rate_per_us)
        values[i, : sizes[i]], weight[i, : sizes[i]] = curve.coherence, 1 / curve.stderr
    start = parameters(contrast=[min(curve.contrast, 1.5) for curve in curves])
    fit = fit_curves(Samples(scaled, values, weight), start, _LOWEST, _HIGHEST)
    # With t in units of the fitted T2, the decay's error is β times that of the rate.
    speed = fit.x[:, DECAY] ** (1 / fit.x[:, EXPONENT])
    fit.x[:, DECAY] = 1
    fit = fit_curves(Samples(scaled * speed[:, None], values, weight), fit.x, _LOWEST, _HIGHEST)
    errors = np.sqrt(variances(fit)) * Scatter(fit.chi2, sizes - 3).widening(POOR_FIT)[:, None]
    for curve, x, error, faster in zip(curves, fit.x.tolist(), errors.tolist(), speed, strict=True):
        rate = float(faster * curve.rate_per_us)
        shaped = replace(
            curve,
            contrast=x[CONTRAST],
            rate_per_us=rate,
            rate_stderr_per_us=rate * error[DECAY] / x[EXPONENT],
            exponent=x[EXPONENT],
        )
        known = not curve.bound and len(curve.waits_us) > 2 and error[EXPONENT] > 0
        yield (shaped, error[EXPONENT]) if known else (curve, math.inf)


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
