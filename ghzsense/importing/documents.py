"""One file's content to readings. The content decides the form, not the file's name."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

from ghzsense import files, npy, tables
from ghzsense.errors import InputError
from ghzsense.importing import forms
from ghzsense.importing.columns import Row, are_titles
from ghzsense.importing.literals import parse_json, parse_printed, starts_data
from ghzsense.importing.matching import name_by_file
from ghzsense.importing.outcomes import is_bit_string
from ghzsense.importing.reading import NoShotsError, Place, Reading, Source, describe, find_id
from ghzsense.importing.sources import Document, zip_members
from ghzsense.importing.table import read_table
from ghzsense.storage.batchfile import MEMBERS, parse_batch
from ghzsense.wording import quoted

_PICKLE = (
    "is a pickle, which could run code and is never opened. If you trust it, load it yourself and "
    "pass the object to ghzsense.read_results, or convert it: "
    "json.dump({}, open('counts.json', 'w'))"
)
_UNPACK = "which ghzsense does not unpack. Unpack it, and import the folder."
# Forms that are known by their first bytes and are not read, each with the way in.
_UNREAD = {
    rb"\x80[\x02-\x05]|\(dp0\n": _PICKLE.format("pickle.load(open(FILE, 'rb'))"),
    rb"\x89HDF": "is an HDF5 file, which ghzsense does not read. With a data set of shots for each "
    "circuit id, convert it: numpy.savez('shots.npz', **h5py.File(FILE))",
    rb"PAR1|ARROW1": "is a Parquet or Arrow table, which ghzsense does not read. Load it with "
    "pandas, and save it with to_csv.",
    rb"MATLAB": "is a MATLAB file, which ghzsense does not read. Pass scipy.io.loadmat(FILE) to "
    "ghzsense.read_results.",
    rb"QISKIT|OPENQASM": "holds circuits, not their results. Import what the job returned.",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": f"is a 7z, RAR or Zstandard archive, {_UNPACK}",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "is a web page or XML, not results. "
    "Download the results as JSON.",
}


class InfoFileError(NoShotsError):
    """IBM's description of a job, which is downloaded beside its results and holds none."""


class UnknownFileError(InputError):
    """A well-formed file in which nothing looks like results."""


def read_document(document: Document, source: Source) -> list[Reading]:
    """The readings in a file, of which there is at least one."""
    place = Place(source)
    readings, found = _read(document.load(), place)
    if readings:
        return name_by_file(readings)
    named = place.named(PurePosixPath(document.name).name)
    if not found:
        raise named.error("is empty, and holds no results.", NoShotsError)
    error = named.unknown(found)
    raise error if named.circuit else UnknownFileError(str(error))


def _read(data: bytes, place: Place) -> tuple[list[Reading], str]:
    """The readings, and what the file holds in case there are none."""
    name = place.source.name
    for start, message in _UNREAD.items():
        if re.match(start, data[:100]):
            raise place.error(message, InputError)
    if tables.is_workbook(data):
        return _in_workbook(tables.read_sheets(data, name), place)
    if data.startswith(b"PK"):  # `unpack` has left NumPy's archive whole
        members = {PurePosixPath(m.name).name: m for m in zip_members(name, data)}
        if members.keys() == set(MEMBERS):
            return _read_stored(data, place), ""
        arrays = {key[:-4]: _array(member.load(), place) for key, member in members.items()}
        if len(arrays) == 1:
            ((key, array),) = arrays.items()
            return _in_array(array, place.named(key))
        node = {key: array if array.ndim else array.item() for key, array in arrays.items()}
        return forms.read_data(node, place), f"NumPy arrays, as {describe(node)}"
    if data.startswith(npy.MAGIC):
        return _in_array(_array(data, place), place)
    if not (data.isascii() and b"\0" not in data[:2]):
        data = files.decode(data, name, names=False).encode(errors="replace")
    if re.match(rb'\s*\{"format": "ghzsense-batch"', data):
        return _read_stored(data.strip(), place), ""
    if re.fullmatch(rb'\s*(null|None|""|\{\s*\}|\[\s*\])?\s*', data):
        return [], ""
    fault = None
    if re.match(rb'\s*"?[\[{]', data):
        try:
            node = parse_json(data, name)
        except InputError as error:
            fault = error
        else:
            del data  # a large job's text and its counts must not both be held for long
            return _in_data(
                parse_json(node.encode(), name) if isinstance(node, str) else node, place
            )
    text = re.sub("\x1b\\[[0-9;]*m", "", data.decode())  # a terminal's colours
    del data
    return _in_text(text, place, fault)


