"""The frequency Ω of a coherence, unwrapped over a geometric series of waits."""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Complexes, Floats
from ghzsense.estimators.coherence import Signals

# In χ², how far the best frequency must lead any other: odds of 3,000 to one.
_CLEAR_LEAD = 16.0
# An alias misses some wait by about 0.38 of a turn. Drift and gate errors stay well below this.
_MISFIT_RAD = 0.5
_WIDER = 6  # times the planned range, for the search that names a frequency beyond it
_KEPT = 24  # candidates: twice those that the wider search starts with


class Frequency(NamedTuple):
    """Ω in rad/µs. Its error is infinite if the waits do not single out one value."""

    per_us: float
    stderr_per_us: float
    beyond_range: bool


def _refine(
    per_us: Floats, waits_us: Floats, turn: Complexes, weight: Floats
) -> tuple[Floats, Floats, float]:
    """Move each frequency to its nearest optimum. Also gives the phase residuals and the error."""
    lever = waits_us - weight @ waits_us / weight.sum()
    information = float(weight @ lever**2)
    for _ in range(3):
        left = turn * np.exp(-1j * np.outer(per_us, waits_us))
        residual = np.angle(left * np.conj(left @ weight)[:, None])
        per_us = per_us + residual @ (weight * lever) / information
    return per_us, residual, information**-0.5


def _search(
    reach: float, waits_us: Floats, turn: Complexes, weight: Floats
) -> tuple[Frequency, float, bool]:
    """The best frequency within reach, its χ², and whether every phase lies near its line.

    Each wait splits every candidate into the branches that it cannot tell apart.
    """
    found, width = np.zeros(1), reach
    for last in range(1, len(waits_us)):
        wait_us, used = waits_us[last], slice(last + 1)
        period = 2 * np.pi / wait_us
        exact = np.angle(turn[last] / turn[0]) / wait_us
        spread = np.arange(-np.ceil(width / period), np.ceil(width / period) + 1)
        found = exact + period * np.unique(np.round((found[:, None] - exact) / period) + spread)
        found = found[np.abs(found) <= max(reach, np.abs(found).min())]
        found, residual, stderr = _refine(found, waits_us[used], turn[used], weight[used])
        chi2 = residual**2 @ weight[used]
        order = np.argsort(chi2)[:_KEPT]
        found, residual, chi2 = found[order], residual[order], chi2[order]
        width = min(4 * stderr, period / 2)
    fits = not ((residual[0] ** 2 * weight > _CLEAR_LEAD) & (abs(residual[0]) > _MISFIT_RAD)).any()
    rivals = chi2[np.abs(found - found[0]) > 3 * stderr]
    clear = fits and (rivals > chi2[0] + _CLEAR_LEAD).all()
    return Frequency(float(found[0]), stderr if clear else np.inf, False), float(chi2[0]), fits


def fit_frequency(waits_us: Floats, signals: Signals) -> Frequency:
    """The Ω for which the phases best follow φ₀ + Ωt, for rising waits that start at zero.

    The shortest wait sets the range, half a turn either way. Frequencies beyond it are tried too,
    since waits that are not multiples of each other tell them from their aliases.
    """
    size = signals.amplitude().value
    seen = signals.amplitude().z > 2.5
    if not seen[:2].all():
        return Frequency(0.0, np.inf, False)
    across = (signals.variances(size) * signals.direction[:, ::-1] ** 2).sum(axis=1)
    phases = waits_us[seen], signals.direction[seen] @ np.array([1, 1j]), (size**2 / across)[seen]
    near, near_chi2, fits = _search(np.pi / waits_us[1], *phases)
    if fits and near_chi2 < _CLEAR_LEAD + seen.sum():
        return near
    far, far_chi2, _ = _search(_WIDER * np.pi / waits_us[1], *phases)
    if fits and far_chi2 > near_chi2 - _CLEAR_LEAD:
        return near
    # Clear phases that no frequency fits are most likely further out still.
    return far._replace(beyond_range=True)
