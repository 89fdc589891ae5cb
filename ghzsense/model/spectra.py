"""Noise against frequency: each pair's correlation and each qubit's power, band by band."""

import math
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.wording import plural


@dataclass(frozen=True)
class Band:
    """The normalised cross-spectrum of two qubits' frequencies in a range of frequencies.

    The flat floor of shot noise and white noise is taken out. The correlation is None where a qubit
    shows nothing above that floor. A pair's last band holds everything faster than the others.
    """

    low_hz: float
    high_hz: float
    correlation: float | None
    stderr: float | None


@dataclass(frozen=True)
class PowerBand:
    """One qubit's own frequency noise in a band, above the flat floor: its one-sided density."""

    low_hz: float
    high_hz: float
    hz2_per_hz: float
    stderr_hz2_per_hz: float


@dataclass(frozen=True)
class SpectralLine:
    """A narrow line in the qubits' frequency noise.

    Attributes:
        stderr_hz: Without the error of the clock, which is about 1% where shots have no real times.
        p_value: The chance of so high a peak at any frequency, on any qubit.
        qubits: Those that clearly feel it.
        likely_source: "mains", "pulse-tube cooler", or empty. It is a guess from the frequency.
        rms_khz: By how much it moves the frequency of each of `qubits`.
    """

    frequency_hz: float
    stderr_hz: float
    p_value: float
    qubits: tuple[int, ...]
    likely_source: str
    rms_khz: tuple[float, ...]
    rms_stderr_khz: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Spectra:
    """Every pair's bands and every qubit's own. Arrays have a row for each band.

    Pairs follow np.triu_indices, and NaN stands for unknown. The last band is that of everything
    faster than the others, for which `power` has no row.
    """

    bands_hz: Floats  # each band's two ends
    correlation: Floats
    stderr: Floats
    z: Floats  # standard normal, or narrower, for qubits that share nothing
    power: Floats  # Hz²/Hz, a column for each qubit
    power_stderr: Floats
    terms: Floats | None = None  # the independent samples that a qubit has in each slow band

    def __repr__(self) -> str:
        return f"<Spectra: {plural(len(self.bands_hz), 'band')}>"

    def of_pair(self, place: int) -> tuple[Band, ...]:
        """The bands of the pair at this place in np.triu_indices."""
        rows = np.column_stack([self.bands_hz, self.correlation[:, place], self.stderr[:, place]])
        return tuple(
            Band(low, high, *((value, error) if math.isfinite(value + error) else (None, None)))
            for low, high, value, error in rows.tolist()
        )

    def of_qubit(self, j: int) -> tuple[PowerBand, ...]:
        """The spectrum of the qubit in this column."""
        rows = np.column_stack([self.bands_hz[:-1], self.power[:, j], self.power_stderr[:, j]])
        return tuple(PowerBand(*row) for row in rows.tolist() if math.isfinite(sum(row)))
