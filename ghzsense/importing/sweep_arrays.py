"""A Ramsey sweep from the arrays that `analyze_fringes` is given."""

import math
from typing import Any

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.errors import InputError
from ghzsense.reading.sweep import LOST, Sweep


def _numbers(name: str, given: Any) -> Floats:
    try:
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length.") from None


def from_arrays(waits_us: Any, bits: Any, phases_rad: Any, counts: Any) -> Sweep:
    """The sweep that `analyze_fringes` was given as arrays."""
    if np.asarray(bits, dtype=object if isinstance(bits, list) else None).ndim < 2:
        raise InputError(
            "bits must have the shape (shots, qubits) or (waits, shots, qubits). "
            "Turn a bit string into a row with [int(bit) for bit in string]."
        )
    values = _numbers("bits", bits)
    lost = np.isnan(values)
    if values.ndim > 3 or not (lost | (values == 0) | (values == 1)).all():
        raise InputError(
            "bits must be 0 or 1, or NaN for a lost qubit, in two or three dimensions."
        )

    def of_rows(name: str, given: Any, least: float) -> Floats:
        array = _numbers(name, given)
        if array.shape not in (values.shape[:1], values.shape[:-1]):
            raise InputError(
                f"{name} has the shape {array.shape}, and bits {values.shape}. "
                f"Give {len(values):,} values, one for each entry of bits."
            )
        if not (np.isfinite(array) & (array >= least)).all():
            raise InputError(f"{name} must be finite{' and not negative' * (least == 0)}.")
        return np.repeat(array.ravel(), math.prod(values.shape[array.ndim : -1]))

    nothing = np.zeros(len(values))
    weights = of_rows("counts", nothing + 1 if counts is None else counts, 0)
    if (weights % 1).any():
        raise InputError("counts must be whole numbers of shots, not probabilities.")
    return Sweep(
        "the sweep",
        of_rows("waits_us", waits_us, 0),
        of_rows("phases_rad", nothing if phases_rad is None else phases_rad, -np.inf),
        np.where(lost, LOST, values).astype(np.int8).reshape(len(weights), values.shape[-1]),
        weights,
    )