def _in_text(text: str, place: Place, fault: InputError | None) -> tuple[list[Reading], str]:
    """A table or printed data. `fault` is why it is not the JSON that it starts as."""
    name = place.source.name
    if (fault or starts_data(text)) and (node := parse_printed(text, name)) is not None:
        return _in_data(node, place)
    if fault and re.fullmatch(r"[\[\]01\s]+\]\]\s*", text):  # as NumPy prints an array
        text = re.sub(r"[\[\]]", "", text)
    elif fault and not re.match(r'\s*"[^\n]*"[,;\t]', text):
        raise fault
    head = text[:20_000].splitlines()[:50]
    titled = (s for line in head for s in ",;\t|" if s in line and are_titles(line.split(s)))
    separator = next(titled, ":" if re.search(r"(?m)^\W*[01]+\W?: *\d+\s*$", text[:2000]) else None)
    if readings := _in_cells(lambda: tables.split_cells(text, name, separator), place):
        return readings, ""
    if readings := forms.read_data(parse_printed(text, name), place):
        return readings, ""
    if fault:
        raise fault
    return [], f"text that starts with {quoted(text.strip()[:200].splitlines()[0])}"


def _in_cells(rows: Callable[[], Iterable[Row]], place: Place) -> list[Reading]:
    return read_table(rows(), place) or forms.read_data([*_records(rows(), place)], place)


def _records(rows: Iterable[Row], place: Place) -> Iterator[dict[str, Any]]:
    """The rows of a table that has a circuit's whole results in one cell."""
    titles: Row = []
    started = False
    for cells in filter(None, rows):
        nested = [i for i, c in enumerate(cells) if starts_data(c) and c[-1] in "}])"]
        nested = [i for i in nested if not is_bit_string(cells[i], place.width)]
        if not nested and not (started and any(map(find_id, cells))):
            titles = titles if started else cells
            continue
        started = True
        names = [
            t or f"column {i}"
            for i, t in enumerate(titles if len(titles) == len(cells) else [""] * len(cells))
        ]
        if len(nested) == 1 and not find_id(names[nested[0]]):
            names = [f"{n} " if n == "counts" else n for n in names]
            names[nested[0]] = "counts"
        yield {
            n: int(c) if re.fullmatch("[0-9]{1,12}", c) else c
            for n, c in zip(names, cells, strict=True)
        }


def _in_workbook(sheets: dict[str, list[Row]], place: Place) -> tuple[list[Reading], str]:
    readings = []
    for title, rows in sheets.items():
        readings += _in_cells(rows.copy, place.at(title) if len(sheets) > 1 else place.named(title))
    first = next((row for rows in sheets.values() for row in rows if row), None)
    return readings, f"a first row of {quoted(', '.join(first))}" if first else ""


def _array(data: bytes, place: Place) -> Any:
    with place.reading("NumPy array"):
        try:
            return npy.read_array(data)
        except npy.PickledError:
            loading = "numpy.load(FILE, allow_pickle=True).tolist()"
            if ".npz" in place.source.name:
                loading = "{k: v.tolist() for k, v in numpy.load(FILE, allow_pickle=True).items()}"
            raise place.error(_PICKLE.format(loading), InputError) from None


def _in_array(array: Any, place: Place) -> tuple[list[Reading], str]:
    found = f"a NumPy array of the shape {array.shape} and the type {array.dtype.name}"
    if array.dtype.names:
        found = f"a NumPy record array with the fields {quoted(', '.join(array.dtype.names))}"
    return forms.read_data(array, place), found if array.size else ""


def _in_data(node: Any, place: Place) -> tuple[list[Reading], str]:
    if isinstance(node, dict) and {"backend", "program"} <= node.keys() and "results" not in node:
        name = place.source.name
        if status := forms.failure(node):
            raise NoShotsError(f"{name}: its job reports {status}, and has no results to import.")
        raise InfoFileError(f"{name}: only describes a job. Import the job's result file.")
    return forms.read_data(node, place), describe(node)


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
