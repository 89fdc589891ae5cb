"""Finding a chip by its name or file, and saving its profile."""

import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ghzsense.devices.from_braket import from_braket
from ghzsense.devices.from_graph import from_edges, parse_edges
from ghzsense.devices.generated import GENERATED_NAMES, generate
from ghzsense.errors import InputError
from ghzsense.files import (
    check_version,
    decode,
    dump_json,
    parse_json,
    read_bytes,
    validate,
    write_text,
)
from ghzsense.model.device import FORMAT_VERSION, Device


def _bundled_folder() -> Path:
    """Inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "hardware_profiles"
    return installed if installed.is_dir() else package.parent / "hardware_profiles"


def bundled_names() -> list[str]:
    """The real chips whose profiles ship with ghzsense."""
    return sorted(path.stem for path in _bundled_folder().glob("*.json"))


def read_device(path: Path) -> Device:
    """The chip in a profile, a Braket capability document or an edge list."""
    return parse_device(decode(read_bytes(path), str(path)), str(path), path.stem or "chip")


def parse_device(text: str, where: str, name: str) -> Device:
    """As `read_device`, from the file's text. `name` serves where the text gives none."""
    if not re.match(r"""\s*(\{|"\s*\{|\[\s*\{|$)""", text):
        return from_edges(parse_edges(text, where), where, name)
    data = parse_json(text, where)
    if isinstance(data, str):
        # json.dump(device.properties.json()) leaves JSON inside a JSON string.
        data = parse_json(data, where)
    return from_document(data, where, name)


def from_document(data: Any, where: str, name: str) -> Device:
    """The chip in a parsed profile or Braket capability document."""
    if isinstance(data, dict) and data.keys() & {"paradigm", "braketSchemaHeader"}:
        return from_braket(data, where, name)
    check_version(data, where, FORMAT_VERSION)
    return validate(Device, data, where, "See docs/profiles.md.")


def load_device(name_or_path: str | Path | Device) -> Device:
    """The chip with this bundled or generated name, or in this file.

    A file holds a profile, a Braket capability document or an edge list. A name wins over a file
    of the same name; write ./NAME for the file.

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
    """Write the profile as JSON, leaving out what is unknown."""
    fields = load_device(device).model_dump(mode="json", exclude_defaults=True)
    write_text(Path(path).expanduser(), dump_json({"format_version": FORMAT_VERSION, **fields}))
