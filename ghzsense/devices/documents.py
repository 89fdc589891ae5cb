"""Telling which kind of chip description a JSON document is."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ghzsense.devices.calibration import Fields, assemble
from ghzsense.devices.from_braket import from_braket
from ghzsense.devices.from_ibm import from_properties
from ghzsense.devices.from_iqm import from_metrics
from ghzsense.devices.from_qibolab import from_qibolab
from ghzsense.devices.from_rigetti import from_isa
from ghzsense.errors import InputError
from ghzsense.files import check_version, validate
from ghzsense.model.device import FORMAT_VERSION, Device
from ghzsense.wording import quoted, some

_SMALLEST = '{"name": "chip", "qubits": [{"id": 0}, {"id": 1}], "couplers": [{"qubits": [0, 1]}]}'


class _Format(NamedTuple):
    """A vendor's document that is read, known by having all the keys of any one of `keys`."""

    keys: tuple[str, ...]
    convert: Callable[[Any], Fields]
    source: str
    what: str
    made_by: str


_READ = (
    _Format(
        ("paradigm", "braketSchemaHeader"),
        from_braket,
        "Amazon Braket capability document",
        "the Braket capabilities of a gate-based chip",
        "AwsDevice(arn).properties.json()",
    ),
    _Format(
        ("backend_name qubits gates", "last_update_date qubits gates"),
        from_properties,
        "IBM's backend properties",
        "IBM's backend properties",
        "backend.properties().to_dict()",
    ),
    _Format(
        ("architecture instructions", "architecture benchmarks"),
        from_isa,
        "Rigetti's instruction set architecture",
        "Rigetti's ISA",
        "get_instruction_set_architecture(name).json()",
    ),
    _Format(
        ("observations",),
        from_metrics,
        "IQM's quality metrics",
        "IQM's quality metrics of a lattice chip",
        "the quality metric set of such a chip",
    ),
    _Format(
        ("single_qubits",),
        from_qibolab,
        "Qibolab calibration",
        "a Qibolab calibration",
        "the platform's calibration.json",
    ),
)
_IN_PYTHON = "save the profile that ghzsense.device_from({}) returns with ghzsense.save_device"
# Documents that are known and not read: their keys, what they are, and the way in.
_NAMED = (
    (
        ("backend_name basis_gates", "backend_name n_qubits"),
        "IBM's backend configuration, which has no calibration",
        "Give the backend's properties or its calibration table, or "
        + _IN_PYTHON.format("backend"),
    ),
    (
        ("quantum_architecture", "qubits connectivity", "qubits computational_resonators"),
        "IQM's architecture, which has no calibration",
        "Give the chip's quality metrics, or " + _IN_PYTHON.format("backend"),
    ),
    (
        ("calibration_set_id metrics", "quality_metric_set_id metrics"),
        "an older form of IQM's quality metrics",
        "Load the backend with its metrics, and " + _IN_PYTHON.format("backend"),
    ),
    (
        ("1Q 2Q", "isa"),
        "pyQuil's compiler ISA",
        "Give Rigetti's own ISA, from get_instruction_set_architecture(name).json()",
    ),
    (
        ("native_gates",),
        "the parameters of a Qibolab platform",
        "Give the platform's calibration.json",
    ),
    (
        ("cirq_type",),
        "a Cirq object",
        "Load it with cirq.read_json, and " + _IN_PYTHON.format("device, calibration=calibration"),
    ),
    (
        ("nodes links", "nodes edges"),
        "a graph as networkx or pytket saves it",
        "Give its edges as an edge list, or " + _IN_PYTHON.format("graph"),
    ),
    (
        ("device rounds",),
        "the plan of a run",
        "Save its chip with ghzsense.save_device(ghzsense.load_run(RUN)[0].device, FILE)",
    ),
    (
        ("coupling_map", "edges"),
        "a coupling map inside a JSON object",
        "Save the list of pairs alone, such as [[0, 1], [1, 2]], or write a profile",
    ),
)


def _has(data: dict[str, Any], keys: tuple[str, ...]) -> bool:
    return any(data.keys() >= set(together.split()) for together in keys)


def _convert(data: dict[str, Any], form: _Format, where: str, name: str) -> Device:
    try:
        fields = form.convert(data)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{where}: not {form.what}, as ghzsense knows them ({cause[:100]}). "
            f"Save {form.made_by}, unchanged."
        ) from None
    return assemble(where, **fields | {"name": fields.get("name") or name}, source=form.source)


def from_document(data: Any, where: str, name: str) -> Device:
    """The chip in parsed JSON. `name` serves where the document gives none."""
    keys = data if isinstance(data, dict) else {}
    for form in _READ:
        if _has(keys, form.keys):
            return _convert(data, form, where, name)
    is_profile = "name" in keys and "qubits" in keys
    for together, what, way_in in _NAMED:
        if _has(keys, together) and not is_profile:
            raise InputError(f"{where}: is {what}. {way_in}.")
    check_version(data, where, FORMAT_VERSION)
    if not keys.keys() & {"name", "qubits", "couplers"}:
        found = f"the keys {some([quoted(key) for key in keys])}" if keys else "no named fields"
        raise InputError(
            f"{where}: is JSON with {found}, and no description of a chip that ghzsense knows. "
            f"The smallest profile is {_SMALLEST}; docs/profiles.md lists the other forms."
        )
    return validate(Device, data, where, "See docs/profiles.md.")
