"""Cross-spectra of all pairs from records of the qubits' frequencies, with errors that drift obeys.

For two independent series each product F_j F_k of their cosine transforms has a random sign,
whatever the two spectra are. So a weighted sum of products has the sum of their squares as its
variance. A Fourier transform would not do: it leaks a record's unequal ends into every term.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from ghzsense.arrays import Floats, Ints, Singles
from ghzsense.estimators.drift.series import Series
from ghzsense.model.spectra import Spectra

_BANDS_PER_DECADE = 2
# A band of n terms cannot give more than z = √n, so one with fewer joins its neighbour.
_FEWEST_TERMS = 12
_GAP = 2.1  # the terms of one record are at most a factor of two apart
_ABOVE_FLOOR = 2.5  # standard errors of a qubit's own power, below which a ratio to it means little
# The fewest terms give a power only √6 of its errors, however far above the floor it lies.
_ABOVE_FLOOR_IN_FEW_TERMS = 0.8 * (_FEWEST_TERMS / 2) ** 0.5
_ROWS_AT_ONCE = 2048
_HZ_PER_RAD_PER_US = 1e6 / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class Terms:
    """The cosine transforms of all records, one after another. Their squares are densities."""

    values: Singles  # a row for each term and a column for each qubit
    hz: Floats
    record: Ints
    records: list[Series]  # without their values
    floor: Floats  # each record's flat density for each qubit, infinite for one that it lacks

    def of_records(self, values: Iterable[float]) -> Floats:
        """A number for each record, spread over its terms."""
        return np.array(list(values), dtype=float)[self.record]


def transform(records: Iterable[Series], size: int) -> Terms | None:
    """The terms of these records, for a plan of so many qubits."""
    kept, parts = [], []
    for record in records:
        parts.append(
            dct(record.values, norm="ortho", axis=0)[1:] * np.float32(2 * record.step_s) ** 0.5
        )
        kept.append(Series(**{**vars(record), "values": np.empty((len(record.values), 0))}))
    if not kept:
        return None
    lengths = [len(part) for part in parts]
    values = np.zeros((sum(lengths), size), dtype=np.float32)
    floor, start = np.full((len(kept), size), np.inf), 0
    for i, record in enumerate(kept):
        values[start : start + lengths[i], record.columns] = parts[i]
        floor[i, record.columns] = 2 * record.step_s * record.noise
        parts[i], start = values[:0], start + lengths[i]
    hz = [
        np.arange(1, n + 1) / (2 * (n + 1) * r.step_s) for n, r in zip(lengths, kept, strict=True)
    ]
    return Terms(values, np.concatenate(hz), np.repeat(np.arange(len(kept)), lengths), kept, floor)


def joined(parts: Sequence[Terms]) -> Terms:
    """The terms of several stretches as one set."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *(len(part.records) for part in parts[:-1])])
    return Terms(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.hz for part in parts]),
        np.concatenate([part.record + first for part, first in zip(parts, firsts, strict=True)]),
        [record for part in parts for record in part.records],
        np.concatenate([part.floor for part in parts]),
    )


