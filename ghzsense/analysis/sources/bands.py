"""The common modes within each band of a Ramsey run's spectra."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.analysis.sources import sizes
from ghzsense.analysis.sources.split import Correlations, Split, from_pairs, split_correlations
from ghzsense.arrays import Bools
from ghzsense.estimators.drift.bands import Bands
from ghzsense.model.estimate import CommonMode
from ghzsense.stats.measured import Measured

# Terms of neighbouring octaves overlap in time, so a random walk can move several as one. That
# lifts a chance eigenvalue as if there were this many times fewer: see "large" in
# benchmarks/drift.py.
_TIED_TERMS = 4


class BandFit(NamedTuple):
    """One band's correlations and modes. All but the last are slower than the shots."""

    data: Correlations
    split: Split
    modes: list[CommonMode]
    is_slow: bool


def _modes(data: Correlations, split: Split, band_hz: tuple[float, float]) -> list[CommonMode]:
    modes = []
    for mode in sizes.common_modes(data, split, np.zeros(len(data.values))):
        # A qubit without noise in the band feels none of its field, and counts as zero.
        share = float(np.mean(np.square(mode.loadings)))
        stderr = mode.stderr * share / mode.share
        modes.append(replace(mode, share=share, stderr=stderr, band_hz=band_hz))
    return modes


def split_bands(
    bands: Bands, usable: Bools, distance: NDArray[np.int16], alpha: float
) -> list[BandFit]:
    """Split each band that has correlations. As for pairs, the fast noise gets half of `alpha`."""
    spectra, fits = bands.spectra, []
    slow = len(spectra.bands_hz) - 1
    for band, (low_hz, high_hz) in enumerate(spectra.bands_hz.tolist()):
        size, z = Measured(spectra.correlation[band], spectra.stderr[band]), spectra.z[band]
        # Only z is sure to hold under drift, so no pair may seem clearer than that.
        implied = np.divide(size.value, z, out=np.zeros(len(z)), where=np.abs(z) > 1)
        is_slow = band < slow
        size = (
            Measured(size.value, np.maximum(size.stderr, np.abs(implied)))
            if is_slow
            else bands.fast
        )
        if not (usable & np.isfinite(size.value)).any():
            continue
        data = from_pairs(size.value, size.stderr, usable, distance)
        if is_slow:
            terms = np.inf if spectra.terms is None else spectra.terms[band]
            data = replace(data, least_error=1.0, most_samples=max(float(terms) / _TIED_TERMS, 1.0))
        if data.precision.any():
            split = split_correlations(data, alpha / 2 / (slow if is_slow else 1))
            fits.append(BandFit(data, split, _modes(data, split, (low_hz, high_hz)), is_slow))
    return fits


def shows_in(bands: list[BandFit], mode: CommonMode) -> bool:
    """Whether the bands' modes make up over half of this mode of the whole matrix.

    A run holds only a few samples of its slowest drift, and one sample of independent drifts has
    the form g_j g_k too. A band counts its samples, so only its modes can be trusted.
    """
    loadings = np.array(mode.loadings)
    seen = np.array([own.loadings for band in bands for own in band.modes]).T
    seen /= np.linalg.norm(seen, axis=0)
    # Directions in which one field's bands differ only by their noise are left out.
    fitted = seen @ np.linalg.lstsq(seen, loadings, rcond=0.3)[0]
    return bool(2 * fitted @ fitted > loadings @ loadings)
