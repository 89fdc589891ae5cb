"""Each qubit's coherence against its wait while its neighbours rest, and so its detuning."""

import cmath
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ghzsense.estimators.coherence import Coherences
from ghzsense.estimators.singles import Readings
from ghzsense.model.plan import Plan
from ghzsense.stats.measured import UNKNOWN, Measured, differ, pool, widen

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


def fit_detunings(points: Points) -> dict[int, Measured]:
    """Each qubit's δ in rad/µs, from arg z = δt, unwrapped from the shortest wait upwards."""
    clear = {
        qubit: [(t, *own[t]) for t in sorted(own) if t and own[t].size > _CLEAR * own[t].stderr]
        for qubit, own in points.items()
    }
    clear = {qubit: rows for qubit, rows in clear.items() if rows}
    slopes, mean = list[Measured](), Measured(np.zeros(len(clear)), 0.0)
    for rows in zip_longest(*clear.values(), fillvalue=(1.0, 1.0, np.inf, 0.0)):
        wait_us, size, stderr, phase_rad = np.array(rows).T
        step = np.angle(np.exp(1j * (phase_rad - mean.value * wait_us))) / wait_us
        slope = Measured(mean.value + step, stderr / size / wait_us)
        slopes.append(slope.where(wait_us * mean.stderr <= _SAFE_RAD, UNKNOWN))
        mean = pool(Measured.stack(slopes))
    if slopes:  # drift between the waits' circuits shows as scatter
        mean = widen(mean, differ(Measured.stack(slopes)))
    return {qubit: mean[i] for i, qubit in enumerate(clear)}
