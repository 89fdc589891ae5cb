"""What `recover` returns."""

from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.estimate import Verdict
from ghzsense.recovery.sensing import Indices
from ghzsense.wording import plural


@dataclass(frozen=True)
class RecoveredPair:
    """Two qubits j < k, by their columns in r, and their c_jk in the unit of the rates.

    `correlation` is c_jk / √(c_jj c_kk), kept within ±1. `p_value` allows for every pair tried.
    Exact data give an error and a p-value of zero.
    """

    qubits: tuple[int, int]
    value: float
    stderr: float
    correlation: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """A positive semidefinite `matrix`, and its significant `pairs` in order of their qubits.

    Unless `verdict` is "ok", `pairs` is not the whole answer, and `warnings` says why. `gap` is the
    relative duality gap of the noiseless solver, and None for other methods. `detection_limit`
    is the smallest correlation that measured data would show nine times in ten, on nine pairs
    in ten; it is None for exact data.
    """

    matrix: Floats
    pairs: list[RecoveredPair]
    warnings: list[str]
    verdict: Verdict
    gap: float | None = None
    detection_limit: float | None = None

    def __repr__(self) -> str:
        found = f"{plural(len(self.pairs), 'pair')} among {len(self.matrix)} qubits"
        return f"<Recovery: {found}, {self.verdict}, {plural(len(self.warnings), 'warning')}>"


def assemble(diagonal: Floats, ends: tuple[Indices, Indices], values: Floats) -> Floats:
    """Return the symmetric matrix with these entries."""
    matrix = np.diag(diagonal)
    matrix[ends] = matrix[ends[::-1]] = values
    return matrix


def list_pairs(
    matrix: Floats,
    ends: tuple[Indices, Indices],
    stderr: Floats | float = 0.0,
    p_values: Floats | float = 0.0,
) -> list[RecoveredPair]:
    """Return the records of these entries."""
    values, root = matrix[ends], np.sqrt(np.maximum(matrix.diagonal(), 0))
    with np.errstate(divide="ignore"):
        correlations = np.clip(values / root[ends[0]] / root[ends[1]], -1, 1)
    columns = np.broadcast_arrays(*ends, values, stderr, correlations, p_values)
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True))
    return [RecoveredPair((j, k), *figures) for j, k, *figures in rows]


def unmeasured_warnings(count: int) -> list[str]:
    """Say how many pairs the settings tell nothing about."""
    text = f"The settings do not measure {count} of the pairs, which may hold any value. Add more."
    return [text] if count else []