def _gram(rows: np.ndarray, power: int = 1) -> Floats:
    """Σ over rows of every two columns' product, to a power. Scaled, for single precision."""
    scale = np.maximum(rows.max(axis=0, initial=0), -rows.min(axis=0, initial=0)) + 1e-30
    total = np.zeros((rows.shape[1],) * 2, dtype=np.float32)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        scaled = (rows[start : start + _ROWS_AT_ONCE] / scale).astype(np.float32, copy=False)
        scaled **= power
        total += scaled.T @ scaled
    return np.asarray(total * np.outer(*[scale.astype(float) ** power] * 2))


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance of the qubits' frequencies in (rad/µs)², with its variance under no sharing.

    It still holds `flat` times the covariance that the pair has from one shot to the next.
    """

    values: Floats
    variance: Floats
    flat: float


def slow_covariance(terms: Terms, ordered: float, *, in_blocks: bool = False) -> Covariance:
    """All that the records hold, or only the part that a covariance within blocks has kept.

    `ordered` is the share of the shots that have an order. The others keep all the drift within
    their circuits in their own covariance, so it must not count again.
    """
    size = terms.values.shape[1]
    values, variance, flat = np.zeros((size, size)), np.zeros((size, size)), 0.0
    width_hz = terms.of_records(1 / (2 * len(r.values) * r.step_s) for r in terms.records)
    if in_blocks:
        block = terms.of_records(r.block for r in terms.records)
        cycles = terms.hz * terms.of_records(r.step_s for r in terms.records)
        width_hz *= (
            (1 - (np.sinc(block * cycles) / np.sinc(cycles)) ** 2)
            * block
            / np.maximum(block - 1, 1)
        )
    shots = np.array([r.shots * len(r.values) for r in terms.records])
    clocks = np.array([r.clock for r in terms.records])
    fine = np.isin(clocks, ["sweeps", "shots"])
    # The clocks' variances add. On each clock, the records average over the run's shots.
    for own in (fine, clocks == "circuits", clocks == "jobs"):
        if not width_hz[own[terms.record]].any():
            continue
        # Shots are weighed as the covariances weigh them, so that both have the same floor.
        weight = own[:, None] / terms.floor
        weight = weight / np.maximum(weight.max(axis=0), 1e-100) if own is fine else weight > 0
        weight = weight * np.sqrt(shots)[:, None]
        covered = (
            ordered if own is fine else shots[own].sum() / max(shots[own].sum(), shots[fine].sum())
        )
        rows = np.flatnonzero(own[terms.record] & (width_hz > 0))
        scaled = terms.values[rows] * np.sqrt(width_hz[rows, None]).astype(np.float32)
        scaled *= weight.astype(np.float32)[terms.record[rows]]
        total = np.maximum(_gram(weight), 1e-100) / covered
        noise = np.where(np.isfinite(terms.floor), terms.floor, 0) * weight**2
        widths = np.bincount(terms.record[rows], width_hz[rows], len(shots))
        values += (_gram(scaled) - np.diag(widths @ noise)) / total
        variance += _gram(scaled, 2) / total**2
        per_shot = np.array([2 * r.step_s / r.shots for r in terms.records])
        flat += covered * float((widths * per_shot) @ shots / shots[own].sum())
    return Covariance(values, variance, flat)


def band_edges(terms: Terms) -> Floats:
    """From the inverse of the longest record's length to the fastest clock's limit.

    What lies between two clocks is a band without terms, so that no other band claims it.
    """
    ordered, edges = np.sort(terms.hz), []
    gaps = np.flatnonzero(ordered[1:] > _GAP * ordered[:-1]) + 1
    gaps = gaps[(gaps >= _FEWEST_TERMS) & (gaps <= len(ordered) - _FEWEST_TERMS)]
    for hz in np.split(ordered, gaps):
        edges.append(hz[0])
        steps = np.arange(*np.ceil(_BANDS_PER_DECADE * np.log10([hz[0], hz[-1] / 1.3])))
        for edge in 10 ** (steps / _BANDS_PER_DECADE):
            before, until = np.searchsorted(hz, [edges[-1], edge])
            if min(until - before, len(hz) - until) >= _FEWEST_TERMS:
                edges.append(edge)
        edges.append(1.01 * hz[-1])
    return np.array([*edges[:-1], max(1 / (2 * r.step_s) for r in terms.records)])


def _own_power(squares: Floats, floor: Floats) -> tuple[Floats, Floats, Floats]:
    """Each qubit's power above the floor, its error, and the weights that whiten its terms."""
    power = np.zeros(squares.shape[1], dtype=squares.dtype)
    above = np.where(np.isfinite(floor), squares - floor, 0)
    for _ in range(4):
        weight = 1 / (np.maximum(power, 0) + floor)
        total = np.maximum(np.einsum("tj,tj->j", weight, weight), 1e-30)
        power = np.einsum("tj,tj,tj->j", weight, weight, above) / total
    return power.astype(float), np.sqrt(2 / total.astype(float)), weight


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands below the clock's limit, and the strongest evidence that they give of each pair."""

    spectra: Spectra  # without the last band
    z: Floats  # of single bands, or of all bands below some edge together
    tests: int
    bridged_z: Floats | None  # of the records from circuit to circuit, with their gaps bridged


def _products(values: np.ndarray, starts: Ints) -> tuple[Floats, Floats]:
    """Every pair's sum of products, and its variance. New records begin at these rows."""
    upper = np.triu_indices(values.shape[1], 1)
    # Events that fall at the same time in both qubits, like a gap, are spread over all terms.
    in_time = np.concatenate(
        [idct(part, norm="ortho", axis=0) for part in np.split(values, starts)]
    )
    return _gram(values)[upper], np.maximum(_gram(values, 2), _gram(in_time, 2))[upper]


def _bridged_z(terms: Terms) -> Floats | None:
    parts = []
    for record in terms.records:
        if record.whitened is not None and len(record.whitened):
            parts.append(np.zeros((len(record.whitened), terms.values.shape[1])))
            parts[-1][:, record.columns] = record.whitened
    if not parts:
        return None
    product, variance = _products(np.concatenate(parts), np.cumsum(list(map(len, parts)))[:-1])
    return product / np.sqrt(np.maximum(variance, 1e-100))


