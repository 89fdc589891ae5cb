"""Decay rates from a wait and its zero-wait reference, in a form that a linear fit can take.

    |z(t)| = |z(0)| exp(−Γt)

The logarithm of a noisy ratio is biased, and undefined at zero. So the counts are compared with
a predicted decay, and the difference is turned into a rate along the prediction's slope. A fit
that repeats this with its own predictions is a fit to the counts themselves.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import i0e, i1e

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimators.coherence import Signals
from ghzsense.stats.measured import Measured

_MOST_DECAY = 12.0


def _misfit(signals: Signals, amplitude: Floats) -> tuple[Floats, Floats, Floats]:
    """How far the signals lie above what this amplitude leads one to expect.

    Also gives that expectation's slope in the amplitude, and the variance about it. Without echo
    the signal is the size of two noisy quadratures, which follows Rice's distribution.
    """
    variances = signals.variances(amplitude)
    if signals.quadratures == 1:
        return signals.mean[:, 0] - amplitude, np.ones(len(amplitude)), variances[:, 0]
    along = (variances * signals.direction**2).sum(axis=1)
    across = variances.sum(axis=1) - along
    x = amplitude**2 / (4 * across)
    mean = np.sqrt(np.pi * across / 2) * ((1 + 2 * x) * i0e(x) + 2 * x * i1e(x))
    slope = np.sqrt(np.pi * x / 2) * (i0e(x) + i1e(x))
    narrowing = np.clip((amplitude**2 - mean**2) / across + 2, 2 - np.pi / 2, 1)
    return np.hypot(*signals.mean.T) - mean, slope, along * narrowing


def against_noise(signals: Signals) -> Measured:
    """Each size, with the error that it would have if there were no signal."""
    size = signals.amplitude().value
    return Measured(size, np.sqrt(signals.variances(0 * size).mean(axis=1)))


@dataclass(frozen=True, eq=False)
class DecayData:
    """States measured at zero wait and at one other."""

    reference: Signals
    waited: Signals
    wait_us: Floats
    drift_variance: Floats  # of the logarithm of each waited size, beyond shot noise

    def __getitem__(self, rows: Ints | Bools) -> "DecayData":
        return DecayData(*(getattr(self, field.name)[rows] for field in fields(self)))

    def rough_rates(self) -> Floats:
        """−ln(ratio)/t, where a signal lost in its noise counts as the size of that noise."""
        sizes = self.reference.amplitude(), self.waited.amplitude()
        before, after = (np.maximum(size.value, size.stderr) for size in sizes)
        return np.asarray(np.log(before / after) / self.wait_us)

    def linearise(self, predicted_per_us: Floats) -> Measured:
        """Rates that are unbiased and correctly weighted near the predicted rates."""
        decay = np.exp(-np.clip(predicted_per_us * self.wait_us, -1, _MOST_DECAY))
        size = self.reference.amplitude()
        contrast = np.maximum(size.value, size.stderr)
        for _ in range(2):
            before, lean_before, v_before = _misfit(self.reference, contrast)
            after, lean_after, v_after = _misfit(self.waited, contrast * decay)
            ratio = decay * lean_after / lean_before
            residual, total = after - ratio * before, v_after + ratio**2 * v_before
            # Weighing in the waited signal makes the contrast independent of the residual.
            shift = (before * v_after + ratio * after * v_before) / total / lean_before
            contrast = np.maximum(contrast + shift, size.stderr / 10)
        noise, slope = np.sqrt(total), contrast * decay * lean_after
        # Where the signal should be lost, a full step along its slope would be all noise.
        step = residual / np.maximum(slope, noise)
        start = np.maximum(predicted_per_us, -1 / self.wait_us)
        stderr = np.sqrt((noise / slope) ** 2 + self.drift_variance)
        return Measured(start - step / self.wait_us, stderr / self.wait_us)
