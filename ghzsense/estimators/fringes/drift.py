"""Drift that lasts through a sweep, from the same estimator as a planned run's.

A sweep has no times. If its waits took turns, they all saw the same few samples of the drift, whose
chance covariance shows in no scatter between them. So a shot's place within its wait serves as its
time. If the waits ran one after another, that finds nothing, and their scatter shows the drift.
"""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.decays.curve import CurveValues
from ghzsense.estimators.drift.octaves import Bins, Octave, slow_octaves
from ghzsense.estimators.fringes.moments import Moments
from ghzsense.estimators.fringes.singles import LEAST_VARIANCE


def slopes(points: Moments, fitted: CurveValues) -> Floats:
    """How each mean outcome follows the qubit's phase at the longest wait, up to a common sign."""
    return np.asarray(fitted.sin * points.waits_us[:, None] / points.waits_us[-1])


def lasting_drift(points: Moments, fitted: CurveValues) -> list[Octave]:
    """The octaves of the qubits' phases at the longest wait, with a part as the unit of time."""
    slope, (moves, readings) = slopes(points, fitted), points.in_parts
    gain = slope / np.maximum(1 - fitted.mean**2, LEAST_VARIANCE)
    sums, weights = (
        np.einsum("pbj,pj->bj", own, factor).astype(np.float32)
        for own, factor in ((moves, gain), (readings, gain * slope))
    )
    numbers = np.arange(len(sums))
    return list(slow_octaves(Bins(1.0, numbers, np.ones(len(sums)), sums, weights, 1.0)))
