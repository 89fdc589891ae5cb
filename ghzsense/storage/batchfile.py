"""A stored batch: a NumPy archive of a header, packed bits and counts. See docs/files.md."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray
from pydantic import NonNegativeInt, StringConstraints

from ghzsense import files, npy
from ghzsense.errors import InputError
from ghzsense.model.batch import Batch, Counts, Job, Order
from ghzsense.progress import track
from ghzsense.reading.copies import fingerprint, fingerprints, total
from ghzsense.storage import batchfile_v1

FORMAT_VERSION = 2
MEMBERS = ("header.npy", "bits.npy", "counts.npy")
_BITS_AT_ONCE = 1 << 22
# Below this size the header weighs, and compressing the bits makes up for it at no cost in time.
_COMPRESSED_BYTES = 1 << 20
_REMEDY = "Restore the file, or withdraw the batch and import its results again."
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ArithmeticError, LookupError)


class StoredCircuit(files.Record):
    """What the header says of one circuit in one job."""

    shots: NonNegativeInt
    outcomes: NonNegativeInt | None = None  # None for shots in order
    fingerprint: Annotated[str, StringConstraints(pattern="^[0-9a-f]{16}$")]
    times_s: tuple[tuple[float, float], ...] | None = None
    replaces: tuple[str, ...] = ()  # earlier batches with these same shots, in less detail

    @property
    def rows(self) -> int:
        """The number of rows of bits."""
        return self.shots if self.outcomes is None else self.outcomes


class StoredJob(files.Record):
    """What the header says of one job."""

    name: str = ""
    order: Order | None = None
    circuits: dict[str, StoredCircuit]

    @property
    def prints(self) -> dict[str, int]:
        """Each circuit's fingerprint."""
        return {circuit: int(entry.fingerprint, 16) for circuit, entry in self.circuits.items()}


class Header(files.Record):
    """All that listing and the search for copies read."""

    format: Literal["ghzsense-batch"]
    format_version: Literal[1, 2]
    origin: str
    date: str
    circuits: int
    shots: int
    qubits: tuple[int, ...]
    notes: tuple[str, ...] = ()
    truth: dict[str, Any] | None = None
    jobs: tuple[StoredJob, ...]


