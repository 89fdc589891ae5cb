"""Each pair's correlation, from the covariance of its outcomes along the sweep.

Gaussian phases with the covariance K = 2ρ·√(χ_j χ_k) give, with a = contrast·exp(−χ),

    cov(s_j, s_k) = a_j a_k [sin θ_j sin θ_k sinh K + cos θ_j cos θ_k (cosh K − 1)].

Arrays have a row for each point and a column for each pair.
"""

import math
from typing import NamedTuple

import numpy as np

from ghzsense.arrays import Bools, Floats, Ints, pair_ends
from ghzsense.estimators.decays.curve import CurveValues
from ghzsense.estimators.drift.slow_noise import STEADY
from ghzsense.estimators.fringes.drift import lasting_drift, slopes
from ghzsense.estimators.fringes.moments import Moments
from ghzsense.estimators.fringes.singles import LEAST_VARIANCE, Fringes, shape
from ghzsense.progress import track

# Readout crosstalk is fitted beside each pair, and taken to add a covariance of about this much.
_CROSSTALK = 0.1
_NO_INFORMATION = 1e-6  # an error of a thousand
# A pair with over twice the usual error from scatter has a cause of its own, such as ZZ.
_OUTLYING_SCATTER = 4.0
# Below this |z| the terms beyond the first order in ρ are lost in the error.
_STRONG, _CHORDS = 3.0, 3
_CELLS = 200_000  # of the arrays of one chunk of pairs
_MOST_JACKKNIFED = 500


class PairFit(NamedTuple):
    """Correlations and their errors from shot noise.

    Attributes:
        scatter: The variance that the points' scatter shows, over that of shot noise.
        lever: What a covariance of `lasting_drift` adds to the correlation.
        response: What a covariance at each point adds to the correlation.
    """

    correlation: Floats
    stderr: Floats
    scatter: Floats
    lever: Floats
    response: Floats


def _model(fitted: CurveValues, j: Ints, k: Ints, correlation: Floats) -> tuple[Floats, Floats]:
    """The covariance and its slope in ρ."""
    per_rho = 2 * np.sqrt(fitted.decay[:, j] * fitted.decay[:, k])
    sines, cosines = fitted.sin[:, j] * fitted.sin[:, k], fitted.cos[:, j] * fitted.cos[:, k]
    if not correlation.any():
        return np.zeros_like(sines), per_rho * sines
    shared = np.clip(correlation * per_rho, -300, 300)
    sinh, cosh = np.sinh(shared), np.cosh(shared)
    return sines * sinh + cosines * (cosh - 1), per_rho * (sines * cosh + cosines * sinh)


def _without_readout(m_j: Floats, m_k: Floats, weight: Floats, series: Floats) -> Floats:
    """Each of the series, less what readout crosstalk can explain of it.

    Whatever the decay, that adds only a constant and terms of second order in the two means.
    """
    shapes = np.stack([np.ones_like(m_j), m_j * m_k, m_j**2 + m_k**2]).transpose(2, 1, 0)
    weighted = shapes.transpose(0, 2, 1) * weight.T[:, None, :]
    normal = weighted @ shapes + np.eye(3) / _CROSSTALK**2
    return series - (shapes @ np.linalg.solve(normal, weighted @ series.T)).T


def fit_chunk(
    points: Moments,
    fitted: CurveValues,
    places: Ints,
    guess: Floats,
    out: Bools | None = None,
    *,
    from_zero: bool = False,
) -> PairFit:
    """One Gauss-Newton step from a guess at these pairs, without the points that are `out`.

    A step `from_zero` follows the chord to the guess. Its error is that of a pair without any
    correlation, so it is a test, and one that knows the shape of a strong pair's covariance.
    """
    j, k = pair_ends(places, points.means.shape[1])
    shots = np.maximum(points.pair_shots[:, places] - 1.0, 0)
    if out is not None:
        shots[out] = 0
    # Weights come from the smooth fringes, so that they do not depend on the noise.
    spread = np.maximum(1 - fitted.mean**2, LEAST_VARIANCE)
    spread = spread[:, j] * spread[:, k]
    m_j, m_k, weight = points.means[:, j], points.means[:, k], shots / spread
    model, slope = _model(fitted, j, k, guess)
    if from_zero:
        model, slope, guess = np.zeros_like(model), model / guess, np.zeros_like(guess)
    series = np.stack([points.covariances[:, places] - model, slope])
    gap, free_slope = _without_readout(m_j, m_k, weight, series)
    information = (weight * free_slope * slope).sum(axis=0)
    response = weight * free_slope / np.maximum(information, _NO_INFORMATION)
    step = (response * series[0]).sum(axis=0)
    # The variance of a sample covariance of outcomes ±1. A few shots can make it seem zero.
    of_point = (1 - m_j**2) * (1 - m_k**2) + 4 * m_j * m_k * model - model**2
    of_point = np.maximum(of_point, spread / 4) / np.maximum(shots, 1)
    variance = np.where(information > _NO_INFORMATION, (response**2 * of_point).sum(axis=0), np.inf)
    leverage = np.clip(response * slope, 0, 0.9)
    seen = ((response * (gap - step * free_slope)) ** 2 / (1 - leverage)).sum(axis=0)
    steepness = slopes(points, fitted)
    lever = (response * steepness[:, j] * steepness[:, k]).sum(axis=0)
    return PairFit(guess + step, np.sqrt(variance), seen / variance, lever, response)


