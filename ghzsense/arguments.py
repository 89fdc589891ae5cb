"""Checks of the arguments that users pass."""

import math
from numbers import Integral

from ghzsense.errors import InputError
from ghzsense.wording import quoted


def check_whole(
    name: str, value: object, low: int = 0, high: float = math.inf, *, optional: bool = False
) -> None:
    """Refuse anything but a whole number in range, or None if it is `optional`."""
    if optional and value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low:,} to {high:,}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {span}, not {quoted(value)}.")


def check_workers(jobs: object) -> None:
    """Refuse a number of joblib workers that is not positive, -1 for every core, or None."""
    if not (isinstance(jobs, Integral) and jobs == -1):
        check_whole("jobs (or -1 for every core)", jobs, 1, 1024, optional=True)
