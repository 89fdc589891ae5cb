"""A profile from the calibration.json of a Qibolab platform."""

from collections.abc import Mapping
from typing import Any

from ghzsense.devices.calibration import Fields, duration, infidelity, readout, scaled, section
from ghzsense.devices.from_graph import number_names


def _value(entry: Mapping[str, Any], name: str) -> Any:
    """Most values come with their error, as a list of two."""
    value = entry.get(name)
    return value[0] if isinstance(value, list | tuple) else value


def from_qibolab(data: Mapping[str, Any]) -> Fields:
    """The fields of a profile, with standard gates. Qibolab gives times in ns."""
    ids = number_names(map(str, data["single_qubits"]))
    qubits = []
    for name, entry in data["single_qubits"].items():
        # Qibolab's readout fidelity is 1 − P(1|0) − P(0|1).
        both_errors = infidelity(section(entry, "readout").get("fidelity"))
        qubits.append(
            {
                "id": ids[str(name)],
                "label": None if str(name).isdecimal() else name,
                "t1_us": duration(_value(entry, "t1"), 1e-3),
                "t2_us": duration(_value(entry, "t2_spin_echo"), 1e-3),
                "t2_star_us": duration(_value(entry, "t2"), 1e-3),
                **readout(None, None, scaled(both_errors, 0.5)),
                "gate_error": infidelity(_value(entry, "rb_fidelity")),
            }
        )
    errors: dict[tuple[int, ...], float | None] = {}
    for pair, entry in section(data, "two_qubits").items():
        ends = tuple(sorted(ids[name] for name in pair.split("-")))
        errors[ends] = errors.get(ends) or infidelity(_value(entry, "cz_fidelity"))
    couplers = [{"qubits": ends, "gate_error": errors[ends]} for ends in sorted(errors)]
    return {"qubits": sorted(qubits, key=lambda qubit: qubit["id"]), "couplers": couplers}
