"""A profile from a Cirq device, and from a `cirq_google.Calibration` if there is one."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from ghzsense.devices.calibration import assemble, duration, scaled
from ghzsense.errors import InputError
from ghzsense.model.device import Device

# Google documents about 40 µs for a whole circuit. The rest is for gates and readout.
GOOGLE_MAX_WAIT_US = 36.0

_CZ = "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"
_PULSE = "single_qubit_rb_pauli_error_per_gate"


def _metric(calibration: Any, name: str, *qubits: Any) -> float | None:
    table = calibration.get(name) or {}
    values = table.get(qubits) or table.get(qubits[::-1])
    return values[0] if values else None


def _qubit(calibration: Any, qubit: Any) -> dict[str, Any]:
    def readout(state: str) -> float | None:
        together = _metric(calibration, f"parallel_{state}_error", qubit)
        return scaled(together or _metric(calibration, f"single_qubit_{state}_error", qubit))

    return {
        "t1_us": duration(_metric(calibration, "single_qubit_idle_t1_micros", qubit), 1),
        "readout_0_to_1": readout("p00"),
        "readout_1_to_0": readout("p11"),
        # A Pauli error becomes an average infidelity by the factor d / (d + 1).
        "gate_error": scaled(_metric(calibration, _PULSE, qubit), 2 / 3),
    }


def _cz_error(calibration: Any, a: Any, b: Any) -> float | None:
    """A benchmarking cycle also holds one pulse on each qubit."""
    cycle = _metric(calibration, _CZ, a, b)
    if cycle is None:
        return None
    pulses = sum(_metric(calibration, _PULSE, q) or 0.0 for q in (a, b))
    return scaled(cycle - pulses if cycle > pulses else cycle, 4 / 5)


def _timing(metadata: Any, gates: dict[str, Any]) -> dict[str, float | None]:
    durations = getattr(metadata, "gate_durations", None) or {}
    return {
        field: duration(time.total_nanos(), 1)
        for field, gate in gates.items()
        for family, time in durations.items()
        if gate in family
    }


def from_cirq(device: Any, calibration: Any, name: str) -> Device:
    """LineQubits keep their numbers. GridQubits are numbered from 0, row by row."""
    import cirq

    metadata = device.metadata
    qids = sorted(metadata.qubit_set) if metadata is not None else []
    grid = all(isinstance(q, cirq.GridQubit) for q in qids)
    if not qids or not (grid or all(isinstance(q, cirq.LineQubit) for q in qids)):
        raise InputError(
            f"{name}: its metadata lists no GridQubits or LineQubits. "
            "Convert its coupling graph, as a networkx graph or a list of edges."
        )
    pulse = cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0.5, axis_phase_exponent=0.5)
    wait = cirq.WaitGate(cirq.Duration(nanos=1))
    gateset = getattr(metadata, "gateset", None)
    for gate, called in ((pulse, "PhasedXZGate"), (wait, "WaitGate")):
        if gateset is not None and gate not in gateset:
            raise InputError(f"{name}: has no {called}, which probes need. Choose another device.")
    others = {"iswap": cirq.ISWAP, "sqrt_iswap": cirq.SQRT_ISWAP}
    other_gate = None
    if gateset is not None and cirq.CZ not in gateset:
        other_gate = next((called for called, gate in others.items() if gate in gateset), "other")
    calibration = {} if calibration is None else calibration
    if not isinstance(calibration, Mapping):
        raise InputError(
            f"Expected a cirq_google.Calibration, got a {type(calibration).__name__}. "
            "Pass the result of processor.get_current_calibration()."
        )
    # A calibration may lack a few faulty qubits. One that differs in half is of another chip.
    measured = {q for table in calibration.values() for key in table for q in key}
    if calibration and len(measured - set(qids)) + len(set(qids) - measured) > len(qids) / 2:
        raise InputError(f"{name}: the calibration is of other qubits. Pass this device's own.")

    ids = {q: i if grid else q.x for i, q in enumerate(qids)}
    places = {q: {"label": str(q), "position": (q.col, q.row)} if grid else {} for q in qids}
    pairs = sorted({tuple(sorted(edge)) for edge in metadata.nx_graph.edges})
    timestamp_ms = getattr(calibration, "timestamp", 0)
    readout = cirq.MeasurementGate(1, key="m")
    return assemble(
        name,
        name=name,
        source="Converted from a Cirq device",
        calibrated=f"{datetime.fromtimestamp(timestamp_ms / 1e3, UTC):%Y-%m-%d}"
        if timestamp_ms
        else None,
        vendor="google" if grid else "generic",
        gates="phxz_cz",
        timing={
            **_timing(
                metadata, {"one_qubit_ns": pulse, "two_qubit_ns": cirq.CZ, "readout_ns": readout}
            ),
            "max_wait_us": GOOGLE_MAX_WAIT_US if grid else None,
        },
        qubits=[{"id": ids[q], **places[q], **_qubit(calibration, q)} for q in qids],
        couplers=[
            {
                "qubits": (ids[a], ids[b]),
                "gate": other_gate,
                "gate_error": _cz_error(calibration, a, b),
            }
            for a, b in pairs
        ],
    )
