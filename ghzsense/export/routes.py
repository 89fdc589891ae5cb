"""Which formats reach which chips with their waits intact."""

from ghzsense.errors import InputError
from ghzsense.model.device import Device

FORMATS = ("qasm3", "cirq", "quil", "csv")

_NO_WAIT_ON_BRAKET = "Amazon Braket has no delay at gate level, so the waits would be dropped"
_REFUSED = {
    ("iqm", "cirq"): "IQM's Cirq adapter has no wait",
    ("rigetti", "qasm3"): f"Rigetti takes OpenQASM by way of Braket, and {_NO_WAIT_ON_BRAKET}",
}
_ADVICE = {
    "qasm3": "Submit the circuits as they are: no transpiling, dynamical decoupling or twirling. "
    f"{_NO_WAIT_ON_BRAKET} there.",
    "cirq": "Load each file with cirq.read_json and submit it as it is. Cirq's optimisers and its "
    "to_qasm drop the waits.",
    "quil": "Submit the programs without quilc, which rejects DELAY.",
    "csv": "Run the rows in order. docs/vendors.md gives the sequence that a row stands for.",
}


def check_route(device: Device, format: str) -> None:
    """Refuse an unknown format, and one whose waits would never reach the chip."""
    if format == "braket" or (device.vendor == "braket" and format in FORMATS[:-1]):
        raise InputError(
            f"Cannot export for Braket: {_NO_WAIT_ON_BRAKET}. Use the chip maker's own cloud"
            + (
                ', and plan from a profile with "vendor": "generic".'
                if device.vendor == "braket"
                else f", with --format {device.export_format}."
            )
        )
    if format not in FORMATS:
        raise InputError(f"Unknown format {format!r}. Choose from {', '.join(FORMATS)}.")
    if reason := _REFUSED.get((device.vendor, format)):
        raise InputError(
            f"Cannot export {format} for {device.name}: {reason}. "
            f"Use --format {device.export_format}."
        )


def advice(device: Device, format: str) -> str:
    """What to know before submitting."""
    text = _ADVICE[format]
    moved = [q for q in device.qubits if q.qasm_index not in (None, q.id)]
    if format == "qasm3" and moved:
        text += f" The files use Qiskit's numbers: qubit {moved[0].id} is ${moved[0].qasm_index}."
    if format == "qasm3" and device.vendor == "iqm":
        text += (
            " Pass the manifest's qubit_names as qubit_index_to_name, and set "
            "max_circuit_duration_over_t2 to 0: see docs/vendors.md."
        )
    return text
