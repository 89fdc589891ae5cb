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
    """The share of the true mode that this one stands for, 0 if there is none, or else unknown."""
    whole, own = truth_of(estimate), own_truth(estimate)
    if whole is None or own is None or (estimate.truth or {}).get("matrix_per_us"):
        return None
    fields = [field for field in whole.common_modes if np.count_nonzero(field.loadings) > 2]
    fields = [field for field in fields if mode.band_hz is None or field.of == "drift"]
    if not fields:
        return 0.0
    # Fields that overlap can only be told apart as the orthogonal modes of their sum.
    _, sizes, shapes = np.linalg.svd([field.loadings for field in fields], full_matrices=False)
    overlaps = (shapes @ mode.loadings) ** 2 / np.sum(np.square(mode.loadings))
    if overlaps.max() < 0.5:
        return 0.0 if overlaps.sum() < 0.5 else None
    if mode.band_hz is None:
        return float(sizes[overlaps.argmax()] ** 2 / len(own))
    # The root mean square of g_j g_k over the pairs that feel the field is the mean of their g².
    felt = fields[0].loadings != 0
    shared = _band(estimate, whole, mode.band_hz)[np.triu(np.outer(felt, felt) & (own == 0), 1)]
    known = len(fields) == 1 and len(shared)
    return float(np.sqrt(np.mean(shared**2)) * felt.mean()) if known else None
