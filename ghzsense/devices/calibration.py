"""What the converters share: cleaning vendors' numbers, and building the profile."""

from collections.abc import Iterable
from math import isfinite
from statistics import median
from typing import Any

from ghzsense.files import validate
from ghzsense.model.device import Device

# IQM and Rigetti publish no time grid with their chips. This fits clocks of 4, 8, 16 and 32 ns.
SAFE_WAIT_STEP_NS = 32


def scaled(value: Any, factor: float = 1.0) -> float | None:
    """The value in our units, to six digits. Vendors write None or NaN where they have none."""
    if value is None or not isfinite(value):
        return None
    return float(f"{value * factor:.6g}")


def duration(value: Any, factor: float) -> float | None:
    """As `scaled`. A time of zero or less is a fit that failed."""
    time = scaled(value, factor)
    return time if time is not None and time > 0 else None


def typical(values: Iterable[float | None]) -> float | None:
    """The median of the values that are known."""
    known = [value for value in values if value is not None]
    return scaled(median(known)) if known else None


def assemble(where: str, **fields: Any) -> Device:
    """The profile with these fields, or a message that names `where` they came from."""
    return validate(Device, fields, where, "Mend that value in the chip's description.")
