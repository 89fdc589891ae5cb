"""What is known of a simulated run from its noise, to show beside the estimate."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.estimate import CommonMode, Estimate
from ghzsense.simulation.truth import Truth, true_values

# An echo cancels static noise only to rounding, and what is left is no true pair.
ROUNDING = 1e-9
_T = TypeVar("_T")


def _once(work: Callable[[Estimate], _T]) -> Callable[[Estimate], _T]:
    """Keep a result for as long as its estimate lives: every table and figure asks for it."""
    kept: WeakKeyDictionary[Estimate, _T] = WeakKeyDictionary()

    @wraps(work)
    def remembered(estimate: Estimate) -> _T:
        if estimate not in kept:
            kept[estimate] = work(estimate)
        return kept[estimate]

    return remembered


def _values(estimate: Estimate, wait_us: float | None) -> Truth:
    device = estimate.plan.device
    return true_values(estimate.truth, device, estimate.qubits, wait_us, estimate.sequence)


@_once
def truth_of(estimate: Estimate) -> Truth | None:
    """What a perfect analysis of a simulated run would report."""
    return _values(estimate, estimate.wait_us) if estimate.simulated else None


@_once
def own_truth(estimate: Estimate) -> Floats | None:
    """The true c_jk without the fields that more than two qubits feel. Ignore its diagonal."""
    if (whole := truth_of(estimate)) is None:
        return None
    root = np.sqrt(whole.matrix_per_us.diagonal())
    fields = [
        mode.loadings * root for mode in whole.common_modes if np.count_nonzero(mode.loadings) > 2
    ]
    rms = np.reshape(fields, (-1, len(root)))
    own = whole.matrix_per_us - rms.T @ rms
    return np.where(np.abs(own) > ROUNDING * np.outer(root, root), own, 0)


@_once
def true_t2_us(estimate: Estimate) -> dict[int, float]:
    """The simulated T2 of the qubits whose noise is white; slow noise has no one rate."""
    if (truth := truth_of(estimate)) is None:
        return {}
    if estimate.wait_us is None:
        longest_us = max((probe.wait_us for probe in estimate.plan.probes.values()), default=None)
        truth = _values(estimate, longest_us)
    white = truth.white_per_us
    exact = np.isclose(white, truth.matrix_per_us.diagonal(), rtol=1e-4, atol=0) & (white > 0)
    return {estimate.qubits[j]: float(0.5 / white[j]) for j in np.flatnonzero(exact)}


def true_entry(estimate: Estimate, matrix: str, qubits: tuple[int, int]) -> float | None:
    """A pair's entry in the truth's matrix of this name. A real run has none."""
    j, k = (estimate.plan.column[q] for q in qubits)
    return float(getattr(truth, matrix)[j, k]) if (truth := truth_of(estimate)) else None


@_once
def _bands(estimate: Estimate) -> dict[tuple[float, float], Floats]:
    return {}


def _band(estimate: Estimate, truth: Truth, band_hz: tuple[float, float]) -> Floats:
    if band_hz not in (known := _bands(estimate)):
        known[band_hz] = truth.band_correlation(*band_hz).astype(np.float32)
    return known[band_hz]


def true_band(
    estimate: Estimate, qubits: tuple[int, int], low_hz: float, high_hz: float
) -> float | None:
    """A pair's true correlation in a slow band."""
    j, k = (estimate.plan.column[q] for q in qubits)
    truth = truth_of(estimate)
    return float(_band(estimate, truth, (low_hz, high_hz))[j, k]) if truth else None


def true_share(estimate: Estimate, mode: CommonMode) -> float | None:
    """The share that fits the true correlations best, for a mode of the measured shape."""
    whole, own = truth_of(estimate), own_truth(estimate)
    if whole is None or own is None:
        return None
    loadings = np.array(mode.loadings)
    if mode.band_hz is not None:
        shared = np.where((own != 0), np.nan, _band(estimate, whole, mode.band_hz))
    else:
        root = np.sqrt(whole.matrix_per_us.diagonal()).clip(1e-150)
        above = 0 if (estimate.truth or {}).get("matrix_per_us") else own
        shared = (whole.matrix_per_us - above) / np.outer(root, root)
    for other in (*estimate.common_modes, *estimate.slow_modes):
        if other is not mode and other.band_hz == mode.band_hz:
            shared = shared - np.outer(other.loadings, other.loadings)
    np.fill_diagonal(shared, np.nan)
    # Fit h hᵀ to the known entries by alternating least squares, starting from the measured mode.
    known, shared = np.isfinite(shared), np.nan_to_num(shared)
    fitted = loadings
    for _ in range(12):
        fitted = (fitted + shared @ fitted / (known @ fitted**2).clip(1e-150)) / 2
    felt = loadings != 0
    return float(np.mean(fitted[felt] ** 2)) if shared.any() and felt.any() else 0.0
