"""The guard against ZZ that the profile does not declare.

A third qubit m in |+⟩ turns both j and k, one way or the other, if it has ZZ with each. That looks
just like shared noise. The guard circuits read half of a layout on Z, and so measure the turn s_jm
that m's branch gives j. The covariance to expect is Σ_m s_jm s_km, in the circuits that hold m.
"""

from dataclasses import dataclass, field

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.designs.parallel.covariances import products
from ghzsense.fitting.singles import REST, Readings, Z
from ghzsense.model.plan import Plan
from ghzsense.model.warning import RunWarning
from ghzsense.stats.significance import threshold
from ghzsense.wording import plural, some

_SEEN = 3.5  # standard errors; a false turn only widens some errors a little
_UNKNOWN_TURN = 0.3  # the error of a turn that no circuit measured
# The sum leaves out products of several turns, and knows m's relaxation only from the profile. In
# benchmarks/guard.py it can be half too small where a qubit has several turns near a radian.
_MODEL_ERROR, _LARGEST_MODEL_ERROR = 0.25, 0.8
# Where both qubits' squared turns add up to more than this, their own coherences fall much faster
# than the covariance that a common third qubit gives them. ZZ can then explain any value.
_SUM_FAILS = 0.7
_WARNING_LEVEL = 1e-3  # the chance to name any ZZ on a chip that has none
_BLAMED_SHARE = 0.25  # of the largest third qubit's part


@dataclass(eq=False)
class Explained:
    """For each pair the part of sinh C that ZZ explains, and its variance."""

    values: Floats
    variance: Floats
    unbounded: Bools  # the pairs of which ZZ can explain any value
    coupled: Bools  # the pairs that clearly have undeclared ZZ of their own
    # For each third qubit: its column, some rows and columns, and the size of its part in them.
    parts: list[tuple[int, Ints, Ints, Floats]] = field(default_factory=list)

    def blamed(self, j: int, k: int) -> list[int]:
        """The columns of the third qubits that explain most of a pair."""
        sizes: dict[int, float] = {}
        for m, rows, columns, part in self.parts:
            for a, b in ((j, k), (k, j)):
                sizes[m] = sizes.get(m, 0.0) + float(part[rows == a][:, columns == b].sum())
        most = max(sizes.values(), default=0.0)
        return sorted(m for m, size in sizes.items() if size > _BLAMED_SHARE * most)


def _turns(plan: Plan, readings: Readings, rows: Ints, crosstalk: Floats) -> tuple[Floats, Floats]:
    """The turn between every two qubits, which is the same both ways, and its variance."""
    layout, size = readings.probed, len(plan.qubits)
    contrast = np.array([1 - 2 * plan.device.by_id[q].readout_error for q in plan.qubits])
    signal = np.zeros((size, size))
    on_z = (layout.axis[rows] == Z) * layout.sign[rows] * contrast
    weight = readings.slope[rows] / readings.variance[rows]
    for i, row in enumerate(rows):
        turned, read = np.flatnonzero(weight[i]), np.flatnonzero(on_z[i])
        total = products(readings.results[row], np.concatenate([turned, read]))[0]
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
    guards = readings.probed.wait_us[readings.probed.guards].max(axis=0)
    return np.asarray(1 + np.minimum(2 / 3 * guards / t1_us, 1))


def _explain_relaxation(
    explained: Explained, readings: Readings, weight: np.ndarray, total: np.ndarray, seen: Bools
) -> None:
    """Under an echo, ZZ and relaxation move both means of a pair, and leave ⟨Y_j Y_k⟩ as it is."""
    j, k = np.nonzero(np.triu(seen))
    turned = weight * readings.mean / np.where(readings.slope != 0, readings.slope, np.inf)
    value = -(turned[:, j] * turned[:, k]).sum(axis=0) / total[j, k]
    explained.values[j, k] += value
    explained.variance[j, k] += (_MODEL_ERROR * value) ** 2


