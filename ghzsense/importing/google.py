"""Cirq's results. Bit 0 is the first column."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense import npy
from ghzsense.errors import DamageError
from ghzsense.importing.outcomes import read_rows
from ghzsense.importing.reading import Place, Reading


def is_result(node: Mapping[Any, Any]) -> bool:
    """Whether this is a Cirq result, of any age or from Google's engine."""
    return "cirq_type" in node and ("records" in node or "measurements" in node)


def read_result(node: Mapping[str, Any], place: Place) -> list[Reading]:
    """The result's records, by measurement key."""
    with place.reading("Cirq result"):
        records = node["records"] if "records" in node else node["measurements"]
        widths = {
            key: (record["shape"] if isinstance(record, Mapping) else record.shape)[-1]
            for key, record in records.items()
        }
    readings = []
    for key in place.registers(widths):
        here = place.named(key)
        with here.reading("Cirq result"):
            array = _unpack(records[key]) if isinstance(records[key], Mapping) else records[key]
            if array.ndim == 3 and array.shape[1] != 1:
                raise here.error("is measured more than once a shot. Run it as exported.")
            readings.append(read_rows(array[:, 0] if array.ndim == 3 else array, here))
    return readings


def _unpack(record: Mapping[str, Any]) -> NDArray[Any]:
    data, shape = bytes.fromhex(record["packed_digits"]), record["shape"]
    if not record["binary"]:
        return npy.read_array(data)
    size = math.prod(map(int, shape))
    if len(data) != -(-size // 8) or min(shape) < 0:
        raise DamageError("wrong length")
    return np.unpackbits(np.frombuffer(data, dtype=np.uint8), count=size).reshape(shape)
