"""A Cirq noise model that dephases qubits while they wait."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import cirq
import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Complexes, Floats
from ghzsense.errors import InputError
from ghzsense.simulation.channel import CorrelatedDephasing, checked_terms, terms_as_json


def wait_us(gate: cirq.WaitGate) -> float:
    """The length of a wait."""
    if cirq.is_parameterized(gate):
        raise InputError(f"{gate} has no definite length. Resolve the circuit's parameters first.")
    return float(gate.duration.total_micros())


def _waits(moment: cirq.Moment) -> dict[cirq.Qid, float]:
    return {
        qubit: wait_us(op.gate)
        for op in moment
        if isinstance(op.gate, cirq.WaitGate)
        for qubit in op.qubits
    }


@cirq.value_equality
class DephasingNoiseModel(cirq.NoiseModel):
    """Follows each `cirq.WaitGate` with `CorrelatedDephasing` for the wait's own duration.

    The waits of one moment start together, and two qubits are coupled only while both wait. Other
    gates, and qubits outside `qubits`, are free of noise.

    Args:
        matrix: C in 1/µs.
        qubits: The qubit of each row. An integer i means `cirq.LineQubit(i)`.
        zz_khz: The ZZ of every pair, as for `CorrelatedDephasing`.
        detuning_khz: Each qubit's detuning, likewise.

    Raises:
        InputError: If no noise has this matrix, or the qubits do not match its rows.

    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.wait(q, micros=5))
    >>> print(circuit.with_noise(DephasingNoiseModel([[0.01]], [q]))[1].operations[0].gate)
    CorrelatedDephasing(5 us)
    """

    def __init__(
        self,
        matrix: ArrayLike,
        qubits: Iterable[cirq.Qid | int],
        *,
        zz_khz: ArrayLike | None = None,
        detuning_khz: ArrayLike | None = None,
    ) -> None:
        self._terms = checked_terms(matrix, zz_khz, detuning_khz)
        given: list[Any] = list(qubits) if np.iterable(qubits) else [qubits]
        self._qubits = tuple(
            cirq.LineQubit(int(q)) if isinstance(q, Integral) else q for q in given
        )
        if not all(isinstance(q, cirq.Qid) and q.dimension == 2 for q in self._qubits):
            raise InputError(f"qubits must be Cirq qubits or integers, not {given!r:.80}.")
        if not len(self._qubits) == len(set(self._qubits)) == len(self._terms[0]):
            raise InputError(
                f"The matrix has {len(self._terms[0])} rows, so qubits must list as many different "
                f"ones. It lists {len(self._qubits)}, of which {len(set(self._qubits))} differ."
            )

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubit of each row of the matrix."""
        return self._qubits

    @property
    def matrix(self) -> Complexes | Floats:
        """C in 1/µs."""
        return self._terms[0] if self._terms[0].imag.any() else self._terms[0].real

    @property
    def zz_khz(self) -> Floats:
        """The symmetric matrix of 4J/2π."""
        return self._terms[1]

    @property
    def detuning_khz(self) -> Floats:
        """Each qubit's δ/2π."""
        return self._terms[2]

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
        for op in moment:
            inner = op.untagged
            if isinstance(inner, cirq.CircuitOperation) and any(
                map(_waits, inner.mapped_circuit(deep=True))
            ):
                raise InputError(
                    "A wait inside a CircuitOperation would get no noise. Flatten the circuit with "
                    "cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)."
                )
        waits = _waits(moment)
        lengths = np.array([waits.get(qubit, 0.0) for qubit in self._qubits])
        matrix, zz_khz, detuning_khz = self._terms
        moments, start = [moment], 0.0
        for end in np.unique(lengths[lengths > 0]):
            rows = np.flatnonzero(lengths >= end)
            square = np.ix_(rows, rows)
            gate = CorrelatedDephasing(
                matrix[square], end - start, zz_khz=zz_khz[square], detuning_khz=detuning_khz[rows]
            )
            op = gate.on(*(self._qubits[i] for i in rows))
            moments.append(cirq.Moment(op.with_tags(cirq.VirtualTag())))
            start = end
        return moments

    def _value_equality_values_(self) -> Any:
        return self._qubits, *(tuple(term.ravel().tolist()) for term in self._terms)

    def _json_dict_(self) -> dict[str, Any]:
        return {**terms_as_json(*self._terms), "qubits": list(self._qubits)}

    @classmethod
    def _json_namespace_(cls) -> str:
        return "ghzsense"

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._json_dict_().items())
        return f"ghzsense.DephasingNoiseModel({arguments})"
