"""Each qubit's coherence z in the circuits that hold only one-qubit blocks, as whole arrays.

It depends on the qubit's wait and on which neighbour waits beside it. All circuits that agree in
these are averaged. Axis x reads Re z, and axis y reads Im z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ghzsense.arrays import Complexes, Floats
from ghzsense.estimators.readout import Readout
from ghzsense.reading.layout import Layout, X, Y, holds_singles, layout_of
from ghzsense.reading.shots import CircuitShots
from ghzsense.reading.stretches import Stretch

# A circuit weighs as (coherence × wait)², so a chance coherence at many times a qubit's usual wait
# would fill its record with noise. Chance passes 3 errors once in 100 times, and 5 once in 300,000.
VISIBLE, _VISIBLE_LATE, _LATE = 3.0, 5.0, 3.0
# Keeps a circuit whose mean is near ±1 from taking all the weight.
LEAST_VARIANCE = 0.3


@dataclass(frozen=True, eq=False)
class Readings:
    """The results of such circuits. Arrays have a row for each, and a column for each qubit."""

    circuits: list[CircuitShots]
    layout: Layout
    shots: Floats
    mean: Floats  # of the outcomes as they were read, with their flips, less the readout's offset
    coherence: Complexes  # zero where it is not clearly seen
    coherence_stderr: Floats

    @cached_property
    def expected(self) -> Floats:
        """The mean outcome that the coherence gives."""
        axis, z = self.layout.axis, self.coherence
        return self.layout.sign * np.where(axis == X, z.real, z.imag * (axis == Y))

    @cached_property
    def slope(self) -> Floats:
        """How the mean outcome changes with the qubit's phase."""
        axis, z = self.layout.axis, self.coherence
        return self.layout.sign * np.where(axis == X, -z.imag, z.real * (axis == Y))

    @cached_property
    def variance(self) -> Floats:
        """The variance of one outcome."""
        return np.maximum(1 - self.expected**2, LEAST_VARIANCE)


def read_singles(stretch: Stretch, readout: Readout) -> Readings:
    """Read the stretch's circuits that wait and hold only one-qubit blocks."""
    plan, size = stretch.plan, len(stretch.plan.qubits)
    circuits = [each for each in stretch.circuits if holds_singles(plan, each.probe)]
    layout = layout_of(plan, [each.probe for each in circuits])
    shots = np.array([each.shots.count for each in circuits], dtype=float)
    mean = np.reshape([each.shots.mean for each in circuits], (-1, size)) - readout.offset.value

    rows, qubits, cells = layout.cells
    weight = shots[rows] * ~layout.reads_z[rows]  # a qubit read on Z may be turning the others
    keys, length = 2 * cells + (layout.axis[rows, qubits] == Y), 2 * cells.max(initial=-1) + 2
    taken, total = (
        np.bincount(keys, each, length).reshape(-1, 2)
        for each in (weight, weight * (layout.sign * mean)[rows, qubits])
    )
    parts = total / np.maximum(taken, 1)
    with np.errstate(divide="ignore"):
        variances = np.maximum(1 - parts**2, 4 / np.maximum(taken, 4)) / taken
    if plan.pulse_sequence.refocuses:
        z, stderr = parts[:, 0] + 0j, np.sqrt(variances[:, 0])
    else:
        z, along = parts[:, 0] + 1j * parts[:, 1], parts**2 + 1e-12
        stderr = np.sqrt((variances * along).sum(axis=1) / along.sum(axis=1))
    coherence, error = np.zeros(mean.shape, dtype=complex), np.full(mean.shape, np.inf)
    waits_us = layout.wait_us[rows, qubits]
    usual_us = np.bincount(qubits, waits_us, size) / np.maximum(np.bincount(qubits, None, size), 1)
    least = np.where(waits_us > _LATE * usual_us[qubits], _VISIBLE_LATE, VISIBLE)
    coherence[rows, qubits] = np.where(np.abs(z[cells]) > least * stderr[cells], z[cells], 0)
    error[rows, qubits] = stderr[cells]
    return Readings(circuits, layout, shots, mean, coherence, error)
