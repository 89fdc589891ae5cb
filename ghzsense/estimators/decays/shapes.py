"""Least-squares fits of the curves that A·exp(−Γt) misses: fringes, offsets, stretched decays."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ghzsense.arrays import Floats

# The rates searched, per span of the delays. As in the plain fit, a curve may grow e³-fold, so that
# the errors of one that does not decay are symmetric.
_LOWEST_RATE = -3.0
# Entries in one table of phases: 16 MB.
_TABLE_SIZE = 1_000_000


class Points(NamedTuple):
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
    """A fit: the parameters that were searched for, the rate first, and the linear ones."""

    searched: Floats
    linear: Floats
    curve: Floats
    chi2: float


def _fit(
    points: Points,
    terms: Callable[[Floats], list[Floats]],
    start: list[float],
    bounds: tuple[list[float], list[float]],
) -> Shape:
    """Variable projection: the terms' coefficients are solved for at each step of the search."""
    low, high = np.array(bounds)
    signal = points.y / points.sigma

    def solve(angles: Floats) -> tuple[Floats, Floats, Floats]:
        # A sine keeps MINPACK within the bounds, at a fifth of the time of SciPy's bounded method.
        x = low + (high - low) * np.sin(angles) ** 2
        design = (np.array(terms(x)) / points.sigma).T
        linear = np.linalg.lstsq(design, signal, rcond=1e-8)[0]
        return design @ linear - signal, x, linear.astype(float)

    angles = np.arcsin(np.sqrt(np.clip((np.array(start) - low) / (high - low), 1e-9, 0.99)))
    found = leastsq(lambda angles: solve(angles)[0], angles, ftol=1e-6, full_output=True)[0]
    misfit, x, linear = solve(found)
    return Shape(x, linear, points.y + misfit * points.sigma, float(misfit @ misfit))


def _best_rate(points: Points, envelopes: Floats, offset: bool) -> int:
    """Which row of `envelopes` explains most of the curve."""
    weight = points.sigma**-2
    if offset:
        envelopes = envelopes - (envelopes @ weight / weight.sum())[:, None]
    norm = np.maximum(envelopes**2 @ weight, np.finfo(float).tiny)
    return int(np.argmax((envelopes @ (weight * points.y)) ** 2 / norm))


def fit_offset(points: Points) -> Shape:
    """A·exp(−Γt) + B, with A of either sign."""
    since, rates = points.t - points.t[0], points.rates
    start = rates[_best_rate(points, np.exp(-np.outer(rates, since)), offset=True)]
    return _fit(
        points,
        lambda x: [np.exp(-x[0] * since), np.ones_like(since)],
        [start],
        ([rates[0] / 10], [rates[-1]]),
    )


def fit_stretched(points: Points, *, offset: bool) -> Shape:
    """A·exp(−(Γt)^β), and an offset if asked. Slow noise gives β up to 2, or 3 under an echo."""
    rates = points.rates
    start = rates[_best_rate(points, np.exp(-(np.outer(rates, points.t) ** 1.5)), offset)]
    return _fit(
        points,
        lambda x: [np.exp(-((x[0] * points.t) ** x[1])), *[np.ones_like(points.t)] * offset],
        [start, 1.5],
        ([rates[0] / 10, 0.4], [rates[-1], 4.0]),
    )


def frequencies(points: Points) -> Floats:
    """The frequencies searched, per span: four to the width of a peak, up to Nyquist's limit.

    Uneven delays reach the limit of their densest quarter, in steps of 3%: a fringe that only they
    resolve lasts a few periods.
    """
    steps = points.steps
    even, top = 0.5 / steps.mean(), 0.5 / np.quantile(steps, 0.25)
    beyond = np.geomspace(even, top, 1 + max(0, round(math.log(top / even) / 0.03)))[1:]
    return np.concatenate([np.linspace(0, even, 2 * len(steps) + 1)[1:], beyond])


def _explained(points: Points, grid: Floats) -> Floats:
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


def fit_fringe(points: Points) -> Shape:
    """exp(−Γt)·(a·cos 2πft + b·sin 2πft) + B, from the best point of a grid of Γ and f."""
    since, rates, grid = points.t - points.t[0], points.rates, frequencies(points)
    parts = np.array_split(grid, min(len(grid), 1 + len(grid) * len(since) // _TABLE_SIZE))
    explained = np.hstack([_explained(points, part) for part in parts])
    i, j = np.unravel_index(np.argmax(explained), explained.shape)

    def terms(x: Floats) -> list[Floats]:
        z = np.exp((2j * np.pi * x[1] - x[0]) * since)
        return [z.real, z.imag, np.ones_like(since)]

    # At Nyquist's limit the sine vanishes, and a search that started there could not leave.
    start = [rates[i], min(grid[j], grid[-1] - grid[0] / 2)]
    return _fit(points, terms, start, ([_LOWEST_RATE, grid[0] / 10], [rates[-1], grid[-1]]))


def variances(points: Points, shape: Shape) -> Floats:
    """Those of the rate and, for a fringe, the frequency, with all other parameters free."""
    since, (rate, *frequency) = points.t - points.t[0], shape.searched
    if frequency:
        z = np.exp((2j * np.pi * frequency[0] - rate) * since)
        signal = complex(shape.linear[0], -shape.linear[1]) * z
        slopes = [-since * signal.real, -2 * np.pi * since * signal.imag, z.real, z.imag]
    else:
        slopes = [-since * (shape.curve - shape.linear[-1]), np.exp(-rate * since)]
    jacobian = np.column_stack([*slopes, np.ones_like(since)]) / points.sigma[:, None]
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    singular = np.maximum(singular, 1e-15 * singular[0])
    return np.sum((directions / singular[:, None]) ** 2, axis=0)[: len(shape.searched)]
