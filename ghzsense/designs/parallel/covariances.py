"""Every pair's covariance from the circuits that hold both qubits.

If the two phases have the covariance C, and the outcomes have means m and slopes g,

    cov = g_j g_k sinh C + m_j m_k (cosh C − 1) + κ_jk

Readout crosstalk κ ignores the readout flips, which g follows, so it is fitted beside C. Contrast
and relaxation are in g, so no reference enters. Under an echo g is ⟨X⟩, and m is zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.designs.parallel.waits import Overlap
from ghzsense.fitting.singles import REST, Readings
from ghzsense.model.batch import Counts
from ghzsense.progress import track

# Even 5% of swapped readings give less, so this leaves κ to the data wherever they can tell it.
CROSSTALK_PRIOR = 0.2
_CELLS_AT_ONCE = 1 << 22


def _chunks(counts: Counts, columns: Ints, block: int) -> Iterator[tuple[slice, Singles]]:
    step = block * max(1, _CELLS_AT_ONCE // (counts.width * block))
    for start in range(0, len(counts.packed), step):
        rows = slice(start, start + step)
        bits = np.unpackbits(counts.packed[rows], axis=1).take(columns, axis=1)
        yield rows, bits.astype(np.float32)


def products(counts: Counts, columns: Ints, block: int = 0) -> tuple[Singles, int]:
    """The sums of products of outcomes about their mean, and the shots that they are worth.

    With `block`, the mean is that of each run of so many consecutive shots.
    """
    total = np.zeros((len(columns),) * 2, dtype=np.float32)
    mean = np.float32(0) if block else counts.share_of_ones()[columns].astype(np.float32)
    for rows, bits in _chunks(counts, columns, block or 1):
        if block:
            whole = len(bits) // block * block
            for part in (bits[:whole].reshape(-1, block, len(columns)), bits[None, whole:]):
                part -= part.sum(axis=1, keepdims=True) / max(part.shape[1], 1)
        else:
            bits -= mean
            if not counts.ordered:
                bits *= np.sqrt(counts.counts[rows, None]).astype(np.float32)
        total += bits.T @ bits
    total *= 4
    return total, counts.shots - (-(-counts.shots // block) if block else 1)


class Linear(NamedTuple):
    """For each pair sinh(h c_jk) / h, which averages over circuits, and its weight."""

    values: Floats
    information: Floats
    span_us: Floats  # the mean h
    area_us2: Floats  # the mean product of the two waits, by which drift turns into C


class Doublets(NamedTuple):
    """Every covariance of two neighbours in one circuit. `j` is the lower column."""

    row: Ints
    j: Ints
    k: Ints
    covariance: Floats
    shots: Floats


@dataclass(frozen=True, eq=False)
class Sums:
    """What one pass over the shots gives."""

    signal: Floats  # Σ of covariances times their slopes in c_jk, over their variances
    plain: Floats  # the same, times their slopes in κ
    shots: Floats  # what each row was worth
    doublets: Doublets


def sum_covariances(readings: Readings, overlap: Overlap, blocks: Ints) -> Sums:
    """Go once through the circuits that show noise. `blocks` has each row's, or zero."""
    layout, size = readings.probed, readings.mean.shape[1]
    inverse = ((readings.slope != 0) / readings.variance).astype(np.float32)
    weight = (readings.slope * overlap.spread(layout.wait_us)).astype(np.float32) * inverse
    signal, plain = np.zeros((2, size, size), dtype=np.float32)
    shots, doublets = np.zeros(len(readings.probes)), [np.zeros((5, 0))]
    wanted = ~layout.guards & (inverse.any(axis=1) | (layout.partner >= 0).any(axis=1))
    # A layout's two circuits have opposite slopes, whose products are the same.
    twins: dict[tuple[int, bytes, bytes], list[int]] = {}
    for row in np.flatnonzero(wanted).tolist():
        lead = np.sign(weight[row, np.argmax(weight[row] != 0)])
        key = (weight[row] * lead + 0).tobytes(), layout.wait_us[row].tobytes()
        twins.setdefault((readings.probes[row].setting, *key), []).append(row)
    for rows in track(twins.values(), "Reading covariances"):
        columns = np.flatnonzero(layout.axis[rows[0]] != REST)
        partner = layout.partner[rows[0], columns]
        first = np.flatnonzero(partner > columns)
        second = np.searchsorted(columns, partner[first])
        total = np.zeros((len(columns),) * 2, dtype=np.float32)
        for row in rows:
            own, shots[row] = products(readings.results[row], columns, blocks[row])
            total += own
            if shots[row]:
                parts = (row, columns[first], columns[second], own[first, second] / shots[row])
                doublets.append(np.array(np.broadcast_arrays(*parts, shots[row])))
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
    table = np.concatenate(doublets, axis=1)
    found = Doublets(*table[:3].astype(np.int64), *table[3:])
    return Sums(signal.astype(float), plain.astype(float), shots, found)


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

    linear: Linear  # with no information on the doublets
    even: Floats  # the weight of cosh C − 1 beside sinh C
    crosstalk: Floats  # κ, as a matrix
    # What the records of drift see from shot to shot, in (rad/µs)², with κ and a doublet's K in it.
    floor: Floats
    floor_variance: Floats


def distant_pairs(readings: Readings, overlap: Overlap, sums: Sums) -> Distant:
    """All pairs but the doublets."""
    waits_us, slope, variance = readings.probed.wait_us, readings.slope, readings.variance
    information, plain, shift = free_of_crosstalk(overlap, waits_us, slope, variance, sums.shots)
    information[sums.doublets.j, sums.doublets.k] = 0
    weight = np.sqrt(sums.shots)[:, None] * slope / variance
    upper = np.triu_indices(len(information), 1)
    first, second = (overlap.gram(weight * slope, waits_us, order)[upper] for order in (1, 2))
    first = np.maximum(first, 1e-100)
    span_us = np.maximum(second / first, 1e-12)
    area_us2 = overlap.gram(weight * slope * waits_us, waits_us, 1)[upper] / first
    mean = weight * readings.expected
    even = overlap.gram(mean, waits_us, 1)[upper] / first if mean.any() else np.zeros_like(first)
    values = (sums.signal - shift * sums.plain) / np.where(information > 0, information, np.inf)
    linear = Linear(values[upper], information[upper], span_us, area_us2)
    whole = np.maximum(first * area_us2, 1e-100)
    crosstalk = sums.plain / plain - shift * values
    return Distant(linear, even, crosstalk, sums.signal[upper] / whole, second / whole**2)
