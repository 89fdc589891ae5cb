"""Qiskit's and IBM's forms. In all of them bit 0 is the least significant."""

import base64
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense import npy
from ghzsense.errors import DamageError
from ghzsense.importing.outcomes import bit_rows, hex_numbers, read_outcomes, reverse_bytes
from ghzsense.importing.reading import Place, Reading
from ghzsense.model.batch import Counts

_FLIPS = "measurement_flips."
_ROWS_AT_ONCE = 1 << 16  # a multiple of 8, so that each piece starts on a byte


def is_register(node: Any) -> bool:
    """Whether this is one register of a sampler's or the executor's result."""
    return isinstance(node, Mapping) and (
        node.get("__type__") == "BitArray"
        or ("num_bits" in node and ("samples" in node or "array" in node))
        or ("dtype" in node and "shape" in node and "data" in node)
    )


def is_job(node: Mapping[Any, Any]) -> bool:
    """Whether this is the whole result of a sampler's or the executor's job."""
    metadata = node.get("metadata")
    timed = isinstance(metadata, Mapping) and bool({"execution", "chunk_timing"} & metadata.keys())
    return timed or "pub_results" in node


def read_registers(fields: Mapping[str, Any], place: Place) -> list[Reading]:
    """One circuit's registers, by name."""
    with place.reading("result from IBM"):
        plain = {name: node.get("__value__", node) for name, node in fields.items()}
        widths = {
            name: node["shape"][-1] if "dtype" in node else node["num_bits"]
            for name, node in plain.items()
            if not name.startswith(_FLIPS)
        }
        if any(name.removeprefix(_FLIPS) not in widths for name in plain):
            raise LookupError("flips without their register")
    readings = []
    for name in place.registers(widths):
        here, node = place.named(name), plain[name]
        with here.reading("result from IBM"):
            here.check_width(widths[name])
            if "samples" in node:
                readings.append(_read_samples(node["samples"], here))
                continue
            packed = _tensor(node, here) if "dtype" in node else _bit_array(node["array"], here)
            if _FLIPS + name in plain:
                packed = _untwirled(packed, _tensor(plain[_FLIPS + name], here))
            elif math.prod(packed.shape[:-2]) > 1 and "dtype" not in node:
                raise here.error("holds a sweep of parameters. Run the circuits as exported.")
            counts = Counts.in_order(here.width, packed.reshape(-1, packed.shape[-1]))
            readings.append(Reading(here, counts, oriented=True))
    return readings


def _untwirled(packed: NDArray[np.uint8], flips: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return packed ^ np.broadcast_to(flips, packed.shape)


def _read_samples(samples: Any, place: Place) -> Reading:
    if not isinstance(samples, list):
        raise TypeError("samples")
    reading = read_outcomes(samples, None, place)
    return Reading(place, reading.counts, oriented=True)


def _inflate(data: bytes, size: int) -> bytes:
    """Exactly `size` bytes, with the checksum verified."""
    stream = zlib.decompressobj()
    raw = stream.decompress(data, size + 1)
    if len(raw) != size or not stream.eof:
        raise DamageError("wrong length")
    return raw


def _bit_array(array: Any, place: Place) -> NDArray[np.uint8]:
    """A BitArray's bytes, most significant first, repacked with bit 0 first."""
    size = -(-place.width // 8)
    if isinstance(array, Mapping):
        data = base64.b64decode(array["__value__"], validate=True)
        shape, _, dtype, start = npy.read_header(
            zlib.decompressobj().decompress(data, npy.HEADER_BYTES)
        )
        if dtype != np.uint8 or shape[-1] != size:
            raise ValueError("not a BitArray")
        place.reserve(math.prod(shape[:-1]))
        array = npy.read_array(_inflate(data, start + math.prod(shape)))
    elif isinstance(array, list):
        array = np.array(array, dtype=np.uint8)
    if array.ndim < 2 or array.shape[-1] != size:
        raise ValueError("not a BitArray")
    if not array.size:
        raise place.no_shots()
    packed = reverse_bytes(array[..., ::-1])
    packed[..., -1] &= 0xFF << (-place.width % 8) & 0xFF  # Qiskit leaves the padding undefined
    return packed


def _tensor(node: Mapping[str, Any], place: Place) -> NDArray[np.uint8]:
    """An executor's tensor of bits, which is packed as a whole, repacked shot by shot."""
    shape, width = tuple(node["shape"]), place.width
    if node["dtype"] != "bool":
        raise place.error("holds IQ points or other numbers. Run it with classified measurements.")
    if len(shape) < 2 or shape[-1] != width or not all(type(n) is int and n >= 0 for n in shape):
        raise ValueError("wrong shape")
    rows = math.prod(shape[:-1])
    place.reserve(rows)
    if isinstance(node["data"], np.ndarray):
        bits = bit_rows(node["data"].reshape(rows, width), place)
        return np.packbits(bits, axis=1).reshape(*shape[:-1], -1)
    data, size = base64.b64decode(node["data"], validate=True), -(-rows * width // 8)
    try:
        data = _inflate(data, size)
    except (zlib.error, ValueError):
        # Early versions of the schema do not compress. Only a short stream that is damaged can
        # have the length of the raw bits by chance.
        if len(data) != size or (size < 256 and data.startswith(b"\x78\x9c")):
            raise
    raw = np.frombuffer(data, dtype=np.uint8)
    pieces = []
    for start in range(0, rows, _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, rows - start) * width
        bits = np.unpackbits(raw[start * width // 8 :], count=count, bitorder="little")
        pieces.append(np.packbits(bits.reshape(-1, width), axis=1))
    return np.concatenate(pieces).reshape(*shape[:-1], -1)


def is_experiment(node: Mapping[Any, Any]) -> bool:
    """Whether this is one circuit's entry in `Result.to_dict()`."""
    return "success" in node and "shots" in node and isinstance(node.get("data"), Mapping)


def experiment_place(node: Mapping[str, Any], place: Place) -> Place:
    """The place, named after the experiment's register or else its circuit."""
    header = node.get("header")
    if isinstance(header, Mapping):
        place = place.named(header.get("name")).named(str(header.get("creg_sizes")))
    return place


def read_experiment(node: Mapping[str, Any], place: Place) -> list[Reading]:
    """One circuit's entry in `Result.to_dict()`."""
    place = experiment_place(node, place)
    with place.reading("Qiskit result"):
        header, data = node.get("header") or {}, node["data"]
        table = (
            None
            if data.get("memory") and isinstance(data["memory"][0], str)
            else data.get("counts")
        )
        keys, values = (list(table), list(table.values())) if table else (data.get("memory"), None)
        if not keys:
            raise place.no_shots()
        sizes = dict(header.get("creg_sizes") or [("", header.get("memory_slots", place.width))])
        name = place.registers(sizes)[-1]
        place.check_width(sizes[name])
        if len(sizes) > 1:
            offset = sum(list(sizes.values())[: list(sizes).index(name)])
            keys = [n >> offset & (1 << place.width) - 1 for n in hex_numbers(keys, place)]
        return [Reading(place, read_outcomes(keys, values, place).counts, oriented=True)]
