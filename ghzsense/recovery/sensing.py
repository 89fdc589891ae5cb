"""The linear maps from pair terms to what the settings measure. No matrix is ever built."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ghzsense.arrays import Floats

Indices = NDArray[np.intp]


class Linear(Protocol):
    """An m × `size` matrix A, known by its columns and its transpose."""

    size: int

    def columns(self, indices: ArrayLike) -> Floats:
        """Return A[:, indices]."""

    def adjoint(self, y: Floats) -> Floats:
        """Return Aᵀy."""


class Sensing(Linear, Protocol):
    """A linear map that also knows the sums that the statistics need."""

    def squared_norms(self, weights: Floats) -> Floats:
        """Return Σ_i weights_i A_ij² for every column j."""

    def row_norms(self) -> Floats:
        """Return Σ_j A_ij² for every row i: how much it feels many small terms."""

    def shared(self) -> Floats:
        """Return what the rows would show if every pair of qubits had the same term."""


class _PairMap:
    def __init__(self, r: ArrayLike) -> None:
        # Qubit by qubit in memory, so that gathering columns copies whole rows.
        self._r = np.ascontiguousarray(np.asarray(r).T, dtype=float)
        self.qubits, self.rows = self._r.shape
        self._upper = ~np.tri(self.qubits, dtype=bool)
        self._starts = np.concatenate([[0], np.cumsum(np.arange(self.qubits - 1, 0, -1))])
        self.pair_count = self.qubits * (self.qubits - 1) // 2

    def pairs(self, indices: ArrayLike) -> tuple[Indices, Indices]:
        """Return the qubits j < k of each unknown."""
        flat = np.asarray(indices, dtype=np.intp) % max(self.pair_count, 1)
        j = np.searchsorted(self._starts, flat, side="right") - 1
        return j, flat - self._starts[j] + j + 1


class DecayMap(_PairMap):
    """The part of Γ = 2 rᵀCr that comes from the c_jk with j < k, in `np.triu_indices` order."""

    def __init__(self, r: ArrayLike) -> None:
        super().__init__(r)
        self.size = self.pair_count

    def columns(self, indices: ArrayLike) -> Floats:
        """Return the columns 4 r_j r_k."""
        j, k = self.pairs(indices)
        return (4 * self._r[j] * self._r[k]).T

    def adjoint(self, y: Floats) -> Floats:
        """Return Aᵀy."""
        if self.rows < self.qubits // 2:
            return ((self._r * (4 * y)) @ self._r.T)[self._upper]
        # A product of a matrix with its own transpose takes BLAS half the work.
        total = self._gram(y)
        total -= self._gram(-y)
        return total[self._upper]

    def _gram(self, y: Floats) -> Floats:
        rows = np.flatnonzero(y > 0)
        part = self._r.take(rows, axis=1)
        part *= np.sqrt(4 * y[rows])
        return part @ part.T

    def squared_norms(self, weights: Floats) -> Floats:
        """Return Σ_i weights_i A_ij² for every column j."""
        active = np.abs(self._r)
        active *= np.sqrt(16 * weights)
        return (active @ active.T)[self._upper]

    def row_norms(self) -> Floats:
        """Return Σ_j A_ij² for every row i."""
        active = np.count_nonzero(self._r, axis=0)
        return 8.0 * active * (active - 1)

    def shared(self) -> Floats:
        """Return the sum of all columns."""
        return 2 * (self._r.sum(axis=0) ** 2 - np.count_nonzero(self._r, axis=0))


class PhaseMap(_PairMap):
    """The pair terms of Ω = δ·r − 2 rᵀ(J + T)s: first every J_jk with j < k, then every T_jk.

    `s` is +1 on spectators in |0⟩, −1 on those in |1⟩ and 0 on active qubits.
    """

    def __init__(self, r: ArrayLike, s: ArrayLike) -> None:
        super().__init__(r)
        self._s = np.ascontiguousarray(np.asarray(s).T, dtype=float)
        self.size = 2 * self.pair_count

    def columns(self, indices: ArrayLike) -> Floats:
        """Return the columns −2 (r_j s_k ± r_k s_j), with + for J and − for T."""
        j, k = self.pairs(indices)
        sign = np.where(np.asarray(indices) < self.pair_count, 1.0, -1.0)[:, None]
        return (-2 * (self._r[j] * self._s[k] + sign * self._r[k] * self._s[j])).T

    def adjoint(self, y: Floats) -> Floats:
        """Return Aᵀy."""
        full = (self._r * (-2 * y)) @ self._s.T
        return np.concatenate([(full + full.T)[self._upper], (full - full.T)[self._upper]])

    def squared_norms(self, weights: Floats) -> Floats:
        """Return Σ_i weights_i A_ij² for every column j."""
        # No qubit is both active and a spectator, so the cross term vanishes.
        full = (self._r**2 * (4 * weights)) @ (self._s**2).T
        return np.tile((full + full.T)[self._upper], 2)

    def row_norms(self) -> Floats:
        """Return Σ_j A_ij² for every row i."""
        return 8.0 * np.count_nonzero(self._r, axis=0) * np.count_nonzero(self._s, axis=0)

    def shared(self) -> Floats:
        """Return the sum of the columns of J."""
        return -2 * self._r.sum(axis=0) * self._s.sum(axis=0)
