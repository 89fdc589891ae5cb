"""A Cirq sampler for probe circuits on a whole chip."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import cirq
import numpy as np

from ghzsense.arguments import check_whole
from ghzsense.compiler.circuit import Circuit, Op
from ghzsense.devices.cirq_qubits import cirq_qubits
from ghzsense.devices.load import load_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device
from ghzsense.model.noise import NoiseLike, named_noise
from ghzsense.simulation.clifford import MATRIX
from ghzsense.simulation.engine import APPROXIMATE, Engine
from ghzsense.simulation.noise_model import wait_us
from ghzsense.simulation.resolve import resolve

# By key: the ids that it measures, and which of their bits it inverts.
_Measurements = dict[str, tuple[tuple[int, ...], tuple[bool, ...]]]
_NEED_A_CLOCK = "drift_khz", "walk_khz", "jump_khz", "t2_wander"


def _refusal(reason: str) -> InputError:
    return InputError(
        f"ProbeSampler cannot run this circuit: {reason}. For general circuits, use a Cirq "
        "simulator with DephasingNoiseModel."
    )


def _entries(gate: cirq.Gate | None) -> tuple[float, ...]:
    if gate is None or cirq.num_qubits(gate) > 2 or not cirq.has_unitary(gate):
        raise _refusal(
            f"{gate or 'an operation without a gate'} is not a unitary on one or two qubits"
        )
    return tuple(np.asarray(cirq.unitary(gate), dtype=complex).ravel().view(float).tolist())


def _translate(
    program: cirq.AbstractCircuit, ids: Mapping[cirq.Qid, int]
) -> tuple[Circuit, _Measurements]:
    if any(isinstance(op.untagged, cirq.CircuitOperation) for op in program.all_operations()):
        program = cirq.unroll_circuit_op(program, deep=True, tags_to_check=None)
    qubits = tuple(sorted(ids[q] for q in program.all_qubits()))
    layers: list[tuple[Op, ...]] = []
    measurements: _Measurements = {}
    measured: dict[int, None] = {}
    # By identity, since not every gate can be hashed. The circuit keeps them all alive.
    entries: dict[int, tuple[cirq.Gate | None, tuple[float, ...]]] = {}
    for moment in program:
        layer, longest_us = [], 0.0
        for op in moment:
            gate, on = op.gate, tuple(ids[q] for q in op.qubits)
            if any(q in measured for q in on):
                raise _refusal(f"{op} follows a measurement of the same qubit")
            if isinstance(gate, cirq.MeasurementGate):
                if gate.confusion_map or gate.key in measurements:
                    raise _refusal(f"the measurement {gate.key!r} repeats or has a confusion map")
                measurements[gate.key] = on, gate.full_invert_mask()
                measured.update(dict.fromkeys(on))
            elif isinstance(gate, cirq.WaitGate):
                longest_us = max(longest_us, wait_us(gate))
            elif on and not isinstance(gate, cirq.IdentityGate):
                if id(gate) not in entries:
                    entries[id(gate)] = gate, _entries(gate)
                layer.append(Op(MATRIX, on, entries[id(gate)][1]))
        layers.append(tuple(layer))
        if longest_us:
            if measured:
                raise _refusal("a measurement comes before the end of its last wait")
            layers.append((Op("wait", qubits, (longest_us,)),))
    if not measurements:
        raise InputError("The circuit has no measurement. Append cirq.measure(...).")
    name = repr(next(iter(measurements)))
    return Circuit(name, qubits, tuple(measured), tuple(layers)), measurements


class ProbeSampler(cirq.Sampler):
    """Runs Clifford circuits that wait in GHZ states on a noisy chip of any size.

    It takes the exported Cirq circuits, and others of their kind. A moment with a `cirq.WaitGate`
    lasts as long as its longest wait, for every qubit. Other gates take no time, unless the noise
    has `gate_durations`. The sampler has no clock, so it leaves out drift, jumps and wandering T2.

    Args:
        device: A chip's name, a profile file or a Device. Its qubit i is `cirq.LineQubit(i)`, or a
            `cirq.GridQubit` on a Google chip.
        noise: A Noise, or a noise file's path or content. By default the profile's, with no pairs.
        seed: An integer or a Generator.

    Raises:
        InputError: If no chip can have this noise, or later, if a circuit is of another kind.

    >>> q = cirq.LineQubit(155)
    >>> sampler = ProbeSampler("ibm_kingston", {"perfect": True})
    >>> print(sampler.run(cirq.Circuit(cirq.X(q), cirq.measure(q, key="m")), repetitions=3))
    m=111
    """

    def __init__(
        self,
        device: str | Path | Device,
        noise: NoiseLike = None,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        if seed is not None and not isinstance(seed, np.random.Generator):
            check_whole("seed", seed)
        self._device = chip = load_device(device)
        record, name = named_noise(noise)
        resolve(record, chip, [chip.qubits[0].id], name)  # bad noise is refused now, not in a run
        given = record.every_qubit, *record.qubits
        if slow := [field for field in _NEED_A_CLOCK if any(getattr(q, field) for q in given)]:
            warnings.warn(
                f"ProbeSampler has no clock, so it leaves out the {', '.join(slow)} of {name}. "
                "Use ghzsense.simulate for noise that changes between shots.",
                stacklevel=2,
            )
        self._ids = {qubit: id_ for id_, qubit in cirq_qubits(chip).items()}
        self._rng = np.random.default_rng(seed)

        @lru_cache(maxsize=4)
        def engine(qubits: tuple[int, ...]) -> Engine:
            return Engine(resolve(record, chip, qubits, name))

        self._engine = engine

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        check_whole("repetitions", repetitions)
        if unknown := program.all_qubits() - self._ids.keys():
            raise InputError(
                f"{self._device.name} has no qubit {min(unknown)!r}. "
                f"Its qubits run from {min(self._ids)!r} to {max(self._ids)!r}."
            )
        return [self._run(program, each, repetitions) for each in cirq.to_resolvers(params)]

    def _run(
        self, program: cirq.AbstractCircuit, resolver: cirq.ParamResolver, repetitions: int
    ) -> cirq.Result:
        resolved = cirq.resolve_parameters(program, resolver) if resolver else program
        circuit, measurements = _translate(resolved, self._ids)
        engine = self._engine(circuit.qubits)
        warned = engine.approximate
        bits = engine.sample(circuit, repetitions, self._rng)
        if engine.approximate and not warned:
            warnings.warn(APPROXIMATE, stacklevel=2)
        column = {qubit: i for i, qubit in enumerate(circuit.measured)}
        found = {
            key: (bits[:, [column[q] for q in on]] ^ np.array(inverted, dtype=bool)).astype(np.int8)
            for key, (on, inverted) in measurements.items()
        }
        return cirq.ResultDict(params=resolver, measurements=found)
