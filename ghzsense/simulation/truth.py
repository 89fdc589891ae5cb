"""What a perfect analysis of a simulation would report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.noise import NoiseLike, named_noise
from ghzsense.simulation.physics import resolve
from ghzsense.units import RAD_PER_US_PER_KHZ


@dataclass(frozen=True, eq=False)
class Truth:
    """The noise as seen at one wait. Every array follows the order of `qubits`."""

    qubits: tuple[int, ...]
    matrix_per_us: Floats  # V, with the slow noise at that wait and 1/(4 T1) on the diagonal
    imaginary_per_us: Floats  # T
    zz_khz: Floats  # 4J/2π, symmetric
    detuning_khz: Floats  # δ/2π, with the shift from resting qubits outside `qubits`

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
        scale = np.sqrt(self.matrix_per_us.diagonal())
        scale[scale == 0] = 1
        return self.matrix_per_us / np.outer(scale, scale)

    def decay_per_us(self, r: ArrayLike) -> Floats:
        """Γ = 2 rᵀVr of a setting r = b − a, or of each row of r."""
        rows = np.asarray(r, dtype=float)
        return 2 * np.sum((rows @ self.matrix_per_us) * rows, axis=-1)


def true_values(
    noise: NoiseLike,
    device: Device,
    qubits: Iterable[int],
    wait_us: float | None = None,
    sequence: str = "echo",
) -> Truth:
    """The true values on these qubits. Without a wait, the matrix leaves out the slow noise.

    >>> from ghzsense.devices.load import load_device
    >>> noise = {"pairs": [{"qubits": [0, 2], "correlation": 0.5}]}
    >>> true_values(noise, load_device("line-3"), [0, 1, 2], 10.0).pairs
    {(0, 2): 0.0025}
    """
    if sequence not in ("echo", "ramsey"):
        raise InputError(f"Unknown sequence {sequence!r}. Choose from echo, ramsey.")
    if wait_us is not None and not 0 <= wait_us < math.inf:
        raise InputError(f"wait_us must be a finite time of at least 0, not {wait_us!r}.")
    record, name = named_noise(noise)
    physics = resolve(record, device, qubits, name)
    matrix = physics.white.real + np.diag(physics.relaxation / 4)
    if wait_us:
        signs = np.array([1, -1 if sequence == "echo" else 1])
        variance = signs @ physics.slow_kernel([wait_us / 2] * 2) @ signs
        matrix += physics.slow * max(variance, 0.0) / (4 * wait_us)
    return Truth(
        qubits=physics.qubits,
        matrix_per_us=matrix,
        imaginary_per_us=physics.white.imag,
        zz_khz=4 * physics.coupling / RAD_PER_US_PER_KHZ,
        detuning_khz=physics.detuning / RAD_PER_US_PER_KHZ,
    )
