"""Starting values for the curves that A·exp(−Γt) misses: fringes, offsets, stretched decays."""

import math
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Floats
from ghzsense.estimators.decays.curve import (
    CONTRAST,
    OFFSET,
    START,
    TURN,
    CurveFit,
    Samples,
    curve_values,
    fit_curves,
    parameters,
)

# The rates searched, per span of the delays. As in the plain fit, a curve may grow e³-fold, so that
# the errors of one that does not decay are symmetric.
_LOWEST_RATE = -3.0
# Entries in one table of phases: 16 MB.
_TABLE_SIZE = 1_000_000


class Trace(NamedTuple):
    """A curve in order of its delays, which are scaled to end at 1."""

    t: Floats
    y: Floats
    sigma: Floats

    @property
    def steps(self) -> Floats:
        """The gaps between neighbouring delays."""
        return np.diff(np.unique(self.t))

    @property
    def rates(self) -> Floats:
        """Starting rates, up to one that leaves 5% of the signal after the shortest gap."""
        return np.geomspace(0.1, 3 / self.steps.min(), 14)


class Shape(NamedTuple):
    """A fit of one of the curves, with its number of free parameters."""

    fit: CurveFit
    free: int
    curve: Floats

    @property
    def chi2(self) -> float:
        """Its misfit."""
        return float(self.fit.chi2)


def _fit(points: Trace, t: Floats, start: Floats, low: Floats, high: Floats) -> Shape:
    """The fit with a free contrast and offset, which start from their best linear values."""
    turned = curve_values(start, t)
    terms = np.column_stack([np.ones_like(t), turned.cos, turned.sin]) / points.sigma[:, None]
    offset, real, imaginary = np.linalg.lstsq(terms, points.y / points.sigma, rcond=1e-8)[0]
    linear = [OFFSET, CONTRAST, START] if start[TURN] else [OFFSET, CONTRAST]
    start[OFFSET], start[CONTRAST] = offset, math.hypot(real, imaginary) if start[TURN] else real
    start[START] = math.atan2(-imaginary, real) if start[TURN] else 0.0
    low[linear], high[linear] = -np.inf, np.inf
    fit = fit_curves(Samples(t, points.y, 1 / points.sigma), start, low, high)
    return Shape(fit, int((low < high).sum()), points.y + fit.residuals * points.sigma)


def _best_rate(points: Trace, envelopes: Floats) -> float:
    """The starting rate whose row of `envelopes`, with an offset, explains most of the curve."""
    weight = points.sigma**-2
    envelopes = envelopes - (envelopes @ weight / weight.sum())[:, None]
    norm = np.maximum(envelopes**2 @ weight, np.finfo(float).tiny)
    return float(points.rates[np.argmax((envelopes @ (weight * points.y)) ** 2 / norm)])


def fit_offset(points: Trace) -> Shape:
    """A·exp(−Γt) + B, with A of either sign."""
    since, rates = points.t - points.t[0], points.rates
    start = _best_rate(points, np.exp(-np.outer(rates, since)))
    return _fit(points, since, *parameters(decay=[start, rates[0] / 10, rates[-1]]))


def fit_stretched(points: Trace) -> Shape:
    """A·exp(−(Γt)^β) + B. Slow noise gives β up to 2, or 3 under an echo."""
    start = _best_rate(points, np.exp(-(np.outer(points.rates, points.t) ** 1.5)))
    limits = parameters(decay=[1, 1e-3, 1e3], exponent=[1.5, 0.4, 4.0])
    return _fit(points, start * points.t, *limits)


def frequencies(points: Trace) -> Floats:
    """The frequencies searched, per span: four to the width of a peak, up to Nyquist's limit.

    Uneven delays reach the limit of their densest quarter, in steps of 3%: a fringe that only they
    resolve lasts a few periods.
    """
    steps = points.steps
    even, top = 0.5 / steps.mean(), 0.5 / np.quantile(steps, 0.25)
    beyond = np.geomspace(even, top, 1 + max(0, round(math.log(top / even) / 0.03)))[1:]
    return np.concatenate([np.linspace(0, even, 2 * len(steps) + 1)[1:], beyond])


def _explained(points: Trace, grid: Floats) -> Floats:
    """The χ² that a damped fringe takes from a constant, for each starting rate and frequency."""
    since, weight = points.t - points.t[0], points.sigma**-2
    total = weight.sum()
    envelope = np.exp(-np.outer(points.rates, since))
    turn = np.exp(2j * np.pi * np.outer(since, grid))
    signal = (envelope * weight * (points.y - points.y @ weight / total)) @ turn
    # The sums of |z|² and z² for z = envelope·turn less its mean give the normal equations.
    mean = (envelope * weight) @ turn / total
    power = (envelope**2 @ weight)[:, None] * (1 + 1e-6) - total * abs(mean) ** 2
    square = (envelope**2 * weight) @ turn**2 - total * mean**2
    top = power * abs(signal) ** 2 - (square.conj() * signal**2).real
    return 2 * top / (power**2 - abs(square) ** 2)


def fit_fringe(points: Trace) -> Shape:
    """A·exp(−Γt)·cos(2πft + φ) + B, from the best point of a grid of Γ and f."""
    since, rates, grid = points.t - points.t[0], points.rates, frequencies(points)
    parts = np.array_split(grid, min(len(grid), 1 + len(grid) * len(since) // _TABLE_SIZE))
    explained = np.hstack([_explained(points, part) for part in parts])
    i, j = np.unravel_index(np.argmax(explained), explained.shape)
    # At Nyquist's limit the sine vanishes, and a search that started there could not leave.
    turns = 2 * np.pi * np.array([min(grid[j], grid[-1] - grid[0] / 2), grid[0] / 10, grid[-1]])
    return _fit(points, since, *parameters(decay=[rates[i], _LOWEST_RATE, rates[-1]], turn=turns))
