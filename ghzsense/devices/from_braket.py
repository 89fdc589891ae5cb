"""A profile from an Amazon Braket capability document, the public source for IQM and Rigetti."""

from itertools import combinations
from typing import Any

from ghzsense.devices.calibration import SAFE_WAIT_STEP_NS, assemble, duration, scaled
from ghzsense.devices.generated import MAX_ALL_TO_ALL
from ghzsense.devices.lattice import lay_out
from ghzsense.errors import InputError
from ghzsense.model.device import Device

_GATES = {"iqm": "prx_cz", "rigetti": "rx_cz"}
_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}


def _section(data: Any, *path: str) -> Any:
    """What lies at the path, where a missing or null part stands for an empty one."""
    for key in path:
        data = data.get(key) or {}
    return data


def _time_us(entry: dict[str, Any]) -> float | None:
    return duration(entry.get("value"), _US[entry.get("unit", "s").lower()])


def _error(fidelity: float | None) -> float | None:
    return None if fidelity is None else scaled(max(0.0, 1 - fidelity))


def _qubit(q: int, standard: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    listed = standard.get("oneQubitFidelity") or ()
    values = {entry["fidelityType"]["name"]: entry.get("fidelity") for entry in listed}
    readout = _error(values.get("READOUT"))
    # Our gates run together. Exactly 0.5 stands for a benchmark that failed.
    gate = [values.get(f"{kind}RANDOMIZED_BENCHMARKING") for kind in ("SIMULTANEOUS_", "")]
    gate = [f for f in gate if f not in (None, 0.5)] or [f for f in gate if f is not None]
    return {
        "id": q,
        "t1_us": _time_us(_section(standard, "T1")),
        # The standard T2 of both IQM and Rigetti is measured without an echo.
        "t2_star_us": _time_us(_section(standard, "T2")),
        "t2_us": duration(own.get("T2_echo"), 1e6),
        # Despite the field's name, these two are errors.
        "readout_0_to_1": scaled(values.get("READOUT_ERROR_0_TO_1", readout)),
        "readout_1_to_0": scaled(values.get("READOUT_ERROR_1_TO_0", readout)),
        "gate_error": _error(gate[0] if gate else None),
    }


def _couplers(pairs: list[tuple[int, int]], standard: dict[str, Any]) -> list[dict[str, Any]]:
    couplers = []
    for j, k in pairs:
        entry = standard.get(f"{j}-{k}") or standard.get(f"{k}-{j}") or {}
        gates = entry.get("twoQubitGateFidelity") or ()
        cz = next((g.get("fidelity") for g in gates if g["gateName"].upper() == "CZ"), None)
        couplers.append({"qubits": (j, k), "gate_error": _error(cz), "dead": cz == 0.5})
    return couplers


def _fields(data: dict[str, Any], where: str) -> dict[str, Any]:
    header = _section(data, "braketSchemaHeader").get("name", "")
    vendor = next((maker for maker in _GATES if f".{maker}." in header), "braket")
    paradigm = data["paradigm"]
    native = [gate.lower() for gate in paradigm.get("nativeGateSet") or ()]
    if vendor != "braket" and native and "cz" not in native:
        raise InputError(
            f"{where}: the chip has no CZ among its gates ({', '.join(native)}), and ghzsense "
            "compiles to no other. Give its couplers as an edge list, to get standard gates."
        )
    neighbours = _section(paradigm["connectivity"], "connectivityGraph")
    edges = [(int(j), int(k)) for j, others in neighbours.items() for k in others]
    ids = {*map(int, neighbours), *(k for _, k in edges)}
    if paradigm["connectivity"].get("fullyConnected"):
        ids = ids or set(range(min(paradigm["qubitCount"], MAX_ALL_TO_ALL)))
        edges = list(combinations(ids, 2))
    one = _section(data, "standardized", "oneQubitProperties")
    own = _section(data, "provider", "properties", "one_qubit")
    qubits = [
        _qubit(q, _section(one, str(q)), _section(own, str(q)))
        for q in sorted(ids | set(map(int, one)))
    ]
    pairs = sorted({(min(edge), max(edge)) for edge in edges})
    couplers = _couplers(pairs, _section(data, "standardized", "twoQubitProperties"))
    if vendor != "braket":
        lay_out(qubits, couplers)
    if vendor == "iqm":
        for index, qubit in enumerate(qubits):
            qubit |= {"label": f"QB{qubit['id']}", "qasm_index": index}
    # Braket's limits on shots are left out: the circuits cannot run there.
    return {
        "calibrated": str(_section(data, "service").get("updatedAt") or "")[:10] or None,
        "vendor": vendor,
        "gates": _GATES.get(vendor, "standard"),
        "timing": {} if vendor == "braket" else {"wait_step_ns": SAFE_WAIT_STEP_NS},
        "qubits": qubits,
        "couplers": couplers,
    }


def from_braket(data: dict[str, Any], where: str, name: str) -> Device:
    """Convert the parsed document. IQM's and Rigetti's chips are set up for their own clouds."""
    try:
        fields = _fields(data, where)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{where}: not the Braket capabilities of a gate-based chip ({cause[:100]}). "
            "Save AwsDevice(arn).properties.json() again, unchanged."
        ) from None
    return assemble(where, name=name, source="Amazon Braket capability document", **fields)
