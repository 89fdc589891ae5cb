"""A profile from a Qiskit backend or Target, read by its attributes without importing Qiskit."""

import re
from fractions import Fraction
from itertools import permutations
from math import ceil, lcm
from typing import Any

from ghzsense.devices import from_ibm
from ghzsense.devices.calibration import (
    SAFE_WAIT_STEP_NS,
    Fields,
    GateErrors,
    assemble,
    couplers_from,
    duration,
    readout,
    scaled,
    typical,
)
from ghzsense.devices.lattice import lay_out
from ghzsense.errors import InputError
from ghzsense.model.device import Device, GateSet, two_qubit_gate

# Each gate set's one-qubit gates. The first is the pulse that gives a qubit's error.
_ONE_QUBIT_GATES: dict[GateSet, tuple[str, ...]] = {
    "sx_cz": ("sx", "rz", "x"),
    "sx_ecr": ("sx", "rz", "x"),
    "sx_cx": ("sx", "rz", "x"),
    "prx_cz": ("r",),
    "rx_cz": ("rx", "rz"),
    "standard": ("x", "h", "y", "z", "s", "sdg"),
}


def _gate_set(target: Any, where: str) -> GateSet:
    """The first set that the target has, or else the first whose one-qubit gates it has."""
    names = set(target.operation_names)
    sets = [gates for gates, needed in _ONE_QUBIT_GATES.items() if names.issuperset(needed)]
    if not sets:
        raise InputError(
            f"{where}: its gates ({', '.join(sorted(names))}) hold no set that ghzsense compiles "
            "to. Choose a backend with rz, sx and x, with rz and rx, or with r."
        )
    return next((gates for gates in sets if two_qubit_gate(gates) in names), sets[0])


def _wait_step_ns(target: Any) -> int:
    """The least whole number of nanoseconds that keeps both pulses and readout aligned."""
    if not target.dt:
        return 1
    dt_ns = Fraction(target.dt * 1e9).limit_denominator(1000)
    samples = lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    step = (samples * dt_ns).numerator
    return step * max(1, ceil(target.min_length * dt_ns / step))


def _report(backend: Any, method: str) -> Any:
    """IBM's backends add `configuration()` and `properties()` to what Qiskit defines."""
    call = getattr(backend, method, None)
    return call() if callable(call) else None


def _field(target: Any, gate: str, qubits: tuple[int, ...], field: str) -> Any:
    properties = target[gate].get(qubits) if gate in target.operation_names else None
    return getattr(properties, field, None)


def _qubit(target: Any, q: int, pulse: str, properties: Any) -> Fields:
    times = target.qubit_properties[q] if target.qubit_properties else None
    listed = properties.qubits[q] if properties and q < len(properties.qubits) else ()
    values = {entry.name: entry.value for entry in listed}
    mean = _field(target, "measure", (q,), "error")
    # A backend drops the gates of a qubit that it knows to be faulty.
    missing = any(
        gate in target.operation_names and None not in target[gate] and (q,) not in target[gate]
        for gate in (pulse, "measure")
    )
    return {
        "id": q,
        "t1_us": duration(getattr(times, "t1", None), 1e6),
        "t2_us": duration(getattr(times, "t2", None), 1e6),
        **readout(values.get("prob_meas1_prep0"), values.get("prob_meas0_prep1"), mean),
        "gate_error": scaled(_field(target, pulse, (q,), "error")),
        "dead": missing or not values.get("operational", True),
    }


def _gate_errors(target: Any, own: str) -> GateErrors:
    """The errors of every two-qubit gate. One that names no qubits runs on all pairs."""
    names = [n for n in target.operation_names if target.operation_from_name(n).num_qubits == 2]
    errors = {}
    for name in [own] if own in names and None in target[own] else sorted(names):
        ways = permutations(range(target.num_qubits), 2) if None in target[name] else target[name]
        errors[name] = {way: scaled(_field(target, name, way, "error")) for way in ways}
    return errors


