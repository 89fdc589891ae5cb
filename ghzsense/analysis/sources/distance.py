"""How correlation depends on the number of couplers between two qubits."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ghzsense.arrays import Floats
from ghzsense.model.device import Device
from ghzsense.model.estimate import DistanceBin

# A dependence starts at 3.3 errors, which chance gives at distance 1 or 2 in one run of 500. Once
# it is there, the next distance joins at 2, since a tail left out would look like a mode.
_STARTS, _CONTINUES = 3.3, 2.0
# Fewer pairs than this, or a level that over a quarter of them do not share, are only pairs.
_FEWEST_PAIRS, _SHARED = 6, 0.75
# The farthest fifth of the pairs is the level that nearer ones are compared with.
_FAR = 0.2
_MOST_SAMPLED = 20_000
_OUTLYING = 3.5
_SIGMA_PER_MAD = 1.4826


class Shells(NamedTuple):
    """The measured pairs as places in a flattened matrix, nearest first.

    Those at distance d are `places[ends[d - 1]:ends[d]]`. Pairs with no path come last.
    """

    places: NDArray[np.intp]
    ends: NDArray[np.intp]


def couplers_between(device: Device, qubits: tuple[int, ...]) -> NDArray[np.int16]:
    """The distance of every two qubits, with 0 for no path."""
    steps = device.distances(qubits)
    return np.where(steps < 2**15, steps, 0).astype(np.int16)


def sort_by_distance(distance: NDArray[np.int16], precision: Floats) -> Shells:
    """Group the pairs that have a precision. A distance of 0 stands for no path."""
    places = np.flatnonzero(np.triu(precision > 0, 1))
    steps = distance.ravel()[places]
    order = np.argsort((steps - 1).astype(np.uint16), kind="stable")
    return Shells(places[order], np.cumsum(np.bincount(steps[steps > 0], minlength=1)))


def _level(values: Floats, precision: Floats) -> tuple[float, float, float]:
    """The mean without outliers, its error from the scatter if that is larger, and their share."""
    gap = np.abs(values - np.median(values))
    kept = gap <= _OUTLYING * np.maximum(1 / precision, _SIGMA_PER_MAD * np.median(gap))
    weight = kept * precision.astype(float) ** 2
    mean = weight @ values / weight.sum()
    variance = max(weight.sum(), ((weight * (values - mean)) ** 2).sum()) / weight.sum() ** 2
    return float(mean), math.sqrt(variance), float(kept.mean())


def short_range(values: Floats, precision: Floats, shells: Shells) -> Floats:
    """How far the pairs at distance 1, 2, ... stand above distant ones, while they clearly do."""
    places, ends = shells

    def level(chosen: NDArray[np.intp]) -> tuple[float, float, float]:
        chosen = chosen[:: 1 + len(chosen) // _MOST_SAMPLED]
        return _level(values.ravel()[chosen], precision.ravel()[chosen])

    means, reach, floor, misses = np.full(len(ends), np.nan), 0, 0.0, 0
    for d in range(1, len(ends)):
        if ends[d] > (1 - _FAR) * len(places) or misses == 2:
            break
        if ends[d] - ends[d - 1] < _FEWEST_PAIRS:
            continue
        means[d], error, shared = level(places[ends[d - 1] : ends[d]])
        far, far_error, _ = level(places[ends[d] :])
        needed = _CONTINUES if reach and not misses else _STARTS
        misses += 1
        # Signs that alternate with distance are those of a staggered mode.
        steady = not reach or (means[d] - far) * (means[reach] - floor) > 0
        clear = abs(means[d] - far) > needed * math.hypot(error, far_error)
        if clear and not steady:
            break
        if clear and shared >= _SHARED:
            reach, floor, misses = d, far, 0
    return np.nan_to_num(means[1 : reach + 1] - floor)


def mean_by_distance(
    values: Floats, precision: Floats, shells: Shells, relative_error: float
) -> tuple[DistanceBin, ...]:
    """The mean correlation at each distance. All pairs share the `relative_error` of a mode."""
    bins = []
    for d in np.flatnonzero(np.diff(shells.ends)) + 1:
        chosen = shells.places[shells.ends[d - 1] : shells.ends[d]]
        stderr = 1 / precision.ravel()[chosen].astype(float)
        # A plain mean, except that a pair with over twice the usual error must not drown the rest.
        weight = np.maximum(stderr, 2 * np.median(stderr)) ** -2
        weight /= weight.sum()
        mean = float(weight @ values.ravel()[chosen])
        error = math.hypot(float(np.linalg.norm(weight * stderr)), relative_error * mean)
        bins.append(DistanceBin(int(d), mean, error, len(chosen)))
    return tuple(bins)
