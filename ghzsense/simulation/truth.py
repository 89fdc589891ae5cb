"""What a perfect analysis of a simulation would report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.noise import NoiseLike, named_noise
from ghzsense.model.sequence import parse_sequence
from ghzsense.simulation.physics import Physics
from ghzsense.simulation.resolve import resolve
from ghzsense.units import RAD_PER_US_PER_KHZ
from ghzsense.wording import plural, quoted


def _normalised(matrix: Floats) -> Floats:
    scale = np.sqrt(matrix.diagonal())
    scale[scale == 0] = 1
    return matrix / np.outer(scale, scale)


@dataclass(frozen=True, eq=False, repr=False)
class Truth:
    """The true noise, as one sequence sees it at one wait. Arrays follow the order of `qubits`.

    Attributes:
        qubits: The qubits' ids.
        matrix_per_us: The effective V: the white noise, 1/(4 T1) on the diagonal, and what the
            pulses let through of the slow noise, lines, 1/f drift and jumps. A random walk has no
            fixed variance, and is left out.
        imaginary_per_us: T.
        zz_khz: 4J/2π, symmetric.
        detuning_khz: δ/2π, with the shift from resting qubits outside `qubits`.
    """

    qubits: tuple[int, ...]
    matrix_per_us: Floats
    imaginary_per_us: Floats
    zz_khz: Floats
    detuning_khz: Floats
    _physics: Physics | None = field(default=None)

    def __repr__(self) -> str:
        return f"<Truth: {plural(len(self.qubits), 'qubit')}, {plural(len(self.pairs), 'pair')}>"

    @property
    def pairs(self) -> dict[tuple[int, int], float]:
        """The non-zero entries above the diagonal of `matrix_per_us`, by the qubits' ids."""
        return {
            (self.qubits[j], self.qubits[k]): float(self.matrix_per_us[j, k])
            for j, k in np.argwhere(np.triu(self.matrix_per_us, 1))
        }

    @property
    def correlations(self) -> Floats:
        """`matrix_per_us` scaled to a unit diagonal. A qubit without noise has zeros."""
        return _normalised(self.matrix_per_us)

    def decay_per_us(self, r: ArrayLike) -> Floats:
        """Γ = 2 rᵀVr of a setting r = b − a, or of each row of r."""
        rows = np.asarray(r, dtype=float)
        return 2 * np.sum((rows @ self.matrix_per_us) * rows, axis=-1)

    def _band_covariance(self, low_hz: float, high_hz: float) -> Floats:
        if not 0 <= low_hz < high_hz:
            raise InputError(
                f"A band runs from low_hz ≥ 0 to a higher high_hz, not from {low_hz} to {high_hz}."
            )
        if self._physics is None:
            return np.zeros_like(self.matrix_per_us)
        covariance = self._physics.drift.covariance(low_hz, high_hz)
        return covariance + self._physics.slow * (high_hz == math.inf)

    def band_power(self, low_hz: float, high_hz: float) -> Floats:
        """The variance of each qubit's frequency within a band, in kHz².

        It holds the 1/f drift, the random walk and the jumps. The slow noise is new in each shot,
        so only a band that runs to `math.inf` holds it too. White noise and lines are left out.
        """
        return self._band_covariance(low_hz, high_hz).diagonal() / RAD_PER_US_PER_KHZ**2

    def band_correlation(self, low_hz: float, high_hz: float) -> Floats:
        """The normalised cross-spectrum of the noise that `band_power` holds, for every pair."""
        return _normalised(self._band_covariance(low_hz, high_hz))


def _passed(physics: Physics, waits_us: Floats, pulses: int) -> Floats:
    """What coloured noise adds to V, for waits about one midpoint and the longest one's pulses."""
    total_us = waits_us.max()
    pulses_us = (np.arange(pulses) + 0.5) * total_us / max(pulses, 1)
    edges = np.concatenate([pulses_us, (total_us - waits_us) / 2, (total_us + waits_us) / 2])
    edges = np.unique(edges.round(9))
    lengths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    inside = np.abs(middles - total_us / 2) < waits_us[:, None] / 2
    toggling = inside * (-1.0) ** np.searchsorted(pulses_us, middles)

    def rounded(overlap: Floats) -> Floats:
        return np.where(np.abs(overlap) > 1e-13 * total_us**2, overlap, 0)

    net_us = toggling @ lengths
    covariance = physics.slow * rounded(toggling @ physics.slow_kernel(lengths) @ toggling.T)
    drift = physics.drift.covariance(0, math.inf, walk=False)
    covariance += drift * rounded(np.outer(net_us, net_us))
    starts_us = edges[:-1] + physics.pulse_us * np.arange(len(lengths))
    for line in physics.lines:
        passed = toggling @ line.integrals(starts_us, lengths)
        covariance += np.outer(line.rms, line.rms) * rounded(np.outer(passed, passed.conj()).real)
    overlap_us = toggling * lengths @ toggling.T
    return np.divide(
        covariance, 4 * overlap_us, out=np.zeros_like(covariance), where=overlap_us != 0
    )


def true_values(
    noise: NoiseLike,
    device: Device,
    qubits: Iterable[int],
    wait_us: ArrayLike | None = None,
    sequence: str = "echo",
) -> Truth:
    """The true values of a simulation's noise on these qubits.

    Args:
        noise: A Noise, or a noise file's path or content.
        device: The chip.
        qubits: The ids of the qubits.
        wait_us: The wait, or one for each qubit about a common midpoint. A pair's entry is then
            the covariance of its phases over four times the shorter wait. Without a wait, the
            matrix holds only the white noise and relaxation.
        sequence: "ramsey", "echo" or, for instance, "cpmg-80khz".

    Returns:
        The effective matrix, ZZ and detunings, and the drift in any band.

    Raises:
        InputError: If the noise, the wait or the sequence is not valid.

    >>> from ghzsense.devices.load import load_device
    >>> noise = {"pairs": [{"qubits": [0, 2], "correlation": 0.5}]}
    >>> true_values(noise, load_device("line-3"), [0, 1, 2], 10.0).pairs
    {(0, 2): 0.0025}
    """
    pulse_sequence = parse_sequence(sequence)
    record, name = named_noise(noise)
    physics = resolve(record, device, qubits, name)
    try:
        waits_us = np.broadcast_to(0.0 if wait_us is None else wait_us, len(physics.qubits)) * 1.0
    except (TypeError, ValueError):
        waits_us = np.array([math.nan])
    if not np.all((waits_us >= 0) & (waits_us < math.inf)):
        raise InputError(
            "wait_us must be a finite time of at least 0, or one for each qubit, not "
            f"{quoted(wait_us)}."
        )
    matrix = physics.white.real + np.diag(physics.relaxation / 4)
    if np.any(waits_us > 1e-8):
        matrix += _passed(physics, waits_us, pulse_sequence.pulses(waits_us.max(), device.timing))
    return Truth(
        qubits=physics.qubits,
        matrix_per_us=matrix,
        imaginary_per_us=physics.white.imag,
        zz_khz=4 * physics.coupling / RAD_PER_US_PER_KHZ,
        detuning_khz=physics.detuning / RAD_PER_US_PER_KHZ,
        _physics=physics,
    )
