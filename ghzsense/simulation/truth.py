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


@dataclass(frozen=True, eq=False)
class TrueMode:
    """One field that several qubits feel, as one sequence sees it.

    Attributes:
        of: The noise that it is part of: "white", "slow", "drift" or "line".
        loadings: Each qubit's g. The mode gives the pair j, k the correlation g_j g_k, exactly if
            the noise is white or the two have the same wait.
    """

    of: str
    loadings: Floats

    @property
    def share(self) -> float:
        """The mean of g² over all qubits, as an analysis reports it."""
        return float(np.mean(self.loadings**2))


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
        common_modes: The noise file's common modes in their order, and then its lines, which are
            common modes too. Each has `of`, `loadings` and `share`.
        lines: Each narrow line's frequency, and its signed rms on each qubit, both in kHz.
        t2_wander: The relative rms by which each qubit's white dephasing rate wanders.

    >>> from ghzsense import load_device
    >>> truth = true_values({"common_modes": [{"share": 0.15}]}, load_device("line-3"), range(3))
    >>> print(f"{truth.common_modes[0].share:.2f} {truth.correlations[0, 2]:.2f}")
    0.15 0.15
    """

    qubits: tuple[int, ...]
    matrix_per_us: Floats
    imaginary_per_us: Floats
    zz_khz: Floats
    detuning_khz: Floats
    common_modes: tuple[TrueMode, ...] = ()
    lines: tuple[tuple[float, Floats], ...] = ()
    t2_wander: Floats | None = None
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
    def white_per_us(self) -> Floats:
        """Each qubit's c_jj from white noise and relaxation alone, the same at every wait."""
        return self._physics.total_diagonal if self._physics else self.matrix_per_us.diagonal()

    @property
    def correlations(self) -> Floats:
        """`matrix_per_us` scaled to a unit diagonal. A qubit without noise has zeros."""
        return _normalised(self.matrix_per_us)

    def decay_per_us(self, r: ArrayLike) -> Floats:
        """The decay rate Γ = 2 rᵀVr of the state |a⟩ + |b⟩.

        Args:
            r: The difference b − a, with an entry for each qubit, or a row for each of many states.

        Returns:
            Γ in 1/µs, for each row.

        >>> from ghzsense import load_device
        >>> truth = true_values({"every_qubit": {"t2_us": 50}}, load_device("line-2"), [0, 1])
        >>> print(f"{truth.decay_per_us([1, 1]):.2f}")
        0.04
        """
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

        Args:
            low_hz: The band's lower edge, which may be 0.
            high_hz: Its upper edge, which may be `math.inf`.

        Returns:
            A value for each qubit.

        Raises:
            InputError: If the edges are negative or out of order.

        >>> from ghzsense import load_device
        >>> truth = true_values({"every_qubit": {"drift_khz": 5}}, load_device("line-2"), [0, 1])
        >>> truth.band_power(1, 10).round(2).tolist()  # one of five decades
        [5.0, 5.0]
        """
        return self._band_covariance(low_hz, high_hz).diagonal() / RAD_PER_US_PER_KHZ**2

    def band_correlation(self, low_hz: float, high_hz: float) -> Floats:
        """The normalised cross-spectrum of the noise that `band_power` holds.

        Args:
            low_hz: The band's lower edge, which may be 0.
            high_hz: Its upper edge, which may be `math.inf`.

        Returns:
            A matrix of correlations. A qubit without noise in the band has zeros.

        Raises:
            InputError: If the edges are negative or out of order.

        >>> from ghzsense import load_device
        >>> pair = {"qubits": [0, 1], "drift_correlation": 0.8, "drift_below_hz": 2}
        >>> noise = {"every_qubit": {"drift_khz": 4}, "pairs": [pair]}
        >>> truth = true_values(noise, load_device("line-2"), [0, 1])
        >>> print(f"{truth.band_correlation(1, 4)[0, 1]:.1f}")  # shared in one of two octaves
        0.4
        """
        return _normalised(self._band_covariance(low_hz, high_hz))


def _filters(physics: Physics, waits_us: Floats, pulses: int) -> dict[str, Floats]:
    """What a unit covariance of each coloured noise adds to V. The pulses span the longest wait."""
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
    filters = {
        "slow": toggling @ physics.slow_kernel(lengths) @ toggling.T,
        "drift": np.outer(net_us, net_us),
    }
    starts_us = edges[:-1] + physics.pulse_us * np.arange(len(lengths))
    for number, line in enumerate(physics.lines):
        passed = toggling @ line.integrals(starts_us, lengths)
        filters[f"line {number}"] = np.outer(passed, passed.conj()).real
    overlap_us = toggling * lengths @ toggling.T
    scale = np.divide(0.25, overlap_us, out=np.zeros_like(overlap_us), where=overlap_us != 0)
    return {kind: scale * rounded(overlap) for kind, overlap in filters.items()}


def _effective(physics: Physics, filters: dict[str, Floats]) -> tuple[Floats, tuple[TrueMode, ...]]:
    """V with what passes the filters, and the part that each common mode and line has in it."""
    lines = [(f"line {number}", line.rms) for number, line in enumerate(physics.lines)]
    covariances = {"slow": physics.slow, "drift": physics.drift.covariance(0, math.inf, walk=False)}
    covariances |= {kind: np.outer(rms, rms) for kind, rms in lines}
    matrix = physics.white.real + np.diag(physics.relaxation / 4)
    for kind, gain in filters.items():
        matrix += gain * covariances[kind]
    gains = {"white": 1.0} | {kind: gain.diagonal() for kind, gain in filters.items()}
    total = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1)
    return matrix, tuple(
        TrueMode(kind.split()[0], rms * np.sqrt(gains.get(kind, 0.0) / total))
        for kind, rms in (*physics.modes, *lines)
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
        The effective matrix, ZZ, detunings, common modes and lines, and the drift in any band.

    Raises:
        InputError: If the noise, the wait or the sequence is not valid.

    >>> from ghzsense import load_device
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
    filters = {}
    if np.any(waits_us > 1e-8):
        filters = _filters(physics, waits_us, pulse_sequence.pulses(waits_us.max(), device.timing))
    matrix, modes = _effective(physics, filters)
    return Truth(
        qubits=physics.qubits,
        matrix_per_us=matrix,
        imaginary_per_us=physics.white.imag,
        zz_khz=4 * physics.coupling / RAD_PER_US_PER_KHZ,
        detuning_khz=physics.detuning / RAD_PER_US_PER_KHZ,
        common_modes=modes,
        lines=tuple(
            (line.frequency / RAD_PER_US_PER_KHZ, line.rms / RAD_PER_US_PER_KHZ)
            for line in physics.lines
        ),
        t2_wander=physics.drift.wander,
        _physics=physics,
    )
