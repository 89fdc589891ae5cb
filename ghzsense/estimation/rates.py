"""Decay rates from a wait and its zero-wait reference, in a form that a linear fit can take.

The logarithm of a noisy ratio is biased, and undefined at zero. So the counts are compared with
a predicted decay, and the difference is turned into a rate along the prediction's slope. A fit
that repeats this with its own predictions is a fit to the counts themselves.
"""

from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints
from ghzsense.estimation.coherence import Signals

_MOST_DECAY = 12.0
_LARGEST_STEP = 4.0
_VISIBLE = 2.5  # standard errors


def _observed(signals: Signals) -> Floats:
    """The coherence under echo. Without echo its square, which unlike its size can be unbiased."""
    if signals.quadratures == 1:
        return signals.mean[:, 0]
    size = np.hypot(*signals.mean.T)
    return size**2 - signals.variances(size).sum(axis=1)


def _variance(signals: Signals, expected: Floats) -> Floats:
    if signals.quadratures == 1:
        return signals.variances(expected)[:, 0]
    size = np.sqrt(np.maximum(expected, 0))
    variances = signals.variances(size)
    return (4 * (size[:, None] * signals.direction) ** 2 * variances + 2 * variances**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Decays:
    """States measured at zero wait and at one other."""

    reference: Signals
    waited: Signals
    wait_us: Floats

    def __getitem__(self, rows: Ints | Bools) -> "Decays":
        return Decays(self.reference[rows], self.waited[rows], self.wait_us[rows])

    @property
    def has_contrast(self) -> Bools:
        """Whether the reference stands clear of zero. If not, the state tells nothing."""
        size = self.reference.amplitude()[0]
        noise = np.sqrt(self.reference.variances(0 * size).mean(axis=1))
        return size > _VISIBLE * noise

    def rough_rates(self) -> Floats:
        """−ln(ratio)/t, where a signal lost in its noise counts as the size of that noise."""
        (before, before_error), (after, error) = self.reference.amplitude(), self.waited.amplitude()
        return np.log(np.maximum(before, before_error) / np.maximum(after, error)) / self.wait_us

    def linearise(self, predicted_per_us: Floats) -> tuple[Floats, Floats]:
        """Rates and errors that are unbiased and correctly weighted near the predicted rates."""
        span_us = self.reference.quadratures * self.wait_us
        decay = np.exp(-np.clip(predicted_per_us * span_us, -1, _MOST_DECAY))
        before, after = _observed(self.reference), _observed(self.waited)
        contrast = before
        for _ in range(2):
            # Weighing in the waited signal makes the contrast independent of the residual.
            v_before = _variance(self.reference, contrast)
            v_after = _variance(self.waited, contrast * decay)
            total = v_after + decay**2 * v_before
            contrast = np.maximum((before * v_after + after * decay * v_before) / total, 1e-9)
        noise, slope = np.sqrt(total), contrast * decay
        # Where the signal should be lost, a full step along its slope would be all noise.
        step = (after - decay * before) / np.maximum(slope, noise)
        step = np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        start = np.maximum(predicted_per_us, -1 / span_us)
        return start - step / span_us, noise / slope / span_us
