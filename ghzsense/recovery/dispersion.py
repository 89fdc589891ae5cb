"""Overdispersion: tests against a fit's residual variance, as well as against the stated errors.

Terms too small to be found add to every setting's residual, and would lift chance coincidences
over a threshold that trusted the stated errors. So a term must pass Student's test too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, chdtrc, gammaln, ndtr, stdtr, stdtrit

from ghzsense.arrays import Floats
from ghzsense.stats.significance import family_p_value, threshold

# Pairs too weak to be found overlap other pairs by more than Gaussian noise would, so the variance
# above the stated one counts this many times. Beside weak pairs, 3.3% of runs then hold a false
# one, against 4.7% with a weight of 1 (benchmarks/significance.py --without excess-weight).
_EXCESS_WEIGHT = 1.5


@dataclass(frozen=True)
class Dispersion:
    """The variance of residuals over the stated variance, and its degrees of freedom."""

    variance: float
    dof: float

    @property
    def inflation(self) -> float:
        """The factor that widens the errors. They are never narrowed."""
        return float(np.sqrt(max(self.variance, 1)))

    @property
    def p_value(self) -> float:
        """The chance of so much dispersion if the stated errors were all there is."""
        return float(chdtrc(self.dof, self.variance * self.dof)) if self.dof else 1.0

    def conservative(self) -> "Dispersion":
        """The dispersion to test a term against that a search has picked."""
        return Dispersion(
            self.variance + (_EXCESS_WEIGHT - 1) * max(self.variance - 1, 0), self.dof
        )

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


def estimate_dispersion(residual: Floats, row_dof: Floats, influence: Floats) -> Dispersion:
    """Average the squared residuals as a column does: by each row's `influence`.

    `row_dof` is one less each row's leverage. Satterthwaite's rule gives the degrees of freedom.
    """
    total = influence @ row_dof
    if total <= 1e-9 * influence.sum():
        return Dispersion(1.0, 0.0)
    dof = total**2 / (influence**2 @ row_dof)
    return Dispersion(float(influence @ residual**2 / total), float(dof))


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
    # Where the F distribution's tail underflows, the first term of its series stands in.
    leading = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - betaln(a, b)
    log_tail = np.where(tail > 1e-280, np.log(np.maximum(tail, 1e-280)), leading)
    return log_tail + k * np.log(tests) - gammaln(k + 1)