def explained_by_zz(plan: Plan, readings: Readings, shots: Floats, crosstalk: Floats) -> Explained:
    """What the guard circuits make of the pairs. `shots` is what each row gave the covariances."""
    layout, size = readings.probed, len(plan.qubits)
    values, variance = np.zeros((2, size, size))
    explained = Explained(values, variance, values != 0, values != 0)
    if not layout.guards.any():
        return explained
    weight = np.sqrt(shots)[:, None] * (readings.slope * layout.wait_us) ** 2 / readings.variance
    weight = (weight / max(weight.max(), 1e-300)).astype(np.float32)
    total, by_qubit = np.maximum(weight.T @ weight, 1e-30), np.ascontiguousarray(weight.T)
    declared, near = layout.neighbours, layout.neighbours | layout.next_neighbours
    gain = _lost_to_relaxation(plan, readings)
    for number in np.unique(readings.part[layout.guards]):
        own = readings.part == number
        turn, variance = _turns(plan, readings, np.flatnonzero(own & layout.guards), crosstalk)
        seen = (turn**2 > _SEEN**2 * variance) & ~declared
        clear = turn**2 > threshold(_WARNING_LEVEL, size * size // 2) ** 2 * variance
        explained.coupled |= clear & ~declared
        turned = (turn**2 * seen).sum(axis=1)
        if plan.pulse_sequence.refocuses:
            _explain_relaxation(explained, readings, weight * own[:, None], total, seen)
        else:
            # Two such qubits are a doublet that was not known as one: its K mixes into C.
            own_zz = turn**2 * seen
            explained.variance += (own_zz * (0.15 + np.minimum(own_zz, 1) / 2)) ** 2 / 2
        # A circuit with shorter waits than the guard's has smaller turns.
        longest_us = np.maximum(layout.wait_us[own & layout.guards].max(axis=0), 1e-9)
        shorter = np.minimum(layout.wait_us.max(axis=1) / longest_us.max(), 1.0)
        for m in np.flatnonzero((seen | near).any(axis=1)).tolist():
            first = np.flatnonzero(seen[m] | near[m])
            second = np.arange(size) if seen[m].any() else first
            present = own & (layout.axis[:, m] != REST)
            left = by_qubit[first] * (present * shorter**2).astype(np.float32)
            cells = np.ix_(first, second)
            share = (
                gain[m] * (left @ (weight if seen[m].any() else by_qubit[second].T)) / total[cells]
            )
            # Turns too weak to be seen count between near qubits, where ZZ is likely.
            local = near[m, first, None] & near[m, second]
            local &= ~(declared[m, first, None] & declared[m, second])
            share *= (seen[m, first, None] | seen[m, second] | local) & (first[:, None] != second)
            share *= second != m
            strong = np.minimum.outer(turned[first], turned[second]) > _SUM_FAILS
            common = local | seen[m, first, None] & seen[m, second]
            explained.unbounded[cells] |= strong & common & (share > 0)
            value = share * np.outer(turn[m, first], turn[m, second])
            spread = np.outer(turn[m, first] ** 2, variance[m, second])
            spread += np.outer(variance[m, first], turn[m, second] ** 2)
            both = np.outer(variance[m, first], variance[m, second])
            spread = np.maximum(spread - both, both)
            error = _MODEL_ERROR * (1 + np.add.outer(turned[first], turned[second]))
            spread = share**2 * spread + (np.minimum(error, _LARGEST_MODEL_ERROR) * value) ** 2
            # The matrices are added to their transposes below, and these pairs come both ways.
            half = np.where(np.isin(second, first), 0.5, 1.0)
            explained.values[cells] += half * value
            explained.variance[cells] += half * spread
            explained.parts.append((m, first, second, half * (np.abs(value) + np.sqrt(spread))))
    explained.values += explained.values.T
    explained.variance += explained.variance.T
    explained.unbounded |= explained.unbounded.T
    return explained


def guard_warnings(
    plan: Plan, readings: Readings, shots: Floats, explained: Explained
) -> list[RunWarning]:
    """Shots that lack the guard, and ZZ that the guard has found."""
    layout, warnings = readings.probed, []
    crowded = (shots > 0) & ((layout.axis != REST).sum(axis=1) > 2)
    if set(readings.part[crowded]) - set(readings.part[layout.guards]):
        warnings.append(
            RunWarning(
                "no_zz_guard",
                "Some of these shots come without the circuits that guard against ZZ: those are "
                "missing, or the round was planned before ghzsense had them. ZZ that the profile "
                "does not declare can then look like a correlated pair.",
                "Test any pair with `ghzsense refine RUN --confirm`.",
            )
        )
    found = np.argwhere(np.triu(explained.coupled))
    if names := [f"{plan.qubits[j]}–{plan.qubits[k]}" for j, k in found]:
        warnings.append(
            RunWarning(
                "undeclared_zz",
                f"The profile lacks the ZZ of {plural(len(names), 'pair')} ({some(names)}). The "
                "covariances allow for it, but it shortens these qubits' measured T2, which makes "
                "their correlations too small.",
                ("Store it" if plan.phases else "Measure it with --phases and store it")
                + " with `analyze --save-profile`, so that the next plan keeps those qubits apart.",
            )
        )
    return warnings
