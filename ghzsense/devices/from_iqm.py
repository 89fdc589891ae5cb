"""A profile from IQM's quality metrics."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ghzsense.devices.calibration import Edge, Fields, infidelity, readout, time_us
from ghzsense.devices.lattice import lattice_chip

_FIELD = re.compile(
    r"(?:characterization\.model|metrics\.(?P<test>\w+\.\w+)\.\w+)"
    r"\.(?P<on>\w+)\.(?P<name>\w+)(:.*)?"
)


def _qubit(q: int, values: Mapping[tuple[str, str], Mapping[str, Any]]) -> Fields:
    def value(test: str, name: str) -> Any:
        return values.get((test, name), {}).get("value")

    def lifetime(name: str) -> float | None:
        return time_us(value("", name), values.get(("", name), {}).get("unit") or "s")

    # A circuit's last measurement is the one that is tuned for fidelity, where the chip has two.
    measure = "ssro.measure_fidelity"
    measure = measure if any(test == measure for test, _ in values) else "ssro.measure"
    return {
        "id": q,
        "t1_us": lifetime("t1_time"),
        "t2_us": lifetime("t2_echo_time"),
        "t2_star_us": lifetime("t2_time"),
        **readout(
            value(measure, "error_0_to_1"),
            value(measure, "error_1_to_0"),
            infidelity(value(measure, "fidelity")),
        ),
        "gate_error": infidelity(value("rb.prx", "fidelity"), value("rb.clifford", "fidelity")),
    }


def from_metrics(data: Mapping[str, Any]) -> Fields:
    """The fields of a profile, from a set of observations. Those marked invalid give no value."""
    values: dict[int, dict[tuple[str, str], Any]] = defaultdict(dict)
    errors: dict[Edge, float | None] = {}
    for entry in data["observations"]:
        if not (field := _FIELD.fullmatch(entry["dut_field"])):
            continue
        if re.search("COMP_?R", field["on"]):
            raise ValueError("its qubits are coupled through a resonator, and not directly")
        if not re.fullmatch("QB[0-9]+(__QB[0-9]+)?", field["on"]):
            continue
        q, *other = map(int, re.findall("[0-9]+", field["on"]))
        key, known = (field["test"] or "", field["name"]), {} if entry.get("invalid") else entry
        if not other:
            values[q][key] = known
        elif key == ("irb.cz", "fidelity"):
            errors[q, other[0]] = infidelity(known.get("value"))
        elif key[0] in ("irb.cz", "rb.clifford"):
            errors.setdefault((q, other[0]), None)
    if not errors:
        raise ValueError("no CZ benchmark names a coupler; a calibration set has none")
    ids = sorted({*values, *(q for pair in errors for q in pair)})
    chip = lattice_chip("iqm", [_qubit(q, values[q]) for q in ids], {"cz": errors})
    date = str(data.get("end_timestamp") or data.get("created_timestamp") or "")[:10]
    return {**chip, "name": data.get("dut_label"), "calibrated": date or None}
