"""Cirq circuits, for Google's chips and for Cirq's simulators."""

from functools import cache, lru_cache
from math import pi
from typing import TYPE_CHECKING

from ghzsense.compiler.circuit import Circuit, Layer, Memo
from ghzsense.compiler.gates import unitary
from ghzsense.compiler.native import compile_probe
from ghzsense.devices.cirq_qubits import cirq_qubits
from ghzsense.export.common import find_probe, wait_ns
from ghzsense.model.plan import Plan

if TYPE_CHECKING:
    import cirq

# Cirq's optimisers delete a wait unless this is in their `tags_to_ignore`.
WAIT_TAG = "no_compile"


@cache
def _gate(name: str, params: tuple[float, ...]) -> "cirq.Gate":
    import cirq

    turns = [angle / pi for angle in params]
    if name == "phxz":
        x, axis, z = turns
        return cirq.PhasedXZGate(x_exponent=x, axis_phase_exponent=axis, z_exponent=z)
    if name == "r":
        return cirq.PhasedXPowGate(exponent=turns[0], phase_exponent=turns[1])
    if name in ("rx", "rz"):
        return (cirq.X if name == "rx" else cirq.Z) ** turns[0]
    if name == "ecr":
        return cirq.MatrixGate(unitary("ecr"), name="ECR")
    if name in ("sx", "sdg"):
        return cirq.X**0.5 if name == "sx" else cirq.S**-1
    return getattr(cirq, name.upper())


@lru_cache(maxsize=1 << 14)
def _operation(name: str, params: tuple[float, ...], *qubits: "cirq.Qid") -> "cirq.Operation":
    return _gate(name, params).on(*qubits)


def _moment(layer: Layer, qubits: "dict[int, cirq.Qid]") -> "cirq.Moment":
    import cirq

    first = layer[0]
    if first.name in ("wait", "barrier"):
        nanos = wait_ns(first) if first.name == "wait" else 0
        ops = [cirq.wait(*(qubits[q] for q in first.qubits), nanos=nanos).with_tags(WAIT_TAG)]
    else:
        ops = [_operation(name, params, *(qubits[q] for q in on)) for name, on, params in layer]
    return cirq.Moment.from_ops(*ops)


def _moments(circuit: Circuit, qubits: "dict[int, cirq.Qid]") -> "list[cirq.Moment]":
    """Cirq has no barrier, and moments need none to stay in step. Only in a zero-wait reference
    does a wait of zero stand for one, lest an optimiser cancel the preparation and its inverse."""
    moments = Memo[Layer, "cirq.Moment"](lambda layer: _moment(layer, qubits))
    names = ["start", *(layer[0].name for layer in circuit.layers), "measure"]
    return [
        moments[layer]
        for before, layer, after in zip(names, circuit.layers, names[2:], strict=False)
        if layer[0].name != "barrier" or not {before, after} & {"wait", "measure"}
    ]


def to_cirq(plan: Plan, circuit_id: str) -> "cirq.Circuit":
    """One circuit for Cirq, in the chip's native gates.

    Args:
        plan: The plan.
        circuit_id: One of `plan.probes`.

    Returns:
        The circuit, on `GridQubit`s for a Google chip and on `LineQubit`s for any other. Each wait
        is one `cirq.WaitGate` on all the qubits. The one measurement has the key `circuit_id`, and
        its column i holds `plan.qubits[i]`.

    Raises:
        InputError: If the plan has no such circuit, or the chip cannot make its wait.

    >>> import ghzsense
    >>> plan = ghzsense.make_plan("line-2", design="pairs")
    >>> sorted(to_cirq(plan, next(iter(plan.probes))).all_qubits())
    [cirq.LineQubit(0), cirq.LineQubit(1)]
    """
    import cirq

    circuit = compile_probe(plan, find_probe(plan, circuit_id))
    qubits = cirq_qubits(plan.device)
    measure = cirq.measure(*(qubits[q] for q in circuit.measured), key=circuit.id)
    return cirq.Circuit.from_moments(*_moments(circuit, qubits), measure)


def to_cirq_json(plan: Plan, circuit_id: str) -> str:
    """What `cirq.read_json` turns back into the circuit."""
    import cirq

    return f"{cirq.to_json(to_cirq(plan, circuit_id), indent=None, separators=(',', ':'))}\n"
