"""Finding a chip by its name or file, and saving its profile."""

import os
import re
import unicodedata
from difflib import get_close_matches
from pathlib import Path

from ghzsense.devices.calibration import assemble
from ghzsense.devices.documents import from_document
from ghzsense.devices.edge_list import from_rows, from_text
from ghzsense.devices.generated import GENERATED_NAMES, generate
from ghzsense.devices.ibm_table import find_heading, from_table, split_again
from ghzsense.errors import InputError
from ghzsense.files import decode, dump_json, parse_json, read_bytes, write_text
from ghzsense.model.device import Device
from ghzsense.tables import is_workbook, read_cells, split_cells

# JSON starts with an object, a list of objects, or an object that was encoded twice.
_JSON = re.compile(r"""\s*(\{|"\s*\{|\[\s*\{|$)""")
# An object with quoted keys that starts on a later line, or after a comment.
_LATE_JSON = re.compile(r'(?:^|\*/|^\w+ ?=)[ \t]*(\{)\s*"[^"\n]+"\s*:', re.MULTILINE)
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive. Unpack it, and give the one file that describes the chip",
    b"\x1f\x8b": "a gzip archive. Unpack it, and give the one file that describes the chip",
    b"%PDF": "a PDF. Give the chip's calibration as CSV or JSON",
    b"\x93NUMPY": "a NumPy array. Call ghzsense.device_from(numpy.load(FILE)) if it lists edges",
    b"\x80": "a pickle, which ghzsense never opens. Load it in Python, and give the object to "
    "ghzsense.device_from",
}


def _bundled_folder() -> Path:
    """Inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "hardware_profiles"
    return installed if installed.is_dir() else package.parent / "hardware_profiles"


def bundled_names() -> list[str]:
    """The real chips whose profiles ship with ghzsense."""
    return sorted(path.stem for path in _bundled_folder().glob("*.json"))


def read_device(path: Path) -> Device:
    """The chip in a profile, a vendor's description or an edge list. The content tells which."""
    data, where = read_bytes(path), str(path)
    name = path.stem.encode(errors="replace").decode() or "chip"
    if is_workbook(data):
        rows = split_again(read_cells(path))
        start = find_heading(rows)
        return (
            from_rows(rows, where, name) if start is None else from_table(rows, start, where, name)
        )
    for magic, what in _OTHER_FILES.items():
        if data.startswith(magic):
            raise InputError(f"{where}: is {what}.")
    # A table's titles may be in any code page, since they are not kept.
    text = decode(data, where, names=False)
    return parse_device(decode(data, where) if _JSON.match(text) else text, where, name)


def parse_device(text: str, where: str, name: str) -> Device:
    """As `read_device`, from the file's text. `name` serves where the text gives none."""
    if _JSON.match(text) or _LATE_JSON.search(text):
        return from_document(_parse_document(text, where), where, name)
    text = unicodedata.normalize("NFKC", text)  # East Asian keyboards type wide digits and brackets
    if re.search(r"t[12]", text[:100_000], re.IGNORECASE):
        rows = split_again(list(split_cells(text, where)))
        if (start := find_heading(rows)) is not None:
            return from_table(rows, start, where, name)
    return from_text(text, where, name)


def _parse_document(text: str, where: str) -> object:
    if re.match(r"\s*\{\s*'", text):
        raise InputError(
            f"{where}: is a dict as Python prints it, and JSON needs double quotes. Save it with "
            "json.dump(data, file, default=str), or give the dict to ghzsense.device_from."
        )
    data = parse_json(text, where)
    # json.dump(device.properties.json()) leaves JSON inside a JSON string.
    return parse_json(data, where) if isinstance(data, str) else data


def load_device(name_or_path: str | Path | Device) -> Device:
    """The chip with this bundled or generated name, or in this file.

    Args:
        name_or_path: A name such as "ibm_kingston" or "grid-3x4", or a file that holds a profile,
            a vendor's description or an edge list. A name wins over a file of the same name:
            write ./NAME for the file. A Device is returned as it is.

    Returns:
        The chip's profile.

    Raises:
        InputError: If there is no such chip or file, or the file cannot be understood.

    >>> len(load_device("grid-3x4").qubits)
    12
    """
    if isinstance(name_or_path, Device):
        return name_or_path
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(
            f"Expected a chip's name, file or profile, got a {type(name_or_path).__name__}. "
            "Convert it with ghzsense.device_from."
        )
    text = os.fspath(name_or_path)
    name = text.strip().lower().replace("-", "_")
    if not (isinstance(name_or_path, os.PathLike) and os.path.isfile(text)):  # noqa: PTH113
        if name in bundled_names():
            return read_device(_bundled_folder() / f"{name}.json")
        if device := generate(name.replace("_", "-")):
            return device
    # Unlike Path's methods, these do not raise on a name that no file could have.
    path = os.path.expanduser(text)  # noqa: PTH111
    if os.path.exists(path):  # noqa: PTH110
        return read_device(Path(path))
    known = [*bundled_names(), *GENERATED_NAMES]
    close = [k for k in known if name and name in k] or get_close_matches(name, known, n=2)
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    raise InputError(
        f"Unknown device {text[:200]!r}: no chip has that name, and there is no such file.{hint} "
        f"Give a profile file, or one of {', '.join(known)}."
    )


def save_device(device: Device, path: str | Path) -> None:
    """Write a profile as JSON, leaving out what is unknown.

    Args:
        device: The chip.
        path: The file. One that exists is replaced, all at once.

    Raises:
        InputError: If the file cannot be written.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_device(load_device("ring-5"), f"{folder}/ring.json")
    ...     load_device(f"{folder}/ring.json")
    <Device 'ring-5': 5 qubits, 5 couplers>
    """
    # Fields that were set by `model_copy` have not been checked yet.
    checked = assemble(str(path), **load_device(device).model_dump())
    fields = checked.model_dump(mode="json", exclude_defaults=True)
    write_text(
        Path(path).expanduser(), dump_json({"format_version": checked.format_version, **fields})
    )
