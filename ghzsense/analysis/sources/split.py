"""Fitting correlations as common modes, a dependence on distance, and a few pairs above both.

    ρ_jk = Σ_m g_jm g_km + f(distance of j and k) + excess_jk

Matrices are square and of single precision, which halves the time on a large chip.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ghzsense.analysis.sources import detection
from ghzsense.analysis.sources.distance import Shells, short_range, sort_by_distance
from ghzsense.arrays import Bools, Floats
from ghzsense.stats.significance import threshold

MOST_MODES = 6
# Huber's weights beyond this |z| keep strong pairs from pulling a mode before they are known.
_HUBER = 2.0
_MOST_ROUNDS, _SWEEPS = 25, 12
# A fit has converged when no loading moves by this part of its error.
_CONVERGED = 0.2
# No data fix a correlation better than this, and single precision could not follow them.
_LEAST_STDERR = 1e-5


@dataclass(frozen=True, eq=False)
class Correlations:
    """Measured correlations with their inverse errors, which are zero where nothing is known.

    `distance` counts couplers, with 0 for no path. A single sample would fix a correlation to
    `least_error` at best: about e for a shot, and 1 for a term of a spectrum.
    """

    values: Floats
    precision: Floats
    distance: NDArray[np.int16]
    least_error: float = 2.5
    most_samples: float = math.inf

    @cached_property
    def shells(self) -> Shells:
        """The measured pairs in the order of their distance."""
        return sort_by_distance(self.distance, self.precision)

    @cached_property
    def samples(self) -> float:
        """The fewest samples that can give the median pair its error."""
        places = self.shells.places[:: 1 + len(self.shells.places) // 10_000]
        typical = float(np.median(self.precision.ravel()[places]))
        return min((self.least_error * typical) ** 2, self.most_samples)

    def scores(self, residual: Floats, reach: int = 0) -> detection.Scores:
        """The z-scores of the pairs that lie more than `reach` couplers apart."""
        known = (self.precision > 0) & ((self.distance > reach) | (self.distance == 0))
        # Neighbours have reasons of their own to be correlated. Do without them if they are few.
        few = 3 * self.shells.ends[:2][-1] <= len(self.shells.places)
        used = known & (self.distance != 1) if few else known
        return detection.Scores(residual * self.precision * known, used, self.samples)


def from_pairs(
    values: Floats, stderr: Floats, usable: Bools, distance: NDArray[np.int16]
) -> Correlations:
    """Square matrices from lists of pairs."""
    usable = usable & np.isfinite(values) & np.isfinite(stderr)
    upper = ~np.tri(len(distance), dtype=bool)
    matrices = np.zeros((2, *distance.shape), np.float32)
    for matrix, entries in zip(matrices, (values, 1 / stderr.clip(_LEAST_STDERR)), strict=True):
        matrix[upper] = np.where(usable, entries, 0)
        matrix += matrix.T.copy()
    return Correlations(matrices[0], matrices[1], distance)


@dataclass(frozen=True, eq=False)
class Split:
    """A fit of the model.

    Attributes:
        loadings: The least-squares g, a column for each mode.
        by_distance: f at the distances 1, 2, ..., as far as it reaches.
        residual: What both leave of each correlation.
        weight: Each pair's weight in the fit: its inverse variance, or zero if it stands out.
        p_values: Of the evidence for each mode, in the order in which they were found.
        even: Whether only the mean of the pairs is known, so that all loadings are equal.
    """

    loadings: Floats
    by_distance: Floats
    residual: Floats
    weight: Floats
    p_values: tuple[float, ...] = ()
    even: bool = False


def at_distances(data: Correlations, by_distance: Floats) -> NDArray[Any]:
    """f of every pair."""
    if not len(by_distance):
        return np.zeros((), np.float32)
    table = np.concatenate([[0], by_distance, [0]]).astype(np.float32)
    return table.take(data.distance, mode="clip")


def information(weight: Floats, loadings: Floats) -> Floats:
    """Each qubit's inverse covariance of its loadings. A correlation's bound of 1 is the prior."""
    count, modes = loadings.shape
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(count, -1)
    return (weight @ products).reshape(count, modes, modes) + np.eye(modes, dtype=np.float32)


def _improve(loadings: Floats, target: Floats, weight: Floats) -> Floats:
    """Solve for every qubit with the others fixed. Half steps, since both ends of a pair move."""
    weighted = weight * target
    for _ in range(_SWEEPS):
        best = np.linalg.solve(information(weight, loadings), (weighted @ loadings)[..., None])
        loadings = (loadings + best[..., 0]) / 2
    return loadings


def _fit(data: Correlations, loadings: Floats, by_distance: Floats, outlying: float) -> Split:
    """Refine the modes and f in turn: first with Huber's weights, then without the outliers."""
    full = data.precision**2
    above_modes = data.values - loadings @ loadings.T
    for rejecting in (False, True) if loadings.size else ():
        for _ in range(_MOST_ROUNDS):
            near = at_distances(data, by_distance)
            size = np.abs(above_modes - near) * data.precision
            weight = full * (size < outlying if rejecting else _HUBER / np.maximum(size, _HUBER))
            before, loadings = loadings, _improve(loadings, data.values - near, weight)
            above_modes = data.values - loadings @ loadings.T
            by_distance = short_range(above_modes, data.precision, data.shells)
            step = loadings - before
            moved = np.einsum("jm,jmn,jn->j", step, information(weight, loadings), step)
            if moved.max() < _CONVERGED**2:
                break
    if not loadings.size:
        by_distance = short_range(above_modes, data.precision, data.shells)
    residual = above_modes - at_distances(data, by_distance)
    weight = full * (np.abs(residual) * data.precision < outlying)
    return Split(loadings, by_distance, residual, weight)


