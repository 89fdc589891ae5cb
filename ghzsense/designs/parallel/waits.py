"""How long each qubit waits."""

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs.chip import Chip
from ghzsense.units import RAD_PER_US_PER_KHZ

# Two equal qubits tell most when each has decayed by Γt = 0.5. A short-lived qubit does better to
# wait longer, since its partners lose less. benchmarks/limits.py compares the result to the limit.
_BEST_DECAY, _LONGEST_DECAY = 0.5, 1.0
_UNKNOWN_ZZ_KHZ = 5.0  # typical of tunable couplers
_PAIRED_SHARE = 0.4  # of a layout's qubits, as the annealing leaves them on heavy-hex
# Waits this far apart lose at most 5% against the best one, and few levels keep a circuit short.
_LEVEL_RATIO, _LEVELS = 1.6, 6
# Under CPMG two trains about one midpoint are in step only if their counts differ by 4, 8, ...
_PULSES_IN_STEP = 4


def kept_beside_neighbour(chip: Chip, j: Ints, k: Ints, waits_us: Floats) -> Floats:
    """The part of the squared coherence that ZZ leaves the qubits of these coupled pairs."""
    zz_khz = np.nan_to_num(chip.zz_khz[j, k], nan=_UNKNOWN_ZZ_KHZ)
    angle = zz_khz * RAD_PER_US_PER_KHZ * waits_us / 2
    # Beyond a radian the calibration is too rough to say where the cosine stands.
    return np.asarray(np.cos(np.minimum(angle, 1.0)) ** 2)


def _typical_wait(chip: Chip, longest_us: Floats) -> float:
    """The wait for all long-lived qubits that gives the least mean error over the pairs."""
    some = np.argsort(chip.rates_per_us)[
        np.linspace(0, len(longest_us) - 1, 64).round().astype(int)
    ]
    j, k = np.nonzero(chip.conflicts)
    best_us = float(np.median(_BEST_DECAY ** (1 / chip.exponents) / chip.rates_per_us))

    def mean_error(wait_us: float) -> float:
        waits_us = np.minimum(wait_us, longest_us)
        lost = 1 - kept_beside_neighbour(chip, j, k, waits_us[j]).mean() if len(j) else 0.0
        decay, waits_us = chip.decay(waits_us)[some], waits_us[some]
        error, ratio = np.exp(decay) / np.sqrt(decay), np.outer(waits_us, 1 / waits_us)
        errors = np.outer(error, error) * np.sqrt(np.maximum(ratio, 1 / ratio))
        return float(errors.mean() / (1 - _PAIRED_SHARE * lost))

    return min((best_us * 0.9**step for step in range(9)), key=mean_error)


def qubit_waits(chip: Chip, scale: float = 1.0) -> Floats:
    """Each qubit's wait: the typical one, or a shorter one if its T2 is short."""
    wanted_us = _LONGEST_DECAY ** (1 / chip.exponents) / chip.rates_per_us
    # Without pulses an even number of steps keeps a shorter wait centred on the grid.
    multiple = 1 if chip.sequence.refocuses else 2
    longest_us = chip.on_grid(scale * _typical_wait(chip, wanted_us), multiple=multiple)
    levels_us = longest_us / _LEVEL_RATIO ** np.arange(_LEVELS)
    if chip.sequence.khz:
        pulses = np.arange(round(longest_us / chip.step_us), 1, -_PULSES_IN_STEP)
        possible_us = np.round(pulses * chip.step_us, 3) if len(pulses) else np.array([longest_us])
        levels_us = _nearest(possible_us, levels_us)
    else:
        levels_us = np.array([chip.on_grid(t, multiple=multiple) for t in levels_us])
    return _nearest(levels_us, scale * wanted_us)


def _nearest(choices: Floats, wanted: Floats) -> Floats:
    return choices[np.abs(np.log(np.outer(wanted, 1 / choices))).argmin(axis=1)]
