"""A profile from a Qiskit backend or Target, read by its attributes without importing Qiskit."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from math import ceil, lcm
from typing import Any

from ghzsense.devices.calibration import SAFE_WAIT_STEP_NS, assemble, duration, scaled, typical
from ghzsense.devices.lattice import lay_out
from ghzsense.errors import InputError
from ghzsense.model.device import Device, GateSet

# Each gate set, its two-qubit gate, the pulse that gives a qubit's error, and what else it needs.
_GATE_SETS: tuple[tuple[GateSet, str, str, set[str]], ...] = (
    ("sx_cz", "cz", "sx", {"rz", "x"}),
    ("sx_ecr", "ecr", "sx", {"rz", "x"}),
    ("sx_cx", "cx", "sx", {"rz", "x"}),
    ("prx_cz", "cz", "r", set()),
    ("rx_cz", "cz", "rx", {"rz"}),
    ("standard", "cx", "x", {"h", "y", "z", "s", "sdg"}),
)
_KHZ = {"GHz": 1e6, "MHz": 1e3, "kHz": 1.0, "Hz": 1e-3}
_IBM_SHOTS_PER_JOB = 10_000_000
_IBM_JOB_OVERHEAD_S = 2.0

Pair = tuple[int, int]


def _gate_set(target: Any, where: str) -> tuple[GateSet, str, str]:
    names = set(target.operation_names)
    for gates, entangler, pulse, others in _GATE_SETS:
        if {entangler, pulse, *others} <= names:
            return gates, entangler, pulse
    raise InputError(
        f"{where}: its gates ({', '.join(sorted(names))}) hold no set that ghzsense compiles to. "
        "Convert its coupling map, as a list of edges, to get standard gates."
    )


def _wait_step_ns(target: Any) -> int:
    """The least whole number of nanoseconds that keeps both pulses and readout aligned."""
    if not target.dt:
        return 1
    dt_ns = Fraction(target.dt * 1e9).limit_denominator(1000)
    samples = lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    step = (samples * dt_ns).numerator
    return step * max(1, ceil(target.min_length * dt_ns / step))


def _zz_khz(general: Iterable[Any], pairs: Iterable[Pair]) -> dict[Pair, float | None]:
    """IBM names a ZZ by both ids run together: zz_717 is 7 and 17, or 71 and 7."""
    meanings: dict[str, set[Pair]] = defaultdict(set)
    for j, k in pairs:
        for name in (f"zz_{j}{k}", f"zz_{k}{j}", f"zz_{j}_{k}", f"zz_{k}_{j}"):
            meanings[name].add((j, k))
    found = {}
    for entry in general:
        # Exactly zero stands for "not measured". A name that fits two couplers is left unknown.
        if entry.value and entry.unit in _KHZ and len(meanings[entry.name]) == 1:
            (pair,) = meanings[entry.name]
            found[pair] = scaled(entry.value, _KHZ[entry.unit])
    return found


def _report(backend: Any, method: str) -> Any:
    """IBM's backends add `configuration()` and `properties()` to what Qiskit defines."""
    call = getattr(backend, method, None)
    return call() if callable(call) else None


def _field(target: Any, gate: str, qubits: tuple[int, ...], field: str) -> Any:
    properties = target[gate].get(qubits) if gate in target.operation_names else None
    return getattr(properties, field, None)


def _qubit(target: Any, q: int, pulse: str, properties: Any) -> dict[str, Any]:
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
        "readout_0_to_1": scaled(values.get("prob_meas1_prep0", mean)),
        "readout_1_to_0": scaled(values.get("prob_meas0_prep1", mean)),
        "gate_error": scaled(_field(target, pulse, (q,), "error")),
        "dead": missing or not values.get("operational", True),
    }


def _couplers(
    target: Any, entangler: str, configuration: Any, properties: Any
) -> list[dict[str, Any]]:
    count = target.num_qubits
    directed = set(target[entangler])
    if None in directed:
        directed = {(j, k) for j in range(count) for k in range(count) if j != k}
    # A coupler that the target has dropped as faulty is still there, with its ZZ.
    wired = [*directed, *(getattr(configuration, "coupling_map", None) or ())]
    pairs = sorted({(min(edge), max(edge)) for edge in wired})
    zz_khz = _zz_khz(getattr(properties, "general", ()), pairs)
    if entangler in ("cx", "ecr"):  # IBM lists minus E11 − E10 − E01 + E00 for these chips
        zz_khz = {pair: zz and -zz for pair, zz in zz_khz.items()}
    couplers = []
    for pair in pairs:
        errors = {
            way: scaled(_field(target, entangler, way, "error"))
            for way in (pair, pair[::-1])
            if way in directed
        }
        working = [way for way, error in errors.items() if error != 1]
        couplers.append(
            {
                "qubits": (working or [*errors, pair])[0],
                "one_way": len(working or errors) == 1,
                "gate_error": max(
                    (e for way in working or errors if (e := errors[way]) is not None), default=None
                ),
                "zz_khz": zz_khz.get(pair),
                "dead": not working,
            }
        )
    return couplers


def _number_as_iqm(
    qubits: list[dict[str, Any]], couplers: list[dict[str, Any]], names: dict[int, str]
) -> None:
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
    gates, entangler, pulse = _gate_set(target, name)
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
    couplers = _couplers(target, entangler, configuration, properties)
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
            "job_overhead_s": _IBM_JOB_OVERHEAD_S if vendor == "ibm" else None,
        },
        limits={
            "shots_per_circuit": getattr(configuration, "max_shots", None),
            "circuits_per_job": None if vendor == "ibm" else getattr(backend, "max_circuits", None),
            "shots_per_job": _IBM_SHOTS_PER_JOB if vendor == "ibm" else None,
        },
        qubits=qubits,
        couplers=couplers,
    )
