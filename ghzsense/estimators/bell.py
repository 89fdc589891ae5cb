"""A pair from two Bell states, with equal and with opposite signs:

    Z(+,−) − Z(+,+) = [Z(+,−) + Z(+,+)] tanh(4t c_jk)

No reference enters: contrast and relaxation cancel in the ratio.
"""

import math
from collections import defaultdict

import numpy as np

from ghzsense.arrays import Floats, Ints, pair_place
from ghzsense.estimators.coherence import Coherences
from ghzsense.estimators.decays.qubits import LOW_CONTRAST, Curves, diagonal_at, exponents_of
from ghzsense.estimators.drift.follow import follow_drift
from ghzsense.estimators.evidence import PairEvidence
from ghzsense.estimators.observed import Observed
from ghzsense.estimators.singles import VISIBLE
from ghzsense.model.caveat import caveat
from ghzsense.stats.correlation import pair_scale
from ghzsense.stats.measured import Measured, Scatter, differ, pool

_UNSTEADY = 0.01  # the share of steady pairs whose errors are widened


def _comparisons(observed: Observed) -> tuple[Ints, Floats, Ints, Ints]:
    """The place and wait of each pair that has both states, and the rows of those two."""
    plan = observed.plan
    rows: dict[tuple[int, float], dict[int, int]] = defaultdict(dict)
    for state, waits in observed.coherences.rows.items():
        if len(state.qubits) == 2:
            j, k = sorted(plan.column[q] for q in state.qubits)
            for wait_us, row in waits.items():
                rows[pair_place(j, k, len(plan.qubits)), wait_us][math.prod(state.signs)] = row
    whole = [(*key, row[1], row[-1]) for key, row in rows.items() if len(row) == 2 and key[1]]
    place, waits_us, same, opposite = np.reshape(whole, (-1, 4)).T
    return place.astype(np.int64), waits_us, same.astype(np.int64), opposite.astype(np.int64)


def _unsteadiness(coherences: Coherences, same: Ints, opposite: Ints) -> Floats:
    """The factor on each difference's error, from how the differences of single circuits scatter.

    If T2 changes between the two states' circuits, those disagree. One pair may have only two, so
    the scatter of all pairs together counts as well.
    """
    scatters = []
    for low, high in zip(same.tolist(), opposite.tolist(), strict=True):
        both = zip(coherences.circuits[low], coherences.circuits[high], strict=False)
        mean, passed, shots = np.array(list(both)).T
        variance = (np.maximum(passed - mean.mean() ** 2, 1 / shots) / shots).sum(axis=0)
        scatters.append(differ(Measured(mean[1] - mean[0], np.sqrt(variance))))
    each, together = Scatter(*np.transpose(scatters)), Scatter(*np.sum(scatters, axis=0))
    return np.asarray(np.maximum(each.widening(_UNSTEADY), together.widening(_UNSTEADY)))


def bell_evidence(observed: Observed, curves: Curves) -> PairEvidence | None:
    """Every pair's response tanh(h c_jk) / h, where h = 4t.

    Args:
        observed: One stretch. A pair's Bell states have one wait in it.
        curves: Each qubit's own decay in it.

    Returns:
        The evidence at the wait that tells most, or None if no pair's states showed a signal.
    """
    plan, (places, waits_us, same, opposite) = observed.plan, _comparisons(observed)
    if not len(places):
        return None
    drift = follow_drift(observed).of_states
    low, high = (drift.signals[rows].amplitude().value for rows in (same, opposite))
    total, variance = high + low, np.zeros(len(places))
    for own in (drift.signals[same], drift.signals[opposite]):
        # About their mean, so that the error does not follow the difference.
        variance += (own.variances(total / 2) * own.direction**2).sum(axis=1)
    if not (visible := total > VISIBLE * np.sqrt(variance)).any():
        return None
    square = np.where(visible, total**2 - variance, 1)  # noise adds its variance to a square
    if plan.pulse_sequence.refocuses:
        variance *= _unsteadiness(observed.coherences, same, opposite) ** 2
    variance += drift.variance[same] * low**2 + drift.variance[opposite] * high**2
    information = visible * square * (4 * waits_us) ** 2 / variance
    wait_us = float(waits_us[np.argmax(information)])
    span_us = 4 * wait_us * (waits_us / wait_us) ** _mean_exponents(observed, curves)[places]
    response = Measured(high - low, np.sqrt(variance)) * (total / square / span_us)

    j, k = np.triu_indices(len(plan.qubits), 1)

    def by_pair(values: Measured) -> Measured:
        return pool(values, information, places, len(j))

    diagonal = diagonal_at(plan.qubits, curves, wait_us)
    decay = np.exp(-2 * wait_us * (diagonal.value[j] + diagonal.value[k]))[places]
    lost = np.median(decay) > LOW_CONTRAST > np.median(total / 2 / np.maximum(decay, 1e-9))
    evidence = PairEvidence(
        wait_us=wait_us,
        information=np.bincount(places, information, len(j)).astype(float),
        fast=by_pair(response),
        scale=pair_scale(diagonal, j, k),
        span_us=by_pair(Measured(span_us, 0.0)).value,
        is_ratio=1.0,
        gain=Measured(1.0, by_pair(Measured(np.sqrt(variance / square), 0.0)).value),
        caveats=(caveat("bell_contrast_lost"),) * bool(lost),
    )
    return drift.added_to(evidence, np.concatenate([same, opposite]))


def _mean_exponents(observed: Observed, curves: Curves) -> Floats:
    """The mean of each pair's two β, with which its phases spread in time."""
    own = exponents_of(observed.plan.qubits, curves)
    return np.asarray(np.add.outer(own, own)[np.triu_indices(len(own), 1)] / 2)
