"""One call from any vendor's description of a chip to its profile."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from ghzsense.devices.calibration import assemble
from ghzsense.devices.documents import from_document
from ghzsense.devices.from_cirq import from_cirq
from ghzsense.devices.from_graph import from_edges, from_graph
from ghzsense.devices.from_qiskit import from_qiskit
from ghzsense.devices.load import load_device, parse_device
from ghzsense.errors import InputError
from ghzsense.model.device import Device


def _is_a(obj: Any, package: str, name: str) -> bool:
    """`isinstance`, without importing the vendor's package."""
    return any(
        kind.__name__ == name and kind.__module__.split(".")[0] == package
        for kind in type(obj).__mro__
    )


def _convert(obj: Any) -> Device:
    if isinstance(obj, str) and obj.lstrip().startswith("{"):
        return parse_device(obj, "The JSON text", "chip")
    if isinstance(obj, str | os.PathLike | Device):
        return load_device(obj)  # type: ignore[arg-type]
    if _is_a(obj, "qiskit", "Target") or _is_a(obj, "qiskit", "BackendV2"):
        return from_qiskit(obj)
    if _is_a(obj, "qiskit", "CouplingMap"):
        graph = nx.DiGraph(list(obj.get_edges()))
        graph.add_nodes_from(obj.physical_qubits)
        return from_graph(graph, "The coupling map", "chip")
    if _is_a(obj, "qiskit_ibm_runtime", "BackendProperties"):
        return from_document(obj.to_dict(), "The properties", "chip")
    if type(obj).__name__ == "InstructionSetArchitecture" and hasattr(obj, "json"):
        return parse_device(obj.json(), "The ISA", "chip")
    if _is_a(obj, "pandas", "DataFrame"):
        # Columns that have only pandas' numbers have no names, and a mere row count is no id.
        named = any(isinstance(column, str) for column in obj.columns)
        text = obj.to_csv(header=named, index=obj.index.name is not None)
        return parse_device(text, "The DataFrame", "chip")
    if _is_a(obj, "braket", "Device"):
        return parse_device(obj.properties.json(), obj.name, obj.name)
    if _is_a(obj, "braket", "DeviceCapabilities"):
        return parse_device(obj.json(), "The capabilities", "chip")
    if isinstance(obj, nx.Graph):
        return from_graph(obj, "The graph", "chip")
    if isinstance(obj, dict):
        return from_document(obj, "The dict", "chip")
    if isinstance(obj, Iterable) and not isinstance(obj, Mapping | bytes):
        return from_edges(obj, "The edge list", "chip")
    raise InputError(
        f"Cannot make a profile from a {type(obj).__name__}. Give a Qiskit backend or Target, a "
        "Cirq device, a vendor's JSON as a dict, a networkx graph or a list of edges."
    )


def device_from(obj: Any, *, calibration: Any = None, name: str | None = None) -> Device:
    """The profile of a chip, from its vendor's description. See docs/profiles.md.

    Args:
        obj: A Qiskit backend, Target or coupling map; a Cirq device; IBM's properties, Rigetti's
            ISA, IQM's quality metrics, Braket capabilities or a Qibolab calibration, as a dict,
            JSON text or a file; a networkx graph; or a list or DataFrame of edges.
        calibration: With a Cirq device, its `cirq_google.Calibration`.
        name: What to call the chip.

    Returns:
        The profile, with None for whatever the description does not give.

    Raises:
        InputError: If the description is of no known form, contradicts itself, or is of a chip
            that cannot wait.

    >>> device_from([(0, 1), (1, 5)], name="bench").by_id.keys()
    dict_keys([0, 1, 5])
    """
    if _is_a(obj, "cirq", "Device"):
        return from_cirq(obj, calibration, name or "cirq_device")
    if calibration is not None:
        raise InputError(
            f"Only a Cirq device takes a calibration, not a {type(obj).__name__}. Leave it out."
        )
    device = _convert(obj)
    return (
        device if name is None else assemble("device_from", **{**device.model_dump(), "name": name})
    )
