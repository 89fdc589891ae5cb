"""The errors that a round of the parallel design should give."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.designs.bell import planned_information
from ghzsense.designs.chip import Chip
from ghzsense.designs.parallel.waits import kept_beside_neighbour
from ghzsense.estimators.covariances.distant import CROSSTALK_PRIOR, free_of_crosstalk
from ghzsense.estimators.covariances.overlap import Overlap
from ghzsense.estimators.drift.qubits import BLOCK_SHOTS
from ghzsense.estimators.singles import LEAST_VARIANCE
from ghzsense.model.plan import Plan, Round
from ghzsense.reading.layout import REST, X, Y, holds_singles, layout_of
from ghzsense.units import RAD_PER_US_PER_KHZ


def planned_stderr(plan: Plan, chip: Chip, round_: Round) -> Floats:
    """The error of each c_jk at `chip.best_wait(2)`, from shot noise. Drift adds to it."""
    layout = layout_of(plan, [probe for probe in round_.probes if holds_singles(plan, probe)])
    echo = chip.sequence.refocuses
    overlap, waits_us = Overlap(chip.best_wait(2), chip.exponents, chip.sequence), layout.wait_us
    lone = chip.readout_contrast * np.exp(-chip.decay(waits_us)) * (layout.axis != REST)
    rows, j = np.nonzero(layout.partner >= 0)
    k, size = layout.partner[rows, j], lone.copy()
    size[rows, j] *= np.sqrt(kept_beside_neighbour(chip, j, k, waits_us[rows, j]))
    known = chip.measured.detunings_khz if chip.measured and not echo else ()
    phase = np.array(known or [0.0 if echo else None] * len(chip.qubits), dtype=float)
    phase = phase * RAD_PER_US_PER_KHZ * waits_us
    phase = np.nan_to_num(phase, nan=np.pi / 4)  # a random axis has half the signal on average
    turned = np.where(layout.axis == X, -np.sin(phase), np.cos(phase) * (layout.axis == Y))
    if not echo:  # a partner's ZZ turns the phase away from the axis that was chosen for it
        steady = np.maximum(2 * (size / np.maximum(lone, 1e-100))[rows, j] ** 2 - 1, 0)
        turned[rows, j] = np.sqrt(0.5 + (turned[rows, j] ** 2 - 0.5) * steady)
    slope = layout.sign * size * turned
    variance = np.maximum(1 - size**2 * (1 - turned**2), LEAST_VARIANCE)
    kept = 1.0 if echo else 1 - 1 / BLOCK_SHOTS
    shots = np.where(layout.reads_z, 0.0, (round_.shots - 1) * kept)
    information = free_of_crosstalk(overlap, waits_us, slope, variance, shots)[0]

    # ZZ costs a coupled pair's own covariance nothing.
    signal = layout.sign * lone * turned * overlap.spread(waits_us)
    both, sums = signal[rows, j] * signal[rows, k], np.zeros((3, *information.shape))
    for power, total in enumerate(sums):
        np.add.at(total, (j, k), shots[rows] * (both != 0) * both**power)
    information[j, k] = (sums[2] - sums[1] ** 2 / (sums[0] + CROSSTALK_PRIOR**-2))[j, k]
    with np.errstate(divide="ignore"):
        return np.asarray((information + planned_information(plan, chip, round_)) ** -0.5)
