"""Any Qiskit sampler or backend."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ghzsense.backends.base import Backend, Circuits, Local, outcomes_text
from ghzsense.compiler.circuit import Memo, Op
from ghzsense.devices.convert import device_from
from ghzsense.export.common import scheduled, wait_ns
from ghzsense.model.device import Device
from ghzsense.model.plan import Plan

_SIMULATORS = ("fake", "simulator", "statevector")


def _is_simulator(name: str, given: Any) -> bool:
    home = type(given).__module__
    in_name = any(word in name.lower() for word in _SIMULATORS)
    return in_name or home.startswith("qiskit_aer") or "fake_provider" in home


class _Writer:
    """Builds the circuits that the OpenQASM files hold. Qiskit's importer takes seconds for one."""

    def __init__(self, width: int, index: Callable[[int], int], target: Any) -> None:
        from qiskit import QuantumRegister
        from qiskit.circuit.library import get_standard_gate_name_mapping

        self._qubits, self._index, self._target = QuantumRegister(width, "q"), index, target
        self._gates = get_standard_gate_name_mapping()
        self._steps = Memo(self._translate)

    def _step(self, operation: Any, qubits: tuple[int, ...]) -> Any:
        from qiskit.circuit import CircuitInstruction

        on, name = tuple(map(self._index, qubits)), operation.name
        if max(on) >= len(self._qubits):
            raise ValueError(f"it has no qubit {max(qubits)}")
        if self._target is not None and name != "barrier":
            # IQM lists each CZ in one direction, but takes both.
            ways = (on, on[::-1]) if name == "cz" and "r" in self._target else (on,)
            if not any(self._target.instruction_supported(name, way) for way in ways):
                raise ValueError(f"it has no {name} on {' and '.join(map(str, qubits))}")
        return CircuitInstruction(operation, [self._qubits[i] for i in on])

    def _delay(self, nanoseconds: int) -> Any:
        from qiskit.circuit import Delay

        if (target := self._target) is None or not target.dt:
            return Delay(nanoseconds, "ns")
        # IBM's own check lets a misaligned delay through, and the readout is then nonsense.
        grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
        samples = nanoseconds * 1e-9 / target.dt
        if abs(samples - grid * round(samples / grid)) > 1e-3:
            raise ValueError(f"a wait of {nanoseconds} ns is off its time grid")
        return Delay(round(samples), "dt")

    def _translate(self, op: Op) -> list[Any]:
        from qiskit.circuit import Barrier

        if op.name == "wait":
            delay = self._delay(wait_ns(op))
            return [self._step(delay, (q,)) for q in op.qubits]
        if op.name == "phxz":
            turns = Op("r", op.qubits, op.params[:2]), Op("rz", op.qubits, op.params[2:])
            return [step for turn in turns for step in self._translate(turn)]
        if op.name == "barrier":
            return [self._step(Barrier(len(op.qubits)), op.qubits)]
        return [self._step(self._gates[op.name].base_class(*op.params), op.qubits)]

    def write(self, plan: Plan, circuit_id: str) -> Any:
        from qiskit import ClassicalRegister, QuantumCircuit

        ours = scheduled(plan, circuit_id)
        bits = ClassicalRegister(len(ours.measured), ours.id)
        circuit = QuantumCircuit(self._qubits, bits, name=ours.id)
        for layer in ours.layers:
            for op in layer:
                for step in self._steps[op]:
                    circuit._append(step)  # Qiskit's documented fast path
        for q, bit in zip(ours.measured, bits, strict=True):
            circuit._append(self._steps[Op("measure", (q,))][0].replace(clbits=[bit]))
        return circuit


class OnQiskit(Backend):
    """A machine that takes Qiskit circuits. Without a backend, nothing is known of its chip."""

    def __init__(self, backend: Any, name: str | None = None) -> None:
        self.backend, self.name = backend, name or str(backend.name)
        self.simulator = _is_simulator(self.name, backend)
        self._writers: dict[int, _Writer] = {}

    @cached_property
    def target(self) -> Any:
        """The chip's gates and couplers. A general simulator has none."""
        target = getattr(self.backend, "target", None)
        return target if target is not None and target.build_coupling_map() else None

    def device(self) -> Device | None:
        return None if self.target is None else device_from(self.backend)

    def indices(self, plan: Plan) -> dict[int, int]:
        """Qiskit's number for each of the chip's qubits."""
        return {q.id: q.id if q.qasm_index is None else q.qasm_index for q in plan.device.qubits}

    def circuit(self, plan: Plan, circuit_id: str) -> Any:
        if id(plan) not in self._writers:
            indices = self.indices(plan)
            width = max(indices.values()) + 1 if self.target is None else self.target.num_qubits
            index = Memo[int, int](lambda q: indices.get(q, width)).__getitem__
            self._writers = {id(plan): _Writer(width, index, self.target)}
        return self._writers[id(plan)].write(plan, circuit_id)


def sampler_text(result: Any) -> str:
    """The shots of a sampler's result in order, under each register's name."""
    registers = dict(item for pub in result for item in pub.data.items())
    shots = {name: [int(s, 2) for s in bits.get_bitstrings()] for name, bits in registers.items()}
    return outcomes_text(max(bits.num_bits for bits in registers.values()), shots)


def backend_text(result: Any, ids: list[str]) -> str:
    """The shots of a backend's result in order, or its counts if it kept no more."""
    outcomes: dict[str, list[int] | dict[int, int]] = {}
    for i, circuit in enumerate(ids):
        if result.data(i).get("memory"):
            strings = result.get_memory(i)
            outcomes[circuit] = [int(bits, 2) for bits in strings]
        else:
            strings = result.get_counts(i)
            outcomes[circuit] = {int(bits, 2): int(count) for bits, count in strings.items()}
    return outcomes_text(max(map(len, strings)), outcomes)


class QiskitSampler(OnQiskit, Local):
    """A V2 sampler."""

    def __init__(self, sampler: Any) -> None:
        backend = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        super().__init__(backend, None if backend else type(sampler).__name__)
        self.sampler, self.simulator = sampler, self.simulator or _is_simulator("", sampler)

    def indices(self, plan: Plan) -> dict[int, int]:
        if type(self.sampler).__name__ != "StatevectorSampler":
            return super().indices(plan)
        # It would hold every idle qubit of the chip in its state.
        routes = (block.route.touched for setting in plan.settings for block in setting.blocks)
        return {q: i for i, q in enumerate(sorted(set(plan.qubits).union(*routes)))}

    def run(self, circuits: Circuits, shots: int) -> str:
        return sampler_text(self.sampler.run(list(circuits.values()), shots=shots).result())


class QiskitBackend(OnQiskit, Local):
    """A backend with its own `run`."""

    def run(self, circuits: Circuits, shots: int) -> str:
        job = self.backend.run(list(circuits.values()), shots=shots, memory=True)
        return backend_text(job.result(), list(circuits))
