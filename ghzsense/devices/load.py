"""Finding a chip by its name or file, and saving its profile."""

import os
from difflib import get_close_matches
from pathlib import Path

from ghzsense.devices.generated import GENERATED_NAMES, generate
from ghzsense.devices.profile import FORMAT_VERSION, Device
from ghzsense.errors import InputError
from ghzsense.files import check_version, dump_json, read_json, validate, write_text


def _bundled_folder() -> Path:
    """Inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "hardware_profiles"
    return installed if installed.is_dir() else package.parent / "hardware_profiles"


def bundled_names() -> list[str]:
    """The real chips whose profiles ship with ghzsense."""
    return sorted(path.stem for path in _bundled_folder().glob("*.json"))


def read_device(path: Path) -> Device:
    data = read_json(path)
    check_version(data, str(path), FORMAT_VERSION)
    return validate(Device, data, str(path), "See docs/profiles.md.")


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
    write_text(Path(path), dump_json({"format_version": FORMAT_VERSION, **fields}))
