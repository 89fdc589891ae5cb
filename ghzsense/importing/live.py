"""Vendors' result objects as plain data. They are known by their shape: no SDK is imported."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.importing.reading import Place


def to_plain(node: Any, place: Place) -> Any:
    """The object's outermost level, in the form that its vendor saves."""
    if node is None or isinstance(node, str | Number | list | dict):
        return node
    if isinstance(node, np.ndarray):
        return _from_array(node)
    with place.reading(type(node).__name__):
        return _vendor_object(node)


def _from_array(array: NDArray[Any]) -> Any:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    if array.dtype.kind == "S":
        array = np.char.decode(array, "latin-1")
    if array.ndim == 3 and array.shape[1] == 1:  # as Cirq's records
        array = array[:, 0]
    numeric = array.ndim == 2 and array.dtype.kind in "biufc"
    return array if numeric else list(array) if array.ndim > 2 else array.tolist()


def _vendor_object(node: Any) -> Any:
    def has(*names: str) -> bool:
        return all(hasattr(node, name) for name in names)

    if has("num_bits", "array"):  # Qiskit's BitArray
        return {"num_bits": node.num_bits, "array": node.array}
    if type(node).__name__ in ("PrimitiveResult", "QuantumProgramResult"):
        return {"pub_results": list(node), "metadata": node.metadata}
    if has("join_data", "data"):  # Qiskit's SamplerPubResult
        return {"data": node.data, "metadata": node.metadata}
    if has("shape", "items", "keys") and not has("index"):  # Qiskit's DataBin
        return {name: _vendor_object(value) for name, value in node.items()}
    if type(node).__name__ == "QuantumProgramItemResult":  # IBM's executor
        return {
            name: {"data": array, "shape": array.shape, "dtype": array.dtype.name}
            for name, array in node.items()
        }
    if has("results", "get_counts", "to_dict"):  # Qiskit's Result
        return node.to_dict()
    if has("get_bitlist", "to_dict"):  # pytket's BackendResult
        return node.to_dict()
    if has("measurements", "measured_qubits"):  # Braket
        return {"measurements": node.measurements, "measured_qubits": node.measured_qubits}
    if has("records", "measurements", "params"):  # Cirq's Result
        return {"cirq_type": "ResultDict", "records": node.records}
    if has("get_register_map"):  # pyQuil
        return dict(node.get_register_map())
    if has("data_per_register"):  # Rigetti on Azure
        return node.data_per_register
    if has("model_dump"):  # IQM's and IBM's Pydantic models
        return node.model_dump()
    if has("to_frame", "index") and node.index.nlevels == 1 and node.index.is_unique:
        return node.to_dict()  # a pandas series
    if has("to_frame", "index") or has("columns", "index"):
        frame = node if has("columns") else node.to_frame()
        cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        names = {"index": list(frame.index), "index_names": list(frame.index.names)}
        return {"columns": list(frame.columns), "data": cells, **names}
    if has("columns", "to_dicts"):  # a Polars table
        return node.to_dicts()
    if isinstance(node, Mapping):
        return dict(node)
    if isinstance(node, Iterable) and not isinstance(node, bytes | set):
        return list(node)
    if has("__getitem__", "__len__"):
        return [node[index] for index in range(len(node))]
    return node
