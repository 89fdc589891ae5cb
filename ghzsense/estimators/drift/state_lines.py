"""Lines in entangled states. A state's phase is t r·δ, and so tells of all its qubits.

That takes circuits that took turns. A few states in a row cannot tell the qubits apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from ghzsense.arrays import Floats
from ghzsense.estimators.coherence import Signals
from ghzsense.estimators.drift.acquisitions import Acquisition
from ghzsense.estimators.drift.lines import Search, find_lines, line_covariance, phase_swing
from ghzsense.estimators.drift.qubits import sensors_of
from ghzsense.estimators.drift.record import Sensors, record_of
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.singles import LEAST_VARIANCE, VISIBLE
from ghzsense.reading.shots import Shots

# A strong line bends each state's outcomes differently, which the fit knows only on average. With
# 3 kHz of mains in benchmarks/ghz_faults.py, its part of a decay can be off by this share.
_MODEL_ERROR = 0.25
_MOST_SWING_RAD = 2.0  # beyond that next to nothing of a state is left to correct


@dataclass(frozen=True, eq=False)
class StateLines:
    """A stretch's lines.

    Attributes:
        covariance: What they give the qubits' frequencies, in (rad/µs)².
        kept: The share of its size that they leave each row of `Observed.coherences`.
    """

    search: Search
    covariance: Floats
    kept: Floats

    @property
    def variance(self) -> Floats:
        """What taking them out adds to that of each size's logarithm."""
        return (_MODEL_ERROR * np.log(self.kept)) ** 2

    def taken_out_of(self, signals: Signals) -> Signals:
        """The signals as they would be without the lines, with errors that grow alike."""
        kept = self.kept[:, None]
        return Signals(
            signals.mean / kept,
            signals.accepted / kept**2,
            signals.shots,
            signals.offset_variance / kept**2,
        )


def _sensors(observed: Observed, acquisitions: list[Acquisition]) -> Sensors:
    """The circuits that hold one entangled state and have times, after those of single qubits."""
    plan, coherences, singles = observed.plan, observed.coherences, sensors_of(observed.singles)[1]
    circuits, tables, clear = (
        [],
        [np.stack(singles[1:], axis=1)],
        coherences.signals.amplitude().z > VISIBLE,
    )
    for each in acquisitions:
        row, signs = coherences.rows[each.state][each.wait_us], np.zeros(len(plan.qubits))
        signs[[plan.column[q] for q in each.state.qubits]] = each.state.signs
        x, y = coherences.signals.mean[row]
        for circuit, quadrature, offset, outcomes in each.readings:
            setting = plan.settings[circuit.probe.setting]
            if circuit.timed and clear[row] and setting.depth and len(setting.blocks) == 1:
                mean, slope = (y, x * each.wait_us) if quadrature else (x, -y * each.wait_us)
                passed = np.abs(outcomes).sum()
                variance = max(passed / len(outcomes) - mean**2, LEAST_VARIANCE)
                shift = (outcomes.sum() - offset * passed - mean * len(outcomes)) * slope / variance
                circuits.append(circuit._replace(shots=Shots.repeated(outcomes, len(signs))))
                ones = np.ones(len(signs))
                tables.append(
                    np.array([[slope * signs, variance * ones, shift * signs, ones, signs]])
                )
    return Sensors(singles.circuits + circuits, *np.concatenate(tables).transpose(1, 0, 2))


def lines_in_states(observed: Observed, acquisitions: list[Acquisition]) -> StateLines | None:
    """The lines in a stretch's Ramsey shots, or None unless those took turns and show a phase."""
    if not all(each.interleaved for each in acquisitions):
        return None
    if not (sensors := _sensors(observed, acquisitions)).circuits:
        return None
    sums, tones = find_lines(record_of(sensors))
    # The phase of a state of k qubits swings by about √k times a single qubit's.
    wait_us = float(np.median([a.wait_us * len(a.state.qubits) ** 0.5 for a in acquisitions]))
    fitted, kept = (
        line_covariance(sums.record, tones),
        np.ones(len(observed.coherences.signals.mean)),
    )
    power = fitted.diagonal().clip(1e-100)
    covariance = fitted * np.outer(
        *[phase_swing(power, wait_us) / (wait_us * np.sqrt(2 * power))] * 2
    )
    for state, rows in observed.coherences.rows.items() if tones else ():
        columns = [observed.plan.column[q] for q in state.qubits]
        own = np.array(state.signs) @ covariance[np.ix_(columns, columns)] @ state.signs
        swings = np.sqrt(2 * max(own, 0)) * np.array(list(rows))
        kept[list(rows.values())] = j0(np.minimum(swings, _MOST_SWING_RAD))
    return StateLines(Search(tones, wait_us, sums.record.sweep_s), covariance, kept)
