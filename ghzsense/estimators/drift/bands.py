"""Octaves gathered into bands whose edges are the same in every run, and their correlations."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.drift.octaves import Octave
from ghzsense.model.spectra import Spectra
from ghzsense.stats.measured import UNKNOWN, ZERO, Measured, pool
from ghzsense.units import RAD_PER_US_PER_KHZ

# Half decades from 0.1 Hz up. Below that a run of minutes has so few terms that they are decades.
EDGES_HZ = 10.0 ** np.concatenate([np.arange(-12, -1), np.arange(-1, 9, 0.5)])
_ABOVE_FLOOR = 2.5  # standard errors of a qubit's own power, below which a ratio to it means little
_FEWEST_TERMS = 4  # with fewer, chance alone often gives a correlation near ±1
# A sum of n terms cannot give more than z = √n, and with a few pairs the threshold is above 4.
_FEWEST_TESTED = 16

BandSums = Mapping[int, Octave]  # by the place of the band's lower edge in `EDGES_HZ`


def _joined(first: Octave, second: Octave) -> Octave:
    """The mean of two Allan covariances, which is the same in all octaves of 1/f noise."""

    def mean(name: str, weights: str) -> Measured:
        parts = Measured.stack(getattr(each, name) for each in (first, second))
        return pool(parts, np.array([getattr(each, weights) for each in (first, second)], float))

    pairs, own_weight = mean("pairs", "weight"), first.own_weight + second.own_weight
    shares = np.array([each.own_weight for each in (first, second)]) / own_weight.clip(1e-300)
    each_term = (shares**2 / np.maximum([first.own_terms, second.own_terms], 1e-9)).sum(axis=0)
    own_terms = np.divide(1, each_term, out=0 * each_term, where=each_term > 0)
    plain = (first.own_terms + second.own_terms).sum()
    return first._replace(
        bin_s=min(first.bin_s, second.bin_s),
        pairs=Measured(pairs.value.astype(np.float32), pairs.stderr.astype(np.float32)),
        weight=first.weight + second.weight,
        own=mean("own", "own_weight"),
        own_weight=own_weight,
        own_terms=own_terms,
        terms=(first.terms + second.terms) * float(own_terms.sum() / max(plain, 1e-9)),
    )


def with_octaves(bands: BandSums, octaves: Iterable[Octave]) -> BandSums:
    """The bands with more octaves, of the same stretch or of another. Bands count as octaves."""
    found = dict(bands)
    for octave in octaves:
        band = int(np.searchsorted(EDGES_HZ, octave.hz, side="right")) - 1
        found[band] = _joined(found[band], octave) if band in found else octave
    return found


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands, and the strongest evidence that they give of each pair.

    Attributes:
        z: The largest of any one band or any adjacent bands together. `tests` counts those.
        fast: The correlation of all noise that `Entries.test` sees. It overlaps the faster bands.
    """

    spectra: Spectra
    z: Floats
    tests: int
    fast: Measured = UNKNOWN


def _correlations(band: Octave) -> Measured:
    """A_jk / √(A_jj A_kk), or NaN where a qubit shows nothing above the floor."""
    (j, k), own, terms = np.triu_indices(len(band.own_terms), 1), band.power, band.own_terms
    seen = np.where((band.own.z > _ABOVE_FLOOR) & (terms >= _FEWEST_TERMS), own.value, np.nan)
    relative, root, terms = own.stderr / seen, np.sqrt(band.own_weight), terms.clip(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(seen[j] * seen[k])
        rho = np.clip(band.pairs.value / scale, -1, 1)
        overlap = band.weight / (root[j] * root[k])
        # Few terms can have small squares by chance, so the qubits' own noise sets a least error.
        least = relative[j] * relative[k] / 2 / overlap
        null = np.maximum(least, (band.pairs.stderr / scale) ** 2 / (1 + 2 * rho**2))
        # The two powers move with the cross-spectrum, so a strong correlation is the sharper.
        both = np.maximum(overlap * np.sqrt(terms[j] * terms[k]), 1)
        gain = relative**2 / 4 - 2 * relative / np.sqrt(2 * terms)
        gain = 1 / both + gain[j] + gain[k] + rho**2 * both / (terms[j] * terms[k])
        error = np.sqrt(np.maximum(null + rho**2 * gain, null / 4))
    return Measured(rho, error).where(np.isfinite(error), Measured(np.nan, np.nan))


def _clearest(evidence: Sequence[Measured], terms: Floats) -> tuple[Floats, int]:
    """Each pair's largest z in a sum over adjacent bands, and the number of such sums."""
    scale = np.max([each.stderr for each in evidence], axis=0) + 1e-300
    values, variances = (
        np.array([(getattr(each, name) / scale) ** power for each in evidence], np.float32)
        for name, power in (("value", 1), ("stderr", 2))
    )
    lowest, highest, tests = *np.zeros((2, len(scale)), np.float32), 0
    for first in range(len(evidence)):
        value, variance = np.zeros((2, len(scale)), np.float32)
        for last in range(first, len(evidence)):
            value += values[last]
            variance += variances[last]
            if terms[first : last + 1].sum() >= _FEWEST_TESTED:
                z, tests = value / np.sqrt(variance + np.float32(1e-30)), tests + 1
                lowest, highest = np.minimum(lowest, z), np.maximum(highest, z)
    return np.where(highest > -lowest, highest, lowest).astype(float), tests


def fit_bands(sums: BandSums) -> Bands:
    """Every pair's and every qubit's bands, from the slowest that has a term to the fastest."""
    first, count = min(sums), max(sums) - min(sums) + 1
    size, edges_hz = len(sums[first].own_terms), EDGES_HZ[first : first + count + 1]
    j, k = np.triu_indices(size, 1)
    of_pairs: np.ndarray = np.full((3, count, len(j)), np.nan, dtype=np.float32)
    of_qubits, terms = np.full((2, count, size), np.nan), np.zeros(count)
    evidence = []
    for place, band in sorted(sums.items()):
        row, rho, z, power = place - first, _correlations(band), band.pairs.z, band.power
        of_pairs[:, row] = rho.value, rho.stderr, np.where(band.pairs.known, z, np.nan)
        # The density at the band's geometric centre.
        density = (1e3 / RAD_PER_US_PER_KHZ) ** 2 / (
            2 * math.log(2) * edges_hz[row : row + 2].prod() ** 0.5
        )
        of_qubits[:, row] = np.where(power.known, [power.value, power.stderr], np.nan)
        of_qubits[:, row] *= density
        terms[row] = band.terms
        # These weights are best for a correlation that is the same in all bands.
        # A qubit that is noisier in this band than the faster ones foretold counts for less.
        error = np.where(power.known, power.stderr, 0)
        size_of = np.sqrt(np.maximum(power.value, error) / (band.own_weight * error**2 + 1e-100))
        weight = size_of[j] * size_of[k] * band.weight
        evidence.append(band.pairs.where(band.pairs.known, ZERO) * weight)
    bands_hz = np.column_stack([edges_hz[:-1], edges_hz[1:]])
    rho, error, z = of_pairs
    spectra = Spectra(bands_hz, rho, error, z, of_qubits[0], of_qubits[1], terms)
    return Bands(spectra, *_clearest(evidence, terms[np.array(sorted(sums)) - first]))
