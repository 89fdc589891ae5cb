"""What two unequal waits about one midpoint see of a pair."""

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.model.sequence import Sequence


class Overlap:
    """Turns c_jk at one reference wait into the covariance of two phases at any two waits.

    White noise gives 4 c_jk times the shorter wait. Where a qubit decays as exp(−(t/T2)^e), its
    correlations are taken as the same at all waits, so its phase spreads as t^(e/2). Without pulses
    a Gaussian decay means noise that stands still during a shot, which both waits see in full.
    """

    def __init__(self, wait_us: float, exponents: Floats, sequence: Sequence) -> None:
        self.wait_us, self.exponents = wait_us, exponents
        still = 0.0 if sequence.refocuses else float(np.clip(np.median(exponents) - 1, 0, 1))
        self.power = (1 - still) / 2

    def spread(self, waits_us: Floats, columns: slice | np.ndarray = slice(None)) -> Floats:
        """Each qubit's own factor. The last axis runs over these columns."""
        ratio = waits_us / self.wait_us
        return np.asarray(2 * self.wait_us**0.5 * ratio ** (self.exponents[columns] / 2))

    def shared(self, first_us: np.ndarray, second_us: np.ndarray) -> Floats:
        """The factor that the two have in common, which is 1 for equal waits."""
        longer_us = np.maximum(np.maximum(first_us, second_us), 1e-12)
        return np.asarray((np.minimum(first_us, second_us) / longer_us) ** self.power)

    def gram(self, weights: Floats, waits_us: Floats, order: int) -> Floats:
        """Σ w_j w_k h_jk^order over circuits, where the phases' covariance is h_jk c_jk."""
        scaled = (weights * self.spread(waits_us) ** order).astype(np.float32)
        levels_us = np.unique(waits_us[weights != 0])
        if len(levels_us) < 2 or not order * self.power:
            return (scaled.T @ scaled).astype(float)
        total = np.zeros((weights.shape[1],) * 2)
        for level_us in levels_us:
            here = scaled * (waits_us == level_us)
            rows, columns = here.any(axis=1), here.any(axis=0)
            others = scaled[rows] * self.shared(waits_us[rows], level_us) ** order
            total[columns] += here[rows][:, columns].T @ others.astype(np.float32)
        return total
