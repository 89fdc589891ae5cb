"""Files, folders and archives to the documents in them, within limits."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ghzsense import files
from ghzsense.errors import InputError
from ghzsense.importing.batchfile import MEMBERS
from ghzsense.importing.reading import AGAIN

T = TypeVar("T")

MAX_UNPACKED_BYTES = 16 << 30
MAX_FILES = 200_000
MAX_ARCHIVE_DEPTH = 3

_SUFFIXES = {
    "",
    ".json",
    ".jsonl",
    ".ndjson",
    ".csv",
    ".tsv",
    ".txt",
    ".npy",
    ".npz",
    ".zip",
    ".gz",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True)
class Document:
    """One file, read only when asked, so that its reader alone holds the content."""

    name: str
    load: Callable[[], bytes]
    listed: bool = False  # found in a folder or archive, where other files lie beside results

    @property
    def is_other(self) -> bool:
        """Whether it was merely found, and its name shows that it holds no results."""
        return self.listed and PurePosixPath(self.name).suffix.lower() not in _SUFFIXES


@dataclass
class _Budget:
    """What one archive, with those inside it, may still unpack to."""

    size: int
    entries: int

    def spend(self, name: str, sizes: list[int]) -> None:
        self.size -= sum(sizes)
        self.entries -= len(sizes)
        if max(sizes, default=0) > files.MAX_FILE_BYTES or self.size < 0 or self.entries < 0:
            raise InputError(
                f"{name}: unpacks to over {files.MAX_FILE_BYTES >> 30} GiB in one file, "
                f"{MAX_UNPACKED_BYTES >> 30} GiB in all or {MAX_FILES:,} files. Split it."
            )


def list_files(path: Path) -> list[Document]:
    """The file itself, or the files in and below the folder."""
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return [Document(str(path), partial(files.read_bytes, path))]

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Check its rights.")

    found: list[Path] = []
    for folder, below, names in os.walk(path, onerror=refuse):
        below[:] = [name for name in below if not _is_hidden(name)]
        found += [Path(folder, name) for name in names if not _is_hidden(name)]
        if len(found) > MAX_FILES:
            raise InputError(f"{path}: holds over {MAX_FILES:,} files. Name a smaller folder.")
    regular = [p for p in sorted(found) if p.is_file() or not p.exists()]
    return [Document(str(p), partial(files.read_bytes, p), listed=True) for p in regular]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def unpack(document: Document, depth: int = 0, budget: _Budget | None = None) -> Iterator[Document]:
    """The document, or those inside it if it is an archive. Nothing is written to disk."""
    if document.is_other:
        yield document
        return
    name, held = document.name, [document.load()]
    if not held[0].startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
        yield Document(name, held.pop, document.listed)
        return
    if depth >= MAX_ARCHIVE_DEPTH:
        raise InputError(f"{name}: archives are nested over {depth} deep. Unpack them first.")
    budget = budget or _Budget(MAX_UNPACKED_BYTES, MAX_FILES)
    if held[0].startswith(b"PK"):
        inner = _zip_members(name, held[0], budget)
        if {PurePosixPath(member.name).name for member in inner} == set(MEMBERS):
            yield Document(name, held.pop, document.listed)  # a stored batch
            return
    else:
        load = partial(_guarded, name, partial(_gunzip, name, held.pop(), budget))
        inner = [Document(name.removesuffix(".gz"), load, document.listed)]
    for member in inner:
        yield from unpack(member, depth + 1, budget)


def _guarded(name: str, read: Callable[[], T]) -> T:
    try:
        return read()
    except InputError:
        raise
    except RuntimeError:  # zipfile's word for a password or an unknown method
        raise InputError(f"{name}: is encrypted or packed unusually. Unpack it first.") from None
    except _DAMAGE:
        raise InputError(f"{name}: the archive is damaged or cut short. {AGAIN}") from None


def _zip_members(name: str, data: bytes, budget: _Budget) -> list[Document]:
    archive = _guarded(name, lambda: zipfile.ZipFile(io.BytesIO(data)))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise InputError(f"{name}: is a workbook. Save the sheet as CSV, with bit strings as text.")
    # zipfile never yields more than an entry declares, so the declared sizes are a true bound.
    budget.spend(name, [entry.file_size for entry in archive.infolist()])
    members = []
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        parts = PurePosixPath(entry.filename).parts
        if not entry.filename.endswith("/") and not any(_is_hidden(p) for p in parts if p != ".."):
            inner = f"{name}/" + "".join(c if c.isprintable() else "?" for c in entry.filename)
            load = partial(_guarded, inner, partial(_read_entry, archive, entry))
            members.append(Document(inner, load, listed=True))
    return members


def _read_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1)


def _gunzip(name: str, data: bytes, budget: _Budget) -> bytes:
    """Gzip declares no size that can be trusted, so a first pass measures it and keeps nothing."""
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while size <= files.MAX_FILE_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            size += len(chunk)
    budget.spend(name, [size])
    return gzip.decompress(data)
