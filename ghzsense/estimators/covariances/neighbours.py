"""Neighbours, from the circuits in which the two wait side by side in |++⟩.

Their ZZ leaves ⟨z_j z_k⟩ = A e^(i(a + b) − C) and ⟨z_j z_k*⟩ = A e^(i(a − b) + C) as they are, but
shortens each qubit's own mean. With a and b counted from the axes that were read,

    cov = A sin a sin b sinh C + K cos a cos b + κ

where K holds that shortening, and is fitted. Under an echo both cosines are zero, and ⟨Y_j Y_k⟩
stands in for the covariance.
"""

from collections.abc import Mapping

import numpy as np

from ghzsense.arrays import Floats, Ints, pair_place
from ghzsense.estimators.covariances.distant import CROSSTALK_PRIOR, NeighbourCovariances, Response
from ghzsense.estimators.covariances.overlap import Overlap
from ghzsense.estimators.singles import Readings
from ghzsense.model.estimate import Curve
from ghzsense.reading.layout import Y
from ghzsense.stats.measured import ZERO, Measured, pool

_VISIBLE = 4.0  # standard errors, for an amplitude that is itself a root of a sum of squares


def _echo_slopes(
    readings: Readings, found: NeighbourCovariances, curves: Mapping[int, Curve]
) -> Floats:
    """The factor of sinh C, with A from each qubit's own decay."""
    layout = readings.layout
    table = np.zeros((3, readings.mean.shape[1]))
    for j, curve in curves.items():
        if curve.bound != "lower":
            table[:, j] = curve.contrast, curve.rate_per_us * (not curve.bound), curve.exponent
    lone = (layout.partner < 0) & (readings.coherence != 0)
    best = np.where(lone, readings.coherence_stderr, np.inf).argmin(axis=0)
    odd = np.ones(len(found.row))
    for side in (found.j, found.k):
        contrast, rate, exponent = table[:, side]
        size = contrast * np.exp(-((rate * layout.wait_us[found.row, side]) ** exponent))
        # Where the stretch shows the qubit alone at this wait, that is the better measure.
        same = layout.wait_us[best[side], side] == layout.wait_us[found.row, side]
        alone = readings.coherence[best[side], side].real * (same & lone[best[side], side])
        size = np.where(alone > 0, alone, size)
        odd *= size * (layout.axis[found.row, side] == Y) * layout.sign[found.row, side]
    return odd


def _echo_moments(readings: Readings, found: NeighbourCovariances) -> Floats:
    """⟨Y_j Y_k⟩ about the means that the two qubits have alone.

    When one of them relaxes, the echo no longer undoes its turn of the other. That moves both
    means but not ⟨Y_j Y_k⟩, so the plain covariance would be negative.
    """
    layout, (row, j, k) = readings.layout, found[:3]
    shots = readings.shots[:, None] * ((layout.axis == Y) & (layout.partner < 0))
    alone = pool(Measured(layout.sign * readings.mean, 0.0), shots).value
    apart = layout.sign[row, j] * layout.sign[row, k] * alone[j] * alone[k]
    return np.asarray(found.covariance + readings.mean[row, j] * readings.mean[row, k] - apart)


def _ramsey_shapes(
    readings: Readings, found: NeighbourCovariances, group: Ints
) -> tuple[Floats, Floats]:
    """The two terms' factors, with A and the phases from the four pairs of axes."""
    layout, (row, j, k) = readings.layout, found[:3]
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


def neighbour_pairs(
    readings: Readings,
    overlap: Overlap,
    found: NeighbourCovariances,
    curves: Mapping[int, Curve] | None,
    drift_rad2: Floats,
) -> tuple[Response, Measured]:
    """Solve for sinh C, K and κ of every two neighbours, by weighted least squares.

    Args:
        readings: The circuits, and `found` the covariances of neighbours in them.
        overlap: How the waits turn c_jk into C.
        curves: Under an echo each column's own decay, and otherwise None.
        drift_rad2: The variance of each qubit's phase from one circuit to another.

    Returns:
        The response of all pairs, with no information on those that are not neighbours, and K / A.
    """
    size = readings.mean.shape[1]
    pairs = size * (size - 1) // 2
    if not len(found.row):
        return Response(*np.zeros((4, pairs))), ZERO
    row, j, k = found[:3]
    place = pair_place(j, k, size)
    _, first, group = np.unique(place, return_index=True, return_inverse=True)
    if curves is None:
        (odd, even), measured = _ramsey_shapes(readings, found, group), found.covariance
    else:
        odd, even = _echo_slopes(readings, found, curves), np.zeros(len(row))
        measured = _echo_moments(readings, found)
    shapes = np.column_stack([odd, even, np.ones_like(odd)])
    priors = np.diag([1e-9, 1.0, CROSSTALK_PRIOR**-2])  # K / A lies between 0 and about 1
    # A phase that has drifted mixes K into this circuit's other term. This is the variance per K².
    drift = drift_rad2[j] + drift_rad2[k]
    strength = (np.bincount(group, odd**2 + even**2) / np.bincount(group))[group]
    mixed = strength * np.exp(np.minimum(drift, 3)) * (1 - np.exp(-2 * drift)) / 2
    largest = np.zeros(len(first))
    for _ in range(2):
        variance = 1 / found.shots + largest[group] ** 2 * mixed
        weighted = shapes * (((odd != 0) | (even != 0)) / variance)[:, None]
        normal, score = np.zeros((len(first), 3, 3)), np.zeros((len(first), 3))
        np.add.at(normal, group, weighted[:, :, None] * shapes[:, None, :])
        np.add.at(score, group, weighted * measured[:, None])
        inverse = np.linalg.inv(normal + priors)
        fit = np.einsum("gab,gb->ga", inverse, score)
        largest = np.minimum(np.abs(fit[:, 1]) + np.sqrt(inverse[:, 1, 1]), 1)
    waits_us = readings.layout.wait_us[row[first], j[first]]
    span_us = overlap.spread(waits_us, j[first]) * overlap.spread(waits_us, k[first])
    information = span_us**2 / inverse[:, 0, 0] * (inverse[:, 0, 0] < 1e6)
    error = np.sqrt(np.minimum(inverse[:, 1, 1], 1)) * (curves is None)
    parts = fit[:, 0] / span_us, information, span_us, waits_us**2, np.clip(fit[:, 1], 0, 1), error
    table = np.zeros((len(parts), pairs))
    table[:, place[first]] = np.array(parts) * (information > 0)
    return Response(*table[:4]), Measured(*table[4:])
