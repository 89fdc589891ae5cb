"""Neighbours, from the circuits in which the two wait side by side in |++⟩.

Their ZZ leaves ⟨z_j z_k⟩ = A e^(i(a + b) − C) and ⟨z_j z_k*⟩ = A e^(i(a − b) + C) as they are, but
shortens each qubit's own mean. With a and b counted from the axes that were read,

    cov = A sin a sin b sinh C + K cos a cos b + κ

where K holds that shortening, and is fitted. Under an echo both cosines are zero.
"""

from collections.abc import Mapping

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.designs.parallel.covariances import CROSSTALK_PRIOR, Doublets, Linear
from ghzsense.designs.parallel.waits import Overlap
from ghzsense.fitting.singles import Readings, Y
from ghzsense.model.estimate import Curve

_VISIBLE = 4.0  # standard errors, for an amplitude that is itself a root of a sum of squares


def _echo_shapes(
    readings: Readings, found: Doublets, curves: Mapping[int, Curve]
) -> tuple[Floats, Floats]:
    """The two terms' factors, with A from each qubit's own decay."""
    layout = readings.probed
    table = np.zeros((3, readings.mean.shape[1]))
    for j, curve in curves.items():
        if not curve.bound or curve.bound == "upper":
            table[:, j] = curve.contrast, curve.rate_per_us * (not curve.bound), curve.exponent
    odd = np.ones(len(found.row))
    for side in (found.j, found.k):
        contrast, rate, exponent = table[:, side]
        size = contrast * np.exp(-((rate * layout.wait_us[found.row, side]) ** exponent))
        # Where the round shows the qubit alone at this wait, that is the better measure.
        for alone in _alone(readings, found, side):
            size = np.where(alone > 0, alone, size)
        odd *= size * (layout.axis[found.row, side] == Y) * layout.sign[found.row, side]
    return odd, np.zeros_like(odd)


def _alone(readings: Readings, found: Doublets, side: Ints) -> list[Floats]:
    layout, sizes = readings.probed, []
    for number in np.unique(readings.round[found.row]):
        lone = (
            (layout.partner < 0) & (readings.coherence != 0) & (readings.round == number)[:, None]
        )
        best = np.where(lone, readings.coherence_stderr, np.inf).argmin(axis=0)[side]
        same = layout.wait_us[best, side] == layout.wait_us[found.row, side]
        same &= lone[best, side] & (readings.round[found.row] == number)
        sizes.append(readings.coherence[best, side].real * same)
    return sizes


def _ramsey_shapes(readings: Readings, found: Doublets, group: Ints) -> tuple[Floats, Floats]:
    """The two terms' factors, with A and the phases from the four pairs of axes."""
    layout, (row, j, k) = readings.probed, found[:3]
    sign = layout.sign[row, j] * layout.sign[row, k]
    moment = sign * (found.covariance + readings.mean[row, j] * readings.mean[row, k])
    on_y = (layout.axis[row, j] == Y).astype(int), (layout.axis[row, k] == Y).astype(int)
    cell, size = 4 * group + 2 * on_y[0] + on_y[1], 4 * (group.max() + 1)
    shots = np.bincount(cell, found.shots, size).reshape(-1, 4)
    means = np.bincount(cell, found.shots * moment, size).reshape(-1, 4) / np.maximum(shots, 1)
    together, against = means @ [1, 1j, 1j, -1], means @ [1, -1j, 1j, 1]
    with np.errstate(divide="ignore"):
        noise = (1 / shots).sum(axis=1)
    squares = [np.maximum(np.abs(z) ** 2 - noise / 2, 0) for z in (together, against)]
    clear = np.maximum(*squares) > _VISIBLE**2 * noise / 2
    amplitude = np.prod(np.maximum(squares, np.minimum(noise, 1) / 2), axis=0) ** 0.25 * clear
    plus = np.cos(np.angle(together)[group] - np.pi / 2 * (on_y[0] + on_y[1]))
    minus = np.cos(np.angle(against)[group] - np.pi / 2 * (on_y[0] - on_y[1]))
    half = sign * amplitude[group] / 2
    return half * (minus - plus), half * (minus + plus)


def doublet_pairs(
    readings: Readings,
    overlap: Overlap,
    found: Doublets,
    curves: Mapping[int, Curve] | None,
    drift_rad2: Floats,
) -> tuple[Linear, Floats]:
    """The neighbours among all pairs, and each one's K / A. `curves` go by column, under an echo.

    `drift_rad2` is the variance of each qubit's phase from one circuit to another.
    """
    size = readings.mean.shape[1]
    pairs = size * (size - 1) // 2
    if not len(found.row):
        return Linear(*np.zeros((3, pairs))), np.zeros(pairs)
    row, j, k = found[:3]
    place = j * (2 * size - j - 3) // 2 + k - 1
    _, first, group = np.unique(
        readings.round[row] * pairs + place, return_index=True, return_inverse=True
    )
    odd, even = (
        _ramsey_shapes(readings, found, group)
        if curves is None
        else _echo_shapes(readings, found, curves)
    )
    shapes = np.column_stack([odd, even, np.ones_like(odd)])
    priors = np.diag([1e-9, 1.0, CROSSTALK_PRIOR**-2])  # K / A lies between 0 and about 1
    variance, shortening = 1 / found.shots, np.zeros(len(first))
    for _ in range(2):
        weighted = shapes / variance[:, None] * ((odd != 0) | (even != 0))[:, None]
        normal, score = np.zeros((len(first), 3, 3)), np.zeros((len(first), 3))
        np.add.at(normal, group, weighted[:, :, None] * shapes[:, None, :])
        np.add.at(score, group, weighted * found.covariance[:, None])
        inverse = np.linalg.inv(normal + priors)
        fit = np.einsum("gab,gb->ga", inverse, score)
        # A phase that has drifted mixes K into this circuit's other term.
        shortening = np.clip(np.abs(fit[:, 1]) + np.sqrt(inverse[:, 1, 1]), 0, 1) * (curves is None)
        moved = 1 - np.exp(-2 * (drift_rad2[j] + drift_rad2[k]))
        strength = np.bincount(group, odd**2 + even**2) / np.bincount(group) * 2
        mixed = (
            shortening**2 * strength * np.exp(np.minimum(drift_rad2[j] + drift_rad2[k], 3))[first]
        )
        variance = 1 / found.shots + mixed[group] * moved / 4
    waits_us = readings.probed.wait_us[row[first], j[first]]
    span_us = overlap.spread(waits_us, j[first]) * overlap.spread(waits_us, k[first])
    weight = span_us**2 / inverse[:, 0, 0] * (inverse[:, 0, 0] < 1e6)
    information = np.bincount(place[first], weight, pairs).astype(float)
    values, span_us, shortening = (
        np.bincount(place[first], weight * each, pairs) / np.maximum(information, 1e-100)
        for each in (fit[:, 0] / span_us, span_us, shortening)
    )
    return Linear(values, information, span_us), shortening
