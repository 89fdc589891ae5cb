"""Correlated dephasing as a Cirq channel."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import cirq
import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Complexes, Floats
from ghzsense.errors import InputError
from ghzsense.simulation.gaussian import factor, unphysical_rows
from ghzsense.units import RAD_PER_US_PER_KHZ

# There are up to 2ⁿ Kraus operators of 4ⁿ entries each. Cirq's simulators never ask for them.
_MOST_KRAUS_QUBITS = 8


def _numbers(name: str, given: ArrayLike) -> Complexes:
    try:
        array = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {given!r:.60}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, and holds NaN or infinity.")
    return array


def _hermitian(name: str, matrix: Complexes) -> Complexes:
    gap = np.abs(matrix - matrix.conj().T)
    if gap.max() > 1e-9 * np.abs(matrix).max():
        j, k = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(f"{name} must be Hermitian, but [{j}, {k}] does not mirror [{k}, {j}].")
    return (matrix + matrix.conj().T) / 2


def checked_terms(
    matrix: ArrayLike, zz_khz: ArrayLike | None, detuning_khz: ArrayLike | None
) -> tuple[Complexes, Floats, Floats]:
    """Read-only copies of C, the ZZ matrix and the detunings, if some noise has them."""
    white = _numbers("matrix", matrix)
    if white.ndim != 2 or white.shape[0] != white.shape[1] or not white.size:
        raise InputError(
            f"matrix must be square, a row for each qubit, not of shape {white.shape}."
        )
    white = _hermitian("matrix", white)
    if rows := unphysical_rows(white):
        raise InputError(
            f"matrix is not positive semidefinite in rows {rows}, so no noise has it. "
            "Weaken the entries between them, or raise their diagonal."
        )

    def real(name: str, given: ArrayLike | None, shape: tuple[int, ...]) -> Complexes:
        array = _numbers(name, np.zeros(shape) if given is None else given)
        if array.shape != shape or array.imag.any():
            raise InputError(f"{name} must be real and of shape {shape}, to go with the matrix.")
        return array

    zz = _hermitian("zz_khz", real("zz_khz", zz_khz, white.shape)).real
    if zz.diagonal().any():
        raise InputError("zz_khz must have a zero diagonal. Give those shifts as detuning_khz.")
    terms = white, zz, real("detuning_khz", detuning_khz, white.shape[:1]).real
    for term in terms:
        term.flags.writeable = False
    return terms


def terms_as_json(matrix: Complexes, zz_khz: Floats, detuning_khz: Floats) -> dict[str, Any]:
    """The arguments as lists, without those that are zero."""
    options = {"zz_khz": zz_khz, "detuning_khz": detuning_khz}
    return {"matrix": (matrix if matrix.imag.any() else matrix.real).tolist()} | {
        name: values.tolist() for name, values in options.items() if values.any()
    }


@cirq.value_equality(approximate=True)
class CorrelatedDephasing(cirq.Gate):
    """The channel of a wait, under dρ/dt = −i[H, ρ] + Σ c_jk (Z_k ρ Z_j − ½{Z_j Z_k, ρ}).

    Args:
        matrix: C in 1/µs, n × n, real or complex, and positive semidefinite. A qubit alone has
            1/T2 = 2 c_jj.
        duration_us: The length of the wait.
        zz_khz: A symmetric n × n matrix of 4J/2π, where H = −½ Σ δ_j Z_j + Σ_{j<k} J_jk Z_j Z_k.
        detuning_khz: The n values of δ/2π.

    Raises:
        InputError: If no noise has this matrix, the shapes differ, or the duration is negative.

    >>> a, b = cirq.LineQubit.range(2)
    >>> noise = CorrelatedDephasing([[0.01, 0.005], [0.005, 0.01]], duration_us=10)
    >>> circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), noise(a, b))
    >>> rho = cirq.DensityMatrixSimulator().simulate(circuit).final_density_matrix
    >>> print(f"{2 * rho[0, 3].real:.3f}")  # exp(−0.6)
    0.549
    """

    def __init__(
        self,
        matrix: ArrayLike,
        duration_us: float,
        *,
        zz_khz: ArrayLike | None = None,
        detuning_khz: ArrayLike | None = None,
    ) -> None:
        self._matrix, self._zz_khz, self._detuning_khz = checked_terms(matrix, zz_khz, detuning_khz)
        if not (isinstance(duration_us, Real) and 0 <= float(duration_us) < math.inf):
            raise InputError(f"duration_us must be a number of at least 0, not {duration_us!r}.")
        self._duration_us: float = float(duration_us)

    @property
    def matrix(self) -> Complexes | Floats:
        """C in 1/µs."""
        return self._matrix if self._matrix.imag.any() else self._matrix.real

    @property
    def duration_us(self) -> float:
        """The length of the wait."""
        return self._duration_us

    def _num_qubits_(self) -> int:
        return len(self._matrix)

    @cached_property
    def _spins(self) -> Floats:
        """Each qubit's Z in each basis state."""
        n = len(self._matrix)
        return 1.0 - 2 * (np.arange(1 << n)[:, None] >> np.arange(n)[::-1] & 1)

    @cached_property
    def _turn(self) -> Complexes:
        """The diagonal of exp(−iHt)."""
        z = self._spins
        energy_khz = np.sum((z @ self._zz_khz / 8 - self._detuning_khz / 2) * z, axis=1)
        return np.exp(-1j * RAD_PER_US_PER_KHZ * self._duration_us * energy_khz)

    def _multiplier(self) -> Complexes:
        """What each ⟨a|ρ|b⟩ is multiplied by."""
        rates = self._spins @ self._matrix.T @ self._spins.T
        own = rates.diagonal().real / 2
        decay = np.exp(self._duration_us * (rates - own[:, None] - own))
        return decay * np.outer(self._turn, self._turn.conj())

    def _damp(self, density: np.ndarray, axes: list[int]) -> np.ndarray:
        view = np.moveaxis(density, axes, range(-len(axes), 0))
        view *= self._multiplier().reshape((2,) * len(axes))
        return density

    def _apply_channel_(self, args: cirq.ApplyChannelArgs) -> np.ndarray:
        return self._damp(args.target_tensor, [*args.left_axes, *args.right_axes])

    def _act_on_(self, sim_state: cirq.SimulationStateBase, qubits: Sequence[cirq.Qid]) -> Any:
        """Act without the Kraus operators; on a state vector, as one trajectory."""
        if isinstance(sim_state, cirq.DensityMatrixSimulationState):
            # A tagged operation does not pass on `_apply_channel_`.
            left, density = sim_state.get_axes(qubits), sim_state.target_tensor
            self._damp(density, [*left, *(axis + density.ndim // 2 for axis in left)])
            return True
        if not isinstance(sim_state, cirq.StateVectorSimulationState):
            return NotImplemented
        n, t, z, rng = len(qubits), self._duration_us, self._spins, sim_state.prng
        view = np.moveaxis(sim_state.target_tensor, sim_state.get_axes(qubits), range(-n, 0))
        if not self._matrix.imag.any():
            scale = np.exp(1j * z @ (factor(t * self._matrix.real) @ rng.normal(size=n)))
        else:
            # A weak measurement of the jump operators, whose record is drawn around one branch.
            chances = np.sum(np.abs(view.reshape(-1, len(z))) ** 2, axis=0, dtype=float)
            jumps = z @ factor(t * self._matrix).conj()
            record = jumps[rng.choice(len(z), p=chances / chances.sum())].conj()
            record = record + rng.normal(size=2 * n).view(complex) / np.sqrt(2)
            exponent = jumps @ record - np.sum(np.abs(jumps) ** 2, axis=1) / 2
            exponent[chances == 0] = -np.inf
            scale = np.exp(exponent - exponent.real.max())
            scale /= np.sqrt(chances @ np.abs(scale) ** 2)
        view *= (scale * self._turn).reshape((2,) * n)
        return True

    def _has_unitary_(self) -> bool:
        return False

    def _has_kraus_(self) -> bool:
        return True

    def _kraus_(self) -> tuple[np.ndarray, ...]:
        if len(self._matrix) > _MOST_KRAUS_QUBITS:
            raise InputError(
                f"The Kraus operators of {len(self._matrix)} qubits are too large to list; the "
                f"limit is {_MOST_KRAUS_QUBITS}. Cirq's own simulators run the gate without them."
            )
        values, vectors = np.linalg.eigh(self._multiplier())
        kept = np.flatnonzero(values > 1e-14 * len(values))[::-1]
        return tuple(np.diag(np.sqrt(values[i]) * vectors[:, i]) for i in kept)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        rest = (f"#{i + 1}" for i in range(1, len(self._matrix)))
        return (f"Dephase({self._duration_us:g} us)", *rest)

    def _value_equality_values_(self) -> Any:
        terms = self._matrix, self._zz_khz, self._detuning_khz
        return self._duration_us, *(tuple(term.ravel().tolist()) for term in terms)

    def _json_dict_(self) -> dict[str, Any]:
        terms = terms_as_json(self._matrix, self._zz_khz, self._detuning_khz)
        return {**terms, "duration_us": self._duration_us}

    @classmethod
    def _json_namespace_(cls) -> str:
        return "ghzsense"

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"ghzsense.CorrelatedDephasing({arguments})"

    def __str__(self) -> str:
        return f"CorrelatedDephasing({self._duration_us:g} us)"


def json_resolver(cirq_type: str) -> Any:
    """The class behind a ghzsense type in Cirq's JSON, for `cirq.read_json(resolvers=...)`."""
    if cirq_type == "ghzsense.DephasingNoiseModel":
        from ghzsense.simulation.noise_model import DephasingNoiseModel

        return DephasingNoiseModel
    return CorrelatedDephasing if cirq_type == "ghzsense.CorrelatedDephasing" else None


# Cirq has no entry point for resolvers: its vendor packages join this list as they load. Ours
# answers only to names in our own namespace.
cirq.DEFAULT_RESOLVERS.append(json_resolver)