def fit_bands(terms: Terms, shot_to_shot: Floats, its_variance: Floats | float = 0.0) -> Bands:
    """Every pair's and every qubit's bands.

    `shot_to_shot` is the covariance that each pair's estimates have within one shot. Whatever its
    cause, it puts a flat floor under the cross-spectrum, which is removed.
    """
    edges, upper = band_edges(terms), np.triu_indices(terms.values.shape[1], 1)
    j, k = upper
    band = np.clip(np.searchsorted(edges, terms.hz, side="right") - 1, 0, len(edges) - 2)
    per_shot_s = terms.of_records(2 * r.step_s / r.shots for r in terms.records)
    unit = float(np.median(terms.floor[np.isfinite(terms.floor)]))
    count, filled = len(edges) - 1, np.unique(band)
    of_pairs: np.ndarray = np.full((3, count, len(j)), np.nan, dtype=np.float32)
    of_qubits: np.ndarray = np.full((2, count, terms.values.shape[1]), np.nan, dtype=np.float32)
    effective = np.zeros(count)
    below, below_variance, strongest = np.zeros((3, len(j)))
    for number in filled:
        rows = np.flatnonzero(band == number)
        # Drift falls about as 1/f, so this makes a band nearly flat.
        tilt = terms.hz[rows] / np.sqrt(edges[number] * edges[number + 1])
        values = terms.values[rows] * np.sqrt(tilt / unit).astype(np.float32)[:, None]
        floor = (terms.floor / unit).astype(np.float32)[terms.record[rows]]
        power, spread, weight = _own_power(values**2, floor * tilt.astype(np.float32)[:, None])
        values *= weight
        product, variance = _products(values, np.flatnonzero(np.diff(terms.record[rows])) + 1)
        total = _gram(weight)[upper]
        mean_weight = weight.mean(axis=1, dtype=float) ** 2
        flat = float(mean_weight @ (per_shot_s[rows] * tilt) / mean_weight.sum()) / unit
        product -= total * flat * shot_to_shot
        variance += (total * flat) ** 2 * its_variance
        counts = np.bincount(terms.record[rows], minlength=len(terms.records))
        shared = _gram(np.isfinite(terms.floor) * np.sqrt(counts)[:, None])
        own_terms = np.maximum(shared.diagonal(), 1)
        z = product / np.sqrt(np.maximum(variance, 1e-100))
        size = np.sqrt(np.maximum(power, spread)) * (shared.diagonal() > 0)
        below += size[j] * size[k] * product
        below_variance += (size[j] * size[k]) ** 2 * variance
        for found in (z, below / np.sqrt(np.maximum(below_variance, 1e-100))):
            strongest = np.where(np.abs(found) > np.abs(strongest), found, strongest)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = _ABOVE_FLOOR_IN_FEW_TERMS * np.sqrt(np.maximum(own_terms / _FEWEST_TERMS, 1))
            seen = np.where(power > np.minimum(needed, _ABOVE_FLOOR) * spread, power, np.nan)
            scale = np.sqrt(seen[j] * seen[k])
            rho = np.clip(product / total / scale, -1, 1)
            null = np.maximum(1 / total, variance / total**2 / (1 + 2 * rho**2)) / scale**2
            # The two powers move with the cross-spectrum, so a strong correlation is the sharper.
            relative, both = spread / seen, np.maximum(shared[upper], 1)
            own = relative**2 / 4 - 2 * relative / np.sqrt(2 * own_terms)
            gain = 1 / both + own[j] + own[k] + rho**2 * both / (own_terms[j] * own_terms[k])
            error = np.sqrt(np.maximum(null + rho**2 * gain, null / 4))
        sizes = (values**2).sum(axis=1, dtype=float)
        effective[number] = sizes.sum() ** 2 / max(sizes @ sizes, 1e-100)
        effective[number] *= own_terms.mean() / len(rows)
        density = np.where(shared.diagonal() > 0, unit * _HZ_PER_RAD_PER_US**2, np.nan)
        of_pairs[:, number], of_qubits[:, number] = (rho, error, z), density * [power, spread]
    bands_hz, (rho, error, z) = np.column_stack([edges[:-1], edges[1:]]), of_pairs
    spectra = Spectra(bands_hz, rho, error, z, of_qubits[0], of_qubits[1], effective)
    return Bands(spectra, strongest, 2 * len(filled) - 1, _bridged_z(terms))
