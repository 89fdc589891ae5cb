"""The noise of a simulated chip, as the arrays of its master equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Complexes, Floats
from ghzsense.simulation.drift import Drift
from ghzsense.simulation.history import ShotClock


class Line(NamedTuple):
    """A narrow line in the qubits' frequency noise."""

    frequency: float
    rms: Floats  # on each qubit, with its sign
    constant_amplitude: bool

    def integrals(self, starts_us: Floats, waits_us: Floats) -> Complexes:
        """The integral of exp(iωt) over each wait."""
        middles = np.exp(1j * self.frequency * (starts_us + waits_us / 2))
        return middles * waits_us * np.sinc(self.frequency * waits_us / (2 * np.pi))

    def draw(self, shots: ShotClock, rng: np.random.Generator) -> Complexes:
        """For each shot, the a for which the unit line is Re(a exp(iωt)).

        A line that is slower than the shots is a pure tone, which keeps its phase through the run.
        A faster one has a new phase in each shot, since no chip's clock is that steady.
        """
        if (phases := shots.tone(1e6 * self.frequency / (2 * np.pi))) is not None:
            return np.asarray(2**0.5 * np.exp(1j * phases))
        amplitudes = rng.standard_normal(2 * shots.count).view(complex)
        return amplitudes * 2**0.5 / np.abs(amplitudes) if self.constant_amplitude else amplitudes


@dataclass(frozen=True, eq=False)
class Physics:
    """The noise of some qubits, all others resting in |0⟩. Rates and frequencies are in 1/µs."""

    qubits: tuple[int, ...]
    white: Complexes  # C = V + iT, without relaxation
    slow: Floats  # the covariance of the slow part of δ
    slow_time_us: float | None
    relaxation: Floats  # 1/T1
    detuning: Floats  # δ
    coupling: Floats  # J, symmetric
    readout: Floats  # a row a qubit: the chances of 0→1 and of 1→0
    crosstalk: tuple[tuple[int, int, float], ...]  # two ids and a probability
    gate_errors: dict[tuple[int, ...], float]  # by ids; every working coupler, in both orders
    warm: Floats  # the chance of starting in |1⟩
    over_rotation: Floats  # the share by which each pulse's angle is too large
    phase_errors: dict[tuple[int, ...], float]  # in radians, for the couplers of `gate_errors`
    gate_us: tuple[float, float]  # how long noise acts in a layer of one- and of two-qubit gates
    lines: tuple[Line, ...]
    pulse_us: float  # a layer of pulses delays the later waits by this, which only a line notices
    drift: Drift
    # Each common mode's kind of noise and its signed rms. The matrices above already hold them.
    modes: tuple[tuple[str, Floats], ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def column(self) -> dict[int, int]:
        """Each qubit's index."""
        return {qubit: i for i, qubit in enumerate(self.qubits)}

    @cached_property
    def pull(self) -> Floats:
        """Entry [k, j] is what a classical Z_j adds to δ_k / 2, through ZZ and through T."""
        return self.white.imag.T - self.coupling

    @property
    def total_diagonal(self) -> Floats:
        """1/(2 T2): each qubit's white dephasing with its relaxation."""
        return self.white.real.diagonal() + self.relaxation / 4

    @cached_property
    def coherent_errors(self) -> bool:
        """Whether the gates have faults that are no Pauli errors."""
        return bool(
            self.over_rotation.any() or any(self.phase_errors.values()) or any(self.gate_us)
        )

    def on(self, qubits: Sequence[int]) -> "Physics":
        """The same for fewer qubits. Those left out still shift their neighbours' frequencies."""
        if tuple(qubits) == self.qubits:
            return self
        keep = np.array([self.column[q] for q in qubits], dtype=int)
        square = np.ix_(keep, keep)
        resting = np.ones(len(self.qubits))
        resting[keep] = 0
        return replace(
            self,
            qubits=tuple(qubits),
            white=self.white[square],
            slow=self.slow[square],
            relaxation=self.relaxation[keep],
            detuning=self.detuning[keep] + 2 * self.pull[keep] @ resting,
            coupling=self.coupling[square],
            readout=self.readout[keep],
            warm=self.warm[keep],
            over_rotation=self.over_rotation[keep],
            lines=tuple(line._replace(rms=line.rms[keep]) for line in self.lines),
            drift=self.drift.on(keep),
            modes=tuple((kind, rms[keep]) for kind, rms in self.modes),
        )

    def slow_kernel(self, waits_us: Sequence[float] | Floats) -> Floats:
        """The covariance of the integrals of unit slow noise over consecutive waits."""
        t = np.array(waits_us)
        if self.slow_time_us is None:
            return np.outer(t, t)
        x = np.maximum(t / self.slow_time_us, 1e-300)
        ends = np.cumsum(x)
        gap = np.maximum(np.subtract.outer(ends - x, ends), 0)
        reach = -t * np.expm1(-x) / x
        kernel = np.outer(reach, reach) * np.exp(-gap - gap.T)
        # The closed form of the diagonal loses its digits where the noise is nearly static.
        series = 1 - x / 3 + x**2 / 12
        np.fill_diagonal(kernel, t**2 * np.where(x < 1e-3, series, 2 * (1 + np.expm1(-x) / x) / x))
        return kernel
