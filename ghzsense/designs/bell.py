"""Measuring a pair by two Bell states, with equal and with opposite signs:

    Z(+,−) − Z(+,+) = [Z(+,−) + Z(+,+)] tanh(4t c_jk)

No reference enters: contrast and relaxation cancel in the ratio.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints, pair_place
from ghzsense.designs.chip import Chip, block_contrast
from ghzsense.designs.draft import Draft
from ghzsense.designs.entries import Entries
from ghzsense.fitting.coherence import Signals
from ghzsense.fitting.drift import Drift, follow_drift
from ghzsense.fitting.observed import Observed
from ghzsense.model.plan import Block, Plan, Round

_VISIBLE = 3.0  # standard errors
_STEPS = 6
_LARGEST_ARGUMENT = 4.0


def compare_signs(draft: Draft, block: Block, wait_us: float) -> None:
    """Add a two-qubit block with equal and with opposite signs, close together in time.

    A sign of −1 takes two more pulses, whose errors add to those of the refocusing pulses. So the
    second pass reverses all signs: the state is the same, and each qubit has had each sign in both.
    """
    signs = draft.rng.choice([-1, 1], size=2)

    def add(turns: tuple[int, int]) -> int:
        own = tuple((signs * turns).tolist())
        return draft.add_setting([block.model_copy(update={"signs": own})])

    settings = [add((1, 1)), add((1, -1))]
    draft.measure(settings, [wait_us])
    if draft.chip.sequence.refocuses:
        reverse = dict(zip(settings, (add((-1, -1)), add((-1, 1))), strict=True))
        second = draft.bundles[-1][1]
        second[:] = [entry._replace(setting=reverse[entry.setting]) for entry in second]


def bell_information(signal: Floats, wait_us: float) -> Floats:
    """What one shot of a Bell state with this coherence tells of c_jk, as an inverse variance."""
    return (4 * wait_us * signal) ** 2 / (1 - np.minimum(signal, 0.99) ** 2)


def planned_information(plan: Plan, chip: Chip, round_: Round) -> Floats:
    """The inverse variance of each c_jk that the round's Bell states should give."""
    total = np.zeros((len(chip.qubits),) * 2)
    for probe in round_.probes:
        if probe.axis == "x" and (setting := plan.settings[probe.setting]).depth:
            coherence = np.exp(-chip.decay(probe.wait_us))
            for block in setting.blocks:
                j, k = (chip.column[q] for q in block.qubits)
                contrast = block_contrast(chip.device, block)
                total[j, k] += bell_information(
                    contrast * coherence[j] * coherence[k], probe.wait_us
                )
    return round_.shots * (total + total.T)


class Comparisons(NamedTuple):
    """A row for each round, wait and pair whose two Bell states both show a signal."""

    pair: Ints  # its place in np.triu_indices
    wait_us: Floats
    difference: Floats
    total: Floats
    variance: Floats  # of either


def _compare(signals: Signals, same: Ints, opposite: Ints) -> tuple[Floats, Floats, Floats]:
    """The difference and the sum of two states' signals, and the variance of either."""
    both = signals[same], signals[opposite]
    low, high = (part.amplitude()[0] for part in both)
    # About their mean, so that the error does not follow the difference.
    variances = (part.variances((low + high) / 2) * part.direction**2 for part in both)
    return high - low, high + low, np.sum(list(variances), axis=(0, 2))


def compare_bell_states(observed: Observed, drift: Drift | None = None) -> Comparisons:
    """Pair up the states with equal and with opposite signs."""
    plan, coherences, count = observed.plan, observed.coherences, len(observed.plan.qubits)
    rows: dict[tuple[int, float, int], dict[int, int]] = defaultdict(dict)
    for state, waits in coherences.rows.items():
        if len(state.qubits) == 2:
            j, k = sorted(plan.column[q] for q in state.qubits)
            place = pair_place(j, k, count)
            for wait_us, row in waits.items():
                rows[state.round, wait_us, place][math.prod(state.signs)] = row
    whole = [(*cell[1:], row[1], row[-1]) for cell, row in rows.items() if len(row) == 2]
    waits_us, *indices = np.reshape(whole, (-1, 4)).T
    pair, same, opposite = np.array(indices, dtype=np.int64)
    drift = drift or follow_drift(observed)
    difference, total, variance = _compare(drift.signals, same, opposite)
    visible = total > _VISIBLE * np.sqrt(variance)
    if plan.pulse_sequence.refocuses:
        # If T2 jumps between the two states' circuits, only half of the shots show a difference.
        first, second = (_compare(half, same, opposite) for half in coherences.halves)
        disagreement = (first[0] - second[0]) ** 2 / (first[2] + second[2])
        variance *= np.where(disagreement > _VISIBLE**2, disagreement, 1)
    for row, size in ((same, total - difference), (opposite, total + difference)):
        variance += drift.variance[row] * (size / 2) ** 2
    return Comparisons(
        pair[visible], *(part[visible] for part in (waits_us, difference, total, variance))
    )


def most_telling_wait(rows: Comparisons) -> float:
    """The wait whose comparisons hold the most information."""
    waits_us, which = np.unique(rows.wait_us, return_inverse=True)
    information = np.bincount(which, (rows.total * rows.wait_us) ** 2 / rows.variance)
    return float(waits_us[np.argmax(information)])


def fit_bell_states(
    rows: Comparisons, wait_us: float, exponents: Floats, largest: Floats
) -> Entries:
    """Each pair's c_jk at this wait, up to ±`largest`, by Gauss-Newton over all its comparisons.

    Noise that is not white has a matrix for each wait. Taking the correlation as the same at all of
    them, the `exponents` of the qubits' own decays bring the other waits to this one.
    """
    j, k = (side[rows.pair] for side in np.triu_indices(len(exponents), 1))
    span_us = wait_us * (rows.wait_us / wait_us) ** ((exponents[j] + exponents[k]) / 2)

    def by_pair(values: Floats) -> Floats:
        return np.bincount(rows.pair, values, len(largest)).astype(float)

    known = by_pair(rows.total) > 0
    value, steps = np.zeros(len(largest)), []
    for _ in range(_STEPS):
        shape = np.tanh(
            np.clip(4 * span_us * value[rows.pair], -_LARGEST_ARGUMENT, _LARGEST_ARGUMENT)
        )
        slope = rows.total * 4 * span_us * (1 - shape**2)
        information = np.where(known, by_pair(slope**2 / rows.variance), np.inf)
        score = by_pair(slope * (rows.difference - rows.total * shape) / rows.variance)
        steps.append((score / np.sqrt(information), information))
        value = np.clip(value + score / information, -largest, largest)
    variance = 1 / information + by_pair((slope * shape) ** 2 / rows.variance) / information**2
    # Tanh flattens outwards, so an interval of two errors needs the slope one error further out.
    further = 4 * span_us * (np.abs(value) + np.sqrt(variance))[rows.pair]
    flatter = rows.total * 4 * span_us / np.cosh(np.minimum(further, _LARGEST_ARGUMENT)) ** 2
    variance *= np.where(known, information, 0) / np.maximum(
        by_pair(flatter**2 / rows.variance), 1e-100
    )
    z, null_information = steps[0]
    # Far from zero tanh flattens, which says little about how well the pair was measured.
    weak = np.abs(z) < _VISIBLE
    value = np.where(weak, z / np.sqrt(null_information), value)
    variance = np.where(weak, 1 / null_information, variance)
    return Entries(value, np.where(known, np.sqrt(variance), np.inf), z)
