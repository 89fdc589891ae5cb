"""How each qubit reads, from the circuits that have neither a wait nor a two-qubit gate."""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.reading.layout import is_reference
from ghzsense.reading.stretches import Stretch
from ghzsense.stats.measured import Measured, errors_apart, pool

# The difference of a qubit's two readout errors, unless its own shots speak against that.
_OFFSET_PRIOR = Measured(0.0, 0.03)
# A bit that misreads more often would reject more good shots than it finds bad ones.
_UNRELIABLE = 0.25


class Readout(NamedTuple):
    """What the readout does to the outcomes."""

    offset: Measured  # what unequal errors add to each column's mean outcome
    reliable: set[int]  # the qubits whose bits read well enough to check a shot by


def error_rates(wrong: Floats, shots: Floats) -> Measured:
    """The share of wrong readings. One more of each kind keeps its error above zero."""
    smoothed = (wrong + 1) / (shots + 2)
    with np.errstate(divide="ignore"):
        return Measured(wrong / np.maximum(shots, 1), np.sqrt(smoothed * (1 - smoothed) / shots))


def calibrate_readout(stretch: Stretch) -> Readout:
    """The offset is P(0|1) − P(1|0), from each qubit's references under both readout flips."""
    plan = stretch.plan
    wrong, shots = np.zeros((2, 2, 2, len(plan.qubits)))  # by being probed, and by the right bit
    for probe, own, *_ in stretch.circuits:
        if is_reference(plan, probe) and (known := plan.known_bits(probe)):
            columns, bits = np.array(list(known.items())).T
            probed = np.isin(np.take(plan.qubits, columns), plan.settings[probe.setting].roots)
            cells = probed.astype(int), bits, columns
            wrong[cells] += own.count * (1 - own.mean[columns] * (1 - 2 * bits)) / 2
            shots[cells] += own.count
    # A resting qubit has had no pulse unless it is flipped, so only probed ones give the offset.
    rates = error_rates(wrong[1], shots[1])
    good = wrong.sum(axis=(0, 1)) <= _UNRELIABLE * shots.sum(axis=(0, 1))
    offset = rates[1] - rates[0]
    usual = pool(Measured.stack([offset, _OFFSET_PRIOR]))
    offset = usual.where(errors_apart(offset, _OFFSET_PRIOR) < 2, offset)
    return Readout(offset, {qubit for qubit, column in plan.column.items() if good[column]})
