"""NumPy's array format, read without unpickling and without trusting its header."""

import io
import math
import warnings
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ghzsense.errors import DamageError

MAGIC = b"\x93NUMPY"
HEADER_BYTES = 10_100  # NumPy itself refuses a longer one


class PickledError(ValueError):
    """The array holds Python objects."""


def read_header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether the order is Fortran's, the type, and where the values start."""
    stream = io.BytesIO(data[:HEADER_BYTES])
    first = npy_format.read_magic(stream) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read(stream)
    except (ValueError, TokenError, SyntaxError, RecursionError, MemoryError):
        raise DamageError("no header") from None
    if dtype.hasobject:
        raise PickledError
    if not dtype.itemsize or min(shape, default=0) < 0:
        raise ValueError("not a plain array")
    return shape, fortran, dtype, stream.tell()


def read_array(data: bytes) -> NDArray[Any]:
    """A view of the values. Raises ValueError unless they fill the shape exactly."""
    shape, fortran, dtype, start = read_header(data)
    if len(data) - start != math.prod(shape) * dtype.itemsize:
        raise DamageError("wrong length")
    return np.frombuffer(data, dtype, offset=start).reshape(shape, order="F" if fortran else "C")
