"""From the sums of all waits to every pair's ZZ."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ghzsense.arrays import Complexes, Floats, square
from ghzsense.estimators.zz.signal import (
    RAD_PER_KHZ_US,
    expected_phasor,
    phasor,
    slope_per_khz,
)
from ghzsense.estimators.zz.sums import (
    Spectators,
    SpectatorSums,
    calibrate,
    group_circuits,
    sum_layouts,
)
from ghzsense.progress import track
from ghzsense.reading.run import RunShots
from ghzsense.stats.measured import Measured, Scatter, pool

# A probe that is not 4 standard errors above noise at some wait has no phase there.
_VISIBLE = 4.0**2
# The part of the level that tests for ZZ so strong that it wraps, which needs very little.
_WRAPPED_SHARE = 0.02
# A pair this unlikely under zero gets the full fit, and one this unlikely is divided out.
_FITTED_P, _DIVIDED_P = 3e-3, 1e-5
# An angle that was off by this much cost its probe 4% of its contrast: then a wait is read again.
_REREAD_RAD = 0.3
# The search for the right turn of the phase has only a rough readout contrast, which shifts every
# angle, and leaves out relaxation, which shifts them in proportion to the wait: at most this much.
_CONTRAST_RAD, _RELAXATION_RAD = 0.03, 0.1
_POINTS_PER_TURN = 16
_STEPS = 3
# Beyond this chance of another turn, or below this one of the misfit, the error is widened.
_AMBIGUOUS, MISFIT_P = 0.01, 1e-3


class ZZMap(NamedTuple):
    """Every pair's ZZ. Pairs follow np.triu_indices."""

    khz: Floats
    stderr_khz: Floats
    weak_stderr_khz: Floats  # what the error would be if the ZZ were weak
    p_value: Floats  # of the one pair
    doubt: Floats  # the chance of so poor a fit, or zero if the phase could not be unwrapped
    imbalance: Floats  # between the pair's two directions, in standard errors


def _weak_zz(
    sums: dict[float, SpectatorSums], spectators: Spectators
) -> tuple[Floats, Floats, Floats]:
    """Every pair's ZZ and its error to first order, and the p-value against none of any size."""
    count = len(spectators.contrast)
    totals = np.zeros((5, count, count), dtype=np.float32)
    for wait_us, (mean, covariance) in sums.items():
        slope = slope_per_khz(wait_us, spectators.contrast, spectators.relaxation_per_us)
        power = mean.real**2 + mean.imag**2
        visible = power > _VISIBLE
        # Without ZZ a reading is independent of the probe, so this has variance `power` exactly.
        turn = (covariance * mean.conj()).imag * visible
        totals[0] += slope * turn
        totals[1] += slope**2 * power * visible
        totals[2] += slope**2 * (power - 2) * visible  # noise adds 2 to the power
        totals[3] += turn**2 / np.maximum(power, _VISIBLE)
        totals[4] += visible
    j, k = np.triu_indices(count, 1)
    score, variance, gain, chi2, terms = (totals[:, j, k] + totals[:, k, j]).astype(float)
    known = gain > 0
    gain, spread = np.where(known, gain, 1), np.sqrt(np.where(known, variance, np.inf))
    p_weak, p_wrapped = 2 * ndtr(-np.abs(score) / spread), chdtrc(np.maximum(terms, 1), chi2)
    p_value = np.minimum(p_weak / (1 - _WRAPPED_SHARE), p_wrapped / _WRAPPED_SHARE)
    return score / gain, spread / gain, np.minimum(p_value, 1)


def _weight(turned: Complexes) -> Floats:
    """The inverse variance of half a measured phasor's argument. Noise adds 4 to its size."""
    return np.asarray(np.where(np.abs(turned) > _VISIBLE, np.abs(turned) - 4, 0))


