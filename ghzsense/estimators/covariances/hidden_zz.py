"""What ZZ that the profile does not declare adds to the covariances.

A third qubit m in |+⟩ turns both j and k, one way or the other, if it has ZZ with each. That looks
just like shared noise. Some circuits read half of a layout on Z, and so measure the turn s_jm that
m's branch gives j. The covariance to expect is Σ_m s_jm s_km, in the circuits that hold m.
"""

from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats
from ghzsense.estimators.evidence import ZZPath
from ghzsense.estimators.singles import Readings
from ghzsense.model.caveat import Caveat, caveat
from ghzsense.model.plan import Plan
from ghzsense.reading.layout import REST, Z
from ghzsense.stats.measured import ZERO, Measured, Numbers
from ghzsense.stats.significance import threshold

_SEEN = 3.5  # standard errors; a false turn only widens some errors a little
_UNKNOWN_TURN = 0.3  # the error of a turn that no circuit measured
# The sum leaves out products of several turns, and knows m's relaxation only from the profile. In
# benchmarks/hidden_zz.py it can be half too small where a qubit has several turns near a radian.
_MODEL_ERROR, _LARGEST_MODEL_ERROR = 0.25, 0.8
# Where both qubits' squared turns add up to more than this, their own coherences fall much faster
# than the covariance that a common third qubit gives them. ZZ can then explain any value.
_SUM_FAILS = 0.7
_WARNING_LEVEL = 1e-3  # the chance to name any ZZ on a chip that has none


class HiddenZZ(NamedTuple):
    """What ZZ makes of the pairs of np.triu_indices."""

    explained: Measured = ZERO  # the part of sinh C
    bound: Numbers = 0.0  # infinite where it can explain any value
    paths: tuple[ZZPath, ...] = ()
    caveats: tuple[Caveat, ...] = ()


def _turns(plan: Plan, readings: Readings, crosstalk: Floats) -> tuple[Floats, Floats]:
    """The turn between every two qubits, which is the same both ways, and its variance."""
    layout, size = readings.layout, len(plan.qubits)
    rows = np.flatnonzero(layout.reads_z)
    contrast = np.array([1 - 2 * plan.device.by_id[q].readout_error for q in plan.qubits])
    signal = np.zeros((size, size))
    on_z = (layout.axis[rows] == Z) * layout.sign[rows] * contrast
    weight = readings.slope[rows] / readings.variance[rows]
    for i, row in enumerate(rows):
        turned, read = np.flatnonzero(weight[i]), np.flatnonzero(on_z[i])
        total = readings.circuits[row].shots.products(np.concatenate([turned, read]))[0]
        total = total[: len(turned), len(turned) :] * np.outer(weight[i, turned], on_z[i, read])
        signal[np.ix_(turned, read)] += total
    weight *= readings.shots[rows, None] - 1
    signal -= crosstalk * (weight.T @ on_z)  # the flips of a few circuits do not cancel it
    information = (weight * readings.slope[rows]).T @ on_z**2
    variance = 1 / (information + information.T + _UNKNOWN_TURN**-2)
    known = information + information.T
    return (signal + signal.T) / np.maximum(known, _UNKNOWN_TURN**-2), variance


def _lost_to_relaxation(plan: Plan, readings: Readings) -> Floats:
    """A third qubit's last Z remembers less of the wait than the two phases remember of it."""
    qubits = [plan.device.by_id[q] for q in plan.qubits]
    t1_us = np.array([qubit.t1_us or 2 * (qubit.t2_us or np.inf) for qubit in qubits])
    waits_us = readings.layout.wait_us[readings.layout.reads_z].max(axis=0)
    return np.asarray(1 + np.minimum(2 / 3 * waits_us / t1_us, 1))


def _between_the_two(
    plan: Plan, readings: Readings, weight: np.ndarray, total: np.ndarray, turn: Floats
) -> tuple[Floats, Floats]:
    """What a pair's own ZZ adds, and its variance, as halves of symmetric matrices."""
    values = np.zeros_like(turn)
    if not plan.pulse_sequence.refocuses:
        # Two such qubits are neighbours that were not known as such: their K mixes into C.
        return values, (turn**2 * (0.15 + np.minimum(turn**2, 1) / 2)) ** 2 / 2
    # Under an echo, ZZ and relaxation move both means of a pair, and leave ⟨Y_j Y_k⟩ as it is.
    j, k = np.nonzero(np.triu(turn))
    turned = weight * readings.mean / np.where(readings.slope != 0, readings.slope, np.inf)
    values[j, k] = -(turned[:, j] * turned[:, k]).sum(axis=0) / total[j, k]
    return values, (_MODEL_ERROR * values) ** 2


