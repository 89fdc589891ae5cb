"""One more test of slow noise, for circuits that ran one after another.

There two qubits are seldom watched in the same moment, and an octave needs both on both sides of a
difference. This bridges each qubit's gaps by kriging, with a 1/f spectrum, and multiplies the
cosine terms of the results. That shrinks the terms, so it gives no sizes. Without it the sequential
case "below 2 Hz" of benchmarks/drift.py finds a third fewer pairs.
"""

import math

import numpy as np
from scipy.fft import dct, idct

from ghzsense.arrays import Floats, summing
from ghzsense.estimators.drift.octaves import Bins
from ghzsense.estimators.drift.record import drift_between_circuits
from ghzsense.stats.measured import ZERO, Measured

_STEPS = 15  # of conjugate gradients
_FEWEST_CIRCUITS = 8
_LONG_GAP = 24  # times the usual one between two circuits. No bridge reaches that far.


def _whitened(sums: Floats, weights: Floats, variance: Floats) -> Floats:
    """The cosine terms of the likeliest 1/f drift of this variance, scaled to be equally large."""
    count = len(sums)
    stiffness = (np.arange(count)[:, None] + 0.5) / count * math.log(4 * count) / variance
    typical = stiffness + weights.mean(axis=0)
    terms, left = np.zeros_like(sums), dct(sums, norm="ortho", axis=0)
    step, size = np.zeros_like(sums), np.ones(sums.shape[1])
    for _ in range(_STEPS):
        before, size = size, (left**2 / typical).sum(axis=0) + 1e-100
        step = left / typical + size / before * step
        pull = stiffness * step + dct(
            weights * idct(step, norm="ortho", axis=0), norm="ortho", axis=0
        )
        length = size / ((step * pull).sum(axis=0) + 1e-100)
        terms, left = terms + length * step, left - length * pull
    # A qubit is in about every other circuit, so the upper half holds little but its gaps.
    return np.asarray(terms * np.sqrt(stiffness))[1 : count // 2]


def bridged_products(bins: Bins) -> Measured:
    """Every pair's sum of products, with the error that it has if the pair shares nothing."""
    if bins.circuit is None:
        return ZERO
    starts = np.diff(bins.circuit, prepend=-1) != 0
    by_circuit, spacings = summing(np.cumsum(starts) - 1), np.diff(bins.numbers[starts])
    if len(spacings) < _FEWEST_CIRCUITS:
        return ZERO
    cuts = np.flatnonzero(spacings > _LONG_GAP * np.median(spacings)) + 1
    parts = [
        np.split((by_circuit @ own).astype(float), cuts)
        for own in (bins.sums, bins.weights, *bins.trusted())
    ]
    terms = []
    for sums, weights, trusted, its_weights in zip(*parts, strict=True):
        if len(sums) >= _FEWEST_CIRCUITS:
            mean = sums.sum(axis=0) / weights.sum(axis=0).clip(1e-100)
            variance = drift_between_circuits(sums - weights * mean, weights)
            terms.append(_whitened(trusted - its_weights * mean, its_weights, variance))
    if not terms:
        return ZERO
    # Events that fall at the same time in both qubits are spread over all cosine terms.
    every, in_time = np.vstack(terms), np.vstack([idct(own, norm="ortho", axis=0) for own in terms])
    variance = np.maximum(*((own**2).T @ own**2 for own in (every, in_time)))
    return Measured(every.T @ every, np.sqrt(variance))[np.triu_indices(every.shape[1], 1)]
