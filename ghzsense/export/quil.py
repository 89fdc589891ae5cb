"""Native Quil with Quil-T waits, for Rigetti. It must bypass quilc, which rejects DELAY."""

from functools import lru_cache

from ghzsense.compiler.circuit import Memo, Op
from ghzsense.export.common import layer_text, over_pi, scheduled, wait_ns
from ghzsense.model.plan import Plan

_ANGLES = {"1/2": "pi/2", "1": "pi", "-1/2": "-pi/2"}


def _gate(op: Op) -> str:
    angles = "".join(f"({_ANGLES[str(over_pi(angle))]})" for angle in op.params)
    return f"{op.name.upper()}{angles} {' '.join(map(str, op.qubits))}\n"


_GATES = Memo(_gate)


@lru_cache(maxsize=256)
def _fence(op: Op) -> str:
    if op.name == "barrier":
        return f"FENCE {' '.join(map(str, op.qubits))}\n"
    # A DELAY on several qubits idles only the frames that they share.
    seconds = f"{wait_ns(op) / 1e9:.9f}"
    return "".join(f"DELAY {q} {seconds}\n" for q in op.qubits)


def to_quil(plan: Plan, circuit_id: str) -> str:
    """The circuit in RX, RZ and CZ. Bit i of the region `circuit_id` holds `plan.qubits[i]`."""
    # With no compiler behind us, the gates must be Rigetti's whatever the profile says.
    circuit = scheduled(plan, circuit_id, "rx_cz")
    return "".join(
        [
            f"DECLARE {circuit.id} BIT[{len(circuit.measured)}]\n",
            *(layer_text(layer, _GATES, _fence) for layer in circuit.layers),
            *(f"MEASURE {q} {circuit.id}[{i}]\n" for i, q in enumerate(circuit.measured)),
        ]
    )
