"""The means and covariances of a Ramsey sweep at each of its waits and phases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ghzsense.arrays import Floats, Singles
from ghzsense.reading.shots import Shots
from ghzsense.reading.sweep import SweepPoint

# The product of two 1/f drifts has 96% of its variance in this many terms of a cosine transform.
SLOW_TERMS = 16


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of s = 1 − 2·bit. Rows are the settings, by wait. Pairs follow np.triu_indices.

    Attributes:
        covariances: About each point's own means, so that drift between points adds nothing.
        slow: For each point, the slowest terms of each qubit's cosine transform over the shots.
            A product of two is that term's part of the covariance. Zero without an order.
    """

    waits_us: Floats
    phases_rad: Floats
    shots: Floats
    means: Floats
    pair_shots: Singles
    covariances: Singles
    slow: Singles
    ordered: bool


def _slow_terms(shots: Shots) -> Floats:
    outcomes, terms = shots.outcomes(), np.arange(1, SLOW_TERMS + 1)[:, None]
    basis = np.cos(np.pi * terms * (np.arange(shots.count) + 0.5) / shots.count)
    centred = (outcomes - shots.mean) * (outcomes != 0)
    return basis * (terms < shots.count) @ centred * math.sqrt(2) / shots.count


def sweep_moments(points: Sequence[SweepPoint]) -> Moments:
    """The moments at these points of a sweep."""
    columns = np.arange(len(points[0].shots.mean))
    upper, whole = ~np.tri(len(columns), dtype=bool), all(p.shots.lost is None for p in points)
    covariances = np.zeros((len(points), upper.sum()), np.float32)
    pair_shots = np.zeros((len(points), 1 if whole else upper.sum()), np.float32)
    slow = np.zeros((len(points), SLOW_TERMS, len(columns)), np.float32)
    for row, (_, _, shots) in enumerate(points):
        sums, dof = shots.products(columns)
        dof = dof if isinstance(dof, int) else dof[upper]
        pair_shots[row], covariances[row] = dof + 1, sums[upper] / np.maximum(dof, 1)
        if shots.ordered:
            slow[row] = _slow_terms(shots)
    return Moments(
        np.array([point.wait_us for point in points]),
        np.array([point.phase_rad for point in points]),
        np.array([point.shots.readings for point in points]),
        np.array([point.shots.mean for point in points]),
        np.broadcast_to(pair_shots, covariances.shape),
        covariances,
        slow,
        2 * sum(point.shots.ordered for point in points) > len(points),
    )
