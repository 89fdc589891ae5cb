"""A stored batch: JSON Lines, with a header first and then the counts, bit 0 leftmost."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from pydantic import StringConstraints

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.importing.duplicates import fingerprints, total
from ghzsense.model.batch import Batch, Counts, add_up
from ghzsense.progress import track

FORMAT_VERSION = 1
_OUTCOMES_PER_LINE = 20_000  # bounds the memory that a line takes as Python objects
_REMEDY = "Restore the file, or withdraw the batch and import its results again."


class Header(files.Record):
    """The first line, which is all that listing and the search for duplicates read."""

    format: Literal["ghzsense-batch"] = "ghzsense-batch"
    format_version: Literal[1] = 1
    origin: str
    date: str
    circuits: int
    shots: int
    qubits: tuple[int, ...]
    notes: tuple[str, ...] = ()
    truth: dict[str, Any] | None = None
    fingerprints: tuple[dict[str, Annotated[str, StringConstraints(pattern="^[0-9a-f]{16}$")]], ...]

    @property
    def prints(self) -> list[dict[str, int]]:
        """The fingerprints of each run in the batch."""
        return [{c: int(value, 16) for c, value in run.items()} for run in self.fingerprints]


def write_batch(path: Path, batch: Batch, qubits: tuple[int, ...], date: str) -> Header:
    """Write the batch atomically."""
    header = Header(
        origin=batch.origin,
        date=date,
        circuits=len(batch.counts),
        shots=batch.shots,
        qubits=qubits,
        notes=batch.notes,
        truth=None if batch.truth is None else dict(batch.truth),
        fingerprints=tuple(
            {circuit: f"{value:016x}" for circuit, value in fingerprints(run).items()}
            for run in batch.parts or [batch.counts]
        ),
    )
    with files.atomic_writer(path) as stream:
        stream.write(json.dumps(header.model_dump()) + "\n")
        for circuit, counts in track(batch.counts.items(), "Storing counts"):
            for start in range(0, len(counts.counts), _OUTCOMES_PER_LINE):
                rows = slice(start, start + _OUTCOMES_PER_LINE)
                digits = np.unpackbits(counts.packed[rows], axis=1, count=counts.width) + ord("0")
                keys = digits.view(f"S{counts.width}").ravel().tolist()
                pairs = zip(keys, counts.counts[rows].tolist(), strict=True)
                body = b", ".join([b'"%b": %d' % pair for pair in pairs]).decode()
                stream.write(f'{{"circuit": {json.dumps(circuit)}, "counts": {{{body}}}}}\n')
    return header


@contextmanager
def _opened(path: Path) -> Iterator[IO[str]]:
    try:
        # Bytes that are not text then fail the checks of the line that holds them.
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {_REMEDY}") from None


def _parse_header(line: str, name: str) -> Header:
    try:
        data = json.loads(line)
    except (ValueError, RecursionError):
        raise InputError(f"{name}: its first line is damaged. {_REMEDY}") from None
    files.check_version(data, name, FORMAT_VERSION)
    return files.validate(Header, data, name, _REMEDY)


def read_header(path: Path) -> Header:
    """The header alone."""
    with _opened(path) as stream:
        return _parse_header(stream.readline(), str(path))


def read_batch(path: Path) -> tuple[Header, Batch]:
    """The whole batch, checked against the fingerprints in its header."""
    with _opened(path) as stream:
        return parse_batch(stream, str(path))


def parse_batch(lines: Iterable[str], name: str) -> tuple[Header, Batch]:
    """The batch in a file's lines."""
    damaged = InputError(f"{name}: its counts were changed or cut short. {_REMEDY}")
    lines = iter(lines)
    header = _parse_header(next(lines, ""), name)
    try:
        counts = add_up(_line(line, len(header.qubits)) for line in lines if line.strip())
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise damaged from None
    if fingerprints(counts) != total(header.prints):
        raise damaged
    return header, Batch(counts, header.origin, header.truth, header.notes)


def _line(line: str, width: int) -> dict[str, Counts]:
    data = json.loads(line)
    table = dict(data["counts"])
    digits = np.frombuffer("".join(table).encode(), dtype=np.uint8).reshape(len(table), width)
    numbers = np.fromiter(table.values(), dtype=np.int64, count=len(table))
    return {data["circuit"]: Counts.from_bits(digits - ord("0"), numbers)}
