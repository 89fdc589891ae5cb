"""A profile from an Amazon Braket capability document, the public source for IQM and Rigetti."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from ghzsense.devices.calibration import (
    Edge,
    Fields,
    duration,
    infidelity,
    readout,
    section,
    time_us,
)
from ghzsense.devices.from_rigetti import from_isa
from ghzsense.devices.generated import MAX_ALL_TO_ALL
from ghzsense.devices.lattice import lattice_chip

_RIGETTI_GATES = ("cz", "iswap", "xy", "cphase")


def _qubit(q: int, standard: Mapping[str, Any], own: Mapping[str, Any]) -> Fields:
    """The maker's `own` section gives the echo time, and whatever the `standard` one lacks."""
    listed = standard.get("oneQubitFidelity") or ()
    values = {entry["fidelityType"]["name"]: entry.get("fidelity") for entry in listed}

    def lifetime(name: str) -> float | None:
        entry = section(standard, name)
        return time_us(entry.get("value"), entry.get("unit", "s")) or duration(own.get(name), 1e6)

    return {
        "id": q,
        "t1_us": lifetime("T1"),
        # The T2 of both IQM and Rigetti is measured without an echo.
        "t2_star_us": lifetime("T2"),
        "t2_us": lifetime("T2_echo"),
        **readout(
            # Despite the field's name, these two are errors.
            values.get("READOUT_ERROR_0_TO_1", own.get("readout_error_0_to_1")),
            values.get("READOUT_ERROR_1_TO_0", own.get("readout_error_1_to_0")),
            infidelity(values.get("READOUT"), own.get("fRO")),
        ),
        # Our pulses run together, so the simultaneous benchmark comes first.
        "gate_error": infidelity(
            values.get("SIMULTANEOUS_RANDOMIZED_BENCHMARKING"),
            values.get("RANDOMIZED_BENCHMARKING"),
            own.get("f1Q_simultaneous_RB"),
            own.get("f1QRB"),
        ),
    }


def _fidelities(pair: Edge, standard: Mapping[str, Any], own: Mapping[str, Any]) -> Fields:
    """The fidelities that are listed for each gate of a pair."""
    found: Fields = defaultdict(list)
    for key in ("{}-{}".format(*pair), "{1}-{0}".format(*pair)):
        for entry in section(standard, key, "twoQubitGateFidelity"):
            found[re.sub("[^a-z0-9]+", "_", entry["gateName"].lower())] += [entry.get("fidelity")]
        for gate in _RIGETTI_GATES:
            if (name := f"f{gate.upper()}") in section(own, key):
                found[gate].append(own[key][name])
    found.pop("two_qubit_clifford", None)
    return found


def _layout(paradigm: Mapping[str, Any]) -> tuple[set[int], list[Edge]]:
    neighbours = section(paradigm["connectivity"], "connectivityGraph")
    edges = [(int(j), int(k)) for j, others in neighbours.items() for k in others]
    ids = {*map(int, neighbours), *(k for _, k in edges)}
    if paradigm["connectivity"].get("fullyConnected"):
        ids = ids or set(range(min(paradigm["qubitCount"], MAX_ALL_TO_ALL)))
        edges = list(combinations(ids, 2))
    return ids, sorted({(min(edge), max(edge)) for edge in edges})


def from_braket(data: Mapping[str, Any]) -> Fields:
    """The fields of a profile. IQM's and Rigetti's chips are set up for their own clouds.

    Braket's limits on shots are left out, since the circuits cannot run there.
    """
    header = section(data, "braketSchemaHeader").get("name", "")
    vendor = next((maker for maker in ("iqm", "rigetti") if f".{maker}." in header), "braket")
    date = {"calibrated": str(section(data, "service").get("updatedAt") or "")[:10] or None}
    one, two = (section(data, "standardized", f"{n}QubitProperties") for n in ("one", "two"))
    own = section(data, "provider", "properties") or section(data, "provider", "specs")
    if "architecture" in own and not one:
        return from_isa(own) | date
    own_one, own_two = (
        section(own, "one_qubit") or section(own, "1Q"),
        section(own, "two_qubit") or section(own, "2Q"),
    )
    ids, pairs = _layout(data["paradigm"])
    qubits = [
        _qubit(q, section(one, str(q)), section(own_one, str(q)))
        for q in sorted(ids | set(map(int, one)))
    ]
    listed = {pair: _fidelities(pair, two, own_two) for pair in pairs}
    if vendor == "braket":
        best = {
            pair: found.get("cz") or next(iter(found.values()), ())
            for pair, found in listed.items()
        }
        couplers = [{"qubits": pair, "gate_error": infidelity(*best[pair])} for pair in pairs]
        return {"vendor": vendor, "qubits": qubits, "couplers": couplers, **date}
    native = [gate.lower() for gate in data["paradigm"].get("nativeGateSet") or ()]
    native = native or [gate for found in listed.values() for gate in found] or ["cz"]
    usual = next((gate for gate in _RIGETTI_GATES if gate in native), "other")
    errors: dict[str, dict[Edge, float | None]] = defaultdict(dict)
    for pair, found in listed.items():
        if "cz" not in native:
            found.pop("cz", None)
        for gate, fidelities in (found or {usual: ()}).items():
            errors[gate][pair] = infidelity(*fidelities)
    return lattice_chip(vendor, qubits, errors) | date
