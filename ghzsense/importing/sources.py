"""Files, folders and archives to the documents in them, within limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from ghzsense import files, tables
from ghzsense.errors import InputError
from ghzsense.importing.reading import AGAIN, WrongValueError, find_id

T = TypeVar("T")

MAX_UNPACKED_BYTES = 16 << 30
MAX_FILES = 200_000
MAX_ARCHIVE_DEPTH = 3

_SUFFIXES = re.compile(  # those of results, and of forms for which we can name the way in
    r"|\.(jsonl?|ndjson|[ct]sv|txt|dat|out|np[yz]|xlsx?|ods|zip|tar|t?gz|t?bz2|t?xz|7z|rar|zst"
    r"|counts|results?|data|ya?ml|pkl|pickle|h5|hdf5|parquet|feather|mat)"
)
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)
_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True)
class Document:
    """One file, read only when asked, so that its reader alone holds the content."""

    name: str
    load: Callable[[], bytes]
    listed: bool = False  # found in a folder or archive, where other files lie beside results
    inflated: bool = False  # whether it was compressed on its own

    @property
    def is_other(self) -> bool:
        """Whether it was merely found, and its name shows that it holds no results."""
        return self.listed and not _SUFFIXES.fullmatch(PurePosixPath(self.name).suffix.lower())


@dataclass
class _Budget:
    """What one archive, with those inside it, may still unpack to."""

    size: int
    entries: int

    def spend(self, name: str, sizes: list[int]) -> None:
        self.size -= sum(sizes)
        self.entries -= len(sizes)
        if max(sizes, default=0) > files.MAX_FILE_BYTES or self.size < 0 or self.entries < 0:
            raise WrongValueError(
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
    budget = budget or _Budget(MAX_UNPACKED_BYTES, MAX_FILES)
    try:
        # The list hands the content over, so that its reader can free it.
        held = [] if document.is_other else [document.load()]
        inner = _members(document, held[0], budget) if held else None
    except WrongValueError:
        raise
    except InputError as error:  # whoever reads it decides whether the other files may go on
        yield Document(document.name, partial(_raise, error), document.listed)
        return
    if inner is None:
        yield Document(document.name, held.pop, document.listed) if held else document
        return
    if depth >= MAX_ARCHIVE_DEPTH:
        raise InputError(f"{document.name}: archives are nested over {depth} deep. Unpack them.")
    is_tar = _is_tar(held.pop())
    for member in inner:  # a compressed tar file is one archive
        yield from unpack(member, depth + (not (is_tar and document.inflated)), budget)


def _raise(error: InputError) -> bytes:
    raise error


def _is_tar(data: bytes) -> bool:
    return data[257:262] == b"ustar"


def _members(document: Document, data: bytes, budget: _Budget) -> list[Document] | None:
    """The files in an archive, or None if this is a document of its own."""
    name = document.name
    if _is_tar(data):
        return _guarded(name, partial(_tar_members, name, data, budget))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not tables.is_workbook(data):
        members = zip_members(name, data, budget)
        names = [PurePosixPath(member.name).name for member in members]
        # NumPy's arrays belong together, as ids and shots do, unless each is named by its id.
        apart = len(set(map(find_id, names)) - {None}) == len(names)
        together = all(n.endswith(".npy") for n in names) and not apart
        return None if together and not name.endswith(".zip") else members
    for start, opener in _COMPRESSED.items():
        if data.startswith(start):
            load = partial(_guarded, name, partial(_inflate, name, data, opener, budget))
            plain = re.sub(r"\.(gz|bz2|xz)$", "", name)
            return [Document(plain, load, document.listed, inflated=True)]
    return None


def _guarded(name: str, read: Callable[[], T]) -> T:
    try:
        return read()
    except InputError:
        raise
    except RuntimeError:  # zipfile's word for a password or an unknown method
        raise InputError(f"{name}: is encrypted or packed unusually. Unpack it first.") from None
    except (*_DAMAGE, ValueError):
        raise InputError(f"{name}: the archive is damaged or cut short. {AGAIN}") from None


def zip_members(name: str, data: bytes, budget: _Budget | None = None) -> list[Document]:
    """The files in a zip archive."""
    archive = _guarded(name, lambda: zipfile.ZipFile(io.BytesIO(data)))
    if budget:  # zipfile never yields more than an entry declares, so these sizes are a true bound
        budget.spend(name, [entry.file_size for entry in archive.infolist()])

    def read(entry: zipfile.ZipInfo) -> bytes:
        with archive.open(entry) as stream:
            return stream.read(entry.file_size + 1)

    entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    return _listed(name, [(entry.filename, partial(read, entry)) for entry in entries])


def _tar_members(name: str, data: bytes, budget: _Budget) -> list[Document]:
    archive: Any = tarfile.TarFile(fileobj=io.BytesIO(data))
    readers = []
    for entry in archive:
        budget.spend(name, [abs(entry.size)])
        if entry.isfile():  # links are never followed
            readers.append((entry.name, archive.extractfile(entry).read))
    return _listed(name, readers)


def _listed(archive: str, readers: list[tuple[str, Callable[[], bytes]]]) -> list[Document]:
    members = []
    for path, read in sorted(readers, key=lambda reader: reader[0]):
        if not any(_is_hidden(part) for part in PurePosixPath(path).parts if part != ".."):
            name = f"{archive}/" + "".join(c if c.isprintable() else "?" for c in path)
            members.append(Document(name, partial(_guarded, name, read), listed=True))
    return members


def _inflate(name: str, data: bytes, opener: Callable[[Any], Any], budget: _Budget) -> bytes:
    """No declared size can be trusted, so a first pass measures it and keeps nothing."""
    size = 0
    with opener(io.BytesIO(data)) as stream:
        while size <= files.MAX_FILE_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            size += len(chunk)
    budget.spend(name, [size])
    with opener(io.BytesIO(data)) as stream:
        return bytes(stream.read(size))
