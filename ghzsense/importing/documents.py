"""One file's content to readings. The content decides the form, not the file's name."""

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.importing import forms, npy
from ghzsense.importing.batchfile import parse_batch
from ghzsense.importing.reading import Place, Reading, Source
from ghzsense.importing.sources import Document
from ghzsense.importing.table import read_table

_MATRIX_START = re.compile(rb"\[\s*\[\s*[01]\s*[,\]]")
_MATRIX_END = re.compile(rb"\]\s*\]")
_SMALLEST_MATRIX_BYTES = 256
_STAND_IN = "-0.00e-0"


class InfoFileError(InputError):
    """IBM's description of a job, which is downloaded beside its results and holds none."""


def read_document(document: Document, source: Source) -> list[Reading]:
    """The readings in a file; none if it is well formed but holds no results."""
    name, place, data = document.name, Place(source), document.load()
    if data.startswith(b"PK"):  # `unpack` has left this archive whole
        return _read_stored(data, place)
    if data.startswith(npy.MAGIC):
        with place.reading("NumPy array"):
            array = npy.read_array(data)
        return forms.find_results(array, place)
    if data[:1] == b"\x80" and data[1:2] in b"\x02\x03\x04\x05":
        raise place.error(
            "is a pickle, which could run code and is never opened. Load it yourself, and pass the "
            "object to ghzsense or save its counts as JSON."
        )
    matrices: list[NDArray[np.uint8]] = []
    if re.match(rb"\s*[\[{]", data):
        data = _lift_matrices(data, matrices)
    text = files.decode(data, name)
    del data  # a large job's bytes, text and objects must not all be held at once
    if re.match(r'\s*\{"format": "ghzsense-batch"', text):
        return _read_stored(text.strip().encode(), place)
    if not re.match(r'\s*"?[\[{]', text) or name.lower().endswith((".csv", ".tsv")):
        readings = read_table(text, place)
        if readings or not (name.lower().endswith(".json") or re.match(r"\s*([\[{]|$)", text)):
            return readings
    node = _parse(text, name, matrices)
    del text
    if isinstance(node, dict) and {"backend", "program"} <= node.keys() and "results" not in node:
        if status := forms.failure(node):
            source.notes.append(f"{name}: its job reports {status}, and has no results to import.")
        raise InfoFileError(f"{name}: only describes a job. Import the job's result file.")
    return forms.find_results(node, place)


def _parse(text: str, name: str, matrices: list[NDArray[np.uint8]]) -> Any:
    """JSON, JSON Lines, or JSON that was encoded twice."""

    def number(literal: str) -> Any:
        index = literal.removeprefix(_STAND_IN)
        lifted = index != literal and len(index) < 10 and int(index or 0) < len(matrices)
        return matrices[int(index or 0)] if lifted else float(literal)

    values = files.parse_json_values(text, name, number if matrices else None)
    if len(values) == 1 and isinstance(values[0], str):
        return files.parse_json(values[0], name)
    return values[0] if len(values) == 1 else values


def _lift_matrices(data: bytes, matrices: list[NDArray[np.uint8]]) -> bytes:
    """Move arrays of bits out of JSON, leaving numbered stand-ins.

    As Python lists, a million shots of a large chip would take over a gigabyte.
    """
    pieces, done, at = [], 0, 0
    while (start := _MATRIX_START.search(data, at)) and (
        end := _MATRIX_END.search(data, start.start())
    ):
        at = end.end()
        chunk = data[start.start() : at]
        if len(chunk) >= _SMALLEST_MATRIX_BYTES and (matrix := _matrix(chunk)) is not None:
            lines = b"\n" * chunk.count(b"\n")  # so that messages give the file's own line numbers
            pieces += [data[done : start.start()], f"{_STAND_IN}{len(matrices)}".encode(), lines]
            matrices.append(matrix)
            done = at
    return b"".join([*pieces, data[done:]]) if pieces else data


def _matrix(chunk: bytes) -> NDArray[np.uint8] | None:
    """The bits of exactly [[b,b,..],[b,b,..],..], or None."""
    body = chunk.translate(None, b" \t\r\n")[1:-1] + b","
    size = body.index(b"]") + 2
    row = b"[" + b"0," * (size // 2 - 2) + b"0],"
    if body.replace(b"1", b"0") != row * (len(body) // size):
        return None
    return np.frombuffer(body, dtype=np.uint8).reshape(-1, size)[:, 1:-2:2] - np.uint8(ord("0"))


def _read_stored(data: bytes, place: Place) -> list[Reading]:
    """A batch file from another copy of the run."""
    header, batch = parse_batch(io.BytesIO(data), place.source.name)
    if batch.simulated:
        raise place.error("holds simulated counts, which are never imported as measured ones.")
    place.check_width(len(header.qubits))
    return [
        Reading(place.at(circuit), counts, oriented=True, job=(index,), stored=job)
        for index, job in enumerate(batch.jobs)
        for circuit, counts in job.results.items()
    ]
