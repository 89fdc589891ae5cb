"""Tests against the scatter that a fit leaves, as well as against the stated errors.

Terms too small to be found add to every setting's scatter, and would lift chance coincidences
over a threshold that trusted the stated errors. So a term must pass Student's test too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, chdtrc, gammaln, ndtr, stdtr, stdtrit

from ghzsense.arrays import Floats
from ghzsense.recovery.significance import family_p_value, threshold


@dataclass(frozen=True)
class Scatter:
    """The variance of residuals over the stated variance, and its degrees of freedom."""

    variance: float
    dof: float

    @property
    def inflation(self) -> float:
        """The factor that widens the errors. They are never narrowed."""
        return float(np.sqrt(max(self.variance, 1)))

    @property
    def p_value(self) -> float:
        """The chance of so much scatter if the stated errors were all there is."""
        return float(chdtrc(self.dof, self.variance * self.dof)) if self.dof else 1.0

    def cautious(self) -> "Scatter":
        """Count the excess half as much again.

        The pairs that cause it overlap other pairs by more than Gaussian noise would, and the
        search has tried each term beside many sets of others. Student's test alone then lets
        false terms through at up to three times its level.
        """
        return Scatter(self.variance + max(self.variance - 1, 0) / 2, self.dof)

    def p_values(self, z: Floats, tests: int) -> Floats:
        """Return family-wise p-values for values that lie `z` stated errors from zero."""
        if not self.dof:
            return np.ones(len(z))
        single = 2 * stdtr(self.dof, -np.abs(z) / np.sqrt(max(self.variance, 1e-300)))
        return np.maximum(family_p_value(z, tests), np.minimum(tests * single, 1))

    def threshold(self, alpha: float, tests: int) -> float:
        """Return how many widened errors from zero a value must lie."""
        if not self.dof:
            return np.inf
        normal = threshold(alpha, tests)
        student = -stdtrit(self.dof, ndtr(-normal))
        return float(max(normal, student * np.sqrt(self.variance)) / self.inflation)


def measure_scatter(residual: Floats, spare: Floats, influence: Floats) -> Scatter:
    """Average the squared residuals as a column does: by each row's `influence`.

    `spare` is each row's share of the degrees of freedom; Satterthwaite's rule sums them.
    """
    total = influence @ spare
    if total <= 1e-9 * influence.sum():
        return Scatter(1.0, 0.0)
    dof = total**2 / (influence**2 @ spare)
    return Scatter(float(influence @ residual**2 / total), float(dof))


def log_chance_of_group(
    gain: Floats, count: ArrayLike, variance: Floats, dof: Floats, tests: int
) -> Floats:
    """Bound the log chance that any `count` of `tests` idle columns lower χ² by `gain`.

    Counting every subset does the work of held-out settings without giving any up: a model
    passes only if it fits far better than a search of that size could fit noise.
    """
    k = np.asarray(count, dtype=float)
    a, b = np.maximum(dof, 1e-9) / 2, k / 2
    x = np.clip(2 * a * variance / (2 * a * variance + gain + 1e-300), 1e-300, 1 - 1e-16)
    tail = betainc(a, b, x)
    leading = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - betaln(a, b)
    log_tail = np.where(tail > 1e-280, np.log(np.maximum(tail, 1e-280)), leading)
    return log_tail + k * np.log(tests) - gammaln(k + 1)
