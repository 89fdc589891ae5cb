"""Weigh the rows, and take the columns that are always fitted out of the problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import svd
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from ghzsense.arrays import Bools, Floats
from ghzsense.recovery.sensing import Sensing

NEGLIGIBLE = 1e-7
"""A column that keeps less than this part of its length lies in the span of the others."""

_EXACT_FLOPS = 2e8
_CHUNK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class ColumnSpace:
    """An orthonormal basis of some columns, and the map from its coordinates to theirs.

    A column is `estimable` if no mix of the others imitates it.
    """

    basis: Floats
    inverse: Floats
    estimable: Bools


def span(columns: Floats) -> ColumnSpace:
    """Orthonormalise columns, which may be dependent or none."""
    rows, count = columns.shape
    if not count or not rows:
        return ColumnSpace(np.empty((rows, 0)), np.empty((count, 0)), np.zeros(count, dtype=bool))
    gram = columns.T @ columns
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1
    factor, failed = dpotrf(gram / norms / norms[:, None])
    if not failed:
        inverse = dtrtri(factor)[0]
        # Cholesky is several times faster than the SVD, but squares the condition number.
        if np.abs(inverse).max() < 100:
            inverse /= norms[:, None]
            return ColumnSpace(
                dtrmm(1.0, inverse, columns, side=1), inverse, np.ones(count, dtype=bool)
            )
    left, singular, right = svd(columns / norms, full_matrices=False, lapack_driver="gesvd")
    rank = np.count_nonzero(singular > 1e-10 * singular[0])
    right = right[:rank].T
    estimable = (right**2).sum(axis=1) > 1 - 1e-9
    return ColumnSpace(left[:, :rank], right / singular[:rank] / norms[:, None], estimable)


def remove(basis: Floats, vectors: Floats) -> Floats:
    """Return what is left of the vectors outside the span of an orthonormal basis."""
    return vectors - basis @ (basis.T @ vectors) if basis.shape[1] else vectors


class Projected:
    """The map P diag(weights) A diag(scale), where P removes the span of `basis`."""

    def __init__(
        self, sensing: Sensing, weights: Floats, basis: Floats, scale: Floats | None = None
    ) -> None:
        self.sensing, self.weights, self.basis, self.scale = sensing, weights, basis, scale
        self.size = sensing.size
        self.dof = int(np.count_nonzero(weights)) - basis.shape[1]

    def without(self, basis: Floats) -> "Projected":
        """Return the map that also removes a basis, orthogonal to the one removed so far."""
        return Projected(self.sensing, self.weights, np.hstack([self.basis, basis]), self.scale)

    def residual(self, weighted: Floats) -> Floats:
        """Project twice, since the part removed may be vastly larger than the part left."""
        return remove(self.basis, remove(self.basis, weighted))

    def columns(self, indices: ArrayLike) -> Floats:
        """Return the columns. Those that lie in the removed span are exactly zero."""
        raw = self.sensing.columns(indices) * self.weights[:, None]
        if self.scale is not None:
            raw *= self.scale[np.asarray(indices, dtype=np.intp)]
        left = remove(self.basis, raw)
        left[:, squares(left) <= NEGLIGIBLE**2 * squares(raw)] = 0
        return left

    def adjoint(self, y: Floats) -> Floats:
        """Return the transpose applied to y."""
        slope = self.sensing.adjoint(self.weights * remove(self.basis, y))
        if self.scale is not None:
            slope *= self.scale
        return slope

    @cached_property
    def row_dof(self) -> Floats:
        """Each row's share of the degrees of freedom: one less its leverage."""
        return np.clip((self.weights > 0) - squares(self.basis.T), 0, 1)

    @property
    def small(self) -> bool:
        """Whether it is cheap to look at every column."""
        return self.size * len(self.weights) * (self.basis.shape[1] + 50) <= _EXACT_FLOPS

    def lengths(self) -> Floats:
        """Return each column's length, for a map with no `scale`; zero if nothing is left of it.

        Large maps use the projector's diagonal alone, which for random settings is right to a
        few per cent.
        """
        if self.small:
            parts = 1 + self.size * len(self.weights) // _CHUNK_ENTRIES
            chunks = np.array_split(np.arange(self.size), parts)
            return np.sqrt(np.concatenate([squares(self.columns(chunk)) for chunk in chunks]))
        lengths = np.sqrt(self.sensing.squared_norms(self.weights**2 * self.row_dof))
        # Only a column inside the span is orthogonal to an arbitrary vector outside it.
        probe = np.random.default_rng(0).standard_normal(len(self.weights))
        doubtful = np.flatnonzero(np.abs(self.adjoint(probe)) < 1e-6 * lengths)
        for chunk in np.array_split(doubtful, 1 + len(doubtful) * len(probe) // _CHUNK_ENTRIES):
            lengths[chunk] = np.sqrt(squares(self.columns(chunk)))
        return lengths if self.dof > 0 else np.zeros(self.size)


def squares(columns: Floats) -> Floats:
    """Return each column's squared length."""
    return np.einsum("ij,ij->j", columns, columns)


def reciprocal(values: Floats, *, of_zero: float) -> Floats:
    """Return 1/values, and `of_zero` where they vanish."""
    return np.divide(1, values, out=np.full(values.shape, of_zero), where=values > 0)
