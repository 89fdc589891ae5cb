"""Check the arrays that `recover` is given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ghzsense.arrays import Floats
from ghzsense.errors import InputError


@dataclass(frozen=True, eq=False)
class Measurements:
    """Rates of m settings on n qubits. Whatever has no error is exact."""

    r: Floats
    rates: Floats
    stderr: Floats | None
    diagonal: Floats | None
    diagonal_stderr: Floats | None


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        array = np.asarray(given)
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be an array of real numbers: {error}.") from error
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise InputError(
            f"`{name}` must be finite, but holds NaN or infinity at index {place}. "
            "Leave out what was not measured."
        )
    return array


def _vector(name: str, given: ArrayLike, length: int, each: str) -> Floats:
    array = _numbers(name, given)
    if array.shape != (length,):
        raise InputError(
            f"`{name}` must have shape ({length},), one value for each {each} of `r`, "
            f"but has shape {array.shape}."
        )
    return array


def _errors(name: str, given: ArrayLike | None, length: int, each: str) -> Floats | None:
    if given is None:
        return None
    array = _numbers(name, given)
    array = _vector(name, array if array.ndim else np.full(length, array), length, each)
    if array.min() <= 0:
        raise InputError(
            f"`{name}` must be positive, but is {array.min():g} at index {array.argmin()}. "
            f"For exact values, leave `{name}` out."
        )
    return array


def check(
    r: ArrayLike,
    rates: ArrayLike,
    diagonal: ArrayLike | None,
    stderr: ArrayLike | None,
    diagonal_stderr: ArrayLike | None,
) -> Measurements:
    """Return the arguments of `recover` as arrays, or say what is wrong with them."""
    rows = _numbers("r", r)
    if rows.ndim != 2 or not rows.size:
        raise InputError(
            "`r` must be an m × n array, with a row for each setting and a column for each "
            f"qubit, but has shape {rows.shape}."
        )
    if (wrong := (rows != 0) & (rows != 1) & (rows != -1)).any():
        i, j = np.argwhere(wrong)[0]
        raise InputError(
            f"Entries of `r` must be -1, 0 or 1, but r[{i}, {j}] is {rows[i, j]:g}. "
            "Each row is b - a for two bit strings, subtracted as signed integers."
        )
    if not rows.any():
        raise InputError("Every row of `r` is zero, so nothing was measured. Draw a ≠ b.")
    m, n = rows.shape
    data = Measurements(
        r=rows,
        rates=_vector("rates", rates, m, "row"),
        stderr=_errors("stderr", stderr, m, "row"),
        diagonal=None if diagonal is None else _vector("diagonal", diagonal, n, "column"),
        diagonal_stderr=_errors("diagonal_stderr", diagonal_stderr, n, "column"),
    )
    if diagonal_stderr is not None and (diagonal is None or stderr is None):
        raise InputError("`diagonal_stderr` needs `diagonal`, and `stderr` for the rates.")
    if data.diagonal is not None and diagonal_stderr is None and data.diagonal.min() < 0:
        raise InputError(
            f"The data are infeasible: `diagonal` is negative at index {data.diagonal.argmin()}, "
            "which no positive semidefinite matrix allows. If it was measured, give "
            "`diagonal_stderr`."
        )
    return data