def explained_by_zz(plan: Plan, readings: Readings, shots: Floats, crosstalk: Floats) -> HiddenZZ:
    """Measure the turns, and sum them over third qubits.

    Args:
        plan: The plan of one sequence.
        readings: Its circuits in one stretch.
        shots: What each of them gave the covariances.
        crosstalk: κ, as a matrix.
    """
    layout, size = readings.layout, len(plan.qubits)
    if not layout.reads_z.any():
        crowded = (shots > 0) & ((layout.axis != REST).sum(axis=1) > 2)
        return HiddenZZ(caveats=(caveat("no_zz_guard"),) * bool(crowded.any()))
    weight = np.sqrt(shots)[:, None] * (readings.slope * layout.wait_us) ** 2 / readings.variance
    weight = (weight / max(weight.max(), 1e-300)).astype(np.float32)
    total, by_qubit = np.maximum(weight.T @ weight, 1e-30), np.ascontiguousarray(weight.T)
    declared, near = layout.neighbours, layout.neighbours | layout.next_neighbours
    gain, (turn, variance) = _lost_to_relaxation(plan, readings), _turns(plan, readings, crosstalk)
    seen = (turn**2 > _SEEN**2 * variance) & ~declared
    turned = (turn**2 * seen).sum(axis=1)
    values, variances = _between_the_two(plan, readings, weight, total, turn * seen)
    unbounded: Bools = np.zeros((size, size), dtype=bool)
    paths = []
    # A circuit with shorter waits than those read on Z has smaller turns.
    longest_us = max(layout.wait_us[layout.reads_z].max(), 1e-9)
    shorter = np.minimum(layout.wait_us.max(axis=1) / longest_us, 1.0)
    for m in np.flatnonzero((seen | near).any(axis=1)).tolist():
        first = np.flatnonzero(seen[m] | near[m])
        second = np.arange(size) if seen[m].any() else first
        left = by_qubit[first] * ((layout.axis[:, m] != REST) * shorter**2).astype(np.float32)
        cells = np.ix_(first, second)
        share = gain[m] * (left @ (weight if seen[m].any() else by_qubit[second].T)) / total[cells]
        # Turns too weak to be seen count between near qubits, where ZZ is likely.
        local = near[m, first, None] & near[m, second]
        local &= ~(declared[m, first, None] & declared[m, second])
        share *= (seen[m, first, None] | seen[m, second] | local) & (first[:, None] != second)
        share *= second != m
        strong = np.minimum.outer(turned[first], turned[second]) > _SUM_FAILS
        common = local | seen[m, first, None] & seen[m, second]
        unbounded[cells] |= strong & common & (share > 0)
        value = share * np.outer(turn[m, first], turn[m, second])
        spread = np.outer(turn[m, first] ** 2, variance[m, second])
        spread += np.outer(variance[m, first], turn[m, second] ** 2)
        both = np.outer(variance[m, first], variance[m, second])
        spread = np.maximum(spread - both, both)
        error = _MODEL_ERROR * (1 + np.add.outer(turned[first], turned[second]))
        spread = share**2 * spread + (np.minimum(error, _LARGEST_MODEL_ERROR) * value) ** 2
        # The matrices are added to their transposes below, and these pairs come both ways.
        half = np.where(seen[m, second] | near[m, second], 0.5, 1.0)
        values[cells] += half * value
        variances[cells] += half * spread
        paths.append(ZZPath(m, first, second, half * (np.abs(value) + np.sqrt(spread))))
    clear = turn**2 > threshold(_WARNING_LEVEL, size * size // 2) ** 2 * variance
    found = {(plan.qubits[j], plan.qubits[k]) for j, k in np.argwhere(np.triu(clear & ~declared))}
    upper = np.triu_indices(size, 1)
    return HiddenZZ(
        Measured((values + values.T)[upper], np.sqrt((variances + variances.T)[upper])),
        np.where((unbounded | unbounded.T)[upper], np.inf, 0.0),
        tuple(paths),
        (caveat("undeclared_zz", pairs=found, mapped=plan.phases),) * bool(found),
    )
