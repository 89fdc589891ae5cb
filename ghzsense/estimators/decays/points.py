"""Each qubit's coherence against its wait while its neighbours rest, and so its detuning."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ghzsense.estimators.coherence import Coherences
from ghzsense.estimators.singles import Readings
from ghzsense.model.plan import Plan
from ghzsense.stats.measured import Measured, differ, pool, widen

_CLEAR = 4.0  # standard errors, at which a phase is known to a quarter of a radian
# A longer wait is used only if the shorter ones fix its phase to this, so that it cannot wrap.
_SAFE_RAD = 1.0


class Point(NamedTuple):
    """One coherence."""

    size: float
    stderr: float
    phase_rad: float


Points = dict[int, dict[float, Point]]  # by qubit, then by wait


def lone_points(plan: Plan, coherences: Coherences, singles: Readings | None) -> Points:
    """The points of the T2 sweeps, and the clear ones that circuits with axes of their own add."""
    size, direction = coherences.signals.amplitude(), coherences.signals.direction
    phase = np.arctan2(direction[:, -1] * (direction.shape[1] - 1), direction[:, 0])
    table = list(map(Point, size.value.tolist(), size.stderr.tolist(), phase.tolist()))
    points = {
        state.root: {wait_us: table[row] for wait_us, row in rows.items()}
        for state, rows in coherences.rows.items()
        if state.signs == (1,) and not state.ones
    }
    if singles:
        layout, own_axes = singles.layout, [bool(each.probe.axes) for each in singles.circuits]
        rows, qubits, cells = layout.cells
        lone = (singles.coherence != 0) & (layout.partner < 0) & np.array(own_axes)[:, None]
        chosen = np.flatnonzero(lone[rows, qubits])
        for i in chosen[np.unique(cells[chosen], return_index=True)[1]]:
            cell = rows[i], qubits[i]
            z, stderr = complex(singles.coherence[cell]), float(singles.coherence_stderr[cell])
            own = points.setdefault(plan.qubits[qubits[i]], {})
            own[float(layout.wait_us[cell])] = Point(abs(z), stderr, cmath.phase(z))
    return points


def _detuning(points: dict[float, Point]) -> Measured | None:
    slopes, mean = list[Measured](), Measured(0.0, 0.0)
    for wait_us, point in sorted(points.items()):
        if wait_us and point.size > _CLEAR * point.stderr:
            if wait_us * mean.stderr > _SAFE_RAD:
                break
            step = math.remainder(point.phase_rad - mean.value * wait_us, math.tau) / wait_us
            slopes.append(Measured(mean.value + step, point.stderr / point.size / wait_us))
            mean = pool(Measured.stack(slopes))
    # Drift between the waits' circuits shows as scatter.
    return widen(mean, differ(Measured.stack(slopes))) if slopes else None


def fit_detunings(points: Points) -> dict[int, Measured]:
    """Each qubit's δ in rad/µs, from arg z = δt, unwrapped from the shortest wait upwards."""
    return {qubit: fit for qubit, rows in points.items() if (fit := _detuning(rows))}