def write_batch(
    path: Path,
    batch: Batch,
    qubits: tuple[int, ...],
    date: str,
    replaces: Mapping[tuple[int, str], tuple[str, ...]],
) -> Header:
    """Write the batch atomically. `replaces` goes by a job's index and a circuit's id."""
    jobs = [
        StoredJob(
            name=job.name,
            order=job.order,
            circuits={
                circuit: StoredCircuit(
                    shots=counts.shots,
                    outcomes=None if counts.ordered else len(counts.packed),
                    fingerprint=f"{fingerprint(counts):016x}",
                    times_s=job.times_s[circuit].tolist() if circuit in job.times_s else None,
                    replaces=replaces.get((index, circuit), ()),
                )
                for circuit, counts in job.results.items()
            },
        )
        for index, job in enumerate(batch.jobs)
    ]
    header = Header(
        format="ghzsense-batch",
        format_version=2,
        origin=batch.origin,
        date=date,
        circuits=len(batch.counts),
        shots=batch.shots,
        qubits=qubits,
        notes=batch.notes,
        truth=None if batch.truth is None else dict(batch.truth),
        jobs=tuple(jobs),
    )
    text = json.dumps(header.model_dump(exclude_defaults=True), separators=(",", ":"))
    results = [counts for job in batch.jobs for counts in job.results.values()]
    numbers = np.concatenate([np.zeros(0, int), *(c.counts for c in results if not c.ordered)])
    size = sum(-(-len(counts.packed) * counts.width // 8) for counts in results)
    with (
        files.atomic_binary_writer(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        with archive.open("header.npy", "w") as member:
            npy_format.write_array(member, np.frombuffer(text.encode(), np.uint8))
        with archive.open("counts.npy", "w") as member:
            narrow = numbers.astype(np.min_scalar_type(numbers.max(initial=0)))
            npy_format.write_array(member, narrow)
        archive.compression = zipfile.ZIP_DEFLATED * (size < _COMPRESSED_BYTES)
        with archive.open("bits.npy", "w", force_zip64=size > 1 << 30) as member:
            shape = {"descr": "|u1", "fortran_order": False, "shape": (size,)}
            npy_format.write_array_header_1_0(member, shape)
            for counts in track(results, "Storing shots"):
                _write_rows(member, counts)
    return header


def _rows_at_once(width: int) -> int:
    return 8 * max(1, _BITS_AT_ONCE // (8 * width))  # a multiple of 8 ends on a byte


def _write_rows(stream: IO[bytes], counts: Counts) -> None:
    """Without the padding of each row, which would take 16 bits for a shot of 9."""
    step = _rows_at_once(counts.width)
    for start in range(0, len(counts.packed), step):
        rows = counts.packed[start : start + step]
        if counts.width % 8:
            rows = np.packbits(np.unpackbits(rows, axis=1, count=counts.width))
        stream.write(rows.tobytes())


def _read_rows(stream: IO[bytes], rows: int, width: int) -> NDArray[np.uint8]:
    packed, step = np.empty((rows, -(-width // 8)), np.uint8), _rows_at_once(width)
    for start in range(0, rows, step):
        count = min(step, rows - start)
        piece = np.frombuffer(stream.read(-(-count * width // 8)), np.uint8)
        if len(piece) * 8 < count * width:
            raise EOFError
        if width % 8:
            piece = np.packbits(np.unpackbits(piece, count=count * width).reshape(count, -1), 1)
        packed[start : start + count] = piece.reshape(count, -1)
    return packed


def read_header(path: Path) -> Header:
    """The header alone."""
    with _opened(path) as stream, _checked(str(path)):
        if _is_archive(stream):
            return _header(_array(zipfile.ZipFile(stream), "header.npy").tobytes(), str(path))
        return _header(_lines(stream).readline(), str(path))


def read_batch(path: Path) -> tuple[Header, Batch]:
    """The whole batch, checked against the fingerprints in its header."""
    with _opened(path) as stream:
        return parse_batch(stream, str(path))


def parse_batch(stream: IO[bytes], name: str) -> tuple[Header, Batch]:
    """The batch in a file of either format."""
    with _checked(name):
        if _is_archive(stream):
            archive = zipfile.ZipFile(stream)
            header = _header(_array(archive, "header.npy").tobytes(), name)
            jobs = _jobs(archive, header)
        else:
            lines = _lines(stream)
            header = _header(lines.readline(), name)
            jobs = [Job(batchfile_v1.read_counts(lines, len(header.qubits)), name=header.origin)]
        if total(fingerprints(job.results) for job in jobs) != total(j.prints for j in header.jobs):
            raise ValueError("other fingerprints")
    return header, Batch.from_jobs(jobs, header.origin, header.truth, header.notes)


def _jobs(archive: zipfile.ZipFile, header: Header) -> list[Job]:
    width, numbers = len(header.qubits), _array(archive, "counts.npy")
    size = sum(-(-e.rows * width // 8) for job in header.jobs for e in job.circuits.values())
    jobs, used = [], 0
    with archive.open("bits.npy") as stream:
        npy_format.read_magic(stream)
        stream.read(int.from_bytes(stream.read(2), "little"))
        if stream.tell() + size != archive.getinfo("bits.npy").file_size:
            raise EOFError
        for job in header.jobs:
            results, times_s = {}, {}
            for circuit, entry in job.circuits.items():
                packed = _read_rows(stream, entry.rows, width)
                if entry.outcomes is None:
                    results[circuit] = Counts.in_order(width, packed)
                else:
                    counts = numbers[used : (used := used + entry.outcomes)].astype(np.int64)
                    results[circuit] = Counts(width, packed, counts)
                if entry.times_s:
                    times_s[circuit] = np.array(entry.times_s)
            jobs.append(Job(results, job.order, job.name, times_s))
    return jobs


def _array(archive: zipfile.ZipFile, member: str) -> NDArray[Any]:
    with archive.open(member) as stream:
        return npy.read_array(stream.read(archive.getinfo(member).file_size + 1))


def _is_archive(stream: IO[bytes]) -> bool:
    start = stream.read(2)
    stream.seek(0)
    return start == b"PK"


def _lines(stream: Any) -> IO[str]:
    # Bytes that are not text then fail the checks of the line that holds them.
    return io.TextIOWrapper(stream, encoding="utf-8-sig", errors="replace")


def _header(text: str | bytes, name: str) -> Header:
    data = json.loads(text)
    files.check_version(data, name, FORMAT_VERSION)
    if data["format_version"] == 1:
        data = batchfile_v1.migrate_header(data)
    return files.validate(Header, data, name, _REMEDY)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {_REMEDY}") from None


@contextmanager
def _checked(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_FAULTS, ValueError, TypeError, AttributeError):
        raise InputError(
            f"{name}: was changed or cut short after it was stored. {_REMEDY}"
        ) from None
