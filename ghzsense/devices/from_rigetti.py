"""A profile from Rigetti's instruction set architecture (ISA), as QCS serves it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ghzsense.devices.calibration import Edge, Fields, duration, infidelity, readout
from ghzsense.devices.lattice import lattice_chip


def _measured(isa: Mapping[str, Any]) -> tuple[dict[Any, float], str | None]:
    """Each value by its operation, name and set of qubits, and the date of the latest."""
    values, dates = {}, []
    for operation in [*(isa.get("instructions") or ()), *(isa.get("benchmarks") or ())]:
        for site in operation.get("sites") or ():
            for entry in site.get("characteristics") or ():
                # A simultaneous benchmark has one site, whose entries name their own qubits.
                qubits = frozenset(entry.get("node_ids") or site["node_ids"])
                values[operation["name"], entry["name"], qubits] = entry.get("value")
                dates.append(str(entry.get("timestamp") or "")[:10])
    return values, max(dates, default="") or None


def from_isa(isa: Mapping[str, Any]) -> Fields:
    """The fields of a profile. A qubit or coupler that the instructions leave out is dead."""
    values, date = _measured(isa)
    architecture = isa["architecture"]
    sites = {
        operation["name"]: [tuple(site["node_ids"]) for site in operation.get("sites") or ()]
        for operation in isa.get("instructions") or ()
    }
    wired = [tuple(edge["node_ids"]) for edge in architecture["edges"]]
    if not sites:  # a bare layout, so the family must tell
        sites = {"ISWAP" if architecture.get("family") == "Ankaa" else "CZ": wired}

    def qubit(q: int) -> Fields:
        def value(operation: str, name: str) -> float | None:
            return values.get((operation, name, frozenset([q])))

        return {
            "id": q,
            "t1_us": duration(value("FreeInversionRecovery", "T1"), 1e6),
            "t2_star_us": duration(value("FreeInductionDecay", "T2"), 1e6),
            **readout(None, None, infidelity(value("MEASURE", "fRO"))),
            "gate_error": infidelity(
                value("randomized_benchmark_simultaneous_1q", "fRB"),
                value("randomized_benchmark_1q", "fRB"),
            ),
            "dead": any(sites.get(op) and (q,) not in sites[op] for op in ("RX", "MEASURE")),
        }

    errors: dict[str, dict[Edge, float | None]] = defaultdict(dict)
    for gate, places in sites.items():
        for j, k in (place for place in places if len(place) == 2):
            fidelity = values.get((gate, f"f{gate}", frozenset((j, k))))
            errors[gate.lower()][j, k] = infidelity(fidelity)
    qubits = [qubit(q) for q in sorted(node["node_id"] for node in architecture["nodes"])]
    chip = lattice_chip("rigetti", qubits, errors, wired)
    return {**chip, "name": isa.get("name"), "calibrated": date}
