"""Each qubit's coherence against its wait while its neighbours rest, and so its detuning."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ghzsense.fitting.coherence import Coherences
from ghzsense.fitting.singles import MOST_PARTS, Readings, lone_coherences
from ghzsense.model.estimate import Detuning
from ghzsense.model.plan import Plan
from ghzsense.units import RAD_PER_US_PER_KHZ

_CLEAR = 4.0  # standard errors, at which a phase is known to a quarter of a radian
# A longer wait is used only if the shorter ones fix its phase to this, so that it cannot wrap.
_SAFE_RAD = 1.0


class Point(NamedTuple):
    """One coherence."""

    size: float
    stderr: float
    phase_rad: float


Points = dict[tuple[int, int], dict[float, Point]]  # by part of the run and qubit, then by wait


def lone_points(plan: Plan, coherences: Coherences, singles: Readings | None) -> Points:
    """The points of the T2 sweeps, and those that circuits with axes of their own add."""
    size, error = coherences.signals.amplitude()
    direction = coherences.signals.direction
    phase = np.arctan2(direction[:, -1] * (direction.shape[1] - 1), direction[:, 0])
    table = list(map(Point, size.tolist(), error.tolist(), phase.tolist()))
    sweeps = {
        (state.round, state.root): {wait_us: table[row] for wait_us, row in rows.items()}
        for state, rows in coherences.rows.items()
        if state.signs == (1,) and not state.ones
    }
    points = {(number * MOST_PARTS, qubit): dict(own) for (number, qubit), own in sweeps.items()}
    for (part, j, wait_us), (z, stderr) in (lone_coherences(singles) if singles else {}).items():
        if (key := (part, plan.qubits[j])) not in points:
            points[key] = dict(sweeps.get((part // MOST_PARTS, plan.qubits[j]), {}))
        points[key][wait_us] = Point(abs(z), stderr, cmath.phase(z))
    return points


def _detuning(points: dict[float, Point]) -> tuple[float, float] | None:
    """The phase's slope and its error in rad/µs, unwrapped from the shortest wait upwards."""
    slopes, weights, slope = list[float](), list[float](), 0.0
    for wait_us, point in sorted(points.items()):
        if wait_us and point.size > _CLEAR * point.stderr:
            if weights and wait_us > _SAFE_RAD * math.sqrt(sum(weights)):
                break
            slopes.append(
                slope + math.remainder(point.phase_rad - slope * wait_us, math.tau) / wait_us
            )
            weights.append((wait_us * point.size / point.stderr) ** 2)
            slope = sum(s * w for s, w in zip(slopes, weights, strict=True)) / sum(weights)
    if not weights:
        return None
    # Drift between the waits' circuits shows as scatter.
    chi2 = sum(w * (s - slope) ** 2 for s, w in zip(slopes, weights, strict=True))
    return slope, math.sqrt(max(1.0, chi2 / max(len(slopes) - 1, 1)) / sum(weights))


def fit_detunings(points: Points) -> tuple[Detuning, ...]:
    """Each qubit's detuning in the latest part of the run that shows it."""
    found = {
        qubit: Detuning(qubit, *(value / RAD_PER_US_PER_KHZ for value in fit))
        for (_, qubit), rows in sorted(points.items())
        if (fit := _detuning(rows))
    }
    return tuple(found[qubit] for qubit in sorted(found))