def _search(turned: Complexes, weight: Floats, waits_us: Floats) -> tuple[Floats, Floats]:
    """Each pair's likeliest ZZ on a grid, and its rms distance from any rivals, or else zero.

    The axes are pair, direction and wait.
    """
    turn_khz = math.pi / RAD_PER_KHZ_US / waits_us  # after which the phasor repeats
    step_khz = turn_khz[-1] / _POINTS_PER_TURN
    steps = math.ceil(turn_khz[0] / 2 / step_khz)
    grid = np.arange(-steps, steps + 1) * step_khz
    waves = np.exp(-2j * RAD_PER_KHZ_US * np.outer(waits_us, grid))
    shift = np.hypot(_CONTRAST_RAD, _RELAXATION_RAD * waits_us / waits_us[-1])
    pulls = (np.exp(1j * np.angle(turned)) * weight / (1 + weight * shift**2) / 4).sum(axis=1)
    prior = -np.log(np.abs(grid) + turn_khz[-1] / 4)  # each decade of ZZ is as likely as the next
    best, rivals = np.zeros((2, len(pulls)))
    for rows in np.array_split(np.arange(len(pulls)), 1 + len(pulls) * len(grid) // 2**20):
        fit = (pulls[rows] @ waves).real + prior
        chance = np.exp(fit - fit.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        best[rows] = grid[fit.argmax(axis=1)]
        distance = np.abs(grid - best[rows, None])
        nearest_khz = np.where(weight[rows].any(axis=1), turn_khz, np.inf).min(axis=1)
        elsewhere = (chance * (distance > nearest_khz[:, None] / 2)).sum(axis=1)
        rivals[rows] = (elsewhere > _AMBIGUOUS) * np.sqrt((chance * distance**2).sum(axis=1))
    return best, rivals


def _directions(
    khz: Floats, turned: Complexes, waits_us: Floats, spectators: Spectators, pulse_us: float
) -> tuple[Floats, Floats, Floats]:
    """For each pair and direction, the step from `khz` to its best fit, its information and χ².

    The spectator's contrast and T1, and the ZZ that acts during the pulses, are fitted along with
    it, each within its own error.
    """
    contrast, contrast_error, rate, rate_error = (part[..., None] for part in spectators)
    point = [khz[:, None, None], waits_us + pulse_us, contrast, rate]
    # Both directions share the pulses' error, so their mean must not reduce it by √2.
    units = [1 / waits_us[-1], math.sqrt(2) * pulse_us, contrast_error, rate_error]
    expected, columns = expected_phasor(*point), []
    for i, unit in enumerate(units):
        moved = expected_phasor(*(x + 1e-4 * unit * (i == n) for n, x in enumerate(point)))
        columns.append(np.angle(moved * expected.conj()) / 2e-4)
    slopes, weight = np.stack(columns, axis=-1), _weight(turned)
    residual = np.angle(turned * expected.conj()) / 2
    normal = np.einsum("pdwi,pdw,pdwj->pdij", slopes, weight, slopes) + np.diag([1e-18, 1, 1, 1])
    score = np.einsum("pdwi,pdw->pdi", slopes, weight * residual)
    inverse = np.linalg.inv(normal)
    step = np.einsum("pdij,pdj->pdi", inverse, score)
    chi2 = (weight * residual**2).sum(axis=-1) - (step * score).sum(axis=-1)
    return step[..., 0] * units[0], 1 / (inverse[..., 0, 0] * units[0] ** 2), np.maximum(chi2, 0)


def _solve(sums: dict[float, SpectatorSums], spectators: Spectators, pulse_us: float) -> ZZMap:
    """Every pair's ZZ from these waits."""
    khz, weak_stderr, p_value = _weak_zz(sums, spectators)
    found = ZZMap(khz, weak_stderr.copy(), weak_stderr, p_value, np.ones_like(khz), 0 * khz)
    chosen = np.flatnonzero(p_value < _FITTED_P)
    probe = np.column_stack(np.triu_indices(len(spectators.contrast), 1))[chosen]
    spectator, waits_us = probe[:, ::-1], np.array(list(sums))
    mean, covariance = (
        np.stack([part[probe, spectator] for part in parts], axis=-1).astype(complex)
        for parts in zip(*sums.values(), strict=True)
    )
    own, turned = Spectators(*(part[spectator] for part in spectators)), phasor(mean, covariance)
    weight = _weight(turned)
    contrast = own.contrast[..., None]
    value, rivals = _search(phasor(mean, covariance / contrast), weight * contrast**2, waits_us)
    for _ in range(_STEPS):
        steps, information, chi2 = _directions(value, turned, waits_us, own, pulse_us)
        each = Measured(value + steps.T, information.T**-0.5)
        value = pool(each).value
    imbalance = (each[0] - each[1]).z
    # An imaginary part of C adds to one direction what it takes from the other.
    uneven = np.abs(imbalance) > 3
    both = pool(each, 1.0).where(uneven, pool(each))
    freedom = np.maximum(np.maximum((weight > 0).sum(axis=-1) - 1, 0).sum(axis=1), 1)
    misfit = Scatter(chi2.sum(axis=1), freedom)
    value, stderr, doubt = both.value, both.stderr * misfit.widening(MISFIT_P), misfit.p_value
    fitted = weight.any(axis=(1, 2))
    places = chosen[fitted]
    found.khz[places], found.stderr_khz[places] = value[fitted], np.hypot(stderr, rivals)[fitted]
    found.doubt[places], found.imbalance[places] = (
        (doubt * (rivals == 0))[fitted],
        imbalance[fitted],
    )
    # An imaginary part alone would pass the first test.
    lone = chosen[uneven]
    found.p_value[lone] = np.maximum(p_value[lone], 2 * ndtr(-np.abs(value / stderr)[uneven]))
    return found


def _angles(found: ZZMap | None, count: int, wait_us: float) -> Floats:
    """The turns to take back at this wait: those of the pairs that clearly have ZZ."""
    if found is None:
        return np.zeros((count, count))
    clear = (found.p_value < _DIVIDED_P) & (RAD_PER_KHZ_US * wait_us * found.stderr_khz < 1)
    return square(np.zeros(count), RAD_PER_KHZ_US * wait_us * found.khz * clear)


def map_zz(run: RunShots) -> ZZMap | None:
    """Every pair's ZZ, from the turn 2θ = 2π·zz·t that a spectator's branch gives a probe.

    The probe's own decay and phase cancel in that turn, so all of a run's shots add up. Each wait
    is read with what the shorter ones have shown.

    Returns:
        The map, or None if no layout has all its circuits.
    """
    plan, (layouts, calibration) = run.plan, group_circuits(run)
    count, spectators = len(plan.qubits), calibrate(plan, calibration)
    sums: dict[float, SpectatorSums] = {}
    used: dict[float, Floats] = {}
    found = None
    for wait_us in track([*layouts] * 2, "Mapping ZZ"):
        angles = _angles(found, count, wait_us)
        if wait_us not in used or np.abs(angles - used[wait_us]).max() > _REREAD_RAD:
            sums[wait_us], used[wait_us] = sum_layouts(plan, layouts[wait_us], angles), angles
            found = _solve(sums, spectators, plan.device.timing.pulse_ns / 1e3)
    return found
