"""The commands that talk to a machine: submit and collect."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ghzsense.model.device import Device

VENDORS = ("ibm", "google", "iqm", "rigetti")


def find_device(name: str) -> "Device":
    """The chip that --device names."""
    from ghzsense.devices.load import load_device

    return load_device(name)


COMMANDS: tuple[Callable[..., None], ...] = ()
