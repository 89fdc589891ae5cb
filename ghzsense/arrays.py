"""Short names for array types, and where a pair stands in an array of all pairs."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]

_Index = TypeVar("_Index", int, Ints)


def pair_place(j: _Index, k: _Index, count: int) -> _Index:
    """The place of row j and column k > j in np.triu_indices(count, 1)."""
    return j * (2 * count - j - 3) // 2 + k - 1


def square(diagonal: Floats, upper: Floats) -> Floats:
    """The symmetric matrix with these entries."""
    matrix = np.diag(diagonal)
    j, k = np.triu_indices(len(diagonal), 1)
    matrix[j, k] = matrix[k, j] = upper
    return matrix


def pair_ends(places: Ints, count: int) -> tuple[Ints, Ints]:
    """The rows and columns of the pairs at these places in np.triu_indices."""
    first = np.arange(count) * (2 * count - np.arange(count) - 1) // 2
    j = np.searchsorted(first, places, side="right") - 1
    return j, places - first[j] + j + 1


def summing(groups: Ints, size: int = 0) -> "csr_array":
    """The matrix that adds up the rows of each group."""
    from scipy.sparse import csr_array  # every command loads this module, and few need that

    shape = max(size, groups.max(initial=-1) + 1), len(groups)
    return csr_array((np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))), shape)