def chunks(points: Moments, places: Ints) -> list[Ints]:
    """These places in parts that take little memory."""
    size = max(1, _CELLS // len(points.waits_us))
    return [places[i : i + size] for i in range(0, len(places), size)]


def fit_pairs(
    points: Moments, fringes: Fringes, guess: Floats, wanted: Bools
) -> tuple[Floats, Floats, Floats]:
    """The `wanted` pairs' correlations, errors and scatter. An error may be infinite."""
    fitted, (j, k) = shape(points, fringes.parameters), np.triu_indices(len(fringes.clear), 1)
    (correlation, scatter, lever), stderr = np.zeros((3, len(j))), np.full(len(j), np.inf)
    usable = np.flatnonzero(wanted & fringes.turning[j] & fringes.turning[k])
    for places in track(chunks(points, usable), "Fitting pairs"):
        fit = fit_chunk(points, fitted, places, guess[places])
        correlation[places], stderr[places], scatter[places], lever[places] = fit[:4]
        strong = places[(guess[places] == 0) & (np.abs(fit.correlation) > _STRONG * fit.stderr)]
        chord = correlation[strong]
        for _ in range(_CHORDS if len(strong) else 0):
            chord = np.sign(chord) * np.abs(chord).clip(0.01, 1)
            fit = fit_chunk(points, fitted, strong, chord, from_zero=True)
            correlation[strong], stderr[strong], scatter[strong], lever[strong] = fit[:4]
            chord = (chord + fit.correlation) / 2
    lasting = STEADY
    for octave in lasting_drift(points, fitted):
        lasting = lasting.plus(octave, 1)
    scatter = np.maximum(scatter, 1 + (lever * lasting.pairs.stderr / stderr) ** 2)
    return correlation[wanted], stderr[wanted], scatter[wanted]


def widened(stderr: Floats, scatter: Floats, count: int) -> Floats:
    """The errors of all pairs of `count` qubits, with what they scatter beyond shot noise.

    One pair's scatter can be small by chance. Drift is a qubit's, so its other pairs show it too.
    """
    if not (known := np.isfinite(stderr)).any():
        return stderr
    j, k = np.triu_indices(count, 1)
    capped = np.minimum(scatter, _OUTLYING_SCATTER * np.median(scatter[known])) * known
    partners = np.bincount(j, known, count) + np.bincount(k, known, count)
    mean = (np.bincount(j, capped, count) + np.bincount(k, capped, count)) / partners.clip(1)
    return stderr * np.sqrt(np.maximum(scatter, np.sqrt(mean[j] * mean[k])).clip(1))


def _sample(pattern: Floats, precision: Floats) -> tuple[Ints, Floats, float]:
    """Some of a mode's clearest pairs, weights that give its size as 1, and what part they are."""
    places = np.flatnonzero(np.abs(pattern * precision) > 0.3 * np.abs(pattern * precision).max())
    taken = min(len(places), _MOST_JACKKNIFED)
    sample = np.random.default_rng(0).choice(places, taken, replace=False)
    weight = pattern[sample] * precision[sample] ** 2
    return sample, weight / (weight @ pattern[sample]), taken / len(places)


def drift_error(points: Moments, fringes: Fringes, pattern: Floats, precision: Floats) -> float:
    """The relative error that lasting drift gives a mode with this pattern of correlations."""
    sample, weight, _ = _sample(pattern, precision)
    fitted = shape(points, fringes.parameters)
    weight *= fit_chunk(points, fitted, sample, pattern[sample]).lever
    octaves = lasting_drift(points, fitted)
    # An octave's part of the mode rests on its few terms.
    parts = (
        own.share * (own.pairs.value[sample] @ weight) / max(own.terms, 1) ** 0.5 for own in octaves
    )
    return math.hypot(*parts)


def share_error(points: Moments, fringes: Fringes, pattern: Floats, precision: Floats) -> float:
    """The relative error of a mode that gives the pairs this pattern of correlations.

    All pairs see the same samples of a common field, so their errors add up. The jackknife over
    groups of waits repeats both fits, and so counts that, the errors of the decays, and drift.
    """
    sample, weight, part = _sample(pattern, precision)
    sizes = [
        weight @ fit_chunk(points, shape(points, x), sample, pattern[sample], out).correlation
        for x, out in zip(fringes.replicas, fringes.groups, strict=True)
    ]
    # A sample of the pairs has more shot noise than all of them.
    sampling = float(weight**2 @ precision[sample] ** -2.0) * (1 - part)
    variance = max((len(sizes) - 1) * float(np.var(sizes)) - sampling, 0)
    return math.hypot(math.sqrt(variance), drift_error(points, fringes, pattern, precision))
