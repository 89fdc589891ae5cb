"""Every pair's covariance from the circuits that hold both qubits.

If the two phases have the covariance C, and the outcomes have means m and slopes g,

    cov = g_j g_k sinh C + m_j m_k (cosh C − 1) + κ_jk

Readout crosstalk κ ignores the readout flips, which g follows, so it is fitted beside C. Contrast
and relaxation are in g, so no reference enters. Under an echo g is ⟨X⟩, and m is zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints
from ghzsense.estimators.covariances.overlap import Overlap
from ghzsense.estimators.drift.qubits import QubitDrift
from ghzsense.estimators.singles import Readings
from ghzsense.progress import track
from ghzsense.reading.layout import REST

# Even 5% of swapped readings give less, so this leaves κ to the data wherever they can tell it.
CROSSTALK_PRIOR = 0.2


class Response(NamedTuple):
    """For each pair sinh(h c_jk) / h, which averages over circuits, and its weight."""

    values: Floats
    information: Floats
    span_us: Floats  # the mean h
    area_us2: Floats  # the mean product of the two waits, by which drift turns into C


class NeighbourCovariances(NamedTuple):
    """Every covariance of two neighbours in one circuit. `j` is the lower column."""

    row: Ints
    j: Ints
    k: Ints
    covariance: Floats
    shots: Floats


@dataclass(frozen=True, eq=False)
class CovarianceSums:
    """What one pass over the shots gives."""

    signal: Floats  # Σ of covariances times their slopes in c_jk, over their variances
    plain: Floats  # the same, times their slopes in κ
    shots: Floats  # what each row was worth
    neighbours: NeighbourCovariances


def sum_covariances(readings: Readings, overlap: Overlap, drift: QubitDrift) -> CovarianceSums:
    """Go once through the circuits that show noise, without their drift."""
    layout, size = readings.layout, readings.mean.shape[1]
    inverse = ((readings.slope != 0) / readings.variance).astype(np.float32)
    weight = (readings.slope * overlap.spread(layout.wait_us)).astype(np.float32) * inverse
    signal, plain = np.zeros((2, size, size), dtype=np.float32)
    shots, beside = np.zeros(len(readings.circuits)), [np.zeros((5, 0))]
    wanted = ~layout.reads_z & (inverse.any(axis=1) | (layout.partner >= 0).any(axis=1))
    # A layout's two circuits have opposite slopes, whose products are the same.
    twins: dict[tuple[int, bytes, bytes], list[int]] = {}
    for row in np.flatnonzero(wanted).tolist():
        lead = np.sign(weight[row, np.argmax(weight[row] != 0)])
        key = (weight[row] * lead + 0).tobytes(), layout.wait_us[row].tobytes()
        twins.setdefault((readings.circuits[row].probe.setting, *key), []).append(row)
    for rows in track(twins.values(), "Reading covariances"):
        columns = np.flatnonzero(layout.axis[rows[0]] != REST)
        partner = layout.partner[rows[0], columns]
        first = np.flatnonzero(partner > columns)
        second = np.searchsorted(columns, partner[first])
        total = np.zeros((len(columns),) * 2, dtype=np.float32)
        for row in rows:
            centring = drift.blocks[row], drift.followed(row, columns)
            own, shots[row] = readings.circuits[row].shots.products(columns, *centring)
            total += own
            if shots[row]:
                parts = (row, columns[first], columns[second], own[first, second] / shots[row])
                beside.append(np.array(np.broadcast_arrays(*parts, shots[row])))
        # Whole rows add many times faster than scattered cells do.
        wide = total.take(
            np.minimum(np.searchsorted(columns, np.arange(size)), len(columns) - 1), axis=1
        )
        waits_us = layout.wait_us[rows[0]].astype(np.float32)
        for sums, factor in ((plain, inverse[rows[0]]), (signal, weight[rows[0]])):
            term = wide * factor
            term *= factor[columns, None]
            if sums is signal and np.ptp(waits_us[columns]):
                term *= overlap.shared(waits_us[columns, None], waits_us)
            sums[columns] += term
    table = np.concatenate(beside, axis=1)
    found = NeighbourCovariances(*table[:3].astype(np.int64), *table[3:])
    return CovarianceSums(signal.astype(float), plain.astype(float), shots, found)


def free_of_crosstalk(
    overlap: Overlap, waits_us: Floats, slope: Floats, variance: Floats, shots: Floats
) -> tuple[Floats, Floats, Floats]:
    """The information on each c_jk with κ unknown, that on κ, and how c_jk shifts κ's estimate."""
    root = np.sqrt(shots)[:, None]
    both = overlap.gram(root * slope / variance, waits_us, 1)
    plain = overlap.gram(root * (slope != 0) / variance, waits_us, 0) + CROSSTALK_PRIOR**-2
    information = overlap.gram(root * slope**2 / variance, waits_us, 2) - both**2 / plain
    return np.maximum(information, 0), plain, both / plain


class Distant(NamedTuple):
    """Every pair, fitted as if it had no ZZ of its own."""

    response: Response  # with no information on neighbours
    even: Floats  # the weight of cosh C − 1 beside sinh C
    crosstalk: Floats  # κ, as a matrix


def distant_pairs(readings: Readings, overlap: Overlap, sums: CovarianceSums) -> Distant:
    """Solve for sinh C and κ of all pairs that are not neighbours, by weighted least squares."""
    waits_us, slope, variance = readings.layout.wait_us, readings.slope, readings.variance
    information, plain, shift = free_of_crosstalk(overlap, waits_us, slope, variance, sums.shots)
    information[sums.neighbours.j, sums.neighbours.k] = 0
    weight = np.sqrt(sums.shots)[:, None] * slope / variance
    upper = np.triu_indices(len(information), 1)
    first, second = (overlap.gram(weight * slope, waits_us, order)[upper] for order in (1, 2))
    first = np.maximum(first, 1e-100)
    span_us = np.maximum(second / first, 1e-12)
    area_us2 = overlap.gram(weight * slope * waits_us, waits_us, 1)[upper] / first
    mean = weight * readings.expected
    even = overlap.gram(mean, waits_us, 1)[upper] / first if mean.any() else np.zeros_like(first)
    values = (sums.signal - shift * sums.plain) / np.where(information > 0, information, np.inf)
    response = Response(values[upper], information[upper], span_us, area_us2)
    return Distant(response, even, sums.plain / plain - shift * values)