def _number_as_iqm(qubits: list[Fields], couplers: list[Fields], names: dict[int, str]) -> None:
    """QB7 becomes qubit 7. Its index in Qiskit shifts when another qubit goes out of service."""
    ids = {index: int(name.removeprefix("QB")) for index, name in names.items()}
    for qubit in qubits:
        index = qubit["id"]
        qubit |= {"id": ids[index], "label": names[index], "qasm_index": index}
        # The adapter reports the T2 that is measured without an echo.
        qubit["t2_star_us"] = qubit.pop("t2_us")
    for coupler in couplers:
        # Each CZ is listed in one direction, but the adapter takes both.
        coupler |= {"qubits": sorted(ids[q] for q in coupler["qubits"]), "one_way": False}
    lay_out(qubits, couplers)


def from_qiskit(backend: Any) -> Device:
    """Convert a backend, or a bare Target, which has no ZZ, positions or limits."""
    target = getattr(backend, "target", backend)
    name = str(getattr(backend, "name", None) or "qiskit_target")
    if not target.num_qubits:
        raise InputError(f"{name}: has no fixed qubits. Pass the backend of a real chip.")
    gates = _gate_set(target, name)
    entangler, pulse = two_qubit_gate(gates), _ONE_QUBIT_GATES[gates][0]
    vendor = "ibm" if gates.startswith("sx") else "iqm" if gates == "prx_cz" else "generic"
    if "braket" in type(backend).__module__.lower():
        vendor = "braket"
    elif "delay" not in target.operation_names:
        raise InputError(
            f"{name}: has no delay instruction, so it cannot wait. Choose a backend that has one."
        )
    configuration, properties = _report(backend, "configuration"), _report(backend, "properties")
    qubits = [_qubit(target, q, pulse, properties) for q in range(target.num_qubits)]
    for qubit, position in zip(qubits, getattr(configuration, "coords", None) or (), strict=False):
        qubit["position"] = position
    # A coupler that the target has dropped as faulty is still there, with its ZZ.
    wired = getattr(configuration, "coupling_map", None) or ()
    couplers = couplers_from(_gate_errors(target, entangler), gates, wired)
    from_ibm.add_zz(couplers, map(vars, getattr(properties, "general", ())), gates)
    if names := getattr(target, "iqm_idx_to_component", None):
        if not all(re.fullmatch("QB[0-9]+", component) for component in names.values()):
            raise InputError(
                f"{name}: couples its qubits through a resonator, and ghzsense compiles only for "
                "direct couplers. Choose a chip with a square lattice."
            )
        _number_as_iqm(qubits, couplers, names)

    def typical_ns(gate: str) -> float | None:
        known = target[gate].values() if gate in target.operation_names else ()
        return typical(duration(getattr(p, "duration", None), 1e9) for p in known)

    date = getattr(properties, "last_update_date", None)
    return assemble(
        name,
        name=name,
        source="Converted from a Qiskit target" if target is backend else f"Qiskit backend {name}",
        calibrated=date.date().isoformat() if date else None,
        vendor=vendor,
        gates=gates,
        timing={
            "wait_step_ns": lcm(_wait_step_ns(target), SAFE_WAIT_STEP_NS if vendor == "iqm" else 1),
            "one_qubit_ns": typical_ns(pulse),
            "two_qubit_ns": typical_ns(entangler),
            "readout_ns": typical_ns("measure"),
            "repetition_us": duration(getattr(configuration, "default_rep_delay", None), 1e6),
            "job_overhead_s": from_ibm.JOB_OVERHEAD_S if vendor == "ibm" else None,
        },
        limits={
            "shots_per_circuit": getattr(configuration, "max_shots", None),
            # IBM's configuration still lists 300 circuits a job, which its sampler does not ask.
            "circuits_per_job": None if vendor == "ibm" else getattr(backend, "max_circuits", None),
            "shots_per_job": from_ibm.SHOTS_PER_JOB if vendor == "ibm" else None,
        },
        qubits=qubits,
        couplers=couplers,
    )