def _first_loadings(data: Correlations, residual: Floats, direction: Floats) -> Floats:
    """The loadings that a pattern of z-scores stands for, at the size that fits best."""
    # Errors go roughly as a product of one factor for each qubit.
    typical = data.precision.sum(axis=1) / np.maximum((data.precision > 0).sum(axis=1), 1)
    pattern = direction / np.maximum(typical, 0.3 * np.median(typical[typical > 0]))
    pattern = (pattern / np.abs(pattern).max()).astype(np.float32)
    weight = data.precision**2
    size = pattern @ (weight * residual) @ pattern / (pattern**2 @ weight @ pattern**2)
    return pattern * math.sqrt(abs(size))


def _with_another_mode(
    data: Correlations, last: Split, evidence: detection.ModeEvidence, outlying: float
) -> Split:
    first = _first_loadings(data, last.residual, evidence.direction)
    fit = _fit(data, np.column_stack([last.loadings, first]), last.by_distance, outlying)
    return replace(fit, p_values=(*last.p_values, evidence.p_value))


def _outliers(data: Correlations, split: Split) -> int:
    return len(data.shells.places) - int(np.count_nonzero(split.weight)) // 2


def _cost(data: Correlations, split: Split, outlying: float) -> float:
    """χ², where an outlier costs as much as the threshold, plus what each term fits of noise."""
    z = np.minimum(np.abs(split.residual) * data.precision, outlying)
    per_mode = (data.precision.any(axis=1)).sum() + outlying**2
    terms = per_mode * split.loadings.shape[1] + 4 * len(split.by_distance)
    return float((z**2).sum(dtype=float) / 2 + terms)


def _reaches_far(data: Correlations, split: Split, alpha: float) -> bool:
    """Whether every mode shows among the pairs beyond the range of f."""
    if not (reach := len(split.by_distance)):
        return True
    with_each = (split.residual + np.outer(g, g) for g in split.loadings.T)
    return all(detection.find_mode(data.scores(matrix, reach), alpha) for matrix in with_each)


def _even_mode(data: Correlations, split: Split, alpha: float) -> Split:
    """The fit with one more mode of equal loadings, if the mean of the pairs calls for it."""
    scores = data.scores(split.residual)
    p_value, weight = detection.find_even_mode(scores, alpha), split.weight * scores.used
    if p_value is None or (share := float((weight * split.residual).sum() / weight.sum())) <= 0:
        return split
    loadings = math.sqrt(share) * np.sign(data.precision.max(axis=1, keepdims=True))
    residual = split.residual - loadings @ loadings.T
    return Split(loadings, split.by_distance, residual, weight, (p_value,), even=True)


def split_correlations(data: Correlations, alpha: float, most: int = MOST_MODES) -> Split:
    """The fit with as many modes as the data call for. Noise adds one with a chance of `alpha`.

    Modes are added while the residual gives evidence of one. A mode on one region and a dependence
    on distance can stand in for each other, so the fits on the way then compete.
    """
    outlying = threshold(alpha, len(data.shells.places))
    qubits = int(data.precision.any(axis=1).sum())
    fits = [_fit(data, np.zeros((len(data.values), 0), np.float32), np.zeros(0), outlying)]
    # Ledermann's bound: m modes must have fewer parameters than there are pairs.
    allowed = [m for m in range(1, min(most, MOST_MODES) + 1) if qubits - m > math.sqrt(qubits + m)]
    for _ in allowed:
        last = fits[-1]
        scores = data.scores(last.residual)
        if evidence := detection.find_mode(scores, alpha):
            fit = _with_another_mode(data, last, evidence, outlying)
        elif last.loadings.size and _outliers(data, last) > 2 * qubits:
            # One mode in place of two can fit half the pairs, and leave the rest without triangles.
            evidence = detection.ModeEvidence(detection.top_eigenpair(scores.z)[1], alpha)
            fit = _with_another_mode(data, last, evidence, outlying)
            if _outliers(data, fit) > _outliers(data, last) / 4:
                break
        else:
            break
        fits.append(fit)
    if len(fits) > 1:
        fits.sort(key=lambda fit: _cost(data, fit, outlying))
    best = next(fit for fit in fits if _reaches_far(data, fit, alpha))
    if allowed and not best.loadings.size and not len(best.by_distance):
        return _even_mode(data, best, alpha)
    return best
