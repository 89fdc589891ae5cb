"""Short names for array types, and where a pair stands in an array of all pairs."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]

_Index = TypeVar("_Index", int, Ints)


def pair_place(j: _Index, k: _Index, count: int) -> _Index:
    """The place of row j and column k > j in np.triu_indices(count, 1)."""
    return j * (2 * count - j - 3) // 2 + k - 1
