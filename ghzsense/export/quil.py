"""Native Quil with Quil-T waits, for Rigetti. It must bypass quilc, which rejects DELAY."""

from functools import lru_cache

from ghzsense.compiler.build import build_circuit
from ghzsense.compiler.circuit import Op
from ghzsense.compiler.native import to_native
from ghzsense.export.common import find_probe, over_pi, wait_ns
from ghzsense.model.plan import Plan

_ANGLES = {"1/2": "pi/2", "1": "pi", "-1/2": "-pi/2"}


@lru_cache(maxsize=1 << 14)
def _statement(op: Op) -> str:
    qubits = " ".join(map(str, op.qubits))
    if op.name == "barrier":
        return f"FENCE {qubits}"
    if op.name == "wait":
        # A DELAY on several qubits idles only the frames that they share.
        return "\n".join(f"DELAY {q} {wait_ns(op) / 1e9:.9f}" for q in op.qubits)
    angles = "".join(f"({_ANGLES[str(over_pi(angle))]})" for angle in op.params)
    return f"{op.name.upper()}{angles} {qubits}"


def to_quil(plan: Plan, circuit_id: str) -> str:
    """The circuit in RX, RZ and CZ. Bit i of the region `circuit_id` holds `plan.qubits[i]`."""
    # With no compiler behind us, the gates must be Rigetti's whatever the profile says.
    device = plan.device.model_copy(update={"gates": "rx_cz"})
    circuit = to_native(build_circuit(plan, find_probe(plan, circuit_id)), device)
    lines = [
        f"DECLARE {circuit.id} BIT[{len(circuit.measured)}]",
        *(_statement(op) for layer in circuit.layers for op in layer),
        *(f"MEASURE {q} {circuit.id}[{i}]" for i, q in enumerate(circuit.measured)),
    ]
    return "\n".join(lines) + "\n"
