"""Each qubit's T2, and the shape of its decay."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ghzsense.arrays import Floats
from ghzsense.fitting.coherence import Coherences
from ghzsense.fitting.decay import excess_scatter, fit_exponential
from ghzsense.model.estimate import Curve, Rates

# A shape counts as other than exponential if it is both this far off and this certain.
_OFF_EXPONENT = 0.12
_CERTAIN = 4.0
_USEFUL_EXPONENT_ERROR = 0.4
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


def _stretched(curve: Curve) -> tuple[Curve, float]:
    """The fit with a free exponent, and that exponent's error."""
    if curve.bound or len(np.unique(curve.waits_us)) < 3:
        return curve, math.inf
    scaled = curve.waits_us * curve.rate_per_us

    def misfit(x: Floats) -> Floats:
        return (x[0] * np.exp(-((x[1] * scaled) ** x[2])) - curve.coherence) / curve.stderr

    start = [min(curve.contrast, 1.5), 1.0, 1.0]
    fit = least_squares(misfit, start, bounds=([0, 0.02, 0.3], [2, 50, 4]), xtol=1e-5, ftol=1e-5)
    if np.linalg.cond(fit.jac) > 1e7:
        return curve, math.inf
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    errors *= math.sqrt(excess_scatter(2 * fit.cost, len(scaled) - 3))
    return replace(
        curve,
        contrast=float(fit.x[0]),
        rate_per_us=float(fit.x[1] * curve.rate_per_us),
        rate_stderr_per_us=float(errors[1] * curve.rate_per_us),
        exponent=float(fit.x[2]),
    ), float(errors[2])


def _is_off(exponent: float, stderr: float) -> bool:
    return abs(exponent - 1) > max(_OFF_EXPONENT, _CERTAIN * stderr)


def _precision(curve: Curve) -> tuple[bool, float]:
    if curve.bound:  # the tighter bound
        return False, curve.rate_per_us * (1 if curve.bound == "lower" else -1)
    return True, curve.rate_per_us / curve.rate_stderr_per_us


def fit_lifetimes(coherences: Coherences) -> tuple[dict[int, Curve], bool | None]:
    """The decay of each qubit probed alone, and whether all look exponential (None if unknown).

    Each qubit's curve is that of the round which shows it best. A chip changes between rounds, and
    joining them would bend the curve.
    """
    size, error = coherences.signals.amplitude()
    rounds: dict[int, list[Curve]] = {}
    for state, rows in sorted(coherences.rows.items()):
        if state.signs == (1,) and not state.ones and len(rows) > 1:
            waits_us, index = map(np.array, zip(*sorted(rows.items()), strict=True))
            curve = _exponential(state.root, waits_us, size[index], error[index])
            rounds.setdefault(state.root, []).append(curve)
    curves = {qubit: max(rounds[qubit], key=_precision) for qubit in sorted(rounds)}
    shaped = {q: min(map(_stretched, rounds[q]), key=lambda fit: fit[1]) for q in curves}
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
