"""A value with its error, and the one way each to pool, to compare and to widen such values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ghzsense.arrays import Ints

Numbers = Any  # a float, or an array of floats


@dataclass(frozen=True, eq=False)
class Measured:
    """A value and its standard error, or arrays of them. The error is infinite if nothing is known.

    Sums and differences take the two errors as independent.

    >>> total = Measured(1.0, 0.3) + 2 * Measured(0.5, 0.2)
    >>> float(total.value), float(total.stderr), float(total.z)
    (2.0, 0.5, 4.0)
    """

    value: Numbers
    stderr: Numbers

    __array_ufunc__ = None  # so that an array times a `Measured` is a `Measured`

    @classmethod
    def unknown(cls, size: int) -> "Measured":
        """So many values of which nothing is known."""
        return cls(np.zeros(size), np.full(size, np.inf))

    @classmethod
    def stack(cls, parts: Iterable["Measured"]) -> "Measured":
        """Several values or arrays as one, along a new first axis."""
        both = np.broadcast_arrays(*(x for part in parts for x in (part.value, part.stderr)))
        return cls(np.array(both[::2], dtype=float), np.array(both[1::2], dtype=float))

    def __getitem__(self, index: Any) -> "Measured":
        return Measured(self.value[index], self.stderr[index])

    def __add__(self, other: "Measured") -> "Measured":
        return Measured(self.value + other.value, np.sqrt(self.stderr**2 + other.stderr**2))

    def __sub__(self, other: "Measured") -> "Measured":
        return self + Measured(-other.value, other.stderr)

    def __mul__(self, factor: Numbers) -> "Measured":
        return Measured(self.value * factor, self.stderr * np.abs(factor))

    __rmul__ = __mul__

    @property
    def known(self) -> Any:
        """Whether each value was measured at all."""
        return np.isfinite(self.stderr)

    @property
    def z(self) -> Numbers:
        """How many errors each value lies from zero."""
        return self.value / np.maximum(self.stderr, 1e-150)

    def where(self, condition: Any, otherwise: "Measured") -> "Measured":
        """These values where the condition holds, and the others elsewhere."""
        return Measured(
            np.where(condition, self.value, otherwise.value),
            np.where(condition, self.stderr, otherwise.stderr),
        )


ZERO, UNKNOWN = Measured(0.0, 0.0), Measured(0.0, np.inf)


def pool(
    parts: Measured, weights: Numbers = None, groups: Ints | None = None, size: int = 0
) -> Measured:
    """The weighted mean Σwx / Σw of independent values, with the error √(Σw²σ²) / Σw.

    Args:
        parts: The values, along the first axis.
        weights: By default 1/σ². Give others where an error follows its own value.
        groups: For a list of values, the number of the mean that each belongs to.
        size: With `groups`, the least number of means.

    Returns:
        The mean, which is unknown where no part has any weight.

    >>> mean = pool(Measured(np.array([1.0, 6.0]), np.array([1.0, 2.0])))
    >>> float(mean.value), round(float(mean.stderr), 3)
    (2.0, 0.894)
    """
    if weights is None:
        weights = np.maximum(parts.stderr, 1e-75) ** -2.0
    weights = np.broadcast_to(weights, np.shape(parts.value))
    used = weights > 0

    def total(terms: Numbers) -> Numbers:
        return terms.sum(axis=0) if groups is None else np.bincount(groups, terms, size)

    weight = total(weights)
    inverse = 1 / np.where(weight > 0, weight, np.inf)
    value = total(weights * np.where(used, parts.value, 0)) * inverse
    stderr = np.sqrt(total((weights * np.where(used, parts.stderr, 0)) ** 2)) * inverse
    return Measured(value, np.where(weight > 0, stderr, np.inf)[()])


class Scatter(NamedTuple):
    """How far values lie from their mean or from a fit: χ², and its degrees of freedom."""

    chi2: Numbers
    dof: Numbers

    @property
    def p_value(self) -> Numbers:
        """The chance of so much scatter from the stated errors alone."""
        return np.where(self.dof > 0, chdtrc(np.maximum(self.dof, 1e-9), self.chi2), 1.0)[()]

    def widening(self, level: float = 1.0) -> Numbers:
        """The factor on the errors: Birge's ratio √(χ²/dof), where the p-value is below `level`.

        Errors are never narrowed.
        """
        ratio = np.sqrt(np.maximum(self.chi2 / np.maximum(self.dof, 1e-9), 1))
        return np.where(self.p_value < level, ratio, 1.0)[()]


def differ(parts: Measured) -> Scatter:
    """Test whether independent values along the first axis differ: χ² = Σ (x − x̄)² / σ².

    For two values, √χ² is their difference over its error. An unknown value does not count.

    >>> float(differ(Measured.stack([Measured(1.0, 0.3), Measured(2.0, 0.4)])).chi2.round(6))
    4.0
    """
    apart = (parts.value - pool(parts).value) / np.maximum(parts.stderr, 1e-75)
    return Scatter((np.where(parts.known, apart, 0) ** 2).sum(axis=0), parts.known.sum(axis=0) - 1)


def errors_apart(first: Measured, second: Measured) -> Numbers:
    """`differ` for two values, as √χ²."""
    return np.sqrt(differ(Measured.stack([first, second])).chi2)


def agree(first: Measured, second: Measured) -> Any:
    """Whether two values lie within three errors, as those of one quantity do 99.7% of the time."""
    return errors_apart(first, second) < 3


def widen(mean: Measured, scatter: Scatter, level: float = 1.0) -> Measured:
    """The mean with its error times `Scatter.widening`."""
    return Measured(mean.value, mean.stderr * scatter.widening(level))
