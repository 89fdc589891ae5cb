"""A profile from IBM's backend properties, and what all of IBM's descriptions share."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ghzsense.devices.calibration import (
    KHZ,
    SAFE_WAIT_STEP_NS,
    Edge,
    Fields,
    GateErrors,
    both_ways,
    couplers_from,
    readout,
    scaled,
    time_us,
    typical,
)
from ghzsense.model.device import GateSet, two_qubit_gate

# IBM documents both: its limit on the executions in one job, and the time to load a job.
SHOTS_PER_JOB = 10_000_000
JOB_OVERHEAD_S = 2.0
# Only a backend's configuration gives the delay between shots. It is 250 µs but for these sizes.
_REPETITION_US = {120: 4000.0}
_GATE_SETS: tuple[GateSet, ...] = ("sx_cz", "sx_ecr", "sx_cx")
# The gates whose error can stand for that of one pulse, best first.
PULSES = ("sx", "x", "u2", "rx", "id")


def add_zz(couplers: list[Fields], general: Iterable[Mapping[str, Any]], gates: GateSet) -> None:
    """Give the couplers the ZZ that the properties list.

    IBM names a ZZ by both ids run together: zz_717 is 7 and 17, or 71 and 7. A name that fits two
    couplers is left unknown, and so is a zero, which stands for "not measured".
    """
    # On chips with fixed couplings, which run ECR or CX, IBM lists minus E11 − E10 − E01 + E00.
    # Their frequencies and couplings show that. CZ chips list none, so their sign stays as it is.
    sign = 1 if gates.endswith("cz") else -1
    meanings: dict[str, list[Fields]] = defaultdict(list)
    for coupler in couplers:
        j, k = coupler["qubits"]
        for name in {f"zz_{j}{k}", f"zz_{k}{j}", f"zz_{j}_{k}", f"zz_{k}_{j}"}:
            meanings[name].append(coupler)
    for entry in general:
        khz, meant = KHZ.get(str(entry.get("unit")).lower()), meanings[entry["name"]]
        if entry.get("value") and khz and len(meant) == 1:
            meant[0]["zz_khz"] = scaled(entry["value"], sign * khz)


def _gateless(
    general: Iterable[Mapping[str, Any]], couplers: list[Fields], size: int
) -> list[Edge]:
    """The couplers that are named only by their ZZ, where the name can be read in just one way."""
    known, found = {frozenset(coupler["qubits"]) for coupler in couplers}, []
    for entry in general:
        if match := re.fullmatch("zz_([0-9]{2,8})", entry["name"]):
            cuts = [(match[1][:i], match[1][i:]) for i in range(1, len(match[1]))]
            ids = [(int(j), int(k)) for j, k in cuts if f"{int(j)}{int(k)}" == match[1]]
            pairs = [(j, k) for j, k in ids if j != k and max(j, k) < size]
            if len(pairs) == 1 and frozenset(pairs[0]) not in known:
                found += pairs
    return found


def ibm_qubit(q: int, values: Mapping[str, Any]) -> Fields:
    """A qubit from values under IBM's names, with times in µs and a pulse's error by its name."""
    return {
        "id": q,
        "t1_us": values.get("T1"),
        "t2_us": values.get("T2"),
        **readout(*map(values.get, ("prob_meas1_prep0", "prob_meas0_prep1", "readout_error"))),
        "gate_error": next((scaled(values[gate]) for gate in PULSES if values.get(gate)), None),
        "dead": not values.get("operational", True),
    }


def ibm_chip(
    qubits: list[Fields], errors: GateErrors, lengths_us: Mapping[str, list[float | None]]
) -> Fields:
    """The fields of a profile. `lengths_us` is by gate, or "measure"."""
    gates = next((s for s in _GATE_SETS if errors.get(two_qubit_gate(s))), _GATE_SETS[0])

    def typical_ns(*names: str) -> float | None:
        known = (typical(lengths_us.get(name, ())) for name in names)
        return scaled(next(filter(None, known), None), 1e3)

    return {
        "vendor": "ibm",
        "gates": gates,
        "timing": {
            "wait_step_ns": SAFE_WAIT_STEP_NS,
            "one_qubit_ns": typical_ns(*PULSES),
            "two_qubit_ns": typical_ns(two_qubit_gate(gates), "two_qubit"),
            "readout_ns": typical_ns("measure"),
            "repetition_us": _REPETITION_US.get(len(qubits), 250.0),
            "job_overhead_s": JOB_OVERHEAD_S,
        },
        "limits": {"shots_per_job": SHOTS_PER_JOB},
        "qubits": qubits,
        "couplers": couplers_from({**errors, "cz": both_ways(errors.get("cz", {}))}, gates),
    }


def _values(entries: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Each value by its name, with times in µs."""
    return {
        entry["name"]: time_us(entry.get("value"), entry["unit"])
        if entry["name"] in ("T1", "T2", "readout_length", "gate_length")
        else entry.get("value")
        for entry in entries
    }


def from_properties(data: Mapping[str, Any]) -> Fields:
    """The fields of a profile, from `backend.properties().to_dict()`."""
    values = [_values(entries) for entries in data["qubits"]]
    errors: dict[str, dict[Edge, float | None]] = defaultdict(dict)
    lengths_us = defaultdict(list, measure=[qubit.get("readout_length") for qubit in values])
    for entry in data["gates"]:
        gate, qubits, listed = entry["gate"], entry["qubits"], _values(entry["parameters"])
        error = listed.get("gate_error") if listed.get("operational", True) else 1
        if not set(qubits) <= set(range(len(values))):
            raise ValueError(f"a {gate} gate is on qubits {qubits}, which are not all listed")
        lengths_us[gate].append(listed.get("gate_length"))
        if len(qubits) == 2:
            errors[gate][qubits[0], qubits[1]] = scaled(error or None)
        elif gate in PULSES:
            values[qubits[0]][gate] = error
        elif gate == "measure":
            values[qubits[0]].setdefault("readout_error", error)
    chip = ibm_chip([ibm_qubit(q, qubit) for q, qubit in enumerate(values)], errors, lengths_us)
    general = data.get("general") or ()
    chip["couplers"] += couplers_from(
        {}, chip["gates"], _gateless(general, chip["couplers"], len(values))
    )
    chip["couplers"].sort(key=lambda coupler: sorted(coupler["qubits"]))
    add_zz(chip["couplers"], general, chip["gates"])
    date = re.search(r"\d{4}-\d\d-\d\d", str(data.get("last_update_date")))
    return {**chip, "name": data.get("backend_name"), "calibrated": date and date[0]}
